"""The strategy of a fit. Its plan never looks at the budget, so any run can be extended.

The descents have the even ids. The odd ones are those of plain `auto`, whose share grows as the
descents stop paying: it needs no slopes, and so copes with steps, kinks and choices.
"""

from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.events import State, prefixed, under
from raypso.strategies import UNASKED
from raypso.strategies.auto.box import Box
from raypso.strategies.auto.strategy import Auto
from raypso.strategies.inbox import Inbox
from raypso.strategies.least_squares.descents import Descents
from raypso.strategies.least_squares.lane import samples_of
from raypso.strategies.least_squares.search import FitContext
from raypso.strategies.repeatable import generator_state, one_blas_thread, restore_generator
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials

VERSION = 1  # of the state. A run that another version began starts afresh from its record.

# The share of plain `auto`: its limits, and what adds to it.
_MOST_SHARE, _SHARE_WITH_INTEGERS = 0.75, 0.2
_PER_DESCENT, _PER_DISCOVERY, _PER_JACOBIAN = 0.015, 0.05, 1 / 1500
_FEWEST_AT_ONCE = 4


class Sensitivity(NamedTuple):
    """How the residuals and constraints change with each coordinate of a position."""

    distance: float  # from where it was measured to where it was wanted, as a share of the range
    slopes: Floats  # a row for each real coordinate that varies, and a column for each residual
    errors: Floats  # of each row, as a share of its length
    normals: Floats  # a column for each side of each constraint
    blind: Floats  # a row for each direction in which a kept equality allows no move
    error: float  # the length of what rounding or chance adds to the residuals


def can_restore(state: State) -> bool:
    return state.shared.get("least_squares.version") == VERSION


class LeastSquares:
    may_skip_repeats = True

    def __init__(self, worker: Worker) -> None:
        settings, self._space = worker.settings, worker.space
        self._repair, self._auto = worker.repair, Auto(worker, quiet=True)
        box = self._box = Box(self._space, bool(settings.init_position))
        self._context = FitContext(box, settings)
        self._descents = Descents(self._context, box.points(self._space.start_points()))
        self._has_slopes = bool((self._space.free & ~self._space.is_choice).any())
        self._inbox = Inbox()
        self._credit = self._share = 0.0  # of plain `auto`
        self._has_diverged = False

    @property
    def diverged(self) -> bool:
        return self._has_diverged or self._auto.diverged

    def ask(self, count: int) -> Trials:
        pieces = [Trials(np.arange(0), np.empty((0, len(self._space.low))))]
        with one_blas_thread(), np.errstate(all="ignore"):
            self._read_inbox()
            wanted = count - self._due_to_auto(count) if self._has_slopes else 0
            for numbers, points in self._descents.ask(wanted) if wanted else ():
                positions = self._box.positions(points)
                self._repair.make_feasible(positions)
                self._has_diverged |= self._space.has_diverged(positions)
                pieces.append(Trials(2 * numbers, positions))
                count -= len(numbers)
        if count:
            ids, positions = self._auto.ask(count)
            pieces.append(Trials(2 * ids + 1, positions))
        return Trials(*map(np.concatenate, zip(*pieces, strict=True)))

    def _due_to_auto(self, count: int) -> int:
        self._share += _PER_JACOBIAN * count / (self._box.dimensions + 1)
        share = self._share + _PER_DESCENT * self._descents.ended
        share += _SHARE_WITH_INTEGERS * self._box.has_integers
        self._credit += count * min(_MOST_SHARE, share)
        due = min(count, int(self._credit)) * (self._credit >= _FEWEST_AT_ONCE)
        self._credit -= due
        return due

    def tell(self, results: Results) -> None:
        """They are read only when they are needed, and then in the order of their ids."""
        self._inbox.put(results)

    def _read_inbox(self) -> None:
        if not self._inbox:
            return
        results, fresh = self._inbox.take()
        order = np.lexsort((results.ids, results.ids % 2))
        if (np.diff(order) < 0).any():
            results = results.rows(order)
        own = int(np.count_nonzero(results.ids % 2 == 0))
        is_discovery = self._note_the_best(results, own)
        self._pass_on(results, slice(own, None), results.ids[own:] // 2)
        self._descents.tell(results.rows(slice(own)).named(results.ids[:own] // 2), fresh)
        if is_discovery and self._has_slopes:
            self._descents.follow()

    def _note_the_best(self, results: Results, own: int) -> bool:
        """Returns whether there is a new incumbent that no descent has found."""
        context, before = self._context, self._context.incumbent
        samples = samples_of(results.named(np.arange(len(results))), 0, context)
        if results.residuals is None or not (samples.merit < before.merit).any():
            return False
        best = samples.rows([samples.merit.argmin()])
        self._descents.crown(best, results.residuals.shape[1])
        if best.places[0] < own:
            self._pass_on(results, best.places, np.array([UNASKED]))
            return False
        self._share += _PER_DISCOVERY * (best.cost[0] < 0.99 * before.cost < np.inf)
        return True

    def _pass_on(self, results: Results, rows: object, ids: np.ndarray) -> None:
        self._auto.tell(results.without_residuals().rows(rows).named(ids))

    def sensitivity_near(self, position: Floats) -> Sensitivity | None:
        """From the differences that the descents have taken anyway."""
        box, context = self._box, self._context
        with one_blas_thread(), np.errstate(all="ignore"):
            self._read_inbox()
        point = box.points(position)
        if not self._has_slopes or not (jacobian := self._descents.jacobian_near(point)):
            return None
        real, count = box.grain[context.ordered] == 0, context.residual_count
        slopes = jacobian.slopes[real]
        slopes /= box.scale[box.reals, None]
        return Sensitivity(
            context.distance(point, jacobian.anchor),
            slopes[:, :count], jacobian.errors[real], slopes[:, count:],
            jacobian.blind[:, real] / box.scale[box.reals], context.error,
        )  # fmt: skip

    def state(self) -> State:
        own = {
            "version": np.array(VERSION),
            "random": generator_state(self._context.random),
            "credit": np.array(self._credit),
            "share": np.array(self._share),
        }
        own |= self._inbox.state()
        own |= prefixed("descents", self._descents.state())
        return State(0, {}, self._auto.state().shared | prefixed("least_squares", own))

    def restore(self, state: State) -> None:
        self._auto.restore(state)
        own = under("least_squares", state.shared)
        restore_generator(self._context.random, own["random"])
        self._credit, self._share = float(own["credit"]), float(own["share"])
        self._inbox.restore(own)
        self._descents = Descents.of(self._context, under("descents", own))

    def snapshot(self) -> None:
        return None
