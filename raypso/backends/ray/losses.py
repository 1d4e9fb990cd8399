"""The loss of an actor or of Ray itself, in raypso's words."""

import threading
from collections.abc import Callable

import ray

from raypso.errors import InputError, RunError, WorkerLostError

_RELEASING_SECONDS = 0.5
LOSSES = (
    ray.exceptions.RayActorError,
    ray.exceptions.ObjectLostError,
    ray.exceptions.OutOfMemoryError,
    ray.exceptions.ActorUnschedulableError,
    ray.exceptions.ActorPlacementGroupRemoved,
)


def unless_ray_is_gone(action: Callable[[], None], stop_requested: Callable[[], bool]) -> None:
    """If the signal has ended Ray too, calls to it hang, and the record must still be closed."""
    thread = threading.Thread(target=action, daemon=True)
    thread.start()
    thread.join(_RELEASING_SECONDS if stop_requested() else None)


def explained(error: Exception) -> Exception:
    if isinstance(error, ray.exceptions.RuntimeEnvSetupError):
        return InputError(f"runtime_env: Ray could not set it up: {_last_line(error)}")
    if getattr(error, "actor_init_failed", False):
        return RunError(f"an actor could not start; is raypso on every node?\n{error}")
    if not isinstance(error, LOSSES):
        return RunError(f"Ray failed: {error}")
    return WorkerLostError(f"a Ray actor died: {_last_line(error)}")


def _last_line(error: Exception) -> str:
    lines = [line for line in str(error).splitlines() if line.strip() and line[0] != "\t"]
    return lines[-1].partition(" Worker exit type")[0][:300] if lines else type(error).__name__
