"""NIST's nonlinear regression sets, read from their own files, and some dynamic models."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from scipy.optimize import least_squares

from raypso.arrays import Floats


class Problem(NamedTuple):
    name: str
    residuals: Callable[[Floats], Floats]
    bounds: Floats
    least: float  # the sum of squares at the solution
    stderr: Floats | None = None
    solution: Floats | None = None


def nist(folder: Path) -> Iterator[Problem]:
    """Lanczos1 is left out, since its least sum of squares is mere rounding."""
    return (_read(file) for file in sorted(folder.glob("*.dat")) if file.stem != "Lanczos1")


def _read(file: Path) -> Problem:
    text = file.read_text()
    table = np.array([row.split() for row in re.findall(r"(?m)^ +b\d+ = (.*)", text)], float)
    y, *predictors = np.loadtxt(text.splitlines()[60:]).T
    left, right = re.search(r"(?s)\n +(y|log\[y\]) += (.*?)\+ +e\s", text).groups()
    formula = compile(" ".join(right.split()).translate(str.maketrans("[]", "()")), file, "eval")
    known = {name: getattr(np, name) for name in ("exp", "cos", "sin", "arctan", "pi")}
    known |= {"x": predictors[0]} | {f"x{n}": x for n, x in enumerate(predictors, 1)}
    observed = y if left == "y" else np.log(y)

    def residuals(b: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return eval(formula, known | {f"b{n}": v for n, v in enumerate(b, 1)}) - observed

    # The box holds both starts and the solution, with each wall moved out by half its size.
    low, high = table[:, :3].min(axis=1), table[:, :3].max(axis=1)
    bounds = np.column_stack([low - np.abs(low) / 2, high + np.abs(high) / 2])
    least = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
    return Problem(file.stem, residuals, bounds, least, table[:, 3], table[:, 2])


@numba.njit
def _catchment(p: Floats, rain: Floats, evaporation: Floats) -> Floats:
    """A soil store that spills into three quick reservoirs and a slow one, after HYMOD."""
    capacity, shape, quick_share, slow_rate, quick_rate = p
    soil, slow, quick, flow = 0.0, 0.0, np.zeros(3), np.empty(len(rain))
    most = capacity / (1 + shape)
    for day in range(len(rain)):
        level = capacity * (1 - max(0.0, 1 - soil / most) ** (1 / (1 + shape)))
        wetter = most * (1 - (1 - min(1.0, (level + rain[day]) / capacity)) ** (1 + shape))
        runoff = max(0.0, rain[day] - (wetter - soil))
        soil = max(0.0, wetter * (1 - evaporation[day] / most))
        slow += (1 - quick_share) * runoff
        passed = quick_share * runoff
        for n in range(3):
            passed, quick[n] = (
                quick_rate * (quick[n] + passed),
                (1 - quick_rate) * (quick[n] + passed),
            )
        flow[day], slow = passed + slow_rate * slow, (1 - slow_rate) * slow
    return flow


@numba.njit
def _snow_and_soil(p: Floats, rain: Floats, evaporation: Floats, warmth: Floats) -> Floats:
    """Thresholds for snow, evaporation and quick flow, after HBV."""
    freezing, melting, capacity, power, wilting, seepage, spill, k0, k1, k2 = p
    snow, soil, upper, lower, flow = 0.0, 0.5 * capacity, 0.0, 20.0, np.empty(len(rain))
    for day in range(len(rain)):
        melt = min(snow, melting * max(0.0, warmth[day] - freezing))
        is_cold = warmth[day] < freezing
        snow, water = snow + rain[day] * is_cold - melt, melt + rain[day] * (not is_cold)
        recharge = water * min(1.0, soil / capacity) ** power
        soil += water - recharge
        soil -= min(soil, evaporation[day] * min(1.0, soil / (wilting * capacity)))
        down = min(upper + recharge, seepage)
        upper, lower = upper + recharge - down, lower + down
        quick = k0 * max(0.0, upper - spill) + k1 * upper
        flow[day], upper, lower = quick + k2 * lower, upper - quick, (1 - k2) * lower
    return flow


def _integrated(slope: Callable[..., Floats], steps: int, h: float) -> Callable[..., Floats]:
    slope = numba.njit(slope)

    @numba.njit
    def run(p: Floats, state: Floats) -> Floats:
        path = np.empty((steps, len(state)))
        for step in range(4 * steps):
            middle = state + h / 8 * slope(p, state)
            state = path[step // 4] = state + h / 4 * slope(p, middle)
        return path

    return run


def dynamic() -> Iterator[Problem]:
    """Synthetic data with noise. The least sum of squares is that of the valley of the truth."""
    random, days = np.random.default_rng(1), np.arange(730)
    rain = random.gamma(0.6, 12, 730) * (random.random(730) < 0.4)
    season = np.sin(2 * np.pi * days / 365)
    weather = rain, 2 + 1.5 * season, 6 + 11 * season + random.normal(0, 3, 730)
    hunt = _integrated(
        lambda p, s: np.array([p[0] - p[1] * np.exp(s[1]), p[2] * np.exp(s[0]) - p[3]]), 40, 0.5
    )
    epidemic = _integrated(
        lambda p, s: np.array(
            [-p[0] * s[0] * s[2], p[0] * s[0] * s[2] - p[1] * s[1], p[1] * s[1] - p[2] * s[2]]
        ), 80, 1.0,
    )  # fmt: skip
    nerve = _integrated(
        lambda p, s: np.array([p[2] * (s[0] - s[0] ** 3 / 3 + s[1]), (p[0] - s[0] - p[1] * s[1]) / p[2]]),
        100, 0.2,
    )  # fmt: skip
    t = np.linspace(0.1, 24, 30)
    u = np.linspace(0, 10, 200)
    models = {
        "catchment": (
            lambda p: _catchment(p, *weather[:2]), [220, 0.6, 0.55, 0.02, 0.45],
            [(1, 500), (0.1, 2), (0.1, 0.99), (0.001, 0.1), (0.1, 0.99)],
        ),
        "snow and soil": (
            lambda p: _snow_and_soil(p, *weather), [0.4, 3, 180, 2.2, 0.7, 1.2, 15, 0.25, 0.08, 0.02],
            [(-2, 2), (1, 8), (50, 500), (1, 6), (0.3, 1), (0, 5), (0, 60), (0.05, 0.5), (0.01, 0.3),
             (0.001, 0.1)],
        ),
        "predators": (
            lambda p: hunt(p, np.log(p[4:])).ravel(), [0.55, 0.028, 0.024, 0.8, 33, 6],
            [(0.1, 2), (0.005, 0.1), (0.005, 0.1), (0.1, 2), (10, 60), (1, 20)],
        ),
        "epidemic": (
            lambda p: p[4] * epidemic(p, np.array([1 - p[3], 0, p[3]]))[:, 2],
            [0.7, 0.25, 0.15, 1e-3, 3000], [(0.1, 2), (0.05, 1), (0.05, 0.5), (1e-5, 0.02), (500, 1e4)],
        ),
        "nerve": (
            lambda p: nerve(p, np.array([-1.0, 1.0])).ravel(), [0.2, 0.2, 3],
            [(-0.8, 0.8), (-0.8, 0.8), (0.5, 8)],
        ),
        "drug": (
            lambda p: p[0] * (np.exp(-p[1] * t) - np.exp(-p[2] * t)) + p[3] * (np.exp(-p[4] * t) - np.exp(-p[2] * t)),
            [12, 0.6, 2.5, 4, 0.05], [(0, 100), (0, 5), (0, 10), (0, 100), (0, 1)],
        ),
        "ringing": (
            lambda p: p[0] * np.exp(-p[1] * u) * np.cos(p[2] * u + p[3]) + p[4], [2, 0.2, 5.3, 1, 0.5],
            [(0, 10), (0, 2), (0.1, 15), (-3.2, 3.2), (-5, 5)],
        ),
        "peaks": (
            lambda p: (p[:3] * np.exp(-(((u[:, None] - p[3:6]) / p[6:]) ** 2))).sum(axis=1),
            [3, 1, 2, 2, 4.5, 8, 0.4, 0.9, 0.3], [(0, 5)] * 3 + [(0, 10)] * 3 + [(0.1, 2)] * 3,
        ),
    }  # fmt: skip
    for name, (model, truth, bounds) in models.items():
        clean = model(np.array(truth, float))
        observed = clean + 0.05 * clean.std() * random.standard_normal(len(clean))
        yield _from_truth(name, model, observed, np.array(truth, float), np.array(bounds, float))
        if name in ("catchment", "epidemic", "drug"):
            exact = _from_truth(
                name, model, observed, np.array(truth, float), np.array(bounds, float)
            )
            yield exact._replace(
                name=f"{name}, 4 digits",
                residuals=lambda p, model=model, observed=observed: _printed(model(p)) - observed,
            )


def _printed(values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        unit = 10 ** (np.floor(np.log10(np.abs(values) + 1e-30)) - 3)
        return np.rint(values / unit) * unit


def _from_truth(
    name: str, model: Callable[..., Floats], observed: Floats, truth: Floats, bounds: Floats
) -> Problem:
    def residuals(p: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return model(np.array(p, float)) - observed

    tight = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
    best = least_squares(residuals, truth, bounds=bounds.T, x_scale=np.ptp(bounds, axis=1), **tight)
    return Problem(name, residuals, bounds, 2 * best.cost)
