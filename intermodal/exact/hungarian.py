"""The Hungarian method with capacities, on the dense matrix: the solver for few tasks.

It adds one task at a time, along a shortest augmenting path over the options. It needs no setup,
so it is faster than the boxstep method on small or wide problems, and much faster to compile.

Invariant: each added task is on an option with its least ``cost + price``, only full trains have a
positive price, and no smaller prices have these properties.
"""

from typing import NamedTuple

import numpy as np

from intermodal._utils.jit import inlined, kernel
from intermodal._utils.simd import BLOCK, ZEROS, fast_min, sums_at_most, trailing_zeros
from intermodal.problem import Floats, Ints

NONE = -1  # the end of a linked list
INITIAL_CREDIT = 16  # tasks, whose share of the row scans may be used in advance


class Search(NamedTuple):
    """The state of Dijkstra's algorithm, by option. It is padded to a multiple of BLOCK."""

    distance: Floats  # tentative; inf once the option is settled
    prices: Floats  # inf once the option is settled, which stops its relaxation
    # -(scan * n + task) of the last row scan that improved `distance`. Later scans have smaller
    # keys, so the update is a vector minimum, which is much faster than a conditional store.
    predecessor_key: Floats


@kernel
def run_hungarian(
    cost: Floats, wagons: Ints, max_scans: int, assignment: Ints, task_costs: Floats, prices: Floats
) -> bool:
    """Write the optimum into `assignment`, `task_costs` and `prices`, which includes road's.

    Return False if the problem is infeasible, or needs more than `max_scans` row scans per task.
    """
    n, options = cost.shape
    size = options + -options % BLOCK
    search = Search(np.empty(size), np.empty(size), np.empty(size))
    free_wagons, settled = np.empty(options, np.int64), np.empty(options, np.int64)
    settled_distance = np.empty(options)
    next_task = np.empty(n + options, np.int64)  # links option k's tasks, starting at index n + k
    for k in range(size):
        search.distance[k], search.prices[k], search.predecessor_key[k] = np.inf, 0.0, 0.0
    for k in range(options):
        free_wagons[k], prices[k], next_task[n + k] = wagons[k - 1] if k else n + 1, 0.0, NONE

    scan_count = 0
    for task in range(n):
        min_cost = np.inf
        for k in range(options):
            min_cost, search.distance[k] = fast_min(min_cost, cost[task, k]), np.inf
        if min_cost == np.inf:
            return False
        # Distances are relative to `min_cost`, so that a huge cost cannot round the prices away.
        task_costs[task], next_task[task] = min_cost, NONE
        member, offset, radius, settled_count = task, 0.0, 0.0, 0
        while True:
            min_distance = np.inf
            while member != NONE:
                scan_count += 1
                key = -float(scan_count * n + member)
                min_distance = _relax_row(search, cost, member, task_costs[member], offset, key)
                member = next_task[member]
            if min_distance == np.inf or scan_count > max_scans * (task + INITIAL_CREDIT):
                return False
            option = _find_nearest_option(search, free_wagons, min_distance)
            radius = -fast_min(-radius, -min_distance)  # only rounding could decrease it
            if free_wagons[option]:
                break
            settled[settled_count], settled_distance[settled_count] = option, radius
            settled_count += 1
            search.distance[option] = search.prices[option] = np.inf
            member, offset = next_task[n + option], radius - prices[option]
            if member == NONE:  # a train with no wagons: a repeated scan finds the next minimum
                member, offset = task, 0.0

        for i in range(settled_count):
            prices[settled[i]] += radius - settled_distance[i]
            search.prices[settled[i]] = prices[settled[i]]
        free_wagons[option] -= 1
        member = NONE
        while member != task:  # move each task on the shortest path, starting at its end
            member = int(-search.predecessor_key[option]) % n
            source = assignment[member]
            if member != task:
                _unlink_task(next_task, n + source, member)
            next_task[member], next_task[n + option] = next_task[n + option], member
            assignment[member], task_costs[member] = option, cost[member, option]
            option = source
    return True


@inlined
def _relax_row(
    search: Search, cost: Floats, task: int, task_cost: float, offset: float, key: float
) -> float:
    """Relax the arcs that move `task`, and return the least tentative distance.

    `offset` is the distance of the task's current option, minus that option's price.
    """
    min_distance = np.inf
    for k in range(cost.shape[1]):
        old, new = search.distance[k], (cost[task, k] - task_cost) + (search.prices[k] + offset)
        search.predecessor_key[k] = fast_min(search.predecessor_key[k], key if new < old else 0.0)
        search.distance[k] = new = fast_min(new, old)
        min_distance = fast_min(min_distance, new)
    return min_distance


@inlined
def _find_nearest_option(search: Search, free_wagons: Ints, min_distance: float) -> int:
    """Return the first option at `min_distance` with a free wagon, or else the last full one."""
    option = NONE
    for base in range(0, len(search.distance), BLOCK):
        mask = sums_at_most(search.distance, base, ZEROS, 0, min_distance)
        while mask:
            option = base + trailing_zeros(mask)
            if free_wagons[option]:
                return option
            mask &= mask - 1
    return option


@inlined
def _unlink_task(next_task: Ints, head: int, task: int) -> None:
    """Remove `task` from the linked list that starts at index `head`."""
    previous = head
    while next_task[previous] != task:
        previous = next_task[previous]
    next_task[previous] = next_task[task]
