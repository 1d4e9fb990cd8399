"""A run with several objectives: it keeps their front, and follows its hypervolume."""

import math
import time

import numpy as np

from raypso.arrays import Floats
from raypso.engines.drift import Drift
from raypso.engines.job import Job
from raypso.engines.queue.run import QueueRun
from raypso.events import FRONT_HISTORY, Front, Link, State, prefixed, under
from raypso.fronts.archive import Archive, Points
from raypso.fronts.hypervolume import hypervolume
from raypso.fronts.result import no_front
from raypso.fronts.shape import ends_of, knee_of, normalised, without_penalties
from raypso.fronts.thinning import thinned
from raypso.kernels import tally as t
from raypso.logs import log
from raypso.objectives.space import Space
from raypso.swarm.tally import Tally
from raypso.swarm.worker import Worker
from raypso.trials import Results

_OF_PROGRESS = [t.PROGRESS_AT, t.PROGRESS_VALUE]
_MARGIN = 0.1  # of the range, between the worst value and the reference point
# Sorting a front takes ever longer, so its history has a line only when the run has grown by this.
_GROWTH, _GROWTH_WITH_MANY = 1.1, 1.25
_SURVEY_SECONDS, _SURVEY_SHARE = 0.5, 0.03  # of the driver's time, to show and record the front


class FrontTally(Tally):
    """Its best is that of the first objective, but once that is feasible it is no progress."""

    def add(self, results: Results, flags: int = 0, seconds: float = 0.0) -> int:
        kept = self.values[_OF_PROGRESS]
        was_feasible = self.values[t.VIOLATION] == 0 and math.isfinite(self.values[t.BEST])
        super().add(results, flags, seconds)
        if was_feasible:
            self.values[_OF_PROGRESS] = kept
        else:
            self.values[t.PROGRESS_VALUE] = -math.inf
        return flags | self.stop_flags()


class FrontDrift(Drift):
    """Follows the best point of each objective."""

    def __init__(self, space: Space, tally: Tally, archive: Archive, objectives: int) -> None:
        super().__init__(space, tally, (objectives,))
        self._archive = archive

    def _now(self) -> tuple[Floats, Floats]:
        _, positions, costs = self._archive.front()
        if not len(costs):
            return np.zeros(costs.shape[1]), np.full(costs.shape[1], np.nan)
        ends = positions[costs.argmin(axis=0)]
        return self._space.widths_outside(ends).max(axis=1), costs.min(axis=0)


class FrontRun(QueueRun):
    _tally_kind = FrontTally

    def __init__(self, job: Job, worker: Worker, link: Link) -> None:
        settings, goals = job.settings, (job.settings.objectives or {}).values()
        self._signs = np.array(settings.signs)
        self._given = self._signs * [goal.get("reference", np.nan) for goal in goals]
        self._archive = Archive(self._signs, settings.dimensions)
        super().__init__(job, worker, link)
        self._worst = np.full(len(goals), -np.inf)  # on any front so far
        self._history = np.empty((0, len(FRONT_HISTORY)))
        self._id_sum = 0  # of the front when it was last measured
        self._surveyed, self._survey_at = math.nan, 0.0
        self._is_watched = job.checkpoints or job.is_shown
        if job.checkpoint:
            saved = under("front", job.checkpoint.shared)
            self._archive.restore(saved)
            self._worst, self._history = saved["worst"], saved["history"]
            self._id_sum = int(saved["id_sum"])

    def _make_drift(self) -> Drift:
        return FrontDrift(self.worker.space, self.tally, self._archive, len(self._signs))

    def _count(self, results: Results) -> None:
        self._archive.add(results)
        super()._count(results)

    def _fold(self, results: Results, raised: int) -> int:
        flags, values = super()._fold(results, raised), self.tally.values
        growth = _GROWTH if len(self._signs) <= 3 else _GROWTH_WITH_MANY
        is_due = not len(self._history) or values[t.EVALUATIONS] >= growth * self._history[-1, 0]
        if not (is_due or flags & t.STALLED):
            return flags
        ids, _, costs = self._archive.front()
        volume = hypervolume(costs, self._reference(costs), roughly=True)
        self._worst = costs.max(axis=0, initial=-np.inf).clip(self._worst)
        self._history = np.vstack([self._history, [values[t.EVALUATIONS], len(costs), volume]])
        has_changed, self._id_sum = ids.sum() != self._id_sum, int(ids.sum())
        tolerance = self.tally.rules.stall_tolerance
        has_grown = len(costs) and volume - values[t.PROGRESS_VALUE] > tolerance
        # The volume misses a gain beyond the reference, and one that its rounding swallows.
        if has_grown or (has_changed and not (tolerance and volume)):
            values[_OF_PROGRESS] = values[t.ITERATION], volume
        return raised | self.tally.stop_flags()

    def _reference(self, costs: Floats) -> Floats:
        """Unless it is given, it never moves inwards, so the hypervolume never falls."""
        if not len(costs):
            return self._given
        worst = costs.max(axis=0).clip(self._worst)
        with np.errstate(over="ignore"):
            margin = _MARGIN * worst - _MARGIN * costs.min(axis=0)
            beyond = worst + np.where(margin > 0, margin, 1e-9 * np.maximum(np.abs(worst), 1e-9))
        return np.where(np.isnan(self._given), beyond.clip(max=np.finfo(float).max), self._given)

    def front(self, more: list[Results] | None = None, roughly: bool = False) -> Front:
        """As it stands, with `more` results that have not been observed."""
        whole, settings = self._archive.front(more), self.job.settings
        reference = self._reference(whole.costs)
        volume = hypervolume(whole.costs, reference, roughly)
        count = self._observed + sum(map(len, more or ()))
        earlier = self._history[self._history[:, 0] < count]
        front = no_front(settings)._replace(
            size=len(whole.ids), hypervolume=volume, reference=reference * self._signs,
            history=np.vstack([earlier, [count, len(whole.ids), volume]]),
        )  # fmt: skip
        if not front.size:
            return front
        points, (*ends, knee) = _chosen(whole, settings.front_size)
        return front._replace(
            ids=points.ids, values=self.worker.space.decode(points.positions),
            objectives=points.costs * self._signs, ends=ends, knee=knee,
        )  # fmt: skip

    def _survey(self, roughly: bool = True) -> None:
        if not roughly or self._surveyed != self._mark():
            began, self._surveyed = time.perf_counter(), self._mark()
            self.link.send(self.front(roughly=roughly))
            pause = (time.perf_counter() - began) / _SURVEY_SHARE
            self._survey_at = self.seconds + max(_SURVEY_SECONDS, pause)

    def _report(self) -> None:
        if self.job.has_callback or (self._is_watched and self.seconds >= self._survey_at):
            self._survey()
        super()._report()

    def _send_part(self, kind: str, state: State) -> None:
        if kind == "checkpoint":
            self._survey()
        super()._send_part(kind, state)

    def state(self) -> State:
        state = super().state()
        own = {"worst": self._worst.copy(), "history": self._history.copy()}
        own["id_sum"] = np.array(self._id_sum)
        state.shared |= prefixed("front", self._archive.state() | own)
        return state

    def report_standing(self, uncounted: list[Results]) -> None:
        super().report_standing(uncounted)
        self.link.send(self.front(uncounted, roughly=True))

    def finish(self) -> None:
        self._survey(roughly=False)
        costs = self._archive.front().costs
        if len(costs) and not (costs < self._reference(costs)).all(axis=1).any():
            log.warning("no point is better than the reference, so the hypervolume is 0")
        if len(without_penalties(costs)) < len(costs):
            log.warning(
                "some points of the front are vastly worse than the rest in one objective; if that "
                "is a penalty, return NaN instead, or use a constraint"
            )
        super().finish()


def _chosen(whole: Points, most: int) -> tuple[Points, list[int]]:
    """At most so many, in the order of the objectives, and the rows of the ends and the knee."""
    points = whole.rows(np.lexsort(whole.costs.T[::-1]))
    shares = normalised(points.costs)
    marked = np.append(ends_of(shares), knee_of(shares))
    if len(shares) > most:
        rows = thinned(shares, most, marked)
        points, marked = points.rows(rows), rows.searchsorted(marked)
    return points, marked.tolist()
