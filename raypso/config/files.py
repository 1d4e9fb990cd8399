"""Read a config file, however its editor saved it."""

import codecs
import os
from pathlib import Path

from raypso.config.build import Given
from raypso.config.ini import read_ini
from raypso.config.toml import read_toml
from raypso.errors import InputError

_LARGEST_FILE = 1_000_000
_READERS = {".toml": read_toml, ".ini": read_ini}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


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
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").rstrip("\x1a")


def _decode(data: bytes) -> str:
    """A code page is not guessed: its letters become U+FFFD, which only a comment may hold."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if data.count(0) > len(data) // 4:
        little = data[1::2].count(0) > data[::2].count(0)
        return data.decode("utf-16-le" if little else "utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.replace(b"\xa0", b" ").decode("ascii", "replace")
