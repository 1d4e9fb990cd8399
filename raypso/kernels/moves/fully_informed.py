"""A random pull towards the personal best of every informant."""

from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.moves.walls import Walls, step_rows
from raypso.kernels.random import purpose_stream, uniform_at
from raypso.kernels.simd import load, on_stack, store
from raypso.kernels.update import Particles, Share

_STRIP = 1024


class FullyInformedRule(NamedTuple):
    chi: float
    phi: float
    bests: Floats
    informants: Integers  # for each particle, rows of `bests`

    def move(
        self,
        swarm: Particles,
        share: Share,
        walls: Walls | None,
        iteration: int,
        start: int,
        stop: int,
    ) -> bool:
        x, v, bests = swarm.position, swarm.velocity, self.bests
        width, informants = x.shape[1], self.informants.shape[1]
        pulls, chi, each = on_stack(_STRIP, np.float64), self.chi, self.phi / informants
        for i in range(start, stop):
            for left in range(0, width, _STRIP):
                at, size = i * width + left, _STRIP if left + _STRIP < width else width - left
                for c in range(size):
                    pulls[c] = 0.0
                for n in range(informants):
                    stream = purpose_stream(share.seed, iteration, share.first + i, n)
                    best_at = self.informants[i, n] * width + left
                    for c in range(size):
                        gap = load(bests, best_at + c, 1) - load(x, at + c, 1)
                        pulls[c] += uniform_at(stream, left + c) * gap
                for c in range(size):
                    store(v, at + c, chi * (load(v, at + c, 1) + each * pulls[c]))
        return step_rows(swarm, share, walls, iteration, start, stop)
