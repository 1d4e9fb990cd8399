"""`minimize`, `fit`, `pareto` and `resume`."""

from __future__ import annotations

import inspect
import os
import signal
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

from scipy.optimize import OptimizeResult

from raypso.api.arguments import Function, Ranges, objective_from, settings_from, with_observed
from raypso.api.documenting import with_settings
from raypso.api.keywords import ResumeKeywords, RunKeywords
from raypso.api.result import Result
from raypso.config.build import Given, from_keywords, parse
from raypso.config.remarks import choice_of_method
from raypso.driver.monitor import Callback
from raypso.driver.outcome import Outcome
from raypso.driver.run import run
from raypso.errors import InputError, Interrupted, RunError, UsersOwnExceptions
from raypso.logs import log
from raypso.report.front import front_sections
from raypso.report.text import section_text


@with_settings(RunKeywords)
def minimize(
    fun: Function = None,
    bounds: Ranges = None,
    args: Any = (),
    *,
    callback: Callable[[OptimizeResult], Any] | None = None,
    comm: Any = None,
    **settings: Unpack[RunKeywords],
) -> Result:
    """Find the minimum of `fun` within `bounds`, or its maximum with `maximize=True`.

    `fun` is a built-in's name, a callable `fun(x, *args)` on one point, a numba function, or
    with `vectorized=True` a callable on an array of shape (points, dimensions). It may also be a
    class with such callable instances, which each worker builds once with `args`. `bounds` is a
    (low, high) pair for each coordinate, or a `scipy.optimize.Bounds`. Infinity or None leaves a
    side open, and then `x0` or `init_position` must say where to start. `constraints` are SciPy's
    constraint objects or dicts, and `x0` is a point, several, or an earlier run's database.
    With `parameters={"rate": (0, 1), ...}` in the place of `bounds`, `fun` gets a dict of values.
    `fun` may return a dict of its `"fitness"` and extra outputs, which go to the record.
    With `noisy=True`, the result is the point that is best on average; `result.fun` is then the
    mean of its `repeats`, and `fun_stderr` the standard error of that mean.

    `callback` gets the result so far after each iteration, and stops the run by returning True
    or raising StopIteration. Under MPI, the ranks of `comm`, by default all, share one
    search. Every other keyword is a setting, named as in TOML and on the
    command line.

    The result has `fun`, `x`, `nit`, `nfev`, `method`, `seed`, `success`, `message`, `run_id`,
    `loop_seconds` and any named `parameters`, as well as a `history` and a method `plot`. Bad
    settings raise InputError, and an exception in `fun` is raised as it is.
    """
    return _start(fun, args, {**settings, "bounds": bounds}, callback, comm)


@with_settings(RunKeywords)
def fit(
    model: Function = None,
    bounds: Ranges = None,
    args: Any = (),
    observed: Any = None,
    sigma: Any = None,
    *,
    callback: Callable[[OptimizeResult], Any] | None = None,
    comm: Any = None,
    **settings: Unpack[RunKeywords],
) -> Result:
    """Find the parameters within `bounds` with which `model` best matches `observed`.

    `model(x, *args)` returns the simulated values, or the residuals if `observed` is None.
    `observed` is an array, with NaN for a missing value. For several series it is a dict or a
    DataFrame, and the model returns one with the same names. `sigma` is the standard deviation of
    the observations: one for all, one for each, or a dict with an entry for each series. Only the
    ratios of the sigmas matter to the standard errors, since the noise is estimated from the
    residuals. `loss` may be soft_l1, huber or cauchy, which give less weight to residuals beyond
    `loss_scale` sigmas. Everything else is as for `minimize`.

    In the result, `fun` is the weighted sum of squares, or the robust loss. Beside the fields of
    `minimize` it has `residuals`, which are (simulated - observed) / sigma; `series`, with the
    RMSE, bias and R2 of each; `stderr`, 95% `intervals`, `covariance`, `correlation` and `dof`;
    and `warnings`, which say when these must not be trusted.
    """
    if observed is not None or sigma is not None:
        if settings.get("observations"):
            raise InputError("observations: cannot be combined with observed or sigma")
    keywords = {**settings, "bounds": bounds, "least_squares": True}
    return _start(model, args, keywords, callback, comm, observed, sigma)


@with_settings(RunKeywords)
def pareto(
    fun: Function = None,
    bounds: Ranges = None,
    args: Any = (),
    objectives: int | str | Sequence[str] | Mapping[str, Any] = 2,
    *,
    callback: Callable[[OptimizeResult], Any] | None = None,
    comm: Any = None,
    **settings: Unpack[RunKeywords],
) -> Result:
    """Find the best trade-offs between two to five objectives: their Pareto front.

    `objectives` is their number, a list of their names, or a dict that gives each name "min" or
    "max". `fun(x, *args)` returns a value for each, in that order or in a dict. With
    `vectorized=True` it returns an array with a row for each point and a column for each objective.
    Everything else is as for `minimize`.

    In the result, `x` and `fun` have a row for each feasible point that no other evaluated point
    dominates; more than `front_size` are thinned evenly. `ends` gives the row that is best in each
    objective, and `knee` that of the best compromise. `hypervolume` is the volume that the front
    dominates up to the point `reference`.
    """
    if objectives is None:
        raise InputError("objectives: missing: give their number or their names")
    keywords = {**settings, "bounds": bounds, "objectives": objectives}
    return _start(fun, args, keywords, callback, comm)


def _start(
    fun: Function, args: Any, settings: dict[str, Any], callback: Any, comm: Any,
    observed: Any = None, sigma: Any = None,
) -> Result:  # fmt: skip
    given = from_keywords(settings)
    objective = with_observed(objective_from(fun, args, given), observed, sigma)
    built = settings_from(given)
    remark = choice_of_method(given, built)
    return _finish(lambda: run(built, objective, _adapted(callback), comm, remark, remember=True))


@with_settings(ResumeKeywords)
def resume(
    db: str | os.PathLike[str],
    fun: Function = None,
    args: Any = (),
    *,
    run: int | None = None,
    force: bool = False,
    observed: Any = None,
    sigma: Any = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    comm: Any = None,
    **settings: Unpack[ResumeKeywords],
) -> Result:
    """Continue a recorded run, by default the latest, to the result of an unbroken one.

    A database holds no code, so a run of a Python callable needs `fun`, `args` and any
    `constraints` again. One that has changed is refused unless `force` is true. `settings` may
    change the limits, such as the total of `iterations`, the handling of failures, and where the
    run is placed. The record of a fit has its `observed` and `sigma`; if given, they must be equal.
    """
    from raypso.driver.resume import resume

    changes = from_keywords(settings)
    objective = with_observed(objective_from(fun, args, changes), observed, sigma)
    changes.pop("constraints", None)  # the linear ones are in the record
    path = parse("db", Given(db, "db"))
    about = path, run, changes, objective, _adapted(callback), force, comm
    return _finish(lambda: resume(*about, remember=True))


def _adapted(callback: Callable[[OptimizeResult], Any] | None) -> Callback | None:
    if callback is None:
        return None
    if not callable(callback):
        raise InputError(f"callback: must be callable, not {callback!r}")
    try:
        inspect.signature(callback).bind(None)
    except TypeError:
        raise InputError("callback: must take one argument, the result so far") from None
    except ValueError:  # some built-in functions have no signature
        pass

    def should_stop(result: dict[str, Any]) -> bool:
        try:
            return bool(callback(OptimizeResult(result)))
        except StopIteration:
            return True

    return should_stop


def _finish(action: Callable[[], Outcome]) -> Result:
    """Give the caller their own exception, and pass on a signal now that the run is saved."""
    try:
        with UsersOwnExceptions():
            outcome = action()
    except Interrupted as interrupted:
        signal.raise_signal(interrupted.number)
        raise RunError(str(interrupted)) from None
    for warning in outcome.result.get("warnings", ()) if outcome.leads else ():
        log.warning("%s", warning)
    if outcome.signal:
        if outcome.leads and "front_size" in outcome.result:
            text = "\n".join(map(section_text, front_sections(outcome.result)))
            log.warning("%s; so far:\n%s", outcome.result["message"], text)
        elif outcome.leads:  # the caller gets no result, and may have no database either
            fun, x = (
                outcome.result["fun"],
                outcome.result.get("parameters", outcome.result["x"].tolist()),
            )
            log.warning("%s; the best so far is %r at %s", outcome.result["message"], fun, x)
        signal.raise_signal(outcome.signal)
    assert outcome.memory
    return Result._of(outcome.result, outcome.memory)
