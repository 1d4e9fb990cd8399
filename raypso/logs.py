"""raypso's log lines on standard error, for as long as a command or a call asks for them."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator

log = logging.getLogger("raypso")

LOG_LEVELS = {"trace": 5, "debug": 10, "info": 20, "warn": 30, "error": 40, "fatal": 50}
_LEVEL_NAMES = {level: name.upper() for name, level in LOG_LEVELS.items()}


class _StandardError(logging.Handler):
    """Looks up sys.stderr for each line, because the progress bar swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        level = _LEVEL_NAMES.get(record.levelno, record.levelname)
        with contextlib.suppress(OSError):
            sys.stderr.write(f"{time.strftime('%H:%M:%S')} {level:5} {record.getMessage()}\n")
            sys.stderr.flush()


@contextlib.contextmanager
def logging_at(level: str | None) -> Iterator[None]:
    """Log to standard error for a while. Without a level, the application's set-up decides."""
    if not level:
        yield
        return
    handler, before = _StandardError(), (log.level, log.propagate)
    log.addHandler(handler)
    log.setLevel(LOG_LEVELS[level])
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(before[0])
        log.propagate = before[1]
