"""raypso beside its peers: `python -m benchmarks.speed [SECTION ...]`, on an idle machine."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numba
import psutil
from threadpoolctl import threadpool_limits

from benchmarks import named_methods, neighbours, peers
from benchmarks.measure import (
    Timed,
    costs,
    faster,
    heading,
    medians,
    process,
    row,
    stopwatch,
    within,
)
from benchmarks.workloads import NEAREST, RAYPSO, REFERENCE, REFERENCE_SWARM, ROOT, ours


def whole_swarm() -> None:
    mine, pygmo = medians(
        5, ours("rosenbrock", 5000, 50, 100, bounds=(-5, 10)), peers.pygmo_rosenbrock(5000, 50, 100)
    )
    faster("global, Rosenbrock", mine, "pygmo", pygmo, 5)
    mine, evosax = medians(
        9, ours("sphere", 5000, 50, 400, **REFERENCE_SWARM), peers.evosax(5000, 50, 400)
    )
    faster("global, sphere", mine, "evosax", evosax)
    for k, iterations, name, target in (5000, 250, "GlobalBestPSO", 10), (5, 3, "LocalBestPSO", 15):
        mine, theirs = medians(
            3,
            ours("sphere", 5000, 50, iterations, neighbors=k, **REFERENCE_SWARM),
            peers.pyswarms(5000, 50, iterations, k % 5000),
        )
        faster(f"k = {k}, sphere", mine, f"pyswarms {name}", theirs, target)


@numba.njit
def _rosenbrock(x: Any) -> float:
    total = 0.0
    for c in range(len(x) - 1):
        total += 100 * (x[c + 1] - x[c] ** 2) ** 2 + (1 - x[c]) ** 2
    return total


def small() -> None:
    built_in, jitted, pygmo, vectorised, pyswarms = medians(
        15,
        ours("rosenbrock", 40, 10, 1000, bounds=(-5, 10)),
        ours(_rosenbrock, 40, 10, 1000, bounds=(-5, 10)),
        peers.pygmo_rosenbrock(40, 10, 1000),
        ours(peers.sphere, 40, 10, 1000, vectorized=True, **REFERENCE_SWARM),
        peers.pyswarms(40, 10, 1000),
    )
    faster("40 x 10, built-in", built_in, "pygmo", pygmo, 1)
    faster("40 x 10, numba", jitted, "pygmo", pygmo, 1)
    faster("40 x 10, vectorised Python", vectorised, "pyswarms", pyswarms, 2)


def contention() -> None:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as hog:
        try:
            for k, iterations in (5, 10), (5000, 500):
                runs = (
                    ours("sphere", 5000, 50, iterations, neighbors=k, threads=n, **REFERENCE_SWARM)
                    for n in (1, 2)
                )
                one, two = medians(5, *runs)
                costs(f"k = {k}, 2 threads, one core taken", two, "one thread", one, 1.5)
        finally:
            hog.kill()


def recording() -> None:
    def run(**record: str) -> Timed:
        timed = ours("sphere", 5000, 50, 50, neighbors=5, **REFERENCE_SWARM, **record)
        return lambda: (Path("bench.db").unlink(missing_ok=True), timed())[1]

    plain, swarm, best = medians(7, run(), run(db="bench.db"), run(db="bench.db", record="best"))
    costs("k = 5, recording the swarm", swarm, "no record", plain, 1.15)
    costs("k = 5, --record best", best, "no record", plain, 1.02)


def memory() -> None:
    script = """
import psutil, raypso
def note(_=None): print(psutil.Process().memory_info().rss)
for iterations in 4, 1, 1:
    raypso.minimize("sphere", dimensions=50, particles=50_000, neighbors=5, method="classic",
                    iterations=iterations, callback=note)
print(next(int(line.split()[1]) * 1024 for line in open("/proc/self/status") if "VmHWM" in line))
"""
    first, *later, peak = (
        int(n) / 1e6 for n in process(sys.executable, "-c", script).stdout.split()
    )
    row("50,000 x 50, k = 5, peak memory", f"{peak:.0f} MB", "", "", "< 1000 MB", peak < 1000)
    growth = max(later) / first
    sizes = f"{max(later):.0f} MB", f"first iteration, {first:.0f} MB"
    row("the same, later iterations and calls", *sizes, f"{growth:.2f}x", "flat", growth < 1.05)


def start_up() -> None:
    script = "from benchmarks import peers; peers.pyswarms(5000, 50, 500)()"
    process(*REFERENCE)
    default, one_thread, pyswarms, helping = medians(
        5,
        stopwatch(lambda: process(*REFERENCE)),
        stopwatch(lambda: process(*REFERENCE, "-m", 1)),
        stopwatch(lambda: process(sys.executable, "-c", script, PYTHONPATH=str(ROOT))),
        stopwatch(lambda: process(*RAYPSO, "--help")),
    )
    within("reference.ini, whole process", default, 2)
    faster("the same on one thread", one_thread, "pyswarms GlobalBestPSO", pyswarms, 4)
    within("raypso --help", helping, 0.3)
    for name, command in ("reference.ini", REFERENCE), ("k = 5", (*NEAREST, "--iterations", 1)):
        with tempfile.TemporaryDirectory() as empty:
            cold = stopwatch(lambda: process(*command, NUMBA_CACHE_DIR=empty))  # noqa: B023
            within(f"{name}, empty kernel cache", cold(), 15)


SECTIONS = (
    whole_swarm, small, named_methods.variants, named_methods.threads, neighbours.many_dimensions,
    neighbours.tree, neighbours.parallel, contention, recording, memory, start_up,
)  # fmt: skip

if __name__ == "__main__":
    os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    # pyswarms writes a log file into the working directory.
    with tempfile.TemporaryDirectory(dir=ROOT) as folder, contextlib.chdir(folder):
        # Their threads can be limited only once they are loaded.
        import faiss  # noqa: F401
        import sklearn.neighbors  # noqa: F401

        print(f"{psutil.cpu_count()} cores; 5000 x 50 on one thread unless stated\n")
        heading()
        with threadpool_limits(1):
            for section in SECTIONS:
                if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
                    section()
