"""`auto` as a strategy: the portfolio, seen in the coordinates and results of the run."""

import numpy as np

from raypso.arrays import Floats
from raypso.events import State, prefixed, under
from raypso.kernels.merit import merits
from raypso.logs import log
from raypso.strategies.auto.box import Box
from raypso.strategies.auto.portfolio import Portfolio, in_order
from raypso.strategies.auto.search import Context, Scores
from raypso.strategies.inbox import Inbox
from raypso.strategies.outbox import Outbox
from raypso.strategies.repeatable import (
    blas_libraries,
    generator_state,
    one_blas_thread,
    restore_generator,
)
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials

# A run plans one more round at once for so many evaluations in each dimension, within two limits.
_AHEAD_EVERY, _MOST_ROUNDS, _MOST_POINTS_A_DIMENSION = 100, 4, 4
VERSION = 3  # of the state. A run that another version began starts afresh from its record.


def _first_points(box: Box, whole: Floats, count: int, random: np.random.Generator) -> Floats:
    """From points near the middle, which is nearest to all else, to points anywhere."""
    ranges = np.where(np.arange(count)[:, None, None] % 2, whole, box.home)
    spread = np.linspace(0.4, 1, count)[:, None]
    shares = 0.5 + spread * random.uniform(-0.5, 0.5, (count, box.dimensions))
    return ranges[:, 0] + shares * (ranges[:, 1] - ranges[:, 0])


def can_restore(state: State) -> bool:
    return state.shared.get("auto.version") == VERSION


class Auto:
    may_skip_repeats = True

    def __init__(self, worker: Worker, quiet: bool = False) -> None:
        """A `quiet` one leaves it to its owner to warn of noise."""
        settings, space = worker.settings, worker.space
        self._space, self._repair, self._sign = space, worker.repair, settings.sign
        box = self._box = Box(space, bool(settings.init_position))
        random = np.random.Generator(np.random.PCG64(settings.seed))
        self._context = Context(box, settings.particles, random)
        start = _first_points(box, box.points(space.start_ranges[:2]), settings.particles, random)
        given = box.points(space.start_points())
        start[: len(given)] = given
        self._portfolio = Portfolio(self._context, start, len(given))
        self._inbox, self._outbox = Inbox(), Outbox(len(space.low))
        self.diverged, self._knows_of_noise = False, quiet
        blas_libraries()

    def ask(self, count: int) -> Trials:
        if len(self._outbox) < count:
            self._outbox.put(self._plan(count * self._rounds_at_once() - len(self._outbox)))
        return self._outbox.take(count)

    def _rounds_at_once(self) -> int:
        """A long run of narrow rounds plans a few together, which takes far less time."""
        n = self._box.dimensions
        rounds = self._portfolio.shares.evaluations // (_AHEAD_EVERY * n)
        most = min(_MOST_ROUNDS, _MOST_POINTS_A_DIMENSION * n // self._context.width)
        return max(1, min(rounds, most))

    def _plan(self, count: int) -> list[Trials]:
        with one_blas_thread(), np.errstate(all="ignore"):
            self._read_inbox()
            pieces = self._portfolio.ask(count)
            self._mention_noise()
            return [Trials(ids, self._placed(points, on_walls)) for ids, points, on_walls in pieces]

    @property
    def seems_noisy(self) -> bool:
        return self._portfolio.probe.is_clear

    def _mention_noise(self) -> None:
        if not self._knows_of_noise and self.seems_noisy:
            self._knows_of_noise = True
            log.warning(
                "the objective seems noisy: at almost the same point its values differ by about "
                "%.2g, so the best fitness is partly luck; set noisy=True (--noisy) to get the "
                "point that is best on average, and its mean",
                self._portfolio.probe.noise,
                extra={"setting": "noisy"},
            )

    def _placed(self, points: Floats, on_walls: bool) -> Floats:
        positions = self._box.positions(points)
        self._repair.make_feasible(positions, mirror=not on_walls)
        self.diverged |= self._space.has_diverged(positions)
        return positions

    def favourites(self) -> Floats:
        """Where the searches now believe the optimum to be, the most trusted first."""
        return self._box.positions(self._portfolio.favourites())

    def tell(self, results: Results) -> None:
        """They are read only when they are needed, and then in the order of their ids."""
        self._inbox.put(results)

    def _read_inbox(self) -> None:
        if not self._inbox:
            return
        results, fresh = self._inbox.take()
        order = in_order(results.ids)
        merit = merits(results.fitness, results.violation, self._sign)
        scores = Scores(merit, np.fmin(self._sign * results.fitness, np.inf), results.excess)
        points = self._box.points(results.positions, order)
        self._portfolio.tell(results.ids[order], points, scores.rows(order), fresh)

    def state(self) -> State:
        own = {
            "version": np.array(VERSION),
            "random": generator_state(self._context.random),
        }
        own |= self._inbox.state() | self._outbox.state()
        own |= prefixed("portfolio", self._portfolio.state())
        return State(0, {}, prefixed("auto", own))

    def restore(self, state: State) -> None:
        own = under("auto", state.shared)
        restore_generator(self._context.random, own["random"])
        self._inbox.restore(own)
        self._outbox.restore(own)
        self._portfolio = Portfolio.restored(self._context, under("portfolio", own))

    def snapshot(self) -> None:
        return None
