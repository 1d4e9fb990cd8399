"""Each contender spends a budget on a problem. None has a plan that depends on the budget."""

import contextlib
import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import moocore
import numpy as np

import raypso
from benchmarks.fronts.problems import Problem
from raypso.arrays import Floats

OURS = "raypso.pareto"
_REFERENCE = 1.1  # where the ideal point is 0 and the nadir 1


class _Spent(BaseException):
    """No optimiser's `except Exception` may swallow this."""


def _pareto(problem: Problem, budget: int, seed: int, population: int) -> None:
    count, limits = len(problem.ideal), {}

    def objectives(points: Floats) -> Floats:
        rows = problem.evaluate(points)
        if problem.constraints:
            limits.update(zip(map(bytes, points), -rows[:, count:], strict=True))
        return rows[:, :count]

    constraint = {"type": "ineq", "fun": lambda x: limits[bytes(x)]}
    raypso.pareto(
        objectives, problem.bounds, objectives=count, vectorized=True, max_evals=budget, seed=seed,
        constraints=constraint if problem.constraints else None,
    )  # fmt: skip


def _pymoo(name: str, problem: Problem, budget: int, seed: int, population: int) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.core.problem import Problem as Base
    from pymoo.optimize import minimize

    count, (low, high) = len(problem.ideal), problem.bounds.T

    class Wrapped(Base):
        def _evaluate(self, points: Floats, out: dict[str, Floats]) -> None:
            out["F"], limits = np.hsplit(problem.evaluate(points), [count])
            if problem.constraints:
                out["G"] = limits

    wrapped = Wrapped(
        n_var=len(low), n_obj=count, n_ieq_constr=problem.constraints, xl=low, xu=high
    )
    algorithm = {"NSGA-II": NSGA2, "SMS-EMOA": SMSEMOA}[name](pop_size=population)
    minimize(wrapped, algorithm, ("n_eval", budget), seed=seed)


def _pygmo(name: str, problem: Problem, budget: int, seed: int, population: int) -> None:
    import pygmo

    count, span = len(problem.ideal), problem.nadir - problem.ideal

    class Wrapped:
        """These take no constraints, so an infeasible point is put behind the feasible ones."""

        def fitness(self, x: Floats) -> Floats:
            row = problem.evaluate(x[None])[0]
            violation = row[count:].clip(0).sum()
            return problem.nadir + span * (100 + violation) if violation else row[:count]

        def get_bounds(self) -> Any:
            return tuple(problem.bounds.T)

        def get_nobj(self) -> int:
            return count

    generations = budget // population + 1
    if name == "MOEA/D":
        weights = "grid" if count == 2 else "low discrepancy"
        made = pygmo.moead(generations, weights, neighbours=population // 5, seed=seed)
    else:
        made = pygmo.nspso(generations, seed=seed)
    pygmo.algorithm(made).evolve(pygmo.population(Wrapped(), population, seed=seed))


CONTENDERS: dict[str, Callable[..., None]] = {
    OURS: _pareto,
    **{name: functools.partial(_pymoo, name) for name in ("NSGA-II", "SMS-EMOA")},
    **{name: functools.partial(_pygmo, name) for name in ("MOEA/D", "NSPSO")},
}


class Trace(NamedTuple):
    rows: Floats  # of every evaluation, in order
    own_seconds: float  # outside the problem


def trace(name: str, problem: Problem, budget: int, seed: int, population: int = 100) -> Trace:
    parts, count, inside = [], 0, 0.0

    def metered(points: Floats) -> Floats:
        nonlocal count, inside
        if count >= budget:
            raise _Spent
        began = time.perf_counter()
        parts.append(problem.evaluate(points))
        count, inside = count + len(points), inside + time.perf_counter() - began
        return parts[-1].copy()

    began = time.perf_counter()
    with contextlib.suppress(_Spent):
        CONTENDERS[name](problem._replace(evaluate=metered), budget, seed, population)
    return Trace(np.concatenate(parts)[:budget], time.perf_counter() - began - inside)


def hypervolume(problem: Problem, rows: Floats) -> float:
    """Of the feasible rows, as a share of the box from the ideal point to the reference."""
    count = len(problem.ideal)
    feasible = rows[(rows[:, count:] <= 0).all(axis=1), :count]
    shares = (feasible - problem.ideal) / (problem.nadir - problem.ideal) / _REFERENCE
    if not len(shares := shares[(shares < 1).all(axis=1)]):
        return 0.0
    front, corner = moocore.filter_dominated(shares), np.ones(count)
    if count > 4:
        return moocore.hv_approx(front, corner, nsamples=20_000)
    return moocore.hypervolume(front, corner)
