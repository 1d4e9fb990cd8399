"""Read what a run recorded at each iteration.

Every read is a short transaction of its own, so that a reader never holds up a run that is writing.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.errors import InputError, RunError
from raypso.store.database import Database
from raypso.store.schema import TABLES

HISTORY = np.dtype(list(TABLES["iterations"].columns.items())[1:])
SWARM_ARRAYS = ("positions", "velocities", "fitness")

_HISTORY_ROWS = 20_000
_BLOCK_BYTES = 4 << 20


def history_blocks(database: Database, run_id: int, last: int) -> Iterator[Any]:
    """The rows of `iterations` up to the last, as structured arrays."""
    columns = ", ".join(HISTORY.names or ())
    sql = f"SELECT {columns} FROM iterations WHERE run_id = ? AND iteration BETWEEN ? AND ?"
    for first in range(0, last + 1, _HISTORY_ROWS):
        end = min(first + _HISTORY_ROWS - 1, last)
        with database.reading():
            rows = database.execute(f"{sql} ORDER BY iteration", run_id, first, end).fetchall()
        if len(rows) != end - first + 1:
            raise _rewound(database, run_id)
        yield np.array(rows, HISTORY)  # NULL becomes NaN


def _rewound(database: Database, run_id: int) -> RunError:
    return RunError(
        f"db: part of run {run_id} is missing from {database.path}; if the run was resumed "
        "meanwhile, read it again"
    )


class Block(NamedTuple):
    """Several whole snapshots, or some particles of one."""

    snapshot: int
    particle: int
    values: Floats

    @property
    def place(self) -> tuple[slice, slice]:
        """Where the values belong in the whole array."""
        snapshots, particles = self.values.shape[:2]
        return (
            slice(self.snapshot, self.snapshot + snapshots),
            slice(self.particle, self.particle + particles),
        )


class Snapshots:
    """The swarms that a run had kept when this was made, inside a transaction."""

    def __init__(self, database: Database, run_id: int, particles: int, dimensions: int) -> None:
        self._database, self._run_id = database, run_id
        self._particles, self._dimensions = particles, dimensions
        sql = "SELECT iteration FROM swarms WHERE run_id = ? AND first_particle = 0 ORDER BY 1"
        self.iterations = np.fromiter((row[0] for row in database.execute(sql, run_id)), np.int64)

    def shape(self, array: str) -> tuple[int, ...]:
        width = () if array == "fitness" else (self._dimensions,)
        return len(self.iterations), self._particles, *width

    def read(self, array: str, snapshot: int, most: int | None = None) -> Floats:
        """One snapshot, or its first `most` particles."""
        shape = self.shape(array)[1:]
        values = np.empty((min(most or shape[0], shape[0]), *shape[1:]))
        for _, first, piece in self._pieces(array, snapshot, len(values)):
            values[first : first + piece.shape[1]] = piece[0]
        return values

    def blocks(self, array: str) -> Iterator[Block]:
        """The whole array in row order. Every array of a run is cut at the same places."""
        count, *shape = self.shape(array)
        step = _BLOCK_BYTES // (8 * self._particles * self._dimensions)
        if step < 2:
            pieces = (self._pieces(array, n, self._particles) for n in range(count))
            yield from itertools.chain.from_iterable(pieces)
            return
        sql = f"SELECT iteration, {array} FROM swarms"
        sql += " WHERE run_id = ? AND iteration BETWEEN ? AND ?"
        for first in range(0, count, step):
            wanted = self.iterations[first : first + step].tolist()
            with self._database.reading():
                blobs = dict(self._database.execute(sql, self._run_id, wanted[0], wanted[-1]))
            if not blobs.keys() >= set(wanted):
                raise _rewound(self._database, self._run_id)
            data = b"".join(blobs[iteration] for iteration in wanted)
            yield Block(first, 0, self._as_array(data, (len(wanted), *shape)))

    def _pieces(self, array: str, snapshot: int, particles: int) -> Iterator[Block]:
        database, row_shape = self._database, self.shape(array)[2:]
        sql = "SELECT rowid, particles FROM swarms"
        sql += " WHERE run_id = ? AND iteration = ? AND first_particle = ?"
        first, iteration = 0, int(self.iterations[snapshot])
        while first < particles:
            with database.reading():
                if not (found := database.execute(sql, self._run_id, iteration, first).fetchone()):
                    raise _rewound(database, self._run_id)
                shape = 1, max(1, min(found[1], particles - first)), *row_shape
                data = database.read_blob("swarms", array, found[0], 8 * int(np.prod(shape)))
            yield Block(snapshot, first, self._as_array(data, shape))
            first += shape[1]

    def _as_array(self, data: bytes, shape: tuple[int, ...]) -> Floats:
        if len(data) != 8 * np.prod(shape):
            raise InputError(f"db: run {self._run_id} in {self._database.path} is damaged")
        return np.frombuffer(data, "<f8").reshape(shape)
