"""A short name for the model that a command runs."""

import os
import re
from collections.abc import Sequence

_LAUNCHER = re.compile(
    r"(ba|da|z|k|t?c)?sh|python[\d.]*|pypy\d*|perl|ruby|node|java|julia|Rscript|octave|matlab|wine"
    r"|env|exec|time|timeout|nice|nohup|stdbuf|taskset|numactl|mpiexec|mpirun|srun|aprun"
    r"|udocker|apptainer|singularity|docker|podman|conda|uv|run"
)
_PREPARATION = "cd", "set", "export", "source", ".", "module", "ulimit", "sleep", "cp", "mkdir"
_FILE_NAME = re.compile(r"[\w./~+-]*[^\W\d][\w./~+-]*")


def model_name(command: Sequence[str]) -> str:
    """The first word that is no shell, interpreter, launcher or option; or else the first word."""
    words = list(command)
    if "-c" in words[:-1] and words[0].endswith("sh"):
        steps = map(str.split, re.split(r"[;&|\n]+", words[words.index("-c") + 1]))
        words = next((step for step in steps if step and step[0] not in _PREPARATION), words)
    for word in words:
        name = os.path.basename(word.strip("'\""))
        if word == "-c":  # code follows
            break
        if _FILE_NAME.fullmatch(name) and word[0] != "-" and not _LAUNCHER.fullmatch(name):
            return name
    return os.path.basename(words[0])
