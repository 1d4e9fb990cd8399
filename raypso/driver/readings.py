"""Watch the lines that a program's fitness is read from, and say when one looks wrong."""

import re
from collections import Counter

from raypso.config.settings import Settings
from raypso.events import LineRead
from raypso.logs import log
from raypso.objectives.output import wording

_MOST_WORDINGS = 1000
_FEWEST_EARLY = 8


class Readings:
    def __init__(self, settings: Settings) -> None:
        self._sign, self._early_size = settings.sign, max(settings.particles, _FEWEST_EARLY)
        parameters = (settings.parameters or {}).values()
        words = {c for p in parameters for c in p.get("choices", ()) if isinstance(c, str) and c}
        self._choices = "|".join(rf"(?<!\w){re.escape(word)}(?!\w)" for word in words)
        # A search is drawn to a wrong small number, so only its first lines are a fair sample.
        self._early: Counter[str] = Counter()
        self._all: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._best: LineRead | None = None
        self._warned_of_table, self._objectives = False, settings.objectives
        self._missed: set[str] = set()

    def _wording(self, line: str) -> str:
        return wording(re.sub(self._choices, "0", line) if self._choices else line)

    def note(self, read: LineRead) -> None:
        for name in set(read.missing) - self._missed:
            self._missed.add(name)
            log.warning("extra_outputs: an output has no number for the pattern of %s", name)
        if read.line is None:
            return
        if not self._all:
            what = ", ".join(self._objectives or [f"the fitness {read.fitness!r}"])
            log.info("read %s from the line %r", what, read.line)
        if read.in_a_table and not self._warned_of_table:
            self._warned_of_table = True
            log.warning(
                "the output looks like a table, and its last row is taken as the objectives: %r"
                if self._objectives else
                "the output looks like a table, and its last number is taken as the fitness: %r; "
                "have the program print one misfit, give its pattern, or fit it to observations",
                read.line,
            )  # fmt: skip
        words = self._wording(read.line)
        if words in self._all or len(self._all) < _MOST_WORDINGS:
            self._examples.setdefault(words, read.line)
            self._all[words] += 1
            self._early[words] += self._early.total() < self._early_size
        if read.violation == 0 and not (
            self._best and self._sign * self._best.fitness <= self._sign * read.fitness
        ):
            self._best = read if read.fitness == read.fitness else self._best

    def conclude(self, fitness: float) -> None:
        if not self._best or self._best.fitness != fitness:
            return
        words = self._wording(str(self._best.line))
        for seen in self._all, self._early:
            for usual, count in seen.most_common(2):
                if usual != words and count >= max(1, seen[words]):
                    return log.warning(
                        "the best fitness was read from %r, which is worded unlike other lines, "
                        "such as %r; check that it is a result, and give its pattern",
                        self._best.line, self._examples[usual],
                    )  # fmt: skip
