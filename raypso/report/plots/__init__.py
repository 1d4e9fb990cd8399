"""Pictures of recorded runs: a file per kind, listed in config/choices.py. None needs a display."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from raypso.config import choices
from raypso.errors import InputError
from raypso.store.record import Record
from raypso.store.runs import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = {
    "figure.dpi": 120,
    "font.size": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "svg.fonttype": "none",
}
_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 120, 1500


class Subject(NamedTuple):
    """What to draw. A picture of a single run shows the last."""

    records: list[Record]
    studies: dict[str, list[Row]]  # summarised, by name
    function: str | None = None  # the user's own, which they have asked to have run


class NothingToDraw(InputError):
    """The record lacks what this kind of picture needs."""


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """The user's own matplotlibrc might send labels through LaTeX."""
    import matplotlib.style
    import numpy as np

    with (
        matplotlib.style.context(["default", _STYLE]),
        warnings.catch_warnings(action="ignore"),  # of glyphs that the font lacks, and the like
        np.errstate(all="ignore"),
    ):
        yield


def still(kind: str, subject: Subject) -> "Figure":
    """Of an animation, this is the last frame."""
    with styled():
        figure, film = choices.load(choices.PLOTS, kind)(subject)
        for _ in film:
            pass
    return figure


def render(kind: str, subject: Subject, file_type: str) -> bytes:
    from raypso.report.plots.canvas import gif_frames

    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    stream = io.BytesIO()
    with styled():
        if file_type == "gif":
            first, *rest = gif_frames(*choices.load(choices.PLOTS, kind)(subject))
            pauses = [_FRAME_MILLISECONDS] * len(rest) + [_LAST_FRAME_MILLISECONDS]
            first.save(stream, "gif", save_all=True, append_images=rest, duration=pauses, loop=0)
        else:
            quick: Any = {"pil_kwargs": {"compress_level": 2}} if file_type == "png" else {}
            still(kind, subject).savefig(stream, format=file_type, **quick)
    return stream.getvalue()


class Picture(NamedTuple):
    kind: str
    file_type: str
    data: bytes


def render_all(kinds: Sequence[str], subject: Subject, file_type: str) -> Iterator[Picture]:
    """These kinds, or else every kind that the record allows. An animation is a GIF."""
    reasons = []
    for kind in kinds or choices.PLOTS:
        its_type = "gif" if kind == "animation" else file_type
        try:
            yield Picture(kind, its_type, render(kind, subject, its_type))
        except NothingToDraw as reason:
            if kinds:
                raise
            reasons.append(reason)
    if len(reasons) == len(choices.PLOTS):
        raise reasons[list(choices.PLOTS).index("convergence")]
