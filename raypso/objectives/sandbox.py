"""Call the objective in a process tree that can be killed whole, and that dies with its worker.

    worker --lifeline--> guardian --fork--> caller --> whatever the objective starts

The guardian adopts orphans, so nothing escapes by detaching itself. When the lifeline closes,
on a timeout or because the worker was killed, it kills every descendant.
"""

import contextlib
import os
import re
import select
import signal
import subprocess
import sys
import threading
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from raypso.errors import InputError, ObjectiveError
from raypso.objectives.loading import Objective, pack, unpack
from raypso.processes import adopt_orphans, kill_descendants, reap

STDOUT, STDERR = "stdout.txt", "stderr.txt"

# What a launcher tells its ranks. A simulator that saw these would try to join raypso's own job.
_LAUNCHER_VARIABLE = re.compile(
    r"OMPI_(?!ALLOW_RUN_AS_ROOT|MCA_(btl|pml|mtl|osc|coll))|PMI_|PMIX_(?!INSTALL_PREFIX)|PRTE_(?!PREFIX)"
    r"|ORTE_|HYDI_|HYDRA_(CONTROL|PROXY)|MPI_LOCAL|MPIR_CVAR_CH3_INTERFACE|MV2_COMM_WORLD|PALS_"
    r"|I_MPI_(HYDRA_UUID|PIN_(INFO|MAPPING)|INFO_|LOCAL|MPIRUN|BASE_PATH)"
)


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
    stops = (signal.SIGTERM, signal.SIGINT, signal.SIGKILL, signal.SIGHUP)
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


class Sandbox:
    """A callable on one argument. Its processes start on first use, and again after a failure."""

    def __init__(self, objective: Objective, timeout: float | None) -> None:
        self._packed, self._timeout = pack(objective), timeout
        self._guardian: subprocess.Popen[bytes] | None = None
        self._closed = False

    def __call__(self, argument: Any) -> Any:
        try:
            self._start()
            self._connection.send(argument)
            if not self._connection.poll(self._timeout):
                self._end()
                raise ObjectiveError(f"the evaluation timed out after {self._timeout:g} s")
            return self._receive()
        except (EOFError, OSError):
            status = self._end()
            raise ended_by(128 - status if status > 128 else status, "the evaluation") from None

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
        package_root = str(Path(__file__).parents[2])
        program = f"import sys; sys.path.append({package_root!r}); import {__name__} as s; s.main()"
        with theirs:
            self._guardian = subprocess.Popen(
                [sys.executable, "-P", "-c", program, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=sys.__stderr__,
                pass_fds=[theirs.fileno()],
                env={k: v for k, v in os.environ.items() if not _LAUNCHER_VARIABLE.match(k)},
                start_new_session=True,
            )
        self._connection.send_bytes(self._packed)
        try:
            self._receive()  # imports are not part of the first evaluation's time
        except ObjectiveError:
            self._end()
            raise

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
    adopt_orphans()
    guardian_alive, held_by_guardian = os.pipe()
    if caller := os.fork():
        connection.close()
        _guard(caller)
    os.close(held_by_guardian)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_die_with_guardian, args=(guardian_alive,), daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(connection)


def _guard(caller: int) -> None:
    for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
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


def _serve(connection: Connection) -> None:
    try:
        objective = unpack(connection.recv_bytes())
    except ObjectiveError as error:
        connection.send((True, error))
        return
    connection.send((False, None))
    while True:
        argument = connection.recv()
        try:
            reply = False, call(objective, argument)
        except ObjectiveError as error:
            reply = True, error
        sys.stdout.flush()
        try:
            connection.send(reply)
        except Exception:
            connection.send((True, InputError(f"function: returned {reply[1]!r}, not a number")))
