"""Models of the kind that people calibrate, with synthetic data that has 5% noise."""

from collections.abc import Callable, Iterator

import numba
import numpy as np
from scipy.optimize import least_squares

from benchmarks.fitting.problems import Problem
from raypso.arrays import Floats

Model = Callable[[Floats], Floats]

_HOURS, _PLACES = np.linspace(0.1, 24, 30), np.linspace(0, 10, 200)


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


def _hunt(p: Floats, s: Floats) -> Floats:
    return np.array([p[0] - p[1] * np.exp(s[1]), p[2] * np.exp(s[0]) - p[3]])


def _infection(p: Floats, s: Floats) -> Floats:
    caught = p[0] * s[0] * s[2]
    return np.array([-caught, caught - p[1] * s[1], p[1] * s[1] - p[2] * s[2]])


def _firing(p: Floats, s: Floats) -> Floats:
    return np.array([p[2] * (s[0] - s[0] ** 3 / 3 + s[1]), (p[0] - s[0] - p[1] * s[1]) / p[2]])


def _drug(p: Floats) -> Floats:
    fast, absorbed, slow = np.exp(-np.outer(p[[1, 2, 4]], _HOURS))
    return p[0] * (fast - absorbed) + p[3] * (slow - absorbed)


def _models(random: np.random.Generator) -> dict[str, tuple[Model, list[float], list]]:
    """Each with its true parameters and its bounds."""
    rain = random.gamma(0.6, 12, 730) * (random.random(730) < 0.4)
    season, u = np.sin(2 * np.pi * np.arange(730) / 365), _PLACES
    weather = rain, 2 + 1.5 * season, 6 + 11 * season + random.normal(0, 3, 730)
    hunt, infection = _integrated(_hunt, 40, 0.5), _integrated(_infection, 80, 1.0)
    firing = _integrated(_firing, 100, 0.2)
    return {
        "catchment": (
            lambda p: _catchment(p, *weather[:2]), [220, 0.6, 0.55, 0.02, 0.45],
            [(1, 500), (0.1, 2), (0.1, 0.99), (0.001, 0.1), (0.1, 0.99)],
        ),
        "snow and soil": (
            lambda p: _snow_and_soil(p, *weather),
            [0.4, 3, 180, 2.2, 0.7, 1.2, 15, 0.25, 0.08, 0.02],
            [(-2, 2), (1, 8), (50, 500), (1, 6), (0.3, 1), (0, 5), (0, 60), (0.05, 0.5),
             (0.01, 0.3), (0.001, 0.1)],
        ),
        "predators": (
            lambda p: hunt(p, np.log(p[4:])).ravel(), [0.55, 0.028, 0.024, 0.8, 33, 6],
            [(0.1, 2), (0.005, 0.1), (0.005, 0.1), (0.1, 2), (10, 60), (1, 20)],
        ),
        "epidemic": (
            lambda p: p[4] * infection(p, np.array([1 - p[3], 0, p[3]]))[:, 2],
            [0.7, 0.25, 0.15, 1e-3, 3000],
            [(0.1, 2), (0.05, 1), (0.05, 0.5), (1e-5, 0.02), (500, 1e4)],
        ),
        "nerve": (
            lambda p: firing(p, np.array([-1.0, 1.0])).ravel(), [0.2, 0.2, 3],
            [(-0.8, 0.8), (-0.8, 0.8), (0.5, 8)],
        ),
        "drug": (_drug, [12, 0.6, 2.5, 4, 0.05], [(0, 100), (0, 5), (0, 10), (0, 100), (0, 1)]),
        "ringing": (
            lambda p: p[0] * np.exp(-p[1] * u) * np.cos(p[2] * u + p[3]) + p[4],
            [2, 0.2, 5.3, 1, 0.5], [(0, 10), (0, 2), (0.1, 15), (-3.2, 3.2), (-5, 5)],
        ),
        "peaks": (
            lambda p: (p[:3] * np.exp(-(((u[:, None] - p[3:6]) / p[6:]) ** 2))).sum(axis=1),
            [3, 1, 2, 2, 4.5, 8, 0.4, 0.9, 0.3], [(0, 5)] * 3 + [(0, 10)] * 3 + [(0.1, 2)] * 3,
        ),
    }  # fmt: skip


def dynamic(digits: int | None = None) -> Iterator[Problem]:
    """The least sum of squares is that of the unrounded model, in the valley of the truth."""
    random, tight = np.random.default_rng(1), {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
    for name, (model, truth, pairs) in _models(random).items():
        clean, bounds = model(np.array(truth, float)), np.array(pairs, float)
        observed = clean + 0.05 * clean.std() * random.standard_normal(len(clean))
        exact, scales = _residuals(model, observed, None), np.ptp(bounds, axis=1)
        best = least_squares(exact, truth, bounds=bounds.T, x_scale=scales, **tight)
        yield Problem(name, _residuals(model, observed, digits), bounds, 2 * best.cost)


def _residuals(model: Model, observed: Floats, digits: int | None) -> Model:
    def residuals(p: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = model(np.array(p, float))
            if digits:
                unit = 10 ** (np.floor(np.log10(np.abs(values) + 1e-30)) + 1 - digits)
                values = np.rint(values / unit) * unit
            return values - observed

    return residuals
