"""Find out from an objective's code and data whether it uses Ray itself."""

import sys

from raypso.config.settings import Settings
from raypso.objectives.identity.fingerprint import walk_of
from raypso.objectives.loading import Objective, is_users_own

# Parts of Ray that submit tasks without a `remote` in the caller's code.
_LIBRARIES = (
    "ray.data", "ray.tune", "ray.train", "ray.serve", "ray.util.actor_pool", "ray.util.dask",
    "ray.util.joblib", "ray.util.multiprocessing", "ray.util.queue",
)  # fmt: skip


def with_its_use_of_ray(objective: Objective, settings: Settings) -> Objective:
    """Only code that runs in another process needs help to reach Ray."""
    is_python = (objective.function and not objective.is_jitted) or objective.constraints
    if not is_python or not (settings.backend == "ray" or settings.timeout):
        return objective
    walk = walk_of(objective, reads_data=False)
    packages = {name.partition(".")[0] for name in walk.modules}
    submits = (
        ("ray" in packages and "remote" in walk.names)
        or any(name.startswith(_LIBRARIES) for name in walk.modules)
        or _define_tasks(packages - {"ray", "raypso", "__main__"})
    )
    return objective._replace(uses_ray=submits or "ray" in packages, submits_tasks=submits)


def _define_tasks(packages: set[str]) -> bool:
    """The walk does not enter installed code, but its modules show what they made remote."""
    if not (ray := sys.modules.get("ray")):
        return False
    remote = ray.remote_function.RemoteFunction, ray.actor.ActorClass
    return any(
        issubclass(type(value), remote)
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in packages and not is_users_own(module)
        for value in list(getattr(module, "__dict__", {}).values())
    )
