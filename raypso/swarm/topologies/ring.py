"""Each particle hears from the two beside it by index. Two rows of each worker are exchanged."""

from raypso.swarm.topologies.links import Lattice


class Ring(Lattice):
    def strides(self, total: int) -> list[int]:
        return [1]
