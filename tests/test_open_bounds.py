"""Coordinates with one wall or none."""

import json
from math import inf
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint
from support import ROOT, answer, need_module, sql

import raypso
from raypso.config.build import build_settings, from_keywords
from raypso.config.choices import METHODS
from raypso.objectives.space import Space

HALF_OPEN = {"bounds": [(0, inf), (-inf, 1), (-inf, inf)], "x0": [4, -2, 0], "seed": 1}
RATE = {"low": 1e-3, "high": inf, "scale": "log"}
CELLS = {"low": 1, "high": inf, "integer": True}


def bowl(x):
    """Within HALF_OPEN it is lowest at (10, 1, -2): on one wall, and outside the start range."""
    return (x[0] - 10) ** 2 + (x[1] - 3) ** 2 + (x[2] + 2) ** 2


def slope(x):
    return x[1] ** 2 - x[0]


def space_of(**settings):
    return Space(build_settings(from_keywords(settings)))


@pytest.mark.parametrize(
    "settings",
    [
        *({"method": name} for name in METHODS),
        *({"walls": rule} for rule in ("bounce", "reflect", "wrap", "redraw")),
        {"velocity_limit": 0.1},
        {"method": "classic", "asynchronous": True},
    ],
    ids=str,
)
def test_the_optimum_is_found_and_no_wall_is_passed(settings):
    seen = []
    result = raypso.minimize(
        lambda x: seen.append(x) or bowl(x), **HALF_OPEN, max_evals=12_000, **settings
    )
    assert result.success and result.x == pytest.approx([10, 1, -2], abs=0.1)
    assert np.min(seen, axis=0)[0] >= 0 and np.max(seen, axis=0)[1] <= 1


@pytest.mark.parametrize("rule", ["reflect", "wrap", "redraw"])
def test_a_rule_for_two_walls_at_the_only_one(rule):
    swarm = raypso.Swarm(
        [(0, inf), (0, 10)], init_position=[(1, 2), (1, 1)], x0=[1, 1], init_velocity=(-12, -12),
        w=1, phi_1=0, phi_2=0, particles=1, walls=rule, seed=1,
    )  # fmt: skip
    swarm.tell([len(swarm.ask())])
    ((one_wall, two_walls),) = swarm.ask()  # both have flown to -3
    if rule == "redraw":
        assert 1 < one_wall < 2
    else:
        assert (one_wall, two_walls) == (3, 3 if rule == "reflect" else 7)


def test_a_real_wall_does_not_end_compiled_iterations():
    settings = HALF_OPEN | {"method": "classic", "iterations": 60}
    compiled = raypso.minimize(numba.njit(bowl), **settings)
    assert compiled.success and answer(compiled) == answer(raypso.minimize(bowl, **settings))


@pytest.mark.parametrize(
    ("w", "ending"), [(0.7, "reached the limit"), (1e6, "diverged")], ids=["wall", "diverged"]
)
@pytest.mark.more
def test_a_gpu_tells_a_real_wall_from_an_open_side(w, ending):
    need_module("numba_cuda")
    result = raypso.minimize(
        "sphere", [(1e94, inf)], x0=[1e95], device="cuda", particles=8, block_size=8, w=w,
        iterations=12, seed=1,
    )  # fmt: skip
    assert ending in result.message and result.x == [1e94]


@pytest.mark.parametrize(
    ("settings", "box"),
    [
        (HALF_OPEN, [(0, 8), (-4, 0), (-1, 1)]),
        ({"bounds": [(3, None), (0, 9)], "x0": [4, 4]}, [(3, 8), (0, 9)]),
        ({"bounds": [(0, None), (0, 9)], "init_position": (-1, 2)}, [(0, 2), (0, 9)]),
        ({"x0": [[1e-9], [3e-9]]}, [(-2e-9, 6e-9)]),
        ({"bounds": [(1e120, inf)], "x0": 1e120}, [(1e120, 2e120)]),
        ({"parameters": {"a": RATE}, "x0": {"a": 5}}, np.log([(0.5, 50)])),
        ({"parameters": {"a": RATE}, "init_position": (1, 9)}, np.log([(1, 9)])),
        ({"parameters": {"n": CELLS}, "x0": [3]}, [(0.5, 7.5)]),
    ],
)
def test_the_scale_of_each_coordinate(settings, box):
    space = space_of(**settings)
    np.testing.assert_allclose(space.box.T, box)
    assert np.isfinite([space.low, space.high]).all() and not space.has_diverged(space.box)


def test_only_an_open_side_counts_as_divergence():
    space = space_of(bounds=[(0, inf), (-1e120, 1e120)], x0=[1, 1])
    assert not space.has_diverged(np.array([[0, -1e120], [1e50, 1e120]]))
    assert space.has_diverged(np.array([[1, 1], [space.high[0], 1]]))


def test_every_spelling_gives_the_same_run(cli):
    common = {"x0": [2, 3], "iterations": 5, "seed": 1}
    expected = answer(raypso.minimize("ackley", [(1, inf)] * 2, **common))
    for bounds in (1, None), Bounds(1, np.inf), np.array([[1, np.inf]] * 2), ("1", "Infinity"):
        assert answer(raypso.minimize("ackley", bounds, **common)) == expected
    start = 'function = "ackley"\nx0 = [2, 3]\niterations = 5\nseed = 1\n'
    for text, words in [
        ("", ["--bounds", 1, "inf"]),
        ("bounds = [1, inf]", []),
        ("[parameters]\na = [1, inf]\nb = { low = 1, high = +inf }", []),
    ]:
        Path("a.toml").write_text(start + text)
        assert answer(json.loads(cli("run", "a.toml", *words, "--json").stdout)) == expected


def test_an_ini_file_gives_the_place_to_start(cli):
    words = "--bounds", "-inf", -7, "--dimensions", 2, "--iterations", 3, "--json"
    result = json.loads(cli("run", ROOT / "examples/reference.ini", *words).stdout)
    assert result["success"] and max(result["x"]) <= -7


def test_x0_alone_is_enough():
    result = raypso.minimize(bowl, x0=[4, -2, 0], max_evals=3000, seed=1)
    assert result.success and result.x == pytest.approx([10, 3, -2], abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bounds": [(0, 1), (None, 3)]}, "bounds: x2 runs from -inf to 3.*x0 or init_position"),
        ({"parameters": {"a": (0, 1), "n": CELLS}}, "parameters: n runs from 1 to inf.*give x0"),
        ({"bounds": [(inf, 0)], "x0": 0}, "reversed"),
        ({"bounds": [(inf, inf)], "x0": 0}, "both inf"),
        ({"bounds": [(0, np.nan)], "x0": 0}, "not nan"),
        ({"bounds": [(0, inf)], "x0": -1}, "x1 = -1 lies outside"),
        ({"bounds": [(0, inf)], "init_position": (-2, -1)}, "init_position: lies outside"),
        ({"bounds": [(0, inf)], "init_position": (0, inf)}, "init_position: must be finite"),
        ({"parameters": {"a": RATE | {"low": None}}, "x0": 1}, "low above 0"),
        ({"parameters": {"a": {"low": 0}}, "x0": 1}, "write inf"),
        ({"parameters": {"a": inf}, "x0": 1}, "must be finite"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(raypso.InputError, match=words):
        raypso.minimize(slope, **settings)


@pytest.mark.parametrize("method", ["auto", "classic"])
def test_integers_and_log_scales(method):
    result = raypso.minimize(
        lambda p: np.log(p["rate"] / 3e3) ** 2 + (p["cells"] - 25) ** 2 + (p["n"] - 90) ** 2 / 100,
        parameters={"rate": RATE, "cells": CELLS, "n": CELLS | {"scale": "log"}},
        x0={"rate": 5, "cells": 8, "n": 20}, method=method, max_evals=6000, seed=1,
    )  # fmt: skip
    assert result.success
    assert result.parameters == {"rate": pytest.approx(3e3, rel=1e-2), "cells": 25, "n": 90}


def test_the_integers_are_never_used_up():
    seen = []
    result = raypso.minimize(
        lambda x: seen.append(x[0]) or abs(x[0] - 2), [(0, inf)], x0=1, integrality=True,
        max_evals=300, seed=1,
    )  # fmt: skip
    assert result.success and result.x == [2] and len(set(seen)) == 300


@pytest.mark.more
def test_constraints_take_the_place_of_walls():
    limit = LinearConstraint([1, 1], -inf, 20, keep_feasible=True)
    result = raypso.minimize(slope, (0, inf), x0=[1, 1], constraints=limit, max_evals=3000, seed=1)
    assert result.success and result.x == pytest.approx([20, 0], abs=1e-2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "bare_bones"}, "ran off to x1 = 1e+100"),
        ({"method": "bare_bones", "walls": "reflect"}, "ran off to x1 = 1e+100"),
        ({"method": "bare_bones", "integrality": [True, False]}, "ran off to x1 = 1e+15"),
        ({"method": "classic"}, "ran off to x1"),
        ({"method": "classic", "iterations": 50}, "still moving outwards at x1"),
        ({"method": "classic", "iterations": 50, "asynchronous": True}, "still moving outwards"),
        ({"method": "comprehensive"}, "still moving outwards at x1"),
        ({"max_evals": 2000}, "diverged"),
    ],
    ids=str,
)
def test_an_endless_slope_is_no_success(settings, words):
    result = raypso.minimize(slope, (0, inf), x0=[2, 2], seed=1, **settings)
    assert not result.success and words in result.message


def test_an_endless_slope_on_a_log_scale_is_no_success():
    result = raypso.minimize(
        lambda p: -np.log(p["a"]), parameters={"a": RATE}, x0=1, method="classic", seed=1
    )
    assert not result.success and "ran off to a = 1e+100" in result.message


def test_a_far_optimum_or_target_is_a_success():
    settings = {"bounds": (0, inf), "x0": [2, 2], "method": "classic", "seed": 1}
    far = raypso.minimize(lambda x: abs(x[0] - 1e9) + x[1], **settings)
    assert far.success and far.x[0] == pytest.approx(1e9)
    assert raypso.minimize(slope, target=-1e20, **settings).success


def test_every_way_to_run_comes_to_the_same_verdict():
    settings = {"bounds": (0, inf), "x0": [2, 2], "method": "classic", "seed": 1}
    whole = raypso.minimize(slope, iterations=50, **settings)
    raypso.minimize(slope, iterations=49, db="a.db", **settings)
    swarm = raypso.Swarm(iterations=50, **settings)
    while not swarm.done:
        swarm.tell(list(map(slope, swarm.ask())))
    compiled = raypso.minimize(numba.njit(slope), iterations=50, **settings)
    for result in raypso.resume("a.db", slope, iterations=50), swarm.result, compiled:
        assert (answer(result), result.message) == (answer(whole), whole.message)
    assert "still moving" in whole.message


@pytest.mark.parametrize(
    "space", [{"bounds": [(1, inf), (None, None)]}, {"parameters": {"a": RATE, "b": CELLS}}]
)
def test_the_record(cli, space):
    settings = {"x0": [2, 3], "seed": 1, **space}
    raypso.minimize("ackley", iterations=4, db="a.db", **settings)
    assert sql("a.db", "SELECT json_valid(settings) FROM runs") == [(1,)]
    resumed = raypso.resume("a.db", iterations=9)
    assert answer(resumed) == answer(raypso.minimize("ackley", iterations=9, **settings))
    assert "null" in cli("show", "a.db").stdout
    need_module("matplotlib")
    for words in ["export", "a.db", "--format", "npz"], ["plot", "a.db", "--html"]:
        assert cli(*words).exit_code == 0
    assert "Infinity" not in str(np.load(next(Path().glob("*.npz")))["settings"])


def test_an_earlier_best_of_nearly_zero_does_not_shrink_the_scale():
    fixed = {"low": 0.1, "high": 0.1, "scale": "log"}
    raypso.minimize(
        "sphere", parameters={"a": (-5, 5), "b": fixed}, x0=[1e-30, 0.1], iterations=0, db="a.db"
    )
    result = raypso.minimize(
        lambda p: (p["a"] - 3) ** 2, parameters={"a": (0, inf), "b": fixed}, x0="a.db", db="b.db",
        method="classic", iterations=100, seed=1,
    )  # fmt: skip
    assert result.success and result.x[0] == pytest.approx(3, abs=1e-3)
    assert raypso.open_run("b.db").positions[0, 0, 0] == 1e-30
