"""Only one process may write a run. The claim is a file lock, so a killed process gives it up."""

import contextlib
import errno
import fcntl
import os
import tempfile
import threading

from raypso.errors import InputError, RunError

NO_LOCKS = (
    "its file system has no locks; choose another folder, or have Lustre mounted with flock and "
    "NFS with its lock service"
)
_UNSUPPORTED = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP

# POSIX locks do not keep out other threads of the same process.
_held: set[str] = set()
_held_lock = threading.Lock()


def lacks_locks(folder: str) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in _UNSUPPORTED
    return False


def _lock_file(db: str, run_id: int) -> str:
    return f"{os.path.realpath(db)}-run{run_id}.lock"


def is_claimed(db: str, run_id: int) -> bool:
    """Whether a process is writing this run. Where that cannot be told, it is taken to be."""
    path = _lock_file(db, run_id)
    with _held_lock:
        if path in _held:  # closing the file here would drop our own lock
            return True
        try:
            with open(path, "rb") as stream:
                os.lockf(stream.fileno(), os.F_TEST, 0)
        except OSError as error:
            return not isinstance(error, FileNotFoundError)
    return False


class Claim:
    def __init__(self, db: str, run_id: int) -> None:
        self._path = _lock_file(db, run_id)
        with _held_lock:
            try:
                if self._path in _held:
                    raise BlockingIOError(errno.EAGAIN, "")
                self._descriptor = self._lock()
            except OSError as error:
                if isinstance(error, BlockingIOError):
                    raise RunError(
                        f"run {run_id} in {db} is already running in another process"
                    ) from None
                if error.errno in _UNSUPPORTED:
                    raise RunError(f"db: {db}: {NO_LOCKS}") from None
                raise InputError(f"db: cannot lock {self._path}: {error.strerror}") from None
            _held.add(self._path)

    def _lock(self) -> int:
        while True:
            with contextlib.ExitStack() as stack:
                descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
                stack.callback(os.close, descriptor)
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The previous holder may have removed the file between our open and our lock.
                with contextlib.suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(descriptor), os.stat(self._path)):
                        stack.pop_all()
                        return descriptor

    def close(self) -> None:
        with _held_lock:
            if self._path in _held:
                _held.remove(self._path)
                with contextlib.suppress(OSError):
                    os.unlink(self._path)
                os.close(self._descriptor)
