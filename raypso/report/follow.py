"""Watch a run that another process is writing."""

import contextlib
import os
import time
from collections.abc import Iterator

from raypso.logs import log
from raypso.store.database import Database, check_file
from raypso.store.record import Record, read_records

_POLL_SECONDS = 0.5


def follow(db: str, run_id: int | None) -> Iterator[Record]:
    """The run, by default the latest, each time it has changed. The last is no longer running."""
    if not _holds_a_run(db):
        log.info("waiting for a run to start in %s", db)  # its job may still be in the queue
        while not _holds_a_run(db):
            time.sleep(_POLL_SECONDS)
    with contextlib.closing(Database(db)) as database:
        seen = None
        while True:
            (record,) = read_records(database, [run_id])
            run_id = record.id
            if record.status != "running":
                yield record
                return
            if seen != (seen := record.last_iteration) and seen >= 0:
                yield record
            time.sleep(_POLL_SECONDS)


def _holds_a_run(db: str) -> bool:
    check_file(db, must_exist=False)
    if not os.path.exists(db) or not os.path.getsize(db):
        return False
    with contextlib.closing(Database(db)) as database, database.reading():
        return bool(database.query("SELECT id FROM runs LIMIT 1"))
