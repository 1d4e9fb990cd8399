"""Results that a strategy has been told, and reads only when it needs them."""

from typing import Any

import numpy as np

from raypso.events import prefixed, under
from raypso.trials import Results, joined


class Inbox:
    def __init__(self) -> None:
        self._parts: list[Results] = []
        self._fresh = 0

    def __bool__(self) -> bool:
        return bool(self._parts)

    def put(self, results: Results) -> None:
        if len(results.ids):
            self._parts.append(results)
            self._fresh += 0 if results.repeated else len(results.ids)

    def take(self) -> tuple[Results, int]:
        """All of them, and how many were not known already."""
        taken, self._parts, self._fresh = (joined(self._parts), self._fresh), [], 0
        return taken

    def state(self) -> dict[str, Any]:
        arrays = joined(self._parts).as_arrays() if self._parts else {}
        return {"fresh": np.array(self._fresh)} | prefixed("inbox", arrays)

    def restore(self, state: dict[str, Any]) -> None:
        self._parts = [Results.from_arrays(arrays)] if (arrays := under("inbox", state)) else []
        self._fresh = int(state["fresh"])
