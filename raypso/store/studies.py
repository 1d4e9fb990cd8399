"""Scaling studies: a row for each timed run of `raypso scale` or `raypso sweep`."""

from itertools import groupby
from typing import Any, NamedTuple

from raypso.store.database import Database
from raypso.store.runs import Row
from raypso.store.schema import TABLES


class Cell(NamedTuple):
    """What was asked for. Repeats of a run share their cell."""

    mode: str  # strong or weak
    backend: str
    workers: int
    threads: int
    particles: int
    chunks: int | None = None
    place: str | None = None


def measurement(cell: Cell, cores: int, status: str, run: Row | None = None) -> Row:
    """`cores` is how many there were to use."""
    row: dict[str, Any] = {**cell._asdict(), "cores": cores, "status": status}
    if run and status == "finished":
        row |= {"seconds": run["loop_seconds"], **run["timings"]}
        row |= {key: run[key] for key in ("iterations", "evaluations")}
    return row


def add_to_study(database: Database, study: int | None, rows: list[Row]) -> int:
    """Without a number, starts a new study. Returns the study's number."""
    with database.writing():
        if study is None:
            study = (
                1 + database.execute("SELECT coalesce(max(study), 0) FROM scaling").fetchone()[0]
            )
        (known,) = database.execute(
            "SELECT count(*) FROM scaling WHERE study = ?", study
        ).fetchone()
        numbered = [row | {"study": study, "number": n} for n, row in enumerate(rows, known)]
        database.insert("scaling", [list(map(r.get, TABLES["scaling"].columns)) for r in numbered])
    return study


def read_studies(database: Database) -> dict[int, list[Row]]:
    with database.reading():
        rows = database.query("SELECT * FROM scaling ORDER BY study, number")
    return {study: list(group) for study, group in groupby(rows, lambda row: row["study"])}
