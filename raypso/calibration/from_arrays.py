"""Observations from the `observed` and `sigma` of `raypso.fit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.calibration.keys import NUMBERS, Keys, keys_in
from raypso.calibration.observations import UNNAMED, Group, Observations, Series
from raypso.config.observations import percentage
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


def index_for(value: Any, wanted: Keys | None) -> Keys | None:
    """That of a model's output. A count of its rows serves if the wanted keys are among them."""
    if not wanted or not hasattr(value, "reindex"):
        return None
    rows = np.arange(len(value), dtype=float)
    is_a_choice_of_rows = wanted.kind == NUMBERS and np.isin(wanted.values, rows).all()
    return index_of(value) or (Keys(NUMBERS, rows) if is_a_choice_of_rows else None)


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


def _share(sigma: Any, name: str) -> float | None:
    try:
        return percentage(sigma)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _aligned(sigma: Any, values: Any, name: str) -> Any:
    """Two pandas objects belong together by their index."""
    if not all(hasattr(one, "reindex") for one in (sigma, values)) or sigma.index.equals(
        values.index
    ):
        return sigma
    if not (sigma.index.is_unique and values.index.isin(sigma.index).all()):
        raise InputError(f"{name}: its index does not have each entry of observed's just once")
    return sigma.reindex(values.index)


def _sigma(sigma: Any, observed: Floats, name: str) -> Floats:
    if share := _share(sigma, name):
        sigma = share * np.abs(observed)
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
    spread = _sigma(_aligned(sigma, values, f"sigma{label}"), observed, f"sigma{label}")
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
        if isinstance(sigma, str):
            raise InputError("sigma: must be numbers where the model gives the residuals")
        spread = _sigma(sigma, np.zeros(np.shape(sigma)), "sigma")
        if np.isinf(spread).any():
            raise InputError("sigma: must be finite where the model gives the residuals")
        return Observations(sigma=spread)
    if not has_columns(observed):
        group = Group.of(_series(UNNAMED, observed, sigma, ""))
        shape = np.shape(observed)
        return Observations([group], shape=shape if sum(size > 1 for size in shape) > 1 else ())
    names, groups = column_names(observed), []
    if not names:
        raise InputError("observed: is empty")
    if has_columns(sigma) and set(column_names(sigma)) != set(names):
        raise InputError(f"sigma: needs an entry for each of {', '.join(map(str, names))}")
    for name in names:
        own = sigma[name] if has_columns(sigma) else sigma
        groups.append(Group.of(_series(str(name), observed[name], own, f"[{name!r}]")))
    return Observations(groups)
