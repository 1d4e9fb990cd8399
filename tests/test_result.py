"""A result has its history and its plots, with or without a database; its functions have types."""

import copy
import inspect
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from support import execute, sql
from trade_offs import BOUNDS, two_bowls

import raypso
from raypso.config.settings import CHANGEABLE, FIELDS, SEARCH
from raypso.store.titles import model_name


def bowl(x):
    return (x**2).sum() if x[0] < 2 else np.nan


def timeless(history):
    return {name: column for name, column in history.items() if name != "seconds"}


def lines_of(figure):
    return [line.get_xydata() for axes in figure.axes for line in axes.lines]


RUNS = {
    "auto": lambda **more: raypso.minimize(bowl, BOUNDS, **more),
    "compiled": lambda **more: raypso.minimize("sphere", BOUNDS, method="classic", **more),
    "fit": lambda **more: raypso.fit(lambda x: x.repeat(2), BOUNDS, observed=np.r_[:6] / 3, **more),
    "front": lambda **more: raypso.pareto(two_bowls, BOUNDS, **more),
}


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("auto", ["convergence", "diversity", "parameters"]),
        ("compiled", ["convergence"]),
        ("fit", ["fit", "residuals"]),
        ("front", ["front", "hypervolume"]),
    ],
)
def test_the_history_and_plots_need_no_database(name, kinds):
    result = RUNS[name](max_evals=205, seed=1)
    RUNS[name](max_evals=205, seed=1, db="a.db")
    result = pickle.loads(pickle.dumps(copy.deepcopy(result)))
    np.testing.assert_equal(timeless(result.history), timeless(raypso.open_run("a.db").history))
    assert result.history["evaluations"][-1] == 205 and "history" not in result
    for kind in kinds:
        np.testing.assert_equal(lines_of(result.plot(kind)), lines_of(raypso.plot("a.db", kind)))


def test_a_resumed_run_has_its_whole_history_even_when_the_database_has_gone():
    RUNS["auto"](max_evals=105, seed=1, db="a.db")
    extended, finished = raypso.resume("a.db", bowl, max_evals=300), raypso.resume("a.db")
    os.unlink("a.db")
    unbroken = timeless(RUNS["auto"](max_evals=300, seed=1).history)
    np.testing.assert_equal([timeless(r.history) for r in (extended, finished)], [unbroken] * 2)
    assert lines_of(extended.plot())[0][-1].tolist() == [300, extended.fun]


def test_a_swarms_result_stays_as_it_was():
    swarm, results = raypso.Swarm(BOUNDS, max_evals=200, seed=1), []
    while not swarm.done:
        swarm.tell([bowl(x) for x in swarm.ask()])
        results.append(swarm.result)
        swarm = pickle.loads(pickle.dumps(swarm))
    whole = RUNS["auto"](max_evals=200, seed=1).history
    np.testing.assert_equal(timeless(results[-1].history), timeless(whole))
    assert results[2].history["iteration"].tolist() == [0, 1, 2]


def test_the_memory_of_a_long_run_is_bounded():
    result = RUNS["compiled"](particles=2, iterations=450_001, seed=1)
    assert result.history["iteration"].tolist() == [*range(0, 450_001, 8), 450_001]
    assert len(pickle.dumps(result)) < 8e6


def test_results_and_records_are_compared():
    recorded = RUNS["auto"](max_evals=50, seed=1, db="a.db")
    with raypso.open_run("a.db") as run:
        figure = raypso.plot([RUNS["compiled"](max_evals=80, seed=1, label="other"), run])
    assert [line[-1, 0] for line in lines_of(figure)] == [80, 50]
    assert figure.legends[0].get_texts()[0].get_text() == "other (run 1)"
    for arguments, message in [
        ((recorded, "convergance"), "did you mean convergence"),
        ((recorded, "front"), "no run has a front"),
        ((3,), "must be results, recorded runs or databases"),
        ((recorded, recorded), "pass them as one list"),
        (([],), "no run has"),
    ]:
        with pytest.raises(raypso.InputError, match=message):
            raypso.plot(*arguments)


@pytest.mark.parametrize("db", [None, "a.db"])
@pytest.mark.parametrize("seed", [1, 2])
def test_runs_on_other_data_are_neither_averaged_nor_dropped(db, seed):
    results = [
        raypso.fit(np.cumsum, BOUNDS, observed=[level, 0, 9], max_evals=30, seed=own, db=db)
        for level, own in ((50, 1), (90, seed))
    ]
    assert [line[-1, 1] for line in lines_of(raypso.plot(results))] == [r.fun for r in results]


def test_the_pause_before_a_resume_is_no_idle_time():
    RUNS["auto"](particles=10, max_evals=50, seed=1, db="a.db")
    result = raypso.resume("a.db", bowl, max_evals=100)
    sql("a.db", "UPDATE runs SET loop_seconds = 60")
    for iteration, blob in sql("a.db", "SELECT iteration, data FROM swarm_details")[5:]:
        later = np.frombuffer(blob).reshape(10, -1) + np.array([0, 0, 3600, 0])
        change = f"data = x'{later.tobytes().hex()}' WHERE iteration = {iteration}"
        sql("a.db", f"UPDATE swarm_details SET {change}")
    axes = result.plot("timeline").axes[0]
    assert axes.get_xlabel() == "seconds" and axes.get_xlim()[1] == pytest.approx(60)


@pytest.mark.parametrize("db", [None, "a.db"])
def test_the_timeline_has_a_bar_for_each_evaluation(db):
    Path("model.sh").write_text("sleep 0.05; case $1 in -*) exit 1; esac; echo $1")
    result = raypso.minimize(
        None, [(-1, 1)], command=["sh", "model.sh", "{{x1}}"], files=["model.sh"], threads=3,
        on_failure="worst", particles=7, max_evals=7, seed=1, db=db, x0=[[-1], [-0.5], [1]],
    )  # fmt: skip
    figure = result.plot("timeline")
    bars, failed = ([p.get_extents() for p in c.get_paths()] for c in figure.axes[0].collections)
    assert len(bars) == 7 > len(failed) >= 2 and {round(b.y0 + 0.4) for b in bars} == {0, 1, 2}
    busy = sum(bar.width for bar in bars) / max(bar.x1 for bar in bars) / 3
    assert "model.sh" in figure.get_suptitle() and f"busy {busy:.0%}" in figure.get_suptitle()


def test_a_timeline_takes_no_gap_in_the_record_for_idle_time():
    RUNS["auto"](particles=10, max_evals=100, seed=1, db="a.db", record_every=3)
    assert "the first 10 of 100" in raypso.plot("a.db", "timeline").get_suptitle()


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["/opt/bin/swat", "-v", "deck"], "swat"),
        (["python3.11", "-S", "{{config_dir}}/model.py", "{{a}}"], "model.py"),
        (["sh", "-c", "cd run && OMP_NUM_THREADS=1 ./solver < deck | tail -1"], "solver"),
        (["mpiexec", "-n", "4", "./flow"], "flow"),
        (["python", "-c", "print(1)"], "python"),
    ],
)
def test_a_program_is_named_after_its_model(command, name):
    assert model_name(command) == name


def test_a_result_displays_as_tables():
    fitted, front = (RUNS[name](max_evals=100, seed=1)._repr_html_() for name in ("fit", "front"))
    assert "standard error" in fitted and "knee" in front and "best fitness" not in front
    failed = raypso.minimize(lambda p: np.nan, parameters={"<b>": [0, 1]}, max_evals=9, seed=1)
    assert "No success" in failed._repr_html_() and "&lt;b&gt;" in failed._repr_html_()


@pytest.mark.parametrize(
    ("function", "keys"),
    [(raypso.pareto, FIELDS), (raypso.resume, CHANGEABLE), (raypso.Swarm.__init__, SEARCH)],
)
def test_help_knows_every_keyword(function, keys):
    parameters = inspect.signature(function).parameters
    assert all(parameters[key].annotation is not inspect.Parameter.empty for key in keys)
    assert all(f"\n{key}\n    " in function.__doc__ for key in {*keys} - {"bounds", "objectives"})


@pytest.mark.more
def test_a_type_checker_knows_them_too():
    Path("user.py").write_text(
        "import raypso\n"
        "result = raypso.minimize(sum, [(0, None)], x0=[1], max_evals=9, on_failure='worst')\n"
        "raypso.fit(sum, (0, 1), timeout='long')\n"
        "raypso.resume('a.db', particles=3)\n"
        "result.nfev.upper()\n"
    )
    only = "--follow-imports=silent", "--ignore-missing-imports", "--no-error-summary"
    said = execute(sys.executable, "-m", "mypy", *only, "user.py").stdout
    assert [line.split(":")[1] for line in said.splitlines() if "error" in line] == ["3", "4", "5"]
