"""Runs whose bits a release fixed. `python tests/pinned.py`, run on that release, prints them."""

import functools
import hashlib
import itertools
import json
import math
import tempfile
from pathlib import Path

import numpy as np

import raypso

COMMON = {"dimensions": 6, "bounds": (-2.0, 1.1), "particles": 17, "iterations": 25, "seed": 11}
EVERY_TOPOLOGY = ("global", "nearest", "ring", "von_neumann", "adaptive_random")
TOPOLOGIES = {
    "classic": EVERY_TOPOLOGY,
    "constriction": EVERY_TOPOLOGY,
    "bare_bones": EVERY_TOPOLOGY,
    "spso2011": EVERY_TOPOLOGY,
    "fully_informed": ("ring", "von_neumann", "global"),
    "comprehensive": ("global",),
}
WALLS = ("clamp", "bounce", "reflect", "wrap", "redraw")
INERTIAS = ("constant", "linear", "random")
FUNCTIONS = (
    "sphere", "wave", "ackley", "easom", "himmelblau", "holder_table", "rastrigin", "griewank",
    "schwefel",
)  # fmt: skip
OTHERS = [
    *({"function": name} for name in FUNCTIONS),
    *({"neighbors": 4, "distance": name} for name in ("manhattan", "chebyshev")),
    {"neighbors": 5, "particles": 300, "dimensions": 20},
    {"neighbors": 40, "particles": 300, "dimensions": 20},
    {"neighbors": 5, "particles": 3000, "dimensions": 2, "iterations": 6},
    {"neighbors": 5, "particles": 1500, "dimensions": 21, "iterations": 60, "w": 0.3},
    *({"walls": walls, "w": 9.0} for walls in ("reflect", "wrap")),  # many laps in one step
    {"maximize": True},
    {"max_evals": 200, "inertia": "linear"},
    {"bounds": None, "init_position": (-3, 3), "init_velocity": (-1, 2)},
    {"integrality": [True, False] * 3},
    {"x0": [[0.5] * 6, [-1] * 6]},
    {"constraints": [{"coefficients": [1, 1, 0, 2, 0, 0], "high": 0.5}]},
]
SHAPES = [
    {"dimensions": 1100, "walls": "reflect", "iterations": 9},  # rows are worked on in strips
    {"dimensions": 3, "bounds": [(-2, 1), (0.5, 0.5), (-1, 2)], "walls": "wrap"},
]


def cases():
    """The settings of each run, by its name."""
    listed = [{"method": "classic"} | other for other in OTHERS]
    for method, topologies in TOPOLOGIES.items():
        listed += [{"method": method, "topology": topology} for topology in topologies]
        listed += [{"method": method, "velocity_limit": 0.1}]
        listed += [{"method": method} | shape for shape in SHAPES]
        listed += [
            {"method": method, "walls": walls, "inertia": inertia}
            for walls, inertia in itertools.product(WALLS, INERTIAS)
        ]
    return {
        " ".join(f"{key}={value}" for key, value in case.items()): (
            {"function": "rosenbrock"} | COMMON | case
        )
        for case in listed
    }


def bits(db, result):
    """The best fitness, and a digest of every position, velocity and fitness on the way to it."""
    with raypso.open_run(db, result.run_id) as run:
        arrays = result.x, run.positions, run.velocities, run.fitness, run.history["best_fitness"]
        data = b"".join(np.nan_to_num(np.asarray(array)).tobytes() for array in arrays)
    return [result.fun, hashlib.sha256(data).hexdigest()[:16]]


@functools.cache
def maths_library():
    """Tells apart machines whose C library rounds its functions differently."""
    functions = math.log, math.exp, math.expm1, math.cos, math.sin
    values = [function(n / 997) for function in functions for n in range(1, 20_000)]
    return hashlib.sha256(np.array(values).tobytes()).hexdigest()[:16]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder, "pinned.db")
        pins = {n: bits(db, raypso.minimize(None, db=db, **case)) for n, case in cases().items()}
    lines = (
        f"{json.dumps(k)}: {json.dumps(v)}" for k, v in ({"libm": maths_library()} | pins).items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
