"""Speak up when tasks that raypso did not foresee wait for the CPUs that its own actors hold."""

import sys
import threading
import time
from types import FrameType

import ray

from raypso.backends.ray.resources import held_resources
from raypso.logs import log
from raypso.objectives.loading import call

_LOOK_SECONDS = 3


def watch() -> None:
    """Call in an actor."""
    if "CPU" in held_resources():
        threading.Thread(target=_watch, daemon=True).start()


def _watch() -> None:
    before = None
    while True:
        time.sleep(_LOOK_SECONDS)
        waiting = next(filter(None, map(_call_into_ray, sys._current_frames().values())), None)
        if waiting and waiting is before and ray.available_resources().get("CPU", 0) < 1:
            log.warning(
                "the objective is waiting for Ray, and the cluster has no CPU free; if it submits "
                'tasks, give resources={"CPU": 0}, so that the workers leave the CPUs to those'
            )
            return
        before = waiting


def _call_into_ray(frame: FrameType | None) -> FrameType | None:
    """The outermost of Ray's frames within an evaluation."""
    found = None
    while frame and frame.f_code is not call.__code__:
        if frame.f_globals.get("__name__", "").startswith("ray."):
            found = frame
        frame = frame.f_back
    return frame and found
