"""Flags made from the table of settings."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click

from raypso.backends.ranks import launcher_rank
from raypso.config.build import Given, build_settings, parse
from raypso.config.files import read_config
from raypso.config.remarks import warn_of_ignored
from raypso.config.settings import FIELDS, Settings
from raypso.config.values import whole
from raypso.errors import InputError

_ALIASES = {"threads": ("-m", "--number-of-threads")}
Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def setting_flags(
    keys: Iterable[str] = FIELDS,
    defaults: bool = True,
    table: Mapping[str, Any] = FIELDS,
    other_defaults: Mapping[str, Any] = {},
) -> Decorator:
    """Values stay text here, so that a flag and a config key get the same checks and errors."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for key in reversed(list(keys)):
            about, default = table[key].metadata, table[key].default
            names, meaning = [_flag(key), *_ALIASES.get(key, ()), key], about["meaning"]
            if about["flag"] is None:
                continue
            if not about["flag"]:
                names[0] += f"/--no-{names[0][2:]}"
                command = click.option(*names, default=None, help=meaning)(command)
                continue
            if key in other_defaults:
                meaning = f"{meaning.partition(' [')[0]} [{other_defaults[key]}]"
            elif defaults and default and not meaning.endswith("]"):
                meaning += f" [{default}]"
            if key == "backend":
                command = click.option("-u", "--use-openmpi", is_flag=True, help="--backend mpi")(
                    command
                )
            shape: Any = {"nargs": len(about["flag"].split()), "multiple": default == ()}
            command = click.option(*names, metavar=about["flag"], help=meaning, **shape)(command)
        return command

    return decorate


json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
force_flag = click.option("--force", is_flag=True, help="Replace a file that exists.")
quiet_flag = click.option("-q", "--quiet", is_flag=True, help="Log errors only.")


def given_flags(flags: dict[str, Any]) -> dict[str, Given]:
    flags = dict(flags)
    if flags.pop("use_openmpi", False):
        if flags["backend"] not in (None, "mpi"):
            raise click.UsageError(f"-u means --backend mpi, not --backend {flags['backend']}")
        flags["backend"] = "mpi"
    if flags.pop("quiet", False):
        flags["log_level"] = "error"
    return {
        key: Given(value, _flag(key)) for key, value in flags.items() if value not in (None, ())
    }


def layered(config: str | None, flags: dict[str, Any]) -> dict[str, Given]:
    """The config file, overridden by the flags."""
    return {
        "log_level": Given("info", "log_level"),
        **(read_config(config) if config else {}),
        **given_flags(flags),
    }


def settings_from(config: str | None, flags: dict[str, Any]) -> Settings:
    return settings_of(layered(config, flags))


def settings_of(given: dict[str, Given]) -> Settings:
    if not given.keys() & {"function", "command"}:
        for key in given:
            parse(key, given[key])  # a misspelt key is the likelier cause
        raise InputError("function: missing: name the objective in a config or with --function")
    settings = build_settings(given)
    if not launcher_rank():
        warn_of_ignored(given, settings)
    return settings


def as_arguments(config: str | None, flags: dict[str, Any]) -> list[str]:
    """The words that give these same settings to another `raypso run`."""
    words = [os.path.abspath(config)] if config else []
    for value, flag in given_flags(flags).values():
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        else:
            words += [flag, *value] if isinstance(value, tuple) else [flag, str(value)]
    return words


def counts(_: click.Context, option: click.Parameter, text: str | None) -> list[int]:
    """Parses a flag such as --workers 1,2,4."""
    try:
        return list(dict.fromkeys(map(whole(1), text.split(",")))) if text else []
    except ValueError as error:
        raise InputError(f"{_flag(str(option.name))}: {error}") from None
