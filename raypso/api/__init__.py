"""The Python interface. docs/settings.md lists every keyword."""

from raypso.api.runs import fit, minimize, resume
from raypso.api.swarm import Swarm

__all__ = ["Swarm", "fit", "minimize", "resume"]
