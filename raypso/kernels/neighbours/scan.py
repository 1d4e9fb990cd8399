"""Neighbours in many dimensions: a float32 filter over all pairs, then an exact check.

The swarm is centred, scaled by a power of two and packed as float32. A few queries at a time get
a row of estimated distances, so no N x N matrix exists. An estimate s of a distance d obeys
|s - d| <= slack + rate * d (docs/algorithm.md has the proof). That sorts a row into particles
surely among the k nearest, surely not, and a thin band for which float64 decides.
"""

import math
from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers, Singles
from raypso.kernels.jit import inline, kernel
from raypso.kernels.merit import WORST, fitter
from raypso.kernels.neighbours.bracket import LARGEST, bracket
from raypso.kernels.neighbours.centres import group_by_centre
from raypso.kernels.neighbours.exact import (
    CHEBYSHEV,
    EUCLIDEAN,
    MANHATTAN,
    fittest_of_nearest,
)
from raypso.kernels.neighbours.tile import PANEL, ROWS, tile
from raypso.kernels.simd import (
    SINGLE_LANES,
    bits_as_float,
    column,
    count_bits,
    float_as_bits,
    load,
    lowest_bit,
    mask_bits,
    narrow,
    splat,
    store,
    where,
)
from raypso.kernels.team import Team

_GROUPS = 4  # tiles of queries that share each panel while it is in the first-level cache
_BATCH = _GROUPS * ROWS
_ROUNDING = 2.0**-24
_TOP_EXPONENT = 48  # scaled coordinates stay below 2**48, so sums of their squares fit float32
_FLUSHED = 2.0**-60  # and those below this become 0, so no product is a slow subnormal


class _Packed(NamedTuple):
    panels: Singles
    norms: Floats
    merits: Integers  # padded to whole panels


class _Scratch(NamedTuple):
    queries: Singles
    estimates: Singles
    minima: Singles
    band: Integers
    distances: Floats


@kernel
def _reach(positions: Floats, centre: Floats) -> float:
    """The largest coordinate after centring. Bit patterns order as sizes do, and vectorise."""
    count, width = positions.shape
    largest = 0
    for j in range(count):
        for c in range(width):
            size = float_as_bits(abs(load(positions, j * width + c, 1) - load(centre, c, 1)))
            largest = size if size > largest else largest
    return bits_as_float(largest)


@kernel
def _pack(
    metric: int,
    positions: Floats,
    centre: Floats,
    scale: float,
    packed: _Packed,
    start: int,
    stop: int,
) -> None:
    width = positions.shape[1]
    panels, norms = packed.panels, packed.norms
    for first in range(start, stop, PANEL):
        size = PANEL if first + PANEL < stop else stop - first
        at = first * (width + 1)
        sums = splat(0.0, PANEL)
        for c in range(width):
            values = (column(positions, first, size, c, PANEL) - centre[c]) * scale
            sizes = where(values < 0.0, 0.0 - values, values)
            if metric == CHEBYSHEV:
                sums = where(sums < sizes, sizes, sums)
            else:
                sums = sums + (sizes * sizes if metric == EUCLIDEAN else sizes)
            store(panels, at + (c + 1) * PANEL, narrow(where(sizes < _FLUSHED, 0.0, values)))
        store(norms, first, sums)
        store(panels, at, narrow(sums * (1.0 if metric == EUCLIDEAN else 0.0)))


@kernel
def _estimate(metric: int, panels: Singles, batch: Integers, scratch: _Scratch) -> None:
    queries, estimates = scratch.queries, scratch.estimates
    factor = np.float32(-2.0 if metric == EUCLIDEAN else 1.0)
    for n in range(batch.shape[0]):
        panel, column = batch[n] // PANEL, batch[n] % PANEL
        queries[n // ROWS, 0, n % ROWS] = panels[panel, 0, column]
        for line in range(1, panels.shape[1]):
            queries[n // ROWS, line, n % ROWS] = factor * panels[panel, line, column]
    for panel in range(panels.shape[0]):
        for group in range((batch.shape[0] + ROWS - 1) // ROWS):
            if metric == EUCLIDEAN:
                tile(EUCLIDEAN, queries, group, panels, panel, estimates)
            elif metric == MANHATTAN:
                tile(MANHATTAN, queries, group, panels, panel, estimates)
            else:
                tile(CHEBYSHEV, queries, group, panels, panel, estimates)


@inline
def _thresholds(
    metric: int, width: int, scale: float, norm: float, low: float, high: float
) -> tuple[np.float32, np.float32]:
    """Estimates below the first are surely among the k nearest; above the second, surely not."""
    if metric == EUCLIDEAN:
        error = (2.5 * width + 16.0) * _ROUNDING
        rate, slack = 2.0 * error, 3.0 * error * norm + width * (2.0**-90 + 5e-324 * scale * scale)
    else:
        rate, slack = (1.25 * width + 8.0) * _ROUNDING, 4.0 * _ROUNDING * norm + width * 2.0**-57
    if rate > 0.25:
        return -LARGEST, LARGEST
    sure = (low - slack) / (1.0 + rate) * (1.0 - rate) - slack
    possible = (high + slack) / (1.0 - rate) * (1.0 + rate) + slack
    return np.float32(sure), np.float32(possible if possible < LARGEST else LARGEST)


@inline
def _sort_out(
    row: Singles, merits: Integers, sure: float, possible: float, to_beat: int, band: Integers
) -> tuple[int, int, int, int]:
    """The number of sure neighbours, the merit and index of their best, and the band's size."""
    inside, best_merit, best, banded = 0, to_beat, -1, 0
    for at in range(0, row.shape[0], SINGLE_LANES):
        values = load(row, at, SINGLE_LANES)
        near = mask_bits(values <= possible)
        if near:
            certain = mask_bits(values < sure)
            inside += count_bits(certain)
            better = certain & mask_bits(load(merits, at, SINGLE_LANES) < best_merit)
            while better:
                j = at + lowest_bit(better)
                better &= better - 1
                if merits[j] < best_merit:
                    best_merit, best = merits[j], j
            near ^= certain
            while near:
                band[banded] = at + lowest_bit(near)
                near &= near - 1
                banded += 1
    return inside, best_merit, best, banded


@kernel
def _search(
    metric: int,
    k: int,
    positions: Floats,
    packed: _Packed,
    scale: float,
    queries: Integers,
    to_beat: Integers,
    chosen: Integers,
    scratch: _Scratch,
) -> None:
    count, width = positions.shape
    merits, band = packed.merits, scratch.band
    for start in range(0, queries.shape[0], _BATCH):
        batch = queries[start : start + _BATCH]
        _estimate(metric, packed.panels, batch, scratch)
        for n in range(batch.shape[0]):
            query, row = batch[n], scratch.estimates[n]
            for j in range(count, row.shape[0]):
                row[j] = math.inf
            low, high = bracket(row, count, k, scratch.minima)
            sure, possible = _thresholds(metric, width, scale, packed.norms[query], low, high)
            inside, best_merit, best, banded = _sort_out(
                row, merits, sure, possible, to_beat[start + n], band
            )
            # Exact distances matter only if someone in the band could win.
            for m in range(banded):
                if fitter(merits[band[m]], band[m], best_merit, best):
                    best = fittest_of_nearest(
                        metric, positions, merits, query, band, banded, k - inside,
                        best_merit, best, scratch.distances,
                    )  # fmt: skip
                    break
            chosen[start + n] = best


def _aligned(*shape: int) -> Singles:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 16, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(shape)


class ScanSearch:
    def __init__(self, count: int, width: int, k: int, metric: int, team: Team) -> None:
        self._k, self._metric, self._team = k, metric, team
        panels = -(-count // PANEL)
        self._packed = _Packed(
            _aligned(panels, width + 1, PANEL),
            np.empty(panels * PANEL),
            np.full(panels * PANEL, WORST),
        )
        self._scratch = [
            _Scratch(
                _aligned(_GROUPS, width + 1, ROWS),
                _aligned(_BATCH, panels * PANEL),
                _aligned(PANEL),
                np.empty(count, np.int64),
                np.empty(count),
            )
            for _ in range(team.threads)
        ]

    def __call__(
        self, positions: Floats, merits: Integers, first: int, to_beat: Integers
    ) -> Integers:
        chosen = np.full(len(to_beat), -1)
        hopeful = np.flatnonzero(to_beat > merits.min())
        if len(hopeful):
            self._packed.merits[: len(merits)] = merits
            for centre, places in group_by_centre(positions, first + hopeful):
                rows = hopeful[places]
                chosen[rows] = self._search_around(
                    positions[centre], positions, first + rows, to_beat[rows]
                )
        return chosen

    def _search_around(
        self, centre: Floats, positions: Floats, queries: Integers, to_beat: Integers
    ) -> Integers:
        metric, packed = self._metric, self._packed
        exponent = _TOP_EXPONENT - math.frexp(_reach(positions, centre))[1]
        scale = 2.0 ** min(exponent, 500)
        chosen = np.empty(len(queries), np.int64)

        def pack(_: int, start: int, stop: int) -> None:
            _pack(metric, positions, centre, scale, packed, start, stop)

        def search(thread: int, start: int, stop: int) -> None:
            part = slice(start, stop)
            _search(
                metric, self._k, positions, packed, scale,
                queries[part], to_beat[part], chosen[part], self._scratch[thread],
            )  # fmt: skip

        self._team.run("pack", pack, len(positions), PANEL)
        self._team.run("scan", search, len(queries), _BATCH)
        return chosen
