"""ZeroMQ sockets that keep up a heartbeat, and let in only those who know the run's secret.

ZeroMQ's own thread beats, so a peer that is merely busy, even one that holds the GIL, is never
taken for lost.
"""

import secrets
import time
from typing import Any

import zmq

_AUTHENTICATOR = "inproc://zeromq.zap.01"


class Sockets:
    def __init__(self, secret: str, peer_timeout: float) -> None:
        self.context, self._secret, self._timeout = zmq.Context(), secret.encode(), peer_timeout
        self._doorman = self.context.socket(zmq.REP)
        self._doorman.bind(_AUTHENTICATOR)

    def _socket(self, kind: int, beats: bool) -> Any:
        socket = self.context.socket(kind)
        socket.linger, socket.sndtimeo = 0, int(self._timeout * 1000)
        if beats:
            socket.heartbeat_timeout = int(self._timeout * 1000)
            socket.heartbeat_ivl = int(self._timeout * 250)
        return socket

    def server(self, kind: int, host: str, beats: bool = True, name: bytes = b"") -> Any:
        socket = self._socket(kind, beats)
        if name:
            socket.routing_id = name
        socket.plain_server, socket.ipv6 = True, ":" in host
        socket.bind(f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*")
        return socket

    def client(self, kind: int) -> Any:
        socket = self._socket(kind, beats=True)
        socket.plain_username, socket.plain_password = b"raypso", self._secret
        return socket

    def admit(self, count: int) -> bool:
        """Whether so many peers came in time. After that nobody answers the door."""
        deadline = time.monotonic() + self._timeout
        while count:
            if not self._doorman.poll(int(max(deadline - time.monotonic(), 0) * 1000)):
                return False
            version, request, *_, password = self._doorman.recv_multipart()
            welcome = secrets.compare_digest(password, self._secret)
            self._doorman.send_multipart(
                [version, request, b"200" if welcome else b"400", b"", b"", b""]
            )
            count -= welcome
        return True


def connect(socket: Any, endpoint: str) -> None:
    socket.ipv6 = "[" in endpoint
    socket.connect(endpoint)
