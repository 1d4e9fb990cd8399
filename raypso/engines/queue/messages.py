"""What the dispatcher and its workers say to each other, and the pool that carries it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from raypso.errors import portable
from raypso.events import Failure, LineRead, Log
from raypso.trials import Results, Trials


class Task(NamedTuple):
    slot: int
    trials: Trials


class Joined(NamedTuple):
    worker: int
    slots: int  # how many tasks it can have at once


class Done(NamedTuple):
    """The results of a task, or of its first few trials."""

    worker: int
    slot: int
    results: Results
    seconds: float
    began: float  # in Unix time


class Broke(NamedTuple):
    """An error that ends the run."""

    error: BaseException


class Lost(NamedTuple):
    """A worker is gone, with its tasks. It may join again."""

    worker: int
    cause: str
    had_joined: bool  # if not, its pool counts the attempts to start it


class Retired(NamedTuple):
    """An idle worker takes no more tasks."""

    worker: int


Message = Joined | Done | Broke | Lost | Retired | Failure | LineRead | Log
Send = Callable[[Message], object]


def for_transport(message: Any) -> Any:
    """Not every exception survives pickling."""
    return Broke(portable(message.error)) if isinstance(message, Broke) else message


class Pool(Protocol):
    """A backend's workers. Each one's messages arrive in the order in which it sent them."""

    @property
    def starting(self) -> bool:
        """Whether more workers are about to join, and are worth waiting for."""

    def send(self, worker: int, task: Task) -> None: ...

    def receive(self, seconds: float) -> list[Message]:
        """All that has arrived. If nothing has, waits for up to this long."""
