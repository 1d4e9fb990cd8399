"""Call the objective in a process tree that can be killed whole, and dies with its worker."""

import contextlib
import math
import os
import signal
import subprocess
import sys
import warnings
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from raypso.config.settings import Settings
from raypso.errors import InputError, ObjectiveError, SetUpError
from raypso.objectives import guardian, ray_session
from raypso.objectives.instance import CLOSING_SECONDS
from raypso.objectives.launcher import environment_for_children
from raypso.objectives.loading import Objective
from raypso.objectives.packing import pack
from raypso.objectives.thread_counts import Share, share_of
from raypso.processes import STOP_SIGNALS

_LONGEST_WAIT = 1e6  # seconds; the system takes no more at once


class KilledError(ObjectiveError):
    """Someone else sent the evaluation a signal to stop."""


def ended_by(status: int, who: str) -> ObjectiveError:
    """The error for a process status, as subprocess gives it."""
    stops = (*STOP_SIGNALS, signal.SIGKILL)
    kind = KilledError if -status in stops or status - 128 in stops else ObjectiveError
    if status >= 0:
        return kind(f"{who} exited with status {status}")
    return kind(f"{who} was killed by signal {-status} ({signal.strsignal(-status)})")


def timed_out(seconds: float) -> ObjectiveError:
    return ObjectiveError(f"the evaluation timed out after {seconds:g} s")


class _Fork:
    """As much of a Popen as a sandbox needs."""

    def __init__(
        self,
        connection: Connection,
        other_end: Connection,
        objective: Objective,
        share: Share,
        variables: dict[str, str],
    ) -> None:
        lifeline, held = os.pipe()
        self.returncode: int | None = None
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of threads
            self._pid = os.fork()
        if not self._pid:
            try:
                os.close(held)
                other_end.close()
                os.setsid()
                os.dup2(lifeline, 0)
                os.dup2(2, 1)
                os.environ.update(variables)
                with share.applied():
                    guardian.branch(connection, objective)
            finally:
                os._exit(1)
        os.close(lifeline)
        self.stdin = os.fdopen(held, "wb")

    def wait(self) -> int:
        if self.returncode is None:
            self.returncode = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        return self.returncode


class Sandbox:
    """Takes the arguments of `call`. Its processes start on first use, and after a failure."""

    def __init__(self, objective: Objective, settings: Settings, is_a_copy: bool = False) -> None:
        self._objective, self._packed = objective, None
        self._timeout = settings.timeout or math.inf
        self._reseeds = is_a_copy and objective.is_class  # a function's worker has done so already
        with contextlib.suppress(InputError):  # what cannot be pickled is inherited by a fork
            self._packed = pack(objective, with_handles=False).data
        self._share = share_of(objective, settings)
        self._variables = {} if settings.command else ray_session.variables_for_children()
        self._guardian: subprocess.Popen[bytes] | _Fork | None = None
        self._closed = self._is_idle = False

    def __call__(self, argument: Any, constraint: int | None = None) -> Any:
        try:
            self._start()
            self._is_idle = False
            self._connection.send((argument, constraint))
            if not self._answers_in_time():
                self._end()
                raise timed_out(self._timeout)
            return self._receive()
        except (EOFError, OSError):
            raise self._ending("the evaluation") from None

    def _ending(self, who: str) -> ObjectiveError:
        status = self._end()
        return ended_by(128 - status if status > 128 else status, who)

    def _answers_in_time(self) -> bool:
        left = self._timeout
        while not (answered := self._connection.poll(min(left, _LONGEST_WAIT))):
            if (left := left - _LONGEST_WAIT) <= 0:
                break
        return answered

    def warm_up(self) -> None:
        """Start the processes now. If that fails, the first call tries again and says why."""
        try:
            self._start()
        except SetUpError:
            raise
        except (EOFError, OSError, ObjectiveError):
            self._end()

    def _receive(self) -> Any:
        failed, value = self._connection.recv()
        self._is_idle = True
        if failed:
            raise value
        return value

    def _start(self) -> None:
        if self._closed:
            raise EOFError
        if self._guardian and self._guardian.returncode is None:
            return
        self._connection, theirs = Pipe()
        is_restart = self._guardian is not None
        with theirs:
            self._guardian = (
                self._spawned(theirs)
                if self._packed
                else _Fork(theirs, self._connection, self._objective, self._share, self._variables)
            )
        self._connection.send((self._packed, is_restart or self._reseeds))
        try:
            self._receive()  # imports and set-up are not part of the first evaluation's time
        except ObjectiveError:
            self._end()
            raise
        except (EOFError, OSError):
            error = self._ending("the objective's set-up")
            if self._objective.is_class and not isinstance(error, KilledError):
                raise SetUpError(error.reason) from None
            raise error from None

    def _spawned(self, theirs: Connection) -> "subprocess.Popen[bytes]":
        package_root = str(Path(__file__).parents[2])
        program = f"import sys; sys.path.append({package_root!r}); "
        program += f"import {guardian.__name__} as g; g.main()"
        return subprocess.Popen(
            [sys.executable, "-P", "-c", program, str(theirs.fileno())],
            stdin=subprocess.PIPE,
            stdout=sys.__stderr__ or subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            env=environment_for_children() | self._share.variables | self._variables,
            start_new_session=True,
        )

    def _end(self) -> int:
        self._is_idle = False
        if not self._guardian or not self._guardian.stdin:
            return 0
        self._guardian.stdin.close()
        return self._guardian.wait()

    def close(self) -> None:
        self._closed = True
        try:
            if self._is_idle and self._objective.is_class:
                with contextlib.suppress(OSError):
                    self._connection.send(None)
                    self._connection.poll(CLOSING_SECONDS)
        finally:
            self._end()
