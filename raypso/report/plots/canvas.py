"""What the pictures share: figures, scales, labels and frames."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from raypso.arrays import Floats, Integers
from raypso.report.plots import NothingToDraw, Subject, styled
from raypso.report.text import cell_text
from raypso.store.record import Record

_WIDE_RANGE = 100
_LARGEST = 1e200  # beyond this, matplotlib's own arithmetic overflows
_MOST_LEGEND_LINES = 24
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Drawing(NamedTuple):
    figure: Figure
    film: Iterable[list[Any]] = ()  # each step changes the figure, and gives the artists that move


class _Figure(Figure):
    """It keeps its style whenever it is drawn, and shows in a notebook without pyplot."""

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png")
        return stream.getvalue()


def new_figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    figure = _Figure((width, height), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def _shortened(text: Any, most: int) -> str:
    if len(text := cell_text(text)) > most:  # the end often tells one name from the next
        text = f"{text[: most - 1 - most // 3]}…{text[-(most // 3) :]}"
    return text


def literal(text: Any, most: int = 70) -> str:
    """matplotlib would read dollar signs as mathematics."""
    return _shortened(text, most).replace("$", r"\$")


def folded(name: str, width: int) -> str:
    """On up to three lines."""
    lines = textwrap.wrap(_shortened(name, 3 * width), width, drop_whitespace=False)
    return "\n".join(line.replace("$", r"\$") for line in lines)


def caption(record: Record) -> str:
    return f"{literal(record.title, 40)}, run {literal(record.name, 30)}"


def drawable(values: Floats) -> Floats:
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def scale_for(values: Floats, best: float) -> dict[str, Any]:
    """Arguments for `set_yscale`: logarithmic if the values span orders of magnitude."""
    values = values[np.isfinite(values)]
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return {"value": "linear"}
    # Below zero, an optimum is not near zero, so small sizes are of no interest.
    floor = sizes.min() if values.min() >= 0 or not np.isfinite(best) or not best else abs(best)
    floor = max(floor, 1 / _LARGEST, sizes.max() / _LARGEST)
    if sizes.max() < _WIDE_RANGE * floor:
        return {"value": "linear"}
    if values.min() >= floor:
        return {"value": "log"}
    decades = np.log10(sizes.max() / floor)
    room = 7 if values.min() >= 0 else 3  # so that the label of 0 clears its neighbours
    threshold = 10 ** np.floor(np.log10(floor))
    return {"value": "symlog", "linthresh": threshold, "linscale": max(1.0, decades / room)}


def set_scale(axes: Any, scale: dict[str, Any], most_ticks: int = 7) -> None:
    axes.set_yscale(**scale)
    if scale["value"] == "symlog":
        axes.yaxis.get_major_locator().set_params(numticks=most_ticks)
    if scale["value"] != "linear":
        axes.yaxis.set_major_formatter(_as_power)
        axes.yaxis.set_minor_formatter("")


def _as_power(value: float, _: Any) -> str:
    """matplotlib's own labels take its parser for mathematics, which is slow to start."""
    digits, _, exponent = f"{abs(value):.0e}".partition("e")
    if digits != "1":
        return f"{value:g}"
    return "\N{MINUS SIGN}" * int(value < 0) + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def style_of(number: int) -> dict[str, Any]:
    return {"color": f"C{number % 10}", "linestyle": ("-", "--", ":", "-.")[number // 10 % 4]}


def add_legend(figure: Figure, lines: Sequence[Any], labels: Sequence[str]) -> None:
    """Below the axes, which keep their size."""
    shown = min(len(lines), _MOST_LEGEND_LINES)
    title = f"the first {shown} of {len(lines)}" if shown < len(lines) else None
    figure.set_figheight(figure.get_figheight() + 0.19 * shown)
    figure.legend(lines[:shown], labels[:shown], loc="outside lower left", title=title)


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def spread(count: int, most: int, power: float = 1) -> Integers:
    """Up to `most` indices from first to last; closer at the start if `power` is above 1."""
    if count <= most:
        return np.arange(count)
    steps = np.arange(most)
    return steps + np.rint((count - most) * (steps / (most - 1)) ** power).astype(int)


def with_swarms(subject: Subject, kind: str) -> list[Record]:
    if records := [record for record in subject.records if len(record.snapshots.iterations)]:
        return records
    cause = subject.records[-1].why_no_swarm if subject.records else "the database holds no run"
    raise NothingToDraw(f"{kind}: {cause}")


def with_one_objective(records: list[Record], kind: str) -> list[Record]:
    if single := [record for record in records if not record.front]:
        return single
    raise NothingToDraw(f"{kind}: needs a run with one objective; try front or hypervolume")


def gif_frames(figure: Any, film: Iterable[list[Any]]) -> list[Image.Image]:
    """The background is drawn once, and the frames share a palette, which keeps the file small."""
    canvas, background = figure.canvas, None
    frames: list[Image.Image] = []

    def keep() -> None:
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        palette = frames[0] if frames else image.quantize(method=Image.Quantize.MAXCOVERAGE)
        frames.append(image.quantize(palette=palette, dither=Image.Dither.NONE))

    for artists in film:
        if background is None:
            for artist in artists:
                artist.set_animated(True)
            canvas.draw()
            background = canvas.copy_from_bbox(figure.bbox)
        canvas.restore_region(background)
        for artist in artists:
            figure.draw_artist(artist)
        keep()
    if not frames:
        canvas.draw()
        keep()
    return frames
