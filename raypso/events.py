"""What workers tell the driver, and the channel that each backend gives them for it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from raypso.arrays import Floats


@dataclass
class State:
    """Named arrays at the end of an iteration."""

    iteration: int
    rows: dict[str, Any]  # a row per particle
    shared: dict[str, Any] = field(default_factory=dict)  # the same on every worker

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.rows.values())

    def part(self, start: int, stop: int) -> State:
        rows = {name: array[start:stop] for name, array in self.rows.items()}
        return State(self.iteration, rows, self.shared)


class Part(NamedTuple):
    """One worker's share of a snapshot for the record, or of a checkpoint."""

    kind: str
    rank: int
    parts: int
    state: State


class Progress(NamedTuple):
    summaries: Floats  # a row per iteration: the first fields of the tally
    best_position: Floats


class Consult(NamedTuple):
    """Asks the user's callback whether to stop."""

    iteration: int


class Evaluated(NamedTuple):
    """A slow evaluation, for the journal."""

    iteration: int
    particle: int
    position: Floats
    fitness: float
    outputs: tuple[float, ...] = ()  # for the constraints; in asynchronous mode, their violation


class Failure(NamedTuple):
    iteration: int
    particle: int
    attempt: int
    position: Floats
    reason: str
    detail: str
    directory: str | None
    counted_as_worst: bool


class Ready(NamedTuple):
    """An idle asynchronous worker hands in its result, if any, and asks for a point."""

    result: Evaluated | None
    seconds: float


class Log(NamedTuple):
    rank: int
    level: int
    text: str


PHASES = ("neighbours", "update", "evaluate", "exchange", "record")


class Finished(NamedTuple):
    flags: int
    timings: dict[str, float]  # seconds in each of PHASES, and bytes_received


Event = Part | Progress | Consult | list[Evaluated] | Failure | Ready | Log | Finished


class Link(Protocol):
    """A worker's line to the driver. Events arrive in order; any thread may send."""

    def send(self, event: Event) -> None:
        """May block while the driver catches up."""

    def request(self, event: Event) -> Any:
        """Returns the driver's answer, once what the event changed is on disk."""

    def stop_requested(self) -> bool: ...
