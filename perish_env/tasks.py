"""The tasks of the benchmark suite, and their Gymnasium ids.

A task is frozen once it is released, because published scores depend on it. To change one, add a
task under a new id. `import perish_env` loads this module, so it imports nothing heavy.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import gymnasium

__all__ = ["TASKS", "Task", "Track", "register_tasks"]

Track = Literal["core", "memory", "general", "multi", "delay"]

_YEAR = 364  # periods: the time limit of a continuing task, in whole weeks

# For each track, the entry points of the single env and of the native vector env.
_ENTRY_POINTS: dict[Track, tuple[str, str]] = {
    "core": ("perish_env.env:PerishableEnv", "perish_env.vector:PerishableVectorEnv"),
    "memory": ("perish_env.hidden:HiddenEnv", "perish_env.hidden:HiddenVectorEnv"),
    "general": ("perish_env.family_env:member_env", "perish_env.family_env:member_vector_env"),
    "multi": (
        "perish_env.multi_env:PerishableMultiEnv",
        "perish_env.multi_env:PerishableMultiVectorEnv",
    ),
    "delay": ("perish_env.env:PerishableEnv", "perish_env.vector:PerishableVectorEnv"),
}


class Task(NamedTuple):
    """One task of the suite.

    Attributes:
        track: "core", "memory", "general", "multi" or "delay".
        name: a short name, which no other task has, and which can name a folder.
        id: for `gym.make` and `gym.make_vec`, which need no keywords.
        why: what the task adds to its track.
        keywords: those that the id gives to its env.
        max_episode_steps: the id's time limit, or None if the problem has a horizon of its own.
        is_outside: whether it is a `general` task that lies outside the training ranges.

    Examples:
        >>> from perish_baselines import suite_tasks
        >>> suite_tasks("core")[0].id
        'PerishablePlatelets-v0'
    """

    track: Track
    name: str
    id: str
    why: str
    keywords: Mapping[str, Any]
    max_episode_steps: int | None = None
    is_outside: bool = False


def _poisson(mean: float | list[float]) -> dict[str, Any]:
    return {"kind": "poisson", "mean": mean}


_CORE = (
    Task(
        "core",
        "platelets",
        "PerishablePlatelets-v0",
        "Forecasts: booked surgeries tell of the next three days' demand",
        {"scenario": "platelets"},
    ),
    Task(
        "core",
        "regimes",
        "PerishableRegimes-v0",
        "Regimes: quiet and busy spells, with customers who take the newest unit",
        {"scenario": "markov", "issuing": "lifo"},
    ),
    Task(
        "core",
        "lead-time",
        "PerishableLeadTime-v0",
        "Lead time: an order takes two days, and demand swings through the week",
        {
            "lifetime": 3,
            "lead_time": 2,
            "horizon": None,
            "demand": _poisson([2, 6, 3, 8, 5, 1, 1]),
            "shortage_cost": 5,
            "outdating_cost": 1,
            "max_order": 12,
        },
        _YEAR,
    ),
    Task(
        "core",
        "lifo",
        "PerishableLifo-v0",
        "LIFO: each delivery hides the older stock, so the ages matter most",
        {"scenario": "dynaplex/m5-l0-cvr1-f0"},
        _YEAR,
    ),
    Task(
        "core",
        "lifo-lead-time",
        "PerishableLifoLeadTime-v0",
        "LIFO with a lead time: the order must suit a shelf that is not yet seen",
        {"scenario": "dynaplex/m4-l1-cvr1-f0"},
        _YEAR,
    ),
    Task(
        "core",
        "mixed-issuing",
        "PerishableMixedIssuing-v0",
        "Two kinds of customer: half take the oldest unit, and half the newest",
        {"scenario": "dynaplex/m4-l0-cvr1-f0.5"},
        _YEAR,
    ),
    Task(
        "core",
        "fixed-cost",
        "PerishableFixedCost-v0",
        "A fixed cost: whether to order at all depends on the ages and the regime",
        {"scenario": "markov", "fixed_order_cost": 5, "max_order": 24},
    ),
    Task(
        "core",
        "random-life",
        "PerishableRandomLife-v0",
        "A random life: larger orders arrive fresher, and costs are discounted",
        {"scenario": "mirjalili/m3-exp2", "fixed_order_cost": 0, "holding_cost": 0},
        _YEAR,
    ),
)

_MEMORY = (
    Task(
        "memory",
        "hidden-ages",
        "PerishableHiddenAges-v0",
        "Only the total stock is seen; past totals and orders determine the ages",
        {
            "hidden": "ages",
            "lifetime": 4,
            "horizon": 56,
            "issuing": "lifo",
            "demand": _poisson(4),
            "shortage_cost": 2,
            "outdating_cost": 1,
            "max_order": 12,
        },
    ),
    Task(
        "memory",
        "hidden-regime",
        "PerishableHiddenRegime-v0",
        "The regime is not seen; it changes rarely, and one day's demand says little of it",
        {
            "hidden": "regime",
            "lifetime": 2,
            "horizon": 84,
            "demand": {
                "kind": "markov",
                "regimes": [_poisson(4), _poisson(7)],
                "transition": [[0.98, 0.02], [0.02, 0.98]],
            },
            "shortage_cost": 4,
            "holding_cost": 0.2,
            "outdating_cost": 1,
            "max_order": 15,
        },
    ),
    Task(
        "memory",
        "hidden-demand",
        "PerishableHiddenDemand-v0",
        "Each episode has one of four demand levels, and only sales are seen",
        {
            "hidden": "demand",
            "lifetime": 2,
            "horizon": 84,
            "demand": {
                "kind": "markov",
                "regimes": [_poisson(2), _poisson(4), _poisson(6), _poisson(8)],
                "transition": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
                "initial": [0.25, 0.25, 0.25, 0.25],
            },
            "shortage_cost": 1,
            "holding_cost": 0.25,
            "outdating_cost": 1,
            "max_order": 15,
        },
    ),
)


def _general(name: str, why: str) -> Task:
    """A test problem behind the spaces of `PerishableFamily-v0`, on which an agent is trained."""
    id = f"PerishableGeneral{name.title().replace('-', '')}-v0"
    keywords = {"scenario": f"general/{name}"}
    return Task("general", name, id, why, keywords, _YEAR, is_outside=name.startswith("out-"))


_GENERAL = (
    *(
        _general(
            f"m{life}-l{lead_time}-{issuing}",
            f"Within the family's ranges: life {life}, lead time {lead_time}, {issuing.upper()}",
        )
        for life, lead_time in [(2, 0), (2, 1), (2, 2), (3, 0), (3, 1), (3, 2), (4, 0), (4, 1)]
        for issuing in ("fifo", "lifo")
    ),
    _general("out-low-mean", "Less demand than in training"),
    _general("out-high-mean", "More demand than in training"),
    _general("out-high-dispersion", "More variable demand than in training"),
    _general("out-low-shortage", "A cheaper shortage than in training"),
    _general("out-high-shortage", "A dearer shortage than in training"),
    _general("out-high-holding", "Dearer holding than in training"),
)

_MULTI = (
    Task(
        "multi",
        "two-products",
        "PerishableTwoProducts-v0",
        "Two products, whose customers may switch; small enough to solve",
        {"scenario": "hendrix/m2-exp1"},
        _YEAR,
    ),
    Task(
        "multi",
        "blood-small",
        "PerishableBloodSmall-v0",
        "Eight blood groups and four requests a day, so most groups are not worth stocking",
        {"scenario": "blood-groups/eighth-3250"},
        _YEAR,
    ),
    Task(
        "multi",
        "blood-large",
        "PerishableBloodLarge-v0",
        "Eight blood groups and 35 requests a day, so eight orders must fit together",
        {"scenario": "blood-groups/full-3250"},
        _YEAR,
    ),
)

_SLOW_DEMAND = {"horizon": None, "demand": _poisson(1.2), "max_order": 3}

_DELAY = (
    Task(
        "delay",
        "lost-sales",
        "PerishableLostSales-v0",
        "The literature's lost sales: stock that keeps, and six periods from order to arrival",
        {"scenario": "zipkin/poisson-p4-l6", "max_order": 10, "max_position": 55},
        _YEAR,
    ),
    Task(
        "delay",
        "slow-mover",
        "PerishableSlowMover-v0",
        "Stock that keeps and sells slowly, with dear shortages and a lead time of nine",
        {
            **_SLOW_DEMAND,
            "lifetime": None,
            "lead_time": 9,
            "shortage_cost": 19,
            "holding_cost": 1,
            "outdating_cost": 0,
            "max_position": 24,
        },
        _YEAR,
    ),
    Task(
        "delay",
        "short-life",
        "PerishableShortLife-v0",
        "An order takes seven periods and keeps for two, so today's stock says little of it",
        {**_SLOW_DEMAND, "lifetime": 2, "lead_time": 7, "shortage_cost": 9, "outdating_cost": 3},
        _YEAR,
    ),
    Task(
        "delay",
        "late-lifo",
        "PerishableLateLifo-v0",
        "A lead time of seven, and customers who take the newest unit",
        {
            **_SLOW_DEMAND,
            "lifetime": 3,
            "lead_time": 7,
            "issuing": "lifo",
            "shortage_cost": 9,
            "outdating_cost": 3,
        },
        _YEAR,
    ),
)

TASKS = (*_CORE, *_MEMORY, *_GENERAL, *_MULTI, *_DELAY)


def register_tasks() -> None:
    """Give Gymnasium each task's id."""
    for task in TASKS:
        single, vector = _ENTRY_POINTS[task.track]
        gymnasium.register(
            id=task.id,
            entry_point=single,
            vector_entry_point=vector,
            max_episode_steps=task.max_episode_steps,
            kwargs=dict(task.keywords),
        )
