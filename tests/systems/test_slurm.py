"""Jobs on two Slurm nodes, with Ray and with each MPI library."""

import json
import os
from collections import Counter
from pathlib import Path

import pytest
from mpis import LIBRARIES, setup_flags
from slurm import NAMES
from support import RAYPSO, flags

import raypso

# Each evaluation waits until as many as there are cores have begun, so that all overlap.
PROGRAM = """
log() { echo "$1 $(hostname) $(env -u OMP_NUM_THREADS nproc) $OMP_NUM_THREADS" >> "$0.log"; }
log 1
for _ in $(seq 600); do [ "$(wc -l < "$0.log")" -lt CORES ] || break; sleep 0.05; done
sleep 0.1
log -1
echo "$1 $2" | awk '{ printf "%.17g\\n", $1 * $1 + $2 * $2 }'
"""
SEARCH = {"dimensions": 2, "bounds": [-5, 5], "particles": 8, "iterations": 3, "seed": 1}


def job_log(slurm, *words):
    done = slurm.run(*RAYPSO, "submit", "--scheduler", "slurm", "--walltime", "4m", *words)
    assert done.returncode == 0, done.stderr
    slurm.wait_for_jobs()
    return next(Path().glob("raypso-jobs/*/job.log")).read_text()


def launcher_flags(launcher):
    is_ray = launcher == "ray"
    return ["--backend", "ray"] if is_ray else ["--backend", "mpi", *setup_flags(launcher)]


def check_a_programs_job(slurm, cores, *request):
    """The answer is that of one thread, and on each host as many ran at once as it has `cores`."""
    Path("model.sh").write_text(PROGRAM.replace("CORES", str(sum(cores.values()))))
    command = ["sh", os.path.abspath("model.sh"), "{{x1}}", "{{x2}}"]
    lines = (
        f"{key} = {json.dumps(value)}" for key, value in (SEARCH | {"command": command}).items()
    )
    Path("fit.toml").write_text("\n".join(lines))
    log = job_log(slurm, "fit.toml", *request)
    assert "Best fitness" in log, log
    running, most = Counter(), Counter()
    for change, host, allowed, told in map(
        str.split, Path("model.sh.log").read_text().splitlines()
    ):
        running[host] += int(change)
        most[host] = max(most[host], running[host])
        assert int(allowed) >= min(cores[host], os.cpu_count()) and told == "1"
    assert most == cores
    assert f"Best fitness {raypso.minimize(command=command, threads=1, **SEARCH).fun!r}" in log


@pytest.mark.parametrize("launcher", ["ray", *LIBRARIES])
@pytest.mark.parametrize(
    "shape", [flags(chunks=2, cores=2), flags(chunks=2, cores=2, threads=2), flags(chunks=4)],
    ids=["a worker for each core", "a worker for each chunk", "two chunks on each node"],
)  # fmt: skip
def test_a_job_uses_each_core_once(slurm, launcher, shape):
    check_a_programs_job(slurm, dict.fromkeys(NAMES, 2), *shape, *launcher_flags(launcher))


def test_the_fallback_does_too_and_a_chain_is_cancelled(slurm):
    Path("broken/ray").mkdir(parents=True)
    Path("broken/ray/__init__.py").write_text("raise SystemExit('no Ray today')")
    setup = *setup_flags("openmpi5"), "--setup", "export PYTHONPATH=$PWD/broken"
    check_a_programs_job(slurm, dict.fromkeys(NAMES, 2), *flags(chunks=2, cores=2, chain=2), *setup)
    log = next(Path().glob("raypso-jobs/*/job.log")).read_text()
    assert "falling back" in log and "the run has ended" not in log  # as a later job would say


@pytest.mark.parametrize("launcher", ["ray", *LIBRARIES])
def test_chunks_that_share_a_node_keep_all_their_gpus(slurm, launcher):
    Path("m.py").write_text(
        "import os, socket, time\ndef f(x):\n    time.sleep(0.1)\n"
        "    open(f\"gpu {socket.gethostname()} {os.environ['CUDA_VISIBLE_DEVICES']}\", 'a')\n"
        "    return x @ x"
    )
    problem = (
        "--function",
        "m.py:f",
        *flags(dimensions=2, bounds=(-1, 1), iterations=20, seed=1),
    )
    is_ray = launcher == "ray"
    gpus = ["--resources", "GPU=1", "--workers", 4] if is_ray else []
    slurm_gpus = {} if is_ray else {"SBATCH_GPUS_PER_TASK": "1"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slurm, "variables", slurm.variables | slurm_gpus)
        log = job_log(slurm, *problem, "--chunks", 4, *gpus, *launcher_flags(launcher))
    seen = ["0", "1"] if is_ray else ["0,1"]
    expected = {f"gpu {name} {gpu}" for name in NAMES for gpu in seen}
    assert {file.name for file in Path().glob("gpu *")} == expected, log


@pytest.mark.parametrize("launcher", ["ray", *LIBRARIES])
def test_a_job_of_uneven_hosts_uses_each_core_once(wide_slurm, launcher):
    assert "PBS_JOBID" in wide_slurm.run("srun", "env").stdout
    cores = dict(zip(NAMES, (4, 2), strict=True))
    check_a_programs_job(wide_slurm, cores, *flags(chunks=3, cores=2), *launcher_flags(launcher))
