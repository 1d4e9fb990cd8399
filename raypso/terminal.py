"""A terminal or pipe that closes must cost neither an evaluation nor the result."""

import contextlib
import errno
import os
import select
import sys
import threading
from collections.abc import Iterator
from typing import Any

_GONE = errno.EPIPE, errno.EIO, errno.EBADF, errno.ECONNRESET

lost: set[int] = set()  # the standard descriptors that now lead nowhere
_lock = threading.Lock()
_users = 0
_undo = contextlib.ExitStack()


def discard(descriptor: int) -> None:
    """From now on, writes succeed: ours, a C library's, and those of the programs that we start."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, descriptor)
    if nowhere != descriptor:
        os.close(nowhere)
    lost.add(descriptor)


class _Tolerant:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def __reduce__(self) -> Any:
        return getattr, (sys, "stderr")

    def _try(self, method: str, *arguments: Any) -> None:
        try:
            getattr(self._stream, method)(*arguments)
        except OSError as error:
            if error.errno not in _GONE:
                raise
            discard(self._stream.fileno())

    def write(self, text: str) -> int:
        self._try("write", text)
        return len(text)

    def flush(self) -> None:
        self._try("flush")


def _await_hang_ups(end: int) -> None:
    poller = select.poll()
    for descriptor in 1, 2, end:
        poller.register(descriptor, 0)  # errors and hang-ups are always reported
    while end not in (events := dict(poller.poll())):
        for descriptor, event in events.items():
            poller.unregister(descriptor)
            if not event & select.POLLNVAL:
                discard(descriptor)
    os.close(end)


def _put_back(name: str, stand_in: _Tolerant) -> None:
    stand_in.flush()
    if getattr(sys, name) is stand_in:
        setattr(sys, name, stand_in._stream)


@contextlib.contextmanager
def closed_output_tolerated() -> Iterator[None]:
    global _users
    with _lock:
        if not _users:
            for name in "stdout", "stderr":
                if (stream := getattr(sys, name)) is not None:
                    setattr(sys, name, stand_in := _Tolerant(stream))
                    _undo.callback(_put_back, name, stand_in)
            theirs, ours = os.pipe()
            threading.Thread(target=_await_hang_ups, args=(theirs,), daemon=True).start()
            _undo.callback(os.close, ours)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                with contextlib.suppress(OSError, ValueError):
                    _undo.close()
