"""The shortlist: the only cells that can matter while the prices stay inside a box.

Invariant: a cell is left out only if, at its lowest price in the box, it is still costlier than
another of its row at its highest. A task that is left with one cell is fixed to that option.
"""

from typing import NamedTuple

import numpy as np

from intermodal._utils.jit import as_index, in_place_kernel, inlined, kernel
from intermodal._utils.simd import fast_min, select, trailing_zeros
from intermodal.exact.rows import (
    MASK_BITS,
    MAX_FLOAT,
    CostRows,
    find_cells_at_most,
    find_min_priced_cost,
    get_row,
)
from intermodal.problem import ROAD, Bools, Floats, Ints, Records

# An *entry* is a cell on the shortlist.
ENTRY = np.dtype(
    [
        ("cost", "f8"),
        ("flow", "i8"),  # the task's containers that are on this option
        ("task", "i4"),  # -1 for an artificial task
        ("option", "u4"),
        ("start", "u4"),  # the task's entries are those from `start` to `stop`
        ("stop", "u4"),
    ]
)
# The shortlist begins with these entries for each train. `_add_artificial_tasks` explains them.
ARTIFICIALS_PER_TRAIN = 4
FILLER_ON_ROAD, FILLER_ON_TRAIN, OVERFLOW_ON_TRAIN, OVERFLOW_ON_ROAD = range(ARTIFICIALS_PER_TRAIN)
INFINITE_FLOW = 2**60  # more than any real flow, and twice it still fits an int64

BUFFER_FULL, NO_OPEN_OPTION = -1, -2  # why `build_shortlist` can fail
PRICE_ERROR = 64 * np.finfo(np.float64).eps  # relative; it accumulates over many price updates


class Box(NamedTuple):
    """The state of the boxstep method. Its prices are laid out like `pad_prices`."""

    prices: Floats  # in a round they start at `center`, and stay between `low` and `high`
    center: Floats
    low: Floats  # the common radius, plus the train's own `margin`, from `center`
    high: Floats
    floors: Floats  # the lower bounds that hold with or without a box
    margin: Floats
    choice: Ints  # [task]: an option that it is on
    excess: Ints  # [option]: a train's containers minus its wagons; a *deficit* is negative
    is_suspect: Bools  # [option]: whether only `low` may be keeping its price up


@kernel
def build_shortlist(
    rows: CostRows, counts: Ints, wagons: Ints, box: Box, radius: float, entries: Records
) -> tuple[int, int]:
    """Centre the box on its prices, fill in `entries`, and put each task on its cheapest option.

    Return the number of entries, or the reason for a failure, and the trains' total excess.
    """
    prices, choice, excess = box.prices, box.choice, box.excess
    for k in range(1, rows.options):
        half_width = radius + box.margin[k]
        box.low[k], box.high[k] = max(box.floors[k], prices[k] - half_width), prices[k] + half_width
        box.center[k], excess[k] = prices[k], -wagons[k - 1]

    cheapest = np.empty(rows.tasks, np.int32)  # each task's cheapest entry; -1 if it is fixed
    used = ARTIFICIALS_PER_TRAIN * len(wagons)
    for task in range(rows.tasks):
        if used + rows.options > len(entries):
            return BUFFER_FULL, 0
        stop, best = _list_task(rows, task, box, entries, used)
        if stop == used:
            return NO_OPEN_OPTION, 0
        if stop == used + 1:
            choice[task], cheapest[task] = entries[as_index(used)].option, -1
        else:
            entries[as_index(used)].stop, cheapest[task], used = stop, best, stop

    # This is a loop of its own because its stores, whose addresses are known late, would stall
    # the processor's reading of the next row.
    for task in range(rows.tasks):
        if cheapest[task] >= 0:
            excess[ROAD] = 0  # road is never full
            entry = entries[as_index(_choose_entry(entries, cheapest[task], box, choice[task]))]
            entry.flow, choice[task] = counts[task], entry.option
        excess[as_index(choice[task])] += counts[task]

    overload = 0
    for k in range(1, rows.options):
        _add_artificial_tasks(entries, box, k)
        overload += max(excess[k], 0)
    return used, overload


@inlined
def _list_task(
    rows: CostRows, task: int, box: Box, entries: Records, start: int
) -> tuple[int, int]:
    """Write the task's entries from `start` on. Return where they stop, and the cheapest one."""
    costs, options = get_row(rows, task)
    threshold = min(find_min_priced_cost(rows, task, box.high), MAX_FLOAT)
    stop, best, min_value = start, start, np.inf
    for base in range(0, len(costs), MASK_BITS):
        mask = find_cells_at_most(rows, task, base, box.low, threshold)
        while mask:
            i, entry = as_index(base + trailing_zeros(mask)), entries[as_index(stop)]
            mask &= mask - 1
            value = costs[i] + box.prices[as_index(options[i])]
            entry.cost, entry.option = costs[i], options[i]
            entry.flow, entry.task, entry.start = 0, task, start
            best, min_value = select(value < min_value, stop, best), fast_min(min_value, value)
            stop += 1
    return stop, best


@inlined
def _choose_entry(entries: Records, best: int, box: Box, previous: int) -> int:
    """Return a task's cheapest entry. Ties go to its `previous` option, then to the emptiest.

    `best` has the least ``cost + price``, but a huge cost can round the price out of that sum, so
    this compares differences. On the way it copies `stop` from the task's first entry to the rest.
    """
    prices, reference = box.prices, entries[as_index(best)]
    cost, price, stop = reference.cost, prices[reference.option], entries[reference.start].stop
    best_rank = 2 * INFINITE_FLOW  # among tied entries the lowest rank wins
    for index in range(reference.start, stop):
        entry = entries[index]
        entry.stop, k = stop, entry.option
        gap = (entry.cost - cost) + (prices[k] - price)
        tolerance = PRICE_ERROR * max(abs(price), abs(prices[k]))
        if gap < -tolerance:
            cost, price, best_rank = entry.cost, prices[k], 2 * INFINITE_FLOW
        rank = select(k == previous, -INFINITE_FLOW, box.excess[k])
        is_better = (gap <= tolerance) & (rank < best_rank)
        best, best_rank = select(is_better, index, best), select(is_better, rank, best_rank)
    return best


@inlined
def _add_artificial_tasks(entries: Records, box: Box, k: int) -> None:
    """Keep train k's price in the box with two artificial tasks of infinitely many containers.

    The *filler* waits on road, and fills empty wagons once the price has fallen to its lower bound.
    The *overflow* task waits on the train, and leaves for road at the upper bound.
    """
    empty_wagons = max(-box.excess[k], 0) if box.prices[k] <= box.low[k] else 0
    box.excess[k] += empty_wagons
    filler = (ROAD, 0.0, INFINITE_FLOW), (k, -box.low[k], empty_wagons)
    overflow = (k, 0.0, INFINITE_FLOW), (ROAD, box.high[k], 0)
    index = ARTIFICIALS_PER_TRAIN * (k - 1)
    for cells in filler, overflow:
        start = index
        for option, cost, flow in cells:
            entry = entries[index]
            entry.task, entry.option, entry.cost, entry.flow = -1, option, cost, flow
            entry.start, entry.stop = start, start + len(cells)
            index += 1


@in_place_kernel
def compute_imbalance(entries: Records, box: Box) -> int:
    """Remove the artificial containers from `excess`, and set the margins of the next box.

    Return the sum of the excesses and deficits. After `rebalance_loads`, 0 means an optimal plan.
    """
    imbalance = 0
    for k in range(1, len(box.excess)):
        index = ARTIFICIALS_PER_TRAIN * (k - 1)
        box.excess[k] += entries[index + OVERFLOW_ON_ROAD].flow
        if box.low[k] > box.floors[k]:  # empty wagons are no deficit if the price is at its floor
            box.excess[k] -= entries[index + FILLER_ON_TRAIN].flow
        imbalance += abs(box.excess[k])
        # Tied trains move together, though only one of them may reach a bound. So each price
        # that moved gets a margin.
        box.margin[k] = abs(box.prices[k] - box.center[k])
        if box.excess[k] or box.is_suspect[k]:
            box.margin[k] += box.high[k] - box.low[k]
    return imbalance
