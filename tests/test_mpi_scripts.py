"""Scripts under mpiexec, whose ranks need not all want the same."""

import json
import sys

import pytest
from support import execute, mpiexec, started

import raypso

pytestmark = pytest.mark.more


def outcomes(script, ranks=2):
    """`script` fills `calls` with functions. Returns what each gave on each rank."""
    whole = f"""
import json, numpy as np, raypso
from mpi4py import MPI
world = MPI.COMM_WORLD
rank = world.rank
def fit(fun, bounds=(-5, 5), **more):
    return raypso.minimize(fun, bounds, dimensions=1, max_evals=200, seed=1, **more).x[0]
{script}
def outcome(call):
    try:
        return round(call(), 2)
    except raypso.InputError as error:
        return str(error)
if everyone := world.gather([outcome(call) for call in calls]):
    print(json.dumps(list(zip(*everyone))))
"""
    done = execute(*mpiexec(ranks), sys.executable, "-c", whole, timeout=90)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def test_different_problems_are_refused_on_every_rank():
    found, _ = outcomes("""
class Site:
    def __init__(self): self.level = [1, -3][rank]
    def misfit(self, x): return abs(x[0] - self.level)
noise = np.random.default_rng(rank)
calls = [
    lambda: fit(lambda x, level: abs(x[0] - level), args=(rank,)),
    lambda: fit(Site().misfit),
    lambda: fit(lambda x: abs(x[0] - MPI.COMM_WORLD.Get_rank())),
    lambda: fit(lambda x: 1e6 if abs(x[0] + 2) > 1.9 else (x[0] + rank) ** 2),
    lambda: fit(lambda x: abs(x[0] - world.rank)),
    lambda: fit(lambda x: abs(x[0] - rank) + noise.normal(0, 1e-3)),
    lambda: fit("sphere", (rank, 5)),
    lambda: fit(["sphere", "ackley"][rank]),
    lambda: fit("sphere", maximize=rank == 1),
    lambda: fit("sphere", constraints={"type": "ineq", "fun": lambda x: x[0] - rank}),
    lambda: raypso.resume(f"{rank}.db"),
]""")
    for first, second in found:
        assert first == second and "different problems" in first and "COMM_SELF" in first


def test_a_harmless_difference_is_no_refusal():
    found, log = outcomes("""
def misfit(x):
    with open(f"log-{rank}", "a") as log:
        print(x, file=log)
    return (x[0] - 2) ** 2
calls = [lambda: fit(misfit)]""")
    assert (found, log) == ([[2, 2]], "")


def test_each_communicator_has_a_search_of_its_own():
    found, _ = outcomes(
        """
def own(x): return (x[0] - rank) ** 2
calls = [
    lambda: fit(own, comm=MPI.COMM_SELF, db=f"{rank}.db"),
    lambda: raypso.resume(f"{rank}.db", own, max_evals=300, comm=MPI.COMM_SELF).nfev,
    lambda: fit(lambda x, c: (x[0] - c) ** 2, args=(rank // 2,), comm=world.Split(rank // 2)),
    lambda: fit("sphere", comm=MPI.COMM_NULL)[:13],
]""",
        3,
    )
    assert found[:3] == [[0, 1, 2], [300] * 3, [0, 0, 1]]
    assert all(error.startswith("comm: must be an mpi4py communicator") for error in found[3])


def test_comm_goes_with_no_other_backend():
    with pytest.raises(raypso.InputError, match="comm: is for the mpi backend"):
        raypso.minimize("sphere", dimensions=1, comm=object(), backend="ray")


@pytest.mark.parametrize(
    "start", ["", "from mpi4py import MPI"], ids=["before MPI starts", "after"]
)
def test_a_rank_that_waits_for_the_others_says_so(start):
    script = f"""{start}
import os, time, raypso, raypso.backends.mpi.world
raypso.backends.mpi.world.LONELY_SECONDS = 0.5
if os.environ["PMI_RANK"] == "0":
    raypso.minimize("sphere", dimensions=2)
time.sleep(100)
"""
    with started(*mpiexec(2), sys.executable, "-c", script) as job:
        line = job.stderr.readline()
    assert "rank 0 is waiting for all 2 MPI ranks" in line and "comm=MPI.COMM_SELF" in line


def test_a_function_can_start_a_simulator_that_uses_mpi_and_ranks_draw_their_own_noise():
    found, _ = outcomes("""
import os, random, subprocess, sys
def simulated(x):
    code = "from mpi4py import MPI; print(MPI.COMM_WORLD.size)"
    command = sys.executable, "-c", code
    return float(subprocess.check_output(command, env=dict(os.environ), timeout=30))
np.random.seed(1); random.seed(1); generator, draws = np.random.default_rng(1), []
def noisy(x):
    draws.extend([np.random.rand(), random.random(), generator.random()])
    return 0.0
def repeated_draws():
    fit(noisy)
    everyones = sum(world.allgather(draws), [])
    return len(everyones) - len(set(everyones))
calls = [
    lambda: raypso.minimize(simulated, [(0, 1)], max_evals=4).fun,
    repeated_draws,
    lambda: +("PMI_FD" in os.environ),
]""")
    assert found == [[1, 1], [0, 0], [1, 1]]
