"""What the searches of `auto` share. They work in the unit cube, and always minimise."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from raypso.arrays import Booleans, Floats, Integers

Random = np.random.Generator

# Above this many dimensions, searches learn a scale for each coordinate but no rotation.
MOST_ROTATED = 100


class Box(NamedTuple):
    batch: int  # every request is a multiple of this many points
    grain: Floats  # the width of one step of each integer coordinate, and 0 for a real one
    low: Floats  # the walls: 0 and 1, unless the problem has no bounds
    high: Floats

    @property
    def dimensions(self) -> int:
        return len(self.grain)

    def whole_batches(self, count: float) -> int:
        return self.batch * max(1, int(np.ceil(count / self.batch)))


class Scores(NamedTuple):
    merit: Integers
    cost: Floats  # the fitness to minimise; inf in place of NaN
    excess: Floats  # a column for each side of each constraint: above 0 where it is broken


class Point(NamedTuple):
    position: Floats
    merit: int
    cost: float
    excess: Floats


def best_of(points: Floats, scores: Scores) -> Point:
    i = scores.merit.argmin()
    return Point(
        points[i].copy(), int(scores.merit[i]), float(scores.cost[i]), scores.excess[i].copy()
    )


def is_hopeless(recent_gain: float, cost: float, incumbent: Point) -> bool:
    """Whether a search has all but settled above the best that is already known."""
    return not (incumbent.excess > 0).any() and recent_gain < 3e-3 * (cost - incumbent.cost)


class Search:
    KEYS: ClassVar[tuple[str, ...]]  # the attributes that make up its state
    box: Box

    def derive(self) -> None:
        """Set the attributes that follow from the state."""

    def ask(self, random: Random) -> Floats:
        raise NotImplementedError

    def tell(self, points: Floats, scores: Scores, incumbent: Point) -> bool:
        """`incumbent` is the best point of the whole run. Returns whether this search is over."""
        raise NotImplementedError

    def suffices(self, arrived: Booleans) -> bool:
        """Whether it can go on with only these of the results that it asked for."""
        return False

    def state(self) -> dict[str, Any]:
        return {key: as_stored(getattr(self, key)) for key in self.KEYS}

    @classmethod
    def restored(cls, box: Box, state: dict[str, Any]) -> Self:
        search = cls.__new__(cls)
        search.box = box
        for key in cls.KEYS:
            setattr(search, key, as_used(state[key]))
        search.derive()
        return search


def as_stored(value: Any) -> Any:
    array = np.array(value)
    return array.astype(np.float64 if array.dtype.kind == "f" else np.int64)


def as_used(stored: Any) -> Any:
    return stored.copy() if stored.ndim else stored.item()
