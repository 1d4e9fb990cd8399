"""The hypervolume that each contender reaches on each problem."""

import json
import multiprocessing
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.fronts.optimisers import CONTENDERS, OURS, hypervolume, trace
from benchmarks.fronts.problems import suite

BUDGETS = 2000, 20_000
_SMALL_POPULATION = 40  # which the peers may prefer to their usual 100 at the smaller budget


class Run(NamedTuple):
    suite: str
    problem: int
    contender: str
    seed: int


def runs_of(suites: Sequence[str], seeds: int) -> Iterator[Run]:
    for seed in range(1, seeds + 1):
        for name in suites:
            # With five objectives, one run of SMS-EMOA takes minutes.
            contenders = [c for c in CONTENDERS if (name, c) != ("five", "SMS-EMOA")]
            yield from (Run(name, n, c, seed) for n in range(len(suite(name))) for c in contenders)


def _perform(run: Run) -> tuple[Run, list[float]]:
    """At the smaller budget with the small population, then at both with the usual one."""
    problem = suite(run.suite)[run.problem]
    rows = small = trace(run.contender, problem, BUDGETS[1], run.seed).rows
    if run.contender != OURS:
        small = trace(run.contender, problem, BUDGETS[0], run.seed, _SMALL_POPULATION).rows
    parts = small[: BUDGETS[0]], rows[: BUDGETS[0]], rows
    return run, [hypervolume(problem, part) for part in parts]


def perform(runs: Sequence[Run], processes: int, kept: Path | None) -> dict[Run, list[float]]:
    """The peers' runs are added to the file `kept`, and those that it holds are not made again."""
    lines = kept.read_text().splitlines() if kept and kept.exists() else []
    known = {Run(*run): volumes for run, volumes in map(json.loads, lines)}
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        for run, volumes in pool.imap_unordered(_perform, [r for r in runs if r not in known]):
            known[run] = volumes
            if kept and run.contender != OURS:
                with kept.open("a") as file:
                    print(json.dumps([run, volumes]), file=file)
    return {run: known[run] for run in runs}


def means(volumes: dict[Run, list[float]], suites: Sequence[str], contender: str) -> list[float]:
    """One for each budget. At the smaller, a peer has the better population for these suites."""
    own = [v for run, v in volumes.items() if run.suite in suites and run.contender == contender]
    small, usual, long = np.mean(own, axis=0) if own else [np.nan] * 3
    return [max(small, usual), long]
