"""Write the scoreboard's tables and picture from results/: `python docs/write_scoreboard.py`."""

from pathlib import Path

from perish_baselines import SuiteResult, suite_tasks
from perish_baselines.reporting import WRITERS

DOCS = Path(__file__).parent


def results_by_track() -> dict[str, SuiteResult]:
    """Each track's scores. The refusals are left out: the page says in words what is missing."""
    scores = SuiteResult.load(*sorted(DOCS.parent.glob("results/*.json"))).scores
    track_of = {task.id: task.track for task in suite_tasks()}
    return {
        track: SuiteResult(score for score in scores if track_of[score.task] == track)
        for track in dict.fromkeys(track_of.values())
    }


def markdown(result: SuiteResult) -> str:
    """A track's tables, each under its title."""
    write = WRITERS["markdown"]
    return "\n".join(f"**{table.title}**\n\n{write(table)}" for table in result.tables())


if __name__ == "__main__":
    results = results_by_track()
    for track, result in results.items():
        (DOCS / "tables" / f"{track}.md").write_text(markdown(result), "utf-8")
    results["core"].plot(DOCS / "pictures" / "suite.png")
