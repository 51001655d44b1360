"""The saving that each chartered train in a plan brings, compared with not running it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from intermodal._utils.errors import InfeasibleError
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.option_table import OptionTable
from intermodal.constrained.result import NoPlanFoundError, SolveResult

MAX_EXACT_OPTIONS = 4000  # options times chartered trains, up to which each saving is solved for
EXACT_SHARE = 0.8  # of the budget; the rest is for estimates


class CharterSaving(NamedTuple):
    """A train's saving in the main objective, net of its fixed cost.

    If `is_exact`, it compares the plan with the best one without the train, and both are proven
    optimal. Otherwise the other chartered trains are fixed as in the plan. `money` is inf if no
    plan without the train exists, or if that plan is worse in an earlier objective.
    """

    money: float
    is_exact: bool


def compute_charter_savings(
    table: OptionTable, result: SolveResult, budget: WorkBudget | None = None
) -> dict[int, CharterSaving]:
    """Return the saving of each used train that has a fixed cost, by train index.

    The trains that `budget` does not suffice for are omitted.

    Examples
    --------
    >>> from intermodal.problem import Problem
    >>> table = OptionTable.from_problem(Problem([[9, 1, 2], [9, 1, 2]], [2, 2]))
    >>> table = replace(table, fixed_cost=np.array([5.0, 6.0]))
    >>> compute_charter_savings(table, solve_table(table))
    {0: CharterSaving(money=3.0, is_exact=True)}
    """
    if table.fixed_cost is None:
        return {}
    trains = np.flatnonzero(table.fixed_cost * table.count_wagons(result.flows)).tolist()
    budget, rank_count, savings = budget or WorkBudget(), table.main + 1, {}
    table = table.with_objectives(table.objectives[:rank_count])
    is_proven = result.values[:rank_count] == result.bounds[:rank_count]
    if is_proven and len(trains) * len(table.route) <= MAX_EXACT_OPTIONS:
        part = budget.split(EXACT_SHARE)
        for train in trains:
            if not part.is_exhausted and (saving := _solve_saving(table, result, train, part)):
                savings[train] = saving
    if (unsolved := [train for train in trains if train not in savings]) and budget.remaining:
        savings |= _estimate_savings(table, result, unsolved, budget)
    return dict(sorted(savings.items()))


def _solve_saving(
    table: OptionTable, result: SolveResult, train: int, budget: WorkBudget
) -> CharterSaving | None:
    """Solve again with no wagons on `train`. Return None if that ends without a proof."""
    wagons, main = table.wagons.copy(), table.main
    wagons[train] = 0
    try:
        alternative = solve_table(replace(table, wagons=wagons), budget, progress=False)
    except InfeasibleError as error:
        is_proven = getattr(error, "is_proven", not isinstance(error, NoPlanFoundError))
        return CharterSaving(np.inf, is_exact=True) if is_proven else None
    if not alternative.optimal:
        return None
    if alternative.values[:main] > result.values[:main]:
        return CharterSaving(np.inf, is_exact=True)
    return CharterSaving(max(alternative.values[main] - result.values[main], 0.0), is_exact=True)


def _estimate_savings(
    table: OptionTable, result: SolveResult, trains: list[int], budget: WorkBudget
) -> dict[int, CharterSaving]:
    """Compare the LP optimum for the plan's trains with that for one train fewer.

    With only wagon limits and no changes of train, those optima are integral.
    """
    from intermodal.constrained.search.model import build_model
    from intermodal.constrained.search.program import IntegerProgram
    from intermodal.constrained.search.relaxations import SimplexSolver, TransportSolver

    running = np.r_[True, (table.count_wagons(result.flows) > 0) | (table.fixed_cost == 0)]
    model = build_model(table, budget)
    model = model.select_arcs(model.find_open_arcs(running))
    program = IntegerProgram(model, table.main, np.array(result.values[: table.main]))
    core, is_supported = model.to_plan(result.flows) > 0, TransportSolver.supports_program(program)
    solver = TransportSolver(program) if is_supported else SimplexSolver(program, core)
    baseline, savings = solver.solve(running, budget), {}
    for train in trains:
        if budget.is_exhausted or not baseline.is_optimal:
            break
        relaxation = solver.solve(running & (np.arange(len(running)) != train + 1), budget)
        if relaxation.is_optimal:
            amounts = relaxation.amounts
            excess_counts = (program.arc_values[:-1] @ amounts - program.side_limits)[: table.main]
            is_feasible = np.r_[excess_counts, model.unit_counts.sum() - amounts.sum()].max() < 1e-4
            money = relaxation.bound - baseline.bound if is_feasible else np.inf
            savings[train] = CharterSaving(money, is_exact=False)
    return savings
