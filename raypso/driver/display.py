"""Show a run to a person: a bar in a terminal or a notebook, plain lines in a batch job's log."""

import html
import logging
import sys
import threading
import time
from typing import Any, Self

from raypso.config.settings import Settings
from raypso.driver.gauge import Gauge, Reading
from raypso.driver.terminal_bar import TerminalBar, is_terminal
from raypso.logs import log

_FIRST_SECONDS, _BAR_SECONDS = 0.5, 0.25  # a quicker run shows nothing
_FIRST_SILENCE, _LONGEST_SILENCE = 2.0, 60.0

_one_bar = threading.Lock()  # an objective may itself call raypso


class _NotebookBar:
    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, reading: Reading) -> None:
        from IPython.display import display

        text = f"{reading.work}; {reading.best}"
        bar = f'<progress value="{reading.share:.3f}"></progress> {html.escape(text)}'
        forms = {"text/plain": text, "text/html": bar}
        if self._handle:
            self._handle.update(forms, raw=True)
        else:
            self._handle = display(forms, raw=True, display_id=True)

    def close(self) -> None: ...


class _Lines:
    """Ever less often, so that a long job's log stays short."""

    def __init__(self, to_the_log: bool) -> None:
        self._write = log.info if to_the_log else lambda text: print(text, file=sys.stderr)
        self._silence, self._next_line = _FIRST_SILENCE, 0.0

    def show(self, reading: Reading) -> None:
        if time.monotonic() >= self._next_line and reading.has_begun:
            self._next_line = time.monotonic() + self._silence
            self._silence = min(2 * self._silence, _LONGEST_SILENCE)
            self._write(f"{reading.best}; {reading.work}")

    def close(self) -> None: ...


def _is_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class Display:
    """It has a thread of its own, so that it goes on while an evaluation holds up the driver."""

    def __init__(self, settings: Settings, leads: bool) -> None:
        self.gauge = Gauge(settings)
        self._view: TerminalBar | _NotebookBar | _Lines | None = None
        self._closing, self._is_shown = threading.Event(), False
        self._thread = threading.Thread(target=self._refresh, daemon=True)
        is_logged = log.isEnabledFor(logging.INFO)
        by_default = is_logged or not settings.log_level
        if not leads or not (by_default if settings.progress is None else settings.progress):
            return
        bar = _NotebookBar if _is_notebook() else TerminalBar if is_terminal(sys.stderr) else None
        if bar and _one_bar.acquire(blocking=False):
            self._view = bar()
        elif not bar and (is_logged or settings.progress):
            self._view = _Lines(is_logged)

    @property
    def is_on(self) -> bool:
        return self._view is not None

    def __enter__(self) -> Self:
        if self._view:
            self._thread.start()
        return self

    def _refresh(self) -> None:
        while not self._closing.wait(_BAR_SECONDS if self._is_shown else _FIRST_SECONDS):
            if view := self._view:
                self._is_shown = True
                view.show(self.gauge.read())

    def close(self) -> None:
        view, self._view = self._view, None
        if not view:
            return
        self._closing.set()
        self._thread.join()
        if not isinstance(view, _Lines):
            _one_bar.release()
            if self._is_shown:
                view.show(self.gauge.read(has_ended=True))
        view.close()

    def __exit__(self, *_: object) -> None:
        self.close()
