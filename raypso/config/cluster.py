"""What a job asks of the scheduler. A field's name is its flag and its key in a site profile."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from raypso.config import values
from raypso.config.build import Given, parse
from raypso.config.choices import SCHEDULERS
from raypso.config.files import read_text
from raypso.config.settings import setting
from raypso.config.toml import read_table
from raypso.config.values import one_of, whole
from raypso.errors import InputError

_PLACES = ("free", "pack", "scatter", "free:excl", "pack:excl", "scatter:excl")
_LONGEST_WALLTIME = 2**53
_MEGABYTES = {"m": 1, "g": 1024, "t": 1024**2}


def _walltime(value: Any) -> int:
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", str(value)):
        seconds = float(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3])
    elif span := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhd])", str(value)):
        seconds = float(span[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[span[2]]
    else:
        # PBS reads a bare number as seconds, and Slurm as minutes.
        raise ValueError(f"{value!r} is not HH:MM:SS, or a number with s, m, h or d")
    if seconds < 30:
        raise ValueError("must be at least 30 s, to leave time to start and to checkpoint")
    if seconds > _LONGEST_WALLTIME:
        raise ValueError("is longer than any scheduler can count")
    return round(seconds)


def _memory(value: Any) -> int:
    size = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([mgt])i?b?", str(value).lower())
    if not size or not (megabytes := round(float(size[1]) * _MEGABYTES[size[2]])):
        raise ValueError(f"{value!r} is not a size such as 500mb or 8gb")
    return megabytes


def _word(value: Any) -> str:
    if not re.fullmatch(r"[\w@.+:/-]+", str(value), re.ASCII):
        raise ValueError(f"{value!r} holds characters that a scheduler directive cannot carry")
    return str(value)


def _lines(value: Any) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else values.list_of(values.text)(value)


@dataclass(frozen=True)
class Request:
    scheduler: str | None = setting(
        None,
        one_of(SCHEDULERS),
        "pbs|torque|slurm",
        "The cluster's batch system. [the one that is installed]",
    )
    chunks: int = setting(
        1, whole(1), "N", "How many chunks to ask for. A chunk is a group of cores within one node."
    )
    cores: int = setting(1, whole(1), "N", "The number of cores in each chunk.")
    memory: int | None = setting(None, _memory, "SIZE", "The memory for each chunk, such as 8gb.")
    place: str | None = setting(
        None,
        one_of(_PLACES, excl="free:excl"),
        "HOW",
        "Put all chunks on one node (pack), or each on its own (scatter). Add :excl to reserve "
        "whole nodes.",
    )
    queue: str | None = setting(None, _word, "NAME", "The PBS queue or Slurm partition to use.")
    account: str | None = setting(None, _word, "NAME", "The account to charge for the job.")
    walltime: int = setting(
        3600,
        _walltime,
        "TIME",
        "The job's time limit, as HH:MM:SS or with a unit, such as 90m. [01:00:00]",
    )
    name: str | None = setting(
        None, values.text, "NAME", "The job's name. [the config file's name]"
    )
    setup: tuple[str, ...] = setting(
        (),
        _lines,
        "LINE",
        "A shell line that the job runs first, such as module load. You may give several.",
    )
    container: str | None = setting(
        None,
        one_of(("udocker", "apptainer")),
        "udocker|apptainer",
        "Run in a container, using this engine.",
    )
    image: str = setting(
        "raypso",
        values.text,
        "NAME",
        "The name of the udocker container, or Apptainer's .sif file.",
    )
    backend: str = setting(
        "auto", one_of(("auto", "ray", "mpi", "local")), "auto|ray|mpi|local",
        "How to run the workers. auto uses Ray, or MPI if Ray cannot start.",
    )  # fmt: skip
    workers: int | None = setting(
        None, whole(1), "P", "The number of worker processes. [as many as the cores allow]"
    )
    threads: int | None = setting(
        None,
        whole(1),
        "T",
        "The number of threads in each worker. [the cores divided among the workers]",
    )


REQUEST_FIELDS = {field.name: field for field in fields(Request)}


def read_site(path: str | None) -> dict[str, Given]:
    """The named profile, else $RAYPSO_SITE, else the user's own if there is one."""
    folder = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
    named = path or os.environ.get("RAYPSO_SITE")
    file = Path(named) if named else Path(folder, "raypso", "site.toml")
    return read_table(read_text(file), file) if named or file.exists() else {}


def build_request(given: Mapping[str, Given]) -> Request:
    request = Request(**{key: parse(key, entry, REQUEST_FIELDS) for key, entry in given.items()})
    if request.backend == "local" and (request.chunks > 1 or (request.workers or 1) > 1):
        raise InputError("--backend: local is one worker in one chunk; use ray or mpi")
    return request
