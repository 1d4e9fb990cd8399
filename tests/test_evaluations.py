"""The record of each evaluation."""

import csv
import json
import math
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import sql

import raypso

PARAMETERS = {
    "rate": {"low": 0.01, "high": 10, "scale": "log"},
    "cells": {"low": 1, "high": 5, "integer": True},
    "solver": {"choices": ["euler", "rk4"]},
}


def model(calls, seconds):
    def fun(p):
        calls.append(p)
        time.sleep(seconds)
        if p["cells"] == 5:
            raise ValueError("bad mesh")
        return {"fitness": p["rate"] + 1, "mass": np.float32(p["cells"]), "note": p["solver"][0]}

    return fun


def table(file):
    with open(file, newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("seconds", [0, 0.011], ids=["cheap", "slow"])
@pytest.mark.parametrize("mode", [{}, {"method": "classic"}, {"asynchronous": True}], ids=str)
def test_every_evaluation_is_there_with_all_that_it_gave(cli, seconds, mode):
    began = time.time()
    result = raypso.minimize(
        model(calls := [], seconds), parameters=PARAMETERS, on_failure="worst", particles=8,
        constraints=NonlinearConstraint(lambda p: [p["rate"], -p["cells"]], -np.inf, 2),
        x0={"rate": 1, "cells": 5, "solver": "rk4"}, max_evals=43, seed=1, db="a.db", **mode,
    )  # fmt: skip
    found = raypso.open_run("a.db").evaluations
    assert list(found) == [
        *("id", "fitness", "status", "seconds", "worker", *PARAMETERS, "mass", "note", "started"),
        *("violation", "constraint_1", "constraint_2"),
    ]
    assert found["id"].tolist() == list(range(result.nfev)) == list(range(43))
    for name in PARAMETERS:
        assert found[name].tolist() == [p[name] for p in calls]
    failed = found["cells"] == 5
    assert failed.any() and found["status"].tolist() == np.where(failed, "failed", "ok").tolist()
    np.testing.assert_equal(found["fitness"], np.where(failed, np.nan, found["rate"] + 1))
    np.testing.assert_equal(found["mass"], np.where(failed, np.nan, found["cells"]))
    assert found["note"].tolist() == [None if p["cells"] == 5 else p["solver"][0] for p in calls]
    np.testing.assert_equal(found["constraint_2"], -found["cells"])
    np.testing.assert_equal(found["violation"], (found["constraint_1"] - 2).clip(0))
    assert (found["seconds"] >= seconds).all() and not found["worker"].any()
    assert began < found["started"][0] and (np.diff(found["started"]) > 0).all()

    assert cli("export", "a.db", "--evaluations").stdout == "a-1-evaluations.csv\n"
    rows = table("a-1-evaluations.csv")
    assert list(rows[0]) == list(found) and [r["solver"] for r in rows] == found["solver"].tolist()
    np.testing.assert_equal([float(row["fitness"]) for row in rows], found["fitness"])


def test_slow_evaluations_are_plain_sql_whatever_is_kept_of_the_swarm():
    result = raypso.minimize(
        model(calls := [], 0.011), parameters=PARAMETERS, on_failure="worst", max_evals=20,
        seed=1, db="a.db", record="best",
    )  # fmt: skip
    query = """
        SELECT fitness, json_extract(parameters, '$.solver'), json_extract(outputs, '$.mass')
        FROM evaluations WHERE status = 'ok' ORDER BY fitness, id LIMIT 1
    """
    best = result.parameters
    assert sql("a.db", query) == [(result.fun, best["solver"], best["cells"])]
    assert raypso.open_run("a.db").evaluations["rate"].tolist() == [p["rate"] for p in calls]


@pytest.mark.parametrize("method", ["auto", "classic", "spso2011"])
def test_a_built_in_stays_packed_and_follows_record_every(method):
    raypso.minimize(
        "sphere", dimensions=3, method=method, particles=10, max_evals=95, record_every=4,
        seed=1, db="a.db",
    )  # fmt: skip
    found = raypso.open_run("a.db").evaluations
    assert found["id"].tolist() == [*range(10), *range(40, 50), *range(80, 95)]
    assert found["fitness"] == pytest.approx(sum(found[f"x{c}"] ** 2 for c in (1, 2, 3)))
    assert sql("a.db", "SELECT count(*) FROM evaluations") == [(0,)]


@pytest.mark.parametrize("method", ["auto", "classic"])
def test_an_extended_run_has_the_evaluations_of_an_unbroken_one(method):
    def fun(points):
        return {"fitness": points.sum(axis=1), "first": points[:, 0], "model": "A"}

    settings = {"bounds": [(0, 1)] * 8, "method": method, "particles": 8, "vectorized": True}
    raypso.minimize(fun, max_evals=100, seed=1, db="whole.db", **settings)
    raypso.minimize(fun, max_evals=27, seed=1, db="cut.db", **settings)
    raypso.resume("cut.db", fun, max_evals=100)
    whole, cut = (raypso.open_run(db).evaluations for db in ("whole.db", "cut.db"))
    for name in whole.keys() - {"seconds", "started"}:
        np.testing.assert_equal(cut[name], whole[name])
    assert whole["first"].tolist() == whole["x1"].tolist() and set(whole["model"]) == {"A"}


def test_a_programs_extra_outputs_are_named_patterns(cli):
    Path("a.toml").write_text(r"""
        command = ["sh", "-c", 'echo MASS = 1.5D+01; case $0 in 0.[0-4]*) echo PEAK $0;; esac; echo $0', "{{x1}}"]
        extra_outputs = { mass = 'MASS = (\S+)', peak = 'PEAK (\S+)' }
        bounds = [[0.1, 0.9]]
    """)  # noqa: E501
    done = cli("run", "a.toml", "--iterations", 0, "--seed", 1, "--db", "a.db")
    assert done.stderr.count("WARN") == done.stderr.count("for the pattern of peak") == 1
    found = raypso.open_run("a.db").evaluations
    assert found["mass"].tolist() == [15] * 8 and set(found["status"]) == {"ok"}
    np.testing.assert_equal(found["peak"], np.where(found["x1"] < 0.5, found["x1"], np.nan))


def test_awkward_names_and_values(cli):
    def fun(p):
        time.sleep(0.011)
        odd = {"fitness_": math.inf, "id": math.nan, "series": np.arange(2), "cell": "=1+1"}
        return {"fitness": p["fitness"], "when": Path("p"), **odd}

    raypso.minimize(fun, parameters={"fitness": (0, 1)}, max_evals=2, db="a.db", seed=1)
    found = raypso.open_run("a.db").evaluations
    assert found["fitness_"].tolist() == found["fitness"].tolist()
    assert found["fitness__"].tolist() == [math.inf] * 2 and np.isnan(found["id_"]).all()
    assert found["series"].tolist() == [[0, 1]] * 2 and found["when"].tolist() == ["p"] * 2
    assert sql("a.db", "SELECT min(json_valid(outputs)) FROM evaluations") == [(1,)]
    cli("export", "a.db", "--evaluations", "-o", "e.csv")
    assert (json.loads(table("e.csv")[0]["series"]), table("e.csv")[0]["cell"]) == ([0, 1], "'=1+1")


def test_bad_requests(refused):
    with pytest.raises(raypso.InputError, match="without the key 'fitness'"):
        raypso.minimize(lambda x: {"loss": 1.0}, [(0, 1)])
    with pytest.raises(raypso.InputError, match="extra_outputs: applies only with a command"):
        raypso.minimize("sphere", [(0, 1)], extra_outputs={"mass": "(.)"})
    raypso.minimize("sphere", [(0, 1)], iterations=2, record="best", db="a.db")
    assert len(raypso.open_run("a.db").evaluations["x1"]) == 0
    assert "kept no evaluations" in refused("export", "a.db", "--evaluations")
    assert "as CSV" in refused("export", "a.db", "--evaluations", "-o", "a.h5")
