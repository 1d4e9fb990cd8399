"""Fast, reproducible particle swarm optimisation on threads, Ray and MPI."""

from typing import TYPE_CHECKING, Any

from raypso.errors import InputError, RunError

if TYPE_CHECKING:
    from raypso.api import Swarm, minimize, resume

__version__ = "0.1.0"
__all__ = ["InputError", "RunError", "Swarm", "minimize", "resume"]


def __getattr__(name: str) -> Any:
    # numba and scipy take a second to import, which `raypso --help` should not pay.
    if name in __all__:
        from raypso import api

        return getattr(api, name)
    raise AttributeError(f"module 'raypso' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
