"""Job scripts, and whole jobs under a stand-in for PBS with real Ray and mpiexec behind it."""

import json
import os
import shlex
import sys
from pathlib import Path

import psutil
import pytest
from fake_pbs import LOOPBACK_ONLY
from support import (
    RAYPSO,
    ROOT,
    execute,
    family,
    mpiexec,
    need_tool,
    require,
    sql,
    started,
    wait_until,
)

import raypso

CONFIG = "it's a, $b.toml"
SWARM = {"dimensions": 4, "neighbors": 5, "iterations": 30, "seed": 1}
WITH_MPI = "--setup", f"PATH={shlex.quote(os.path.dirname(sys.executable))}:$PATH"
REQUEST = ["--chunks", 2, "--cores", 4, "--memory", "2gb", "--place", "scatter:excl"]


@pytest.fixture(autouse=True)
def awkward_folder(tmp_path, monkeypatch):
    (folder := tmp_path / 'a "b", $c').mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.delenv("RAYPSO_SITE", raising=False)
    lines = [f"{key} = {value}" for key, value in SWARM.items()]
    Path(CONFIG).write_text("\n".join(['function = "rastrigin"', *lines]))


@pytest.fixture
def pbs(tmp_path, monkeypatch):
    """Returns a function that waits for a job and gives its exit status."""
    need_tool("unshare")
    require(not execute(*LOOPBACK_ONLY, "true").returncode, "no network namespaces")
    (state := tmp_path / "pbs").mkdir()
    (state / "bin").mkdir()
    for name in "qsub", "qstat", "qdel", "pbsdsh":
        program = shlex.join([sys.executable, str(ROOT / "tests/fake_pbs.py"), name])
        (state / "bin" / name).write_text(f'#!/bin/sh\nexec {program} "$@"\n')
        (state / "bin" / name).chmod(0o755)
    monkeypatch.setenv("FAKE_PBS", str(state))
    monkeypatch.setenv("PATH", f"{state}/bin:{os.environ['PATH']}")
    Path(tmp_path, "raypso").mkdir()
    Path(tmp_path, "raypso/site.toml").write_text('scheduler = "pbs"')

    def status(job):
        wait_until((state / f"{job}.status").exists, 200)
        return (state / f"{job}.status").read_text()

    return status


def log_of(name):
    return next(Path().glob(f"raypso-jobs/{name}-*/job.log")).read_text()


def best_line(**settings):
    return f"Best fitness {raypso.minimize('rastrigin', **SWARM | settings).fun!r}"


@pytest.mark.parametrize(
    ("scheduler", "expected"),
    [
        ("pbs", ["-l select=2:ncpus=4:mpiprocs=4:mem=2048mb", "-l place=scatter:excl", "-q long"]),
        ("torque", ["-l nodes=2:ppn=4", "-l mem=4096mb", "-n", "-l walltime=01:30:00"]),
        ("slurm", ["--nodes=2", "--mem-per-cpu=512M", "--exclusive", "--partition=long"]),
    ],
)
def test_scripts_take_flags_over_the_site_profile(cli, scheduler, expected):
    Path("site.toml").write_text('queue = "long"\ncores = 9\nwalltime = "90m"\nsetup = ["ml x"]')
    script = cli(
        "submit", CONFIG, "--scheduler", scheduler, "--site", "site.toml", *REQUEST, "--dry-run"
    ).stdout
    assert set(expected) <= {line.partition(" ")[2] for line in script.splitlines()}
    assert "\nml x\n" in script and os.path.abspath(CONFIG) in shlex.split(script)
    assert not Path("raypso-jobs").exists()
    need_tool("shellcheck")
    # A dollar sign in single quotes is just what is meant.
    assert execute("shellcheck", "--exclude=SC2016", "-", input=script).stdout == ""


@pytest.mark.parametrize(
    ("scheduler", "expected"),
    [("pbs", "mpiprocs=4:ngpus=2"), ("torque", "ppn=4:gpus=2"), ("slurm", "--gpus-per-task=2")],
)
def test_a_cuda_job_asks_for_a_gpu_for_each_worker(cli, scheduler, expected):
    job = "submit", CONFIG, "--scheduler", scheduler, "--chunks", 2, "--cores", 4, "--dry-run"
    assert expected in cli(*job, "--device", "cuda", "--workers", 4).stdout
    assert "--workers 2 " in cli(*job, "--device", "cuda").stdout
    assert "gpus" not in cli(*job).stdout.partition("mkdir")[0]


def test_cores_that_a_small_swarm_leaves_idle_are_mentioned(cli):
    assert cli("submit", CONFIG, "--cores", 40, "--dry-run").stderr == ""
    assert "--particles 48" in cli("submit", CONFIG, "--cores", 48, "--dry-run").stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--walltime", "90"], "HH:MM:SS"),
        (["--memory", "8"], "not a size"),
        (["--queue", "a\nrm x"], "cannot carry"),
        (["--place", "scater"], "did you mean scatter"),
        (["--workers", 3, "--cores", 2], "do not fit"),
        (["--site", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_requests(refused, words, message):
    assert message in refused("submit", CONFIG, "--dry-run", *words)


def test_the_schedulers_refusal_is_passed_on(cli, pbs):
    done = cli("submit", CONFIG, "--queue", "nowhere")
    assert done.exit_code == 1 and "Unknown queue" in done.stderr


@pytest.mark.more
def test_two_ray_jobs_share_a_node_and_leave_nothing(cli, pbs, tmp_path):
    narrow = "--cores", 2, "--evaluation-cores", 2, "--resources", "seat=1"
    jobs = [
        cli("submit", CONFIG, "--name", name, "--backend", "ray", *size).stdout.strip()
        for name, size in (("wide", ["--chunks", 2]), ("narrow", narrow))
    ]
    assert [pbs(job) for job in jobs] == ["0", "0"], log_of("wide") + log_of("narrow")
    assert best_line() in log_of("wide") and best_line() in log_of("narrow")
    assert "ray backend, 1 x 2 threads" in log_of("narrow")
    here = {p for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == os.getcwd()}
    assert here <= set(family(os.getpid()))
    assert not list(Path().glob("raypso-jobs/*/launch-*"))


@pytest.mark.more
def test_the_ready_made_script_runs(pbs):
    mpiexec(2)
    os.rename(CONFIG, "problem.toml")
    script = (ROOT / "hpc/mpi.pbs").read_text().replace("# . .venv/bin/activate", WITH_MPI[1])
    Path("mpi.pbs").write_text(script)
    assert pbs(execute("qsub", "mpi.pbs").stdout.strip()) == "0"
    assert sql("problem-job/run.db", "SELECT workers, threads, best_fitness FROM runs") == [
        (4, 4, raypso.minimize("rastrigin", **SWARM).fun)
    ]


@pytest.mark.more
def test_a_ray_that_cannot_start_gives_way_to_mpi(cli, pbs):
    mpiexec(2)
    Path("broken/ray").mkdir(parents=True)
    Path("broken/ray/__init__.py").write_text("raise SystemExit('no Ray today')")
    setup = *WITH_MPI, "--setup", "export PYTHONPATH=$PWD/broken"
    job = cli("submit", CONFIG, "--name", "a", "--chunks", 2, *setup).stdout.strip()
    assert pbs(job) == "0", log_of("a")
    assert "no Ray today" in log_of("a") and best_line() in log_of("a")
    job = cli("submit", CONFIG, "--name", "b", "--backend", "ray", *setup).stdout.strip()
    assert pbs(job) == "1" and "Best fitness" not in log_of("b")


@pytest.mark.more
def test_a_chain_resumes_across_a_walltime_and_cancels_its_rest(cli, pbs):
    Path("m.py").write_text(
        "import os, time\ndef f(x):\n"
        "    time.sleep(0.1 * (os.environ['JOB'] == '0.server'))\n"
        "    return x @ x * int(os.environ['OMP_NUM_THREADS'])  # the job has one core"
    )
    problem = "--function", "m.py:f", "--bounds", -1, 1, "--db", "a.db"
    request = "--name", "a", "--backend", "local", "--walltime", "30s", "--chain", 3
    request += "--setup", "export JOB=$PBS_JOBID"
    jobs = cli("submit", CONFIG, *problem, *request).stdout.split()
    assert [pbs(job) for job in jobs] == ["143", "0", "deleted", "deleted"], log_of("a")
    whole = raypso.minimize(lambda x: x @ x, (-1, 1), **SWARM)
    assert sql("a.db", "SELECT status, best_fitness FROM runs") == [("finished", whole.fun)]


@pytest.mark.more
def test_a_sweep_keeps_its_limit_survives_a_restart_and_counts_its_losses(pbs, tmp_path):
    mpiexec(2)
    trouble = "case $PBS_JOBID in 2.*) exit 1;; 3.*) SECONDS=9999;; esac"
    grid = "--backend", "mpi", "--workers", 2, "--chunks", "1,2", "--threads", "1,2"
    sweep = *RAYPSO, "sweep", CONFIG, *grid, *WITH_MPI, "--setup", trouble, "--iterations", 2000
    sweep += "--max-queued", 2, "--poll", 0.2, "--json"
    with started(*sweep):
        wait_until(lambda: len(list(Path().glob("raypso-sweep/*/job-ids"))) == 2)
    done = execute(*sweep)
    assert done.returncode == 0, done.stderr
    counts = [(r["finished"], r["failed"], r["out_of_time"]) for r in json.loads(done.stdout)]
    assert counts == [(1, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 0)]
    queued = [int(file.read_text()) for file in tmp_path.glob("pbs/*.queued")]
    assert (len(queued), max(queued)) == (5, 2)
    assert sql("raypso-sweep/sweep.db", "SELECT count(*) FROM scaling") == [(5,)]


@pytest.mark.more
def test_doctor_names_a_launcher_that_does_not_match(cli, pbs, tmp_path):
    mpiexec(2)
    (foreign := tmp_path / "pbs/bin/mpiexec").write_text('#!/bin/sh\nshift 2\n"$@"\n"$@"\n')
    foreign.chmod(0o755)
    done = cli("doctor", "--json")
    findings = {finding["subject"]: finding for finding in json.loads(done.stdout)}
    assert {findings[name]["state"] for name in ("cores", "threads", "cache", "ray")} == {"ok"}
    assert done.exit_code == 1 and "alone" in findings["mpi"]["seen"] and findings["mpi"]["fix"]


def trial_job(cli, *words):
    done = cli("doctor", "--job", "--json", *words)
    findings = {finding["subject"]: finding for finding in json.loads(done.stdout)}
    assert done.exit_code == any(finding["state"] == "problem" for finding in findings.values())
    return findings


@pytest.mark.slow
def test_a_trial_job_tries_each_part_of_a_sound_cluster(cli, pbs):
    mpiexec(2)
    findings = trial_job(cli, *WITH_MPI, "--cores", 1, "--walltime", "3m")
    subjects = "job", "launcher", "folder", "python", "locks", "binding", "mpi", "ray"
    assert {key: f["state"] for key, f in findings.items()} == dict.fromkeys(subjects, "ok"), (
        findings
    )


@pytest.mark.parametrize(
    ("words", "subject", "seen"),
    [
        (["--queue", "nowhere"], "job", "Unknown queue"),
        (["--setup", "echo no such module; exit 1"], "job", "no such module"),
        (["--setup", "PATH=/bin; . <(echo 'false; true'); lode x"], "setup", "`lode x` failed"),
        (["--setup", "PATH=/bin"], "launcher", "pbsdsh to 127.0.0.2"),
        (["--container", "apptainer"], "job", "apptainer is not on the job's PATH"),
    ],
)
@pytest.mark.more
def test_a_trial_job_names_what_stopped_it(cli, pbs, words, subject, seen):
    finding = trial_job(cli, *words)[subject]
    assert finding["state"] == "problem" and seen in finding["seen"] and finding["fix"]


def test_a_trial_jobs_flags_need_the_job(refused):
    assert "--queue: is for the trial job" in refused("doctor", "--queue", "short")
