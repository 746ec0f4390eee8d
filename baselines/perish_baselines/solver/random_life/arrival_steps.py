"""The kernels for the recursion that arrivals.py states, in the habits of steps.py.

Each works in place on the shelves whose total is from `begin` to `end`. `first_base`, `base_shelf`,
`surplus` and `links` are the fields of `Bases`. For a delivery of q, row q of `fresh_pmf` is f, and
row q of `age_pmf` is p. `layers` holds B, for an even and for an odd number of fresh units.
"""

import numpy as np

from perish_env.model.arrays import Floats, Ints
from perish_env.model.compiled import inline, kernel

LANES = 4  # sizes of delivery that share a pass over single entries


@kernel
def expect_ages_of_runs(
    begin: int,
    end: int,
    first_cell: Ints,
    cells: Floats,
    first_base: Ints,
    base_shelf: Ints,
    surplus: Ints,
    links: Ints,
    fresh_pmf: Floats,
    age_pmf: Floats,
) -> None:
    """The recursion for one size of delivery at a time, on whole runs of `cells`."""
    tails = cells.shape[1]
    flat = cells.ravel()
    for total in range(begin, end):
        fewest_fresh, most_fresh = _fresh_range(total, first_base, fresh_pmf)
        any_shelf = base_shelf[first_base[total - most_fresh]] + most_fresh
        length = (first_cell[any_shelf + 1] - first_cell[any_shelf]) * tails  # the same for all
        if length == 0:
            continue
        layers = np.zeros((2, _widest_layer(total, first_base), length))

        # A size overwrites the shelves with that many fresh units, which no smaller size reads.
        for size in range(most_fresh, max(fewest_fresh, 1) - 1, -1):
            for fresh in range(fewest_fresh, size + 1):
                this = fresh % 2
                previous = 1 - this
                ages = links.shape[1] if fresh > 0 else 0
                weight = fresh_pmf[size, fresh]
                start = np.uint64(first_base[total - fresh])
                for place in range(np.uint64(first_base[total - fresh + 1]) - start):
                    base = start + place
                    if fresh + surplus[base] > size:  # no delivery of this size leads here
                        continue
                    run = np.uint64(first_cell[np.uint64(base_shelf[base] + fresh)] * tails)
                    for entry in range(np.uint64(length)):
                        layers[this, place, entry] = weight * flat[run + entry]
                    for age in range(ages):
                        probability = age_pmf[size, age]
                        aged = links[base, age]
                        for entry in range(np.uint64(length)):
                            term = probability * layers[previous, aged, entry]
                            layers[this, place, entry] += term
                    if fresh == size:
                        for entry in range(np.uint64(length)):
                            flat[run + entry] = layers[this, place, entry]


@kernel
def expect_ages_of_single_entries(
    begin: int,
    end: int,
    costs: Floats,
    first_base: Ints,
    base_shelf: Ints,
    surplus: Ints,
    links: Ints,
    fresh_pmf: Floats,
    age_pmf: Floats,
) -> None:
    """The same where each shelf has a single entry, so that `costs` has shape (shelves,).

    Reading a link would cost more than its one term. So `LANES` sizes share each pass. They are
    written out, so that their sums stay in registers.
    """
    layers = np.zeros((2, _widest_layer(end - 1, first_base), LANES))
    served = np.empty(len(base_shelf))  # D by base, which is read in order, unlike `costs`
    for total in range(begin, end):
        fewest_fresh, most_fresh = _fresh_range(total, first_base, fresh_pmf)
        for fresh in range(fewest_fresh, most_fresh + 1):
            for each in range(first_base[total - fresh], first_base[total - fresh + 1]):
                served[each] = costs[base_shelf[each] + fresh]

        for size in range(max(fewest_fresh, 1), most_fresh + 1, LANES):
            last_size = min(size + LANES - 1, most_fresh)
            for fresh in range(fewest_fresh, last_size + 1):
                this = fresh % 2
                previous = 1 - this
                ages = links.shape[1] if fresh > 0 else 0
                weight0 = fresh_pmf[size, fresh]
                weight1 = fresh_pmf[size + 1, fresh]
                weight2 = fresh_pmf[size + 2, fresh]
                weight3 = fresh_pmf[size + 3, fresh]
                start = np.uint64(first_base[total - fresh])
                for place in range(np.uint64(first_base[total - fresh + 1]) - start):
                    base = start + place
                    if fresh + surplus[base] > last_size:  # no delivery of these sizes leads here
                        continue
                    cost = served[base]
                    sum0 = weight0 * cost
                    sum1 = weight1 * cost
                    sum2 = weight2 * cost
                    sum3 = weight3 * cost
                    for age in range(ages):
                        aged = links[base, age]
                        sum0 += age_pmf[size, age] * layers[previous, aged, 0]
                        sum1 += age_pmf[size + 1, age] * layers[previous, aged, 1]
                        sum2 += age_pmf[size + 2, age] * layers[previous, aged, 2]
                        sum3 += age_pmf[size + 3, age] * layers[previous, aged, 3]
                    layers[this, place, 0] = sum0
                    layers[this, place, 1] = sum1
                    layers[this, place, 2] = sum2
                    layers[this, place, 3] = sum3
                    if fresh >= size:  # one lane has reached B(x, q)
                        shelf = np.uint64(base_shelf[base] + fresh)
                        costs[shelf] = layers[this, place, fresh - size]


@inline
def _fresh_range(total: int, first_base: Ints, fresh_pmf: Floats) -> tuple[int, int]:
    """The fewest and the most fresh units on a shelf of this total."""
    largest_base_total = len(first_base) - 2
    largest_delivery = fresh_pmf.shape[1] - 1
    return max(total - largest_base_total, 0), min(total, largest_delivery)


@inline
def _widest_layer(total: int, first_base: Ints) -> int:
    """The most bases in a layer, for shelves of up to this total."""
    widest = 0
    for base_total in range(min(total + 1, len(first_base) - 1)):
        widest = max(widest, first_base[base_total + 1] - first_base[base_total])
    return widest
