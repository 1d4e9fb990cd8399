"""Tell a result from the other lines that end in a number. `before` is the line up to that number.

A fitness is often called "error", and may be a time or a count of failures, so a word alone never
decides. What slips through here is caught by comparing the wording of all the lines.
"""

import re


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE | re.VERBOSE)


_SEVERITY = (
    r"(?:fatal(?:[ ]error)?|error|err|severe|critical|exception|abort(?:ed|ing)?|stop|panic)"
)
_LEAD = r"^(?:[\W\d]*|\S+:\s*(?:[\W\d]*))"  # stars, a time stamp, or the program's name
_ERROR = _pattern(
    rf"""{_LEAD}{_SEVERITY}\b [\W\d]*? (?:[:!\]*]|\s-\s) .*[a-z]
    | {_LEAD}(?:fatal|severe|traceback|panic)\b
    | (?-i:\b\w+(?:Error|Exception)): .*[a-z]"""
)
_WARNING = _pattern(rf"{_LEAD}(?:warn(?:ing)?|note)\b")
_CODE = re.compile(
    r"^\W*(?:(?:ERROR|STOP|ERROR STOP|ABORT)[^\w=]*|(?i:error|stop)\s+\#?)$"
    r"|\w(?:Error|Exception):\s*$"
)
_TROUBLE = _pattern(
    r"""\b(?: fail(?:ed|s|ure\s+(?:in|at)) | diverg(?:ed|es|ing|ence\s+(?:in|at|detected))
    | abort(?:ed|ing) | crashed | cannot | can't | could\s?n[o']t | unable | d(?:id|oes)\s?n[o']t
    | not\s+(?:converg|found)\w* | no\s+(?:convergence|such|solution|space|licen[cs]e)
    | non-?convergence | out\s+of\s+(?:memory|range|bounds) | segmentation | g[ai]v(?:e|ing)\s+up
    | exceed(?:ed|s) | too\s+(?:many|small|large|big) | denied | singular\s+(?:matrix|jacobian)
    | is\s+singular | terminated | killed | timed\s+out | illegal | invalid | unstable | blew\s+up
    | stopp(?:ed|ing) | (?:over|under)flow\s+(?:in|at) | nan\s+(?:in|at|detected|encountered)
    | error\s+(?:while|when|during|reading|opening|writing|termination|occurred|detected)
    | (?:max\w*|limit)\b.*\breached | reached\s+(?:the\s+)?(?:max\w*|limit)
    | error\s+in\b.*\bat )\b"""
)
_RESULT = _pattern(
    r"""\b(?:misfit|fitness|objective|cost|loss|result|score|penalty|rmse?|mse|sse|chi\S*)
    (?:\s+(?:is|value))?[\s=:]*$"""
)
_COUNT = _pattern(
    r"^\W*(?:\w+\s+){0,2}\w+\s*=\s*$ | ^\W*(?:failed|invalid|unstable)\s+\w+s\s*:\s*$"
)
_PLACE = _pattern(
    r"""\b(?:in|at|on|near|after|for)\s+(?:\w+\s+)?
        (?:line|layer|step|timestep|iteration|cycle|cell|node|element|row|column|record|unit|rank
        |block|attempt)\s*\#?$
    | ^\W*(?:line|step|iteration)\s+$ | \bline\s+$ | \bsignal\s+$
    | \b(?:(?:exit|error|return)[ _](?:code|number|no\.?)|status(?:[ _]code)?|errno|ierr|iostat)
        [\s=:\#]*$"""
)
_SOURCE = _pattern(
    r"\.(?:f|for|f\d\d|c|cc|cpp|cxx|h|hpp|cu|py|jl|r|m|rs|go|java|sh|inp|in|dat|txt):(?:\d+:)?$"
)
_CLOCK = re.compile(r"(?:(?<![\w.])|(?<=\dT))\d+:(?:\d\d:)?$")
_DURATION = _pattern(
    r"""^\W*(?:(?:total|elapsed|cpu|wall|clock|wallclock|run|running|execution|computation|compute
    |simulation|solver|user|real|sys|time|runtime|walltime|taken|used|spent|in|s|sec|secs|seconds
    |ms|took|finished|done|completed|it|was|is)\b\W*)+$"""
)
_TIME_WORD = _pattern(
    r"time|elapsed|cpu|took|seconds|\b(?:real|user|sys)\b|(?:finished|done|completed)\s+in"
)
_TALLY = _pattern(
    r"""^\W*(?:(?:total|number|no|n|of|used|peak|max)\W+)*
    (?:iterations?|iters?|steps|timesteps|evaluations|calls|warnings|errors|memory|threads|seed)
    (?:\s+\w+)?\W*$"""
)
_DATE = _pattern(r"\b\d\d?:\d\d(?::\d\d)?\s+(?:[ap]m\s+)?(?:(?-i:[A-Z]{3,4})\s+|[-+]\d+\s+)?$")
_LONGER = re.compile(r"\d\.\d*[eEdD][-+]?\s+$|(?:^|[=:])\s*-\s+$|\d\s*(?:/|\^|\*\*|out of|of)\s*$")
_THOUSANDS = re.compile(r"[=:]\s*[-+]?\d{1,3}(?: \d{3})* $")
_UNCERTAINTY = re.compile(r"\d\s*(?:\+/?-|±)\s*$")


def is_an_error(before: str) -> bool:
    return bool(_ERROR.search(before))


def why_only_an_afterword(before: str, number: str, earlier: str) -> str | None:
    """A program that prints nothing but its run time or a count is being tuned for that."""
    if _DURATION.search(before) and _TIME_WORD.search(before) and re.search(r"(?i)\d|nan", earlier):
        return "is a time"
    labels = (re.sub(r"\S+\s*$", "", line[-200:]) for line in earlier.rsplit("\n", 20)[-20:])
    if _TALLY.search(before) and not _RESULT.search(before) and any(map(_RESULT.search, labels)):
        return "is a count"
    above = earlier.rpartition("\n")[2][-200:].rstrip()
    if not before and number.isdecimal() and is_an_error(above) and above[-1].isalpha():
        return "is part of an error message"
    return None


def why_no_result(before: str, number: str) -> str | None:
    whole = number.lstrip("-+").isdecimal()
    if _CLOCK.search(before) and re.fullmatch(r"[0-5]\d(\.\d+)?", number):
        return "is part of a time"
    if _DATE.search(before) and re.fullmatch(r"20\d\d", number):
        return "is a year"
    if whole and _SOURCE.search(before):
        return "is a position in a file"
    if _LONGER.search(before) or (_THOUSANDS.search(before) and re.match(r"\d{3}(?!\d)", number)):
        return "is part of a longer number"
    if _UNCERTAINTY.search(before):
        return "is an uncertainty"
    troubled = _WARNING.search(before) or (_TROUBLE.search(before) and not _COUNT.search(before))
    is_code = whole and int(number[:50]) != 0 and _CODE.search(before)
    if is_an_error(before) or is_code or (troubled and not _RESULT.search(before)):
        return "is part of an error message"
    if whole and _PLACE.search(before):
        return "numbers a place or a status"
    return None
