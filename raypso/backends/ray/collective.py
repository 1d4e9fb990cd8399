"""A way for actors to gather directly from each other: a file each, in config/choices.py."""

from typing import Any

from raypso.swarm.group import Group


class Collective(Group):
    contact: Any = None  # what the peers need in order to reach this worker

    def __init__(self, rank: int, size: int, host: str, secret: str, peer_timeout: float) -> None:
        self.rank, self.size = rank, size
        self.host, self.secret, self.peer_timeout = host, secret, peer_timeout

    def connect(self, contacts: list[Any]) -> None:
        """Given every worker's `contact`. Raises WorkerLostError, as `allgather` may."""
        raise NotImplementedError
