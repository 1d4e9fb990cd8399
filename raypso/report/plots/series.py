"""What the pictures of a fit share: a row of two panels for each series."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from raypso.arrays import Floats
from raypso.calibration.keys import DATES, TEXT, TIMES, ZONED_DATES
from raypso.calibration.observations import Series
from raypso.report.plots import NothingToDraw, Subject, canvas
from raypso.store.record import Record

_MOST_SERIES = 12
_MANY_POINTS = 300


class Row(NamedTuple):
    """Its arrays are in the order of the keys, and NaN where there is no observation."""

    name: str
    along: Any  # the wide axes, over the keys
    beside: Any  # the square ones
    dots: dict[str, Any]  # a style that suits their number
    keys: Any
    observed: Floats
    simulated: Floats
    residuals: Floats


def last_fit(subject: Subject, kind: str) -> Record:
    if fits := [record for record in subject.records if "series" in record.result]:
        return fits[-1]
    raise NothingToDraw(f"{kind}: no run is a fit with a result")


def rows_of(record: Record, title: str) -> tuple[Figure, list[Row]]:
    series = record.observations().beside(record.result["residuals"])
    shown = min(len(series), _MOST_SERIES)
    figure = canvas.new_figure(9, 0.6 + 2.4 * shown)
    some = f", the first {shown} of {len(series)} series" * (shown < len(series))
    figure.suptitle(f"{title}: {canvas.caption(record)}{some}", size="medium")
    panels = figure.subplots(shown, 2, squeeze=False, width_ratios=(2.6, 1))
    return figure, list(_rows(series, panels))


def _rows(series: list[tuple[Series, Floats]], panels: Any) -> Iterator[Row]:
    for (one, residuals), (along, beside) in zip(series, panels, strict=False):
        keys = _keys(one, along)
        order, observed = keys.argsort(kind="stable"), canvas.drawable(one.observed)
        simulated = canvas.drawable(observed + residuals * one.sigma)
        is_crowded = len(keys) > _MANY_POINTS
        dots = {"ls": "", "marker": ".", "ms": 2 if is_crowded else 6, "rasterized": is_crowded}
        beside.locator_params("x", nbins=4)
        columns = keys, observed, simulated, canvas.drawable(residuals)
        yield Row(canvas.literal(one.name, 28), along, beside, dots, *(c[order] for c in columns))


def _keys(series: Series, axes: Any) -> Any:
    if not (keys := series.keys) or keys.kind == TEXT:
        axes.set_xlabel("observation")
        canvas.whole_ticks(axes.xaxis)
        return np.arange(1, len(series.observed) + 1)
    axes.set_xlabel(canvas.literal(keys.name, 40) + ", in hours" * (keys.kind == TIMES))
    if keys.kind not in (DATES, ZONED_DATES):
        return keys.values / (3600 if keys.kind == TIMES else 1)
    axes.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=9))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return (1000 * keys.values).astype("datetime64[ms]")
