"""External programs as the objective, and what happens when evaluations fail."""

import json
import os
import re
import signal
import sys
import time
from pathlib import Path

import pytest
from support import RAYPSO, ROOT, alive, answer, mpiexec, raypso_json, sql, started, wait_until

import raypso

SMALL = {"bounds": [(0, 1)], "method": "classic", "particles": 6, "iterations": 2, "seed": 1}


def shell(script, **settings):
    """The script gets the one coordinate as $1."""
    return raypso.minimize(None, command=["sh", "-c", script, "sh", "{{x1}}"], **SMALL | settings)


def kept(state):
    return list(Path().glob(f"raypso-work/*/{state}-*"))


def pids(file="pids"):
    return [int(word) for word in Path(file).read_text().split()] if Path(file).exists() else []


@pytest.mark.more
def test_the_example_recovers_the_known_parameters():
    config = ROOT / "examples/predator_prey/calibrate.toml"
    result = raypso_json("run", config, "--seed", 1)
    *rates, solver, steps = result["parameters"].values()
    assert rates == pytest.approx([0.6, 0.05, 0.8], rel=0.02) and (solver, steps) == ("rk4", 2)
    for (low, high), truth in zip(result["intervals"], [0.6, 0.05, 0.8], strict=False):
        assert low < truth < high
    assert [str(path.absolute()) for path in kept("*")] == [result["directory"]]
    assert repr(result["parameters"]["death"]) in Path(result["directory"], "input.txt").read_text()


def test_values_stay_text_and_templates_keep_their_bytes(tmp_path):
    hostile = "a b'\"; touch owned; $(touch owned) {{n}}"
    Path("in.template").write_bytes(b"\xb5 {{ n:03d }} ${x} {{word}}\r\n")
    result = raypso.minimize(
        None, parameters={"word": hostile, "n": 7}, templates={"sub/in.txt": "in.template"},
        command=[sys.executable, "-c", "import sys; print(len(sys.argv[1]))", "{{word}}"],
        particles=2, iterations=0,
    )  # fmt: skip
    assert result.fun == len(hostile) and not list(tmp_path.rglob("owned"))
    written = Path(result.directory, "sub/in.txt").read_bytes()
    assert written == b"\xb5 007 ${x} " + hostile.encode() + b"\r\n"


def test_missing_output_is_a_recorded_failure_and_never_an_old_value():
    Path("out").write_text("-99")
    script = 'case $1 in 0.[0-4]*|0.0) echo "too low: $1" >&2;; *) echo $1 > out;; esac'
    result = shell(script, output="out", on_failure="worst", db="a.db")
    failures = sql("a.db", "SELECT parameters, reason, error_output, directory FROM failures")
    assert result.fun >= 0.5 and failures and len(kept("best")) == 1
    assert {Path(row[3]) for row in failures} == {path.absolute() for path in kept("failed")}
    for parameters, reason, error_output, _ in failures:
        assert reason == "the program wrote no out"
        assert error_output == f"too low: {json.loads(parameters)['x1']}"


def test_a_retry_hides_a_passing_fault(tmp_path):
    result = shell(f"mkdir {tmp_path}/seen$1 && exit 3; echo $1", retries=1, db="a.db")
    assert answer(result) == answer(raypso.minimize(lambda x: x[0], **SMALL))
    assert sql("a.db", "SELECT DISTINCT attempt, reason FROM failures") == [
        (1, "the program exited with status 3")
    ]


def test_abort_shows_why_and_ends_the_other_evaluations(tmp_path):
    script = f"mkdir {tmp_path}/first && exec sleep 1000; echo no licence >&2; kill -SEGV $$"
    with pytest.raises(raypso.RunError, match=r"(?s)signal 11.*failed-0.*no licence"):
        shell(script, threads=2)
    assert not kept("running")


def test_a_timeout_kills_the_whole_tree(tmp_path):
    detached = f"(setsid sleep 1000 & echo $! >> {tmp_path}/pids); sleep 1000"
    script = f"mkdir {tmp_path}/once && {{ trap '' TERM; {detached}; }}; echo $1"
    result = shell(script, timeout=1, on_failure="worst", db="a.db")
    assert result.success and len(pids()) == 1 and not any(map(alive, pids()))
    assert sql("a.db", "SELECT reason FROM failures") == [("the evaluation timed out after 1 s",)]


@pytest.mark.parametrize("trouble", ["hang", "crash", "raise"])
@pytest.mark.more
def test_python_objectives_fail_in_the_same_way(trouble):
    def fun(x):
        if x[0] > 0.5 and not Path("pids").exists():
            Path("pids").write_text(str(os.getpid()))
            if trouble == "hang":
                re.match("(a*)*b", "a" * 99)  # never gives up the GIL
            elif trouble == "crash":
                os.kill(os.getpid(), signal.SIGSEGV)
            raise ValueError("bad mesh")
        return x[0]

    result = raypso.minimize(fun, timeout=1, retries=1, db="a.db", **SMALL)
    assert answer(result) == answer(raypso.minimize(lambda x: x[0], **SMALL))
    ((failure,),) = sql("a.db", "SELECT reason || error_output FROM failures")
    assert {"hang": "timed out", "crash": "signal 11", "raise": "bad mesh"}[trouble] in failure
    assert not alive(pids()[0])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.more
def test_no_simulator_outlives_the_run(tmp_path, number):
    Path("a.toml").write_text(
        f'command = ["sh", "-c", "echo $$ >> {tmp_path}/pids; exec sleep 1000", "{{{{x1}}}}"]\n'
        "bounds = [[0, 1]]\nthreads = 2"
    )
    with started(*RAYPSO, "run", "a.toml") as process:
        wait_until(lambda: len(pids()) == 2)
        began = time.monotonic()
        process.send_signal(number)
        assert process.wait(30) in (130, -9)
        wait_until(lambda: not any(map(alive, pids())), 30 - (time.monotonic() - began))


@pytest.mark.more
def test_a_simulator_can_start_its_own_mpi_job_inside_ours():
    Path("sim.py").write_text("from mpi4py import MPI\nprint(MPI.COMM_WORLD.size)")
    Path("a.toml").write_text(
        'command = ["sh", "-c", "! env | grep PMI_ && mpiexec -n 3 python sim.py", "{{x1}}"]\n'
        'files = ["sim.py"]\nbounds = [[0, 1]]\nparticles = 2\niterations = 0'
    )
    assert raypso_json("run", "a.toml", launcher=mpiexec(2))["fun"] == 3


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('command = "sim {{x1}}"', "must be a list"),
        ('command = ["./absent", "{{x1}}"]', "absent was not found"),
        ('command = ["echo", "{{x2}}"]', "x2}} is not a parameter"),
        ('command = ["echo", "{{x1:d}}"]', "format code"),
        ('command = ["echo", "1"]', "uses a parameter"),
        ('command = ["echo", "{{x1}}"]\nfiles = ["absent"]', "files: there is no"),
        ('command = ["echo", "{{x1}}"]\nfiles = ["a.toml"]\noutput = "a.toml"', "stale"),
        ('command = ["echo", "{{x1}}"]\noutput = "../out"', "inside the evaluation"),
        ('command = ["echo", "{{x1}}"]\npattern = "rms"', "one (group)"),
        ('command = ["echo"]\ntemplates = { in = "absent" }', "templates: cannot read"),
    ],
)
def test_bad_programs_are_refused_before_anything_runs(refused, lines, words):
    Path("a.toml").write_text(f"bounds = [[0, 1]]\n{lines}")
    assert words in refused("run", "a.toml")
    assert not Path("raypso-work").exists()
