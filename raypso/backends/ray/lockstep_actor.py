"""The actor: it runs the iteration loop by itself, and holds events until the driver polls."""

import threading
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, NamedTuple

from raypso.backends.ray import starvation
from raypso.config import choices
from raypso.errors import portable
from raypso.events import Event, Part
from raypso.objectives import actor_process

if TYPE_CHECKING:
    from raypso.backends.ray.collective import Collective
    from raypso.engines.job import Job
    from raypso.objectives.packing import Packed

_MOST_WAITING_BYTES = 16 << 20
_MOST_WAITING_EVENTS = 1024


class Delivery(NamedTuple):
    events: list[tuple[Event, bool]]  # and whether each wants an answer
    done: bool
    error: BaseException | None


class Actor:
    """Its methods run on separate threads: `run` for the whole job, `poll` and `stop` beside it."""

    def __init__(self, folder: str | None, variables: dict[str, str]) -> None:
        actor_process.enter(folder, variables)
        starvation.watch()
        self._changed = threading.Condition()
        self._waiting: list[tuple[Event, Future[Any] | None]] = []
        self._waiting_bytes = 0
        self._unanswered: list[Future[Any]] = []
        self._stop = self._done = False
        self._error: BaseException | None = None

    def node(self) -> str:
        import ray

        return ray.get_runtime_context().get_node_id()

    def listen(self, name: str, rank: int, size: int, one_host: bool, *options: Any) -> Any:
        import ray

        host = "127.0.0.1" if one_host else ray.util.get_node_ip_address()
        collective = choices.load(choices.COLLECTIVES, name)
        self._group: Collective = collective(rank, size, host, *options)
        return self._group.contact

    def run(self, job: "Job", packed: "Packed", contacts: list[Any]) -> None:
        try:
            self._group.connect(contacts)
            from raypso.engines.lockstep.worker import work

            work(job, actor_process.received(packed), self._group, self)
        except BaseException as error:
            self._error = portable(error)
        actor_process.leave()
        with self._changed:
            self._done = True
            self._changed.notify_all()

    def poll(self, answers: list[Any]) -> Delivery:
        """Take the answers to the last delivery's requests, and wait for something new."""
        for future, answer in zip(self._unanswered, answers, strict=True):
            future.set_result(answer)
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._done)
            waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
            self._changed.notify_all()
            self._unanswered = [future for _, future in waiting if future]
            events = [(event, future is not None) for event, future in waiting]
            return Delivery(events, self._done, self._error)

    def stop(self) -> None:
        self._stop = True

    def stop_requested(self) -> bool:
        return self._stop

    def send(self, event: Event, future: "Future[Any] | None" = None) -> None:
        with self._changed:
            self._changed.wait_for(
                lambda: (
                    self._waiting_bytes < _MOST_WAITING_BYTES
                    and len(self._waiting) < _MOST_WAITING_EVENTS
                )
            )
            self._waiting.append((event, future))
            self._waiting_bytes += event.state.nbytes if isinstance(event, Part) else 0
            self._changed.notify_all()

    def request(self, event: Event) -> Any:
        future: Future[Any] = Future()
        self.send(event, future)
        return future.result()
