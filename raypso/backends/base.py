"""What the driver needs from a backend, and what a backend may ask of the driver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar

from raypso.backends.ranks import (
    is_a_task_of_srun,
    is_launched,
    is_one_of_several_ranks,
    warn_of_tasks_without_mpi,
)
from raypso.config import choices
from raypso.config.settings import Settings
from raypso.engines.job import Job
from raypso.errors import InputError
from raypso.events import Event
from raypso.objectives.loading import Objective

T = TypeVar("T")


class Driver(Protocol):
    job: Job

    def handle(self, event: Event) -> Any:
        """Returns the answer, if the event is a request. Any thread may call this."""

    def settle(self) -> None:
        """Call before passing on an answer: waits until it is safe to give."""

    def stop_requested(self) -> bool: ...

    def request_stop(self) -> None:
        """Stop as on SIGTERM, which has reached another process of the run."""

    def restart(self, workers: int, on_the_queue: bool = False) -> None:
        """Go back to the last checkpoint, and make `job` the job that continues from there."""

    def abandon(self, error: BaseException) -> None:
        """Close the record, because this process is about to be killed."""


class DirectLink:
    """The line to the driver from within its own process."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self.send: Callable[[Event], Any] = driver.handle
        self.settle, self.stop_requested = driver.settle, driver.stop_requested

    def request(self, event: Event) -> Any:
        answer = self._driver.handle(event)
        self._driver.settle()
        return answer


class Backend(ABC):
    """Under MPI every process runs the driver's code, and only one of them leads."""

    leads = True

    def everywhere(self, action: Callable[[], T]) -> T:
        """Do this in every process. If it raises in one, it raises in all."""
        return action()

    def on_leader(self, action: Callable[[], T]) -> T:
        """Do this in the leading process, and give all of them its result or its error."""
        return action()

    def check_given(self, given: Mapping[str, Any]) -> None:  # noqa: B027
        """Refuse if the processes were given different problems, as far as these values show."""

    def check_objectives(self, objective: Objective, settings: Settings) -> None:  # noqa: B027
        """The same, for their functions and data."""

    def workers_asked_for(self, settings: Settings) -> int:
        """Unlike `size`, this never depends on what the machine happens to have."""
        return max(1, settings.workers or 1)

    def prepare(self, objective: Objective, settings: Settings) -> None:  # noqa: B027
        """Connect to whatever the workers will need."""

    @abstractmethod
    def size(self, settings: Settings) -> tuple[int, int, int]:
        """The workers, the threads in each, and how many of the workers share this host."""

    @abstractmethod
    def run(
        self, objective: Objective, driver: Driver | None, stop_requested: Callable[[], bool]
    ) -> None:
        """Run the driver's job to its end. Only the leading process has a driver."""

    def close(self) -> None:  # noqa: B027
        """End whatever this backend started."""


def backend_name(backend: str | None, workers: int | None, needs_ray: bool, comm: Any) -> str:
    if comm is not None:
        if backend not in (None, "mpi") or needs_ray:
            raise InputError("comm: is for the mpi backend, and cannot be combined with another")
        return "mpi"
    if backend:
        return backend
    wants_ray = needs_ray or (workers or 1) != 1
    # MPI can start only once in a step, and srun offers it even to tasks that have no use for it.
    if is_one_of_several_ranks() or (is_launched() and not (wants_ray or is_a_task_of_srun())):
        return "mpi"
    if not needs_ray:  # a Ray cluster's own tasks are no ranks
        warn_of_tasks_without_mpi()
    return "ray" if wants_ray else "local"


def open_backend(name: str, comm: Any) -> Backend:
    backend = choices.load(choices.BACKENDS, name)
    return backend() if comm is None else backend(comm)
