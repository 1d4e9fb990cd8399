"""From a caller's arguments to an objective and settings."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from raypso.backends.ranks import launcher_rank
from raypso.calibration.from_arrays import given_observations
from raypso.config.build import Given, build_settings
from raypso.config.remarks import warn_of_ignored
from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.objectives.constraints import from_scipy
from raypso.objectives.loading import Objective

Function = str | Callable[..., Any] | None
Ranges = Sequence[Any] | ArrayLike | Bounds | None


def settings_from(given: dict[str, Given], endless: bool = False) -> Settings:
    settings = build_settings(given, endless)
    if not launcher_rank():
        warn_of_ignored(given, settings)
    return settings


def objective_from(fun: Function, args: Any, given: dict[str, Given]) -> Objective:
    args = args if isinstance(args, tuple) else (args,)
    tables, constraints = from_scipy(given.pop("constraints", Given(None, "")).value)
    if tables:
        given["constraints"] = Given(tables, "constraints")
    if isinstance(fun, str):
        given["function"] = Given(fun, "fun")
        return Objective(None, args, constraints)
    if fun is not None and not callable(fun):
        hint = "; return several objectives from one function" * isinstance(fun, list | tuple)
        raise InputError(f"fun: must be a callable or a built-in's name, not {fun!r}{hint}")
    for key in given.keys() & {"function", "command"} if fun is not None else ():
        raise InputError(f"{key}: cannot be combined with fun; pass None for fun")
    return Objective(fun, args, constraints)


def with_observed(objective: Objective, observed: Any, sigma: Any) -> Objective:
    if observed is None and sigma is None:
        return objective
    return objective._replace(observations=given_observations(observed, sigma))
