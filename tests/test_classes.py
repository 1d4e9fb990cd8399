"""An objective that is a class, which each worker builds once."""

import functools
import os
import signal
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import answer, flags, mpiexec, raypso_json

import raypso

SMALL = {"bounds": (-5, 5), "dimensions": 2, "max_evals": 48, "seed": 1}
SOURCE = """
import os, time

def note(event):
    with open("events", "a") as events:
        events.write(f"{event} {os.getpid()}\\n")

class Model:
    def __init__(self, centre=1.0, set_up=0, closing=0):
        time.sleep(set_up)
        self.centre, self.closing = centre, closing
        note("built")

    def __call__(self, x):
        return ((x - self.centre) ** 2).sum(axis=-1)

    def close(self):
        time.sleep(self.closing)
        note("closed")
"""
exec(SOURCE, _defined := {"__name__": "a_model"})
Model = _defined["Model"]


def expected(centre=1.0, **settings):
    return answer(raypso.minimize(lambda x: ((x - centre) ** 2).sum(), **SMALL | settings))


def events():
    """For each process, what happened in it."""
    by_process = {}
    for event, pid in map(str.split, Path("events").read_text().splitlines()):
        by_process.setdefault(pid, []).append(event)
    return list(by_process.values())


@pytest.mark.parametrize("settings", [{}, {"method": "classic"}, {"vectorized": True}], ids=str)
def test_it_is_built_with_args_and_closed(settings):
    result = raypso.minimize(Model, args=(2.0,), **SMALL, **settings)
    assert answer(result) == expected(2.0, method=settings.get("method"))
    assert events() == [["built", "closed"]]


def test_keywords_come_by_partial():
    assert answer(raypso.minimize(functools.partial(Model, centre=3), **SMALL)) == expected(3)


def test_neither_set_up_nor_close_counts_against_the_timeout():
    result = raypso.minimize(Model, args=(1.0, 1.5, 1.5), timeout=1, **SMALL)
    assert answer(result) == expected() and events() == [["built", "closed"]]


class Troubled(Model):
    """Gets into trouble once, and is of no use afterwards."""

    def __init__(self, trouble):
        super().__init__()
        self.trouble = trouble

    def __call__(self, x):
        if not os.path.exists("troubled"):
            os.mkdir("troubled")
            self.centre = 99
            self.trouble()
        return super().__call__(x)


def crash():
    os.kill(os.getpid(), signal.SIGSEGV)


@pytest.mark.parametrize("trouble", [crash, lambda: time.sleep(99)], ids=["crash", "timeout"])
def test_it_is_built_again_after(trouble):
    result = raypso.minimize(Troubled, args=(trouble,), timeout=2, retries=1, **SMALL)
    assert answer(result) == expected() and events() == [["built"], ["built", "closed"]]


class Unlicensed(Troubled):
    def __init__(self, builds):
        if len(list(Path().glob("build-*"))) >= builds:
            raise PermissionError("no licence")
        Path(f"build-{os.getpid()}").touch()
        super().__init__(crash)


@pytest.mark.parametrize(("timeout", "builds"), [(None, 0), (30, 0), (30, 1)])
def test_a_failed_set_up_ends_the_run_and_is_no_points_fault(timeout, builds):
    settings = SMALL | {"timeout": timeout, "on_failure": "worst", "db": "a.db"}
    with pytest.raises(PermissionError, match="no licence") as caught:
        raypso.minimize(Unlicensed, args=(builds,), **settings)
    assert "building the objective" in "".join(caught.value.__notes__)
    assert raypso.open_run("a.db").status == "failed"


def test_a_set_up_that_ends_its_process():
    class Stops(Model):
        def __init__(self):
            os._exit(0)

    with pytest.raises(raypso.RunError, match="set-up exited with status 0"):
        raypso.minimize(Stops, timeout=30, on_failure="worst", **SMALL)


def test_it_is_closed_after_an_error_and_its_own_error_loses_nothing(caplog):
    with pytest.raises(ZeroDivisionError):
        raypso.minimize(Troubled, args=(lambda: 1 / 0,), **SMALL)
    assert events() == [["built", "closed"]]
    assert answer(raypso.minimize(Model, args=(1.0, 0, "soon"), **SMALL)) == expected()
    assert "closing the objective raised TypeError" in caplog.text


def test_a_class_whose_instances_are_not_callable():
    class Forgetful:
        def evaluate(self, x):
            return 0.0

    class Square(float):
        def __new__(cls, x):
            return super().__new__(cls, x @ x)

    with pytest.raises(raypso.InputError, match=r"Forgetful needs a __call__"):
        raypso.minimize(Forgetful, **SMALL)
    assert raypso.minimize(Square, **SMALL).fun < 1


def test_by_its_file_it_resumes_and_a_change_to_its_set_up_is_refused(cli, refused):
    Path("model.py").write_text(SOURCE)
    run = "run", "--function", "model.py:Model", *flags(**SMALL | {"max_evals": 16}), "--db", "a.db"
    assert cli(*run).exit_code == 0
    assert answer(raypso.resume("a.db", max_evals=48)) == expected()
    assert cli("plot", "a.db", "-o", "a.gif", "--function", "model.py:Model").exit_code == 0
    assert Counter(events()[0]) == {"built": 3, "closed": 3}
    Path("model.py").write_text(SOURCE.replace("centre=1.0", "centre=2.0"))
    assert "has changed" in refused("resume", "a.db", "--max-evals", 64)


def test_on_mpi_ranks():
    Path("model.py").write_text(SOURCE)
    result = raypso_json(
        "run", "--function", "model.py:Model", *flags(**SMALL), launcher=mpiexec(2)
    )
    assert answer(result) == expected() and events() == [["built", "closed"]] * 2


class Meeting(Model):
    """No evaluation ends before two instances have been built."""

    def __call__(self, x):
        while Path("events").read_text().count("built") < 2:
            time.sleep(0.05)
        return super().__call__(x)


@pytest.mark.parametrize(
    "settings",
    [{"method": "classic", "vectorized": True}, {"collective": "gloo", "timeout": 90}],
    ids=str,
)
def test_on_actors(callers_ray, settings):
    result = raypso.minimize(Meeting, args=(2.0, 0, 1), workers=2, **SMALL, **settings)
    assert answer(result) == expected(2.0, method=settings.get("method"))
    assert events() == [["built", "closed"]] * 2


def test_an_actor_that_crashed_builds_it_again(callers_ray):
    result = raypso.minimize(Troubled, args=(crash,), backend="ray", workers=1, **SMALL)
    assert answer(result) == expected() and events() == [["built"], ["built", "closed"]]


def test_a_set_up_that_crashes_its_actor_is_named(callers_ray):
    class Crashes(Model):
        def __init__(self):
            crash()

    with pytest.raises(raypso.RunError, match="set up the objective, in attempt 2"):
        raypso.minimize(Crashes, backend="ray", workers=1, recoveries=1, **SMALL)


def test_one_slow_set_up_holds_up_nobody(callers_ray):
    class Uneven(Model):
        def __init__(self):
            try:
                os.mkdir("first")
                time.sleep(600)
            except FileExistsError:
                super().__init__()

    assert answer(raypso.minimize(Uneven, workers=2, **SMALL)) == expected()


def test_actors_build_the_same_model_and_then_draw_their_own_noise(callers_ray):
    class Noisy(Model):
        def __init__(self, random):
            super().__init__(random.normal())
            self.random = random

        def __call__(self, x):
            Path(f"worker-{os.getpid()}").touch()
            while len(list(Path().glob("worker-*"))) < 2:
                time.sleep(0.05)
            return {"fitness": x[0], "centre": self.centre, "noise": self.random.normal()}

    raypso.minimize(Noisy, args=(np.random.default_rng(1),), workers=2, db="a.db", **SMALL)
    evaluations = raypso.open_run("a.db").evaluations
    assert set(evaluations["centre"]) == {np.random.default_rng(1).normal()}
    assert len(set(evaluations["noise"])) == 48
