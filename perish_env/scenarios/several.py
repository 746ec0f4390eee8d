"""The published problems with several products, generated from their authors' parameters."""

from perish_env.scenarios.storage import Fields

# For each of Hendrix's instances: the life, the mean demands, and the caps on orders.
_HENDRIX = {
    "m2-exp1": (2, [5, 5], [10, 10]),
    "m2-exp2": (2, [7, 3], [14, 6]),
    "m2-p2": (2, [5, 6], [10, 12]),
    "m2-p3": (2, [6, 6], [12, 12]),
    "m2-p4": (2, [7, 7], [13, 13]),
    "m3-exp1": (3, [5, 5], [15, 15]),
    "m3-exp2": (3, [7, 3], [21, 9]),
    "m3-exp3": (3, [5, 5], [13, 13]),
    "m3-exp4": (3, [7, 3], [20, 4]),
}

_REQUESTS = {  # the mean for each day, from Monday
    "full": [37.5, 37.3, 39.2, 37.8, 40.5, 27.2, 28.4],
    "eighth": [4.7, 4.7, 4.9, 4.7, 5.1, 3.4, 3.6],
}
# For each blood group: its share of the patients, and the other platelets that it accepts.
_GROUPS = {
    "O-": (0.07, ["B-", "A-"]),
    "O+": (0.38, ["O-", "B+", "B-", "A+", "A-"]),
    "A-": (0.06, ["AB-", "B-", "O-", "A+", "AB+"]),
    "A+": (0.34, ["A-", "AB+", "AB-", "B+", "B-"]),
    "B-": (0.02, ["AB-", "A-", "O-", "B+", "AB+"]),
    "B+": (0.09, ["B-", "AB+", "AB-", "A+", "A-"]),
    "AB-": (0.01, ["A-", "B-", "O-", "AB+", "A+"]),
    "AB+": (0.03, ["AB-", "A+", "A-", "B+", "B-"]),
}


def multi_scenarios() -> dict[str, Fields]:
    """The fields of each problem, by its name."""
    scenarios = {f"hendrix/{name}": _hendrix(*instance) for name, instance in _HENDRIX.items()}
    for size in _REQUESTS:
        for mismatch_cost in (3250, 650):
            scenarios[f"blood-groups/{size}-{mismatch_cost}"] = _blood_groups(size, mismatch_cost)
    return scenarios


def _hendrix(lifetime: int, means: list[int], caps: list[int]) -> Fields:
    return {
        "description": "Hendrix et al. (2019); scenario B of Farrington et al. (2025)",
        "products": ["A", "B"],
        "lifetime": lifetime,
        "lead_time": 1,
        "price": 1.0,
        "order_cost": 0.5,
        "demand": [{"kind": "poisson", "mean": mean} for mean in means],
        "substitution": "customer",
        "substitutes": [[], ["A"]],
        "acceptance": 0.5,
        "max_order": caps,
    }


def _blood_groups(size: str, mismatch_cost: int) -> Fields:
    """A substitute of rank r, from 1, costs r/8 of `mismatch_cost`.

    The authors cap a day's requests at 100, which demand passes less than once in 10¹⁴ days.
    """
    substitutes = [accepted for _, accepted in _GROUPS.values()]
    return {
        "description": "Platelets of eight blood groups, from Farrington's bloodbank_marl",
        "products": list(_GROUPS),
        "lifetime": 3,
        "shelf_life": [0.3, 0.2, 0.5],
        "order_cost": 650,
        "fixed_order_cost": 225,
        "shortage_cost": 3250,
        "holding_cost": 130,
        "outdating_cost": 650,
        "hold_outdated": False,
        "demand": {"kind": "poisson", "mean": _REQUESTS[size]},
        "shares": [share for share, _ in _GROUPS.values()],
        "substitution": "priority",
        "substitutes": substitutes,
        "substitution_cost": [
            [rank * mismatch_cost / 8 for rank in range(1, len(row) + 1)] for row in substitutes
        ],
        "max_order": 60,
    }
