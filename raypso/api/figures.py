"""`plot`."""

import contextlib
import copy
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from raypso.api.result import Result
from raypso.config.choices import PLOTS
from raypso.config.values import one_of
from raypso.errors import InputError
from raypso.extras import require_extra
from raypso.report.gallery import subject_of, usual_kind
from raypso.report.plots import Subject, still
from raypso.report.recorded import RecordedRun
from raypso.report.unrecorded import Unrecorded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source = Result | RecordedRun | str | os.PathLike[str]


def plot(runs: Source | Sequence[Source], kind: str | None = None) -> "Figure":
    """Draw a result, a run from `open_run` or a whole database; or compare a list of them.

    `kind` is one of those of `raypso plot`: convergence, diversity, parameters, timeline, fit,
    residuals, correlations, front, hypervolume, scaling, or animation for its last frame. The
    default is the front, the scaling study or the convergence. A notebook shows the figure, and
    `figure.savefig(name)` saves it.
    """
    require_extra("plot", "plot")
    if not isinstance(kind, str | None):
        raise InputError("kind: must be a name; to compare several runs, pass them as one list")
    try:
        kind = None if kind is None else one_of(PLOTS)(kind)
    except ValueError as error:
        raise InputError(f"kind: {error}") from None
    whole = Subject([], {})
    sources = runs if isinstance(runs, list | tuple) else [runs]
    with contextlib.ExitStack() as stack:
        for source in sources:
            if isinstance(source, RecordedRun):
                whole.records.append(copy.copy(source._record))
            elif isinstance(source, Result) and not _is_on_record(source):
                whole.records.append(Unrecorded(source._memory, source))
            else:
                own = stack.enter_context(subject_of(*_place_of(source), None))
                whole.records.extend(own.records)
                whole.studies.update(own.studies)
        for number, record in enumerate(whole.records if len(sources) > 1 else (), 1):
            record.name = str(number)
        return still(kind or usual_kind(whole), whole)


def _is_on_record(result: Result) -> bool:
    return bool(result["run_id"]) and os.path.exists(str(result._memory.settings.db))


def _place_of(source: object) -> tuple[list[str], list[int]]:
    if isinstance(source, Result):
        return [str(source._memory.settings.db)], [source["run_id"]]
    if isinstance(source, str | os.PathLike):
        return [os.fspath(source)], []
    kind = type(source).__name__
    raise InputError(f"runs: must be results, recorded runs or databases, not a {kind}")
