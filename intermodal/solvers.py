"""`solve` and `tabu_search`, the public solvers of a `Problem`.

The paper's problem, in which only the wagons bind, goes to `exact/` and `tabu/`. Where
limits on loads bind as well, `solve` passes it to the searches in `constrained/`.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from intermodal import exact, tabu
from intermodal._utils.errors import check_nonnegative
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.option_table import Flows, OptionTable, is_within_limits
from intermodal.plan import Plan
from intermodal.problem import Problem, make_read_only


def solve(problem: Problem, time_limit: float | None = None) -> Plan:
    """Return the cheapest plan that can be found, with a lower `bound` on the optimum.

    Where no limit but the wagons binds, the plan is `optimal`, and its `wagon_prices` prove it.
    With p the prices, and 0 for road, no plan can cost less than
    ``sum_j min_k(cost[j,k] + p[k]) - sum_i wagons[i] * p[i]``, and this plan costs just that.
    They are the smallest such prices, so each is what one more wagon on its train would save,
    if its other limits allow.

    Where other limits bind, the problem is NP-hard. The plan then comes from a search, has no
    wagon prices, and is `optimal` only if that has been proven.

    Parameters
    ----------
    time_limit
        Seconds to search for, unless a proof comes sooner. By default the effort is a fixed amount
        of work, so that a problem gets the same plan however fast or busy the machine is.

    Returns
    -------
    Plan

    Raises
    ------
    InfeasibleError
        "no plan exists", which names the tasks and trains if it can; or "no plan found", if the
        search ends with neither a plan nor a proof that there is none.

    Examples
    --------
    >>> cost = [[8, 1, 4], [8, 2, 9], [8, 6, 3]]
    >>> plan = solve(Problem(cost, wagons=[1, 1]))
    >>> plan.cost, plan.assignment, plan.wagon_prices
    (12.0, array([1, 0, 2]), array([6., 3.]))
    >>> plan = solve(Problem(cost, [3, 3], limits={"tonnes": ([20, 15, 10], [30, 25])}))
    >>> plan.cost, plan.assignment, plan.bound, plan.optimal
    (12.0, array([1, 0, 2]), 12.0, True)
    """
    if time_limit is not None:
        time_limit = check_nonnegative("time_limit", time_limit)
    if not problem.limits:
        return exact.solve(problem)

    budget = WorkBudget(time_limit)
    # Limits often do not bind, and the relaxation is much faster than building an OptionTable.
    plan = exact.solve(problem._without_limits())
    flows = Flows(np.arange(len(problem.cost)), plan.assignment, np.ones_like(plan.assignment))
    if is_within_limits(problem.limits.values(), flows):
        plan.problem = problem
        return plan

    result = solve_table(OptionTable.from_problem(problem), budget)
    plan = Plan(problem, result.flows.route)
    plan.optimal = result.optimal
    plan.bound = plan.cost if plan.optimal else min(result.bounds[0], plan.cost)
    if result.wagon_prices:
        plan.wagon_prices = make_read_only(result.wagon_prices[0])
    return plan


def tabu_search(
    problem: Problem,
    *,
    neighborhood: str = "V",
    engine: str = "indexed",
    iterations: int | None = None,
    stall: int | None = None,
    tenure: int = tabu.TENURE,
    start: Plan | ArrayLike | None = None,
    time_limit: float | None = None,
    callback: Callable[[float], object] | None = None,
) -> Plan:
    """Return the best plan that the search visits, with its `history` and `moves_evaluated`.

    Each iteration makes the cheapest allowed insert or exchange, even if it adds to the cost. A
    move is tabu if it sends a task back to an option that it left in the last `tenure`
    iterations, unless it beats the best plan so far. No move may break any of the problem's limits.

    Parameters
    ----------
    neighborhood
        "U" is every feasible move. "V" keeps those that make at least one task cheaper.
    engine
        "scan" visits the moves one by one, as the paper does. "indexed" makes the same moves
        much faster, and "plain" makes them in a page of plain Python, slowly.
    iterations
        Stop after this many; ``max(1000, 2n)`` by default. An empty neighbourhood stops it sooner.
    stall
        Also stop after this many iterations without a new best plan.
    tenure
        The number of iterations for which a task may not return to an option that it left.
    start
        A plan or an assignment. By default every task starts on road, if road is open to it.
    time_limit
        Also stop after this many seconds. Compilation is not counted. Finding the initial plan is
        counted, but never interrupted. Without `iterations`, the search runs until the time limit,
        and `history` keeps only its first ``max(2**21, 2n)`` iterations.
    callback
        Called with the start's cost, and then with each new best cost. Improvements within one
        batch of iterations (about 2 % of the elapsed time) are reported once.

    Returns
    -------
    Plan

    Examples
    --------
    >>> plan = tabu_search(Problem([[8, 1, 4], [8, 2, 9], [8, 6, 3]], [1, 1]), iterations=3)
    >>> plan.cost, plan.history
    (12.0, array([24., 17., 12., 12.]))
    """
    return tabu.run_search(
        problem,
        neighborhood=neighborhood,
        engine=engine,
        iterations=iterations,
        stall=stall,
        tenure=tenure,
        start=start,
        time_limit=time_limit,
        callback=callback,
        solve=solve,
    )
