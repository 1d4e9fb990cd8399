"""Decide how many actors there are and what each needs, and run an engine on them."""

import contextlib
from collections.abc import Callable

from raypso.backends.base import Backend, DirectLink, Driver
from raypso.backends.machine import fill_cores, usable_cores
from raypso.backends.ray import runtime
from raypso.backends.ray.lockstep import run_lockstep
from raypso.backends.ray.losses import unless_ray_is_gone
from raypso.backends.ray.pool import CallPool, SocketPool
from raypso.backends.ray.resources import Needs, free_cpus, held_resources, live_nodes
from raypso.config.settings import Settings
from raypso.engines.queue.worker import threaded_slots
from raypso.errors import InputError, ObjectiveError, causes_unwrapped, needs_the_main_thread
from raypso.extras import require_extra
from raypso.logs import log
from raypso.objectives.instance import CLOSING_SECONDS
from raypso.objectives.loading import Objective, calling
from raypso.objectives.packing import Packed, pack
from raypso.objectives.ray_session import is_client, is_connected
from raypso.swarm.cuda import usable_gpus

_BRIEF_CLOSING_SECONDS = 3  # for a `close` method, when the run has failed


class RayBackend(Backend):
    def __init__(self) -> None:
        self._stack = contextlib.ExitStack()
        self._private = self._callers = False

    def prepare(self, objective: Objective, settings: Settings) -> None:
        address = runtime.address_to_join(settings)
        self._objective, self._callers = objective, is_connected()
        self._private = not (address or self._callers)
        runtime.check_runtime_env(settings.runtime_env or {}, uploads=not self._callers)
        if address and not self._callers:
            self._stack.enter_context(runtime.joined(address, settings.runtime_env))

    def size(self, settings: Settings) -> tuple[int, int, int]:
        # A GPU or a seat is for one evaluation, and a shared cluster's cores are for those who ask.
        lean = bool(settings.resources)
        if self._private:
            return self._size_here(settings, lean)
        is_python = calling(self._objective, settings) == "pointwise"
        lean = lean or is_python or self._objective.submits_tasks or bool(held_resources())
        is_decided = settings.workers and (settings.threads or lean)
        workers, threads = fill_cores(1 if is_decided else free_cpus(), settings, lean)
        least = settings.threads or settings.fewest_threads
        nodes = live_nodes()
        while (room := self._needs(settings, threads).room(nodes)) < workers and threads > least:
            threads -= 1
        return settings.workers or max(1, min(workers, room)), threads, 0

    def _size_here(self, settings: Settings, lean: bool) -> tuple[int, int, int]:
        gpus = usable_gpus(settings) if settings.device == "cuda" else 0
        if gpus and not lean:
            workers, threads = fill_cores(gpus, settings)
            if gpus < workers:
                raise InputError(f"workers: {workers} Ray actors need a GPU each, of {gpus} here")
            return workers, threads, workers
        workers, threads = fill_cores(usable_cores(), settings, lean)
        if settings.evaluation_cores and workers > (room := max(1, usable_cores() // threads)):
            log.warning(
                "evaluation_cores: the %d cores here hold %d of the %d workers",
                usable_cores(), room, workers,
            )  # fmt: skip
            workers = room
        return workers, threads, workers

    def _needs(self, settings: Settings, threads: int) -> Needs:
        """Actors that held every CPU would starve the tasks that their objective submits."""
        cpus = (settings.resources or {}).get(
            "CPU", 0 if self._objective.submits_tasks else threads
        )
        return Needs(settings, 0 if self._private else cpus, sets_runtime_env=self._callers)

    def run(
        self, objective: Objective, driver: Driver | None, stop_requested: Callable[[], bool]
    ) -> None:
        assert driver
        settings, packed = driver.job.settings, _packed(objective)
        if settings.collective == "gloo" and not driver.job.queued:
            require_extra("gloo", "collective: gloo")
        if self._private:
            self._start_private(settings, packed)
        needs = self._needs(settings, settings.threads or 1)
        if self._private:
            _fit_here(needs, driver)
        with causes_unwrapped():
            if not driver.job.queued:
                try:
                    return run_lockstep(packed, needs, driver)
                except ObjectiveError as error:
                    if not needs_the_main_thread(error.detail):
                        raise
                # Only the queue's actors have that thread free, and they give the same bits.
                driver.restart(driver.job.settings.workers or 1, on_the_queue=True)
            _run_queue(objective, packed, needs, driver)

    def _start_private(self, settings: Settings, packed: Packed) -> None:
        # Ray starts a process for each CPU that it is told of, so one stands for each worker.
        workers, uses_ray = settings.workers or 1, self._objective.uses_ray
        cpus = max(workers, usable_cores()) if uses_ray else workers
        gpus = None if uses_ray or "GPU" in settings.worker_resources else 0
        if settings.device == "cuda":
            gpus = usable_gpus(settings) or settings.gpus_for(workers)
        if granted := runtime.custom_resources(settings, workers):
            log.warning(
                "resources: nothing here counts %s, so every worker gets what it asks for; to "
                "set a limit, declare it in ray.init(resources=...)", " or ".join(granted),
            )  # fmt: skip
        store_bytes = runtime.store_bytes(settings) + 2 * len(packed.data)
        self._stack.enter_context(
            runtime.private(cpus, store_bytes, gpus, granted, settings.runtime_env)
        )

    def close(self) -> None:
        self._stack.close()


def _fit_here(needs: Needs, driver: Driver) -> None:
    """A private Ray never grows, so no worker may wait for it to."""
    if not (room := needs.room()):
        raise InputError(f"resources: a worker needs {needs}, which this machine does not have")
    if room < (driver.job.settings.workers or 1):
        log.warning("resources: this machine has %s for only %d of the workers", needs, room)
        driver.restart(room)


def _packed(objective: Objective) -> Packed:
    packed = pack(objective)
    if packed.made_anew:
        log.warning(
            "%s cannot be sent, so each worker opens its own; that lacks whatever was done to it "
            "after the import", ", ".join(packed.made_anew),
        )  # fmt: skip
    return packed


def _run_queue(objective: Objective, packed: Packed, needs: Needs, driver: Driver) -> None:
    from raypso.engines.queue.dispatcher import Dispatcher

    job = driver.job
    by_calls = job.settings.collective == "gloo" or is_client()
    threads = threaded_slots(objective, job.settings)
    pool = (CallPool if by_calls else SocketPool)(job, packed, needs, threads)
    # After a failure, a worker may be in the middle of a long evaluation.
    closing_seconds = _BRIEF_CLOSING_SECONDS * objective.is_class
    try:
        pool.start()
        Dispatcher(job, objective, pool, DirectLink(driver)).run()
        closing_seconds = CLOSING_SECONDS * objective.is_class
    finally:
        unless_ray_is_gone(lambda: pool.close(closing_seconds), driver.stop_requested)
