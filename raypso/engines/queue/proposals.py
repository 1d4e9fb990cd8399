"""Stand between a strategy and the evaluations: number them, and answer repeats from memory."""

from typing import Any

import numpy as np

from raypso.arrays import Floats, Integers, find
from raypso.engines.queue.known import KnownPoints
from raypso.engines.queue.unvisited import Unvisited
from raypso.events import State, prefixed, under
from raypso.strategies import UNASKED, make_strategy
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials

_PATIENCE = 4  # times that a strategy is asked again for the points that it repeated
_NONE = np.empty(0, np.int64)


class Proposals:
    """An evaluation's id counts the points that were handed out. The strategy's ids stay here."""

    def __init__(self, worker: Worker) -> None:
        self.strategy, self._space = make_strategy(worker), worker.space
        self._known: KnownPoints | None = None
        if self.strategy.may_skip_repeats:
            self._known = KnownPoints(len(worker.settings.objectives or ()))
        self._unvisited = Unvisited(worker.space, worker.repair, worker.settings.seed)
        self.next_id = 0
        self.used_up = False
        # The trials that await a result, in order, with their strategy's ids and known entries.
        self.pending = self._no_trials = Trials(_NONE, np.empty((0, len(worker.space.low))))
        self._asked_as = self._entries = _NONE
        # Repeats of pending points: the entry that each waits for, and its strategy's id.
        self._twin_entries = self._twins = _NONE

    def propose(self, count: int, best_position: Floats) -> Trials:
        """`count` trials, unless the strategy must wait or the space is used up."""
        before = len(self.pending.ids)
        left = count - self._admit(self.strategy.ask(count))
        if left and self._known:
            self._replace_repeats(left, best_position)
        if self._known and self._known.end == self._unvisited.size:
            self.used_up = True
        return self.pending.rows(slice(before, None)) if before else self.pending

    def _replace_repeats(self, left: int, best_position: Floats) -> None:
        for _ in range(_PATIENCE):
            if not (left := left - self._admit(self.strategy.ask(left))):
                return
        for points in self._unvisited.candidates(best_position, left, self.next_id):
            points = points[:left]
            if not (left := left - self._admit(Trials(np.full(len(points), UNASKED), points))):
                return
        self.used_up = True

    def _admit(self, asked: Trials) -> int:
        """Make the new points pending, and return how many there were."""
        entries = asked.ids
        if self._known:
            end, entries = self._known.end, self._known.enter(self._values(asked.positions))
            if self._known.end - end < len(entries):
                highest = np.maximum.accumulate(np.concatenate([[end - 1], entries[:-1]]))
                new = entries > highest
                self._add(asked.rows(new), entries[new])
                repeats = ~new & (asked.ids != UNASKED)
                self._answer(asked.rows(repeats), entries[repeats])
                return self._known.end - end
        self._add(asked, entries)
        return len(entries)

    def _values(self, positions: Floats) -> Floats:
        return positions if self._space.is_plain else self._space.decode(positions)

    def _add(self, asked: Trials, entries: Integers) -> None:
        trials = Trials(np.arange(self.next_id, self.next_id + len(entries)), asked.positions)
        self.next_id += len(entries)
        if len(self._entries):
            self.pending = Trials(
                np.concatenate([self.pending.ids, trials.ids]),
                np.concatenate([self.pending.positions, trials.positions]),
            )
            self._asked_as = np.concatenate([self._asked_as, asked.ids])
            self._entries = np.concatenate([self._entries, entries])
        else:
            self.pending, self._asked_as, self._entries = trials, asked.ids, entries

    def _answer(self, repeats: Trials, entries: Integers) -> None:
        assert self._known
        waits = find(entries, self._entries)[1]
        if waits.any():
            self._twin_entries = np.concatenate([self._twin_entries, entries[waits]])
            self._twins = np.concatenate([self._twins, repeats.ids[waits]])
            repeats, entries = repeats.rows(~waits), entries[~waits]
        if len(entries):
            results = Results.of(repeats)
            self._known.recall(entries, results)
            results.repeated = True
            self.strategy.tell(results)

    def settle(self, results: Results) -> None:
        """Results for pending trials, in the order of their ids."""
        asked_as, entries = self._asked_as, self._entries
        if len(results.ids) == len(entries):
            self.pending, self._asked_as, self._entries = self._no_trials, _NONE, _NONE
        else:
            rows, left = self.pending.ids.searchsorted(results.ids), np.ones(len(entries), bool)
            left[rows] = False
            self.pending, self._asked_as, self._entries = (
                self.pending.rows(left), asked_as[left], entries[left],
            )  # fmt: skip
            asked_as, entries = asked_as[rows], entries[rows]
        self.strategy.tell(results.named(asked_as))
        if self._known:
            self._known.settle(entries, results)
        if len(self._twins):
            rows, due = find(self._twin_entries, entries)
            self.strategy.tell(results.rows(rows[due]).named(self._twins[due]))
            self._twin_entries, self._twins = self._twin_entries[~due], self._twins[~due]

    def is_pending(self, number: int, position: Floats | None = None) -> bool:
        row = self.pending.ids.searchsorted(number)
        if row == len(self.pending.ids) or self.pending.ids[row] != number:
            return False
        return position is None or np.array_equal(self.pending.positions[row], position)

    def adopt(self, results: Results) -> None:
        """Results for points that are not pending, from an earlier attempt at this run."""
        if self._known:
            entries = self._known.enter(self._values(results.positions))
            self._known.settle(entries, results)
        self.strategy.tell(results.named(np.full(len(results), UNASKED)))

    def state(self) -> State:
        state = self.strategy.state()
        own: dict[str, Any] = {
            "next_id": np.array(self.next_id),
            "used_up": np.array(int(self.used_up)),
            "listed": np.array(self._unvisited.listed),
            "ids": self.pending.ids.copy(),
            "positions": self.pending.positions.copy(),
            "asked_as": self._asked_as.copy(),
            "entries": self._entries.copy(),
            "twin_entries": self._twin_entries.copy(),
            "twins": self._twins.copy(),
        }
        state.shared |= prefixed("proposals", own)
        if self._known:
            state.shared |= prefixed("known", self._known.state())
        return state

    def restore(self, state: State) -> None:
        self.strategy.restore(state)
        if self._known:
            self._known.restore(under("known", state.shared))
        # The lockstep engine's checkpoints have nothing pending.
        if own := {name: a.copy() for name, a in under("proposals", state.shared).items()}:
            self.next_id, self._unvisited.listed = int(own["next_id"]), int(own["listed"])
            self.used_up = bool(own["used_up"])
            self.pending = Trials(own["ids"], own["positions"])
            self._asked_as, self._entries = own["asked_as"], own["entries"]
            self._twin_entries, self._twins = own["twin_entries"], own["twins"]
