"""Find what would make a program's evaluations fail or mislead, before the first."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.objectives.space import Space
from raypso.objectives.templates import Template, fill, formatted, placeholders

_SCRIPTS = (".py", ".sh", ".R", ".jl", ".m", ".pl")


def check_program(settings: Settings, space: Space) -> list[str]:
    """Raises InputError for a certain fault, and returns warnings of likely ones."""
    _check_files(settings)
    texts = [("command", word) for word in settings.command or ()]
    for source in (settings.templates or {}).values():
        try:
            texts.append((f"templates: {source}", Template(source).text))
        except OSError as error:
            raise InputError(f"templates: cannot read {source}: {error.strerror}") from None
    samples = list(_extremes(settings, space))
    for origin, text in texts:
        try:
            for named in samples:
                fill(text, named)
        except ValueError as error:
            raise InputError(f"{origin}: {error}") from None
    example = "{{" + space.names[0] + "}}"
    empty = [origin for origin, text in texts if origin != "command" and not placeholders(text)]
    warnings = [f"{origin} has nothing to fill in, such as {example}" for origin in empty]
    if not (used := {field for _, text in texts for field in placeholders(text)}):
        cause = f"command: neither it nor a template uses a parameter, such as {example}"
        raise InputError("; ".join([cause, *warnings]))
    free = [name for name, varies in zip(space.names, space.free, strict=True) if varies]
    if unused := [name for name in free if name not in dict(used)]:
        warnings.append(f"neither the command nor a template uses {', '.join(unused)}")
    for name, spec in sorted(used):
        if lost := [named[name] for named in samples if _is_lost(named[name], spec)]:
            warnings.append(f"{{{{{name}:{spec}}}}} loses every digit of {max(lost, key=abs)!r}")
    return warnings


def _is_lost(value: Any, spec: str) -> bool:
    is_real = isinstance(value, float) and value != 0
    return is_real and not any(digit in formatted(value, spec) for digit in "123456789")


def _extremes(settings: Settings, space: Space) -> Iterator[dict[str, Any]]:
    """Points with the widest values: both ends of each range, one in between, and each choice."""
    low, high = space.box
    for position in low, high, low + (high - low) / np.e:
        yield (named := space.by_name(space.decode(position)))
    for name, parameter in (settings.parameters or {}).items():
        yield from (named | {name: choice} for choice in parameter.get("choices", ()))


def _check_files(settings: Settings) -> None:
    program, *_ = command = settings.command or ("",)
    if not placeholders(program):
        if not (found := shutil.which(program)):
            cause = "is not executable" if os.path.exists(program) else "was not found"
            hint = "" if os.sep in program else " on PATH (a file beside the config is ./name)"
            raise InputError(f"command: {program} {cause}{hint}")
        if os.access(found, os.R_OK):
            with open(found, "rb") as stream:
                first = stream.readline(200)
            if first.startswith(b"#!") and first.endswith(b"\r\n") and b" " not in first[3:]:
                raise InputError(f"command: {program} has Windows line ends; run dos2unix on it")
    for source in settings.files:
        if not os.path.exists(source):
            raise InputError(f"files: there is no {source}")
        for output in filter(
            None, [settings.output, *(s.get("output") for s in settings.observations)]
        ):
            if (Path(source).parent / output).exists() and Path(output).parts[0] == Path(
                source
            ).name:
                raise InputError(f"output: is copied in with {source}, so it would be stale")
    inputs = {*(settings.templates or ()), *map(os.path.basename, settings.files)}
    if settings.stdin and not {settings.stdin, Path(settings.stdin).parts[0]} & inputs:
        raise InputError(f"stdin: {settings.stdin} is neither written by templates nor among files")
    for word in command[1:2]:
        is_script_here = word.endswith(_SCRIPTS) and os.sep not in word and os.path.isfile(word)
        if is_script_here and word not in (*inputs, settings.output):
            fix = f'add files = ["{word}"]'
            raise InputError(f"command: runs in a fresh directory, which lacks {word}; {fix}")
