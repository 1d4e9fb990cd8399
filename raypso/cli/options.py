"""Flags made from the table of settings."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click

from raypso.backends.ranks import launcher_rank
from raypso.config.build import Given, build_settings, parse
from raypso.config.files import read_config
from raypso.config.remarks import warn_of_ignored
from raypso.config.settings import COMMON, FIELDS, GROUPS, Settings, explained
from raypso.config.values import whole
from raypso.errors import InputError

_ALIASES = {"threads": ("-m", "--number-of-threads")}
_MPI = "-u", "--use-openmpi"
_COMMON, _JOB = "Common options", "The batch job"
Decorator = Callable[[Callable[..., None]], Callable[..., None]]


class GroupedOption(click.Option):
    def __init__(self, *args: Any, group: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group


class GroupedCommand(click.Command):
    """Its help lists the common flags first, and then the others by their purpose."""

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[Any]] = {title: [] for title in (_COMMON, _JOB, *GROUPS)}
        for option in self.get_params(context):
            if isinstance(option, click.Option) and (row := option.get_help_record(context)):
                groups[getattr(option, "group", _COMMON)].append(row)
        for title, rows in groups.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _group_of(key: str) -> str:
    return _COMMON if key in COMMON else next(t for t, keys in GROUPS.items() if key in keys)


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
            about, (meaning, default) = table[key].metadata, explained(key, table)
            names = [_flag(key), *_ALIASES.get(key, ()), key]
            if about["flag"] is None:
                continue
            if default := other_defaults.get(key, default if defaults else ""):
                meaning += f" [{default}]"
            shape: dict[str, Any] = {"default": None}
            if about["flag"]:
                shape = {"nargs": len(about["flag"].split()), "multiple": table[key].default == ()}
                shape["metavar"] = about["flag"]
            else:
                names[0] += f"/--no-{names[0][2:]}"
            shape |= {"cls": GroupedOption, "group": _group_of(key) if table is FIELDS else _JOB}
            if key == "backend":
                same: Any = {"cls": GroupedOption, "group": shape["group"], "is_flag": True}
                command = click.option(*_MPI, help="Short for --backend mpi.", **same)(command)
            command = click.option(*names, help=meaning, **shape)(command)
        return command

    return decorate


json_flag = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON, for scripts."
)
force_flag = click.option("--force", is_flag=True, help="Replace a file that exists.")
quiet_flag = click.option(
    "-q", "--quiet", is_flag=True, help="Show no progress, and log only errors."
)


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
