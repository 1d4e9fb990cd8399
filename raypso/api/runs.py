"""`minimize`, `fit`, `pareto` and `resume`."""

import inspect
import os
import signal
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from raypso.api.arguments import Function, objective_from, settings_from, with_observed
from raypso.config.build import Given, from_keywords, parse
from raypso.config.remarks import choice_of_method
from raypso.config.settings import FIELDS
from raypso.driver.monitor import Callback
from raypso.driver.outcome import Outcome
from raypso.driver.run import run
from raypso.errors import InputError, Interrupted, RunError, UsersOwnExceptions
from raypso.logs import log
from raypso.report.front import front_sections
from raypso.report.text import section_text


def minimize(
    fun: Function = None,
    bounds: Any = None,
    args: Any = (),
    *,
    method: str | None = None,
    topology: str | None = None,
    particles: int | None = None,
    neighbors: int | None = None,
    iterations: int | None = None,
    max_evals: int | None = None,
    seed: Any = None,
    x0: Any = None,
    maximize: bool = False,
    vectorized: bool = False,
    noisy: bool = False,
    integrality: ArrayLike | None = None,
    constraints: Any = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    backend: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    db: str | os.PathLike[str] | None = None,
    comm: Any = None,
    **settings: Any,
) -> OptimizeResult:
    """Find the minimum of `fun` within `bounds`, or its maximum with `maximize=True`.

    `fun` is a built-in's name, a callable `fun(x, *args)` on one point, a numba function, or
    with `vectorized=True` a callable on an array of shape (points, dimensions). It may also be a
    class with such callable instances, which each worker builds once with `args`. `bounds` is a
    (low, high) pair for each coordinate, or a `scipy.optimize.Bounds`. Infinity or None leaves a
    side open, and then `x0` or `init_position` must say where to start. `constraints` are SciPy's
    constraint objects or dicts, and `x0` is a point, several, or an earlier run's database.
    `fun` may return a dict of its `"fitness"` and extra outputs, which go to the record.
    With `noisy=True`, the result is the point that is best on average: `fun` is the mean of its
    `repeats`, and `fun_stderr` the standard error of that mean.

    `callback` gets the result so far after each iteration, and stops the run by returning True
    or raising StopIteration. Under MPI, the ranks of `comm`, by default all, share one
    search. Every other keyword is a setting, named as in TOML and on the
    command line.

    The result has `fun`, `x`, `nit`, `nfev`, `method`, `seed`, `success`, `message`, `run_id`
    and `loop_seconds`. Bad settings raise InputError, and an exception in `fun` is raised as it is.
    """
    settings |= {key: value for key, value in locals().items() if key in FIELDS}
    return _start(fun, args, settings, callback, comm)


def fit(
    model: Function = None,
    bounds: Any = None,
    args: Any = (),
    observed: Any = None,
    sigma: Any = None,
    *,
    loss: str | None = None,
    loss_scale: float | None = None,
    max_evals: int | None = None,
    seed: Any = None,
    x0: Any = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    workers: int | None = None,
    db: str | os.PathLike[str] | None = None,
    comm: Any = None,
    **settings: Any,
) -> OptimizeResult:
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
    settings |= {key: value for key, value in locals().items() if key in FIELDS}
    if observed is not None or sigma is not None:
        if settings.get("observations"):
            raise InputError("observations: cannot be combined with observed or sigma")
    return _start(model, args, settings | {"least_squares": True}, callback, comm, observed, sigma)


def pareto(
    fun: Function = None,
    bounds: Any = None,
    args: Any = (),
    objectives: Any = 2,
    *,
    front_size: int | None = None,
    max_evals: int | None = None,
    seed: Any = None,
    x0: Any = None,
    maximize: Any = None,
    vectorized: bool = False,
    constraints: Any = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    workers: int | None = None,
    db: str | os.PathLike[str] | None = None,
    comm: Any = None,
    **settings: Any,
) -> OptimizeResult:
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
    settings |= {key: value for key, value in locals().items() if key in FIELDS}
    if objectives is None:
        raise InputError("objectives: missing: give their number or their names")
    return _start(fun, args, settings, callback, comm)


def _start(
    fun: Function, args: Any, settings: dict[str, Any], callback: Any, comm: Any,
    observed: Any = None, sigma: Any = None,
) -> OptimizeResult:  # fmt: skip
    given = from_keywords(settings)
    objective = with_observed(objective_from(fun, args, given), observed, sigma)
    built = settings_from(given)
    remark = choice_of_method(given, built)
    return _finish(lambda: run(built, objective, _adapted(callback), comm, remark))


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
    **settings: Any,
) -> OptimizeResult:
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
    return _finish(lambda: resume(path, run, changes, objective, _adapted(callback), force, comm))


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


def _finish(action: Callable[[], Outcome]) -> OptimizeResult:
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
    return OptimizeResult(outcome.result)
