"""Any ordinary value or file is read rightly or refused in one line."""

import json
import os
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds
from support import RAYPSO, ROOT, answer, execute, slow

import raypso
from raypso.config.build import build_settings, from_keywords
from raypso.config.files import read_config
from raypso.config.settings import FIELDS

SMALL = {"iterations": 3, "seed": 1}
LIMITS = pd.DataFrame({"low": [-3, 0], "high": [3, 1]}, index=["a", "b"])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ({"bounds": (-3, 3), "x0": np.ones(4)}, {"bounds": [(-3, 3)] * 4, "x0": [1] * 4}),
        (
            {"bounds": Bounds(-3, 3), "x0": pd.Series([1, 2], ["a", "b"])},
            {"bounds": [(-3, 3)] * 2, "x0": [1, 2]},
        ),
        ({"bounds": (-3, 3), "x0": 1.5}, {"bounds": [(-3, 3)], "x0": [1.5]}),
        (
            {"bounds": (np.array(-3.0), np.array(3.0)), "dimensions": np.int64(2)},
            {"bounds": [(-3, 3)] * 2},
        ),
        *(
            ({"bounds": table}, {"bounds": [(-3, 3), (0, 1)]})
            for table in (
                LIMITS,
                LIMITS.T,
                LIMITS[["high", "low"]],
                LIMITS.assign(unit="m"),
                pd.DataFrame(LIMITS.to_numpy()),
                LIMITS.set_axis(["Lower bound", "Upper bound"], axis=1),
            )
        ),
        (
            {"bounds": LIMITS, "x0": pd.DataFrame([[1, 1], [2, 0]])},
            {"bounds": LIMITS, "x0": [[1, 1], [2, 0]]},
        ),
        ({"bounds": LIMITS, "integrality": True}, {"bounds": LIMITS, "integrality": [True, True]}),
        ({"parameters": {"a": (0, 1), "n": np.int64(3)}}, {"parameters": {"a": (0, 1), "n": 3}}),
    ],
)
def test_what_scipys_users_type(typed, meant):
    first, second = (raypso.minimize("ackley", db="a.db", **SMALL, **s) for s in (typed, meant))
    assert answer(first) == answer(second)


@pytest.mark.parametrize(
    "make",
    [
        np.random.default_rng,
        np.random.RandomState,
        np.random.SeedSequence,
        np.random.PCG64,
        random.Random,
    ],
)
def test_a_generator_as_the_seed(make):
    seeds = [
        raypso.minimize("sphere", dimensions=1, iterations=0, seed=make(n)).seed for n in (1, 1, 2)
    ]
    assert seeds[0] == seeds[1] != seeds[2]


@pytest.mark.usefixtures("callers_ray")
def test_workers_minus_one_takes_every_core_and_keeps_the_answer():
    result = raypso.minimize("sphere", dimensions=2, workers=-1, db="a.db", **SMALL)
    assert raypso.open_run("a.db").settings["workers"] == 6
    assert answer(result) == answer(raypso.minimize("sphere", dimensions=2, **SMALL))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("max_evals = 20.000", "ambiguous"),
        ("particles = +1.000", "ambiguous"),
        ("x0 = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("a" + ".a" * 5000 + " = 1", "nested too deeply"),
        ("seed = " + "9" * 5000, "thousands of digits"),
        (
            "constraints = [{ pattern = '" + "(" * 2000 + ")" * 2000 + "', low = 0 }]",
            "nested too deeply",
        ),
        ("workers = -2", "at least 1"),
    ],
    ids=lambda value: value[:20],
)
def test_odd_files(refused, line, words):
    Path("a.toml").write_text(f'function = "sphere"\ndimensions = 2\n{line}')
    assert words in refused("run", "a.toml")


@pytest.mark.parametrize("seconds", ["3e6", "1e12", "1e308"])
def test_very_long_times(cli, seconds):
    Path("a.toml").write_text('command = ["echo", "{{x1}}"]\nbounds = [[0, 1]]\niterations = 1')
    times = [
        w
        for key in ("timeout", "time-limit", "checkpoint-every", "lock-timeout")
        for w in (f"--{key}", seconds)
    ]
    assert cli("run", "a.toml", *times, "--db", "a.db").exit_code == 0
    Path("b.toml").write_text('function = "sphere"\ndimensions = 1\ntarget = 1e-9\nseed = 1')
    assert cli("run", "b.toml", "--time-limit", seconds).exit_code == 0
    for walltime in "9" * 400 + "d", "9" * 5000 + ":00:00":
        assert cli("submit", "a.toml", "--dry-run", "--walltime", walltime).exit_code == 2


@pytest.mark.parametrize("name", [b"Gr\xf6\xdfe", slow("数据 it's".encode())])
@pytest.mark.more
def test_a_folder_with_any_name(name):
    folder = Path(os.fsdecode(name))
    folder.mkdir()
    (folder / "sim").write_text('#!/bin/sh\ncase $1 in 0.[5-9]*) pwd >&2; exit 1;; esac\necho "$1"')
    (folder / "sim").chmod(0o755)
    (folder / "a.toml").write_text(
        'command = ["./sim", "{{x1}}"]\nbounds = [[0, 1]]\non_failure = "worst"\nseed = 1'
    )
    script = """
        set -e
        "$@" run a.toml --iterations 1 --db a.db; "$@" resume a.db --iterations 2; "$@" show a.db
        "$@" export a.db; "$@" export a.db --evaluations; "$@" plot a.db --html --kind convergence
        "$@" submit a.toml --dry-run
    """
    variables = os.environ | {"PYTHONIOENCODING": "utf-8:strict"}
    done = execute("sh", "-c", script, "sh", *RAYPSO, cwd=folder, errors="replace", env=variables)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert os.path.isdir(raypso.open_run(folder / "a.db").result.directory)


ODD_VALUES = [
    0, 1, -1, 2, 7, 0.5, 1e308, 10**30, True, "", "x", "1", "1,5", "auto", "nan", "a.py:f", "/",
    "(a)", [], [1], [0, 1], [[0, 1]], [[0, 1], [2]], [[[0]]], ["a"], [True], [{}], {}, {"a": 1},
    {"a": [0, 1]}, {"a": {"low": "x"}}, {"a": {"choices": [[1]]}}, {"low": 0},
    [{"coefficients": 1, "low": 0}],
]  # fmt: skip
PYTHON_ONLY = [
    np.nan,
    np.zeros(2),
    np.zeros((2, 2)),
    np.array(1),
    1j,
    b"a",
    len,
    {1, 2},
    (None, 1),
    LIMITS,
    {1: 2},
]


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def settings_or_refusal(read):
    try:
        return build_settings(read())
    except raypso.InputError as error:
        assert str(error)
        return None


@pytest.mark.more
def test_any_values_give_settings_or_a_refusal_and_toml_agrees_with_keywords():
    rng, accepted = random.Random(1), 0
    for _ in range(4000):
        given = {"function": "sphere", "dimensions": 2, "seed": 1}
        given |= {
            key: rng.choice(ODD_VALUES) for key in rng.sample(list(FIELDS), rng.randint(1, 2))
        }
        Path("a.toml").write_text("\n".join(f"{k} = {as_toml(v)}" for k, v in given.items()))
        from_file = settings_or_refusal(lambda: read_config("a.toml"))
        assert from_file == settings_or_refusal(lambda: from_keywords(given)), given  # noqa: B023
        accepted += from_file is not None
        given[rng.choice(list(FIELDS))] = rng.choice(PYTHON_ONLY)
        settings_or_refusal(lambda: from_keywords(given))  # noqa: B023
    assert accepted > 200


@pytest.mark.parametrize("sample", ["reference.ini", "predator_prey/calibrate.toml"])
def test_any_damage_to_a_file_gives_settings_or_a_refusal(sample):
    rng, original, accepted = random.Random(1), (ROOT / "examples" / sample).read_bytes(), 0
    file = Path(Path(sample).name)
    for _ in range(1500):
        data = bytearray(original)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(4)] = rng.choice(
                [b"", rng.randbytes(1), *(bytes([c]) for c in b'=[]{}",.-e09\n\0')]
            )
        file.write_bytes(data)
        accepted += settings_or_refusal(lambda: read_config(file)) is not None
    assert 50 < accepted < 1400
