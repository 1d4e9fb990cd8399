"""Find room for the actors, and replace them when one is lost."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import ray

from raypso.backends.base import Backend, Driver
from raypso.backends.machine import fill_cores, usable_cores
from raypso.backends.ray import runtime
from raypso.backends.ray.crew import run_crew
from raypso.config.settings import Settings
from raypso.errors import InputError, Interrupted, RunError, WorkerLostError
from raypso.extras import require_extra
from raypso.logs import log
from raypso.objectives.loading import Objective, pack

_JOINING_SECONDS = 10  # for nodes that are still on their way into the cluster
_PLACING_SECONDS = 120  # for CPUs that are busy, and for Ray to notice that a node has died


def _node_cpus() -> list[int]:
    return [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]


def _room_for(cpus: int) -> int:
    return sum(available // cpus for available in _node_cpus())


class RayBackend(Backend):
    def __init__(self) -> None:
        self._stack = contextlib.ExitStack()
        self._private = False

    def size(self, settings: Settings) -> tuple[int, int, int]:
        if settings.collective == "gloo":
            require_extra("gloo", "collective: gloo")
        address = settings.address or os.environ.get("RAY_ADDRESS", "local")
        self._private = address == "local" and not runtime.is_connected()
        wanted = settings.workers, settings.threads, settings.particles
        if self._private:
            workers, threads = fill_cores(usable_cores(), *wanted)
            return workers, threads, workers
        if not runtime.is_connected():
            self._stack.enter_context(runtime.joined(address))
        deadline = time.monotonic() + _JOINING_SECONDS
        while _room_for(settings.threads or 1) < (settings.workers or 1):
            if time.monotonic() > deadline:
                raise InputError(
                    f"workers: {settings.workers or 1} workers of {settings.threads or 1} threads "
                    f"do not fit the Ray cluster, whose nodes have {_node_cpus()} CPUs"
                )
            time.sleep(0.5)
        workers, threads = fill_cores(int(ray.available_resources().get("CPU", 1)), *wanted)
        while not settings.threads and _room_for(threads) < workers:
            threads -= 1
        return min(workers, _room_for(threads)), threads, 0

    def run(
        self, objective: Objective, driver: Driver | None, stop_requested: Callable[[], bool]
    ) -> None:
        assert driver
        settings, packed = driver.job.settings, pack(objective)
        workers, cpus = settings.workers or 1, settings.threads or 1
        if self._private:
            # Ray starts a process for each CPU that it is told of, so one stands for each worker.
            cpus, store_bytes = 1, runtime.store_bytes(settings) + 2 * len(packed)
            self._stack.enter_context(runtime.private(workers, store_bytes))
        losses, lost_at = 0, None
        while True:
            try:
                with _placed(workers, cpus, losses > 0, stop_requested) as group:
                    if losses:
                        driver.restart(group.bundle_count)
                    return run_crew(group, cpus, packed, driver)
            except WorkerLostError as error:
                if stop_requested():  # the signal reached Ray's processes too
                    raise Interrupted from None
                checkpoint = driver.job.checkpoint and driver.job.checkpoint.iteration
                losses, lost_at = losses + 1 if checkpoint == lost_at else 1, checkpoint
                if losses > settings.recoveries:
                    raise RunError(f"{error}; gave up after {losses - 1} recoveries") from None
                log.warning("%s; recovery %d of %d", error, losses, settings.recoveries)

    def close(self) -> None:
        self._stack.close()


@contextlib.contextmanager
def _placed(
    workers: int, cpus: int, or_fewer: bool, stop_requested: Callable[[], bool]
) -> Iterator[Any]:
    deadline, warn_at = time.monotonic() + _PLACING_SECONDS, time.monotonic() + _JOINING_SECONDS

    def size_now() -> int:
        return max(1, min(workers, _room_for(cpus))) if or_fewer else workers

    while True:
        size = size_now()
        group = ray.util.placement_group([{"CPU": cpus}] * size, strategy="PACK")
        try:
            while size == size_now():
                if group.wait(1):
                    yield group
                    return
                if stop_requested():
                    raise Interrupted
                if time.monotonic() > deadline:
                    raise RunError(f"the Ray cluster has no free room for {size} x {cpus} CPUs")
                if time.monotonic() > warn_at:
                    log.warning("waiting for %d x %d free CPUs in the Ray cluster", size, cpus)
                    warn_at = deadline
        finally:
            with contextlib.suppress(ray.exceptions.RayError):
                ray.util.remove_placement_group(group)
