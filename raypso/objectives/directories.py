"""The working directories of a program's evaluations: which are kept, and under what name."""

import contextlib
import math
import os
import shutil
import tempfile
import threading
import time
from pathlib import Path

from raypso.config.settings import Settings
from raypso.errors import InputError

_FITNESS_FILE = "raypso-fitness.txt"


def new_workdir(parent: str | None) -> str:
    """A folder for one run, so that runs which share `parent` never meet."""
    folder = os.path.abspath(parent or "raypso-work")
    try:
        os.makedirs(folder, exist_ok=True)
        return tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=folder)
    except OSError as error:
        raise InputError(f"workdir: cannot write in {folder}: {error.strerror}") from None


class Directories:
    """Names are STATE-ITERATION-PARTICLE-RANDOM. Each worker keeps its best until `tidy`."""

    def __init__(self, settings: Settings) -> None:
        self._root, self._sign = Path(str(settings.workdir)), settings.sign
        self._particles = settings.particles
        # With noise the best single evaluation is merely lucky, and a front has no best.
        self._keeps_best = not (settings.noisy or settings.objectives)
        self._best: Path | None = None
        self._best_standing: tuple[float, ...] = (math.inf,)
        self._lock = threading.Lock()

    def fresh(self, evaluation: int) -> Path:
        iteration, particle = divmod(evaluation, self._particles)
        self._root.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=f"running-{iteration}-{particle}-", dir=self._root))

    def keep_failed(self, directory: Path) -> Path:
        return _renamed(directory, "failed")

    def keep_if_best(self, directory: Path, fitness: float, violation: float) -> None:
        standing = self._standing(directory, fitness, violation)
        spare: Path | None = directory
        with self._lock:
            if self._keeps_best and not math.isnan(fitness) and standing < self._best_standing:
                (directory / _FITNESS_FILE).write_text(f"{fitness!r} {violation!r}\n")
                spare, self._best = self._best, _renamed(directory, "best")
                self._best_standing = standing
        if spare:
            shutil.rmtree(spare, ignore_errors=True)

    def _ranked(self) -> list[tuple[Path, float]]:
        """The workers' bests with their fitness, the best first."""
        standings = {}
        for file in self._root.glob(f"best-*/{_FITNESS_FILE}"):
            with contextlib.suppress(OSError, ValueError):  # a run that is going replaces them
                fitness, violation = map(float, file.read_text().split())
                standings[file.parent, fitness] = self._standing(file.parent, fitness, violation)
        return sorted(standings, key=standings.__getitem__)

    def of_result(self, fitness: float) -> str | None:
        """The directory of the evaluation that gave this result, if it is here."""
        return next((str(path) for path, its in self._ranked() if its == fitness), None)

    def tidy(self) -> None:
        """Once no worker runs: remove all but the failures and the best."""
        for spare in [*(path for path, _ in self._ranked()[1:]), *self._root.glob("running-*")]:
            shutil.rmtree(spare, ignore_errors=True)

    def _standing(self, directory: Path, fitness: float, violation: float) -> tuple[float, ...]:
        _, iteration, particle, _ = directory.name.split("-", 3)
        return violation, 0 if violation else self._sign * fitness, int(iteration), int(particle)


def _renamed(directory: Path, state: str) -> Path:
    return directory.rename(directory.with_name(directory.name.replace("running", state, 1)))
