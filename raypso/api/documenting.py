"""Spell out a function's settings for `help` and for a notebook's completion."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from raypso.config.settings import FIELDS, described

F = TypeVar("F", bound=Callable[..., Any])


def with_settings(keywords: Any) -> Callable[[F], F]:
    """`keywords` is the TypedDict of `**settings`, from which editors read the same."""
    keys = [key for key in FIELDS if key in keywords.__annotations__]

    def decorate(function: F) -> F:
        *named, rest = (signature := inspect.signature(function)).parameters.values()
        for key in keys:
            kind = keywords.__annotations__[key].__forward_arg__
            named.append(inspect.Parameter(key, rest.KEYWORD_ONLY, default=None, annotation=kind))
        vars(function)["__signature__"] = signature.replace(parameters=named)
        lines = [inspect.getdoc(function) or "", "", "Settings", "--------"]
        for key in keys:
            lines += [key, textwrap.indent(textwrap.fill(described(key), 92), "    ")]
        function.__doc__ = "\n".join(lines)
        return function

    return decorate
