"""The simulated values of a fit's best point, against the observed ones."""

import math

import numpy as np

from raypso.calibration.observations import UNNAMED
from raypso.report.plots import NothingToDraw, Subject, canvas
from raypso.report.plots.series import last_fit, rows_of


def draw(subject: Subject) -> canvas.Drawing:
    record = last_fit(subject, "fit")
    if not record.observations().series:
        raise NothingToDraw(f"fit: run {record.id} has only residuals, and no observations")
    figure, rows = rows_of(record, "Simulated and observed")
    for row, figures in zip(rows, record.result["series"].values(), strict=False):
        row.along.plot(row.keys, row.observed, color="0.25", label="observed", **row.dots)
        # Among gaps, a line alone would leave single values unseen.
        marker = {"marker": ".", "ms": 2} if np.isnan(row.simulated).any() else {}
        row.along.plot(row.keys, row.simulated, "C1", lw=1.2, label="simulated", **marker)
        row.along.set_ylabel("value" if row.name == UNNAMED else row.name)
        row.beside.plot(row.observed, row.simulated, **row.dots)
        middle = np.nan_to_num(np.nanmedian(row.observed))
        row.beside.axline((middle, middle), slope=1, color="0.25", lw=0.8)
        row.beside.set(xlabel="observed", ylabel="simulated")
        r2 = f", R² {figures['r2']:.4g}" * math.isfinite(figures["r2"])
        row.beside.set_title(f"RMSE {figures['rmse']:.3g}{r2}", size="medium")
    figure.legend(*rows[0].along.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return canvas.Drawing(figure)
