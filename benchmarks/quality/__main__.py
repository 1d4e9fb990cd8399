"""The command line: `python -m benchmarks.quality --help`."""

import fnmatch
import sys
from collections.abc import Iterable, Sequence

import click

from benchmarks.quality import tables
from benchmarks.quality.optimisers import OPTIMISERS
from benchmarks.quality.regimes import DIMENSIONS, Regime, on_request, with_targets
from benchmarks.quality.runs import Run, runs_of, under_way
from raypso.backends.machine import usable_cores

_DEFAULT = list(dict.fromkeys(regime.name for regime in with_targets(DIMENSIONS)))
_OTHERS = [regime.name for regime in on_request(DIMENSIONS)]
_HELP = f"""Score optimisers in the regimes that PATTERNS name, such as small or 'wide-*'.

By default: {", ".join(_DEFAULT)}.

On request: {", ".join(_OTHERS)}.

The exit status is 1 if an optimiser crashed.
"""


def _numbers(text: str) -> list[int]:
    return list(dict.fromkeys(click.IntRange(min=1)(word) for word in text.split(",")))


def _matching(patterns: Iterable[str], names: Sequence[str]) -> set[str]:
    found = set()
    for pattern in patterns:
        if not (matches := [n for n in names if fnmatch.fnmatchcase(n.lower(), pattern.lower())]):
            raise click.UsageError(f"{pattern!r} matches none of {', '.join(names)}")
        found.update(matches)
    return found


def _chosen(names: set[str], optimisers: set[str], dimensions: int) -> Iterable[Regime]:
    for regime in with_targets(dimensions) + on_request(dimensions):
        kept = tuple(name for name in regime.optimisers if name in optimisers)
        if regime.name not in names or not kept:
            continue
        if dimensions not in regime.suite.dimensions:
            print(f"{regime.name} does not exist in {dimensions} dimensions", file=sys.stderr)
        else:  # a ratio needs both of its sides
            yield regime if regime.is_ratio else regime._replace(optimisers=kept)


@click.command(help=_HELP, context_settings={"show_default": True})
@click.argument("patterns", nargs=-1)
@click.option("--only", default="*", metavar="NAME,...", help="Optimisers, by name or pattern.")
@click.option("--dimensions", type=_numbers, default=str(DIMENSIONS), metavar="N,...")
@click.option("--instances", type=_numbers, default="1,2,3", metavar="N,...")
@click.option("--functions", type=_numbers, metavar="N,...", help="Only these of each suite.")
@click.option("--by-function", is_flag=True, help="Also give the scores on each function.")
@click.option("--processes", type=click.IntRange(min=1), default=usable_cores())
def main(
    patterns: Sequence[str],
    only: str,
    dimensions: list[int],
    instances: list[int],
    functions: list[int] | None,
    by_function: bool,
    processes: int,
) -> None:
    names = _matching(patterns or _DEFAULT, _DEFAULT + _OTHERS)
    optimisers = _matching(only.split(","), list(OPTIMISERS))
    plan: list[tuple[Regime, int, list[Run]]] = [
        (regime, size, runs)
        for size in dimensions
        for regime in _chosen(names, optimisers, size)
        if (runs := runs_of(regime, size, functions, instances))
    ]
    if not plan:
        raise click.UsageError("these choices leave nothing to run")
    results, headed = [], set()
    with under_way([run for *_, runs in plan for run in runs], processes) as futures:
        for regime, size, runs in plan:
            outcomes = [futures[run].result() for run in runs]
            results.append((regime, size, outcomes))
            if regime.target is None:
                tables.ranking(regime, size, outcomes)
                continue
            if size not in headed:
                tables.targets_heading(size)
                headed.add(size)
            tables.targets_row(regime, size, outcomes)
    for result in results if by_function else ():
        tables.by_function(*result)
    if crashed := [(regime, o) for regime, _, outcomes in results for o in outcomes if o.crash]:
        tables.crashes(crashed)
        sys.exit(1)


if __name__ == "__main__":
    main()
