"""A thread that writes while the swarm computes, in batches and with bounded memory."""

import threading
from collections.abc import Callable

from raypso.store.database import Database

_MOST_WAITING_BYTES = 32 << 20
_BATCH_BYTES = 8 << 20
_BATCH_SECONDS = 1.0


class Writer:
    """Changes are committed in order, and each is whole or absent."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._changed = threading.Condition()
        self._waiting: list[Callable[[], None]] = []
        self._waiting_bytes = self._submitted = self._committed = self._wanted = 0
        self._closing = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def submit(self, change: Callable[[], None], size: int = 0, urgent: bool = False) -> None:
        with self._changed:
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

    def _commit(self, batch: list[Callable[[], None]]) -> None:
        with self._database.writing():
            while batch:
                batch.pop(0)()

    def close(self) -> Exception | None:
        """Write what is left. Returns the error that stopped the writing, if one did."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()
        return self._error
