"""Allgather through `ray.util.collective` and gloo."""

import datetime
import hashlib
import os
import time
from typing import Any

import numpy as np
import psutil
import torch.distributed
from numpy.typing import NDArray
from ray.util import collective

from raypso.backends.ray import internals
from raypso.backends.ray.collective import Collective
from raypso.errors import WorkerLostError

# gloo cannot tell a slow peer from a lost one. Ray's health checks notice a lost node instead.
_FOREVER = datetime.timedelta(days=365)


class _RayStore(torch.distributed.Store):
    """The rendezvous, in Ray's key-value store. torch's own would listen on every interface."""

    def __init__(self, secret: str, seconds: float) -> None:
        super().__init__()
        self._prefix, self._seconds = hashlib.sha256(secret.encode()).hexdigest(), seconds
        self._store, self._fetch = internals.key_value_store()

    def set(self, key: str, value: bytes) -> None:
        self._store(self._prefix + key, value)

    def get(self, key: str) -> bytes:
        deadline = time.monotonic() + self._seconds
        while (value := self._fetch(self._prefix + key)) is None:
            if time.monotonic() > deadline:
                raise TimeoutError("a peer did not come to the rendezvous")
            time.sleep(0.02)
        return value

    def wait(self, keys: list[str], timeout: Any = None) -> None:
        for key in keys:
            self.get(key)


class GlooCollective(Collective):
    def connect(self, contacts: list[Any]) -> None:
        for interface, addresses in psutil.net_if_addrs().items():
            if any(address.address == self.host for address in addresses):
                os.environ.setdefault("GLOO_SOCKET_IFNAME", interface)
        self._store = _RayStore(self.secret, self.peer_timeout)
        try:
            # Left to itself, Ray would make this group with a timeout of 30 minutes.
            torch.distributed.init_process_group(
                "gloo", store=self._store, rank=self.rank, world_size=self.size, timeout=_FOREVER
            )
            collective.init_collective_group(self.size, self.rank, backend="gloo")
        except (RuntimeError, TimeoutError) as error:
            raise WorkerLostError(
                f"worker {self.rank} could not reach its peers: {error}"
            ) from None

    def allgather(self, table: NDArray[Any], edges: list[int]) -> None:
        parts = np.split(table, edges[1:-1])
        # gloo wants parts of one size.
        padded = np.zeros((self.size, max(map(len, parts)), *table.shape[1:]), table.dtype)
        own = padded[self.rank].copy()
        own[: len(parts[self.rank])] = parts[self.rank]
        try:
            collective.allgather(list(padded), own)
        except RuntimeError as error:
            raise WorkerLostError(f"worker {self.rank} lost a peer: {error}") from None
        for part, rows in zip(parts, padded, strict=True):
            part[:] = rows[: len(part)]
