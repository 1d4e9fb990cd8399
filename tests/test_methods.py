"""Named methods, topologies, inertia and walls, each against its formula."""

import json
import math
import sys

import numpy as np
import pytest
import scipy.stats
from support import answer, execute, mpiexec, record_of, slow, sql

import raypso
from raypso.config.choices import METHODS, TOPOLOGIES

BOX = [(-5, 5)] * 4
VARIANTS = [
    *({"method": name} for name in METHODS),
    *({"topology": name} for name in TOPOLOGIES),
    {"method": "fully_informed", "topology": "von_neumann"},
    {"method": "fully_informed", "topology": "global"},
    {"method": "spso2011", "neighbors": 4},
    {"inertia": "random", "walls": "redraw"},
    {"walls": "reflect", "velocity_limit": 0.3},
    {"walls": "wrap", "constraints": [{"coefficients": [1, 1, 0, 2], "low": 1, "high": 1}]},
    {"constraints": [{"coefficients": [1, 1, 0, 2], "low": 1}], "x0": [[1, 2, 3, 4]] * 9},
]
COMMON = {"bounds": BOX, "particles": 23, "iterations": 60, "seed": 3}


def first_move(particles=12, bounds=BOX, **settings):
    """Position, velocity and fitness at iterations 0 and 1; the personal bests are the starts."""
    result = raypso.minimize(
        "sphere", bounds, particles=particles, iterations=1, seed=1, db="m.db", **settings
    )
    return [
        [np.frombuffer(blob).reshape(particles, -1) for blob in (x, v, f)]
        for _, _, f, x, v in record_of("m.db", result.run_id)[1]
    ]


@pytest.mark.parametrize("variant", VARIANTS[:15], ids=str)
def test_each_finds_a_shifted_optimum(variant):
    result = raypso.minimize(
        lambda x: ((x - 1) ** 2).sum(axis=1),
        BOX,
        vectorized=True,
        iterations=600,
        seed=1,
        **variant,
    )
    assert result.fun < (0.1 if variant.get("topology") == "global" else 1e-6)


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_each_resumes_exactly(variant):
    whole = raypso.minimize("rastrigin", db="whole.db", **COMMON | variant)
    raypso.minimize("rastrigin", db="cut.db", callback=lambda r: r.nit == 17, **COMMON | variant)
    assert answer(raypso.resume("cut.db", iterations=60)) == answer(whole)
    assert record_of("cut.db") == record_of("whole.db")


@pytest.mark.more
def test_each_gives_one_answer_on_mpi_and_exchanges_only_what_it_needs():
    script = f"""
import raypso
for variant in {VARIANTS}:
    raypso.minimize("rastrigin", db="mpi.db", **{COMMON} | variant)
"""
    done = execute(*mpiexec(3), sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr
    for run_id, variant in enumerate(VARIANTS, 1):
        raypso.minimize("rastrigin", db="local.db", **COMMON | variant)
        assert record_of("mpi.db", run_id) == record_of("local.db", run_id), variant
    received = [
        json.loads(row[0])["bytes_received"] for row in sql("mpi.db", "SELECT timings FROM runs")
    ]
    by_topology = dict(zip(TOPOLOGIES, received[len(METHODS) :], strict=False))
    rows = {name: (size - by_topology["global"]) / 60 / 40 for name, size in by_topology.items()}
    assert (rows["ring"], rows["nearest"]) == (4, 15) and rows["adaptive_random"] < 15


@pytest.mark.usefixtures("callers_ray")
@pytest.mark.parametrize(
    "variant", [VARIANTS[0], VARIANTS[9], *map(slow, VARIANTS[10:12])], ids=str
)
def test_one_answer_on_ray(variant):
    results = [raypso.minimize("rastrigin", workers=w, **COMMON | variant) for w in (1, 3)]
    assert answer(results[0]) == answer(results[1])


@pytest.mark.parametrize(
    ("topology", "offsets"), [("ring", [-1, 0, 1]), ("von_neumann", [-3, -1, 0, 1, 3])]
)
def test_lattices_follow_their_fittest_neighbour(topology, offsets):
    (x, _, f), (_, v, _) = first_move(topology=topology, w=0, phi_1=0, phi_2=1)
    heard = (np.arange(12)[:, None] + offsets) % 12
    gap = x[heard[np.arange(12), f[heard, 0].argmin(axis=1)]] - x
    assert (np.sign(v) == np.sign(gap)).all() and (np.abs(v) <= np.abs(gap)).all()


def test_constriction_is_classic_with_the_derived_coefficients():
    chi = 2 / abs(2 - 4.1 - math.sqrt(4.1**2 - 4 * 4.1))
    expected = first_move(w=chi, phi_1=2.05 * chi, phi_2=2.05 * chi)[1][1]
    np.testing.assert_allclose(first_move(method="constriction")[1][1], expected)


def test_bare_bones_draws_from_the_stated_gaussian():
    (x, _, f), (moved, _, _) = first_move(
        999, [(-1e3, 1e3)] * 4, method="bare-bones", init_position=(-1, 1)
    )
    others, z = f[:, 0] > f.min(), x[f.argmin()]
    standard = (moved - (x + z) / 2)[others] / np.abs(x - z)[others]
    assert scipy.stats.kstest(standard.ravel(), "norm").pvalue > 0.01


def test_fully_informed_is_pulled_by_both_neighbours_equally():
    start = {"init_position": (-1, 1), "init_velocity": (0, 0)}
    (x, _, _), (_, v, _) = first_move(3000, [(-99, 99)] * 4, method="fully_informed", **start)
    gaps = np.array([(np.roll(x, shift, 0) - x).ravel() for shift in (-1, 1)]).T
    assert np.linalg.lstsq(gaps, v.ravel())[0] == pytest.approx([0.7298 * 4.1 / 4] * 2, rel=0.03)


def test_comprehensive_learning_rises_with_the_index():
    _, (_, v, _) = first_move(400, [(-5, 5)] * 200, method="comprehensive", init_velocity=(0, 0))
    chance = 0.05 + 0.45 * np.expm1(10 * np.arange(400) / 399) / math.expm1(10)
    for part in slice(0, 200), slice(380, 400):
        assert (v[part] != 0).mean() == pytest.approx(chance[part].mean(), rel=0.1)
    assert np.abs(v).max() == 2


def test_spso2011_stays_in_its_ball():
    settings = {"topology": "global", "init_position": (-1, 1), "init_velocity": (0, 0)}
    (x, _, f), (_, v, _) = first_move(999, method="SPSO-2011", **settings)
    others, to_centre = f[:, 0] > f.min(), (0.5 + math.log(2)) * (x[f.argmin()] - x) / 3
    shares = np.linalg.norm((v - to_centre)[others], axis=1) / np.linalg.norm(
        to_centre[others], axis=1
    )
    assert shares.max() <= 1 and scipy.stats.kstest(shares, "uniform").pvalue > 0.01


def test_spso2011_does_not_depend_on_the_units():
    def run(units):
        return raypso.minimize(
            lambda x: ((x / units - 1) ** 2).sum(axis=1), np.outer(units, (-5, 5)),
            method="spso2011", vectorized=True, iterations=400, seed=1,
        )  # fmt: skip

    units = 2.0 ** np.array([-20, -7, 0, 9, 30])  # powers of two leave the rounding as it is
    plain, rescaled = run(np.ones(5)), run(units)
    assert (rescaled.x / units).tolist() == plain.x.tolist()
    assert run(10.0 ** np.arange(-4, 5, 2)).fun < 1e-20


@pytest.mark.parametrize("inertia", ["linear", "random"])
def test_inertia(inertia):
    raypso.minimize(
        "sphere", [(-1e9, 1e9)], init_position=(-1, 1), particles=1, iterations=100, seed=1,
        phi_1=0, phi_2=0, inertia=inertia, db="a.db",
    )  # fmt: skip
    speeds = np.array([np.frombuffer(row[4])[0] for row in record_of("a.db")[1]])
    weights = speeds[1:] / speeds[:-1]
    if inertia == "linear":
        np.testing.assert_allclose(weights, np.linspace(0.9, 0.4, 101)[1:])
    else:
        assert scipy.stats.kstest(weights, "uniform", (0.5, 0.5)).pvalue > 0.01


@pytest.mark.parametrize(
    ("settings", "position", "velocity"),
    [
        ({"walls": "clamp"}, 10, 0),
        ({"walls": "bounce"}, 10, -1.5),
        ({"walls": "reflect"}, 8, -3),
        ({"walls": "wrap"}, 2, 3),
        ({"velocity_limit": 0.05}, 9.5, 0.5),
    ],
)
def test_a_step_of_3_from_9_towards_a_wall_at_10(settings, position, velocity):
    start = {"init_position": (9, 9), "init_velocity": (9, 9), "w": 1}
    _, (x, v, _) = first_move(1, [(0, 10)], **start, **settings)
    assert (x.item(), v.item()) == (position, velocity)


def test_redraw_scatters_over_the_range():
    _, (x, _, _) = first_move(
        500, [(0, 10)], init_position=(9, 9), init_velocity=(9, 9), walls="redraw"
    )
    assert scipy.stats.kstest(x.ravel(), "uniform", (0, 10)).pvalue > 0.01


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "fully_informed", "neighbors": 3}, "topology: fully_informed works with"),
        ({"method": "constriction", "phi_1": 1}, "above 4"),
        ({"method": "spso2011", "asynchronous": True}, "asynchronous: works with"),
        ({"topology": "ring", "asynchronous": True}, "asynchronous mode works with"),
        ({"walls": "wrap", "asynchronous": True}, "walls: does not work"),
    ],
)
def test_combinations_that_cannot_work(settings, words):
    with pytest.raises(raypso.InputError, match=words):
        raypso.minimize("sphere", BOX, **settings)
