"""The threads that run kernels.

Kernels release the GIL, so plain threads run them side by side. Unlike numba's own threading
layers these sleep when idle, survive a fork, allow several runs in one process, and take work in
chunks: a thread that loses its core holds up one chunk, and signals are seen between chunks.
"""

import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

# (thread number, start, stop)
Task = Callable[[int, int, int], Any]

_WORTH_SHARING = 300e-6
_SHORTEST_CHUNK = 200e-6
_LONGEST_CHUNK = 50e-3


class _Batch:
    """One range of items being handed out in shrinking chunks."""

    def __init__(self, task: Task, count: int, grain: int, cost: float, threads: int) -> None:
        self._task, self._count, self._grain, self._threads = task, count, grain, threads
        self._cost = cost
        self._next = self._running = 0
        self._lock = threading.Lock()
        self._finished = threading.Lock()
        self._finished.acquire()
        self._error: BaseException | None = None
        self.results: list[Any] = []
        self.seconds = 0.0

    def work(self, thread: int) -> None:
        while True:
            with self._lock:
                start, left = self._next, self._count - self._next
                if not left:
                    return
                fair = left * self._cost / (2 * self._threads)
                size = int(min(max(fair, _SHORTEST_CHUNK), _LONGEST_CHUNK) / self._cost)
                size = min(max(size - size % self._grain, self._grain), left)
                self._next += size
                self._running += 1
            began = time.perf_counter()
            try:
                self.results.append(self._task(thread, start, start + size))
            except BaseException as error:
                self._error = self._error or error
            spent = time.perf_counter() - began
            with self._lock:
                self.seconds += spent
                self._cost = max(spent / size, self._cost / 4)
                self._running -= 1
                if self._error:
                    self._next = self._count
                if self._next == self._count and not self._running:
                    self._finished.release()

    def finish(self) -> None:
        """Work on the calling thread, then wait for the chunks that others took."""
        try:
            self.work(0)
            self._finished.acquire()
        finally:
            self._next = self._count
        if self._error:
            raise self._error


class Team:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._costs: dict[str, float] = {}
        self._batches: SimpleQueue[_Batch | None] = SimpleQueue()
        self._helpers: list[threading.Thread] = []

    def seconds_for(self, name: str, count: int) -> float:
        """What `count` items of this task should take on one thread. An untried task is slow."""
        return self._costs.get(name, _LONGEST_CHUNK) * count

    def note_cost(self, name: str, count: int, seconds: float) -> None:
        self._costs[name] = max(seconds, 1e-7) / count

    def run(self, name: str, task: Task, count: int, grain: int = 1) -> list[Any]:
        """Cover range(count) with calls to `task` that start at multiples of `grain`.

        Returns their results in no particular order. Timings kept under `name` size the chunks.
        """
        if not count:
            return []
        if self.seconds_for(name, count) < (_WORTH_SHARING if self.threads > 1 else _LONGEST_CHUNK):
            began = time.perf_counter()
            results = [task(0, 0, count)]
            seconds = time.perf_counter() - began
        else:
            batch = _Batch(task, count, grain, self.seconds_for(name, 1), self.threads)
            self._invite(batch, min(self.threads, -(-count // grain)) - 1)
            batch.finish()
            results, seconds = batch.results, batch.seconds
        self.note_cost(name, count, seconds)
        return results

    def _invite(self, batch: _Batch, helpers: int) -> None:
        while len(self._helpers) < helpers:
            number = len(self._helpers) + 1
            self._helpers.append(threading.Thread(target=self._help, args=(number,), daemon=True))
            self._helpers[-1].start()
        for _ in range(helpers):
            self._batches.put(batch)

    def _help(self, number: int) -> None:
        while batch := self._batches.get():
            batch.work(number)

    def close(self) -> None:
        for _ in self._helpers:
            self._batches.put(None)
        self._helpers = []
