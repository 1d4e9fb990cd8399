"""The correlations of a fit's estimates. Near 1 or -1, the data cannot tell two apart."""

import numpy as np

from raypso.report.plots import NothingToDraw, Subject, canvas
from raypso.report.plots.series import last_fit

_MOST_SHOWN, _MOST_WRITTEN = 60, 14


def draw(subject: Subject) -> canvas.Drawing:
    record = last_fit(subject, "correlations")
    matrix = record.result["correlation"]
    if len(known := np.flatnonzero(np.isfinite(matrix.diagonal()))) < 2:
        raise NothingToDraw(f"correlations: run {record.id} has fewer than two standard errors")
    shown = known[:_MOST_SHOWN]
    matrix, count = matrix[np.ix_(shown, shown)], len(shown)
    names = [canvas.literal(record.space.names[c], 20) for c in shown]
    side = max(3.5, count * (0.45 if count <= _MOST_WRITTEN else 0.18)) + 0.07 * max(
        map(len, names)
    )
    figure = canvas.new_figure(side + 1.6, side + 0.8)
    axes = figure.add_subplot()
    image = axes.imshow(matrix, "RdBu_r", vmin=-1, vmax=1)
    axes.set_xticks(range(count), names, rotation=90)
    axes.set_yticks(range(count), names)
    axes.grid(False)
    for (a, b), value in np.ndenumerate(matrix) if count <= _MOST_WRITTEN else ():
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(b, a, f"{value:.2f}", ha="center", va="center", color=colour, size="small")
    figure.colorbar(image, label="correlation", shrink=0.8)
    some = f", the first {count} of {len(known)}" * (count < len(known))
    figure.suptitle(f"Correlations: {canvas.caption(record)}{some}", size="medium", wrap=True)
    return canvas.Drawing(figure)
