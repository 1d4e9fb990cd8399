"""How near fits get within a budget, and whether their standard errors and intervals are right."""

import argparse
import functools
import logging
import multiprocessing
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import raypso
from benchmarks.fitting import problems
from benchmarks.fitting.dynamic import dynamic
from benchmarks.fitting.optimisers import CONTENDERS, shares_reached
from benchmarks.measure import process

_BUDGETS = [200, 1000]
_DATA_SETS = 200


@functools.cache
def _suites(nist: Path | None) -> dict[str, list[problems.Problem]]:
    given = {"NIST": list(problems.nist(nist))} if nist else {}
    return given | {"dynamic models": list(dynamic()), "the same in 4 digits": list(dynamic(4))}


def _score(nist: Path | None, suite: str, number: int, name: str, seed: int) -> list[float]:
    return shares_reached(name, _suites(nist)[suite][number], _BUDGETS, seed)


def _stderr_error(nist: Path, number: int, seed: int) -> float:
    """NaN unless the fit has converged. Parameters that can swap roles are sorted out."""
    problem = _suites(nist)["NIST"][number]
    result = raypso.fit(problem.residuals, problem.bounds, max_evals=_BUDGETS[-1], seed=seed)
    if result.fun > problem.least * (1 + 1e-6):
        return np.nan
    ratios = np.sort(result.stderr) / np.sort(problem.stderr)
    return float(np.nan_to_num(np.abs(ratios - 1), nan=np.inf).max())


def _is_covered(seed: int) -> np.ndarray:
    """Logistic growth, with 30 observations."""
    times, truth = np.linspace(0, 12, 30), np.array([10, 0.8, 5])

    def growth(p: np.ndarray) -> np.ndarray:
        return p[0] / (1 + np.exp(-p[1] * (times - p[2])))

    observed = growth(truth) + np.random.default_rng(seed).normal(0, 0.4, len(times))
    result = raypso.fit(
        growth, [(1, 30), (0.1, 3), (0, 12)], (), observed, max_evals=200, seed=seed
    )
    return (result.intervals[:, 0] <= truth) & (truth <= result.intervals[:, 1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--nist", type=Path, help="a folder with NIST's StRD files, such as ENSO.dat"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=list(CONTENDERS), default=list(CONTENDERS))
    parser.add_argument("--no-size", action="store_true", help="leave out the large fit")
    options = parser.parse_args()
    seeds, suites = range(1, options.seeds + 1), _suites(options.nist)
    logging.getLogger("raypso").setLevel(logging.ERROR)
    with threadpool_limits(1), multiprocessing.get_context("fork").Pool() as pool:
        for suite, listed in suites.items():
            print(f"{suite}: the share of the targets in {_BUDGETS} evaluations")
            for name in options.only:
                runs = [
                    (options.nist, suite, n, name, s) for n in range(len(listed)) for s in seeds
                ]
                print(f"  {name:16}", np.mean(pool.starmap(_score, runs, 1), axis=0).round(3))
        if options.nist:
            runs = [(options.nist, n, seed) for n in range(len(suites["NIST"])) for seed in seeds]
            errors = np.array(pool.starmap(_stderr_error, runs, 1))
            print(
                f"standard errors: at most {np.nanmax(errors):.3%} from NIST's, in the "
                f"{np.count_nonzero(~np.isnan(errors))} of {len(runs)} fits that converged"
            )
        covered = np.mean(pool.map(_is_covered, range(_DATA_SETS)), axis=0)
        print(
            f"95% intervals: in {_DATA_SETS} data sets, {covered.mean():.1%} cover the truth;",
            covered,
        )
    if not options.no_size:
        print(process(sys.executable, "-m", "benchmarks.fitting.size").stdout, end="")


if __name__ == "__main__":
    main()
