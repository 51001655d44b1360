"""The costs as the kernels read them: a dense matrix, or sparse rows that list only some options.

A *cell* is one option of one task, and its *priced cost* is its cost plus its option's price.

Invariant: a row's first cell is road, even where road is closed. An option that a sparse row does
not list is closed to that task.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from intermodal._utils.jit import as_index, inlined, kernel
from intermodal._utils.simd import (
    BLOCK,
    borrow_slice,
    fast_min,
    sums_at_most,
    trailing_zeros,
)
from intermodal.problem import ROAD, Bools, Floats, Int32s, Ints, make_read_only

MAX_FLOAT = np.finfo(np.float64).max  # as a threshold, it admits all but the closed options
MASK_BITS = 2 * BLOCK  # the cells that are tested at once: one for each bit of an int64
HALF_EPSILON = 1.2e-16  # rounded up: taking this share off a float gives the next float below it
SMALLEST_FLOAT = 5e-324  # does the same near 0
# Sparse rows are faster if less than this share of the cells is useful,
SPARSE_BELOW_SHARE = 0.4
# and there are more options than this. Vector instructions read a shorter dense row faster.
MAX_SHORT_ROW_LENGTH = 48


class CostRows(NamedTuple):
    """Costs in compressed sparse row format, or dense rows if `start` is empty."""

    cost: Floats  # of each cell
    option: Int32s  # of each cell; in dense rows, of each column
    start: Ints  # task j has the cells from start[j] to start[j + 1]
    tasks: int
    options: int

    def with_costs(self, cost: Floats) -> CostRows:
        """Return the same cells with new costs."""
        # Always read-only, as numba would compile every kernel again for a writable array.
        return CostRows(make_read_only(cost.view()), *self[1:])

    def repeat_per_cell(self, values: NDArray[Any]) -> NDArray[Any]:
        """Repeat each task's value for each cell of its sparse row."""
        return np.repeat(values, np.diff(self.start))


def wrap_dense_matrix(matrix: Floats) -> CostRows:
    """Return all the cells of `matrix` as dense rows, without a copy."""
    option, start = np.arange(matrix.shape[1], dtype=np.int32), np.empty(0, np.int64)
    return CostRows(make_read_only(matrix.reshape(-1)), option, start, *matrix.shape)


def select_cells(rows: CostRows, keep: Bools) -> tuple[CostRows, Ints]:
    """Return the sparse rows with only the cells in the mask `keep`, and the cells' old indices.

    A road cell is never removed: if it is not in `keep`, its cost becomes inf.
    """
    cells = np.flatnonzero(keep | (rows.option == ROAD))
    start = np.searchsorted(cells, rows.start)
    cost = make_read_only(np.where(keep[cells], rows.cost[cells], np.inf))
    return CostRows(cost, rows.option[cells], start, rows.tasks, rows.options), cells


def select_tasks(rows: CostRows, tasks: Ints) -> tuple[CostRows, Ints]:
    """Return the sparse rows of `tasks`, and the old indices of their cells."""
    lengths = rows.start[tasks + 1] - rows.start[tasks]
    start = np.concatenate([[0], lengths.cumsum()])
    cells = np.repeat(rows.start[tasks] - start[:-1], lengths) + np.arange(start[-1])
    cost = make_read_only(rows.cost[cells])
    return CostRows(cost, rows.option[cells], start, len(tasks), rows.options), cells


def pad_prices(train_prices: Floats) -> Floats:
    """Return the prices in the kernels' layout: road's 0 first, and inf to a multiple of BLOCK."""
    prices = np.empty((len(train_prices) // BLOCK + 1) * BLOCK)
    prices.fill(np.inf)
    prices[ROAD], prices[1 : len(train_prices) + 1] = 0.0, train_prices
    return prices


def prune_rows(rows: CostRows, low: Floats, high: Floats | None = None) -> CostRows:
    """Return sparse rows of road and the trains that are cheaper than it at the `low` prices.

    With `high`, a train must also be able to be the task's cheapest option at some prices between
    the two. Both are `pad_prices`.
    """
    size = len(rows.cost)  # only the part that is written becomes resident
    cost, option = np.empty(size), np.empty(size, np.int32)
    start = _fill_pruned_rows(rows, low, low[:0] if high is None else high, cost, option)
    cells = slice(start.item(-1))
    return CostRows(make_read_only(cost[cells]), option[cells], start, rows.tasks, rows.options)


@kernel
def _fill_pruned_rows(
    rows: CostRows, low: Floats, high: Floats, cost: Floats, option: Int32s
) -> Ints:
    """Write the cells of `prune_rows` to `cost` and `option`, and return where each row starts."""
    start = np.empty(rows.tasks + 1, np.int64)
    start[0] = stop = 0
    for task in range(rows.tasks):
        costs, options = get_row(rows, task)
        threshold = MAX_FLOAT
        if costs[ROAD] < np.inf:  # this is np.nextafter(costs[ROAD], -inf), which itself is slow
            threshold = costs[ROAD] - (abs(costs[ROAD]) * HALF_EPSILON + SMALLEST_FLOAT)
        if len(high):
            threshold = fast_min(find_min_priced_cost(rows, task, high), threshold)
        for base in range(0, len(costs), MASK_BITS):
            mask = find_cells_at_most(rows, task, base, low, threshold) | (base == 0)  # and road
            while mask:
                i = as_index(base + trailing_zeros(mask))
                mask &= mask - 1
                cost[as_index(stop)], option[as_index(stop)] = costs[i], options[i]
                stop += 1
        start[task + 1] = stop
    return start


@inlined
def get_row(rows: CostRows, task: int) -> tuple[Floats, Int32s]:
    """Return the cost and the option of each of the task's cells."""
    start, first_option, length = task * rows.options, 0, rows.options
    if len(rows.start):
        start = first_option = rows.start[as_index(task)]
        length = rows.start[as_index(task + 1)] - start
    return borrow_slice(rows.cost, start, length), borrow_slice(rows.option, first_option, length)


@inlined
def find_min_priced_cost(rows: CostRows, task: int, prices: Floats) -> float:
    """Return the least ``cost + price`` in the task's row. `prices` must be padded."""
    first, best = task * rows.options, np.inf
    if len(rows.start):
        costs, options = get_row(rows, task)
        for i in range(len(costs)):
            best = fast_min(best, costs[i] + prices[as_index(options[i])])
    else:
        # Full blocks are faster. They reach into the next rows, where the padding's price is inf.
        for k in range(min(len(prices), len(rows.cost) - first)):
            best = fast_min(best, rows.cost[as_index(first + k)] + prices[k])
    return best


@inlined
def find_cells_at_most(rows: CostRows, task: int, base: int, prices: Floats, limit: float) -> int:
    """Return a mask whose bit i says if the priced cost at ``base + i`` is at most `limit`.

    Callers visit its bits in turn: `trailing_zeros` finds the lowest, and ``mask &= mask - 1``
    clears it.
    """
    costs, options = get_row(rows, task)
    size, mask = min(len(costs) - base, MASK_BITS), 0
    if len(rows.start) or task * rows.options + len(prices) > len(rows.cost):
        for i in range(base + size - 1, base - 1, -1):
            price = prices[as_index(options[as_index(i)])]
            mask = 2 * mask + (costs[as_index(i)] + price <= limit)
    else:  # a dense row, far enough from the end of the matrix to be read in full blocks
        mask = sums_at_most(costs, base, prices, base, limit)
        if size > BLOCK:
            mask |= sums_at_most(costs, base + BLOCK, prices, base + BLOCK, limit) << BLOCK
    return mask


@inlined
def find_cheapest_cell(rows: CostRows, task: int, prices: Floats) -> int:
    """Return the index, within the task's row, of the first cell with the least priced cost."""
    best = find_min_priced_cost(rows, task, prices)
    for base in range(0, rows.options, MASK_BITS):
        mask = find_cells_at_most(rows, task, base, prices, best)
        if mask:
            break
    return base + trailing_zeros(mask)
