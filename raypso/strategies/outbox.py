"""Trials that a strategy has planned, and has not been asked for yet."""

from typing import Any

import numpy as np

from raypso.trials import Trials


class Outbox:
    def __init__(self, dimensions: int) -> None:
        self._trials = Trials(np.arange(0), np.empty((0, dimensions)))

    def __len__(self) -> int:
        return len(self._trials.ids)

    def put(self, pieces: list[Trials]) -> None:
        self._trials = Trials(*map(np.concatenate, zip(self._trials, *pieces, strict=True)))

    def take(self, count: int) -> Trials:
        taken, self._trials = self._trials.rows(slice(count)), self._trials.rows(slice(count, None))
        return taken

    def state(self) -> dict[str, Any]:
        return {f"planned.{name}": rows.copy() for name, rows in self._trials._asdict().items()}

    def restore(self, state: dict[str, Any]) -> None:
        self._trials = Trials(state["planned.ids"].copy(), state["planned.positions"].copy())
