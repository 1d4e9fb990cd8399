"""No label of a picture covers another or leaves the figure, and no panel is a sliver."""

import itertools

import numpy as np
import pytest
from matplotlib.text import Text
from support import slow
from trade_offs import sphere_octant

import raypso

KINDS_OF_PARAMETER = [
    {"low": -5, "high": 5},
    {"low": 1e-9, "high": 1e-2, "scale": "log"},
    {"low": 1.5e5, "high": 2.5e7},
    {"choices": ["explicit Euler", "Runge-Kutta", "backward differences"]},
    {"low": 1, "high": 4000, "integer": True},
    {"low": 293.15, "high": 293.25},
    {"low": 0.2, "high": 7, "scale": "log"},
    {"low": -3e-7, "high": -1e-7},
    {"low": 20, "high": 45, "scale": "log"},
]
COUNTS = [1, 2, 5, 12, 50]


def parameters_for(count):
    kinds = itertools.cycle(KINDS_OF_PARAMETER)
    name = "saturated_hydraulic_conductivity_of_layer_{}_left_bank"
    return {name.format(n)[n % 3 * 19 :]: next(kinds) for n in range(count)}


def shares_of(point):
    return np.array(
        [
            kind["choices"].index(value) / 2
            if "choices" in kind
            else (value - kind["low"]) / (kind["high"] - kind["low"])
            for value, kind in zip(point.values(), itertools.cycle(KINDS_OF_PARAMETER))
        ]
    )


def fragile(point):
    shares = shares_of(point)
    return ((shares - 0.3) ** 2).sum() if shares[0] < 0.8 else np.nan


def faults_of(figure, monkeypatch):
    boxes, draw = {}, Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = text.get_window_extent(renderer).padded(-0.5)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", noting)
        figure.draw_without_rendering()
    whole, faults = figure.bbox, []
    for (one, first), (other, second) in itertools.combinations(boxes.items(), 2):
        if first.overlaps(second):
            faults.append(f"{one.get_text()} covers {other.get_text()}")
    panels = [axes for axes in figure.axes if not hasattr(axes, "_colorbar")]
    for text, box in boxes.items():
        if not (whole.contains(*box.min) and whole.contains(*box.max)):
            faults.append(f"{text.get_text()} is cut off")
        if text.axes is None and any(box.overlaps(axes.bbox) for axes in panels):
            faults.append(f"{text.get_text()} lies on a panel")
    return faults + ["a sliver" for axes in panels if min(axes.bbox.size) < 0.9 * figure.dpi]


def assert_legible(result, kinds, monkeypatch):
    faults = {kind: faults_of(result.plot(kind), monkeypatch) for kind in kinds}
    assert faults == {kind: [] for kind in kinds}


def test_the_check_sees_an_overlap(monkeypatch):
    figure = raypso.minimize("sphere", [(-1, 1)] * 5, max_evals=50, seed=1).plot("parameters")
    figure.set_size_inches(2, 1)
    faults = " ".join(faults_of(figure, monkeypatch))
    assert all(fault in faults for fault in ("covers", "lies on a panel", "a sliver"))


@pytest.mark.parametrize("count", COUNTS)
def test_a_search(count, monkeypatch):
    result = raypso.minimize(fragile, parameters=parameters_for(count), max_evals=300, seed=1)
    kinds = ["convergence", "diversity", "parameters", "timeline"] + ["animation"] * (count == 2)
    assert_legible(result, kinds, monkeypatch)
    texts = {text.get_text().replace("\n", "") for text in result.plot("parameters").findobj(Text)}
    assert {text.removesuffix(" (log)") for text in texts} >= set(result.parameters)


@pytest.mark.parametrize("count", [slow(1), slow(2), 5, slow(12), slow(50)])
def test_a_fit(count, monkeypatch):
    random = np.random.default_rng(1)
    matrix = random.normal(size=(80, count))
    result = raypso.fit(
        lambda point: matrix @ shares_of(point), parameters=parameters_for(count),
        observed=matrix.sum(axis=1) / 2 + random.normal(0, 0.01, 80), max_evals=60 * count + 200,
        seed=1,
    )  # fmt: skip
    assert_legible(result, ["fit", "residuals"] + ["correlations"] * (count > 1), monkeypatch)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_front(count, monkeypatch):
    result = raypso.pareto(sphere_octant, [(0, 1)] * 5, count, count, max_evals=300, seed=1)
    assert_legible(result, ["front", "hypervolume"] + ["parameters"] * (count == 2), monkeypatch)
