"""The strategy for several objectives. Its plan never looks at the budget."""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.events import State, prefixed, under
from raypso.logs import log
from raypso.strategies.auto import strategy as auto
from raypso.strategies.auto.box import Box
from raypso.strategies.auto.search import Context
from raypso.strategies.inbox import Inbox
from raypso.strategies.outbox import Outbox
from raypso.strategies.pareto.colony import Colony
from raypso.strategies.pareto.leaders import Leaders
from raypso.strategies.pareto.moves import Moves
from raypso.strategies.pareto.scout import Scout
from raypso.strategies.pareto.shares import SCOUT, Shares
from raypso.strategies.repeatable import generator_state, restore_generator
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials

VERSION = 1  # of the state. A run that another version began goes on from its front.
_COLONY, _SCATTER = SCOUT + 1, SCOUT + 2
_STRIDE = 16  # an id is a point's number times the stride, plus its kind
_FIRST_SCATTER = 40
# A run plans a share of its evaluations so far at once, within two limits. That takes less time.
_AHEAD_SHARE, _LEAST_AHEAD, _MOST_AHEAD = 0.01, 8, 200
# Few leaders get to the front quickly, and many cover it well.
_LEADERS_AN_OBJECTIVE, _LEADERS_AN_EVALUATION, _MOST_LEADERS = 3, 0.02, 300


def _versions() -> list[int]:
    return [VERSION, auto.VERSION]


def can_restore(state: State) -> bool:
    return np.array_equal(state.shared["pareto.versions"], _versions())


class Pareto:
    may_skip_repeats = True

    def __init__(self, worker: Worker) -> None:
        settings, self._worker = worker.settings, worker
        self._signs = np.array(settings.signs)
        self._box = Box(worker.space, bool(settings.init_position))
        self._random = np.random.Generator(np.random.PCG64(settings.seed))
        context = self._context = Context(self._box, settings.particles, self._random)
        self._leaders = Leaders(context, len(self._signs))
        self._moves, self._shares = Moves(context), Shares(context)
        self._scout: Scout | None = None
        self._colony: Colony | None = None
        self._inbox, self._outbox = Inbox(), Outbox(len(worker.space.low))
        self._count = 0  # of the points planned or adopted
        self.diverged = self._knows_of_noise = False

    def ask(self, count: int) -> Trials:
        if (lacking := count - len(self._outbox)) > 0:
            ahead = min(max(_LEAST_AHEAD, int(_AHEAD_SHARE * self._count)), _MOST_AHEAD)
            with np.errstate(all="ignore"):
                self._read_inbox()
                self._outbox.put(self._plan(max(lacking, ahead)))
        return self._outbox.take(count)

    def _plan(self, count: int) -> list[Trials]:
        numbers = np.arange(self._count, self._count + count)
        if self._count < _FIRST_SCATTER or len(self._leaders.points) < 2:
            pieces = [self._placed(numbers * _STRIDE + _SCATTER, self._scattered(count))]
        else:
            moves, scouting, colonising = self._shares.deal(count, self._count)
            pieces = [self._scouted(scouting)] if scouting else []
            if colonising:
                pieces.append(self._colonised(numbers[-colonising:]))
            if len(numbers := numbers[: len(moves)]):
                points = self._moves.make(self._leaders, moves, numbers)
                pieces.append(self._placed(numbers * _STRIDE + moves, points))
        self._count += count
        return pieces

    def _scattered(self, count: int) -> Floats:
        box, region = self._box, self._box.home
        if self._count >= 5 * _FIRST_SCATTER:  # nothing has worked there
            region = box.region(box.home.mean(axis=0), self._random.random())
        points = box.scattered(region, count, self._random)
        given = box.points(self._worker.space.start_points())[self._count :][:count]
        points[: len(given)] = given
        return points

    def _scouted(self, count: int) -> Trials:
        if not self._scout or self._scout.is_over:
            self._scout = Scout(self._context, self._worker, self._leaders, self._scout)
        ids, positions = self._scout.ask(count, self._leaders)
        self.diverged |= self._scout.auto.diverged
        if not self._knows_of_noise and self._scout.auto.seems_noisy:
            self._knows_of_noise = True
            log.warning(
                "the objectives seem noisy: they differ at almost the same point, so the front is "
                "partly luck; average several runs of the model in each evaluation"
            )
        return Trials(ids * _STRIDE + SCOUT, positions)

    def _colonised(self, numbers: Integers) -> Trials:
        if not self._colony or self._colony.is_over:
            self._colony = Colony(self._context, len(self._signs), self._count, self._colony)
        return self._placed(numbers * _STRIDE + _COLONY, self._colony.make(numbers))

    def _placed(self, ids: Integers, points: Floats) -> Trials:
        positions = self._box.positions(points)
        self._worker.confine(positions)
        self.diverged |= self._worker.space.has_diverged(positions)
        return Trials(ids, positions)

    def tell(self, results: Results) -> None:
        """They are read only when they are needed, and then in the order of their ids."""
        self._inbox.put(results)

    def _read_inbox(self) -> None:
        if not self._inbox:
            return
        results, leaders = self._inbox.take()[0], self._leaders
        results = results.rows(results.ids.argsort(kind="stable"))
        assert results.objectives is not None
        costs, (numbers, kinds) = results.objectives * self._signs, divmod(results.ids, _STRIDE)
        self._count += int(np.count_nonzero(numbers < 0))
        if self._scout and (own := kinds == SCOUT).any():
            self._scout.tell(results.rows(own).named(numbers[own]), costs[own], leaders)
        usable = np.isfinite(costs).all(axis=1) & (results.violation >= 0)
        gains = leaders.gains_of(costs, np.where(usable, results.violation, np.inf))
        self._moves.remember(numbers[(gains[1] > 0) & (kinds < SCOUT)])
        self._shares.reward(kinds, gains, self._count)
        size = _LEADERS_AN_OBJECTIVE * len(self._signs) + int(_LEADERS_AN_EVALUATION * self._count)
        columns = self._box.points(results.positions), costs, results.violation, results.excess
        leaders.admit(min(size, _MOST_LEADERS), *(column[usable] for column in columns))
        if colony := self._colony:
            if (own := usable & (kinds == _COLONY) & (numbers >= colony.born)).any():
                colony.leaders.admit(colony.size, *(column[own] for column in columns))

    def state(self) -> State:
        own = {
            "versions": np.array(_versions()),
            "random": generator_state(self._random),
            "count": np.array(self._count),
        }
        own |= self._inbox.state() | self._outbox.state()
        own |= prefixed("leaders", self._leaders.state()) | prefixed("moves", self._moves.state())
        own |= prefixed("shares", self._shares.state())
        own |= prefixed("scout", self._scout.state() if self._scout else {})
        own |= prefixed("colony", self._colony.state() if self._colony else {})
        return State(0, {}, prefixed("pareto", own))

    def restore(self, state: State) -> None:
        own, context = under("pareto", state.shared), self._context
        restore_generator(self._random, own["random"])
        self._count = int(own["count"])
        self._inbox.restore(own)
        self._outbox.restore(own)
        self._leaders = Leaders.restored(context, under("leaders", own))
        self._moves = Moves.restored(context, under("moves", own))
        self._shares = Shares.restored(context, under("shares", own))
        if saved := under("scout", own):
            self._scout = Scout.of(context, self._worker, saved)
        if saved := under("colony", own):
            self._colony = Colony.restored(context, saved)

    def snapshot(self) -> None:
        return None
