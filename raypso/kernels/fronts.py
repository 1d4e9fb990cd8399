"""Choose among points in the space of several costs. The tables have a row for each cost."""

import math

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline, kernel, subroutine

BLOCK = 64  # points whose largest gap is kept, so that the largest of all is found quickly


@subroutine
def _lead_over(costs: Floats, i: int, rivals: Floats, room: Floats) -> None:
    """Fill room[0] with how far point `i` is ahead of each rival, where it is ahead at all.

    That is the shifted distance of Li, Yang and Liu (2014). Where the rival dominates, it is minus
    the least that the point would have to gain.
    """
    squares, most = room[0], room[1]
    for j in range(rivals.shape[1]):
        squares[j], most[j] = 0.0, -math.inf
    for k in range(rivals.shape[0]):
        own, row = costs[k, i], rivals[k]
        for j in range(rivals.shape[1]):
            ahead = row[j] - own
            most[j] = ahead if ahead > most[j] else most[j]
            squares[j] += ahead * ahead if ahead > 0.0 else 0.0
    for j in range(rivals.shape[1]):
        squares[j] = math.sqrt(squares[j]) if most[j] > 0.0 else most[j]


@kernel
def measure_leads(
    costs: Floats, rivals: Floats, room: Floats, leads: Floats, depths: Floats
) -> None:
    """Each point's least lead over any rival, and its largest over one that it dominates."""
    for i in range(costs.shape[1]):
        _lead_over(costs, i, rivals, room)
        least, depth = math.inf, 0.0
        for j in range(rivals.shape[1]):
            least = min(least, room[0, j])
        for j in range(rivals.shape[1] if least > 0.0 else 0):
            behind = True
            for k in range(rivals.shape[0]):
                behind &= rivals[k, j] >= costs[k, i]
            depth = max(depth, room[0, j] * behind)
        leads[i], depths[i] = least, depth


@subroutine
def _find_rival(costs: Floats, i: int, room: Floats, leads: Floats, rival: Integers) -> None:
    _lead_over(costs, i, costs, room)
    least, nearest = math.inf, i
    for j in range(costs.shape[1]):
        if room[0, j] < least and j != i and rival[j] >= 0:
            least, nearest = room[0, j], j
    leads[i], rival[i] = least, nearest


@kernel
def eliminate(costs: Floats, keep: int, room: Floats, leads: Floats, rival: Integers) -> None:
    """Drop the point with the least lead until `keep` are left. `rival` is 0, and -1 if dropped."""
    count = costs.shape[1]
    for i in range(count):
        _find_rival(costs, i, room, leads, rival)
    for _ in range(count - keep):
        last = -1
        for i in range(count):
            if rival[i] >= 0 and (last < 0 or leads[i] < leads[last]):
                last = i
        rival[last] = -1
        for i in range(count):
            if rival[i] == last:
                _find_rival(costs, i, room, leads, rival)


@inline
def _narrow_gaps(costs: Floats, chosen: int, block: int, gaps: Floats, widest: Floats) -> None:
    most = -1.0
    for j in range(block * BLOCK, min(block * BLOCK + BLOCK, costs.shape[1])):
        square = 0.0
        for k in range(costs.shape[0]):
            square += (costs[k, j] - costs[k, chosen]) ** 2
        gaps[j] = -1.0 if j == chosen else min(gaps[j], square)
        most = max(most, gaps[j])
    widest[block] = most


@kernel
def choose_farthest(
    costs: Floats, boxes: Floats, given: int, gaps: Floats, widest: Floats, chosen: Integers
) -> None:
    """Fill `chosen`, after its first `given`, each time with the point farthest from all so far.

    `boxes` has the low and the high corner of each block. `gaps` and `widest` start as infinity.
    """
    for n in range(chosen.shape[0]):
        if n >= given:
            top = 0
            for block in range(widest.shape[0]):
                top = block if widest[block] > widest[top] else top
            chosen[n] = top * BLOCK
            while gaps[chosen[n]] != widest[top]:
                chosen[n] += 1
        point = chosen[n]
        for block in range(widest.shape[0]):
            square = 0.0
            for k in range(costs.shape[0]):
                own = costs[k, point]
                square += max(boxes[0, block, k] - own, own - boxes[1, block, k], 0.0) ** 2
            if square <= widest[block]:
                _narrow_gaps(costs, point, block, gaps, widest)
