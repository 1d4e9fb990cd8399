"""What a function's code reads, writes and imports."""

import dis
import functools
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple

_CHANGING_METHODS = {
    "append",
    "appendleft",
    "extend",
    "insert",
    "add",
    "update",
    "setdefault",
    "pop",
}


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions(constant)


class Usage(NamedTuple):
    names: frozenset[str]  # of all the globals and attributes that it mentions
    read: tuple[str, ...]  # globals
    assigned: frozenset[str]  # globals and closure cells
    changed: frozenset[str]  # attributes that it sets, and containers that it adds to
    imported: tuple[str, ...]


@functools.lru_cache(maxsize=4096)
def usage_of(code: CodeType) -> Usage:
    listed = list(instructions(code))

    def arguments(*operations: str) -> set[str]:
        return {i.argval for i in listed if i.opname in operations}

    changed = arguments("STORE_ATTR")
    for loaded, second, third in zip(listed, listed[1:], listed[2:], strict=False):
        is_method = second.opname in ("LOAD_METHOD", "LOAD_ATTR")
        if (is_method and second.argval in _CHANGING_METHODS) or third.opname in (
            "STORE_SUBSCR",
            "COPY",
        ):
            if loaded.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR"):
                changed.add(loaded.argval)
    modules, members = arguments("IMPORT_NAME"), arguments("IMPORT_FROM")
    return Usage(
        frozenset(
            arguments(
                "LOAD_GLOBAL",
                "LOAD_NAME",
                "LOAD_ATTR",
                "LOAD_METHOD",
                "LOAD_SUPER_ATTR",
                "IMPORT_FROM",
            )
        ),
        tuple(sorted(arguments("LOAD_GLOBAL"))),
        frozenset(arguments("STORE_GLOBAL", "STORE_DEREF")),
        frozenset(changed),
        tuple(sorted({*modules, *members, *(f"{m}.{n}" for m in modules for n in members)})),
    )


def referenced(function: FunctionType) -> dict[str, Any]:
    """The globals and closure cells that a function reads."""
    found = {name: function.__globals__.get(name) for name in usage_of(function.__code__).read}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:
            continue
    return found
