"""Read rows of the `runs` table."""

import json
from typing import Any

from raypso.config.build import Given, build_settings
from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.store.database import Database

Row = dict[str, Any]

_JSON_COLUMNS = ("best_position", "timings", "settings", "versions", "fingerprint")


def read_runs(database: Database) -> list[Row]:
    rows = database.query("SELECT * FROM runs ORDER BY id")
    try:
        return [
            row | {key: json.loads(row[key] or "null") for key in _JSON_COLUMNS} for row in rows
        ]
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
