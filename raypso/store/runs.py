"""Read rows of the `runs` and `failures` tables."""

import json
import math
from typing import Any

import numpy as np

from raypso.config.build import Given, build_settings
from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.objectives.directories import Directories
from raypso.objectives.identity.fingerprint import NO_CONSTRAINTS
from raypso.objectives.space import Space
from raypso.store.database import Database
from raypso.store.fits import read_assessment

Row = dict[str, Any]

_JSON_COLUMNS = ("best_position", "timings", "settings", "versions", "fingerprint")


def read_runs(database: Database) -> list[Row]:
    rows = database.query("SELECT * FROM runs ORDER BY id")
    try:
        for row in rows:
            row |= {key: json.loads(row[key] or "null") for key in _JSON_COLUMNS}
            row |= {key: dict(row[key]) for key in ("settings", "fingerprint")}
            if row["settings"].get("least_squares"):
                row["assessed"] = read_assessment(database, row["id"])
        return rows
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"db: the runs table of {database.path} is damaged ({error})") from None


def read_run(database: Database, run_id: int | None) -> Row:
    """By default, the latest."""
    runs = {row["id"]: row for row in read_runs(database)}
    if not runs:
        raise InputError(f"db: {database.path} holds no run")
    if run_id is not None and run_id not in runs:
        raise InputError(
            f"run: {database.path} has no run {run_id}, only {min(runs)} to {max(runs)}"
        )
    return runs[max(runs) if run_id is None else run_id]


def given_in(row: Row) -> dict[str, Given]:
    stored = row["settings"].items()
    return {key: Given(v, f"run {row['id']}: {key}") for key, v in stored if v is not None}


def settings_of(row: Row) -> Settings:
    return build_settings(given_in(row))


def result_of(row: Row, settings: Settings) -> dict[str, Any]:
    """The result that the run gave, or its best so far."""
    point = row["best_position"]
    result = {
        "fun": math.nan if row["best_fitness"] is None else row["best_fitness"],
        "x": np.array(point or [math.nan] * settings.dimensions),
        "nit": row["iterations"] or 0,
        "nfev": row["evaluations"] or 0,
        "method": settings.method,
        "seed": row["seed"],
        "success": bool(row["success"]),
        "message": row["message"],
        "run_id": row["id"],
        "loop_seconds": row["loop_seconds"] or 0.0,
    }
    if settings.noisy:
        result["fun_stderr"] = math.nan if row["best_stderr"] is None else row["best_stderr"]
        result["repeats"] = row["repeats"] or 0
    if settings.constraints or row["fingerprint"]["constraints"] != NO_CONSTRAINTS:
        result["violation"] = math.nan if row["violation"] is None else row["violation"]
    if settings.parameters and point:
        result["parameters"] = Space(settings).by_name(result["x"])
    if settings.command and (directory := Directories(settings).of_result(result["fun"])):
        result["directory"] = directory
    if assessed := row.get("assessed"):
        result |= assessed.result_fields(result["fun"])
    return result


def read_failures(database: Database, run_id: int, most: int | None) -> tuple[int, list[Row]]:
    """How many there are, and the first `most`."""
    source = "FROM failures WHERE run_id = ?"
    (count,) = database.execute(f"SELECT count(*) {source}", run_id).fetchone()
    order = "ORDER BY iteration, particle, attempt LIMIT ?"
    rows = database.query(f"SELECT * {source} {order}", run_id, count if most is None else most)
    return count, [row | {"parameters": json.loads(row["parameters"])} for row in rows]
