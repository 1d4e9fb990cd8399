"""A scaling study as a grid of batch jobs. All its state is in its folder, so it can restart."""

import contextlib
import fcntl
import itertools
import json
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from raypso.cluster.job import labelled_run
from raypso.cluster.schedulers import Scheduler
from raypso.cluster.submit import DATABASE, JOB_IDS, STATUS, STOPPED, Problem, job_script, submit
from raypso.config.cluster import Request
from raypso.errors import InputError, RunError
from raypso.logs import log
from raypso.store.claim import NO_LOCKS
from raypso.store.database import Database
from raypso.store.runs import Row
from raypso.store.studies import Cell, add_to_study, measurement

RESULTS = "sweep.db"
_MOST_REFUSALS = 5


class Entry(NamedTuple):
    folder: Path
    request: Request
    cell: Cell


def plan_entries(
    request: Request, particles: int, grid: dict[str, Sequence[Any]], repeats: int, folder: Path
) -> list[Entry]:
    """Each job asks for just the cores that its cell needs. The first is the baseline."""
    backend = "ray" if request.backend == "auto" else request.backend  # a fallback would mislabel
    cells = [Cell("strong", "local", 1, 1, particles, 1, None)]
    axes = (grid[key] for key in ("workers", "threads", "chunks", "place"))
    for workers, threads, chunks, place in itertools.product(*axes):
        if backend == "local" and workers > 1:
            raise InputError("--workers: the local backend has one worker; vary --threads")
        if chunks <= workers:
            cells.append(Cell("strong", backend, workers, threads, particles, chunks, place))
    if len(cells) == 1:
        raise InputError("--chunks: every cell has more chunks than workers")
    entries = []
    for repeat, cell in itertools.product(range(1, repeats + 1), dict.fromkeys(cells)):
        chunks, place = cell.chunks or 1, (cell.place or "any").replace(":", "-")
        name = f"{cell.backend}-{cell.workers}x{cell.threads}-c{chunks}-{place}-r{repeat}"
        asked = replace(
            request, name=name, backend=cell.backend, workers=cell.workers, threads=cell.threads,
            chunks=chunks, cores=-(-cell.workers // chunks) * cell.threads, place=cell.place,
        )  # fmt: skip
        entries.append(Entry(folder / name, asked, cell))
    return entries


def run_sweep(
    scheduler: Scheduler,
    problem: Problem,
    entries: list[Entry],
    folder: Path,
    most_queued: int,
    poll: float,
) -> list[Row]:
    scripts = {e.folder: job_script(scheduler, e.request, problem, e.folder) for e in entries}
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "problem.json").open("a+") as record:
        try:
            fcntl.lockf(record, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(f"another sweep is at work in {folder}") from None
        except OSError:
            raise RunError(f"--folder: {folder}: {NO_LOCKS}") from None
        record.seek(0)
        if not (before := record.read()):
            print(json.dumps(_identity(problem)), file=record, flush=True)
        elif json.loads(before) != _identity(problem):
            raise InputError(f"--folder: {folder} holds the sweep of another problem")
        _see_through(scheduler, scripts, most_queued, poll)
        rows = [_gathered(entry) for entry in entries]
        with contextlib.closing(Database(str(folder / RESULTS), create=True)) as database:
            add_to_study(database, None, rows)
        return rows


def _identity(problem: Problem) -> Any:
    """The settings as JSON reads them back, without what a restart may change."""
    return json.loads(json.dumps(asdict(replace(problem.settings, log_level=None, progress=None))))


def _see_through(scheduler: Scheduler, scripts: dict[Path, str], most: int, poll: float) -> None:
    waiting = [folder for folder in scripts if not (folder / JOB_IDS).exists()]
    active = [(f / JOB_IDS).read_text().strip() for f in scripts if f not in waiting]
    refusals, counts = 0, None
    while True:
        try:
            active = [job for job in active if scheduler.is_active(job)]
            while waiting and len(active) < most:
                active += submit(scheduler, scripts[waiting[0]], waiting[0])
                del waiting[0]
            refusals = 0
        except RunError as error:
            # A busy server or a full queue passes; with nothing of ours queued, it will not.
            refusals += 1
            if refusals > (_MOST_REFUSALS if not active else 20 * _MOST_REFUSALS):
                raise
            log.warning("%s; trying again", error)
        if not active and not waiting:
            return
        if counts != (counts := (len(active), len(waiting))):
            log.info("%d jobs queued or running, %d still to submit", *counts)
        time.sleep(poll)


def _gathered(entry: Entry) -> Row:
    run = None
    with contextlib.suppress(InputError, RunError):
        run = labelled_run(str(entry.folder / DATABASE), entry.folder.name)
    status = "failed"
    if (entry.folder / STATUS).exists():
        status = (
            "finished" if (entry.folder / STATUS).read_text().strip() == "0" and run else status
        )
    elif (entry.folder / STOPPED).exists():
        status = "out_of_time"
    return measurement(entry.cell, entry.request.chunks * entry.request.cores, status, run)
