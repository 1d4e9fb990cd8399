"""How busy the workers are on slow, uneven evaluations: `python -m benchmarks.busy [ray] [mpi]`.

The objective or program notes its own times, so raypso's timers have no part in the figures.
"""

import contextlib
import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import process

ROOT = Path(__file__).absolute().parent.parent

MODEL = """
import random, time

def rosenbrock(x):
    began = time.perf_counter()
    time.sleep(0.1 * random.Random(x.tobytes()).lognormvariate(-0.5, 1))
    with open("seconds", "a") as log:
        print(time.perf_counter() - began, file=log)
    return float(sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))
"""
FUNCTION = 'function = "model.py:rosenbrock"'
PROGRAM = """command = [
    "sh", "-c", 'sleep 2; echo 2 >> "$1"; echo $0', "{{x1}}", "{{config_dir}}/seconds"
]"""


class Case(NamedTuple):
    work: str
    objective: str
    workers: int
    threads: int
    flags: tuple[Any, ...]
    target: float


CASES = [
    Case(
        "asynchronous auto, 16 workers", FUNCTION, 16, 1,
        ("--asynchronous", "--max-evals", 3200), 0.93,
    ),
    *(
        Case(
            f"{method} in step, 8 workers, 64 particles", FUNCTION, 8, 1,
            ("--method", method, "--particles", 64, "--max-evals", 1280), 0.68,
        )
        for method in ("auto", "classic")
    ),
    Case(
        "asynchronous auto, 4 x 64 programs that sleep 2 s", PROGRAM, 4, 64,
        ("--asynchronous", "--max-evals", 3072), 0.90,
    ),
]  # fmt: skip


def busy_share(case: Case, backend: str) -> float:
    with tempfile.TemporaryDirectory(dir=ROOT) as folder, contextlib.chdir(folder):
        Path("model.py").write_text(MODEL)
        Path("a.toml").write_text(f"{case.objective}\ndimensions = 5\nbounds = [-5, 5]\nseed = 1")
        launcher = ("mpiexec", "-n", case.workers) if backend == "mpi" else ()
        run = sys.executable, "-m", "raypso", "run", "a.toml", "--db", "a.db", "--json", *case.flags
        done = process(*launcher, *run, "--workers", case.workers, "--threads", case.threads)
        busy = sum(map(float, Path("seconds").read_text().split()))
        return busy / (case.workers * case.threads * json.loads(done.stdout)["loop_seconds"])


if __name__ == "__main__":
    os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    print("| work, recorded | backend | busy | target |\n" + "| --- " * 4 + "|")
    for backend in sys.argv[1:] or ("ray", "mpi"):
        for case in CASES:
            share = busy_share(case, backend)
            print(f"| {case.work} | {backend} | {share:.1%} | ≥ {case.target:.0%} |", flush=True)
