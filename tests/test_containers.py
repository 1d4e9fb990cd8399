"""The words that start Python in a container, with stand-ins that have the engines' habits."""

import json
import os
import sys
from pathlib import Path

import pytest
from support import execute

from raypso import InputError
from raypso.cluster.containers import python_command

# udocker's mode R1 always exits with 1 when there is no terminal.
ENGINES = {
    "udocker": 'while [ "$1" != image ]; do shift; done; shift; sh "$@"; exit 1',
    "apptainer": 'while [ "$1" != image ]; do shift; done; shift; exec "$@"',
}
REPORT = "import json, os, sys; print(json.dumps([sys.argv[1:], dict(os.environ)])); sys.exit(7)"


@pytest.mark.parametrize("engine", ENGINES)
def test_words_and_status_pass_and_the_hosts_python_does_not(engine, tmp_path):
    (program := tmp_path / engine).write_text(
        f'#!/bin/sh\nprintf "%s\\n" "$@" > words\n{ENGINES[engine]}\n'
    )
    program.chmod(0o755)
    folder = str(tmp_path / 'a "b" $c')
    path = os.pathsep.join([str(tmp_path), os.path.dirname(sys.executable), os.environ["PATH"]])
    host = {"PATH": path, "UDOCKER_DIR": str(tmp_path), "PYTHONHOME": "/nowhere", "KEPT": "yes"}
    done = execute(*python_command(engine, "image", [folder]), "-c", REPORT, "it's, $d", env=host)
    arguments, variables = json.loads(done.stdout)
    assert (done.returncode, arguments, variables["KEPT"]) == (7, ["it's, $d"], "yes")
    assert "PYTHONHOME" not in variables
    assert {f"--volume={folder}", f"--bind={folder}"} & set(Path("words").read_text().splitlines())


@pytest.mark.parametrize(("engine", "folder"), [("udocker", "/a:b"), ("apptainer", "/a,b")])
def test_a_folder_that_cannot_be_mounted_is_named(engine, folder):
    with pytest.raises(InputError, match=f"cannot mount {folder}"):
        python_command(engine, "image", [folder])
