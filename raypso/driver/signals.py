"""A signal to stop: finish the iteration and checkpoint if that is quick, else abandon it."""

import os
import signal
import threading
from typing import Any, Self

from raypso.backends.ranks import launcher_rank
from raypso.errors import Interrupted
from raypso.processes import WARNING_SIGNALS, handlers_for_children, is_unhandled

_GRACE_SECONDS = 1.5  # Torque kills 2 s after it asks


class Interruption:
    def __init__(self) -> None:
        self.number: int | None = None
        self._previous: dict[int, Any] = {}
        self._calm = threading.Event()
        self._overdue = False
        self._reminder: threading.Thread | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGINT, signal.SIGTERM, *filter(is_unhandled, WARNING_SIGNALS):
                if signal.getsignal(number) is not None:
                    self._previous[number] = signal.signal(number, self._handle)
            handlers_for_children().update(self._previous)
            # How a batch job reaches its driver through mpiexec or a container engine.
            if (file := os.environ.get("RAYPSO_STOP_FILE")) and not launcher_rank():
                threading.Thread(target=self._await_file, args=(file,), daemon=True).start()
        return self

    def _await_file(self, file: str) -> None:
        while not self._calm.wait(0.25):
            if os.path.exists(file):
                return os.kill(os.getpid(), signal.SIGTERM)

    def __exit__(self, *_: object) -> None:
        self.hold()
        for number, handler in self._previous.items():
            signal.signal(number, handler)
            handlers_for_children().pop(number, None)

    def requested(self) -> bool:
        return self.number is not None

    def request(self) -> None:
        """Stop as if SIGTERM had come."""
        if self._previous:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        else:
            self.number = signal.SIGTERM

    def hold(self) -> None:
        """From here on the run is cleaning up, and signals only get noted."""
        self._calm.set()
        if self._reminder:
            self._reminder.join()

    def _handle(self, number: int, _: Any) -> None:
        # Launchers and schedulers often deliver one signal twice, so a repeat is not impatience.
        if self.number is None:
            self.number = number
            self._reminder = threading.Thread(target=self._remind, args=(number,), daemon=True)
            self._reminder.start()
        elif self._overdue and not self._calm.is_set():
            self._overdue = False
            raise Interrupted(self.number)

    def _remind(self, number: int) -> None:
        # Again and again, since a library may swallow the exception.
        wait = _GRACE_SECONDS
        while not self._calm.wait(wait):
            self._overdue, wait = True, 4 * _GRACE_SECONDS
            signal.pthread_kill(threading.main_thread().ident or 0, number)
