"""A progress bar that lives below a terminal's cursor.

The usual kind takes its lines back from above the cursor, and so erases what a solver or a child
process has printed in the meantime.
"""

import contextlib
import math
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from raypso.driver.gauge import Reading

_WIDTH = 20
_ERASE_BELOW, _SAVE_CURSOR, _RESTORE_CURSOR = "\x1b[J", "\x1b7", "\x1b8"
_MAKE_ROOM = "\x1bD\x1bD\x1b[2A"  # two lines down, which may scroll, and up again


def is_terminal(stream: Any) -> bool:
    with contextlib.suppress(AttributeError, ValueError):  # none, or closed
        return stream.isatty() and os.environ.get("TERM") != "dumb"
    return False


class _Erasing:
    """A stream that takes the bar away before it writes."""

    def __init__(self, stream: Any, erase: Callable[[], None]) -> None:
        self._stream, self._erase = stream, erase

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def __reduce__(self) -> Any:
        return getattr, (sys, "stderr")

    def write(self, text: str) -> int:
        self._erase()
        return self._stream.write(text)


class TerminalBar:
    def __init__(self) -> None:
        self._stream, self._is_drawn = sys.stderr, False
        self._lines: list[str] = []
        self._lock, self._swaps = threading.RLock(), contextlib.ExitStack()
        self._pid = os.getpid()
        self._swaps.enter_context(contextlib.redirect_stderr(_Erasing(sys.stderr, self._erase)))
        if is_terminal(sys.stdout):
            self._swaps.enter_context(contextlib.redirect_stdout(_Erasing(sys.stdout, self._erase)))

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError, ValueError):
            self._stream.write(text)
            self._stream.flush()

    def _erase(self) -> None:
        if self._is_drawn and os.getpid() == self._pid:  # a fork may have copied a held lock
            with self._lock:
                self._is_drawn = False
                self._write(_ERASE_BELOW)

    def show(self, reading: Reading) -> None:
        done, columns = math.ceil(reading.share * _WIDTH), 80
        with contextlib.suppress(OSError, ValueError):
            columns = os.get_terminal_size(self._stream.fileno()).columns or columns
        full, empty = "━─" if "utf" in str(self._stream.encoding).lower() else "#-"
        bar = f"{full * done}{empty * (_WIDTH - done)} {reading.share:.0%}"
        self._lines = [f"{bar} {reading.best}", reading.work]
        below = "".join(f"\r\n{line[: columns - 1]}" for line in self._lines)
        with self._lock:
            self._write(_ERASE_BELOW + _MAKE_ROOM + _SAVE_CURSOR + below + _RESTORE_CURSOR)
            self._is_drawn = True

    def close(self) -> None:
        """Its last state stays, as ordinary lines."""
        self._erase()
        self._swaps.close()
        self._write("".join(f"{line}\n" for line in self._lines))
