"""The Ray that raypso starts itself, and a cluster that is joined by its address."""

import contextlib
import os
import re
import shutil
import signal
import socket
from pathlib import Path

import psutil
import pytest
from support import (
    RAYPSO,
    ROOT,
    alive,
    answer,
    family,
    flags,
    need_tool,
    raypso_json,
    recorded_iteration,
    slow,
    sql,
    started,
    wait_until,
)

import raypso
from raypso.backends.ray import internals, runtime

SWARM = {"dimensions": 4, "neighbors": 5, "iterations": 20, "seed": 1}
RUN = ["run", "--function", "sphere", *flags(**SWARM), "--workers", "2"]
LOOPBACK = re.compile(r"(::ffff:)?127\.\d+\.\d+\.\d+|::1")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


TASKS = """
import os, ray
@ray.remote
def square(x):
    return float(x @ x) * float(os.environ.get("FACTOR", 1))
def f(x):
    return ray.get(square.remote(x))
"""
WITH_TASKS = {"dimensions": 2, "bounds": (-1, 1), "max_evals": 16, "seed": 1}


def on_loopback_alone(*arguments):
    need_tool("strace")
    calls = "trace=connect,sendto,sendmsg,sendmmsg"
    tracer = "strace", "--seccomp-bpf", "-f", "-qq", "-e", calls, "-o", "calls.txt"
    result = raypso_json(*arguments, launcher=tracer)
    addresses = re.findall(
        r'inet_(?:addr\(|pton\(AF_INET6, )"(.*?)"', Path("calls.txt").read_text()
    )
    assert addresses
    assert {address for address in addresses if not LOOPBACK.fullmatch(address)} == set()
    return answer(result)


@pytest.mark.more
def test_a_private_ray_speaks_to_loopback_alone():
    result = on_loopback_alone(*RUN, "--collective", "gloo")
    assert result == answer(raypso.minimize("sphere", **SWARM))


@pytest.mark.parametrize("factor", [slow(1), 2], ids=["local", "on actors"])
@pytest.mark.more
def test_an_objective_with_tasks_and_a_timeout_gets_a_private_ray_and_no_other(factor):
    Path("tasks.py").write_text(TASKS)
    run = ["run", "--function", "tasks.py:f", *flags(**WITH_TASKS, timeout=90)]
    if factor == 2:  # which alone chooses Ray, and reaches the tasks
        run += flags(runtime_env='{"env_vars": {"FACTOR": "2"}}', resources="seat=1", workers=1)
    expected = raypso.minimize(lambda x: float(x @ x) * factor, **WITH_TASKS)
    assert on_loopback_alone(*run) == answer(expected)


@pytest.mark.parametrize("number", [slow(signal.SIGINT), slow(signal.SIGTERM), signal.SIGKILL])
@pytest.mark.more
def test_a_private_ray_listens_on_loopback_and_leaves_nothing(number, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    cache = os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
    variables = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": cache}
    endless = "--iterations", "1e8", "--db", "a.db", "--record", "best"
    with started(*RAYPSO, *RUN, *endless, env=variables) as driver:
        wait_until(lambda: recorded_iteration("a.db") > 0)
        processes = family(driver.pid)
        listening = {
            connection.laddr.ip
            for process in processes
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        assert listening and all(map(LOOPBACK.fullmatch, listening)), listening
        folder = next(p.environ()["HOME"] for p in processes if p.name() == "raylet")
        assert os.stat(folder).st_mode & 0o077 == 0 and os.listdir(runtime.rays_folder(folder))
        if number != signal.SIGKILL:
            os.killpg(driver.pid, number)  # as a terminal does, or `timeout`
            assert driver.wait(15) == 128 + number
            assert sql("a.db", "SELECT status FROM runs") == [("stopped",)]
            assert not any(map(alive, processes)) and not os.path.exists(folder)
        else:
            driver.kill()
            wait_until(lambda: not any(map(alive, processes)), 30)
            assert not os.path.exists(folder)
    assert not list(home.iterdir())


@pytest.mark.parametrize("name", internals.FOR_A_PRIVATE_RAY)
def test_a_ray_that_has_moved_a_private_name_is_not_started(name, monkeypatch):
    module, _, path = name.partition(":")
    monkeypatch.delattr(
        f"{module}.{path}" if "_raylet" not in name else f"{module}.{path.split('.')[0]}"
    )
    monkeypatch.setattr("ray.init", lambda **_: pytest.fail("Ray was started"))
    with pytest.raises(raypso.RunError, match=rf"Ray \S+ no longer has {module}\..*Upgrade raypso"):
        raypso.minimize("sphere", workers=2, **SWARM)


def test_a_ray_that_ignores_the_switch_for_loopback_is_not_started(monkeypatch):
    monkeypatch.setattr("ray.util.get_node_ip_address", lambda: "192.0.2.7")
    monkeypatch.setattr("ray.init", lambda **_: pytest.fail("Ray was started"))
    with pytest.raises(raypso.RunError, match=r"would listen on 192\.0\.2\.7"):
        raypso.minimize("sphere", workers=2, **SWARM)


def test_rays_private_names_are_in_one_file():
    private = re.compile(
        r"\bray\.[\w.]*\b_[a-z]|\bfrom ray\S* import _|internal_kv|unittest|\b_temp_dir"
    )
    files = [file.name for file in ROOT.glob("raypso/**/*.py") if private.search(file.read_text())]
    assert files == ["internals.py"]


def test_an_address_where_nothing_listens(cli):
    done = cli(*RUN, "--address", f"127.0.0.1:{free_port()}")
    assert done.exit_code == 1 and "no Ray cluster answers" in done.stderr


@pytest.mark.parametrize(("aborts", "connects"), [(4, True), (5, False)])
def test_a_client_whose_server_aborts_tries_again(monkeypatch, aborts, connects):
    """Ray takes a minute or two to report a real abort, which it does with this error."""
    attempts = []

    def init(**options):
        attempts.append(options["address"])
        if len(attempts) <= aborts:
            raise ConnectionAbortedError("Initialization failure from server")

    monkeypatch.setattr("ray.init", init)
    refusal = pytest.raises(raypso.RunError, match="Initialization failure")
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"ray://127.0.0.1:{server.getsockname()[1]}"
        with contextlib.nullcontext() if connects else refusal, runtime.joined(address):
            pass
    assert attempts == [address] * 5


@pytest.mark.slow
def test_an_existing_cluster_by_its_variable_and_by_ray_client():
    """`ray job submit` sets that variable; systems/test_two_hosts.py runs the command itself."""
    folder, port, client = runtime.private_folder(), free_port(), free_port()
    variables = os.environ | runtime.quiet_environment(folder)
    variables |= {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "GRPC_ENABLE_FORK_SUPPORT": "0",  # its handlers abort some forks of Ray Client's server
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": "0123456789abcdef" * 4,
    }
    options = flags(
        port=port, include_dashboard=False, dashboard_agent_listen_port=free_port(),
        ray_client_server_port=client, num_cpus=2, temp_dir=folder, object_store_memory=10**8,
    )  # fmt: skip
    expected = raypso.minimize("sphere", **SWARM)
    with (
        open("head.log", "w") as log,
        started("ray", "start", "--head", "--block", *options, env=variables, stdout=log),
    ):
        wait_until(lambda: "Ray runtime started" in Path("head.log").read_text())
        result = raypso_json(*RUN, env=variables | {"RAY_ADDRESS": f"127.0.0.1:{port}"})
        assert answer(result) == answer(expected)
        small = {"dimensions": 2, "iterations": 9, "seed": 1}
        remote = flags(**small, address=f"ray://127.0.0.1:{client}", workers=2)
        result = raypso_json("run", "--function", "sphere", *remote, env=variables, timeout=600)
        assert answer(result) == answer(raypso.minimize("sphere", **small))
    shutil.rmtree(folder, ignore_errors=True)
