"""The `perish` command. Heavy imports wait inside the commands, so `--help` is quick."""

from perish_baselines.cli import compare, explain, history, reproduce, shell, suite

app = shell.application(
    "Benchmarks for perishable inventory: policies, the optimum and their gaps."
)
for _command in (
    compare.bench,
    suite.suite,
    suite.scoreboard,
    reproduce.reproduce,
    compare.scenarios,
    compare.guarantee,
    explain.order,
    explain.episode,
    history.fit,
    history.backtest,
):
    app.command()(_command)


def main() -> None:
    shell.run(app)
