"""Single runs of an optimiser, spread over a pool of processes."""

import contextlib
import functools
import logging
import multiprocessing
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from typing import NamedTuple

from benchmarks.quality.meter import Finished, Meter
from benchmarks.quality.optimisers import OPTIMISERS
from benchmarks.quality.problems import Flaw, Suite
from benchmarks.quality.regimes import Regime

_WARM_UP_EVALUATIONS = 500


class Run(NamedTuple):
    optimiser: str
    suite: Suite
    flaw: Flaw | None
    width: int
    rounds: int
    dimensions: int
    function: int
    instance: int


class Outcome(NamedTuple):
    run: Run
    error: float
    evaluations: int
    cpu_seconds: float
    crash: str | None


def runs_of(
    regime: Regime, dimensions: int, functions: Sequence[int] | None, instances: Sequence[int]
) -> list[Run]:
    conditions = regime.suite, regime.flaw, regime.width, regime.rounds, dimensions
    return [
        Run(optimiser, *conditions, function, instance)
        for optimiser in regime.optimisers
        for function in regime.suite.functions
        if not functions or function in functions
        for instance in instances
    ]


def _perform(run: Run) -> Outcome:
    problem = run.suite.build(run.function, run.dimensions, run.instance)
    seed = run.suite.seed(run.function, run.instance)
    meter, crash = Meter(problem, run.flaw, run.width, run.rounds, seed), None
    began = time.process_time()
    try:
        OPTIMISERS[run.optimiser](meter)
    except Finished:
        pass
    except Exception as error:
        crash = repr(error)
    return Outcome(run, meter.error, meter.evaluations, time.process_time() - began, crash)


_warm_up = functools.cache(_perform)


def _perform_warm(run: Run) -> Outcome:
    """A short run first, so that imports and compilation are not charged to the optimiser."""
    rounds = _WARM_UP_EVALUATIONS // run.width
    _warm_up(run._replace(rounds=rounds, function=run.suite.functions[-1], instance=1))
    return _perform(run)


def _prepare(folder: str) -> None:
    os.chdir(folder)  # some peers leave log files where they run
    logging.captureWarnings(True)  # keeps them out of the tables; cma overrides a filter
    logging.disable(logging.WARNING)


@contextlib.contextmanager
def under_way(runs: Sequence[Run], processes: int) -> Iterator[dict[Run, Future[Outcome]]]:
    """Begins the runs in order. One that is listed twice is made once."""
    # Each BLAS reads these as it loads, hence fresh processes and not forks.
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")})
    with tempfile.TemporaryDirectory() as folder:
        pool = ProcessPoolExecutor(
            processes, multiprocessing.get_context("spawn"), _prepare, (folder,)
        )
        try:
            yield {run: pool.submit(_perform_warm, run) for run in dict.fromkeys(runs)}
        finally:
            pool.shutdown(cancel_futures=True)
