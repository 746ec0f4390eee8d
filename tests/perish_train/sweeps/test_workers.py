import json
import threading
import time

import psutil
import pytest
from distributed import Client, LocalCluster

from perish_baselines.benchmark import workers as sweep
from perish_baselines.benchmark.workers import cluster as dask_sweep
from perish_env import Problem, save_problem
from perish_train.learners.recipes import RECIPES, settings_for
from perish_train.runs import folder
from perish_train.sweeps.jobs import plan

TINY = [
    "sweep",
    "--algorithms",
    "dcl",
    "--set",
    "horizon=3",
    "--set",
    "forecast_horizon=1",
    "--json",
]
TINY += [f"--setting={pair}" for pair in ("rounds=2", "situations=300", "epochs=3", "width=8")]


def loopback_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def once(condition, action):
    def watch():
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            if found := condition():
                return action(found)
            time.sleep(0.02)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    return thread


@pytest.mark.slow
def test_local_sweep_survives_a_killed_worker_and_skips_what_is_done(command, tmp_path):
    killed = []

    def kill(_):
        children = [each for each in psutil.Process().children() if each.status() != "zombie"]
        killed.extend(each for each in children if "worker.serve()" in " ".join(each.cmdline()))
        killed[0].kill()

    once(lambda: list(tmp_path.rglob("checkpoint-*")), kill)
    arguments = "perish-train", *TINY, "--seeds", 2, "--workers", 1, "--out", tmp_path
    code, out, _ = command(*arguments)
    assert (code, len(killed), json.loads(out)["results"][0]["seeds"]) == (0, 1, [0, 1])
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("run.json")}
    assert command(*arguments)[1] == out
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Dask warns as it loses the worker
def test_cluster_sweep_survives_a_lost_worker_with_no_shared_disk(command, tmp_path, monkeypatch):
    for name in ("workers", "client"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "workers")
    with loopback_cluster(2) as cluster, Client(cluster) as client:
        monkeypatch.chdir(tmp_path / "client")
        nannies, lost = {nanny.worker_address: nanny for nanny in cluster.workers.values()}, []

        def kill(busy):
            lost.append(busy[0])
            nannies[busy[0]].process.process.kill()

        once(lambda: [address for address, tasks in client.processing().items() if tasks], kill)
        code, out, _ = command(
            "perish-train", *TINY, "--seeds", "3-5", "--cluster", cluster.scheduler_address
        )
    assert (code, len(lost), json.loads(out)["results"][0]["seeds"]) == (0, 1, [3, 4, 5])
    assert len(list((tmp_path / "client").rglob("policy.npz"))) == 3
    assert not list((tmp_path / "workers").rglob("policy.npz"))


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_with_no_workers_is_refused(command, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_sweep, "PATIENCE", 0.3)
    with loopback_cluster(0) as cluster:
        arguments = "--seeds", 1, "--out", tmp_path, "--cluster", cluster.scheduler_address
        code, _, errors = command("perish-train", *TINY, *arguments)
    assert code == 2
    assert "Waiting up to 0.3 s" in errors
    assert "has no workers" in errors


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_run_that_fails_on_a_cluster_gives_its_reason(tmp_path):
    (job,) = plan(["dcl"], {"markov": Problem(horizon=3)}, [0], {}, tmp_path)
    fractional = job._replace(fields=Problem(horizon=3, continuous=True).to_dict())
    with loopback_cluster(1) as cluster:
        ((_, error),) = dask_sweep.on_cluster([fractional], cluster.scheduler_address)
    assert "cannot take continuous=True" in str(error)


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_its_last_worker_is_refused(command, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_sweep, "PATIENCE", 0.3)
    with loopback_cluster(1) as cluster, Client(cluster) as client:
        once(lambda: any(client.processing().values()), lambda _: cluster.scale(0))
        arguments = "--seeds", 20, "--out", tmp_path, "--cluster", cluster.scheduler_address
        code, _, errors = command("perish-train", *TINY, *arguments)
    assert (code, "has no workers" in errors) == (2, True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("joins_late", [False, True])
def test_a_worker_of_another_version_is_refused(command, tmp_path, monkeypatch, joins_late):
    installed = dask_sweep.__version__
    monkeypatch.setattr(dask_sweep, "__version__", "99.0")  # in this process alone
    with loopback_cluster(0 if joins_late else 1) as cluster:
        if joins_late:
            once(lambda: len(cluster.scheduler.tasks), lambda _: cluster.scale(1))
        arguments = "--seeds", 1, "--out", tmp_path, "--cluster", cluster.scheduler_address
        code, _, errors = command("perish-train", *TINY, *arguments)
    assert code == 2
    assert f"has perish-env {installed}, and this is version 99.0" in errors
    assert ("joined during" in errors) == joins_late
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("content", ["{", '{"format": 1}', None])
def test_a_sweep_never_advises_a_flag_that_it_lacks(tmp_path, content):
    (job,) = plan(["dcl"], {"mine": Problem()}, [0], {}, tmp_path / "a;b")
    other = {"format": 1, "algorithm": "ppo", "seed": 0, "settings": {}, "problem": {}}
    content = content or json.dumps(other | {"curve": [], "result": None})
    out = tmp_path / "a;b/mine/dcl/seed-0"
    out.mkdir(parents=True)
    (out / "run.json").write_text(content)
    with pytest.raises(folder.UnusableFolder) as caught:
        job.finished()
    assert caught.value.cause.startswith(str(out))
    assert caught.value.fix == "choose another out"


def test_set_alters_only_what_it_names_in_each_scenario(command, tmp_path, monkeypatch):
    stored = {
        tmp_path / "one.toml": Problem(forecast_horizon=1, max_order=9),
        tmp_path / "two.toml": Problem(forecast_horizon=0, max_order=4, lifetime=2),
    }
    for path, problem in stored.items():
        save_problem(problem, path)
    planned = []

    def fail_all(jobs, *_):
        planned.extend(jobs)
        return {job.out: "not run" for job in jobs}

    monkeypatch.setattr(sweep, "execute", fail_all)
    scenarios = ",".join(map(str, stored))
    arguments = "--scenarios", scenarios, "--seeds", 1, "--set", "demand.units_mean=0.5"
    assert "2 of 2 runs failed" in command("perish-train", "sweep", *arguments)[2]
    for job, problem in zip(planned, stored.values(), strict=True):
        expected = problem.to_dict()
        expected["demand"]["units_mean"] = 0.5
        assert Problem(**job.fields).to_dict() == expected


@pytest.mark.parametrize("algorithm", RECIPES)
def test_a_setting_alters_only_what_it_names(algorithm):
    defaults = settings_for(algorithm, {}).model_dump()
    assert settings_for(algorithm, {"width": 7}).model_dump() == defaults | {"width": 7}
    assert settings_for(algorithm, defaults).model_dump() == defaults


def test_constructor_arguments_are_merged_and_never_shadow_a_setting():
    defaults = settings_for("ppo", {})
    changed = settings_for("ppo", {"arguments": {"n_steps": 7, "learning_rate": 0.5}})
    assert changed.arguments == defaults.arguments | {"n_steps": 7}
    assert changed.learning_rate == 0.5


@pytest.mark.parametrize("name", ["overwrite", "seed", "out"])
def test_a_setting_is_never_taken_for_an_argument_of_train(tmp_path, name):
    (job,) = plan(["ppo"], {"mine": Problem(horizon=2)}, [0], {name: 1}, tmp_path)
    with pytest.raises(ValueError, match=f"unknown setting of ppo '{name}'"):
        job.run()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--seeds", "5-3,1"], "'5-3' is not a seed or a rising range"),
        (["--seeds", "-1"], "is not a seed"),
        (["--seeds", "1,0-2"], "share a folder"),
        (["--steps", "10", "--setting", "steps=20"], "disagree"),
    ],
)
def test_no_part_of_a_grid_is_dropped_in_silence(command, tmp_path, arguments, words):
    code, _, errors = command("perish-train", "sweep", "--out", tmp_path, *arguments)
    assert (code, words in errors) == (2, True)
