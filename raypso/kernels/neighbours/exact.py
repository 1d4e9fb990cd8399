"""The distance that defines who is nearest, and selection by it."""

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline, kernel
from raypso.kernels.merit import fitter
from raypso.kernels.simd import load

EUCLIDEAN, MANHATTAN, CHEBYSHEV = range(3)
METRICS = {"euclidean": EUCLIDEAN, "manhattan": MANHATTAN, "chebyshev": CHEBYSHEV}


@inline
def accumulate(metric: int, total: float, difference: float) -> float:
    if metric == EUCLIDEAN:
        return total + difference * difference
    size = abs(difference)
    if metric == MANHATTAN:
        return total + size
    return size if size > total else total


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
    """`distance` to each of the first `count` others. Four sums at once hide their latency."""
    width, last = points.shape[1], count - 1
    for n in range(0, count, 4):
        n_1, n_2, n_3 = n + (n < last), n + 2 * (n + 1 < last), n + 3 * (n + 2 < last)
        at_0, at_1 = others[n] * width, others[n_1] * width
        at_2, at_3 = others[n_2] * width, others[n_3] * width
        sum_0 = sum_1 = sum_2 = sum_3 = 0.0
        for c in range(width):
            x = load(points, query * width + c, 1)
            sum_0 = accumulate(metric, sum_0, x - load(points, at_0 + c, 1))
            sum_1 = accumulate(metric, sum_1, x - load(points, at_1 + c, 1))
            sum_2 = accumulate(metric, sum_2, x - load(points, at_2 + c, 1))
            sum_3 = accumulate(metric, sum_3, x - load(points, at_3 + c, 1))
        distances[n], distances[n_1], distances[n_2], distances[n_3] = sum_0, sum_1, sum_2, sum_3


@kernel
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


@kernel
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
