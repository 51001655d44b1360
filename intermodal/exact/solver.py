"""The exact solver's entry point, which selects the Hungarian method or the boxstep method."""

import numpy as np
from numpy.typing import NDArray

from intermodal._utils.errors import InputError
from intermodal._utils.jit import inlined, kernel
from intermodal.exact.boxstep import build_infeasibility_error, solve_transportation
from intermodal.exact.estimates import GOLDEN_RATIO_HASH
from intermodal.exact.hungarian import run_hungarian
from intermodal.plan import Plan
from intermodal.problem import Floats, Ints, Problem, make_read_only

# The Hungarian method scans up to n**2 / 2 rows. Even so it is the faster method up to this many
# tasks, or if n**2 times the work of a scan, in cells, is at most this.
MAX_SMALL_TASKS, MAX_HUNGARIAN_WORK = 64, 1_500_000
SCAN_OVERHEAD = 32  # cells
# Beyond that it is faster only if tasks rarely compete for a train. So it is tried with a limit on
# the scans per task: on matrices of few cells with n <= 2t, and on any matrix with 2n <= t.
MAX_SMALL_CELLS, SMALL_MATRIX_SCANS, WIDE_MATRIX_SCANS = 100_000, 12, 3
MAX_GROUPS = 2048  # few enough that giving up on a problem without duplicates costs little
HASH_SLOTS = 4 * MAX_GROUPS  # a table that is at most a quarter full has few collisions
# With more tasks than this, a merge that succeeds removes at least three quarters of the rows.
MERGE_ABOVE_TASKS = 4 * MAX_GROUPS


def solve(problem: Problem) -> Plan:
    """Return an optimal plan, with the least wagon prices that prove it.

    Unlike `intermodal.solve`, it raises InputError if `problem` has limits on loads.

    Examples
    --------
    >>> problem = Problem([[8, 1, 4], [8, 2, 9], [8, 6, 3]], wagons=[1, 1])
    >>> plan = solve(problem)
    >>> plan.cost, plan.assignment, plan.wagon_prices
    (12.0, array([1, 0, 2]), array([6., 3.]))
    """
    if problem.limits:
        raise InputError("the exact solver does not support problem.limits: use intermodal.solve")
    plan = _solve_by_hungarian(problem) or _solve_by_boxstep(problem)
    plan.bound, plan.optimal = plan.cost, True
    return plan


def _solve_by_hungarian(problem: Problem) -> Plan | None:
    """Return an optimal plan, or None if the problem is infeasible or the boxstep method faster."""
    n, options = problem.cost.shape
    if n <= MAX_SMALL_TASKS or n * n * (options + SCAN_OVERHEAD) <= MAX_HUNGARIAN_WORK:
        max_scans = n + options  # never reached
    elif n <= 2 * options and n * options <= MAX_SMALL_CELLS:
        max_scans = SMALL_MATRIX_SCANS
    elif 2 * n <= options:
        max_scans = WIDE_MATRIX_SCANS
    else:
        return None
    assignment, task_costs, prices = np.empty(n, np.int64), np.empty(n), np.empty(options)
    if not run_hungarian(problem.cost, problem.wagons, max_scans, assignment, task_costs, prices):
        return None
    plan = Plan._create_unvalidated(problem, assignment, task_costs)
    plan.wagon_prices = make_read_only(prices)[1:]
    return plan


def _solve_by_boxstep(problem: Problem) -> Plan:
    """Return an optimal plan. Identical tasks are merged, as they would all be shortlisted."""
    cost = problem.cost
    counts = ones = np.ones(len(cost), np.int64)
    if len(cost) > MERGE_ABOVE_TASKS:
        group, representatives = _group_identical_tasks(cost)
        if len(representatives):
            cost, counts = cost[representatives], np.bincount(group)

    solution = solve_transportation(cost, counts, problem.wagons)
    if solution.violated_set is not None:
        raise build_infeasibility_error(problem, ones, solution.violated_set)

    assignment = solution.choice
    if len(cost) < len(ones):  # deal each group's flows out to its tasks
        row, option, amount = solution.get_flows(counts)
        order, assignment = row.argsort(stable=True), np.empty_like(ones)
        assignment[group.argsort(stable=True)] = option[order].repeat(amount[order])
    task_costs = _validate_and_get_costs(problem.cost, problem.wagons, assignment)
    plan = Plan._create_unvalidated(problem, assignment, task_costs)
    plan.wagon_prices = make_read_only(solution.prices)
    return plan


@kernel
def _validate_and_get_costs(cost: Floats, wagons: Ints, assignment: Ints) -> Floats:
    """Return each task's cost, after asserting feasibility faster than `Plan` would."""
    task_costs, load = np.empty(len(assignment)), np.zeros(cost.shape[1], np.int64)
    for task, option in enumerate(assignment):
        task_costs[task] = cost[task, option]
        load[option] += 1
        assert task_costs[task] < np.inf, "a task is on a closed option"
    for train in range(len(wagons)):
        assert load[train + 1] <= wagons[train], "a train is overfull"
    return task_costs


@kernel
def _group_identical_tasks(cost: Floats) -> tuple[NDArray[np.int16], Ints]:
    """Group the tasks whose rows are equal. Return each task's group, and one task of each group.

    The second array is empty if there are more than MAX_GROUPS groups.
    """
    bits, group = cost.view(np.uint64), np.empty(len(cost), np.int16)
    task_in_slot = np.full(HASH_SLOTS, -1)
    representatives, groups = np.empty(MAX_GROUPS, np.int64), 0
    for task in range(len(cost)):
        digest = np.uint64(0)
        for k in range(cost.shape[1]):  # an odd multiplier for each column, so that order counts
            digest += (bits[task, k] ^ bits[task, k] >> np.uint64(32)) * np.uint64(2 * k * k + 1)
        slot = np.int64(digest * GOLDEN_RATIO_HASH >> np.uint64(40)) % HASH_SLOTS
        while task_in_slot[slot] >= 0 and not _are_rows_equal(cost, task, task_in_slot[slot]):
            slot = (slot + 1) % HASH_SLOTS
        if task_in_slot[slot] < 0:
            if groups == MAX_GROUPS:
                return group, representatives[:0]
            task_in_slot[slot], representatives[groups], group[task] = task, task, groups
            groups += 1
        group[task] = group[task_in_slot[slot]]
    return group, representatives[:groups]


@inlined
def _are_rows_equal(cost: Floats, task: int, other: int) -> bool:
    differences = 0
    for k in range(cost.shape[1]):  # no early exit, so that the loop is vectorised
        differences += cost[task, k] != cost[other, k]
    return differences == 0
