"""The slow evaluations since a checkpoint, to the bit, so that a resume need not repeat them."""

import math
from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.store.database import Database
from raypso.trials import Results, Trials

_ID, _FITNESS, _VIOLATION, _POSITION = range(4)  # then the excess of each constraint
# In a fit, the residuals follow, and last their number. Several objectives follow too.


def write_journal(database: Database, run_id: int, journal: list[Results], is_fit: bool) -> None:
    def row(r: Results) -> tuple[int, int, int, bytes]:
        columns = [r.ids, r.fitness, r.violation, r.positions, r.excess]
        if is_fit:
            residuals = np.empty((len(r), 0)) if r.residuals is None else r.residuals
            columns += [residuals, np.full(len(r), residuals.shape[1])]
        if r.objectives is not None:
            columns.append(r.objectives)
        table = np.column_stack(columns)
        return run_id, int(r.ids[0]), len(r), table.tobytes()

    database.insert("journal_blocks", map(row, journal), replace=True)


def clear_journal(database: Database, run_id: int) -> None:
    for table in filter(database.has, ("journal_blocks", "journal")):
        database.execute(f"DELETE FROM {table} WHERE run_id = ?", run_id)


def read_journal(database: Database, run_id: int, settings: Settings) -> list[Results]:
    """In the order in which they arrived."""
    if not database.has("journal_blocks"):
        return []
    journal, end = [], _POSITION + settings.dimensions
    sql = "SELECT count, data FROM journal_blocks WHERE run_id = ? ORDER BY rowid"
    for count, data in database.execute(sql, run_id):
        if count < 1 or len(data) % (8 * count) or len(data) < 8 * count * end:
            raise InputError(f"db: the journal of run {run_id} in {database.path} is damaged")
        table = np.frombuffer(data, "<f8").reshape(count, -1)
        trials = Trials(table[:, _ID].astype(np.int64), table[:, _POSITION:end].copy())
        results = Results.of(trials, table[:, _FITNESS].copy())
        if settings.objectives:
            table, results.objectives = np.hsplit(table.copy(), [-len(settings.objectives)])
        if settings.least_squares:
            start = table.shape[1] - 1 - int(table[0, -1])
            results.residuals = table[:, start:-1] if table[0, -1] else None
            table = table[:, :start]
        results.violation, results.excess = table[:, _VIOLATION].copy(), table[:, end:].copy()
        journal.append(results)
    return journal


class OldEntry(NamedTuple):
    results: Results  # without their violation
    outputs: Floats  # a program's values for the constraints; if asynchronous, the violation


def read_format_1_journal(database: Database, run_id: int, particles: int) -> list[OldEntry]:
    if not database.has("journal"):
        return []
    entries = []
    for row in database.query("SELECT * FROM journal WHERE run_id = ? ORDER BY rowid", run_id):
        number = row["iteration"] * particles + row["particle"]
        trials = Trials(np.array([number]), np.frombuffer(row["position"])[None].copy())
        fitness = (
            math.nan if row["fitness"] is None else row["fitness"]
        )  # SQLite stores NaN as NULL
        results = Results.of(trials, np.array([fitness]))
        entries.append(OldEntry(results, np.frombuffer(row["outputs"])))
    return entries
