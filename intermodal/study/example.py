"""The paper's five-task example, and enumerations that are small enough to check by hand."""

from itertools import combinations, product

import numpy as np
import pandas as pd

from intermodal._utils.files import get_resource_directory
from intermodal.plan import Plan
from intermodal.problem import Problem
from intermodal.remaining_capacity import NO_TASK


def worked_example() -> Problem:
    """Return our reconstruction of Table 1: invented costs that match every value in the text."""
    table = pd.read_csv(get_resource_directory("data") / "worked_example.csv", index_col="task")
    cost, wagons = table.drop("wagons"), table.loc["wagons"].iloc[1:]
    return Problem(cost, wagons, cost.index, wagons.index)


def enumerate_assignments(problem: Problem) -> pd.DataFrame:
    """List every `assignment`, cheapest first, with its `cost` and whether it is `feasible`."""
    task_count, option_count = problem.cost.shape
    assignments = np.array(list(product(range(option_count), repeat=task_count)))
    loads = (assignments[:, :, None] == np.arange(1, option_count)).sum(axis=1)
    table = {
        "assignment": list(map(tuple, assignments.tolist())),
        "cost": problem.cost[np.arange(task_count), assignments].sum(axis=1),
        "feasible": (loads <= problem.wagons).all(axis=1),
    }
    return pd.DataFrame(table).sort_values("cost", kind="stable", ignore_index=True)


def enumerate_moves(plan: Plan) -> pd.DataFrame:
    """List every move of U from `plan`, with its cost by the O(1) formula and recomputed."""
    problem, current = plan.problem, plan.assignment.tolist()
    task_count, option_count = problem.cost.shape
    inserts = [{a: k} for a, k in product(range(task_count), range(option_count))]
    exchanges = [{a: current[b], b: current[a]} for a, b in combinations(range(task_count), 2)]
    rows = []
    for move in inserts + exchanges:
        neighbor = [move.get(task, option) for task, option in enumerate(current)]
        loads = np.bincount(neighbor, minlength=option_count)[1:]
        if neighbor != current and (loads <= problem.wagons).all():
            deltas = [problem.cost[j, k] - problem.cost[j, current[j]] for j, k in move.items()]
            kind = "insert" if len(move) == 1 else "exchange"
            costs = plan.cost + sum(deltas), Plan(problem, neighbor).cost
            rows.append((_format_move(problem, move), kind, *costs, min(deltas) < 0))
    return pd.DataFrame(rows, columns=["move", "kind", "by_formula", "recomputed", "in_v"])


def trace(plan: Plan) -> pd.DataFrame:
    """List the moves of a tabu search.

    Parameters
    ----------
    plan
        The result of `tabu_search`.

    Returns
    -------
    pandas.DataFrame
        For each `iteration`: the `move`, its cost `change`, the new `cost` and the `best` so far.
    """
    assert plan.history is not None
    moves = [_format_move(plan.problem, {a: q, b: p}) for a, p, b, q in plan._moves]
    table = pd.DataFrame({"iteration": range(1, len(moves) + 1), "move": moves})
    best_costs = np.minimum.accumulate(plan.history)
    return table.assign(change=np.diff(plan.history), cost=plan.history[1:], best=best_costs[1:])


def _format_move(problem: Problem, move: dict[int, int]) -> str:
    """Format a mapping from task to new option, as in "4 → T2, 1 → road"."""
    steps = [f"{problem.tasks[j]} → {problem._options[k]}" for j, k in move.items() if j != NO_TASK]
    return ", ".join(steps) or "none: all are tabu"
