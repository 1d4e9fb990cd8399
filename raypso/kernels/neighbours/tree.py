"""Neighbours in few dimensions: a balanced k-d tree, rebuilt for each search.

Node n has children 2n and 2n + 1. The distance to a node's box is summed in the same order as
the distance to a point, so rounding never puts a box farther away than a point inside it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline, kernel
from raypso.kernels.merit import WORST, fitter
from raypso.kernels.neighbours.exact import accumulate, distance, partition
from raypso.kernels.simd import load
from raypso.kernels.team import Team
from raypso.kernels.update import copy_row

_LEAF_SIZE = 16
_DEEPEST = 64


class _Tree(NamedTuple):
    order: Integers  # particle indices, leaf by leaf
    points: Floats  # their positions, in that order
    keys: Floats
    spans: Integers  # per node: its start and stop in `order`, and its lowest particle index
    boxes: Floats  # per node: its low and high corner


class _Scratch(NamedTuple):
    heap_distances: Floats
    heap_indices: Integers
    stack_distances: Floats
    stack_nodes: Integers


@kernel
def _split(tree: _Tree, positions: Floats, level: int, _: int, start: int, stop: int) -> None:
    """Halve nodes along their widest side. A sample of their points tells which that is."""
    order, keys, spans = tree.order, tree.keys, tree.spans
    width = positions.shape[1]
    for node in range(level + start, level + stop):
        begin, end = spans[node, 0], spans[node, 1]
        axis, widest = 0, -1.0
        for c in range(width):
            low, high = math.inf, -math.inf
            for n in range(begin, end, (end - begin) // 16 + 1):
                value = load(positions, order[n] * width + c, 1)
                low, high = value if value < low else low, value if value > high else high
            if high - low > widest:
                axis, widest = c, high - low
        for n in range(begin, end):
            # Coincident particles split by index, so that ties among them prune as well.
            keys[n] = load(positions, order[n] * width + axis, 1) if widest else order[n]
        middle = (begin + end) // 2
        partition(keys, order, begin, end, middle)
        spans[2 * node, 0], spans[2 * node, 1] = begin, middle
        spans[2 * node + 1, 0], spans[2 * node + 1, 1] = middle, end


@kernel
def _fit_boxes(tree: _Tree, positions: Floats) -> None:
    spans, boxes = tree.spans, tree.boxes
    nodes, width = spans.shape[0], positions.shape[1]
    for n in range(positions.shape[0]):
        copy_row(positions, tree.order[n], tree.points, n)
    for node in range(nodes - 1, 0, -1):
        leaf = 2 * node >= nodes
        begin, end = (spans[node, 0], spans[node, 1]) if leaf else (2 * node, 2 * node + 2)
        lowest = WORST
        for n in range(begin, end):
            index = tree.order[n] if leaf else spans[n, 2]
            lowest = index if index < lowest else lowest
        spans[node, 2] = lowest
        for c in range(width):
            low, high = math.inf, -math.inf
            for n in range(begin, end):
                below = tree.points[n, c] if leaf else boxes[n, 0, c]
                above = tree.points[n, c] if leaf else boxes[n, 1, c]
                low, high = below if below < low else low, above if above > high else high
            boxes[node, 0, c], boxes[node, 1, c] = low, high


@inline
def _box_distance(metric: int, tree: _Tree, node: int, query: int) -> float:
    width = tree.points.shape[1]
    total = 0.0
    for c in range(width):
        x = load(tree.points, query * width + c, 1)
        low = load(tree.boxes, 2 * node * width + c, 1)
        high = load(tree.boxes, (2 * node + 1) * width + c, 1)
        nearest = low if low > x else x
        total = accumulate(metric, total, x - (high if high < nearest else nearest))
    return total


@inline
def _nearer(length: float, index: int, other_length: float, other_index: int) -> bool:
    return length < other_length or (length == other_length and index < other_index)


@inline
def _replace_farthest(distances: Floats, indices: Integers, length: float, index: int) -> None:
    at, child, size = 0, 1, distances.shape[0]
    while child < size:
        right = child + 1
        if right < size and _nearer(
            distances[child], indices[child], distances[right], indices[right]
        ):
            child = right
        if not _nearer(length, index, distances[child], indices[child]):
            break
        distances[at], indices[at] = distances[child], indices[child]
        at, child = child, 2 * child + 1
    distances[at], indices[at] = length, index


@kernel
def _search(
    metric: int,
    tree: _Tree,
    merits: Integers,
    queries: Integers,
    first: int,
    to_beat: Integers,
    chosen: Integers,
    scratch: _Scratch,
) -> None:
    """`queries` are places in the tree's order, so that successive searches share their paths."""
    distances, indices, stack_distances, stack_nodes = scratch
    spans = tree.spans
    for q in range(queries.shape[0]):
        query = queries[q]
        for n in range(distances.shape[0]):
            distances[n], indices[n] = math.inf, WORST
        stack_distances[0], stack_nodes[0], top = 0.0, 1, 1
        while top:
            top -= 1
            node = stack_nodes[top]
            if not _nearer(stack_distances[top], spans[node, 2], distances[0], indices[0]):
                continue
            if 2 * node >= spans.shape[0]:
                for n in range(spans[node, 0], spans[node, 1]):
                    length = distance(metric, tree.points, query, n)
                    if _nearer(length, tree.order[n], distances[0], indices[0]):
                        _replace_farthest(distances, indices, length, tree.order[n])
                continue
            left = _box_distance(metric, tree, 2 * node, query)
            right = _box_distance(metric, tree, 2 * node + 1, query)
            swap = _nearer(right, spans[2 * node + 1, 2], left, spans[2 * node, 2])
            stack_distances[top + 1 - swap], stack_nodes[top + 1 - swap] = left, 2 * node
            stack_distances[top + swap], stack_nodes[top + swap] = right, 2 * node + 1
            top += 2
        row = tree.order[query] - first
        best_merit, best = to_beat[row], -1
        for n in range(indices.shape[0]):
            if fitter(merits[indices[n]], indices[n], best_merit, best):
                best_merit, best = merits[indices[n]], indices[n]
        chosen[row] = best


class TreeSearch:
    def __init__(self, count: int, width: int, k: int, metric: int, team: Team) -> None:
        self._metric, self._team = metric, team
        self._depth = ((count - 1) // _LEAF_SIZE).bit_length()
        nodes = 2 << self._depth
        self._tree = _Tree(
            np.arange(count),
            np.empty((count, width)),
            np.empty(count),
            np.zeros((nodes, 3), np.int64),
            np.empty((nodes, 2, width)),
        )
        self._tree.spans[1, 1] = count
        self._scratch = [
            _Scratch(
                np.empty(k), np.empty(k, np.int64), np.empty(_DEEPEST), np.empty(_DEEPEST, np.int64)
            )
            for _ in range(team.threads)
        ]

    def compile(self) -> None:
        count = 2 * _LEAF_SIZE
        line, search = np.arange(count), TreeSearch(count, 1, 1, self._metric, Team(1))
        search(line[:, None].astype(float), line, 0, np.full(count, WORST))

    def __call__(
        self, positions: Floats, merits: Integers, first: int, to_beat: Integers
    ) -> Integers:
        tree = self._tree
        chosen = np.full(len(to_beat), -1)
        hopeful = np.zeros(len(positions), bool)
        hopeful[first : first + len(to_beat)] = to_beat > merits.min()
        if not hopeful.any():
            return chosen
        for depth in range(self._depth):
            split = functools.partial(_split, tree, positions, 1 << depth)
            self._team.run(f"split {depth}", split, 1 << depth)
        _fit_boxes(tree, positions)
        queries = np.flatnonzero(hopeful[tree.order])

        def search(thread: int, start: int, stop: int) -> None:
            part, scratch = queries[start:stop], self._scratch[thread]
            _search(self._metric, tree, merits, part, first, to_beat, chosen, scratch)

        self._team.run("descend", search, len(queries))
        return chosen
