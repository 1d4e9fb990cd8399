"""The settings that go to Ray: `resources` and `runtime_env`."""

import json
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

from raypso.config import values

_RAYS_NAMES = {
    "cpu": "CPU", "cpus": "CPU", "numcpus": "CPU", "gpu": "GPU", "gpus": "GPU", "numgpus": "GPU",
    "memory": "memory",
}  # fmt: skip
_FINEST = 1e-4  # Ray counts in these


def refusal(backend: str | None) -> str:
    return f"is for Ray, not for the {backend} backend"


def _table(value: Any, example: str) -> Mapping[str, Any]:
    if isinstance(value, str):
        try:
            value = json.loads(value)
        except ValueError:
            raise ValueError(f"{value!r} is not a table such as {example}") from None
    if not isinstance(value, Mapping):
        raise ValueError(f"must be a table such as {example}, not {value!r}")
    return value


def resources(value: Any) -> dict[str, float]:
    if isinstance(value, str) and "=" in value:
        value = dict(pair.partition("=")[::2] for pair in value.split(","))
    parsed = {}
    for given, amount in _table(value, '{"GPU": 0.5}').items():
        name = values.text(given).strip()
        name = _RAYS_NAMES.get(values.squeeze(name), name)
        try:
            parsed[name] = amount = values.real(0)(amount)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        if 0 < amount < _FINEST or (amount > 1 and not amount.is_integer() and name != "memory"):
            raise ValueError(f"{name}: Ray takes a whole number, or a fraction from 0.0001 to 1")
    return parsed


def sharing(amount: float) -> int:
    """How many workers share one unit. A fraction cannot span two."""
    return max(1, int(1 / amount + 1e-6))


def units_for(workers: int, amount: float) -> int:
    return math.ceil(workers / sharing(amount)) * math.ceil(amount) if amount else 0


def runtime_env(value: Any) -> dict[str, Any]:
    """Ray checks the entries. They go into the record, so they must be plain data."""
    table = _table(value, '{"env_vars": {"MODE": "fast"}}')
    if not isinstance(table.get("env_vars", {}), Mapping):
        raise ValueError('env_vars must be a table such as {"MODE": "fast"}')
    try:
        return with_paths(json.loads(json.dumps(table, default=os.fspath)), values.path)
    except TypeError:
        raise ValueError("can hold only text, numbers, lists and tables") from None


def with_paths(table: Mapping[str, Any], change: Callable[[str], Any]) -> dict[str, Any]:
    """A runtime_env in which each folder to upload has gone through `change`."""

    def changed(entry: Any) -> Any:
        if isinstance(entry, list):
            return list(map(changed, entry))
        return change(entry) if isinstance(entry, str) and "://" not in entry else entry

    return {k: changed(v) if k in ("working_dir", "py_modules") else v for k, v in table.items()}


def local_paths(table: Mapping[str, Any]) -> list[str]:
    found: list[str] = []
    with_paths(table, found.append)
    return found
