"""Start a private Ray, or join a cluster."""

import contextlib
import functools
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
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any
from unittest import mock

from raypso.config.settings import Settings
from raypso.errors import InputError, RunError

_LONGEST_TEMP_ROOT = 18  # Ray's socket paths below it must fit in 107 bytes
_CONNECT_SECONDS = 10


def private_folder() -> str:
    root = tempfile.gettempdir()
    return tempfile.mkdtemp(prefix="rp", dir=root if len(root) <= _LONGEST_TEMP_ROOT else "/tmp")


def rays_folder(private: str) -> str:
    """Ray opens its folder to every user, so that must lie inside one that is closed."""
    return os.path.join(private, "r")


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


def store_bytes(settings: Settings) -> int:
    """Room for two checkpoints in transit. Ray would take a third of the whole node's memory."""
    return (256 << 20) + 64 * settings.particles * settings.dimensions


def is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextlib.contextmanager
def _variables(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value


@contextlib.contextmanager
def _session(**options: Any) -> Iterator[None]:
    import ray

    handler = signal.getsignal(signal.SIGTERM)
    try:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                ray.init(logging_level=logging.ERROR, **options)
        except Exception as error:
            cause = " ".join(str(error).split()) or type(error).__name__
            raise RunError(f"Ray could not start: {cause}") from None
        finally:
            # ray.init replaces it with one that exits at once.
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, handler)
        yield
    finally:
        ray.shutdown()


@contextlib.contextmanager
def joined(address: str) -> Iterator[None]:
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if address != "auto":
        if not host or not port.isdecimal() or "/" in host or int(port) > 65535:
            raise InputError(f"address: {address!r} is not HOST:PORT (of Ray's head) or auto")
        try:  # ray.init would retry for many minutes
            socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
        except OSError as error:
            raise RunError(f"address: no Ray cluster answers at {address} ({error})") from None
    with _session(address=address):
        yield


@contextlib.contextmanager
def private(cpus: int, store_bytes: int, gpus: int = 0) -> Iterator[None]:
    """A Ray on loopback with a token of its own, which leaves no process or file behind."""
    from ray._private import node, ray_constants, services

    folder = private_folder()
    variables = quiet_environment(folder) | {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # the only way to make Ray listen on loopback
        "RAY_AUTH_MODE": "token",
        # With more workers than cores, Ray would start them a few at a time, and warn of each few.
        "RAY_worker_maximum_startup_concurrency": str(cpus),
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }
    with contextlib.ExitStack() as stack:
        note_processes = stack.enter_context(_janitor(folder))
        stack.callback(_forget_token)
        stack.enter_context(_variables({k: v for k, v in variables.items() if k != "HOME"}))
        # Ray read these two from the environment when it was imported.
        stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        stack.enter_context(
            mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)
        )
        _forget_token()
        # A signal to our process group, as from `timeout`, must leave Ray up for the checkpoint.
        apart = functools.partial(services.ConsolePopen, process_group=0)
        with (
            _variables({"HOME": folder}),
            mock.patch.object(services, "ConsolePopen", apart),
            # One node needs no autoscaler and no statistics, which take a third of Ray's start.
            mock.patch.object(node.Node, "start_monitor"),
            mock.patch.object(node.Node, "start_api_server"),
        ):
            stack.enter_context(
                _session(
                    address="local", num_cpus=cpus, num_gpus=gpus, include_dashboard=False,
                    object_store_memory=store_bytes, _temp_dir=rays_folder(folder),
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


def _forget_token() -> None:
    from ray._raylet import AuthenticationTokenLoader, Config

    Config.initialize("")  # older Rays read RAY_AUTH_MODE only when they are imported
    AuthenticationTokenLoader.instance().reset_cache()
