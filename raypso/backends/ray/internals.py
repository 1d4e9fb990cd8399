"""Every private name of Ray's that raypso uses, each for something that has no public way."""

import contextlib
import functools
import importlib
import ipaddress
from collections.abc import Callable, Iterator
from typing import Any

import ray

from raypso.errors import RunError

# Ray reads these two from the environment, but only when it is first imported.
_IS_CLUSTER = "ray._private.ray_constants:ENABLE_RAY_CLUSTER"
_FOLLOWS_UV = "ray._private.ray_constants:RAY_ENABLE_UV_RUN_RUNTIME_ENV"
_START_PROCESS = "ray._private.services:ConsolePopen"
_START_AUTOSCALER = "ray._private.node:Node.start_monitor"
_START_STATISTICS = "ray._private.node:Node.start_api_server"
_READ_CONFIG = "ray._raylet:Config.initialize"
_TOKEN_LOADER = "ray._raylet:AuthenticationTokenLoader.instance"
_FORGET_TOKEN = "ray._raylet:AuthenticationTokenLoader.reset_cache"
_STORE = "ray.experimental.internal_kv:_internal_kv_put"
_FETCH = "ray.experimental.internal_kv:_internal_kv_get"

FOR_A_PRIVATE_RAY = (
    _IS_CLUSTER, _FOLLOWS_UV, _START_PROCESS, _START_AUTOSCALER, _START_STATISTICS, _READ_CONFIG,
    _TOKEN_LOADER, _FORGET_TOKEN,
)  # fmt: skip


def _unsuited(cause: str) -> RunError:
    return RunError(
        f"Ray {ray.__version__} {cause}. Upgrade raypso or install an older Ray; MPI, or a Ray "
        "cluster of your own with the default collective, works without it"
    )


def _owner_and_attribute(name: str) -> tuple[Any, str]:
    module, _, path = name.partition(":")
    *steps, attribute = path.split(".")
    with contextlib.suppress(ImportError, AttributeError):
        owner = functools.reduce(getattr, steps, importlib.import_module(module))
        if hasattr(owner, attribute):
            return owner, attribute
    raise _unsuited(f"no longer has {module}.{path}, which raypso needs")


def _find(name: str) -> Any:
    return getattr(*_owner_and_attribute(name))


@contextlib.contextmanager
def _replaced(name: str, value: Any) -> Iterator[None]:
    before = _find(name)
    setattr(*_owner_and_attribute(name), value)
    try:
        yield
    finally:
        setattr(*_owner_and_attribute(name), before)


@contextlib.contextmanager
def on_loopback() -> Iterator[None]:
    """Raises before anything is started, if this Ray cannot be held to loopback and a token."""
    for name in FOR_A_PRIVATE_RAY:
        _find(name)
    with _replaced(_IS_CLUSTER, False), _replaced(_FOLLOWS_UV, False):
        if not ipaddress.ip_address(address := ray.util.get_node_ip_address()).is_loopback:
            raise _unsuited(f"would listen on {address}, and raypso starts it on loopback only")
        yield


@contextlib.contextmanager
def starting_a_lone_node() -> Iterator[None]:
    # A signal to our process group, as from `timeout`, must leave Ray up for the checkpoint.
    apart = functools.partial(_find(_START_PROCESS), process_group=0)
    with (
        _replaced(_START_PROCESS, apart),
        # These take a third of Ray's start, and the second is what makes its outward calls.
        _replaced(_START_AUTOSCALER, lambda *_, **__: None),
        _replaced(_START_STATISTICS, lambda *_, **__: None),
    ):
        yield


def reread_token() -> None:
    _find(_READ_CONFIG)("")  # older Rays read RAY_AUTH_MODE only when they are imported
    _find(_FORGET_TOKEN)(_find(_TOKEN_LOADER)())


def key_value_store() -> tuple[Callable[[str, bytes], object], Callable[[str], bytes | None]]:
    """The functions that store and fetch a value in the cluster's head."""
    return _find(_STORE), _find(_FETCH)
