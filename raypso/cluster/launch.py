"""Start a raypso command across a job's hosts, on a Ray of the job's own or under mpiexec."""

import contextlib
import json
import os
import re
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from raypso.backends.ray.runtime import custom_resources, private_folder, store_bytes
from raypso.cluster import containers, mpiexec, node
from raypso.cluster.schedulers import Scheduler
from raypso.cluster.submit import Problem
from raypso.config.cluster import Request
from raypso.errors import InputError
from raypso.objectives.thread_counts import unclaimed_variables, without_numba
from raypso.processes import WARNING_SIGNALS, is_unhandled, shell_status

_STOP_SECONDS = 12
# These describe one host or one task, and each has its own.
_NOT_COPIED = re.compile(
    r"(PBS|SLURM|SLURMD)_(?!CPUS_PER_TASK).*|PMIX?_(?!MCA_|INSTALL_PREFIX).*|CUDA_VISIBLE_DEVICES"
    r"|HOSTNAME|TMPDIR|PWD|_|SHELLOPTS|BASHOPTS|.*\W.*"
)


class RayDidNotStart(Exception):
    pass


class Launcher:
    def __init__(
        self,
        scheduler: Scheduler,
        request: Request,
        problem: Problem,
        folder: Path,
        workers: dict[str, int],
        threads: int,
        deadline: float,
        stop_seconds: float = _STOP_SECONDS,
    ) -> None:
        self._scheduler, self._request, self._problem = scheduler, request, problem
        self._folder, self._workers, self._threads = folder, workers, threads
        self._deadline, self._stop_seconds = deadline, stop_seconds
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        # Every host sees `shared`; it is private to the user, since it holds the Ray token.
        self._shared = Path(tempfile.mkdtemp(prefix="launch-", dir=self._folder))
        self._scratch = Path(private_folder())
        for folder in self._shared, self._scratch:
            self._stack.callback(shutil.rmtree, folder, ignore_errors=True)
        for number in signal.SIGTERM, signal.SIGINT, *filter(is_unhandled, WARNING_SIGNALS):
            self._stack.callback(signal.signal, number, signal.signal(number, self._stop_now))
        self._enter, self._python = self._write_entries()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _stop_now(self, *_: Any) -> None:
        self._deadline = min(self._deadline, time.monotonic())

    @property
    def stopping(self) -> bool:
        return time.monotonic() >= self._deadline

    def _write_entries(self) -> tuple[list[str], list[str]]:
        """The words that run a command, and Python, as this process would.

        Tasks on other hosts start in the home folder with a bare environment.
        """
        request = self._request
        if request.container and not shutil.which(request.container):
            raise InputError(f"--container: {request.container} is not on the job's PATH")
        # Signals do not reliably pass through mpiexec and container engines; a file does.
        variables = os.environ | {"RAYPSO_STOP_FILE": str(self._shared / node.STOP)}
        if self._threads == 1:  # no evaluation can have more, whatever the node lets it take
            variables |= without_numba(unclaimed_variables(1))
        python = containers.python_command(request.container, request.image, self._folders())
        lines = ["unset OMP_NUM_THREADS"]  # PBS sets it for each task
        lines += [
            f"export {name}={shlex.quote(value)}"
            for name, value in variables.items()
            if not _NOT_COPIED.fullmatch(name)
        ]
        lines.append(f"cd {shlex.quote(os.getcwd())} || exit 1")

        def entry(name: str, words: list[str]) -> list[str]:
            text = "\n".join([*lines, f'exec {shlex.join(words)} "$@"\n'])
            (self._shared / name).write_text(text, errors="surrogateescape")
            return ["/bin/sh", str(self._shared / name)]

        return entry("enter.sh", []), entry("python.sh", python)

    def _folders(self) -> list[str]:
        """Those that a container must see."""
        settings, arguments = self._problem
        files = [
            settings.db,
            settings.workdir,
            *settings.files,
            *(settings.templates or {}).values(),
        ]
        files += [(settings.function or "").rpartition(":")[0], *(settings.command or ())[:1]]
        files += arguments[:1]  # the config, if there is one
        parents = [os.path.dirname(file) for file in files if file and os.path.isabs(file)]
        return list(dict.fromkeys([os.getcwd(), str(self._folder), *parents]))

    def run(self, backend: str, command: list[str]) -> int:
        workers = 1 if backend == "local" else sum(self._workers.values())
        command = ["-m", "raypso", *command, "--backend", backend]
        command += ["--workers", str(workers), "--threads", str(self._threads)]
        if backend == "ray":
            return self.on_ray(command)
        if backend == "local":
            return self._wait(subprocess.Popen([*self._python, *command]))
        return self.under_mpiexec(command)

    def under_mpiexec(self, command: list[str]) -> int:
        """Runs Python with these arguments, as a rank for each worker."""
        words = mpiexec.command(self._workers, self._scratch, bool(self._request.container))
        starters = {host: [*self._scheduler.remote(host), *self._enter] for host in self._workers}
        shell = mpiexec.remote_shell(starters, self._scratch)
        variables = mpiexec.VARIABLES | self._scheduler.mpi_variables(shell)
        if self._request.container == "udocker":
            variables |= mpiexec.UDOCKER_VARIABLES
        return self._wait(self._start([*words, *self._python, *command], variables))

    def on_each_host(self, command: list[str]) -> None:
        """Runs Python with these arguments and the host's name. PBS would not pass on a status."""
        tasks = [self._start_on(host, [*command, host]) for host in self._workers]
        for task in tasks:
            self._wait(task)

    def _start_on(self, host: str, command: list[str]) -> subprocess.Popen[bytes]:
        is_here = host == next(iter(self._workers))
        remote = [] if is_here else self._scheduler.remote(host)
        return self._start([*remote, *self._python, *command])

    def _start(self, words: list[str], defaults: Mapping[str, str] = {}) -> subprocess.Popen[bytes]:
        variables = {**defaults, **self._scheduler.launching_environment()}
        return subprocess.Popen(words, env=variables, stdin=subprocess.DEVNULL)

    def on_ray(self, command: list[str]) -> int:
        """Runs Python with these arguments and `--address`."""
        settings = self._problem.settings
        plan = node.Plan(
            hosts=list(self._workers),
            second_address=_address_of(list(self._workers)[1:2]),
            cpus=[count * self._threads for count in self._workers.values()],
            gpus=[settings.gpus_for(count) for count in self._workers.values()],
            resources=[custom_resources(settings, count) for count in self._workers.values()],
            token=secrets.token_hex(32),
            temp=f"/tmp/rp{secrets.token_hex(4)}",  # short, for Ray's socket paths
            store_bytes=store_bytes(settings),
            command=command,
        )
        (self._shared / node.PLAN).write_text(json.dumps(plan._asdict()))
        agents = []
        try:
            for index, host in enumerate(plan.hosts):
                agent = ["-m", node.__name__, str(self._shared), str(index)]
                agents.append(self._start_on(host, agent))

            def give_up_if_a_host_has() -> None:
                # pbsdsh reports success whatever its task did, so any end counts.
                for host, agent in zip(plan.hosts[1:], agents[1:], strict=True):
                    if agent.poll() is not None:
                        node.report_failure(self._shared, f"the task on {host} ended early")

            status = self._wait(agents[0], give_up_if_a_host_has)
        except OSError as error:
            node.report_failure(self._shared, str(error))
        finally:
            (self._shared / node.DONE).touch()
            _end(agents, self._stop_seconds)
        if not (self._shared / node.READY).exists():
            if self.stopping:
                return 128 + signal.SIGTERM
            raise RayDidNotStart(node.failure(self._shared) or "its head ended without a word")
        return status

    def _wait(
        self, process: subprocess.Popen[bytes], check: Callable[[], None] = lambda: None
    ) -> int:
        while process.poll() is None and not self.stopping:
            check()
            time.sleep(0.1)
        if process.poll() is None:
            (self._shared / node.STOP).touch()
            _end([process], self._stop_seconds)
        return shell_status(process.returncode)


def _address_of(hosts: list[str]) -> str:
    """Looked up out here, since a container may not know the cluster's names."""
    try:
        return socket.gethostbyname(hosts[0]) if hosts else ""
    except OSError as error:
        raise RayDidNotStart(f"cannot look up {hosts[0]}: {error}") from None


def _end(processes: list[subprocess.Popen[bytes]], patience: float) -> None:
    """They have been told to stop. Give them time, then insist."""
    for insist, seconds in (subprocess.Popen.terminate, patience), (subprocess.Popen.kill, 3):
        deadline = time.monotonic() + seconds
        while any(p.poll() is None for p in processes) and time.monotonic() < deadline:
            time.sleep(0.05)
        for process in processes:
            insist(process)
    for process in processes:
        process.wait()
