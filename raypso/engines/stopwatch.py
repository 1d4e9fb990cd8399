"""Note when each call of the objective ran, for the timeline of a run without a database."""

import numpy as np

from raypso.events import Calls
from raypso.trials import Results

_MOST_CALLS = 20_000
_QUICK_COST = 100  # in calls, so that noting them soon stops slowing a quick run


class Stopwatch:
    def __init__(self, is_wanted: bool) -> None:
        self._rows: list[tuple[float, ...]] = []
        self.room = _MOST_CALLS * is_wanted

    def note(self, worker: int, began: float, seconds: float, results: Results) -> None:
        self.room = max(0, self.room - (1 if results.pace else _QUICK_COST))
        failed = int(np.count_nonzero(np.isnan(results.fitness)))
        self._rows.append((worker, began, seconds, len(results.ids), failed))

    def calls(self) -> list[Calls]:
        return [Calls(*np.array(self._rows, float).T)] if self._rows else []
