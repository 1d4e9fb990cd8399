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


class WrittenFloat(float):
    """A number from a file, with its spelling: 20.000 may mean twenty thousand."""

    text: str

    def __new__(cls, text: Any) -> "WrittenFloat":
        number = super().__new__(cls, text)
        number.text = str(text)
        return number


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
        if (
            isinstance(value, bool)
            or getattr(value, "imag", False)
            or getattr(value, "size", 1) != 1
        ):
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
        written = value.text if isinstance(value, WrittenFloat) else value
        if isinstance(written, str) and re.fullmatch(r"\s*\+?\d{1,3}\.000\s*", written):
            raise ValueError(f"{written!r} is ambiguous: write it without the point")
        if isinstance(written, str):
            value = written.replace("_", "")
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


def switches(value: Any) -> tuple[bool, ...]:
    """One for each coordinate, or one for them all."""
    return list_of(switch)(value) if is_list(value) else (switch(value),)


def workers(value: Any) -> int:
    if callable(value):
        raise ValueError("must be a number, not a map function: raypso starts its own workers")
    return -1 if number(value) == -1 else whole(1)(value)


def seed(value: Any) -> int:
    """A generator is drawn from once, and the run's seed is that number."""
    if hasattr(value, "random_raw"):
        return int(value.random_raw()) >> 16
    if hasattr(value, "generate_state"):
        return int(value.generate_state(1, "uint64")[0]) >> 16
    if draw := getattr(value, "bytes", None) or getattr(value, "randbytes", None):
        return int.from_bytes(draw(6))
    return whole(0, 2**63 - 1)(value)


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


def is_list(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def items(value: Any) -> list[Any]:
    if hasattr(value, "columns"):  # a DataFrame would give the names of its columns
        value = value.to_numpy()
    if not isinstance(value, str | bytes | Mapping):
        try:
            return list(value)
        except TypeError:
            pass
    raise ValueError(f"must be a list, not {value!r}")


def list_of(parse: Parser) -> Parser:
    return lambda value: tuple(parse(item) for item in items(value))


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
    except (re.error, OverflowError) as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    if groups != 1:
        raise ValueError("needs exactly one (group), around the number")
    return value
