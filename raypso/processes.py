"""Processes: their environment and cores, the end of descendants, and a forked child's signals."""

import contextlib
import ctypes
import functools
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from typing import Any

# What a terminal, a scheduler or a CPU limit sends beside SIGINT and SIGTERM.
WARNING_SIGNALS = signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU
STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, *WARNING_SIGNALS

_PR_SET_CHILD_SUBREAPER = 36
_for_children: dict[int, Any] = {}
_masks = threading.local()


@contextlib.contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value


def allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def adopt_orphans() -> None:
    """From now on, a descendant that detaches itself becomes our child."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def reap() -> dict[int, int]:
    """The status of each child that has ended, by process id."""
    ended = {}
    with contextlib.suppress(ChildProcessError):
        while (child := os.waitpid(-1, os.WNOHANG))[0]:
            ended[child[0]] = os.waitstatus_to_exitcode(child[1])
    return ended


def shell_status(status: int) -> int:
    """A shell's status for one of subprocess's, where a signal is negative."""
    return status if status >= 0 else 128 - status


def kill_descendants() -> dict[int, int]:
    import psutil

    ended: dict[int, int] = {}
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with contextlib.suppress(psutil.Error):
                process.kill()
        ended |= reap()
    return ended


def handler_of(number: int) -> int:
    """The address of a signal's handler. Python knows only of those that it installed itself."""
    action = (ctypes.c_size_t * 32)()  # more than any struct sigaction, which begins with it
    ctypes.CDLL(None).sigaction(number, None, action)
    return action[0]


def is_unhandled(number: int) -> bool:
    return handler_of(number) == int(signal.SIG_DFL)


def _hold_signals() -> None:
    if _for_children:  # until the child has its own handlers, or it would lose one that came early
        _masks.before = signal.pthread_sigmask(signal.SIG_BLOCK, list(_for_children))


def _release_signals() -> None:
    if (before := vars(_masks).pop("before", None)) is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _hand_over_signals() -> None:
    while _for_children:
        signal.signal(*_for_children.popitem())
    _release_signals()


@functools.cache
def handlers_for_children() -> dict[int, Any]:
    """A forked child gets these signal handlers, in place of the ones that this process has."""
    os.register_at_fork(
        before=_hold_signals, after_in_parent=_release_signals, after_in_child=_hand_over_signals
    )
    return _for_children
