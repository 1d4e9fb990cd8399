"""Kennedy, 2003: a Gaussian about the midpoint of the two bests, with their distance as spread."""

from raypso.kernels.moves.bare_bones import BareBonesRule
from raypso.swarm.methods.base import Method


class BareBones(Method):
    draws_normals = True

    def make_rule(self) -> BareBonesRule:
        return BareBonesRule()
