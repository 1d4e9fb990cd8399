"""Each coordinate is pulled towards the personal best of an exemplar of its own."""

from typing import Any, NamedTuple

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline
from raypso.kernels.moves.inertia import Inertia, weight
from raypso.kernels.moves.walls import Walls, step_rows
from raypso.kernels.random import purpose_stream, uniform_at
from raypso.kernels.simd import load, store
from raypso.kernels.update import Particles, Share

REFRESHING_GAP = 7  # a particle that has been idle for this long gets new exemplars
_PULL, _FIRST_RIVAL, _SECOND_RIVAL, _CHANCE = range(4)  # purposes of random numbers


@inline
def _other(stream: Any, c: int, own: int, total: int) -> int:
    other = own + 1 + int(uniform_at(stream, c) * (total - 1))
    return other if other < total else other - total


@inline
def _choose_exemplars(
    exemplar: Integers, merits: Integers, probability: float, seed: int, iteration: int, own: int
) -> None:
    """A coordinate that learns from others takes the fitter of two. At least one does learn."""
    chances = purpose_stream(seed, iteration, own, _CHANCE)
    likeliest, least = 0, 1.0
    for c in range(exemplar.shape[0]):
        chance = uniform_at(chances, c)
        if chance < least:
            likeliest, least = c, chance
    firsts = purpose_stream(seed, iteration, own, _FIRST_RIVAL)
    seconds = purpose_stream(seed, iteration, own, _SECOND_RIVAL)
    for c in range(exemplar.shape[0]):
        exemplar[c] = own
        if c == likeliest or uniform_at(chances, c) < probability:
            a, b = _other(firsts, c, own, len(merits)), _other(seconds, c, own, len(merits))
            exemplar[c] = b if merits[b] < merits[a] else a


class ComprehensiveRule(NamedTuple):
    inertia: Inertia
    phi: float
    learning_probability: Floats
    exemplar: Integers
    bests: Floats  # the whole swarm's
    merits: Integers

    def move(
        self,
        swarm: Particles,
        share: Share,
        walls: Walls | None,
        iteration: int,
        start: int,
        stop: int,
    ) -> bool:
        x, v, bests, exemplar = swarm.position, swarm.velocity, self.bests, self.exemplar
        width, w, phi = x.shape[1], weight(self.inertia, share.seed, iteration), self.phi
        for i in range(start, stop):
            at, own = i * width, share.first + i
            if swarm.idle[i] >= REFRESHING_GAP:
                swarm.idle[i], probability = 0, self.learning_probability[i]
                _choose_exemplars(exemplar[i], self.merits, probability, share.seed, iteration, own)
            stream = purpose_stream(share.seed, iteration, own, _PULL)
            for c in range(width):
                gap = load(bests, load(exemplar, at + c, 1) * width + c, 1) - load(x, at + c, 1)
                store(v, at + c, w * load(v, at + c, 1) + phi * (uniform_at(stream, c) * gap))
        return step_rows(swarm, share, walls, iteration, start, stop)
