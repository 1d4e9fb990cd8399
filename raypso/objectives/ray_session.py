"""This process's connection to Ray, as the user's code and its children should find it."""

import contextlib
import os
import sys

from raypso.objectives.loading import users_own_modules


def is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def is_client() -> bool:
    return is_connected() and sys.modules["ray"].util.client.ray.is_connected()


def variables_for_children() -> dict[str, str]:
    """Under these, a call to Ray joins our cluster or fails. It never starts a stock one."""
    if is_connected() and not is_client():
        context = sys.modules["ray"].get_runtime_context()
        return {"RAY_ADDRESS": context.gcs_address, "RAY_NAMESPACE": context.namespace}
    has_address = os.environ.get("RAY_ADDRESS", "local") != "local"
    return {} if has_address else {"RAY_ENABLE_AUTO_CONNECT": "0"}


def is_rays_preset(name: str) -> bool:
    """In an actor: whether a variable comes from neither the node nor the runtime_env."""
    import psutil

    if is_connected() and (raylet := os.environ.get("RAY_RAYLET_PID")):
        given = sys.modules["ray"].get_runtime_context().runtime_env.get("env_vars", {})
        with contextlib.suppress(psutil.Error):
            return name not in given | psutil.Process(int(raylet)).environ()
    return False


def send_own_modules_by_value() -> None:
    """The user's modules came here by value, so the nodes that run their tasks may lack them."""
    import ray

    for module in users_own_modules():
        if module.__name__ != "__main__":
            ray.cloudpickle.register_pickle_by_value(module)
