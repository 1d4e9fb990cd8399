"""The `observations` of a fit: which table was measured, and which output should match it."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

from raypso.config import values

Source = dict[str, Any]  # those of _KEYS that were given
Column = str | int  # its name, or its place from 1 on


def _column(value: Any) -> Column:
    return values.text(value) if isinstance(value, str) else values.whole(1)(value)


def _one_or_more(parse: values.Parser) -> values.Parser:
    return lambda value: [*map(parse, values.items(value) if values.is_list(value) else [value])]


def percentage(text: Any) -> float | None:
    """The share that a text such as "5%" stands for."""
    match = isinstance(text, str) and re.fullmatch(r"\s*([\d.,]+)\s*%\s*", text)
    return values.positive(match[1]) / 100 if match else None


def _uncertainty(value: Any) -> float | str:
    if not isinstance(value, str):
        return values.positive(value)
    percentage(value)
    return values.text(value)


def _key_value(value: Any) -> float | str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    return values.text(value) if isinstance(value, str) else values.number(value)


def _rows(value: Any) -> int:
    if isinstance(value, str | datetime.date):
        raise ValueError("is a number of rows; for a date or another key, use start")
    return values.whole(0)(value)


def _text_or_number(value: Any) -> float | str:
    return value if isinstance(value, str) else values.number(value)


def _date_format(value: Any) -> str:
    if "%" not in values.text(value):
        raise ValueError(f'must be written as for strptime, such as "%d/%m/%Y", not {value!r}')
    return value


def _decimal(value: Any) -> str:
    if value not in (".", ","):
        raise ValueError(f'must be "." or ",", not {value!r}')
    return value


def _selection(value: Any) -> dict[str, float | str]:
    if not isinstance(value, Mapping):
        raise ValueError('must be a table such as { station = "B7" }')
    return {values.text(name): _text_or_number(entry) for name, entry in value.items()}


_KEYS: dict[str, values.Parser] = {
    "file": values.path,
    "columns": _one_or_more(_column),
    "key": _one_or_more(_column),
    "where": _selection,
    "sigma": _one_or_more(_uncertainty),
    "weights": _one_or_more(_uncertainty),
    "warm_up": _rows,
    "start": _key_value,
    "end": _key_value,
    "missing": _one_or_more(_text_or_number),
    "decimal": _decimal,
    "date_format": _date_format,
    "output": values.inner_path,
    "output_columns": _one_or_more(_column),
    "output_key": _one_or_more(_column),
    "output_date_format": _date_format,
}
_OTHERS_NAMES = {"path": "file", "skip": "warm_up", "no_data": "missing", "na_values": "missing"}


def parse_observations(value: Any) -> tuple[Source, ...]:
    entries = values.items(value) if isinstance(value, list | tuple) else [value]
    parsed = []
    for number, entry in enumerate(entries, 1):
        try:
            parsed.append(_parse_one(entry))
        except ValueError as error:
            raise ValueError(f"number {number}: " * (len(entries) > 1) + str(error)) from None
    return tuple(parsed)


def _parse_one(entry: Any) -> Source:
    from raypso.config.settings import FIELDS  # which is made with this module

    if not isinstance(entry, Mapping):
        raise ValueError('must be a table such as { file = "flow.csv", key = "date" }')
    source = {}
    for key, value in entry.items():
        if key in FIELDS and key not in _KEYS:
            raise ValueError(f"{key} is a setting of the whole fit, so it goes above all tables")
        if key not in _KEYS:
            hint = values.suggestion(_OTHERS_NAMES.get(key, str(key)), _KEYS)
            raise ValueError(f"unknown key {key}{hint or '; the keys are ' + ', '.join(_KEYS)}")
        try:
            if isinstance(value, Mapping) and key != "where":
                raise ValueError("must be one value or a list, in the order of columns")
            source[key] = _KEYS[key](value)
            if source[key] == [] and key != "missing":
                raise ValueError("is empty")
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    if "file" not in source:
        raise ValueError("needs the file with the measurements")
    if "sigma" in source and "weights" in source:
        raise ValueError("give sigma or weights, not both")
    for key in source.keys() & {"start", "end", "output_key"} if "key" not in source else ():
        raise ValueError(f"{key}: needs a key, such as the column of the dates")
    return source
