"""qsub, qstat, qdel and pbsdsh for one machine, with the habits of OpenPBS 23.06.

Jobs and remote tasks start in the home folder with a bare environment, pbsdsh hides its task's
status, and qstat refuses a finished job. Hosts are loopback addresses; state is in $FAKE_PBS.
"""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

STATE = Path(os.environ.get("FAKE_PBS", ""))
LOOPBACK_ONLY = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else []), "sh", "-c"]
LOOPBACK_ONLY += ['PATH=/sbin:/bin:/usr/sbin:/usr/bin ip link set lo up && exec "$@"', "sh"]
KEPT = ("FAKE_PBS", "HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")


def bare(**variables):
    return {name: os.environ[name] for name in KEPT if name in os.environ} | variables


def qsub(*words):
    if words == ("--version",):
        return print("pbs_version = 23.06.06")
    if re.search(r"#PBS -q (?!workq)", Path(words[-1]).read_text()):
        sys.exit("qsub: Unknown queue")
    job = f"{len(list(STATE.glob('*.queued')))}.server"
    others = len(list(STATE.glob("*.queued"))) - len(list(STATE.glob("*.status")))
    (STATE / f"{job}.queued").write_text(str(others + 1))
    after = words[1].removeprefix("depend=afterany:") if words[0] == "-W" else ""
    command = [sys.executable, __file__, "serve", job, os.path.abspath(words[-1]), after]
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    subprocess.Popen(command, start_new_session=True, **quiet)
    print(job)


def serve(job, script, after):
    while after and not (STATE / f"{after}.status").exists():
        time.sleep(0.1)
    if (STATE / f"{job}.status").exists():
        return
    select = re.search(r"select=(\d+):ncpus=\d+:mpiprocs=(\d+)", Path(script).read_text())
    hosts = [f"127.0.0.{n + 1}\n" * int(select[2]) for n in range(int(select[1]))]
    (nodes := STATE / f"{job}.nodes").write_text("".join(hosts))
    variables = bare(PATH=f"{STATE}/bin:/bin:/usr/bin", PBS_JOBID=job, PBS_NODEFILE=str(nodes))
    variables["PBS_O_WORKDIR"] = os.getcwd()
    # For several hosts Ray would pick this machine's outward address, if it could see one.
    alone = LOOPBACK_ONLY if len(hosts) > 1 else []
    done = subprocess.run([*alone, "/bin/bash", script], cwd=os.environ["HOME"], env=variables)
    (draft := STATE / f"{job}.draft").write_text(str(done.returncode))
    draft.rename(STATE / f"{job}.status")


def qstat(_, job):
    if (STATE / f"{job}.status").exists():
        sys.exit(
            f"qstat: {job} Job has finished, use -x or -H to obtain historical job information"
        )
    print(f"Job Id: {job}\n    job_state = R")


def qdel(*jobs):
    for job in jobs:
        (STATE / f"{job}.status").write_text("deleted")


def pbsdsh(_, index, __, *command):
    done = subprocess.run(command, cwd=os.environ["HOME"], env=bare(PATH="/bin:/usr/bin"))
    if done.returncode:
        print(f"pbsdsh: task 0x00000000 exit status {done.returncode}", file=sys.stderr)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
