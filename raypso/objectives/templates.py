"""Put parameter values into a program's input files and arguments."""

import re
from pathlib import Path
from typing import Any

from raypso.config.values import suggestion
from raypso.text import wide_encoding

_PLACEHOLDER = re.compile(r"\{\{\s*([^\s{}:]+)\s*(?::([^{}]*?))?\s*\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")


def placeholders(text: str) -> list[tuple[str, str]]:
    """The name and the format of each."""
    return [(_name(match), match[2] or "") for match in _PLACEHOLDER.finditer(text)]


def _name(match: re.Match[str]) -> str:
    """In a file that is not UTF-8, a name with accents is most likely in Windows' code page."""
    data = match[1].encode(errors="surrogateescape")
    return (
        match[1] if data.decode(errors="replace") == match[1] else data.decode("cp1252", "replace")
    )


def formatted(value: Any, spec: str) -> str:
    text = format(value, spec)
    if isinstance(value, float) and not spec and "." not in text:
        return text.replace("e", ".0e")  # Fortran and YAML misread 1e-05
    width = int(match[1] or 0) if (match := _WIDTH.match(spec)) else 0
    # A width that not even the shortest value fits, as in 1.5e, is no field.
    if len(text) > width == len(format(type(value)(), spec)) > 1:
        raise ValueError(f"{text.strip()} overflows its field of {width} characters; widen that")
    return text


def fill(text: str, named: dict[str, Any]) -> str:
    """Replace each {{name}} or {{name:format}}. Floats keep every digit unless formatted."""

    def value(match: re.Match[str]) -> str:
        if (name := _name(match)) not in named:
            raise ValueError(f"{match[0]} is not a parameter{suggestion(name, named)}")
        try:
            return formatted(named[name], match[2] or "")
        except (ValueError, OverflowError, MemoryError) as error:
            raise ValueError(f"{match[0]}: {error}") from None

    return _PLACEHOLDER.sub(value, text)


class Template:
    """Its encoding, line ends and permissions pass to the file that is made from it."""

    def __init__(self, source: str) -> None:
        data, self._mode = Path(source).read_bytes(), Path(source).stat().st_mode
        self._encoding, self._errors = wide_encoding(data[:4096]), "surrogatepass"
        try:
            self.text = data.decode(self._encoding or "ascii", self._errors)
        except UnicodeDecodeError:
            self._encoding = None
        if not self._encoding:
            self._encoding, self._errors = "utf-8", "surrogateescape"
            self.text = data.decode(self._encoding, self._errors)

    def write(self, target: Path, named: dict[str, Any]) -> None:
        data = fill(self.text, named).encode(self._encoding or "utf-8", self._errors)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)  # a copied file of this name may be read-only
        target.write_bytes(data)
        if self._mode & 0o100:
            target.chmod(target.stat().st_mode | self._mode & 0o111)
