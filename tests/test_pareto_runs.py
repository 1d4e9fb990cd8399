"""Several objectives from a config and a program; on workers; recorded, killed, resumed, shown."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from support import RAYPSO, ROOT, mpiexec, raypso_json, slow, sql, started, wait_until
from trade_offs import BOUNDS, front_of, same_front, sphere_octant, two_bowls

import raypso
from raypso.objectives.output import read_last_row
from raypso.strategies.pareto import strategy

PROGRAM = """#!/bin/sh
echo >> "$1"
awk '{ if ($1 > 1.8) exit 3; print "design", $0 > "report.txt"
  printf "MASS = %.9E\\nSAG = %.9E\\nSTIFF = %.9E\\n", $1 * $2, 1 / $1, $1 ^ 3 * $2 }' deck.txt
"""
CONFIG = """
command = ["./beam", "{{config_dir}}/../calls"]
templates = { "deck.txt" = "deck.template" }
extra_outputs = { sag = 'SAG = (\\S+)' }
constraints = [{ pattern = 'SAG = (\\S+)', high = 4 }]
on_failure = "worst"
max_evals = 90
seed = 1
db = "beam.db"
[parameters]
depth = { low = 0.1, high = 2, scale = "log" }
ribs = { low = 1, high = 4, integer = true }
[objectives]
mass = { pattern = 'MASS = (\\S+)' }
stiffness = { pattern = 'STIFF = (\\S+)', maximize = true }
"""
FROM_A_FILE = [
    *("run", "--function", f"{ROOT}/tests/trade_offs.py:two_bowls", "--dimensions", 3),
    *("--bounds", -2, 3, "--objectives", 2, "--max-evals", 400, "--seed", 1),
]


def pareto(fun=two_bowls, bounds=BOUNDS, **settings):
    return raypso.pareto(fun, bounds, **{"max_evals": 400, "seed": 1} | settings)


@pytest.fixture
def project():
    Path("project").mkdir()
    for name, text in (
        ("a.toml", CONFIG),
        ("beam", PROGRAM),
        ("deck.template", "{{depth}} {{ribs}}"),
    ):
        Path("project", name).write_text(text)
    Path("project/beam").chmod(0o755)


def test_a_program_from_its_config_to_the_directory_of_a_point(project, cli, refused):
    ran = cli("run", "project/a.toml")
    assert ran.exit_code == 0 and "best stiffness" in ran.stdout, ran.stderr
    assert not list(Path().rglob("best-*"))
    shutil.move("project", "moved")
    assert ran.stdout[ran.stdout.index("Front of") :] in cli("show", "moved/beam.db").stdout
    front = pd.read_csv(cli("export", "moved/beam.db").stdout.strip()).set_index("id")
    assert list(front) == ["mass", "stiffness", "depth", "ribs", "role"]
    assert front.stiffness.to_numpy() == pytest.approx(front.depth**3 * front.ribs)
    every = pd.DataFrame(raypso.open_run("moved/beam.db").evaluations)
    good = every[(every.status == "ok") & (every.sag <= 4)]
    assert len(every) == 90 > len(good) and "fitness" not in every
    costs = good[["mass", "stiffness"]].to_numpy() * [1, -1]
    assert sorted(front.index) == good.id.iloc[front_of(costs)].tolist()

    for point, number in (front.index[3], front.index[3]), ("stiffness", front.stiffness.idxmax()):
        again = cli("rerun", "moved/beam.db", point)
        assert again.stdout == f"beam-1-point-{number}\n" and "as in the record" in again.stderr
        _, depth, ribs = Path(again.stdout.strip(), "report.txt").read_text().split()
        assert [float(depth), int(ribs)] == pytest.approx(front.loc[number, ["depth", "ribs"]])
    assert "is not empty" in refused("rerun", "moved/beam.db", "knee", "-o", "moved")
    assert "did you mean knee?" in refused("rerun", "moved/beam.db", "kne")
    Path("moved/beam").write_text(PROGRAM.replace("^ 3", "^ 2"))
    assert "has changed" in refused("rerun", "moved/beam.db", "knee", "-o", "knee")
    assert "the record has" in cli("rerun", "moved/beam.db", "knee", "-o", "knee", "--force").stderr


@pytest.mark.more
@pytest.mark.parametrize("mode", ["--no-asynchronous", slow("--asynchronous")])
def test_a_killed_run_loses_no_evaluation(project, mode):
    Path("project/beam").write_text(PROGRAM + "status=$?; sleep 0.03; exit $status")
    with started(*RAYPSO, "run", "project/a.toml", mode, "--checkpoint-every", 1):
        wait_until(lambda: Path("calls").exists() and Path("calls").stat().st_size > 50)
    assert raypso.open_run("project/beam.db").result.front_size > 0
    resumed = raypso_json("resume", "project/beam.db", "--threads", 3)
    assert Path("calls").stat().st_size <= 90 + 4
    every = pd.DataFrame(raypso.open_run("project/beam.db").evaluations)
    good = every[(every.status == "ok") & (every.violation == 0)]
    costs = good[["mass", "stiffness"]].to_numpy() * [1, -1]
    assert sorted(resumed["ids"]) == good.id.iloc[front_of(costs)].tolist()
    if mode == "--no-asynchronous":
        assert same_front(resumed, raypso_json("run", "project/a.toml"))


@pytest.mark.parametrize(
    ("output", "numbers"),
    [
        ("step 1\r\n 1.5D0  -2\r\n\r\n", [1.5, -2]),
        ("1.5,2.5", [1.5, 2.5]),
        ("1, 2", [1, 2]),
        ("1,5", None),
        ("1,5 2,5", None),
        ("1 2 3", None),
        ("ERROR 1 2", None),
        ("1\n2", None),
        ("", None),
    ],
)
def test_without_patterns_the_last_line_is_just_the_objectives(output, numbers):
    if numbers:
        assert read_last_row(output, 2)[0] == numbers
    else:
        with pytest.raises(ValueError, match="is not just 2 numbers"):
            read_last_row(output, 2)


def test_a_program_without_patterns():
    result = pareto(None, [(0, 1)] * 2, command=["echo", "{{x1}}", "{{x2}}"], max_evals=20)
    assert len(result.x) > 1 and (result.fun == result.x).all()


@pytest.mark.parametrize("stop", [10, 130, 260])
def test_an_extended_run_is_the_unbroken_one(stop):
    pareto(db="a.db", max_evals=stop)
    extended, unbroken = raypso.resume("a.db", two_bowls, max_evals=400), pareto(db="a.db")
    assert same_front(extended, unbroken) and same_front(extended, raypso.resume("a.db", run=1))
    first, second = (raypso.open_run("a.db", run).history for run in (1, 2))
    assert first["hypervolume"].tolist() == second["hypervolume"].tolist()
    assert first["hypervolume"][-1] == unbroken.hypervolume
    assert first["front_size"][-1] == len(unbroken.x)


def test_a_run_that_is_extended_again_and_again_is_the_unbroken_one():
    """It is long enough for several scouts and colonies, and plans rounds ahead."""
    pareto(db="a.db", max_evals=1000, record="best")
    for stop in 2510, 4330, 7000:
        extended = raypso.resume("a.db", two_bowls, max_evals=stop)
    assert same_front(extended, pareto(max_evals=7000))


def test_a_resume_may_thin_the_front_anew():
    assert len(pareto(db="a.db", front_size=10).x) == 10
    assert same_front(raypso.resume("a.db", two_bowls, front_size=1000), pareto())


def test_a_later_version_goes_on_from_the_front(monkeypatch, caplog):
    before = pareto(db="a.db")
    monkeypatch.setattr(strategy, "VERSION", strategy.VERSION + 1)
    after = raypso.resume("a.db", two_bowls, max_evals=500)
    assert "an earlier version" in caplog.text and after.nfev == 500
    assert after.hypervolume > before.hypervolume and (after.ids >= 400).sum() > 20


def test_a_front_as_the_start_of_another_run():
    before = pareto(db="a.db")
    again = pareto(x0="a.db", max_evals=20, seed=2)
    assert len(again.x) > 15 and set(map(bytes, again.x)) >= set(map(bytes, before.x[[0, -1]]))
    single = raypso.minimize(lambda x: sum(two_bowls(x)), BOUNDS, x0="a.db", max_evals=1, seed=1)
    assert (single.x == before.x[before.knee]).all()


def test_ray_gives_the_same_front(callers_ray):
    assert same_front(pareto(workers=3), pareto())


@pytest.mark.more
def test_mpi_gives_the_same_front():
    assert same_front(raypso_json(*FROM_A_FILE, launcher=mpiexec(3)), pareto())


def test_the_other_exports_hold_the_front(cli, refused):
    result = json.loads(cli(*FROM_A_FILE, "--db", "a.db", "--json").stdout)
    assert same_front(result, json.loads(cli("show", "a.db", "--run", 1, "--json").stdout))
    for name in "a.h5", "a.npz":
        cli("export", "a.db", "-o", name)
    with h5py.File("a.h5") as file:
        assert file["result/fun"][:].tolist() == result["fun"]
    assert np.load("a.npz")["front_x"].tolist() == result["x"]
    assert "not that of a program" in refused("rerun", "a.db", "knee")
    sql("a.db", "UPDATE fronts SET objectives = x'00'")
    assert "is damaged" in refused("show", "a.db")


@pytest.mark.more
@pytest.mark.parametrize("count", [slow(2), slow(3), 5])
def test_pictures(cli, count):
    raypso.minimize("sphere", BOUNDS, max_evals=50, seed=1, db="a.db")
    pareto(sphere_octant, [(0, 1)] * 5, args=count, objectives=count, db="a.db")
    kinds = [Path(name).stem[2:] for name in cli("plot", "a.db").stdout.split()]
    assert kinds == ["front", "hypervolume", "convergence", "diversity", "parameters", "timeline"]
    cli("plot", "a.db", "-o", "front.svg")
    picture = Path("front.svg").read_text()
    assert f"f{count}" in picture and ("better is lower" in picture) == (count > 3)
    assert "hypervolume" in cli("show", "a.db").stdout
