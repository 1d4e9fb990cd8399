"""`Swarm`: a search whose loop is the caller's."""

from __future__ import annotations

import weakref
from dataclasses import dataclass
from typing import Any, Unpack

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from raypso.api.arguments import Ranges, objective_from, settings_from
from raypso.api.documenting import with_settings
from raypso.api.keywords import SwarmKeywords
from raypso.api.result import Result
from raypso.arrays import Floats
from raypso.backends.machine import usable_cores
from raypso.config.build import from_keywords
from raypso.config.remarks import choice_of_method
from raypso.config.settings import FIELDS, SEARCH, Settings
from raypso.config.values import whole
from raypso.driver.capacity import check_memory
from raypso.driver.memory import Memory
from raypso.driver.outcome import make_result, verdict
from raypso.driver.warm_start import with_start_points
from raypso.engines.job import Job
from raypso.engines.queue.front import FrontRun
from raypso.engines.queue.run import make_queue_run
from raypso.errors import InputError, RunError, UsersOwnExceptions
from raypso.events import Event, NoDriver, Progress, Sample, State
from raypso.fronts.result import front_fields
from raypso.kernels import tally as t
from raypso.kernels.team import Team
from raypso.logs import log
from raypso.objectives.loading import Objective, with_constraints
from raypso.objectives.returned import as_numbers, split_outputs
from raypso.objectives.several import Several
from raypso.swarm.group import Group
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to evaluate."""

    id: int
    """What `observe` takes with the point's fitness."""
    x: Floats
    """The values; a choice is given by its index."""
    parameters: dict[str, Any]
    """The values by name, or as x1, x2, ..."""


class _Remembering(NoDriver):
    """It keeps what the result needs for its history and its plots."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def send(self, event: Event) -> None:
        if isinstance(event, Progress):
            self._memory.add_history(event.summaries)
        elif isinstance(event, Sample):
            self._memory.samples.append(event)


class Swarm:
    """A search for a loop of your own. It can be pickled at any point.

    Either `ask` for an iteration's points and `tell` their fitness, which visits the same points as
    `minimize`; or `suggest` any number of trials and `observe` each when it is done. It takes the
    settings of `minimize` that concern the search. With `objectives` it seeks their front, as
    `pareto` does, and each point has a value for each objective in the place of a fitness.
    """

    @with_settings(SwarmKeywords)
    def __init__(self, bounds: Ranges = None, **settings: Unpack[SwarmKeywords]) -> None:
        """`bounds` is a (low, high) pair for each coordinate."""
        given = from_keywords({"bounds": bounds, **settings})
        for key in given.keys() & FIELDS.keys() - set(SEARCH):
            raise InputError(f"{key}: does not apply to a Swarm, whose loop is yours")
        objective = objective_from(None, (), given)
        built = with_start_points(settings_from(given, endless=True)).widened(1)
        if remark := choice_of_method(given, built):
            log.info(remark)
        self._memory = Memory(built, "Swarm", None)
        self._begin(built, with_constraints(objective, built))

    def _begin(self, settings: Settings, objective: Objective, state: State | None = None) -> None:
        self._settings, self._objective = settings, objective
        check_memory(settings)
        team = Team(settings.threads or usable_cores())
        weakref.finalize(self, team.close)
        self._worker = Worker(settings, Group(), team, objective)
        with UsersOwnExceptions():
            job = Job(settings, checkpoint=state, is_sampled=True)
            self._run = make_queue_run(job, self._worker, _Remembering(self._memory))
        self._asked: Trials | None = None

    def __getstate__(self) -> dict[str, Any]:
        self._run.send_progress()
        return {
            "memory": self._memory.frozen(),
            "settings": self._settings,
            "objective": cloudpickle.dumps(self._objective),  # a constraint is often a lambda
            "state": self._run.state(),
            "asked": self._asked,
            "flags": self._run.flags,
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._memory = saved.get("memory") or Memory(saved["settings"], "Swarm", None)
        self._begin(saved["settings"], cloudpickle.loads(saved["objective"]), saved["state"])
        self._asked, self._run.flags = saved["asked"], saved["flags"]

    @property
    def done(self) -> bool:
        """Whether a limit among the settings has been reached, or the space is used up."""
        return self._run.stopping

    def ask(self) -> Floats:
        """The points to evaluate, a row each. Until `tell`, it gives the same ones."""
        if self.done:
            raise RunError(f"the swarm is done: {self.result.message}")
        if self._asked is None:
            if self._run.awaits_results:
                raise RunError("observe() every suggested trial before ask()")
            with UsersOwnExceptions():
                self._asked = self._run.suggest_iteration()
            self._conclude_if_over()
        return self._worker.space.decode(self._asked.positions)

    def tell(self, values: ArrayLike) -> None:
        """Give the fitness of each point of the last `ask`. NaN marks a failed evaluation."""
        if self._asked is None:
            raise RunError("call ask() before each tell()")
        self._observe(self._asked, values, "values: got")
        self._asked = None

    def suggest(self, count: int = 1) -> list[Trial]:
        """`count` new trials, whether or not earlier ones have been observed.

        There are fewer only at a limit, or when a named method waits for its iteration's results.
        """
        try:
            count = whole(0)(count)
        except ValueError as error:
            raise InputError(f"count: {error}") from None
        if self._asked is not None:
            raise RunError("tell() the values of the last ask() before suggest()")
        with UsersOwnExceptions():
            ids, positions = self._run.suggest(count)
        self._conclude_if_over()
        space = self._worker.space
        points = zip(ids.tolist(), space.decode(positions), strict=True)
        return [Trial(number, x, space.by_name(x)) for number, x in points]

    def observe(self, id: int, value: Any) -> None:
        """Give the fitness of a suggested trial, in any order. NaN or None marks a failure."""
        proposals = self._run.proposals
        is_whole = isinstance(id, int | np.integer) and not isinstance(id, bool)
        if not is_whole or not 0 <= id < proposals.next_id:
            raise InputError(f"id: {id!r} is not the id of a trial that suggest() gave")
        if self._asked is not None:
            raise RunError("tell() the values of the last ask() before observe()")
        if not proposals.is_pending(id):
            raise InputError(f"id: trial {id} has been observed already")
        self._observe(proposals.pending.rows(proposals.pending.ids == id), value, "value: got")

    def _observe(self, trials: Trials, values: Any, source: str) -> None:
        results = Results.of(trials)
        if not self._settings.objectives:
            fitness, _ = as_numbers(split_outputs(values, source)[0], len(results), source)
            results.fitness[:] = fitness
        elif len(results):
            several = Several(self._settings, source)
            several.fill(results, several.table(values, len(results))[0])
        with UsersOwnExceptions():
            if self._worker.constraints:
                self._worker.constraints.judge(results)
            if len(results):
                self._run.observe(results)
        self._conclude_if_over()

    def _conclude_if_over(self) -> None:
        run = self._run
        if not run.stopping and run.is_over and not run.awaits_results:
            run.conclude()

    @property
    def result(self) -> Result:
        """The best so far, with the fields that `minimize` returns."""
        tally, worker = self._run.standing([]), self._worker
        if tally.values[t.ITERATION] < 0:
            raise RunError("there is no result before the first tell() or observe()")
        best = tally.values, tally.best_position
        front = self._run.front() if isinstance(self._run, FrontRun) else None
        flags = self._run.final_flags
        _, success, message = verdict(self._settings, worker.space, *best, flags, front=front)
        state = worker.space, bool(worker.constraints), *best
        result = make_result(self._settings, *state, None, success, message)
        if front:
            result |= front_fields(front, self._settings)
        self._run.send_progress()
        self._memory.front = front
        return Result._of(result, self._memory.frozen())
