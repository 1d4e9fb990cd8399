"""Slow evaluations are handed to the driver as they finish, and not repeated on a restart."""

import numpy as np

from raypso.arrays import Floats
from raypso.events import Evaluated, Link

# Storing an evaluation costs a commit, so quicker ones are cheaper to repeat.
SLOW_SECONDS = 0.01


class Journal:
    def __init__(self, link: Link | None, earlier: list[Evaluated]) -> None:
        self._link = link
        self.earlier = {(entry.iteration, entry.particle): entry for entry in earlier}
        self._typical_seconds = 0.0

    def recall(self, iteration: int, particle: int, position: Floats) -> Evaluated | None:
        entry = self.earlier.pop((iteration, particle), None)
        # A noisy objective can lead a resumed swarm to other points.
        return entry if entry and np.array_equal(entry.position, position) else None

    def wants(self, seconds: float) -> bool:
        """Whether to keep a call that took this long. A slow objective's quick calls count too."""
        self._typical_seconds += (seconds - self._typical_seconds) / 16
        return self._link is not None and max(seconds, self._typical_seconds) >= SLOW_SECONDS

    def keep(self, entries: list[Evaluated]) -> None:
        if self._link:
            self._link.request(entries)
