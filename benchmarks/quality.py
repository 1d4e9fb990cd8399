"""How good the answers are: `python -m benchmarks.quality [peers] [wider] [methods]`."""

import contextlib
import json
import sqlite3
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import process
from benchmarks.optimisers import LEADERS, OTHERS, variant
from raypso.config.choices import METHODS, TOPOLOGIES

TARGETS = np.logspace(2, -8, 51)
EVALUATIONS_PER_DIMENSION = 2000


class Problem(NamedTuple):
    fun: Callable[[Any], float]
    optimum: float
    bounds: Any


class Done(BaseException):
    """The budget is spent or the last target reached, so no optimiser can gain by going on."""


def bbob(dimensions: int) -> Iterator[Problem]:
    import cocoex

    for function in range(1, 25):
        for instance in 1, 2, 3:
            problem = cocoex.BareProblem("bbob", function, dimensions, instance)
            yield Problem(problem, problem.best_value(), np.tile([-5.0, 5.0], (dimensions, 1)))


def cec2014(dimensions: int) -> Iterator[Problem]:
    import pygmo

    for function in range(1, 31):
        fitness = pygmo.problem(pygmo.cec2014(function, dimensions)).fitness
        bounds = np.tile([-100.0, 100.0], (dimensions, 1))
        yield Problem(lambda x, fitness=fitness: fitness(x)[0], 100.0 * function, bounds)


def attempt(optimiser: Any, problem: Problem, seed: int) -> tuple[float, int, float]:
    """The share of targets reached, the evaluations, and the CPU seconds."""
    budget, errors = EVALUATIONS_PER_DIMENSION * len(problem.bounds), []

    def counted(x: Any) -> float:
        errors.append((value := float(problem.fun(x))) - problem.optimum)
        if len(errors) == budget or errors[-1] <= TARGETS[-1]:
            raise Done
        return value

    began = time.process_time()
    with contextlib.suppress(Done):
        optimiser(counted, problem.bounds, budget, seed)
    return (min(errors) <= TARGETS).mean(), len(errors), time.process_time() - began


def scored(optimiser: Any, problems: Iterator[Problem]) -> str:
    listed = list(problems)
    attempt(optimiser, listed[0], 1)  # imports and compilation
    runs = np.array([attempt(optimiser, problem, n) for n, problem in enumerate(listed, 1)])
    return f"{runs[:, 0].mean():.3f} | {runs[:, 2].sum() / runs[:, 1].sum() * 1e6:.0f} µs"


def peers() -> None:
    print("| BBOB, 10 dimensions (target for auto: 0.66) | score | per evaluation |")
    for name, optimiser in (LEADERS | OTHERS).items():
        print(f"| {name} | {scored(optimiser, bbob(10))} |", flush=True)


def wider() -> None:
    for suite, dimensions in (bbob, 5), (cec2014, 10), (bbob, 20):
        print(f"| {suite.__name__}, {dimensions} dimensions | score | per evaluation |")
        for name, optimiser in LEADERS.items():
            print(f"| {name} | {scored(optimiser, suite(dimensions))} |", flush=True)


def methods() -> None:
    print("| variant | score | per evaluation | received per iteration, 1000 x 10 on 4 ranks |")
    variants = [("method", name) for name in METHODS if name != "classic"]
    for key, name in [*variants, *(("topology", name) for name in TOPOLOGIES)]:
        problem = "--function", "rastrigin", "--dimensions", 10, "--particles", 1000, "--seed", 1
        launcher = (
            Path(sys.executable).with_name("mpiexec"),
            "-n",
            4,
            sys.executable,
            "-m",
            "raypso",
        )
        process(*launcher, "run", *problem, "--iterations", 49, f"--{key}", name, "--db", "a.db")
        with contextlib.closing(sqlite3.connect("a.db")) as db:
            (timings,) = db.execute("SELECT timings FROM runs ORDER BY id DESC").fetchone()
        received = json.loads(timings)["bytes_received"] / 50 / 1000
        quality = scored(variant(**{key: name}), bbob(10))
        print(f"| {key} {name} | {quality} | {received:.1f} kB |", flush=True)


if __name__ == "__main__":
    # Some peers write log files into the working directory.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), threadpool_limits(1):
        for section in peers, wider, methods:
            if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
                section()
