"""The method is named, and so is a setting that changes it or that it ignores."""

import pytest
from support import sql

import raypso

RUN = "run", "--function", "sphere", "--dimensions", 2, "--iterations", 1


@pytest.mark.parametrize(
    ("words", "method"), [([], "auto"), (["--asynchronous"], "auto"), (["--w", 0.5], "classic")]
)
def test_the_log_the_result_and_the_record_name_the_method(cli, words, method):
    done = cli(*RUN, *words, "--db", "a.db")
    assert f"{method}, " in done.stderr and f"Method {method}\n" in done.stdout
    assert ("w: selects the method classic in place of auto" in done.stderr) == (method != "auto")
    assert sql("a.db", "SELECT method FROM runs") == [(method,)]
    assert raypso.open_run("a.db").result.method == raypso.resume("a.db").method == method
    assert "WARN" not in done.stderr


@pytest.mark.parametrize(
    ("settings", "key", "who"),
    [
        ({"method": "constriction", "w": 0.5}, "w", "the method constriction"),
        ({"method": "bare_bones", "phi_1": 1}, "phi_1", "the method bare_bones"),
        ({"method": "fully_informed", "inertia": "linear"}, "inertia", "the method fully_informed"),
        ({"method": "comprehensive", "phi_2": 1}, "phi_2", "the method comprehensive"),
        ({"method": "auto", "neighbors": 3}, "neighbors", "the method auto"),
        ({"topology": "ring", "neighbors": 3}, "neighbors", "the topology ring"),
        ({"distance": "manhattan"}, "distance", "the topology global"),
        ({"w_end": 0.1}, "w_end", "a constant inertia"),
        ({"inertia": "random", "w": 0.1}, "w", "a random inertia"),
        ({"walls": "wrap", "init_position": (0, 1)}, "walls", "a search without bounds"),
    ],
)
def test_an_ignored_setting_gives_a_warning_and_truly_has_no_effect(caplog, settings, key, who):
    common = {"dimensions": 3, "iterations": 9, "seed": 1, "method": "classic"}
    given = raypso.minimize("ackley", db="a.db", **common | settings)
    assert caplog.messages == [f"{key}: has no effect, since {who} ignores it"]
    caplog.clear()
    assert raypso.minimize("ackley", **common | settings | {key: None}).fun == given.fun
    raypso.resume("a.db", iterations=10)
    assert caplog.messages == []
