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
from raypso.config.settings import FIELDS, GROUPS
from tools.generate import generated

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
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


def test_the_tutorial_shows_the_example_files_as_they_are():
    blocks = re.findall(
        r"(?ms)^```(?:text|toml)\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text()
    )
    names = "input.template", "harvest.toml", "calibrate.toml"
    for block, name in zip(blocks, names, strict=True):
        assert block in (ROOT / "examples/predator_prey" / name).read_text()


def test_the_demo_finds_the_optimum_and_has_a_report(cli, callers_ray):
    shutil.copytree(ROOT / "examples", "examples")
    recipe = (ROOT / "Makefile").read_text().split("\ndemo:")[1].split("\n\n")[0]
    ran, drawn = (cli(*line.split()) for line in re.findall(r"/raypso (.*)", recipe))
    assert "ray backend, 2 x" in ran.stderr and float(ran.stdout.split()[-1]) < 1e-8
    assert drawn.stdout == "demo.html\n" and 'alt="convergence"' in Path("demo.html").read_text()


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_setting_is_listed():
    table = (ROOT / "docs/settings.md").read_text().split("\n## ")[1]
    assert re.findall(r"^\| `(\w+)`", table, re.MULTILINE) == list(FIELDS)


def test_what_follows_from_the_settings_is_up_to_date():
    for path, text in generated().items():
        assert path.read_text() == text, "run make generated"


def test_the_help_lists_the_common_flags_first_and_the_rest_by_purpose(cli):
    _, *parts = re.split(r"(?m)^(\w[\w ]*):\n", cli("run", "--help").stdout)
    flags = {
        t: re.findall(r"(?m)^  (?:-\w, )?--([\w-]+)", p)
        for t, p in zip(*[iter(parts)] * 2, strict=True)
    }
    assert list(flags) == ["Common options", *GROUPS]
    assert flags["Common options"][:3] == ["function", "dimensions", "bounds"]
    assert flags["Failed evaluations"] == ["timeout", "retries", "on-failure"]
    listed = {flag.replace("-", "_") for group in flags.values() for flag in group}
    assert listed >= {key for key, field in FIELDS.items() if field.metadata["flag"] is not None}


@pytest.mark.parametrize("command", main.commands)
def test_every_help_has_an_example(cli, command):
    assert re.search(rf"Examples?:\n +raypso {command}\b", cli(command, "--help").stdout)
