"""How well the model follows each series, and whether its residuals look like independent noise."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.calibration.gaps import gap_markers
from raypso.calibration.loss import Loss
from raypso.calibration.observations import UNNAMED, Series

_STRONG = 0.5  # autocorrelation
_UNEQUAL, _FEWEST = 3.0, 10  # a ratio of two series' scatter, and the observations that can show it
_EXACT = 1e-7  # of the observations' size: such residuals are the search's, and no noise
_OUTLYING = 12  # times the median size of a residual
_MOSTLY = 0.6  # of the residuals; with the right sigma, a third lie beyond it


class Fitted(NamedTuple):
    series: Series
    residuals: Floats  # NaN where it has no observation

    def statistics(self) -> dict[str, Any]:
        """RMSE, bias and R2 are in the observations' own units, without weights."""
        used = self.series.used
        errors, observed = (self.residuals * self.series.sigma)[used], self.series.observed[used]
        variance, square = float(observed.var()), float(np.mean(errors**2))
        return {
            "count": len(errors),
            "rmse": math.sqrt(square),
            "bias": float(errors.mean()),
            "r2": 1 - square / variance if np.ptp(observed) and variance else math.nan,
            "autocorrelation": self._autocorrelation(),
        }

    def _autocorrelation(self) -> float:
        """Between each observation and the next, in the order of the keys."""
        residuals, keys = self.residuals, self.series.keys
        if keys and keys.values.dtype == float:
            residuals = residuals[keys.values.argsort(kind="stable")]
        centred = (own := residuals[~np.isnan(residuals)]) - own.mean()
        total = float((centred * centred).sum())
        return float((centred[1:] * centred[:-1]).sum()) / total if 0 < total < np.inf else math.nan

    @property
    def of_its_name(self) -> str:
        return "" if self.series.name in (UNNAMED, "residuals") else f" of {self.series.name}"

    def place(self, row: int) -> str:
        return self.series.keys.text(row) if self.series.keys else f"observation {row + 1}"


def by_series(residuals: Floats, series: Sequence[Series]) -> list[Fitted]:
    fitted, start = [], 0
    for one in series:
        used, own = one.used, np.full(len(one.observed), np.nan)
        own[used], start = residuals[start : start + used.sum()], start + used.sum()
        fitted.append(Fitted(one, own))
    return fitted


def echoes(fitted: Sequence[Fitted]) -> list[Fitted]:
    """Series that the model hands back unchanged, such as a column of times, beside real ones."""
    exact = [one for one in fitted if not np.nan_to_num(one.residuals).any()]
    return exact if len(exact) < len(fitted) else []


def remarks(fitted: Sequence[Fitted], figures: dict[str, Any], loss: Loss) -> Iterator[str]:
    for one in echoes(fitted):
        yield (
            f"the model gives the observations{one.of_its_name} exactly, so they look like an "
            "input and do not count towards the standard errors"
        )
    noisy = [
        one for one in fitted
        if figures[one.series.name]["rmse"] > _EXACT * np.nanmax(np.abs(one.series.observed))
    ]  # fmt: skip
    for one in noisy:
        yield from _repeated_keys(one)
        yield from () if loss.is_robust else _outliers(one)
        its = figures[one.series.name]
        if (rho := its["autocorrelation"]) > max(_STRONG, 3 / math.sqrt(its["count"])):
            yield (
                f"the residuals{one.of_its_name} are strongly autocorrelated ({rho:.2f} from one "
                "to the next), so the standard errors are too small, perhaps by a factor of "
                f"{math.sqrt((1 + rho) / (1 - rho)):.1f}"
            )
    yield from _unequal_scatter(
        [one for one in noisy if figures[one.series.name]["count"] >= _FEWEST], loss
    )
    if loss.is_robust and noisy:
        sizes = np.abs(np.concatenate([one.residuals[one.series.used] for one in noisy]))
        if (share := float((sizes > loss.scale).mean())) > _MOSTLY:
            yield (
                f"{share:.0%} of the residuals lie beyond loss_scale, so the loss treats ordinary "
                "noise as outliers and the standard errors are unreliable; set loss_scale to about "
                f"{2 * np.median(sizes):.2g}"
            )


def _repeated_keys(one: Fitted) -> Iterator[str]:
    if keys := one.series.keys:
        rows = np.flatnonzero(one.series.used)
        _, firsts, counts = np.unique(keys.values[rows], return_index=True, return_counts=True)
        if len(repeated := rows[firsts[counts > 1]]):
            yield (
                f"several observations{one.of_its_name} share a key ({one.place(repeated[0])}; "
                f"{len(repeated)} in all), which is right only for independent replicates; to "
                "choose among the rows of a file, use where"
            )


def _outliers(one: Fitted) -> Iterator[str]:
    sizes = np.nan_to_num(np.abs(one.residuals))
    is_far = sizes > _OUTLYING * np.median(sizes[one.series.used])
    share, worst = (sizes[is_far] ** 2).sum() / (sizes**2).sum(), int(sizes.argmax())
    if one.series.observed[worst] in gap_markers(one.series.observed):
        yield (
            f"the value {one.series.observed[worst]:g}{one.of_its_name}, at {one.place(worst)}, is "
            "fitted as an observation, but looks like a code for a gap"
        )
    elif share > 0.5 and one.series.used.sum() >= _FEWEST:
        yield (
            f"{is_far.sum()} of the observations{one.of_its_name} account for {share:.0%} of the "
            f"misfit, most of all {one.place(worst)}; check them, and consider a sigma that grows "
            "with the value, or a robust loss"
        )


def _unequal_scatter(fitted: list[Fitted], loss: Loss) -> Iterator[str]:
    scatter = {
        one.series.name: math.sqrt(
            loss.total(one.residuals[one.series.used]) / one.series.used.sum()
        )
        for one in fitted
    }
    if scatter and max(scatter.values()) > _UNEQUAL * min(scatter.values()) > 0:
        least, *_, most = sorted(scatter, key=scatter.__getitem__)
        yield (
            f"the weighted residuals of {most} are {scatter[most] / scatter[least]:.0f} times as "
            f"large as those of {least}, so they dominate the fit and the standard errors are "
            "unreliable; give each series a sigma near its RMSE"
        )
