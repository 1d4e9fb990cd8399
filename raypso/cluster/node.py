"""One host's part in a job's Ray cluster: `python -m raypso.cluster.node FOLDER INDEX`.

Host 0 starts the head, waits for the others, and runs the command. Hosts talk through files in the
shared FOLDER, because PBS passes on neither a task's input nor its status. `ray stop` would kill
other jobs' Ray by name, so each host ends just its own descendants.
"""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from raypso.backends.ray.runtime import access_variables, quiet_environment, rays_folder
from raypso.cluster.shared_files import is_published, publish
from raypso.processes import adopt_orphans, kill_descendants, shell_status

PLAN, ADDRESS, READY, FAILED, STOP, DONE = "plan", "address", "ready", "failed", "stop", "done"

_START_SECONDS = 180


class Plan(NamedTuple):
    hosts: list[str]
    second_address: str  # of hosts[1], if there is one
    cpus: list[int]
    gpus: list[int]
    resources: list[dict[str, int]]
    token: str
    temp: str
    store_bytes: int
    command: list[str]


def report_failure(shared: Path, cause: str) -> None:
    """The first cause is the one that counts."""
    if not is_published(shared, FAILED):
        publish(shared, FAILED, cause)


def failure(shared: Path) -> str | None:
    return (shared / FAILED).read_text() if is_published(shared, FAILED) else None


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("", 0))
        return probe.getsockname()[1]


def _address_towards(peer: str) -> str:
    """Our address on the route to a peer. Our own name may resolve to loopback."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((peer, 9))  # sends nothing
        return probe.getsockname()[0]


class _Node:
    def __init__(self, shared: Path, index: int) -> None:
        self._shared, self._index = shared, index
        self.plan = Plan(**json.loads((shared / PLAN).read_text()))
        self.host = self.plan.hosts[index]
        self._log = shared / f"ray-{index}.log"
        self._ray: subprocess.Popen[bytes] | None = None
        is_alone = len(self.plan.hosts) == 1
        self._variables = os.environ | access_variables(self.plan.token, on_loopback=is_alone)

    def _await(self, what: str, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not condition():
            if self._ray and self._ray.poll() is not None:
                last_lines = self._log.read_text(errors="replace").strip().splitlines()[-6:]
                ending = f"ray start ended with status {self._ray.returncode}"
                raise RuntimeError("\n".join([ending, *last_lines]))
            if {FAILED, STOP, DONE} & set(os.listdir(self._shared)):
                sys.exit(1)
            if time.monotonic() > deadline:
                raise RuntimeError(f"waited {_START_SECONDS} s for {what}")
            time.sleep(0.2)

    def _start_ray(self, address: str, *role: str) -> None:
        plan = self.plan
        # Ray sees neither the job's cores nor its memory. Port 0 lets the system choose.
        options = {
            "node-ip-address": address,
            "num-cpus": plan.cpus[self._index],
            "num-gpus": plan.gpus[self._index],
            "resources": json.dumps(plan.resources[self._index]),
            "object-store-memory": plan.store_bytes,
            "min-worker-port": 0,
            "max-worker-port": 0,
            "dashboard-agent-listen-port": _free_port(),
        }
        command = [sys.executable, "-m", "ray.scripts.scripts", "start", "--block", *role]
        command += [f"--{key}={value}" for key, value in options.items()]
        variables = self._variables | quiet_environment(self.home) | {"PYTHONUNBUFFERED": "1"}
        with self._log.open("w") as log:
            self._ray = subprocess.Popen(command, stdout=log, stderr=log, env=variables)
        self._await("Ray", lambda: "Ray runtime started" in self._log.read_text(errors="replace"))
        publish(self._shared, f"up-{self._index}", "")

    @property
    def home(self) -> str:
        return os.path.join(self.plan.temp, f"h{self._index}")

    def lead(self) -> int:
        hosts, port = self.plan.hosts, _free_port()
        address = _address_towards(self.plan.second_address) if hosts[1:] else "127.0.0.1"
        # Where grpc is installed, Ray opens a client port; where it is not, it refuses the option.
        client = [f"--ray-client-server-port={_free_port()}"] if find_spec("grpc") else []
        self._start_ray(
            address, "--head", f"--port={port}", *client,
            f"--temp-dir={rays_folder(self.plan.temp)}",
            "--include-dashboard=false", "--disable-usage-stats",
        )  # fmt: skip
        publish(self._shared, ADDRESS, f"{address}:{port}")
        everyone = {f"up-{index}" for index in range(len(hosts))}
        self._await("the other hosts", lambda: everyone <= set(os.listdir(self._shared)))
        publish(self._shared, READY, "")
        # The driver hears of a signal through the stop file, and needs Ray until it has saved.
        signal.signal(signal.SIGTERM, lambda *_: (self._shared / STOP).touch())
        command = [sys.executable, *self.plan.command, "--address", f"{address}:{port}"]
        return shell_status(subprocess.run(command, env=self._variables).returncode)

    def follow(self) -> int:
        self._await("the head", lambda: is_published(self._shared, ADDRESS))
        head = (self._shared / ADDRESS).read_text()
        self._start_ray(_address_towards(head.rpartition(":")[0]), f"--address={head}")
        with contextlib.suppress(OSError):
            while self._ray and self._ray.poll() is None and not is_published(self._shared, DONE):
                time.sleep(0.5)
        return 0


def main(shared: Path, index: int) -> int:
    adopt_orphans()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    node = _Node(shared, index)
    try:
        os.makedirs(node.plan.temp, 0o700, exist_ok=True)
        os.mkdir(node.home)
        return node.follow() if index else node.lead()
    except (OSError, RuntimeError) as error:
        report_failure(shared, f"on {node.host}, {error}")
        return 1
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        kill_descendants()
        shutil.rmtree(node.plan.temp, ignore_errors=True)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), int(sys.argv[2])))
