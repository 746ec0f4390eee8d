"""The three published testbeds, generated from their authors' parameters."""

import itertools
from functools import cache, reduce
from typing import Any

import numpy as np

from perish_env.demand import counts
from perish_env.demand.independent import TwoMoment, independent_part

Fields = dict[str, Any]


def families() -> dict[str, Fields]:
    demoor = itertools.product(range(2, 6), range(1, 9))
    dynaplex = itertools.product((3, 4, 5), (0, 1, 2), (1, 1.5, 2), (0, 0.5, 1))
    return {
        **{"demoor/m{}-exp{}".format(*case): _demoor(*case) for case in demoor},
        **{"dynaplex/m{}-l{}-cvr{}-f{}".format(*case): _dynaplex(*case) for case in dynaplex},
        **{f"mirjalili/m3-exp{experiment}": _mirjalili(experiment) for experiment in (1, 2)},
    }


def _demoor(lifetime: int, experiment: int) -> Fields:
    waste = 7 if experiment in (1, 2, 5, 6) else 10
    gamma = {"kind": "gamma", "mean": 4, "variance": 4}
    return {
        "description": "De Moor et al. (2022); scenario A of Farrington et al. (2025)",
        "lifetime": lifetime,
        "horizon": None,
        "discount": 0.99,
        "max_order": 10,
        "lead_time": 1 if experiment <= 4 else 2,
        "issuing": "lifo" if experiment % 2 else "fifo",
        "order_cost": 3,
        "shortage_cost": 5,
        "holding_cost": 1,
        "outdating_cost": waste - 1,  # their holding cost leaves out expiring units; ours does not
        "demand": {"kind": "rounded", "demand": gamma, "cap": 100},
    }


@cache
def _stream_pmf(mean: float, variance: float) -> Any:
    return independent_part(TwoMoment(mean=(mean,), variance=(variance,)), None, "stream").marginal(
        0
    )


def _dynaplex(lifetime: int, lead_time: int, cvr: float, fifo_share: float) -> Fields:
    shares = {"fifo": fifo_share, "lifo": 1 - fifo_share}
    streams: dict[str, Fields] = {
        issuing: {"kind": "two_moment", "mean": 4 * share, "variance": 4 * cvr**2 * share}
        for issuing, share in shares.items()
        if share
    }
    pmfs = [_stream_pmf(stream["mean"], stream["variance"]) for stream in streams.values()]
    cap = int(counts.quantiles(reduce(np.convolve, pmfs * (lifetime + lead_time + 1)), 0.5))
    issuing = next(iter(streams))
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
        "demand": {"kind": "two_streams", **streams} if len(streams) == 2 else streams[issuing],
    }


def _mirjalili(experiment: int) -> Fields:
    sizes = [3.5, 11, 7.2, 11.1, 5.9, 5.5, 2.2]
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
