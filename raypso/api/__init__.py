"""The Python interface. docs/settings.md lists every keyword."""

from raypso.api.runs import fit, minimize, pareto, resume
from raypso.api.swarm import Swarm

__all__ = ["Swarm", "fit", "minimize", "pareto", "resume"]
