"""CSV: a row for each particle of a snapshot, point of a front, evaluation or observation."""

import csv
import io
import json
from typing import Any, BinaryIO

import numpy as np

from raypso.calibration.keys import TEXT
from raypso.errors import InputError
from raypso.report.evaluations import EvaluationTable
from raypso.report.front import roles
from raypso.store.record import Record
from raypso.store.series import SWARM_ARRAYS
from raypso.text import distinct


def write(record: Record, stream: BinaryIO) -> None:
    (_write_front if record.front else _write_swarms)(record, stream)


def _write_front(record: Record, stream: BinaryIO) -> None:
    result, space = record.result, record.space
    if not (marked := roles(result)):
        raise InputError(f"the front of run {record.id} is empty; --evaluations gives all points")
    headings = distinct(["id", *result["objectives"], *space.names, "role"])
    text, table = _started(record, stream, headings)
    for row, number in enumerate(result["ids"].tolist()):
        values = map(_as_text, space.by_name(result["x"][row]).values())
        role = "; ".join(title for title, its_row in marked if its_row == row)
        table.writerow([number, *result["fun"][row].tolist(), *values, role])
    text.detach()


def _write_swarms(record: Record, stream: BinaryIO) -> None:
    snapshots, space = record.snapshots, record.space
    if not len(snapshots.iterations):
        raise InputError(
            f"{record.why_no_swarm}, so it has no rows; HDF5 and NPZ hold its history, and "
            "--evaluations gives the slow evaluations"
        )
    velocities = (f"velocity_{name}" for name in space.names)
    headings = distinct(["iteration", "particle", "fitness", *space.names, *velocities])
    text, table = _started(record, stream, headings)
    for x, v, fitness in zip(*map(snapshots.blocks, SWARM_ARRAYS), strict=True):
        for n, iteration in enumerate(snapshots.iterations[x.place[0]].tolist()):
            for i, position in enumerate(x.values[n]):
                values = position.tolist()
                if record.settings.parameters or not space.is_plain:
                    values = map(_as_text, space.by_name(position).values())
                row = iteration, x.particle + i, fitness.values.item(n, i), *values
                table.writerow([*row, *v.values[n, i].tolist()])
    text.detach()


def write_evaluations(record: Record, stream: BinaryIO) -> None:
    evaluations = EvaluationTable(record)
    if not evaluations.count:
        raise InputError(f"run {record.id} has kept no evaluations")
    text, table = _started(record, stream, evaluations.names)
    for columns in evaluations.blocks():
        table.writerows(zip(*map(_cells, columns), strict=True))
    text.detach()


def write_residuals(record: Record, stream: BinaryIO) -> None:
    if (residuals := record.result.get("residuals")) is None:
        raise InputError(f"--residuals: run {record.id} is not a fit with a result")
    headings = ["series", "key", "observed", "simulated", "sigma", "residual"]
    text, table = _started(record, stream, headings)
    for series, own in record.observations().beside(residuals):
        simulated = series.observed + own * series.sigma
        for row in np.flatnonzero(series.used).tolist():
            key = series.keys.text(row) if series.keys else row + 1
            key = _as_text(key) if series.keys and series.keys.kind == TEXT else key
            numbers = (
                column.item(row) for column in (series.observed, simulated, series.sigma, own)
            )
            table.writerow([_as_text(series.name), key, *numbers])
    text.detach()


def _cells(column: Any) -> Any:
    if isinstance(column, list):
        return [json.dumps(v) if isinstance(v, list | dict) else _as_text(v) for v in column]
    return column.tolist() if column.dtype.kind in "fi" else map(_as_text, column.tolist())


def _started(record: Record, stream: BinaryIO, headings: list[str]) -> tuple[Any, Any]:
    parameters = (record.settings.parameters or {}).values()
    words = [*headings, *(choice for p in parameters for choice in p.get("choices", ()))]
    words += record.result.get("series", ())
    # Without the mark, Excel reads UTF-8 as a code page; with it, simple readers stumble.
    encoding = "utf-8" if all(str(word).isascii() for word in words) else "utf-8-sig"
    text = io.TextIOWrapper(stream, encoding, "backslashreplace", newline="")
    table = csv.writer(text)
    table.writerow(map(_as_text, headings))
    return text, table


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
