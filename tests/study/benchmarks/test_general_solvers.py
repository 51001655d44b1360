"""The textbook integer program, HiGHS and CP-SAT, against enumeration."""

from importlib.util import find_spec
from itertools import product

import numpy as np
import pytest

import intermodal as im
from intermodal.constrained.option_table import OptionTable
from intermodal.study.benchmarks.general_solvers import (
    BenchmarkCase,
    SolverResult,
    formulate_table,
    get_general_solvers,
    run_solvers,
    solve_linear_relaxation,
    solve_with_highs,
)
from intermodal.study.benchmarks.heuristics import round_down

CONTAINERS = np.array([1, 3, 2, 2])


def generate_problem(seed):
    """Return four orders on two trains, with one option closed and one limit infinite."""
    random = np.random.RandomState(seed)
    cost = np.c_[np.full(4, 90), random.uniform(10, 100, (4, 2))].round(2)
    cost[0, 1] = np.inf
    limits = {
        "tonnes": (random.randint(8, 30, 4), [55.5, 47]),
        "teu": (random.randint(1, 3, (4, 2)), [np.inf, 4]),
    }
    return im.Problem(cost, [3, 4], limits=limits)


def build_table(problem, whole=False):
    return OptionTable.from_problem(problem, CONTAINERS, whole=np.full(4, whole))


def solve_by_enumeration(problem, whole):
    order = np.repeat(np.arange(4), CONTAINERS)
    if whole:
        plans = np.array(list(product(range(3), repeat=4)))[:, order]
    else:
        plans = np.array(list(product(range(3), repeat=len(order))))
    is_on_train = plans[:, :, None] == [1, 2]  # [plan, container, train]
    is_feasible = (is_on_train.sum(axis=1) <= problem.wagons).all(axis=1)
    for demand, capacity in problem.limits.values():
        loads = (is_on_train * demand.reshape(4, -1)[order]).sum(axis=1)
        is_feasible &= (loads <= capacity).all(axis=1)
    return problem.cost[order, plans[is_feasible]].sum(axis=1).min()


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_highs_proves_optimum_between_lp_and_its_rounding(seed, whole):
    problem = generate_problem(seed)
    table, optimum = build_table(problem, whole), solve_by_enumeration(problem, whole)
    lp_cost, amounts = solve_linear_relaxation(build_table(problem))
    start = round_down(table, amounts)
    assert table.is_feasible(start)
    assert lp_cost - 1e-9 <= optimum <= table.evaluate(start)[0] + 1e-9
    result = solve_with_highs(BenchmarkCase(table, start), 60)
    assert result == (pytest.approx(optimum), pytest.approx(optimum), True)


def test_interrupted_run_claims_no_proof():
    result = solve_with_highs(BenchmarkCase(build_table(generate_problem(0))), 0)
    assert np.isnan(result.cost) and not result.proven


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("ortools"), reason="ortools is not installed")
def test_cp_sat_proves_optimum_in_same_experiment_as_highs():
    problem = generate_problem(0)
    table, optimum = build_table(problem), solve_by_enumeration(problem, False)
    case = BenchmarkCase(table, round_down(table, np.zeros(len(table.route))))
    solvers = get_general_solvers(time_limit=60)
    [run] = run_solvers([({"n": 4}, case)], solvers).itertuples()
    assert (run.cp_sat, run.cp_sat_bound, run.highs) == pytest.approx([optimum] * 3)
    assert run.cp_sat_proven


@pytest.mark.slow
def test_cost_below_bound_of_another_solver_raises():
    solvers = {"cheap": lambda _: SolverResult(1.0), "bounded": lambda _: SolverResult(3.0, 2.0)}
    with pytest.raises(ArithmeticError, match="below the lower bound"):
        run_solvers([({"n": 4}, BenchmarkCase(build_table(generate_problem(0))))], solvers)


@pytest.mark.parametrize(
    "amounts", [[0, 2], [1, 0], [3, -1]], ids=["overload", "incomplete", "negative"]
)
def test_infeasible_solution_is_rejected(amounts):
    problem = im.Problem([[9, 1]], [2], limits={"tonnes": ([20], [30])})
    program = formulate_table(OptionTable.from_problem(problem, np.array([2])))
    assert program.verify_solution(np.array([1, 1, 1])) == 10
    with pytest.raises(ArithmeticError, match="violates a constraint"):
        program.verify_solution(np.array([*amounts, 1]))


def test_fractional_loads_are_rejected():
    problem = im.Problem([[9, 1]], [2], limits={"tonnes": ([20.5], [30])})
    with pytest.raises(ValueError, match="integers"):
        formulate_table(OptionTable.from_problem(problem))
