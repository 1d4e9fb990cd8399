"""What is compared: on which problems, at what width and budget, and against whom."""

from typing import NamedTuple

import numpy as np

from benchmarks.quality import problems
from benchmarks.quality.optimisers import VARIANTS
from benchmarks.quality.problems import BBOB, Flaw, Suite

DIMENSIONS = 10  # those for which the targets were set

# A run scores the share of these errors that it gets down to.
FINE = tuple(np.logspace(2, -8, 51))
COARSE = tuple(np.logspace(2, -2, 21))  # a flaw hides anything finer
RELATIVE = tuple(np.logspace(0, -6, 31))


class Regime(NamedTuple):
    name: str
    suite: Suite
    rounds: int  # which at a width of 1 are evaluations
    optimisers: tuple[str, ...]
    target: float | None = None  # for the first optimiser
    width: int = 1
    flaw: Flaw | None = None
    levels: tuple[float, ...] = FINE
    is_ratio: bool = False  # whether the target is a share of the second optimiser's score


def with_targets(dimensions: int) -> list[Regime]:
    """Those that are run by default."""
    small = "auto", "SLSQP", "lq-CMA-ES", "CMA-ES"
    wide = "auto", "jSO", "CMA-ES"
    constrained = "auto", "SLSQP", "CMA-ES"
    flaws = {problems.floor_noise: 0.60, problems.digits4: 0.65, problems.nan_tenth: 0.58}
    return [
        Regime("small", BBOB, 20 * dimensions, small, 0.17),
        Regime("small", BBOB, 100 * dimensions, small, 0.36),
        Regime("wide-32", BBOB, 30, wide, 0.20, width=32),
        Regime("wide-32", BBOB, 100, wide, 0.40, width=32),
        Regime("wide-128", BBOB, 30, wide, 0.22, width=128),
        Regime("wide-128", BBOB, 100, wide, 0.48, width=128),
        *(
            Regime(f"rough-{flaw.__name__}", BBOB, 100, wide, target, 32, flaw, COARSE)
            for flaw, target in flaws.items()
        ),
        Regime("cec2006", problems.CEC2006, 3000, constrained, 0.94, levels=RELATIVE),
        Regime("constrained", problems.CONSTRAINED, 50 * dimensions, constrained, 0.53),
        Regime(
            "mixint", problems.MIXINT, 500 * dimensions, ("auto", "jSO", "integer-CMA-ES"), 0.62
        ),
        # CMA-ES would take longer here than all the other regimes together.
        Regime("cec2022", problems.CEC2022, 20_000 * dimensions, ("auto", "ARRDE"), 0.56),
        Regime("bbob-full", BBOB, 2000 * dimensions, ("auto", "BIPOP-CMA-ES", "CMA-ES"), 0.74),
        Regime("asynchronous", BBOB, 100, ("auto-asynchronous", "auto"), 0.9, 32, is_ratio=True),
    ]


def on_request(dimensions: int) -> list[Regime]:
    """Rankings with no target."""
    budget, leaders = 2000 * dimensions, ("auto", "BIPOP-CMA-ES", "pygmo-PSO")
    others = "pymoo-PSO", "scipy-DE", "pyswarms-PSO", "classic-reference"
    searchers = "SwarmSearch", "Optuna-TPE", "Tune-random"
    return [
        Regime("libraries", BBOB, budget, leaders + others),
        Regime("cec2014", problems.CEC2014, budget, leaders),
        Regime("tune-200", BBOB, 200, searchers),
        Regime("tune-1000", BBOB, 1000, searchers),
        Regime("tune-wide-16", BBOB, 12, searchers, width=16),
        Regime("methods", BBOB, budget, tuple(VARIANTS)),
    ]
