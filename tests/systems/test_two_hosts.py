"""A Ray cluster across two hosts: a plain run, `ray job submit`, and nodes that come and go."""

import contextlib
import functools
import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from hosts import two_hosts
from support import (
    RAYPSO,
    ROOT,
    answer,
    execute,
    family,
    flags,
    kill_all,
    raypso_json,
    record_of,
    recorded_iteration,
    require,
    started,
    wait_until,
)

import raypso
from raypso.backends.ray import runtime

SWARM = {
    "dimensions": 12, "method": "classic", "particles": 1500, "neighbors": 5, "iterations": 500,
    "seed": 1, "record_every": 50, "checkpoint_every": 0.2,
}  # fmt: skip
RUN = ["run", "--function", "rastrigin", *flags(**SWARM), "--workers", 2]


@pytest.fixture
def hosts_without_ray():
    """Each host will have one CPU, so two workers must span them."""
    require(os.geteuid() == 0, "network namespaces need root")
    with two_hosts() as hosts, contextlib.ExitStack() as stack:
        folder, address = runtime.private_folder(), f"{hosts[0].address}:6379"
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        variables = os.environ | runtime.quiet_environment(folder)
        variables |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "0123456789abcdef" * 4}
        os.mkdir(temp := f"{folder}/t")
        roles = ["--head", "--temp-dir", temp], ["--address", address]
        # Real nodes have a /tmp each. Sharing one, they would delete each other's uploads.
        disks = [], ["sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', temp]

        def start(host, disk, role):
            options = flags(node_ip_address=host.address, num_cpus=1, object_store_memory=10**8)
            log = Path(f"{host.name}.log")
            command = *host.prefix, *disk, "ray", "start", "--block", *role, *options
            output = stack.enter_context(log.open("w"))
            host.ray = stack.enter_context(started(*command, env=variables, stdout=output))
            wait_until(lambda: "Ray runtime started" in log.read_text())

        for host, disk, role in zip(hosts, disks, roles, strict=True):
            host.start_ray = functools.partial(start, host, disk, role)
        yield hosts, ["--address", address], variables


@pytest.fixture
def cluster(hosts_without_ray):
    for host in hosts_without_ray[0]:
        host.start_ray()
    return hosts_without_ray


@pytest.fixture(params=["killed", "unplugged"])
def lose(request):
    """Each way to lose a host."""
    if request.param == "killed":
        return lambda host: kill_all(family(host.ray.pid))
    return lambda host: host.unplug()


def test_runs_across_hosts(cluster):
    (head, _), address, variables = cluster
    expected = raypso.minimize("rastrigin", **SWARM)
    for collective in "zmq", "gloo":
        run = *RUN, *address, "--collective", collective
        assert answer(raypso_json(*run, launcher=head.prefix, env=variables)) == answer(expected)
    Path("upload").mkdir()
    Path("upload/problem.toml").write_text('function = "rastrigin"')
    submit = ROOT / "hpc/ray-job-submit.sh", "http://127.0.0.1:8265", "upload/problem.toml"
    done = execute(*head.prefix, "sh", *submit, *flags(**SWARM, workers=2), env=variables)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"Best fitness {expected.fun!r}" in done.stdout


def test_a_lost_node_costs_only_time(cluster, lose):
    (head, other), address, variables = cluster
    expected = raypso.minimize("rastrigin", db="whole.db", **SWARM)
    run = *RUN, *address, "--db", "a.db", "--peer-timeout", 10, "--json"
    with started(*head.prefix, *RAYPSO, *run, env=variables) as driver:
        wait_until(lambda: recorded_iteration("a.db") > 50)
        lose(other)
        output, log = driver.communicate(timeout=240)
    assert re.search(r"from iteration [1-9]\d* with 1 workers", log), log
    assert answer(json.loads(output)) == answer(expected)
    assert record_of("a.db") == record_of("whole.db")


def test_on_the_queue_a_lost_node_costs_only_its_trials_in_flight(cluster, lose):
    (head, other), address, variables = cluster
    Path("slow.py").write_text("import time\ndef f(x):\n    time.sleep(0.02)\n    return x @ x")
    settings = {"dimensions": 3, "bounds": (-5, 5), "iterations": 60, "seed": 1}
    run = "run", "--function", "slow.py:f", *flags(**settings, workers=2, threads=1), *address
    placed = "--db", "a.db", "--peer-timeout", 5, "--json"
    with started(*head.prefix, *RAYPSO, *run, *placed, env=variables) as driver:
        wait_until(lambda: recorded_iteration("a.db") > 10)
        lose(other)
        output, log = driver.communicate(timeout=240)
    assert re.search(r"recovery 1 of 3, evaluations to repeat: [01]\n", log), log
    assert answer(json.loads(output)) == answer(raypso.minimize(lambda x: x @ x, **settings))


WHERE = """
import os, time, ray
def f(points):
    open(ray.util.get_node_ip_address(), "a").close()
    time.sleep(0 if os.path.exists("hurry") else 0.3)
    return (points**2).sum(axis=1)
"""
DEMAND = """
import sys
from ray.autoscaler.v2.sdk import get_cluster_status
for demand in get_cluster_status(sys.argv[1]).resource_demands.ray_task_actor_demand:
    print(*((entry.bundle, entry.count) for entry in demand.bundles_by_count))
"""


@pytest.mark.parametrize("method", ["auto", "classic"], ids=["queue", "lockstep"])
def test_a_node_joins_and_is_killed_in_the_middle_of_a_run(hosts_without_ray, method):
    (head, other), address, variables = hosts_without_ray
    head.start_ray()
    Path("model.py").write_text(WHERE)
    settings = {"dimensions": 30, "bounds": (-5, 5), "iterations": 300, "seed": 1, "method": method}
    run = "run", "--function", "model.py:f", "--vectorized", *flags(**settings), *address
    placed = *flags(workers=2, db="a.db", peer_timeout=5, checkpoint_every=1), "--json"
    with started(*head.prefix, *RAYPSO, *run, *placed, env=variables) as driver:
        wait_until(lambda: recorded_iteration("a.db") > 2)
        # This is what an autoscaler would act on.
        asked = execute(*head.prefix, sys.executable, "-c", DEMAND, address[1], env=variables)
        assert "({'CPU': 1.0}, 1)" in asked.stdout, asked.stdout + asked.stderr
        other.start_ray()
        wait_until(Path(other.address).exists)
        joined_at = recorded_iteration("a.db")
        wait_until(lambda: recorded_iteration("a.db") > joined_at + 5)
        kill_all(family(other.ray.pid))
        Path("hurry").touch()
        output, log = driver.communicate(timeout=240)
    assert "whose nodes have room for 1" in log and "recovery 1 of 3" in log, log
    expected = raypso.minimize(lambda p: (p**2).sum(axis=1), vectorized=True, db="b.db", **settings)
    assert answer(json.loads(output)) == answer(expected)
    assert record_of("a.db") == record_of("b.db")


def test_on_every_host_an_objective_with_a_timeout_submits_to_the_same_cluster(cluster):
    (head, _), address, variables = cluster
    Path("model.py").write_text(
        "import ray, time\n@ray.remote\ndef square(x):\n    time.sleep(0.2)\n    return x @ x\n"
        "def f(x):\n    open(ray.util.get_node_ip_address(), 'a').close()\n"
        "    return ray.get(square.remote(x))"
    )
    settings = {"dimensions": 3, "bounds": (-5, 5), "iterations": 12, "seed": 1}
    run = "run", "--function", "model.py:f", *flags(**settings, workers=2, timeout=60), *address
    result = raypso_json(*run, launcher=head.prefix, env=variables)
    assert answer(result) == answer(raypso.minimize(lambda x: x @ x, **settings))
    assert all(Path(host.address).exists() for host in cluster[0])
