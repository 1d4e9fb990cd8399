"""Fitness against each parameter: a narrow funnel marks one that the problem pins down."""

from typing import NamedTuple

import numpy as np
from matplotlib.ticker import NullLocator

from raypso.arrays import Floats
from raypso.report.plots import NothingToDraw, Subject, canvas
from raypso.report.plots.panels import lay_out
from raypso.store.record import Record

_MOST_PANELS = 100
_MOST_POINTS, _MOST_POINTS_IN_ALL = 6000, 30_000


class Sample(NamedTuple):
    points: Floats
    fitness: Floats
    iterations: Floats
    failed: Floats  # the points without a finite fitness


def sample(record: Record, most: int = _MOST_POINTS) -> Sample:
    """Evaluated points from all through the run but most from its start."""
    snapshots = record.snapshots
    most = min(most, max(200, 4_000_000 // record.settings.dimensions))
    count, particles = snapshots.shape("fitness")
    chosen = canvas.spread(count, max(60, most // particles), 2)
    each = min(particles, most // len(chosen))
    points, fitness = (
        np.concatenate([snapshots.read(array, snapshot, each) for snapshot in chosen])
        for array in ("positions", "fitness")
    )
    finite = np.isfinite(canvas.drawable(fitness))
    # The budget may have ended before the last iteration's last particles.
    numbers = snapshots.iterations[chosen, None] * record.settings.particles + np.arange(each)
    failed = ~finite & (numbers.ravel() < record.result["nfev"])
    iterations = snapshots.iterations[chosen].repeat(each).astype(float)
    return Sample(points[finite], fitness[finite], iterations[finite], points[failed])


def _of_the_front(record: Record, most: int) -> Sample:
    """The first objective stands for the fitness, and the second gives the colour."""
    rows = canvas.spread(len(record.result["x"]), most)
    points, objectives = record.result["x"][rows], canvas.drawable(record.result["fun"][rows])
    return Sample(points, objectives[:, 0], objectives[:, 1], points[:0])


def draw(subject: Subject) -> canvas.Drawing:
    record = subject.records[-1] if subject.records else None
    if not (record and record.result.get("front_size")):
        records = canvas.with_swarms(subject, "parameters")
        record = canvas.with_one_objective(records, "parameters")[-1]
    result, free = record.result, np.flatnonzero(record.space.free)
    shown, best, height = free[:_MOST_PANELS], result["x"], result["fun"]
    most = min(_MOST_POINTS, _MOST_POINTS_IN_ALL // max(1, len(shown)))
    y_name, colour_name = "fitness", "iteration"
    if record.front:
        best, height = best[result["knee"]], height[result["knee"], 0]
        y_name, colour_name = (canvas.literal(name, 20) for name in result["objectives"][:2])
    points, fitness, colours, failed = (_of_the_front if record.front else sample)(record, most)
    if not len(fitness) or not len(free):
        raise NothingToDraw(f"parameters: run {record.id} has no finite fitness, or nothing varies")
    figure, panels, bar_axes = lay_out(record, shown, np.vstack([best, points, failed]))
    scale, star = canvas.scale_for(fitness, height), canvas.drawable(np.array(height))
    if record.front and scale["value"] == "symlog":
        scale = {"value": "linear"}
    for axes, places, is_leftmost in panels:
        at_best, at_points, at_failed = map(np.ravel, np.split(places, [1, 1 + len(points)]))
        y, shades = fitness.repeat(len(at_best)), colours.repeat(len(at_best))
        dots = axes.scatter(at_points, y, 5, shades, linewidths=0, rasterized=True)
        axes.plot(at_best, star.repeat(len(at_best)), "*", color="red", markersize=9)
        on_top = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(at_failed, np.ones(len(at_failed)), "kx", ms=4, **on_top)
        canvas.set_scale(axes, scale, most_ticks=5)
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set(label_text=y_name, visible=is_leftmost)
    bar = figure.colorbar(dots, bar_axes, label=colour_name)
    if not record.front:
        canvas.whole_ticks(bar.ax.yaxis)
    part = f", the first {len(shown)} of {len(free)}" * (len(shown) < len(free))
    marks = "the points of the front; star: its knee" if record.front else "star: the best"
    marks += "; infeasible points are drawn too" * ("violation" in result and not record.front)
    marks += "; crosses: no fitness" * bool(len(failed))
    top = 1 - 0.1 / figure.get_figheight()
    figure.suptitle(f"{canvas.caption(record)}{part}\n{marks}", size="medium", y=top)
    return canvas.Drawing(figure)
