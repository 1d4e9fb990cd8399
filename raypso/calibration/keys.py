"""The keys by which the rows of an output are matched with the observations."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Integers
from raypso.calibration.cells import CellError, is_a_number, is_no_data, numbers_in
from raypso.calibration.dates import CLOCK, date_text, is_a_date, read_dates, seconds_of_day

NUMBERS, DATES, ZONED_DATES, TIMES, TEXT = (
    "numbers", "dates", "dates with a time zone", "times of day", "text",
)  # fmt: skip
_CLOSE = 1e-3  # of the usual step, since a program adds up its time step and rounds the sum
_SAMPLE = 50
_SPREADSHEET_DAYS = 25569  # on 1 January 1970


class Keys(NamedTuple):
    kind: str
    values: Any  # floats, which are seconds for dates and times; or strings
    name: str = "key"

    def text(self, row: int) -> str:
        value = self.values[row].item()
        if self.kind in (DATES, ZONED_DATES, TIMES):
            return date_text(value) if self.kind != TIMES else date_text(value + 1e-6)[11:19]
        return value if self.kind == TEXT else f"{value:.12g}"


def read_keys(
    columns: Sequence[Sequence[str]], decimal: str = ".", date_format: str | None = None,
    option: str = "date_format",
) -> Keys:  # fmt: skip
    """Several columns make one date if they can, such as year, month and day."""
    if len(columns) == 1:
        return _one_column(columns[0], decimal, date_format, option)
    joined = [" ".join(cells) for cells in zip(*columns, strict=True)]
    if date_format or all(map(is_a_date, joined)):
        return _one_column(joined, decimal, date_format, option)
    parts = [_one_column(column, decimal, None, option) for column in columns]
    return Keys(
        TEXT, np.array([" ".join(p.text(row) for p in parts) for row in range(len(joined))])
    )


def _one_column(cells: Sequence[str], decimal: str, date_format: str | None, option: str) -> Keys:
    if "" in cells:
        raise CellError(cells.index(""), "has no key")
    sample = cells[:_SAMPLE]
    if date_format or 2 * sum(map(is_a_date, sample)) > len(sample):
        seconds, is_zoned = read_dates(cells, date_format, option)
        return Keys(ZONED_DATES if is_zoned else DATES, seconds)
    if all(is_a_number(cell) or is_no_data(cell) for cell in sample):
        numbers = numbers_in(cells, decimal)
        for row in np.flatnonzero(~np.isfinite(numbers)).tolist():
            raise CellError(row, "has no key")
        return Keys(NUMBERS, numbers)
    if all(clocks := [re.fullmatch(CLOCK, cell, re.IGNORECASE) for cell in cells]):
        return Keys(TIMES, np.array([seconds_of_day(c.groupdict()) for c in clocks if c]))
    return Keys(TEXT, np.array(cells))


def keys_in(column: Any) -> Keys:
    """From an array, a list or a pandas index."""
    is_zoned = getattr(getattr(column, "dtype", None), "tz", None) is not None
    array = np.asarray(column, "datetime64[us]" if is_zoned else None)
    if array.dtype.kind == "M":
        seconds = array.astype("datetime64[us]").astype(np.int64) / 1e6
        return Keys(ZONED_DATES if is_zoned and str(column.dtype.tz) != "UTC" else DATES, seconds)
    if array.dtype.kind in "fiu":
        return Keys(NUMBERS, array.astype(float))
    return read_keys([list(map(str, array.tolist()))])


def alike(first: Keys, second: Keys) -> tuple[Keys, Keys]:
    """Raises ValueError if they cannot be compared.

    Beside dates, 20240131 is a date, and so is a spreadsheet's day number, such as 45322.
    """

    def as_dates(keys: Keys) -> Keys:
        if keys.kind == NUMBERS and (keys.values % 1 == 0).all() and keys.values.min() >= 1e7:
            with contextlib.suppress(CellError):
                return read_keys([[f"{v:.0f}" for v in keys.values]], date_format="%Y%m%d")
        if keys.kind == NUMBERS and keys.values.min() >= 1e4 and keys.values.max() < 8e4:
            return Keys(DATES, np.rint(86400 * (keys.values - _SPREADSHEET_DAYS)))
        return keys

    a, b = map(as_dates, (first, second)) if DATES in (first.kind, second.kind) else (first, second)
    if a.kind != b.kind:
        raise ValueError(
            f"{second.kind} such as {second.text(0)} cannot be compared with the observations' "
            f"{first.kind} such as {first.text(0)}"
        )
    return a, b


def _by_day(keys: Keys, others: Keys) -> Keys:
    """Daily readings at 09:00 belong to their day, if the other side has no time of day."""
    if keys.kind != DATES or (others.values % 86400).any() or len(np.unique(keys.values)) < 2:
        return keys
    times = keys.values % 86400
    return keys if np.ptp(times) else keys._replace(values=keys.values - times)


def rows_for(wanted: Keys, found: Keys) -> Integers:
    """The row of `found` for each of the wanted keys. Raises ValueError if it has none, or two."""
    wanted, found = alike(wanted, found)
    wanted, found = _by_day(wanted, found), _by_day(found, wanted)
    order = found.values.argsort(kind="stable")
    rising, low, high = found.values[order], wanted.values, wanted.values
    if wanted.kind != TEXT:
        steps = [np.median(s) for v in (low, rising) if len(s := np.diff(np.unique(v)))]
        close = _CLOSE * min(steps) if len(steps) == 2 else 1e-9 * np.abs(low)
        low, high = low - close, high + close
    first, end = rising.searchsorted(low), rising.searchsorted(high, "right")
    if len(lacking := np.flatnonzero(first == end)):
        more = f" and {len(lacking) - 1} more" * (len(lacking) > 1)
        span = f"from {found.text(order[0])} to {found.text(order[-1])}"
        raise ValueError(f"has no row for {wanted.text(lacking[0])}{more}; its keys run {span}")
    for row in np.flatnonzero(end - first > 1).tolist():
        own = rising[first[row] : end[row]]
        nearest = 0 if wanted.kind == TEXT else np.abs(own - wanted.values[row]).argmin()
        if (own == own[nearest]).sum() > 1:
            raise ValueError(f"has more than one row for {wanted.text(row)}")
        first[row] += nearest
    return order[first]
