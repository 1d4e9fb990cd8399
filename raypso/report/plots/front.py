"""A Pareto front: each pair of objectives, or parallel coordinates if there are more than three."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from raypso.arrays import Floats
from raypso.report.plots import NothingToDraw, Subject, canvas
from raypso.store.record import Record

_MOST_POINTS, _MOST_LINES, _MOST_RUNS = 4000, 400, 10
_KNEE = {"marker": "*", "color": "red", "markersize": 13, "mec": "white", "mew": 0.6, "ls": ""}
_END = {"marker": "D", "color": "black", "markersize": 5, "mfc": "none", "ls": ""}


def with_fronts(subject: Subject, kind: str) -> list[Record]:
    """The last run that has a front, after those that have the same objectives."""
    if not (records := [record for record in subject.records if record.result.get("front_size")]):
        raise NothingToDraw(f"{kind}: no run has a front of several objectives")
    names = records[-1].result["objectives"]
    return [record for record in records if record.result["objectives"] == names][-_MOST_RUNS:]


def draw(subject: Subject) -> canvas.Drawing:
    records = with_fronts(subject, "front")
    last = records[-1]
    labels = [
        f"{canvas.literal(name, 24)} ({'max' if goal['maximize'] else 'min'})"
        for name, goal in (last.settings.objectives or {}).items()
    ]
    figure = canvas.new_figure({2: 6.4, 3: 11}.get(len(labels), 9), 4.4)
    if len(labels) == 2:
        _two(figure, records, labels)
    else:
        (_three if len(labels) == 3 else _parallel)(figure, last, labels)
    figure.suptitle(f"Pareto front: {canvas.caption(last)}", size="medium")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return canvas.Drawing(figure)


def _some(record: Record, most: int) -> Floats:
    values = record.result["fun"]
    return canvas.drawable(values[canvas.spread(len(values), most)])


def _mark(axes: Any, record: Record, pair: list[int]) -> None:
    result = record.result
    values = canvas.drawable(result["fun"][:, pair])
    axes.plot(*values[list(result["ends"].values())].T, label="ends", **_END)
    axes.plot(*values[result["knee"]], label="knee", **_KNEE)
    axes.locator_params(nbins=6, min_n_ticks=4)


def _two(figure: Any, records: list[Record], labels: list[str]) -> None:
    axes = figure.subplots()
    for record in records:
        label = f"run {canvas.literal(record.name, 20)}, size {record.result['front_size']}"
        axes.plot(*_some(record, _MOST_POINTS).T, ".", ms=4, label=label, rasterized=True)
    _mark(axes, records[-1], [0, 1])
    axes.set(xlabel=labels[0], ylabel=labels[1])


def _three(figure: Any, record: Record, labels: list[str]) -> None:
    values = _some(record, _MOST_POINTS)
    for axes, (a, b, c) in zip(
        figure.subplots(1, 3), [(0, 1, 2), (0, 2, 1), (1, 2, 0)], strict=True
    ):
        dots = axes.scatter(*values.T[[a, b]], 7, values[:, c], linewidths=0, rasterized=True)
        _mark(axes, record, [a, b])
        axes.set(xlabel=labels[a], ylabel=labels[b])
        bar = figure.colorbar(dots, location="top", label=labels[c], shrink=0.8)
        bar.ax.locator_params(nbins=4)


def _parallel(figure: Any, record: Record, labels: list[str]) -> None:
    """Each objective has a scale of its own, with its best value at the bottom."""
    result, signs, places = record.result, np.array(record.settings.signs), np.arange(len(labels))
    costs = canvas.drawable(result["fun"]) * signs
    low, high = np.fmin.reduce(costs), np.fmax.reduce(costs)
    span = np.where(high > low, high - low, np.fmax(np.abs(low), 1))
    shares, axes = (costs - low) / span, figure.subplots()
    some = shares[canvas.spread(len(shares), _MOST_LINES)]
    lines = np.stack(np.broadcast_arrays(places, some), axis=-1)
    axes.add_collection(LineCollection(list(lines), array=some[:, 0], linewidths=0.6, alpha=0.4))
    for number, row in enumerate(result["ends"].values()):
        axes.plot(places, shares[row], "k--", lw=1, label=None if number else "ends")
    axes.plot(places, shares[result["knee"]], **_KNEE | {"ls": "-", "lw": 2}, label="knee")
    axes.set(
        xlim=(-0.45, places[-1] + 0.25),
        ylim=(-0.04, 1.04),
        yticks=[],
        ylabel="better is lower; the colour follows the first axis",
    )
    axes.set_xticks(places, [label.replace(" (m", "\n(m") for label in labels])
    axes.grid(False)
    axes.spines["left"].set_visible(False)
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    for k in places:
        axes.axvline(k, color="black", lw=0.8)
        for tick in MaxNLocator(5).tick_values(*np.nan_to_num([low[k], low[k] + span[k]])):
            if -0.02 <= (share := (tick - low[k]) / span[k]) <= 1.02:
                text = f"{signs[k] * tick + 0.0:.6g}"
                axes.text(k - 0.03, share, text, ha="right", va="center", size=8, bbox=backing)
