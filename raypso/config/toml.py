"""TOML configs: the keys of Settings, with paths relative to the file."""

import os
import pprint
import re
import tomllib
from pathlib import Path
from typing import Any

from raypso.config.build import Given
from raypso.config.coordinates import is_a_point
from raypso.config.parameters import parse_parameters
from raypso.config.ray_options import with_paths
from raypso.config.settings import FIELDS
from raypso.config.values import WrittenFloat
from raypso.errors import InputError
from raypso.logs import log


def read_toml(text: str, file: Path) -> dict[str, Given]:
    given = read_table(text, file)
    folder = file.absolute().parent
    for key, entry in given.items():
        given[key] = entry._replace(value=_anchored(key, entry.value, folder))
    if "parameters" in given:
        try:
            parse_parameters(given["parameters"].value)
        except ValueError as error:
            # A long table deserves the line of the parameter, not of its heading.
            place = _place(text, file, error.args[1] if error.args[1:] else "parameters")
            raise InputError(f"{place}: parameters: {error.args[0]}") from None
        for name, value in given["parameters"].value.items():
            if name in FIELDS and not isinstance(value, dict | list):
                log.warning(
                    "%s: %s is a fixed parameter here; as a setting, it goes above [parameters]",
                    _place(text, file, name), name,
                )  # fmt: skip
    return given


def read_table(text: str, file: Path) -> dict[str, Given]:
    """The top-level keys, each with its line."""
    try:
        table = tomllib.loads(text, parse_float=WrittenFloat)
        pprint.saferepr(table)  # dotted keys can nest more deeply than Python's code can follow
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_error(str(error), text, file)) from None
    except RecursionError:
        raise InputError(f"{file}: its lists or tables are nested too deeply") from None
    except ValueError:
        raise InputError(f"{file}: has a number with thousands of digits") from None
    given = {key: Given(value, f"{_place(text, file, key)}: {key}") for key, value in table.items()}
    for entry in given.values():
        if "\N{REPLACEMENT CHARACTER}" in repr(entry.value):
            raise InputError(f"{entry.origin}: has letters in an unknown encoding; save as UTF-8")
    return given


def _place(text: str, file: Path, key: str) -> str:
    found = re.search(rf"""(?m)^[ \t]*(\[+ *(\w+\.)?)?["']?{re.escape(key)}["']?\s*[=\].]""", text)
    line = found and text.count("\n", 0, found.start()) + 1
    return f"{file}:{line}" if line else str(file)


def _syntax_error(message: str, text: str, file: Path) -> str:
    lines = text.rstrip().split("\n")
    found = re.search(r"at line (\d+)", message)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line, cause = lines[number - 1].strip(), message.partition(" (at ")[0]
    if re.search(r"=\s*[-+]?\d+,\d", line):
        cause = "write a decimal point, not a decimal comma"
    elif re.search(r"=\s*[A-Za-z]", line) and cause == "Invalid value":
        cause = 'text needs "quotes", and true and false are lower case'
    return f"{file}:{number}: {line[:60]}: {cause}"


def _anchored(key: str, value: Any, folder: Path) -> Any:
    def anchor(name: Any) -> Any:
        return str(folder / os.path.expanduser(name)) if name and isinstance(name, str) else name

    match key, value:
        case "db" | "workdir", _:
            return anchor(value)
        case "x0", str() if not is_a_point(value):
            return anchor(value)
        case "constraints", [*tables] if all(isinstance(table, dict) for table in tables):
            return [{k: _anchored(k, v, folder) for k, v in table.items()} for table in tables]
        case "observations", dict():
            return {k: anchor(v) if k == "file" else v for k, v in value.items()}
        case "observations", list():
            return [_anchored(key, table, folder) for table in value]
        case "function", str() if ".py:" in value:
            return anchor(value)
        case "runtime_env", dict():
            return with_paths(value, anchor)
        case "files", list():
            return [anchor(name) for name in value]
        case "templates", dict():
            return {target: anchor(source) for target, source in value.items()}
        case "command", [str(), *_]:
            program, *words = (
                word.replace("{{config_dir}}", str(folder)) if isinstance(word, str) else word
                for word in value
            )
            return [anchor(program) if os.sep in program else program, *words]
    return value
