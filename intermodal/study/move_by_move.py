"""Literal implementations of the paper's tabu search, which notebook 03 times.

Each iteration enumerates every insert and exchange, and under V tests the paper's inequalities on
each. The tabu list is a ring buffer that is searched linearly. The moves are those of the engines
in `intermodal.tabu`, with which this module shares no code. `Problem.limits` is not supported.
"""

import numpy as np

from intermodal._utils.jit import as_index, inlined, kernel
from intermodal.plan import Plan
from intermodal.problem import ROAD, Floats, Ints, Problem
from intermodal.solvers import tabu_search
from intermodal.tabu import TENURE

NO_TASK = -1  # the second task of an insert
EMPTY_SLOT = 2**62  # a tabu list entry that matches no move
COST_TOLERANCE = 1e-13  # relative improvement below which the aspiration criterion is not met
# (delta, p, q, delta_a, a, delta_b, b): task a moves from option p to q, and task b from q to p.
Move = tuple[float, int, int, float, int, float, int]
NO_MOVE: Move = (np.inf, 0, 0, 0.0, NO_TASK, 0.0, NO_TASK)


def run_search(
    problem: Problem,
    neighborhood: str,
    iterations: int,
    list_scan: bool,
    stride: int = 1,
    reference: Plan | None = None,
) -> Plan:
    """Return the best plan that the search visits, with its cost `history`.

    With `list_scan`, the tabu list is scanned for every move of the neighbourhood. Otherwise it is
    scanned only for a move that is at least as good as the best one so far.

    A `stride` above 1 shortens a timing: only every `stride`-th iteration searches its
    neighbourhood, and the others replay the moves of `reference`, the same search by `tabu_search`.
    """
    assignment = np.full(len(problem.cost), ROAD)
    if np.isinf(problem.cost[:, ROAD]).any():
        assignment = tabu_search(problem, iterations=0).assignment.copy()
    moves = np.empty((iterations, 4), np.int64) if reference is None else reference._moves.copy()
    capacity = np.concatenate([[len(assignment) + 1], problem.wagons])
    best_assignment, history = _run_iterations(
        problem.cost, capacity, assignment, moves, neighborhood == "V", list_scan, stride
    )
    plan = Plan(problem, best_assignment)
    plan.history = history
    return plan


@kernel
def _run_iterations(
    cost: Floats,
    capacity: Ints,
    assignment: Ints,
    moves: Ints,
    reduced: bool,
    list_scan: bool,
    stride: int,
) -> tuple[Ints, Floats]:
    """Run an iteration for each row (a, p, b, q) of `moves`. Return the best plan and all costs."""
    tabu_list = np.full(2 * TENURE, EMPTY_SLOT)  # entries are task * len(capacity) + option
    spare, history = capacity.copy(), np.zeros(len(moves) + 1)
    for task, option in enumerate(assignment):
        spare[option] -= 1
        history[0] += cost[task, option]
    best_assignment, best_cost = assignment.copy(), history[0]
    for iteration in range(len(moves)):
        total = history[iteration]
        aspiration = best_cost - total - COST_TOLERANCE * max(abs(best_cost), abs(total))
        a, p, b, q = moves[iteration]
        if iteration % stride == 0:
            move = _select_move(cost, spare, assignment, tabu_list, aspiration, reduced, list_scan)
            _, p, q, _, a, _, b = move
        for index, (task, source, target) in enumerate(((a, p, q), (b, q, p))):
            slot = 2 * (iteration % TENURE) + index
            tabu_list[slot] = EMPTY_SLOT
            if task != NO_TASK:
                tabu_list[slot] = task * len(capacity) + source
                assignment[task] = target
                spare[source] += 1
                spare[target] -= 1
                total += cost[task, target] - cost[task, source]
        if total - history[iteration] < aspiration:
            best_assignment, best_cost = assignment.copy(), total
        history[iteration + 1] = total
    return best_assignment, history


@inlined
def _select_move(
    cost: Floats,
    spare: Ints,
    assignment: Ints,
    tabu_list: Ints,
    aspiration: float,
    reduced: bool,
    list_scan: bool,
) -> Move:
    """Return the best admissible move of V (if `reduced`) or of U, or else NO_MOVE."""
    best = NO_MOVE
    for a in range(len(assignment)):
        p, costs_of_a = assignment[a], cost[a]
        current_cost = costs_of_a[p]
        for q in range(len(spare)):  # inserts
            delta = costs_of_a[q] - current_cost
            if reduced and delta >= 0:
                continue
            if (list_scan or delta <= best[0]) and p != q and spare[q] > 0:
                move = (delta, p, q, delta, a, 0.0, NO_TASK)
                best = _update_best_move(best, move, tabu_list, len(spare), aspiration)
        for b in range(a + 1, len(assignment)):  # exchanges
            q = assignment[as_index(b)]
            delta_a = costs_of_a[as_index(q)] - current_cost
            delta_b = cost[as_index(b), as_index(p)] - cost[as_index(b), as_index(q)]
            if reduced and delta_a >= 0 and delta_b >= 0:
                continue
            if (list_scan or delta_a + delta_b <= best[0]) and p != q:
                move = (delta_a + delta_b, p, q, delta_a, a, delta_b, b)
                best = _update_best_move(best, move, tabu_list, len(spare), aspiration)
    return best


@inlined
def _update_best_move(
    best: Move, move: Move, tabu_list: Ints, option_count: int, aspiration: float
) -> Move:
    """Return `move` if it is admissible and sorts before `best`, or else `best`."""
    delta, p, q, delta_a, a, delta_b, b = move
    key_a, key_b = a * option_count + q, b * option_count + p
    for slot in range(len(tabu_list)):
        if (tabu_list[slot] == key_a or tabu_list[slot] == key_b) and delta >= aspiration:
            return best
    if p > q:  # all engines put the lower option first, and so break ties identically
        move = (delta, q, p, delta_b, b, delta_a, a)
    return move if move < best else best
