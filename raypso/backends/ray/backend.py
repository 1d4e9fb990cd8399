"""Find room for the actors, and replace them when one is lost."""

import contextlib
import functools
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import ray

from raypso.backends.base import Backend, DirectLink, Driver
from raypso.backends.machine import fill_cores, usable_cores
from raypso.backends.ray import runtime
from raypso.backends.ray.lockstep import run_crew
from raypso.backends.ray.pool import CallPool, SocketPool
from raypso.backends.ray.resources import (
    JOINING_SECONDS,
    PLACING_SECONDS,
    Bundle,
    bundle_for,
    in_words,
    on_nodes,
    room_for,
)
from raypso.config.settings import Settings
from raypso.engines.queue.worker import threaded_slots
from raypso.errors import (
    InputError,
    Interrupted,
    ObjectiveError,
    RunError,
    WorkerLostError,
    needs_the_main_thread,
)
from raypso.extras import require_extra
from raypso.logs import log
from raypso.objectives.loading import Objective
from raypso.objectives.packing import pack
from raypso.swarm.cuda import usable_gpus

_RELEASING_SECONDS = 0.5


class RayBackend(Backend):
    def __init__(self) -> None:
        self._stack = contextlib.ExitStack()
        self._private = False

    def size(self, settings: Settings) -> tuple[int, int, int]:
        address = settings.address or os.environ.get("RAY_ADDRESS", "local")
        self._private = address == "local" and not runtime.is_connected()
        wanted = settings.workers, settings.threads, settings.most_at_once
        if self._private:
            gpus = usable_gpus(settings) if settings.device == "cuda" else 0
            workers, threads = fill_cores(gpus or usable_cores(), *wanted)
            if 0 < gpus < workers:
                raise InputError(f"workers: {workers} Ray actors need a GPU each, of {gpus} here")
            return workers, threads, workers
        if not runtime.is_connected():
            self._stack.enter_context(runtime.joined(address))
        deadline = time.monotonic() + JOINING_SECONDS
        least = bundle_for(settings, settings.threads or 1)
        while room_for(least) < (settings.workers or 1):
            if time.monotonic() > deadline:
                there = " and ".join(f"{on_nodes(name)} {name}s" for name in least)
                raise InputError(
                    f"workers: {settings.workers or 1} workers of {in_words(least)} "
                    f"do not fit the Ray cluster, whose nodes have {there}"
                )
            time.sleep(0.5)
        workers, threads = fill_cores(int(ray.available_resources().get("CPU", 1)), *wanted)
        while not settings.threads and room_for(bundle_for(settings, threads)) < workers:
            threads -= 1
        return min(workers, room_for(bundle_for(settings, threads))), threads, 0

    def run(
        self, objective: Objective, driver: Driver | None, stop_requested: Callable[[], bool]
    ) -> None:
        assert driver
        settings, packed = driver.job.settings, _packed(objective)
        # Ray starts a process for each CPU that it is told of, so in ours one stands for a worker.
        bundle = bundle_for(settings, 1 if self._private else settings.threads or 1)
        workers = settings.workers or 1
        if settings.collective == "gloo" and not driver.job.queued:
            require_extra("gloo", "collective: gloo")
        if self._private:
            store_bytes = runtime.store_bytes(settings) + 2 * len(packed)
            gpus = workers * bundle.get("GPU", 0)
            self._stack.enter_context(runtime.private(workers, store_bytes, gpus))
        try:
            if not driver.job.queued:
                try:
                    return _run_lockstep(packed, bundle, driver)
                except ObjectiveError as error:
                    if not needs_the_main_thread(error.detail):
                        raise
                # Only the queue's actors have that thread free, and they give the same bits.
                driver.restart(workers, on_the_queue=True)
            _run_queue(objective, packed, bundle, driver)
        except SystemError as error:  # how Ray passes on what a signal handler raised
            raise error.__cause__ or error from None

    def close(self) -> None:
        self._stack.close()


def _packed(objective: Objective) -> bytes:
    data, made_anew = pack(objective)
    if made_anew:
        log.warning(
            "%s cannot be sent, so each worker opens its own; that lacks whatever was done to it "
            "after the import", ", ".join(made_anew),
        )  # fmt: skip
    return data


def _run_queue(objective: Objective, packed: bytes, bundle: Bundle, driver: Driver) -> None:
    from raypso.engines.queue.dispatcher import Dispatcher

    job = driver.job
    by_calls = job.settings.collective == "gloo" or ray.util.client.ray.is_connected()
    threads = threaded_slots(objective, job.settings)
    pool = (CallPool if by_calls else SocketPool)(job, packed, bundle, threads)
    try:
        pool.start()
        Dispatcher(job, objective, pool, DirectLink(driver)).run()
    finally:
        _unless_ray_is_gone(pool.close, driver.stop_requested)


def _run_lockstep(packed: bytes, bundle: Bundle, driver: Driver) -> None:
    settings, stop_requested = driver.job.settings, driver.stop_requested
    workers, losses, lost_at = settings.workers or 1, 0, None
    while True:
        try:
            with _placed(workers, bundle, losses > 0, stop_requested) as group:
                if losses:
                    driver.restart(group.bundle_count)
                return run_crew(group, bundle, packed, driver)
        except WorkerLostError as error:
            if stop_requested():  # the signal reached Ray's processes too
                raise Interrupted from None
            checkpoint = driver.job.checkpoint and driver.job.checkpoint.iteration
            losses, lost_at = losses + 1 if checkpoint == lost_at else 1, checkpoint
            if losses > settings.recoveries:
                raise RunError(f"{error}; gave up after {losses - 1} recoveries") from None
            log.warning("%s; recovery %d of %d", error, losses, settings.recoveries)


@contextlib.contextmanager
def _placed(
    workers: int, bundle: Bundle, or_fewer: bool, stop_requested: Callable[[], bool]
) -> Iterator[Any]:
    deadline, warn_at = time.monotonic() + PLACING_SECONDS, time.monotonic() + JOINING_SECONDS

    each = in_words(bundle)

    def size_now() -> int:
        return max(1, min(workers, room_for(bundle))) if or_fewer else workers

    while True:
        size = size_now()
        group = ray.util.placement_group([bundle] * size, strategy="PACK")
        try:
            while size == size_now():
                if group.wait(1):
                    yield group
                    return
                if stop_requested():
                    raise Interrupted
                if time.monotonic() > deadline:
                    raise RunError(f"the Ray cluster has no free room for {size} x {each}")
                if time.monotonic() > warn_at:
                    log.warning("waiting for %d x %s to be free in the Ray cluster", size, each)
                    warn_at = deadline
        finally:
            _unless_ray_is_gone(functools.partial(_release, group), stop_requested)


def _release(group: Any) -> None:
    with contextlib.suppress(ray.exceptions.RayError):
        ray.util.remove_placement_group(group)


def _unless_ray_is_gone(action: Callable[[], None], stop_requested: Callable[[], bool]) -> None:
    """If the signal has ended Ray too, calls to it hang, and the record must still be closed."""
    thread = threading.Thread(target=action, daemon=True)
    thread.start()
    thread.join(_RELEASING_SECONDS if stop_requested() else None)
