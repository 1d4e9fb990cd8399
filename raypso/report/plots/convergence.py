"""The best fitness so far, against the evaluations spent."""

import numpy as np

from raypso.report.plots import NothingToDraw, Subject, canvas
from raypso.report.plots.comparison import Curve, compare
from raypso.store.record import Record


def draw(subject: Subject) -> canvas.Drawing:
    if not (records := [record for record in subject.records if record.last_iteration >= 0]):
        raise NothingToDraw("convergence: no run has recorded an iteration")
    records = canvas.with_one_objective(records, "convergence")
    constrained = any("violation" in record.result for record in records)
    what = "best feasible fitness" if constrained else "best fitness"
    return compare(records, _curve, "Convergence", what)


def _curve(record: Record) -> Curve:
    wanted = canvas.spread(record.last_iteration + 1, 2000, 2)
    rows = np.concatenate([rows[np.isin(rows["iteration"], wanted)] for rows in record.history()])
    return rows["evaluations"], np.where(rows["violation"] == 0, rows["best_fitness"], np.nan)
