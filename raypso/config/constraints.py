"""Constraints as settings: low <= a value <= high."""

import math
from collections.abc import Mapping
from typing import Any

from raypso.config import coordinates, values

# Its source (one of _SOURCES); "low" and "high", of which one may be None; and "keep_feasible"
# only where that is true.
Constraint = dict[str, Any]

_SOURCES: dict[str, values.Parser] = {
    "function": values.function_reference,
    "coefficients": values.list_of(values.number),
    "pattern": values.pattern,
}
_KEYS = (*_SOURCES, "low", "high", "keep_feasible")


def parse_constraints(value: Any) -> tuple[Constraint, ...]:
    parsed = []
    for number, entry in enumerate(
        [value] if isinstance(value, Mapping) else values.items(value), 1
    ):
        try:
            parsed.append(_parse_one(entry))
        except ValueError as error:
            raise ValueError(f"number {number}: {error}") from None
    return tuple(parsed)


def _parse_one(entry: Any) -> Constraint:
    if not isinstance(entry, Mapping):
        raise ValueError(f"must be a table or one of SciPy's constraints, not {entry!r}")
    for key in entry.keys() - set(_KEYS):
        raise ValueError(f"unknown key {key}{values.suggestion(str(key), _KEYS)}")
    if len(sources := entry.keys() & _SOURCES.keys()) != 1:
        raise ValueError(f"needs exactly one of {', '.join(_SOURCES)}")
    low, high = (
        None if entry.get(key) in (None, open_end) else values.number(entry[key])
        for key, open_end in (("low", -math.inf), ("high", math.inf))
    )
    if low is None and high is None:
        raise ValueError("needs low or high, or both")
    if low is not None and high is not None and low > high:
        raise ValueError(f"is reversed: low {low:g} is above high {high:g}")
    parsed = {key: _SOURCES[key](entry[key]) for key in sources} | {"low": low, "high": high}
    if values.switch(entry.get("keep_feasible", False)):
        if "pattern" in parsed:
            raise ValueError("keep_feasible cannot apply to a pattern, known only after the run")
        parsed["keep_feasible"] = True
    return parsed


def limits(constraint: Constraint) -> tuple[float, float]:
    return coordinates.as_range((constraint["low"], constraint["high"]))
