"""Ray actors as the queue engine's workers. One that is lost is replaced, and the rest go on."""

import contextlib
import itertools
import pickle
import secrets
import time
from abc import ABC, abstractmethod
from collections import Counter
from typing import Any

import ray
import zmq
from zmq.utils.monitor import recv_monitor_message

from raypso.backends.ray.arrivals import Arrivals
from raypso.backends.ray.losses import LOSSES, explained
from raypso.backends.ray.queue_actor import CallActor, SocketActor
from raypso.backends.ray.resources import Needs
from raypso.backends.ray.sockets import Sockets, connect
from raypso.engines.job import Job
from raypso.engines.queue.messages import Joined, Lost, Message, Task
from raypso.errors import RunError, WorkerLostError
from raypso.objectives.packing import Packed

_GLANCE_SECONDS = 0.05
_CLOSING_SECONDS = 0.4
_GATHERING_SECONDS = 2  # between workers that start together, so that they share the first trials


class RayPool(ABC):
    """No placement group holds the actors, so each starts wherever there is room for it."""

    def __init__(self, job: Job, objective: Packed, needs: Needs, threads: int) -> None:
        """`threads` is the number of a worker's threaded slots."""
        self._job, self._needs, self._threads = job.for_rank(0, 1), needs, threads
        self._objective = ray.put(objective)
        self._actors: dict[int, Any] = {}
        self._placed: set[int] = set()
        self._joined: set[int] = set()
        self._false_starts: Counter[int] = Counter()
        self._calls: dict[Any, int] = {}  # that have not returned, with each one's worker
        self._arrivals = Arrivals(needs, job.settings.workers or 1)

    def start(self) -> None:
        for worker in range(self._job.settings.workers or 1):
            self._start(worker)

    @abstractmethod
    def _start(self, worker: int) -> None: ...

    @abstractmethod
    def _wait(self, seconds: float) -> list[Message]: ...

    @abstractmethod
    def _dismiss(self) -> dict[Any, int]:
        """Ask the workers to end. Returns the calls that end when they have, with each worker."""

    def _new_actor(self, kind: type, worker: int, **options: Any) -> Any:
        self._actors[worker] = self._needs.new_actor(kind, worker, **options)
        return self._actors[worker]

    @property
    def starting(self) -> bool:
        return self._arrivals.are_more_due(len(self._joined), _GATHERING_SECONDS)

    def receive(self, seconds: float) -> list[Message]:
        try:
            messages = self._wait(seconds)
        except ray.exceptions.RayError as error:
            raise explained(error) from None
        for message in messages:
            if isinstance(message, Joined):
                self._joined.add(message.worker)
                self._false_starts[message.worker] = 0
                self._arrivals.note_news()
        self._arrivals.report(len(self._placed))
        return messages

    def _place(self, worker: int) -> None:
        if worker not in self._placed:
            self._placed.add(worker)
            self._arrivals.note_news()

    def _returned(self, seconds: float, messages: list[Message]) -> list[tuple[int, Any]]:
        """The worker and value of each call that has returned. A loss is added to `messages`."""
        ready, _ = ray.wait(list(self._calls), timeout=seconds) if self._calls else ([], [])
        if ready and len(self._calls) > 1:
            ready, _ = ray.wait(list(self._calls), num_returns=len(self._calls), timeout=0)
        values = []
        losses: dict[int, Exception] = {}
        for call in ready:
            worker = self._calls.pop(call)
            try:
                values.append((worker, ray.get(call)))
            except LOSSES as error:
                if not isinstance(losses.setdefault(worker, explained(error)), WorkerLostError):
                    raise losses[worker] from None
        for worker, loss in losses.items():
            messages.append(self._replace(worker, str(loss)))
        return [(worker, value) for worker, value in values if worker not in losses]

    def _replace(self, worker: int, cause: str) -> Lost:
        if not (had_joined := worker in self._joined):
            self._false_starts[worker] += 1
            doing = "loaded and set up the objective" if worker in self._placed else "started"
            cause += f" while it {doing}, in attempt {self._false_starts[worker]}"
        if self._false_starts[worker] > self._job.settings.recoveries:
            raise RunError(f"{cause}; worker {worker} could not be started")
        self._calls = {call: w for call, w in self._calls.items() if w != worker}
        self._placed.discard(worker)
        self._joined.discard(worker)
        self._arrivals.note_loss()
        ray.kill(self._actors[worker])
        self._start(worker)
        return Lost(worker, cause, had_joined)

    def close(self, seconds: float) -> None:
        """Workers that have joined get `seconds` to close their objectives."""
        with contextlib.suppress(ray.exceptions.RayError):
            ending = self._dismiss()
            joined = [call for call, worker in ending.items() if worker in self._joined]
            if joined:
                ray.wait(joined, num_returns=len(joined), timeout=seconds or _CLOSING_SECONDS)
            # One that is still building its objective may be nearly done, or far from it.
            if seconds and (building := list(ending.keys() - joined)):
                ray.wait(building, num_returns=len(building), timeout=_GATHERING_SECONDS)
            for actor in self._actors.values():
                ray.kill(actor)


class SocketPool(RayPool):
    """The driver connects to each actor, and a heartbeat shows one that is cut off or frozen."""

    def start(self) -> None:
        settings, self._secret = self._job.settings, secrets.token_hex(32)
        self._sockets = Sockets(self._secret, settings.peer_timeout)
        self._socket = self._sockets.client(zmq.ROUTER)
        self._socket.hwm = 0
        self._hang_ups = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._poller = zmq.Poller()
        for socket in self._socket, self._hang_ups:
            self._poller.register(socket, zmq.POLLIN)
        self._serials = itertools.count()
        self._names: dict[int, bytes] = {}  # an actor's name is never used again
        self._endpoints: dict[int, str] = {}
        self._glance_at = 0.0
        super().start()

    def _start(self, worker: int) -> None:
        if endpoint := self._endpoints.pop(worker, None):
            with contextlib.suppress(zmq.ZMQError):
                self._socket.disconnect(endpoint)
        self._names[worker] = name = f"{worker} {next(self._serials)}".encode()
        here, timeout = ray.get_runtime_context().get_node_id(), self._job.settings.peer_timeout
        actor = self._new_actor(SocketActor, worker)
        self._calls[actor.listen.remote(name, here, self._secret, timeout)] = worker

    def send(self, worker: int, task: Task | None) -> None:
        self._socket.send_multipart([self._names[worker], pickle.dumps(task)])

    def _wait(self, seconds: float) -> list[Message]:
        ready = dict(self._poller.poll(int(1000 * min(seconds, _GLANCE_SECONDS))))
        messages: list[Message] = []
        while self._socket.get(zmq.EVENTS) & zmq.POLLIN:
            name, data = self._socket.recv_multipart()
            if name == self._names[int(name.split()[0])]:
                messages.append(pickle.loads(data))
        while self._hang_ups in ready and self._hang_ups.poll(0):
            endpoint = recv_monitor_message(self._hang_ups)["endpoint"].decode()
            for worker in [w for w, its in self._endpoints.items() if its == endpoint]:
                cause = f"a Ray actor died or can no longer be reached (worker {worker})"
                messages.append(self._replace(worker, cause))
        # Once an actor has joined, its socket says all that there is to know.
        if len(self._joined) < len(self._actors) and time.monotonic() >= self._glance_at:
            self._glance_at = time.monotonic() + _GLANCE_SECONDS
            for worker, endpoint in self._returned(0, messages):
                self._meet(worker, endpoint)
        return messages

    def _meet(self, worker: int, endpoint: str | None) -> None:
        if endpoint is None:
            raise RunError(
                f"the driver cannot reach worker {worker} at {self._endpoints[worker]}; with "
                "--collective gloo, trials travel by Ray's own calls"
            )
        self._place(worker)
        self._endpoints[worker] = endpoint
        connect(self._socket, endpoint)
        self._calls[self._actors[worker].serve.remote(self._job, self._objective, worker)] = worker

    def _dismiss(self) -> dict[Any, int]:
        for worker in self._endpoints:
            self.send(worker, None)
        return {call: worker for call, worker in self._calls.items() if worker in self._placed}

    def close(self, seconds: float) -> None:
        if hasattr(self, "_glance_at"):
            super().close(seconds)
            self._sockets.context.destroy(linger=0)


class CallPool(RayPool):
    """For a driver that has no other way to the actors. Only Ray's health checks notice a loss."""

    def _start(self, worker: int) -> None:
        # One more thread than slots, for `close`. Python code keeps the main thread.
        actor = self._new_actor(CallActor, worker, max_concurrency=self._threads + 1)
        self._calls[actor.greet.remote()] = worker
        self._calls[actor.join.remote(self._job, self._objective, worker)] = worker

    def send(self, worker: int, task: Task) -> None:
        self._calls[self._actors[worker].evaluate.remote(pickle.dumps(task))] = worker

    def _wait(self, seconds: float) -> list[Message]:
        losses: list[Message] = []
        messages: list[Message] = []
        for worker, packed in self._returned(seconds, losses):
            self._place(worker)
            messages += map(pickle.loads, packed)
        return messages + losses

    def _dismiss(self) -> dict[Any, int]:
        return {self._actors[worker].close.remote(): worker for worker in self._placed}
