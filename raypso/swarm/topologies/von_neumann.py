"""Each particle hears from four on a torus. Its lines wind into each other, so any size fits."""

import math

from raypso.swarm.topologies.links import Lattice


class VonNeumann(Lattice):
    def strides(self, total: int) -> list[int]:
        return [1, math.isqrt(total)]
