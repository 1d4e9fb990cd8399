"""Evaluations that reached the disk before a run was stopped, and are not repeated."""

import numpy as np

from raypso.events import State
from raypso.trials import Results, Trials, in_id_order


class Journal:
    def __init__(self, saved: list[Results]) -> None:
        self._rows = {n: (r, row) for r in saved for row, n in enumerate(r.ids.tolist())}

    def __bool__(self) -> bool:
        return bool(self._rows)

    def recall(self, trials: Trials) -> tuple[Results | None, Trials]:
        """The results that are known, and the trials that are left."""
        found, left = [], np.ones(len(trials.ids), bool)
        for i, number in enumerate(trials.ids.tolist()):
            results, row = self._rows.pop(number, (None, 0))
            # A noisy objective, or another CPU, can lead a resumed search to other points.
            if results and np.array_equal(results.positions[row], trials.positions[i]):
                found.append(results.rows([row]))
                left[i] = False
        return in_id_order(found) if found else None, trials.rows(left)


def ahead_of(checkpoint: State, saved: list[Results], particles: int) -> list[Results]:
    """The results that a checkpoint does not hold."""
    shared = checkpoint.shared
    first = shared.get("proposals.next_id", (checkpoint.iteration + 1) * particles)
    pending = shared.get("proposals.ids", [])
    return list(filter(len, (r.rows((r.ids >= first) | np.isin(r.ids, pending)) for r in saved)))
