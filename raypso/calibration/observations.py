"""What a fit compares a model with."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Booleans, Floats, Integers
from raypso.calibration.keys import TEXT, Keys, rows_for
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

    def rows_in(self, count: int, keys: Keys | None) -> Integers:
        """Among an output's rows, that of each observation used. Raises ValueError if one lacks."""
        used, own = self.used, self.keys
        if own and keys and not (own.kind == keys.kind and np.array_equal(own.values, keys.values)):
            if len(keys.values) != count:
                raise ValueError(f"has {count} values for {len(keys.values)} keys")
            return rows_for(own._replace(values=own.values[used]), keys)
        if count != len(used):
            raise ValueError(f"has {count} values for {len(used)} observations")
        return np.flatnonzero(used)

    def residuals(self, simulated: Floats) -> Floats:
        """From a value for each observation that is used."""
        used = self.used
        return (simulated - self.observed[used]) / self.sigma[used]


class Group(NamedTuple):
    """The series of one table, and where a model gives its values for them."""

    series: list[Series]
    source: Source
    output_key: Sequence[Column] = ()
    output_columns: Sequence[Column] = ()

    @classmethod
    def of(cls, series: Series) -> "Group":
        """For one that comes from no file. A model gives it under its own name."""
        return cls([series], {}, (), [series.name])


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

    def beside(self, residuals: Floats) -> list[tuple[Series, Floats]]:
        """Each series with its part of a result's residuals."""
        series = self.series_for(len(residuals))
        ends = np.cumsum([len(one.observed) for one in series])
        return list(zip(series, np.split(residuals, ends[:-1]), strict=True))

    def digest(self) -> str:
        """All that decides the residuals, to tell whether two are the same."""
        numbers, words = [np.ravel(self.sigma)], []
        for series in self.series:
            numbers += [series.observed, series.sigma[series.used]]
            words.append(series.name)
            if series.keys and series.keys.kind == TEXT:
                words += series.keys.values.tolist()
            elif series.keys:
                numbers.append(series.keys.values)
        data = np.nan_to_num(np.concatenate(numbers), nan=np.inf).tobytes()
        return hashlib.sha256(data + json.dumps(words).encode()).hexdigest()
