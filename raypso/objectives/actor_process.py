"""An actor's process, made to look to the user's code like the driver's."""

import contextlib
import ctypes
import os
import signal
from typing import TYPE_CHECKING

from raypso.objectives import offspring, ray_session
from raypso.processes import handlers_for_children

if TYPE_CHECKING:
    from raypso.objectives.loading import Objective
    from raypso.objectives.packing import Packed

_for_life = contextlib.ExitStack()  # never closed: an actor's end is also that of its offspring


def enter(folder: str | None, variables: dict[str, str]) -> None:
    # Ray was started under a private HOME; the user's code and the kernel cache want theirs.
    if home := os.environ.get("RAYPSO_HOME"):
        os.environ["HOME"] = home
    with contextlib.suppress(OSError):
        os.chdir(folder or ".")
    os.environ.update(variables)
    # Ray's own would keep a child that the objective forks from ending when it is told to.
    handlers_for_children().update(
        {signal.SIGTERM: signal.SIG_DFL, signal.SIGINT: signal.default_int_handler}
    )
    _for_life.enter_context(offspring.watched())


def received(packed: "Packed") -> "Objective":
    from raypso.objectives.generators import own_random_streams
    from raypso.objectives.packing import unpack

    objective = unpack(packed.data, packed.references)
    if objective.uses_ray:
        os.environ.update(ray_session.variables_for_children())
        ray_session.send_own_modules_by_value()
    _for_life.enter_context(own_random_streams(objective))
    return objective


def leave() -> None:
    # Ray's handler would raise inside a finaliser, and put a traceback in a good run's log.
    # Python changes handlers only on its main thread, which this need not be.
    ctypes.CDLL(None).signal(signal.SIGTERM, None)
