"""The weighted residuals of a fit. A pattern in them is something that the model lacks."""

import numpy as np

from raypso.calibration.observations import UNNAMED
from raypso.report.plots import Subject, canvas
from raypso.report.plots.series import last_fit, rows_of


def draw(subject: Subject) -> canvas.Drawing:
    record = last_fit(subject, "residuals")
    figure, rows = rows_of(record, "Weighted residuals")
    for row in rows:
        row.along.plot(row.keys, row.residuals, **row.dots)
        row.along.set_ylabel("residual" if row.name in (UNNAMED, "residuals") else row.name)
        row.beside.sharey(row.along)
        if np.nan_to_num(row.observed).any():
            row.beside.plot(row.simulated, row.residuals, **row.dots)
            row.beside.set_xlabel("simulated")
        else:
            row.beside.hist(row.residuals[np.isfinite(row.residuals)], 25, orientation="horizontal")
            row.beside.set_xlabel("count")
        for axes in row.along, row.beside:
            axes.axhline(0, color="0.25", lw=0.8)
    return canvas.Drawing(figure)
