"""Each contender spends a budget on a problem. The peers start afresh until it is gone."""

import contextlib
import functools
import logging
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

import raypso
from benchmarks.fitting.problems import Problem
from raypso.arrays import Floats

TARGETS = np.logspace(0, -6, 31)  # on the sum of squares, over the least, minus 1

Residuals = Callable[[Floats], Floats]


class _Spent(BaseException):
    """No optimiser's `except Exception` may swallow this."""


def _fit(residuals: Residuals, bounds: Floats, budget: int, seed: int) -> None:
    raypso.fit(residuals, bounds, max_evals=budget, seed=seed)


def _auto(residuals: Residuals, bounds: Floats, budget: int, seed: int) -> None:
    raypso.minimize(lambda x: (residuals(x) ** 2).sum(), bounds, max_evals=budget, seed=seed)


def _restarted(descend: Callable[[Residuals, Floats, int], object]) -> Callable[..., None]:
    def optimise(residuals: Residuals, bounds: Floats, budget: int, seed: int) -> None:
        (low, high), random = bounds.T, np.random.default_rng(seed)
        np.random.seed(seed)

        def in_the_unit_box(shares: Floats) -> Floats:
            return np.nan_to_num(residuals(low + shares * (high - low)), nan=1e50).clip(-1e50, 1e50)

        while True:
            with contextlib.suppress(ValueError, np.linalg.LinAlgError):
                descend(in_the_unit_box, random.random(len(low)), budget)

    return optimise


def _trust_region_reflective(
    residuals: Residuals, start: Floats, budget: int, step: float | None = None
) -> None:
    least_squares(residuals, start, bounds=(0, 1), max_nfev=budget, gtol=1e-14, diff_step=step)


def _dfo_ls(residuals: Residuals, start: Floats, budget: int) -> None:
    import dfols

    box = np.zeros(len(start)), np.ones(len(start))
    dfols.solve(residuals, start, bounds=box, maxfun=budget, rhobeg=0.1, do_logging=False)


CONTENDERS = {
    "raypso.fit": _fit,
    "raypso.minimize": _auto,
    "least_squares": _restarted(_trust_region_reflective),
    # Its default differences see no slope in rounded output.
    "diff_step=0.01": _restarted(functools.partial(_trust_region_reflective, step=0.01)),
    "DFO-LS": _restarted(_dfo_ls),
}


def shares_reached(name: str, problem: Problem, budgets: list[int], seed: int) -> list[float]:
    """The share of the targets within each budget. No contender's plan depends on its budget."""
    errors: list[float] = []

    def metered(x: Floats) -> Floats:
        residuals = problem.residuals(x)
        errors.append(np.fmin(residuals @ residuals / problem.least - 1, np.inf))
        if len(errors) == max(budgets) or errors[-1] <= TARGETS[-1]:
            raise _Spent
        return residuals

    logging.getLogger("raypso").setLevel(logging.ERROR)
    with contextlib.suppress(_Spent), warnings.catch_warnings(action="ignore"):
        CONTENDERS[name](metered, problem.bounds, max(budgets), seed)
    return [float((min(errors[:budget]) <= TARGETS).mean()) for budget in budgets]
