"""The real Dockerfile, built by buildah and run by udocker as a user without root."""

import os
import tempfile
from pathlib import Path

import pytest
from support import ROOT, execute, flags, need_tool, require

SWARM = {"dimensions": 4, "neighbors": 5, "iterations": 20, "seed": 1}
RUN = ["run", "--function", "rastrigin", *flags(**SWARM), "--json"]
NOBODY = 65534
# The build reaches the same package archives as this machine does.
SHARED = ("/etc/apt/apt.conf.d", "/etc/ssl/certs/ca-certificates.crt")


def succeed(*command, **options):
    done = execute(*command, timeout=1200, **options)
    assert done.returncode == 0, (done.stdout + done.stderr)[-3000:]
    return done.stdout


def build_image(folder):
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
    archive = b"\n".join(source.read_bytes() for source in sources).decode()
    base = "--variant=apt", "--include=ca-certificates", "bookworm", folder / "base.tar"
    succeed("mmdebstrap", *base, "-", input=archive)
    working = succeed(*buildah, "from", "scratch").strip()
    succeed(*buildah, "add", working, folder / "base.tar", "/")
    succeed(*buildah, "commit", "--rm", working, "base")
    volumes = [f"--volume={path}:/run/host{path}:ro" for path in SHARED]
    options = "--isolation=chroot", "--pull-never", "--build-arg=BASE=base", "--tag=raypso"
    variables = f"--env=PIP_CERT=/run/host{SHARED[1]}", "--unsetenv=PIP_CERT"
    succeed(*buildah, "bud", *options, *volumes[1:], *variables, ROOT)
    target = f"oci-archive:{folder}/raypso.tar:raypso:latest"
    succeed(*buildah, "push", "--disable-compression", "raypso", target)
    return buildah


@pytest.fixture(scope="module")
def site():
    require(os.geteuid() == 0, "building without an engine needs root")
    for tool in "buildah", "mmdebstrap", "runc", "udocker":
        need_tool(tool)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        buildah = build_image(folder)
        yield folder, buildah
