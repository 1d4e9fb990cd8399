"""Ray actors that die or freeze."""

import os
import signal
import time
from pathlib import Path

import pytest
from support import answer, slow

import raypso

pytestmark = pytest.mark.usefixtures("callers_ray")

SWARM = {"bounds": [(-5, 5)] * 3, "method": "classic", "neighbors": 4, "iterations": 60, "seed": 1}


def troubled(action):
    """A sphere that does this once, in one actor, well into the run."""

    def fun(x):
        if x @ x < 0.01 and not Path("done").exists():
            Path("done").write_text(str(os.getpid()))
            action()
        return x @ x

    return fun


@pytest.fixture
def in_lockstep(monkeypatch):
    """test_queue.py has the losses of the other engine."""
    monkeypatch.setattr("raypso.engines.job._MANY_PARTICLES", 1)


@pytest.mark.usefixtures("in_lockstep")
@pytest.mark.parametrize(
    ("number", "collective"),
    [(signal.SIGKILL, "zmq"), slow(signal.SIGKILL, "gloo"), (signal.SIGSTOP, "zmq")],
)
def test_a_lost_actor_is_replaced_without_a_database(caplog, number, collective):
    seen = []
    result = raypso.minimize(
        troubled(lambda: os.kill(os.getpid(), number)), workers=2, collective=collective,
        checkpoint_every=0.02, peer_timeout=4, callback=lambda now: seen.append(now.nit), **SWARM,
    )  # fmt: skip
    assert answer(result) == answer(raypso.minimize(lambda x: x @ x, **SWARM))
    assert seen == list(range(1, 61))
    assert "recovery 1 of 3" in caplog.text and "from iteration 0 " not in caplog.text


@pytest.mark.parametrize("method", ["classic", slow("auto")])
@pytest.mark.usefixtures("in_lockstep")
def test_a_slow_evaluation_that_holds_the_gil_is_no_loss(method):
    def busy():
        import ctypes

        ctypes.PyDLL(None).sleep(5)

    began = time.monotonic()
    settings = SWARM | {"method": method, "peer_timeout": 2, "recoveries": 0}
    result = raypso.minimize(troubled(busy), workers=2, **settings)
    assert result.success and time.monotonic() - began > 5


@pytest.mark.parametrize("method", ["classic", "auto"])
def test_attempts_are_bounded(method):
    def fun(x):
        with open("attempts", "a") as attempts:
            attempts.write(".")
        os._exit(1)

    with pytest.raises(raypso.RunError, match="gave up after 1 recoveries"):
        raypso.minimize(fun, backend="ray", workers=1, recoveries=1, **SWARM | {"method": method})
    assert Path("attempts").read_text() == ".."
