"""Results laid out as tables."""

from collections.abc import Sequence
from typing import Any

from perish_baselines.reporting.tables import Column, Table
from perish_env.errors import argument

Row = dict[str, Any]
_PARTS = ("ordering", "shortage", "holding", "outdating")
_MULTI_PARTS = ("substitution", "sales")


def money(rows: Sequence[Row], key: str = "cost") -> str:
    """A format that shows at least five digits of the smallest cost."""
    least = min((abs(row[key]) for row in rows if row.get(key)), default=1)
    return ".1f" if least >= 1000 else ".2f" if least >= 100 else ".4f"


def results_table(
    title: str,
    rows: Sequence[Row],
    reference: str | None,
    notes: Sequence[str] = (),
    full: bool = False,
) -> Table:
    """Unless `full`, columns with nothing to say are left out."""
    flat, style = [row | row["components"] for row in rows], money(rows)
    sampled = full or any(row["method"] == "simulated" for row in rows)
    parts = [*_PARTS, *(part for part in _MULTI_PARTS if any(part in row for row in flat))]
    has_ranges = any(row.get("gap_at_least") is not None for row in rows)
    for row in flat:
        row["gap_range"] = _gap_range(row)
    columns = [
        (Column("scenario", "Scenario"), len({row.get("scenario") for row in rows}) > 1 or full),
        (Column("policy", "Policy"), True),
        (Column("cost", "Cost", style), True),
        (Column("stderr", "Std err", style), sampled),
        (Column("gap_percent", f"% over {reference}" if reference else "Gap %", ".2f"), True),
        (Column("gap_low", "95% from", ".2f"), sampled),
        (Column("gap_high", "to", ".2f"), sampled),
        (Column("gap_range", "% over opt, range", ">"), has_ranges and not full),
        (Column("reference", "Gap to"), full or (reference is None and len(rows) > 1)),
        (Column("method", "Method"), True),
        *(
            (
                Column(part, part.capitalize(), style),
                full or (not sampled and any(r.get(part) for r in flat)),
            )
            for part in parts
        ),
        (Column("fill_rate", "Fill", ".1%"), True),
        (Column("waste_rate", "Waste", ".1%"), True),
        (Column("guarantee", "Proven", ".4g"), full or any(row["guarantee"] for row in rows)),
        (Column("gap_at_least", "% over opt, at least", ".2f"), full),
        (Column("gap_at_most", "at most", ".2f"), full),
    ]
    shown = [column for column, wanted in columns if wanted]
    if any(column.key == "guarantee" for column in shown):
        notes = ["Proven: the policy costs at most this many times the optimum.", *notes]
    return Table(title, shown, flat, notes)


def _gap_range(row: Row) -> str | None:
    if row.get("gap_at_least") is None:
        return None
    if row["gap_at_most"] is None:
        return f"{row['gap_at_least']:.2f} or more"
    return f"{row['gap_at_least']:.2f} to {row['gap_at_most']:.2f}"


def _notes_on_the_bound(report: Row) -> list[str]:
    bound = report["lower_bound"]
    if bound is None:
        return []
    error = f" (standard error {bound['stderr']:,.3g})" if bound["stderr"] > 1e-9 else ""
    notes = [f"Lower bound on the optimum: {bound['value']:,.7g}{error}."]
    if all(row["gap_at_least"] is None for row in report["results"]):
        return notes
    best = report["best_known_cost"]
    notes.append(
        f"A range runs from the gap to the best known cost, {best:,.7g}, to the gap to the bound. "
        "It leaves out their standard errors."
    )
    if best < bound["value"]:
        notes.append(
            "Sampling error puts that cost below the bound, so the ranges have no width; "
            f"raise {argument('episodes')}."
        )
    return notes


def bench_table(reports: Sequence[Row], full: bool) -> Table:
    notes = []
    for report in reports:
        lines = [
            *report["notes"],
            *(f"Skipped {s['policy']}: {s['reason']}." for s in report["skipped"]),
            *_notes_on_the_bound(report),
        ]
        notes += [f"{report['scenario']}: {line}" if len(reports) > 1 else line for line in lines]
    references = {report["reference"] for report in reports}
    rows = [row | {"reference": r["reference"]} for r in reports for row in r["results"]]
    title = f"{reports[0]['scenario']}: {measure(reports[0]['problem'])}"
    reference = references.pop() if len(references) == 1 else None
    return results_table(title if len(reports) == 1 else "Costs", rows, reference, notes, full)


def measure(fields: Row) -> str:
    """What `cost` means on a problem."""
    if fields["horizon"] is None:
        return "average cost per period" if fields["discount"] == 1 else "expected discounted cost"
    discounted = "discounted " * (fields["discount"] < 1)
    return f"expected {discounted}cost of {fields['horizon']} periods"


def guarantee_table(scenario: str, found: Row) -> Table:
    verdicts = {True: "holds", False: "not met", None: "not checked"}
    rows = [
        condition | {"verdict": verdicts[condition["holds"]]} for condition in found["conditions"]
    ]
    columns = [Column("name", "Condition"), Column("verdict", "Verdict"), Column("detail", "Why")]
    if found["outside_model"]:
        notes = [
            f"The problem is outside the paper's model: it has {', '.join(found['outside_model'])}."
        ]
    else:
        notes = ["B costs at most 2 times the best base-stock policy, whatever the conditions say."]
        if found["chao_factor"] is not None:
            notes.insert(0, f"Chao et al.'s factor, for PB: {found['chao_factor']:.3f}.")
    if found["factor"]:
        return Table(f"{scenario}: B and TB cost at most 2 times the optimum", columns, rows, notes)
    notes.append(
        "Not shown means unproven: B and TB may still be close. `perish bench` measures it."
    )
    return Table(f"{scenario}: the factor of 2 for B and TB is not shown", columns, rows, notes)


def backtest_table(name: str, found: Row, full: bool) -> Table:
    """The table of `Backtest.to_dict()`. `full` gives each end of an interval its own column."""
    titles = {
        "cost": "Cost",
        "excess": f"Over {found['reference']}",
        "waste": "Waste",
        "shortage": "Short",
    }
    rows = [dict(row) for row in found["results"]]
    cost_style = ".0f" if min(abs(row["cost"]) for row in rows) >= 100 else ".2f"
    columns = [Column("policy", "Policy")]
    for key, title in titles.items():
        style = cost_style if key in ("cost", "excess") else ".0f"
        ends = [f"{key}_low", f"{key}_high"] if full else [f"{key}_range"]
        columns += [Column(key, title, style), *(Column(end, "95%", style) for end in ends)]
        for row in rows:
            row[f"{key}_range"] = f"{row[f'{key}_low']:{style}} to {row[f'{key}_high']:{style}}"
    columns.append(Column("ratio", "Of rule", ".2f"))
    title = f"{name}, {found['test_from']} to {found['test_to']}"
    return Table(title, columns, rows, _backtest_notes(found))


def _backtest_notes(found: Row) -> list[str]:
    fields = found["problem"]
    costs = ", ".join(f"{part} {fields[f'{part}_cost']:g}" for part in ("order", *_PARTS[1:]))
    return [
        *found["notes"],
        f"Policies plan with {found['model']['kind']} demand, fitted to the "
        f"{found['train_periods']:,} earlier periods. The {found['test_periods']:,} scored "
        f"periods had a demand of {found['demand']:,.7g}.",
        "The rule of thumb orders up to a quantile of the last 8 like periods. Of rule: a "
        "policy's cost as a share of that rule's.",
        f"Assumed: lifetime {fields['lifetime'] or 'none'}, lead time {fields['lead_time']}, and "
        f"unit costs of {costs}; change them with --set. Sales understate demand on sold-out days.",
        *(f"Skipped {entry['policy']}: {entry['reason']}." for entry in found["skipped"]),
    ]
