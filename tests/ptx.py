"""Compile every CUDA kernel to PTX, for the argument types that a run would launch it with.

Needs no GPU. Prints, as JSON, a line about each kernel. Run it without NUMBA_ENABLE_CUDASIM.
"""

import json
import math
import re
from unittest import mock

import numba
import numpy as np
from numba import cuda

from raypso.config.build import build_settings, from_keywords
from raypso.config.choices import DISTANCES, FUNCTIONS
from raypso.engines.job import Job
from raypso.engines.lockstep.cuda import CudaRun
from raypso.errors import ObjectiveError
from raypso.kernels.cuda.gpu import Gpu
from raypso.kernels.team import Team
from raypso.objectives.loading import Objective
from raypso.swarm.group import Group
from raypso.swarm.worker import Worker

CAPABILITY = 8, 0
done = set()


class Compiler(Gpu):
    """Host arrays stand in for the device's, since they have the same numba types."""

    def __init__(self, local_rank, block_size):
        self.block_size = block_size

    def free_bytes(self):
        return math.inf

    def empty(self, shape, dtype=np.float64):
        return np.empty(shape, dtype)

    def upload(self, array):
        return np.array(array, order="C")

    def bind(self, kernel, threads, fixed, *examples):
        if kernel not in done:
            done.add(kernel)
            types = tuple(map(numba.typeof, (*fixed, *examples)))
            ptx, _ = cuda.compile_ptx(kernel.py_func, types, cc=CAPABILITY)
            facts = {
                "kernel": kernel.py_func.__name__,
                "entries": ptx.count(".entry"),
                "shared": sum(map(int, re.findall(r"\.shared .*\[(\d+)\]", ptx))),
                "unresolved": re.findall(r"\.extern \.func.*", ptx),
            }
            print(json.dumps(facts))
        return lambda *_: None


def compile_run(function=None, args=(), **given):
    given = {"device": "cuda", "dimensions": 3, "bounds": (-1, 1)} | given
    given["function"] = function if isinstance(function, str) else None
    objective = Objective(None if given["function"] else function, args)
    worker = Worker(build_settings(from_keywords(given)), Group(), Team(1), objective)
    with mock.patch("raypso.engines.lockstep.cuda.Gpu", Compiler):
        CudaRun(Job(worker.settings), worker, objective, None, None)


@numba.njit
def gap(a, b):
    return abs(a - b)


@numba.njit
def users(x, centre, scale):
    if scale < 0:
        raise ValueError("the scale is negative")
    total = 0.0
    for value, middle in zip(x, centre):  # noqa: B905
        total += math.exp(gap(value, middle)) * np.sin(value) ** 2
    return scale * total


if __name__ == "__main__":
    # numba-cuda asks the GPU what to compile the functions that a kernel calls for.
    target = mock.Mock(compute_capability=CAPABILITY)
    mock.patch("numba.cuda.dispatcher.get_current_device", return_value=target).start()
    for name in FUNCTIONS:
        compile_run(name)
    for distance in DISTANCES:
        compile_run("sphere", neighbors=3, distance=distance)
    compile_run("sphere", topology="ring", block_size=1024)
    compile_run(users, (np.zeros(3), 2))
    compile_run(numba.njit(lambda x: x[0]))
    try:
        compile_run(numba.njit(lambda x: np.linalg.norm(np.sort(x))))
    except ObjectiveError as error:
        print(json.dumps({"refused": error.reason}))
