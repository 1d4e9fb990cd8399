"""Fitness against each parameter: a narrow funnel marks one that the problem pins down."""

import math
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.config.coordinates import as_range
from raypso.config.parameters import walls_of
from raypso.report.plots import NothingToDraw, Subject, canvas
from raypso.store.record import Record

_MOST_PANELS = 100
_MOST_POINTS = 6000


class Sample(NamedTuple):
    points: Floats
    fitness: Floats
    iterations: Floats
    failed: Floats  # the points without a finite fitness


def sample(record: Record, most: int = _MOST_POINTS) -> Sample:
    """Evaluated points from all through the run but most from its start."""
    snapshots = record.snapshots
    most = min(most, max(200, 4_000_000 // record.settings.dimensions))
    chosen = canvas.spread(len(snapshots.iterations), max(60, most // record.settings.particles), 2)
    each = min(record.settings.particles, most // len(chosen))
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


def _of_the_front(record: Record) -> Sample:
    """The first objective stands for the fitness, and the second gives the colour."""
    rows = canvas.spread(len(record.result["x"]), _MOST_POINTS)
    points, objectives = record.result["x"][rows], canvas.drawable(record.result["fun"][rows])
    return Sample(points, objectives[:, 0], objectives[:, 1], points[:0])


def draw(subject: Subject) -> canvas.Drawing:
    if subject.records and (record := subject.records[-1]).result.get("front_size"):
        points, fitness, colours, failed = _of_the_front(record)
        best, height = (
            record.result["x"][knee := record.result["knee"]],
            record.result["fun"][knee, 0],
        )
        y_name, colour_name = (canvas.literal(name, 24) for name in record.result["objectives"][:2])
    else:
        record = canvas.with_one_objective(canvas.with_swarms(subject, "parameters"), "parameters")[
            -1
        ]
        points, fitness, colours, failed = sample(record)
        best, height, y_name, colour_name = (
            record.result["x"],
            record.result["fun"],
            "fitness",
            "iteration",
        )
    if not len(fitness) or not len(free := np.flatnonzero(record.space.free)):
        raise NothingToDraw(f"parameters: run {record.id} has no finite fitness, or nothing varies")
    shown = free[:_MOST_PANELS]
    columns = min(len(shown), max(3, min(6, math.ceil(math.sqrt(len(shown))))))
    columns = 2 if len(shown) == 4 else columns
    rows = math.ceil(len(shown) / columns)
    figure = canvas.new_figure(max(6, 2.2 * columns + 1.2), max(3.2, 1.9 * rows + 0.6))
    scale = canvas.scale_for(fitness, height)
    for panel, c in enumerate(shown):
        axes = figure.add_subplot(rows, columns, panel + 1)
        dots = axes.scatter(points[:, c], fitness, 5, colours, linewidths=0, rasterized=True)
        star = canvas.drawable(np.array(height))
        axes.plot(best[c], star, "*", color="red", markersize=9)
        top = np.ones(len(failed))
        axes.plot(
            failed[:, c], top, "kx", ms=4, transform=axes.get_xaxis_transform(), clip_on=False
        )
        canvas.set_scale(axes, scale)
        axes.tick_params(labelleft=panel % columns == 0)
        axes.set_ylabel("" if panel % columns else y_name)
        describe_axis(record, c, axes, "x")
    bar = figure.colorbar(dots, ax=figure.axes, label=colour_name, aspect=20 * rows**0.8)
    if not record.front:
        canvas.whole_ticks(bar.ax.yaxis)
    part = f", the first {len(shown)} of {len(free)}" * (len(shown) < len(free))
    marks = "the points of the front; star: its knee" if record.front else "star: the best"
    marks += "; crosses: no fitness" * bool(len(failed))
    figure.suptitle(f"{canvas.caption(record)}{part}\n{marks}", size="medium")
    return canvas.Drawing(figure)


def describe_axis(record: Record, coordinate: int, axes: Any, which: str) -> None:
    name = record.space.names[coordinate]
    parameter = (record.settings.parameters or {}).get(name, {})
    axis = getattr(axes, f"{which}axis")
    axis.set_label_text(canvas.literal(name, 28))
    if options := parameter.get("choices"):
        ticks = canvas.spread(len(options), 12)
        labels = [canvas.literal(options[n], 14) for n in ticks]
        slanted = which == "x" and sum(map(len, labels)) > 20
        axis.set_ticks(ticks, labels, **({"rotation": 40, "ha": "right"} if slanted else {}))
        axes.set(**{f"{which}lim": (-0.5, len(options) - 0.5)})
    elif parameter.get("scale") == "log":
        axes.set(**{f"{which}scale": "log"})
        low, high = as_range(walls_of(parameter))
        axis.set_tick_params("minor", label1On=high < 10 * low)
    elif record.space.grain[coordinate]:
        canvas.whole_ticks(axis)
