"""Call the objective in a process tree that can be killed whole, and that dies with its worker.

    worker --lifeline--> guardian --fork--> caller --> whatever the objective starts

The guardian adopts orphans, so nothing escapes by detaching itself. When the lifeline closes,
on a timeout or because the worker was killed, it kills every descendant.
"""

import contextlib
import math
import os
import select
import signal
import subprocess
import sys
import threading
import warnings
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from raypso.errors import InputError, ObjectiveError
from raypso.objectives.launcher import LAUNCHER_VARIABLE
from raypso.objectives.loading import Objective
from raypso.objectives.packing import pack, unpack
from raypso.processes import STOP_SIGNALS, adopt_orphans, kill_descendants, reap
from raypso.terminal import closed_output_tolerated

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_LONGEST_WAIT = 1e6  # seconds; the system takes no more at once


class KilledError(ObjectiveError):
    """Someone else sent the evaluation a signal to stop."""


def call(objective: Objective, argument: Any, who: str = "the objective") -> Any:
    function: Any = objective.function
    try:
        return function(argument, *objective.args)
    except (Exception, SystemExit) as error:
        raise ObjectiveError.from_exception(error, who) from None


def ended_by(status: int, who: str, detail: str = "") -> ObjectiveError:
    """The error for a process status, as subprocess gives it."""
    stops = (*STOP_SIGNALS, signal.SIGKILL)
    kind = KilledError if -status in stops or status - 128 in stops else ObjectiveError
    if status >= 0:
        return kind(f"{who} exited with status {status}", detail)
    return kind(f"{who} was killed by signal {-status} ({signal.strsignal(-status)})", detail)


def execute(request: tuple[list[str], str, str | None]) -> int | str:
    """Run a program in a directory. Returns its exit status, or why it could not start.

    It stands here, away from NumPy, because hundreds of sandboxes may each import it.
    """
    command, directory, stdin = request
    with open(f"{directory}/{STDOUT}", "wb") as out, open(f"{directory}/{STDERR}", "wb") as err:
        try:
            with open(f"{directory}/{stdin}" if stdin else os.devnull, "rb") as source:
                streams: Any = {"stdin": source, "stdout": out, "stderr": err}
                return subprocess.run(command, cwd=directory, **streams).returncode
        except (OSError, ValueError) as error:
            return str(error)


class _Fork:
    """As much of a Popen as a sandbox needs."""

    def __init__(self, connection: Connection, other_end: Connection, objective: Objective) -> None:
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
                _branch(connection, objective)
            finally:
                os._exit(1)
        os.close(lifeline)
        self.stdin = os.fdopen(held, "wb")

    def wait(self) -> int:
        if self.returncode is None:
            self.returncode = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        return self.returncode


class Sandbox:
    """A callable on one argument. Its processes start on first use, and again after a failure."""

    def __init__(self, objective: Objective, timeout: float | None) -> None:
        self._objective, self._packed = objective, None
        with contextlib.suppress(InputError):  # what cannot be pickled is inherited by a fork
            self._packed = pack(objective, with_handles=False).data
        self._timeout = timeout or math.inf
        self._guardian: subprocess.Popen[bytes] | _Fork | None = None
        self._closed = False

    def __call__(self, argument: Any) -> Any:
        try:
            self._start()
            self._connection.send(argument)
            if not self._answers_in_time():
                self._end()
                raise ObjectiveError(f"the evaluation timed out after {self._timeout:g} s")
            return self._receive()
        except (EOFError, OSError):
            status = self._end()
            raise ended_by(128 - status if status > 128 else status, "the evaluation") from None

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
        except (EOFError, OSError, ObjectiveError):
            self._end()

    def _receive(self) -> Any:
        failed, value = self._connection.recv()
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
                else _Fork(theirs, self._connection, self._objective)
            )
        self._connection.send((self._packed, is_restart))
        try:
            self._receive()  # imports are not part of the first evaluation's time
        except ObjectiveError:
            self._end()
            raise

    def _spawned(self, theirs: Connection) -> "subprocess.Popen[bytes]":
        package_root = str(Path(__file__).parents[2])
        program = f"import sys; sys.path.append({package_root!r}); import {__name__} as s; s.main()"
        return subprocess.Popen(
            [sys.executable, "-P", "-c", program, str(theirs.fileno())],
            stdin=subprocess.PIPE,
            stdout=sys.__stderr__ or subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            env={k: v for k, v in os.environ.items() if not LAUNCHER_VARIABLE.match(k)},
            start_new_session=True,
        )

    def _end(self) -> int:
        if not self._guardian or not self._guardian.stdin:
            return 0
        self._guardian.stdin.close()
        return self._guardian.wait()

    def close(self) -> None:
        self._closed = True
        self._end()


def main() -> None:
    connection = Connection(int(sys.argv[1]))
    os.set_inheritable(connection.fileno(), False)
    _branch(connection, None)


def _branch(connection: Connection, objective: Objective | None) -> None:
    adopt_orphans()
    guardian_alive, held_by_guardian = os.pipe()
    if caller := os.fork():
        connection.close()
        _guard(caller)
    os.close(held_by_guardian)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_die_with_guardian, args=(guardian_alive,), daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError), contextlib.ExitStack() as stack:
        stack.enter_context(closed_output_tolerated())
        _serve(connection, objective, stack)


def _guard(caller: int) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    status = None
    while status is None and not select.select([0], [], [], 0.2)[0]:
        status = reap().get(caller)
    killed = kill_descendants()
    status = killed[caller] if status is None else status
    os._exit(status if status >= 0 else 128 - status)


def _die_with_guardian(descriptor: int) -> None:
    os.read(descriptor, 1)
    os.killpg(0, signal.SIGKILL)


def _serve(
    connection: Connection, objective: Objective | None, stack: contextlib.ExitStack
) -> None:
    packed, is_restart = connection.recv()
    try:
        objective = objective or unpack(packed)
    except ObjectiveError as error:
        connection.send((True, error))
        return
    if is_restart and objective.function is not execute:  # or it would draw the same numbers again
        from raypso.objectives.generators import own_random_streams

        stack.enter_context(own_random_streams(objective))
    connection.send((False, None))
    while True:
        argument = connection.recv()
        try:
            reply = False, call(objective, argument)
        except ObjectiveError as error:
            reply = True, error
        print(end="", flush=True)
        try:
            connection.send(reply)
        except Exception:
            connection.send((True, InputError(f"function: returned {reply[1]!r}, not a number")))
