"""How far the swarm is spread: its fall shows convergence, and a rise shows exploration."""

import numpy as np

from raypso.arrays import Floats
from raypso.report.plots import Subject, canvas
from raypso.report.plots.comparison import Curve, compare
from raypso.store.record import Record

_MOST_SNAPSHOTS, _MOST_WINDOWS = 400, 40
_MOST_COORDINATES = 250_000  # at a time; the first particles stand for the rest


def draw(subject: Subject) -> canvas.Drawing:
    records = canvas.with_swarms(subject, "diversity")
    what = "mean distance to the centre / diagonal of the box"
    if any(record.settings.method == "auto" for record in records):
        what += "\n(for auto, of the later half of the points so far)"
    drawing = compare(records, _curve, "Diversity", what)
    if (axes := drawing.figure.axes[0]).get_yscale() == "linear":
        axes.set_ylim(bottom=0)
    return drawing


def _curve(record: Record) -> Curve:
    snapshots, space = record.snapshots, record.space
    chosen = canvas.spread(len(snapshots.iterations), _MOST_SNAPSHOTS)
    evaluations = (snapshots.iterations[chosen] + 1.0) * record.settings.particles
    widths = space.box[1] - space.box[0]
    free, most = space.free & (widths > 0), max(50, _MOST_COORDINATES // len(widths))

    def shares(snapshot: int, count: int) -> Floats:
        return space.encode(snapshots.read("positions", snapshot, count))[:, free] / widths[free]

    if record.settings.method != "auto":
        return evaluations, np.array([_spread(shares(snapshot, most)) for snapshot in chosen])
    # Its searches take turns, so only many iterations together show its spread.
    swarms = [shares(snapshot, max(2, 2 * most // len(chosen))) for snapshot in chosen]
    ends = canvas.spread(len(chosen), _MOST_WINDOWS)
    firsts = evaluations.searchsorted(evaluations[ends] / 2)
    windows = (np.concatenate(swarms[a : b + 1]) for a, b in zip(firsts, ends, strict=True))
    return evaluations[ends], np.array(list(map(_spread, windows)))


def _spread(points: Floats) -> float:
    squares = ((points - points.mean(axis=0)) ** 2).sum(axis=1)
    return np.sqrt(squares / max(1, points.shape[1])).mean()
