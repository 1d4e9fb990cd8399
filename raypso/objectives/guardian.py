"""The processes of a sandbox. They import little, since hundreds may start at once.

    worker --lifeline--> guardian --fork--> caller --> whatever the objective starts

The guardian adopts orphans, so nothing escapes by detaching itself. When the lifeline closes,
on a timeout or because the worker was killed, it kills every descendant.
"""

import contextlib
import os
import pickle
import select
import signal
import subprocess
import sys
import threading
from multiprocessing.connection import Connection
from typing import Any

from raypso.errors import InputError, ObjectiveError
from raypso.objectives.instance import built
from raypso.objectives.loading import Objective, call
from raypso.objectives.packing import unpack
from raypso.processes import STOP_SIGNALS, adopt_orphans, kill_descendants, reap, shell_status
from raypso.terminal import closed_output_tolerated

STDOUT, STDERR = "stdout.txt", "stderr.txt"


def execute(request: tuple[list[str], str, str | None]) -> int | str:
    """Run a program in a directory. Returns its exit status, or why it could not start."""
    command, directory, stdin = request
    with open(f"{directory}/{STDOUT}", "wb") as out, open(f"{directory}/{STDERR}", "wb") as err:
        try:
            with open(f"{directory}/{stdin}" if stdin else os.devnull, "rb") as source:
                streams: Any = {"stdin": source, "stdout": out, "stderr": err}
                return subprocess.run(command, cwd=directory, **streams).returncode
        except (OSError, ValueError) as error:
            return str(error)


def main() -> None:
    connection = Connection(int(sys.argv[1]))
    os.set_inheritable(connection.fileno(), False)
    branch(connection, None)


def branch(connection: Connection, objective: Objective | None) -> None:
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
    os._exit(shell_status(killed[caller] if status is None else status))


def _die_with_guardian(descriptor: int) -> None:
    os.read(descriptor, 1)
    os.killpg(0, signal.SIGKILL)


def _serve(
    connection: Connection, objective: Objective | None, stack: contextlib.ExitStack
) -> None:
    packed, reseed = connection.recv()
    try:
        objective = ready(objective or unpack(packed), reseed, stack)
    except ObjectiveError as error:
        connection.send((True, error))
        return
    connection.send((False, None))
    while arguments := connection.recv():
        connection.send_bytes(reply_to(objective, arguments))
    stack.close()
    connection.send((False, None))


def ready(objective: Objective, reseed: bool, stack: contextlib.ExitStack) -> Objective:
    if objective.is_class:
        return stack.enter_context(built(objective, reseed))
    if reseed and objective.function is not execute:  # or it would draw the same numbers again
        from raypso.objectives.generators import own_random_streams

        stack.enter_context(own_random_streams(objective))
    return objective


def reply_to(objective: Objective, arguments: tuple[Any, int | None]) -> bytes:
    """Whether the call failed, and its error or value."""
    try:
        reply = False, call(objective, *arguments)
    except ObjectiveError as error:
        reply = True, error
    print(end="", flush=True)
    try:
        return pickle.dumps(reply)
    except Exception:
        return pickle.dumps((True, InputError(f"function: returned {reply[1]!r}, not a number")))
