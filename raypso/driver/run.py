"""Take a run from its settings to its outcome."""

import contextlib
import math
import os
import signal
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from raypso.backends.base import Backend, backend_name, open_backend
from raypso.backends.binding import room_for_threads
from raypso.backends.ranks import launcher_size
from raypso.calibration.observations import UNNAMED
from raypso.config.settings import ALL_CORES, CHOOSING_RAY, PROBLEM, Settings
from raypso.driver.capacity import check_disk, check_memory
from raypso.driver.display import Display
from raypso.driver.memory import Memory
from raypso.driver.monitor import Callback, Monitor
from raypso.driver.outcome import Outcome
from raypso.driver.signals import Interruption
from raypso.driver.warm_start import with_start_points
from raypso.engines.job import Job, needs_the_queue
from raypso.errors import Interrupted, LockedOut, listed
from raypso.logs import log, logging_at
from raypso.objectives import offspring
from raypso.objectives.directories import Directories, new_workdir
from raypso.objectives.identity.fingerprint import describe
from raypso.objectives.launcher import launcher_hidden
from raypso.objectives.loading import Objective, calling, resolve
from raypso.objectives.program_check import check_program
from raypso.objectives.ray_use import with_its_use_of_ray
from raypso.objectives.space import Space
from raypso.swarm import cuda
from raypso.terminal import closed_output_tolerated

if TYPE_CHECKING:
    from raypso.driver.past import Past


@contextlib.contextmanager
def opened(name: str, log_level: str | None, comm: Any) -> Iterator[Backend]:
    """The backend, with the log and the output set up around it."""
    with (
        closed_output_tolerated(),
        logging_at(log_level),
        launcher_hidden() if name != "mpi" and launcher_size() == 1 else contextlib.nullcontext(),
        contextlib.closing(open_backend(name, comm)) as backend,
    ):
        yield backend


def run(
    settings: Settings,
    objective: Objective,
    callback: Callback | None = None,
    comm: Any = None,
    remark: str | None = None,
    remember: bool = False,
) -> Outcome:
    needs_ray = any(getattr(settings, key) for key in CHOOSING_RAY)
    name = backend_name(settings.backend, settings.workers, needs_ray, comm)
    with opened(name, settings.log_level, comm) as backend, room_for_threads(backend, settings):
        backend.check_given({key: getattr(settings, key) for key in PROBLEM})
        # Every rank drew a seed of its own.
        settings = backend.on_leader(lambda: with_start_points(replace(settings, backend=name)))
        objective = backend.everywhere(lambda: resolve(objective, settings))
        at_once = backend.workers_asked_for(settings)
        if calling(objective, settings) in ("program", "compiled"):
            at_once *= settings.slots
        elif settings.slots > 1 and settings.method == "auto":
            remedy = "add ranks" if name == "mpi" else "raise workers"
            remark = f"threads: a Python function runs on one; for more at once, {remedy}"
        return drive(
            backend, settings.widened(at_once), objective, callback, None, remark, remember
        )


def drive(
    backend: Backend,
    settings: Settings,
    objective: Objective,
    callback: Callback | None,
    past: "Past | None",
    remark: str | None,
    remember: bool,
) -> Outcome:
    """With `remember`, the outcome has a memory of the run."""
    with Display(settings, backend.leads) as display:
        objective, settings = _placed(backend, objective, settings)
        with Interruption() as interruption:
            about = settings, objective, callback, past, interruption, display, remember
            monitor = backend.everywhere(lambda: _begin(*about) if backend.leads else None)
            if remark and monitor:
                log.info(remark)
            return _watch(backend, objective, settings, monitor, interruption)


def _placed(
    backend: Backend, objective: Objective, settings: Settings
) -> tuple[Objective, Settings]:
    settings.check_backend(settings.backend)
    if settings.device == "cuda":
        backend.everywhere(lambda: cuda.check_objective(objective))
    if settings.workers == ALL_CORES:
        settings = replace(settings, workers=None)
    objective = with_its_use_of_ray(objective, settings)
    backend.prepare(objective, settings)
    backend.check_objectives(objective, settings)
    workers, threads, workers_here = backend.size(settings)
    settings = replace(settings, workers=workers, threads=threads)
    if settings.device == "cuda" and workers_here:
        backend.everywhere(lambda: cuda.usable_gpus(settings))
    backend.everywhere(lambda: _check_memory(objective, settings, workers_here))
    return objective, settings


def _watch(
    backend: Backend, objective: Objective, settings: Settings, monitor: Monitor | None,
    interruption: Interruption,
) -> Outcome:  # fmt: skip
    interrupted = None
    try:
        try:
            with _offspring_watched(objective, settings, interruption):
                backend.run(objective, monitor, interruption.requested)
        finally:
            interruption.hold()
    except Interrupted as error:
        interrupted = error
    except LockedOut:
        interrupted = Interrupted(interruption.number or signal.SIGTERM)
    except BaseException as error:
        if monitor:
            monitor.abandon(error)
            _tidy(monitor.job.settings)
        raise
    return backend.on_leader(lambda: _end(monitor, interrupted))._replace(leads=backend.leads)


@contextlib.contextmanager
def _offspring_watched(
    objective: Objective, settings: Settings, interruption: Interruption
) -> Iterator[None]:
    """Ray's actors watch their own, and Ray's processes must not be taken for an evaluation's."""
    if settings.backend == "ray" or calling(objective, settings) == "compiled":
        yield
        return
    with offspring.watched(interruption.requested):
        yield


def _check_memory(objective: Objective, settings: Settings, workers_here: int) -> None:
    keeps_checkpoints = _keeps_checkpoints(objective, settings)
    if needs_the_queue(objective, settings):  # the whole swarm is in the driver
        settings, workers_here = replace(settings, workers=1), 1
    check_memory(settings, workers_here, keeps_checkpoints)


def _keeps_checkpoints(objective: Objective, settings: Settings) -> bool:
    """In lockstep, lost Ray actors are rebuilt from one."""
    rebuilds = settings.backend == "ray" and settings.recoveries > 0
    return bool(settings.db) or (rebuilds and not needs_the_queue(objective, settings))


def _begin(
    settings: Settings,
    objective: Objective,
    callback: Callback | None,
    past: "Past | None",
    interruption: Interruption,
    display: Display,
    remember: bool,
) -> Monitor:
    if settings.db:
        from raypso.store.database import check_file

        check_file(settings.db, must_exist=False)
        check_disk(settings, past.checkpoint.iteration if past and past.checkpoint else 0)
    if settings.command:
        for warning in check_program(settings, Space(settings)):
            log.warning("%s", warning)
        if not past:
            settings = replace(settings, workdir=new_workdir(settings.workdir))
    recorder, name = None, describe(objective, settings)
    if settings.db:
        from raypso.store.recorder import Recorder

        recorder = Recorder(
            settings, objective, past.run_id if past else None, interruption.requested
        )
    log.info(
        "%s: %s%s, %d particles in %d dimensions, seed %d; %s backend, %d x %d threads%s",
        name, "asynchronous " * settings.asynchronous, settings.method,
        settings.particles, settings.dimensions, settings.seed,
        settings.backend, settings.workers, settings.threads,
        f"; run {recorder.run_id} in {os.path.relpath(str(settings.db))}" if recorder else "",
    )  # fmt: skip
    if objective.observations and (series := objective.observations.series):
        counts = [
            f"{one.used.sum()} observations" + f" of {one.name}" * (one.name != UNNAMED)
            for one in series
        ]
        log.info("fitting %s", "; ".join([listed(counts), *objective.observations.notes]))
    if (settings.workers or 1) > (settings.most_at_once or math.inf):
        log.warning(
            "an iteration's %d particles can keep only %d of the %d workers busy%s",
            settings.particles, settings.particles, settings.workers,
            "" if past else "; raise particles, or use asynchronous",
        )  # fmt: skip
    job = Job(
        settings,
        log.getEffectiveLevel(),
        queued=needs_the_queue(objective, settings),
        has_callback=callback is not None,
        is_shown=display.is_on,
        is_sampled=remember and not settings.db,
        checkpoints=_keeps_checkpoints(objective, settings),
        constrained=bool(settings.constraints or objective.constraints),
    )
    if past:
        job = replace(
            job, checkpoint=past.checkpoint, journal=past.journal, inheritance=past.inheritance
        )
    memory = Memory(settings, name, objective.observations) if remember else None
    if memory and past and past.memory:
        memory.add_history(past.memory.history())
    timings = past.timings if past else {}
    return Monitor(job, recorder, callback, interruption, timings, display, memory)


def _end(monitor: Monitor | None, interrupted: Interrupted | None) -> Outcome:
    assert monitor
    settings = monitor.job.settings
    _tidy(settings)  # before the record closes, while this process still has the run to itself
    outcome = monitor.finish(interrupted)
    if settings.command and not settings.objectives:
        if directory := Directories(settings).of_result(outcome.result["fun"]):
            outcome.result["directory"] = directory
    return outcome


def _tidy(settings: Settings) -> None:
    if settings.command:
        Directories(settings).tidy()
