"""Describe an objective, and digest it so that a resumed run can tell whether it changed."""

import hashlib
import os
import re
import shlex
import shutil
import sys
from pathlib import Path
from typing import Any, NamedTuple

from raypso.config.settings import Settings
from raypso.errors import first_few
from raypso.objectives.identity import files
from raypso.objectives.identity.parts import CODE, FILE, Parts
from raypso.objectives.identity.surroundings import add_surroundings
from raypso.objectives.identity.walk import Walk
from raypso.objectives.loading import Objective, is_users_own

Fingerprint = dict[str, Any]
NO_CONSTRAINTS = hashlib.sha256().hexdigest()


def describe(objective: Objective, settings: Settings) -> str:
    if settings.command:
        return shlex.join(settings.command)
    function = objective.function
    name = getattr(function, "__qualname__", type(function).__qualname__)
    return settings.function or f"{getattr(function, '__module__', '')}.{name}"


def walk_of(objective: Objective, reads_data: bool = True, skip: str | None = None) -> Walk:
    limits = tuple((c.function, c.args, c.low, c.high) for c in objective.constraints)
    roots = {"fun": objective.function, "args": objective.args, "constraints": limits}
    return Walk(roots, reads_data, skip)


def fingerprint(objective: Objective, settings: Settings) -> Fingerprint:
    walk = walk_of(objective, skip=settings.db)
    add_surroundings(walk, settings.runtime_env or {})
    parts = walk.parts
    module = sys.modules.get(getattr(objective.function, "__module__", ""))
    if settings.command:
        _add_program(parts, settings)
    elif objective.function is None:
        parts.add("function", str(settings.function))
    elif settings.function and module and is_users_own(module):
        parts.add_source("its file", files.syntax(Path(str(module.__file__))))
        parts.optional.add("its file")
    return {
        "constraints": "some" if objective.constraints else NO_CONSTRAINTS,
        "python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "parts": parts.digests,
        **{key: sorted(getattr(parts, key)) for key in ("soft", "optional", "sources", "opaque")},
    }


def _add_program(parts: Parts, settings: Settings) -> None:
    program, *arguments = settings.command or ("",)
    given = [program] * os.path.isabs(program) + [
        *settings.files,
        *(settings.templates or {}).values(),
    ]
    for path in map(Path, given):
        for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
            if file.exists() and "__pycache__" not in file.parts:
                parts.add_source(path.name, files.content(file))
    if not os.path.isabs(program):  # another machine has its own build
        parts.add_file(shutil.which(program) or "", is_soft=True)
    # The program may read or write a file that an argument names.
    for word in arguments:
        for name in dict.fromkeys(
            [word, word.partition("=")[2], *re.findall(r"""/[^\s"';,|<>]+""", word)]
        ):
            if name.endswith(".py") and os.path.isabs(name) and os.path.isfile(name):
                script = Path(name)
                for file in files.modules_in([script.parent], [script.stem]):
                    parts.add_source(file.name, files.syntax(file))
            elif os.path.isabs(name):
                parts.add_file(name)


def settled(start: Fingerprint, end: Fingerprint) -> Fingerprint:
    """What a run changed by itself, such as a counter or a log, is no part of the problem."""
    before, after = start["parts"], end["parts"]
    paths = {
        *start.get("volatile", ()),
        *(p for p in before | after if before.get(p) != after.get(p)),
    }
    paths -= {*start["sources"], *end["sources"]}
    return start | {"volatile": {path: after.get(path) for path in sorted(paths)}, "ended": True}


class Differences(NamedTuple):
    changed: list[str]
    unsure: list[str]


def differences(before: Fingerprint, now: Fingerprint) -> Differences:
    old, new, volatile = before["parts"], now["parts"], before.get("volatile", {})
    soft, optional = ({*before[key], *now[key]} for key in ("soft", "optional"))
    opaque = sorted({*before["opaque"], *now["opaque"]})
    changed, unsure = [], list(opaque)
    same_python = before["python"] == now["python"]
    for path in sorted(old | new):
        a, b = old.get(path), new.get(path)
        if a == b or (path in volatile and (b == volatile[path] or path.endswith(FILE))):
            continue
        if (a is None and path.endswith(FILE)) or (None in (a, b) and _is_within(path, optional)):
            continue
        # Bytecode differs between Pythons. And after a kill, a file may be one that the run wrote.
        doubtful = (CODE in path and not same_python) or (
            path.endswith(FILE) and (b is None or not before.get("ended"))
        )
        # What the code adds to a container may differ. An entry that was always there may not.
        loose = [*soft, *volatile, *opaque] if None in (a, b) else opaque
        owners = [o for o in soft if not path.startswith(f"{o}['")]
        if doubtful or path in volatile or _is_within(path, [*loose, *owners]):
            unsure.append(path)
        else:
            changed.append(path)
    return Differences(changed, list(dict.fromkeys(unsure)))


def _is_within(path: str, others: Any) -> bool:
    return any(
        path.startswith(o) and path[len(o) : len(o) + 1] in ("", ".", "[", " ") for o in others
    )


def in_words(paths: list[str]) -> str:
    names = list(dict.fromkeys(path.replace("[]", "") for path in paths))
    return first_few(names, 4)
