"""What a fit adds to its record: the observations, and the assessment of its best point."""

import json
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.calibration.keys import TEXT, Keys
from raypso.calibration.observations import Group, Observations, Series
from raypso.errors import InputError
from raypso.events import Assessed
from raypso.store.database import Database
from raypso.store.evaluations import as_json

_ARRAYS = ("stderr", "intervals", "covariance", "correlation")


def write_observations(database: Database, run_id: int, observations: Observations) -> None:
    """Where the model gives the residuals itself, one row without a name holds their sigma."""
    rows: list[tuple[Any, ...]] = []
    for number, series in enumerate(observations.series):
        about: dict[str, Any] = {"shape": observations.shape}
        keys = None
        if own := series.keys:
            about |= {"key": own.name, "kind": own.kind}
            keys = (
                json.dumps(own.values.tolist()).encode()
                if own.kind == TEXT
                else own.values.tobytes()
            )
        arrays = series.observed.tobytes(), series.sigma.tobytes(), keys
        rows.append((run_id, number, series.name, json.dumps(about), *arrays))
    alone = run_id, 0, None, "{}", None, np.asarray(observations.sigma, float).tobytes(), None
    database.insert("observations", rows or [alone], replace=True)


def read_observations(database: Database, run_id: int) -> Observations:
    """Call inside a transaction."""
    groups, shape = [], ()
    try:
        for row in database.query("SELECT * FROM observations WHERE run_id = ? ORDER BY 2", run_id):
            about, sigma, keys = json.loads(row["about"]), np.frombuffer(row["sigma"]), None
            if row["name"] is None:
                return Observations(sigma=sigma)
            if row["keys"] is not None:
                is_text = about["kind"] == TEXT
                values = (
                    np.array(json.loads(row["keys"])) if is_text else np.frombuffer(row["keys"])
                )
                keys = Keys(about["kind"], values, about["key"])
            series = Series(row["name"], np.frombuffer(row["observed"]), sigma, keys)
            groups.append(Group.of(series))
            shape = about["shape"]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"db: the observations of run {run_id} in {database.path} are damaged"
        ) from None
    return Observations(groups, shape=tuple(shape))


def write_assessment(database: Database, run_id: int, assessed: Assessed) -> None:
    fields = {k: v.tolist() if k in _ARRAYS else v for k, v in assessed.fields.items()}
    row = run_id, assessed.fitness, as_json(fields), assessed.residuals.tobytes()
    database.insert("fits", [row], replace=True)


def read_assessment(database: Database, run_id: int) -> Assessed | None:
    for row in database.query("SELECT * FROM fits WHERE run_id = ?", run_id):
        fields = json.loads(row["assessment"])
        fields |= {key: np.array(fields[key], float) for key in _ARRAYS}
        for figures in fields["series"].values():
            figures |= {name: np.nan for name, value in figures.items() if value is None}
        residuals: Floats = np.frombuffer(row["residuals"]).copy()
        return Assessed(row["fitness"], fields, residuals)
    return None
