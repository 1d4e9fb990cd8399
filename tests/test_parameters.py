import json
import re
from pathlib import Path

import numba
import numpy as np
import pytest
from support import answer, sql

import raypso

PARAMETERS = {
    "offset": {"low": -1, "high": 4},
    "rate": {"low": 1e-8, "high": 100, "scale": "log"},
    "cells": {"low": 2, "high": 5, "integer": True},
    "solver": {"choices": ["rk4", "a b; $HOME", "1.0"]},
    "g": {"low": 9.81, "high": 9.81},
    "tolerance": {"low": 1e-7, "high": 1e-7, "scale": "log"},
}


def misfit(p):
    penalty = p["solver"] != "a b; $HOME"
    return (p["offset"] - 1) ** 2 + np.log10(p["rate"] / 1e-5) ** 2 + abs(p["cells"] - 4) + penalty


def test_each_kind_reaches_the_objective_as_declared():
    seen = []
    result = raypso.minimize(
        lambda p: seen.append(p) or misfit(p),
        parameters=PARAMETERS, method="classic", particles=400, iterations=80, seed=1, db="a.db",
    )  # fmt: skip
    start = {name: [p[name] for p in seen[:400]] for name in PARAMETERS}
    assert np.bincount(start["cells"])[2:].min() > 70  # the outer integers get a full share
    assert 1e-4 < np.median(start["rate"]) < 1e-2
    assert {p["solver"] for p in seen} == set(PARAMETERS["solver"]["choices"])
    assert {(type(p["cells"]), p["g"], p["tolerance"]) for p in seen} == {(int, 9.81, 1e-7)}
    assert all(1e-8 <= p["rate"] <= 100 and 2 <= p["cells"] <= 5 for p in seen)
    assert misfit(result.parameters) == result.fun < 1e-8
    ((recorded,),) = sql("a.db", "SELECT positions FROM swarms WHERE iteration = 0")
    assert np.frombuffer(recorded)[1::6].tolist() == start["rate"]


def test_vectorized_functions_get_a_column_per_name():
    settings = {"parameters": PARAMETERS, "seed": 1, "iterations": 20}
    expected = raypso.minimize(lambda p: p["rate"] + (p["solver"] == "rk4"), **settings)
    result = raypso.minimize(
        lambda p: p["rate"] + (p["solver"] == "rk4"), vectorized=True, **settings
    )
    assert answer(result) == answer(expected)


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_integrality(wrap):
    def fun(x):
        if x[0] != np.floor(x[0]) or not -2 <= x[0] <= 3:
            raise ValueError("not an integer within the bounds")
        return (x[0] - 7) ** 2 + (x[1] - 0.25) ** 2

    result = raypso.minimize(wrap(fun), [(-2.5, 3.9), (0, 1)], integrality=[True, False], seed=1)
    assert result.x == pytest.approx([3, 0.25], abs=1e-6)


def test_toml_results_use_the_names(cli):
    Path("m.py").write_text("def f(p):\n    return abs(p['a'] - p['b']) + len(p['c'])")
    Path("a.toml").write_text(
        'function = "m.py:f"\n[parameters]\na = [0, 9]\nb = 3\nc = { choices = ["xx", "y"] }'
    )
    found = json.loads(cli("run", "a.toml", "--seed", 1, "--json").stdout)["parameters"]
    assert found == {"a": pytest.approx(3), "b": 3, "c": "y"}
    assert "c = 'y'" in cli("run", "a.toml", "--seed", 1).stdout


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('{ low = 0, high = 1, scale = "log" }', "low above 0"),
        ("{ low = 0.2, high = 0.8, integer = true }", "no integer"),
        ("{ low = 0, hihg = 1 }", "did you mean high"),
        ("{ low = 2, high = 1 }", "reversed"),
        ("{ choices = [] }", "non-empty"),
    ],
)
def test_bad_parameters_are_named_with_their_line(refused, line, words):
    Path("a.toml").write_text(f'function = "sphere"\n[parameters]\na = [0, 1]\nb = {line}')
    assert re.search(f"a.toml:4: parameters: b: .*{words}", refused("run", "a.toml"))
