"""The Python interface. docs/settings.md lists every keyword."""

import os
import signal
import weakref
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from raypso.arrays import Floats
from raypso.backends.machine import usable_cores
from raypso.config.build import Given, build_settings, from_keywords, parse
from raypso.config.settings import FIELDS, SEARCH
from raypso.driver.capacity import check_memory
from raypso.driver.monitor import Callback
from raypso.driver.outcome import Outcome, make_result, verdict
from raypso.driver.run import run
from raypso.driver.warm_start import with_start_points
from raypso.errors import InputError, Interrupted, ObjectiveError, RunError
from raypso.kernels.team import Team
from raypso.objectives.base import Evaluator
from raypso.objectives.constraints import from_scipy
from raypso.objectives.loading import Objective, with_constraints
from raypso.objectives.python import as_fitness
from raypso.swarm.group import Group
from raypso.swarm.search import Search
from raypso.swarm.worker import Worker

Function = str | Callable[..., Any] | None


def minimize(
    fun: Function,
    bounds: Any = None,
    args: Any = (),
    *,
    method: str | None = None,
    topology: str | None = None,
    particles: int | None = None,
    neighbors: int | None = None,
    iterations: int | None = None,
    max_evals: int | None = None,
    seed: int | None = None,
    x0: Any = None,
    maximize: bool = False,
    vectorized: bool = False,
    integrality: ArrayLike | None = None,
    constraints: Any = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    backend: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    db: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> OptimizeResult:
    """Find the minimum of `fun` within `bounds`, or its maximum with `maximize=True`.

    `fun` is a built-in's name, a callable `fun(x, *args)` on one point, a numba function, or
    with `vectorized=True` a callable on an array of shape (points, dimensions). `bounds` is a
    (low, high) pair for each coordinate, or a `scipy.optimize.Bounds`. `constraints` are SciPy's
    constraint objects or dicts, and `x0` is a point, several, or an earlier run's database.

    `callback` gets the result so far after each iteration, and stops the run by returning True
    or raising StopIteration. Every other keyword is a setting, named as in TOML and on the
    command line.

    The result has `fun`, `x`, `nit`, `nfev`, `seed`, `success`, `message`, `run_id` and
    `loop_seconds`. Bad settings raise InputError, and an exception in `fun` is raised as it is.
    """
    settings |= {key: value for key, value in locals().items() if key in FIELDS}
    given = from_keywords(settings)
    objective = _objective(fun, args, given)
    return _finish(lambda: run(build_settings(given), objective, _adapted(callback)))


def resume(
    db: str | os.PathLike[str],
    fun: Function = None,
    args: Any = (),
    *,
    run: int | None = None,
    force: bool = False,
    callback: Callable[[OptimizeResult], Any] | None = None,
    **settings: Any,
) -> OptimizeResult:
    """Continue a recorded run, by default the latest, to the result of an unbroken one.

    A database holds no code, so a run of a Python callable needs `fun`, `args` and any
    `constraints` again. One that has changed is refused unless `force` is true. `settings` may
    change the limits, such as the total of `iterations`, the handling of failures, and where the
    run is placed.
    """
    from raypso.driver.resume import resume

    changes = from_keywords(settings)
    objective = _objective(fun, args, changes)
    changes.pop("constraints", None)  # the linear ones are in the record
    path = parse("db", Given(db, "db"))
    return _finish(lambda: resume(path, run, changes, objective, _adapted(callback), force))


def _objective(fun: Function, args: Any, given: dict[str, Given]) -> Objective:
    args = args if isinstance(args, tuple) else (args,)
    tables, constraints = from_scipy(given.pop("constraints", Given(None, "")).value)
    if tables:
        given["constraints"] = Given(tables, "constraints")
    if isinstance(fun, str):
        given["function"] = Given(fun, "fun")
        return Objective(None, args, constraints)
    if fun is not None and not callable(fun):
        raise InputError(f"fun: must be a callable or a built-in's name, not {fun!r}")
    for key in given.keys() & {"function", "command"} if fun is not None else ():
        raise InputError(f"{key}: cannot be combined with fun; pass None for fun")
    return Objective(fun, args, constraints)


def _adapted(callback: Callable[[OptimizeResult], Any] | None) -> Callback | None:
    if callback is None:
        return None
    if not callable(callback):
        raise InputError(f"callback: must be callable, not {callback!r}")

    def should_stop(result: dict[str, Any]) -> bool:
        try:
            return bool(callback(OptimizeResult(result)))
        except StopIteration:
            return True

    return should_stop


def _finish(action: Callable[[], Outcome]) -> OptimizeResult:
    """Give the caller their own exception, and pass on a signal now that the run is saved."""
    try:
        outcome = action()
    except Interrupted as interrupted:
        signal.raise_signal(interrupted.number)
        raise RunError(str(interrupted)) from None
    except ObjectiveError as error:
        if not isinstance(error.original, Exception):
            raise
        error.original.add_note(f"raypso: {error.reason}")
        raise error.original from error.original.__cause__
    if outcome.signal:
        signal.raise_signal(outcome.signal)
    return OptimizeResult(outcome.result)


class Swarm:
    """A swarm for a loop of your own: `ask` for points, `tell` their fitness, read `result`.

    It takes the settings of `minimize` that concern the search, and visits the same points.
    """

    def __init__(self, bounds: Any = None, **settings: Any) -> None:
        given = from_keywords({"bounds": bounds, **settings})
        for key in given.keys() & FIELDS.keys() - set(SEARCH):
            raise InputError(f"{key}: does not apply to a Swarm, whose loop is yours")
        objective = _objective(None, (), given)
        self._settings = with_start_points(build_settings(given, endless=True))
        objective = with_constraints(objective, self._settings)
        check_memory(self._settings)
        team = Team(self._settings.threads or usable_cores())
        weakref.finalize(self, team.close)
        self._search = Search(Worker(self._settings, Group(), team, objective))
        self._search.compile(fused=False)
        self._asked: Floats | None = None

    @property
    def done(self) -> bool:
        """Whether a limit among the settings has been reached."""
        return bool(self._search.flags)

    def ask(self) -> Floats:
        """The points to evaluate, a row each. Until `tell`, it gives the same ones."""
        if self.done:
            raise RunError(f"the swarm is done: {self.result.message}")
        if self._asked is None:
            self._asked = self._search.ask()
        return self._search.worker.space.decode(self._asked)

    def tell(self, values: ArrayLike) -> None:
        """Give the fitness of each point of the last `ask`. NaN marks a failed evaluation."""
        if self._asked is None:
            raise RunError("call ask() before each tell()")
        count = len(self._asked)
        self._search.method.swarm.fitness[:count] = as_fitness(values, count, "values: got")
        self._search.tell(count, Evaluator.outputs)
        self._asked = None

    @property
    def result(self) -> OptimizeResult:
        """The best so far, with the fields that `minimize` returns."""
        search = self._search
        if search.iteration < 0:
            raise RunError("there is no result before the first tell()")
        _, success, message = verdict(self._settings, search.flags, search.tally, None)
        state = (
            search.worker.space,
            bool(search.worker.constraints.count),
            search.tally,
            search.best_position,
        )
        return OptimizeResult(make_result(self._settings, *state, None, success, message))
