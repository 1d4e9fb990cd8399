"""What a fit says about its own quality is right, and says when it is not to be trusted."""

import numpy as np
import pandas as pd
import pytest
from decay import BOUNDS, OBSERVED, TIMES, decay, fit
from scipy import stats
from scipy.optimize import LinearConstraint, curve_fit


def test_the_covariance_is_that_of_curve_fit():
    sigma = np.linspace(1, 3, 40)
    _, covariance = curve_fit(lambda _, *p: decay(p), TIMES, OBSERVED, [3, 1, 1], sigma)
    result = fit(sigma=sigma)
    assert result.covariance == pytest.approx(covariance, abs=1e-4 * covariance.max())
    assert result.correlation * np.outer(result.stderr, result.stderr) == pytest.approx(
        result.covariance
    )


def test_a_straight_line_has_the_textbook_figures():
    times, observed = TIMES[:6], OBSERVED[:6]
    line = stats.linregress(times, observed)
    result = fit(lambda p: p[0] * times + p[1], [(-9, 9)] * 2, observed=observed, max_evals=80)
    assert result.stderr == pytest.approx([line.stderr, line.intercept_stderr])
    assert result.intervals[0] == pytest.approx(stats.t.interval(0.95, 4, line.slope, line.stderr))
    assert result.series["simulated"]["r2"] == pytest.approx(line.rvalue**2)


def test_rmse_and_bias_are_in_the_units_of_the_observations():
    result = fit(bounds=[(3, 3), (1, 1), (1, 1)], sigma=np.linspace(1, 3, 40))
    errors, figures = decay([3, 1, 1]) - OBSERVED, result.series["simulated"]
    nash_sutcliffe = 1 - (errors**2).sum() / ((OBSERVED - OBSERVED.mean()) ** 2).sum()
    expected = [40, np.sqrt((errors**2).mean()), errors.mean(), nash_sutcliffe]
    assert [figures[key] for key in ("count", "rmse", "bias", "r2")] == pytest.approx(expected)


def test_a_log_parameter_has_its_interval_on_that_scale():
    parameters = {"a": (0, 10), "k": {"low": 1e-3, "high": 9, "scale": "log"}, "c": (-2, 2)}
    result = fit(lambda p: decay([*p.values()]), None, parameters=parameters)
    assert result.stderr == pytest.approx(fit().stderr, rel=1e-5)
    assert np.prod(result.intervals[1]) == pytest.approx(result.x[1] ** 2)


def test_a_column_of_times_is_no_observation():
    result = fit(lambda p: {"t": TIMES, "y": decay(p)}, observed={"t": TIMES, "y": OBSERVED})
    assert result.stderr == pytest.approx(fit().stderr, rel=1e-4)
    assert "observations of t exactly" in result.warnings[0]


def test_an_exact_fit_is_certain_and_raises_no_alarm():
    result = fit(observed=decay([3, 1.2, 0.5]))
    assert result.stderr.max() < 1e-9 and result.warnings == []


def test_generous_bounds_do_not_make_a_constraint_look_active():
    roomy = LinearConstraint([1, 1, 0], 0, 50)
    result = fit(
        bounds=[(-1e9, 1e9), (0, 1e9), (-1e9, 1e9)], x0=[1, 1, 0], constraints=roomy, max_evals=240
    )
    assert result.stderr == pytest.approx(fit().stderr, rel=1e-3) and result.warnings == []


@pytest.mark.parametrize("size", [1e-5, 1e-8])
def test_a_parameter_that_is_tiny_beside_its_range(size):
    result = fit(
        lambda p: decay([p[0], p[1] / size, p[2]]), [(0, 10), (0, 1), (-2, 2)], max_evals=600
    )
    assert result.stderr / [1, size, 1] == pytest.approx(fit().stderr, rel=0.01)


def test_a_parameter_on_a_bound():
    result = fit(bounds=[(0, 10), (0.01, 1.2), (-2, 2)])
    assert [text[:33] for text in result.warnings] == ["x2 = 1.2 is on its upper bound, s"]
    assert result.intervals[1, 1] == 1.2
    problem = {"bounds": [*BOUNDS[:2], (0, 2)], "observed": OBSERVED - 0.6}
    rounded = fit(lambda p: decay(p).round(4), **problem)
    assert rounded.stderr == pytest.approx(fit(**problem).stderr, rel=0.05)
    assert "is on its lower bound" in rounded.warnings[0]


@pytest.mark.parametrize(
    ("model", "lost", "warning"),
    [
        (lambda p: decay([p[0] * p[3], *p[1:3]]), [0, 3], "cannot tell x1 and x4 apart"),
        (lambda p: decay([p[0] * p[3], *p[1:3]]).round(5), [0, 3], "cannot tell x1 and x4 apart"),
        (lambda p: decay(p) + p[3], [2, 3], "cannot tell x3 and x4 apart"),
        (decay, [3], "do not determine x4"),
    ],
)
def test_what_the_data_do_not_determine_has_no_finite_error(model, lost, warning):
    result, known = fit(model, [*BOUNDS, (0.1, 3)], max_evals=240), np.setdiff1d(range(3), lost)
    assert np.flatnonzero(np.isinf(result.stderr)).tolist() == lost
    assert result.stderr[known] == pytest.approx(fit().stderr[known], rel=0.01)
    assert any(warning in text for text in result.warnings)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"observed": OBSERVED + 0.3 * np.sin(4 * TIMES)}, "strongly autocorrelated"),
        ({"observed": OBSERVED + 9 * (TIMES == 5)}, "1 of the observations account for"),
        (
            {"observed": np.where(TIMES == 5, -9999, OBSERVED)},
            "-9999, at observation 40, is fitted",
        ),
        ({"observed": pd.Series(OBSERVED, TIMES.round())}, "several observations share a key"),
        ({"loss": "cauchy", "loss_scale": 1e-3}, "lie beyond loss_scale"),
        ({"max_evals": 8}, "no slopes have been measured"),
        ({"model": lambda p: decay(p) if p[1] < 1.1 else np.nan}, "has not converged"),
        ({"model": lambda p: decay(p)[:3], "observed": OBSERVED[:3]}, "3 observations are too few"),
        ({"model": lambda p: decay(p).round(1)}, "rounded or random"),
        ({"model": lambda p: decay([3 + 1e-4 * p[0], *p[1:]])}, "hardly determine x1"),
        (
            {"model": lambda p: p[0] * (TIMES + 50) + p[1], "bounds": [(-90, 90)] * 2},
            "can hardly tell them apart: x1 from x2",
        ),
        (
            {
                "model": lambda p: [decay(p), 9 * decay(p)],
                "observed": {"u": OBSERVED, "v": 9 * OBSERVED},
            },
            "residuals of v are 9 times as large as those of u",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_warnings(settings, warning, caplog):
    assert any(warning in text for text in fit(**settings).warnings)
    assert warning in caplog.text


def test_the_standard_errors_cost_no_evaluation_beyond_the_budget():
    calls = []
    result = fit(lambda p: calls.append(p) or decay(p), max_evals=101)
    assert len(calls) == result.nfev == 101 and np.isfinite(result.stderr).all()
