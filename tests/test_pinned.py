"""The named methods and built-in functions keep the bits of release a948aba, on both engines."""

import json

import pinned
import pytest
from support import ROOT

import raypso
from raypso.config.choices import FUNCTIONS, METHODS, TOPOLOGIES

PINS = json.loads((ROOT / "tests/pinned.json").read_text())
CASES = pinned.cases()


def test_everything_that_the_release_had_is_pinned():
    assert PINS.keys() == {"libm", *CASES}
    assert {case["method"] for case in CASES.values()} == set(METHODS) - {"auto"}
    assert {case["function"] for case in CASES.values()} == FUNCTIONS.keys()
    assert {case.get("topology") for case in CASES.values()} == {None, *TOPOLOGIES}


@pytest.mark.parametrize("name", CASES)
def test_a_run_has_the_bits_of_the_release(name):
    found = pinned.bits("a.db", raypso.minimize(None, db="a.db", **CASES[name]))
    if pinned.maths_library() == PINS["libm"]:
        assert found == PINS[name]
    else:
        assert found[0] == pytest.approx(PINS[name][0], rel=1e-6)
