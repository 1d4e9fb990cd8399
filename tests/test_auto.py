"""The default method: its quality in brief, and the promises that it shares with the others."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen
from support import answer, record_of, sql

import raypso
from raypso.strategies.auto.shares import NEWTON

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
PARTS_OF_THE_PORTFOLIO = "SELECT name FROM checkpoints WHERE name LIKE 'auto.portfolio.%'"


def test_it_is_the_default_unless_a_swarm_setting_is_given():
    for settings in {}, {"particles": 30}, {"neighbors": 3}, {"w": 0.5}:
        raypso.minimize("sphere", [(-1, 1)], iterations=1, db="a.db", **settings)
    methods = sql("a.db", "SELECT json_extract(settings, '$.method') FROM runs")
    assert methods == [("auto",), ("auto",), ("classic",), ("classic",)]


@pytest.mark.parametrize(
    ("fun", "dimensions", "budget", "goal"),
    [
        (lambda x: np.logspace(0, 6, 8) @ (ROTATION @ (x - 1)) ** 2, 8, 8000, 1e-8),
        (lambda x: np.abs(ROTATION @ (x - 1)).sum(), 8, 15000, 1e-5),
        (
            lambda x: np.sum((x - 0.7) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 0.7))),
            8,
            15000,
            1e-8,
        ),
        (lambda x: np.arange(1, 6) @ (x - 1) ** 2, 5, 200, 1e-3),
        (lambda x: float(f"{1 + np.sum((x - 1) ** 2):.4e}") - 1, 5, 1000, 1e-3),
        (lambda x: np.nan if x[0] > 1.5 else np.sum((x - 1) ** 2), 5, 2000, 1e-8),
        (lambda x: x.sum() + 25, 5, 300, 0),
        (lambda x: np.sum((x - 1) ** 2), 1000, 10_000, 1e-3),
    ],
    ids=["rotated", "kinked", "rugged", "few evaluations", "few digits", "holed", "corner", "wide"],
)
def test_hard_problems(fun, dimensions, budget, goal):
    for seed in 1, 2, 3:
        result = raypso.minimize(
            fun, [(-5, 5)] * dimensions, max_evals=budget, target=goal, seed=seed
        )
        assert result.fun <= goal


def test_noise_does_not_mislead_it():
    noise = np.random.default_rng(1)
    result = raypso.minimize(
        lambda x: np.sum((x - 1) ** 2) + noise.normal(0, 0.1), [(-5, 5)] * 5, max_evals=5000, seed=1
    )
    assert np.sum((result.x - 1) ** 2) < 0.15


@pytest.mark.parametrize("integers", [4, 8])
def test_integer_problems(integers):
    goal = np.array([3, -7, 12, 0, 5, -2, 9, 1])
    result = raypso.minimize(
        lambda x: np.logspace(0, 2, 8) @ (ROTATION @ (x - goal)) ** 2, [(-20, 20)] * 8,
        integrality=np.arange(8) < integers, max_evals=15000, target=1e-8, seed=1,
    )  # fmt: skip
    assert result.x == pytest.approx(goal, abs=1e-3)


@pytest.mark.parametrize("particles", [1, 2, 3, 7, 500])
@pytest.mark.parametrize("bounds", [[(2, 2)], [(-1, 3)], [(2, 2), (-1e-9, 1e-9), (-1e9, 1e9)]])
def test_odd_sizes_keep_to_budget_and_bounds(particles, bounds):
    seen = []
    result = raypso.minimize(
        lambda x: seen.append(x) or np.abs(x - 1).sum(), bounds,
        particles=particles, max_evals=2001, seed=1,
    )  # fmt: skip
    low, high = np.transpose(bounds)
    assert len(seen) == (1 if bounds == [(2, 2)] else 2001)
    assert (low <= seen).all() and (seen <= high).all()
    assert result.fun <= np.abs(np.clip(1, low, high) - 1).sum() + 1e-3 * (high - low).max()


@pytest.mark.parametrize(
    ("settings", "stride", "total", "kinds"),
    [
        ({"dimensions": 3}, 7, 700, range(6)),
        (
            {"dimensions": 3, "constraints": LinearConstraint([1, 1, 1], 1, np.inf)},
            11,
            220,
            range(6),
        ),
        ({"dimensions": 310}, 20, 100, [NEWTON]),
    ],
    ids=["plain", "constrained", "without matrices"],
)
@pytest.mark.more
def test_it_resumes_exactly_from_every_search(settings, stride, total, kinds):
    settings = settings | {"seed": 1, "record_every": 50}
    whole = raypso.minimize("griewank", iterations=total, db="whole.db", **settings)
    raypso.minimize("griewank", iterations=0, db="cut.db", **settings)
    given = {key: value for key, value in settings.items() if key == "constraints"}
    names = set()
    for iterations in range(stride, total + 1, stride):
        result = raypso.resume("cut.db", iterations=iterations, **given)
        names |= {name.split(".")[2] for (name,) in sql("cut.db", PARTS_OF_THE_PORTFOLIO)}
    assert names >= {"cma", *(f"search{kind}" for kind in kinds)}
    assert answer(result) == answer(whole) and record_of("cut.db") == record_of("whole.db")


def ellipsoid(x):
    return np.logspace(0, 4, 8) @ (ROTATION @ (x - 1)) ** 2


@pytest.mark.parametrize(("particles", "rounds"), [(32, 30), (128, 20), (500, 15)])
def test_a_few_wide_rounds_are_enough(particles, rounds):
    for seed in 1, 2, 3:
        result = raypso.minimize(
            ellipsoid, [(-5, 5)] * 8, particles=particles, iterations=rounds, seed=seed
        )
        assert result.fun < 1e-8


@pytest.mark.parametrize(
    ("spoil", "goal"),
    [
        (lambda value, random: float(f"{10 + value:.3e}"), 0.05),
        (lambda value, random: np.nan if random.random() < 0.1 else value, 1e-8),
        (lambda value, random: value * (1 + 0.05 * random.normal()), 1e-6),
    ],
    ids=["four digits", "a tenth fails", "noise in proportion"],
)
def test_a_rough_simulator(spoil, goal):
    random = np.random.default_rng(1)
    for seed in 1, 2, 3:
        result = raypso.minimize(
            lambda x: spoil(ellipsoid(x), random), [(-5, 5)] * 8,
            particles=32, iterations=80, seed=seed,
        )  # fmt: skip
        assert ellipsoid(result.x) < goal


def test_results_may_come_in_any_order():
    swarm = raypso.Swarm([(-5, 5)] * 8, particles=32, seed=1)
    random, running = np.random.default_rng(1), list(swarm.suggest(32))
    for _ in range(1500):
        trial = running.pop(random.integers(32))
        swarm.observe(trial.id, ellipsoid(trial.x))
        running += swarm.suggest(1)
    assert swarm.result.fun < 1e-8


def test_a_curved_constraint_is_followed_in_few_evaluations():
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    for seed in 1, 2, 3:
        result = raypso.minimize(np.sum, [(-5, 5)] * 6, constraints=ball, max_evals=500, seed=seed)
        assert result.success and result.fun == pytest.approx(-(6**0.5), abs=1e-6)


@pytest.mark.parametrize("x0", [None, [3, 0.5, 2]])
@pytest.mark.parametrize("bounds", [(0, 1e6), (0, 1e21), (-1e21, 1e21)])
def test_generous_bounds_cost_no_precision(bounds, x0):
    result = raypso.minimize(rosen, [bounds] * 3, x0=x0, max_evals=2000, seed=1)
    assert result.fun < 1e-16


@pytest.mark.parametrize(
    ("optimum", "x0"), [([4e15, 4e15, 4e15], None), ([2e11, 1e-9, 3], [1e11, 3e-9, 1])]
)
def test_generous_bounds_may_hold_an_optimum_of_any_size(optimum, x0):
    result = raypso.minimize(
        lambda x: np.sum((x / optimum - 1) ** 2), [(0, 1e21)] * 3, x0=x0, max_evals=3000, seed=1
    )
    assert result.x == pytest.approx(optimum, rel=1e-6, abs=0)


def decay(amplitude, rate):
    """The misfit of a decaying signal with an offset, in units of its amplitude."""
    times = np.linspace(0, 10, 40)
    data = np.exp(-times) + 1 / 6

    def misfit(x):
        return np.sum(((x[0] * np.exp(-x[1] * times / rate) + x[2]) / amplitude - data) ** 2)

    return misfit


@pytest.mark.parametrize("amplitude", [3e-6, 3e-12])
@pytest.mark.parametrize("high", [1, 1e3])
def test_a_tiny_x0_in_ordinary_bounds_gives_the_scale(amplitude, high):
    bounds, x0 = [(0, high), (0, 10), (0, high)], [2 * amplitude, 0.5, amplitude / 3]
    assert raypso.minimize(decay(amplitude, 1), bounds, x0=x0, max_evals=1000, seed=1).fun < 1e-12


def test_an_x0_of_nearly_zero_does_not_confine_it():
    result = raypso.minimize(
        rosen, [(-5, 5)] * 4, x0=[1e-9, -1e-14, 1e-6, 0], max_evals=1500, seed=1
    )
    assert result.fun < 1e-12


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("high", [1e-310, 1e21, np.inf])
def test_the_least_floats_overflow_nothing(high):
    result = raypso.minimize("sphere", [(0, high)] * 2, x0=[1e-320, 1e-315], max_evals=300, seed=1)
    assert result.success and result.fun == 0


def test_generous_bounds_may_hold_parameters_of_unlike_sizes():
    for seed in 1, 2, 3:
        assert (
            raypso.minimize(decay(3e4, 1e-3), [(0, 1e6)] * 3, max_evals=3000, seed=seed).fun < 1e-12
        )


def test_x0_is_a_strong_hint():
    """Its narrow valley is the deeper one, though most points of the wide one are lower than x0."""

    def two_valleys(x):
        return min(1 + 0.01 * np.sum((x + 3) ** 2), 400 * np.sum((x - 4) ** 2))

    result = raypso.minimize(two_valleys, [(-5, 5)] * 6, x0=[4.02] * 6, max_evals=300, seed=1)
    assert result.fun < 1e-6


def test_memory_is_linear_in_the_dimensions():
    raypso.minimize("sphere", dimensions=400, max_evals=1000, seed=1)
    tracemalloc.start()
    try:
        raypso.minimize("rastrigin", dimensions=5000, max_evals=7000, seed=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5000 * 5000 * 8 / 4


@pytest.mark.parametrize(
    ("fun", "settings", "times"),
    [
        (lambda x, random: x @ x + random.normal(), {}, 1),
        (lambda x, random: (1 + x @ x) * random.uniform(1, 1.1), {"particles": 64}, 1),
        (lambda x, random: round(x @ x + random.normal(), 1), {}, 1),
        (lambda x, random: x @ x + random.normal(), {"noisy": True}, 0),
        (lambda x, random: x @ x, {}, 0),
        (lambda x, random: np.sqrt(np.abs(x - 0.3)).sum(), {}, 0),
        (lambda x, random: float(f"{rosen(x):.4g}"), {}, 0),
        (lambda x, random: np.sum(np.floor(x) ** 2), {}, 0),
    ],
    ids=[
        "added",
        "in proportion",
        "in few digits",
        "declared",
        "smooth",
        "cusp",
        "rounded",
        "steps",
    ],
)
@pytest.mark.more
def test_clear_noise_is_pointed_out_once(fun, settings, times, caplog):
    for seed in 1, 2, 3:
        caplog.clear()
        random = np.random.default_rng(seed)
        raypso.minimize(fun, [(-5, 5)] * 3, args=(random,), max_evals=3000, seed=seed, **settings)
        assert caplog.text.count("set noisy=True") == times


@pytest.mark.more
def test_noisy_finds_a_better_point_than_the_luckiest_draw():
    random = np.random.default_rng(1)

    def true_error(**settings):
        x = raypso.minimize(
            lambda x: x @ x + random.normal(), [(-5, 5)] * 5, max_evals=4000, **settings
        ).x
        return x @ x

    lucky, averaged = (
        np.median([true_error(noisy=noisy, seed=seed) for seed in range(5)])
        for noisy in (False, True)
    )
    assert averaged < min(0.08, lucky / 2)
