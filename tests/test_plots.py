import base64
import os
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import raypso
from raypso.report.gallery import subject_of
from raypso.report.plots import animation, convergence, diversity, parameters, scaling
from raypso.report.plots.canvas import scale_for
from raypso.store.database import Database
from raypso.store.studies import Cell, add_to_study, measurement

SWARM = {"method": "classic", "particles": 12, "iterations": 15, "seed": 1, "db": "a.db"}
HOSTILE = "_<script>alert(1)</script> $x^$ &"


def drawn(module, function=None):
    with subject_of(["a.db"], [], function) as subject:
        figure, film = module.draw(subject)
        return figure, [artists[0].get_xydata() for artists in film]


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_seeds_share_a_median_and_a_band_and_other_runs_stand_apart():
    for seed in 1, 2, 3, 3:
        raypso.minimize("sphere", dimensions=2, **SWARM | {"seed": seed, "threads": seed})
    raypso.minimize("sphere", dimensions=2, **SWARM | {"w": 0.5})
    figure, _ = drawn(convergence)
    (axes,), bests = (
        figure.axes,
        [raypso.open_run("a.db", n).history["best_fitness"] for n in (1, 2, 3, 5)],
    )
    assert legend_of(figure) == ["w 0.7298 (median and middle half of 3 seeds)", "w 0.5 (run 5)"]
    assert axes.lines[0].get_xdata().tolist() == list(range(12, 193, 12))
    assert np.array_equal(axes.lines[0].get_ydata(), np.median(bests[:3], axis=0))
    assert np.array_equal(axes.lines[1].get_ydata(), bests[3])
    (band,) = axes.collections
    assert band.get_paths()[0].vertices[:, 1].min() == np.quantile(bests[:3], 0.25, axis=0).min()
    assert axes.get_yscale() == "log"
    assert axes.yaxis.get_major_formatter().format_ticks([1e-12, 0, 1e3]) == ["10⁻¹²", "0", "10³"]


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([1e3, 1e-3], "log"),
        ([30, 20], "linear"),
        ([1e3, 1e-9, 0], "symlog"),
        ([-1e-200, -1], "linear"),
        ([1e6, -19], "symlog"),
        ([np.nan, 0], "linear"),
    ],
)
def test_the_scale_suits_the_values(values, scale):
    assert scale_for(np.array(values), values[-1])["value"] == scale


def test_diversity_and_parameters_show_the_recorded_swarm():
    named = {"rate": {"low": 1e-4, "high": 1, "scale": "log"}, "fixed": 2.0, "b": [0, 10]}
    raypso.minimize(lambda p: p["rate"] + p["b"], parameters=named, **SWARM)
    run = raypso.open_run("a.db")
    unit = np.dstack([np.log10(run.positions[..., 0]) / 4, run.positions[..., 2] / 10])
    radius = np.linalg.norm(unit - unit.mean(axis=1, keepdims=True), axis=2).mean(axis=1)
    line = drawn(diversity)[0].axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), radius / 2**0.5, atol=1e-12)
    rate, b, _ = drawn(parameters)[0].axes
    assert [(a.get_xlabel(), a.get_xscale()) for a in (rate, b)] == [
        ("rate", "log"),
        ("b", "linear"),
    ]
    points = np.dstack([run.positions[..., 2], run.fitness]).reshape(-1, 2)
    assert np.array_equal(b.collections[0].get_offsets(), points)


def test_many_parameters_share_rows_and_keep_their_places():
    bounds = [(n, 2 * n + 1) for n in range(20)]
    result = raypso.minimize("sphere", bounds, **SWARM)
    positions = np.asarray(raypso.open_run("a.db").positions).reshape(-1, 20)[:, 14:]
    last_row = result.plot("parameters").axes[2]
    places = last_row.collections[-1].get_offsets()[:, 0].reshape(-1, 6).data
    shares = [(table - table.min(axis=0)) / np.ptp(table, axis=0) for table in (places, positions)]
    np.testing.assert_allclose(*shares, atol=1e-12)
    low, high, name = (text.get_text() for text in last_row.texts[:3])
    assert (float(low), name) == (14, "x15") and float(high) == pytest.approx(
        positions[:, 0].max(), 0.01
    )


def test_the_diversity_of_auto_is_no_sawtooth():
    result = raypso.minimize("rastrigin", dimensions=5, max_evals=4000, seed=1)
    spreads = result.plot("diversity").axes[0].lines[0].get_ydata()[10:]
    assert len(spreads) == 30 and np.abs(np.diff(spreads)).mean() < 0.1 * spreads.mean()


def test_failed_points_are_marked_but_not_those_beyond_the_budget():
    raypso.minimize(lambda x: x[0] if x[0] < 0.5 else np.nan, [(0, 1)], **SWARM, max_evals=14)
    tried = np.ravel(raypso.open_run("a.db").positions)[:14]
    crosses = drawn(parameters)[0].axes[0].lines[1]
    assert crosses.get_xdata().tolist() == tried[tried >= 0.5].tolist() != []


def test_scaling_stands_beside_the_ideal(cli):
    rows = [
        measurement(Cell("strong", "mpi", workers, 1, 10), 2, "finished", {
            "loop_seconds": seconds, "iterations": 9, "evaluations": 100,
            "timings": {"bytes_received": 0},
        })
        for workers, seconds in ((1, 8), (2, 5), (4, 4))
    ]  # fmt: skip
    add_to_study(Database("a.db", create=True), None, rows)
    speedup, efficiency = (
        [list(line.get_ydata()) for line in a.lines] for a in drawn(scaling)[0].axes
    )
    assert speedup == [[1, 2, 4], [1, 1.6, 2], [2]]
    assert efficiency == [[1, 1, 1], [1, 0.8, 0.5], [0.5]]
    assert cli("plot", "a.db").stdout == "a-scaling.png\n"
    assert "Scaling study 1" in cli("show", "a.db").stdout


def test_the_animation_runs_the_users_code_only_when_told_to():
    Path("m.py").write_text("open('imported', 'w').close()\ndef f(x):\n    return x[0]")
    raypso.minimize("m.py:f", [(0, 1), (5, 7)], **SWARM)
    os.unlink("imported")
    figure, frames = drawn(animation)
    assert np.array_equal(frames, raypso.open_run("a.db").positions)
    assert "interpolated" in figure.get_suptitle() and not Path("imported").exists()
    figure, _ = drawn(animation, "m.py:f")
    contours = figure.axes[0].collections[0]
    assert "interpolated" not in figure.get_suptitle()
    for path, level in zip(contours.get_paths(), contours.levels[1:], strict=True):
        assert path.vertices[:, 0].max() == pytest.approx(level)


def test_files_of_each_type(cli, refused, monkeypatch):
    raypso.minimize("himmelblau", dimensions=2, label=HOSTILE, **SWARM)
    *stills, film = cli("plot", "a.db").stdout.split()
    assert stills == ["a-convergence.png", "a-diversity.png", "a-parameters.png"]
    assert {Image.open(file).format for file in stills} == {"PNG"}
    assert (Image.open(film).format, Image.open(film).n_frames) == ("GIF", 16)
    cli("plot", "a.db", "-o", "b.svg")
    assert f"{HOSTILE} (run 1)" in "".join(ElementTree.parse("b.svg").getroot().itertext())
    assert "--force" in refused("plot", "a.db", "-o", "b.svg")
    assert cli("plot", "a.db", "-o", "b.svg", "--force").exit_code == 0
    assert "does not end in" in refused("plot", "a.db", "-o", "b.doc")
    assert "no finished study" in refused("plot", "a.db", "--kind", "scaling")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install "raypso[plot]"' in refused("plot", "a.db")


def test_what_the_record_lacks_is_named(refused):
    raypso.minimize("sphere", dimensions=3, **SWARM)
    assert "needs 2 dimensions" in refused("plot", "a.db", "-o", "a.gif")
    raypso.minimize("sphere", dimensions=2, record="best", **SWARM)
    assert "--record best" in refused("plot", "a.db", "--run", 2, "--kind", "diversity")


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (lambda x: np.nan, {"bounds": (0, 1)}),
        (lambda x: 0.0, {"bounds": (0, 1), "particles": 1, "iterations": 0}),
        ("wave", {"init_position": (-1, 1), "w": 1e5, "iterations": 40}),
        ("sphere", {"constraints": [{"coefficients": [1, 1], "low": 1e9}], "maximize": True}),
    ],
    ids=["nan", "one point", "diverged", "infeasible"],
)
@pytest.mark.more
def test_a_hopeless_run_still_has_a_report(cli, function, settings):
    raypso.minimize(function, dimensions=2, **SWARM | settings)
    assert cli("plot", "a.db", "--html").stdout == "a.html\n"
    assert 'alt="convergence"' in Path("a.html").read_text()


def test_the_report_is_self_contained_and_keeps_text_as_text(cli):
    def fragile(p):
        return p["<b>"] if p["kind"] == "good" else float(HOSTILE)

    named = {"<b>": [0, 1], "kind": {"choices": ["good", HOSTILE]}}
    raypso.minimize(fragile, parameters=named, on_failure="worst", label=HOSTILE, **SWARM)
    cli("plot", "a.db", "--html", "report.html")
    tags, texts, page = [], [], HTMLParser()
    page.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    page.handle_data = texts.append
    page.feed(Path("report.html").read_text())
    assert not {"script", "b", "link", "a"} & {tag for tag, _ in tags}
    assert HOSTILE in texts and "<b>" in texts
    images = {a["alt"]: a["src"].partition(";base64,") for tag, a in tags if tag == "img"}
    assert list(images) == ["convergence", "diversity", "parameters", "timeline", "animation"]
    for head, _, data in images.values():
        assert head.startswith("data:image/") and b"<script" not in base64.b64decode(data)
