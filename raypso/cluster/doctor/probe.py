"""What a trial job's tasks, ranks and Ray driver run. Each leaves what it saw in a file."""

import fcntl
import importlib
import json
import os
import socket
import sys
from pathlib import Path
from typing import Any

import raypso
from raypso.backends.mpi.world import library_name, load_mpi
from raypso.cluster.shared_files import publish
from raypso.errors import InputError, RunError
from raypso.processes import allowed_cores

LOCK = "lock"


def _place() -> dict[str, Any]:
    cores, present = sorted(allowed_cores()), os.cpu_count()
    return {"host": socket.gethostname(), "cores": cores, "present": present}


def _host(folder: Path) -> dict[str, Any]:
    """The job's first process holds the lock."""
    try:
        with (folder / LOCK).open("a") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        lock = "free"
    except (BlockingIOError, PermissionError):
        lock = "held"
    except OSError:
        lock = "unsupported"
    return _place() | {"lock": lock, "version": raypso.__version__, "library": _mpi_library()}


def _mpi_library() -> str | None:
    """Under a launcher of another kind, it would abort before it could say its name."""
    import mpi4py

    mpi4py.rc.initialize = False
    try:
        return library_name(importlib.import_module("mpi4py.MPI"))
    except (ImportError, RuntimeError):
        return None


def _mpi() -> dict[str, Any] | None:
    mpi = load_mpi()
    ranks = mpi.COMM_WORLD.allgather(_place())
    return None if mpi.COMM_WORLD.rank else {"ranks": ranks}


def _ray(address: str) -> dict[str, Any]:
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    from raypso.backends.ray import runtime

    with runtime.joined(address):
        task = ray.remote(lambda: os.getpid())
        nodes = [NodeAffinitySchedulingStrategy(node["NodeID"], False) for node in ray.nodes()]
        ray.get([task.options(scheduling_strategy=node).remote() for node in nodes])
    return {"version": ray.__version__}


def main(kind: str, folder: Path, last_word: str) -> None:
    """The launcher adds a host's name, or Ray's address, as the last word."""
    name = f"host-{last_word}" if kind == "host" else kind
    try:
        seen = _host(folder) if kind == "host" else _mpi() if kind == "mpi" else _ray(last_word)
    except (InputError, RunError) as error:
        cause, _, fix = str(error).removeprefix("backend: ").partition("; ")
        seen = {"error": cause, "fix": fix}
    if seen:
        publish(folder, name, json.dumps(seen))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), sys.argv[-1])
