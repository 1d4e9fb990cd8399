"""How much the ranks of a run send each other."""

import contextlib
import json
import sqlite3
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import process

_ITERATIONS = 50


def bytes_per_iteration(settings: dict[str, str]) -> float:
    """What rank 0 of four receives, for 1000 particles in 10 dimensions."""
    launcher = Path(sys.executable).with_name("mpiexec"), "-n", 4, sys.executable, "-m", "raypso"
    problem = "--function", "rastrigin", "--dimensions", 10, "--particles", 1000, "--seed", 1
    flags = [f"--{key}={value}" for key, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/a.db"
        process(*launcher, "run", *problem, *flags, "--iterations", _ITERATIONS - 1, "--db", path)
        with contextlib.closing(sqlite3.connect(path)) as db:
            (timings,) = db.execute("SELECT timings FROM runs").fetchone()
    return json.loads(timings)["bytes_received"] / _ITERATIONS
