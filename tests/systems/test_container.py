"""The real Dockerfile, built by buildah and run by udocker as a user without root."""

import json
import os
import re
import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import pytest
from hosts import two_hosts
from support import ROOT, answer, execute, flags, mpiexec, need_module, need_tool, require

import raypso
from raypso.cluster import containers
from raypso.cluster.mpiexec import container_options

SWARM = {"dimensions": 4, "neighbors": 5, "iterations": 20, "seed": 1}
RUN = ["run", "--function", "rastrigin", *flags(**SWARM), "--json"]
NOBODY = 65534


def succeed(*command, **options):
    done = execute(*command, timeout=1200, **options)
    assert done.returncode == 0, (done.stdout + done.stderr)[-3000:]
    return done.stdout


def build_image(folder, mpi="mpich"):
    """On a base that reaches the same package archives as this machine, and trusts what it does."""
    buildah = (
        "buildah",
        "--root",
        folder / "store",
        "--runroot",
        folder / "run",
        "--storage-driver=vfs",
    )
    sources = [
        *Path("/etc/apt").glob("sources.list"),
        *Path("/etc/apt/sources.list.d").glob("debian*"),
    ]
    base = "--variant=apt", "--include=ca-certificates", "bookworm", folder / "base.tar"
    succeed("mmdebstrap", *base, "-", input="\n".join(source.read_text() for source in sources))
    index = execute(sys.executable, "-m", "pip", "config", "get", "global.index-url").stdout.strip()
    index = os.environ.get("PIP_INDEX_URL", index)
    mirror = f"index-url = {index}\n" if index else ""
    (folder / "pip.conf").write_text(f"[global]\ncert = /etc/host.crt\n{mirror}")
    working = succeed(*buildah, "from", "scratch").strip()
    for source, target in (
        (folder / "base.tar", "/"),
        (folder / "pip.conf", "/etc/pip.conf"),
        ("/etc/ssl/certs/ca-certificates.crt", "/etc/host.crt"),
    ):
        succeed(*buildah, "add", working, source, target)
    succeed(*buildah, "commit", "--rm", working, "base")
    options = "--isolation=chroot", "--pull-never", "--build-arg=BASE=base", "--tag=raypso"
    succeed(*buildah, "bud", *options, f"--build-arg=MPI={mpi}", ROOT)
    archive = folder / "raypso.tar"
    succeed(
        *buildah, "push", "--disable-compression", "raypso", f"oci-archive:{archive}:raypso:latest"
    )
    archive.chmod(0o644)
    return archive


@pytest.fixture(scope="module")
def as_user():
    """Runs a command as nobody, with the container set up on a test host."""
    require(os.geteuid() == 0, "building without an engine needs root")
    for tool in "buildah", "mmdebstrap", "runc":
        need_tool(tool)
    need_module("udocker")
    with tempfile.TemporaryDirectory() as name, two_hosts() as hosts:
        folder = Path(name)
        folder.chmod(0o755)
        archive = os.environ.get("RAYPSO_TEST_IMAGE") or build_image(folder)
        (home := folder / "home").mkdir()
        os.chown(home, NOBODY, NOBODY)
        # The tests' own Python may lie where that user cannot read.
        shutil.copytree(Path(find_spec("udocker").origin).parent, folder / "lib/udocker")
        main = f"import sys; sys.path.append('{folder}/lib'); import udocker.maincmd as m; m.main()"
        (folder / "udocker").write_text(f"#!/usr/bin/python3\n{main}\n")
        (folder / "udocker").chmod(0o755)
        variables = {
            "HOME": str(home),
            "PATH": f"{folder}:{os.environ['PATH']}",
            "UDOCKER_TARBALL": "",  # no download: Debian's runc is the engine
            "UDOCKER_USE_RUNC_EXECUTABLE": shutil.which("runc"),
        }
        alone = "nsenter", f"--net=/run/netns/{hosts[0].name}"  # keeps the cgroups that runc needs
        user = "setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"

        def run(*command):
            return succeed(*alone, *user, *command, env=variables, cwd=home)

        run("sh", shutil.copy(ROOT / "hpc/udocker-setup.sh", folder), archive, "raypso", "R1")
        with mock.patch("os.getuid", return_value=NOBODY):
            python = containers.python_command("udocker", "raypso", [str(home)])
        yield run, python


def assert_bare_result(output):
    result = json.loads(re.search(r'{"fun".*}', output)[0])
    assert answer(result) == answer(raypso.minimize("rastrigin", **SWARM))


@pytest.mark.parametrize("backend", ["ray", "mpi"])
def test_the_container_gives_the_bare_result(as_user, backend):
    run, python = as_user
    launcher = [*mpiexec(2)[:1], *container_options(), "-n", 2] if backend == "mpi" else []
    output = run(*launcher, *python, "-m", "raypso", *RUN, "--backend", backend, "--workers", 2)
    assert_bare_result(output)


@pytest.mark.parametrize("launcher", [[], ["mpiexec", "-n", "2"]], ids=["ray", "mpi"])
def test_a_read_only_root_and_an_unknown_user_do(as_user, launcher):
    run, _ = as_user
    root = Path(run("udocker", "inspect", "-p", "raypso").strip())
    image = json.loads((root.parent / "container.json").read_text())["config"]
    succeed("runc", "spec")
    spec = json.loads(Path("config.json").read_text())
    spec["root"] = {"path": str(root), "readonly": True}
    scratch = {"destination": "/tmp", "type": "tmpfs", "source": "tmpfs"}
    spec["mounts"].append(scratch)
    (root / "tmp").chmod(0o1777)  # as in the image: udocker unpacks it under the umask
    spec["process"] |= {
        "args": [*launcher, *image["Entrypoint"], *RUN, "--workers", "2"],
        "env": image["Env"],
        "cwd": image["WorkingDir"],
        "user": {"uid": 4321, "gid": 4321},
        "terminal": False,
    }
    assert {"type": "network"} in spec["linux"]["namespaces"]  # so it has only a loopback
    Path("config.json").write_text(json.dumps(spec))
    assert_bare_result(succeed("runc", "--root", "state", "run", f"raypso-{os.getpid()}"))
