"""Real ranks under a real mpiexec."""

import json
import os
import re
import sys
from pathlib import Path

import pytest
from support import RAYPSO, answer, execute, flags, mpiexec, record_of, slow, sql

import raypso

SWARM = {"dimensions": 7, "method": "classic", "particles": 203, "iterations": 20, "seed": 5}
RUN = ["run", "--function", "rastrigin", *flags(**SWARM)]

CASES = [
    SWARM | extra
    for extra in (
        {"threads": 1},
        {"threads": 2, "neighbors": 5},
        {"neighbors": 90, "distance": "manhattan", "maximize": True, "max_evals": 2060},
        {"particles": 1003, "dimensions": 2, "neighbors": 3, "threads": 2, "target": 1e-2},
    )
]


@pytest.mark.parametrize("ranks", [1, 2, 3, slow(5), slow(16)])
def test_any_number_of_ranks_gives_the_local_result_and_record(ranks):
    cases = CASES[:2] if ranks == 16 else CASES
    script = f"""
import json, raypso
from mpi4py import MPI
results = [raypso.minimize("rastrigin", db="mpi.db", **case) for case in {cases}]
everyone = MPI.COMM_WORLD.gather([[result.fun, result.x.tolist()] for result in results])
if everyone:
    print(json.dumps(everyone))
"""
    done = execute(*mpiexec(ranks), sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr
    expected = [raypso.minimize("rastrigin", db="local.db", **case) for case in cases]
    assert json.loads(done.stdout) == [[[r.fun, r.x.tolist()] for r in expected]] * ranks
    assert sql("mpi.db", "SELECT DISTINCT backend, workers FROM runs") == [("mpi", ranks)]
    for result in expected:
        assert record_of("mpi.db", result.run_id) == record_of("local.db", result.run_id)


def test_the_command_prints_once_agrees_on_a_drawn_seed_and_marks_ranks():
    unseeded = RUN[:-2]
    done = execute(*mpiexec(3), *RAYPSO, *unseeded, "-u", "--json", "--log-level", "debug")
    result = json.loads(done.stdout)
    assert answer(result) == answer(
        raypso.minimize("rastrigin", **SWARM | {"seed": result["seed"]})
    )
    owned = sorted(re.findall(r"\[rank (\d)\] owns particles (\d+) to (\d+)", done.stderr))
    assert owned == [("0", "0", "67"), ("1", "68", "135"), ("2", "136", "202")]


def test_a_transfer_that_fails_ends_the_job_without_a_traceback():
    script = f"""
from raypso.backends.mpi.link import Listener
from raypso.cli import main
Listener._probe = lambda self: self._comm.improbe(99)  # there is no such rank
main({list(map(str, RUN))})
"""
    done = execute(*mpiexec(2), sys.executable, "-c", script)
    assert done.returncode == 1 and "Error: MPI failed" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.more
def test_a_callback_stops_and_an_exception_reaches_every_rank():
    script = """
import raypso
from mpi4py import MPI
def fun(x):
    if MPI.COMM_WORLD.rank == 1:
        raise KeyError("lost")
    return 0.0
try:
    raypso.minimize(fun, [(0, 1)])
except KeyError:
    print(raypso.minimize("sphere", [(0, 1)], callback=lambda now: now.nit == 3).nit, end="")
"""
    done = execute(*mpiexec(3), sys.executable, "-c", script)
    assert (done.returncode, done.stdout) == (0, "333"), done.stderr


@pytest.mark.parametrize(("rank", "others"), [(1, 0), (1, 1000), (0, 1000)])
@pytest.mark.more
def test_an_exception_ends_the_job_even_while_others_evaluate(rank, others):
    Path("model.py").write_text(
        "import os, time\ndef f(x):\n"
        f"    if os.environ['PMI_RANK'] == '{rank}': raise ValueError('bad mesh')\n"
        f"    time.sleep({others})\n    return 0"
    )
    function = "--function", "model.py:f", "--bounds", 0, 1, "--db", "a.db"
    done = execute(*mpiexec(2), *RAYPSO, *RUN, *function, timeout=60)
    assert done.returncode == 1
    assert 'model.py", line 3' in done.stderr and done.stderr.count("ValueError: bad mesh") == 1
    assert sql("a.db", "SELECT status FROM runs") == [("failed",)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--particles", 2], "3 MPI ranks is more than the 2 particles"),
        (["--workers", 2], "MPI has 3 ranks"),
        (["--w", "x"], "--w: 'x' is not a number"),
        (["--db", "absent/a.db"], "no folder"),
    ],
)
@pytest.mark.more
def test_bad_input_is_reported_once(words, message):
    done = execute(*mpiexec(3), *RAYPSO, *RUN, *words)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
    assert message in done.stderr


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"MPI4PY_LIBMPI": "/absent/libmpi.so"}, "no MPI library"),
        ({"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}, "do not match"),
    ],
)
def test_a_missing_or_mismatched_library_is_named(variables, message):
    mpiexec(1)
    done = execute(*RAYPSO, *RUN, "-u", env=os.environ | variables)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
    assert message in done.stderr
