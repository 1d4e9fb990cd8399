"""Tell whether a run's best point is still travelling out on an open side.

Few searches reach the stand-in wall within their budget, even if the fitness falls without end.
"""

import math
from typing import Any

import numpy as np

from raypso.kernels import tally as t
from raypso.objectives.space import Space
from raypso.swarm.tally import Tally

_SPACING = 1.1  # each mark is so many times as late as the one before
_FAR = 10  # widths of the box
_GROWTH = 1.05
_LEAST_GAIN = 1e-4  # of the whole run's; a coordinate without effect wanders too, but gains nothing


class Drift:
    """Marks the best point at fixed iterations, so that every engine comes to the same verdict."""

    def __init__(self, space: Space, tally: Tally, costs: tuple[int, ...] = ()) -> None:
        """`costs` is the shape of what is minimised."""
        self._space, self._tally = space, tally
        self.due = math.inf if space.bounded else 0.0  # the iteration of the next mark
        # The distance and the cost at the first mark with a cost, and at the last two.
        self._marks = np.full((3, 2, *costs), np.nan)

    def _now(self) -> tuple[Any, Any]:
        tally = self._tally
        distance = self._space.widths_outside(tally.best_position).max().item()
        return distance, tally.rules.sign * tally.values.item(t.BEST)

    def mark(self) -> None:
        marks, values = self._marks, self._tally.values
        marks[1], marks[2] = marks[2], self._now()
        if not np.isfinite(marks[0, 1]).all() and values[t.VIOLATION] == 0:
            marks[0] = marks[2]
        self.due = math.floor(_SPACING * values[t.ITERATION]) + 1

    @property
    def goes_on(self) -> bool:
        (_, first_cost), (earlier_distance, earlier_cost), _ = self._marks
        distance, cost = self._now()
        with np.errstate(all="ignore"):
            gains = earlier_cost - cost > _LEAST_GAIN * (first_cost - cost)
            return bool((gains & (distance > np.fmax(_FAR, _GROWTH * earlier_distance))).any())

    def state(self) -> dict[str, Any]:
        if self._space.bounded:
            return {}
        return {"drift.due": np.array(float(self.due)), "drift.marks": self._marks.copy()}

    def restore(self, state: dict[str, Any]) -> None:
        if "drift.due" in state:
            self.due, self._marks = state["drift.due"].item(), state["drift.marks"].copy()
