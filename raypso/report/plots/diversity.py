"""How far the swarm is spread: its fall shows convergence, and a jump shows a restart."""

import numpy as np

from raypso.report.plots import Subject, canvas
from raypso.report.plots.comparison import Curve, compare
from raypso.store.record import Record

_MOST_SNAPSHOTS = 400
_MOST_COORDINATES = 250_000  # in each snapshot; the first particles stand for the rest


def draw(subject: Subject) -> canvas.Drawing:
    what = "mean distance to the centre / diagonal of the box"
    return compare(canvas.with_swarms(subject, "diversity"), _curve, "Diversity", what)


def _curve(record: Record) -> Curve:
    snapshots, space = record.snapshots, record.space
    chosen = canvas.spread(len(snapshots.iterations), _MOST_SNAPSHOTS)
    widths = space.box[1] - space.box[0]
    free, most = space.free & (widths > 0), max(50, _MOST_COORDINATES // len(widths))
    spreads = []
    for snapshot in chosen:
        points = space.encode(snapshots.read("positions", snapshot, most))[:, free]
        offsets = (points - points.mean(axis=0)) / widths[free]
        spreads.append(np.sqrt((offsets**2).sum(axis=1) / max(1, free.sum())).mean())
    evaluations = (snapshots.iterations[chosen] + 1) * record.settings.particles
    return evaluations.astype(float), np.array(spreads)
