"""The test problems of the `general` track. They are frozen: never change a number here."""

from typing import NamedTuple

from perish_env.scenarios.storage import Fields


class _Row(NamedTuple):
    lifetime: int
    lead_time: int
    issuing: str
    demand_mean: float
    dispersion: float
    shortage_cost: float
    holding_cost: float


# One for each lifetime, lead time and issuing rule of the default `Family`. The other four
# parameters are a Latin hypercube sample of its ranges, rounded.
_INSIDE = [
    _Row(2, 0, "fifo", 2.1, 1.3, 2.4, 0.21),
    _Row(2, 0, "lifo", 1.1, 2.0, 1.6, 0.14),
    _Row(2, 1, "fifo", 3.4, 1.6, 0.6, 0.30),
    _Row(2, 1, "lifo", 5.0, 2.2, 4.4, 0.18),
    _Row(2, 2, "fifo", 1.9, 2.9, 5.7, 0.27),
    _Row(2, 2, "lifo", 1.6, 1.6, 4.9, 0.03),
    _Row(3, 0, "fifo", 1.3, 2.6, 0.8, 0.19),
    _Row(3, 0, "lifo", 2.5, 2.2, 0.5, 0.06),
    _Row(3, 1, "fifo", 4.3, 2.3, 1.4, 0.25),
    _Row(3, 1, "lifo", 3.1, 2.4, 8.6, 0.08),
    _Row(3, 2, "fifo", 2.6, 1.9, 3.8, 0.24),
    _Row(3, 2, "lifo", 3.8, 1.4, 8.1, 0.16),
    _Row(4, 0, "fifo", 3.5, 2.7, 2.7, 0.00),
    _Row(4, 0, "lifo", 2.8, 1.2, 1.3, 0.11),
    _Row(4, 1, "fifo", 4.2, 3.0, 1.9, 0.12),
    _Row(4, 1, "lifo", 4.6, 1.7, 0.9, 0.04),
]

# Each has one parameter outside the default ranges.
_OUTSIDE = {
    "low-mean": _Row(4, 1, "fifo", 0.5, 1.5, 4.0, 0.1),
    "high-mean": _Row(2, 1, "fifo", 7.0, 1.5, 2.0, 0.1),
    "high-dispersion": _Row(3, 1, "lifo", 3.0, 5.0, 3.0, 0.15),
    "low-shortage": _Row(3, 0, "lifo", 4.0, 2.0, 0.25, 0.05),
    "high-shortage": _Row(3, 1, "fifo", 2.5, 2.0, 25.0, 0.15),
    "high-holding": _Row(3, 2, "fifo", 3.5, 1.5, 4.0, 0.7),
}


def general_scenarios() -> dict[str, Fields]:
    """The fields of each test problem, by its name."""
    scenarios = {}
    for row in _INSIDE:
        name = f"general/m{row.lifetime}-l{row.lead_time}-{row.issuing}"
        scenarios[name] = _fields(row, "A test problem within the general family's ranges")
    for name, row in _OUTSIDE.items():
        description = "A test problem with one parameter outside the general family's ranges"
        scenarios[f"general/out-{name}"] = _fields(row, description)
    return scenarios


def _fields(row: _Row, description: str) -> Fields:
    variance = round(row.demand_mean * row.dispersion, 2)  # each factor has one decimal
    return {
        "description": description,
        "lifetime": row.lifetime,
        "lead_time": row.lead_time,
        "issuing": row.issuing,
        "demand": {"kind": "negative_binomial", "mean": row.demand_mean, "variance": variance},
        "shortage_cost": row.shortage_cost,
        "holding_cost": row.holding_cost,
        "outdating_cost": 1,
        "horizon": None,
        "max_order": 15,
    }
