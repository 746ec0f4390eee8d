"""`run_suite`: the referee counts the steps, and scores what a learner yields."""

import copy
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from distributed import LocalCluster
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

from perish_baselines import SuiteResult, optimality_gap, run_suite, solve, suite_tasks
from perish_env import PerishError

REGIMES = "PerishableRegimes-v0"
HORIZON = gym.make(REGIMES).unwrapped.problem.horizon


def always(order):
    return lambda observations: np.full(np.shape(observations)[:-1], order)


def one_run(learn, steps=1000, track="regimes", **keywords):
    return run_suite(track, learn, steps=steps, seeds=1, used_model=False, **keywords).scores[0]


def test_each_policy_is_scored_when_it_is_yielded_and_the_last_is_the_entry(capsys):
    def learn(run):
        envs = run.make_vec(4)
        envs.reset()
        order = [0]
        for order[0] in (2, 5, 3):
            envs.step([1] * 4)
            yield lambda observation: order[0]
        order[0] = 9
        while True:
            envs.step([1] * 4)

    score = one_run(learn, steps=30)
    gaps = [optimality_gap(always(order), REGIMES).percent for order in (2, 5, 3)]
    assert [(point.steps, point.gap_percent) for point in score.curve] == [*zip((4, 8, 12), gaps)]
    assert (score.gap_percent, score.counted, score.steps) == (gaps[-1], True, 30)
    assert "after only 12 steps" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("mode", "calls"), [("next_step", HORIZON + 3), ("same_step", HORIZON + 2)]
)
def test_the_step_that_is_spent_on_a_reset_is_free(mode, calls):
    def learn(run):
        envs = run.make_vec(3, autoreset_mode=mode)
        envs.reset()
        for _ in range(calls):
            envs.step([1] * 3)
        return always(3)

    assert one_run(learn, steps=3 * (HORIZON + 2)).curve[-1].steps == 3 * (HORIZON + 2)


def test_every_copy_is_counted_however_it_is_made_or_stepped():
    def learn(run):
        env = run.make()
        env.reset()
        for each in (env.unwrapped, copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
            each.step(1)
        envs = gym.vector.SyncVectorEnv([run.make] * 2)
        envs.reset()
        copy.deepcopy(envs).step([1, 1])
        with pytest.raises(PerishError, match="outside the action space"):
            env.step(99)
        assert env.unwrapped.get_state().period == 1
        return always(3)

    assert one_run(learn).curve[-1].steps == 5


@pytest.mark.filterwarnings("ignore")  # Gymnasium logs a worker's error
def test_an_env_in_another_process_is_refused():
    def forked(run):
        envs = gym.vector.AsyncVectorEnv([run.make], context="fork")
        envs.reset()

    def spawned(run):
        SubprocVecEnv([run.make], "spawn")

    with pytest.raises(PerishError, match="another process"):
        one_run(spawned)
    with pytest.raises((PerishError, EOFError, ConnectionError)):
        one_run(forked)


def test_a_run_without_a_policy_is_an_error_that_names_the_budget():
    def too_late(run):
        env = run.make()
        env.reset()
        for _ in range(6):
            env.step(1)
        return always(3)

    for learn in (too_late, lambda run: None):
        with pytest.raises(PerishError, match="budget of 5 env steps"):
            one_run(learn, steps=5)


@pytest.mark.parametrize("task", ["regimes", "lead-time", "hidden-ages", "two-products"])
def test_the_regret_is_the_sum_over_all_steps_of_what_each_order_loses(task):
    solution = solve(gym.make(suite_tasks(task)[0].id).unwrapped.problem)
    losses = []

    def note(plain, action):
        q_values = solution.q_values(plain)
        losses.append(q_values.max() - q_values[tuple(np.atleast_1d(action))])

    def learn(run):
        env, envs = run.make(), run.make_vec(2, autoreset_mode="same_step")
        for each in (env, envs):
            each.reset(seed=0)
            each.action_space.seed(0)
        for _ in range(10):
            note(env.unwrapped.plain_observation(), action := env.action_space.sample())
            env.step(action)
        yield "opt" if task == "two-products" else always(3)
        for _ in range(30):
            actions = envs.action_space.sample()
            list(map(note, envs.plain_observation(), actions))
            envs.step(actions)

    score = one_run(learn, track=task)
    assert score.curve[0].training_regret == pytest.approx(sum(losses[:10]))
    assert score.training_regret == pytest.approx(sum(losses))


def test_one_run_for_each_seed_serves_the_general_track():
    runs = []

    def learn(run):
        runs.append((run.task.id, run.seed, run.make().observation_space.shape))
        return always(3)

    [score] = run_suite("m2-l0-fifo", learn, steps=10, seeds=[4]).scores
    assert runs == [("PerishableFamily-v0", 4, (14,))]
    assert (score.seed, score.training_regret, score.gap_method) == (4, None, "exact")


def halved(env):
    return gym.wrappers.TransformAction(env, lambda order: order // 2, None)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda make: VecNormalize(make_vec_env(make, 2)),
        lambda make: VecNormalize(VecFrameStack(make_vec_env(make, 50), 2)),
        lambda make: make_vec_env(make, 50, wrapper_class=halved),
    ],
)
def test_an_sb3_model_is_scored_with_its_wrappers_and_trains_on_undisturbed(wrap):
    models = []

    def learn(run, yields):
        envs = wrap(run.make)
        model = PPO("MlpPolicy", envs, n_steps=100 // envs.num_envs, batch_size=50, seed=0)
        models.append(model.learn(100))
        if yields:
            yield model
        yield model.learn(100, reset_num_timesteps=False)

    scores = [one_run(lambda run, yields=yields: learn(run, yields), 200) for yields in (0, 1)]
    assert scores[0].cost == scores[1].cost
    assert ([point.steps for point in scores[1].curve], scores[1].breach) == ([100, 200], None)
    own_env = wrap(lambda: gym.make(REGIMES))
    if isinstance(own_env, VecNormalize):
        own_env.obs_rms = models[0].get_env().obs_rms
    assert scores[0].gap_percent == pytest.approx(optimality_gap(models[0], own_env).percent)


def test_a_kept_run_is_reused_only_by_the_same_learner(tmp_path, capsys):
    def learner_of(settings):
        return lambda run: always(settings["orders"][0])

    costs = [
        one_run(learner_of({"orders": np.array([order])}), out=tmp_path).cost for order in (2, 5, 2)
    ]
    assert costs[0] == costs[2] != costs[1]
    assert capsys.readouterr().err.count("1 finished runs are taken") == 1


def test_a_model_that_trained_on_an_env_of_its_own_is_unranked():
    def learn(run):
        return PPO("MlpPolicy", gym.make(run.task.id), n_steps=32, batch_size=32).learn(32)

    assert "only 0 were on the envs of its run" in one_run(learn).breach


LEARNER = """
from pathlib import Path

def learn(run):
    with open({log!r}, "a") as log:
        log.write(f"{{run.seed}} ")
    if run.seed == 2 and Path({log!r} + ".fail").exists():
        raise RuntimeError("the power failed")
    return lambda observation: {order} + run.seed
"""


def test_the_command_resumes_and_the_files_of_separate_seeds_join(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("nowhere")  # so that the path is put back afterwards
    log = tmp_path / "log"
    Path("resumed.py").write_text(LEARNER.format(log=str(log), order=1))
    arguments = "perish", "suite", "regimes", "--learner", "resumed.py:learn", "--steps", 9
    Path("log.fail").touch()
    with pytest.raises(RuntimeError, match="the power failed"):
        command(*arguments, "--seeds", "0-2", "--workers", 1)
    Path("log.fail").unlink()
    code, _, errors = command(*arguments, "--seeds", "0-2", "--workers", 1, "-o", "a.json")
    assert (code, log.read_text(), "2 finished runs" in errors) == (0, "0 1 2 2 ", True)

    assert command(*arguments, "--seeds", "3-3", "-o", "b.json", "--curves", "b.csv")[0] == 0
    scores = SuiteResult.load("a.json", "b.json").scores
    assert [(each.policy, each.seed) for each in scores] == [("resumed", n) for n in range(4)]
    assert scores[3].gap_percent == optimality_gap(always(4), REGIMES).percent

    Path("resumed.py").write_text(LEARNER.format(log=str(log), order=4))
    assert command(*arguments, "--seeds", 1, "--workers", 1, "-o", "c.json")[0] == 0
    assert SuiteResult.load("c.json").scores[0].gap_percent == scores[3].gap_percent
    assert log.read_text() == "0 1 2 2 3 0 "


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_needs_no_copy_of_the_learners_file(tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, scheduler_kwargs=scheduler, **loopback) as cluster:
        (tmp_path / "remote.py").write_text(LEARNER.format(log=str(tmp_path / "log"), order=3))
        score = one_run(f"{tmp_path}/remote.py:learn", cluster=cluster.scheduler_address)
    assert score.gap_percent == optimality_gap(always(3), REGIMES).percent


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"seeds": [1, 1]}, "each seed once"),
        ({"steps": 0}, "steps=0"),
        ({"name": "TB"}, "built-in"),
    ],
)
def test_a_mistake_is_refused_before_any_training(keywords, words):
    with pytest.raises(PerishError, match=words):
        run_suite("core", lambda run: 1 / 0, **{"steps": 10} | keywords)
