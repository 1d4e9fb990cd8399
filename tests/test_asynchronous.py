import json
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from support import defined, execute, mpiexec, record_of, straggler_source

import raypso
from raypso.kernels.native import atomic_add, atomic_load, clock, give_way


@pytest.fixture(params=["auto", "classic"])
def swarm(request):
    settings = {"bounds": [(-5, 5)] * 2, "particles": 8, "seed": 1, "asynchronous": True}
    return settings | {"method": request.param}


# The first evaluation returns only once many others have. With a barrier it never would.
STRAGGLER = straggler_source(waits_for=100)


def check(result):
    assert result["nfev"] == len(Path("calls").read_text()) == 605
    assert result["fun"] == pytest.approx(sum(c * c for c in result["x"])) and result["fun"] < 1e-3
    summaries, swarms = record_of("a.db")
    assert [row[0] for row in summaries] == [row[0] for row in swarms] == list(range(76))


@pytest.mark.usefixtures("callers_ray")
def test_no_barrier_on_ray(swarm):
    straggler = defined(STRAGGLER, "straggler")
    check(raypso.minimize(straggler, workers=3, max_evals=605, db="a.db", **swarm))


@pytest.mark.more
def test_no_barrier_on_mpi(swarm):
    script = f"""{STRAGGLER}
import json, raypso
result = raypso.minimize(straggler, max_evals=605, db="a.db", **{swarm})
if os.environ["PMI_RANK"] == "1":
    print(json.dumps(dict(result, x=result.x.tolist())))
"""
    done = execute(*mpiexec(3), sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr
    check(json.loads(done.stdout))


def test_stop_rules_and_extension(swarm):
    assert raypso.minimize("sphere", target=1e-4, **swarm).fun <= 1e-4
    assert raypso.minimize("sphere", callback=lambda now: now.nit == 3, **swarm).nfev == 32
    assert "stalled" in raypso.minimize("sphere", stall=3, **swarm).message
    assert "time limit" in raypso.minimize("sphere", time_limit=0.1, **swarm).message
    short = raypso.minimize("sphere", max_evals=45, db="a.db", **swarm)
    long = raypso.resume("a.db", max_evals=400)
    assert (short.nfev, long.nfev) == (45, 400) and long.fun < short.fun
    assert [row[:2] for row in record_of("a.db")[0]] == [(i, 8 * i + 8) for i in range(50)]


def test_each_thread_runs_a_numba_function_on_its_own(swarm):
    @numba.njit
    def straggler(x, calls):
        if not atomic_add(calls, 0, 1):
            patience = clock() + 30
            while atomic_load(calls, 0) < 100 and clock() < patience:
                give_way()
            calls[1] = calls[0]
        return (x * x).sum()

    calls = np.zeros(2, np.int64)
    result = raypso.minimize(straggler, args=(calls,), threads=8, max_evals=605, **swarm)
    assert calls[1] >= 100 and calls[0] == result.nfev == 605 and result.fun < 1e-3
