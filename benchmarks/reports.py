"""The cost of plots and exports, as whole processes: `python -m benchmarks.reports`."""

import contextlib
import os
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import heading, in_units, medians, process, row, stopwatch, within
from benchmarks.workloads import RAYPSO, ROOT

_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def plots() -> None:
    problem = "--function", "rosenbrock", "--dimensions", 50, "--max-evals", 20_000, "--seed", 1
    process(*RAYPSO, "run", *problem, "--db", "wide.db")
    (seconds,) = medians(5, stopwatch(lambda: process(*RAYPSO, "plot", "wide.db", "--force")))
    within("every plot of a run with 50 parameters", seconds, 5)


def exports() -> None:
    for particles, dimensions, iterations in (250_000, 100, 4), (5000, 50, 500):
        size = "--particles", particles, "--dimensions", dimensions, "--iterations", iterations
        process(
            *RAYPSO, "run", "--function", "sphere", "--method", "classic", *size, "--db", "a.db"
        )
        for name in "a.h5", "a.npz":
            command = sys.executable, "-c", _PEAK, *RAYPSO, "export", "a.db", "-o", name
            began, peak = time.perf_counter(), int(process(*command).stdout.split()[-1]) * 1.024e-3
            seconds = time.perf_counter() - began
            work = f"2 GB of {particles} x {dimensions} to {name[2:]}"
            row(work, f"{peak:.0f} MB, {in_units(seconds)}", "", "", "< 300 MB", peak < 300)
            Path(name).unlink()
        Path("a.db").unlink()


if __name__ == "__main__":
    os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    with tempfile.TemporaryDirectory(dir=ROOT) as folder, contextlib.chdir(folder):
        heading()
        plots()
        exports()
