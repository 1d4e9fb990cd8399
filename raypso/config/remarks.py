"""Tell the user when a setting has chosen the method, or has no effect on it."""

from collections.abc import Mapping

from raypso.config.build import Given, parse
from raypso.config.choices import METHOD_DEFAULTS, METHOD_IGNORES
from raypso.config.settings import FIELDS, SWARM_ONLY, Settings
from raypso.logs import log, logging_at


def ignored_settings(settings: Settings) -> dict[str, str]:
    """The swarm's settings that have no part in this run, each with what ignores it."""
    ignored: dict[str, str] = {}
    unused: tuple[str, ...]
    if settings.topology != "nearest":
        ignored |= dict.fromkeys(("neighbors", "distance"), f"the topology {settings.topology}")
    if settings.inertia != "linear":
        unused = ("w_end", "w") if settings.inertia == "random" else ("w_end",)
        ignored |= dict.fromkeys(unused, f"a {settings.inertia} inertia")
    if not (settings.bounds or settings.parameters):
        ignored["walls"] = "a search without bounds"
    unused = SWARM_ONLY if settings.method == "auto" else METHOD_IGNORES.get(settings.method, ())
    return ignored | dict.fromkeys(unused, f"the method {settings.method}")


def choice_of_method(given: Mapping[str, Given], settings: Settings) -> str | None:
    """A line for the log, if another setting has chosen the method."""
    if "method" in given or settings.method == "auto":
        return None
    causes = [key for key in SWARM_ONLY if key in given] or ["device"]
    return f"{', '.join(causes)}: selects the method {settings.method} in place of auto"


def warn_of_ignored(given: Mapping[str, Given], settings: Settings) -> None:
    # Values that ask for nothing, such as those that come from a record.
    neutral = {key: FIELDS[key].default for key in SWARM_ONLY}
    neutral |= {"topology": "global", "neighbors": settings.particles}
    neutral |= METHOD_DEFAULTS.get(settings.method, {})
    with logging_at(settings.log_level):
        for key, who in ignored_settings(settings).items():
            if key in given and parse(key, given[key]) != neutral[key]:
                log.warning("%s: has no effect, since %s ignores it", given[key].origin, who)
