"""Visit all the code and data that an objective can reach, and digest each part under its path."""

import argparse
import contextlib
import ctypes
import functools
import inspect
import io
import logging
import random
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from raypso.objectives.identity import files
from raypso.objectives.identity.bytecode import referenced, usage_of
from raypso.objectives.identity.parts import CODE, Parts
from raypso.objectives.loading import is_installed, is_users_own

GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random

_MOST_VISITS = 300_000
_DEEPEST = 60
_MOST_KEYS, _MOST_PATHS = 64, 2000
_PLAIN = int, float, complex, bool, bytes, type(None), type(...), range, slice
_NOT_DATA = logging.Logger, io.TextIOBase, io.BufferedWriter
_NOT_DATA_MODULES = ("_thread", "threading", "queue", "multiprocessing", "concurrent", "tqdm")
_ANY_ATTRIBUTE = {"getattr", "vars", "__dict__", "asdict", "astuple", "attrgetter", "eval"}
_ANY_GLOBAL = {"globals", "eval", "exec", "query", "evaluate"}
_EVERY_ENTRY = {"items", "values", "keys"}
_NAMESPACES = argparse.Namespace, SimpleNamespace
_PLAIN_BASES = "builtins", "abc", "typing", "types", "argparse"
_LONGEST_NAME = 1000
_MAKING = {"__init__", "__post_init__", "__new__", "__repr__", "__str__", "__eq__", "__hash__"}


def _is_own(item: Any) -> bool:
    """A library's function or class is known by its name; the user's own by its code."""
    name = getattr(item, "__module__", None)
    module = sys.modules.get(name or "")
    return name == "__main__" or module is None or is_users_own(module)


def _module_of(value: Any) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    return str((value if isinstance(value, FunctionType | type) else type(value)).__module__)


class Walk:
    """Of the user's objects and modules, only attributes that the reached code mentions count."""

    def __init__(self, roots: Mapping[str, Any], reads_data: bool, skip: str | None) -> None:
        self._reads_data = reads_data
        self.names: set[str] = set()  # that the code mentions
        self.modules: set[str] = set()  # that it imports, or that its values come from
        self.words: set[str] = set()  # in its strings, which may be names too
        self._changed: set[str] = set()
        contents: dict[str, bytes] | None = {} if reads_data else None
        known = -1
        while known < (known := len(self.names) + len(self.words) + len(self._changed)):
            self.parts = Parts(contents, skip)
            self.generators: dict[int, Any] = {}
            self.texts: set[str] = set()
            self._code_seen: set[int] = set()
            self._above: list[Any] = []
            self._visits = 0
            for path, value in roots.items():
                self._visit(path, value)

    def _visit(self, path: str, value: Any) -> None:
        self._visits += 1
        if type(value) in _PLAIN or isinstance(value, np.generic):
            with contextlib.suppress(ValueError):  # an integer of thousands of digits
                self.parts.add(path, repr(value.item() if isinstance(value, np.number) else value))
        elif isinstance(value, str | Path):
            self._text(path, str(value))
        elif self._visits > _MOST_VISITS or len(self._above) > _DEEPEST:
            self.parts.opaque.add(path)
        elif not any(value is above for above in self._above):
            self._above.append(value)
            try:
                self._compound(path, value)
            except Exception:  # whatever an object's own methods raise
                self.parts.opaque.add(path)
            finally:
                self._above.pop()

    def _text(self, path: str, text: str) -> None:
        if len(text) < _LONGEST_NAME and len(self.texts) < _MOST_PATHS and "\0" not in text:
            self.texts.add(text)
            if "[]" not in path or len(text) < _MOST_KEYS:
                self.words.update([text], re.findall(r"\w+", text))
        self.parts.add_text(path, text)

    def _members(self, path: str, namespace: Mapping[str, Any], looked_up: bool) -> None:
        """The mentioned ones; and where they are `looked_up` by a string, any that might be."""
        for name, member in sorted(namespace.items(), key=lambda item: item[0]):
            is_code = isinstance(member, FunctionType) and _is_own(member)
            if name in self.names or (looked_up and (is_code or name in self.words)):
                self._named(path, name, member)

    def _named(self, path: str, name: str, value: Any) -> None:
        if name in self._changed:
            self.parts.soft.add(f"{path}.{name}")
        self._visit(f"{path}.{name}", value)

    def _compound(self, path: str, value: Any) -> None:
        kind, package = type(value), str(type(value).__module__).partition(".")[0]
        self.modules.add(_module_of(value))
        if isinstance(value, GENERATORS):
            self.generators[id(value)] = value
        elif isinstance(value, _NOT_DATA) or package in _NOT_DATA_MODULES:
            if "r" in str(getattr(value, "mode", "")):
                self.texts.add(str(value.name))
        elif hasattr(kind, "nopython_signatures"):
            self._visit(path, value.py_func)
        elif isinstance(value, FunctionType | type | ModuleType):
            if id(value) not in self._code_seen:
                self._code_seen.add(id(value))
                self._code(path, value)
        elif isinstance(value, CodeType):
            self.parts.add(path, value.co_code + repr(value.co_names).encode())
            for constant in value.co_consts:
                self._visit(path, constant)
        elif isinstance(value, MethodType | BuiltinFunctionType):
            self._visit(path, getattr(value, "__func__", value.__name__))
            if not isinstance(value.__self__, ModuleType):
                self._visit(f"{path}.self", value.__self__)
        elif isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            self._visit(
                path,
                next(getattr(value, a) for a in ("fget", "__func__", "func") if hasattr(value, a)),
            )
        elif isinstance(value, functools.partial):
            self._visit(path, value.func)
            self._visit(f"{path}.args", value.args)
            self._visit(f"{path}.keywords", value.keywords)
        elif isinstance(value, np.ndarray):
            self._array(path, value)
        elif isinstance(value, list | tuple | set | frozenset | dict):
            self._container(path, value)
            if _is_own(kind):
                self._instance(path, value)
        elif _is_own(kind) or kind in _NAMESPACES:
            self._instance(path, value)
        else:
            self._library_object(path, value, package)

    def _code(self, path: str, value: Any) -> None:
        if isinstance(value, ModuleType):
            if value.__name__.startswith("mpi4py"):
                self._add_rank(path)
            elif is_users_own(value) or not hasattr(value, "__file__"):
                looked_up = is_users_own(value) and bool(self.names & _ANY_ATTRIBUTE)
                is_package = hasattr(value, "__path__")
                self._members(
                    path, vars(value) if is_users_own(value) or is_package else {}, looked_up
                )
        elif isinstance(value, FunctionType) and hasattr(value, "dispatch"):  # singledispatch
            self._visit(path, tuple(vars(value)["registry"].values()))
        elif not _is_own(value):
            self.parts.add(path, value.__name__)
            if hasattr(value, "__wrapped__") and _is_own(value.__wrapped__):
                self._visit(path, value.__wrapped__)
        elif isinstance(value, FunctionType):
            self._function(path, value)
        else:
            is_constructed = len(self._above) < 2 or not isinstance(self._above[-2], value)
            for base in filter(_is_own, value.__mro__):
                for name, member in sorted(vars(base).items()):
                    is_special = name.startswith("__") and isinstance(member, FunctionType)
                    if name in self.names or (
                        is_special and (is_constructed or name not in _MAKING)
                    ):
                        if not inspect.isdatadescriptor(member) or isinstance(member, property):
                            self._named(path, name, member)

    def _function(self, path: str, function: FunctionType) -> None:
        usage = usage_of(function.__code__)
        self.names |= usage.names
        self.modules.update(usage.imported)
        self._changed |= usage.changed
        self._visit(path + CODE, function.__code__)
        self._visit(f"{path}.defaults", (function.__defaults__, function.__kwdefaults__))
        for name, value in referenced(function).items():
            if name in usage.assigned:
                self.parts.soft.add(f"{path}.{name}")
            self._named(path, name, value)
        self._members(path, vars(function), looked_up=False)
        if usage.names & _ANY_GLOBAL:
            unread = {
                k: v
                for k, v in function.__globals__.items()
                if k not in usage.read and k not in usage.names
            }
            self._members(path, unread, looked_up=True)
        if any(name.startswith("mpi4py") for name in usage.imported):
            self._add_rank(path)
        # A module that is imported only during an evaluation may not have been loaded yet.
        folders = [Path(function.__code__.co_filename).parent, *map(Path, sys.path)]
        own = (folder for folder in folders if not is_installed(folder / "_"))
        for file in (
            files.modules_in(own, usage.imported) if usage.imported and self._reads_data else ()
        ):
            self.parts.add_source(f"{path} imports {file.name}", files.syntax(file))
        for name in usage.imported:
            if is_users_own(sys.modules.get(name)):
                self.parts.optional.add(f"{path}.{name}")
                self._visit(f"{path}.{name}", sys.modules[name])

    def _add_rank(self, path: str) -> None:
        if self.names & {"rank", "Get_rank"}:
            mpi = sys.modules.get("mpi4py.MPI")
            self.parts.add(f"{path}.rank", str(mpi.COMM_WORLD.rank if mpi else 0))

    def _array(self, path: str, array: Any) -> None:
        self.parts.add(path, f"{array.dtype}{array.shape}")
        if np.ma.isMA(array):
            self.parts.add(path, np.ma.getmaskarray(array).tobytes())
            array = array.filled()
        if array.dtype.hasobject:
            self._visit(path, array.tolist())
        elif self._reads_data:
            self.parts.add(path, np.ascontiguousarray(array).reshape(-1).view(np.uint8))

    def _has_room(self, path: str, items: Any) -> bool:
        """Whether each item can have its own path, so that a counter hides nothing beside it."""
        return len(items) <= _MOST_KEYS and "[]" not in path and len(self.parts) < _MOST_PATHS

    def _container(self, path: str, items: Any) -> None:
        if isinstance(items, dict):
            by_key = self._has_room(path, items) and all(type(key) is str for key in items)
            # Of a table of options, the code may use only the few that it names.
            picks = by_key and self.words & items.keys() and not self.names & _EVERY_ENTRY
            if not by_key:
                self._visit(path, list(items))
            for key, item in items.items():
                if picks and key not in self.words:
                    self.parts.soft.add(f"{path}[{key!r}]")
                self._visit(f"{path}[{key!r}]" if by_key else f"{path}[]", item)
            return
        listed = sorted(items, key=repr) if isinstance(items, set | frozenset) else items
        self.parts.add(path, str(len(listed)))
        if set(map(type, listed)) <= {int, float}:
            self.parts.add(path, repr(list(listed)))
            return
        for n, item in enumerate(listed):
            own_path = isinstance(items, tuple) and self._has_room(path, items)
            self._visit(path if CODE in path else f"{path}[{n}]" if own_path else f"{path}[]", item)

    def _instance(self, path: str, value: Any) -> None:
        self._visit(path, type(value))
        inherits = any(
            not _is_own(base) and base.__module__ not in _PLAIN_BASES
            for base in type(value).__mro__
        )
        for name, item in sorted(_attributes(value)):
            if name in self.names or inherits or self.names & _ANY_ATTRIBUTE:
                self._named(path, name, item)

    def _library_object(self, path: str, value: Any, package: str) -> None:
        if package == "pandas" and hasattr(value, "to_numpy"):  # its pickle holds caches too
            columns = (
                [value.iloc[:, c] for c in range(value.shape[1])] if value.ndim == 2 else [value]
            )
            axes = [
                axis.tolist() if axis.dtype == object else axis.to_numpy()
                for axis in getattr(value, "axes", ())
            ]
            self._visit(f"{path}[]", axes[:1])
            for column in columns:
                label = getattr(column, "name", None)
                self._visit(f"{path}[{label!r}]" if value.ndim == 2 else path, column.to_numpy())
        elif package == "mpi4py":
            self.parts.add(path, str(getattr(value, "rank", "")))
        elif isinstance(value, ctypes.CDLL):
            self._text(path, value._name or "")
        elif package == "ray" and type(value).__name__ == "RemoteFunction":
            self._visit(path, value.remote.__wrapped__)
        elif package == "ray":  # pickling a reference would pin its object
            self.parts.opaque.add(path)
        elif hasattr(value, "__wrapped__"):
            self._visit(path, value.__wrapped__)
        elif package == "torch" and hasattr(value, "detach"):
            self._visit(path, value.detach().cpu().numpy())
        elif isinstance(value, np.ufunc):
            self.parts.add(path, value.__name__)
        elif isinstance(pieces := value.__reduce_ex__(4), str):
            self.parts.add(path, pieces)
        else:
            self.parts.add(path, type(value).__name__)
            for piece in pieces[1:]:
                self._visit(path, list(piece) if isinstance(piece, Iterator) else piece)


def _attributes(value: Any) -> Iterator[tuple[str, Any]]:
    yield from getattr(value, "__dict__", {}).items()
    for base in type(value).__mro__:
        for name, member in vars(base).items():
            if inspect.ismemberdescriptor(member) and hasattr(value, name):
                yield name, getattr(value, name)
