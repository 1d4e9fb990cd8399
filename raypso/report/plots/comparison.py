"""Curves of several runs on one pair of axes. Runs that differ only by seed share a band."""

import json
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import NEEDS, PATIENCE, PLACEMENT
from raypso.report.plots import canvas
from raypso.report.summary import chosen_settings, setting_text
from raypso.store.record import Record

Curve = tuple[Floats, Floats]  # evaluations, and the value after them

# These leave the course of a run as it is.
_INCIDENTAL = (
    *PLACEMENT,
    *PATIENCE,
    *NEEDS,
    "db",
    "label",
    "record",
    "record_every",
    "workdir",
    "seed",
)


def _identity(record: Record) -> dict[str, Any]:
    chosen = {k: v for k, v in chosen_settings(record).items() if k not in _INCIDENTAL}
    observed = record.observations().digest() if record.settings.least_squares else None
    return chosen | {"fingerprint": [record.row["fingerprint"], observed]}


def by_problem(records: list[Record]) -> list[tuple[str, list[Record]]]:
    """Groups of runs with a seed each, and a label that tells the group from the rest."""
    groups: dict[str, dict[int, Record]] = defaultdict(dict)
    for record in sorted(records, key=lambda record: record.last_iteration):
        # Of two runs with one seed, the longer holds the other.
        groups[json.dumps(_identity(record), sort_keys=True)][record.settings.seed] = record
    ordered = [sorted(group.values(), key=records.index) for group in groups.values()]
    ordered.sort(key=lambda group: records.index(group[0]))
    firsts = [group[0] for group in ordered]
    labelled = []
    for group in ordered:
        names = {record.settings.label for record in group}
        name = names.pop() if len(names) == 1 else None
        label = f"{canvas.literal(name or _difference(group[0], firsts), 60)} ({_which(group)})"
        labelled.append((label, group))
    return labelled


def _difference(record: Record, others: list[Record]) -> str:
    own = _identity(record)
    theirs = [_identity(other) for other in others if other.objective == record.objective]
    words = [record.objective] * (len(theirs) < len(others))
    for key in own.keys() - {"function", "command", "fingerprint"}:
        # Settings that only some methods have would crowd out the method itself.
        rivals = [other for other in theirs if key == "method" or other["method"] == own["method"]]
        is_short = not isinstance(own[key], tuple | dict)
        if is_short and any(other.get(key) != own[key] for other in rivals):
            words.append(setting_text(own[key]) if key == "method" else f"{key} {own[key]}")
    order = [record.objective, own["method"], *(f"{key} {value}" for key, value in own.items())]
    return ", ".join(sorted(words, key=order.index)) or record.settings.method


def _which(group: list[Record]) -> str:
    if len(group) == 1:
        return f"run {canvas.literal(group[0].name)}"
    return f"median and middle half of {len(group)} seeds"


def compare(
    records: list[Record], curve_of: Callable[[Record], Curve], title: str, y_name: str
) -> canvas.Drawing:
    figure = canvas.new_figure(7, 4.2)
    axes, lines, drawn, ends = figure.subplots(), [], [], []
    groups = by_problem(records)
    for number, (_, group) in enumerate(groups):
        x, (low, median, high) = _quartiles(list(map(curve_of, group)))
        style = canvas.style_of(number)
        few = np.isfinite(median).sum() < 3
        lines += axes.plot(x, median, marker="o" if few else "", **style)
        if len(group) > 1:
            axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
        drawn += [low, median, high]
        ends.append(median[-1])
    if not np.isfinite(values := np.concatenate(drawn)).any():
        note = "no feasible point with a finite fitness"
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
    canvas.set_scale(axes, canvas.scale_for(values, float(np.fmin.reduce(np.abs(ends)))))
    objectives = {record.objective for record in records}
    suffix = f": {canvas.literal(records[0].objective)}" if len(objectives) == 1 else ""
    axes.set(title=title + suffix, xlabel="evaluations", ylabel=y_name)
    canvas.whole_ticks(axes.xaxis)
    canvas.add_legend(figure, lines, [label for label, _ in groups])
    return canvas.Drawing(figure)


def _quartiles(curves: list[Curve]) -> tuple[Floats, Floats]:
    """A run that has ended keeps its last value. Where any run has none yet, there is a gap."""
    x = np.unique(np.concatenate([own for own, _ in curves]))
    x = x[canvas.spread(len(x), 2000, 2)]
    rows = [y[np.maximum(np.searchsorted(own, x, "right") - 1, 0)] for own, y in curves]
    return x, np.quantile(canvas.drawable(np.array(rows)), [0.25, 0.5, 0.75], axis=0)
