"""Observations from the `observed` and `sigma` of `raypso.fit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.calibration.keys import Keys, keys_in
from raypso.calibration.observations import UNNAMED, Group, Observations, Series
from raypso.errors import InputError


def has_columns(value: Any) -> bool:
    """Whether it is a dict, a DataFrame or an array with named fields."""
    return isinstance(value, Mapping) or bool(column_names(value))


def column_names(value: Any) -> list[Any]:
    fields = getattr(getattr(value, "dtype", None), "names", None)
    return list(value if isinstance(value, Mapping) else fields or getattr(value, "columns", ()))


def index_of(value: Any) -> Keys | None:
    """That of a pandas object, unless it merely counts the rows."""
    index: Any = getattr(value, "index", None)
    if not hasattr(index, "dtype") or np.array_equal(index, np.arange(len(index))):
        return None
    return keys_in(index)._replace(name=str(index.name or "index"))


def _floats(value: Any, name: str) -> Floats:
    try:
        if hasattr(value, "to_numpy") and hasattr(value, "index"):
            value = value.to_numpy(
                na_value=np.nan, dtype=None if value.dtype.kind in "Mmc" else float
            )
        if np.asarray(value).dtype.kind in "cMmSU":
            raise TypeError
        return np.ma.asarray(value, float).filled(np.nan).copy()
    except (TypeError, ValueError, AttributeError):
        hint = "; for a file, use observations" * isinstance(value, str)
        raise InputError(f"{name}: must be real numbers{hint}") from None


def _sigma(sigma: Any, observed: Floats, name: str) -> Floats:
    given = _floats(1.0 if sigma is None else sigma, name)
    try:
        spread = np.broadcast_to(given, observed.shape).ravel()
    except ValueError:
        raise InputError(
            f"{name}: has shape {given.shape}, and observed has {observed.shape}"
        ) from None
    for place in np.flatnonzero(~(spread > 0) & ~np.isnan(observed.ravel())):
        raise InputError(f"{name}: must be above 0, but is {spread[place]:g} at index {place}")
    return spread


def _series(name: str, values: Any, sigma: Any, label: str) -> Series:
    observed = _floats(values, f"observed{label}")
    if np.isinf(observed).any():
        raise InputError(f"observed{label}: has an infinite value; NaN marks a missing one")
    spread = _sigma(sigma, observed, f"sigma{label}")
    used = ~np.isnan(observed.ravel()) & (spread < np.inf)
    if not used.any():
        raise InputError(f"observed{label}: has no value to compare")
    try:
        keys = index_of(values)
    except ValueError as error:
        raise InputError(f"observed{label}: its index: {error}") from None
    return Series(name, np.where(used, observed.ravel(), np.nan), spread, keys)


def given_observations(observed: Any, sigma: Any) -> Observations:
    if observed is None:
        spread = _sigma(sigma, np.zeros(np.shape(sigma)), "sigma")
        if np.isinf(spread).any():
            raise InputError("sigma: must be finite where the model gives the residuals")
        return Observations(sigma=spread)
    if not has_columns(observed):
        group = Group([_series(UNNAMED, observed, sigma, "")], {}, (), [UNNAMED])
        shape = np.shape(observed)
        return Observations([group], shape=shape if sum(size > 1 for size in shape) > 1 else ())
    names, groups = column_names(observed), []
    if not names:
        raise InputError("observed: is empty")
    if has_columns(sigma) and set(column_names(sigma)) != set(names):
        raise InputError(f"sigma: needs an entry for each of {', '.join(map(str, names))}")
    for name in names:
        own = sigma[name] if has_columns(sigma) else sigma
        series = _series(str(name), observed[name], own, f"[{name!r}]")
        groups.append(Group([series], {}, (), [str(name)]))
    return Observations(groups)
