"""The tables of named things. Each is imported only when a run asks for it."""

import importlib
from typing import Any, NamedTuple

METHODS = {"classic": "raypso.swarm.methods.classic:Classic"}

TOPOLOGIES = {
    "global": "raypso.swarm.topologies.everyone:Everyone",
    "nearest": "raypso.swarm.topologies.nearest:Nearest",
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

DISTANCES = ("euclidean", "manhattan", "chebyshev")

LOG_LEVELS = {"trace": 5, "debug": 10, "info": 20, "warn": 30, "error": 40, "fatal": 50}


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


def load(table: dict[str, str], name: str) -> Any:
    module, attribute = table[name].split(":")
    return getattr(importlib.import_module(module), attribute)
