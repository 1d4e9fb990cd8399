"""Reading a recorded run from Python, and files that cannot be read."""

from pathlib import Path

import numpy as np
import pytest
from support import sql

import raypso
from raypso.store import checkpoints, series

SWARM = {"method": "classic", "particles": 7, "iterations": 10, "seed": 1, "db": "a.db"}
KEYS = [
    0, -1, slice(None), slice(1, None, 2), slice(None, None, -1), slice(0, 0), [3, 0], ..., (),
    np.arange(5) > 2, None, (1, 2), (1, 2, 0), (slice(None), 3), (..., 1), (..., [2, 0]),
    ([0, 1], slice(None), 2), ([0, 1], [2, 3]), (1, slice(None), [0, 2]), (slice(2), [1, 2], 0),
    (slice(None), None, 1), [[0, 1], [2, 3]], (..., 0, 0, 0), (slice(None), [0], None, [1]),
]  # fmt: skip


@pytest.mark.parametrize("piece_bytes", [checkpoints.PIECE_BYTES, 60])
def test_the_arrays_are_what_the_objective_saw_and_index_as_numpys(piece_bytes, monkeypatch):
    monkeypatch.setattr(checkpoints, "PIECE_BYTES", piece_bytes)
    monkeypatch.setattr(series, "_BLOCK_BYTES", min(piece_bytes, 400))
    monkeypatch.setattr(series, "_HISTORY_ROWS", 4)
    seen = []

    def sphere(points):
        seen.append(points.copy())
        return (points**2).sum(axis=1)

    result = raypso.minimize(sphere, [(-50, 50)] * 3, vectorized=True, record_every=3, **SWARM)
    with raypso.open_run(Path("a.db")) as run:
        assert run.iterations.tolist() == [0, 3, 6, 9, 10] and run.names == ["x1", "x2", "x3"]
        expected = np.array(seen)[run.iterations]
        for key in KEYS:
            np.testing.assert_array_equal(run.positions[key], expected[key], repr(key), strict=True)
        assert np.array_equal(run.fitness, (expected**2).sum(axis=2))
        assert np.array_equal(list(run.positions), expected)
        inside = np.abs(expected[4]) < 50
        assert np.array_equal((expected[3] + run.velocities[4])[inside], expected[4][inside])
        bests = np.minimum.accumulate((np.array(seen) ** 2).sum(axis=2).min(axis=1))
        assert np.array_equal(run.history["best_fitness"], bests)
        np.testing.assert_equal(dict(run.result), dict(result))
        assert (run.status, run.settings["particles"], run.failures) == ("finished", 7, [])
    with pytest.raises(raypso.RunError, match="closed"):
        run.positions[0]


def test_a_result_with_names_constraints_and_failures_is_read_back():
    def fragile(p):
        return p["a"] / (p["kind"] != "bad")

    parameters = {"a": [0, 1], "kind": {"choices": ["good", "bad"]}}
    limit = {"coefficients": [1, 0], "low": 0.25}
    result = raypso.minimize(
        fragile, parameters=parameters, constraints=[limit], on_failure="worst", **SWARM
    )
    run = raypso.open_run("a.db", 1)
    np.testing.assert_equal(dict(run.result), dict(result))
    assert len(run.failures) == np.isnan(run.fitness).sum() > 0
    assert {failure["parameters"]["kind"] for failure in run.failures} == {"bad"}


def test_a_snapshot_that_a_resume_has_removed_is_not_made_up():
    raypso.minimize("sphere", dimensions=2, record_every=3, **SWARM)
    positions = raypso.open_run("a.db").positions
    raypso.resume("a.db", iterations=12)
    assert positions[-2].shape == (7, 2)
    for read in lambda: positions[-1], lambda: np.asarray(positions):
        with pytest.raises(raypso.RunError, match="read it again"):
            read()


def cut(size):
    Path("a.db").write_bytes(Path("a.db").read_bytes()[:size])


def make_foreign():
    Path("a.db").unlink()
    sql("a.db", "CREATE TABLE runs (id)")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: cut(0), "empty"),
        (lambda: cut(50), "truncated"),
        (lambda: cut(20_000), "truncated"),
        (lambda: cut(-100), "truncated"),
        (lambda: Path("a.db").write_text("iteration,fitness\n"), "not a raypso database"),
        (make_foreign, "not a raypso database"),
        (lambda: sql("a.db", "PRAGMA user_version = 99"), "format 99"),
        (lambda: sql("a.db", "UPDATE runs SET settings = NULL"), "damaged"),
    ],
)
def test_a_bad_file_is_named_and_left_as_it_is(spoil, message, refused):
    raypso.minimize("sphere", dimensions=2, **SWARM)
    spoil()
    before = Path("a.db").read_bytes()
    for command in "show", "plot", "export":
        assert message in refused(command, "a.db")
    with pytest.raises(raypso.InputError, match=message):
        raypso.open_run("a.db")
    assert {file.name: file.read_bytes() for file in Path().iterdir()} == {"a.db": before}


def test_a_run_that_failed_just_after_a_resume_is_still_read(cli):
    def sphere(x):
        return x @ x

    def stop_without_a_checkpoint(result):
        assert result.nit < 4

    with pytest.raises(AssertionError):
        raypso.minimize(sphere, [(-1, 1)], callback=stop_without_a_checkpoint, **SWARM)
    with pytest.raises(ZeroDivisionError):
        raypso.resume("a.db", lambda x: 1 / 0, force=True)
    run = raypso.open_run("a.db")
    assert (run.result.nit, len(run.history["iteration"]), len(run.positions)) == (4, 0, 0)
    assert repr(run.result.fun) in cli("show", "a.db").stdout
    assert cli("export", "a.db").exit_code == 0
