"""A resume notices a changed objective, however its code and data are reached."""

import argparse
import functools
import importlib
import json
import logging
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import scipy.interpolate
import scipy.sparse
from support import answer, execute, sql

import raypso

SMALL = {"bounds": [(-5, 5)], "iterations": 2, "seed": 1}


@dataclass
class Catchment:
    observed: float

    def misfit(self, x):
        return abs(x[0] - self.level)

    @property
    def level(self):
        return self.observed


class Slotted:
    __slots__ = ("_level",)

    def __init__(self, level):
        self._level = level

    def __call__(self, x):
        return abs(x[0] - self._level)


class Site(NamedTuple):
    name: str
    catchment: Catchment


def with_class_attribute(level):
    class Model:
        LEVEL = level

        def __call__(self, x):
            return abs(x[0] - self.LEVEL)

    return Model()


def closing_over(data, read):
    return lambda x: abs(x[0] - read(data))


def in_a_file(level):
    Path("observed.txt").write_text(str(level))
    return lambda x: abs(x[0] - float(Path("observed.txt").read_text()))


def from_source(source):
    exec(source, namespace := {"__name__": "__main__", "pd": pd, "functools": functools})
    return namespace["f"], ()


def in_a_folder(level):
    Path("data").mkdir(exist_ok=True)
    Path("data/level").write_text(f"{level}\n")
    folder = Path("data")

    def fun(x):
        with open("calls.log", "a") as log:
            print(x, file=log)
        return abs(x[0] - float((folder / "level").read_text()))

    return fun


def in_a_script(level):
    Path("sim.sh").write_text(f"echo {level}")
    return lambda x: abs(x[0] - float(subprocess.check_output("sh sim.sh", shell=True)))


def beside_scratch(table):
    def fun(x):
        table["predicted"] = x[0]
        return float(np.sum(abs(table["predicted"] - table["observed"])))

    return fun


SOURCES = {
    "function attribute": "def f(x): return abs(x[0] - f.level)\nf.level = {}",
    "by name": "def model_a(x): return x[0] * {}\ndef f(x): return globals()['model_' + 'a'](x)",
    "eval": "LEVEL = {}\ndef f(x): return eval('x[0] - LEVEL')",
    "query": "CUT = {}\nD = pd.DataFrame(dict(o=[1]))\ndef f(x): return len(D.query('o == @CUT'))",
    "singledispatch": "f = functools.singledispatch(abs)\nf.register(object, lambda x: x[0] * {})",
}

# Each makes a function and its arguments from one number.
WAYS = {
    "bound method": lambda n: (Catchment(n).misfit, ()),
    "object in args": lambda n: (lambda x, c: c.misfit(x), (Catchment(n),)),
    "slots": lambda n: (Slotted(n), ()),
    "class attribute": lambda n: (with_class_attribute(n), ()),
    "list of tuples": lambda n: (
        lambda x, s: s[1].catchment.misfit(x),
        ([Site("a", Catchment(m)) for m in (0, n)],),
    ),
    "partial": lambda n: (functools.partial(Catchment.misfit, Catchment(n)), ()),
    "getattr": lambda n: (closing_over(Catchment(n), lambda c: vars(c)["obser" + "ved"]), ()),
    "dict": lambda n: (closing_over({"a": [0, n]}, lambda d: d["a"][1]), ()),
    "set": lambda n: (closing_over({n}, min), ()),
    "namespace": lambda n: (closing_over(SimpleNamespace(a=n), lambda d: d.a), ()),
    "DataFrame": lambda n: (
        lambda x, d: abs(x[0] - d.q.sum()),
        (pd.DataFrame({"q": [n], "s": ["a"]}),),
    ),
    "dates": lambda n: (
        closing_over(pd.Series([1], [pd.Timestamp(2020, 1, n)]), lambda s: s.index[0].day),
        (),
    ),
    "mask": lambda n: (closing_over(np.ma.masked_equal([1, 2], n), np.ma.sum), ()),
    "sparse": lambda n: (closing_over(scipy.sparse.csr_array([[n]]), lambda m: m.sum()), ()),
    "interpolator": lambda n: (
        closing_over(scipy.interpolate.interp1d([0, 1], [n, n]), lambda f: f(0)),
        (),
    ),
    "cached": lambda n: (closing_over(functools.cache(lambda: n), lambda f: f()), ()),
    **{way: lambda n, text=text: from_source(text.format(n)) for way, text in SOURCES.items()},
    "folder": lambda n: (in_a_folder(n), ()),
    "script": lambda n: (in_a_script(n), ()),
    "scratch entry": lambda n: (beside_scratch({"observed": n}), ()),
    "scratch column": lambda n: (beside_scratch(pd.DataFrame({"observed": [n]})), ()),
    "file": lambda n: (in_a_file(n), ()),
}


@pytest.mark.parametrize("way", WAYS)
def test_other_data_is_refused_and_equal_data_is_not(caplog, way):
    fun, args = WAYS[way](1)
    raypso.minimize(fun, args=args, db="a.db", **SMALL)
    with pytest.raises(raypso.InputError, match="has changed since run 1, in "):
        raypso.resume("a.db", *WAYS[way](2), iterations=5)
    resumed = raypso.resume("a.db", *WAYS[way](1), iterations=5)
    assert answer(resumed) == answer(raypso.minimize(fun, args=args, **SMALL | {"iterations": 5}))
    assert caplog.messages == []


@pytest.mark.parametrize(
    "model",
    [
        "import helper\ndef f(x): return helper.gap(x)",
        "import helper\ndef f(x): return getattr(helper, 'gap')(x)",
        "from helper import Gap\ndef f(x): return Gap().of(x)",
        "def f(x):\n    import helper\n    return helper.gap(x)",
    ],
)
@pytest.mark.parametrize("edit", [("= 1", "= 2"), ("abs", "-abs")])
def test_a_helper_module(cli, refused, monkeypatch, model, edit):
    def write_helper(text):
        Path("helper.py").write_text(text)
        monkeypatch.delitem(sys.modules, "helper", raising=False)
        importlib.invalidate_caches()

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(".")
    helper = "LEVEL = 1\ndef gap(x): return abs(x[0] - LEVEL)\n"
    helper += "class Gap:\n    def of(self, x): return gap(x)"
    write_helper(helper)
    Path("m.py").write_text(model)
    cli(
        "run",
        "--function",
        "m.py:f",
        "--dimensions",
        1,
        "--bounds",
        0,
        3,
        "--iterations",
        2,
        "--db",
        "a.db",
    )
    write_helper(helper.replace(*edit))
    assert "has changed" in refused("resume", "a.db", "--iterations", 4)
    write_helper(f"# the same\n{helper}")
    done = cli("resume", "a.db", "--iterations", 4)
    assert done.exit_code == 0 and "WARN" not in done.stderr
    del sys.modules["helper"]


class Diligent:
    """Keeps all that a real model keeps beside its data."""

    def __init__(self, level):
        self.level, self.calls, self.seen, self.cache = level, 0, [], {}
        self.made_at, self.noise = time.time(), np.random.default_rng()
        self.lock, self.log = threading.Lock(), logging.getLogger("model")

    @functools.cached_property
    def weight(self):
        return 2.0

    def __call__(self, x):
        with self.lock, open("model.log", "a") as log:
            self.calls += 1
            self.seen.append(x)
            self.log.debug("%s", print(self.noise.random(), file=log))
        return self.cache.setdefault(str(x), self.weight * abs(x[0] - self.level))


def test_counters_caches_and_logs_are_no_change(caplog):
    raypso.minimize(model := Diligent(1), db="a.db", **SMALL)
    for iterations, again in (3, model), (4, Diligent(1)), (5, model):
        assert raypso.resume("a.db", again, iterations=iterations).nit == iterations
        assert iterations > 3 or caplog.messages == []
    with pytest.raises(raypso.InputError, match=r"in fun\.level;"):
        raypso.resume("a.db", Diligent(2), iterations=6)


@pytest.mark.parametrize("kind", [argparse.Namespace, dict])
def test_an_option_that_the_function_does_not_read_is_no_change(kind):
    def make(resume):
        read = (lambda o: o["level"]) if kind is dict else (lambda o: o.level)
        return closing_over(kind(level=1, resume=resume), read)

    raypso.minimize(make(False), db="a.db", **SMALL)
    assert raypso.resume("a.db", make(True), iterations=3).success


def test_another_value_of_an_environment_variable_is_named(caplog, monkeypatch):
    for level in "1", "2":
        monkeypatch.setenv("LEVEL", level)
        fun = closing_over("LEVEL", lambda name: float(os.environ[name]))
        raypso.minimize(fun, db="a.db", **SMALL)
    raypso.resume("a.db", fun, run=1, iterations=3)
    assert caplog.messages == ["cannot tell whether the objective has changed in $LEVEL"]


def test_where_it_cannot_tell_it_says_so(caplog):
    def fun(x, connection):
        return x[0] + connection.execute("SELECT 1").fetchone()[0]

    raypso.minimize(fun, args=sqlite3.connect(":memory:"), db="a.db", **SMALL)
    assert raypso.resume("a.db", fun, sqlite3.connect(":memory:"), iterations=3).success
    assert caplog.messages == ["cannot tell whether the objective has changed in args[0]"]


def test_another_python_compares_the_data_and_says_that_it_cannot_compare_the_code(caplog):
    raypso.minimize(Catchment(1).misfit, db="a.db", **SMALL)
    stored = json.loads(sql("a.db", "SELECT fingerprint FROM runs")[0][0])
    stored["parts"] |= {path: "other" for path in stored["parts"] if "(code)" in path}
    sql("a.db", "UPDATE runs SET fingerprint = ?", json.dumps(stored | {"python": "3.0"}))
    with pytest.raises(raypso.InputError, match="observed"):
        raypso.resume("a.db", Catchment(2).misfit, iterations=3)
    assert raypso.resume("a.db", Catchment(1).misfit, iterations=3).success
    assert "cannot tell whether the objective has changed in fun (code)" in caplog.text


PROGRAM = """
command = ["./sim", "{{x1}}", "--data={{config_dir}}/data.txt"]
templates = { "in" = "in.template" }
constraints = [{ function = "model.py:limit", high = 9 }]
bounds = [[1, 2]]
"""
FUNCTION = 'function = "model.py:f"\nbounds = [[1, 2]]\n'
MODEL = """
from pathlib import Path
HERE = Path(__file__).parent
DATA = HERE / "data.txt"
def limit(x): return x[0]
def f(x): return abs(x[0] - float(DATA.read_text()))
"""


def make_project(folder, config):
    Path(folder, "results").mkdir(parents=True)
    script = 'touch "$(dirname "$0")/ran"\nawk -v x=$1 \'{ print (x - $1) ^ 2 }\' "${2#--data=}"'
    texts = {"sim": f"#!/bin/sh\n{script}\n", "data.txt": "1.37\n", "in.template": "{{x1}}"}
    for name, text in (texts | {"model.py": MODEL, "a.toml": f"seed = 1\n{config}"}).items():
        Path(folder, name).write_text(text)
    Path(folder, "sim").chmod(0o755)


def contents(folder):
    return {file: file.stat().st_mtime_ns for file in Path(folder).rglob("*")}


@pytest.mark.parametrize("config", [PROGRAM, FUNCTION], ids=["program", "function"])
@pytest.mark.parametrize("db", ["a.db", "results/a.db"])
@pytest.mark.parametrize(("transfer", "new"), [(shutil.copytree, "b c"), (os.renames, "far/a")])
@pytest.mark.more
def test_a_moved_or_copied_project_goes_on_in_its_new_place(
    cli, refused, tmp_path, monkeypatch, config, db, transfer, new
):
    make_project("a", config)
    monkeypatch.chdir("a")
    cli("run", "a.toml", "--db", db, "--iterations", 1)
    whole = json.loads(cli("run", "a.toml", "--iterations", 6, "--json").stdout)
    monkeypatch.chdir(tmp_path)
    transfer("a", new)
    before = contents("a")
    done = cli("resume", f"{new}/{db}", "--iterations", 6, "--json")
    result = json.loads(done.stdout)
    assert answer(result) == answer(whole) and contents("a") == before
    assert "WARN" not in done.stderr
    if config == PROGRAM:
        assert Path(result["directory"]).is_relative_to(tmp_path / new)
    Path(new, "data.txt").write_text("1.5\n")
    assert "has changed" in refused("resume", f"{new}/{db}", "--iterations", 7)


@pytest.mark.parametrize("copy", ["a/copy.db", "copy.db"])
@pytest.mark.more
def test_a_copy_of_the_database_alone_leaves_the_originals_directories(cli, copy):
    make_project("a", PROGRAM + 'workdir = "work"')
    first = json.loads(cli("run", "a/a.toml", "--db", "a/a.db", "--iterations", 1, "--json").stdout)
    shutil.copy("a/a.db", copy)
    later = json.loads(cli("resume", copy, "--iterations", 9, "--json").stdout)
    assert later["fun"] < first["fun"] and Path(later["directory"]).is_dir()
    assert raypso.open_run("a/a.db").result.directory == first["directory"]


def test_a_file_that_was_edited_while_the_run_went_on_is_a_change():
    Path("data").write_text("1")
    settings = SMALL | {"command": ["sh", "-c", "cat data", "{{x1}}"], "files": ["data"]}
    raypso.minimize(None, db="a.db", callback=lambda _: Path("data").write_text("2"), **settings)
    with pytest.raises(raypso.InputError, match="in data;"):
        raypso.resume("a.db", iterations=5)


@pytest.mark.more
def test_a_script_may_be_edited_to_resume_and_finds_its_data_beside_itself():
    def run(level, call):
        Path("project/level").write_text(level)
        Path("project/fit.py").write_text(f"""
import pathlib, raypso
def f(x): return abs(x[0] - float((pathlib.Path(__file__).parent / "level").read_text()))
raypso.{call}""")
        return execute(sys.executable, "project/fit.py").stderr

    Path("project").mkdir()
    assert run("1", "minimize(f, [(0, 3)], iterations=1, db='a.db')") == ""
    assert run("1", "resume('a.db', f, iterations=2)") == ""
    assert "in level (file)" in run("2", "resume('a.db', f, iterations=3)")
