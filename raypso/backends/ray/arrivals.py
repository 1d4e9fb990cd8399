"""The wait for workers that have no room yet. Their pending actors are what an autoscaler sees."""

import time

import ray

from raypso.backends.ray.resources import Needs
from raypso.errors import RunError
from raypso.logs import log

_LOOK_SECONDS = 1  # between questions to the cluster
_QUIET_SECONDS = 3  # before a wait is mentioned
_STARTING_SECONDS = 60  # that an actor with room may take to start on a loaded node
GIVE_UP_SECONDS = 1200  # if no node could hold a worker; a cloud takes many minutes to add one


class Arrivals:
    """Make this before the actors, which would hide whether there was room for them."""

    def __init__(self, needs: Needs, wanted: int) -> None:
        self._needs, self._wanted = needs, wanted
        self._had_room = needs.free_room() >= wanted
        self._room, self._look_at = 0, 0.0
        self._news_at = self._room_at = time.monotonic()
        self._told: int | None = None  # how many were up when the wait was last mentioned

    def note_news(self) -> None:
        self._news_at = time.monotonic()

    def note_loss(self) -> None:
        self._news_at = self._room_at = time.monotonic()
        # Not at once: a signal may have ended Ray too, and then a question would hang.
        self._told, self._look_at = None, self._news_at + _LOOK_SECONDS

    def _expected(self) -> int:
        if (now := time.monotonic()) >= self._look_at:
            self._room, self._look_at = self._needs.room(), now + _LOOK_SECONDS
        return min(self._wanted, self._room)

    def are_more_due(self, up: int, patience: float | None = None) -> bool:
        """Whether the cluster has room for more, and the last arrival was a short while ago."""
        patience = patience or (_STARTING_SECONDS if self._had_room else _QUIET_SECONDS)
        return up < self._expected() and time.monotonic() < self._news_at + patience

    def report(self, up: int) -> None:
        """Say what the other workers wait for, once; and give up if nothing can ever run."""
        now = time.monotonic()
        if self._told is not None and up > self._told:
            log.info("%d of %d workers are up", up, self._wanted)
            self._told = up
        if up == self._wanted:
            return
        fits = self._expected()
        self._room_at = now if fits or up else self._room_at
        if now > self._room_at + GIVE_UP_SECONDS:
            raise RunError(
                f"in {GIVE_UP_SECONDS} s, the Ray cluster got no node with {self._needs}"
            )
        quiet = _QUIET_SECONDS * (5 if self._had_room else 1)
        if self._told is None and (fits < self._wanted or now > self._news_at + quiet):
            self._told = up
            log.warning(
                "waiting for %s for each worker in the Ray cluster, %s; %s",
                self._needs, self._cause(fits, up),
                f"the run needs only one of its {self._wanted} to go on" if fits or up
                else f"unless a node with room joins, the run ends in {GIVE_UP_SECONDS} s",
            )  # fmt: skip

    def _cause(self, fits: int, up: int) -> str:
        if fits < self._wanted:
            has = ray.cluster_resources()
            lacking = " or ".join(name for name in self._needs.amounts if name not in has)
            return f"whose nodes have {f'no {lacking}' if lacking else f'room for {fits}'}"
        if self._had_room:
            return f"which is slow to start {self._wanted - up} of them, or their runtime_env"
        if held := " and ".join(name for name in self._needs.held if name != "CPU"):
            return f"where the task or actor that started this run holds some {held} itself"
        return "where other work holds some of that"
