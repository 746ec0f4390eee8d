"""The benchmark suite: fixed tasks, and one table that two papers can compare.

The tasks themselves are in `perish_env/tasks.py`. Read the files here in this order:

    tasks.py       choosing tasks by track, name or id
    scoring.py     `score_task`: one agent on one task, which gives a `TaskScore` (scores.py)
    referee.py     one training run, whose steps are counted (counting.py)
    running.py     `run_suite`: a learner's runs, all of one capture of it (capture.py, digest.py)
    entries.py     `score_suite`: agents that were trained elsewhere
    rules.py       what leaves an entry unranked
    standings.py   an entry's interquartile mean over tasks and seeds, and its rank
    result.py      `SuiteResult` and its file, with scoreboard.py and exports.py for its other forms
"""

from perish_baselines.benchmark.suite.counting import BudgetSpent
from perish_baselines.benchmark.suite.entries import score_suite
from perish_baselines.benchmark.suite.referee import Progress, Referee, Run
from perish_baselines.benchmark.suite.result import SuiteResult
from perish_baselines.benchmark.suite.running import run_suite
from perish_baselines.benchmark.suite.scores import BUDGETS, Entry, Skipped, TaskScore
from perish_baselines.benchmark.suite.standings import interquartile_mean
from perish_baselines.benchmark.suite.tasks import suite_tasks, training_task
