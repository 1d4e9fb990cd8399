"""Parsers for single values, from text or from Python. Each raises ValueError with the cause."""

import difflib
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any

from raypso.config.choices import FUNCTIONS

Parser = Callable[[Any], Any]
Range = tuple[float, float]

# Beyond this a squared distance could overflow.
LARGEST_COORDINATE = 1e150

PAIRS_HINT = "a (low, high) pair for each coordinate, not a list of lows and a list of highs"


def squeeze(name: str) -> str:
    """The form in which names are compared: HolderTable, holder_table and holder-table agree."""
    return re.sub(r"[\s_-]", "", name).lower()


def suggestion(name: str, known: Iterable[str]) -> str:
    spellings = {squeeze(option): option for option in known}
    close = difflib.get_close_matches(squeeze(name), spellings, n=1)
    return f"; did you mean {spellings[close[0]]}?" if close else ""


def number(value: Any) -> float:
    if isinstance(value, str):
        if re.fullmatch(r"[-+\d.\s]*\d,\d[\d.,eE+-]*", value):
            raise ValueError(
                f"{value!r} has a comma: write a decimal point, not a decimal comma, "
                "and no thousands separator"
            )
        value = value.replace("\N{MINUS SIGN}", "-")
    try:
        if isinstance(value, bool):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{value!r} is not a number") from None
    if not math.isfinite(result):
        raise ValueError(f"must be finite, not {result}")
    return result


def real(low: float = -math.inf, high: float = math.inf) -> Parser:
    def parse(value: Any) -> float:
        result = number(value)
        if not low <= result <= high:
            limit = f"at least {low:g}" if result < low else f"at most {high:g}"
            raise ValueError(f"must be {limit}, not {result:g}")
        return result

    return parse


def positive(value: Any) -> float:
    if (result := number(value)) <= 0:
        raise ValueError(f"must be above 0, not {result:g}")
    return result


def whole(low: int, high: int = 2**53) -> Parser:
    def parse(value: Any) -> int:
        if not number(value).is_integer():
            raise ValueError(f"must be a whole number, not {value}")
        if isinstance(value, str):
            if re.fullmatch(r"\d{1,3}\.000", value):
                raise ValueError(f"{value!r} is ambiguous: write it without the point")
            value = Decimal(value.replace("\N{MINUS SIGN}", "-"))
        if not low <= (result := int(value)) <= high:
            limit = f"at least {low}" if result < low else f"at most {high}"
            raise ValueError(f"must be {limit}, not {result}")
        return result

    return parse


def switch(value: Any) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise ValueError(f"must be true or false, not {value!r}")
    return bool(value)


def text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError(f"must be non-empty text, not {value!r}")
    return value


def path(value: Any) -> str:
    return os.path.abspath(os.path.expanduser(text(value)))


def one_of(options: Iterable[str], **aliases: str) -> Parser:
    spellings = {squeeze(option): option for option in options}

    def parse(value: Any) -> str:
        if found := {**spellings, **aliases}.get(squeeze(str(value))):
            return found
        hint = suggestion(str(value), options)
        raise ValueError(f"{value!r} is not one of {', '.join(options)}{hint}")

    return parse


def items(value: Any) -> list[Any]:
    if not isinstance(value, str | bytes | Mapping):
        try:
            return list(value)
        except TypeError:
            pass
    raise ValueError(f"must be a list, not {value!r}")


def list_of(parse: Parser) -> Parser:
    return lambda value: tuple(parse(item) for item in items(value))


def one_range(value: Any) -> Range:
    pair = items(value)
    if len(pair) != 2:
        hint = " (is a comma meant as a decimal point?)" if len(pair) in (3, 4) else ""
        raise ValueError(f"must be a low and a high value, not {len(pair)} values{hint}")
    low, high = map(real(-LARGEST_COORDINATE, LARGEST_COORDINATE), pair)
    if low > high:
        raise ValueError(f"is reversed: low {low:g} is above high {high:g}")
    return low, high


def ranges(value: Any) -> tuple[Range, ...]:
    """A pair for each coordinate, one pair for them all, or a scipy.optimize.Bounds."""
    if hasattr(value, "lb"):
        value = zip(value.lb, value.ub, strict=True)
    pairs = items(value)
    if not pairs:
        raise ValueError("is empty")
    if isinstance(pairs[0], str) or not isinstance(pairs[0], Iterable):
        return (one_range(pairs),)
    if len(pairs) == 2 and len(items(pairs[0])) == len(items(pairs[1])) > 2:
        raise ValueError(f"must be {PAIRS_HINT}")
    return tuple(one_range(pair) for pair in pairs)


def function_name(value: Any) -> str:
    source, colon, name = text(value).rpartition(":")
    if not colon:
        try:
            return one_of(FUNCTIONS)(value)
        except ValueError as error:
            raise ValueError(f"{error} (your own is FILE.py:FUNC or MODULE:FUNC)") from None
    if not source or not name:
        raise ValueError(f"{value!r} is neither FILE.py:FUNC nor MODULE:FUNC")
    return f"{path(source) if source.endswith('.py') else source}:{name}"


def function_reference(value: Any) -> str:
    if ":" not in text(value):
        raise ValueError(f"{value!r} is neither FILE.py:FUNC nor MODULE:FUNC")
    return function_name(value)


def start_points(value: Any) -> str | tuple[Any, ...]:
    """One point or several, each a list or a table by name; or DB or DB:RUN, left as text."""
    if isinstance(value, str | os.PathLike):
        if not re.fullmatch(r"[-+\d\s.,eE]+", text(value)):
            return path(value)
        value = text(value).split(",")
    points = [value] if isinstance(value, Mapping) else items(value)
    if not points:
        raise ValueError("is empty")
    if isinstance(points[0], str) or not isinstance(points[0], Iterable):
        points = [points]
    return tuple(dict(p) if isinstance(p, Mapping) else list_of(number)(p) for p in points)


def inner_path(value: Any) -> str:
    """A file name that stays inside an evaluation's directory."""
    name = os.path.normpath(text(value))
    if os.path.isabs(name) or name.split(os.sep)[0] in ("..", "."):
        raise ValueError(f"{value!r} must be a name inside the evaluation's directory")
    return name


def templates(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise ValueError('must be a table such as { "input.txt" = "input.template" }')
    return {inner_path(target): path(source) for target, source in value.items()}


def arguments(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        raise ValueError('must be a list such as ["./model", "{{rate}}"]: no shell is used')
    words = [str(word) if isinstance(word, int | float) else text(word) for word in items(value)]
    if not words:
        raise ValueError("is empty")
    return path(words[0]) if os.sep in words[0] else words[0], *words[1:]


def named_patterns(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise ValueError("must be a table such as { mass = 'MASS = (\\S+)' }")
    parsed = {}
    for name, expression in value.items():
        try:
            parsed[text(name)] = pattern(expression)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return parsed


def pattern(value: Any) -> str:
    try:
        groups = re.compile(text(value)).groups
    except re.error as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    if groups != 1:
        raise ValueError("needs exactly one (group), around the number")
    return value
