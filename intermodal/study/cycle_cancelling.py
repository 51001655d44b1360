"""Local search by cyclic exchanges of bounded length.

A cyclic exchange through the options p, q, ..., z shifts one task from p to q, one from q to the
next option, and so on back to p. An option with spare capacity may shift an empty wagon instead, so
the paper's inserts and exchanges are the cycles of length 2. A plan is optimal if and only if no
cycle has negative cost.
"""

import numpy as np

from intermodal.plan import Plan
from intermodal.problem import ROAD, Floats, Ints

RELATIVE_TOLERANCE = 1e-11  # of the largest assigned cost; a smaller saving may be rounding error
EMPTY_WAGON = -1  # in place of a task index


def cancel_cycles(plan: Plan, max_length: float = np.inf) -> Plan:
    """Apply negative cycles of at most `max_length` options, shortest first, until none is left.

    No exchange improves this plan, but a cycle through its three trains does:

    >>> from intermodal import Problem
    >>> problem = Problem([[9, 2, 1, 9], [9, 9, 2, 1], [9, 1, 9, 2]], [1, 1, 1])
    >>> plan = Plan(problem, [1, 2, 3])
    >>> cancel_cycles(plan, 2).cost, cancel_cycles(plan, 3).cost
    (6.0, 3.0)
    """
    problem, assignment = plan.problem, plan.assignment.copy()
    assert not problem.limits, "a cycle respects only the wagons"
    while True:
        costs = problem.cost[np.arange(len(assignment)), assignment]
        delta, task = _find_best_shifts(problem.cost - costs[:, None], assignment, problem.wagons)
        tolerance = RELATIVE_TOLERANCE * abs(costs).max(initial=0)
        cycle = _find_shortest_negative_cycle(delta, max_length, tolerance)
        if not cycle:
            return Plan(problem, assignment)
        for p, q in zip(cycle, np.roll(cycle, -1), strict=True):
            if task[p, q] != EMPTY_WAGON:
                assignment[task[p, q]] = q


def _find_best_shifts(task_deltas: Floats, assignment: Ints, wagons: Ints) -> tuple[Floats, Ints]:
    """Return the cost change and the task of the cheapest shift between each pair of options.

    `task_deltas[j, k]` is the cost change of shifting task j to option k.
    """
    shape = len(wagons) + 1, len(wagons) + 1
    delta, task = np.full(shape, np.inf), np.full(shape, EMPTY_WAGON)
    for p in range(len(delta)):
        members = np.flatnonzero(assignment == p)
        if len(members):
            task[p] = members[task_deltas[members].argmin(axis=0)]
            delta[p] = task_deltas[members].min(axis=0)
        if p == ROAD or len(members) < wagons[p - 1]:
            task[p, delta[p] > 0] = EMPTY_WAGON
            delta[p] = delta[p].clip(max=0)
    return delta, task


def _find_shortest_negative_cycle(delta: Floats, max_length: float, tolerance: float) -> list[int]:
    """Return the options of a negative cycle with the fewest arcs (Bellman-Ford), or [].

    The cycle is simple, since a repeated option would imply a shorter negative cycle.
    """
    distance = delta  # [p, q]: the cheapest walk from p to q with the arc count reached so far
    predecessors: list[Ints] = []  # for each further arc: the option before q on that walk
    while len(predecessors) + 2 <= min(max_length, len(delta)):
        via = np.array([(row[:, None] + delta).argmin(axis=0) for row in distance])
        extended = np.take_along_axis(distance, via, 1) + np.take_along_axis(delta, via, 0)
        predecessors.append(via)
        start = int(extended.diagonal().argmin())
        if extended[start, start] < -tolerance:
            cycle = [start]
            for predecessor in reversed(predecessors):
                cycle.append(predecessor[start, cycle[-1]])
            return cycle[::-1]
        if np.array_equal(extended, distance):
            break
        distance = extended
    return []
