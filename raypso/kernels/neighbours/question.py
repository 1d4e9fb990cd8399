"""What a scan is asked, and its answer by float64 alone."""

from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline, kernel
from raypso.kernels.merit import fitter
from raypso.kernels.neighbours.exact import fittest_of_nearest

NOBODY = np.int64(-1)  # not a literal, for which numba would compile `settle` again


class Question(NamedTuple):
    """Each array has a row for every particle of the swarm."""

    metric: int
    k: int
    positions: Floats
    merits: Integers
    to_beat: Integers
    chosen: Integers


class Band(NamedTuple):
    """A thread's room for the particles that may or may not be among a query's nearest."""

    particles: Integers
    distances: Floats


@inline
def settle(question: Question, query: int, band: Band, size: int, places: int, sure: int) -> None:
    """Choose among the `places` nearest of the band and `sure`, a known neighbour or NOBODY."""
    merits, best_merit, best = question.merits, question.to_beat[query], -1
    if sure >= 0 and merits[sure] < best_merit:
        best_merit, best = merits[sure], sure
    hope_merit, hope = best_merit, best
    for n in range(size):
        j = band.particles[n]
        if fitter(merits[j], j, hope_merit, hope):
            hope_merit, hope = merits[j], j
    # Exact distances matter only if someone in the band could win, and someone has to be left out.
    if hope != best and size > places:
        hope = fittest_of_nearest(
            question.metric, question.positions, merits, query, band.particles, size, places,
            best_merit, best, band.distances,
        )  # fmt: skip
    question.chosen[query] = hope


@kernel
def search_directly(question: Question, members: Integers, queries: Integers, band: Band) -> None:
    for query in queries:
        for n in range(members.shape[0]):
            band.particles[n] = members[n]
        settle(question, query, band, members.shape[0], question.k, NOBODY)
