"""The residuals of the tables that a program wrote."""

import contextlib
from collections.abc import Iterator

from raypso.arrays import Floats
from raypso.calibration.observations import Group
from raypso.calibration.table import NoSuchColumn, Table
from raypso.config.observations import Column


def residuals_in(data: bytes, group: Group) -> Iterator[Floats]:
    """Raises ValueError with the cause if the table lacks any value that is needed."""
    key, columns = list(group.output_key), list(group.output_columns)
    try:
        table = Table(data, key, columns, is_output=True)
    except NoSuchColumn as error:
        is_named = "output_columns" in group.source
        columns, table = _without_a_header(data, len(key), len(columns), is_named, error)
    missing = group.source.get("missing", ())
    keys = table.keys(group.source.get("output_date_format"))
    for series, column in zip(group.series, columns, strict=True):
        yield series.residuals(
            table.numbers(column, missing, series.rows_in(len(table.lines), keys))
        )


def _without_a_header(
    data: bytes, keys: int, columns: int, is_named: bool, error: NoSuchColumn
) -> tuple[list[Column], Table]:
    """A bare table will do if it has just the key and the series, which are then in that order."""
    places: list[Column] = [*range(1, keys + columns + 1)]
    with contextlib.suppress(ValueError):
        table = Table(data, places[:keys], places[keys:], is_output=True)
        # Above a single column, any line of a log would pass for a header.
        if table.width == len(places) and not is_named and (not table.names or table.width == 1):
            return places[keys:], table
    raise ValueError(f"{error} (see output_key and output_columns)")
