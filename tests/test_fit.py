"""`raypso.fit` finds the least squares, whatever the model and its parameters are like."""

import numpy as np
import pandas as pd
import pytest
from decay import BOUNDS, OBSERVED, TIMES, decay, figures, fit
from scipy.optimize import LinearConstraint, NonlinearConstraint, least_squares, minimize

import raypso

BEST = least_squares(lambda p: decay(p) - OBSERVED, [3, 1, 0.5], xtol=1e-14, ftol=1e-14)
NAMED = {"a": (0, 10), "k": {"low": 1e-4, "high": 100, "scale": "log"}, "c": (-2, 2)}


def is_best(result, within=1e-8):
    return result.success and result.fun == pytest.approx(2 * BEST.cost, rel=within)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"particles": 1},
        {"particles": 64, "max_evals": 640},
        {"asynchronous": True},
        {"bounds": [(None, None), (0, None), (None, None)], "x0": [1, 1, 0]},
        {"bounds": [(-1e6, 1e6), (0, 1e6), (-1e9, 1e9)], "max_evals": 300},
        {"bounds": None, "parameters": NAMED, "model": lambda p: decay([*p.values()])},
        {"observed": None, "model": lambda p: list(decay(p) - OBSERVED)},
        {"vectorized": True, "model": lambda rows: np.array([*map(decay, rows)])},
        {"vectorized": True, "model": lambda rows: np.array([*map(decay, rows)]), "retries": 1},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_the_least_squares(settings):
    result = fit(**settings)
    assert is_best(result) and result.warnings == []
    assert result.residuals == pytest.approx(BEST.fun, abs=1e-5)
    assert result.fun == (result.residuals**2).sum()


def test_the_residuals_save_evaluations():
    def broyden(x):
        return (3 - 2 * x) * x - np.append(0, x[:-1]) - 2 * np.append(x[1:], 0) + 1

    problem = {"bounds": [(-2, 0)] * 12, "max_evals": 200, "seed": 1}
    assert raypso.fit(broyden, **problem).fun < 1e-20
    assert raypso.minimize(lambda x: (broyden(x) ** 2).sum(), **problem).fun > 1e-6


def test_one_valley_among_many():
    def wave(p):
        return p[0] * np.sin(p[1] * TIMES + p[2])

    bounds, truth = [(0, 5), (0.1, 20), (0, 3)], [2, 17.3, 1]
    assert fit(wave, bounds, observed=wave(truth), target=1e-12, max_evals=2000).x == pytest.approx(
        truth
    )


@pytest.mark.parametrize(
    "model",
    [
        lambda p: decay(p).round(3),
        lambda p: decay(p).astype(np.float32),
        lambda p: decay([p[0], round(p[1], 3), p[2]]),
        lambda p: decay(p) + np.random.default_rng(p.view(np.uint32)).normal(0, 1e-4, 40),
    ],
)
def test_rounded_or_random_output(model):
    result, exact = fit(model, max_evals=240), fit()
    # The search prefers a point where the rounding happens to help.
    assert (np.abs(result.x - exact.x) < 0.5 * exact.stderr).all()
    # Slopes that are more than 5% off would be warned of.
    assert result.stderr == pytest.approx(exact.stderr, rel=0.05) and result.warnings == []


def test_failures():
    def flaky(p):
        chance = np.random.default_rng(p.view(np.uint32)).random()
        return 1 / 0 if chance < 0.1 else np.nan if chance < 0.2 else decay(p)

    assert is_best(fit(flaky, on_failure="worst", max_evals=300))
    hopeless = fit(lambda p: decay(p) * np.nan)
    assert not hopeless.success and "stderr" not in hopeless


def test_integers_and_choices():
    shapes = {
        "line": lambda z: 1 - z,
        "hyperbola": lambda z: 1 / (1 + z),
        "exp": lambda z: np.exp(-z),
    }
    parameters = NAMED | {
        "a": {"low": 0, "high": 100, "integer": True},
        "f": {"choices": [*shapes]},
    }
    result = fit(
        lambda p: p["a"] / 10 * shapes[p["f"]](p["k"] * TIMES) + p["c"],
        None, parameters=parameters, max_evals=500,
    )  # fmt: skip
    held = fit(bounds=[(3, 3), *BOUNDS[1:]])
    assert (result.parameters["a"], result.parameters["f"]) == (30, "exp")
    assert result.fun == pytest.approx(held.fun) and held.stderr[0] == 0
    assert np.isnan(result.stderr).tolist() == [True, False, False, True]


@pytest.mark.parametrize("keep_feasible", [False, True])
@pytest.mark.parametrize("is_equality", [False, True])
def test_constraints(is_equality, keep_feasible):
    kind, *limits = (
        (LinearConstraint, [1, 0, 1], 3.3, 3.3)
        if is_equality
        else (NonlinearConstraint, lambda p: p @ p, 0, 9)
    )
    result = fit(constraints=kind(*limits, keep_feasible=keep_feasible), max_evals=200)
    best = minimize(
        lambda p: ((decay(p) - OBSERVED) ** 2).sum(),
        [2, 1, 0.5],
        constraints=kind(*limits),
        tol=1e-12,
    )
    assert result.violation == 0 and result.fun == pytest.approx(best.fun, rel=1e-5)
    assert any("constraint is at its limit" in text for text in result.warnings) != is_equality
    if is_equality:
        reduced = fit(lambda p: decay([*p, 3.3 - p[0]]), BOUNDS[:2])
        assert result.stderr == pytest.approx(reduced.stderr[[0, 1, 0]], rel=1e-3)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
def test_a_robust_loss(loss):
    spoilt = OBSERVED + 3 * np.isin(np.arange(40), [3, 17])
    best = least_squares(lambda p: decay(p) - spoilt, BEST.x, loss=loss, f_scale=0.1, ftol=1e-12)
    result = fit(observed=spoilt, sigma=0.05, loss=loss, loss_scale=2, max_evals=200)
    assert result.fun == pytest.approx(2 * best.cost / 0.05**2, rel=1e-6)
    assert result.stderr == pytest.approx(fit().stderr, rel=0.4)


class TestObserved:
    def test_missing_values_are_left_out(self):
        gaps = np.arange(40) % 7 == 0
        shorter = fit(lambda p: decay(p)[~gaps], observed=OBSERVED[~gaps])
        for observed in np.where(gaps, np.nan, OBSERVED), np.ma.array(OBSERVED, mask=gaps):
            result = fit(lambda p: np.where(gaps, np.nan, decay(p)), observed=observed)
            assert (result.fun, result.dof) == (shorter.fun, 31)
            assert np.array_equal(np.isnan(result.residuals), gaps)

    def test_several_series_in_any_form(self):
        observed, sigma = {"u": OBSERVED, "v": 100 * OBSERVED[::-1]}, {"v": 100, "u": 1}
        models = [
            lambda p: {"v": 100 * decay(p)[::-1], "u": decay(p), "peak": p[0] + p[2]},
            lambda p: (decay(p), 100 * decay(p)[::-1]),
            lambda p: np.column_stack([decay(p), 100 * decay(p)[::-1]]),
        ]
        results = [fit(model, observed=observed, sigma=sigma, db="a.db") for model in models]
        results.append(fit(models[0], observed=pd.DataFrame(observed), sigma=sigma))
        assert len(set(map(figures, results))) == 1
        assert results[0].fun == pytest.approx(4 * BEST.cost)
        evaluations = raypso.open_run("a.db", 1).evaluations
        assert np.array_equal(evaluations["peak"], evaluations["x1"] + evaluations["x3"])

    def test_pandas_is_matched_by_its_index(self):
        days = pd.date_range("2020-01-01", periods=40)
        result = fit(
            lambda p: pd.Series(decay(p), days)[::-1], observed=pd.Series(OBSERVED, days)[5:]
        )
        assert figures(result) == figures(fit(lambda p: decay(p)[5:], observed=OBSERVED[5:]))

    def test_so_are_a_sigma_and_a_choice_of_rows(self):
        sigma, rows = pd.Series(0.02 + 0.02 * TIMES), np.arange(39, 4, -1)
        result = fit(lambda p: pd.Series(decay(p)), observed=pd.Series(OBSERVED)[rows], sigma=sigma)
        plain = fit(lambda p: decay(p)[rows], observed=OBSERVED[rows], sigma=sigma.to_numpy()[rows])
        assert result.fun == plain.fun

    def test_sigma_as_a_percentage(self):
        assert fit(sigma="5%", max_evals=8).fun == fit(sigma=0.05 * OBSERVED, max_evals=8).fun


@pytest.mark.parametrize("has_observed", [False, True])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_short_output_is_never_a_smaller_misfit(has_observed, seed):
    def model(p):
        return (decay(p) - OBSERVED * (not has_observed))[: 3 if p[1] > 1.5 else None]

    problem = {"observed": OBSERVED if has_observed else None, "seed": seed}
    with pytest.raises(raypso.InputError, match="has 3 "):
        fit(model, **problem)
    assert is_best(fit(model, **problem, on_failure="worst", db="a.db"))
    evaluations = raypso.open_run("a.db").evaluations
    assert np.array_equal(evaluations["status"] == "failed", evaluations["x2"] > 1.5)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"model": lambda p: 1.0}, "one number, but a fit needs a vector"),
        ({"model": lambda p: None}, "is None"),
        ({"model": lambda p: decay(p) * 1j}, "complex"),
        ({"model": "sphere"}, "built-in"),
        ({"model": lambda p: decay(p).reshape(5, 8), "observed": OBSERVED.reshape(8, 5)}, "shape"),
        ({"model": lambda rows: np.ones((40, len(rows))), "vectorized": True}, "a row for each"),
        ({"observed": {"u": OBSERVED, "v": OBSERVED}}, "must be a dict with the 2 series"),
        ({"observed": {"u": OBSERVED}, "model": lambda p: {"w": decay(p)}}, "no 'u', only 'w'"),
        ({"observed": {"u": OBSERVED}, "sigma": {"w": 1}}, "sigma: needs an entry for each of u"),
        ({"observed": "flow.csv"}, "for a file, use observations"),
        ({"observed": [np.nan]}, "no value to compare"),
        ({"sigma": 0}, "sigma: must be above 0"),
        ({"sigma": [1, 2]}, r"sigma: has shape \(2,\)"),
        ({"observations": {"file": "a.csv"}}, "cannot be combined"),
        ({"method": "classic"}, "only with the method auto"),
        ({"maximize": True}, "does not apply to a fit"),
        ({"noisy": True}, "does not apply to a fit"),
    ],
)
def test_refusals(settings, cause):
    with pytest.raises(raypso.InputError, match=cause):
        fit(**settings)


def test_a_loss_needs_a_fit():
    with pytest.raises(raypso.InputError, match="loss: applies only to a fit"):
        raypso.minimize("sphere", BOUNDS, loss="huber")
