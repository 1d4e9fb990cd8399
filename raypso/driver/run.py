"""Take a run from its settings to its outcome."""

import contextlib
import os
from dataclasses import dataclass, field, replace

from raypso.backends.base import Backend, backend_name, open_backend
from raypso.config.settings import Settings
from raypso.driver.capacity import check_disk, check_memory
from raypso.driver.monitor import Callback, Monitor
from raypso.driver.outcome import Outcome
from raypso.driver.signals import Interruption
from raypso.driver.warm_start import with_start_points
from raypso.errors import Interrupted
from raypso.events import Evaluated, State
from raypso.logs import log, logging_at
from raypso.objectives.directories import Directories, new_workdir
from raypso.objectives.fingerprint import describe, fingerprint
from raypso.objectives.loading import Objective, resolve
from raypso.objectives.program import check_program
from raypso.objectives.space import Space
from raypso.swarm import cuda
from raypso.swarm.job import Job


@dataclass
class Past:
    """What a resumed run brings with it."""

    run_id: int | None = None
    checkpoint: State | None = None
    journal: list[Evaluated] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)


def run(settings: Settings, objective: Objective, callback: Callback | None = None) -> Outcome:
    name = backend_name(settings.backend, settings.workers, settings.address)
    with logging_at(settings.log_level), contextlib.closing(open_backend(name)) as backend:
        # Every rank drew a seed of its own.
        settings = backend.on_leader(lambda: with_start_points(replace(settings, backend=name)))
        objective = backend.everywhere(lambda: resolve(objective, settings))
        return drive(backend, settings, objective, callback, Past())


def drive(
    backend: Backend,
    settings: Settings,
    objective: Objective,
    callback: Callback | None,
    past: Past,
) -> Outcome:
    if settings.device == "cuda":
        backend.everywhere(lambda: cuda.check_objective(objective))
    workers, threads, workers_here = backend.size(settings)
    settings = replace(settings, workers=workers, threads=threads)
    if settings.device == "cuda" and workers_here:
        backend.everywhere(lambda: cuda.usable_gpus(settings))
    backend.everywhere(lambda: check_memory(settings, workers_here, _keeps_checkpoints(settings)))
    with Interruption() as interruption:
        monitor = backend.everywhere(
            lambda: (
                _begin(settings, objective, callback, past, interruption) if backend.leads else None
            )
        )
        interrupted = None
        try:
            try:
                backend.run(objective, monitor, interruption.requested)
            finally:
                interruption.hold()
        except Interrupted as error:
            interrupted = error
        except BaseException as error:
            if monitor:
                monitor.abandon(error)
                _tidy(monitor.job.settings)
            raise
        return backend.on_leader(lambda: _end(monitor, interrupted))._replace(leads=backend.leads)


def _keeps_checkpoints(settings: Settings) -> bool:
    return bool(settings.db) or (settings.backend == "ray" and settings.recoveries > 0)


def _begin(
    settings: Settings,
    objective: Objective,
    callback: Callback | None,
    past: Past,
    interruption: Interruption,
) -> Monitor:
    if settings.db:
        from raypso.store.database import check_file

        check_file(settings.db, must_exist=False)
        check_disk(settings, past.checkpoint.iteration if past.checkpoint else 0)
    if settings.command:
        if unused := check_program(settings, Space(settings)):
            log.warning("neither the command nor a template uses %s", ", ".join(unused))
        if past.run_id is None:
            settings = replace(settings, workdir=new_workdir(settings.workdir))
    recorder, name = None, describe(objective, settings)
    if settings.db:
        from raypso.store.recorder import Recorder

        recorder = Recorder(settings, name, fingerprint(objective, settings), past.run_id)
    log.info(
        "%s: %d particles in %d dimensions, seed %d; %s backend, %d x %d threads%s",
        name, settings.particles, settings.dimensions, settings.seed,
        settings.backend, settings.workers, settings.threads,
        f"; run {recorder.run_id} in {os.path.relpath(str(settings.db))}" if recorder else "",
    )  # fmt: skip
    job = Job(
        settings, log.getEffectiveLevel(), callback is not None,
        _keeps_checkpoints(settings), past.checkpoint, past.journal,
        bool(settings.constraints or objective.constraints),
    )  # fmt: skip
    return Monitor(job, recorder, callback, interruption, past.timings)


def _end(monitor: Monitor | None, interrupted: Interrupted | None) -> Outcome:
    assert monitor
    # Before the record closes, while this process still has the run to itself.
    directory = _tidy(monitor.job.settings)
    outcome = monitor.finish(interrupted)
    if directory:
        outcome.result["directory"] = directory
    return outcome


def _tidy(settings: Settings) -> str | None:
    return Directories(settings).tidy() if settings.command else None
