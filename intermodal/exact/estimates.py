"""Quick estimates of prices, of a problem's sparsity and scale, and of the size of a box.

Invariant: nothing here changes a plan or closes an option. A bad estimate only costs time.
"""

import numpy as np

from intermodal._utils.jit import as_index, as_int64, kernel
from intermodal._utils.simd import fast_min
from intermodal.exact.rows import CostRows, find_cheapest_cell, find_min_priced_cost, get_row
from intermodal.exact.shortlist import PRICE_ERROR
from intermodal.problem import ROAD, Floats, Ints

OBSERVATIONS = 32  # per estimate, for a relative error of about 20 %
MIN_PROBED_TASKS = 8  # so that no single task decides the size of a box
# Two prices can each move by the radius, so the radius is half of the gap that a box must span.
# It is just under half, because on integer costs many cells have exactly that gap.
RADIUS_PER_GAP = 0.499
# Odd 64-bit multipliers that scatter consecutive integers. The first is 2**64 / the golden ratio.
GOLDEN_RATIO_HASH, SECOND_HASH = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)
SAMPLE_STRIDE = 8  # a sample and its own samples then add up to only a seventh of the problem
SAVING_RANGE = 2.5  # in typical savings. Larger ones are rare, and share the last stratum.
ROUND_UP = 0.999  # added before rounding down, this rounds up all but an integer


@kernel
def compute_column_prices(rows: CostRows, containers: int, wagons: Ints) -> Floats:
    """Return the prices that are optimal if each cost is a task's term plus an option's term.

    Trains fill in order of their columns' least costs. The *marginal* option is the last one that
    is needed, and each cheaper train is priced up to its cost. The rows must be dense.
    """
    column_min = np.full(rows.options, np.inf)
    for task in range(rows.tasks):
        for k in range(len(column_min)):
            column_min[k] = fast_min(column_min[k], rows.cost[as_index(task * rows.options + k)])
    marginal_cost = column_min[ROAD]
    for cost in column_min:
        if cost < marginal_cost:
            capacity = 0  # of the trains that are no costlier
            for train in range(len(wagons)):
                capacity += wagons[train] if column_min[train + 1] <= cost else 0
            if capacity >= containers:
                marginal_cost = cost
    prices = np.zeros(len(wagons))
    for train in range(len(wagons)):
        if column_min[train + 1] < marginal_cost < np.inf:
            prices[train] = marginal_cost - column_min[train + 1]
    return prices


@kernel
def estimate_useful_share(rows: CostRows, floors: Floats) -> float:
    """Estimate the fraction of matrix cells that are road, or a train cheaper than road.

    `floors` has each train's minimum wagon price, which is added to its cost.
    """
    tasks, useful = draw_random_sample(rows.tasks, rows.tasks // OBSERVATIONS), 0
    for task in tasks:
        costs, _ = get_row(rows, task)
        for train in range(len(floors)):
            useful += costs[train + 1] + floors[train] < costs[ROAD]
    return (useful / max(len(tasks), 1) + 1) / rows.options


def estimate_median_saving(rows: CostRows, against_road: bool) -> float:
    """Estimate the median saving of a task's cheapest option, among the positive savings.

    It is measured `against_road`, or against the costliest open train if road is closed. Without
    `against_road` it is the saving of the cheapest train against the costliest.
    """
    savings = _sample_savings(rows, against_road)
    savings.sort()
    return savings[len(savings) // 2] if len(savings) else 0.0


@kernel
def _sample_savings(rows: CostRows, against_road: bool) -> Floats:
    """Return the positive savings of a sample, which has OBSERVATIONS on each side of a median."""
    tasks = draw_random_sample(rows.tasks, rows.tasks // (2 * OBSERVATIONS))
    savings, count = np.empty(len(tasks)), 0
    for task in tasks:
        costs, _ = get_row(rows, task)
        min_cost, max_cost = np.inf, -np.inf
        for cost in costs if against_road else costs[1:]:
            min_cost = min(min_cost, cost)
            if cost < np.inf:
                max_cost = max(max_cost, cost)
        savings[count] = (min(costs[ROAD], max_cost) if against_road else max_cost) - min_cost
        count += savings[count] > 0
    return savings[:count]


def estimate_radius(rows: CostRows, prices: Floats, size: int) -> float:
    """Estimate the radius of a box whose shortlist has `size` alternatives, not counting ties.

    A cell's *gap* is how far its priced cost lies above the least of its row. The radius follows
    from the size-th smallest gap, which is estimated from a few tasks.
    """
    size = min(size, len(rows.cost))
    tasks = draw_random_sample(
        rows.tasks, min(size // OBSERVATIONS, rows.tasks // MIN_PROBED_TASKS)
    )
    gaps, rank = _list_gaps(rows, tasks, prices), max(size * len(tasks) // rows.tasks - 1, 0)
    return RADIUS_PER_GAP * np.partition(gaps, rank)[rank] if rank < len(gaps) else np.inf


@kernel
def _list_gaps(rows: CostRows, tasks: Ints, prices: Floats) -> Floats:
    """Return the gaps of the useful cells of `tasks`, except those within rounding error of 0."""
    gaps, count = np.empty(min(len(tasks) * rows.options, len(rows.cost))), 0
    for task in tasks:
        costs, options = get_row(rows, task)
        best = find_min_priced_cost(rows, task, prices)
        for i in range(len(costs)):
            is_useful = (costs[i] < costs[ROAD]) | (i == ROAD) | (len(rows.start) > 0)
            gaps[count] = gap = costs[i] + prices[options[i]] - best
            count += is_useful & (gap > PRICE_ERROR * abs(best))
    return gaps[:count]


@kernel
def draw_random_sample(task_count: int, stride: int) -> Ints:
    """Return a pseudo-random task from each block of `stride`, so periodic input has no bias."""
    stride = max(stride, 1)
    tasks = np.empty(task_count // stride, np.int64)
    for i in range(len(tasks)):
        bits = np.uint64(i + 1) * GOLDEN_RATIO_HASH
        bits = (bits ^ bits >> np.uint64(32)) * SECOND_HASH
        tasks[i] = i * stride + as_int64(bits >> np.uint64(33)) % stride
    return tasks


@kernel
def draw_stratified_sample(rows: CostRows, prices: Floats, saving_scale: float) -> Ints:
    """Return one task in SAMPLE_STRIDE, ranked by its cheapest option at `prices` and its saving.

    Where tasks prefer different trains, its prices are several times more accurate.
    """
    bands = rows.tasks // rows.options  # a stratum is a cheapest option and a band of savings
    bands_per_saving = bands / (SAVING_RANGE * saving_scale) if saving_scale else 0.0
    strata = np.empty(rows.tasks, np.int64)
    for task in range(rows.tasks):
        costs, options = get_row(rows, task)
        cheapest = find_cheapest_cell(rows, task, prices)
        band = (costs[ROAD] - costs[cheapest]) * bands_per_saving
        band = band if band < bands else bands - 1  # also for NaN, where no option is open
        strata[task] = options[cheapest] * bands + int(band)

    # A counting sort by stratum, of which only each task's rank is needed.
    next_rank = np.zeros(rows.options * bands + 1, np.int32)
    for stratum in strata:
        next_rank[stratum + 1] += 1
    for i in range(1, len(next_rank)):
        next_rank[i] += next_rank[i - 1]
    sample, size = strata, 0  # it overwrites only the strata that have been read
    for task, stratum in enumerate(strata):
        sample[size] = task  # kept only if it is counted, which needs no branch
        size += next_rank[stratum] % SAMPLE_STRIDE == SAMPLE_STRIDE // 2
        next_rank[stratum] += 1
    return sample[:size]


def scale_wagons(wagons: Ints, containers: int, sample_containers: int) -> Ints:
    """Return `wagons` scaled by a sample's share of the containers, rounding their running sum."""
    # Prices jump where the wagons run out, so the sample has enough just if the full problem has.
    rounding = ROUND_UP if wagons.sum() >= containers else 0.0
    running_sum = wagons.cumsum() * (sample_containers / max(containers, 1)) + rounding
    scaled = running_sum.astype(np.int64)
    scaled[1:] = scaled[1:] - scaled[:-1]
    return scaled
