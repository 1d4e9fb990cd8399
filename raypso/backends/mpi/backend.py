"""Run a job on MPI ranks, and see that an error on any of them ends them all."""

import contextlib
import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from raypso.backends.base import Backend, Driver, T
from raypso.backends.machine import threads_on, usable_cores
from raypso.backends.mpi import agreement
from raypso.backends.mpi.group import MpiGroup, PeerFailed
from raypso.backends.mpi.link import Listener, RemoteLink
from raypso.backends.mpi.queue import Leader, serve
from raypso.backends.mpi.world import (
    LONELY_SECONDS,
    PATIENCE_SECONDS,
    load_mpi,
    wait_for,
    why_waiting,
)
from raypso.backends.ranks import SRUN_WITH_MPI, tasks_without_mpi
from raypso.config.settings import Settings
from raypso.engines.job import Job
from raypso.errors import InputError, Interrupted, exit_status, portable
from raypso.logs import log
from raypso.objectives.generators import own_random_streams
from raypso.objectives.launcher import launcher_hidden
from raypso.objectives.loading import Objective
from raypso.processes import allowed_cores


class MpiBackend(Backend):
    def __init__(self, comm: Any = None) -> None:
        self._mpi = load_mpi()
        if comm is None and self._mpi.COMM_WORLD.size == 1 and (tasks := tasks_without_mpi()):
            raise InputError(f"backend: srun started {tasks} tasks without MPI; {SRUN_WITH_MPI}")
        from mpi4py.util import pkl5

        comm = self._mpi.COMM_WORLD if comm is None else comm
        if not isinstance(comm, self._mpi.Intracomm) or not comm:
            raise InputError(
                f"comm: must be an mpi4py communicator with this rank in it, not {comm!r}"
            )
        # Our own communicators keep clear of any that the user's program has in use.
        self._comm, request = comm.Idup()
        if not wait_for(request.Test, LONELY_SECONDS):
            log.warning("%s", why_waiting(comm.rank, comm.size))
            wait_for(request.Test)
        self._events = pkl5.Intracomm(comm.Dup())
        self.leads = self._comm.rank == 0

    def allgather(self, own: Any) -> list[Any]:
        return self._comm.allgather(own)

    def check_given(self, given: Mapping[str, Any]) -> None:
        if keys := agreement.differing(
            self.allgather({key: repr(value) for key, value in given.items()})
        ):
            raise agreement.refusal(keys)

    def check_objectives(self, objective: Objective, settings: Settings) -> None:
        if self._comm.size > 1:
            with launcher_hidden():
                agreement.check_objectives(self, objective, settings)

    def everywhere(self, action: Callable[[], T]) -> T:
        error = None
        try:
            result = action()
        except (Exception, Interrupted) as raised:
            error = raised
        self.raise_any(error)
        return result

    def on_leader(self, action: Callable[[], T]) -> T:
        return self._comm.bcast(self.everywhere(lambda: action() if self.leads else None))

    def raise_any(self, error: BaseException | None) -> None:
        """Meet the other ranks, and raise our error or else the first of theirs."""
        wait_for(self._comm.Ibarrier().Test)
        errors = self._comm.allgather(error and portable(error))
        if first := error or next(filter(None, errors), None):
            raise first

    def workers_asked_for(self, settings: Settings) -> int:
        return self._comm.size

    def size(self, settings: Settings) -> tuple[int, int, int]:
        ranks = self._comm.size
        if settings.workers not in (None, ranks):
            raise InputError(
                f"workers: is {settings.workers}, but MPI has {ranks} ranks; "
                f"start with mpiexec -n {settings.workers}"
            )
        if ranks > settings.particles and settings.method != "auto":
            raise InputError(
                f"workers: {ranks} MPI ranks is more than the {settings.particles} particles"
            )
        host = self._comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        masks = host.allgather(allowed_cores())
        self._local_rank = host.rank
        host.Free()
        # A core that several ranks may use is divided among them.
        users = Counter(core for mask in masks for core in mask)
        share = sum(1 / users[core] for core in allowed_cores())
        share *= usable_cores() / len(allowed_cores())
        return ranks, threads_on(int(share + 1e-9), settings), len(masks)

    def run(
        self, objective: Objective, driver: Driver | None, stop_requested: Callable[[], bool]
    ) -> None:
        size = self._comm.size
        jobs = [driver.job.for_rank(rank, size) for rank in range(size)] if driver else None
        job = self._events.scatter(jobs)
        engine = self._run_queue if job.queued else self._run_lockstep
        with (
            launcher_hidden(),
            contextlib.nullcontext() if self.leads else own_random_streams(objective),
        ):
            error = None
            try:
                engine(job, objective, driver, stop_requested)
            except BaseException as raised:
                error = raised
            self.raise_any(error)

    def _run_queue(
        self,
        job: Job,
        objective: Objective,
        driver: Driver | None,
        stop_requested: Callable[[], bool],
    ) -> None:
        if driver:
            Leader(self._events, driver, lambda e: self._abort(e, driver)).run(objective)
        else:
            serve(self._events, job, objective, stop_requested)

    def _run_lockstep(
        self,
        job: Job,
        objective: Objective,
        driver: Driver | None,
        stop_requested: Callable[[], bool],
    ) -> None:
        from raypso.engines.lockstep.worker import work

        group = MpiGroup(self._comm, self._local_rank)
        link: Listener | RemoteLink = RemoteLink(self._events, stop_requested)
        if driver:
            link = Listener(
                self._events, self._mpi.Status, driver, lambda e: self._abort(e, driver)
            )
        try:
            work(job, objective, group, link)
            group.check_in()
        except PeerFailed:
            pass
        except BaseException as error:
            if not group.announce_failure(PATIENCE_SECONDS):
                with contextlib.suppress(BaseException):
                    if isinstance(link, RemoteLink):
                        link.send_fatal(portable(error), PATIENCE_SECONDS)
                        time.sleep(PATIENCE_SECONDS)  # rank 0 closes the record and aborts
                self._abort(error, driver)
            raise
        finally:
            if isinstance(link, Listener):
                link.close()

    def _abort(self, error: BaseException, driver: Driver | None) -> None:
        try:
            if driver:
                driver.abandon(error)
        finally:
            print(f"Error: {portable(error)}", file=sys.stderr, flush=True)
            time.sleep(0.2)  # the launcher drops output that it has not forwarded by the abort
            self._mpi.COMM_WORLD.Abort(exit_status(error))

    def close(self) -> None:
        self._comm.Free()
        self._events.Free()
