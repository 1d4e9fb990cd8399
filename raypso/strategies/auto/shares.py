"""How the evaluations are divided among the searches: by a fixed share, and by what pays."""

import math

import numpy as np

from raypso.strategies.auto.search import Context, Point, Stateful

PROBE, NEWTON, TRUST, COORDINATES, SWARM, EVOLUTION, CMA = KINDS = range(7)

# The weight of each kind while it gains nothing, and what is added while it leads.
_BASE = 0.1, 0.3, 0.15, 0.08, 0.1, 1.5, 1.0
_BONUS = 0.0, 2.0, 60.0, 4.0, 0.0, 1.0, 2.0
_CONSTRAINED_BASE = 0.1, 3.0, 1.5, 0.08, 0.32, 1.5, 1.0
_CONSTRAINED_BONUS = 10.0, 60.0  # of the two descents
# Beyond so many real coordinates, differences pay better than a quadratic model.
_MANY_REALS, _MANY_REALS_BONUS = 24, (20.0, 2.0)
# Differential evolution pays only in long runs, so its share grows with the evaluations in each
# dimension. With integers it does so sooner.
_EVOLUTION_FROM, _EVOLUTION_OVER, _SOONER = 300, 4000, 25

# For so many batches a success is remembered.
_MEMORY, _COORDINATES_MEMORY, _INTEGERS_MEMORY, _GAIN_MEMORY = 10.0, 30.0, 4.5, 3.0
_RISE, _GAIN_POWER = 0.35, 0.6
_LEAP = 0.04  # of the range: a shorter move of one coordinate is a descent's work


class Shares(Stateful):
    """Each evaluation earns every search its share of credit, and a batch spends it."""

    KEYS = ("credit", "payoff", "typical_gain", "evaluations")

    def __init__(self, context: Context) -> None:
        self.context, self.evaluations = context, 0
        self.credit, self.payoff = np.zeros((2, len(KINDS)))
        self.payoff[[NEWTON, TRUST]] = 1
        self.typical_gain = 0.0

    def earn(self, count: int, active: list[bool]) -> list[float]:
        """Returns the shares."""
        box, constrained = self.context.box, self.context.incumbent.excess.size
        bonus = list(_BONUS)
        if constrained:
            bonus[NEWTON], bonus[TRUST] = _CONSTRAINED_BONUS
        else:
            own = _MANY_REALS_BONUS if len(box.reals) > _MANY_REALS else bonus[NEWTON : TRUST + 1]
            bonus[NEWTON], bonus[TRUST] = (w * (len(box.reals) / box.dimensions) ** 2 for w in own)
        terms = _CONSTRAINED_BASE if constrained else _BASE, bonus, self.payoff.tolist(), active
        weights = [
            (base + more * payoff) * on for base, more, payoff, on in zip(*terms, strict=True)
        ]
        age = self.evaluations / box.dimensions * (_SOONER if box.has_integers else 1)
        weights[EVOLUTION] *= min(1, max(0, (age - _EVOLUTION_FROM) / _EVOLUTION_OVER))
        shares = np.array(weights) / sum(weights)
        self.credit += count * shares
        self.evaluations += count
        return shares.tolist()

    def due(self) -> list[int]:
        """The kinds that have credit. Those whose batch is best kept in one round come first."""
        credit = self.credit.tolist()
        kinds = (kind for kind in KINDS[:CMA] if credit[kind] > 0)
        return sorted(kinds, key=lambda kind: (kind > NEWTON, -credit[kind]))

    def spend(self, kind: int, count: int, most_saved: int) -> None:
        self.credit[kind] = min(self.credit[kind] - count, most_saved)

    def reward(self, kind: int, count: int, found: Point | None, before: Point) -> None:
        """For `count` results, of which `found` beat the incumbent `before`."""
        context, box, memory = self.context, self.context.box, _MEMORY
        if kind == COORDINATES:
            memory = _INTEGERS_MEMORY if box.has_integers else _COORDINATES_MEMORY
            if found:
                moved = np.abs(found.position - before.position) / box.lengths(found.position)
                found = found if moved.max() >= _LEAP else None
        batch = max(box.dimensions, 4, context.width / 3)
        payoff = self.payoff.item(kind) * math.exp(-count / (memory * batch))
        self.typical_gain *= math.exp(-count / (_GAIN_MEMORY * max(batch, context.width)))
        if found:
            gain = before.cost - found.cost - context.noise
            if not before.is_feasible or gain == math.inf:
                payoff += _RISE
            elif gain > 1e-13 * abs(found.cost):
                self.typical_gain = max(self.typical_gain, gain)
                payoff += _RISE * (gain / self.typical_gain) ** _GAIN_POWER
        self.payoff[kind] = min(1, payoff)
