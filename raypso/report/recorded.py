"""`raypso.open_run`: a recorded run as arrays that are loaded on demand."""

import functools
import os
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.config.build import Given, parse
from raypso.report.evaluations import EvaluationTable
from raypso.report.front import front_line
from raypso.store.database import Database
from raypso.store.record import Record, read_records
from raypso.store.series import HISTORY, Snapshots

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def open_run(db: str | os.PathLike[str], run: int | None = None) -> "RecordedRun":
    """Open a recorded run, by default the latest, as it stands now. It may still be going.

    This never runs code from the file. A file that cannot be read raises InputError.
    """
    return RecordedRun(*read_records(Database(parse("db", Given(db, "db"))), [run]))


def history_of(record: Record) -> dict[str, Any]:
    rows = np.concatenate([np.empty(0, HISTORY), *record.history()])
    columns = {name: rows[name].copy() for name in HISTORY.names or ()}
    if front := record.front:
        counts, sizes, volumes = np.vstack([np.zeros(3), front.history]).T
        latest = counts.searchsorted(rows["evaluations"], "right") - 1
        columns |= {"front_size": sizes[latest].astype(int), "hypervolume": volumes[latest]}
    return columns


class RecordedArray:
    """An array that stays in the database. Index it as NumPy's, or load all with `np.asarray`."""

    dtype = np.dtype(np.float64)

    def __init__(self, snapshots: Snapshots, array: str) -> None:
        self._snapshots, self._array = snapshots, array
        self.shape = self._snapshots.shape(array)
        self.ndim = len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        first, *rest = (key or (...,)) if isinstance(key, tuple) else (key,)
        if first is Ellipsis and len(rest) < self.ndim and not any(np.ndim(k) > 1 for k in rest):
            first, rest = slice(None), [..., *rest]
        # These keys do not treat each snapshot by itself.
        entangled = any(map(np.ndim, rest)) and (np.ndim(first) or len(rest) > 2)
        if entangled or first is None or first is Ellipsis or np.ndim(first) > 1:
            return np.asarray(self)[key]
        chosen = np.arange(len(self))[first]
        if not chosen.ndim:
            return self._snapshots.read(self._array, int(chosen))[None][0, *rest]
        values = np.empty((len(chosen), *np.empty((0, *self.shape[1:]))[:, *rest].shape[1:]))
        for n, snapshot in enumerate(chosen):
            values[n] = self._snapshots.read(self._array, snapshot)[*rest]
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        if copy is False:
            raise ValueError("the array is in a database, so it has to be copied")
        values = np.empty(self.shape, dtype or self.dtype)
        for block in self._snapshots.blocks(self._array):
            values[block.place] = block.values
        return values

    def __repr__(self) -> str:
        return f"<recorded {self._array} of shape {self.shape}>"


class RecordedRun:
    """What `open_run` returns. The file closes at the end of a `with`, or when nothing needs it."""

    def __init__(self, record: Record) -> None:
        self._record, snapshots = record, record.snapshots
        _ = record.evaluations  # fixes which of them belong to this moment
        self.id: int = record.id
        """The run's number in its file."""
        self.status: str = record.status
        """running, killed, stopped, finished or failed."""
        self.settings: dict[str, Any] = asdict(record.settings)
        """Every setting, by its keyword."""
        self.names: list[str] = record.space.names
        """The parameters' names, or x1, x2, ..."""
        self.timings: dict[str, float] = record.timings
        """Seconds in each phase, on the first worker, once the run has ended."""
        self.iterations: Integers = snapshots.iterations.copy()
        """The iterations at which the swarm was kept: the first axis of the next three."""
        self.positions = RecordedArray(snapshots, "positions")
        """Iteration x particle x dimension, as the objective saw them; a choice is its index."""
        self.velocities = RecordedArray(snapshots, "velocities")
        """Iteration x particle x dimension, in the swarm's own coordinates."""
        self.fitness = RecordedArray(snapshots, "fitness")
        """Iteration x particle."""

    @functools.cached_property
    def result(self) -> "OptimizeResult":
        """The best so far, with the fields that `minimize` returns."""
        from scipy.optimize import OptimizeResult

        return OptimizeResult(self._record.result)

    @functools.cached_property
    def history(self) -> dict[str, Any]:
        """For each column of the `iterations` table, an array over all iterations.

        With several objectives, the fitness is the first, and `front_size` and `hypervolume` are
        those of the latest measurement.
        """
        return history_of(self._record)

    @functools.cached_property
    def evaluations(self) -> dict[str, Any]:
        """For each column, an array over the evaluations that were kept, in the order of their ids.

        The columns are id, fitness, status, seconds, worker, each parameter, each extra output and
        started; and with constraints, violation and constraint_1, constraint_2 and so on.
        """
        return EvaluationTable(self._record).whole()

    @functools.cached_property
    def failures(self) -> list[dict[str, Any]]:
        """The failed evaluations: the rows of the `failures` table."""
        return self._record.failures()[1]

    def close(self) -> None:
        self._record.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _repr_html_(self) -> str:
        from raypso.report.html import fragment
        from raypso.report.summary import run_sections

        return fragment(run_sections(self._record))

    def __repr__(self) -> str:
        record = self._record
        best = front_line(record.result) if record.front else f"best {record.result['fun']!r}"
        return f"<run {self.id} of {record.title}, {self.status}: {best}>"
