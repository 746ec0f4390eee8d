"""The five published testbeds, generated from their authors' parameters."""

import itertools
from functools import cache, reduce

import numpy as np

from perish_env.demand import counts
from perish_env.demand.independent import two_moment_pmf
from perish_env.scenarios.storage import Fields

_DYNAPLEX_MEAN = 4  # of both streams together
_stream_pmf = cache(two_moment_pmf)  # the 81 DynaPlex problems have only six streams

_ADP_COLUMNS = "abcdef"
# The logits of a life of 1, 2, ... days on arrival, for each lifetime and column of their tables.
_ADP_LIVES: dict[int, list[Fields]] = {
    3: [
        {"logits": [0, 1, 0.5], "per_unit": [0, -0.4, -0.8]},
        {"logits": [0, 1, 0.5], "per_unit": [0, -0.2, -0.1]},
        {"logits": [0, 1, 0.5], "per_unit": [0, -0.1, -0.05]},
        {"logits": [0, 1, 0.5], "per_unit": [0, 0, 0]},
        {"logits": [0, 1, 0.5], "per_unit": [0, 0.2, 0.4]},
        {"logits": [0, 1, 0.5], "per_unit": [0, 0.4, 0.8]},
    ],
    5: [
        {"logits": [0, 1.9, 3.1, 3.1, 2.5], "per_unit": [0, -0.1, -0.2, -0.3, -0.4]},
        {"logits": [0, 1.9, 3.1, 3.1, 2.5], "per_unit": [0, -0.05, -0.1, -0.15, -0.2]},
        {"logits": [0, 1.9, 3.1, 3.1, 2.5], "per_unit": [0, -0.03, -0.06, -0.08, -0.09]},
        {"logits": [0, 1.9, 3.1, 3.1, 2.5], "per_unit": [0, -0.03, -0.06, -0.03, -0.09]},
        {"logits": [0, 1.9, 3.1, 3.1, 2.5], "per_unit": [0, 0, 0, 0, 0]},
        {"logits": [0, 1.6, 2.6, 2.8, 1.6], "per_unit": [0, 0, 0, 0, 0]},
    ],
    8: [
        {
            "logits": [0, 0.8, 1.4, 1.9, 2.3, 1.7, 1.2, 0.8],
            "per_unit": [
                scale * hundredths / 100 for hundredths in (0, -3, -4, -5, -6, -7, -8, -9)
            ],
        }
        for scale in (0, 1, 2, 4, 8, 16)
    ],
}

_ZIPKIN_DEMANDS: dict[str, Fields] = {
    "poisson": {"kind": "poisson", "mean": 5},
    "geometric": {"kind": "negative_binomial", "mean": 5, "variance": 30},  # of size 1
}


def testbed_scenarios() -> dict[str, Fields]:
    """The fields of each problem in the testbeds, by its name."""
    scenarios = {}
    for lifetime, experiment in itertools.product(range(2, 6), range(1, 9)):
        scenarios[f"demoor/m{lifetime}-exp{experiment}"] = _demoor(lifetime, experiment)
    grid = itertools.product((3, 4, 5), (0, 1, 2), (1, 1.5, 2), (0, 0.5, 1))
    for lifetime, lead_time, cvr, fifo_share in grid:
        name = f"dynaplex/m{lifetime}-l{lead_time}-cvr{cvr}-f{fifo_share}"
        scenarios[name] = _dynaplex(lifetime, lead_time, cvr, fifo_share)
    for experiment in (1, 2):
        scenarios[f"mirjalili/m3-exp{experiment}"] = _mirjalili(experiment)
    for lifetime, fixed_cost, waste_cost in itertools.product(_ADP_LIVES, (10, 100), (5, 20, 80)):
        for column, shelf_life in zip(_ADP_COLUMNS, _ADP_LIVES[lifetime]):
            name = f"platelet-adp/m{lifetime}-k{fixed_cost}-w{waste_cost}-{column}"
            scenarios[name] = _platelet_adp(lifetime, fixed_cost, waste_cost, shelf_life)
    lost_sales = itertools.product(_ZIPKIN_DEMANDS, (4, 9, 19, 39), (1, 2, 3, 4, 6, 8, 10))
    for demand, shortage_cost, lead_time in lost_sales:
        name = f"zipkin/{demand}-p{shortage_cost}-l{lead_time}"
        scenarios[name] = _zipkin(demand, shortage_cost, lead_time)
    return scenarios


def _demoor(lifetime: int, experiment: int) -> Fields:
    """The eight experiments cross two lead times, two waste costs and the two ways of issuing."""
    waste_cost = 7 if experiment in (1, 2, 5, 6) else 10
    gamma = {"kind": "gamma", "mean": 4, "variance": 4}
    return {
        "description": "De Moor et al. (2022); scenario A of Farrington et al. (2025)",
        "lifetime": lifetime,
        "horizon": None,
        "discount": 0.99,
        "max_order": 10,
        "lead_time": 1 if experiment <= 4 else 2,
        "issuing": "lifo" if experiment in (1, 3, 5, 7) else "fifo",
        "order_cost": 3,
        "shortage_cost": 5,
        "holding_cost": 1,
        "outdating_cost": waste_cost - 1,  # unlike them, we charge expiring units for holding
        "demand": {"kind": "rounded", "demand": gamma, "cap": 100},
    }


def _dynaplex(lifetime: int, lead_time: int, cvr: float, fifo_share: float) -> Fields:
    """`cvr` is demand's standard deviation, divided by that of Poisson demand with its mean."""
    streams: dict[str, Fields] = {}
    for issuing, share in {"fifo": fifo_share, "lifo": 1 - fifo_share}.items():
        if share > 0:
            mean = _DYNAPLEX_MEAN * share
            streams[issuing] = {"kind": "two_moment", "mean": mean, "variance": cvr**2 * mean}
    if len(streams) == 2:
        issuing = "fifo"
        demand = {"kind": "two_streams", **streams}
    else:
        [(issuing, demand)] = streams.items()

    # The cap is the newsvendor level over lifetime + lead_time + 1 periods. That is the median,
    # because a shortage and an outdated unit cost the same.
    pmfs = [_stream_pmf(stream["mean"], stream["variance"]) for stream in streams.values()]
    total_demand = reduce(np.convolve, pmfs * (lifetime + lead_time + 1))
    cap = int(counts.quantiles(total_demand, 0.5))
    return {
        "description": "Temizoz et al., Deep Controlled Learning (DynaPlex)",
        "lifetime": lifetime,
        "horizon": None,
        "lead_time": lead_time,
        "issuing": issuing,
        "max_order": cap,
        "max_position": cap,
        "shortage_cost": 100,
        "outdating_cost": 100,
        "demand": demand,
    }


def _mirjalili(experiment: int) -> Fields:
    """In experiment 2, the life on arrival depends on the size of the order."""
    return {
        "description": "Mirjalili's platelets; scenario C of Farrington et al. (2025)",
        "lifetime": 3,
        "horizon": None,
        "discount": 0.95,
        "max_order": 20,
        "fixed_order_cost": 10,
        "shortage_cost": 20,
        "holding_cost": 1,
        "outdating_cost": 5,
        "shelf_life": {
            "logits": [0, 1, 0.5],
            "per_unit": [0, 0.4, 0.8] if experiment == 2 else [0, 0, 0],
        },
        "demand": _weekday_demand(
            sizes=[3.5, 11, 7.2, 11.1, 5.9, 5.5, 2.2], means=[5.7, 6.9, 6.5, 6.2, 5.8, 3.3, 3.4]
        ),
    }


def _platelet_adp(lifetime: int, fixed_cost: int, waste_cost: int, shelf_life: Fields) -> Fields:
    """Mirjalili's model with a cap on the stock, and with its demand's parameters unrounded."""
    return _mirjalili(1) | {
        "description": "Abouee-Mehrizi, Mirjalili and Sarhangian, platelets with a random life",
        "lifetime": lifetime,
        "max_position": 20,
        "fixed_order_cost": fixed_cost,
        "outdating_cost": waste_cost,
        "shelf_life": shelf_life,
        "demand": _weekday_demand(
            sizes=[3.497361, 10.985837, 7.183407, 11.064622, 5.930222, 5.473242, 2.193797],
            means=[5.660569, 6.922555, 6.504332, 6.165049, 5.816060, 3.326408, 3.426814],
        ),
    }


def _zipkin(demand: str, shortage_cost: int, lead_time: int) -> Fields:
    """Lost sales, with no ageing. Lead times past 4 were added by later papers."""
    return {
        "description": "Zipkin (2008), lost sales of stock that keeps",
        "lifetime": None,
        "horizon": None,
        "lead_time": lead_time,
        "shortage_cost": shortage_cost,
        "holding_cost": 1,
        "outdating_cost": 0,
        "demand": _ZIPKIN_DEMANDS[demand],
    }


def _weekday_demand(sizes: list[float], means: list[float]) -> Fields:
    """A negative binomial for each weekday, Monday first, with the tail lumped at 20."""
    variances = [mean + mean**2 / size for mean, size in zip(means, sizes)]
    weekdays = {"kind": "negative_binomial", "mean": means, "variance": variances}
    return {"kind": "rounded", "demand": weekdays, "cap": 20}
