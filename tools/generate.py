"""Write what follows from the table of settings: the keywords' types, and the manual's tables."""

import re
import textwrap
from collections.abc import Iterable
from pathlib import Path

from raypso.config.settings import CHANGEABLE, FIELDS, GROUPS, SEARCH, described, explained

ROOT = Path(__file__).parent.parent
_HEAD = '''\
"""The keywords of the public functions. `make generated` writes this from config/settings.py."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds
'''
_APART = {"bounds", "objectives"}  # these are also positional in some functions
_RESUMED = {*CHANGEABLE, "constraints"}
# Each has its bases, and the keys that it adds.
_CLASSES = {
    "_Common": ("TypedDict", _RESUMED & set(SEARCH)),
    "_Search": ("_Common", set(SEARCH) - _RESUMED - _APART),
    "SwarmKeywords": ("_Search", {"objectives"}),
    "ResumeKeywords": ("_Common", _RESUMED - set(SEARCH)),
    "RunKeywords": ("_Search, ResumeKeywords", FIELDS.keys() - {*SEARCH, *_RESUMED}),
}


def _keyword(key: str) -> str:
    kind = FIELDS[key].type
    name = FIELDS[key].metadata["takes"] or getattr(kind, "__name__", str(kind))
    name = name.removesuffix(" | None")
    text = described(key)
    lines = textwrap.wrap(f'"""{text}"""', 96)
    lines = lines if len(lines) == 1 else [*textwrap.wrap(f'"""{text}', 96), '"""']
    return "".join(
        f"    {line}\n" for line in [f"{key}: {name}{' | None' * (name != 'Any')}", *lines]
    )


def _keywords() -> str:
    classes = (
        f"\n\nclass {name}({bases}, total=False):\n"
        + "".join(_keyword(key) for key in FIELDS if key in keys)
        for name, (bases, keys) in _CLASSES.items()
    )
    return _HEAD + "".join(classes)


def _table(keys: Iterable[str]) -> str:
    rows = "| setting | default | meaning |\n| --- | --- | --- |\n"
    for key in keys:
        meaning, default = explained(key)
        rows += (
            f"| `{key}`{' †' * (FIELDS[key].metadata['flag'] is None)} | {default} | {meaning} |\n"
        )
    return rows


def _manual(text: str) -> str:
    """Under the heading of each group, the first table is replaced."""
    for title, keys in GROUPS.items():
        start = text.index(f"### {title}\n")
        text = text[:start] + re.sub(r"(?m)(^\|.*\n)+", _table(keys), text[start:], count=1)
    return text


def generated() -> dict[Path, str]:
    manual = ROOT / "docs/settings.md"
    return {ROOT / "raypso/api/keywords.py": _keywords(), manual: _manual(manual.read_text())}


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
