"""The sandbox of an objective that uses Ray: an actor, since a child process has no connection.

A child could join the cluster as a job of its own, but jobs share no processes, so Ray would keep
starting new ones for its tasks.
"""

import contextlib
import os
import pickle
import time
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raypso.config.settings import Settings
from raypso.errors import Interrupted, ObjectiveError, SetUpError, causes_unwrapped
from raypso.objectives import actor_process, guardian
from raypso.objectives.instance import CLOSING_SECONDS
from raypso.objectives.launcher import environment_for_children
from raypso.objectives.loading import Objective
from raypso.objectives.packing import Packed, pack
from raypso.objectives.ray_session import is_client
from raypso.objectives.sandbox import KilledError, timed_out
from raypso.objectives.thread_counts import Share, share_of, thread_variables

_GLANCE_SECONDS = 0.25


class _Caller:
    """Replies as a sandbox's process does, with whether it failed and the error or the value."""

    def start(self, packed: Packed, variables: dict[str, str], folder: str, share: Share) -> bytes:
        actor_process.enter(folder, variables)
        self._stack = contextlib.ExitStack()
        try:
            objective = actor_process.received(packed)
            self._stack.enter_context(share._replace(may_raise=True).applied())
            self._objective = guardian.ready(objective, objective.is_class, self._stack)
        except ObjectiveError as error:
            return pickle.dumps((True, error))
        return pickle.dumps((False, None))

    def call(self, arguments: bytes) -> bytes:
        return guardian.reply_to(self._objective, pickle.loads(arguments))

    def close(self) -> bytes:
        self._stack.close()
        return pickle.dumps((False, None))


class ActorSandbox:
    """As `Sandbox`. When the actor is killed, Ray ends the tasks that it submitted."""

    def __init__(self, objective: Objective, settings: Settings) -> None:
        self._packed, self._settings = pack(objective), settings
        self._share = share_of(objective, settings)
        self._actor: Any = None
        self._closed = self._is_idle = False

    def __call__(self, argument: Any, constraint: int | None = None) -> Any:
        self.warm_up()
        timeout = self._settings.timeout or 0
        try:
            return self._reply(
                self._actor.call.remote(pickle.dumps((argument, constraint))), timeout
            )
        except TimeoutError:
            raise timed_out(timeout) from None
        except ray.exceptions.RayError:
            raise KilledError("the evaluation's process died") from None

    def warm_up(self) -> None:
        if self._closed:
            raise Interrupted
        if self._actor:
            return
        options: dict[str, Any] = {"num_cpus": 0}
        variables = {}
        if not is_client():  # it stands in for this process, with its files and its GPUs
            here = ray.get_runtime_context().get_node_id()
            options["scheduling_strategy"] = NodeAffinitySchedulingStrategy(here, soft=False)
            variables = environment_for_children()
        self._actor = ray.remote(**options)(_Caller).remote()
        variables |= thread_variables(self._settings.evaluation_cores)
        place = variables, os.getcwd(), self._share
        try:
            self._reply(self._actor.start.remote(self._packed, *place), float("inf"))
        except ray.exceptions.RayError as error:
            raise SetUpError("the objective's set-up ended its process", str(error)) from None
        except ObjectiveError as error:
            self._end()
            raise SetUpError(error.reason, error.detail, error.original) from None

    def _reply(self, call: Any, seconds: float) -> Any:
        deadline, self._is_idle = time.monotonic() + seconds, False
        try:
            with causes_unwrapped():
                while not ray.wait([call], timeout=min(seconds, _GLANCE_SECONDS))[0]:
                    if (seconds := deadline - time.monotonic()) <= 0:
                        raise TimeoutError
                failed, value = pickle.loads(ray.get(call))
        except (TimeoutError, ray.exceptions.RayError):
            self._end()
            raise
        self._is_idle = True
        if failed:
            raise value
        return value

    def _end(self) -> None:
        actor, self._actor, self._is_idle = self._actor, None, False
        if actor:
            with contextlib.suppress(ray.exceptions.RayError):
                ray.kill(actor)

    def close(self) -> None:
        self._closed = True
        try:
            if self._is_idle:
                with contextlib.suppress(TimeoutError, ray.exceptions.RayError):
                    self._reply(self._actor.close.remote(), CLOSING_SECONDS)
        finally:
            self._end()
