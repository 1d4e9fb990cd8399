"""Progress, as a person sees it in a terminal, a notebook or a job's log."""

import contextlib
import os
import pty
import re
import sys
import time
from pathlib import Path

import pyte
import pytest
from jupyter_client.manager import start_new_kernel
from support import started
from trade_offs import BOUNDS, two_bowls

import raypso
from raypso.config.settings import Settings
from raypso.driver.gauge import Gauge
from raypso.events import Activity

# The first iteration cannot end before the test has seen its progress.
HELD = """
import os, time, raypso
calls = []
def held(x):
    calls.append(x)
    while len(calls) == 4 and not os.path.exists("seen"):
        time.sleep(0.02)
    time.sleep(0.02)
    return (x**2).sum()
result = raypso.minimize(held, [(-1, 1)] * 2, max_evals=20, seed=1, {})
"""
SO_FAR = r"3 of 20 evaluations, 1 of 1 worker busy, \d:\d\d:\d\d left"


def screen_of(script, until=None):
    reader, terminal = pty.openpty()
    environment, screen = os.environ | {"TERM": "xterm"}, b""
    with started(sys.executable, "-c", script, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with contextlib.suppress(OSError):  # as the terminal closes
            while True:
                screen += os.read(reader, 4096)
                if not until or re.search(until.encode(), screen):
                    Path("seen").touch()
        assert process.wait(30) == 0
    os.close(reader)
    return screen.decode()


@pytest.mark.parametrize("method", ["auto", pytest.param("classic", marks=pytest.mark.more)])
def test_a_terminal_shows_it_by_default_during_the_first_iteration(method):
    screen = screen_of(HELD.format(f"method={method!r}"), SO_FAR)
    assert "20 of 20 evaluations in" in screen and "best fitness" in screen


@pytest.mark.more
def test_the_bar_erases_nothing_that_others_print():
    script = """
import os, sys, time, raypso
def talkative(x):
    os.system("echo child >&2")
    print("python", end="", file=sys.stderr, flush=True)
    time.sleep(0.3)
    print(" too", file=sys.stderr)
    return x[0]
raypso.minimize(talkative, [(0, 1)], max_evals=6, seed=1)
"""
    screen = pyte.Screen(80, 40)
    pyte.Stream(screen).feed(screen_of(script))
    *lines, bar, work = [line.rstrip() for line in screen.display if line.strip()]
    assert lines == ["child", "python too"] * 6
    assert "━ 100% iteration 0" in bar and work.startswith("6 of 6 evaluations in")


@pytest.mark.more
@pytest.mark.parametrize("setting", ["progress=False", "log_level='warn'"])
def test_it_can_be_switched_off(setting):
    Path("seen").touch()
    assert screen_of(HELD.format(setting).replace("0.02", "0.05")) == ""


def test_elsewhere_it_must_be_asked_for(capsys):
    def slow(x):
        time.sleep(0.04)
        return two_bowls(x)

    raypso.pareto(slow, BOUNDS, max_evals=20, seed=1)
    assert capsys.readouterr().err == ""
    raypso.pareto(slow, BOUNDS, max_evals=70, particles=4, seed=1, progress=True)
    line = r"front of \d+ points, hypervolume \S+; \d+ of 70 evaluations, \d of 1 worker busy"
    assert re.search(line, capsys.readouterr().err)


def test_the_time_left_follows_the_pace_since_the_resume(monkeypatch):
    gauge = Gauge(Settings(particles=10, max_evals=1000))
    for now, done in (50, 400), (110, 600):
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        gauge.note(Activity(done, 7, 8))
    monkeypatch.setattr(time, "monotonic", lambda: 115)
    assert gauge.read()[1:3] == (0.6, "600 of 1000 evaluations, 7 of 8 workers busy, 0:01:55 left")


@pytest.mark.more
def test_a_real_notebook(tmp_path, monkeypatch):
    for name in "JUPYTER_DATA_DIR", "IPYTHONDIR":  # so that the kernel is this environment's
        monkeypatch.setenv(name, str(tmp_path))
    manager, client = start_new_kernel(cwd=tmp_path)

    def cell(code):
        outputs = []

        def take(message):
            outputs.append((message["msg_type"], message["content"].get("data", {})))
            if re.search(SO_FAR, outputs[-1][1].get("text/plain", "")):
                Path("seen").touch()

        reply = client.execute_interactive(code, output_hook=take, timeout=200)["content"]
        assert reply["status"] == "ok", reply
        return [(kind, data) for kind, data in outputs if kind not in ("status", "execute_input")]

    try:
        kinds, shown = zip(*cell(HELD.format("")), strict=True)
        assert kinds[0] == "display_data" and set(kinds[1:]) == {"update_display_data"}
        assert '<progress value="1.000">' in shown[-1]["text/html"]
        ((_, table),) = cell("result")
        assert "Success: reached the limit of 20 evaluations" in table["text/html"]
        for code in "result.plot()", "import matplotlib.pyplot\nresult.plot('timeline')":
            ((_, picture),) = cell(code)
            assert picture["image/png"].startswith("iVBOR")
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
