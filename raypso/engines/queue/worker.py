"""A worker of the queue engine. It only evaluates, so it imports no strategy and no kernel."""

import contextlib
import logging
import os
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

from raypso.config.settings import Settings
from raypso.engines.job import Job
from raypso.engines.queue.messages import Broke, Done, Joined, Send, Task
from raypso.events import Log
from raypso.kernels.team import Team
from raypso.objectives.evaluator import evaluating
from raypso.objectives.loading import Objective, calling
from raypso.trials import Results

_STARTING_AT_ONCE = 8


def threaded_slots(objective: Objective, settings: Settings) -> int:
    """How many tasks a worker takes at once, on a thread each; 0 for one, on its main thread.

    The user's Python code need not be thread-safe. In step, threads share a numba function's task.
    """
    slots = min(settings.slots, settings.most_at_once or sys.maxsize)
    if settings.command:
        return slots
    is_reentrant = objective.is_jitted and not (objective.has_threads or objective.constraints)
    gets_single_trials = settings.asynchronous and calling(objective, settings) == "compiled"
    return slots if gets_single_trials and is_reentrant and slots > 1 else 0


class QueueWorker:
    def __init__(self, job: Job, objective: Objective, rank: int) -> None:
        settings, self._job, self._rank = job.settings, job, rank
        threads = threaded_slots(objective, settings)
        self.slots, self.is_threaded = threads or 1, bool(threads)
        self.team = Team(threads or settings.slots)
        self._stack = contextlib.ExitStack()
        self._evaluator = self._stack.enter_context(
            evaluating(objective, settings, self.team, rank)
        )
        self._tasks: SimpleQueue[tuple[Task, Send] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._closed = False

    def join(self, send: Send) -> None:
        """Get ready, so that the first evaluations do not wait for processes to start."""
        if self.slots == 1:
            self._evaluator.warm_up(0)
        else:
            with ThreadPoolExecutor(_STARTING_AT_ONCE) as starters:
                list(starters.map(self._evaluator.warm_up, range(self.slots)))
        if self._job.log_level <= logging.DEBUG:
            send(Log(self._rank, logging.DEBUG, f"process {os.getpid()} on {socket.gethostname()}"))
        send(Joined(self._rank, self.slots))

    def evaluate(self, task: Task, send: Send) -> None:
        began, by_the_clock = time.perf_counter(), time.time()
        try:
            results = self._evaluator(Results.of(task.trials), task.slot, send)
        except Exception as error:
            send(Broke(error))
        else:
            send(Done(self._rank, task.slot, results, time.perf_counter() - began, by_the_clock))

    def take(self, task: Task, send: Send) -> None:
        """The task goes to a thread if the slots have them, and else is done here and now."""
        if not self.is_threaded:
            return self.evaluate(task, send)
        while len(self._threads) < self.slots:
            self._threads.append(threading.Thread(target=self._help, daemon=True))
            self._threads[-1].start()
        self._tasks.put((task, send))

    def _help(self) -> None:
        while (taken := self._tasks.get()) and not self._closed:
            try:
                self.evaluate(*taken)
            except BaseException:
                if not self._closed:
                    raise

    def close(self) -> None:
        """Ends the programs that are running."""
        self._closed = True
        self._stack.close()
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()
        self.team.close()
