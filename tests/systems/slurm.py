"""Debian's Slurm on the two test hosts, each with a name and mounts of its own."""

import contextlib
import os
import subprocess
from pathlib import Path

from hosts import two_hosts
from support import execute, need_tool, require, started, wait_until

NAMES = ("first", "second")
CONFIG = """
ClusterName=test
SlurmctldHost=first
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation={folder}
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
SlurmdSpoolDir={folder}/%n
TmpFS={folder}/%n
PlugStackConfig={folder}/plugstack.conf
GresTypes=gpu
NodeName=first,second CPUs={cpus} Gres=gpu:2
PartitionName=main Nodes=ALL Default=YES State=UP
"""


class Cluster:
    def __init__(self, entrances, variables):
        self._entrances, self.variables = entrances, variables

    def words(self, node="first"):
        return *self._entrances[node], f"--wd={os.getcwd()}"

    def run(self, *command, node="first", **variables):
        """On `first`, which is also the login node."""
        return execute(*self.words(node), *command, env=self.variables | variables)

    def wait_for_jobs(self):
        wait_until(lambda: not self.run("squeue", "--noheader").stdout, 240)


@contextlib.contextmanager
def slurm_cluster(folder, cpus, pbs_plugin=False):
    require(os.geteuid() == 0, "Slurm needs root")
    for tool in "slurmctld", "slurmd", "sbatch":
        need_tool(tool)
    (folder / "slurm.conf").write_text(CONFIG.format(folder=folder, cpus=cpus))
    (folder / "plugstack.conf").write_text("required spank_pbs.so\n" * pbs_plugin)
    (folder / "gres.conf").write_text("Name=gpu File=/dev/null\nName=gpu File=/dev/zero\n")
    variables = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
    variables |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    with two_hosts() as hosts, contextlib.ExitStack() as stack:
        lines = (f"{host.address} {name}\n" for host, name in zip(hosts, NAMES, strict=True))
        (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(lines))
        entrances = {}
        for host, name in zip(hosts, NAMES, strict=True):
            (folder / name).mkdir()
            script = 'hostname "$0" && mount --bind "$1" /etc/hosts && echo && exec sleep infinity'
            # Unlike ip netns exec, this keeps /sys/fs/cgroup, which slurmd reads.
            own = "nsenter", f"--net=/run/netns/{host.name}", "unshare", "--mount", "--uts"
            holder = stack.enter_context(started(*own, "sh", "-c", script, name, folder / "hosts"))
            assert holder.stdout.readline(), holder.stderr.read()
            entrances[name] = "nsenter", f"--target={holder.pid}", "--net", "--mount", "--uts"
        cluster = Cluster(entrances, variables)
        for daemon, name in ("slurmctld", "first"), *(("slurmd", name) for name in NAMES):
            log = stack.enter_context(Path(folder, f"{daemon}-{name}.log").open("w"))
            output = {"stdout": log, "stderr": subprocess.STDOUT, "env": variables}
            stack.enter_context(started(*cluster.words(name), daemon, "-D", **output))
        wait_until(lambda: cluster.run("sinfo", "-h", "-o", "%D %t").stdout == "2 idle\n", 60)
        try:
            yield cluster
        finally:  # steps detach from slurmd, and would outlive it
            cluster.run("scancel", "--user=root", "--signal=KILL", "--full")
            cluster.wait_for_jobs()
