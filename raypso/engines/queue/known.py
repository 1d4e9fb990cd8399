"""The points that a run has evaluated or handed out, so that none is paid for twice."""

from typing import Any

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels import known
from raypso.trials import Results

# Only a cheap objective gets further, and then the older half is forgotten to bound the memory.
MOST_KNOWN = 1 << 19
_AT_FIRST = 1 << 10


class KnownPoints:
    """Entries are numbered in the order in which their points first came."""

    def __init__(self, objectives: int = 0) -> None:
        self.first = self._count = 0  # the oldest entry that is kept, and how many are
        self._keys = np.empty(0, np.int64)
        self._fitness, self._violation = np.empty((2, 0))
        self._objectives = np.empty((0, objectives))
        self._resize(_AT_FIRST, 0)

    @property
    def end(self) -> int:
        """The entry that the next new point gets."""
        return self.first + self._count

    def enter(self, values: Floats) -> Integers:
        """The entry of each of these decoded points."""
        if self._count + len(values) > len(self._keys):
            forgotten = self._count // 2 if self._count >= MOST_KNOWN else 0
            self._resize(self._count - forgotten + len(values), forgotten)
        rows = np.empty(len(values), np.int64)
        self._count = known.enter(values, self._keys, self._count, self._buckets, rows)
        return rows + self.first if self.first else rows

    def _resize(self, least: int, forgotten: int) -> None:
        room = 1 << (max(least, _AT_FIRST) - 1).bit_length()
        self.first, self._count = self.first + forgotten, self._count - forgotten

        def moved(array: Any) -> Any:
            larger = np.empty((room, *array.shape[1:]), array.dtype)
            larger[: self._count] = array[forgotten : forgotten + self._count]
            return larger

        self._keys, self._fitness, self._violation, self._objectives = map(
            moved, (self._keys, self._fitness, self._violation, self._objectives)
        )
        self._buckets = np.full(2 * room, known.EMPTY)
        known.index(self._keys, self._count, self._buckets)

    def settle(self, entries: Integers, results: Results) -> None:
        if self.first:
            kept = entries >= self.first
            entries, results = entries[kept] - self.first, results.rows(kept)
        self._fitness[entries], self._violation[entries] = results.fitness, results.violation
        if results.objectives is not None:
            self._objectives[entries] = results.objectives

    def recall(self, entries: Integers, results: Results) -> None:
        """Fill in the results of entries that have been settled."""
        rows = entries - self.first
        results.fitness, results.violation = self._fitness[rows], self._violation[rows]
        results.objectives = self._objectives[rows] if self._objectives.shape[1] else None

    def state(self) -> dict[str, Any]:
        count = self._count
        return {
            "first": np.array(self.first),
            "room": np.array(len(self._keys)),  # decides when the older half is forgotten
            "keys": self._keys[:count].copy(),
            "fitness": self._fitness[:count].copy(),
            "violation": self._violation[:count].copy(),
            "objectives": self._objectives[:count].copy(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._keys, self._fitness, self._violation = (
            state[name] for name in ("keys", "fitness", "violation")
        )
        self._objectives = state.get("objectives", np.empty((len(self._keys), 0)))
        self.first, self._count = int(state["first"]), len(self._keys)
        self._resize(int(state["room"]), 0)
