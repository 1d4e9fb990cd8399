"""Neighbours in many dimensions: estimates on an integer grid for all pairs, then an exact check.

The estimates sort the particles into those surely among a query's k nearest, those surely not, and
a thin band for which float64 decides. No N x N matrix exists.
"""

import math
from typing import NamedTuple

import numpy as np

from raypso.arrays import Booleans, Floats, Integers, Words
from raypso.kernels.neighbours import by_minima
from raypso.kernels.neighbours.by_minima import Minima, Shortlists, choose, find_minima, shortlist
from raypso.kernels.neighbours.by_rank import BATCH, search_by_rank
from raypso.kernels.neighbours.crowds import take_crowds
from raypso.kernels.neighbours.grid import Grid, GridMaker, aligned, estimate, padded
from raypso.kernels.neighbours.question import Band, Question, search_directly
from raypso.kernels.neighbours.tile import BLOCK
from raypso.kernels.team import Task, Team

# Making a grid costs as much as this many queries in float64, and this many operations besides.
_GRID_QUERIES, _GRID_OPERATIONS = 3, 150_000
_SELECTION = 30  # operations for each distance, beyond one for each coordinate


class _Scratch(NamedTuple):
    rows: Words
    square: Words
    band: Band
    lists: Shortlists


class _Part(NamedTuple):
    """Queries whose neighbours are all among the members."""

    members: Integers  # in rising order
    asks: Booleans
    may_hold_crowds: bool = True
    may_use_minima: bool = True


def _part(members: Integers, asks: Booleans, **kind: bool) -> _Part:
    order = members.argsort()
    return _Part(members[order], asks[order], **kind)


class ScanSearch:
    def __init__(self, count: int, width: int, k: int, metric: int, team: Team) -> None:
        self._count, self._width, self._k, self._metric, self._team = count, width, k, metric, team
        self._make_grid = GridMaker(count, width, metric, team)
        self._places, self._least = np.arange(padded(count)), aligned(0)
        self._scratch = [
            _Scratch(
                aligned(BATCH, padded(count)),
                aligned(BLOCK, BLOCK),
                Band(np.empty(count, np.int64), np.empty(padded(count))),
                by_minima.make_shortlists(),
            )
            for _ in range(team.threads)
        ]

    def compile(self) -> None:
        one, nobody = self._places[:1], self._places[:0]
        rows, square, band, lists = self._scratch[0]
        question = Question(self._metric, self._k, np.zeros((1, self._width)), one, one, one)
        search_directly(question, nobody, nobody, band)
        if self._is_worth_a_grid(self._count, self._count):
            grid = GridMaker(1, self._width, self._metric, Team(1))(question.positions, one)
            estimate(grid.metric, grid.panels, nobody, 0, 0, rows)
            search_by_rank(question, grid, nobody, rows, band)
            if by_minima.is_suited(self._count, self._k):
                minima = Minima(1, self._places, aligned(1, 1, BLOCK))
                find_minima(grid, minima, square, 0, 0)
                shortlist(grid, minima, self._k, lists, square, 0, 0)
                choose(question, grid, lists, band, 0, 0)

    def __call__(
        self, positions: Floats, merits: Integers, first: int, to_beat: Integers
    ) -> Integers:
        own, least = slice(first, first + len(to_beat)), merits.min()
        chosen, bars = np.full(self._count, -1), np.full(self._count, least)
        bars[own] = to_beat
        question = Question(self._metric, self._k, positions, merits, bars, chosen)
        parts = [_Part(self._places[: self._count], bars > least)]
        while parts:
            parts += self._answer(question, parts.pop())
        return chosen[own]

    def _is_worth_a_grid(self, members: int, queries: int) -> bool:
        return (queries - _GRID_QUERIES) * members * (self._width + _SELECTION) > _GRID_OPERATIONS

    def _answer(self, question: Question, part: _Part) -> list[_Part]:
        """Answer these queries, except for those in the parts that are returned."""
        members, asks, count = part.members, part.asks, int(np.count_nonzero(part.asks))
        if not self._is_worth_a_grid(len(members), count):
            search_directly(question, members, members[asks], self._scratch[0].band)
            return []
        uses_minima = part.may_use_minima and by_minima.is_suited(len(members), self._k)
        order = np.argsort(~asks if uses_minima else question.merits[members], kind="stable")
        grid, asks = self._make_grid(question.positions, members[order]), asks[order]
        parts = []
        if part.may_hold_crowds:
            crowds = take_crowds(grid, asks, self._k, self._scratch[0].rows)
            parts = [_part(grid.members[places], theirs) for places, theirs in crowds]
        if not uses_minima:
            self._by_rank(question, grid, np.flatnonzero(asks))
        elif parts:  # the queries that are left no longer come first
            parts.append(_part(grid.members, asks, may_hold_crowds=False))
        else:
            self._by_minima(question, grid, count)
            if (undecided := asks & (question.chosen[grid.members] == by_minima.UNDECIDED)).any():
                question.chosen[grid.members[undecided]] = -1
                parts.append(_part(grid.members, undecided, may_use_minima=False))
        return parts

    def _run(self, name: str, grid: Grid, task: Task, count: int, grain: int) -> None:
        # The team keeps a cost for each name, and a query's cost depends on the grid's size.
        self._team.run(f"{name} {len(grid.members).bit_length()}", task, count, grain)

    def _by_rank(self, question: Question, grid: Grid, queries: Integers) -> None:
        def search(thread: int, start: int, stop: int) -> None:
            rows, _, band, _ = self._scratch[thread]
            search_by_rank(question, grid, queries[start:stop], rows, band)

        self._run("by rank", grid, search, len(queries), BATCH)

    def _by_minima(self, question: Question, grid: Grid, queries: int) -> None:
        size, asking, groups = by_minima.layout(len(grid.members), queries)
        shape = asking * size, groups, BLOCK
        if len(self._least) < math.prod(shape):
            self._least = aligned(math.prod(shape))
        minima = Minima(size, self._places, self._least[: math.prod(shape)].reshape(shape))

        def find(thread: int, start: int, stop: int) -> None:
            find_minima(grid, minima, self._scratch[thread].square, start, stop)

        def search(thread: int, start: int, stop: int) -> None:
            _, square, band, lists = self._scratch[thread]
            for first in range(start, stop, by_minima.BATCH):
                last = min(first + by_minima.BATCH, stop)
                shortlist(grid, minima, self._k, lists, square, first, last)
                choose(question, grid, lists, band, first, last)

        self._run("minima", grid, find, asking, 1)
        self._run("by minima", grid, search, queries, 4 * BLOCK)
