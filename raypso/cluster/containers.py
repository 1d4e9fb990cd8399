"""Run raypso's Python inside a container, as the user and with the job's folders in place."""

import os
import pwd
import sys
from collections.abc import Iterable

from raypso.errors import InputError

# The image has its own Python, which the host's would mislead.
_HOST_ONLY = "--unset=PYTHONPATH", "--unset=PYTHONHOME", "--unset=LD_LIBRARY_PATH"

# Without a terminal, udocker's runc mode always exits with 1 and chokes on output beyond ASCII. It
# also keeps one start-up file for each container, so ranks take turns until they are inside.
_OUTSIDE = """
RAYPSO_STATUS=$(mktemp /tmp/raypso-status.XXXXXX) || exit
export RAYPSO_STATUS TERM=dumb PYTHONIOENCODING=ascii:backslashreplace
exec 9>>"${UDOCKER_DIR:-$HOME/.udocker}/raypso.lock"
flock 9
"$@" 9>&- &
while [ ! -s "$RAYPSO_STATUS" ] && kill -0 $! 2>/dev/null; do sleep 0.1; done
exec 9>&-
wait
status=$(cat "$RAYPSO_STATUS")
rm "$RAYPSO_STATUS"
exit "${status:-1}"
"""
# MPICH's launcher is on the rank's own host, whose name the container may not know.
_INSIDE = """
echo 1 >"$RAYPSO_STATUS"
[ -z "$PMI_PORT" ] || export PMI_PORT="127.0.0.1:${PMI_PORT##*:}"
python "$@"
echo $? >"$RAYPSO_STATUS"
"""


def python_command(engine: str | None, image: str, folders: Iterable[str]) -> list[str]:
    """The words that start Python, in the first of `folders`, with this process's variables."""
    if not engine:
        return [sys.executable]
    first, *_ = folders = [*folders, "/tmp"]
    for folder in folders:
        if ":" in folder or (engine == "apptainer" and "," in folder):
            raise InputError(f"--container: {engine} cannot mount {folder}, for its punctuation")
    if engine == "apptainer":
        binds = [f"--bind={folder}" for folder in folders]
        return ["env", *_HOST_ONLY, engine, "exec", *binds, f"--pwd={first}", image, "python"]
    words = [
        engine,
        "--quiet",
        "run",
        "--nobanner",
        "--hostenv",
        "--hostauth",
        f"--workdir={first}",
    ]
    words.append(f"--user={pwd.getpwuid(os.getuid()).pw_name}")
    words += [*(f"--volume={folder}" for folder in folders), "--entrypoint=sh", image]
    return ["env", *_HOST_ONLY, "sh", "-c", _OUTSIDE, "sh", *words, "-c", _INSIDE, "sh"]
