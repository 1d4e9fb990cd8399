"""The errors that raypso raises on purpose. The command line prints them without a traceback."""

import contextlib
import pickle
import signal
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def causes_unwrapped() -> Iterator[None]:
    """Ray wraps what a signal handler raises in a SystemError, and h5py what a stream raises."""
    try:
        yield
    except SystemError as error:
        cause: BaseException = error
        while isinstance(cause, SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None


class InputError(ValueError):
    """A setting, file or objective that cannot be used."""


class RunError(RuntimeError):
    """A run that could not go on."""


class ObjectiveError(RunError):
    """An evaluation failed. `detail` is the user's traceback, or a program's error output."""

    def __init__(self, reason: str, detail: str = "", original: BaseException | None = None):
        super().__init__(f"{reason}\n{detail}".rstrip())
        self.reason, self.detail, self.original = reason, detail, original

    @classmethod
    def from_exception(cls, error: BaseException, doing: str = "the objective") -> "ObjectiveError":
        report = traceback.TracebackException.from_exception(error)
        ours = (str(Path(__file__).parent), "<frozen importlib")
        report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
        return cls(f"{doing} raised {type(error).__name__}", "".join(report.format()), error)

    def at(self, point: str, directory: str | None = None) -> "ObjectiveError":
        kept = f"; its files are in {directory}" if directory else ""
        return type(self)(f"{self.reason} at {point}{kept}", self.detail, self.original)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        # Not every exception survives pickling; its traceback text always does.
        original = b""
        with contextlib.suppress(Exception):
            original = cloudpickle.dumps(self.original)
        return _revive, (type(self), self.reason, self.detail, original)


def _revive(kind: type[ObjectiveError], reason: str, detail: str, pickled: bytes) -> ObjectiveError:
    original = None
    with contextlib.suppress(Exception):
        original = pickle.loads(pickled)
        original.add_note(f"In the worker:\n{detail}")
    return kind(reason, detail, original)


class InvalidValueError(ObjectiveError, InputError):
    """An evaluation gave no real number: a failure, but often a mistake in the function."""


class SetUpError(ObjectiveError):
    """An objective could not be built. That is no point's failure, so it ends the run."""


class UsersOwnExceptions:
    """For a caller in Python, who expects what their own function raised, even StopIteration."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, ObjectiveError) and isinstance(error.original, Exception):
            error.original.add_note(f"raypso: {error.reason}")
            raise error.original from error.original.__cause__


class LockedOut(RunError):
    """A run that has been told to stop gave up waiting for its database."""


class WorkerLostError(RunError):
    """A worker died or can no longer be reached."""


class Interrupted(BaseException):
    """A signal ended the run in the middle of an iteration."""

    def __init__(self, number: int = signal.SIGTERM) -> None:
        super().__init__(number)
        self.number = number

    def __str__(self) -> str:
        return f"interrupted by {signal.Signals(self.number).name}"


def portable(error: BaseException) -> BaseException:
    """For another process: raypso's own errors survive pickling, and any other goes as text."""
    if isinstance(error, InputError | RunError | Interrupted):
        return error
    if isinstance(error, MemoryError):
        return RunError(f"out of memory: {error}")
    if type(error).__module__ == "mpi4py.MPI":  # its last line has the cause
        cause = " ".join(str(error).strip().rpartition("\n")[2].split())
        return WorkerLostError(f"MPI failed, as it does when a rank dies: {cause}")
    return RunError("".join(traceback.format_exception(error)).rstrip())


def needs_the_main_thread(traceback_text: str) -> bool:
    return "signal only works in main thread" in traceback_text


def exit_status(error: BaseException) -> int:
    if isinstance(error, Interrupted):
        return 128 + error.number
    return 2 if isinstance(error, InputError) else 1


def listed(words: list[str], most: int = 12) -> str:
    """For a message: a, b and c."""
    shown = words if len(words) <= most else [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def first_few(words: list[str], most: int) -> str:
    """For a message: a, b, c; or a, b and 5 more."""
    return ", ".join(words[:most]) + f" and {len(words) - most} more" * (len(words) > most)


def in_units(size: float) -> str:
    """Bytes, for a message."""
    for unit in "B", "kB", "MB", "GB", "TB":
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
