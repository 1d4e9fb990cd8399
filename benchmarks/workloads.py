"""The runs that the speed benchmarks time."""

import sys
from pathlib import Path
from typing import Any

import raypso
from benchmarks.measure import Timed, stopwatch

ROOT = Path(__file__).absolute().parent.parent
RAYPSO = sys.executable, "-m", "raypso"
REFERENCE = *RAYPSO, "run", ROOT / "examples/reference.ini", "--seed", 1
NEAREST = *REFERENCE, "--neighbors", 5
REFERENCE_SWARM = {"w": 0.8, "phi_1": 0.3, "phi_2": 0.3, "init_position": (-500, 500)}


def ours(fun: Any, particles: int, dimensions: int, iterations: int, **settings: Any) -> Timed:
    """Seconds per iteration of a whole `minimize` call, its set-up included."""
    settings = {"method": "classic", "threads": 1, "seed": 1, "log_level": "warn"} | settings
    settings |= {"particles": particles, "dimensions": dimensions, "iterations": iterations}
    raypso.minimize(fun, **settings | {"iterations": 1})
    return stopwatch(lambda: raypso.minimize(fun, **settings), iterations)
