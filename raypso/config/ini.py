"""The INI format of Bortolotti and Izzo's C program. configparser keeps no line numbers."""

import re
from pathlib import Path

from raypso.config import values
from raypso.config.build import Given
from raypso.errors import InputError

_KEYS = {
    "problemDimension": "dimensions",
    "particlesNumber": "particles",
    "iterationsNumber": "iterations",
    "neighborhoodPopulation": "neighbors",
    "w": "w",
    "phi_1": "phi_1",
    "phi_2": "phi_2",
    "fitness": "function",
    "distance": "distance",
    "fitnessGoal": "maximize",
}
_RANGES = {
    "init_position": ("initMinPosition", "initMaxPosition"),
    "init_velocity": ("initMinVelocity", "initMaxVelocity"),
}
_NAMES = [*_KEYS, *(name for pair in _RANGES.values() for name in pair)]
_SPELLINGS = {values.squeeze(name): name for name in _NAMES}


def read_ini(text: str, file: Path) -> dict[str, Given]:
    entries = _entries(text, file)
    given = {_KEYS[name]: entry for name, entry in entries.items() if name in _KEYS}
    given["method"] = Given("classic", str(file))
    if goal := given.get("maximize"):
        maximize = _parse(values.one_of(("minimum", "maximum")), goal) == "maximum"
        given["maximize"] = goal._replace(value=maximize)
    if (function := given.get("function")) and ".py:" in function.value:
        given["function"] = function._replace(value=str(file.parent / function.value))
    for key, (low, high) in _RANGES.items():
        for name, other in (low, high), (high, low):
            if name in entries and other not in entries:
                raise InputError(f"{entries[name].origin}: needs {other} as well")
        if low in entries:
            pair = [_parse(values.number, entries[name]) for name in (low, high)]
            given[key] = Given(pair, f"{entries[low].origin} to {high}")
    return given


def _parse(parse: values.Parser, entry: Given) -> object:
    try:
        return parse(entry.value)
    except ValueError as error:
        raise InputError(f"{entry.origin}: {error}") from None


def _entries(text: str, file: Path) -> dict[str, Given]:
    """Keys are unique across the format, so sections carry no meaning."""
    entries: dict[str, Given] = {}
    for number, full_line in enumerate(text.split("\n"), 1):
        line = re.split(r"[;#]", full_line)[0].strip()
        if not line or re.fullmatch(r"\[.*\]", line):
            continue
        if not (match := re.fullmatch(r"([^=:]+?)\s*[=:]\s*(.*)", line)):
            raise InputError(f"{file}:{number}: expected 'key = value', not {line[:60]!r}")
        key, value = match.groups()
        origin = f"{file}:{number}: {key}"
        if not (name := _SPELLINGS.get(values.squeeze(key))):
            raise InputError(f"{origin}: unknown key{values.suggestion(key, _NAMES)}")
        if name in entries:
            raise InputError(f"{origin}: is set twice, first at {entries[name].origin}")
        entries[name] = Given(value.strip("\"'"), origin)
    return entries
