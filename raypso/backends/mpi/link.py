"""Events from the other ranks to a thread on rank 0, which hears them even while it evaluates."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from raypso.backends.base import DirectLink, Driver
from raypso.backends.mpi.world import wait_for
from raypso.events import Event

_EVENT_TAG = 0


class Fatal(NamedTuple):
    error: BaseException


class RemoteLink:
    def __init__(self, comm: Any, stop_requested: Callable[[], bool]) -> None:
        self._comm, self.stop_requested = comm, stop_requested
        self._one_request = threading.Lock()

    def _post(self, message: Any, wants_answer: bool, seconds: float = float("inf")) -> None:
        # Synchronous, so that a slow disk holds the swarm back and nothing piles up.
        request = self._comm.issend((message, wants_answer), 0, _EVENT_TAG)
        wait_for(lambda: request.test()[0], seconds)

    def send(self, event: Event) -> None:
        self._post(event, False)

    def request(self, event: Event) -> Any:
        with self._one_request:
            self._post(event, True)
            return wait_for(lambda: self._comm.improbe(0)).recv()

    def send_fatal(self, error: BaseException, seconds: float) -> None:
        self._post(Fatal(error), False, seconds)


class Listener(DirectLink):
    """Rank 0's own link, and its ear for the others'."""

    def __init__(
        self, comm: Any, new_status: Any, driver: Driver, abort: Callable[[BaseException], None]
    ) -> None:
        super().__init__(driver)
        self._comm, self._status, self._abort = comm, new_status(), abort
        self._closing = False
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def _probe(self) -> Any:
        return self._comm.improbe(tag=_EVENT_TAG, status=self._status)

    def _listen(self) -> None:
        try:
            while (message := wait_for(lambda: self._probe() or self._closing)) is not True:
                answers = []
                # Take all that is waiting, so that one commit serves many ranks.
                while message:
                    rank, (event, wants_answer) = self._status.source, message.recv()
                    if isinstance(event, Fatal):
                        raise event.error
                    answer = self._driver.handle(event)
                    if wants_answer:
                        answers.append((rank, answer))
                    message = self._probe()
                if answers:
                    self._driver.settle()
                for rank, answer in answers:
                    self._comm.send(answer, rank)
        except BaseException as error:
            self._abort(error)

    def close(self) -> None:
        self._closing = True
        self._thread.join()
