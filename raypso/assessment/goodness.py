"""How well the model follows each series, and whether its residuals look like independent noise."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.calibration.observations import Series

_STRONG = 0.5  # autocorrelation
_UNEQUAL, _FEWEST = 3.0, 10  # a ratio of two series' scatter, and the observations that can show it
_EXACT = 1e-7  # of the observations' size: such residuals are the search's, and no noise


def spread_out(residuals: Floats, series: Sequence[Series]) -> list[Floats]:
    """Each series' residuals, with NaN where it has no observation."""
    parts, start = [], 0
    for one in series:
        used = one.used
        parts.append(np.full(len(used), np.nan))
        parts[-1][used], start = residuals[start : start + used.sum()], start + used.sum()
    return parts


def statistics(series: Series, residuals: Floats) -> dict[str, Any]:
    """RMSE, bias and R2 are in the observations' own units, without weights."""
    used = series.used
    errors, observed = (residuals * series.sigma)[used], series.observed[used]
    variance, square = float(observed.var()), float(np.mean(errors**2))
    return {
        "count": len(errors),
        "rmse": math.sqrt(square),
        "bias": float(errors.mean()),
        "r2": 1 - square / variance if np.ptp(observed) and variance else math.nan,
        "autocorrelation": _autocorrelation(series, residuals),
    }


def _autocorrelation(series: Series, residuals: Floats) -> float:
    """Between each observation and the next, in the order of the keys."""
    if series.keys and series.keys.values.dtype == float:
        residuals = residuals[series.keys.values.argsort(kind="stable")]
    centred = (own := residuals[~np.isnan(residuals)]) - own.mean()
    total = float((centred * centred).sum())
    return float((centred[1:] * centred[:-1]).sum()) / total if 0 < total < math.inf else math.nan


def remarks(
    series: Sequence[Series], residuals: Sequence[Floats], figures: dict[str, dict[str, Any]]
) -> Iterator[str]:
    scatter = {}
    for one, own in zip(series, residuals, strict=True):
        its = figures[one.name]
        size = np.nanmax(np.abs(one.observed))
        if its["rmse"] <= _EXACT * size:
            continue
        subject = "the residuals" + f" of {one.name}" * (len(series) > 1)
        if (rho := its["autocorrelation"]) > max(_STRONG, 3 / math.sqrt(its["count"])):
            factor = math.sqrt((1 + rho) / (1 - rho))
            yield (
                f"{subject} are strongly autocorrelated ({rho:.2f} from one to the next), so the "
                f"standard errors are too small, perhaps by a factor of {factor:.1f}"
            )
        if its["count"] >= _FEWEST:
            scatter[one.name] = math.sqrt(np.nanmean(own**2))
    if scatter and max(scatter.values()) > _UNEQUAL * min(scatter.values()):
        least, *_, most = sorted(scatter, key=scatter.__getitem__)
        yield (
            f"the weighted residuals of {most} are {scatter[most] / scatter[least]:.0f} times as "
            f"large as those of {least}, so they dominate the fit and the standard errors are "
            "unreliable; give each series a sigma near its RMSE"
        )
