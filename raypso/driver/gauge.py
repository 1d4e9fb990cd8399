"""How far a run has got: evaluations done, workers busy, time left and the best so far."""

import datetime
import math
import time
from typing import NamedTuple

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.events import Activity, Front
from raypso.kernels import tally as t


class Reading(NamedTuple):
    has_begun: bool
    share: float
    work: str
    best: str


class Gauge:
    """The driver sets its fields, and another thread reads it."""

    def __init__(self, settings: Settings) -> None:
        self._time_limit, self._has_front = settings.time_limit, bool(settings.objectives)
        self._budget = settings.budget
        self.summary: Floats | None = None
        self.front: Front | None = None
        self._activity: Activity | None = None
        self._first = 0.0, 0  # when the evaluations began, and how many there were then
        self._changed_at = 0.0

    def note(self, activity: Activity) -> None:
        if not self._activity:
            self._first = time.monotonic(), activity.evaluations
        elif activity.evaluations != self._activity.evaluations:
            self._changed_at = time.monotonic()
        self._activity = activity

    def read(self, has_ended: bool = False) -> Reading:
        if not self._activity:
            return Reading(False, 0.0, "starting", self._best())
        done, busy, slots = self._activity
        (began, before), now = self._first, time.monotonic()
        shares, times = [done / self._budget], []
        if done > before and self._budget < math.inf:
            each = (self._changed_at - began) / (done - before)
            times.append(max(each * (self._budget - done) - (now - self._changed_at), each))
        if self._time_limit:
            shares.append((now - began) / self._time_limit)
            times.append(max(0.0, self._time_limit - (now - began)))
        total = f" of {self._budget:.0f}" * (self._budget < math.inf)
        words = [f"{done}{total} evaluations"]
        if has_ended:
            words[0] += f" in {_duration(now - began)}"
        else:
            words.append(f"{busy} of {slots} worker{'s' * (slots != 1)} busy")
            words += [f"{_duration(min(times))} left"] if times and min(times) < 1e9 else []
        return Reading(True, min(1.0, max(shares)), ", ".join(words), self._best())

    def _best(self) -> str:
        if (summary := self.summary) is None:
            return "first iteration"
        if self.front:
            best = f"front of {self.front.size} points, hypervolume {self.front.hypervolume:.8g}"
        elif self._has_front:
            best = "the front is not yet measured"
        elif math.isnan(summary[t.BEST]):
            best = "no fitness yet"
        else:
            best = f"best fitness {summary[t.BEST]:.8g}"
            best += " (infeasible)" * bool(summary[t.VIOLATION] != 0)
        return f"iteration {summary[t.ITERATION]:.0f}, {best}"


def _duration(seconds: float) -> datetime.timedelta:
    return datetime.timedelta(seconds=round(seconds))
