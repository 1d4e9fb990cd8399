"""A project that was moved or copied with its database goes on in its new place."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from raypso.logs import log
from raypso.objectives.directories import new_workdir

_INPUTS = (
    "function",
    "command",
    "templates",
    "files",
    "constraints",
    "observations",
    "runtime_env",
)


def relocated(stored: dict[str, Any], db: str) -> dict[str, Any]:
    """A record's settings, whose inputs and `workdir` have followed the database."""
    stored, old_db = with_moved_inputs(stored, db), Path(os.path.abspath(stored["db"]))
    if stored["command"] and os.path.realpath(old_db) != os.path.realpath(db):
        return stored | {"workdir": _workdir(stored["workdir"], old_db, Path(db))}
    return stored


def with_moved_inputs(stored: dict[str, Any], db: str) -> dict[str, Any]:
    """If the database has come without the inputs, those stay where they are."""
    old_db = Path(os.path.abspath(stored["db"]))
    if os.path.realpath(old_db) == os.path.realpath(db):
        return stored
    inputs = {key: stored.get(key) for key in _INPUTS}
    folders = list(_matching_folders(old_db.parent, Path(db).parent))
    # The database may lie in a subfolder, so the project is the highest folder that brought inputs.
    while folders and not _has_brought_inputs(folders, inputs):
        folders.pop()
    if folders:
        log.info("the project has moved from %s to %s", *folders[-1])
        stored = stored | _mapped(inputs, folders)
    elif (
        any(f"{old_db.parent}/" in text for text in _texts(inputs))
        and old_db.parent != Path(db).parent
    ):
        log.warning("the run's files are not beside %s, so it uses those in %s", db, old_db.parent)
    return stored


def _matching_folders(old: Path, new: Path) -> Iterator[tuple[str, str]]:
    while old != new and old != old.parent:
        yield str(old), str(new)
        if old.name != new.name:
            return
        old, new = old.parent, new.parent


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _within(folder: str) -> re.Pattern[str]:
    """Finds a path in this folder, also in the middle of an argument. Its group is the rest."""
    return re.compile(rf"""(?<![\w./-]){re.escape(folder)}(?=(/[^\s"';:,|<>]*|(?![\w.-])))""")


def _has_brought_inputs(folders: list[tuple[str, str]], inputs: dict[str, Any]) -> bool:
    *deeper, (old, new) = folders
    for text in _texts(inputs):
        if not any(_within(folder).search(text) for folder, _ in deeper):
            whole = [
                text.removeprefix(old).rpartition(":")[0] or text.removeprefix(old)
            ] * text.startswith(f"{old}/")
            if any(os.path.exists(new + rest) for rest in whole or _within(old).findall(text)):
                return True
    return False


def _mapped(value: Any, folders: list[tuple[str, str]]) -> Any:
    if isinstance(value, list):
        return [_mapped(item, folders) for item in value]
    if isinstance(value, dict):
        return {key: _mapped(item, folders) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    old, new = folders[-1]
    return _within(old).sub(lambda _: new, value)


def _workdir(workdir: str, old_db: Path, db: Path) -> str:
    """Never the old one, whose best directory another copy of the run may still name."""
    old = Path(os.path.abspath(workdir))
    for before, after in _matching_folders(old_db.parent, db.parent):
        if old.is_relative_to(before) and (moved := Path(after, old.relative_to(before))).is_dir():
            return str(moved)
    stays = old.parent.is_dir() and (
        db.parent == old_db.parent or not old.is_relative_to(old_db.parent)
    )
    fresh = new_workdir(str(old.parent if stays else db.parent / "raypso-work"))
    for best in old.glob("best-*"):
        shutil.copytree(best, Path(fresh, best.name), symlinks=True)
    return fresh
