"""Challengers are repeated beside the champion, until one point is left.

The winner's repeats both decide the race and make up its mean. A test that picked the lowest mean
would bias that; one in which a point fixed beforehand wins unless it is clearly worse hardly does.
"""

import math
from typing import Any

import numpy as np

from raypso.events import prefixed, under
from raypso.strategies.resampling.candidate import Candidate

# Standard errors by which a point is clearly worse. The many early looks need the higher one.
_EARLY, _AT_THE_END = 3.0, 2.0
_FEASIBLE_BY = 1.0  # standard errors, so that further repeats seldom overturn it


def cautious(errors: float, degrees_of_freedom: float) -> float:
    """So many standard errors, and more if their size rests on few samples: nearly Student's t."""
    return errors * (1 + 2 / degrees_of_freedom)


class Race:
    def __init__(self) -> None:
        self.champion: Candidate | None = None
        self.challengers: list[Candidate] = []
        self.length = 0  # the repeats that each gets, unless it drops out

    @property
    def entrants(self) -> list[Candidate]:
        """In the order in which they win a tie."""
        everyone = [self.champion, *self.challengers] if self.champion else self.challengers
        return sorted(everyone, key=lambda entrant: not entrant.trusted)

    def next_up(self) -> Candidate:
        return min(self.entrants, key=lambda entrant: entrant.asked)

    def drop_the_hopeless(self) -> None:
        entrants = self.entrants
        self.challengers = [
            challenger
            for challenger in self.challengers
            if not challenger.keeps_failing
            and not any(self._is_worse(challenger, rival, _EARLY) for rival in entrants)
            and not self._trails(challenger, entrants[0])
        ]

    def is_under_way(self, entrant: Candidate) -> bool:
        return entrant.count >= max(2, self.length // 3)

    def _trails(self, challenger: Candidate, first: Candidate) -> bool:
        """One that loses ties must be clearly better, and is unlikely to be if it is behind."""
        are_under_way = self.is_under_way(challenger) and self.is_under_way(first)
        return are_under_way and self._is_safe(first) and challenger.cost > first.cost

    def crown_if_decided(self) -> None:
        entrants = [entrant for entrant in self.entrants if not entrant.keeps_failing]
        if not self.challengers:
            return
        first, *others = self.challengers
        if all(e.count >= 2 and e.count + e.failures >= self.length for e in entrants):
            self._crown(self._winner(entrants))
        elif not others and self.champion and first.count >= max(2, self.length // 2):
            if self._is_worse(self.champion, first, _EARLY):
                self._crown(first)

    def _crown(self, winner: Candidate) -> None:
        self.champion, self.challengers, winner.trusted = winner, [], False

    def _winner(self, entrants: list[Candidate]) -> Candidate:
        if not (safe := list(filter(self._is_safe, entrants))):
            return min(entrants, key=lambda entrant: (entrant.violation, entrant.cost))
        return next(e for e in safe if not any(self._is_worse(e, r, _AT_THE_END) for r in safe))

    def _is_safe(self, entrant: Candidate) -> bool:
        return entrant.is_feasible(0 if entrant is self.champion else _FEASIBLE_BY)

    def _is_worse(self, one: Candidate, rival: Candidate, errors: float) -> bool:
        if one is rival or not one.count or not self._is_safe(rival):
            return False
        if one.count > 1 and not one.is_feasible(-cautious(errors, one.count - 1)):
            return True
        # The champion lends its spread to a pair that has too little to go by.
        pool = list(filter(None, dict.fromkeys([one, rival, self.champion])))
        if (freedom := sum(entrant.count - 1 for entrant in pool)) < 1:
            return False
        pooled = sum(entrant.squares[0] for entrant in pool) / freedom
        spread = math.sqrt(sum(np.fmax(e.variance[0], pooled) / e.count for e in (one, rival)))
        return one.cost - rival.cost > cautious(errors, freedom) * spread

    def state(self) -> dict[str, Any]:
        state = {"length": np.array(self.length), "challengers": np.array(len(self.challengers))}
        for number, challenger in enumerate(self.challengers):
            state |= prefixed(str(number), challenger.state())
        return state | prefixed("champion", self.champion.state() if self.champion else {})

    def restore(self, state: dict[str, Any]) -> None:
        self.length, count = int(state["length"]), int(state["challengers"])
        self.challengers = [Candidate.restored(under(str(n), state)) for n in range(count)]
        self.champion = Candidate.restored(saved) if (saved := under("champion", state)) else None
