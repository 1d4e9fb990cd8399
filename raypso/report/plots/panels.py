"""A panel for each parameter, with its axis. Many parameters share the axes of their row."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from raypso.arrays import Floats, Integers
from raypso.report.plots import canvas
from raypso.store.record import Record

_MOST_ALONE = 16  # matplotlib takes a tenth of a second for each pair of axes
# In inches. matplotlib's own layout takes seconds for many panels, and squeezes some.
_PANEL, _LONE_PANEL, _GAP, _LEFT, _RIGHT, _TOP = (2.1, 1.5), (4.4, 2.8), 0.45, 1.1, 1.2, 0.75
_LABELS, _UPRIGHT_LABELS = 0.65, 1.5
_LINE, _CHARACTERS, _SHARED_CHARACTERS = 0.16, 26, 21  # of a name
_IN_A_ROW, _SHARED_PANEL, _FILL = 7, (1.85, 1.15), 0.8


class Panels(NamedTuple):
    """Axes, and where on them each of their parameters lies: a column for each of those."""

    axes: Any
    places: Floats
    is_leftmost: bool


def lay_out(record: Record, shown: Integers, values: Floats) -> tuple[Any, list[Panels], Any]:
    """The figure, the panels for these points, and the axes of the colour bar."""
    count, longest = len(shown), max(len(record.space.names[c]) for c in shown)
    names = _LINE * min(3, (longest + 5) // _SHARED_CHARACTERS)  # room for their further lines
    if count > _MOST_ALONE:
        size = _IN_A_ROW * _SHARED_PANEL[0], _SHARED_PANEL[1]
        figure, rows, bar = _grid(math.ceil(count / _IN_A_ROW), 1, size, _LABELS + names)
        return figure, list(_in_rows(record, shown, values, rows)), bar
    columns = 2 if count == 4 else min(count, max(3, math.ceil(math.sqrt(count))))
    is_upright = [_is_upright(_choice_labels(record, c)[1]) for c in shown]
    size, below = _PANEL if count > 1 else _LONE_PANEL, (_LABELS, _UPRIGHT_LABELS)[any(is_upright)]
    figure, each, bar = _grid(count, columns, size, below + names)
    panels = []
    for n, (c, axes) in enumerate(zip(shown, each, strict=True)):
        axes.update_datalim(np.column_stack([values[:, c]] * 2), updatey=False)
        axes.autoscale(axis="x")
        describe_axis(record, c, axes, "x", most_ticks=3 if count > 1 else 5)
        panels.append(Panels(axes, values[:, [c]], n % columns == 0))
    return figure, panels, bar


def _grid(count: int, columns: int, size: Any, below: float) -> tuple[Any, list[Any], Any]:
    rows, (wide, high) = math.ceil(count / columns), size
    width, height = _LEFT + columns * (wide + _GAP) - _GAP + _RIGHT, _TOP + rows * (high + below)
    figure = canvas.new_figure(width, height, layout="none")

    def add(left: float, from_top: float, size: tuple[float, float]) -> Any:
        box = left, height - from_top - size[1], *size
        with rc_context({"axes.grid": False}):
            return figure.add_axes(tuple(np.divide(box, (width, height) * 2)))

    each = [
        add(_LEFT + n % columns * (wide + _GAP), _TOP + n // columns * (high + below), size)
        for n in range(count)
    ]
    bar = add(width - _RIGHT + 0.3, _TOP, (0.12, high if rows == 1 else 2 * high + below))
    return figure, each, bar


def _in_rows(record: Record, shown: Integers, values: Floats, rows: list[Any]) -> Iterator[Panels]:
    """Each panel runs from the least to the greatest value, and only those two are written."""
    positions = canvas.drawable(record.space.encode(values))
    low, high = np.fmin.reduce(positions), np.fmax.reduce(positions)
    shares = (positions - low) / np.where(high > low, high - low, 1)
    for first, axes in zip(range(0, len(shown), _IN_A_ROW), rows, strict=True):
        own, under = shown[first : first + _IN_A_ROW], axes.get_xaxis_transform()
        lefts = np.arange(len(own)) + 0.05
        axes.set_xlim(0, _IN_A_ROW - 0.1)
        axes.xaxis.set_visible(False)
        axes.spines["bottom"].set_visible(False)
        axes.hlines(
            0 * lefts, lefts, lefts + _FILL, "black", lw=0.8, transform=under, clip_on=False
        )
        for c, left in zip(own, lefts, strict=True):
            ends = values[:, c].min(), values[:, c].max()
            labels = [f"{end:.{_digits(*ends)}g}" for end in ends]
            if options := _parameter(record, c).get("choices"):
                labels = [canvas.literal(options[int(end)], 9) for end in ends]
            style = {"transform": under, "va": "top"}
            axes.text(left, -0.04, labels[0], size="small", **style)
            axes.text(left + _FILL, -0.04, labels[1], size="small", ha="right", **style)
            scale = " (log)" * (_parameter(record, c).get("scale") == "log")
            name = canvas.folded(record.space.names[c] + scale, _SHARED_CHARACTERS)
            axes.text(left + _FILL / 2, -0.19, name, ha="center", **style)
        yield Panels(axes, lefts + _FILL * shares[:, own], True)


def _parameter(record: Record, coordinate: int) -> dict[str, Any]:
    return (record.settings.parameters or {}).get(record.space.names[coordinate], {})


def _digits(low: float, high: float) -> int:
    """Enough to tell the two apart."""
    return int(np.clip(2.5 + np.log10(max(-low, high, 1e-300) / max(high - low, 1e-300)), 3, 12))


def _choice_labels(record: Record, coordinate: int) -> tuple[Any, list[str]]:
    options = _parameter(record, coordinate).get("choices", ())
    ticks = canvas.spread(len(options), 8)
    return ticks, [canvas.literal(options[n], 12) for n in ticks]


def _is_upright(labels: list[str]) -> bool:
    return len(labels) * max(map(len, labels), default=0) > 20


def describe_axis(
    record: Record, coordinate: int, axes: Any, which: str, most_ticks: int = 5
) -> None:
    name, parameter = record.space.names[coordinate], _parameter(record, coordinate)
    axis = getattr(axes, f"{which}axis")
    axis.set_label_text(canvas.folded(name, _CHARACTERS))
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
    digits = _digits(low, high)
    is_whole, is_long = bool(record.space.grain[coordinate]), digits > 4
    is_long |= not 1e-3 < max(-low, high) < 1e6
    axis.set_major_locator(MaxNLocator(most_ticks - is_long, integer=is_whole, min_n_ticks=2))
    axis.set_major_formatter(f"{{x:.{max(digits, 6)}g}}")
