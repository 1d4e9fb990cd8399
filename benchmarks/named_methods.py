"""Each wall rule, inertia and named method beside plain `classic`, and on two threads."""

from typing import Any

import numba
import numpy as np

import raypso
from benchmarks.measure import Timed, at_once, costs, in_units, medians, row, stopwatch
from raypso.config.choices import SWARMS
from raypso.kernels.random import fill_normal

_SIZE = 5000, 50
_DRAW_NORMALS = "bare_bones", "spso2011"
_TARGETS = [
    *(({"walls": rule}, 1.5) for rule in ("bounce", "reflect", "wrap", "redraw")),
    *(({"inertia": schedule}, 1.5) for schedule in ("linear", "random")),
    ({"velocity_limit": 0.1}, 1.5),
    ({"topology": "ring"}, 0),
    ({"method": "fully_informed"}, 3),
    ({"method": "comprehensive"}, 4),
]


def _iteration(**settings: Any) -> Timed:
    """From a run's start, where most particles meet the walls."""
    settings = {"method": "classic", "threads": 1, "seed": 1, "log_level": "error"} | settings
    iterations = 20 if settings["method"] in _DRAW_NORMALS else 200
    settings |= {"particles": _SIZE[0], "dimensions": _SIZE[1]}
    raypso.minimize("sphere", iterations=1, **settings)
    return lambda: (
        raypso.minimize("sphere", iterations=iterations, **settings).loop_seconds / iterations
    )


@numba.njit
def _draw_normals(out: Any, iterations: int) -> None:
    for iteration in range(iterations):
        fill_normal(1, iteration, 0, 0, out)


def variants() -> None:
    for settings, target in _TARGETS:
        mine, plain = medians(9, _iteration(**settings), _iteration())
        [(key, value)] = settings.items()
        costs(f"`{key}` = {value}", mine, "plain `classic`", plain, target)
    _draw_normals(out := np.empty(_SIZE), 1)
    for method in _DRAW_NORMALS:
        draws = stopwatch(lambda: _draw_normals(out, 20), 20)
        mine, floor = medians(9, _iteration(method=method), draws)
        costs(f"`method` = {method}", mine, "its normal draws", floor, 1.3)


def threads() -> None:
    for method in SWARMS:
        alone = _iteration(method=method)
        one, two, apart = medians(
            11, alone, _iteration(method=method, threads=2), at_once(2, alone)
        )
        efficiency = one / two / 2
        result = f"efficiency {efficiency:.2f} (two runs at once: {one / apart:.2f})"
        times = in_units(two), f"one thread, {in_units(one)}"
        row(f"`{method}`, 2 threads", *times, result, "≥ 0.85", efficiency >= 0.85)
