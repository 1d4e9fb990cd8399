"""A run in other programs' formats: a file per format. Each streams, in blocks of a few MB."""

from pathlib import Path

from raypso.config import choices
from raypso.errors import InputError
from raypso.extras import require_extra
from raypso.report.exports.csv import write_evaluations, write_residuals
from raypso.report.output import writing
from raypso.store.record import Record

_SUFFIXES = {".h5": "hdf5", ".hdf5": "hdf5", ".csv": "csv", ".npz": "npz"}


def export(record: Record, path: str | None, kind: str | None, replace: bool) -> str:
    """Either of the file's name and its format is enough. Returns the name."""
    by_name = _SUFFIXES.get(Path(path or "").suffix.lower())
    if path and not by_name and not kind:
        raise InputError(f"output: {path} does not end in {', '.join(_SUFFIXES)}; add --format")
    if by_name and kind and by_name != kind:
        raise InputError(f"output: {path} is not a name for --format {kind}")
    kind = kind or by_name or ("csv" if record.front else "hdf5")
    if kind == "hdf5":
        require_extra("hdf5", "HDF5")
    suffix = next(suffix for suffix, name in _SUFFIXES.items() if name == kind)
    path = path or f"{Path(record.database.path).stem}-{record.id}{suffix}"
    with writing(path, replace) as stream:
        choices.load(choices.EXPORTS, kind)(record, stream)
    return path


def export_table(
    record: Record, table: str, path: str | None, kind: str | None, replace: bool
) -> str:
    """The `table` is evaluations or residuals."""
    if {kind, _SUFFIXES.get(Path(path or "").suffix.lower())} - {None, "csv"}:
        raise InputError(f"--{table}: is written only as CSV, to a .csv file")
    path = path or f"{Path(record.database.path).stem}-{record.id}-{table}.csv"
    with writing(path, replace) as stream:
        {"evaluations": write_evaluations, "residuals": write_residuals}[table](record, stream)
    return path
