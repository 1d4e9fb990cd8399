"""The lockstep engine's actors in one placement group, from their start to their end or loss."""

import contextlib
import os
import secrets
from typing import Any

import ray
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from raypso.backends.base import Driver
from raypso.backends.ray.lockstep_actor import Actor, Delivery
from raypso.backends.ray.losses import explained
from raypso.errors import Interrupted

_GLANCE_SECONDS = 0.25


def run_crew(group: Any, bundle: dict[str, int], packed_objective: bytes, driver: Driver) -> None:
    """Run the driver's job with an actor in each bundle of a placement group."""
    size, settings = group.bundle_count, driver.job.settings
    actor_class = ray.remote(num_cpus=bundle["CPU"], num_gpus=bundle.get("GPU"), max_concurrency=3)(
        Actor
    )
    actors = [
        actor_class.options(
            scheduling_strategy=PlacementGroupSchedulingStrategy(group, rank)
        ).remote(os.getcwd())
        for rank in range(size)
    ]
    try:
        hosts = set(ray.util.placement_group_table(group)["bundles_to_node_id"].values())
        shared = size, len(hosts) == 1, secrets.token_hex(32), settings.peer_timeout
        listening = [a.listen.remote(settings.collective, r, *shared) for r, a in enumerate(actors)]
        while ray.wait(listening, num_returns=size, timeout=_GLANCE_SECONDS)[1]:
            if driver.stop_requested():
                raise Interrupted
        contacts, objective = ray.put(ray.get(listening)), ray.put(packed_objective)
        for rank, actor in enumerate(actors):
            actor.run.remote(driver.job.for_rank(rank, size), objective, contacts)
        _watch(actors, driver)
    except ray.exceptions.RayError as error:
        raise explained(error) from None
    finally:
        for actor in actors:
            with contextlib.suppress(ray.exceptions.RayError):
                ray.kill(actor)


def _watch(actors: list[Any], driver: Driver) -> None:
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
        if any(answers for _, answers in replies):
            driver.settle()
        polls |= {actor.poll.remote(answers): actor for actor, answers in replies}
