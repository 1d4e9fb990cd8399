"""Fast, reproducible particle swarm optimisation on threads, Ray and MPI."""

import importlib
from typing import TYPE_CHECKING, Any

from raypso.errors import InputError, RunError

if TYPE_CHECKING:
    from raypso.api import Result, Swarm, fit, minimize, pareto, resume
    from raypso.api.figures import plot
    from raypso.report.recorded import open_run

__version__ = "0.1.0"
__all__ = [
    "InputError", "Result", "RunError", "Swarm", "fit", "minimize", "open_run", "pareto", "plot",
    "resume",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    # numba and scipy take a second to import, which `raypso --help` should not pay.
    if name in __all__:
        module = {"open_run": "report.recorded", "plot": "api.figures"}.get(name, "api")
        return getattr(importlib.import_module(f"raypso.{module}"), name)
    raise AttributeError(f"module 'raypso' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
