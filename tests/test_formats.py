"""A database that a release wrote opens whole, and resumes. The files here are never rewritten."""

import shutil

import numpy as np
import pytest
from databases import kinds
from support import ROOT, sql

import raypso
from raypso.store.schema import VERSION

FILES = sorted(ROOT.glob("tests/databases/format-?.db"))
RUNS = [
    pytest.param(file, number, id=f"{file.stem}-{label}")
    for file in FILES
    for number, label in sql(file, "SELECT id, label FROM runs")
]


def test_there_is_a_file_for_each_format():
    assert [sql(file, "PRAGMA user_version")[0][0] for file in FILES] == [*range(1, VERSION + 1)]


@pytest.mark.parametrize(("file", "number"), RUNS)
def test_a_run_opens_whole_and_resumes(file, number):
    """All are on Rastrigin's function, whose optimum they have not reached."""
    shutil.copy(file, "old.db")
    old = raypso.open_run("old.db", number)
    positions, bests = np.asarray(old.positions), old.history["best_fitness"]
    rastrigin = (positions**2 + 10 - 10 * np.cos(2 * np.pi * positions)).sum(axis=2)
    np.testing.assert_allclose(old.fitness, rastrigin, atol=1e-9)
    evaluations = old.evaluations
    if not old.settings["asynchronous"]:
        assert evaluations["fitness"].tolist() == np.ravel(old.fitness).tolist()
        assert evaluations[old.names[0]].tolist() == positions[..., 0].ravel().tolist()
    assert old.iterations[-1] == old.result.nit == len(bests) - 1

    repeatable = old.settings["method"] != "auto" and not old.settings["asynchronous"]
    iterations = old.result.nit + (10 if repeatable else 300)
    result = raypso.resume("old.db", run=number, iterations=iterations)
    new = raypso.open_run("old.db", number)
    assert result.nit == iterations and result.success
    assert np.array_equal(new.history["best_fitness"][: len(bests)], bests)
    if not repeatable:
        assert result.fun < old.result.fun
        return
    # The named methods keep their results, to within what another CPU's rounding may change.
    raypso.minimize(None, **old.settings | {"iterations": iterations, "db": "whole.db"})
    np.testing.assert_allclose(new.positions, raypso.open_run("whole.db").positions, atol=1e-9)


def test_a_fit_a_front_and_a_noisy_run_open_whole_and_resume():
    shutil.copy(ROOT / "tests/databases/format-2-kinds.db", "old.db")
    fit, front, noisy = (raypso.open_run("old.db", number).result for number in (1, 2, 3))
    assert fit.x == pytest.approx([2, 0.5], abs=0.02) and (fit.stderr > 0).all()
    assert fit.fun == pytest.approx((fit.residuals**2).sum())
    np.testing.assert_allclose(front.fun, [kinds.two_bowls(x) for x in front.x])
    assert len(front.x) > 20 and noisy.repeats > 1

    later = raypso.resume("old.db", kinds.decay, run=1, max_evals=200)
    assert later.nfev == 200 and later.x == pytest.approx(fit.x, abs=1e-4)
    later = raypso.resume("old.db", kinds.two_bowls, run=2, max_evals=400)
    assert later.hypervolume > front.hypervolume and set(later.ids) & set(front.ids)
    assert raypso.resume("old.db", run=3, max_evals=400).fun <= noisy.fun
