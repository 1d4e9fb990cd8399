"""Write a job script in a folder of its own, and queue it."""

import os
import re
import secrets
import shlex
import shutil
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

from raypso.cluster.layout import place_workers
from raypso.cluster.schedulers import Scheduler
from raypso.config.cluster import Request
from raypso.config.settings import Settings
from raypso.errors import InputError, RunError

# The files in a job's folder.
SCRIPT, LOG, DATABASE, JOB_IDS = "job.sh", "job.log", "run.db", "job-ids"
STATUS, STOPPED = "exit-status", "stopped"


class Problem(NamedTuple):
    settings: Settings
    arguments: list[str]  # the words that give those settings to `raypso run`


def check_problem(problem: Problem) -> None:
    """Find a missing file now, not after hours in the queue. Imports may need the job's set-up."""
    from raypso.calibration.from_files import load_observations  # with NumPy, which --help spares

    source = (problem.settings.function or "").rpartition(":")[0]
    if source.endswith(".py") and not os.path.isfile(source):
        raise InputError(f"function: there is no file {source}")
    for file in [*problem.settings.files, *(problem.settings.templates or {}).values()]:
        if not os.path.exists(file):
            raise InputError(f"files: there is no {file}")
    load_observations(problem.settings.observations)


def idle_cores(request: Request, settings: Settings) -> str | None:
    """A warning, if the job would be charged for cores that have no point to evaluate."""
    cores, each = request.chunks * request.cores, settings.fewest_threads
    room = request.chunks * (request.cores // each)
    particles = min(room, settings.widened(room).most_at_once or room)
    # Whoever gives threads may mean them for the objective's own use.
    if request.threads or request.workers or particles * each == cores:
        return None
    if particles == room:
        return f"{cores - room * each} cores stay idle; make --cores a multiple of {each}"
    return (
        f"{particles} particles keep only {particles * each} of the {cores} cores busy; "
        f"use --particles {room}, or ask for fewer cores"
    )


def job_name(wanted: str) -> str:
    """As much of the name as every scheduler accepts."""
    name = re.sub(r"[^A-Za-z0-9_.+-]+", "_", wanted)[:60]
    return name if name[:1].isalpha() else f"job{name}"


def new_folder(name: str) -> Path:
    stamp = f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
    return Path("raypso-jobs", f"{job_name(name)}-{stamp}").absolute()


def job_script(scheduler: Scheduler, request: Request, problem: Problem, folder: Path) -> str:
    counts, threads = [1], request.threads or request.cores
    if request.backend != "local":
        counts, threads = place_workers([request.cores] * request.chunks, request, problem.settings)
    workers, gpus = sum(counts), problem.settings.gpus_for(max(counts))
    # Time to checkpoint and to stop Ray.
    margin = min(max(request.walltime // 10, 15), 120)
    options = {"folder": folder, "backend": request.backend, "workers": workers, "threads": threads}
    command = [
        *job_options(scheduler, request, options),
        f"--stop-after $(({request.walltime - margin} - SECONDS))",
        shlex.join(problem.arguments),
    ]
    return batch_script(scheduler, request, folder, gpus, ["raypso job", *command])


def job_options(scheduler: Scheduler, request: Request, more: dict[str, Any]) -> list[str]:
    """What a command in the job needs to know of the request, and `more`."""
    options = {"scheduler": scheduler.name} | more
    if request.container:
        image = os.path.abspath(request.image) if os.path.exists(request.image) else request.image
        options |= {"container": request.container, "image": image}
    return [f"--{key} {shlex.quote(str(value))}" for key, value in options.items()]


def batch_script(
    scheduler: Scheduler, request: Request, folder: Path, gpus: int, module: list[str]
) -> str:
    """`module` is the lines of shell that follow `python -m`."""
    lines = [
        "#!/bin/bash -l",
        *scheduler.directives(request, job_name(request.name or "raypso"), gpus),
        "",
        f"mkdir -p {shlex.quote(str(folder))}",
        f"exec >>{shlex.quote(str(folder / LOG))} 2>&1",
        f"cd {shlex.quote(os.getcwd())} || exit 1",
        *scheduler.preamble,
        *request.setup,
        "",
        f"exec {shlex.quote(sys.executable)} -m " + " \\\n    ".join(module),
    ]
    return "\n".join(lines) + "\n"


def submit(scheduler: Scheduler, script: str, folder: Path, follow_ons: int = 0) -> list[str]:
    """Follow-on jobs are queued now: compute nodes may not submit, and a killed job cannot."""
    if not shutil.which(scheduler.submit_command):
        raise InputError(f"{scheduler.submit_command} is not on PATH; --dry-run prints the script")
    jobs: list[str] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / SCRIPT).write_text(script, errors="surrogateescape")
        for _ in range(1 + follow_ons):
            jobs.append(scheduler.submit(folder / SCRIPT, jobs[-1] if jobs else None))
            (folder / JOB_IDS).write_text("\n".join(jobs) + "\n")
    except OSError as error:
        raise InputError(f"cannot write the job's folder {folder}: {error.strerror}") from None
    except RunError as error:
        raise RunError(f"{error}; queued so far: {' '.join(jobs) or 'nothing'}") from None
    return jobs
