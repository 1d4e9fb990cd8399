"""A table in which a worker sees other workers' rows. For a lone worker it is its own array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from raypso.arrays import Integers
from raypso.swarm.worker import Worker


class Mirror:
    def __init__(
        self, worker: Worker, own: NDArray[Any], edges: list[int], exported: Integers | None = None
    ) -> None:
        """`edges` divides the rows that are sent among the workers.

        The table has every worker's rows in order. If only the rows `exported` are sent, it has
        all of this worker's first, and after them those that any worker sends.
        """
        self._worker, self._own, self._edges, self._exported = worker, own, edges, exported
        self.table = own
        if worker.group.size > 1 and edges[-1]:
            rows = edges[-1] + (0 if exported is None else len(own))
            self.table = np.empty((rows, *own.shape[1:]), own.dtype)

    def refresh(self) -> NDArray[Any]:
        own, edges, rank = self._own, self._edges, self._worker.group.rank
        if self.table is not own:
            sent = self.table[-edges[-1] :]
            if self._exported is not None:
                self.table[: len(own)], own = own, own[self._exported]
            sent[edges[rank] : edges[rank + 1]] = own
            self._worker.allgather(sent, edges)
        return self.table
