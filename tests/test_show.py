import json
import re
import sys
from pathlib import Path

import pytest
from support import RAYPSO, execute, recorded_iteration, started, wait_until

import raypso

GATED = (
    "import os, time\n"
    "def f(x):\n    time.sleep(0.02 * (not os.path.exists('hurry')))\n    return x @ x\n"
)
SLOW_RUN = [*RAYPSO, "run", "--function", "m.py:f", "--dimensions", 2, "--bounds", -1, 1]
SLOW_RUN += ["--particles", 4, "--neighbors", 2, "--iterations", 2000, "--db", "a.db", "--json"]


def test_one_run_in_full_and_several_as_a_table(cli, refused):
    def fragile(p):
        if p["n"] == 2:
            raise ValueError("\x1b[2Jtwo")
        return p["rate"] * p["n"]

    parameters = {"rate": [1, 2], "n": {"low": 1, "high": 3, "integer": True}}
    settings = {"on_failure": "worst", "iterations": 9, "seed": 1, "db": "a.db"}
    result = raypso.minimize(fragile, parameters=parameters, label="a\x1b[31m", **settings)
    text = cli("show", "a.db").stdout
    words = " ".join(text.split())
    for expected in (
        f"rate {result.parameters['rate']} n 1",
        "finished: reached the limit of 9 iterations",
        "on_failure worst",
        r"ValueError: \x1b[2Jtwo",
        "phase seconds share neighbours",
    ):
        assert expected in words
    assert "\x1b" not in text

    raypso.minimize("sphere", dimensions=2, **settings)
    assert [line.split()[0] for line in cli("show", "a.db").stdout.splitlines()[2:4]] == ["1", "2"]
    listed = json.loads(cli("show", "a.db", "--json").stdout)["runs"]
    assert [(run["run_id"], run["failure_count"] > 0) for run in listed] == [(1, True), (2, False)]
    first = json.loads(cli("show", "a.db", "--run", 1, "--json").stdout)
    assert (first["fun"], first["parameters"]) == (result.fun, result.parameters)
    assert len(first["failures"]) == first["failure_count"] and first["timings"]["evaluate"] > 0
    assert "no run 3" in refused("show", "a.db", "--run", 3)
    assert "no file" in refused("show", "b.db")


def test_it_loads_no_numba():
    raypso.minimize("sphere", dimensions=2, iterations=1, db="a.db")
    done = execute(sys.executable, "-X", "importtime", *RAYPSO[1:], "show", "a.db")
    assert "Best point" in done.stdout and "numba" not in re.findall(r"\| +(\w+)", done.stderr)


@pytest.mark.more
def test_follow_waits_for_a_run_and_sees_it_to_its_end(cli):
    Path("m.py").write_text(GATED)
    with started(*RAYPSO, "show", "a.db", "--follow", "--json") as follower:
        assert "waiting" in follower.stderr.readline()
        with started(*SLOW_RUN) as run:
            early, later = (json.loads(follower.stdout.readline()) for _ in range(2))
            assert early["status"] == "running" and early["nit"] < later["nit"]
            assert cli("export", "a.db", "--format", "npz").exit_code == 0
            Path("hurry").touch()
            result = json.loads(run.communicate(timeout=90)[0])
        last = json.loads(follower.stdout.readlines()[-1])
        assert follower.wait(30) == 0
    assert last["status"] == "finished" and result.items() <= last.items()


def test_a_killed_run_is_told_from_a_running_one(cli):
    Path("m.py").write_text(GATED)
    with started(*SLOW_RUN):
        wait_until(lambda: recorded_iteration("a.db") >= 0)
        assert raypso.open_run("a.db").status == "running"
    assert "killed: its process has gone" in cli("show", "a.db", "--follow").stdout


def test_a_look_from_the_callback_leaves_the_run_its_claim():
    def look(_):
        assert raypso.open_run("a.db").status == "running"
        return "running" in execute(*RAYPSO, "show", "a.db").stdout

    assert raypso.minimize("sphere", dimensions=2, iterations=2, db="a.db", callback=look).nit == 1
