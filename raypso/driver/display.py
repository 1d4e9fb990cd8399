"""Show a run to a person: a bar on a terminal, plain lines in a batch job's log."""

import datetime
import logging
import math
import os
import sys
import time
from typing import Any

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.events import Front
from raypso.kernels import tally as t
from raypso.logs import log

_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 2.0, 60.0


class Display:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._first: Floats | None = None
        self._silence = _FIRST_LINE_SECONDS
        self._next_line = 0.0
        self._wanted = log.isEnabledFor(logging.INFO)
        can_draw = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._on_terminal = bool(settings.log_level) and can_draw
        self._bar: Any = None
        self.front: Front | None = None

    def show(self, summary: Floats) -> None:
        if not self._wanted:
            return
        if self._first is None:
            self._first = summary
        done, left = self._estimate(summary, self._first)
        best = (
            "no fitness yet"
            if math.isnan(summary[t.BEST])
            else f"best fitness {summary[t.BEST]:.8g}"
        )
        if self.front:
            best = f"front of {self.front.size} points, hypervolume {self.front.hypervolume:.8g}"
        text = f"iteration {summary[t.ITERATION]:.0f}, {best}"
        if left is not None:
            text += f", {datetime.timedelta(seconds=round(left))} left" if left < 1e9 else ""
        if self._on_terminal:
            self._bar = self._bar or _start_bar()
            self._bar.update(self._bar.task_ids[0], description=text, completed=done)
        elif time.monotonic() >= self._next_line:
            log.info(text)
            self._next_line = time.monotonic() + self._silence
            self._silence = min(2 * self._silence, _LONGEST_SILENCE)

    def _estimate(self, summary: Floats, first: Floats) -> tuple[float, float | None]:
        """The share that is done, and the seconds until the first limit is reached."""
        settings, spent = self._settings, summary[t.SECONDS] - first[t.SECONDS]
        shares, times = [0.0], []
        for field, limit in (t.ITERATION, settings.iterations), (t.EVALUATIONS, settings.max_evals):
            if limit:
                shares.append(summary[field] / limit)
                if summary[field] > first[field]:
                    times.append(spent * (limit - summary[field]) / (summary[field] - first[field]))
        if settings.time_limit:
            shares.append(spent / settings.time_limit)
            times.append(max(0.0, settings.time_limit - spent))
        return max(shares), min(times, default=None)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()


def _start_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = BarColumn(bar_width=20), TaskProgressColumn(), "{task.description}"
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
    bar.add_task("", total=1)
    bar.start()
    return bar
