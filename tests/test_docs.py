"""The manual's examples run, and its tables keep up with the code."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import ROOT, need_module

from raypso.cli import main
from raypso.config.build import build_settings
from raypso.config.cluster import build_request, read_site
from raypso.config.files import read_config
from raypso.config.settings import FIELDS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|console|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RAY_PAGE = ROOT / "docs/ray.md"


def test_the_examples_for_ray(cli, callers_ray):
    need_module("pyarrow")
    test_examples(RAY_PAGE, cli)


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if BLOCK.search(p.read_text()) and p != RAY_PAGE],
    ids=lambda p: p.name,
)
@pytest.mark.more
def test_examples(page, cli):
    shutil.copytree(ROOT / "examples", "examples")
    if page.name == "cuda.md":
        need_module("numba_cuda")
    for kind, text in BLOCK.findall(page.read_text()):
        if kind == "python":
            exec(text, {"__name__": "__main__"})
        elif kind == "console":
            for line in re.findall(r"^\$ raypso (.*)", text, re.MULTILINE):
                done = cli(*shlex.split(line))
                assert done.exit_code == 0, done.stderr
        else:
            Path("a.toml").write_text(text)
            is_site = text.startswith("# site.toml")
            assert (
                build_request(read_site("a.toml"))
                if is_site
                else build_settings(read_config("a.toml"))
            )


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_setting_is_listed():
    table = (ROOT / "docs/settings.md").read_text().split("\n## ")[0]
    assert re.findall(r"^\| `(\w+)`", table, re.MULTILINE) == list(FIELDS)


@pytest.mark.parametrize("command", main.commands)
def test_every_help_has_an_example(cli, command):
    assert re.search(rf"Examples?:\n +raypso {command}\b", cli(command, "--help").stdout)
