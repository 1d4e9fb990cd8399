"""Problems with several objectives, all minimised, and the corners of their true fronts."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats


class Problem(NamedTuple):
    name: str
    evaluate: Callable[[Floats], Floats]  # a row of objectives, then constraints <= 0, per point
    bounds: Floats
    ideal: Floats
    nadir: Floats
    constraints: int = 0


def _of_pygmo(name: str, made: Any, nadir: Any, ideal: Any = 0.0) -> Problem:
    import pygmo

    problem = pygmo.problem(made)
    corners = (np.broadcast_to(np.array(c, float), problem.get_nobj()) for c in (ideal, nadir))
    return Problem(
        name, lambda points: np.array([problem.fitness(x) for x in points]),
        np.transpose(problem.get_bounds()), *corners, problem.get_nic(),
    )  # fmt: skip


def _of_pymoo(name: str, ideal: Any, nadir: Any) -> Problem:
    """The corners are given, since pymoo would download some of its fronts."""
    from pymoo.problems import get_problem

    problem = get_problem(name)
    return Problem(
        name, lambda points: np.hstack(problem.evaluate(points, return_values_of=["F", "G"])),
        np.transpose(problem.bounds()), np.array(ideal), np.array(nadir), problem.n_ieq_constr,
    )  # fmt: skip


def _zdt() -> Iterator[Problem]:
    import pygmo

    corners = {3: ([0.852, 1], [0, -0.773]), 6: ([1, 0.921], [0.281, 0])}
    for number, size in (1, 30), (2, 30), (3, 30), (4, 10), (6, 10):
        yield _of_pygmo(f"zdt{number}", pygmo.zdt(number, size), *corners.get(number, [1]))


def _dtlz(numbers: Sequence[int] = range(1, 8), count: int = 3) -> Iterator[Problem]:
    import pygmo

    curve = [[0.5**0.5, 0.5**0.5, 1]]
    corners = {1: [0.5], 5: curve, 6: curve, 7: ([0.86, 0.86, 6], [0, 0, 2.614])}
    for number in numbers:
        made = pygmo.dtlz(number, count - 1 + {1: 5, 7: 20}.get(number, 10), count)
        yield _of_pygmo(f"dtlz{number}-{count}", made, *corners.get(number, [1]))


def _wfg(numbers: Sequence[int] = range(1, 10), objectives: int = 0) -> Iterator[Problem]:
    import pygmo

    for number in numbers:
        count = objectives or 3 - number % 2
        made = pygmo.wfg(number, 24, count, 4)
        yield _of_pygmo(f"wfg{number}-{count}", made, 2 * np.arange(1, count + 1))


def _constrained() -> Iterator[Problem]:
    yield _of_pymoo("tnk", [0.042, 0.042], [1.038, 1.038])
    yield _of_pymoo("osy", [-274, 4], [-42, 76])
    yield _of_pymoo("welded_beam", [2.38, 0.00044], [36.4, 0.0158])


def _bbob() -> Iterator[Problem]:
    """Pairs of the shifted and rotated functions from which COCO makes its bi-objective suite."""
    import cocoex

    pairs = (
        (1, 2), (1, 14), (1, 21), (2, 8), (2, 17), (6, 13), (6, 20), (8, 14), (8, 15), (13, 17),
        (14, 21), (15, 20), (17, 21), (10, 12),
    )  # fmt: skip
    for place, numbers in enumerate(pairs):
        size = (5, 10, 20)[place % 3]
        pair = [cocoex.BareProblem("bbob", n, size, 3 + i) for i, n in enumerate(numbers)]

        def evaluate(points: Floats, pair: Any = pair) -> Floats:
            return np.array([[f(x) for f in pair] for x in points])

        ends = evaluate(np.array([f.best_parameter() for f in pair]))
        name, bounds = "f{}-f{}-{}d".format(*numbers, size), np.tile([-5.0, 5.0], (size, 1))
        yield Problem(name, evaluate, bounds, ends.min(axis=0), ends.max(axis=0))


def _cec_2009() -> Iterator[Problem]:
    import pygmo

    for number in range(1, 11):
        yield _of_pygmo(f"uf{number}", pygmo.cec2009(number, False, 10), 1)


def _ma_wang() -> Iterator[Problem]:
    for number in 1, 2, 3, 5, 6, 9, 11:
        yield _of_pymoo(f"mw{number}", [0, 0], [{6: 1.1, 11: 2.05}.get(number, 1)] * 2)


SUITES = {
    "ZDT": _zdt, "DTLZ": _dtlz, "WFG": _wfg, "constrained": _constrained,
    "BBOB": _bbob, "UF": _cec_2009, "MW": _ma_wang,
    "five": lambda: (*_dtlz((1, 2), 5), *_wfg((4, 9), 5)),
}  # fmt: skip


@functools.cache
def suite(name: str) -> list[Problem]:
    return list(SUITES[name]())
