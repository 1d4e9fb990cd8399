"""Values that are no number, boxes that mostly fail, outages, and sudden exits."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint
from support import RAYPSO, answer, execute, mpiexec, record_of, slow, sql

import raypso

BOX = [(-5, 5)] * 2
NO_NUMBERS = {
    "a masked value": [
        np.ma.masked,
        np.ma.array([0.0], mask=True),
        [np.ma.masked],
        {"fitness": np.ma.masked},
    ],
    "None": [None, np.array([None]), {"fitness": None}],
    "<NA>": [pd.NA],
    "shape": [np.array([])],
    "'diverged'": ["diverged"],
    "the complex number": [(-1) ** 0.5, np.complex64(1j), np.array([1j])],
}
INVALID = [(words, value) for words, values in NO_NUMBERS.items() for value in values]


def left_half(value):
    return lambda x: value if x[0] < 0 else float(x @ x) + 1


@pytest.mark.parametrize(("words", "value"), INVALID, ids=lambda v: str(v)[:20])
@pytest.mark.parametrize("method", ["auto", "classic"])
def test_a_value_that_is_no_number_is_a_failure(words, value, method):
    settings = {"method": method, "max_evals": 200, "seed": 1}
    with pytest.raises(raypso.RunError, match=rf"returned {words}.* at x1 = -\d") as caught:
        raypso.minimize(left_half(value), BOX, **settings)
    assert isinstance(caught.value, raypso.InputError)
    result = raypso.minimize(
        left_half(value), BOX, on_failure="worst", retries=1, db="a.db", **settings
    )
    assert answer(result) == answer(raypso.minimize(left_half(np.nan), BOX, **settings))
    failures = raypso.open_run("a.db").failures
    assert {f["attempt"] for f in failures} == {1, 2}
    assert all(f["parameters"]["x1"] < 0 for f in failures)


@pytest.mark.parametrize(
    "rows",
    [
        lambda x: np.ma.sqrt(x[:, 0]) + 1,
        lambda x: [None if a < 0 else a**0.5 + 1 for a in x[:, 0]],
        lambda x: [np.ma.sqrt(a) + 1 for a in x[:, 0]],
        lambda x: np.emath.sqrt(x[:, 0]) + 1,
    ],
)
def test_so_is_one_row_of_a_vectorised_function(rows):
    settings = {"vectorized": True, "max_evals": 300, "seed": 1}
    with pytest.raises(raypso.RunError, match=r"at x1 = -\d"):
        raypso.minimize(rows, BOX, **settings)
    result = raypso.minimize(rows, BOX, on_failure="worst", **settings)
    assert result.x[0] >= 0 and result.fun == pytest.approx(result.x[0] ** 0.5 + 1)


@pytest.mark.parametrize("objective", ["sphere", lambda x: x @ x, "program"])
def test_a_constraint_is_called_once_for_each_point_and_may_fail(objective):
    seen = []

    def limit(x):
        seen.append(x.tolist())
        if x[0] < 1:
            raise ArithmeticError("no solution")
        return x[1]

    settings = {"constraints": NonlinearConstraint(limit, 1, np.inf), "max_evals": 120, "seed": 1}
    if objective == "program":
        objective = None
        settings |= {
            "command": ["awk", "BEGIN { print ({{x1}}) ^ 2 + ({{x2}}) ^ 2 }"],
            "threads": 1,
        }
    with pytest.raises(ArithmeticError) as caught:
        raypso.minimize(objective, BOX, **settings)
    assert (
        f"a constraint raised ArithmeticError at x1 = {seen[-1][0]!r}" in caught.value.__notes__[0]
    )
    seen.clear()
    result = raypso.minimize(objective, BOX, on_failure="worst", db="a.db", **settings)
    found = raypso.open_run("a.db").evaluations
    points = np.column_stack([found["x1"], found["x2"]])
    assert seen[: len(points)] == points.tolist()
    # A run that ends in many failures rules out an outage by the last point that worked.
    worked = np.flatnonzero(found["status"] == "ok")[-1]
    checks = [[], [points[worked].tolist()]] if worked < len(points) - 3 else [[]]
    assert seen[len(points) :] in checks
    assert (found["status"] == "failed").tolist() == (found["x1"] < 1).tolist()
    assert result.success and (result.x >= 1).all()


@pytest.mark.parametrize("mode", [{}, slow({"asynchronous": True})], ids=str)
@pytest.mark.more
def test_a_box_that_mostly_fails_is_searched_on(mode):
    def fun(x):
        if np.abs(x - 1).max() > 1.5:  # it works in 2.7% of the box
            raise ArithmeticError("diverged")
        return float(((x - 1) ** 2).sum())

    for seed in range(6):
        result = raypso.minimize(
            fun, [(-5, 5)] * 3, on_failure="worst", max_evals=2500, seed=seed, **mode
        )
        assert result.success and result.fun < 1e-6


@pytest.mark.parametrize(("budget", "tried"), [(30, 30), (10**5, 504)])
def test_a_model_that_never_works_is_given_up_and_can_be_mended(budget, tried):
    def fun(x):
        return Path("licence").stat().st_size + x @ x

    settings = {"on_failure": "worst", "max_evals": budget, "seed": 1}
    with pytest.raises(raypso.RunError, match=rf"(?s)every one of {tried} evaluations.*licence"):
        raypso.minimize(fun, BOX, db="a.db", **settings)
    Path("licence").touch()
    settings["max_evals"] = 30
    assert answer(raypso.resume("a.db", fun, max_evals=30)) == answer(
        raypso.minimize(fun, BOX, **settings)
    )


SIMULATOR = """#!/bin/sh
cd "$(dirname "$0")"; echo >> calls
[ ! -e mended ] && [ "$(wc -l < calls)" -gt "$2" ] && { echo No space left >&2; exit 1; }
case $1 in 1.9*) exit 3;; esac
echo "$1"
"""


@pytest.mark.parametrize(
    ("words", "working", "ranks"),
    [
        (["--threads", 1], 30, 0),
        slow(["--threads", 1], 141, 0),  # the budget ends before the failures are many
        slow(["--threads", 3, "--method", "classic", "--particles", 9], 30, 2),
        slow(["--threads", 3, "--asynchronous"], 30, 0),
    ],
    ids=str,
)
@pytest.mark.more
def test_an_outage_stops_the_run_and_a_resume_repeats_its_evaluations(cli, words, working, ranks):
    Path("sim").write_text(SIMULATOR)
    Path("sim").chmod(0o755)
    Path("a.toml").write_text(
        f'command = ["./sim", "{{{{x1}}}}", {working}]\nbounds = [[1, 2], [0, 1]]\nseed = 1\n'
        'max_evals = 150\non_failure = "worst"\ncheckpoint_every = 0'
    )
    done = execute(
        *(mpiexec(ranks) if ranks else []), *RAYPSO, "run", "a.toml", *words, "--db", "a.db"
    )
    assert done.returncode == 1 and "a resume repeats them" in done.stderr, done.stderr
    assert "No space left" in done.stderr and "Traceback" not in done.stderr
    assert len(Path("calls").read_text()) < working + 50 and sql(
        "a.db", "SELECT 1 FROM checkpoints"
    )
    Path("mended").touch()
    result = json.loads(cli("resume", "a.db", "--json").stdout)
    found = raypso.open_run("a.db").evaluations
    assert result["success"] and result["nfev"] == len(found["id"]) == 150
    assert (found["x1"][found["status"] == "failed"] >= 1.9).all()
    if "--asynchronous" not in words:
        cli("run", "a.toml", *words, "--db", "whole.db")
        assert record_of("a.db") == record_of("whole.db")


def test_mistakes_that_would_pass_or_puzzle():
    with pytest.raises(raypso.InputError, match="True or False"):
        raypso.minimize("sphere", BOX, constraints={"type": "INEQ", "fun": lambda x: x[0] > 2})
    with pytest.raises(raypso.InputError, match="callback: must take one"):
        raypso.minimize("sphere", BOX, callback=lambda x, convergence: None)
    with pytest.raises(StopIteration):
        raypso.minimize(lambda x: next(iter(())), BOX)


def test_a_long_stay_where_the_model_fails_is_no_outage():
    calls = []

    def fun(x):
        calls.append(x.tolist())
        if 100 < len(calls) < 200 and x.tolist() not in calls[:100]:
            raise ArithmeticError("diverged")
        return x @ x

    result = raypso.minimize(fun, BOX, on_failure="worst", max_evals=400, seed=1)
    assert result.success and result.nfev == 400 < len(calls) <= 404


@pytest.mark.parametrize(
    ("ending", "flags"),
    [
        ("os._exit(0)", []),
        ("ctypes.CDLL(None).exit(0)", ["--on-failure", "worst"]),
        ("ctypes.PyDLL(None).exit(0)", ["--method", "classic"]),
        ("ctypes.string_at(0)", []),
        ("os.abort()", []),
        ("sys.exit(0)", []),
        ("os._exit(0)", ["--timeout", 30]),
        ("os._exit(0)", ["-u"]),
    ],
    ids=str,
)
@pytest.mark.more
def test_an_objective_that_ends_the_process_is_no_success_and_its_point_is_named(ending, flags):
    Path("m.py").write_text(
        f"import ctypes, os, sys\ndef f(x):\n    if x[0] == 0.625: {ending}\n    return 1.0"
    )
    Path("a.toml").write_text('function = "m.py:f"\nbounds = [[0, 1]]\nx0 = [[0], [1], [0.625]]')
    done = execute(
        *(mpiexec(2) if "-u" in flags else []), *RAYPSO, "run", "a.toml", *flags, timeout=60
    )
    assert done.returncode != 0 and "at x1 = 0.625" in done.stderr and "Best" not in done.stdout


@pytest.mark.more
def test_the_process_can_end_as_it_likes_afterwards_and_so_can_a_forked_child():
    script = """
import os, raypso
def fun(x):
    if not (child := os.fork()):
        os._exit(7)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
assert raypso.minimize(fun, [(0, 1)], max_evals=2).fun == 7
"""
    for ending in "", "os._exit(0)", "import ctypes; ctypes.CDLL(None).exit(0)":
        # From 3.12, Python warns whoever forks beside other threads.
        done = execute(sys.executable, "-Wignore:This process", "-c", script + ending)
        assert (done.returncode, done.stderr) == (0, "")
