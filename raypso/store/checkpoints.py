"""Checkpoints as plain numbers: nothing in a database is ever unpickled."""

import itertools
import json
import math

import numpy as np

from raypso.errors import InputError
from raypso.events import State
from raypso.store.database import Database

PIECE_BYTES = 32 << 20  # SQLite holds at most 1 GB in a row, and copies each row in memory
_DTYPES = ("<f8", "<i8")


def write_checkpoint(database: Database, run_id: int, state: State) -> None:
    database.execute("DELETE FROM checkpoints WHERE run_id = ?", run_id)
    for name, array in (state.rows | state.shared).items():
        data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        about = state.iteration, name in state.rows, array.dtype.str, json.dumps(array.shape)
        pieces = enumerate(range(0, max(len(data), 1), PIECE_BYTES))
        database.insert(
            "checkpoints",
            ((run_id, name, n, *about, data[at : at + PIECE_BYTES].data) for n, at in pieces),
        )


def read_checkpoint(database: Database, run_id: int) -> State | None:
    rows = database.query("SELECT * FROM checkpoints WHERE run_id = ? ORDER BY name, piece", run_id)
    if not rows:
        return None
    state = State(rows[0]["iteration"], {})
    for name, group in itertools.groupby(rows, lambda row: row["name"]):
        first, *_ = pieces = list(group)
        data, shape = b"".join(piece["data"] for piece in pieces), json.loads(first["shape"])
        if first["dtype"] not in _DTYPES or len(data) != 8 * math.prod(shape):
            raise InputError(f"db: the checkpoint of run {run_id} in {database.path} is damaged")
        arrays = state.rows if first["per_particle"] else state.shared
        arrays[name] = np.frombuffer(data, first["dtype"]).reshape(shape)
    return state
