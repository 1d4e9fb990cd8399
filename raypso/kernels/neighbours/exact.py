"""The distance that defines who is nearest, and selection by it."""

from typing import Any

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline, kernel, subroutine
from raypso.kernels.merit import fitter
from raypso.kernels.neighbours.gaps import gaps
from raypso.kernels.simd import DOUBLE_LANES, load, splat, store, where

EUCLIDEAN, MANHATTAN, CHEBYSHEV = range(3)
METRICS = {"euclidean": EUCLIDEAN, "manhattan": MANHATTAN, "chebyshev": CHEBYSHEV}


@inline
def accumulate(metric: int, total: Any, difference: Any) -> Any:
    """Of numbers or of vectors."""
    if metric == EUCLIDEAN:
        return total + difference * difference
    size = abs(difference)
    return total + size if metric == MANHATTAN else where(total < size, size, total)


@inline
def distance(metric: int, points: Floats, i: int, j: int) -> float:
    """Summed in coordinate order. Euclidean distances stay squared."""
    width = points.shape[1]
    total = 0.0
    for c in range(width):
        difference = load(points, i * width + c, 1) - load(points, j * width + c, 1)
        total = accumulate(metric, total, difference)
    return total


@kernel
def measure(
    metric: int, points: Floats, query: int, others: Integers, count: int, distances: Floats
) -> None:
    """`distance` to each of the first `count` others. `distances` has room for a vector more."""
    for n in range(0, count, DOUBLE_LANES):
        totals = splat(0.0, DOUBLE_LANES)
        for c in range(0, points.shape[1], DOUBLE_LANES):
            differences = gaps(points, query, others, n, count - 1, c)
            for m in range(DOUBLE_LANES):
                totals = accumulate(metric, totals, differences[m])
        store(distances, n, totals)


@subroutine
def partition(keys: Floats, order: Integers, start: int, stop: int, nth: int) -> None:
    """Hoare's selection: put the key that sorting would put at `nth` there, with `order`."""
    low, high = start, stop - 1
    while low < high:
        pivot = keys[nth]
        i, j = low, high
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                order[i], order[j] = order[j], order[i]
                i += 1
                j -= 1
        if j < nth:
            low = i
        if nth < i:
            high = j


@subroutine
def fittest_of_nearest(
    metric: int,
    positions: Floats,
    merits: Integers,
    query: int,
    candidates: Integers,
    count: int,
    places: int,
    best_merit: int,
    best: int,
    distances: Floats,
) -> int:
    """The fittest of `best` and the `places` nearest among the first `count` candidates."""
    measure(metric, positions, query, candidates, count, distances)
    zero = count - count  # not a literal, for which numba would compile `partition` again
    partition(distances, candidates, zero, count, places - 1)
    radius = distances[places - 1]
    tied = zero
    for n in range(count):
        j = candidates[n]
        if distances[n] < radius:
            places -= 1
            if fitter(merits[j], j, best_merit, best):
                best_merit, best = merits[j], j
        elif distances[n] == radius:
            distances[tied], candidates[tied] = j, j
            tied += 1
    partition(distances, candidates, zero, tied, places - 1)
    for n in range(places):
        j = candidates[n]
        if fitter(merits[j], j, best_merit, best):
            best_merit, best = merits[j], j
    return best
