"""Ray's errors, in raypso's words."""

import ray

from raypso.errors import RunError, WorkerLostError

LOSSES = (
    ray.exceptions.RayActorError,
    ray.exceptions.ObjectLostError,
    ray.exceptions.OutOfMemoryError,
    ray.exceptions.ActorUnschedulableError,
    ray.exceptions.ActorPlacementGroupRemoved,
)


def explained(error: Exception) -> RunError:
    if getattr(error, "actor_init_failed", False):
        return RunError(f"an actor could not start; is raypso on every node?\n{error}")
    if not isinstance(error, LOSSES):
        return RunError(f"Ray failed: {error}")
    lines = [line for line in str(error).splitlines() if line.strip() and line[0] != "\t"]
    gist = lines[-1].partition(" Worker exit type")[0][:300] if lines else type(error).__name__
    return WorkerLostError(f"a Ray actor died: {gist}")
