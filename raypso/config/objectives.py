"""The `objectives` of a trade-off: their names, and whether each is minimised or maximised."""

from collections.abc import Mapping
from typing import Any

from raypso.config import values

Goal = dict[str, Any]  # "maximize", and "pattern" and "reference" where they were given

FEWEST, MOST = 2, 5
_KEYS: dict[str, values.Parser] = {
    "maximize": values.switch,
    "pattern": values.pattern,
    "reference": values.number,
}
_DIRECTION = values.one_of(
    ("min", "max"), minimize="min", minimise="min", maximize="max", maximise="max"
)


def parse_objectives(value: Any) -> dict[str, Goal]:
    """From their number, their names, a text such as "cost,yield:max", or a table."""
    if isinstance(value, str) and not value.strip().isdecimal():
        value = value.split(",")
    if isinstance(value, Mapping):
        pairs = list(value.items())
    elif isinstance(value, set | frozenset):
        raise ValueError("must be a list, since a set has no order")
    elif values.is_list(value):
        if any(isinstance(word, Mapping) for word in value):
            raise ValueError('must be one table, as in { cost = "min", yield = "max" }')
        pairs = [_name_and_direction(values.text(word)) for word in value]
    else:
        _check_count(count := values.whole(0)(value))
        pairs = [(f"f{n + 1}", {}) for n in range(count)]
    _check_count(len(pairs))
    parsed: dict[str, Goal] = {}
    for name, entry in pairs:
        if values.text(name) in parsed:
            raise ValueError(f"{name} is named twice")
        try:
            parsed[name] = _parse_one(entry)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return parsed


def _check_count(count: int) -> None:
    if not FEWEST <= count <= MOST:
        hint = "; for one, use minimize, or leave this setting out" * (count == 1)
        raise ValueError(f"there must be {FEWEST} to {MOST}, not {count}{hint}")


def _name_and_direction(word: str) -> tuple[str, Any]:
    name, colon, direction = word.partition(":")
    if name.strip() in ("min", "max"):
        raise ValueError('give each direction with a name, as in { cost = "min", yield = "max" }')
    return name.strip(), direction if colon else {}


def _parse_one(entry: Any) -> Goal:
    if not isinstance(entry, Mapping):
        return {"maximize": _DIRECTION(entry) == "max"}
    goal = {}
    for key, value in entry.items():
        if key not in _KEYS:
            hint = values.suggestion(str(key), _KEYS) or f"; the keys are {', '.join(_KEYS)}"
            raise ValueError(f"unknown key {key}{hint}")
        try:
            goal[key] = _KEYS[key](value)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return goal


def directed(goals: dict[str, Goal], maximize: tuple[bool, ...]) -> dict[str, Goal]:
    """With the setting `maximize`: none, one for all, or one for each."""
    if len(maximize) not in (0, 1, len(goals)):
        raise ValueError(f"has {len(maximize)} entries for {len(goals)} objectives")
    if maximize == (True,) and len({"maximize" in goal for goal in goals.values()}) > 1:
        raise ValueError("is ambiguous beside objectives of which only some have a direction")
    wishes = maximize * (len(goals) // max(1, len(maximize))) or (False,) * len(goals)
    for (name, goal), wish in zip(goals.items(), wishes, strict=True):
        if (wish or len(maximize) > 1) and goal.get("maximize", wish) != wish:
            raise ValueError(f"contradicts the direction that {name} is given in objectives")
    return {
        name: {"maximize": wish} | goal
        for (name, goal), wish in zip(goals.items(), wishes, strict=True)
    }
