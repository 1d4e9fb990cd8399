import json
import os
import pty
import re
import signal
import sys
from pathlib import Path

import pytest
from support import RAYPSO, ROOT, answer, execute, flags, started

import raypso

INI = (
    (ROOT / "examples/reference.ini").read_text().replace("5000", "50").replace("= 500\n", "= 9\n")
)
TOML = 'function = "ackley"\ndimensions = 3\nbounds = [-4, 4.5]\nparticles = 50\niterations = 9\n'
SPHERE = ["run", "--function", "sphere", "--dimensions", "3"]


def result_of(cli, name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    done = cli("run", name, "--seed", 1, "--json")
    assert done.exit_code == 0, done.stderr
    return answer(json.loads(done.stdout))


def test_toml_flags_and_keywords_share_one_vocabulary(cli):
    settings = {"dimensions": 3, "bounds": (-4, 4.5), "particles": 50, "iterations": 9}
    expected = answer(raypso.minimize("ackley", seed=1, **settings))
    assert result_of(cli, "a.toml", TOML) == expected
    result = json.loads(cli("run", *flags(function="ACKLEY", seed=1, **settings), "--json").stdout)
    assert answer(result) == expected
    assert result.keys() == {
        *expected,
        "method",
        "seed",
        "success",
        "message",
        "run_id",
        "loop_seconds",
    }
    text = cli("run", "a.toml", "--seed", 1).stdout
    assert text.endswith(f"Best fitness {expected['fun']!r}\n")
    assert json.loads(cli("run", "a.toml", "--iterations", 2, "--json").stdout)["nit"] == 2


def test_ini_means_the_classic_swarm_without_walls(cli):
    expected = raypso.minimize(
        "sphere", dimensions=50, method="classic", particles=50, iterations=9, seed=1,
        w=0.8, phi_1=0.3, phi_2=0.3, init_position=(-500, 500), init_velocity=(-100, 100),
    )  # fmt: skip
    assert result_of(cli, "a.ini", INI) == answer(expected)
    assert max(result_of(cli, "a.ini", INI.replace("minimum", "maximum"))["x"]) > 500


@pytest.mark.parametrize(("name", "clean"), [("a.ini", INI), ("a.toml", TOML)])
def test_files_as_people_save_them(cli, name, clean):
    commented = "# Größe, µm\n" + clean.replace("50\n", "5e1  # größer\n")
    variants = [
        commented.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")
    ]
    variants += [clean.replace("\n", "\r\n"), clean.replace("\n", "\r"), clean.rstrip()]
    if name == "a.ini":
        variants += [clean.upper(), clean.lower(), clean.replace("\n", " ; note\n")]
    expected = result_of(cli, name, clean)
    for variant in variants:
        assert result_of(cli, name, variant) == expected


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.ini", INI.replace("particlesNumber", "particleNumber"), "a.ini:3: .* particlesNumber?"),
        ("a.ini", INI.replace("0.8", "0,8"), "a.ini:8: w: .*decimal comma"),
        ("a.ini", INI.replace("Number = 50", "Number = 5.000"), "a.ini:3: .*ambiguous"),
        ("a.ini", INI.replace("Population = 50", "Population = 51"), "a.ini:5: neighborhoodPop"),
        ("a.ini", INI.replace("-500.0", "501"), "a.ini:14: initMinPosition .*reversed"),
        ("a.ini", INI.replace("= 500.0", "= inf"), "a.ini:13: initMaxPosition: must be finite"),
        ("a.ini", INI.replace("initMinVelocity = -100.0", ""), "needs initMinVelocity"),
        ("a.ini", INI.replace("minimum", "least"), "a.ini:21: fitnessGoal"),
        ("a.ini", INI.replace("sphere", "shpere"), "did you mean sphere"),
        ("a.ini", INI + "W = 1\n", "a.ini:22: W: is set twice"),
        ("a.ini", INI + "nonsense\n", "a.ini:22: expected"),
        ("a.toml", TOML + "neighbours = 3\n", "a.toml:6: neighbours: .*did you mean neighbors"),
        ("a.toml", TOML + "w = 0,8\n", "a.toml:6: .*decimal comma"),
        ("a.toml", TOML.replace("4.5", "4,5"), "a.toml:3: bounds: .*decimal"),
        ("a.toml", TOML.replace("4.5", "nan"), "a.toml:3: bounds: must be finite"),
        (
            "a.toml",
            TOML + "workers = 51\nw = 0.5",
            "a.toml:6: workers: .*more than the 50 particles",
        ),
        ("a.toml", TOML + "topology = nearest\n", "a.toml:6: .*quotes"),
        ("a.toml", (TOML + 'db = "größe.db"').encode("cp1252"), "a.toml:6: db: .*UTF-8"),
        ("a.toml", b"#" * 1_100_000, "over 1 MB"),
        ("a.toml", b"SQLite format 3\0" + bytes(range(256)), "not a text file"),
        ("a.yaml", TOML, "ends in .toml or .ini"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_files(refused, name, content, words):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    assert re.search(words, refused("run", name))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "absent.toml"], "absent.toml: .*No such file"),
        (["run"], "function: missing"),
        ([*SPHERE, "--particles", "1e13"], "particles: .* of memory"),
        ([*SPHERE, "--dimensions", "1e13"], "dimensions need .* of memory"),
        ([*SPHERE, "--bounds", "2", "1"], "--bounds: is reversed"),
        ([*SPHERE, "--threads", "0"], "--threads: must be at least 1"),
        ([*SPHERE, "--partcles", "9"], "--particles"),
        ([*SPHERE, "--backend", "local", "--workers", "2"], "--workers: the local backend"),
        ([*SPHERE, "--address", "nowhere"], "address: .*HOST:PORT"),
        ([*SPHERE, "--bounds", "0", "1", "--function", "absent.py:f"], "no file .*absent.py"),
        ([*SPHERE, "--bounds", "0", "1", "--function", "absent:f"], "no module absent"),
        ([*SPHERE, "--bounds", "0", "1", "--function", "math:cosine"], "math has no cosine"),
        ([*SPHERE, "--bounds", "0", "1", "--function", "numpy:abs"], r"returned shape \(3,\)"),
    ],
)
def test_bad_flags(refused, words, message):
    assert re.search(message, refused(*words))


def test_a_users_file_is_found_beside_its_config_and_may_print(cli):
    Path("fit").mkdir()
    Path("fit/shift_by.py").write_text("SHIFT = 2")
    Path("fit/model.py").write_text(
        "from shift_by import SHIFT\ndef f(x):\n    print('hi')\n    return abs(x[0] - SHIFT)"
    )
    config = 'function = "model.py:f"\nbounds = [[0, 5]]\niterations = 60'
    assert result_of(cli, "fit/a.toml", config)["x"] == pytest.approx([2], abs=1e-3)


def test_an_exception_shows_only_the_users_traceback(cli):
    Path("model.py").write_text("def f(x):\n    return 1 // 0")
    done = cli(*SPHERE, "--bounds", 0, 1, "--function", "model.py:f")
    assert done.exit_code == 1
    assert re.findall(r'File ".*/(.*)", line (\d)', done.stderr) == [("model.py", "2")]


def test_a_nan_objective_fails_with_valid_json(cli):
    Path("model.py").write_text("def f(x):\n    return float('nan')")
    done = cli(*SPHERE, "--bounds", 0, 1, "--function", "model.py:f", "--iterations", 2, "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["success"], result["fun"]) == (1, False, None)


def test_each_log_level_adds_lines(cli):
    def levels(*words):
        log = cli(*SPHERE, "--iterations", 3, *words).stderr
        assert "\x1b" not in log and "\r" not in log
        return {line.split()[1] for line in log.splitlines()}

    assert levels("--log-level", "trace") == {"TRACE", "DEBUG", "INFO"}
    assert levels("--log-level", "DEBUG") == {"DEBUG", "INFO"}
    assert levels() == {"INFO"}
    for quiet in ["--quiet"], *(["--log-level", name] for name in ("warn", "error", "fatal")):
        assert levels(*quiet) == set()


def test_a_terminal_gets_a_bar_and_ctrl_c_ends_the_run():
    reader, terminal = pty.openpty()
    command = *RAYPSO, *SPHERE, "--iterations", "1e8"  # of whose end it dares an estimate
    with started(*command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        screen = b""
        while b" left" not in screen:
            screen += os.read(reader, 4096)
        assert "━".encode() in screen and b"best fitness" in screen
        process.send_signal(signal.SIGINT)
        assert process.wait(10) == 130
        assert "Best fitness" in process.stdout.read()


def test_help_and_version_import_nothing_heavy():
    done = execute(sys.executable, "-X", "importtime", "-m", "raypso", "run", "--help")
    assert "--record-every" in done.stdout
    assert not re.search(r"\| +(numpy|numba|ray|scipy|sqlite_utils)\b", done.stderr)
    assert execute("raypso", "-V").stdout == f"raypso, version {raypso.__version__}\n"
