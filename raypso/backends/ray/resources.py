"""What each worker asks of a Ray cluster, and how much room the cluster has for it."""

import contextlib
import os
import sys
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raypso.config.settings import Settings
from raypso.errors import InputError, in_units
from raypso.objectives.ray_session import is_client

_OWN_OPTIONS = {"CPU": "num_cpus", "GPU": "num_gpus", "memory": "memory"}


def callers_cpus() -> float:
    """The CPUs that the driver holds, if it is itself a Ray task or actor."""
    if not is_client():
        with contextlib.suppress(AssertionError):  # as Ray says that it is neither
            return ray.get_runtime_context().get_assigned_resources().get("CPU", 0)
    return 0


class Needs:
    """One worker's, by Ray's names for resources. They go to Ray as each actor is made."""

    def __init__(self, settings: Settings, cpus: float, sets_runtime_env: bool = False) -> None:
        self._settings = settings
        self.runtime_env = settings.runtime_env if sets_runtime_env else None
        amounts = settings.worker_resources | {"CPU": cpus}
        self.amounts = {name: amount for name, amount in amounts.items() if amount}
        self._borrows = bool(cpus and callers_cpus())

    def __str__(self) -> str:
        def in_words(name: str, amount: float) -> str:
            if name == "memory":
                return f"{in_units(amount)} of memory"
            return f"{amount:g} {name}{'s' * (amount > 1 and name in _OWN_OPTIONS)}"

        return " and ".join(map(in_words, self.amounts, self.amounts.values())) or "a process"

    def _times_within(self, resources: dict[str, float]) -> int:
        # The margin is for fractions such as 0.1, which floats do not hold.
        times = (int(resources.get(name, 0) / n + 1e-6) for name, n in self.amounts.items())
        return min(times, default=sys.maxsize)

    def room(self) -> int:
        """How many workers the nodes that are up could hold, if nothing else ran."""
        nodes = (node["Resources"] for node in ray.nodes() if node["Alive"])
        return max(self._borrows, sum(map(self._times_within, nodes)))

    def free_room(self) -> int:
        """About how many could start now."""
        return min(self.room(), self._times_within(ray.available_resources()) + self._borrows)

    def new_actor(self, kind: type, worker: int, **options: Any) -> Any:
        amounts = {"CPU": 0} | self.amounts
        if self._borrows and not worker:
            # Callers that held every CPU would otherwise wait for their workers for ever.
            amounts["CPU"], here = 0, ray.get_runtime_context().get_node_id()
            options["scheduling_strategy"] = NodeAffinitySchedulingStrategy(here, soft=True)
        elif not self.amounts:
            # Ray puts an actor that asks for nothing at all on a random node.
            amounts["memory"], options["scheduling_strategy"] = 1, "SPREAD"
        elif self._borrows and (group := ray.util.get_current_placement_group()):
            if group.bundle_count == 1:  # such as a Tune trial's, which the caller fills
                options["scheduling_strategy"] = "DEFAULT"
        options |= {key: amounts.pop(name) for name, key in _OWN_OPTIONS.items() if name in amounts}
        options |= {"resources": amounts, "runtime_env": self.runtime_env}
        stays = "working_dir" in (self._settings.runtime_env or ())
        try:
            actor_class = ray.remote(**options)(kind)
            return actor_class.remote(
                None if stays else os.getcwd(), self._settings.evaluation_cores
            )
        except (ValueError, TypeError) as error:
            key = "runtime_env" if self.runtime_env else "resources"
            raise InputError(f"{key}: Ray refuses it: {' '.join(str(error).split())}") from None
