"""The benchmark suite: fixed tasks, and one table that two papers can compare.

The tasks themselves are in `perish_env/tasks.py`. Read the files here in this order:

    tasks.py       choosing tasks by track, name or id
    scoring.py     `score_task`: one agent on one task, which gives a `TaskScore` (scores.py)
    entries.py     `score_suite`: several agents, each with its seeds, on a track
    standings.py   an entry's interquartile mean over tasks and seeds, and its rank
    result.py      `SuiteResult`, and its file
    scoreboard.py  the tables, and the picture of gap against steps
"""

from perish_baselines.benchmark.suite.entries import score_suite
from perish_baselines.benchmark.suite.result import SuiteResult
from perish_baselines.benchmark.suite.scores import BUDGETS, Skipped, TaskScore
from perish_baselines.benchmark.suite.scoring import score_task
from perish_baselines.benchmark.suite.tasks import suite_tasks

__all__ = [
    "BUDGETS",
    "Skipped",
    "SuiteResult",
    "TaskScore",
    "score_suite",
    "score_task",
    "suite_tasks",
]
