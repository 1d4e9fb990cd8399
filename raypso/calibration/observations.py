"""What a fit compares a model with."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Booleans, Floats
from raypso.calibration.keys import Keys, rows_for
from raypso.config.observations import Column, Source

UNNAMED = "simulated"  # the one series of an array


class Series(NamedTuple):
    """Its weighted residuals are (simulated - observed) / sigma."""

    name: str
    observed: Floats  # NaN where a value is missing or left out
    sigma: Floats
    keys: Keys | None = None

    @property
    def used(self) -> Booleans:
        return ~np.isnan(self.observed)


class Group(NamedTuple):
    """The series of one table, and where a model gives its values for them."""

    series: list[Series]
    source: Source
    output_key: Sequence[Column] = ()
    output_columns: Sequence[Column] = ()

    def residuals(self, columns: Sequence[Floats], keys: Keys | None) -> Iterator[Floats]:
        """For the observations that are used. Raises ValueError if the output lacks some."""
        for series, simulated in zip(self.series, columns, strict=True):
            used, own = series.used, series.keys
            if (
                own
                and keys
                and not (own.kind == keys.kind and np.array_equal(own.values, keys.values))
            ):
                simulated = simulated[rows_for(own._replace(values=own.values[used]), keys)]
            elif len(simulated) == len(used):
                simulated = simulated[used]
            else:
                raise ValueError(f"has {len(simulated)} values for {len(used)} observations")
            yield (simulated - series.observed[used]) / series.sigma[used]


class Observations(NamedTuple):
    """Without groups, the model gives the residuals itself, and `sigma` divides them."""

    groups: Sequence[Group] = ()
    sigma: Any = 1.0
    shape: tuple[int, ...] = ()  # of an array of observations with several axes
    notes: Sequence[str] = ()  # what the user should know about how they were read

    @property
    def series(self) -> list[Series]:
        return [series for group in self.groups for series in group.series]

    def series_for(self, count: int) -> list[Series]:
        """Where the model gives `count` residuals itself, one series of zeros stands in."""
        return self.series or [
            Series("residuals", np.zeros(count), np.broadcast_to(self.sigma, count))
        ]

    def digest(self) -> str:
        """All that decides the residuals, to tell whether two are the same."""
        parts = [np.ravel(self.sigma)]
        for series in self.series:
            parts += [series.observed, series.sigma[series.used]]
            if series.keys and series.keys.values.dtype == float:
                parts.append(series.keys.values)
        return hashlib.sha256(
            np.nan_to_num(np.concatenate(parts), nan=np.inf).tobytes()
        ).hexdigest()
