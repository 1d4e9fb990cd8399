"""Which number of a program's output becomes the fitness, and what reaches its input."""

import random
import sys
from pathlib import Path

import pytest

import raypso
from raypso.objectives.output import read_number, read_tail


@pytest.mark.parametrize(
    ("output", "value"),
    [
        ("step 1\n 1.0D-03\n\n", 1e-3),
        ("loss=-2.5d+2", -250),
        ("0.5-103", 0.5e-103),
        ("-103", -103),
        ("Infinity", float("inf")),
        ("The final misfit is 3.5", 3.5),
        ("misfit - 3.5", 3.5),
        ("misfit = \N{MINUS SIGN}3", -3),
        ("misfit = 1\N{NO-BREAK SPACE}234.5", 1234.5),
        ("error = 2", 2),
        ("ERROR = 2", 2),
        ("Error: 0.013", 0.013),
        ("error: 0", 0),
        ("ERROR 1.5E-02", 0.015),
        ("Error norm (L2): 0.25", 0.25),
        ("error on test set: 0.12", 0.12),
        ("Mean squared error 7", 7),
        ("MeanSquaredError: 0.5", 0.5),
        ("failure probability = 0.02", 0.02),
        ("time to failure: 1200", 1200),
        ("failed tests: 3", 3),
        ("KL divergence: 0.3", 0.3),
        ("2 cells failed, misfit = 3.2", 3.2),
        ("iterations = 12", 12),
        ("iteration 40 loss 0.5", 0.5),
        ("R2:0.93", 0.93),
        ("f1:25", 25),
        ("10:0.53", 0.53),
        ("12:30:45 INFO misfit: 7", 7),
        ("mesh 40\nsettling time: 3.2", 3.2),
        ("Elapsed time: 3.2", 3.2),
        ("2d 3.2", 3.2),
        ("cost = 1\niteration 2 cost 0.5", 0.5),
        ("12:30:45 2048.5", 2048.5),
    ],
)
def test_results_as_programs_print_them(output, value):
    assert read_number(output, None).value == value


@pytest.mark.parametrize(
    "output",
    [
        *("", "1,5", "*******", "3 done", "10-100", "1.5 x 10^-3"),
        "ERROR: solver diverged in layer 2",
        " *** ERROR *** negative depth at t = 0.35",
        "[error] mesh is inverted, volume = -0.1",
        "sim: error: bad value 3",
        "2024-01-05 12:00:01 ERROR: bad cost = 3",
        "Error in solver at t = 0.35",
        "ValueError: expected shape 3",
        "KeyError: 3",
        "Fatal 12",
        "STOP 1",
        "ERROR 17",
        "Error code: 4",
        "Error reading unit 10",
        "forrtl: severe (174): SIGSEGV at 0",
        "Newton did not converge, residual = 0.001",
        "Solver gave up at 0.25",
        "no licence available, retry in 60",
        "WARNING: time step reduced to 1e-6",
        "negative pressure in cell 12",
        "misfit = 3\nexit status 0",
        "misfit = 3\nierr = 0",
        "Finished at 12:30:45",
        "2024-01-05T12:30:45.5",
        "wall 0:01.23",
        "misfit = 3\nElapsed time: 0.01",
        "misfit = 3\nCPU time (s) = 2",
        "misfit = 3\nDone in 0.5",
        "solver.f90:123",
        "at main.c:12:5",
        'File "model.py", line 3',
        "misfit = 1 234.5",
        "1.5E -03",
        "misfit = - 3.5",
        "3.2 +/- 0.1",
        "misfit = 3.5\nFri Dec 18 21:24:34 UTC 2026",
        "Maximum number of iterations reached: 500",
        "misfit = NaN\niterations 20",
        "ERROR: negative density in cell\n 17",
        "processed 3 of 10",
    ],
)
def test_other_lines_give_no_fitness(output):
    with pytest.raises(ValueError, match=r"empty|not a number|give its pattern"):
        read_number(output, None)


@pytest.mark.parametrize(
    ("output", "pattern", "value"),
    [
        ("rms 3\nrms 2\ntook 7 s", r"^rms (\S+)", 2),
        ("M = 1.5D-03", r"M = ([-+\d.eE]+)", 1.5e-3),
        ("M = 1.5e-05", r"M = ([\d.]+)", 1.5e-5),
        ("M = 12.5", r"M = (\d+)", 12.5),
        ("M = -12.5", r"M.*?([\d.]+)", -12.5),
        ("M = 12.5e-3", r"M.*(\d+)", 0.0125),
        ("M = .5", r"M\D*(\d+)", 0.5),
        ("M = -12.5", r"M = -(\S+)", 12.5),
        ("run-12.5", r"run.([\d.]+)", 12.5),
        ("M =\n 1.5", r"M =\s*(\S+)", 1.5),
        ("step 1 M = 0.001\nstep 2 M =  Infinity", r"step \d M = +([\d.]+)", float("inf")),
        ("M = NaN\nM = 2", r"M = ([\d.]+)", 2),
        ("M = 1.5 m", r"M = ([\d.]+)", 1.5),
        ("3,5", r"(\d+),", 3),
        ("M=0.25,7", r"M=([\d.]+)", 0.25),
        ("0012003456", r"^.{4}(.{4})", 34),
        ("M = 3\nElapsed time: 0.5", r"time: (\S+)", 0.5),
        ("ERROR: L2 norm 0.5", r"ERROR: L2 norm (\S+)", 0.5),
        ("M = 3\nERROR: lost layer 2", r"M = (\S+)", 3),
    ],
)
def test_a_pattern_gives_the_whole_number(output, pattern, value):
    assert read_number(output, pattern).value == value


@pytest.mark.parametrize(
    ("output", "pattern"),
    [
        ("M = 1,5", r"M = ([\d.]+)"),
        ("M = 1,234.5", r"M = ([\d.]+)"),
        ("M = 1,234.5", r"([\d.]+)$"),
        ("M = 1.234,5", r"M = ([\d.]+)"),
        ("time 12:30:45", r"time (\d+)"),
        ("time 12:30:45", r"time (\S+)"),
        ("3\nERROR: diverged in layer 2", r"([-\d.eE]+)\s*$"),
        ("ERROR: could not compute misfit = 0", r"misfit = (\S+)"),
        ("M = 1 234.5", r"M = (\S+)"),
        ("M = -1.#IND00", r"M = ([-\d.]+)"),
        ("M = 3.5\nM = *******", r"M = ([-\d.]+)"),
        ("M =\n12 steps", r"M =\s*(\S+)"),
        ("M = none", r"M = (\d+)?"),
    ],
)
def test_a_pattern_takes_no_part_of_something_else(output, pattern):
    with pytest.raises(ValueError, match=r"part of|nothing in it|not a number|another line"):
        read_number(output, pattern)


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def test_any_number_survives_any_way_of_writing_it():
    rng = random.Random(1)
    for _ in range(1500):
        value = rng.choice([-1, 1]) * rng.random() * 10.0 ** rng.randint(-120, 120)
        word = rng.choice([repr(value), f"{value:.16E}", f"{value:+.16e}".replace("e", "D")])
        label = rng.choice(["", "  ", "misfit = ", "Größe: ", "f=", "\x1b[1mRMSE\x1b[0m\t"])
        lines = [*rng.choices(["Schritt 1 µ", "", "x 2.5"], k=rng.randrange(4)), label + word]
        end = rng.choice(["\n", "\r\n", "\r"])
        text = end.join(lines) + rng.choice(["", end, " " + end * 2, end + "\x1a"])
        Path("out").write_bytes(text.encode(rng.choice(ENCODINGS)))
        pattern = rng.choice([None, r"(\S+)\s*\Z", r"([\d.]+)\s*\Z", r"(\d)\s*\Z"])
        pattern = None if pattern and label == "f=" else pattern
        assert read_number(read_tail(Path("out"), rng.choice([201, 9999])), pattern).value == value


def test_any_bytes_give_a_number_or_a_reason():
    rng, numbers = random.Random(1), 0
    pieces = [
        b"1",
        b"25",
        b".",
        b",",
        b":",
        b"-",
        b"e",
        b"D",
        b" ",
        b"\n",
        b"\0",
        b"\xff",
        b"error",
    ]
    for _ in range(3000):
        Path("out").write_bytes(b"".join(rng.choices(pieces, k=rng.randrange(12))))
        try:
            text = read_tail(Path("out"), 99)
            numbers += isinstance(
                read_number(text, rng.choice([None, r"(\d+)", "(.*)$"])).value, float
            )
        except ValueError as error:
            assert any(
                w in str(error) for w in ("empty", "not a number", "matches", " is ", "place")
            )
    assert numbers > 300


def run(script, **settings):
    settings = {"bounds": [(0, 5)], "max_evals": 40, "seed": 1, "threads": 1} | settings
    return raypso.minimize(
        None, command=["awk", "-v", "k={{x1}}", f"BEGIN {{ {script} }}"], **settings
    )


def test_an_error_message_is_a_failure_and_the_first_line_is_logged(caplog):
    caplog.set_level("INFO")
    script = 'if (k > 4) print "ERROR: diverged in layer 2"; else print "misfit =", 50 + k'
    assert 50 <= run(script, on_failure="worst").fun < 51
    assert caplog.text.count("from the line 'misfit = 5") == 1 and "unlike" not in caplog.text


def test_a_best_line_that_is_worded_unlike_the_rest_and_a_table_are_warned_of(caplog):
    run('if (k > 4) print "Abbruch in Schicht 2"; else print "misfit =", 55 - k', max_evals=150)
    assert "'Abbruch in Schicht 2', which is worded unlike" in caplog.text
    assert "table" not in caplog.text
    run("for (t = 1; t < 5; t++) print t, k * t")
    assert caplog.text.count("looks like a table") == 1


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.more
def test_a_template_keeps_its_encoding_and_feeds_standard_input(encoding):
    text = "; Größe\r\n{{größe}} {{n}} {{tiny}}\r\n"
    Path("in.template").write_bytes(text.encode(encoding))
    code = f"import sys; print(sys.stdin.buffer.read().decode('{encoding}').split()[2])"
    result = raypso.minimize(
        None, parameters={"größe": (0, 1), "n": 2**63 + 1, "tiny": 1e-5}, max_evals=2, seed=1,
        command=[sys.executable, "-c", code], templates={"in": "in.template"}, stdin="in",
    )  # fmt: skip
    assert result.fun == result.parameters["größe"]
    expected = f"; Größe\r\n{result.fun!r} {2**63 + 1} 1.0e-05\r\n".encode(encoding)
    assert Path(result.directory, "in").read_bytes() == expected


@pytest.mark.parametrize(
    ("field", "parameter"),
    [
        ("8.3f", (0, 50000)),
        ("8.3f", (-5000, 5)),
        ("10", (0, 1)),
        ("03d", {"low": 1, "high": 1000, "integer": True}),
        ("4", {"choices": ["rk4", "euler", "ab2"]}),
    ],
)
def test_a_value_that_can_overflow_its_field_is_refused(field, parameter):
    with pytest.raises(raypso.InputError, match="overflows its field"):
        raypso.minimize(None, parameters={"a": parameter}, command=["echo", f"{{{{a:{field}}}}}"])


def test_what_does_not_reach_the_program_is_named(caplog):
    Path("deck").write_text("rate = {rate}\n")
    settings = {"parameters": {"rate": (1e-9, 1e3)}, "templates": {"in": "deck"}, "max_evals": 1}
    with pytest.raises(raypso.InputError, match="deck has nothing to fill in"):
        raypso.minimize(None, command=["echo"], **settings)
    with pytest.raises(raypso.InputError, match="stdin: deck is neither"):
        raypso.minimize(None, command=["echo", "{{rate}}"], stdin="deck", **settings)
    assert raypso.minimize(None, command=["echo", "{{rate:1.3f}}"], **settings).success
    assert "deck has nothing to fill in" in caplog.text and "every digit of 1e-09" in caplog.text
