"""The three published testbeds, generated from their authors' parameters."""

import itertools
from functools import cache, reduce

import numpy as np

from perish_env.demand import counts
from perish_env.demand.independent import two_moment_pmf
from perish_env.scenarios.storage import Fields

_DYNAPLEX_MEAN = 4  # of both streams together
_stream_pmf = cache(two_moment_pmf)  # the 81 DynaPlex problems have only six streams


def families() -> dict[str, Fields]:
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
    sizes = [3.5, 11, 7.2, 11.1, 5.9, 5.5, 2.2]  # of each weekday's negative binomial
    means = [5.7, 6.9, 6.5, 6.2, 5.8, 3.3, 3.4]
    variances = [mean + mean**2 / size for mean, size in zip(means, sizes)]
    weekdays = {"kind": "negative_binomial", "mean": means, "variance": variances}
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
        "demand": {"kind": "rounded", "demand": weekdays, "cap": 20},
    }
