"""Flags of the commands that deal in batch jobs: a request to the scheduler, and a problem."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from raypso.cli.options import (
    Decorator,
    as_arguments,
    given_flags,
    layered,
    setting_flags,
    settings_from,
)
from raypso.cluster.submit import Problem
from raypso.config.cluster import REQUEST_FIELDS, Request, build_request, read_site
from raypso.config.settings import FIELDS


def request_flags(keys: Iterable[str], other_defaults: Mapping[str, Any] = {}) -> Decorator:
    site = click.option(
        "--site",
        metavar="FILE",
        help="A TOML file of defaults for the batch job's options. "
        "[$RAYPSO_SITE, else ~/.config/raypso/site.toml]",
    )
    request = setting_flags(keys, table=REQUEST_FIELDS, other_defaults=other_defaults)
    return lambda command: request(site(command))


def job_flags(keys: Iterable[str] = REQUEST_FIELDS) -> Decorator:
    """These flags of a job's request, then the run's settings."""
    run = setting_flags([key for key in FIELDS if key not in (*REQUEST_FIELDS, "address")])
    return lambda command: request_flags(keys)(run(command))


def problem_and_request(
    config: str | None, flags: dict[str, Any], defaults: Mapping[str, str] = {}
) -> tuple[Problem, Request]:
    """Flags override the site profile. A config's own placement is for the laptop, and ignored."""
    flags = dict(flags)
    site = read_site(flags.pop("site"))
    asked = {key: flags.pop(key) for key in [*REQUEST_FIELDS, "use_openmpi"] if key in flags}
    request = build_request({**site, **given_flags(asked)})
    flags |= {key: value for key, value in defaults.items() if key not in layered(config, flags)}
    settings = settings_from(config, flags)
    if request.backend != "auto":
        settings.check_backend(request.backend)
    if config and not request.name:
        request = replace(request, name=Path(config).stem)
    return Problem(settings, as_arguments(config, flags)), request
