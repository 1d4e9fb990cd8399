"""The processes that evaluations start, which must not outlive a run that is stopped or killed.

Each inherits a mark in its environment. A watcher, which is no child of ours, ends all that have it
unless the run says that it has finished. Run as a script, this file is that watcher's last act.
"""

import contextlib
import os
import secrets
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator

# A shell waits, since starting Python would take longer than a short run. It ignores what a
# scheduler sends to every process of a job.
_WATCHER = """
trap '' HUP INT TERM USR1 USR2 XCPU
exec 3<&0
{ read -r finished || exec "$@"; } <&3 3<&- &
"""

_lock = threading.Lock()
_runs = 0  # that share the watcher, in threads of this process
_ends: list[int] = []  # of the pipe to it; a forked child keeps the first, and is known by that
_mark = ""


def _forget_in_child() -> None:
    global _runs, _lock
    if _ends[1:]:
        os.close(_ends.pop())
    _runs, _lock = 0, threading.Lock()


os.register_at_fork(after_in_child=_forget_in_child)


@contextlib.contextmanager
def watched(was_stopped: Callable[[], bool] = bool) -> Iterator[None]:
    """After a normal end the processes are the user's: a pool or a server may be needed again."""
    global _runs, _mark
    with _lock:
        if not _runs:
            _mark, _ends[:] = f"RAYPSO_RUN_{secrets.token_hex(8)}", os.pipe()
            reaper = sys.executable, "-P", __file__, _mark, str(os.getpid()), str(_ends[0])
            with contextlib.suppress(OSError):  # an image may have no shell
                subprocess.run(
                    ["/bin/sh", "-c", _WATCHER, "sh", *reaper], stdin=_ends[0],
                    stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True,
                )  # fmt: skip
            os.environ[_mark] = "1"
        _runs += 1
    try:
        yield
    finally:
        with _lock:
            if _runs == 1:
                os.environ.pop(_mark, None)
                if was_stopped():
                    _end_marked(_mark, os.getpid(), _ends[0])
                os.write(_ends[1], b"\n")
                while _ends:
                    os.close(_ends.pop())
            _runs = max(0, _runs - 1)


def _end_marked(mark: str, owner: int, pipe: int) -> None:
    import psutil

    def is_marked(process: psutil.Process) -> bool:
        words = " ".join(process.cmdline())
        if process.pid in (owner, os.getpid()) or mark in words or "resource_tracker" in words:
            return False
        forked = f"/proc/{process.pid}/fd/{pipe}"
        return mark in process.environ() or (
            os.path.exists(forked) and os.path.samestat(os.stat(forked), os.fstat(own_pipe))
        )

    own_pipe = pipe if os.getpid() == owner else 0
    ended: set[psutil.Process] = set()
    while True:
        found = set()
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if process not in ended and is_marked(process):
                    found |= {process, *process.children(recursive=True)}
        if not found - ended:
            return
        for process in found - ended:
            with contextlib.suppress(psutil.Error):
                process.kill()
        ended |= found


if __name__ == "__main__":
    _end_marked(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
