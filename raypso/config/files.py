"""Read a config file, however its editor saved it."""

import os
from pathlib import Path

from raypso.config.build import Given
from raypso.config.ini import read_ini
from raypso.config.toml import read_toml
from raypso.errors import InputError
from raypso.text import wide_encoding, with_newlines

_LARGEST_FILE = 1_000_000
_READERS = {".toml": read_toml, ".ini": read_ini}


def read_config(path: str | os.PathLike[str]) -> dict[str, Given]:
    file = Path(path)
    if file.suffix.lower() == ".db":
        raise InputError(f"{file}: is no config file; for a database, use resume, show or --db")
    text = read_text(file)
    if file.suffix.lower() not in _READERS:
        raise InputError(f"{file}: a config file's name ends in .toml or .ini")
    return _READERS[file.suffix.lower()](text, file)


def read_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            data = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{file}: cannot read the config file: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise InputError(f"{file}: is over 1 MB, too large for a config file")
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{file}: is not a text file")
    return with_newlines(text)


def _decode(data: bytes) -> str:
    """A code page is not guessed: its letters become U+FFFD, which only a comment may hold."""
    if encoding := wide_encoding(data):
        return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.replace(b"\xa0", b" ").decode("ascii", "replace")
