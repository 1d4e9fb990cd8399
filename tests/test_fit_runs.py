"""A fit from a config and a program; on several workers; recorded, killed, resumed and shown."""

import json
import shutil
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from decay import BOUNDS, OBSERVED, decay, figures, fit
from support import RAYPSO, ROOT, mpiexec, raypso_json, started, wait_until

import raypso

# Two straight lines, one to a file and one to standard output. It stops early if b is above 4.
PROGRAM = """awk -v a={{a}} -v b={{b}} 'BEGIN {
    print "Level model\\nday h" > "h.out"
    for (t = 1; t <= (b > 4 ? 3 : 20); t++) printf "%02d.03.2021 %.9E\\n", t, a + b * t > "h.out"
    for (t = 1; t <= 4; t++) printf "%.9f\\n", b * t
    print "MASS = " 2 * a
}'"""
CONFIG = f"""
command = ["sh", "-c", {json.dumps(PROGRAM)}]
extra_outputs = {{ mass = 'MASS = (\\S+)' }}
on_failure = "worst"
max_evals = 72
seed = 1
db = "fit.db"
[parameters]
a = [0, 10]
b = [0, 5]
[[observations]]
file = "levels.csv"
key = "date"
start = 2021-03-02
sigma = "error"
output = "h.out"
output_key = "day"
output_columns = "h"
[[observations]]
file = "rates.txt"
sigma = 0.1
"""
LEVELS = (
    "date;level;error\n2021-03-01;50;1\n2021-03-04;11,1;0,1\n2021-03-09;;\n2021-03-15;32,8;0,2\n"
)


@pytest.fixture
def project():
    Path("project").mkdir()
    for name, text in ("fit.toml", CONFIG), ("levels.csv", LEVELS), ("rates.txt", "2\n4.1\nNA\n8"):
        Path("project", name).write_text(text)


def test_a_program_against_two_files(project, cli):
    ran = cli("run", "project/fit.toml")
    assert ran.exit_code == 0 and "95% interval" in ran.stdout, ran.stderr
    rows = np.array([[1, 4, 11.1], [1, 15, 32.8], [0, 1, 2], [0, 2, 4.1], [0, 4, 8]])
    rows /= np.array([0.1, 0.2, 0.1, 0.1, 0.1])[:, None]
    x, (least,), *_ = np.linalg.lstsq(rows[:, :2], rows[:, 2])
    with raypso.open_run("project/fit.db") as run:
        result, evaluations = run.result, run.evaluations
        assert "h.out: has no row for 2021-03-04" in run.failures[0]["reason"]
    assert [*result.x, result.fun] == pytest.approx([*x, least], rel=1e-5)
    covariance = least / 3 * np.linalg.inv(rows[:, :2].T @ rows[:, :2])
    assert result.covariance == pytest.approx(covariance, rel=1e-3)
    assert {name: its["count"] for name, its in result.series.items()} == {
        "level": 2,
        "column 1": 3,
    }
    is_ok = evaluations["status"] == "ok"
    assert np.array_equal(is_ok, evaluations["b"] <= 4)
    assert evaluations["mass"][is_ok] == pytest.approx(2 * evaluations["a"][is_ok], rel=1e-5)

    assert cli("export", "project/fit.db", "--residuals", "-o", "r.csv").exit_code == 0
    name, key, *numbers = Path("r.csv").read_text().splitlines()[2].split(",")
    assert (name, key) == ("level", "2021-03-15")
    assert [*map(float, numbers[:3])] == pytest.approx([32.8, x[0] + 15 * x[1], 0.2], rel=1e-5)

    shutil.move("project", "moved")
    assert cli("resume", "moved/fit.db", "--max-evals", 80).exit_code == 0
    Path("moved/levels.csv").write_text(LEVELS.replace("11,1", "11,2"))
    failed = cli("resume", "moved/fit.db", "--max-evals", 90, "--force")
    assert failed.exit_code == 2 and "they or their sigma have changed" in failed.stderr


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("levels.csv", "lost.csv", "observations: cannot read"),
        ('key = "date"\n', 'kye = "date"\n', "number 1: unknown key kye; did you mean key?"),
        ("sigma = 0.1", "sigma = 0", "number 2: sigma: must be above 0"),
        ("sigma = 0.1", "sigma = 1\nweights = 1", "not both"),
        ("sigma = 0.1", 'loss = "huber"', "goes above all tables"),
        ("start =", "warm_up =", "for a date or another key, use start"),
        ("seed = 1", "pattern = '(.*)'", "pattern: does not apply to a fit"),
        ("seed = 1", 'files = ["h.out"]', "stale values"),
    ],
)
def test_a_bad_config_is_refused_before_any_evaluation(project, refused, old, new, cause):
    Path("project/fit.toml").write_text(CONFIG.replace(old, new, 1))
    assert cause in refused("run", "project/fit.toml")
    assert cause in refused("submit", "project/fit.toml", "--scheduler", "pbs")
    assert not Path("project/fit.db").exists()


def test_an_error_after_the_table_fails_the_evaluation(project):
    command = ["sh", "-c", r"printf '{{x1}}\n2\n3\n4\nERROR: mass is lost\n'"]
    with pytest.raises(raypso.RunError, match="ends in an error"):
        raypso.fit(None, [(0, 1)], command=command, observations={"file": "project/rates.txt"})


def test_a_python_model_against_a_file(project):
    def model(p):
        days = np.arange("2021-03-01", "2021-04-01", dtype="datetime64[D]")
        return {"date": days, "level": p[0] + p[1] * np.arange(1, 32)}

    table = {"file": "project/levels.csv", "key": "date", "columns": "level", "warm_up": 1}
    result = raypso.fit(model, [(0, 10)] * 2, observations=table, max_evals=64, seed=1)
    assert result.x[1] == pytest.approx((32.8 - 11.1) / 11)


def slow_decay(p):
    time.sleep(0.01)
    return decay(p)


@pytest.mark.parametrize(("model", "stops"), [(decay, (5, 8, 43, 96)), (slow_decay, (21,))])
def test_an_extended_fit_is_the_unbroken_one(model, stops):
    settings = {"sigma": np.linspace(1, 2, 40), "loss": "soft_l1", "loss_scale": 0.05}
    total = 2 * stops[-1]
    fit(model, max_evals=stops[0], db="a.db", **settings)
    for budget in *stops[1:], total:
        result = raypso.resume("a.db", model, max_evals=budget)
    expected = figures(fit(max_evals=total, **settings))
    assert figures(result) == figures(raypso.open_run("a.db").result) == expected
    assert figures(raypso.resume("a.db", model)) == expected
    raypso.resume("a.db", model, observed=OBSERVED, sigma=settings["sigma"], max_evals=total + 1)
    with pytest.raises(raypso.InputError, match="have changed"):
        raypso.resume("a.db", model, observed=OBSERVED + 1, max_evals=total + 2)


@pytest.mark.parametrize("changed", ["keys", "names"])
def test_the_same_numbers_under_other_labels_are_other_observations(changed):
    wells, values = [f"well {n}" for n in range(40)], np.column_stack([OBSERVED, 2 * OBSERVED])

    def model(p):
        return pd.DataFrame({"u": decay(p), "v": 2 * decay(p)}, wells)

    observed = pd.DataFrame(values, wells, ["u", "v"])
    fit(model, observed=observed, max_evals=8, db="a.db")
    assert raypso.resume("a.db", model, observed=observed, max_evals=16).nfev == 16
    labels = (wells[::-1], ["u", "v"]) if changed == "keys" else (wells, ["v", "u"])
    with pytest.raises(raypso.InputError, match="have changed"):
        raypso.resume("a.db", model, observed=pd.DataFrame(values, *labels), max_evals=24)


def test_a_fit_goes_into_a_file_from_before_there_were_fits():
    shutil.copy(ROOT / "tests/databases/format-2.db", "a.db")
    assert figures(fit(db="a.db")) == figures(raypso.open_run("a.db").result)


def test_many_residuals_do_not_pile_up_in_the_journal():
    observed = np.resize(OBSERVED, 100_000)
    fit(
        lambda p: np.resize(decay(p), 100_000), observed=observed, db="a.db", asynchronous=True,
        max_evals=250, checkpoint_every=1e6,
    )  # fmt: skip
    assert Path("a.db").stat().st_size < 0.7 * 250 * observed.nbytes


MODEL = """
import time
from decay import OBSERVED, decay
def residuals(p):
    time.sleep(0.01)
    with open("calls", "a") as calls:
        calls.write(".")
    return decay(p) - OBSERVED
"""


@pytest.mark.more
def test_a_killed_fit_resumes_on_other_ranks_to_the_same_bits(cli):
    Path("model.py").write_text(MODEL)
    shutil.copy(ROOT / "tests/decay.py", ".")
    Path("a.toml").write_text(
        f'function = "model.py:residuals"\nleast_squares = true\nbounds = {json.dumps(BOUNDS)}\n'
        "seed = 1\nmax_evals = 160\ncheckpoint_every = 0.3\n"
    )
    with started(*RAYPSO, "run", "a.toml", "--db", "a.db"):
        wait_until(lambda: Path("calls").exists() and Path("calls").stat().st_size > 75)
    assert "Goodness of fit" in cli("show", "a.db").stdout
    result = raypso_json("resume", "a.db", launcher=mpiexec(2))
    assert figures(result) == figures(fit(lambda p: decay(p) - OBSERVED, observed=None))
    assert Path("calls").stat().st_size <= 161


def test_ray_actors_give_the_same_bits(callers_ray):
    assert figures(fit(workers=2)) == figures(fit())


@pytest.mark.more
def test_show_export_and_pictures(cli):
    observed = {"$u": OBSERVED, "v": np.where(np.arange(40) % 3, OBSERVED, np.nan)}
    result = fit(
        lambda p: [decay(p)] * 2, [(0, 10), (0, 1.2), (-2, 2)], observed=observed, db="a.db"
    )
    shown = cli("show", "a.db").stdout
    for text in f"{result.series['v']['rmse']:.4g}", f"{result.stderr[0]:.3g}", "upper bound":
        assert text in shown
    assert f"{result.correlation[2, 1]:+.3f}" in shown and "independent" in shown
    assert figures(json.loads(cli("show", "a.db", "--run", 1, "--json").stdout)) == figures(result)
    cli("export", "a.db", "-o", "a.h5")
    with h5py.File("a.h5") as file:
        assert np.array_equal(file["result/covariance"], result.covariance)
    kinds = [word for kind in ("fit", "residuals", "correlations") for word in ("--kind", kind)]
    assert cli("plot", "a.db", *kinds, "--html").exit_code == 0
    page = Path("a.html").read_text()
    assert page.count("<img") == 3 and "Nash-Sutcliffe" in page and "upper bound" in page


def test_the_pictures_show_the_best_point():
    from raypso.report import gallery
    from raypso.report.plots import fit as picture

    result = fit(sigma=np.linspace(1, 2, 40), db="a.db", max_evals=24)
    with gallery.subject_of(["a.db"], [], None) as subject:
        observed, simulated = picture.draw(subject).figure.axes[0].lines
    assert np.array_equal(observed.get_ydata(), OBSERVED)
    assert simulated.get_ydata() == pytest.approx(decay(result.x))
