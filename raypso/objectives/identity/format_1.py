"""The fingerprint that format 1 holds, which sees less than today's. It must never change."""

import ast
import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from raypso.config.settings import Settings
from raypso.objectives.identity.bytecode import referenced, usage_of
from raypso.objectives.loading import Objective, is_users_own


def _fingerprint(objective: Objective, settings: Settings) -> dict[str, str]:
    """Digests of as many aspects as can be seen from here."""
    limits = tuple((c.function, c.args, c.low, c.high) for c in objective.constraints)
    digests = {"constraints": _digest(_parts(limits, set(), mutable=True))}
    if settings.command:
        return digests | {"program": _digest(_program_parts(settings))}
    if objective.function is None:
        return digests | {"built-in": str(settings.function)}
    # Bytecode differs between Pythons; a file's syntax tree, which skips comments, does not.
    version = f"code {sys.version_info.major}.{sys.version_info.minor}"
    digests[version] = _digest(_parts(objective.function, set()))
    digests["args"] = _digest(_parts(objective.args, set(), mutable=True))
    module = sys.modules.get(getattr(objective.function, "__module__", ""))
    if settings.function and module and is_users_own(module):
        digests["file"] = _digest(_syntax(Path(str(module.__file__))))
    return digests


def is_unchanged(before: dict[str, str], objective: Objective, settings: Settings) -> bool:
    now = _fingerprint(objective, settings)
    common = before.keys() & now.keys()
    return bool(common - {"args", "constraints"}) and all(before[key] == now[key] for key in common)


def _digest(parts: Iterator[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()


def _syntax(file: Path) -> Iterator[bytes]:
    yield ast.unparse(ast.parse(file.read_bytes())).encode()


def _program_parts(settings: Settings) -> Iterator[bytes]:
    named = [word for word in settings.command or () if os.path.isabs(word)]
    sources = [Path(word) for word in named if os.path.isfile(word)]
    for path in map(Path, [*settings.files, *(settings.templates or {}).values()]):
        sources += sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
    for source in sources:
        with source.open("rb") as stream:
            yield hashlib.file_digest(stream, "sha256").digest()


def _parts(value: Any, seen: set[int], mutable: bool = False) -> Iterator[bytes]:
    """Code, constants and arrays that `value` reaches.

    Lists and dicts count only as arguments: elsewhere they are usually logs and caches.
    """
    value = value.py_func if hasattr(type(value), "nopython_signatures") else value
    children: list[Any] = []
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, tuple):
        children = list(value)
    elif id(value) in seen:
        return
    elif isinstance(value, list | dict):
        if mutable:
            children = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, functools.partial):
        children, mutable = [value.func, value.args, value.keywords], True
    elif isinstance(value, MethodType):
        children = [value.__func__, value.__self__]
    elif isinstance(value, CodeType):
        children = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, FunctionType) and _is_followed(value):
        children = [value.__code__, value.__defaults__, *_referenced(value)]
        children += (value.__kwdefaults__ or {}).values()
        mutable = False
    elif isinstance(call := type(value).__dict__.get("__call__"), FunctionType):
        arrays = [v for v in getattr(value, "__dict__", {}).values() if isinstance(v, np.ndarray)]
        children = [call, *arrays]
    elif callable(value):
        yield str(getattr(value, "__name__", "")).encode()
    if isinstance(value, list | dict | FunctionType):
        seen = seen | {id(value)}
    for child in children:
        yield from _parts(child, seen, mutable)


def _is_followed(function: FunctionType) -> bool:
    """A library's function is known by its name; the user's own by its code."""
    module = sys.modules.get(function.__module__)
    return function.__module__ == "__main__" or module is None or is_users_own(module)


def _referenced(function: FunctionType) -> list[Any]:
    assigned = usage_of(function.__code__).assigned
    return [value for name, value in referenced(function).items() if name not in assigned]
