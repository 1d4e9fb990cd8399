"""Social bests: from the swarm's leader, from a ring, or from the nearest neighbours."""

import functools
import math
from typing import Any

import numpy as np
from numba import cuda

from raypso.kernels import merit
from raypso.kernels.cuda.shared import on_device
from raypso.kernels.merit import WORST
from raypso.kernels.neighbours import exact

# A tile is this many particles by this many coordinates. Each thread keeps a sum for each particle.
_TILE, _DEPTH = 16, 32

_fitter, _merit_of, _accumulate = map(on_device, (merit.fitter, merit.merit_of, exact.accumulate))


@cuda.jit
def follow_leader(
    social: Any, social_merit: Any, social_column: Any, leader: Any, sign: float, fitness: float
) -> None:
    """The leader is kept once, in the last column. It needs a thread for each coordinate too."""
    i, count = cuda.grid(1), social_merit.shape[0]
    if i < leader.shape[0]:
        social[i, count] = leader[i]
    best = _merit_of(fitness, 0.0, sign)
    if i < count and best < social_merit[i]:
        social_merit[i], social_column[i] = best, count


@cuda.jit
def take_ends(personal: Any, personal_merit: Any, ends: Any, end_merits: Any) -> None:
    """The last particle's best, then the first's: on a lone worker, what lies beside each end."""
    c, last = cuda.grid(1), personal.shape[1] - 1
    if c < personal.shape[0]:
        ends[0, c], ends[1, c] = personal[c, last], personal[c, 0]
    if c == 0:
        end_merits[0], end_merits[1] = personal_merit[last], personal_merit[0]


@cuda.jit
def follow_ring(
    personal: Any, personal_merit: Any, social: Any, beside: Any, beside_merits: Any,
    first: int, total: int,
) -> None:  # fmt: skip
    """`beside` holds the bests of the particles before our first and after our last."""
    i, count = cuda.grid(1), personal.shape[1]
    if i >= count:
        return
    chosen, best, best_index = i, personal_merit[i], first + i
    for side in range(2):
        j = i - 1 + 2 * side
        its_merit = personal_merit[j] if 0 <= j < count else beside_merits[side]
        index = (first + j + total) % total
        if _fitter(its_merit, index, best, best_index):
            chosen, best, best_index = j, its_merit, index
    for c in range(personal.shape[0]):
        social[c, i] = personal[c, chosen] if 0 <= chosen < count else beside[int(chosen > 0), c]


@cuda.jit(device=True)
def _replace_farthest(distances: Any, indices: Any, i: int, distance: float, index: int) -> None:
    """Column i is a heap whose top is the farthest, and of equals the highest index."""
    size, at = distances.shape[0], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _is_beyond(
            distances[child + 1, i], indices[child + 1, i], distances[child, i], indices[child, i]
        ):
            child += 1
        if not _is_beyond(distances[child, i], indices[child, i], distance, index):
            break
        distances[at, i], indices[at, i] = distances[child, i], indices[child, i]
        at = child
    distances[at, i], indices[at, i] = distance, index


@cuda.jit(device=True)
def _is_beyond(distance: float, index: int, other: float, other_index: int) -> bool:
    return distance > other or (distance == other and index > other_index)


@functools.cache
def nearest_kernel(metric: int) -> Any:
    """An exact search. A block walks the swarm in tiles, which it reads once into shared memory."""

    def follow_nearest(
        everyone: Any, merits: Any, first: int, distances: Any, indices: Any,
        social: Any, social_merit: Any,
    ) -> None:  # fmt: skip
        tile = cuda.shared.array((_DEPTH, _TILE), np.float64)
        sums = cuda.local.array(_TILE, np.float64)
        width, total = everyone.shape
        i, k = cuda.grid(1), distances.shape[0]
        # Spare threads must stay, to load tiles and to reach every barrier.
        mine = i < social_merit.shape[0]
        for n in range(k if mine else 0):
            distances[n, i], indices[n, i] = math.inf, total
        radius = math.inf
        for left in range(0, total, _TILE):
            across = min(_TILE, total - left)
            for t in range(_TILE):
                sums[t] = 0.0
            for top in range(0, width, _DEPTH):
                depth = min(_DEPTH, width - top)
                cuda.syncthreads()
                for n in range(cuda.threadIdx.x, depth * _TILE, cuda.blockDim.x):
                    c, t = n // _TILE, n % _TILE
                    tile[c, t] = everyone[top + c, left + t] if t < across else 0.0
                cuda.syncthreads()
                for c in range(depth if mine else 0):
                    x = everyone[top + c, first + i]
                    for t in range(_TILE):
                        sums[t] = _accumulate(metric, sums[t], x - tile[c, t])
            for t in range(_TILE):
                # Particles come in order, so a tie is lost to one that is already there.
                if mine and t < across and sums[t] < radius:
                    _replace_farthest(distances, indices, i, sums[t], left + t)
                    radius = distances[0, i]
        if not mine:
            return
        best, chosen = WORST, total
        for n in range(k):
            j = indices[n, i]
            if _fitter(merits[j], j, best, chosen):
                best, chosen = merits[j], j
        if best < social_merit[i]:
            social_merit[i] = best
            for c in range(width):
                social[c, i] = everyone[c, chosen]

    return cuda.jit(follow_nearest)
