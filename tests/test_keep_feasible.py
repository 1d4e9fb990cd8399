"""With `keep_feasible`, the objective never sees a point that breaks the constraint."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import answer

import raypso
from raypso.config.choices import METHODS

ORDERED = LinearConstraint([[-1, 1]], 1e-6, np.inf, keep_feasible=True)


def thresholds(x):
    return (math.log(x[1] - x[0]) - 1) ** 2 + (x[0] - 2) ** 2


def guarded(fun, holds):
    def objective(x):
        assert holds(x), x
        return fun(x)

    return objective


@pytest.mark.parametrize(
    "mode",
    [
        *({"method": m} for m in METHODS),
        *({"method": m, "asynchronous": True} for m in METHODS[:2]),
    ],
    ids=str,
)
@pytest.mark.more
def test_every_method_keeps_to_it(mode):
    result = raypso.minimize(
        thresholds, [(0, 10)] * 2, constraints=ORDERED, max_evals=4000, seed=1, **mode
    )
    assert result.nfev == 4000 and result.fun < (1e-8 if mode["method"] == "auto" else 1e-2)


@pytest.mark.parametrize(
    ("constraint", "bounds", "fun", "optimum"),
    [
        ((lambda x: x @ x, -np.inf, 1), [(-5, 5)] * 4, lambda x: x.sum(), -2),
        ((lambda x: x @ x, 1, 1), [(-5, 5)] * 4, lambda x: x.sum(), -2),
        ((lambda x: x.sum(), 1, 1), [(0, 1)] * 6, lambda x: (x - np.eye(6)[0] * 2) @ x, -1),
        ((np.diff, 0.1, np.inf), [(0, 2)] * 10, lambda x: x @ x, 2.85),
        ((lambda x: np.sum((x - 4) ** 2), 0, 1e-4), [(-5, 5)] * 5, lambda x: x[0], 3.99),
        ((lambda x: float(x[0] > 1), 1, np.inf), [(-5, 5)] * 2, lambda x: x @ x, 1),
        ((lambda x: np.nan if x[0] < 1 else x[1], 2, 9), [(-5, 5)] * 2, lambda x: x @ x, 5),
    ],
    ids=["ball", "sphere", "mixture", "ordered", "speck", "yes or no", "partly undefined"],
)
def test_auto_reaches_an_optimum_on_the_boundary(constraint, bounds, fun, optimum):
    measure, low, high = constraint
    slack = 1e-7 * (low == high)
    result = raypso.minimize(
        guarded(fun, lambda x: np.all((low - slack <= measure(x)) & (measure(x) <= high + slack))),
        bounds, constraints=NonlinearConstraint(*constraint, keep_feasible=True),
        max_evals=4000, target=optimum + 1e-4, seed=1,
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(optimum, abs=1e-4)


def test_only_the_marked_constraints_are_kept():
    seen = []
    both = NonlinearConstraint(lambda x: x, [1, 2], np.inf, keep_feasible=[True, False])
    result = raypso.minimize(
        lambda x: seen.append(x) or x @ x, [(-5, 5)] * 2, constraints=both, max_evals=1500, seed=1
    )
    assert np.min(seen, axis=0)[0] >= 1 and np.min(seen, axis=0)[1] < 2
    assert result.x == pytest.approx([1, 2], abs=1e-4)


@pytest.mark.more
def test_the_toml_form_with_a_program_and_named_parameters(cli):
    Path("limits.py").write_text("def load(p):\n    return p['cells'] * p['rate']")
    Path("a.toml").write_text(r"""
        command = ["awk", 'BEGIN { if ({{cells}} * {{rate}} > 5 || {{cells}} > 7) exit 1; print -{{cells}} - {{rate}} }']
        constraints = [
            { function = "limits.py:load", high = 5, keep_feasible = true },
            { coefficients = [1, 0], high = 7, keep_feasible = true },
        ]
        [parameters]
        cells = { low = 2, high = 20, integer = true }
        rate = { low = 0.01, high = 100, scale = "log" }
    """)  # noqa: E501
    cli("run", "a.toml", "--seed", 1, "--max-evals", 50, "--db", "a.db")
    result = json.loads(cli("resume", "a.db", "--max-evals", 200, "--json").stdout)
    assert result["success"] and result["x"] == pytest.approx([7, 5 / 7], abs=1e-3)


def test_a_start_outside_is_moved_in_and_a_swarm_keeps_to_it_too():
    settings = {"constraints": ORDERED, "x0": [5, 1], "seed": 1, "max_evals": 300}
    swarm = raypso.Swarm([(0, 10)] * 2, **settings)
    while not swarm.done:
        swarm.tell(list(map(thresholds, swarm.ask())))
    assert answer(swarm.result) == answer(raypso.minimize(thresholds, [(0, 10)] * 2, **settings))


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (LinearConstraint([1, 1], 11, np.inf, keep_feasible=True), "no point was found"),
        ({"pattern": "(.)", "low": 0, "keep_feasible": True}, "cannot apply to a pattern"),
        ({"coefficients": [1, 1], "low": 0, "keep_feasible": "yes"}, "true or false"),
    ],
)
def test_what_cannot_be_kept_is_refused_before_any_evaluation(constraint, words):
    with pytest.raises(raypso.InputError, match=words):
        raypso.minimize(lambda x: 1 / 0, [(-5, 5)] * 2, constraints=constraint)
