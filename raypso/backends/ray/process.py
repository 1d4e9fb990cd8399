"""An actor's process, made to look to the user's code like the driver's."""

import contextlib
import ctypes
import os
import signal


def enter(folder: str) -> None:
    # Ray was started under a private HOME; the user's code and the kernel cache want theirs.
    if home := os.environ.get("RAYPSO_HOME"):
        os.environ["HOME"] = home
    with contextlib.suppress(OSError):
        os.chdir(folder)


def leave() -> None:
    # Ray's handler would raise inside a finaliser, and put a traceback in a good run's log.
    # Python changes handlers only on its main thread, which this need not be.
    ctypes.CDLL(None).signal(signal.SIGTERM, None)
