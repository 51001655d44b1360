"""The paper's search in plain Python, as a reference. The other engines make the same moves."""

from collections.abc import Callable, Iterator
from itertools import combinations, count, product
from math import fsum, inf

from intermodal.remaining_capacity import NO_TASK
from intermodal.tabu.state import COST_TOLERANCE, NO_MOVE, Move


def generate_moves(
    cost: list[list[float]],
    capacity: list[int],
    assignment: list[int],
    reduced: bool,
    tenure: int,
    is_feasible: Callable[[int, int, int, int], bool] | None = None,
) -> Iterator[tuple[Move, int]]:
    """Yield each iteration's move, and the number of moves from which it was chosen.

    A move shifts task a from option p to q, and task b from q to p. In an insert, one of the two
    is NO_TASK, an empty wagon. `capacity` is each option's wagons, `assignment` is each task's
    option, and `reduced` selects neighbourhood V.
    """

    def list_shifts(p: int, q: int) -> list[tuple[float, int]]:
        """Return (delta, task) for each task that can leave option p for q."""
        shifts = [(cost[j][q] - cost[j][p], j) for j in tasks_on[p] if cost[j][q] < inf]
        if len(tasks_on[p]) < capacity[p]:
            shifts.append((0.0, NO_TASK))
        return shifts

    options, best_cost = range(len(capacity)), inf
    tabu_until: dict[tuple[int, int], int] = {}  # when a task may return to an option that it left
    for iteration in count():
        tasks_on = [[j for j, k in enumerate(assignment) if k == option] for option in options]
        current_cost = fsum(cost[j][k] for j, k in enumerate(assignment))
        best_cost = min(best_cost, current_cost)
        # A move that adds less than this gives a new best plan, and is allowed even if it is tabu.
        tolerance = COST_TOLERANCE * max(abs(best_cost), abs(current_cost))
        aspiration = best_cost - current_cost - tolerance

        best_move, evaluated = NO_MOVE, 0  # if every move is tabu, the iteration passes without one
        for p, q in combinations(options, 2):
            for (delta_a, a), (delta_b, b) in product(list_shifts(p, q), list_shifts(q, p)):
                if a == b == NO_TASK:
                    continue
                if reduced and min(delta_a, delta_b) >= 0:  # in V, some task must get cheaper
                    continue
                if is_feasible and not is_feasible(a, p, b, q):  # load limits, such as tonnes
                    continue
                evaluated += 1
                is_tabu = max(tabu_until.get((a, q), 0), tabu_until.get((b, p), 0)) > iteration
                if not is_tabu or delta_a + delta_b < aspiration:
                    best_move = min(best_move, (delta_a + delta_b, p, q, delta_a, a, delta_b, b))
        if not evaluated:
            return

        _, p, q, _, a, _, b = best_move  # the cheapest allowed move, even if it adds to the cost
        for task, old, new in (a, p, q), (b, q, p):
            if task != NO_TASK:
                assignment[task] = new
                tabu_until[task, old] = iteration + 1 + tenure
        yield best_move, evaluated
