"""Measure how far points break the constraints."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.config.constraints import limits
from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.objectives.loading import Limited, Objective
from raypso.objectives.python import as_fitness
from raypso.objectives.sandbox import call
from raypso.objectives.space import Space

_PROJECTIONS = 20


def from_scipy(constraints: Any) -> tuple[list[Any], tuple[Limited, ...]]:
    """Split what `minimize` was given into settings, which a record can hold, and callables."""
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    tables: list[Any] = []
    callables = []
    for item in listed if constraints is not None else ():
        if isinstance(item, Mapping) and "fun" in item:
            if item.get("type") not in ("eq", "ineq"):
                raise InputError("constraints: a dict's type must be 'eq' or 'ineq'")
            high = 0.0 if item["type"] == "eq" else np.inf
            callables.append(Limited(item["fun"], tuple(item.get("args", ())), 0.0, high))
        elif hasattr(item, "fun"):
            callables.append(Limited(item.fun, (), item.lb, item.ub))
        elif hasattr(item, "lb"):
            matrix = getattr(item, "A", np.eye(len(item.lb)))
            matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
            tables += [
                {"coefficients": row, "low": low, "high": high}
                for row, low, high in zip(matrix, item.lb, item.ub, strict=True)
                if low > -np.inf or high < np.inf
            ]
        else:
            tables.append(item)
    return tables, tuple(callables)


class _Source(NamedTuple):
    read: Callable[[Floats, Floats], Floats]  # (values, a program's extra outputs) -> columns
    low: Any
    high: Any


class Constraints:
    def __init__(self, objective: Objective, settings: Settings, space: Space) -> None:
        self._space, self._settings = space, settings
        self._sources = [self._callable(limited) for limited in objective.constraints]
        patterns = 0
        planes = []
        for entry in settings.constraints:
            low, high = limits(entry)
            if "coefficients" in entry:
                row = np.array(entry["coefficients"])
                self._sources.append(_Source(_linear(row), low, high))
                planes += [(row, low)] if low == high and row.any() else []
            elif "pattern" in entry:
                self._sources.append(_Source(_output(patterns), low, high))
                patterns += 1
        self._planes = planes if space.is_plain else []
        self._inverse = np.linalg.pinv([row for row, _ in planes]).T if planes else None
        lows, highs = (
            np.hstack([[], *(getattr(s, end) for s in self._sources)]) for end in ("low", "high")
        )
        if not (lows <= highs).all():
            raise InputError("constraints: a lower limit is above its upper limit")
        slack = settings.constraint_tolerance * (lows == highs)
        self._limits = np.concatenate([slack - lows, highs + slack])
        self._binding = np.isfinite(self._limits)
        self.count = int(self._binding.sum())

    def _callable(self, limited: Limited) -> _Source:
        def at(point: Floats) -> Any:
            argument = self._space.by_name(point) if self._settings.parameters else point.copy()
            return call(Objective(limited.function, limited.args), argument, "a constraint")

        # One call says how many values it gives.
        size = np.size(at(self._space.decode(self._space.start_ranges[:2].mean(axis=0))))

        def read(values: Floats, _: Floats) -> Floats:
            rows = [as_fitness(at(point), size, "constraints: returned") for point in values]
            return np.reshape(rows, (len(values), size))

        try:
            return _Source(
                read, *(np.broadcast_to(end, size) for end in (limited.low, limited.high))
            )
        except ValueError:
            raise InputError(f"constraints: {size} values do not match their limits") from None

    def excess(self, positions: Floats, outputs: Floats) -> Floats:
        """A column for each side of each constraint, above 0 where it is broken."""
        return self.of_values(self._space.decode(positions), outputs)

    def of_values(self, values: Floats, outputs: Floats) -> Floats:
        if not self.count:
            return values[:, :0]
        measured = np.hstack(
            [source.read(values, outputs) for source in self._sources], dtype=float
        )
        return np.hstack([-measured, measured])[:, self._binding] - self._limits[self._binding]

    def project(self, positions: Floats) -> None:
        """Move points onto the linear equalities, which a swarm would not hit by chance."""
        for _ in range(_PROJECTIONS if self._planes else 0):
            gaps = np.array([(positions * row).sum(axis=1) - level for row, level in self._planes])
            off = np.abs(gaps).max(axis=0) > self._settings.constraint_tolerance
            if not off.any() or self._inverse is None:
                return
            for gap, direction in zip(gaps, self._inverse, strict=True):
                positions -= (off * gap)[:, None] * direction
            positions.clip(self._space.low, self._space.high, out=positions)


def violation_of(excess: Floats) -> Floats:
    """Column by column, so that the sum's order is the same for any number of rows."""
    return sum(excess.clip(0).T, np.zeros(len(excess)))


def _linear(row: Floats) -> Callable[[Floats, Floats], Floats]:
    # BLAS would round differently for different numbers of rows.
    return lambda values, _: (values * row).sum(axis=1, keepdims=True)


def _output(index: int) -> Callable[[Floats, Floats], Floats]:
    return lambda _, outputs: outputs[:, index : index + 1]
