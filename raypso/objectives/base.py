"""What the iteration loop needs from an objective."""

from abc import ABC, abstractmethod

import numpy as np

from raypso.arrays import Floats


class Evaluator(ABC):
    address = 0  # of machine code that the update kernel may call on raw positions, if any
    outputs: Floats = np.empty((0, 0))  # a program's values for the constraints, from the last call

    @abstractmethod
    def __call__(self, positions: Floats, fitness: Floats, iteration: int, first: int) -> None:
        """Fill `fitness` for these positions, which belong to the particles from `first` on."""

    def explain(self, position: Floats) -> Exception:
        """The exception that the code at `address` raised at this position."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        """End any processes that this evaluator started."""
