"""A GPU beside the CPU's cores, and a sweep over block sizes: `python -m benchmarks.gpu`."""

import functools
from collections.abc import Sequence
from typing import Any

import raypso
from benchmarks.measure import in_units, medians
from raypso.kernels.cuda.gpu import SIMULATED, count_gpus

WORK = {
    "global, 1,000,000 x 50": {"particles": 1_000_000, "topology": "global", "iterations": 50},
    "k = 5, 20,000 x 50": {"particles": 20_000, "neighbors": 5, "iterations": 5},
}


def per_iteration(**settings: Any) -> float:
    result = raypso.minimize("rosenbrock", **{"dimensions": 50, "seed": 1} | settings)
    return result.loop_seconds / (result.nit + 1)


def compare(work: dict[str, dict[str, Any]], block_sizes: Sequence[int], rounds: int) -> None:
    blocks = [f"blocks of {size}" for size in block_sizes]
    print("|", " | ".join(["work", "all cores", *blocks, "best, against the cores"]), "|")
    print("| --- " * (len(blocks) + 3) + "|")
    for name, settings in work.items():
        run = functools.partial(per_iteration, **settings)
        on_gpu = (functools.partial(run, device="cuda", block_size=size) for size in block_sizes)
        cpu, *gpu = times = medians(rounds, run, *on_gpu)
        print("|", " | ".join([name, *map(in_units, times), f"{cpu / min(gpu):.3g}x as fast"]), "|")


if __name__ == "__main__":
    if SIMULATED or not count_gpus():
        print("There is no GPU here, so the CUDA path was not timed.")
    else:
        compare(WORK, (32, 64, 128, 256, 512), rounds=3)
