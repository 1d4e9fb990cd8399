"""A recorded run, for reading. Tables, plots, exports and `open_run` all go through this."""

import functools
import os
from collections.abc import Iterator, Sequence
from typing import Any

from raypso.calibration.observations import Observations
from raypso.events import PHASES, Calls
from raypso.fronts.result import front_fields
from raypso.objectives.space import Space
from raypso.store import runs
from raypso.store.claim import is_claimed
from raypso.store.database import Database
from raypso.store.evaluations import Evaluations, calls_of
from raypso.store.fits import read_observations
from raypso.store.fronts import read_front
from raypso.store.series import Snapshots, history_blocks
from raypso.store.titles import model_name


class Record:
    """What a run had written at one moment. Make it inside a transaction."""

    def __init__(self, database: Database, row: runs.Row) -> None:
        self.database, self.row, self.id = database, row, row["id"]
        self.name = str(self.id)  # whoever mixes several files adds the file's
        self.settings = settings = runs.settings_of(row)
        self.space, self.result = Space(settings), runs.result_of(row, settings)
        self.front = read_front(database, self.id, settings) if settings.objectives else None
        if self.front:
            self.result |= front_fields(self.front, settings)
        # A run gives up its claim only after its last commit, which our transaction holds off.
        killed = row["status"] == "running" and not is_claimed(database.path, self.id)
        self.status = "killed" if killed else row["status"]
        self.result["message"] = row["message"] or self.status
        timings = row["timings"] or {}
        self.timings = {phase: timings[phase] for phase in PHASES if phase in timings}
        self.has_result = row["iterations"] is not None
        # The result may be ahead of this: a resume forgets what came after its checkpoint.
        sql = "SELECT coalesce(max(iteration), -1) FROM iterations WHERE run_id = ?"
        (self.last_iteration,) = database.execute(sql, self.id).fetchone()

    @property
    def title(self) -> str:
        return self.settings.label or self.objective

    @property
    def objective(self) -> str:
        """Its name, without the folders of a file or the arguments of a program."""
        if self.settings.command:
            return model_name(self.settings.command)
        return os.path.basename(self.row["objective"]).removeprefix("__main__.")

    @functools.cached_property
    def snapshots(self) -> Snapshots:
        size = self.settings.particles, self.settings.dimensions
        with self.database.reading():
            return Snapshots(self.database, self.id, *size)

    @functools.cached_property
    def evaluations(self) -> Evaluations:
        about = self.id, self.settings, self.snapshots
        with self.database.reading():
            # A snapshot can reach the disk before the summary that counts it.
            counted = self.result["nfev"] if self.row["ended"] else self.settings.max_evals
            return Evaluations(self.database, *about, counted or 2**63 - 1)

    def calls(self) -> Calls:
        """The first evaluations that were timed, if the record has them all."""
        return calls_of(self.evaluations.blocks(), self.settings.asynchronous)

    def observations(self) -> Observations:
        with self.database.reading():
            return read_observations(self.database, self.id)

    @property
    def why_no_swarm(self) -> str:
        cause = "(--record best)" if self.settings.record == "best" else "yet"
        return f"run {self.id} has kept no swarm {cause}"

    def history(self) -> Iterator[Any]:
        return history_blocks(self.database, self.id, self.last_iteration)

    def failures(self, most: int | None = None) -> tuple[int, list[runs.Row]]:
        with self.database.reading():
            return runs.read_failures(self.database, self.id, most)


def read_records(database: Database, ids: Sequence[int | None] = ()) -> list[Record]:
    """These runs, or else all. None stands for the latest."""
    with database.reading():
        rows = [runs.read_run(database, number) for number in ids] or runs.read_runs(database)
        return [Record(database, row) for row in rows]
