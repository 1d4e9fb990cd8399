"""New points from the leaders, and a memory of the mutations that paid."""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.variation import DRAWS, Ground, Parents, vary
from raypso.strategies.auto.search import Context, Stateful
from raypso.strategies.pareto.leaders import Leaders

_ECHOES, _RECENT = 16, 4096  # steps that paid; points whose step is still known
_LEAST_ECHO = 0.02  # of a bold step: a shorter one has not left its valley


class Moves(Stateful):
    KEYS = ("steps", "echoes")

    def __init__(self, context: Context) -> None:
        self.context, self.steps, self.echoes = context, np.zeros(_RECENT), np.zeros(_ECHOES)

    def make(self, leaders: Leaders, moves: Integers, numbers: Integers) -> Floats:
        box, random = self.context.box, self.context.random
        lengths = np.empty(leaders.points.shape)
        lengths[:] = box.lengths(leaders.points)
        on_front = max(1, int(np.count_nonzero(leaders.leads > 0)))
        parents = Parents(leaders.points, leaders.shares(leaders.costs), lengths, on_front)
        ground = Ground(box.low, box.high, box.grain, np.array(box.is_choice))
        points, steps = np.empty((len(moves), box.dimensions)), np.empty(len(moves))
        uniform = random.random((len(moves), DRAWS + box.dimensions))
        normal = random.standard_normal(points.shape)
        vary(parents, ground, self.echoes, moves, uniform, normal, points, steps)
        self.steps[numbers % _RECENT] = steps
        return points

    def remember(self, numbers: Integers) -> None:
        """These points have overtaken a leader."""
        steps = self.steps[numbers % _RECENT]
        self.echoes = np.concatenate([steps[steps > _LEAST_ECHO], self.echoes])[:_ECHOES]
