"""Make numbers of what a user's function returned, or say why it is none."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.errors import InputError, InvalidValueError
from raypso.trials import Outputs, stacked


class Answer(NamedTuple):
    fitness: float
    outputs: Outputs
    printed: Sequence[float] = ()  # the values of the constraints that read a program's output
    residuals: Floats | None = None  # of a fit, unless the evaluation failed
    objectives: Sequence[float] = ()  # if there are several


def residual_table(answers: Sequence[Answer | None]) -> Floats | None:
    """A row for each, which is NaN as far as it has no residuals."""
    rows = [
        np.empty((1, 0)) if a is None or a.residuals is None else a.residuals[None] for a in answers
    ]
    return stacked(rows) if any(row.size for row in rows) else None


def as_numbers(returned: Any, count: int | None, source: str) -> tuple[Floats, dict[int, str]]:
    """`count` numbers, or any number of them. Those that are no real number become NaN.

    Also returns, for each of those by its index, what it was.
    """
    if type(returned) is np.ndarray and returned.dtype == np.float64 and returned.shape == (count,):
        return returned, {}
    try:
        numbers, invalid = _converted(returned)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{source} {reprlib.repr(returned)}, which is not a real number") from None
    if count is not None and numbers.shape not in ((count,), (count, 1)):
        if invalid and not numbers.ndim:
            return np.full(count, np.nan), dict.fromkeys(range(count), invalid[0])
        if not numbers.size == count == 1:
            wanted = "one number" if count == 1 else f"shape ({count},), a number for each row"
            raise InputError(f"{source} shape {numbers.shape}; expected {wanted}")
    return numbers.reshape(-1), invalid


def _converted(returned: Any) -> tuple[Floats, dict[int, str]]:
    if returned is None or type(returned).__name__ == "NAType":  # pandas' own None
        return np.array(np.nan), {0: str(returned)}
    if isinstance(returned, list | tuple) and any(map(_may_hide_a_mask, returned)):
        return _each_converted(returned)
    array = np.asarray(returned)  # of a masked array, this is the data under the mask
    masked = np.flatnonzero(np.ma.getmaskarray(returned)) if np.ma.isMA(returned) else ()
    if array.dtype.kind == "O" and not array.ndim:
        numbers, invalid = _converted(complex(returned))
    elif array.dtype.kind == "O":
        numbers, invalid = _each_converted(list(array))
    elif array.dtype.kind in "fiubc":
        numbers = array.real.astype(np.float64)
        imaginary = np.flatnonzero(array.imag) if array.dtype.kind == "c" else ()
        invalid = {int(i): f"the complex number {array.flat[i]}" for i in imaginary}
    else:
        raise TypeError
    invalid |= {int(i): "a masked value" for i in masked}
    numbers.flat[list(invalid)] = np.nan
    return numbers, invalid


def _may_hide_a_mask(item: Any) -> bool:
    return isinstance(item, list | tuple) or np.ma.isMA(item)


def _each_converted(items: Sequence[Any]) -> tuple[Floats, dict[int, str]]:
    parts = list(map(_converted, items))
    numbers = np.array([part for part, _ in parts])
    size = numbers.size // max(1, len(parts))
    return numbers, {n * size + i: what for n, p in enumerate(parts) for i, what in p[1].items()}


def valid_numbers(returned: Any, count: int | None, source: str) -> Floats:
    """For one evaluation, which fails if it gave anything else."""
    try:
        numbers, invalid = as_numbers(returned, count, source)
    except InputError as error:
        raise InvalidValueError(str(error)) from None
    for what in invalid.values():
        raise InvalidValueError(f"{source} {what}")
    return numbers


def split_outputs(returned: Any, source: str) -> tuple[Any, dict[str, Any]]:
    """A function may return a dict of its fitness and any extra outputs."""
    if not isinstance(returned, Mapping):
        return returned, {}
    if "fitness" not in returned:
        raise InputError(f"{source} a dict without the key 'fitness': {reprlib.repr(returned)}")
    return returned["fitness"], {str(k): v for k, v in returned.items() if k != "fitness"}


def plain(value: Any) -> Any:
    """A copy of an extra output, made of what JSON can hold."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return value if value is None or isinstance(value, int | float | str) else str(value)
