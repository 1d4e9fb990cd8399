"""A function that ends or crashes the process must not look like a run that finished."""

import contextlib
import ctypes
import faulthandler
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator

from raypso.processes import handler_of, is_unhandled

_CRASHES = signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT
_REPORTING_SECONDS = 3  # the crash may have left a lock held that the report needs

_libc, _real_exit = ctypes.CDLL(None), os._exit
_lock = threading.Lock()
_watched: list[tuple[int, Callable[[], str | None]]] = []  # by process, since a fork copies this
_taken: list[int] = []
_handle = ctypes.c_char()  # stands for raypso in the C library's list of exit functions


def _report(how: str) -> bool:
    points = [p for pid, current in _watched if pid == os.getpid() and (p := current())]
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sys.stdout.flush()
    for point in points:
        line = (
            f"Error: the objective {how} at {point}; with a timeout it runs in a process of its "
            "own, where that is a failed evaluation\n"
        )
        with contextlib.suppress(OSError):
            os.write(2, line.encode(errors="backslashreplace"))
    return bool(points)


def _exit(status: int) -> None:
    _real_exit(1 if _report("ended the process") else status)


@ctypes.CFUNCTYPE(None, ctypes.c_void_p)
def _on_exit(_: int) -> None:
    """C's exit, which is also Fortran's STOP."""
    if _report("ended the process"):
        _libc.fflush(None)
        _real_exit(1)


@ctypes.CFUNCTYPE(None, ctypes.c_int)
def _on_crash(number: int) -> None:
    for default in number, signal.SIGALRM:
        _libc.signal(default, None)
    _libc.alarm(_REPORTING_SECONDS)
    _report(f"crashed the process ({signal.strsignal(number)})")
    getattr(_libc, "raise")(number)


@contextlib.contextmanager
def reported(current_point: Callable[[], str | None]) -> Iterator[None]:
    """`current_point` describes what is being evaluated, if anything is."""
    entry = os.getpid(), current_point
    with _lock:
        if not _watched:
            _install()
        _watched.append(entry)
    try:
        yield
    finally:
        with _lock:
            _watched.remove(entry)
            if not _watched:
                _remove()


def _install() -> None:
    os._exit = _exit  # type: ignore[assignment]
    if sys.platform == "linux":
        _libc["__cxa_atexit"](_on_exit, None, ctypes.byref(_handle))
        # Java and Julia handle these signals as part of their ordinary work.
        _taken[:] = [] if faulthandler.is_enabled() else filter(is_unhandled, _CRASHES)
        for number in _taken:
            _libc.signal(number, _on_crash)


def _remove() -> None:
    os._exit = _real_exit
    if sys.platform == "linux":
        _libc["__cxa_finalize"](ctypes.byref(_handle))
        for number in _taken:
            if handler_of(number) == ctypes.cast(_on_crash, ctypes.c_void_p).value:
                _libc.signal(number, None)
