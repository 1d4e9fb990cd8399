"""Parsers for ranges and points. Each raises ValueError with the cause."""

import os
import re
from collections.abc import Mapping
from typing import Any

from raypso.config.values import is_list, items, list_of, number, path, real, squeeze, text

Range = tuple[float, float]

# Beyond this a squared distance could overflow.
LARGEST_COORDINATE = 1e150

_LIMIT_NAMES = ("low", "high"), ("lower", "upper"), ("min", "max"), ("lb", "ub"), ("lo", "hi")
PAIRS_HINT = "a (low, high) pair for each coordinate, not a list of lows and a list of highs"


def one_range(value: Any) -> Range:
    pair = items(value)
    if len(pair) != 2:
        hint = " (is a comma meant as a decimal point?)" if len(pair) in (3, 4) else ""
        raise ValueError(f"must be a low and a high value, not {len(pair)} values{hint}")
    low, high = map(real(-LARGEST_COORDINATE, LARGEST_COORDINATE), pair)
    if low > high:
        raise ValueError(f"is reversed: low {low:g} is above high {high:g}")
    return low, high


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
    """A pair for each coordinate, one pair for them all, or a scipy.optimize.Bounds."""
    if hasattr(value, "lb"):
        value = zip(value.lb, value.ub, strict=True)
    if isinstance(value, Mapping):
        raise ValueError("must be a list of pairs; for ranges by name, use parameters")
    pairs = items(_low_and_high(value) if hasattr(value, "columns") else value)
    if not pairs:
        raise ValueError("is empty")
    if not is_list(pairs[0]):
        return (one_range(pairs),)
    if len(pairs) == 2 and len(items(pairs[0])) == len(items(pairs[1])) > 2:
        raise ValueError(f"must be {PAIRS_HINT}")
    return tuple(one_range(pair) for pair in pairs)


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
