"""An objective that is a class: built once in the process that calls it, and closed there."""

import contextlib
from collections.abc import Iterator

from raypso.errors import ObjectiveError, SetUpError
from raypso.logs import log
from raypso.objectives.loading import Objective

CLOSING_SECONDS = 60  # that `close` may take in another process


@contextlib.contextmanager
def built(objective: Objective, reseed: bool) -> Iterator[Objective]:
    """With `reseed`, the instance gets random streams of its own."""
    assert objective.function
    try:
        instance = objective.function(*objective.args)
    except (Exception, SystemExit) as error:
        raise SetUpError.from_exception(error, "building the objective") from None
    ready = objective._replace(function=instance, args=())
    with contextlib.ExitStack() as stack:
        stack.callback(_close, instance)
        if reseed:
            from raypso.objectives.generators import own_random_streams

            stack.enter_context(own_random_streams(ready))
        yield ready


def _close(instance: object) -> None:
    """A failure here must not cost the user the result."""
    try:
        if callable(close := getattr(instance, "close", None)):
            close()
    except (Exception, SystemExit) as error:
        log.warning("%s", ObjectiveError.from_exception(error, "closing the objective"))
