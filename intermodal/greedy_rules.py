"""The paper's baseline heuristics."""

from collections.abc import Collection

import numpy as np

from intermodal._utils.errors import InfeasibleError, format_list
from intermodal._utils.jit import kernel
from intermodal.plan import Plan
from intermodal.problem import ROAD, Bools, Floats, Ints, Limit, Problem
from intermodal.remaining_capacity import (
    NO_TASK,
    RemainingCapacity,
    add_load,
    create_remaining_capacity,
    get_demand,
    has_capacity,
)

# `argmin` first copies a read-only array. In blocks of so many cells, that copy stays small.
ARGMIN_BLOCK = 50_000


def road_only(problem: Problem) -> Plan:
    """Return the plan that sends every task by road: the paper's R.

    Raises
    ------
    InfeasibleError
        If road is closed to a task.

    Examples
    --------
    >>> road_only(Problem([[8, 1, 4], [8, 2, 9], [8, 6, 3]], [1, 1])).cost
    24.0
    """
    return _build_rule_plan(problem, np.full(len(problem.cost), ROAD), "all-road")


def greedy(problem: Problem) -> Plan:
    """Return the plan of the forwarding agent's rule: the paper's G.

    In order of descending saving against road, each task takes its cheapest option, or road if that
    train has reached its wagons or any other limit.

    Raises
    ------
    InfeasibleError
        If the rule assigns a task to a closed road. `solve` may still find a plan.

    Examples
    --------
    >>> greedy(Problem([[8, 1, 4], [8, 2, 3], [8, 6, 7]], [1, 1])).assignment
    array([1, 0, 0])
    """
    blocks = np.array_split(problem.cost, problem.cost.size // ARGMIN_BLOCK + 1)
    choice = np.concatenate([block.argmin(axis=1) for block in blocks])
    saving, ones, limits = _compute_savings(problem), np.ones_like(choice), problem.limits.values()
    allocated = allocate_first_choices(choice, saving, ones, problem.wagons, limits)
    return _build_rule_plan(problem, np.where(allocated, choice, ROAD), "greedy")


def allocate_first_choices(
    choice: Ints,
    saving: Floats,
    counts: Ints,
    wagons: Ints,
    limits: Collection[Limit] = (),
    whole: Bools | None = None,
) -> Ints:
    """Return how many containers of each task get its `choice`, in order of descending `saving`.

    A task that is marked as `whole` may not be split: all its containers get it, or none.
    """
    free_wagons = np.concatenate([[counts.sum()], wagons])  # road is never full
    remaining = create_remaining_capacity(limits, len(choice), len(wagons))
    # A copy, as numba would compile the kernel again for a read-only array.
    whole = np.zeros(len(choice), bool) if whole is None else whole.copy()
    order = np.argsort(-saving, stable=True)
    return _allocate_in_order(order, choice, counts, whole, free_wagons, remaining)


def next_best_greedy(problem: Problem) -> Plan:
    """Return the plan of G, except that each task takes its cheapest option that is feasible."""
    cost = problem.cost
    free_wagons = np.concatenate([[len(cost)], problem.wagons])
    remaining = create_remaining_capacity(problem.limits.values(), len(cost), len(problem.wagons))
    order = np.argsort(-_compute_savings(problem), stable=True)
    assignment = _assign_cheapest_feasible(cost, order, free_wagons, remaining)
    return _build_rule_plan(problem, assignment, "greedy")


def _compute_savings(problem: Problem) -> Floats:
    """Return the saving of each task's cheapest option against road."""
    with np.errstate(invalid="ignore"):  # inf - inf, for a task with no open option
        return problem.cost[:, ROAD] - problem.cost.min(axis=1)


@kernel
def _allocate_in_order(
    order: Ints, choice: Ints, counts: Ints, whole: Bools, wagons: Ints, limits: RemainingCapacity
) -> Ints:
    """Return each task's containers that fit its `choice`. It consumes `wagons` and `limits`."""
    allocated = np.empty(len(counts), np.int64)
    for task in order:
        option = choice[task]
        amount = min(counts[task], wagons[option])
        for limit in range(limits.capacity.shape[1]):
            demand = get_demand(limits, task, option, limit)
            if demand:
                amount = int(min(amount, limits.capacity[option, limit] / demand))
        allocated[task] = 0 if whole[task] and amount < counts[task] else amount
        wagons[option] -= allocated[task]
        add_load(limits, option, task, allocated[task])
    return allocated


@kernel
def _assign_cheapest_feasible(
    cost: Floats, order: Ints, free_wagons: Ints, remaining: RemainingCapacity
) -> Ints:
    """Return the assignment in which each task, in `order`, takes its cheapest feasible option."""
    assignment = np.zeros(len(cost), np.int64)
    for task in order:
        for option in range(1, len(free_wagons)):
            is_cheaper = cost[task, option] < cost[task, assignment[task]]
            if (
                is_cheaper
                and free_wagons[option]
                and has_capacity(remaining, option, task, NO_TASK)
            ):
                assignment[task] = option
        free_wagons[assignment[task]] -= 1
        add_load(remaining, assignment[task], task, 1)
    return assignment


def _build_rule_plan(problem: Problem, assignment: Ints, rule: str) -> Plan:
    """Return the plan of `assignment`, or raise InfeasibleError if it uses a closed road."""
    unserved = np.flatnonzero((assignment == ROAD) & (problem.cost[:, ROAD] == np.inf))
    if len(unserved):
        raise build_closed_road_error(rule, [problem.tasks[task] for task in unserved])
    return Plan(problem, assignment)


def build_closed_road_error(rule: str, tasks: list[str]) -> InfeasibleError:
    """Return the error for a `rule` that assigns these `tasks` to a closed road."""
    return InfeasibleError(
        f"the {rule} rule gives no plan: it sends {format_list(tasks)} by road, "
        "which is closed to them"
    )
