"""The front of a run with several objectives."""

import json

import numpy as np

from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.events import FRONT_HISTORY, Front
from raypso.fronts.result import no_front
from raypso.store.database import Database
from raypso.store.evaluations import as_json


def write_front(database: Database, run_id: int, front: Front) -> None:
    about = {"ends": front.ends, "knee": front.knee, "reference": front.reference.tolist()}
    arrays = front.ids, front.values, front.objectives, front.history
    row = run_id, front.size, front.hypervolume, as_json(about), *(a.tobytes() for a in arrays)
    database.insert("fronts", [row], replace=True)


def read_front(database: Database, run_id: int, settings: Settings) -> Front:
    """Call inside a transaction."""
    for row in database.query("SELECT * FROM fronts WHERE run_id = ?", run_id):
        try:
            about, ids = json.loads(row["about"]), np.frombuffer(row["ids"], "<i8").copy()
            shapes = {
                "positions": (len(ids), settings.dimensions),
                "objectives": (len(ids), len(settings.signs)),
                "history": (-1, len(FRONT_HISTORY)),
            }
            values, objectives, history = (
                np.frombuffer(row[name], "<f8").reshape(shape).copy()
                for name, shape in shapes.items()
            )
            return Front(
                ids, values, objectives, about["ends"], about["knee"], row["size"],
                row["hypervolume"] or 0.0, np.array(about["reference"], float), history,
            )  # fmt: skip
        except (ValueError, KeyError, TypeError):
            cause = f"the front of run {run_id} in {database.path} is damaged"
            raise InputError(f"db: {cause}") from None
    return no_front(settings)
