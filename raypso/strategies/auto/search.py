"""What the searches of `auto` share. They work in the coordinates of a Box, and always minimise."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from raypso.arrays import Booleans, Floats, Integers
from raypso.events import prefixed, under
from raypso.kernels.merit import WORST
from raypso.strategies.auto.box import Box

# Above this many dimensions, searches learn a scale for each coordinate but no rotation.
MOST_ROTATED = 100
_HOPELESS = 3e-3  # the recent gain, as a share of what is still lacking
_PATIENCE = 10  # widths


class Scores(NamedTuple):
    merit: Integers
    cost: Floats  # the fitness to minimise; inf in place of NaN
    excess: Floats  # a column for each side of each constraint: above 0 where it is broken

    def rows(self, index: Any) -> "Scores":
        return Scores(self.merit[index], self.cost[index], self.excess[index])

    def table(self) -> Floats:
        """The cost, and then each excess."""
        return np.concatenate([self.cost[:, None], self.excess], axis=1)


class Point(NamedTuple):
    position: Floats
    merit: int
    cost: float
    excess: Floats

    @property
    def values(self) -> Floats:
        return np.concatenate([[self.cost], self.excess])

    @property
    def is_feasible(self) -> bool:
        return not self.excess.size or bool((self.excess <= 0).all())


def best_of(points: Floats, scores: Scores) -> Point:
    i = scores.merit.argmin()
    return Point(
        points[i].copy(), int(scores.merit[i]), float(scores.cost[i]), scores.excess[i].copy()
    )


def unknown_at(position: Floats) -> Point:
    return Point(position, WORST, np.inf, np.empty(0))


class Context:
    """What every search may know of the whole run."""

    def __init__(self, box: Box, width: int, random: np.random.Generator) -> None:
        self.box, self.width, self.random = box, width, random
        self.incumbent = unknown_at(box.home.mean(axis=0))
        self.noise = 0.0  # the standard deviation of the cost near the incumbent

    def patience(self, size: int) -> int:
        """After so many other results, those that a batch of this size lacks count as failed."""
        return _PATIENCE * max(self.width, size)

    def is_hopeless(self, recent_gain: float, cost: float) -> bool:
        """Whether a search has all but settled above the best that is already known."""
        gap = cost - self.incumbent.cost - 4 * self.noise
        return recent_gain < _HOPELESS * gap and self.incumbent.is_feasible


class Stateful:
    """Its state is the attributes that KEYS names: numbers, arrays, Points and other Statefuls."""

    KEYS: ClassVar[tuple[str, ...]]
    PARTS: ClassVar[dict[str, type["Stateful"]]] = {}
    context: Context

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {}
        for key in self.KEYS:
            state |= as_stored(key, getattr(self, key))
        for key in self.PARTS:
            if part := getattr(self, key):
                state |= prefixed(key, part.state())
        return state

    @classmethod
    def restored(cls, context: Context, state: dict[str, Any]) -> Self:
        own = cls.__new__(cls)
        own.context = context
        for key in cls.KEYS:
            setattr(own, key, as_used(key, state))
        for key, kind in cls.PARTS.items():
            saved = under(key, state)
            setattr(own, key, kind.restored(context, saved) if saved else None)
        return own


def as_stored(key: str, value: Any) -> dict[str, Any]:
    if isinstance(value, Point):
        fields = (as_stored(f"{key}.{name}", item) for name, item in value._asdict().items())
        return {name: array for field in fields for name, array in field.items()}
    array = np.array(value, order="C")
    return {key: array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)}


def as_used(key: str, state: dict[str, Any]) -> Any:
    if key not in state:
        return Point(*(as_used(f"{key}.{name}", state) for name in Point._fields))
    return state[key].copy() if state[key].ndim else state[key].item()


class Search(Stateful):
    """It asks for a batch of points, and hears of them all before it asks again."""

    ON_WALLS = False  # whether a repair should leave its points on the boundary, not inside

    def ask(self, room: int) -> Floats:
        """`room` is a size that would suit. A search that needs another takes that."""
        raise NotImplementedError

    def tell(self, points: Floats, scores: Scores) -> bool:
        """A result that is still missing counts as failed. Returns whether this search is over."""
        raise NotImplementedError

    def suffices(self, arrived: Booleans) -> bool:
        """Whether it can go on with only these of the results that it asked for."""
        return bool(arrived.mean() >= 0.7)

    def tell_late(self, points: Floats, scores: Scores) -> None:
        """Results that it went on without."""


class Descent(Search):
    """A local search. It moves the real coordinates, and leaves the integers as they are."""

    ON_WALLS = True
    base: Floats  # where it stands
    values: Floats  # the cost there, and then each excess

    def follow(self, position: Floats, values: Floats) -> None:
        """Another descent of the same valley has got to this point."""
        raise NotImplementedError

    def room(self) -> Floats:
        """A low and a high row: how far each real coordinate may move."""
        box = self.context.box
        return box.real_walls - self.base[box.reals]

    def placed(self, reals: Floats) -> Floats:
        """Whole points, from their real coordinates."""
        box = self.context.box
        if not box.has_integers:
            return reals
        points = np.tile(self.base, (len(reals), 1))
        points[:, box.reals] = reals
        return points
