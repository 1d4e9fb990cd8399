"""The command line: `python -m benchmarks.fronts --help`."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path

import click

from benchmarks import measure
from benchmarks.fronts.optimisers import CONTENDERS, OURS, trace
from benchmarks.fronts.problems import SUITES, Problem, suite
from benchmarks.fronts.scores import BUDGETS, Run, means, perform, runs_of
from raypso.backends.machine import usable_cores

_CLASSIC = "ZDT", "DTLZ", "WFG", "constrained"
_LONGEST = 200_000


def _print_scores(volumes: dict[Run, list[float]], suites: Sequence[str]) -> None:
    groups = {name: [name] for name in suites} | {"all": suites}
    for column, budget in enumerate(BUDGETS):
        print(f"\n| {budget:,} evaluations | {' | '.join(CONTENDERS)} |")
        print("| --- " * (len(CONTENDERS) + 1) + "|")
        for title, names in groups.items():
            cells = (f"{means(volumes, names, name)[column]:.4f}" for name in CONTENDERS)
            print(f"| {title} | {' | '.join(cells)} |")


def _own_seconds(name: str, problem: Problem, budget: int) -> float:
    return trace(name, problem, budget, seed=1).own_seconds / budget


def _print_times() -> None:
    measure.heading()
    for name, number in ("ZDT", 0), ("DTLZ", 1), ("constrained", 1), ("five", 1):
        problem = suite(name)[number]
        for budget, rounds in (BUDGETS[0], 7), (BUDGETS[1], 3), (_LONGEST, 1):
            pair = [functools.partial(_own_seconds, c, problem, budget) for c in (OURS, "NSGA-II")]
            ours, theirs = measure.medians(rounds, *pair)
            measure.costs(f"{problem.name}, {budget:,} evaluations", ours, "NSGA-II", theirs, 1)


@click.command(context_settings={"show_default": True})
@click.argument("suites", nargs=-1, type=click.Choice(list(SUITES)))
@click.option("--seeds", type=click.IntRange(min=1), default=5)
@click.option("--processes", type=click.IntRange(min=1), default=usable_cores())
@click.option(
    "--keep", type=Path, metavar="FILE", help="Keep the peers' scores here for next time."
)
@click.option("--time", "timed", is_flag=True, help="Give the optimisers' own time instead.")
def main(suites: Sequence[str], seeds: int, processes: int, keep: Path | None, timed: bool) -> None:
    """Give the mean normalised hypervolume of all evaluated points, by default on four suites."""
    if timed:
        return _print_times()
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")})
    suites = suites or _CLASSIC
    _print_scores(perform(list(runs_of(suites, seeds)), processes, keep), suites)


if __name__ == "__main__":
    main()
