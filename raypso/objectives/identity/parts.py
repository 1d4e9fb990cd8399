"""The digests of an objective's parts, each under the path by which it was reached."""

import contextlib
import hashlib
import os
from typing import Any

from raypso.objectives.identity import files

# The ends of the paths of parts that are not plain values.
CODE, FILE, NAME = " (code)", " (file)", " (name)"


class Parts:
    def __init__(self, contents: dict[str, bytes] | None, skipped_file: str | None) -> None:
        """`contents` remembers the files that were read. Without it, none are."""
        self._contents, self._skipped_file = contents, skipped_file
        self._hashes: dict[str, Any] = {}
        self.soft: set[str] = set()  # these may differ while the objective does not
        self.optional: set[str] = set()  # these are not always there to be seen
        self.sources: set[str] = set()  # no run writes these, so any difference is the user's edit
        self.opaque: set[str] = set()  # these could not be looked into

    def __len__(self) -> int:
        return len(self._hashes)

    @property
    def digests(self) -> dict[str, str]:
        return {path: digest.hexdigest()[:16] for path, digest in self._hashes.items()}

    def add(self, path: str, data: Any) -> None:
        data = data.encode(errors="backslashreplace") if isinstance(data, str) else data
        self._hashes.setdefault(path, hashlib.sha256()).update(hashlib.sha256(data).digest())

    def add_soft(self, path: str, data: Any) -> None:
        self.soft.add(path)
        self.add(path, data)

    def add_text(self, path: str, text: str) -> None:
        if text.startswith("/") and " -" not in text and "\n" not in text:
            # Its folders change when a project moves.
            self.add_soft(path + NAME, os.path.basename(text))
            text = "/"
        self.add(path, text)

    def add_source(self, path: str, data: bytes) -> None:
        self.sources.add(path)
        self.add(path, data)

    def add_file(self, name: str, is_soft: bool = False) -> None:
        """If there is such a file. It is known by its last name, since its folders may change."""
        with contextlib.suppress(OSError, ValueError):
            if self._contents is None or not os.path.isfile(name):
                return
            # Closing the database's file would drop this process's locks on it.
            if self._skipped_file and os.path.realpath(name) == os.path.realpath(
                self._skipped_file
            ):
                return
            self._contents[name] = self._contents.get(name) or files.content(name)
            (self.add_soft if is_soft else self.add)(
                os.path.basename(name) + FILE, self._contents[name]
            )
