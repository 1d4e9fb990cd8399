"""Time one problem over workers x threads on this machine, each run in a fresh process."""

import contextlib
import itertools
import json
import shutil
import subprocess
import sys
from collections.abc import Sequence

from raypso.backends.machine import usable_cores
from raypso.config.settings import Settings
from raypso.errors import InputError, RunError
from raypso.logs import log
from raypso.store.database import Database
from raypso.store.runs import Row, read_run
from raypso.store.studies import Cell, add_to_study, measurement, read_studies


def plan_cells(
    settings: Settings,
    backend: str,
    modes: Sequence[str],
    workers: Sequence[int],
    threads: Sequence[int],
) -> list[Cell]:
    """The grid, after one thread without Ray or MPI, so that the baseline is never flattered."""
    if backend == "local" and max(workers) > 1:
        raise InputError("--workers: the local backend has one worker; vary --threads")
    if backend == "mpi" and not shutil.which("mpiexec"):
        raise InputError("--backend: mpiexec is not on PATH; load your MPI module")
    if "weak" not in modes:  # every cell does the same work, which must be enough for the widest
        settings = settings.widened(max(workers) * max(threads))
    cells = [Cell(modes[0], "local", 1, 1, int(settings.particles))]
    for mode, p, t in itertools.product(modes, workers, threads):
        particles = int(settings.particles) * (p * t if mode == "weak" else 1)
        if p > particles and settings.method != "auto":
            raise InputError(f"--workers: {p} workers is more than the {particles} particles")
        # On one core, weak and strong scaling are the same run.
        cells.append(Cell(mode if p * t > 1 else modes[0], backend, p, t, particles))
    return list(dict.fromkeys(cells))


def measure(settings: Settings, arguments: list[str], cells: list[Cell], repeats: int) -> list[Row]:
    """`arguments` make `raypso run` solve the problem that `settings` describes."""
    study = None
    with contextlib.closing(Database(str(settings.db), create=True)) as database:
        # Repeats are interleaved, so that a slow spell of the machine touches every cell alike.
        for number, cell in enumerate(cells * repeats, 1):
            run_id = _run(settings, arguments, cell)
            with database.reading():
                run = read_run(database, run_id)
            row = measurement(cell, usable_cores(), "finished", run)
            study = add_to_study(database, study, [row])
            log.info(
                "%d of %d: %s, %s, %d x %d threads: %.3g s", number, len(cells) * repeats,
                cell.mode, cell.backend, cell.workers, cell.threads, row["seconds"],
            )  # fmt: skip
        return read_studies(database)[study or 0]


def _run(settings: Settings, arguments: list[str], cell: Cell) -> int:
    chosen = {key: getattr(cell, key) for key in ("backend", "workers", "threads", "particles")}
    chosen |= {"db": settings.db, "record": settings.record, "seed": settings.seed}
    if settings.topology == "nearest" and settings.neighbors == settings.particles:
        chosen["neighbors"] = cell.particles
    if settings.max_evals:
        chosen["max-evals"] = settings.max_evals * (
            cell.workers * cell.threads if cell.mode == "weak" else 1
        )
    launcher = ["mpiexec", "-n", str(cell.workers)] if cell.backend == "mpi" else []
    command = [*launcher, sys.executable, "-m", "raypso", "run", *arguments, "--json", "--quiet"]
    command += [f"--{key}={value}" for key, value in chosen.items()]
    done = subprocess.run(command, capture_output=True, text=True)
    results = [line for line in done.stdout.splitlines() if line.startswith('{"fun"')]
    if done.returncode or not results:
        cause = json.loads(results[0])["message"] if results else done.stderr.strip()
        kind = InputError if done.returncode == 2 else RunError
        raise kind(f"{cell.workers} x {cell.threads} threads: {cause.removeprefix('Error: ')}")
    return json.loads(results[0])["run_id"]
