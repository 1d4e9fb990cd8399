"""One worker, with threads, in the driver's own process."""

import contextlib
from collections.abc import Callable
from queue import Empty, SimpleQueue

from raypso.backends.base import Backend, DirectLink, Driver
from raypso.backends.machine import threads_on, usable_cores
from raypso.config.settings import Settings
from raypso.engines.queue.messages import Message, Task
from raypso.engines.queue.worker import QueueWorker
from raypso.objectives.loading import Objective
from raypso.objectives.ray_session import is_connected
from raypso.swarm.group import Group


class LocalPool:
    starting = False

    def __init__(self, worker: QueueWorker) -> None:
        self._worker = worker
        self._messages: SimpleQueue[Message] = SimpleQueue()
        worker.join(self._messages.put)

    def send(self, worker: int, task: Task) -> None:
        self._worker.take(task, self._messages.put)

    def receive(self, seconds: float) -> list[Message]:
        try:
            messages = [self._messages.get(True, seconds)]
        except Empty:
            return []
        while not self._messages.empty():
            messages.append(self._messages.get())
        return messages


class LocalBackend(Backend):
    def __init__(self) -> None:
        self._stack = contextlib.ExitStack()

    def prepare(self, objective: Objective, settings: Settings) -> None:
        """An objective in a process of its own would start a stock Ray there, if none is up."""
        if objective.uses_ray and settings.timeout and not is_connected():
            from raypso.backends.ray import runtime

            self._stack.enter_context(
                runtime.joined(address)
                if (address := runtime.address_to_join(settings))
                else runtime.private(usable_cores(), runtime.store_bytes(settings), gpus=None)
            )

    def size(self, settings: Settings) -> tuple[int, int, int]:
        return 1, threads_on(usable_cores(), settings), 1

    def run(
        self, objective: Objective, driver: Driver | None, stop_requested: Callable[[], bool]
    ) -> None:
        assert driver
        job, link = driver.job, DirectLink(driver)
        if not job.queued:
            from raypso.engines.lockstep.worker import work

            return work(job, objective, Group(), link)
        from raypso.engines.queue.dispatcher import Dispatcher

        with contextlib.closing(QueueWorker(job, objective, 0)) as worker:
            Dispatcher(job, objective, LocalPool(worker), link, worker.team).run()

    def close(self) -> None:
        self._stack.close()
