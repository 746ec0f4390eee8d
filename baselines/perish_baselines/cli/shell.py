"""All that the commands of `perish` and `perish-train` share, under one name."""

from perish_baselines.cli.changes import assignments, changed, matching, one_product, problem
from perish_baselines.cli.options import (
    Changes,
    Cluster,
    Format,
    Json,
    Output,
    Plot,
    Policies,
    Scenario,
    Seed,
    Seeds,
    Workers,
    listed,
    listed_seeds,
)
from perish_baselines.cli.output import (
    check_plot,
    check_writable,
    chosen_format,
    emit,
    emit_suite,
    say,
)
from perish_baselines.cli.running import application, run
from perish_baselines.reporting import bars as working
