"""Scoring entries, ranking them, and the result file."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import trim_mean

from folders import SAMPLES
from perish_baselines import SuiteResult, optimality_gap, score_suite, suite_tasks
from perish_baselines.benchmark.suite import TaskScore
from perish_baselines.benchmark.suite.scores import Skipped
from perish_baselines.benchmark.suite.standings import interquartile_mean
from perish_baselines.reporting import budgets
from perish_env import NotApplicable, PerishError, load_problem

REGIMES = load_problem("markov", issuing="lifo")


def scores(policy, gaps, track="memory", **fields):
    """Made-up scores from gaps of shape (tasks, seeds), on tasks where TB's gap is 10."""
    shared = {"reference": "opt", "reference_cost": 100, "tb_cost": 110, "gap_method": "exact"}
    shared |= {"policy": policy, "stderr": 0, "gap_stderr": 0, **fields}
    return [
        TaskScore(task=task.id, seed=seed, cost=100 + gap, gap_percent=gap, **shared)
        for task, row in zip(suite_tasks(track), gaps)
        for seed, gap in enumerate(row)
    ]


def summary(*entries):
    rows = SuiteResult([score for entry in entries for score in entry]).to_dict()["summary"]
    return {row["policy"]: row for row in rows}


@pytest.mark.parametrize("shape", [(8, 5), (3, 3), (3, 1), (22, 1), (1, 8)])
def test_the_mean_is_rliables(shape):
    gaps = np.random.default_rng(0).exponential(size=shape)
    assert interquartile_mean(gaps).mean == pytest.approx(trim_mean(gaps, 0.25, axis=None))


def test_the_interval_resamples_seeds_and_never_tasks():
    _, low, high = interquartile_mean(np.tile([[0.0], [6.0], [60.0]], 5))
    assert low == pytest.approx(high)
    rng = np.random.default_rng(1)
    gaps = 10 + rng.normal(size=(8, 25))
    _, low, high = interquartile_mean(gaps)
    afresh = trim_mean(10 + rng.normal(size=(4000, 200)), 0.25, axis=1)
    assert high - low == pytest.approx(2 * 1.96 * afresh.std(), rel=0.2)


def test_entries_are_ranked_only_against_those_with_the_same_means():
    def everywhere(gap):
        return [[gap] * 3] * 3

    rows = summary(
        scores("second", [[9, 9, 9], [9, 13, 11], [10, 10, 10]], used_model=False, steps=10_000),
        scores("first", everywhere(5), used_model=False, steps=10_000),
        scores("longer", everywhere(2), used_model=False, steps=1_000_000),
        scores("shaped", everywhere(1), used_model=True, steps=10_000),
        scores("silent", everywhere(0), steps=10_000),
        scores("peeks", everywhere(0), used_model=False, steps=10_000, sees_hidden=True),
        scores("partial", everywhere(0)[:2], used_model=False, steps=10_000),
        scores("uneven", [[0, 0], [0], [0]], used_model=False, steps=10_000),
        scores("two seeds", [[0, 0]] * 3, used_model=False, steps=10_000),
        scores("in breach", everywhere(0), used_model=False, steps=10_000, breach="it peeked"),
    )
    ranks = {policy: row["rank"] for policy, row in rows.items()}
    firsts = dict.fromkeys(["first", "longer", "shaped", "silent", "peeks"], 1)
    unranked = dict.fromkeys(["partial", "uneven", "two seeds", "in breach"])
    assert ranks == {**firsts, "second": 2, **unranked}
    assert rows["second"]["beats_tb"] == pytest.approx(1 / 3)  # a tie is no win
    assert rows["partial"]["gap_iqm"] is None
    assert "2 of the 3 seeds" in rows["two seeds"]["unranked"]
    assert rows["in breach"]["unranked"] == "it peeked"


def test_the_best_rule_for_each_task_is_one_line_that_entries_are_compared_with():
    rows = summary(
        scores("tb", [[10], [10], [10]], used_model=True),
        scores("s-S", [[1], [50], [4]], used_model=True),
        scores("myopic", [[0], [0], [0]], used_model=True, sees_hidden=True),
        scores("lookahead", [[2], [2], [2]], used_model=True),
    )
    best = rows["best rule for each task"]
    assert (best["gap_iqm"], best["rank"]) == (pytest.approx((1 + 10 + 4) / 3), None)
    assert rows["lookahead"]["beats_best_rule"] == pytest.approx(2 / 3)
    assert (rows["lookahead"]["rank"], rows["tb"]["rank"]) == (1, 2)


def test_files_that_disagree_on_a_reference_do_not_join_in_silence(tmp_path):
    def joined(**fields):
        for name, cost in (("a", 100), ("b", 99)):
            SuiteResult(scores(name, [[1]], reference_cost=cost, **fields)).save(tmp_path / name)
        return SuiteResult.load(tmp_path / "a", tmp_path / "b")

    with pytest.raises(PerishError, match="a and b disagree on the reference of hidden-ages"):
        joined()
    with pytest.warns(UserWarning, match="disagree on the best known cost"):
        assert "measured again" in " ".join(repr(joined(reference="best-known")).split())


def test_scores_and_curves_are_exported_for_rliable_and_as_a_tidy_file(tmp_path):
    def with_curve(score):
        steps = (1, 4, 10) if score.seed else (2, 10)
        points = [{"steps": n, "gap_percent": score.gap_percent + 10 - n} for n in steps]
        return score.replace(curve=[point | {"gap_stderr": 0} for point in points], counted=True)

    gaps = [[1, 2], [3, 4], [5, 6]]
    counted = [with_curve(score) for score in scores("mine", gaps, steps=10)]
    result = SuiteResult([*counted, *scores("rule", [[7], [8], [9]])])
    arrays = {name: each.tolist() for name, each in result.score_arrays("memory").items()}
    assert arrays == {"mine (10)": [[1, 3, 5], [2, 4, 6]], "rule": [[7, 8, 9]]}
    assert result.score_arrays("hidden-ages")["mine (10)"].tolist() == [[1], [2]]
    [(steps, curves)] = result.curve_arrays("memory").values()
    assert (steps.tolist(), curves.shape) == ([2, 4, 10], (2, 3, 3))
    assert curves[:, 0].tolist() == [[9, 9, 1], [11, 8, 2]]

    result.save_csv(tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    last = [float(row["gap_percent"]) for row in rows if row["is_last"] == "True"]
    assert (len(rows), last) == (3 * 5 + 3, list(range(1, 10)))
    result.plot(tmp_path / "a.png")


def test_latex_is_a_captioned_table_in_which_names_stay_text(command, tmp_path):
    SuiteResult(scores("a_b & 5%", [[-1], [2], [3]])).save(tmp_path / "a.json")
    text = command("perish", "scoreboard", tmp_path / "a.json", "--format", "latex")[1]
    assert text.count(r"\begin{table}") == text.count(r"\caption{") == text.count(r"\toprule") == 2
    assert r"\textbf{a\_b \& 5\%}" in text
    assert "$-$1.00" in text


def test_all_rows_of_a_board_use_the_lowest_known_cost():
    known = {"track": "multi", "reference": "best-known"}
    rows = summary(
        scores("old", [[0], [0], [0]], **known),
        scores("new", [[0], [0], [0]], reference_cost=80, **known),
    )
    assert rows["old"]["gap_iqm"] == rows["new"]["gap_iqm"] == pytest.approx(25)


def test_files_join_without_counting_a_run_twice(tmp_path):
    mine = SuiteResult(scores("mine", [[1, 2], [3, 4], [5, 6]], steps=10))
    mine.save(tmp_path / "a.json")
    assert SuiteResult.load(tmp_path / "a.json", tmp_path / "a.json").to_dict() == mine.to_dict()
    SuiteResult(scores("mine", [[7]], steps=10)).save(tmp_path / "b.json")
    with pytest.raises(PerishError, match="two scores for seed 0 of hidden-ages"):
        SuiteResult.load(tmp_path / "a.json", tmp_path / "b.json")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data | {"format": 99}, "upgrade perish-env"),
        (lambda data: data | {"kind": "bench"}, "not a result of the suite"),
        (lambda data: [data], "not a result of the suite"),
        (lambda data: data | {"results": [1]}, "damaged"),
        (lambda data: data | {"results": []}, "holds no scores"),
        (lambda data: data | {"results": [data["results"][0] | {"task": "x"}]}, "unknown task"),
        (lambda data: data | {"results": [data["results"][0] | {"cost": np.nan}]}, "cost=nan"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, damage, message):
    path = tmp_path / "bad.json"
    path.write_text(json.dumps(damage(SuiteResult(scores("mine", [[1]])).to_dict())))
    with pytest.raises(PerishError, match=f"bad.json.*{message}"):
        SuiteResult.load(path)


def test_the_stored_sample_opens_and_is_given_again():
    stored = json.loads((SAMPLES / "suite.json").read_text())
    opened = SuiteResult.load(SAMPLES / "suite.json").to_dict()
    assert (opened["skipped"], opened["versions"]) == (stored["skipped"], stored["versions"])
    for new, old in zip(opened["results"], stored["results"], strict=True):
        assert (new.items() >= old.items(), new["counted"]) == (True, False)
    [again] = score_suite("hidden-ages", ["base-stock"]).to_dict()["results"]
    first = stored["results"][0]
    assert {key: again[key] for key in first} == pytest.approx(first)


def test_a_stored_result_with_curves_opens_whole():
    stored = json.loads((SAMPLES / "suite-counted.json").read_text())
    assert (
        SuiteResult.load(SAMPLES / "suite-counted.json").to_dict()["results"] == stored["results"]
    )


def test_a_continuing_task_is_scored_exactly_without_its_time_limit():
    def rule(observations):
        return np.clip(9 - observations[:, :3].sum(axis=1), 0, 20)

    [score] = score_suite("PerishableMixedIssuing-v0", [rule]).scores
    problem = "dynaplex/m4-l0-cvr1-f0.5"
    assert (score.gap_method, score.used_model) == ("exact", None)
    assert score.gap_percent == pytest.approx(optimality_gap(rule, problem).percent)
    assert score.tb_gap_percent == pytest.approx(optimality_gap("tb", problem).percent)


def test_an_agent_is_given_observations_and_nothing_else():
    calls = []

    class Spy:
        def predict(self, *arguments, **keywords):
            if len(calls) < 200:
                calls.append((len(arguments), arguments[0].shape, *sorted(keywords)))
            return 4, None

    score_suite("hidden-ages", {"spy": Spy()})
    assert set(calls) == {(1, (3,), "deterministic", "episode_start", "state")}


@pytest.fixture
def runs(tmp_path):
    """Two seeds' agent files for the task `regimes`, and their gaps."""
    from perish_baselines.agents import Agent, save_agent, shipped_agent

    network = shipped_agent(load_problem("markov")).network
    for seed in (0, 1):
        agent = Agent(REGIMES, network, {"settings": {"reward": "cost", "scaling": "data"}})
        save_agent(agent, tmp_path / f"[a]/regimes/{seed}/policy.npz")
    shaped = Agent(REGIMES, network, {"settings": {"reward": "expected", "scaling": "data"}})
    save_agent(shaped, tmp_path / "shaped/policy.npz")
    return optimality_gap(shaped, REGIMES).percent


def test_paths_find_each_tasks_seeds_and_a_run_says_what_it_used(tmp_path, runs):
    result = score_suite("core", {"mine": tmp_path / "[a]/{task}/*"}, steps=500)
    found = [(s.task, s.seed, s.steps, s.used_model, s.gap_percent) for s in result.scores]
    assert found == [("PerishableRegimes-v0", n, 500, False, pytest.approx(runs)) for n in (0, 1)]
    assert len(result.skipped) == 7
    [shaped] = score_suite("regimes", [tmp_path / "shaped"], used_model=False).scores
    assert shaped.used_model
    with pytest.raises(NotApplicable, match="fits no task of hidden-ages"):
        score_suite("hidden-ages", ["tb", tmp_path / "shaped"])


def test_mistakes_are_refused():
    for arguments, message in [
        (("cor",), "did you mean 'core'"),
        (("core", []), "no policies"),
        (("core", ["tbb"]), "did you mean 'tb'"),
        (("core", ["nowhere/{task}"]), "has no agent for any of these tasks"),
        (("core", {"mine": {"platelet": "tb"}}), "mine: unknown task 'platelet'"),
        (("regimes", {"mine": lambda observation: 99}), "mine on regimes: .*99"),
    ]:
        with pytest.raises(PerishError, match=message):
            score_suite(*arguments)


def test_the_commands_list_score_join_and_draw(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed = json.loads(command("perish", "suite", "--list", "--json")[1])["tasks"]
    assert [(t["id"], t["track"]) for t in listed] == [(t.id, t.track) for t in suite_tasks()]

    Path("agents.py").write_text("by_task = {'regimes': [lambda o: 2, lambda o: 3]}")
    flags = "--policies agents.py:by_task,TB --name =mine --steps 7 --env-only -o mine.json"
    assert command("perish", "suite", "regimes", *flags.split())[0] == 0
    found = [
        (s.policy, s.seed, s.steps, s.used_model) for s in SuiteResult.load("mine.json").scores
    ]
    assert found == [("=mine", 0, 7, False), ("=mine", 1, 7, False), ("tb", 0, None, True)]
    assert "\n'=mine,7,False" in command("perish", "scoreboard", "mine.json", "--format", "csv")[1]

    curve = [s for steps in (10, 1000) for s in scores("ppo", [[1], [2], [3]], steps=steps)]
    SuiteResult(curve).save("ppo.json")
    code, out, *_ = command("perish", "scoreboard", "mine.json", "ppo.json", "--plot", "a.png")
    assert (code, Path("a.png").exists()) == (0, True)
    assert "memory: standings over 3 tasks" in out
    assert "Not ranked" in out
    for refused in ("suite --list --policies tb", "suite --steps 5", "scoreboard agents.py"):
        assert command("perish", *refused.split())[0] == 2


def test_tasks_that_every_entry_skipped_are_reported():
    scored = score_suite("m2-l0-fifo", ["generalist"])
    refusal = Skipped(policy="generalist", task="PerishableGeneralOutLowMean-v0", reason="too low")
    printed = repr(SuiteResult(scored.scores, [refusal]))
    assert "Skipped generalist on out-low-mean: too low." in printed


@pytest.mark.parametrize("field", ["gap_percent", "cost"])
def test_a_gap_that_contradicts_its_cost_is_refused(tmp_path, field):
    data = SuiteResult(scores("mine", [[5]])).to_dict()
    data["results"][0][field] -= 1
    (tmp_path / "a.json").write_text(json.dumps(data))
    with pytest.raises(PerishError, match="a.json: seed 0 of mine .* has a gap of"):
        SuiteResult.load(tmp_path / "a.json")


def test_scores_that_rise_are_the_optimum_over_the_cost():
    result = SuiteResult(scores("mine", [[0], [25], [100]]))
    rising = result.score_arrays(["hidden-regime", "hidden-demand"], higher_is_better=True)
    assert rising["mine"].tolist() == [[100 / 125, 100 / 200]]


def test_any_list_of_tasks_gets_a_table_and_a_picture(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn = []
    draw = budgets.gap_against_steps
    monkeypatch.setattr(budgets, "gap_against_steps", lambda each: drawn.append(each) or draw(each))
    whole = scores("whole", [[1], [2], [6]], steps=10)
    SuiteResult([*whole, *scores("part", [[3], [5]], steps=10)]).save("a.json")
    arguments = "perish", "scoreboard", "a.json", "--plot", "a.png", "--format", "latex", "--track"

    command(*arguments, "memory")
    [track, part] = drawn.pop()
    assert (list(track.curves), part.title) == (
        ["whole (not stated)"],
        "memory (hidden-ages, hidden-regime)",
    )
    assert [points[0].gap for points in part.curves.values()] == [1.5, 4]

    code, text, _ = command(*arguments, "hidden-regime")
    assert (code, text.count("Not ranked"), "Rank &" in text) == (0, 1, False)
    assert [points[0].gap for points in drawn.pop()[0].curves.values()] == [2, 5]


def test_a_list_may_mix_tracks_and_a_rule_that_needs_only_the_total_does_not_see_all():
    rules = ["capped-base-stock", "constant-order", "myopic"]
    found = score_suite(["hidden-ages", *suite_tasks("regimes")], rules).scores
    assert [score.task for score in found[:2]] == [
        "PerishableRegimes-v0",
        "PerishableHiddenAges-v0",
    ]
    assert [score.policy for score in found if score.sees_hidden] == ["myopic"]
