"""The Python interface. docs/settings.md lists every keyword."""

from raypso.api.result import Result
from raypso.api.runs import fit, minimize, pareto, resume
from raypso.api.swarm import Swarm

__all__ = ["Result", "Swarm", "fit", "minimize", "pareto", "resume"]
