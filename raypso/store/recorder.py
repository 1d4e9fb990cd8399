"""Write one run to a database."""

import contextlib
import dataclasses
import datetime
import functools
import json
import platform
import socket
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import Any

import raypso
from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import InputError, RunError
from raypso.events import Assessed, Details, Failure, Front, State
from raypso.objectives.identity.fingerprint import describe, fingerprint, settled
from raypso.objectives.loading import Objective
from raypso.objectives.space import Space
from raypso.store import checkpoints, evaluations, fits, fronts
from raypso.store.claim import Claim
from raypso.store.database import Database
from raypso.store.journal import clear_journal, write_journal
from raypso.store.migrations import migrate
from raypso.store.runs import read_run
from raypso.store.writer import Insertion, Writer
from raypso.text import encodable
from raypso.trials import SLOW, Results

_ERROR_CHARACTERS = 4000
_ROW_BYTES = 256  # a guess at what a waiting change costs beyond its arrays


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"raypso": raypso.__version__, "python": platform.python_version()}
    for package in "numpy", "numba", "scipy", "ray", "mpi4py":
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


class Recorder:
    """Starts a new run, or continues run `run_id`, which the caller has claimed."""

    def __init__(
        self,
        settings: Settings,
        objective: Objective,
        run_id: int | None,
        stop_requested: Callable[[], bool],
    ) -> None:
        self._settings, self._space, self._objective = settings, Space(settings), objective
        self._fingerprint = fingerprint(objective, settings)
        with contextlib.ExitStack() as stack:
            self._database = database = Database(
                str(settings.db), create=True, lock_timeout=settings.lock_timeout
            )
            stack.callback(database.close)
            with database.writing():
                migrate(database)
                if run_id is None:
                    started = database.execute("INSERT INTO runs (started) VALUES (?)", now())
                    run_id = started.lastrowid or 0
                    stack.callback(Claim(database.path, run_id).close)
                else:
                    earlier = read_run(database, run_id)["fingerprint"]
                    self._fingerprint["volatile"] = earlier.get("volatile", {})
                self.run_id = run_id
                if objective.observations:
                    fits.write_observations(database, run_id, objective.observations)
                self._update(
                    status="running", ended=None, success=None, message=None,
                    objective=describe(objective, settings), label=settings.label,
                    seed=settings.seed, method=settings.method, host=socket.gethostname(),
                    backend=settings.backend, workers=settings.workers, threads=settings.threads,
                    settings=json.dumps(dataclasses.asdict(settings)),
                    versions=json.dumps(_versions()), fingerprint=json.dumps(self._fingerprint),
                )  # fmt: skip
            database.stop_requested = stop_requested
            self._writer = Writer(database)
            self.settle = self._writer.settle
            self._resources = stack.pop_all()

    def _update(self, **columns: Any) -> None:
        assignments = ", ".join(f"{name} = ?" for name in columns)
        self._database.execute(
            f"UPDATE runs SET {assignments} WHERE id = ?", *columns.values(), self.run_id
        )

    def _delete(self, table: str, condition: str = "1", *parameters: Any) -> None:
        sql = f"DELETE FROM {table} WHERE run_id = ? AND ({condition})"
        self._database.execute(sql, self.run_id, *parameters)

    def _write_journal(self, journal: list[Results]) -> None:
        write_journal(self._database, self.run_id, journal, self._settings.least_squares)

    def rewind(self, iteration: int) -> None:
        """Forget what came after a checkpoint, since it will come again."""

        def change() -> None:
            for table in "iterations", "swarm_details":
                self._delete(table, "iteration > ?", iteration)
            # A snapshot off the grid was taken only because the run ended there.
            every = self._settings.record_every
            self._delete("swarms", "iteration > ? OR iteration % ? != 0", iteration, every)

        self._writer.submit(change)

    def progress(
        self,
        summaries: Floats,
        best_position: Floats,
        stderr: float | None = None,
        repeats: int | None = None,
    ) -> None:
        def change() -> None:
            rows = [(self.run_id, *summary) for summary in summaries.tolist()]
            self._database.insert("iterations", rows)
            _, iteration, evaluations, best, violation, *_, seconds = rows[-1]
            self._update(
                iterations=iteration, evaluations=evaluations, loop_seconds=seconds,
                best_fitness=best, violation=violation, best_stderr=stderr, repeats=repeats,
                best_position=json.dumps(self._space.decode(best_position).tolist()),
            )  # fmt: skip

        self._writer.submit(change, summaries.nbytes + best_position.nbytes + _ROW_BYTES)

    def snapshot(self, state: State) -> None:
        fitness, position, velocity = map(
            state.rows.__getitem__, ("fitness", "position", "velocity")
        )

        def pieces() -> Iterator[tuple[Any, ...]]:
            step = max(1, checkpoints.PIECE_BYTES // (8 * position.shape[1]))
            for first in range(0, len(fitness), step):
                rows = slice(first, first + step)
                values = (
                    position[rows] if self._space.is_plain else self._space.decode(position[rows])
                )
                blobs = fitness[rows].data, values.data, velocity[rows].data
                yield self.run_id, state.iteration, first, len(values), *blobs

        self._writer.submit(Insertion("swarms", pieces()), 2 * position.nbytes + _ROW_BYTES)

    def details(self, details: Details) -> None:
        size = details.details.nbytes + _ROW_BYTES * (1 + len(details.outputs or ()))
        self._writer.submit(
            Insertion("swarm_details", [evaluations.packed(self.run_id, details)]), size
        )

    def checkpoint(self, state: State, journal: list[Results]) -> None:
        """`journal` holds the evaluations that are ahead of this checkpoint."""

        def change() -> None:
            checkpoints.write_checkpoint(self._database, self.run_id, state)
            clear_journal(self._database, self.run_id)
            self._write_journal(journal)

        self._writer.submit(change, state.nbytes, urgent=True)

    def evaluated(self, results: Results) -> None:
        def change() -> None:
            self._write_journal([results])
            if results.pace == SLOW:
                evaluations.write_rows(self._database, self.run_id, self._space, results)

        self._writer.submit(change, urgent=True)

    def assessed(self, assessed: Assessed) -> None:
        change = functools.partial(fits.write_assessment, self._database, self.run_id, assessed)
        self._writer.submit(change, assessed.residuals.nbytes)

    def front(self, front: Front) -> None:
        change = functools.partial(fronts.write_front, self._database, self.run_id, front)
        self._writer.submit(change, front.values.nbytes + front.objectives.nbytes)

    def withdraw(self, ids: list[int], journal: list[Results]) -> None:
        """`journal` holds what is left of it. The failures stay on record as such."""

        def change() -> None:
            clear_journal(self._database, self.run_id)
            self._write_journal(journal)
            self._delete("evaluations", "id IN (SELECT value FROM json_each(?))", json.dumps(ids))

        self._writer.submit(change, urgent=True)

    def failure(self, failure: Failure) -> None:
        row = (
            self.run_id, *divmod(failure.id, self._settings.particles), failure.attempt, now(),
            json.dumps(self._space.by_name(self._space.decode(failure.position))),
            encodable(failure.reason), encodable(failure.detail[-_ERROR_CHARACTERS:]),
            failure.directory and encodable(failure.directory),
        )  # fmt: skip

        # A resumed run meets again the failures that came after its checkpoint.
        change = functools.partial(self._database.insert, "failures", [row], replace=True)
        self._writer.submit(change, _ERROR_CHARACTERS)

    def close(self, status: str, success: bool, message: str, timings: dict[str, float]) -> None:
        with self._resources:
            ending = {"status": status, "ended": now(), "success": success, "message": message}
            with contextlib.suppress(OSError):  # a file may have gone, as in an outage
                now_seen = fingerprint(self._objective, self._settings)
                ending["fingerprint"] = json.dumps(settled(self._fingerprint, now_seen))
            with contextlib.suppress(InputError, RunError):
                self._writer.submit(lambda: self._update(**ending, timings=json.dumps(timings)))
            if error := self._writer.close():
                raise error
