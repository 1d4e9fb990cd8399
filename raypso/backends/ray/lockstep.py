"""The lockstep engine's actors: as many as have room, and a new crew when that changes."""

import contextlib
import secrets
from collections.abc import Callable, Iterable
from typing import Any

import ray

from raypso.backends.base import Driver
from raypso.backends.ray.arrivals import Arrivals
from raypso.backends.ray.lockstep_actor import Actor, Delivery
from raypso.backends.ray.losses import explained, unless_ray_is_gone
from raypso.backends.ray.resources import Needs
from raypso.errors import Interrupted, RunError, WorkerLostError
from raypso.logs import log
from raypso.objectives.packing import Packed

_GLANCE_SECONDS = 0.25


def run_lockstep(packed: Packed, needs: Needs, driver: Driver) -> None:
    settings, losses, lost_at = driver.job.settings, 0, None
    is_restart = finished = False
    while not finished:
        crew = _Crew(needs, settings.workers or 1, driver)
        try:
            size = crew.gather()
            if is_restart or size < (settings.workers or 1):
                driver.restart(size)
            finished = crew.run(packed)
        except (WorkerLostError, ray.exceptions.RayError) as raised:
            error = raised if isinstance(raised, WorkerLostError) else explained(raised)
            if not isinstance(error, WorkerLostError):
                raise error from None
            if driver.stop_requested():  # the signal reached Ray's processes too
                raise Interrupted from None
            checkpoint = driver.job.checkpoint and driver.job.checkpoint.iteration
            losses, lost_at = losses + 1 if checkpoint == lost_at else 1, checkpoint
            if losses > settings.recoveries:
                raise RunError(f"{error}; gave up after {losses - 1} recoveries") from None
            log.warning("%s; recovery %d of %d", error, losses, settings.recoveries)
        finally:
            unless_ray_is_gone(crew.dismiss, driver.stop_requested)
        is_restart = True


class _Crew:
    def __init__(self, needs: Needs, workers: int, driver: Driver) -> None:
        self._needs, self._workers, self._driver = needs, workers, driver
        self._late: dict[Any, Any] = {}  # the actors that are not up, by the call that shows it
        self._nodes: dict[Any, str] = {}  # of those that are

    def gather(self) -> int:
        """Start the actors. Returns how many are up, once no more are about to be."""
        arrivals = Arrivals(self._needs, self._workers)
        for worker in range(self._workers):
            actor = self._needs.new_actor(Actor, worker, max_concurrency=3)
            self._late[actor.node.remote()] = actor
        while not self._nodes or arrivals.are_more_due(len(self._nodes)):
            if self._driver.stop_requested():
                raise Interrupted
            for call in ray.wait(list(self._late), timeout=_GLANCE_SECONDS)[0]:
                self._nodes[self._late[call]] = ray.get(call)
                del self._late[call]
                arrivals.note_news()
            arrivals.report(len(self._nodes))
        return len(self._nodes)

    def run(self, packed: Packed) -> bool:
        """Returns whether the job has ended; if not, it has a checkpoint and room for more."""
        driver, actors = self._driver, list(self._nodes)
        size, settings = len(actors), driver.job.settings
        if not driver.job.checkpoints:  # from which a larger crew could go on
            _kill(self._late.values())
            self._late.clear()
        one_host = len(set(self._nodes.values())) == 1
        shared = size, one_host, secrets.token_hex(32), settings.peer_timeout
        listening = [a.listen.remote(settings.collective, r, *shared) for r, a in enumerate(actors)]
        while ray.wait(listening, num_returns=size, timeout=_GLANCE_SECONDS)[1]:
            if driver.stop_requested():
                raise Interrupted
        contacts, objective = ray.put(ray.get(listening)), ray.put(packed)
        for rank, actor in enumerate(actors):
            actor.run.remote(driver.job.for_rank(rank, size), objective, contacts)
        self._checkpoint = driver.job.checkpoint
        return _watch(actors, driver, self._can_grow)

    def _can_grow(self) -> bool:
        """Only just after a checkpoint, so that the change of crew repeats next to nothing."""
        before, self._checkpoint = self._checkpoint, self._driver.job.checkpoint
        if not self._late or before is self._checkpoint or self._driver.stop_requested():
            return False
        return bool(ray.wait(list(self._late), timeout=0)[0])

    def dismiss(self) -> None:
        _kill([*self._late.values(), *self._nodes])


def _kill(actors: Iterable[Any]) -> None:
    for actor in actors:
        with contextlib.suppress(ray.exceptions.RayError):
            ray.kill(actor)


def _watch(actors: list[Any], driver: Driver, can_grow: Callable[[], bool]) -> bool:
    polls = {actor.poll.remote([]): actor for actor in actors}
    told_to_stop = False
    while polls:
        if driver.stop_requested() and not told_to_stop:
            told_to_stop = True
            for actor in actors:
                actor.stop.remote()
        ready, _ = ray.wait(list(polls), timeout=_GLANCE_SECONDS)
        if ready and len(polls) > 1:
            # Take all that is waiting, so that one commit serves many actors.
            ready, _ = ray.wait(list(polls), num_returns=len(polls), timeout=0)
        replies = []
        for poll in ready:
            actor = polls.pop(poll)
            delivery: Delivery = ray.get(poll)
            handled = [(driver.handle(event), asks) for event, asks in delivery.events]
            if delivery.error:
                raise delivery.error
            if not delivery.done:
                replies.append((actor, [answer for answer, asks in handled if asks]))
        if len(polls) + len(replies) == len(actors) and can_grow():
            return False
        if any(answers for _, answers in replies):
            driver.settle()
        polls |= {actor.poll.remote(answers): actor for actor, answers in replies}
    return True
