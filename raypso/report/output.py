"""Write a file whole or not at all, and over another only when asked."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from typing import BinaryIO

from raypso.errors import InputError, RunError
from raypso.store.database import MAGIC


def check_output(path: str, replace: bool) -> None:
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise InputError(f"output: there is no folder {folder}")
    if not os.path.exists(path):
        return
    if not os.path.isfile(path):
        raise InputError(f"output: {path} is not a regular file")
    with contextlib.suppress(OSError), open(path, "rb") as stream:
        if stream.read(len(MAGIC)) == MAGIC:
            raise InputError(f"output: {path} is a database, and is never replaced")
    if not replace:
        raise InputError(f"output: {path} exists; to replace it, add --force")


@contextlib.contextmanager
def writing(path: str, replace: bool) -> Iterator[BinaryIO]:
    check_output(path, replace)
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".raypso-{secrets.token_hex(4)}.part")
    try:
        with open(draft, "x+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        check_output(path, replace)  # it may have appeared meanwhile
        os.replace(draft, target)
    except OSError as error:
        kind = InputError if isinstance(error, PermissionError) else RunError
        raise kind(f"output: cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)
