"""The CUDA path against the CPU's: on a GPU if there is one, and else in numba-cuda's simulator."""

import ast
import json
import math
import os
import sys
from pathlib import Path

import numba
import numpy as np
import oracle
import pytest
from support import (
    RAYPSO,
    ROOT,
    execute,
    flags,
    mpiexec,
    need_module,
    raypso_json,
    require,
    slow,
    wait_until,
)

import raypso
from raypso.config.choices import FUNCTIONS

pytestmark = pytest.mark.more

SIMULATED = os.environ.get("NUMBA_ENABLE_CUDASIM") == "1"
# A GPU fuses multiplications with additions, and has its own cosine.
TOLERANCE = {"rtol": 0, "atol": 0} if SIMULATED else {"rtol": 1e-9, "atol": 1e-9}
SWARM = {"method": "classic", "dimensions": 3, "particles": 7, "iterations": 3, "seed": 1}
ON_GPU = {"device": "cuda", "block_size": 3}
TOPOLOGIES = {"global": {}, "ring": {"topology": "ring"}, "nearest": {"neighbors": 3}}


def shared_array(memory, shape, dtype):
    """The simulator's own has a race, in which two threads of a block each get a copy."""
    caller = sys._getframe(1)
    return memory._allocations.setdefault((caller.f_code, caller.f_lineno), np.empty(shape, dtype))


@pytest.fixture(autouse=True)
def numba_cuda(monkeypatch):
    need_module("numba_cuda")
    if SIMULATED:
        monkeypatch.setattr("numba.cuda.simulator.kernelapi.FakeCUDAShared.array", shared_array)
    # The simulator waits at a barrier by spinning, for as long as Python lets a thread run.
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(before)


@pytest.fixture
def gpu():
    from raypso.kernels.cuda.gpu import Gpu

    return Gpu(0, block_size=5)


def assert_same_record(db, expected_db):
    run, expected = raypso.open_run(db), raypso.open_run(expected_db)
    for name in "iterations", "positions", "velocities", "fitness":
        np.testing.assert_allclose(getattr(run, name), getattr(expected, name), **TOLERANCE)
    for name in expected.history.keys() - {"seconds"}:
        np.testing.assert_allclose(run.history[name], expected.history[name], **TOLERANCE)
    np.testing.assert_allclose(run.result.x, expected.result.x, **TOLERANCE)
    assert run.result.message == expected.result.message and run.settings["device"] == "cuda"


def assert_agrees(function, **settings):
    raypso.minimize(function, db="cpu.db", **SWARM | settings | {"block_size": None})
    result = raypso.minimize(function, db="gpu.db", **SWARM | ON_GPU | settings)
    assert_same_record("gpu.db", "cpu.db")
    return result


@pytest.mark.parametrize("name", FUNCTIONS)
def test_built_ins(name):
    assert_agrees(name, dimensions=10, particles=2, iterations=1)


@numba.njit
def terraces(x, steps, hole):
    """Full of ties, and NaN over much of the box. It writes to its argument."""
    total = 0.0
    for c in range(len(x)):
        x[c] = math.floor(abs(x[c]) / steps[c])
        total += x[c]
    return math.nan if x[0] == hole else total


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize(("particles", "block_size", "maximize"), [(11, 4, False), (4, 7, True)])
def test_ties_nan_and_sizes_that_fill_no_block(topology, particles, block_size, maximize):
    size = {"particles": particles, "block_size": block_size, "maximize": maximize}
    problem = {"bounds": (-3, 3), "args": (np.array([1.0, 2, 2]), 1), "iterations": 5}
    assert_agrees(terraces, **size, **problem, **TOPOLOGIES[topology])
    fitness = np.ravel(raypso.open_run("gpu.db").fitness)
    assert np.isnan(fitness).any() and len(np.unique(fitness)) < len(fitness) / 3


@pytest.mark.parametrize(
    ("settings", "ending"),
    [
        ({"max_evals": 17}, "17 evaluations"),
        ({"x0": [[1, 2, 3], [0, 0, 0]], "target": 0}, "target"),
        ({"particles": 1, "dimensions": 5, "topology": "ring", "block_size": 1}, "3 iterations"),
        ({"particles": 2, "topology": "ring", "callback": lambda r: r.nit == 2}, "callback"),
        ({"init_position": (-1e95, 1e95), "w": 1e6}, "diverged"),
    ],
)
def test_other_starts_and_endings(settings, ending):
    assert ending in assert_agrees("sphere", **settings).message


def test_nan_everywhere_is_a_failure():
    assert not assert_agrees(numba.njit(lambda x: math.nan), bounds=(0, 1), iterations=1).success


@pytest.mark.parametrize(
    ("distance", "width", "k"), [("euclidean", 35, 4), ("manhattan", 2, 18), ("chebyshev", 2, 1)]
)
def test_neighbours_across_tiles_match_the_oracle(gpu, distance, width, k):
    from raypso.kernels.cuda.social import nearest_kernel
    from raypso.kernels.neighbours.exact import METRICS

    random, total, own = np.random.default_rng(k), 37, slice(28, 35)
    positions = 1e6 + random.integers(3, size=(total, width)) / 2**20  # ties, and coincidences
    merits = random.permutation(total) // 2
    social, social_merit = gpu.upload(np.zeros((width, 7))), gpu.upload([total] * 6 + [-1])
    heaps = gpu.empty((k, 7)), gpu.empty((k, 7), np.int64)
    swarm = gpu.upload(positions.T), gpu.upload(merits), own.start
    gpu.bind(nearest_kernel(METRICS[distance]), 7, (*swarm, *heaps, social, social_merit))()
    for i, heap in enumerate(gpu.download(heaps[1]).T, own.start):
        nearest = np.argsort(oracle.distances_from(positions[i], positions, distance), stable=True)
        assert set(heap) == set(nearest[:k])
    chosen = oracle.fittest_neighbours(positions, merits, k, distance)[own][:6]
    assert gpu.download(social_merit).tolist() == [*merits[chosen], -1]
    assert np.array_equal(gpu.download(social).T, [*positions[chosen], np.zeros(width)])


def test_the_reduction_gives_the_first_of_the_best_with_its_index(gpu):
    from raypso.kernels.cuda import reduction as r

    # More blocks than a block has threads, and a sum that plain addition gets wrong.
    fitness = np.array([1e17, *range(2, 26), -1e17, np.nan, np.inf, 7, 8, 9, 10])
    merits = np.where(np.isin(np.arange(33), [14, 27, 31]), -5, 3)
    partial = gpu.empty((r.WHOLES, 7), np.int64), gpu.empty((r.REALS, 7))
    values, digest = gpu.upload(fitness), gpu.empty(r.DIGEST)
    condense, conclude = r.reduction_kernels(gpu.block_size)
    gpu.bind(condense, 32, (gpu.upload(merits[:32]), values, *partial))()
    gpu.bind(conclude, 1, (*partial, values, gpu.upload([0]), -99, digest))()
    best, index, finite, total, error, *trouble = gpu.download(digest)
    assert (best, index, finite, trouble) == (15, 14, 30, [0, 0])
    assert total + error == math.fsum(fitness[np.isfinite(fitness)])


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_only_a_digest_and_a_new_best_point_cross_to_the_host(topology, monkeypatch):
    from raypso.kernels.cuda.gpu import Gpu

    sizes, download = [], Gpu.download
    monkeypatch.setattr(Gpu, "download", lambda g, a: sizes.append(a.size) or download(g, a))
    settings = SWARM | ON_GPU | TOPOLOGIES[topology] | {"particles": 8, "x0": [0, 0, 0]}
    raypso.minimize("sphere", **settings)
    assert sizes == [7, 3, 7, 7, 7]


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_run_resumes_on_either_device_and_keeps_its_own(topology):
    settings = SWARM | TOPOLOGIES[topology] | {"iterations": 6}
    raypso.minimize("rosenbrock", db="whole.db", **settings)
    raypso.minimize("rosenbrock", db="a.db", **settings | ON_GPU | {"iterations": 2})
    raypso.resume("a.db", iterations=3, device="cpu")
    raypso.resume("a.db", iterations=4, device="cuda")
    raypso.resume("a.db", iterations=6)
    assert_same_record("a.db", "whole.db")


@pytest.mark.parametrize("topology", [slow("global"), slow("ring"), "nearest"])
def test_mpi_ranks(topology):
    settings = SWARM | TOPOLOGIES[topology] | {"max_evals": 24}  # the last rank's share is none
    raypso.minimize("sphere", db="cpu.db", **settings)
    run = "run", "--function", "sphere", "--db", "gpu.db", *flags(**settings | ON_GPU)
    raypso_json(*run, launcher=mpiexec(3))
    assert_same_record("gpu.db", "cpu.db")


def test_each_rank_takes_the_gpu_of_its_local_rank():
    Path("four.py").write_text(
        "import os, raypso\nfrom raypso.kernels.cuda import gpu\n"
        "gpu.count_gpus = lambda: 4\n"
        "gpu.cuda.select_device = lambda n: open(f'{os.environ[\"PMI_RANK\"]}-took-{n}', 'w')\n"
        "raypso.minimize('sphere', dimensions=1, particles=2, iterations=0, device='cuda', "
        "block_size=1)\n"
    )
    done = execute(*mpiexec(2), sys.executable, "four.py")
    assert sorted(map(str, Path().glob("*-took-*"))) == ["0-took-0", "1-took-1"], done.stderr


def test_each_ray_actor_holds_a_gpu():
    import ray

    from raypso.backends.ray import runtime
    from raypso.kernels.cuda.gpu import count_gpus

    workers, used = 2 if SIMULATED else min(2, count_gpus()), []
    settings = SWARM | {"neighbors": 3}

    def note(_):
        actors = ray._private.state.actors().values()
        alive = sum(actor["State"] == "ALIVE" for actor in actors)
        used.append((alive, wait_until(lambda: "GPU" not in ray.available_resources())))

    raypso.minimize("sphere", db="cpu.db", **settings)
    with runtime.private(cpus=3, store_bytes=200 << 20, gpus=workers):
        raypso.minimize("sphere", db="gpu.db", backend="ray", callback=note, **settings | ON_GPU)
    assert used[0] == (workers, True)
    assert_same_record("gpu.db", "cpu.db")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_an_exception_on_the_device_is_the_users_own():
    @numba.njit
    def fussy(x):
        if x[0] > 0.5:
            raise KeyError("too far right")
        return x[0]

    with pytest.raises(KeyError, match="too far right"):
        raypso.minimize(fussy, (0, 1), **SWARM | ON_GPU)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "auto"},
        {"topology": "von_neumann"},
        {"walls": "reflect"},
        {"inertia": "linear"},
        {"velocity_limit": 0.5},
        {"asynchronous": True},
        {"retries": 1},
        {"integrality": [True]},
        {"parameters": {"a": {"choices": [1, 2]}}, "dimensions": None},
        {"constraints": {"type": "ineq", "fun": sum}},
        {"function": "math:fsum", "bounds": (0, 1)},
        {"block_size": 2000},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_what_the_device_lacks_is_refused_before_anything_is_written(settings):
    with pytest.raises(raypso.InputError, match=f"^{next(iter(settings))}: .*(cuda|1024)"):
        raypso.minimize(None, db="a.db", **{"function": "sphere"} | SWARM | ON_GPU | settings)
    assert not os.listdir()


def test_a_swarm_too_large_for_the_gpu_is_refused(monkeypatch):
    monkeypatch.setattr("raypso.kernels.cuda.gpu.Gpu.free_bytes", lambda _: 500)
    with pytest.raises(raypso.InputError, match="952 B on the GPU, which has 500 B free"):
        raypso.minimize("sphere", **SWARM | ON_GPU)


def test_without_a_gpu_or_the_extra_nothing_falls_back(refused, monkeypatch):
    run = "run", "--function", "sphere", "--dimensions", 2, "--device", "cuda", "--db", "a.db"
    hidden = os.environ | {"NUMBA_ENABLE_CUDASIM": "0", "CUDA_VISIBLE_DEVICES": ""}
    for backend in "local", "ray":
        done = execute(*RAYPSO, *run, "--backend", backend, env=hidden)
        assert (done.returncode, done.stderr.count("\n")) == (
            2,
            1,
        ) and "no usable GPU" in done.stderr
    monkeypatch.setitem(sys.modules, "numba_cuda", None)
    assert 'pip install "raypso[cuda]"' in refused(*run)
    assert not os.listdir()


def test_every_kernel_compiles_to_ptx():
    real = os.environ | {"NUMBA_ENABLE_CUDASIM": "0"}
    done = execute(sys.executable, ROOT / "tests/ptx.py", env=real, timeout=400)
    require("libnvvm" not in done.stderr.lower(), "NVVM is not installed")
    assert done.returncode == 0, done.stderr
    *compiled, last = map(json.loads, done.stdout.splitlines())
    assert all(kernel["entries"] == 1 and not kernel["unresolved"] for kernel in compiled)
    assert "cannot be compiled for the GPU" in last["refused"]
    # A kernel is a function that asks which thread it is, and that no other kernel calls.
    written = {
        node.name
        for file in ROOT.glob("raypso/kernels/cuda/*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
        for line in node.body
        if isinstance(line, ast.Assign)
        if "cuda.grid" in ast.unparse(line) or "cuda.threadIdx" in ast.unparse(line)
    }
    assert {kernel["kernel"] for kernel in compiled} == written
    shared = {kernel["kernel"] for kernel in compiled if 0 < kernel["shared"] <= 48 * 1024}
    assert shared == {"condense", "conclude", "follow_nearest"}


def test_the_benchmark_sweeps_block_sizes(capsys):
    from benchmarks.gpu import compare

    compare({"small": SWARM | {"iterations": 1}}, (2, 4), rounds=1)
    heading, _, row = capsys.readouterr().out.splitlines()
    assert "blocks of 4" in heading and row.count("|") == heading.count("|") == 6
