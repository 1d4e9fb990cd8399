"""Make a row of objectives of what a function returned, or a program printed."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import InputError, InvalidValueError
from raypso.objectives.output import Reading, read_last_row, read_number
from raypso.objectives.returned import Answer, as_numbers
from raypso.trials import Results


class Several:
    """An answer's fitness is 0 until `fill` has seen its objectives."""

    def __init__(self, settings: Settings, source: str = "function: returned") -> None:
        goals = settings.objectives or {}
        self.names, self._signs = list(goals), np.array(settings.signs)
        self._patterns = [goal["pattern"] for goal in goals.values() if "pattern" in goal]
        self._is_recorded, self._source = bool(settings.db), source

    def _split(self, returned: Any) -> tuple[Any, dict[str, Any]]:
        """The objectives, and a dict's other entries. Labels count, wherever there are some."""
        if dataclasses.is_dataclass(returned):
            fields = {
                field.name: getattr(returned, field.name) for field in dataclasses.fields(returned)
            }
            returned = fields if fields.keys() & set(self.names) else tuple(fields.values())
        labels = list(returned.keys()) if hasattr(returned, "keys") else []
        labels = labels or list(getattr(returned, "_fields", ()))
        if not isinstance(returned, Mapping) and not set(labels) & set(self.names):
            return returned, {}
        named = (
            dict(zip(labels, returned, strict=True)) if isinstance(returned, tuple) else returned
        )
        for name in self.names:
            if name not in labels:
                is_unnamed = all(re.fullmatch(r"f\d", name) for name in self.names)
                raise InputError(
                    f"{self._source} no {name!r}, only {', '.join(map(repr, labels))[:200]}"
                    + " (list the names in objectives)" * is_unnamed
                )
        others = {str(label): named[label] for label in labels if label not in self.names}
        return [named[name] for name in self.names], others

    def table(self, returned: Any, points: int) -> tuple[Floats, dict[int, str], dict[str, Any]]:
        """A row for each point, what was no number by its row, and the extra outputs.

        With as many points as objectives, an array is taken to have a row for each point.
        """
        given, outputs = self._split(returned)
        count, by_column = len(self.names), given is not returned or isinstance(given, tuple)
        if points == 1 and isinstance(given, list | tuple):  # a surrogate gives arrays of one
            given = [item[0] if getattr(item, "shape", ()) == (1,) else item for item in given]
        numbers, invalid = as_numbers(given, None, self._source)
        shape = np.shape(given) if len(numbers) > 1 else ()
        if len(numbers) == 1 and not np.isfinite(numbers[0]):  # one NaN stands for all
            return np.full((points, count), np.nan), invalid, outputs
        if points == 1 and len(numbers) == count == max(shape):
            shape = 1, count
        if shape == (points, count) and not (by_column and points == count):
            rows = {place // count: what for place, what in invalid.items()}
            return numbers.reshape(shape).copy(), rows, outputs
        if shape == (count, points):
            rows = {place % points: what for place, what in invalid.items()}
            return numbers.reshape(shape).T.copy(), rows, outputs
        got = f"shape {shape}" if shape[1:] else f"{len(numbers)} value" + "s" * (len(numbers) != 1)
        wanted = f"{count} values" if points == 1 else f"shape ({points}, {count})"
        names = ", ".join(self.names)
        raise InputError(f"{self._source} {got}; expected {wanted} for the objectives {names}")

    def of_returned(self, returned: Any) -> Answer:
        """For one evaluation, which fails if it gave anything else."""
        if type(returned) in (tuple, list) and len(returned) == len(self.names):
            if all(isinstance(value, float) for value in returned):
                return Answer(0.0, {}, objectives=tuple(returned))
        try:
            table, invalid, outputs = self.table(returned, 1)
        except InputError as error:
            raise InvalidValueError(str(error)) from None
        for what in invalid.values():
            raise InvalidValueError(f"{self._source} {what}")
        return Answer(0.0, outputs, objectives=table[0].tolist())

    def of_output(self, text: str) -> tuple[Answer, Reading | None]:
        """Raises ValueError with the cause."""
        if self._patterns:
            numbers = [read_number(text, pattern).value for pattern in self._patterns]
            return Answer(0.0, {}, objectives=numbers), None
        numbers, reading = read_last_row(text, len(self.names))
        return Answer(0.0, {}, objectives=numbers), reading

    def fill(self, results: Results, table: Floats) -> None:
        """The fitness is the first objective, unless any of them is NaN or infinite."""
        results.objectives, results.fitness[:] = table, table[:, 0]
        if not (finite := np.isfinite(table)).all():
            costs, odd = table * self._signs, ~finite.all(axis=1)
            worst = costs.max(axis=1)
            worst = np.where(worst < np.inf, -np.inf, worst)
            results.fitness[odd] = self._signs[0] * worst[odd]
        if self._is_recorded:
            extra = results.outputs or [{}] * len(table)
            rows = zip(table.tolist(), extra, strict=True)
            results.outputs = [dict(zip(self.names, row, strict=True)) | e for row, e in rows]

    def fill_from(self, results: Results, answers: dict[int, Answer]) -> None:
        table = np.full((len(results), len(self.names)), np.nan)
        for row, answer in answers.items():
            if results.fitness[row] == results.fitness[row]:  # else a constraint has failed
                table[row] = answer.objectives
        self.fill(results, table)
