"""Debian's Slurm, as one node in a network namespace, runs generated scripts."""

import contextlib
import os
import socket
import subprocess
from pathlib import Path

import pytest
from hosts import two_hosts
from support import RAYPSO, execute, flags, need_tool, require, started, wait_until

import raypso

SWARM = {"dimensions": 4, "neighbors": 5, "iterations": 30, "seed": 1}


@pytest.fixture
def slurm(tmp_path):
    """Returns a function that runs a command on the login node."""
    require(os.geteuid() == 0, "Slurm needs root")
    for tool in "slurmctld", "slurmd", "sbatch":
        need_tool(tool)
    with two_hosts() as (host, _), contextlib.ExitStack() as stack:
        enter = "nsenter", f"--net=/run/netns/{host.name}"  # keeps /sys/fs/cgroup, for slurmd
        name = socket.gethostname().split(".")[0]
        Path("slurm.conf").write_text(
            f"ClusterName=test\nSlurmctldHost={name}({host.address})\nSlurmUser=root\n"
            "AuthType=auth/none\nCredType=cred/none\nProctrackType=proctrack/linuxproc\n"
            "SelectType=select/cons_tres\nSelectTypeParameters=CR_CPU\n"
            "SlurmdParameters=config_overrides\n"
            f"StateSaveLocation={tmp_path}/state\nSlurmdSpoolDir={tmp_path}/spool\n"
            f"SlurmctldPidFile={tmp_path}/ctld.pid\nSlurmdPidFile={tmp_path}/d.pid\n"
            f"NodeName={name} NodeAddr={host.address} CPUs=2\n"
            f"PartitionName=main Nodes={name} Default=YES State=UP\n"
        )
        variables = os.environ | {"SLURM_CONF": str(tmp_path / "slurm.conf")}
        for daemon in "slurmctld", "slurmd":
            log = stack.enter_context(open(f"{daemon}.log", "w"))
            output = {"stdout": log, "stderr": subprocess.STDOUT}
            stack.enter_context(started(*enter, daemon, "-D", env=variables, **output))

        def run(*command):
            return execute(*enter, *command, env=variables)

        wait_until(lambda: "idle" in run("sinfo").stdout, 40)
        yield run


@pytest.mark.parametrize("backend", ["ray", "mpi"])
def test_a_generated_script_runs(slurm, backend):
    request = flags(scheduler="slurm", backend=backend, chunks=2, place="pack", chain=1)
    request += ["--setup", f"PATH='{os.environ['PATH']}'"]
    done = slurm(*RAYPSO, "submit", "--function", "rastrigin", *flags(**SWARM), *request)
    assert done.returncode == 0, done.stderr
    wait_until(lambda: not slurm("squeue", "--noheader").stdout)
    log = next(Path().glob("raypso-jobs/*/job.log")).read_text()
    assert f"Best fitness {raypso.minimize('rastrigin', **SWARM).fun!r}" in log, log
    assert f"{backend} backend, 2 x 1" in log
