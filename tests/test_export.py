import csv
import json
import os
import resource
import signal
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import RAYPSO, execute, started, wait_until

import raypso
from raypso.store import checkpoints, series

SWARM = {"method": "classic", "particles": 7, "iterations": 10, "seed": 1, "db": "a.db"}
PEAK = """
import re, sys
from raypso.cli import main
main(sys.argv[1:], standalone_mode=False)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def rows_of(file):
    with open(file, newline="", encoding="utf-8-sig") as stream:
        return list(csv.reader(stream))


@pytest.mark.parametrize("piece_bytes", [checkpoints.PIECE_BYTES, 60])
def test_every_format_holds_the_record_exactly(cli, piece_bytes, monkeypatch):
    monkeypatch.setattr(checkpoints, "PIECE_BYTES", piece_bytes)
    monkeypatch.setattr(series, "_BLOCK_BYTES", min(piece_bytes, 400))
    monkeypatch.setattr(series, "_HISTORY_ROWS", 4)
    result = raypso.minimize("sphere", [(-5, 5)] * 3, record_every=3, **SWARM)
    run = raypso.open_run("a.db")
    for words in [], ["--format", "NPZ"], ["-o", "b.CSV"]:
        assert cli("export", "a.db", *words).exit_code == 0
    with h5py.File("a-1.h5") as hdf5, np.load("a-1.npz", allow_pickle=False) as npz:
        for file in hdf5, npz:
            for name in "positions", "velocities", "fitness", "iterations":
                assert np.array_equal(file[name], getattr(run, name))
            for name, values in run.history.items():
                assert np.array_equal(file["history"][name], values)
        assert (hdf5.attrs["seed"], hdf5.attrs["method"]) == (1, "classic")
        assert json.loads(hdf5.attrs["bounds"]) == [[-5, 5]] * 3
        assert hdf5["result"].attrs["fun"] == json.loads(npz["result"].item())["fun"] == result.fun
        assert json.loads(npz["settings"].item())["record_every"] == 3
    headings, *rows = rows_of("b.CSV")
    assert headings[:4] + headings[-1:] == ["iteration", "particle", "fitness", "x1", "velocity_x3"]
    table = np.array(rows, float).reshape(5, 7, 9)
    assert (run.iterations == table[..., 0].T).all() and (table[..., 1] == range(7)).all()
    assert np.array_equal(table[..., 2:], np.dstack([run.fitness, run.positions, run.velocities]))


def test_names_and_choices_stay_text(cli):
    words = ["=1+1", "-O2", 'a,"b"\nc', "é"]
    parameters = {"@sum": {"choices": words}, "fitness": {"low": -3, "high": -1, "integer": True}}
    raypso.minimize(lambda p: 0, parameters=parameters, **SWARM | {"particles": 40})
    cli("export", "a.db", "-o", "a.csv"), cli("export", "a.db", "-o", "a.h5")
    headings, *rows = rows_of("a.csv")
    assert headings[2:5] == ["fitness", "'@sum", "fitness_"]
    assert {row[3] for row in rows} == {"'=1+1", "'-O2", *words[2:]}
    assert {row[4] for row in rows} == {"-3", "-2", "-1"}
    with h5py.File("a.h5") as file:
        assert list(file["names"].asstr()) == list(parameters)
        assert json.loads(file.attrs["parameters"])["@sum"]["choices"] == words


def test_a_run_without_swarms_exports_its_history(cli, refused):
    raypso.minimize("sphere", dimensions=2, record="best", **SWARM)
    assert "--record best" in refused("export", "a.db", "--format", "csv")
    for name, load in ("a.h5", h5py.File), ("a.npz", np.load):
        assert "only its history" in cli("export", "a.db", "-o", name).stderr
        with load(name) as file:
            assert len(file["history"]["iteration"]) == 11 and file["fitness"].shape == (0, 7)


def test_a_file_is_replaced_only_when_asked(cli, refused, monkeypatch):
    raypso.minimize("sphere", dimensions=2, **SWARM)
    Path("old.csv").write_text("mine")
    assert "--force" in refused("export", "a.db", "-o", "old.csv")
    assert Path("old.csv").read_text() == "mine"
    assert "is a database" in refused("export", "a.db", "-o", "a.db", "--format", "csv", "--force")
    assert "no folder" in refused("export", "a.db", "-o", "absent/a.csv")
    assert "--format" in refused("export", "a.db", "-o", "a.txt")
    assert "--format npz" in refused("export", "a.db", "-o", "a.csv", "--format", "npz")
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert 'pip install "raypso[hdf5]"' in refused("export", "a.db")
    cli("export", "a.db", "-o", "old.csv", "--force")
    assert len(rows_of("old.csv")) == 78 and sorted(os.listdir()) == ["a.db", "old.csv"]


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """About 240 MB."""
    db = tmp_path_factory.mktemp("large") / "large.db"
    raypso.minimize(
        "sphere", dimensions=50, **SWARM | {"particles": 3000, "iterations": 99, "db": db}
    )
    yield db
    db.unlink()


@pytest.mark.parametrize("name", ["old.h5", "old.npz", "old.csv"])
def test_a_full_disk_leaves_the_old_file(large, name):
    Path(name).write_text("mine")
    done = execute(
        *RAYPSO, "export", large, "-o", name, "--force",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
    )  # fmt: skip
    assert (done.returncode, done.stderr) == (
        1,
        f"Error: output: cannot write {name}: File too large\n",
    )
    assert os.listdir() == [name] and Path(name).read_text() == "mine"


def test_an_interrupted_export_leaves_nothing(large):
    with started(*RAYPSO, "export", large, "-o", "a.csv") as export:
        wait_until(lambda: any(file.stat().st_size for file in Path().iterdir()))
        export.terminate()
        assert export.wait(30) == 128 + signal.SIGTERM
    assert not os.listdir()


@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
def test_it_streams(large, name):
    done = execute(sys.executable, "-c", PEAK, "export", large, "-o", name)
    assert 1000 * int(done.stdout.split()[-1]) < os.path.getsize(name) / 2
    os.unlink(name)
