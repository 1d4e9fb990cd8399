"""A point that is evaluated again and again, and what its repeats have shown."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from raypso.arrays import Floats
from raypso.objectives.constraints import violation_of

_HUGE = 1e150  # stands in for an infinite excess, and can still be squared


@dataclass(eq=False)
class Candidate:
    """A sample is the cost, and then the excess of each side of each constraint."""

    position: Floats
    trusted: bool = False  # whether it wins a tie with the champion
    retreats: int = 0  # how often it has been moved back into the feasible region
    asked: int = 0
    failures: int = 0
    count: int = 0  # of the repeats that gave a sample
    mean: Floats = field(default_factory=lambda: np.full(1, np.nan))
    squares: Floats = field(default_factory=lambda: np.zeros(1))  # of the deviations, summed

    def add(self, cost: float, violation: float, excess: Floats) -> None:
        """Welford's update, under which equal samples leave a spread of exactly 0."""
        if not np.isfinite(cost) or np.isnan(violation):
            self.failures += 1
            return
        sample = np.append(cost, excess.clip(-_HUGE, _HUGE))
        self.count += 1
        if self.count == 1:
            self.mean, self.squares = sample, np.zeros(len(sample))
        else:
            step = sample - self.mean
            self.mean = self.mean + step / self.count
            self.squares = self.squares + step * (sample - self.mean)

    @property
    def cost(self) -> float:
        return self.mean.item(0)

    @property
    def excess(self) -> Floats:
        return self.mean[1:]

    @property
    def violation(self) -> float:
        return violation_of(self.excess[None]).item()

    @property
    def variance(self) -> Floats:
        """Of one sample; NaN until there are two."""
        return self.squares / (self.count - 1 if self.count > 1 else np.nan)

    @property
    def stderr(self) -> Floats:
        return np.sqrt(self.variance / max(1, self.count))

    def is_feasible(self, margin: float) -> bool:
        """Whether every constraint holds on average, by so many standard errors."""
        return self.count > 0 and bool((self.excess + margin * self.stderr[1:] <= 0).all())

    @property
    def keeps_failing(self) -> bool:
        return self.failures >= 3 + 3 * self.count

    def state(self) -> dict[str, Any]:
        state = {entry.name: np.array(getattr(self, entry.name)) for entry in fields(self)}
        return state | {"trusted": np.array(int(self.trusted))}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        return cls(**{name: a.copy() if a.ndim else a.item() for name, a in state.items()})
