"""Digests of the files that an objective depends on."""

import ast
import contextlib
import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

_LARGEST_READ = 1 << 28  # bytes; a larger file is known by its size and its start
_MOST_MODULES = 500


def content(file: str | Path) -> bytes:
    with open(file, "rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        if size > _LARGEST_READ:
            return hashlib.sha256(stream.read(_LARGEST_READ // 16)).digest() + str(size).encode()
        return hashlib.file_digest(stream, "sha256").digest()


def syntax(file: Path) -> bytes:
    """Python source without its comments and layout."""
    try:
        return ast.unparse(ast.parse(file.read_bytes())).encode(errors="backslashreplace")
    except (SyntaxError, ValueError, RecursionError):
        return content(file)


def modules_in(folders: Iterable[Path], names: Iterable[str]) -> Iterator[Path]:
    """The source of these modules and of all that they import, as far as the folders have it."""
    folders, waiting = list(folders), list(names)
    found: set[Path] = set()
    while waiting and len(found) < _MOST_MODULES:
        name = waiting.pop(0)
        top = name.partition(".")[0]
        for folder in folders if top else ():
            is_package = (folder / top / "__init__.py").is_file()
            files = sorted((folder / top).rglob("*.py")) if is_package else [folder / f"{top}.py"]
            files.append(folder / f"{name.replace('.', '/')}.py")  # in a folder without __init__.py
            for file in files:
                if file not in found and file.is_file():
                    found.add(file)
                    waiting += imports_of(file)
                    yield file


def imports_of(file: Path) -> list[str]:
    names = []
    with contextlib.suppress(OSError, SyntaxError, ValueError, RecursionError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module:
                names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return names
