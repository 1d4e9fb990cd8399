"""The default method: its quality in brief, and the promises that it shares with the others."""

import numpy as np
import pytest
from support import answer, record_of, sql

import raypso

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]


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


@pytest.mark.parametrize(("dimensions", "stride"), [(3, 7), (110, 190)])
def test_it_resumes_exactly_from_every_search(dimensions, stride):
    settings = {"dimensions": dimensions, "seed": 1, "record_every": 50}
    whole = raypso.minimize(
        "griewank", iterations=70 * stride if stride < 10 else 1900, db="whole.db", **settings
    )
    raypso.minimize("griewank", iterations=0, db="cut.db", **settings)
    phases = set()
    for total in range(stride, whole.nit + 1, stride):
        phases |= set(
            sql("cut.db", "SELECT data FROM checkpoints WHERE name = 'auto.portfolio.search'")
        )
        result = raypso.resume("cut.db", iterations=total)
    assert len(phases) == 4
    assert answer(result) == answer(whole) and record_of("cut.db") == record_of("whole.db")
