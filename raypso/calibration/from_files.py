"""Observations from the tables that the settings name."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from raypso.arrays import Booleans, Floats
from raypso.calibration.gaps import FILL_VALUE, doubtful_marker, gap_markers
from raypso.calibration.keys import DATES, NUMBERS, TEXT, ZONED_DATES, Keys, alike, read_keys
from raypso.calibration.observations import Group, Observations, Series
from raypso.calibration.table import Table
from raypso.config.observations import Column, Source, percentage
from raypso.errors import InputError
from raypso.text import distinct


def load_observations(sources: Sequence[Source]) -> Observations:
    groups, notes = [], []
    for source in sources:
        try:
            group, its_notes = _read_group(source)
        except OSError as error:
            raise InputError(
                f"observations: cannot read {source['file']}: {error.strerror}"
            ) from None
        except ValueError as error:
            raise InputError(f"observations: {source['file']}: {error}") from None
        groups.append(group)
        notes += [f"{Path(source['file']).name}: {note}" for note in its_notes]
    _name_apart(groups)
    return Observations(groups, notes=notes)


def _name_apart(groups: list[Group]) -> None:
    names = [series.name for group in groups for series in group.series]
    qualified = [
        f"{Path(group.source['file']).stem}: " * (names.count(series.name) > 1) + series.name
        for group in groups
        for series in group.series
    ]
    unique = iter(distinct(qualified))
    for group in groups:
        group.series[:] = [series._replace(name=next(unique)) for series in group.series]


def _read_group(source: Source) -> tuple[Group, list[str]]:
    data, key = Path(source["file"]).read_bytes(), source.get("key", [])
    spreads = source.get("sigma") or source.get("weights") or [1.0]
    others = [entry for entry in spreads if isinstance(entry, str) and not percentage(entry)]
    columns = source.get("columns") or _all_columns(data, source, others)
    table = Table(
        data, key, [*columns, *others], False, source.get("decimal"), source.get("where", {})
    )
    for option in "sigma", "weights", "output_columns":
        count = len(source.get(option) or columns)
        if count != len(columns) and (count > 1 or option == "output_columns"):
            raise ValueError(f"{option}: has {count} entries for {len(columns)} columns")
    keys = table.keys(source.get("date_format"))
    period, series = _period(source, keys, len(table.lines)), []
    for column, spread in zip(columns, spreads * len(columns), strict=False):
        name = _name(table, column)
        observed = np.where(period, _measured(table, column, source), np.nan)
        sigma = _sigma(table, source, spread, observed)
        if not (used := ~np.isnan(observed) & (sigma < np.inf)).any():
            raise ValueError(f"no observation of {name} is left to compare")
        label = f"column {name}" if isinstance(name, int) else name
        series.append(Series(label, np.where(used, observed, np.nan), sigma, keys))
    output_key = source.get("output_key") or [_name(table, column) for column in key]
    output_columns = source.get("output_columns") or [_name(table, column) for column in columns]
    return Group(series, source, output_key, output_columns), table.notes


def _name(table: Table, column: Column) -> Column:
    if isinstance(column, str):
        return column
    name = table.names[column - 1] if table.names else ""
    return name if name and table.names.count(name) == 1 else column


def _all_columns(data: bytes, source: Source, others: list[str]) -> list[Column]:
    named = [*source.get("key", []), *others, *source.get("where", ())]
    table = Table(data, named, [], False, source.get("decimal"))
    taken = set(map(table.place, named))
    places = [c for c in range(table.width) if c not in taken and table.has_numbers(c)]
    places = [c for c in places if not table.names or table.names[c]]  # such as pandas' index
    if not places:
        raise ValueError("has no column of numbers beside its key")
    if len(places) > 1 and "key" not in source:
        listed = ", ".join(table.names)[:200] or f"{table.width} columns"
        raise ValueError(f"has {listed}; say which are measured in columns, or which is the key")
    return [_name(table, place + 1) for place in places]


def _measured(table: Table, column: Column, source: Source) -> Floats:
    """Unless `missing` speaks of numbers, -9999 is taken for a gap, and 9999 is asked about."""
    missing, name = source.get("missing"), _name(table, column)
    values = table.numbers(column, missing or ())
    for row in np.flatnonzero(np.isinf(values)):
        raise ValueError(f"line {table.lines[row]}: an observation is infinite")
    if missing == [] or not all(isinstance(marker, str) for marker in missing or ()):
        return values
    for marker in gap_markers(values):
        rows = np.flatnonzero(values == marker)
        if 0 < marker < FILL_VALUE:
            raise _doubt(marker, table.lines[rows[0]])
        more = f" and {len(rows) - 1} more" * (len(rows) > 1)
        table.notes.append(
            f"{marker:g} in column {name} is taken for a gap, in line {table.lines[rows[0]]}"
            f"{more}; to confirm that, set missing = [{marker:g}]"
        )
        values[rows] = np.nan
    if doubtful := doubtful_marker(values):
        raise _doubt(doubtful, table.lines[int((values == doubtful).argmax())])
    return values


def _doubt(marker: float, line: int) -> ValueError:
    remedy = f"set missing = [{marker:g}], or missing = [] to use it"
    return ValueError(f"line {line}: {marker:g} may mark a gap; {remedy}")


def _sigma(table: Table, source: Source, spread: Any, observed: Floats) -> Floats:
    """Infinite for a weight of 0."""
    option = "weights" if "weights" in source else "sigma"
    if (share := percentage(spread)) and option == "weights":
        raise ValueError("weights: a percentage applies only to sigma")
    if share:
        given = share * np.abs(observed)
    elif isinstance(spread, str):
        given = table.numbers(spread, source.get("missing", ()))
    else:
        given = np.full(len(observed), spread)
    is_valid = ((given > 0) | ((given == 0) & (option == "weights"))) & (given < np.inf)
    for row in np.flatnonzero(~is_valid & ~np.isnan(observed)):
        shown = "missing" if np.isnan(given[row]) else f"{given[row]:g}"
        raise ValueError(f"line {table.lines[row]}: {option} is {shown} for this observation")
    with np.errstate(all="ignore"):
        return given**-0.5 if option == "weights" else given


def _period(source: Source, keys: Keys | None, count: int) -> Booleans:
    inside = np.arange(count) >= source.get("warm_up", 0)
    if not inside[0] and keys and keys.kind != TEXT and keys.values[0] > keys.values[-1]:
        raise ValueError("warm_up: would leave out the latest rows, which come first; use start")
    for option in sorted(source.keys() & {"start", "end"}) if keys else ():
        assert keys
        try:
            own, limit = alike(*_with_limit(keys, source[option], source.get("date_format")))
        except ValueError as error:
            raise ValueError(f"{option}: {error}") from None
        if own.kind == TEXT:
            raise ValueError(f"{option}: needs keys that are numbers or dates")
        value = limit.values[0]
        if option == "end" and own.kind != NUMBERS and ":" not in str(source[option]):
            value += 86399.999  # all of that day
        inside &= own.values >= value if option == "start" else own.values <= value
    return inside


def _with_limit(keys: Keys, written: float | str, date_format: str | None) -> tuple[Keys, Keys]:
    text = written if isinstance(written, str) else repr(written)
    is_iso = re.match(r"\d{4}-\d\d-\d\d", text)
    limit = read_keys([[text]], date_format=None if is_iso else date_format)
    if {keys.kind, limit.kind} == {DATES, ZONED_DATES}:  # a limit without a zone is in UTC
        limit = limit._replace(kind=keys.kind)
    return keys, limit
