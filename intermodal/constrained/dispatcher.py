"""`solve_table`, which selects the solver for an option table."""

from dataclasses import replace

import numpy as np

from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.lexicographic import check_feasible, solve_wagon_relaxation
from intermodal.constrained.option_table import Flows, OptionTable
from intermodal.constrained.result import CapTooLowError, NoPlanFoundError, SolveResult
from intermodal.problem import ROAD

# Budget shares for finding a plan within the cap: a short trial, and a second run if that fails.
TRIAL_SHARES = 0.05, 0.7


def solve_table(
    table: OptionTable,
    budget: WorkBudget | None = None,
    *,
    start: Flows | None = None,
    keep_start: bool = False,
    progress: bool = True,
) -> SolveResult:
    """Minimise the table's objectives lexicographically.

    The exact solver handles the wagon limits alone. If its plan satisfies all other constraints,
    it is returned with its wagon prices. Otherwise `Search` runs. Only it uses the arguments after
    `table`.

    Parameters
    ----------
    budget
        The work or time limit; by default ``WorkBudget()``.
    start
        An initial plan. It may lack containers, use closed options or overload trains. If it is
        feasible, the result is no worse.
    keep_start
        Return `start`, repaired and locally optimised, unless the search saves more than its own
        optimality gap. So the randomness of a second search moves no container.
    progress
        Show the gap while searching, if standard error is a terminal.

    Raises
    ------
    InfeasibleError
        "no plan exists: ...", which is proven; or its subclass NoPlanFoundError, "no plan found".
        Its subclass CapTooLowError means that there are plans, but none within the cap.

    Examples
    --------
    >>> import numpy as np
    >>> from intermodal.problem import Problem
    >>> problem = Problem([[9, 1], [9, 3]], [4], limits={"tonnes": ([20, 10], [55])})
    >>> table = OptionTable.from_problem(problem, np.array([3, 2]), whole=np.array([False, True]))
    >>> result = solve_table(table)
    >>> result.flows
    Flows(row=array([0, 0, 1]), route=array([0, 1, 1]), amount=array([2, 1, 2]))
    >>> result.values, result.bounds
    ([25.0], [25.0])
    """
    table, budget = _drop_unused_features(table), budget or WorkBudget()
    relaxed = solve_wagon_relaxation(table, budget) if table.is_single_train else None
    if relaxed and table.satisfies_limits(relaxed.flows):
        is_near_cap = table.cap and _may_exceed_cap(table, relaxed.flows)
        return relaxed._replace(wagon_prices=None) if is_near_cap else relaxed

    # Imported late, because most plans need no search and should not wait for its modules.
    from intermodal.constrained.search.loop import Search

    hint, bounds = (relaxed.flows, relaxed.values) if relaxed else (None, [])
    if table.cap:
        hint = _find_plan_within_cap(table, budget, start)
    check_feasible(table)
    return Search(table, budget, bounds, solve_table).solve(hint, start, keep_start, progress)


def _drop_unused_features(table: OptionTable) -> OptionTable:
    """Set `legs` and `fixed_cost` to None if they cannot affect any plan."""
    if table.is_single_train:
        return table
    if not table.containers.any():
        return replace(table.select_options(table.route == ROAD), legs=None, fixed_cost=None)
    if table.route.max() <= len(table.wagons):
        table = replace(table, legs=None)
    if table.fixed_cost is not None and not table.fixed_cost.any():
        table = replace(table, fixed_cost=None)
    return table


def _find_plan_within_cap(table: OptionTable, budget: WorkBudget, start: Flows | None) -> Flows:
    """Minimise the cap usage until a plan satisfies the cap, or raise CapTooLowError."""
    assert table.cap
    by_usage = replace(table, objectives=[table.cap.uses], main=0, fixed_cost=None, cap=None)
    for share in TRIAL_SHARES:
        try:
            result = solve_table(by_usage, budget.split(share), start=start, progress=False)
        except NoPlanFoundError:
            if share == TRIAL_SHARES[-1]:
                raise
            continue
        if table.satisfies_limits(result.flows):
            return result.flows
        if result.optimal:
            break
    raise CapTooLowError(result.values[0], result.optimal)


def _may_exceed_cap(table: OptionTable, flows: Flows) -> bool:
    """Return whether the optimum might exceed the cap if one wagon were added.

    The wagon starts an augmenting path, which moves at most one container onto each route.
    """
    assert table.cap
    usage, increase = table.cap.uses, np.zeros(len(table.wagons) + 1)
    if len(usage):
        row_minimum = np.minimum.reduceat(usage, table.road_options)
        np.maximum.at(increase, table.route, usage - row_minimum[table.row])
    return bool(table.compute_cap_usage(flows) + increase.sum() > table.cap.maximum)
