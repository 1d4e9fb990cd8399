"""The step of a descent within the walls and the linearised constraints.

In coordinates where the curvature is 1, it is the feasible point nearest to the free step: a
least-distance problem (Lawson and Hanson, "Solving Least Squares Problems", chapter 23).
"""

from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats

_MOST_PASSES = 8  # of adding the walls that a step would cross


class Step(NamedTuple):
    whitened: Floats
    prices: Floats  # the constraints' Lagrange multipliers


def nearest_feasible(
    free: Floats, normals: Floats, excess: Floats, root: Floats | None = None,
    room: Floats | None = None,
) -> Step | None:  # fmt: skip
    """The w nearest to `free` with excess + normals @ w <= 0 and room[0] <= root @ w <= room[1].

    Where the constraints contradict each other, the broken ones are mended only in part.
    """
    for share in (1, 0.3, 0.03, 0) if (excess > 0).any() else (1,):
        rows, gaps = normals, np.where(excess > 0, share * excess, excess)
        walled = np.zeros((2, len(free)), bool)
        for _ in range(_MOST_PASSES):
            step = _least_distance(free, rows, gaps)
            if step is None or root is None or room is None:
                break
            moves = root @ step.whitened
            below, above = crossed = np.array([moves < room[0], moves > room[1]]) & ~walled
            if not crossed.any():
                break
            walled |= crossed
            rows = np.concatenate([rows, -root[below], root[above]])
            gaps = np.concatenate([gaps, room[0, below], -room[1, above]])
        if step is not None:
            return Step(step.whitened, step.prices[: len(excess)])
    return None


def _least_distance(free: Floats, rows: Floats, gaps: Floats) -> Step | None:
    needs = gaps + rows @ free
    if not (needs > 0).any():
        return Step(free, np.zeros(len(gaps)))
    from scipy.optimize import nnls  # a third of the command line's start, and not always needed

    sizes = np.sqrt((rows * rows).sum(axis=1))
    sizes[sizes == 0] = np.inf  # no step changes these
    needs = needs / sizes
    unit = max(needs.max(), 1e-300)
    system = np.concatenate([-rows.T / sizes, (needs / unit).clip(-1e12)[None]])
    goal = np.zeros(len(system))
    goal[-1] = 1
    try:
        weights, distance = nnls(system, goal, maxiter=30 * len(needs))
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    if not distance > 1e-7:
        return None
    prices = weights * unit / (sizes * distance**2)
    return Step(free - prices @ rows, prices)
