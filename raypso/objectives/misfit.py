"""Make residuals, and their loss, of what the model of a fit gave."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.calibration.from_arrays import column_names, has_columns, index_for, index_of
from raypso.calibration.from_output import residuals_in
from raypso.calibration.keys import Keys, keys_in, read_keys
from raypso.calibration.layout import places_of
from raypso.calibration.loss import Loss
from raypso.calibration.observations import UNNAMED, Observations
from raypso.config.observations import Column
from raypso.config.settings import Settings
from raypso.errors import InvalidValueError, ObjectiveError
from raypso.objectives.messages import is_an_error
from raypso.objectives.output import read_tail
from raypso.objectives.returned import Answer, as_numbers, plain

_SOURCE = "the model's output"
_LONGEST_LINE = 300


class Misfit:
    def __init__(self, observations: Observations, settings: Settings) -> None:
        self._observations, self._loss = observations, Loss(settings.loss, settings.loss_scale)
        self._most = 0  # residuals so far, where no observations say how many are due
        series = observations.series
        self._lone = series[0] if len(series) == 1 and series[0].used.all() else None

    def _answer(self, parts: Iterable[Floats], outputs: dict[str, Any]) -> Answer:
        with np.errstate(all="ignore"):
            residuals = np.concatenate(list(parts))
            fitness = self._loss.total(residuals)
        if math.isfinite(fitness) or np.isfinite(residuals).all():
            return Answer(fitness, outputs, residuals=residuals)
        return Answer(math.nan, outputs)

    def of_files(self, directory: Path, usual_output: str) -> Answer:
        parts: list[Floats] = []
        for group in self._observations.groups:
            output = group.source.get("output", usual_output)
            if not (directory / output).is_file():
                raise ObjectiveError(f"the program wrote no {output}")
            last = read_tail(directory / output, _LONGEST_LINE).rstrip().rpartition("\n")[2]
            if is_an_error(last):
                raise ObjectiveError(f"the program's {output} ends in an error: {last.strip()!r}")
            try:
                with np.errstate(all="ignore"):
                    parts += residuals_in((directory / output).read_bytes(), group)
            except ValueError as error:
                raise ObjectiveError(f"the program's {output}: {error}") from None
        return self._answer(parts, {})

    @staticmethod
    def rows_of(returned: Any, count: int) -> list[Any]:
        """What a vectorised model gave for each point."""
        for table in returned.values() if isinstance(returned, dict) else [returned]:
            shape = (
                (len(table),) if isinstance(table, list | tuple) else getattr(table, "shape", ())
            )
            if shape[:1] != (count,) or has_columns(table):
                cause = (
                    f"has shape {shape}; expected an array with a row for each of {count} points"
                )
                raise InvalidValueError(f"{_SOURCE} {cause}")
        if not isinstance(returned, dict):
            return list(returned)
        return [{name: table[i] for name, table in returned.items()} for i in range(count)]

    def of_returned(self, returned: Any) -> Answer:
        """Entries of a dict that no series claims are extra outputs."""
        if isinstance(returned, float) and not math.isfinite(returned):
            return Answer(math.nan, {})
        model = _Returned(returned)
        try:
            answer = self._answer(self._parts(model), {})
        except ValueError as error:
            raise InvalidValueError(f"{_SOURCE} {error}") from None
        if math.isnan(answer.fitness) and model.invalid:
            raise InvalidValueError(f"{_SOURCE} has {model.invalid}")
        return answer if model.is_plain else answer._replace(outputs=model.extra_outputs())

    def _parts(self, model: "_Returned") -> Iterable[Floats]:
        observations = self._observations
        if self._lone and model.is_plain and len(model.value) == len(self._lone.observed):
            yield (model.value - self._lone.observed) / self._lone.sigma
        elif not observations.groups:
            yield self._given_residuals(model)
        else:
            for series, (value, keys) in zip(
                observations.series, model.series(observations), strict=True
            ):
                simulated = model.numbers(value, observations.shape)
                yield series.residuals(simulated[series.rows_in(len(simulated), keys)])

    def _given_residuals(self, model: "_Returned") -> Floats:
        sigma = self._observations.sigma
        residuals = model.value
        if not model.is_plain:
            residuals = model.numbers(
                model.column("residuals") if has_columns(residuals) else residuals
            )
        due = np.size(sigma) if np.size(sigma) > 1 else max(self._most, len(residuals), 1)
        if len(residuals) != due:
            raise ValueError(f"has {len(residuals)} residuals where {due} are due")
        self._most = due
        return residuals / sigma


class _Returned:
    """Its faults raise ValueError."""

    def __init__(self, value: Any) -> None:
        self.value, self.invalid = value, ""
        self.is_plain = type(value) is np.ndarray and value.ndim == 1 and value.dtype == float
        self._names = [] if self.is_plain else column_names(value)
        self._unclaimed = dict.fromkeys(self._names if isinstance(value, dict) else ())

    def _find(self, column: Column) -> Any:
        texts = list(map(str, self._names))
        places = (
            places_of(column, texts)
            if isinstance(column, str)
            else [column - 1] * (column <= len(texts))
        )
        return self._names[places[0]] if places else None

    def column(self, column: Column) -> Any:
        if (name := self._find(column)) is None and column == UNNAMED and len(self._names) == 1:
            name = self._names[0]
        if name is None:
            raise ValueError(f"has no {column!r}, only {', '.join(map(repr, self._names))[:200]}")
        self._unclaimed.pop(name, None)
        return self.value[name]

    def series(self, observations: Observations) -> Iterator[tuple[Any, Keys | None]]:
        """The values for each series, and their keys. Without keys, they are matched by row."""
        count, unnamed = len(observations.series), None
        if not has_columns(self.value):
            unnamed = [self.value] if count == 1 else self._table(count)
        for group in observations.groups:
            keys = self._keys(group.output_key)
            for series, name in zip(group.series, group.output_columns, strict=True):
                value = unnamed.pop(0) if unnamed else self.column(name)
                # A file's keys are the user's own numbers, and no choice among rows.
                index = index_of(value) if group.source else index_for(value, series.keys)
                yield value, keys or index

    def _keys(self, names: Sequence[Column]) -> Keys | None:
        if not names or any(self._find(name) is None for name in names):
            return None
        if len(names) == 1:
            return keys_in(self.column(names[0]))
        return read_keys([[*map(str, np.asarray(self.column(name)).tolist())] for name in names])

    def numbers(self, value: Any, shape: tuple[int, ...] = ()) -> Floats:
        numbers, invalid = as_numbers(value, None, "is")
        self.invalid = self.invalid or next(iter(invalid.values()), "")
        if not np.ndim(value):
            what = self.invalid or "one number"
            raise ValueError(f"is {what}, but a fit needs a vector; for one number, use minimize")
        if shape and np.ndim(value) > 1 and np.shape(value) != shape:
            raise ValueError(f"has shape {np.shape(value)}, and observed has {shape}")
        return numbers

    def _table(self, count: int) -> list[Any]:
        """Several series without names: a sequence of them, or an array with a column for each."""
        value = self.value
        shape: Any = getattr(value, "shape", ())
        if len(shape) == 2 and shape[0] != shape[1]:
            value = list(value.T if shape[1] == count else value)
        if not isinstance(value, list | tuple) or len(value) != count:
            raise ValueError(f"must be a dict with the {count} series, or a list of them")
        return list(value)

    def extra_outputs(self) -> dict[str, Any]:
        """Only single values, since a series that nobody observed would swell the record."""
        values = {str(name): self.value[name] for name in self._unclaimed}
        return plain({name: value for name, value in values.items() if np.isscalar(value)})
