"""A thread that writes while the swarm computes, in batches and with bounded memory."""

import itertools
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from raypso.store.database import Database

_MOST_WAITING_BYTES = 32 << 20
_BATCH_BYTES = 8 << 20
_BATCH_SECONDS = 1.0


class Insertion(NamedTuple):
    """Rows for a table. Those that follow each other share a statement, which small swarms feel."""

    table: str
    rows: Iterable[Sequence[Any]]


Change = Insertion | Callable[[], None]


class Writer:
    """Changes are committed in order, and each is whole or absent."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._changed = threading.Condition()
        self._waiting: list[Change] = []
        self._waiting_bytes = self._submitted = self._committed = self._wanted = 0
        self._closing = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def submit(self, change: Change, size: int = 0, urgent: bool = False) -> None:
        with self._changed:
            if self._error or self._waiting_bytes >= _MOST_WAITING_BYTES:
                self._wait_until(lambda: self._waiting_bytes < _MOST_WAITING_BYTES)
            self._waiting.append(change)
            self._waiting_bytes += size
            self._submitted += 1
            if urgent:
                self._wanted = self._submitted
            if self._is_due():
                self._changed.notify_all()

    def settle(self) -> None:
        """Wait until every urgent change is on disk."""
        with self._changed:
            wanted = self._wanted
            self._wait_until(lambda: self._committed >= wanted)

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        self._changed.wait_for(lambda: self._error or condition())
        if self._error:
            raise self._error

    def _is_due(self) -> bool:
        return self._closing or self._wanted > self._committed or self._waiting_bytes > _BATCH_BYTES

    def _write(self) -> None:
        closing = False
        while not closing and not self._error:
            with self._changed:
                self._changed.wait_for(self._is_due, _BATCH_SECONDS)
                batch, last, closing = self._waiting, self._submitted, self._closing
                self._waiting, self._waiting_bytes = [], 0
                self._changed.notify_all()
            try:
                if batch:
                    self._commit(batch)
            except Exception as error:
                self._error = error
            with self._changed:
                self._committed = last
                self._changed.notify_all()

    def _commit(self, batch: list[Change]) -> None:
        with self._database.writing():
            for _, changes in itertools.groupby(batch, lambda c: isinstance(c, Insertion)):
                rows = defaultdict(list)
                for change in changes:
                    if isinstance(change, Insertion):
                        rows[change.table].append(change.rows)
                    else:
                        change()
                for table, parts in rows.items():
                    self._database.insert(table, itertools.chain.from_iterable(parts), replace=True)
        batch.clear()

    def close(self) -> Exception | None:
        """Write what is left. Returns the error that stopped the writing, if one did."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()
        return self._error
