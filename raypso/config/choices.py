"""The tables of named things. Each is imported only when a run asks for it."""

import importlib
import math
from typing import Any, NamedTuple

TOPOLOGIES = {
    "global": "raypso.swarm.topologies.everyone:Everyone",
    "nearest": "raypso.swarm.topologies.nearest:Nearest",
    "ring": "raypso.swarm.topologies.ring:Ring",
    "von_neumann": "raypso.swarm.topologies.von_neumann:VonNeumann",
    "adaptive_random": "raypso.swarm.topologies.adaptive_random:AdaptiveRandom",
}
ASYNCHRONOUS_TOPOLOGIES = ("global", "nearest")

CUDA_TOPOLOGIES = {
    "global": "raypso.swarm.cuda.topologies:everyone",
    "nearest": "raypso.swarm.cuda.topologies:nearest",
    "ring": "raypso.swarm.cuda.topologies:ring",
}

STRATEGIES = {
    "auto": "raypso.strategies.auto.strategy:Auto",
    "least squares": "raypso.strategies.least_squares.strategy:LeastSquares",
    "pareto": "raypso.strategies.pareto.strategy:Pareto",
    "resampling": "raypso.strategies.resampling.strategy:Resampling",
    "swarm": "raypso.strategies.swarm:SynchronousSwarm",
    "asynchronous swarm": "raypso.strategies.asynchronous_swarm:AsynchronousSwarm",
}

SWARMS = {
    "classic": "raypso.swarm.methods.classic:Classic",
    "constriction": "raypso.swarm.methods.constriction:Constriction",
    "bare_bones": "raypso.swarm.methods.bare_bones:BareBones",
    "fully_informed": "raypso.swarm.methods.fully_informed:FullyInformed",
    "comprehensive": "raypso.swarm.methods.comprehensive:Comprehensive",
    "spso2011": "raypso.swarm.methods.spso2011:Spso2011",
}

METHODS = ("auto", *SWARMS)
ASYNCHRONOUS_METHODS = ("auto", "classic", "constriction")

# The settings of a swarm that have no part in a named method's move.
METHOD_IGNORES = {
    "constriction": ("w", "inertia", "w_end"),
    "bare_bones": ("w", "inertia", "w_end", "phi_1", "phi_2", "init_velocity"),
    "fully_informed": ("w", "inertia", "w_end"),
    "comprehensive": ("phi_2",),
}

# Where a method's paper differs from the settings' defaults.
METHOD_DEFAULTS: dict[str, dict[str, Any]] = {
    "constriction": {"phi_1": 2.05, "phi_2": 2.05},
    "fully_informed": {"phi_1": 2.05, "phi_2": 2.05, "topology": "ring"},
    "comprehensive": {"inertia": "linear", "phi_1": 1.49445, "velocity_limit": 0.2},
    "spso2011": {
        "w": 1 / (2 * math.log(2)), "phi_1": 0.5 + math.log(2), "phi_2": 0.5 + math.log(2),
        "topology": "adaptive_random", "walls": "bounce",
    },
}  # fmt: skip

# Methods that work with only some topologies.
METHOD_TOPOLOGIES = {
    "fully_informed": ("ring", "von_neumann", "global"),
    "comprehensive": ("global",),
}

BACKENDS = {
    "local": "raypso.backends.local:LocalBackend",
    "ray": "raypso.backends.ray.backend:RayBackend",
    "mpi": "raypso.backends.mpi.backend:MpiBackend",
}

COLLECTIVES = {
    "zmq": "raypso.backends.ray.zmq_collective:ZmqCollective",
    "gloo": "raypso.backends.ray.gloo_collective:GlooCollective",
}

SCHEDULERS = {
    "pbs": "raypso.cluster.schedulers.pbs:Pbs",
    "torque": "raypso.cluster.schedulers.pbs:Torque",
    "slurm": "raypso.cluster.schedulers.slurm:Slurm",
}

LOSSES = ("linear", "soft_l1", "huber", "cauchy")

DISTANCES = ("euclidean", "manhattan", "chebyshev")

EXPORTS = {kind: f"raypso.report.exports.{kind}:write" for kind in ("hdf5", "csv", "npz")}

PLOTS = {
    kind: f"raypso.report.plots.{kind}:draw"
    for kind in (
        "front", "hypervolume", "fit", "residuals", "correlations", "convergence", "diversity",
        "parameters", "timeline", "scaling", "animation",
    )
}  # fmt: skip


class BuiltIn(NamedTuple):
    reach: float  # the usual domain is -reach to reach in each coordinate
    fewest_dimensions: int = 1


FUNCTIONS = {
    "sphere": BuiltIn(100.0),
    "wave": BuiltIn(100.0),
    "ackley": BuiltIn(32.768),
    "easom": BuiltIn(100.0, 2),
    "himmelblau": BuiltIn(5.0, 2),
    "holder_table": BuiltIn(10.0, 2),
    "rosenbrock": BuiltIn(30.0, 2),
    "rastrigin": BuiltIn(5.12),
    "griewank": BuiltIn(600.0),
    "schwefel": BuiltIn(500.0),
}


def usual_population(dimensions: int) -> int:
    """That of CMA-ES, in Hansen's tutorial."""
    return 4 + int(3 * math.log(dimensions))


def load(table: dict[str, str], name: str) -> Any:
    module, attribute = table[name].split(":")
    return getattr(importlib.import_module(module), attribute)
