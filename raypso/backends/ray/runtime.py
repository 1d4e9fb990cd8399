"""Start a private Ray, or join a cluster."""

import contextlib
import copy
import logging
import os
import secrets
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from raypso.config.ray_options import local_paths, units_for
from raypso.config.settings import Settings
from raypso.config.values import suggestion
from raypso.errors import InputError, RunError
from raypso.logs import log
from raypso.processes import environment

_LONGEST_TEMP_ROOT = 16  # Ray's socket paths below it must fit in 107 bytes
_CONNECT_SECONDS = 10
_CLIENT_ATTEMPTS = 5


def private_folder() -> str:
    root = tempfile.gettempdir()
    return tempfile.mkdtemp(prefix="rp", dir=root if len(root) <= _LONGEST_TEMP_ROOT else "/tmp")


def rays_folder(private: str) -> str:
    """Ray opens its folder to every user, so that must lie inside one that is closed."""
    return os.path.join(private, "ray")


def quiet_environment(home: str) -> dict[str, str]:
    """Variables under which a Ray head calls neither cloud metadata nor the statistics server."""
    # No flag turns the metadata probe off, but it is skipped when this file exists.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": home,
        "RAYPSO_HOME": os.path.expanduser("~"),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }


def access_variables(token: str, on_loopback: bool) -> dict[str, str]:
    """Variables under which a Ray of our own lets in only those who have its token."""
    variables = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}
    if on_loopback:  # the only way to make Ray listen there
        variables["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    return variables


def address_to_join(settings: Settings) -> str | None:
    address = settings.address or os.environ.get("RAY_ADDRESS", "local")
    return None if address == "local" else address


def store_bytes(settings: Settings) -> int:
    """Room for two checkpoints in transit. Ray would take a third of the whole node's memory."""
    return (256 << 20) + 64 * settings.particles * settings.dimensions


def custom_resources(settings: Settings, workers: int) -> dict[str, int]:
    """What a node of our own must declare, to hold so many workers."""
    return {
        name: units_for(workers, amount)
        for name, amount in settings.worker_resources.items()
        if amount and name not in ("CPU", "GPU", "memory")
    }


def check_runtime_env(runtime_env: dict[str, Any], uploads: bool) -> None:
    """Ray `uploads` local folders only as it connects."""
    from ray.runtime_env import RuntimeEnv

    for key in runtime_env.keys() - RuntimeEnv.known_fields:
        hint = suggestion(key, RuntimeEnv.known_fields)
        log.warning("runtime_env: without a plugin, Ray ignores the key %s%s", key, hint)
    try:
        RuntimeEnv(**runtime_env)
    except (ValueError, TypeError) as error:
        raise InputError(f"runtime_env: {' '.join(str(error).split())}") from None
    for path in [] if uploads else local_paths(runtime_env):
        raise InputError(
            f"runtime_env: Ray uploads {path} only as it connects, so give that to your ray.init"
        )


def _connect(**options: Any) -> None:
    import ray

    for attempts_left in reversed(range(_CLIENT_ATTEMPTS)):
        try:
            with warnings.catch_warnings(action="ignore"):
                ray.init(logging_level=logging.ERROR, **options)
            return
        except Exception as error:
            # Ray Client's server sometimes aborts as it forks (ray-project/ray#63202).
            if not (isinstance(error, ConnectionAbortedError) and attempts_left):
                cause = " ".join(str(error).split()) or type(error).__name__
                raise RunError(f"Ray could not start: {cause}") from None
            log.warning("Ray Client's server did not start; trying again")
            ray.shutdown()


@contextlib.contextmanager
def _session(**options: Any) -> Iterator[None]:
    import ray

    handler = signal.getsignal(signal.SIGTERM)
    try:
        try:
            _connect(**copy.deepcopy(options))  # Ray rewrites a runtime_env as it uploads
        finally:
            # ray.init replaces it with one that exits at once.
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, handler)
        yield
    finally:
        ray.shutdown()


@contextlib.contextmanager
def joined(address: str, runtime_env: dict[str, Any] | None = None) -> Iterator[None]:
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if address != "auto":
        if not host or not port.isdecimal() or "/" in host or int(port) > 65535:
            raise InputError(f"address: {address!r} is not HOST:PORT (of Ray's head) or auto")
        try:  # ray.init would retry for many minutes
            socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
        except OSError as error:
            raise RunError(f"address: no Ray cluster answers at {address} ({error})") from None
    with _session(address=address, runtime_env=runtime_env):
        yield


@contextlib.contextmanager
def private(
    cpus: int,
    store_bytes: int,
    gpus: int | None = 0,
    resources: dict[str, int] | None = None,
    runtime_env: dict[str, Any] | None = None,
) -> Iterator[None]:
    """A Ray on loopback with a token of its own, which leaves no process or file behind.

    Without a number of `gpus`, it has those that Ray finds.
    """
    from raypso.backends.ray import internals

    with internals.on_loopback(), contextlib.ExitStack() as stack:
        folder = private_folder()
        note_processes = stack.enter_context(_janitor(folder))
        variables = quiet_environment(folder) | {
            **access_variables(secrets.token_hex(32), on_loopback=True),
            "RAY_TMPDIR": folder,
            # With more workers than cores, Ray would start a few at a time, and warn of each few.
            "RAY_worker_maximum_startup_concurrency": str(cpus),
        }
        home = {"HOME": variables.pop("HOME")}
        stack.callback(internals.reread_token)
        stack.enter_context(environment(variables))
        internals.reread_token()
        with environment(home), internals.starting_a_lone_node():
            stack.enter_context(
                _session(
                    address="local", num_cpus=cpus, num_gpus=gpus, resources=resources,
                    include_dashboard=False, object_store_memory=store_bytes,
                    runtime_env=runtime_env,
                )
            )  # fmt: skip
        note_processes()
        stack.callback(note_processes)
        yield


@contextlib.contextmanager
def _janitor(folder: str) -> Iterator[Callable[[], object]]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("janitor.py")), folder]
    with subprocess.Popen(command, 0, stdin=subprocess.PIPE, start_new_session=True) as janitor:

        def note_processes() -> None:
            with contextlib.suppress(BrokenPipeError):
                os.write(janitor.stdin.fileno() if janitor.stdin else -1, b"\n")

        yield note_processes
