"""Open a raypso database, and turn what can go wrong with it into clear errors."""

import contextlib
import os
import sqlite3
import threading
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from raypso.errors import InputError, LockedOut, RunError
from raypso.store.claim import NO_LOCKS, lacks_locks
from raypso.store.library import sqlite_utils
from raypso.store.schema import APPLICATION_ID, LATE_TABLES, TABLES, VERSION
from raypso.text import encodable

MAGIC = b"SQLite format 3\0"
_PAGE_SIZE = 8192
_BUSY_SLICE = 0.25  # SQLite's own wait cannot be interrupted, so it is kept short
_SECONDS_WHEN_STOPPING = 1.0
_ROWS_AT_ONCE = 40  # an old SQLite takes 999 values in a statement
_BYTES_AT_ONCE = 1 << 18

# Closing any descriptor of a file drops all of a process's POSIX locks on it. So within a process,
# a look at the header and a transaction take turns.
_turns: defaultdict[str, Any] = defaultdict(threading.RLock)


def check_file(path: str, must_exist: bool) -> None:
    """Judge a file by its header, since SQLite may write to one merely by opening it."""
    try:
        if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            raise InputError(f"db: {path} is not a regular file")
        with _turns[os.path.realpath(path)], open(path, "rb") as stream:
            header = stream.read(100)
    except FileNotFoundError:
        if must_exist:
            raise InputError(f"db: there is no file {path}") from None
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise InputError(f"db: there is no folder {os.path.dirname(path)}") from None
        return
    except OSError as error:
        raise InputError(f"db: cannot read {path}: {error.strerror}") from None
    if not header:
        if must_exist:
            raise InputError(f"db: {path} is empty: no run has been recorded in it")
    elif header.startswith(MAGIC) and len(header) < 100:
        raise InputError(f"db: {path} is truncated; it was left as it is")
    elif not header.startswith(MAGIC) or int.from_bytes(header[68:72]) != APPLICATION_ID:
        raise InputError(f"db: {path} is not a raypso database; it was left as it is")
    elif (version := int.from_bytes(header[60:64])) > VERSION:
        raise InputError(
            f"db: {path} has format {version}, and this raypso reads up to {VERSION}: upgrade it"
        )


class Database:
    """One connection. Use it from one thread at a time, inside `reading` or `writing`."""

    def __init__(self, path: str, *, create: bool = False, lock_timeout: float = 30.0) -> None:
        check_file(path, must_exist=not create)
        self.path, self._lock_timeout = path, lock_timeout
        self.stop_requested: Callable[[], bool] = bool
        self._turn = _turns[os.path.realpath(path)]
        # Even a reader opens for writing if it may, to roll back what a killed writer left.
        uri = f"{Path(path).absolute().as_uri()}?mode={'rwc' if create else 'rw'}"
        self._closed = False
        with self._explained():
            self._connection = sqlite3.connect(
                uri, timeout=_BUSY_SLICE, uri=True, isolation_level=None, check_same_thread=False
            )
        # Not at exit, when a writer's thread may be in the middle of a transaction.
        weakref.finalize(self, self._connection.close).atexit = False
        try:
            self.tables: Any = sqlite_utils.Database(
                self._connection, recursive_triggers=False, execute_plugins=False
            )
            with self._explained():
                self._patiently("PRAGMA trusted_schema = OFF")
                # Debian's default would write each checkpoint twice more as it is replaced.
                self._patiently("PRAGMA secure_delete = OFF")
            if create:
                self._create()
            with self.reading():
                # SQLite itself notices only whole missing pages, and reads the rest as zeros.
                if os.path.getsize(path) % self.execute("PRAGMA page_size").fetchone()[0]:
                    raise InputError(f"db: {path} is truncated; it was left as it is")
                needed = {
                    name for name, table in TABLES.items() if table.since <= max(1, self.version)
                }
                if missing := needed - {*self.tables.table_names(), *LATE_TABLES}:
                    raise InputError(f"db: {path} holds no raypso run (no table {min(missing)})")
        except BaseException:
            self.close()
            raise

    def _create(self) -> None:
        with self._explained():
            self._patiently(f"PRAGMA page_size = {_PAGE_SIZE}")
        with self.writing():
            if self.tables.table_names():
                return
            self.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            self.execute(f"PRAGMA user_version = {VERSION}")
            self.create_tables(TABLES)

    def create_tables(self, names: Iterable[str]) -> None:
        for name in names:
            table = TABLES[name]
            self.execute(self.tables.create_table_sql(name, table.columns, pk=table.key))

    @property
    def version(self) -> int:
        return self.execute("PRAGMA user_version").fetchone()[0]

    def has(self, table: str) -> bool:
        """A file of an earlier format lacks the later tables, and may have others."""
        return bool(self.execute("SELECT 1 FROM sqlite_master WHERE name = ?", table).fetchall())

    def execute(self, sql: str, *parameters: Any) -> sqlite3.Cursor:
        return self.tables.execute(sql, [encodable(p) if type(p) is str else p for p in parameters])

    def query(self, sql: str, *parameters: Any) -> list[dict[str, Any]]:
        return list(self.tables.query(sql, parameters))

    def read_blob(self, table: str, column: str, rowid: int, most: int) -> bytes:
        """A SELECT would hold the blob in memory twice, and read all of it."""
        with self._connection.blobopen(table, column, rowid, readonly=True) as blob:
            return blob.read(most)

    def insert(self, table: str, rows: Iterable[Sequence[Any]], replace: bool = False) -> None:
        """Whole rows. sqlite-utils' own insert builds a dict for each, and version 3 commits."""
        marks = f"({', '.join('?' * len(TABLES[table].columns))})"
        start = f"{'REPLACE' if replace else 'INSERT'} INTO {table} VALUES "
        # Each statement takes the GIL from the run and gives it back, so small rows go together.
        waiting: list[Any] = []
        count = size = 0
        for row in rows:
            waiting += row
            count += 1
            size += row[-1].nbytes if type(row[-1]) is memoryview else 0  # large blobs come last
            if count == _ROWS_AT_ONCE or size > _BYTES_AT_ONCE:
                self._connection.execute(start + ", ".join([marks] * count), waiting)
                waiting, count, size = [], 0, 0
        if count:
            self._connection.execute(start + ", ".join([marks] * count), waiting)

    def reading(self) -> contextlib.AbstractContextManager[None]:
        return self._transaction("BEGIN", "SELECT count(*) FROM sqlite_master")

    def writing(self) -> contextlib.AbstractContextManager[None]:
        # With the whole lock taken first, nothing later in the transaction can find it busy.
        return self._transaction("BEGIN EXCLUSIVE")

    @contextlib.contextmanager
    def _transaction(self, *opening: str) -> Iterator[None]:
        with self._turn, self._explained():
            try:
                for statement in opening:
                    self._patiently(statement)
                yield
                self._connection.execute("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self._connection.execute("ROLLBACK")

    def _patiently(self, sql: str) -> None:
        deadline, hurried, probed = time.monotonic() + self._lock_timeout, False, False
        while True:
            try:
                self._connection.execute(sql).fetchall()
                return
            except sqlite3.OperationalError as error:
                busy = error.sqlite_errorname.startswith("SQLITE_BUSY")
                if not busy:
                    raise
                # SQLite takes a refusal to lock for another's lock.
                if not probed and lacks_locks(os.path.dirname(os.path.realpath(self.path))):
                    raise RunError(f"db: {self.path}: {NO_LOCKS}") from None
                probed = True
                if not hurried and (hurried := self.stop_requested()):
                    deadline = min(deadline, time.monotonic() + _SECONDS_WHEN_STOPPING)
                if time.monotonic() >= deadline:
                    if hurried:
                        raise LockedOut(
                            f"db: {self.path} is locked, so the last checkpoint stands"
                        ) from None
                    raise

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            if self._closed:
                raise RunError(f"db: {self.path} has been closed") from None
            name, path = getattr(error, "sqlite_errorname", ""), self.path
            if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                raise InputError(f"db: {path} is damaged or truncated ({error})") from None
            if name.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PERM")):
                raise InputError(f"db: cannot write to {path} or its folder ({error})") from None
            if name.startswith("SQLITE_BUSY"):
                cause = f"another process kept it locked for {self._lock_timeout:g} s"
            elif name == "SQLITE_FULL":
                cause = "the disk is full"
            elif name.endswith("LOCK"):
                cause = NO_LOCKS
            elif name.startswith("SQLITE_IOERR"):
                cause = f"{error}: is the disk full, or a quota or file size limit reached?"
            else:
                cause = str(error)
            raise RunError(f"db: {path}: {cause}; what was recorded before is intact") from None

    def close(self) -> None:
        self._closed = True
        self._connection.close()
