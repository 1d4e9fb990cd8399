"""Bring a file of an earlier format up to date. Only a writer does this: reading changes nothing.

A step adds to the file and takes nothing away, so an older raypso that is still writing another run
to it can finish.
"""

from collections.abc import Callable

from raypso.store.database import Database
from raypso.store.library import sqlite_utils
from raypso.store.schema import LATE_TABLES, TABLES, VERSION


def _add_columns(database: Database, *names: str) -> None:
    present = {column["name"] for column in database.query("PRAGMA table_info(runs)")}
    for name in names:
        if name not in present:
            kind = sqlite_utils.db.COLUMN_TYPE_MAPPING[TABLES["runs"].columns[name]]
            database.execute(f"ALTER TABLE runs ADD COLUMN {name} {kind}")


def _to_format_2(database: Database) -> None:
    _add_columns(database, "method")
    database.execute("UPDATE runs SET method = json_extract(settings, '$.method')")


# By the format that each leads to. New tables need no step: the schema says since when each is.
_STEPS: dict[int, Callable[[Database], None]] = {2: _to_format_2}


def migrate(database: Database) -> None:
    """Call inside `writing`, whose one transaction makes it happen wholly or not at all."""
    for version in range(database.version + 1, VERSION + 1):
        database.create_tables(name for name, table in TABLES.items() if table.since == version)
        if version in _STEPS:
            _STEPS[version](database)
        database.execute(f"PRAGMA user_version = {version}")
    _add_columns(database, "best_stderr", "repeats")  # early files of format 2 lack them too
    database.create_tables([name for name in LATE_TABLES if not database.has(name)])
