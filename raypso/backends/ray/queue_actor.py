"""The actor that is a worker of the queue engine."""

import contextlib
import os
import pickle
import threading
from collections import deque
from typing import TYPE_CHECKING, Any

from raypso.backends.ray import starvation
from raypso.objectives import actor_process

if TYPE_CHECKING:
    from raypso.engines.job import Job
    from raypso.engines.queue.worker import QueueWorker
    from raypso.objectives.packing import Packed


def _worker(job: "Job", objective: "Packed", rank: int) -> "QueueWorker":
    from raypso.engines.queue.worker import QueueWorker

    return QueueWorker(job, actor_process.received(objective), rank)


def _packed(message: Any) -> bytes:
    from raypso.engines.queue.messages import for_transport

    return pickle.dumps(for_transport(message))


def _broke(error: BaseException) -> Any:
    from raypso.engines.queue.messages import Broke

    return Broke(error)


class SocketActor:
    """Takes its tasks from a ZeroMQ socket, in a tenth of the time of a Ray call."""

    def __init__(self, folder: str | None, variables: dict[str, str]) -> None:
        actor_process.enter(folder, variables)
        starvation.watch()

    def listen(self, name: bytes, drivers_node: str, secret: str, peer_timeout: float) -> str:
        import ray
        import zmq

        from raypso.backends.ray.sockets import Sockets

        beside_driver = ray.get_runtime_context().get_node_id() == drivers_node
        host = "127.0.0.1" if beside_driver else ray.util.get_node_ip_address()
        self._sockets = Sockets(secret, peer_timeout)
        self._socket = self._sockets.server(zmq.DEALER, host, beats=False, name=name)
        return self._socket.last_endpoint.decode()

    def serve(self, job: "Job", objective: "Packed", rank: int) -> None:
        """Runs on the process's main thread, until the driver sends None."""
        if not self._sockets.admit(1):
            return
        self._outbox: deque[bytes] = deque()
        self._woken, self._wake = os.pipe()
        self._main = threading.current_thread()
        try:
            with contextlib.closing(_worker(job, objective, rank)) as worker:
                worker.join(self._send)
                while task := self._receive(worker.is_threaded):
                    worker.take(task, self._send)
        except BaseException as error:
            self._send(_broke(error))
            while self._receive(False):
                pass
        actor_process.leave()

    def _send(self, message: Any) -> None:
        if threading.current_thread() is self._main:
            self._socket.send(_packed(message))
        else:  # a socket belongs to one thread
            self._outbox.append(_packed(message))
            os.write(self._wake, b".")

    def _receive(self, with_threads: bool) -> Any:
        import zmq

        while with_threads:
            ready, _, _ = zmq.select([self._socket, self._woken], [], [])
            if self._woken in ready:
                for _ in os.read(self._woken, 4096):
                    self._socket.send(self._outbox.popleft())
            if self._socket in ready:
                break
        return pickle.loads(self._socket.recv())


class CallActor:
    """Takes its tasks as Ray calls, which reach it wherever the driver is."""

    def __init__(self, folder: str | None, variables: dict[str, str]) -> None:
        actor_process.enter(folder, variables)
        starvation.watch()

    def greet(self) -> list[bytes]:
        """Returns once the actor has room, which may be long before its objective is built."""
        return []

    def join(self, job: "Job", objective: "Packed", rank: int) -> list[bytes]:
        messages: list[Any] = []
        try:
            self._worker = _worker(job, objective, rank)
            self._worker.join(messages.append)
        except Exception as error:
            messages.append(_broke(error))
        return list(map(_packed, messages))

    def evaluate(self, task: bytes) -> list[bytes]:
        messages: list[Any] = []
        self._worker.evaluate(pickle.loads(task), messages.append)
        return list(map(_packed, messages))

    def close(self) -> None:
        if hasattr(self, "_worker"):
            self._worker.close()
        actor_process.leave()
