"""One worker, with threads, in the driver's own process."""

from collections.abc import Callable
from typing import Any

from raypso.backends.base import Backend, Driver
from raypso.backends.machine import usable_cores
from raypso.config.settings import Settings
from raypso.events import Event
from raypso.objectives.loading import Objective
from raypso.swarm.group import Group
from raypso.swarm.loop import work


class DirectLink:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def send(self, event: Event) -> None:
        self._driver.handle(event)

    def request(self, event: Event) -> Any:
        answer = self._driver.handle(event)
        self._driver.settle()
        return answer

    def stop_requested(self) -> bool:
        return self._driver.stop_requested()


class LocalBackend(Backend):
    def size(self, settings: Settings) -> tuple[int, int, int]:
        return 1, settings.threads or usable_cores(), 1

    def run(
        self, objective: Objective, driver: Driver | None, stop_requested: Callable[[], bool]
    ) -> None:
        assert driver
        work(driver.job, objective, Group(), DirectLink(driver))
