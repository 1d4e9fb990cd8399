"""Named parameters: real, log-scaled, integer, categorical or fixed."""

import math
import re
from collections.abc import Mapping
from typing import Any

from raypso.config import coordinates, values

# Always either {"choices": [...]} or {"low", "high", "scale", "integer"}, with None for an
# open side.
Parameter = dict[str, Any]

_LARGEST_INTEGER = 2**53  # that a float holds to the last digit
_KEYS = ("low", "high", "scale", "integer", "choices")


def parse_parameters(value: Any) -> dict[str, Parameter]:
    if not isinstance(value, Mapping) or not value:
        raise ValueError("must be a table of names, such as rate = { low = 0.1, high = 2 }")
    parsed = {}
    for name, description in value.items():
        try:
            if not isinstance(name, str) or not re.fullmatch(r"[^\s{}:]+", name):
                raise ValueError("a name cannot hold spaces, braces or a colon")
            parsed[name] = _parse_one(description)
        except ValueError as error:
            raise ValueError(f"{name}: {error}", name) from None
    return parsed


def _parse_one(description: Any) -> Parameter:
    if getattr(description, "ndim", None) == 0:  # one of NumPy's numbers
        description = description.item()
    is_huge = isinstance(description, int) and abs(description) > _LARGEST_INTEGER
    if isinstance(description, str | bool) or is_huge:
        description = {"choices": [description]}
    elif isinstance(description, int | float):
        fixed = values.number(description)
        description = {"low": fixed, "high": fixed, "integer": isinstance(description, int)}
    elif not isinstance(description, Mapping):
        low, high = coordinates.one_pair_of_walls(description)
        description = {"low": low, "high": high}
    for key in description:
        if key not in _KEYS:
            hint = values.suggestion(str(key), _KEYS) or f"; the keys are {', '.join(_KEYS)}"
            raise ValueError(f"unknown key {key}{hint}")
    if "choices" in description:
        choices = [
            c.item() if hasattr(c, "item") else c for c in values.items(description["choices"])
        ]
        if len(description) > 1:
            raise ValueError("choices cannot be combined with other keys")
        if not choices or not all(isinstance(choice, str | int | float) for choice in choices):
            raise ValueError("choices must be a non-empty list of strings or numbers")
        return {"choices": choices}
    if "low" not in description or "high" not in description:
        raise ValueError("needs low and high, or choices; for an open side, write inf or -inf")
    walls = coordinates.one_pair_of_walls([description["low"], description["high"]])
    low, high = coordinates.as_range(walls)
    scale = values.one_of(("linear", "log"))(description.get("scale", "linear"))
    integer = values.switch(description.get("integer", False))
    if scale == "log" and low <= 0:
        raise ValueError(f"a log scale needs low above 0, not {low:g}")
    if integer:
        require_an_integer(low, high)
    return {"low": walls[0], "high": walls[1], "scale": scale, "integer": integer}


def walls_of(parameter: Parameter) -> coordinates.Walls:
    """A choice is given by its index."""
    if "choices" in parameter:
        return 0, len(parameter["choices"]) - 1
    return parameter["low"], parameter["high"]


def require_an_integer(low: float, high: float) -> None:
    if math.isfinite(low) and math.ceil(low) > high:
        raise ValueError(f"there is no integer from {low:g} to {high:g}")
