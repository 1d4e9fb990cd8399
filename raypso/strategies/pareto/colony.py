"""A small population that starts afresh, in case the leaders have settled on a local front."""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.variation import CROSSOVER, DIFFERENCE, FLIGHT, MUTATION
from raypso.strategies.auto.search import Context, Stateful
from raypso.strategies.pareto.leaders import Leaders
from raypso.strategies.pareto.moves import Moves

_FIRST_SIZE, _GROWTH, _GENERATIONS = 20, 1.2, 60
_MOVES = np.array([MUTATION, CROSSOVER, CROSSOVER, DIFFERENCE, DIFFERENCE, FLIGHT])


class Colony(Stateful):
    """The run's leaders hear of its points, but it hears of no others."""

    KEYS = ("size", "born", "spent", "rounds")
    PARTS = {"leaders": Leaders, "moves": Moves}  # noqa: RUF012

    def __init__(
        self, context: Context, objectives: int, born: int, before: "Colony | None"
    ) -> None:
        """Its points are numbered from `born` on."""
        self.context, self.born, self.spent, self.rounds = context, born, 0, 0
        self.size: int = int(before.size * _GROWTH) if before else _FIRST_SIZE
        self.leaders, self.moves = Leaders(context, objectives), Moves(context)

    @property
    def is_over(self) -> bool:
        """In a wide run, a generation is a whole round."""
        return self.spent > _GENERATIONS * self.size and self.rounds > _GENERATIONS // 2

    def make(self, numbers: Integers) -> Floats:
        box, random = self.context.box, self.context.random
        self.spent, self.rounds = self.spent + len(numbers), self.rounds + 1
        if len(self.leaders.points) < 2:
            return box.scattered(box.home, len(numbers), random)
        return self.moves.make(self.leaders, random.choice(_MOVES, len(numbers)), numbers)
