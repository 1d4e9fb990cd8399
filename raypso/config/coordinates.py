"""Parsers for ranges and points. Each raises ValueError with the cause."""

import contextlib
import math
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

from raypso.config.values import is_list, items, list_of, number, path, real, squeeze, text

Range = tuple[float, float]
Walls = tuple[float | None, float | None]  # None on an open side, since JSON has no infinity

# Beyond this a squared distance could overflow.
LARGEST_COORDINATE = 1e150

_LIMIT_NAMES = ("low", "high"), ("lower", "upper"), ("min", "max"), ("lb", "ub"), ("lo", "hi")
PAIRS_HINT = "a (low, high) pair for each coordinate, not a list of lows and a list of highs"


_coordinate = real(-LARGEST_COORDINATE, LARGEST_COORDINATE)


def _pair(value: Any) -> list[Any]:
    pair = items(value)
    if len(pair) != 2:
        hint = " (is a comma meant as a decimal point?)" if len(pair) in (3, 4) else ""
        raise ValueError(f"must be a low and a high value, not {len(pair)} values{hint}")
    return pair


def _require_order(low: float, high: float) -> None:
    if low > high:
        raise ValueError(f"is reversed: low {low:g} is above high {high:g}")


def _one_range(value: Any) -> Range:
    low, high = map(_coordinate, _pair(value))
    _require_order(low, high)
    return low, high


def _wall(value: Any, open_end: float) -> float:
    if value is None:
        return open_end
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            if math.isinf(written := float(value.replace("\N{MINUS SIGN}", "-"))):
                return written
    elif getattr(value, "size", 1) == 1 and value in (-math.inf, math.inf):
        return math.inf if value > 0 else -math.inf
    return _coordinate(value)


def one_pair_of_walls(value: Any) -> Walls:
    low, high = map(_wall, _pair(value), (-math.inf, math.inf))
    _require_order(low, high)
    if low == high and math.isinf(low):
        raise ValueError(f"low and high are both {low}; for no limit, write -inf and inf")
    return None if math.isinf(low) else low, None if math.isinf(high) else high


def as_range(walls: Walls) -> Range:
    low, high = walls
    return -math.inf if low is None else low, math.inf if high is None else high


def _low_and_high(table: Any) -> Any:
    """A DataFrame's two columns, or rows, that are named as limits; else the table as it is."""
    for turned in table, table.T:
        names = {squeeze(str(name)).removesuffix("bound"): name for name in turned.columns}
        for low, high in _LIMIT_NAMES:
            if low in names and high in names:
                return turned[[names[low], names[high]]]
    if table.shape[1] != 2:
        raise ValueError(
            "a DataFrame needs the columns low and high, and a row for each coordinate"
        )
    return table


def ranges(value: Any) -> tuple[Range, ...]:
    return _pairs(value, _one_range)


def walls(value: Any) -> tuple[Walls, ...]:
    return _pairs(value, one_pair_of_walls)


def _pairs(value: Any, parse: Callable[[Any], Any]) -> tuple[Any, ...]:
    """A pair for each coordinate, one pair for them all, or a scipy.optimize.Bounds."""
    if hasattr(value, "lb"):
        value = zip(value.lb, value.ub, strict=True)
    if isinstance(value, Mapping):
        raise ValueError("must be a list of pairs; for ranges by name, use parameters")
    pairs = items(_low_and_high(value) if hasattr(value, "columns") else value)
    if not pairs:
        raise ValueError("is empty")
    if not is_list(pairs[0]):
        return (parse(pairs),)
    if len(pairs) == 2 and len(items(pairs[0])) == len(items(pairs[1])) > 2:
        raise ValueError(f"must be {PAIRS_HINT}")
    return tuple(map(parse, pairs))


def is_a_point(written: str) -> bool:
    return bool(re.fullmatch(r"[-+\d\s.,eE]+", written))


def start_points(value: Any) -> str | tuple[Any, ...]:
    """One point or several, each a list or a table by name; or DB or DB:RUN, left as text."""
    if isinstance(value, str | os.PathLike):
        if not is_a_point(text(value)):
            return path(value)
        value = text(value).split(",")
    points = items(value) if is_list(value) and not isinstance(value, Mapping) else [value]
    if not points:
        raise ValueError("is empty")
    if not is_list(points[0]):
        points = [points]
    return tuple(dict(p) if isinstance(p, Mapping) else list_of(number)(p) for p in points)
