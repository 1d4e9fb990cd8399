"""Allgather over MPI, with a roll call first so that one rank's failure cannot hang the rest."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from raypso.backends.mpi.world import load_mpi, wait_for
from raypso.swarm.group import Group


class PeerFailed(Exception):
    """Another rank has an error, and will share it."""


class MpiGroup(Group):
    def __init__(self, comm: Any, local_rank: int) -> None:
        self._mpi, self._comm = load_mpi(), comm
        self.rank, self.size, self.local_rank = comm.rank, comm.size, local_rank
        self._failed = np.zeros(1, np.int32)
        self._midway = False

    def _roll_call(self, failed: bool, seconds: float = float("inf")) -> bool:
        self._failed[0], self._midway = failed, True
        request = self._comm.Iallreduce(self._mpi.IN_PLACE, self._failed, self._mpi.MAX)
        return bool(wait_for(request.Test, seconds))

    def check_in(self) -> None:
        """Wait for every rank, and raise if one of them has failed."""
        self._roll_call(False)
        self._midway = False
        if self._failed[0]:
            raise PeerFailed

    def announce_failure(self, seconds: float) -> bool:
        """Returns whether every rank heard of it in time."""
        return not self._midway and self._roll_call(True, seconds)

    def allgather(self, table: NDArray[Any], edges: list[int]) -> None:
        self.check_in()
        offsets = np.multiply(edges, table[:1].nbytes // 8)
        layout = np.diff(offsets).tolist(), offsets[:-1].tolist()
        self._midway = True
        self._comm.Allgatherv(self._mpi.IN_PLACE, [table, layout, self._mpi.INT64_T])
        self._midway = False
