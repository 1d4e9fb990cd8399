"""Bruck's allgather over ZeroMQ: log2(workers) steps of raw bytes.

In step s a worker holds the rows of the 2**s workers from itself on. It passes them to the worker
2**s below, and gets as many from the one 2**s above.
"""

from typing import Any

import zmq
from numpy.typing import NDArray

from raypso.backends.ray.collective import Collective
from raypso.backends.ray.sockets import Sockets, connect
from raypso.errors import WorkerLostError


class ZmqCollective(Collective):
    def __init__(self, rank: int, size: int, host: str, secret: str, peer_timeout: float) -> None:
        super().__init__(rank, size, host, secret, peer_timeout)
        self._sockets = sockets = Sockets(secret, peer_timeout)
        self._strides = [1 << step for step in range((size - 1).bit_length())]
        # A worker connects to the one it hears from, so a lost connection can only be that one's.
        self._outlets = [sockets.server(zmq.PUSH, host) for _ in self._strides]
        self._inlets = [sockets.client(zmq.PULL) for _ in self._strides]
        self._pollers = [zmq.Poller() for _ in self._strides]
        self.contact = [outlet.last_endpoint.decode() for outlet in self._outlets]

    def connect(self, contacts: list[Any]) -> None:
        for step, (stride, inlet) in enumerate(zip(self._strides, self._inlets, strict=True)):
            self._pollers[step].register(inlet, zmq.POLLIN)
            self._pollers[step].register(
                inlet.get_monitor_socket(zmq.EVENT_DISCONNECTED), zmq.POLLIN
            )
            connect(inlet, contacts[(self.rank + stride) % self.size][step])
        if not self._sockets.admit(len(self._outlets)):
            raise WorkerLostError(f"the peers of worker {self.rank} did not reach {self.host}")

    def allgather(self, table: NDArray[Any], edges: list[int]) -> None:
        for step, stride in enumerate(self._strides):
            count = min(stride, self.size - stride)
            source = (self.rank + stride) % self.size
            try:
                for rows in self._rows(table, edges, self.rank, count):
                    self._outlets[step].send(rows)
            except zmq.Again:
                raise self._lost((self.rank - stride) % self.size) from None
            for rows in self._rows(table, edges, source, count):
                if self._inlets[step] not in dict(self._pollers[step].poll()):
                    raise self._lost(source)
                if self._inlets[step].recv_into(rows) != rows.nbytes:
                    raise self._lost(source)

    def _rows(self, table: NDArray[Any], edges: list[int], first: int, count: int) -> list[Any]:
        """The rows of `count` workers from `first` on: two runs, if they wrap around."""
        beyond = first + count - self.size
        runs = [table[edges[first] : edges[min(first + count, self.size)]]]
        runs += [table[: edges[beyond]]] if beyond > 0 else []
        return [run for run in runs if run.size]

    def _lost(self, peer: int) -> WorkerLostError:
        return WorkerLostError(f"worker {self.rank} lost its connection to worker {peer}")
