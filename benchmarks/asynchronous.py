"""Workers' busy share with and without a barrier, and the quality of the answers."""

import random
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import raypso
from benchmarks.measure import process

WORKERS, EVALUATIONS, SEEDS = 8, 3200, 20
SWARM = {"dimensions": 10, "bounds": (-5.12, 5.12), "method": "classic", "particles": 32}


def sleeping_rastrigin(x: Any, mean: float, log: str | None) -> float:
    import numpy as np

    began = time.perf_counter()
    time.sleep(mean * random.lognormvariate(-0.5, 1))
    if log:
        with open(log, "a") as stream:
            print(time.perf_counter() - began, file=stream)
    return float(np.sum(x * x + 10 - 10 * np.cos(2 * np.pi * x)))


def run(asynchronous: bool, seed: int, mean: float, log: str | None = None) -> Any:
    return raypso.minimize(
        sleeping_rastrigin, args=(mean, log), max_evals=EVALUATIONS, seed=seed, threads=1,
        workers=WORKERS, asynchronous=asynchronous, **SWARM,
    )  # fmt: skip


def busy_shares(backend: str, leads: bool) -> None:
    """Measured by the objective itself, not by raypso's timers."""
    for asynchronous in True, False:
        log = Path(f"busy-{backend}-{asynchronous}.txt").absolute()
        seconds = run(asynchronous, 1, 0.05, str(log)).loop_seconds
        if leads:
            share = sum(map(float, log.read_text().split())) / WORKERS / seconds
            log.unlink()
            mode = "asynchronous (target ≥ 90%)" if asynchronous else "synchronous"
            print(f"{backend}, {mode}: busy {share:.1%} of {seconds:.1f} s", flush=True)


def on_mpi() -> None:
    from mpi4py import MPI

    busy_shares("mpi", MPI.COMM_WORLD.rank == 0)
    for asynchronous in True, False:
        # Shorter sleeps of the same shape: the order of the results is what matters here.
        finals = [run(asynchronous, seed, 0.001).fun for seed in range(SEEDS)]
        if MPI.COMM_WORLD.rank == 0:
            quartiles = ", ".join(f"{q:.1f}" for q in statistics.quantiles(finals))
            print(f"asynchronous={asynchronous}: quartiles of the best fitness {quartiles}")


if __name__ == "__main__":
    if sys.argv[1:] == ["rank"]:
        on_mpi()
    else:
        busy_shares("ray", True)
        launcher = Path(sys.executable).with_name("mpiexec"), "-n", WORKERS
        print(process(*launcher, sys.executable, "-m", __spec__.name, "rank").stdout)
