"""An option table as a textbook integer program, and the solvers that the benchmarks compare.

The formulation shares no code with `constrained/`, so HiGHS and CP-SAT are an independent check.
This module must not import highspy at load time, because OR-Tools bundles a conflicting copy.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.option_table import Flows, OptionTable
from intermodal.constrained.search.highs import Highs
from intermodal.experiments.runner import Case, Solver, measure_solvers
from intermodal.problem import Floats, Ints, Limit

Callback = Callable[[float], object]  # receives the cost of the start, and of each better plan

MIN_IPM_COLUMNS = 10_000  # from this size, HiGHS found better plans with its interior-point method
CP_SAT_WORKERS = 8  # a portfolio of eight beat a single worker, even when they shared one core
COST_TOLERANCE = 1e-7  # relative: the rounding error between two solvers' costs of one plan
MAX_WORKERS = 2  # more simultaneous runs would compete for memory on the largest instances


class BenchmarkCase(NamedTuple):
    """One instance, in the form that each solver needs."""

    table: OptionTable  # with one objective
    start: Flows | None = None  # a feasible plan for the general solvers
    source: Any = None  # the `Problem` or the planner's tables that `table` represents


class SolverResult(NamedTuple):
    """A solver's verified cost, or NaN if it found no plan, and its lower bound."""

    cost: float
    bound: float = -np.inf
    proven: bool = False


class TextbookProgram(NamedTuple):
    """Minimise ``cost @ x`` over integers x within the bounds, with ``matrix @ x`` within its own.

    There is a column for each option, which counts containers or whole orders, and then a binary
    column for each train, which is 1 if the train runs.
    """

    cost: Floats
    column_bounds: Floats  # [lower or upper, column]
    matrix: sparse.csr_array
    row_bounds: Floats  # [lower or upper, row]
    start: Ints | None  # a feasible x, in which every train runs

    def verify_solution(self, x: Ints) -> float:
        """Return the cost of `x`. Raise ArithmeticError if it violates any constraint."""
        for values, (lower, upper) in (x, self.column_bounds), (self.matrix @ x, self.row_bounds):
            if ((values < lower) | (values > upper)).any():
                raise ArithmeticError("a general solver's plan violates a constraint")
        return float(self.cost @ x)


def formulate_table(table: OptionTable, start: Flows | None = None) -> TextbookProgram:
    """Return the table's integer program. Its loads and its cap usage must be integers."""
    row, train_count = table.row, len(table.wagons)
    unit_sizes = np.where(table.whole, table.containers, 1)
    unit_counts, sizes = table.containers // unit_sizes, unit_sizes[row]
    legs = table.route[:, None] if table.legs is None else table.legs[table.route]
    option, leg = np.nonzero(legs)
    route = legs[option, leg]

    # The constraints: each row's units, each train's load in each limit, and the cap.
    blocks = [[sparse.coo_array((np.ones(len(row)), (row, np.arange(len(row))))), None]]
    wagon_limit = Limit(np.ones(len(unit_sizes)), table.wagons.astype(float))
    for limit in wagon_limit, *table.limits.values():
        demand = limit.get_demand(row[option], route) * sizes[option]
        capacity = np.floor(np.minimum(limit.max_load, demand @ unit_counts[row[option]]))
        loads = sparse.coo_array((demand, (route - 1, option)), (train_count, len(row)))
        blocks.append([loads, sparse.diags_array(-capacity)])
    maxima = np.zeros((len(blocks) - 1) * train_count)
    if table.cap:
        blocks.append([sparse.coo_array([table.cap.uses * sizes]), None])
        maxima = np.r_[maxima, table.cap.maximum]
    matrix = sparse.block_array(blocks, format="csr")
    if (matrix.data % 1).any():
        raise ValueError("the general solvers need loads that are integers")
    row_bounds = np.c_[[unit_counts, unit_counts], [np.full_like(maxima, -np.inf), maxima]]

    fixed_cost = np.zeros(train_count) if table.fixed_cost is None else table.fixed_cost
    max_amounts = np.r_[unit_counts[row] * table.is_open, np.ones(train_count)]
    column_bounds = np.array([np.r_[0 * row, fixed_cost == 0], max_amounts])
    cost, x = np.r_[table.objectives[0] * sizes, fixed_cost], None
    if start:
        x = np.r_[np.zeros_like(row), np.ones_like(table.wagons)]
        x[table.find_options(start.row, start.route)] = start.amount // unit_sizes[start.row]
    return TextbookProgram(cost, column_bounds, matrix, row_bounds, x)


def solve_with_search(
    case: BenchmarkCase, time_limit: float | None = None, effort: float = 1.0
) -> SolverResult:
    """Run this package's solver."""
    result = solve_table(case.table, WorkBudget(time_limit, effort), progress=False)
    assert case.table.is_feasible(result.flows)
    return SolverResult(result.values[0], result.bounds[0], result.optimal)


def solve_with_highs(
    case: BenchmarkCase, time_limit: float, callback: Callback = float
) -> SolverResult:
    """Run HiGHS's branch and cut on one core."""
    program = formulate_table(case.table, case.start)
    highs, columns = _create_highs(program), np.arange(len(program.cost))
    highs.set_options(time_limit=float(time_limit))
    if len(columns) >= MIN_IPM_COLUMNS:
        highs.set_options(mip_lp_solver="ipm")
    if program.start is not None:
        highs.setSolution(len(columns), columns, program.start.astype(float))
        callback(program.verify_solution(program.start))
    improvements = highs.unchecked.cbMipImprovingSolution
    improvements.subscribe(lambda event: callback(event.data_out.objective_function_value))
    highs.run()
    info, cost = highs.getInfo(), np.nan
    if info.objective_function_value < np.inf:
        cost = program.verify_solution(np.rint(highs.getSolution().col_value).astype(np.int64))
    is_proven = highs.status == "kOptimal"
    return SolverResult(cost, cost if is_proven else info.mip_dual_bound, is_proven)


def solve_linear_relaxation(table: OptionTable) -> tuple[float, Floats]:
    """Return the optimal value of the LP relaxation, and the containers on each option.

    Every row of `table` must be splittable: `table.whole` is all False.
    """
    highs = _create_highs(formulate_table(table))
    highs.set_options(solve_relaxation=True, solver="ipm", presolve="off")
    highs.run()
    if highs.status != "kOptimal":
        raise ArithmeticError(f"HiGHS did not solve the linear program: {highs.status}")
    amounts = np.array(highs.getSolution().col_value[: len(table.route)])
    return highs.getInfo().objective_function_value, amounts


def _create_highs(program: TextbookProgram) -> Highs:
    highs, count, matrix = Highs(), len(program.cost), program.matrix
    highs.addVars(count, *program.column_bounds)
    highs.changeColsCost(count, np.arange(count), program.cost)
    highs.changeColsIntegrality(count, np.arange(count), np.ones(count, np.uint8))
    entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    highs.addRows(matrix.shape[0], *program.row_bounds, *entries)
    return highs


def solve_with_cp_sat(
    case: BenchmarkCase, time_limit: float, callback: Callback = float
) -> SolverResult:
    """Run OR-Tools' CP-SAT from the case's `start`, with the costs in cents."""
    from ortools.sat.python import cp_model

    class SolutionCallback(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            callback(self.objective_value / 100)

    program, model = formulate_table(case.table, case.start), cp_model.CpModel()
    assert program.start is not None
    matrix, weighted_sum = program.matrix.astype(np.int64), cp_model.LinearExpr.weighted_sum
    column_bounds = program.column_bounds.T.astype(int).tolist()
    x = [model.new_int_var(lower, upper, "") for lower, upper in column_bounds]
    row_bounds = program.row_bounds.T.clip(-(2**50)).astype(np.int64).tolist()
    for (first, end), bounds in zip(pairwise(matrix.indptr), row_bounds, strict=True):
        terms = [x[column] for column in matrix.indices[first:end]]
        model.add_linear_constraint(weighted_sum(terms, matrix.data[first:end].tolist()), *bounds)
    model.minimize(weighted_sum(x, np.rint(100 * program.cost).astype(int).tolist()))
    for variable, value in zip(x, program.start.tolist(), strict=True):
        model.add_hint(variable, value)

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = time_limit
    solver.parameters.num_workers = CP_SAT_WORKERS
    callback(program.verify_solution(program.start))
    status = solver.solve(model, SolutionCallback())
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return SolverResult(np.nan)
    cost = program.verify_solution(np.array([solver.value(variable) for variable in x]))
    return SolverResult(cost, solver.best_objective_bound / 100, status == cp_model.OPTIMAL)


def get_general_solvers(time_limit: float) -> dict[str, Solver]:
    """Return HiGHS, and CP-SAT if OR-Tools is installed, each with this `time_limit`."""
    solvers: dict[str, Solver] = {"highs": partial(solve_with_highs, time_limit=time_limit)}
    if find_spec("ortools"):
        solvers["cp_sat"] = partial(solve_with_cp_sat, time_limit=time_limit)
    return solvers


def run_solvers(
    cases: list[tuple[Case, BenchmarkCase]],
    solvers: dict[str, Solver],
    timeout: float | None = None,
) -> pd.DataFrame:
    """Run the experiment, and check each solver's cost against every solver's bound.

    Return a row for each case, with its settings and its ``best_bound``. A solver's name is the
    column of its cost, and the prefix of ``_bound``, ``_proven``, ``_trace`` and ``_seconds``,
    which is processor time.
    """
    measure = partial(measure_solvers, in_process=False, timeout=timeout, warm_up=timeout is None)
    runs = measure(cases, solvers, lambda _, result: result._asdict(), max_workers=MAX_WORKERS)
    table = pd.DataFrame([settings for settings, _ in cases])
    for name in solvers:
        table[name] = runs["cost", name]
        for column in "bound", "proven", "cpu_seconds", "trace":
            table[f"{name}_{column.removeprefix('cpu_')}"] = runs[column, name]
    bound = table["best_bound"] = runs["bound"].max(axis=1)
    if (table[list(solvers)].min(axis=1) < bound - COST_TOLERANCE * bound.abs()).any():
        raise ArithmeticError("one solver's cost is below the lower bound of another")
    return table
