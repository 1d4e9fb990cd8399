"""Every feasible point of a run that no other dominates."""

from typing import Any, NamedTuple

import moocore
import numpy as np

from raypso.arrays import Floats, Integers
from raypso.trials import Results


class Points(NamedTuple):
    ids: Integers
    positions: Floats
    costs: Floats

    def rows(self, index: Any) -> "Points":
        return Points(self.ids[index], self.positions[index], self.costs[index])


class Archive:
    """Newcomers wait until the front is wanted. When that is has no effect on it."""

    def __init__(self, signs: Floats, dimensions: int) -> None:
        self._signs = signs
        nothing = np.empty((0, dimensions)), np.empty((0, len(signs)))
        self._parts = [Points(np.arange(0), *nothing)]

    def _eligible(self, results: Results) -> list[Points]:
        if results.objectives is None:
            return []
        rows = (results.violation == 0) & np.isfinite(results.objectives).all(axis=1)
        return [Points(results.ids, results.positions, results.objectives * self._signs).rows(rows)]

    def add(self, results: Results) -> None:
        self._parts += self._eligible(results)

    def front(self, more: list[Results] | None = None) -> Points:
        """In the order of the ids. Of equal points, the first stays. `more` are not kept."""
        if len(self._parts) > 1:
            self._parts = [_non_dominated(self._parts)]
        extra = [part for results in more or () for part in self._eligible(results)]
        return _non_dominated(self._parts + extra) if extra else self._parts[0]

    def state(self) -> dict[str, Any]:
        return {name: array.copy() for name, array in self.front()._asdict().items()}

    def restore(self, state: dict[str, Any]) -> None:
        self._parts = [Points(*(state[name].copy() for name in Points._fields))]


def _non_dominated(parts: list[Points]) -> Points:
    points = Points(*map(np.concatenate, zip(*parts, strict=True)))
    if not len(points.ids):
        return points
    rows = np.flatnonzero(moocore.is_nondominated(points.costs, keep_weakly=True))
    rows = rows[points.ids[rows].argsort(kind="stable")]
    return points.rows(rows[first_of_each(points.costs[rows])])


def first_of_each(costs: Floats) -> Integers:
    """The rows that repeat no earlier one, in order."""
    keys = np.ascontiguousarray(costs + 0.0).view(f"V{8 * costs.shape[1]}")  # 0.0 for -0.0
    return np.sort(np.unique(keys.ravel(), return_index=True)[1])
