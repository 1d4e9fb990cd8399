"""`auto` gets most of the evaluations, and the rest repeat the points that it believes in."""

import math
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.events import State, prefixed, under
from raypso.kernels.merit import merits
from raypso.strategies import UNASKED
from raypso.strategies.auto.strategy import Auto
from raypso.strategies.resampling.candidate import Candidate
from raypso.strategies.resampling.exactness import Exactness
from raypso.strategies.resampling.race import Race
from raypso.strategies.resampling.retreat import retreat
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials, joined

_SHARE = 0.125  # of the evaluations, for repeats
# Races grow with the run so far, and never with its budget, so any run can be extended.
_SPACING = 1.2  # each starts at least so many times as late as the one before
_LENGTH = 0.015  # repeats for each entrant, as a share of the evaluations so far
_SHORTEST = 4
_MOST_CHALLENGERS = 3


class Estimate(NamedTuple):
    """Until some point has two repeats: the best-looking point, with a fitness of NaN."""

    position: Floats
    fitness: float
    violation: float
    stderr: float
    repeats: int
    is_exact: bool
    is_tested: bool  # whether the search's latest favourites have had their chance against it


class Resampling:
    """The search's trials have even ids and the repeats odd ones."""

    may_skip_repeats = False

    def __init__(self, worker: Worker) -> None:
        self._search = Auto(worker, quiet=True)
        self._space, self._repair, self._sign = worker.space, worker.repair, worker.settings.sign
        self._race, self._exactness = Race(), Exactness()
        self._inbox: list[Results] = []
        # One row each: the best-looking result, and the one deepest inside the constraints.
        self._best: Results | None = None
        self._deepest: Results | None = None
        self._check: Candidate | None = None  # of the best result, while the objective seems exact
        self._credit = 2.0  # repeats that are owed, at first those for a first estimate
        self._repeats = self._told = self._next_race = 0
        self._is_tested = False

    @property
    def diverged(self) -> bool:
        return self._search.diverged

    def ask(self, count: int) -> Trials:
        with np.errstate(all="ignore"):
            self._read_inbox()
            if count and self._told >= self._next_race and not self._race.challengers:
                self._nominate()
        self._credit = min(self._credit + _SHARE * count, 2 + _SHARE * count)
        repeats = self._take_repeats(min(count, int(self._credit)))
        self._credit -= len(repeats)
        ids = 2 * np.arange(self._repeats, self._repeats + len(repeats)) + 1
        self._repeats += len(repeats)
        if len(repeats) == count:
            return Trials(ids, repeats)
        # The repeats go first, so that a budget which ends within these trials still covers them.
        others = self._search.ask(count - len(repeats))
        return Trials(np.append(ids, 2 * others.ids), np.concatenate([repeats, others.positions]))

    def _take_repeats(self, most: int) -> Floats:
        positions = []
        if self._exactness.is_exact:
            if most and self._check and not self._check.asked:
                self._check.asked = 1
                positions.append(self._check.position)
        else:
            for _ in range(most if self._race.entrants else 0):
                (entrant := self._race.next_up()).asked += 1
                positions.append(entrant.position)
        return np.reshape(positions, (len(positions), len(self._space.low)))

    def _nominate(self) -> None:
        race, best = self._race, self._best
        if not best:
            return
        if not np.isfinite(best.fitness[0]) or np.isnan(best.violation[0]):
            self._is_tested = True
            return
        if self._exactness.is_exact:
            self._check = Candidate(best.positions[0])
            self._check.add(self._sign * best.fitness[0], best.violation[0], best.excess[0])
        elif not race.champion and not race.length:
            race.challengers, race.length = [Candidate(best.positions[0])], 2
        else:
            race.length = max(_SHORTEST, round(_LENGTH * self._told))
            favourites = self._search.favourites()[:_MOST_CHALLENGERS]
            for rank, position in enumerate(favourites if len(favourites) else best.positions):
                self._enter(Candidate(position.copy(), trusted=rank == 0))
            self._is_tested |= not race.challengers
        self._next_race = math.ceil(_SPACING * self._told)

    def _enter(self, candidate: Candidate) -> None:
        """It becomes a challenger, unless the objective would see a point that is in the race."""
        space, position = self._space, candidate.position
        if not np.isfinite(position).all():
            return
        self._repair.make_feasible(position.clip(space.low, space.high, out=position)[None])
        values = space.decode(position)
        if not any(np.array_equal(values, space.decode(e.position)) for e in self._race.entrants):
            self._race.challengers.append(candidate)

    def tell(self, results: Results) -> None:
        """They are read only when they are needed, and then in the order of their ids."""
        if not len(results):
            return
        self._inbox.append(results)
        unasked = results.ids == UNASKED
        searched = results.named(np.where(unasked, UNASKED, results.ids // 2))
        if (own := unasked | (results.ids % 2 == 0)).any():
            self._search.tell(searched if own.all() else searched.rows(own))

    def _read_inbox(self) -> None:
        if not self._inbox:
            return
        results, self._inbox = joined(self._inbox), []
        results = results.rows(results.ids.argsort(kind="stable"))
        self._told += len(results)
        self._note_extremes(results)
        self._exactness.note_costs(results.fitness)
        # A resumed asynchronous run gets its latest repeats back as unasked results.
        repeats = np.flatnonzero((results.ids % 2 == 1) | (results.ids == UNASKED))
        candidates = [*self._race.entrants, *filter(None, [self._check])]
        for row in repeats:
            for candidate in candidates:
                if np.array_equal(candidate.position, results.positions[row]):
                    before, cost = candidate.count, self._sign * results.fitness[row]
                    had_agreed = not candidate.squares[0]
                    candidate.add(cost, results.violation[row], results.excess[row])
                    if candidate.count > before:
                        self._exactness.note(candidate, had_agreed)
        if len(repeats) and self._race.challengers:
            self._judge()

    def _note_extremes(self, results: Results) -> None:
        seen = joined([self._best, results]) if self._best else results
        self._best = seen.rows([merits(seen.fitness, seen.violation, self._sign).argmin()])
        if results.excess.shape[1]:
            seen = joined([self._deepest, results]) if self._deepest else results
            depths = np.where(np.isfinite(seen.fitness), seen.excess.max(axis=1), np.inf)
            if depths[row := np.fmin(depths, np.inf).argmin()] < 0:
                self._deepest = seen.rows([row])

    def _judge(self) -> None:
        race = self._race
        for challenger in (
            list(filter(race.is_under_way, race.challengers)) if race.champion else ()
        ):
            if self._deepest and (moved := retreat(challenger, self._deepest, race.length)):
                race.challengers.remove(challenger)
                self._enter(moved)
        if self._exactness.is_exact:
            race.challengers = []
        race.drop_the_hopeless()
        race.crown_if_decided()
        self._is_tested |= not race.challengers

    def review(self) -> Estimate:
        """Take in the results so far, of which there must be some, and give the best point."""
        with np.errstate(all="ignore"):
            self._read_inbox()
        assert self._best
        best, champion, is_exact = self._best, self._race.champion, self._exactness.is_exact
        is_tested, self._is_tested = self._is_tested, False
        position, fitness, violation = best.positions[0], best.fitness[0], best.violation[0]
        if is_exact or (self._sign * fitness == -math.inf and violation == 0):  # which is no luck
            return Estimate(position, fitness, violation, 0.0, 1, True, True)
        if not champion:
            return Estimate(position, math.nan, violation, math.nan, 0, False, is_tested)
        return Estimate(
            champion.position, self._sign * champion.cost, champion.violation,
            self._exactness.stderr_of(champion), champion.count, False, is_tested,
        )  # fmt: skip

    def state(self) -> State:
        own = {
            "credit": np.array(self._credit),
            "counters": np.array([self._repeats, self._told, self._next_race, self._is_tested]),
        }
        inbox = joined(self._inbox) if self._inbox else None
        for key, results in ("inbox", inbox), ("best", self._best), ("deepest", self._deepest):
            own |= prefixed(key, results.as_arrays() if results else {})
        own |= prefixed("check", self._check.state() if self._check else {})
        own |= prefixed("race", self._race.state()) | prefixed("exactness", self._exactness.state())
        state = self._search.state()
        state.shared |= prefixed("resampling", own)
        return state

    def restore(self, state: State) -> None:
        self._search.restore(state)
        own = under("resampling", state.shared)
        self._credit = own["credit"].item()
        self._repeats, self._told, self._next_race, is_tested = own["counters"].tolist()
        inbox, self._best, self._deepest = (
            Results.from_arrays(arrays) if (arrays := under(key, own)) else None
            for key in ("inbox", "best", "deepest")
        )
        self._inbox, self._is_tested = [inbox] if inbox else [], bool(is_tested)
        self._check = Candidate.restored(saved) if (saved := under("check", own)) else None
        self._race.restore(under("race", own))
        self._exactness.restore(under("exactness", own))

    def snapshot(self) -> dict[str, Any] | None:
        return None
