"""What workers tell the driver, and the channel that each backend gives them for it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from raypso.arrays import Floats, Integers
    from raypso.trials import Outputs, Results


@dataclass
class State:
    """Named arrays of float64 or int64, which is all that a checkpoint can hold."""

    iteration: int
    rows: dict[str, Any]  # a row per particle
    shared: dict[str, Any] = field(default_factory=dict)  # the same on every worker

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self.rows | self.shared).values())

    def part(self, start: int, stop: int) -> State:
        rows = {name: array[start:stop] for name, array in self.rows.items()}
        return State(self.iteration, rows, self.shared)


def prefixed(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Undoes `prefixed`."""
    start = f"{prefix}."
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}


class Part(NamedTuple):
    """One worker's share of a snapshot for the record, or of a checkpoint."""

    kind: str
    rank: int
    parts: int
    state: State


class Progress(NamedTuple):
    summaries: Floats  # a row per iteration: the first fields of the tally
    best_position: Floats


class Activity(NamedTuple):
    """For the display alone."""

    evaluations: int
    busy: int
    slots: int  # how many evaluations can run at once


class Sample(NamedTuple):
    """The first particles of an iteration, for the plots of a run without a database."""

    iteration: int
    positions: Floats
    fitness: Floats


class Calls(NamedTuple):
    """When the objective ran. Each array has an entry for each call, of one or more points."""

    worker: Floats
    started: Floats
    seconds: Floats
    evaluations: Floats
    failed: Floats


class Consult(NamedTuple):
    """Asks the user's callback whether to stop."""

    iteration: int


class Evaluated(NamedTuple):
    """Slow evaluations, which must reach the disk at once."""

    results: Results


class Details(NamedTuple):
    """What a snapshot does not say about its quick evaluations, from this particle on."""

    iteration: int
    first_particle: int
    violation: Floats
    details: Floats
    outputs: list[Outputs] | None


class Failure(NamedTuple):
    id: int
    attempt: int
    position: Floats
    reason: str
    detail: str
    directory: str | None
    counted_as_worst: bool


class Withdrawn(NamedTuple):
    """These evaluations failed through no fault of their points, so a resume must repeat them."""

    ids: list[int]


class Standing(NamedTuple):
    """The best so far of a run that is being cut off in the middle of an iteration."""

    summary: Floats
    best_position: Floats


class Assessed(NamedTuple):
    """How good and how sure a fit is, at the point with this fitness."""

    fitness: float
    fields: dict[str, Any]
    residuals: Floats  # NaN where an observation is missing or left out

    def result_fields(self, best_fitness: float) -> dict[str, Any]:
        """A run that is going, or was killed, may have found a better point since."""
        stale = f"these figures are from the last checkpoint, at a fitness of {self.fitness:.8g}"
        warnings = [stale] * (self.fitness != best_fitness) + self.fields["warnings"]
        return {"residuals": self.residuals} | self.fields | {"warnings": warnings}


class Front(NamedTuple):
    """The front so far. Its rows go from the best value of the first objective to the worst."""

    ids: Integers  # of the evaluations
    values: Floats  # as the objective saw them
    objectives: Floats
    ends: list[int]  # for each objective, the row that is best in it
    knee: int | None
    size: int  # before any thinning
    hypervolume: float
    reference: Floats
    history: Floats  # the columns of FRONT_HISTORY


FRONT_HISTORY = ("evaluations", "front_size", "hypervolume")


class LineRead(NamedTuple):
    """Where a program's output had its fitness."""

    fitness: float
    violation: float
    line: str | None  # a fit reads tables
    in_a_table: bool
    missing: list[str]  # the extra outputs that it lacked


class Log(NamedTuple):
    rank: int
    level: int
    text: str


PHASES = ("neighbours", "update", "evaluate", "exchange", "record")


class Finished(NamedTuple):
    flags: int
    timings: dict[str, float]  # seconds in each of PHASES, and bytes_received


Event = (
    Part
    | Progress
    | Activity
    | Sample
    | Calls
    | Consult
    | Evaluated
    | Details
    | Failure
    | Withdrawn
    | Standing
    | Assessed
    | Front
    | LineRead
    | Log
    | Finished
)


class Link(Protocol):
    """A worker's line to the driver. Events arrive in order; any thread may send."""

    def send(self, event: Event) -> None:
        """May block while the driver catches up."""

    def request(self, event: Event) -> Any:
        """Returns the driver's answer, once what the event changed is on disk."""

    def stop_requested(self) -> bool: ...


class NoDriver:
    """The link of a run that nobody watches or records."""

    def send(self, event: Event) -> None: ...

    def request(self, event: Event) -> None: ...

    def stop_requested(self) -> bool:
        return False
