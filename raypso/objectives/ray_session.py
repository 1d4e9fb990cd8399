"""Let a child process use its parent's Ray. Left alone, it would start a stock cluster."""

import logging
import os
import sys
from typing import Any, NamedTuple

from raypso.errors import InputError, SetUpError
from raypso.objectives.loading import is_users_own


class Ticket(NamedTuple):
    options: dict[str, Any]  # of ray.init
    references: bytes


def is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def is_client() -> bool:
    return is_connected() and sys.modules["ray"].util.client.ray.is_connected()


def variables_for_children() -> dict[str, str]:
    """Under these, a call to Ray joins our cluster, or else fails with Ray's own explanation."""
    if is_connected() and not is_client():
        context = sys.modules["ray"].get_runtime_context()
        return {"RAY_ADDRESS": context.gcs_address, "RAY_NAMESPACE": context.namespace}
    has_address = os.environ.get("RAY_ADDRESS", "local") != "local"
    return {} if has_address else {"RAY_ENABLE_AUTO_CONNECT": "0"}


def ticket(references: list[Any]) -> Ticket | None:
    """What a child needs in order to connect ahead of its first evaluation."""
    if not is_connected():
        return None
    if is_client():
        raise InputError(
            'timeout: under Ray Client, an objective that uses Ray needs backend="ray"'
        )
    import ray

    context = ray.get_runtime_context()
    options = {"address": context.gcs_address, "namespace": context.namespace}
    options |= {"runtime_env": dict(context.runtime_env), "logging_level": logging.ERROR}
    return Ticket(options, ray.cloudpickle.dumps(references))


def join(ticket: Ticket) -> list[Any]:
    """Returns the references. As a job of its own, this process takes its tasks along if killed."""
    import ray

    try:
        ray.init(**ticket.options)
        return ray.cloudpickle.loads(ticket.references)
    except Exception as error:
        raise SetUpError.from_exception(error, "connecting the objective to Ray") from None


def send_own_modules_by_value() -> None:
    """The user's modules came here by value, so the nodes that run their tasks may lack them."""
    import ray

    for name, module in list(sys.modules.items()):
        if is_users_own(module) and module.__name__ == name != "__main__":
            ray.cloudpickle.register_pickle_by_value(module)
