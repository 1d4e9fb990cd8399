"""The queue engine on MPI ranks. Rank 0 dispatches, and is a worker too."""

import contextlib
import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from raypso.backends.base import DirectLink, Driver
from raypso.backends.mpi.world import PATIENCE_SECONDS, wait_for
from raypso.engines.job import Job
from raypso.engines.queue.messages import Broke, Joined, Message, Retired, Task, for_transport
from raypso.engines.queue.worker import QueueWorker
from raypso.logs import log
from raypso.objectives.loading import Objective

_NAP_SECONDS = 5e-4
_STALL_SECONDS, _MOST_STALLS = 0.05, 2
_FEWEST_TO_SPARE_ONE = 4  # ranks


class Signalled(NamedTuple):
    """A rank has been told to stop."""


class Left(NamedTuple):
    """A rank's last word."""

    rank: int


def serve(comm: Any, job: Job, objective: Objective, stop_requested: Callable[[], bool]) -> None:
    """What every rank but the first does, until it is sent None."""

    signalled = False

    def send(message: Any) -> None:
        request = comm.isend(for_transport(message), 0)
        wait_for(lambda: request.test()[0])

    def next_task() -> Task | None:
        nonlocal signalled
        while True:
            if not signalled and (signalled := stop_requested()):
                send(Signalled())
            if message := wait_for(lambda: comm.improbe(0), 0.25):
                return message.recv()

    try:
        with contextlib.closing(QueueWorker(job, objective, comm.rank)) as worker:
            worker.join(send)
            while task := next_task():
                worker.take(task, send)
    except BaseException as error:
        send(Broke(error))
        while next_task():
            pass
    send(Left(comm.rank))


class Leader:
    """The pool of all ranks.

    The objective belongs on the main thread, so while rank 0 evaluates, a deputy thread dispatches.
    """

    def __init__(self, comm: Any, driver: Driver, abort: Callable[[BaseException], None]) -> None:
        self._comm, self._driver, self._abort = comm, driver, abort
        self._absent, self._present = set(range(comm.size)), set(range(1, comm.size))
        self._own: deque[Message] = deque()
        self._own_task: Task | None = None
        self._turn = threading.Lock()  # whoever holds it may dispatch
        self._woke_at = self._longest_stall = 0.0
        self._stalls = 0  # evaluations in a row that kept the deputy from waking
        self._error: BaseException | None = None
        self._over = self._heard = False

    @property
    def starting(self) -> bool:
        return bool(self._absent)

    def send(self, worker: int, task: Task) -> None:
        if worker:
            self._comm.send(task, worker)
        elif self._worker.is_threaded:
            self._worker.take(task, self._own.append)
        else:
            self._own_task = task

    def receive(self, seconds: float) -> list[Message]:
        messages: list[Any] = []

        def gather() -> bool:
            while self._own:
                messages.append(self._own.popleft())
            while found := self._comm.improbe():
                messages.append(found.recv())
            return bool(messages)

        self._heard = wait_for(gather, 0 if self._own_task else seconds, _NAP_SECONDS)
        for message in messages:
            match message:
                case Joined(rank):
                    self._absent.discard(rank)
                case Left(rank):
                    self._present.discard(rank)
                case Signalled():
                    self._driver.request_stop()
        return [message for message in messages if not isinstance(message, Left | Signalled)]

    def run(self, objective: Objective) -> None:
        try:
            with contextlib.closing(QueueWorker(self._driver.job, objective, 0)) as self._worker:
                self._dispatch(objective)
        except BaseException as error:
            if not self._dismiss(PATIENCE_SECONDS):
                self._abort(error)
            raise
        self._dismiss(math.inf)

    def _dismiss(self, seconds: float) -> bool:
        """Returns whether every rank was done with its evaluations in time."""
        for rank in range(1, self._comm.size):
            self._comm.send(None, rank)
        deadline, self._own_task = time.monotonic() + seconds, None
        while self._present and time.monotonic() < deadline:
            self.receive(0.05)
        return not self._present

    def _dispatch(self, objective: Objective) -> None:
        from raypso.engines.queue.dispatcher import Dispatcher

        driver, worker = self._driver, self._worker
        worker.join(self._own.append)
        self._dispatcher = Dispatcher(driver.job, objective, self, DirectLink(driver), worker.team)
        with self._turn, _quick_switching(), self._dispatcher.standing_reported():
            if self._comm.size > 1 and not worker.is_threaded:
                threading.Thread(target=self._deputise, daemon=True).start()
            try:
                while not self._dispatcher.finished:
                    if task := self._own_task:
                        self._evaluate(task)
                    self._dispatcher.step()
            finally:
                self._over = True

    def _evaluate(self, task: Task) -> None:
        messages: list[Message] = []
        self._own_task, self._longest_stall = None, 0.0
        self._woke_at = began = time.perf_counter()
        self._turn.release()
        try:
            self._worker.evaluate(task, messages.append)
            ended = time.perf_counter()
            stall = max(self._longest_stall, ended - self._woke_at)
        finally:
            self._turn.acquire()
        if self._error:
            raise self._error
        self._own += messages
        # Compiled code that keeps the GIL would leave all the other ranks waiting, every time.
        self._stalls = self._stalls + 1 if stall > max(_STALL_SECONDS, (ended - began) / 2) else 0
        if self._stalls == _MOST_STALLS and self._comm.size >= _FEWEST_TO_SPARE_ONE:
            log.info("the objective keeps Python's GIL, so rank 0 now only hands out the work")
            self._own.append(Retired(0))

    def _deputise(self) -> None:
        while not self._over and not self._error:
            asleep_at = time.perf_counter()
            time.sleep(_NAP_SECONDS)
            self._woke_at = time.perf_counter()
            self._longest_stall = max(self._longest_stall, self._woke_at - asleep_at)
            if self._turn.acquire(blocking=False):
                try:
                    if not self._over:
                        self._dispatcher.step(0)
                    while self._heard and not self._over:  # whoever has just reported is waiting
                        self._heard = False
                        self._dispatcher.step(0)
                except BaseException as error:
                    self._error = error
                finally:
                    self._turn.release()
        if self._error and not wait_for(lambda: self._over, PATIENCE_SECONDS):
            self._abort(self._error)


@contextlib.contextmanager
def _quick_switching() -> Iterator[None]:
    """An objective in pure Python would otherwise make each step of the deputy wait 5 ms."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, 2e-4))
    try:
        yield
    finally:
        sys.setswitchinterval(before)
