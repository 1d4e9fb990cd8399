"""Fitness against each parameter: a narrow funnel marks one that the problem pins down."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from raypso.arrays import Floats
from raypso.report.plots import NothingToDraw, Subject, canvas
from raypso.store.record import Record

_MOST_PANELS, _MOST_PIXELS = 100, 1700
_MOST_POINTS, _MOST_POINTS_IN_ALL = 6000, 30_000
# In inches. matplotlib's own layout takes seconds for many panels, and squeezes some.
_PANEL, _LONE_PANEL, _GAP, _LEFT, _RIGHT, _TOP = (2.1, 1.5), (4.4, 2.8), 0.45, 1.1, 1.2, 0.75
_LABELS, _UPRIGHT_LABELS = 0.65, 1.35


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
    is_upright = any(_is_upright(_choice_labels(record, c)[1]) for c in shown)
    with rc_context({"axes.grid": False, "axes.titley": 1}):  # the latter saves measuring them
        figure, rows, bar_axes = _grid(len(shown), _UPRIGHT_LABELS if is_upright else _LABELS)
    scale, star = canvas.scale_for(fitness, height), canvas.drawable(np.array(height))
    panels = [(column, axes) for row in rows for column, axes in enumerate(row)]
    for c, (column, axes) in zip(shown, panels, strict=True):
        dots = axes.scatter(points[:, c], fitness, 5, colours, linewidths=0, rasterized=True)
        axes.plot(best[c], star, "*", color="red", markersize=9)
        on_top = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(failed[:, c], np.ones(len(failed)), "kx", ms=4, **on_top)
        canvas.set_scale(axes, scale, most_ticks=5)
        axes.yaxis.set_minor_locator(NullLocator())
        if column:
            axes.yaxis.set_visible(False)
        else:
            axes.yaxis.set_label_text(y_name)
        below = _UPRIGHT_LABELS if _is_upright(_choice_labels(record, c)[1]) else _LABELS
        axes.xaxis.set_label_coords(0.5, (0.35 - below) * figure.dpi / axes.bbox.height)
        describe_axis(record, c, axes, "x", most_ticks=3 if len(shown) > 1 else 5)
    bar = figure.colorbar(dots, bar_axes, label=colour_name)
    if not record.front:
        canvas.whole_ticks(bar.ax.yaxis)
    part = f", the first {len(shown)} of {len(free)}" * (len(shown) < len(free))
    marks = "the points of the front; star: its knee" if record.front else "star: the best"
    marks += "; crosses: no fitness" * bool(len(failed))
    top = 1 - 0.1 / figure.get_figheight()
    figure.suptitle(f"{canvas.caption(record)}{part}\n{marks}", size="medium", y=top)
    return canvas.Drawing(figure)


def _grid(count: int, below: float) -> tuple[Any, list[list[Any]], Any]:
    """The figure, its rows of panels, and the axes of the colour bar."""
    columns = 2 if count == 4 else min(count, max(3, min(7, math.ceil(math.sqrt(count)))))
    rows, (wide, high) = math.ceil(count / columns), _PANEL if count > 1 else _LONE_PANEL
    width, height = _LEFT + columns * (wide + _GAP) - _GAP + _RIGHT, _TOP + rows * (high + below)
    figure = canvas.new_figure(width, height, layout="none")
    figure.set_dpi(min(figure.dpi, _MOST_PIXELS / width))

    def add(left: float, from_top: float, size: tuple[float, float]) -> Any:
        box = left, height - from_top - size[1], *size
        return figure.add_axes(tuple(np.divide(box, (width, height) * 2)))

    panels = [
        add(_LEFT + n % columns * (wide + _GAP), _TOP + n // columns * (high + below), (wide, high))
        for n in range(count)
    ]
    bar = add(width - _RIGHT + 0.3, _TOP, (0.12, high if rows == 1 else 2 * high + below))
    return figure, [panels[first : first + columns] for first in range(0, count, columns)], bar


def _choice_labels(record: Record, coordinate: int) -> tuple[Any, list[str]]:
    parameter = (record.settings.parameters or {}).get(record.space.names[coordinate], {})
    options = parameter.get("choices", ())
    ticks = canvas.spread(len(options), 8)
    return ticks, [canvas.literal(options[n], 12) for n in ticks]


def _is_upright(labels: list[str]) -> bool:
    return len(labels) * max(map(len, labels), default=0) > 20


def describe_axis(
    record: Record, coordinate: int, axes: Any, which: str, most_ticks: int = 5
) -> None:
    name = record.space.names[coordinate]
    parameter = (record.settings.parameters or {}).get(name, {})
    axis = getattr(axes, f"{which}axis")
    axis.set_label_text(canvas.literal(name, 24))
    if options := parameter.get("choices"):
        ticks, labels = _choice_labels(record, coordinate)
        axis.set_ticks(ticks, labels, rotation=90 * (which == "x" and _is_upright(labels)))
        axes.set(**{f"{which}lim": (-0.5, len(options) - 0.5)})
        return
    if is_log := parameter.get("scale") == "log":
        axes.set(**{f"{which}scale": "log"})
    low, high = getattr(axes, f"get_{which}lim")()
    if is_log:
        axis.set_minor_locator(NullLocator())
        if high > 100 * low:
            return axis.set_major_locator(LogLocator(numticks=most_ticks + 1))
        if high > 5 * low:
            axis.set_major_locator(LogLocator(subs=(1, 3), numticks=9))
            return axis.set_major_formatter("{x:g}")
    # matplotlib would put a common factor or offset in a corner, where the name may be.
    digits = int(np.clip(2.5 + np.log10(max(-low, high, 1e-300) / max(high - low, 1e-300)), 3, 12))
    is_whole, is_long = bool(record.space.grain[coordinate]), digits > 4
    is_long |= not 1e-3 < max(-low, high) < 1e6
    axis.set_major_locator(MaxNLocator(most_ticks - is_long, integer=is_whole, min_n_ticks=2))
    axis.set_major_formatter(f"{{x:.{max(digits, 6)}g}}")
