"""Constraints and warm starts."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import answer

import raypso
from raypso.config.choices import METHODS

PLANE = [(-5, 5)] * 2


@pytest.mark.parametrize(
    ("constraint", "settings"),
    [
        (LinearConstraint([1, 1], 2, 2), {}),
        (LinearConstraint([1, 1], 2, 2), {"method": "classic"}),
        (LinearConstraint([1, 1], 2, 2), {"asynchronous": True}),
        (NonlinearConstraint(lambda x: x[0] + x[1], 2, 2), {}),
        (NonlinearConstraint(lambda x: [x[0] * x[1], x[0]], [1, 0], [1, np.inf]), {}),
        ({"type": "eq", "fun": lambda x, c: x.sum() - c, "args": (2,)}, {}),
        ([{"type": "ineq", "fun": lambda x: x.sum() - 2}], {}),
    ],
)
def test_the_sphere_on_a_line(constraint, settings):
    result = raypso.minimize(
        "sphere", PLANE, constraints=constraint, max_evals=8000, seed=1, **settings
    )
    assert result.success and result.violation == 0
    assert result.x == pytest.approx([1, 1], abs=1e-3) and result.x.sum() >= 2 - 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.more
def test_every_method_keeps_to_an_inequality(method):
    constraint = {"type": "ineq", "fun": lambda x: x.sum() - 2}
    result = raypso.minimize(
        "sphere", PLANE, constraints=constraint, method=method, max_evals=16_000, seed=1
    )
    assert result.x.sum() >= 2 and result.fun == pytest.approx(2, rel=1e-2)


@pytest.mark.parametrize("method", ["auto", "classic"])
def test_a_start_with_no_feasible_particle(method):
    speck, first = NonlinearConstraint(lambda x: np.sum((x - 4) ** 2), -np.inf, 1e-4), []
    result = raypso.minimize(
        "sphere", PLANE, constraints=speck, method=method, seed=1, max_evals=9000,
        callback=lambda now: first.append(now.violation),
    )  # fmt: skip
    assert first[0] > 0 and result.success
    assert result.fun == pytest.approx((32**0.5 - 0.01) ** 2, rel=1e-4)


def test_nothing_feasible_is_no_success_and_no_target():
    constraint = LinearConstraint([1, 1], 11, np.inf)
    result = raypso.minimize(
        "sphere", PLANE, constraints=constraint, target=99, iterations=80, seed=1
    )
    assert (result.success, result.nit) == (False, 80) and "no feasible" in result.message
    assert result.violation == pytest.approx(1)


def vessel(x):
    shell, head, r, length = x
    cost = (
        0.6224 * shell * r * length
        + 1.7781 * head * r * r
        + shell**2 * (3.1661 * length + 19.84 * r)
    )
    volume = math.pi * r * r * (length + 4 / 3 * r)
    return cost, [0.0193 * r - shell, 0.00954 * r - head, 1296000 - volume]


def plate_vessel(x):
    return vessel(x * [0.0625, 0.0625, 1, 1])


def beam(x):
    h, length, t, b = x
    primary, radius = 6000 / (2**0.5 * h * length), math.hypot(length / 2, (h + t) / 2)
    inertia = 2 * 2**0.5 * h * length * (length**2 / 12 + ((h + t) / 2) ** 2)
    torsion = 6000 * (14 + length / 2) * radius / inertia
    shear = math.sqrt(primary**2 + primary * torsion * length / radius + torsion**2)
    buckling = 4.013 * 30e6 * t * b**3 / 6 / 196 * (1 - t / 28 * (30 / 48) ** 0.5)
    bar = 0.04811 * t * b * (14 + length)
    limits = [shear - 13600, 504000 / (b * t * t) - 30000, h - b, 0.10471 * h * h + bar - 5]
    return 1.10471 * h * h * length + bar, [
        *limits,
        0.125 - h,
        2.1952 / (t**3 * b) - 0.25,
        6000 - buckling,
    ]


@pytest.mark.parametrize(
    ("design", "bounds", "integers", "published"),
    [
        (vessel, [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2, 0, 5885.3328),
        (plate_vessel, [(1, 99)] * 2 + [(10, 200)] * 2, 2, 6059.7143),
        (beam, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 0, 1.724852),
    ],
)
@pytest.mark.more
def test_engineering_designs_reach_their_published_optima(design, bounds, integers, published):
    for seed in 1, 2, 3:
        result = raypso.minimize(
            lambda x: design(x)[0], bounds, integrality=np.arange(4) < integers, seed=seed,
            constraints=NonlinearConstraint(lambda x: design(x)[1], -np.inf, 0),
            max_evals=30_000, target=published * 1.0001,
        )  # fmt: skip
        assert max(design(result.x)[1]) <= 0 and result.fun == pytest.approx(published, rel=1e-3)


def test_toml_takes_functions_coefficients_and_a_programs_outputs(cli):
    Path("limits.py").write_text("def a(p):\n    return p['a']")
    Path("a.toml").write_text(r"""
        command = ["awk", 'BEGIN { printf "f %.17g g %.17g", {{a}} + {{b}} + {{c}}, 2 * {{c}} }']
        pattern = 'f (\S+)'
        maximize = true
        parameters = { a = [0, 9], b = [0, 9], c = [0, 9] }
        constraints = [
            { function = "limits.py:a", high = 1 },
            { coefficients = [0, 1, 0], low = 2, high = 2 },
            { pattern = 'g (\S+)', high = 6 },
        ]
    """)
    cli("run", "a.toml", "--seed", 1, "--max-evals", 45, "--db", "a.db")
    result = json.loads(cli("resume", "a.db", "--max-evals", 200, "--json").stdout)
    assert result["x"] == pytest.approx([1, 2, 3], abs=1e-5) and result["violation"] == 0
    assert float(Path(result["directory"], "stdout.txt").read_text().split()[1]) == result["fun"]


def test_a_resume_needs_the_same_constraints():
    constraint = NonlinearConstraint(lambda x: x[0] * x[1], 1, np.inf)
    settings = {"constraints": constraint, "iterations": 40}
    raypso.minimize("sphere", PLANE, seed=1, db="a.db", **settings | {"iterations": 6})
    with pytest.raises(raypso.InputError, match="constraint has changed"):
        raypso.resume("a.db", iterations=40)
    expected = raypso.minimize("sphere", PLANE, seed=1, **settings)
    assert answer(raypso.resume("a.db", **settings)) == answer(expected)
    assert raypso.resume("a.db").violation == 0


@pytest.mark.parametrize("method", METHODS)
def test_a_given_optimum_is_never_lost(method):
    needle = [0.1, -1 / 3]
    for x0 in needle, [[0, 0], [1, 1], needle]:
        result = raypso.minimize(
            lambda x: x.tolist() != needle, PLANE, x0=x0, method=method, iterations=20
        )
        assert (result.fun, result.x.tolist()) == (0, needle)


def test_a_start_from_an_earlier_run_matches_parameters_by_name(cli):
    parameters = {"a": (-5, 5), "kind": {"choices": ["u", "v"]}}
    first = raypso.minimize(
        lambda p: abs(p["a"] - 2) + (p["kind"] == "u"), parameters=parameters, db="a.db"
    )
    raypso.minimize("sphere", PLANE, iterations=3, db="a.db")
    reordered = {"kind": {"choices": ["v", "w", "u"]}, "a": (0, 9)}
    second = raypso.minimize(lambda p: 0, parameters=reordered, x0="a.db:1", max_evals=1)
    assert second.parameters == first.parameters
    done = cli("run", "--function", "sphere", "--dimensions", 2, "--x0", "-1,2", "--max-evals", 1)
    assert done.stdout.endswith("Best fitness 5.0\n")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"x0": [0, 6]}, "x0: x2 = 6 lies outside"),
        ({"x0": [0, 1, 2]}, "x0: has 3 values"),
        ({"x0": [[0, 0]] * 3, "particles": 2}, "x0: 3 points"),
        ({"x0": "absent.db"}, "no file"),
        ({"constraints": abs}, "constraints: number 1: must be a table"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "3 coefficients for 2"),
        ({"constraints": NonlinearConstraint(abs, [0, 0, 0], 1)}, "do not match"),
        ({"constraints": NonlinearConstraint(abs, 2, 1)}, "above its upper"),
        ({"constraints": {"pattern": "(.)", "low": 0}}, "output of a command"),
        ({"constraints": {"coefficients": [1, 1]}}, "needs low or high"),
    ],
)
def test_bad_input(settings, words):
    with pytest.raises(raypso.InputError, match=words):
        raypso.minimize("sphere", PLANE, **settings)
