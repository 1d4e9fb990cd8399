"""Bruck's allgather over ZeroMQ: log2(workers) steps of raw bytes.

In step s a worker holds the rows of the 2**s workers from itself on. It passes them to the worker
2**s below, and gets as many from the one 2**s above. ZeroMQ's own thread keeps up a heartbeat, so
a peer that is merely busy, even one that holds the GIL, is never taken for lost.
"""

import secrets
import time
from typing import Any

import zmq
from numpy.typing import NDArray

from raypso.backends.ray.collective import Collective
from raypso.errors import WorkerLostError

_AUTHENTICATOR = "inproc://zeromq.zap.01"


class ZmqCollective(Collective):
    def __init__(self, rank: int, size: int, host: str, secret: str, peer_timeout: float) -> None:
        super().__init__(rank, size, host, secret, peer_timeout)
        self._context = zmq.Context()
        self._doorman = self._socket(zmq.REP)
        self._doorman.bind(_AUTHENTICATOR)
        self._strides = [1 << step for step in range((size - 1).bit_length())]
        # A worker connects to the one it hears from, so a lost connection can only be that one's.
        self._outlets = [self._socket(zmq.PUSH) for _ in self._strides]
        self._inlets = [self._socket(zmq.PULL) for _ in self._strides]
        self._pollers = [zmq.Poller() for _ in self._strides]
        for outlet in self._outlets:
            outlet.plain_server = True
            outlet.bind(f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*")
        self.contact = [outlet.last_endpoint.decode() for outlet in self._outlets]

    def _socket(self, kind: int) -> Any:
        socket = self._context.socket(kind)
        socket.linger, socket.ipv6 = 0, ":" in self.host
        socket.sndtimeo = socket.heartbeat_timeout = int(self.peer_timeout * 1000)
        socket.heartbeat_ivl = int(self.peer_timeout * 250)
        return socket

    def connect(self, contacts: list[Any]) -> None:
        for step, (stride, inlet) in enumerate(zip(self._strides, self._inlets, strict=True)):
            inlet.plain_username, inlet.plain_password = b"raypso", self.secret.encode()
            self._pollers[step].register(inlet, zmq.POLLIN)
            self._pollers[step].register(
                inlet.get_monitor_socket(zmq.EVENT_DISCONNECTED), zmq.POLLIN
            )
            inlet.connect(contacts[(self.rank + stride) % self.size][step])
        # After this nobody answers the door, so nobody else gets in.
        deadline, admitted = time.monotonic() + self.peer_timeout, 0
        while admitted < len(self._outlets):
            if not self._doorman.poll(int(max(deadline - time.monotonic(), 0) * 1000)):
                raise WorkerLostError(f"the peers of worker {self.rank} did not reach {self.host}")
            version, request, *_, password = self._doorman.recv_multipart()
            welcome = secrets.compare_digest(password, self.secret.encode())
            status = b"200" if welcome else b"400"
            self._doorman.send_multipart([version, request, status, b"", b"", b""])
            admitted += welcome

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
