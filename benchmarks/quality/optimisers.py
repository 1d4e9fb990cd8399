"""The ways to run raypso on a meter, and every optimiser by its name."""

import functools
import heapq
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

import raypso
from benchmarks.quality import peers, tune
from benchmarks.quality.meter import Meter
from raypso.config.choices import METHODS, TOPOLOGIES


def _settings(meter: Meter) -> dict[str, Any]:
    settings = {"bounds": meter.problem.bounds, "seed": meter.seed, "threads": 1}
    if meter.width > 1:
        settings["particles"] = meter.width
    if meter.problem.integers:
        settings["integrality"] = meter.problem.integrality.tolist()
    return settings


def _minimize(meter: Meter, **more: Any) -> None:
    raypso.minimize(
        meter.one, max_evals=meter.budget, log_level="error", **_settings(meter), **more
    )


def _auto(meter: Meter) -> None:
    if constraints := meter.problem.constraints:
        _minimize(meter, constraints=NonlinearConstraint(constraints, -np.inf, 0))
        return
    swarm = raypso.Swarm(**_settings(meter))
    while not swarm.done:
        swarm.tell(meter.in_step(swarm.ask()))


def _auto_asynchronous(meter: Meter) -> None:
    """Each worker takes a new trial as its last one ends, on a simulated clock."""
    swarm, durations = raypso.Swarm(**_settings(meter)), np.random.default_rng([meter.seed, 2])
    running: list[tuple[float, int, Any]] = []
    now = 0.0
    while True:
        idle = min(meter.width, meter.budget - meter.evaluations) - len(running)
        for trial in swarm.suggest(idle):
            heapq.heappush(running, (now + durations.lognormal(sigma=1), trial.id, trial.x))
        now, number, x = heapq.heappop(running)
        swarm.observe(number, meter.one(x))


def _swarm_search(meter: Meter) -> None:
    from raypso.tune import SwarmSearch

    tune.drive(meter, SwarmSearch(seed=meter.seed))


VARIANTS: dict[str, dict[str, Any]] = {
    name: {"method": name} for name in METHODS if name not in ("auto", "classic")
} | {f"classic-{name}": {"method": "classic", "topology": name} for name in TOPOLOGIES}

OPTIMISERS: dict[str, Callable[[Meter], None]] = {
    "auto": _auto,
    "auto-asynchronous": _auto_asynchronous,
    "SwarmSearch": _swarm_search,
    "Optuna-TPE": tune.optuna_tpe,
    "Tune-random": tune.random_search,
    "CMA-ES": peers.cma_es,
    "integer-CMA-ES": peers.integer_cma_es,
    "lq-CMA-ES": peers.lq_cma_es,
    "BIPOP-CMA-ES": peers.bipop_cma_es,
    "SLSQP": peers.slsqp,
    "jSO": peers.jso,
    "ARRDE": peers.arrde,
    "scipy-DE": peers.scipy_de,
    "pygmo-PSO": peers.pygmo_pso,
    "pymoo-PSO": peers.pymoo_pso,
    "pyswarms-PSO": peers.pyswarms_pso,
    "classic-reference": functools.partial(_minimize, w=0.8, phi_1=0.3, phi_2=0.3, neighbors=5),
    **{name: functools.partial(_minimize, **settings) for name, settings in VARIANTS.items()},
}
