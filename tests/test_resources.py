"""A worker's `resources`, `runtime_env` and `evaluation_cores`, and the wait for them."""

import os
import re
import time
from pathlib import Path

import pytest
import ray
from support import answer, flags, slow, sql, wait_until

import raypso
from raypso.backends.machine import fill_cores
from raypso.config.build import build_settings, from_keywords
from raypso.config.files import read_config
from raypso.objectives.identity.fingerprint import differences, fingerprint, settled
from raypso.objectives.loading import Objective

SMALL = {"bounds": (-5, 5), "dimensions": 2, "max_evals": 24, "seed": 1}
SUBMIT = "submit", "--function", "sphere", "--dimensions", 2, "--scheduler", "pbs", "--dry-run"


def settings_of(**keywords):
    return build_settings(from_keywords(SMALL | keywords))


def column(name):
    return set(raypso.open_run("a.db").evaluations[name])


@pytest.mark.parametrize("written", ["GPU=0.5, seat=1", '{"gpu": 0.5, "seat": 1}'])
def test_resources_as_a_flag(written):
    assert settings_of(resources=written).resources == {"GPU": 0.5, "seat": 1}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--resources", "GPU"], "is not a table"),
        (["--resources", "GPU=1.5"], "GPU: Ray takes a whole number"),
        (["--resources", "seat=-1"], "seat: must be at least 0"),
        (["--resources", "seat=1", "--backend", "local"], "is for Ray"),
        (["--runtime-env", "[1]"], "must be a table"),
        (["--runtime-env", '{"env_vars": {"A": 1}}'], "runtime_env: .*str"),
        (["--evaluation-cores", "0"], "must be at least 1"),
    ],
)
def test_bad_needs(refused, words, cause):
    assert re.search(cause, refused("run", "--function", "sphere", "--dimensions", 2, *words))


def test_a_configs_folders_are_beside_it():
    Path("project").mkdir()
    Path("project/a.toml").write_text(
        'function = "sphere"\ndimensions = 2\n'
        'runtime_env = { working_dir = "code", py_modules = ["lib", "s3://b/m.zip"] }'
    )
    assert build_settings(read_config("project/a.toml")).runtime_env == {
        "working_dir": os.path.abspath("project/code"),
        "py_modules": [os.path.abspath("project/lib"), "s3://b/m.zip"],
    }


@pytest.mark.parametrize(
    ("given", "workers", "threads", "slots"),
    [
        ({}, 4, 4, 1),
        ({"workers": 2}, 2, 8, 2),
        ({"workers": 8}, 8, 4, 1),
        ({"threads": 1}, 4, 4, 1),
        ({"threads": 9}, 1, 9, 2),
    ],
)
def test_evaluation_cores_divide_sixteen(given, workers, threads, slots):
    assert fill_cores(16, settings_of(evaluation_cores=4, **given)) == (workers, threads)
    assert settings_of(evaluation_cores=4, threads=threads).slots == slots


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({"evaluation_cores": 4}, ["--workers 8 ", "--threads 4 "]),
        ({"evaluation_cores": 5}, ["--workers 6 ", "--threads 5 ", "2 cores stay idle"]),
        ({"resources": "GPU=0.25"}, ["--workers 8 ", "--threads 1 ", "ngpus=1\n"]),
        ({"resources": "GPU=0.4", "workers": 10}, ["--workers 10 ", "ngpus=3\n"]),
    ],
    ids=str,
)
def test_the_layout_of_a_job(cli, more, expected):
    done = cli(*SUBMIT, *flags(chunks=2, cores=16, **more))
    assert [text for text in expected if text not in done.output] == []


def test_a_job_that_cannot_hold_an_evaluation_or_has_no_ray(refused):
    assert "evaluation_cores: 4 cores do not fit" in refused(
        *SUBMIT, "--cores", 2, "--evaluation-cores", 4
    )
    assert "is for Ray" in refused(*SUBMIT, "--resources", "GPU=1", "--backend", "mpi")


def assigned(x):
    resources = ray.get_runtime_context().get_assigned_resources()
    mode = float(os.environ.get("MODE", 0))
    return {"fitness": x @ x + mode, "omp": int(os.environ["OMP_NUM_THREADS"]), **resources}


def test_each_actor_has_its_needs_and_a_resume_inherits_them(callers_ray):
    needs = {"resources": {"GPU": 0.5, "seat": 1}, "runtime_env": {"env_vars": {"MODE": "7"}}}
    raypso.minimize(assigned, evaluation_cores=2, db="a.db", **needs, **SMALL)
    assert sql("a.db", "SELECT backend, workers, threads FROM runs") == [("ray", 2, 2)]
    result = raypso.resume("a.db", assigned, max_evals=48)
    assert answer(result) == answer(
        raypso.minimize(lambda x: x @ x + 7, **SMALL | {"max_evals": 48})
    )
    assert [column(name) for name in ("GPU", "seat", "CPU", "omp")] == [{0.5}, {1}, {2}, {2}]
    with pytest.raises(raypso.InputError, match="resources: is for Ray"):
        raypso.resume("a.db", assigned, max_evals=64, backend="local")


def test_a_resume_notices_what_has_changed_in_the_runtime_env():
    def fun(x):
        import helper

        return helper.value + float(os.environ["MODE"]) + float(Path("data.txt").read_text())

    def digests(**variables):
        runtime_env = {"env_vars": {"MODE": "1", "SERVER": "a"} | variables, "working_dir": "code"}
        return fingerprint(Objective(fun), settings_of(runtime_env=runtime_env))

    os.mkdir("code")
    Path("code/data.txt").write_text("0")
    Path("code/helper.py").write_text("value = 0")
    before = settled(digests(), digests())
    assert differences(before, digests()) == ([], [])
    assert differences(before, digests(MODE="2")) == (["runtime_env $MODE"], [])
    assert differences(before, digests(SERVER="b")) == ([], ["runtime_env $SERVER"])
    Path("code/data.txt").write_text("900")
    Path("code/helper.py").write_text("value = 1")
    assert differences(before, digests()) == (["data.txt (file)", "runtime_env helper.py"], [])


def test_a_caller_lends_its_gpu_to_its_workers(callers_ray):
    def fun(x):
        return float(os.environ["CUDA_VISIBLE_DEVICES"] == "0")

    @ray.remote(num_gpus=1)
    def fit():
        return raypso.minimize(fun, resources={"GPU": 0.5}, workers=2, **SMALL).fun

    assert ray.get(fit.remote(), timeout=180) == 1


def test_a_runtime_env_that_ray_cannot_set_up(callers_ray):
    with pytest.raises(raypso.InputError, match=r"give that to your ray\.init"):
        raypso.minimize("sphere", runtime_env={"working_dir": "."}, **SMALL)
    with pytest.raises(raypso.InputError, match="runtime_env: Ray could not set it up"):
        raypso.minimize("sphere", runtime_env={"working_dir": "file:///missing.zip"}, **SMALL)


def test_a_run_says_what_it_waits_for_and_gives_up_in_the_end(callers_ray, caplog, monkeypatch):
    monkeypatch.setattr("raypso.backends.ray.arrivals.GIVE_UP_SECONDS", 4)
    with pytest.raises(raypso.RunError, match="got no node with 1 licence and 1 CPU"):
        raypso.minimize("sphere", resources={"licence": 1}, workers=2, **SMALL)
    assert re.search(
        r"waiting for 1 licence and 1 CPU for each .* have no licence; unless", caplog.text
    )


@pytest.mark.parametrize("method", ["auto", slow("classic")])
def test_a_run_starts_with_the_workers_that_fit_and_takes_in_more(callers_ray, caplog, method):
    holder = ray.remote(resources={"seat": 1})(type("Holder", (), {})).remote()
    wait_until(lambda: ray.available_resources().get("seat") == 1)

    def fun(points):
        Path(f"worker-{os.getpid()}-{len(points)}").touch()
        time.sleep(0.05)
        return (points**2).sum(axis=1)

    def until_two_share(now):
        if now.nit == 3:
            ray.kill(holder)
        return len(list(Path().glob("worker-*-4"))) > 1

    settings = SMALL | {"method": method, "particles": 8, "vectorized": True, "max_evals": 8000}
    result = raypso.minimize(
        fun, workers=3, resources={"seat": 1}, callback=until_two_share, checkpoint_every=0.2,
        **settings,
    )  # fmt: skip
    assert result.nfev < 8000 and list(Path().glob("worker-*-8"))
    settings["max_evals"] = result.nfev
    assert answer(result) == answer(raypso.minimize(lambda p: (p**2).sum(axis=1), **settings))
    assert "whose nodes have room for 2" in caplog.text
    wait_until(lambda: ray.available_resources().get("seat") == 2)
