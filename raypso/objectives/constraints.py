"""Measure how far points break the constraints."""

import functools
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.config.constraints import limits
from raypso.config.settings import Settings
from raypso.errors import InputError, ObjectiveError
from raypso.objectives.loading import Limited, Objective, call
from raypso.objectives.returned import valid_numbers
from raypso.objectives.space import Space
from raypso.trials import Results


def from_scipy(constraints: Any) -> tuple[list[Any], tuple[Limited, ...]]:
    """Split what `minimize` was given into settings, which a record can hold, and callables."""
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    tables: list[Any] = []
    callables = []
    for item in listed if constraints is not None else ():
        if isinstance(item, Mapping) and "fun" in item:
            if (kind := str(item.get("type")).lower()) not in ("eq", "ineq"):
                raise InputError("constraints: a dict's type must be 'eq' or 'ineq'")
            high = 0.0 if kind == "eq" else np.inf
            args, keep = tuple(item.get("args", ())), item.get("keep_feasible", False)
            callables.append(Limited(item["fun"], args, 0.0, high, keep))
        elif hasattr(item, "fun"):
            keep = getattr(item, "keep_feasible", False)
            callables.append(Limited(item.fun, (), item.lb, item.ub, keep))
        elif hasattr(item, "lb"):
            matrix = getattr(item, "A", np.eye(len(item.lb)))
            matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
            keeps = np.broadcast_to(getattr(item, "keep_feasible", False), len(matrix))
            tables += [
                {"coefficients": row, "low": low, "high": high, "keep_feasible": keep}
                for row, low, high, keep in zip(matrix, item.lb, item.ub, keeps, strict=True)
                if low > -np.inf or high < np.inf
            ]
        else:
            tables.append(item)
    return tables, tuple(callables)


def _check_can_fail(limited: Limited, returned: Any) -> None:
    is_boolean = isinstance(returned, bool) or getattr(returned, "dtype", None) == np.bool_
    if is_boolean and np.all(np.less_equal(limited.low, 0) & np.greater_equal(limited.high, 1)):
        raise InputError(
            "constraints: returned True or False, and both lie within its limits; for x > 2, "
            "return x - 2"
        )


class _Sides(NamedTuple):
    """The finite limits on the values: first the lower ones, negated, and then the upper."""

    chosen: Any  # among both sides of every value
    limits: Floats
    slack: Floats  # what the tolerance of an equality has added to each


class Constraints:
    """Their values are those of the functions, and then those of the settings' other entries.

    With `only_kept`, just the constraints that have `keep_feasible`. False if there are none.
    """

    def __init__(
        self, objective: Objective, settings: Settings, space: Space, only_kept: bool = False
    ) -> None:
        self._space, self._settings, self._only_kept = space, settings, only_kept
        self._functions = [
            limited
            for limited in objective.constraints
            if np.any(limited.keep_feasible) or not only_kept
        ]
        self.call: Callable[..., Any] = functools.partial(
            call, objective._replace(constraints=tuple(self._functions))
        )
        self._entries = [
            entry
            for entry in settings.constraints
            if "function" not in entry and ("keep_feasible" in entry or not only_kept)
        ]
        for limited in self._functions:
            try:
                in_order = np.less_equal(limited.low, limited.high).all()
            except (TypeError, ValueError):
                raise InputError("constraints: the lower and upper limits do not match") from None
            if not in_order:
                raise InputError("constraints: a lower limit is above its upper limit")
        # A function's size is learnt from its first answer: a call just to ask might fail.
        self._sizes: list[int | None] = [None] * len(self._functions)
        self.sides: _Sides | None = None
        self._one_call = threading.Lock()  # the user's code need not be thread-safe

    def __bool__(self) -> bool:
        return bool(self._functions or self._entries)

    def call_functions(self, values: Floats) -> list[Floats]:
        """What each function gives at one decoded point. Raises ObjectiveError if one fails."""
        answers = []
        with self._one_call:
            for n in range(len(self._functions)):
                point = self._space.by_name(values) if self._settings.parameters else values.copy()
                returned = self.call(point, n)
                if self._sizes[n] is None:
                    _check_can_fail(self._functions[n], returned)
                answer = valid_numbers(returned, self._sizes[n], "constraints: returned")
                answers.append(answer.copy())  # it may be a buffer that the next call fills
                self._sizes[n] = len(answer)
        return answers

    def judge(
        self,
        results: Results,
        called: Sequence[list[Floats] | None] | None = None,
        printed: Mapping[int, Sequence[float]] = {},
    ) -> Floats:
        """Set the results' excess and violation, and return the constraints' values.

        `called` has the functions' answers for each row, None where they failed. Without it they
        are called here. `printed` has what a program gave, for the rows where it did.
        """
        values = self._space.decode(results.positions)
        if called is None:
            called = list(map(self._call_or_name, values, results.positions))
        measured = self.measure(values, called, printed)
        results.excess = self.excess(measured)
        results.violation[:] = violation_of(results.excess) if self.sides else np.nan
        return measured

    def _call_or_name(self, values: Floats, position: Floats) -> list[Floats]:
        try:
            return self.call_functions(values)
        except ObjectiveError as error:
            raise error.at(self._space.describe(position)) from None

    def measure(
        self,
        values: Floats,
        called: Sequence[list[Floats] | None],
        printed: Mapping[int, Sequence[float]] = {},
    ) -> Floats:
        """A row of values for each point. It has no columns while some function's size is open."""
        if None in self._sizes:
            return np.empty((len(values), 0))
        width = sum(size or 0 for size in self._sizes)
        measured = np.full((len(values), width + len(self._entries)), np.nan)
        for row, answers in zip(measured, called, strict=True) if width else ():
            if answers:
                np.concatenate(answers, out=row[:width])
        patterns = []
        for column, entry in enumerate(self._entries, width):
            if "pattern" in entry:
                patterns.append(column)
            else:  # BLAS would round differently for different numbers of rows
                measured[:, column] = (values * entry["coefficients"]).sum(axis=1)
        for i, numbers in printed.items() if patterns else ():
            measured[i, patterns] = numbers
        self.sides = self.sides or self._find_sides()
        return measured

    def excess(self, measured: Floats) -> Floats:
        """A column for each side of each constraint, above 0 where it is broken."""
        if not self.sides or not measured.shape[1]:
            return measured
        return np.hstack([-measured, measured])[:, self.sides.chosen] - self.sides.limits

    def _find_sides(self) -> _Sides:
        columns: list[Any] = []
        for limited, size in zip(self._functions, self._sizes, strict=True):
            try:
                about = limited.low, limited.high, limited.keep_feasible
                columns.append([np.broadcast_to(item, size or 0) for item in about])
            except ValueError:
                raise InputError(f"constraints: {size} values do not match their limits") from None
        columns += [[[end] for end in (*limits(entry), True)] for entry in self._entries]
        lows, highs, kept = np.hstack(columns, dtype=float)
        slack = self._settings.constraint_tolerance * (lows == highs)
        ends = np.concatenate([slack - lows, highs + slack])
        chosen = np.isfinite(ends) & np.tile((kept > 0) | (not self._only_kept), 2)
        return _Sides(chosen, ends[chosen], np.tile(slack, 2)[chosen])


def violation_of(excess: Floats) -> Floats:
    """Column by column, so that the sum's order is the same for any number of rows."""
    return sum(excess.clip(0).T, np.zeros(len(excess)))
