"""Read a number from a program's output, and only one that it meant as its result."""

import contextlib
import re
from pathlib import Path
from typing import NamedTuple

from raypso.objectives.messages import is_an_error, why_no_result, why_only_an_afterword
from raypso.text import NUMBER, fortran_float, wide_encoding, with_newlines, without_terminal_codes

_THIN_THOUSANDS = re.compile(r"(?<=\d)[\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_ROW = re.compile(r"[-+\d\s.,;:/|eEdDT]*\d[-+\d\s.,;:/|eEdDT]*")
_TABLE_ROWS = 3
_LONGEST_LINE = 300


class Reading(NamedTuple):
    value: float
    line: str
    in_a_table: bool = False


def read_tail(file: Path, size: int) -> str:
    """The end of a file, in any encoding and with any line ends."""
    with file.open("rb") as stream:
        encoding = wide_encoding(stream.read(4096))
        start = max(0, file.stat().st_size - size)
        stream.seek(start - start % 4)
        data = stream.read()
    try:
        text = data.decode(encoding or "utf-8", "replace" if encoding or start else "strict")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # digits are the same in every code page
    return with_newlines(without_terminal_codes(text))


def read_number(output: str, pattern: str | None) -> Reading:
    """The last match of the pattern, or else the last word. Raises ValueError with the cause."""
    output = _in_plain_digits(output)
    return _by_pattern(output, pattern) if pattern else _last_word(output)


def read_last_row(output: str, count: int) -> tuple[list[float], Reading]:
    """A last line of just `count` numbers. Raises ValueError with the cause."""
    earlier, _, line = _in_plain_digits(output).rstrip().rpartition("\n")
    # A comma between two digits could be a decimal one, unless every number has its point.
    commas = "," if line.count(".") == count else r",(?=\s)"
    words = re.sub(f";|{commas}", " ", line).split()
    with contextlib.suppress(ValueError):
        if len(numbers := list(map(_value, words))) == count:
            return numbers, Reading(numbers[0], line.strip(), _ends_in_rows(earlier))
    raise ValueError(
        f"its last line, {line.strip()[-_LONGEST_LINE:]!r}, is not just {count} numbers "
        "(give each objective its pattern)"
    )


def _ends_in_rows(earlier: str) -> bool:
    """Whether one more row of numbers below this text would make a table."""
    above = earlier.rsplit("\n", _TABLE_ROWS)[1 - _TABLE_ROWS :]
    return len(above) == _TABLE_ROWS - 1 and all(_ROW.fullmatch(row[-200:]) for row in above)


def _in_plain_digits(output: str) -> str:
    return _THIN_THOUSANDS.sub("", output.replace("\N{MINUS SIGN}", "-"))


def wording(line: str) -> str:
    """A line without its numbers."""
    return " ".join(
        re.sub(rf"(?i){NUMBER.pattern}|[-+]?\b(nan|inf(inity)?)\b", " # ", line).split()
    )


def _value(word: str) -> float:
    if NUMBER.fullmatch(word):
        return fortran_float(word)
    try:
        return float(word)
    except ValueError:
        raise ValueError(f"{word[:60]!r} is not a number") from None


def _last_word(output: str) -> Reading:
    earlier, _, line = output.rstrip().rpartition("\n")
    if not (line := line.strip()[-_LONGEST_LINE * 10 :]):
        raise ValueError("it is empty")
    word = re.split(r"[=:]", line.split()[-1])[-1]
    value, before = _value(word), line.removesuffix(word)[-_LONGEST_LINE:]
    cause = why_no_result(before, word) or why_only_an_afterword(before, word, earlier)
    line = line[-_LONGEST_LINE:]
    if cause:
        raise ValueError(f"the end of {line!r} {cause}; if it is the result, give its pattern")
    return Reading(value, line, bool(_ROW.fullmatch(line) and (before or _ends_in_rows(earlier))))


def _by_pattern(output: str, pattern: str) -> Reading:
    found = None
    for match in re.finditer(pattern, output, re.MULTILINE):
        found = match
    if not found or found[1] is None:
        raise ValueError(f"nothing in it matches '{pattern}'")
    if lost := _later_non_number(output, found):
        return lost
    word = re.split(r"[=:]", found[1])[-1].strip()
    _value(word)
    start = found.start(1) + found[1].rindex(word)
    before = output[max(0, start - _LONGEST_LINE) : start].rpartition("\n")[2]
    after = output[start + len(word) :][:_LONGEST_LINE].partition("\n")[0]
    line = (before + word + after).strip()
    if ".{" not in pattern:  # such a pattern counts columns, which may touch each other
        before, word, after = _whole_number(before, word, after, pattern)
    cause = _cut_at_a_separator(before, word, after, pattern)
    if re.search(r"(?<![\w.])\d+:\d\d(:\d\d)?(\.\d+)?\s*$", found[1]):
        cause = "is part of a time"
    if (
        "\n" in output[found.start() : start]
        and "\\n" not in pattern
        and re.fullmatch(r"\d+ +[a-z]{3,}.*", line)
    ):
        cause = "is on another line than its label"
    words = re.findall(r"[^\W\d_]+", re.sub(r"\\.|\[.*?\]|\(\?[a-zA-Z]+\)", " ", pattern))
    if not any(len(known) > 1 or known not in "eEdD" for known in words):
        cause = cause or why_no_result(before, word)  # the pattern says no more than "a number"
    elif is_an_error(before) and not any(
        known.lower() in before.lower()[:20] and is_an_error(f"{known}: a ") for known in words
    ):
        cause = cause or "is part of an error message"
    if cause:
        raise ValueError(f"{word} in {line!r} {cause}")
    return Reading(_value(word), line)


def _later_non_number(output: str, found: re.Match[str]) -> Reading | None:
    """A solver that diverges at the end prints NaN or stars, which a pattern of digits skips."""
    label = output[found.start() : found.start(1)]
    if not re.search(r"[^\W\d]", label):
        return None
    alike = r"[ \t]*".join(re.sub(r"\d+", r"\\d+", re.escape(word)) for word in label.split())
    later = re.compile(rf"(?<!\w){alike}[ \t]*([-+]?(?i:nan|inf(?:inity)?)\b|\*{{3,}})")
    if not (match := later.search(output, found.end(1))):
        return None
    return Reading(_value(match[1]), match[0])


def _whole_number(before: str, word: str, after: str, pattern: str) -> tuple[str, str, str]:
    """A group that ends or begins inside a number gets all of it."""
    line, start, end = before + word + after, len(before), len(before) + len(word)
    for number in NUMBER.finditer(line):
        first, last = number.span()
        if first <= start and end <= last:
            is_hyphen = (
                line[first] in "-+"
                and line[first - 1 : first].isalnum()
                and not line[first - 1].isdigit()
            )
            if first < start and (is_hyphen or (line[first] == "-" and "-(" in pattern)):
                first += 1  # the pattern leaves the sign out on purpose
            if first < start and line[first - 1 : first].isalpha() and line[start - 1] in "-+":
                first = start  # a name that ends in a digit
            return line[:first], line[first:last], line[last:]
    return before, word, after


def _cut_at_a_separator(before: str, word: str, after: str, pattern: str) -> str | None:
    whole = word.lstrip("-+").isdecimal()
    if "," not in pattern:
        left = re.search(r"(?<![\d.,])[-+]?\d+(,\d{3})*,$", before) and (
            whole or re.match(r"\d{3}\.|\d+[eEdD]", word)
        )
        right = re.match(r",\d", after) and (
            whole
            or (
                re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", word)
                and re.match(r",\d+(?![\d.,])", after)
            )
        )
        if left or right:
            return "is part of a number with a comma; have the program print a decimal point"
    if re.match(r"\.?#[A-Z]", after):
        return "is part of how Windows prints NaN or infinity"
    if (
        whole
        and len(word.lstrip("-+")) <= 3
        and re.match(r" \d{3}(\.\d+| \d{3}(\.\d+)?)\s*$", after)
        and re.search(r"[=:]\s*$", before)
    ):
        return "is part of a longer number"
    if whole and re.match(r":\d\d", after) and "):" not in pattern:
        return "is part of a time"
    return None
