import json
import multiprocessing
import threading
import time

import pytest
from distributed import Client, LocalCluster

from perish_train.summary import interquartile_mean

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


def test_local_sweep_survives_a_killed_worker_and_skips_what_is_done(command, tmp_path):
    killed = []

    def kill(_):
        killed.append(multiprocessing.active_children()[0])
        killed[0].kill()

    once(lambda: list(tmp_path.rglob("checkpoint-*")), kill)
    arguments = "perish-train", *TINY, "--seeds", 2, "--workers", 1, "--out", tmp_path
    code, out, _ = command(*arguments)
    assert (code, len(killed), json.loads(out)["results"][0]["seeds"]) == (0, 1, [0, 1])
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("run.json")}
    assert command(*arguments)[1] == out
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}


@pytest.mark.filterwarnings("ignore")  # Dask warns as it loses the worker
def test_cluster_sweep_survives_a_lost_worker_with_no_shared_disk(command, tmp_path, monkeypatch):
    for name in ("workers", "client"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "workers")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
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


def test_the_interquartile_mean_ignores_outliers():
    mean, low, high = interquartile_mean([-50, 1, 2, 3, 4, 5, 6, 900])
    assert low < mean == 3.5 < high
    assert interquartile_mean([2.0]) == (2, None, None)
