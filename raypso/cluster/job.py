"""Inside a batch job: start the run or resume it, and stop it before the walltime."""

import contextlib
import os
import signal
import time
from pathlib import Path

from raypso.cluster.launch import Launcher, RayDidNotStart
from raypso.cluster.layout import place_workers
from raypso.cluster.schedulers import Scheduler, scheduler_of_this_job
from raypso.cluster.submit import DATABASE, JOB_IDS, STATUS, STOPPED, Problem
from raypso.config.cluster import Request
from raypso.errors import InputError, RunError
from raypso.logs import log
from raypso.store.database import Database
from raypso.store.runs import Row, read_runs


def labelled_run(db: str, label: str) -> Row | None:
    """The run that an earlier job of the same folder began, if any."""
    if not os.path.exists(db) or not os.path.getsize(db):
        return None
    with contextlib.closing(Database(db, create=True)) as database, database.reading():
        runs = [run for run in read_runs(database) if run["settings"].get("label") == label]
    return runs[-1] if runs else None


def run_job(request: Request, problem: Problem, folder: Path, stop_after: float | None) -> int:
    """Returns the run's exit status."""
    deadline = time.monotonic() + (float("inf") if stop_after is None else stop_after)
    scheduler, settings = scheduler_of_this_job(request.scheduler), problem.settings
    db, label = settings.db or str(folder / DATABASE), settings.label or folder.name
    folder.mkdir(parents=True, exist_ok=True)
    earlier = labelled_run(db, label)
    if (folder / STATUS).exists():
        log.info("the run has ended; to go on after a failure, delete %s", folder / STATUS)
        return int((folder / STATUS).read_text())

    hosts = scheduler.allotted()
    counts, threads = place_workers(list(hosts.values()), request, settings)
    workers = dict(zip(hosts, counts, strict=True))
    log.info("job %s, workers by host: %s", os.environ[scheduler.job_variable], workers)
    command = ["run", *problem.arguments, "--db", db, "--label", label]
    if earlier:
        command = ["resume", db, "--run", str(earlier["id"])]
    with Launcher(scheduler, request, problem, folder, workers, threads, deadline) as launcher:
        try:
            status = launcher.run("ray" if request.backend == "auto" else request.backend, command)
        except RayDidNotStart as error:
            if request.backend == "ray" or settings.ray_keys:
                raise RunError(f"Ray could not start: {error}") from None
            log.warning("Ray could not start: %s\nfalling back to mpiexec", error)
            status = launcher.run("mpi", command)
        stopped = launcher.stopping

    run = None
    with contextlib.suppress(InputError, RunError):
        run = labelled_run(db, label)
    # A run that was stopped or killed is left for the next job.
    if status in (0, 2) or (run and run["status"] in ("finished", "failed") and not stopped):
        (folder / STATUS).write_text(f"{status}\n")
        _cancel_follow_ons(scheduler, folder)
    elif stopped:
        (folder / STOPPED).touch()
        log.info("stopped before the end; a follow-on job, or this script again, resumes the run")
        return 128 + signal.SIGTERM
    return status


def _cancel_follow_ons(scheduler: Scheduler, folder: Path) -> None:
    """Where this node may not, they start, find the run ended, and exit."""
    with contextlib.suppress(OSError, ValueError):
        jobs = (folder / JOB_IDS).read_text().split()
        own = [job.split(".")[0] for job in jobs].index(
            os.environ[scheduler.job_variable].split(".")[0]
        )
        # Last first, or each would be released by the end of the one before.
        if later := jobs[:own:-1]:
            scheduler.cancel(*later)
