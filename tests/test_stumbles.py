"""Mistakes that newcomers make, which would otherwise give a wrong answer or a misleading hint."""

import os
import sys
from pathlib import Path

import pytest
from scipy.optimize import rosen

import raypso

SMALL = {"iterations": 2, "seed": 1}


def test_a_column_per_point_is_refused_even_when_the_swarm_is_square():
    square = {"bounds": [(-5, 5)] * 10, "particles": 10, **SMALL}
    with pytest.raises(raypso.InputError, match="a number for each row"):
        raypso.minimize(rosen, vectorized=True, **square)
    by_rows = raypso.minimize(lambda points: points[:, 3], vectorized=True, **square)
    assert by_rows.x.tolist() == raypso.minimize(lambda x: x[3], **square).x.tolist()


def test_lows_and_highs_in_place_of_pairs(caplog):
    with pytest.raises(raypso.InputError, match="pair for each coordinate"):
        raypso.minimize("sphere", ([-5] * 3, [5] * 3))
    raypso.minimize("sphere", ([-5, -5], [5, 5]), **SMALL)
    assert "pair for each coordinate" in caplog.text


def test_another_librarys_keyword_leads_to_ours():
    with pytest.raises(raypso.InputError, match="popsize: unknown key; use particles"):
        raypso.minimize("sphere", dimensions=2, popsize=10)


def test_a_setting_below_the_parameters_and_a_parameter_that_goes_nowhere(cli, caplog):
    Path("a.toml").write_text(
        'command = ["echo", "{{a}}"]\n[parameters]\na = [0, 1]\nb = [0, 1]\nseed = 4'
    )
    assert "template uses b\n" in cli("run", "a.toml", "--iterations", 0).stderr
    assert "a.toml:5: seed is a fixed parameter" in caplog.text


def test_a_script_that_is_not_copied_in():
    Path("model.py").write_text("print(1)")
    with pytest.raises(raypso.InputError, match=r'add files = \["model.py"\]'):
        raypso.minimize(None, [(0, 1)], command=[sys.executable, "model.py", "{{x1}}"])


def test_a_database_in_the_wrong_place_and_the_wrong_limit_raised(cli, refused):
    raypso.minimize("sphere", dimensions=2, max_evals=20, db="a.db")
    assert "use resume" in refused("run", "a.db")
    assert "max_evals = 20; raise that" in cli("resume", "a.db", "--iterations", 100).stderr
    assert cli("plot", "--kind", "convergence", "--html", "a.db").stdout == "a.html\n"
    words = "--kind", "convergence", "--format", "pdf", "-o", "new/"
    assert Path(cli("plot", "a.db", *words).stdout.strip()).read_bytes().startswith(b"%PDF")


def test_submit_without_a_scheduler_leaves_nothing(refused, monkeypatch):
    monkeypatch.setenv("PATH", "")
    job = "--function", "sphere", "--dimensions", 2, "--scheduler", "pbs"
    assert "qsub is not on PATH" in refused("submit", *job) and not os.listdir()
