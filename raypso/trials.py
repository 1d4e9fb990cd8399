"""Points to evaluate and what came of them, as arrays of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers

# The columns of `Results.details`. The constraints' values take all from CONSTRAINTS on.
SECONDS, STARTED, WORKER, CONSTRAINTS = range(4)

# The pace of some results. Quick ones are cheaper to repeat than to store at once. One slow call
# on thousands of points is worth a place in the journal, but not a row of the record for each.
QUICK, SLOW_TOGETHER, SLOW = range(3)

Outputs = dict[str, Any]  # what an objective gave beside its fitness, by name


class Trials(NamedTuple):
    ids: Integers
    positions: Floats

    def rows(self, index: Any) -> "Trials":
        return Trials(self.ids[index], self.positions[index])


@dataclass(slots=True)
class Results:
    """A failed evaluation has a fitness of NaN."""

    ids: Integers
    positions: Floats
    fitness: Floats
    violation: Floats
    excess: Floats  # a column for each side of each constraint, above 0 where it is broken
    details: Floats
    outputs: list[Outputs] | None = None
    pace: int = QUICK
    repeated: bool = False  # known from an earlier evaluation of the same points
    residuals: Floats | None = None  # of a fit: weighted, and NaN where an evaluation failed
    objectives: Floats | None = None  # if there are several; the fitness is then the first

    @classmethod
    def of(cls, trials: Trials, fitness: Floats | None = None) -> "Results":
        """Unconstrained results, or without `fitness` the room for an evaluator to fill."""
        ids, positions = trials
        count = len(ids)
        fitness = np.empty(count) if fitness is None else fitness
        nothing = np.empty((count, 0))
        return cls(ids, positions, fitness, np.zeros(count), nothing, nothing)

    def __len__(self) -> int:
        return len(self.ids)

    def rows(self, index: Any) -> "Results":
        outputs = self.outputs and [self.outputs[i] for i in np.arange(len(self))[index].tolist()]
        return Results(
            self.ids[index], self.positions[index], self.fitness[index], self.violation[index],
            self.excess[index], self.details[index], outputs, self.pace,
            residuals=None if self.residuals is None else self.residuals[index],
            objectives=None if self.objectives is None else self.objectives[index],
        )  # fmt: skip

    def copy(self) -> "Results":
        return self.rows(np.arange(len(self)))

    def named(self, ids: Integers) -> "Results":
        """The same results under other ids."""
        return Results(
            ids, self.positions, self.fitness, self.violation, self.excess, self.details,
            self.outputs, self.pace, residuals=self.residuals, objectives=self.objectives,
        )  # fmt: skip

    def without_residuals(self) -> "Results":
        return replace(self, residuals=None)

    def as_arrays(self) -> dict[str, Any]:
        """What a search needs of them, for a checkpoint."""
        arrays = {name: getattr(self, name) for name in (*_ESSENTIAL, *_VECTORS)}
        return {name: array.copy() for name, array in arrays.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Results":
        ids, positions, fitness, violation, excess = (arrays[name].copy() for name in _ESSENTIAL)
        vectors: dict[str, Any] = {name: arrays.get(name) for name in _VECTORS}
        return cls(ids, positions, fitness, violation, excess, np.empty((len(ids), 0)), **vectors)


_ESSENTIAL = ("ids", "positions", "fitness", "violation", "excess")
_VECTORS = ("residuals", "objectives")


def joined(parts: Sequence[Results]) -> Results:
    if len(parts) == 1:
        return parts[0]
    outputs = None
    if any(part.outputs for part in parts):
        outputs = [row for part in parts for row in part.outputs or [{}] * len(part)]
    vectors: dict[str, Any] = {}
    for name in _VECTORS:
        tables = [getattr(part, name) for part in parts]
        if any(table is not None for table in tables):
            pairs = zip(tables, parts, strict=True)
            vectors[name] = stacked([np.empty((len(p), 0)) if t is None else t for t, p in pairs])
    return Results(
        np.concatenate([part.ids for part in parts]),
        np.concatenate([part.positions for part in parts]),
        np.concatenate([part.fitness for part in parts]),
        np.concatenate([part.violation for part in parts]),
        stacked([part.excess for part in parts]),
        stacked([part.details for part in parts]),
        outputs,
        min(part.pace for part in parts),
        **vectors,
    )


def in_id_order(parts: Sequence[Results]) -> Results:
    """Each part must be in order already."""
    results = joined(parts)
    return results if len(parts) == 1 else results.rows(results.ids.argsort(kind="stable"))


def stacked(tables: Sequence[Floats]) -> Floats:
    """A constraint's size is unknown until it has answered, so some tables may lack columns."""
    widths = {table.shape[1] for table in tables}
    if len(widths) > 1:
        tables = [widened(table, max(widths)) for table in tables]
    return np.concatenate(tables)


def widened(table: Floats, width: int) -> Floats:
    if table.shape[1] >= width:
        return table
    return np.hstack([table, np.full((len(table), width - table.shape[1]), np.nan)])
