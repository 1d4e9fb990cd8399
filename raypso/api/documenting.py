"""Spell out a function's settings for `help` and for a notebook's completion."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, get_args

from raypso.config.settings import FIELDS, described

F = TypeVar("F", bound=Callable[..., Any])


def with_settings(function: F) -> F:
    """Editors read the same from the annotation of `**settings`."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    types = get_args(rest.annotation)[0].__annotations__
    keys = [key for key in FIELDS if key in types]
    keywords = [rest.replace(name=k, kind=rest.KEYWORD_ONLY, annotation=types[k]) for k in keys]
    named += [keyword.replace(default=None) for keyword in keywords]
    function.__signature__ = signature.replace(parameters=[*named, rest])  # type: ignore[attr-defined]
    lines = [inspect.getdoc(function) or "", "", "Settings", "--------"]
    for key in keys:
        lines += [key, textwrap.indent(textwrap.fill(described(key), 92), "    ")]
    function.__doc__ = "\n".join(lines)
    return function
