"""The cost of `auto` itself: `python -m benchmarks.planning [pace] [delay] [memory]`."""

import functools
import sys
import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import raypso
from benchmarks.measure import costs, heading, medians, process, row, within
from raypso.arrays import Floats

Function = Callable[[Floats], float]

BOX = -5.0, 5.0

# Not getrusage, whose peak a process inherits from its parent.
PEAK_KIB = """
import pathlib, sys, raypso
dimensions, evaluations = map(int, sys.argv[1:])
raypso.minimize("rastrigin", dimensions=dimensions, max_evals=evaluations, seed=1)
print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


def rastrigin(x: Floats) -> float:
    return float(10 * len(x) + (x * x - 10 * np.cos(2 * np.pi * x)).sum())


def rosenbrock(x: Floats) -> float:
    return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def with_auto(function: Function, budget: int, seed: int) -> None:
    raypso.minimize(function, BOX, dimensions=10, max_evals=budget, seed=seed, threads=1)


def with_cma(function: Function, budget: int, seed: int) -> None:
    import cma

    start = functools.partial(np.random.default_rng(seed).uniform, -4, 4, 10)
    options = {"bounds": list(BOX), "maxfevals": budget, "seed": seed, "verbose": -9}
    cma.fmin2(function, start, 2, options, restarts=9)


def per_evaluation(
    optimiser: Callable[[Function, int, int], None], function: Function, budget: int
) -> float:
    calls = 0

    def counted(x: Floats) -> float:
        nonlocal calls
        calls += 1
        return function(x)

    began = time.perf_counter()
    for seed in 1, 2, 3:
        optimiser(counted, budget, seed)
    return (time.perf_counter() - began) / calls


def pace(rounds: int = 3) -> None:
    for function in rastrigin, rosenbrock:
        for budget in 1000, 20_000:
            # The median leaves out the first round's imports and compilation.
            timed = [
                functools.partial(per_evaluation, optimiser, function, budget)
                for optimiser in (with_auto, with_cma)
            ]
            with threadpool_limits(1):
                ours, theirs = medians(rounds, *timed)
            work = f"an evaluation of {function.__name__}, 10 dimensions, {budget:,} in all"
            costs(work, ours, "cma", theirs, 0.5)


def longest_round(rounds: int) -> float:
    swarm = raypso.Swarm(BOX, dimensions=30, particles=128, seed=1)
    points, longest = swarm.ask(), 0.0
    for _ in range(rounds):
        values = list(map(rosenbrock, points))
        began = time.perf_counter()
        swarm.tell(values)  # a strategy may do its work in either call
        points = swarm.ask()
        longest = max(longest, time.perf_counter() - began)
    return longest


def delay(rounds: int = 300) -> None:
    longest_round(rounds)  # a kernel may first be needed, and compiled, in any round
    work = f"the longest of {rounds} rounds of 128 to plan, 30 dimensions"
    within(work, longest_round(rounds), 1)


def memory(dimensions: int = 10_000, evaluations: int = 30_000) -> None:
    peak = int(process(sys.executable, "-c", PEAK_KIB, dimensions, evaluations).stdout) * 1024 / 1e6
    work = f"peak memory, {dimensions:,} dimensions, {evaluations:,} evaluations"
    row(work, f"{peak:.0f} MB", "", "", "< 500 MB", peak < 500)


def main(*names: str) -> None:
    sections: dict[str, Callable[[], None]] = {"pace": pace, "delay": delay, "memory": memory}
    if unknown := set(names) - sections.keys():
        sys.exit(f"{', '.join(sorted(unknown))}: choose from {', '.join(sections)}")
    heading()
    for name in names or sections:
        sections[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
