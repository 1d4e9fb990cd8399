"""With `on_failure="worst"`, tell points that fail from a model that has stopped working.

A long run of failures may be either, so a point that has worked is then tried again. Until a later
success clears them, failures are suspects, and a checkpoint that holds them is kept back.
"""

import math
from collections import deque

import numpy as np

from raypso.engines.job import Job
from raypso.errors import ObjectiveError
from raypso.events import Event, Failure, Link, Part, Withdrawn
from raypso.kernels import tally as t
from raypso.trials import Results, Trials

_FEWEST_IN_A_ROW, _FEWEST_AT_THE_END = 20, 4
_UNLIKELY, _UNLIKELY_AT_THE_END = 1e-6, 1e-3  # chances of so many failures in a row
_UNUSED_ID = 2**53
_CHECKS = 3  # failures of the point that has worked
_MOST_WITHOUT_SUCCESS = 500  # finds a working 1% of the box 99 times in 100


def _a_working_point(job: Job) -> Trials | None:
    for results in job.journal:
        for row in np.flatnonzero(~np.isnan(results.fitness)):
            return Trials(results.ids, results.positions).rows([row])
    if job.checkpoint and not np.isnan(job.checkpoint.shared["tally"][t.BEST]):
        return Trials(np.array([_UNUSED_ID]), job.checkpoint.shared["best_position"][None].copy())
    return None


class OutageWatch:
    """It stands in the run's line to the driver."""

    def __init__(self, job: Job, link: Link) -> None:
        self._link, self._particles, self._working = (
            link,
            job.settings.particles,
            _a_working_point(job),
        )
        self.request, self.stop_requested = link.request, link.stop_requested
        self._tick = 0  # counts the tasks that were sent
        self._suspects: deque[tuple[int, int]] = deque()  # the tick of arrival, and the id
        self._held: list[tuple[int, Part]] = []
        self._tried = self._failed = self._in_a_row = 0
        self._patience = 1  # doubles with each false alarm
        self._last_failure: Failure | None = None
        self._check: int | None = None  # the id of the point that is being tried again
        self._failed_checks = 0

    def sent(self) -> int:
        """A task is going out. Returns the tick to give with its results."""
        self._tick += 1
        return self._tick

    def send(self, event: Event) -> None:
        if isinstance(event, Failure):
            if event.id == self._check:
                return
            self._last_failure = event
        elif (
            isinstance(event, Part)
            and event.kind == "checkpoint"
            and (self._suspects or self._held)
        ):
            self._held[1:] = [(self._tick, event)]
            return
        self._link.send(event)

    def note(self, results: Results, sent_at: int) -> bool:
        """Returns whether these are the run's results, rather than those of a check."""
        failed, is_check = np.isnan(results.fitness), int(results.ids[0]) == self._check
        if is_check:
            self._check, self._failed_checks = None, (self._failed_checks + 1) * bool(failed[0])
            self._patience *= 1 if failed[0] else 2
        elif not failed.all():
            last = int(np.flatnonzero(~failed)[-1])
            self._working = Trials(results.ids, results.positions).rows([last])
            self._tried += self._in_a_row + last + 1
            self._failed += self._in_a_row + int(failed[:last].sum())
            results, failed = results.rows(slice(last, None)), failed[last:]
        if not failed.all():
            self._in_a_row = 0
            self.clear(sent_at)
        if not is_check:
            self._in_a_row += int(failed.sum())
            self._suspects += [(self._tick, number) for number in results.ids[failed].tolist()]
        return not is_check

    def clear(self, tick: float = math.inf) -> None:
        """The model still worked at this tick."""
        while self._suspects and self._suspects[0][0] < tick:
            self._suspects.popleft()
        while self._held and self._held[0][0] < tick:
            self._link.send(self._held.pop(0)[1])

    def lost(self, trials: Trials) -> bool:
        """A task has gone with its worker. Returns whether it was a check."""
        if is_check := int(trials.ids[0]) == self._check:
            self._check = None
        return is_check

    @property
    def is_checking(self) -> bool:
        return self._check is not None

    def next_check(self, at_the_end: bool) -> Trials | None:
        """A point to try again, if one is due. Raises ObjectiveError once the model is down."""
        if self._check is not None or not self._in_a_row:
            return None
        if self._working is None:
            most = max(_MOST_WITHOUT_SUCCESS, self._particles)
            if self._last_failure and (at_the_end or self._in_a_row >= most):
                raise self._give_up(f"every one of {self._in_a_row} evaluations failed")
            return None
        if self._failed_checks == _CHECKS:
            raise self._give_up(
                f"the last {self._in_a_row} evaluations failed, and so does a point that worked "
                "before; once the cause is mended, a resume repeats them"
            )
        fewest, chance = (
            (_FEWEST_AT_THE_END, _UNLIKELY_AT_THE_END)
            if at_the_end
            else (_FEWEST_IN_A_ROW * self._patience, _UNLIKELY)
        )
        rate = (self._failed + 1) / (self._tried + 2)
        if self._in_a_row < fewest or (
            rate**self._in_a_row > chance
            and self._in_a_row < _MOST_WITHOUT_SUCCESS * self._patience
        ):
            return None
        self._check = int(self._working.ids[0])
        return self._working

    def _give_up(self, cause: str) -> ObjectiveError:
        self._link.send(Withdrawn([number for _, number in self._suspects]))
        if not (last := self._last_failure):
            return ObjectiveError(f"{cause}; they gave NaN")
        kept = f"; its files are in {last.directory}" if last.directory else ""
        return ObjectiveError(f"{cause}; the last: {last.reason}{kept}", last.detail)
