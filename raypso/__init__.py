"""Fast, reproducible particle swarm optimisation on threads, Ray and MPI."""

import importlib
from typing import TYPE_CHECKING, Any

from raypso.errors import InputError, RunError

if TYPE_CHECKING:
    from raypso.api.minimize import minimize, resume
    from raypso.api.swarm import Swarm
    from raypso.report.recorded import open_run

__version__ = "0.1.0"
__all__ = ["InputError", "RunError", "Swarm", "minimize", "open_run", "resume"]
_MODULES = {
    "minimize": "api.minimize",
    "resume": "api.minimize",
    "Swarm": "api.swarm",
    "open_run": "report.recorded",
}


def __getattr__(name: str) -> Any:
    # numba and scipy take a second to import, which `raypso --help` should not pay.
    if name in _MODULES:
        return getattr(importlib.import_module(f"raypso.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'raypso' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
