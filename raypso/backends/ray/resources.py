"""What each worker asks of a Ray cluster, and how much room the cluster has for it."""

import contextlib
import math
import os
import sys
import time
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raypso.config.ray_options import sharing
from raypso.config.settings import Settings
from raypso.errors import InputError, in_units
from raypso.objectives.ray_session import is_client
from raypso.objectives.thread_counts import thread_variables

_OWN_OPTIONS = {"CPU": "num_cpus", "GPU": "num_gpus", "memory": "memory"}
_RELEASING_SECONDS = 0.5


def held_resources() -> dict[str, float]:
    """What this process holds, if it is a Ray task or actor."""
    if not is_client():
        with contextlib.suppress(AssertionError):  # as Ray says that it is neither
            return ray.get_runtime_context().get_assigned_resources()
    return {}


def live_nodes() -> list[dict[str, float]]:
    """The resources of each."""
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


def free_cpus() -> int:
    """Ray takes a moment to count those that an earlier run has just given back."""
    if ray.available_resources().get("CPU", 0) < ray.cluster_resources().get("CPU", 0):
        time.sleep(_RELEASING_SECONDS)
    return int(ray.available_resources().get("CPU", 1))


class Needs:
    """One worker's, by Ray's names for resources. They go to Ray as each actor is made.

    A driver that is a task or actor lends what it holds to its first workers. It only waits
    meanwhile, and they might otherwise wait for it for ever.
    """

    def __init__(self, settings: Settings, cpus: float, sets_runtime_env: bool) -> None:
        self._settings = settings
        self._runtime_env = settings.runtime_env if sets_runtime_env else None
        amounts = settings.worker_resources | {"CPU": cpus}
        self.amounts = {name: amount for name, amount in amounts.items() if amount}
        self.held = {name: n for name, n in held_resources().items() if name in self.amounts}
        self._lent = [n for n in self.held if n == "CPU" or self.held[n] >= self.amounts[n]]
        # Workers may crowd on CPUs, so the rarer resource decides.
        counted = [name for name in self._lent if name != "CPU"] or self._lent
        times = (max(1, self._times(name, self.held)) for name in counted)
        self._borrowers = min(times, default=0)

    def __str__(self) -> str:
        def in_words(name: str, amount: float) -> str:
            if name == "memory":
                return f"{in_units(amount)} of memory"
            return f"{amount:g} {name}{'s' * (amount > 1 and name in _OWN_OPTIONS)}"

        return " and ".join(map(in_words, self.amounts, self.amounts.values())) or "a process"

    def _times(self, name: str, resources: dict[str, float]) -> int:
        # The margin is for fractions such as 0.1, which floats do not hold.
        return int(resources.get(name, 0) / self.amounts[name] + 1e-6)

    def _times_within(self, resources: dict[str, float]) -> int:
        return min((self._times(name, resources) for name in self.amounts), default=sys.maxsize)

    def room(self, nodes: list[dict[str, float]] | None = None) -> int:
        """How many workers the nodes that are up could hold, if nothing else ran."""
        on_loan = self._borrowers if len(self._lent) == len(self.amounts) else 0
        return max(on_loan, sum(map(self._times_within, nodes or live_nodes())))

    def free_room(self) -> int:
        """About how many could start now."""
        free = ray.available_resources()
        for name in self._lent:
            free[name] = free.get(name, 0) + self._borrowers * self.amounts[name]
        return min(self.room(), self._times_within(free))

    def new_actor(self, kind: type, worker: int, **options: Any) -> Any:
        amounts = {"CPU": 0} | self.amounts
        variables = thread_variables(self._settings.evaluation_cores)
        if worker < self._borrowers:
            amounts = {"CPU": 0} | {k: n for k, n in self.amounts.items() if k not in self._lent}
            here = ray.get_runtime_context().get_node_id()
            options["scheduling_strategy"] = NodeAffinitySchedulingStrategy(here, soft=False)
            if "GPU" in self._lent:
                variables["CUDA_VISIBLE_DEVICES"] = self._lent_gpus(worker)
        elif not self.amounts:
            # Ray puts an actor that asks for nothing at all on a random node.
            amounts["memory"], options["scheduling_strategy"] = 1, "SPREAD"
        elif self.held and (group := ray.util.get_current_placement_group()):
            if group.bundle_count == 1:  # such as a Tune trial's, which the caller fills
                options["scheduling_strategy"] = "DEFAULT"
        options |= {key: amounts.pop(name) for name, key in _OWN_OPTIONS.items() if name in amounts}
        options |= {"resources": amounts, "runtime_env": self._runtime_env}
        stays = "working_dir" in (self._settings.runtime_env or ())
        try:
            return ray.remote(**options)(kind).remote(None if stays else os.getcwd(), variables)
        except (ValueError, TypeError) as error:
            key = "runtime_env" if self._runtime_env else "resources"
            raise InputError(f"{key}: Ray refuses it: {' '.join(str(error).split())}") from None

    def _lent_gpus(self, worker: int) -> str:
        ids, each = ray.get_gpu_ids(), math.ceil(self.amounts["GPU"])
        first = worker // sharing(self.amounts["GPU"]) * each % len(ids)
        return ",".join(map(str, ids[first : first + each]))
