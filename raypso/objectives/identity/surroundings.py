"""Digest the files, variables and uploaded modules that an objective's code names."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raypso.config.ray_options import local_paths, with_paths
from raypso.objectives.identity import files
from raypso.objectives.identity.walk import Walk
from raypso.objectives.launcher import LAUNCHER_VARIABLE


def add_surroundings(walk: Walk, runtime_env: Mapping[str, Any]) -> None:
    _add_files(walk, local_paths(runtime_env))
    if walk.names & {"environ", "getenv"}:
        for name in walk.words & os.environ.keys():
            if not LAUNCHER_VARIABLE.match(name):
                walk.parts.add_soft(f"${name}", os.environ[name])
    _add_runtime_env(walk, runtime_env)


def _by_last_name(name: str) -> tuple[str, str]:
    return os.path.basename(name), name


def _add_files(walk: Walk, uploads: list[str]) -> None:
    texts = sorted(walk.texts)
    # A module's own __file__ serves to find its data; its code is known from the walk.
    sources = {getattr(m, "__dict__", {}).get("__file__") for m in list(sys.modules.values())}
    folders = uploads + [text for text in texts if text.strip("./") and os.path.isdir(text)]
    folders += [os.path.dirname(text) or "." for text in texts if text in sources]
    names = {word for text in texts for word in (text, *text.split())}
    joined = {f"{folder}/{text.lstrip('/')}" for folder in folders[:20] for text in texts}
    files_named = filter(os.path.isfile, (names | joined) - sources)
    for name in sorted({os.path.abspath(name) for name in files_named}, key=_by_last_name):
        walk.parts.add_file(name, is_soft=name.startswith(("/bin/", "/usr/")))


def _add_runtime_env(walk: Walk, runtime_env: Mapping[str, Any]) -> None:
    """Unlike the shell's variables, these are part of the problem as it was given."""
    for name, value in runtime_env.get("env_vars", {}).items():
        add = walk.parts.add_text if name in walk.words else walk.parts.add_soft
        add(f"runtime_env ${name}", str(value))
    for key, value in with_paths(runtime_env, os.path.basename).items():
        if key != "env_vars":
            walk.parts.add_soft(f"runtime_env {key}", repr(value))
    uploads = list(map(Path, local_paths(runtime_env)))
    roots = [root for path in uploads for root in (path, path.parent)]
    for file in files.modules_in(roots, sorted(walk.modules)):
        if any(map(file.is_relative_to, uploads)):
            walk.parts.add_source(f"runtime_env {file.name}", files.syntax(file))
