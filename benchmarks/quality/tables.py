"""Scores from outcomes, as Markdown tables."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.quality.optimisers import VARIANTS
from benchmarks.quality.regimes import DIMENSIONS, Regime
from benchmarks.quality.runs import Outcome
from benchmarks.quality.traffic import bytes_per_iteration


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _heading(title: str, *columns: object) -> None:
    print(f"\n### {title}\n")
    _row(*columns)
    _row(*["---"] * len(columns))


def _budget(regime: Regime) -> str:
    if regime.width == 1:
        return f"{regime.rounds:,} evaluations"
    return f"{regime.rounds} rounds of {regime.width}"


def _title(regime: Regime, dimensions: int) -> str:
    return f"{regime.name}, {dimensions} dimensions, {_budget(regime)}"


def _by_optimiser(regime: Regime, outcomes: Sequence[Outcome]) -> dict[str, list[Outcome]]:
    return {name: [o for o in outcomes if o.run.optimiser == name] for name in regime.optimisers}


def _score(regime: Regime, outcomes: Sequence[Outcome]) -> float:
    """NaN after a crash, which would otherwise pass for a poor search."""
    if any(outcome.crash for outcome in outcomes):
        return math.nan
    return float(np.less_equal.outer([o.error for o in outcomes], regime.levels).mean())


def _shown(regime: Regime, outcomes: Sequence[Outcome]) -> str:
    if crashed := sum(bool(outcome.crash) for outcome in outcomes):
        return f"CRASHED in {crashed} of {len(outcomes)}"
    return f"{_score(regime, outcomes):.3f}"


def _cost(outcomes: Sequence[Outcome]) -> str:
    evaluations = sum(outcome.evaluations for outcome in outcomes)
    seconds = sum(outcome.cpu_seconds for outcome in outcomes)
    return f"{seconds / evaluations * 1e6:.0f} µs" if evaluations else "no evaluations"


def targets_heading(dimensions: int) -> None:
    title = f"{dimensions} dimensions: score (CPU time per evaluation)"
    _heading(title, "regime", "budget", "auto", "compared with", "target", "met")


def targets_row(regime: Regime, dimensions: int, outcomes: Sequence[Outcome]) -> None:
    groups = _by_optimiser(regime, outcomes)
    cells = {name: f"{_shown(regime, own)} ({_cost(own)})" for name, own in groups.items()}
    ours = target = met = ""
    if regime.optimisers[0].startswith("auto"):
        subject = regime.optimisers[0]
        ours, result = cells.pop(subject), _score(regime, groups[subject])
        if regime.is_ratio:
            in_step = _score(regime, groups[regime.optimisers[1]])
            result = result / in_step if in_step else math.nan
            ours += f", {result:.2f}x the score in step"
        if regime.target and dimensions == DIMENSIONS:
            target = f"≥ {regime.target:.2f}{'x' * regime.is_ratio}"
            met = "yes" if round(result, 3) >= regime.target else "NO"
    others = ", ".join(f"{name} {cell}" for name, cell in cells.items())
    _row(regime.name, _budget(regime), ours, others, target, met)


def ranking(regime: Regime, dimensions: int, outcomes: Sequence[Outcome]) -> None:
    with_traffic = set(regime.optimisers) <= VARIANTS.keys()
    more = ["received per iteration, 1000 x 10 on 4 ranks"] if with_traffic else []
    _heading(_title(regime, dimensions), "optimiser", "score", "CPU time per evaluation", *more)
    for name, own in _by_optimiser(regime, outcomes).items():
        more = [f"{bytes_per_iteration(VARIANTS[name]) / 1000:.1f} kB"] if with_traffic else []
        _row(name, _shown(regime, own), _cost(own), *more)


def by_function(regime: Regime, dimensions: int, outcomes: Sequence[Outcome]) -> None:
    _heading(_title(regime, dimensions), "function", *regime.optimisers)
    for function in sorted({outcome.run.function for outcome in outcomes}):
        groups = _by_optimiser(regime, [o for o in outcomes if o.run.function == function])
        _row(function, *(_shown(regime, own) for own in groups.values()))


def crashes(crashed: Iterable[tuple[Regime, Outcome]]) -> None:
    _heading("Crashes", "regime", "optimiser", "function", "instance", "error")
    for regime, outcome in crashed:
        run = outcome.run
        _row(
            _title(regime, run.dimensions), run.optimiser, run.function, run.instance, outcome.crash
        )
