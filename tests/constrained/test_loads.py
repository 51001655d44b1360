"""Limits and whole orders, against enumeration, HiGHS on the textbook model, and known values."""

from fractions import Fraction
from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from helpers.option_tables import build_ranked_table
from numpy import inf
from scipy import optimize, sparse

import intermodal as im
from intermodal._utils import progress
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.lexicographic import solve_lexicographic
from intermodal.constrained.option_table import Flows, OptionTable
from intermodal.constrained.result import NoPlanFoundError
from intermodal.constrained.search.annealing import Annealer
from intermodal.constrained.search.incumbent import Incumbent
from intermodal.constrained.search.model import build_model
from intermodal.constrained.search.program import IntegerProgram
from intermodal.constrained.search.relaxations import SubgradientSolver
from intermodal.greedy_rules import next_best_greedy
from intermodal.study.lifelike import generate_lifelike_week

COST = [[8, 1, 4], [8, 2, 9], [8, 6, 3]]


def solve_with_loads(
    problem, counts, objectives, whole=None, main=0, time_limit=None, effort=1, **start
):
    table = build_ranked_table(problem, counts, objectives or [problem.cost], whole, main)
    return solve_table(table, WorkBudget(time_limit, effort), **start)


def generate_problem(seed, n=6, t=2):
    """Return a problem with weights in tenths, thirds or sevenths, that often meet a limit."""
    rng = np.random.default_rng(seed)
    cost = rng.integers(-3, 12, (n, t + 1)) + seed % 2 * rng.random((n, t + 1))
    cost[:, 0] += 5
    cost[rng.random(cost.shape) < 0.12] = inf
    if seed % 5 == 0:
        cost[:, 0] = inf
    parts, limits = rng.choice([10, 3, 7]), {}
    for name, shape in ("tonnes", n), ("metres", (n, t)):
        capacity = np.where(rng.random(t) < 0.15, inf, rng.integers(0, 5 * n // t + 4, t))
        limits[name] = rng.integers(0, 7, shape) / parts, capacity / parts
    return im.Problem(cost, rng.integers(1, n + 2, t), limits=limits)


def to_integers(numbers):
    """Scale by 210, which makes all the generated weights integers."""
    return np.rint(np.asarray(numbers) * 210)


def enumerate_plans(problem, counts, whole):
    """Return the containers of each feasible plan, as [plan, row, option]."""
    options = problem.cost.shape[1]
    row_choices = []
    for row, count in enumerate(counts):
        choices = combinations_with_replacement(np.flatnonzero(problem.cost[row] < inf), count)
        choices = [choice for choice in choices if not whole[row] or len(set(choice)) <= 1]
        row_choices.append(
            [np.bincount(np.array(choice, int), minlength=options) for choice in choices]
        )
    plans = np.array(list(product(*row_choices))).reshape(-1, len(counts), options)
    is_feasible = (plans[:, :, 1:].sum(axis=1) <= problem.wagons).all(axis=1)
    for demand, capacity in problem.limits.values():
        loads = (plans[:, :, 1:] * to_integers(demand).reshape(len(counts), -1)).sum(axis=1)
        is_feasible &= (loads <= to_integers(capacity)).all(axis=1)
    return plans[is_feasible]


def to_matrix(flows, problem):
    plan = np.zeros(problem.cost.shape, int)
    plan[flows.row, flows.route] = flows.amount
    return plan


def solve_with_milp(problem, counts, whole=False, integral=True, objective=None):
    """Return the optimum of the textbook model, or of its LP relaxation."""
    row, option = np.nonzero(problem.cost < inf)
    size, arcs = (counts if whole else np.ones_like(counts))[row], np.arange(len(row))
    constraints = [(sparse.coo_array((size, (row, arcs))), counts, counts)]
    for demand, capacity in [(np.ones(len(counts)), problem.wagons), *problem.limits.values()]:
        demands = np.broadcast_to(demand.reshape(len(counts), -1), problem.cost[:, 1:].shape)
        loads = (size * demands[row, option - 1], (option, arcs))
        constraints.append(
            (sparse.coo_array(loads, (len(capacity) + 1, len(row))), 0, np.r_[inf, capacity])
        )
    cost = (problem.cost if objective is None else objective)[row, option] * size
    options = {"mip_rel_gap": 0}
    return optimize.milp(cost, constraints=constraints, integrality=integral, options=options).fun


def generate_week(n, t, seed):
    instance = generate_lifelike_week(n, t, seed, max_containers=6, loads=True)
    return im.Problem(instance.cost, instance.wagons, limits=instance.limits), instance.containers


def assert_feasible(flows, problem, counts):
    plan = to_matrix(flows, problem)
    assert (plan.sum(axis=1) == counts).all()
    assert (plan[:, 1:].sum(axis=0) <= problem.wagons).all()
    for demand, capacity in problem.limits.values():
        assert (demand @ plan[:, 1:] <= capacity).all()


@pytest.mark.parametrize("seed", range(60))
def test_solve_matches_enumeration(seed):
    problem = generate_problem(seed)
    plans = enumerate_plans(problem, [1] * 6, [False] * 6)
    if not len(plans):
        with pytest.raises(im.InfeasibleError, match="no plan exists"):
            im.solve(problem)
        return
    optimum = (plans * np.nan_to_num(problem.cost, posinf=0)).sum(axis=(1, 2)).min()
    plan = im.solve(problem)
    assert (plan.cost, plan.bound, plan.optimal) == (pytest.approx(optimum), plan.cost, True)


@pytest.mark.parametrize("has_budget", [True, False])
@pytest.mark.parametrize("seed", range(80))
def test_ranked_objectives_match_enumeration(seed, has_budget):
    problem, rng = generate_problem(seed, n=4), np.random.default_rng(seed)
    counts, whole = rng.integers(0, 4, 4), rng.random(4) < 0.4
    late = np.zeros((4, 3))
    late[:, 0] = rng.random(4) < 0.6
    objectives = [late, problem.cost, rng.integers(0, 2, (4, 3)).astype(float)][seed % 3 == 0 :]
    plans = enumerate_plans(problem, counts, whole)
    if not len(plans):
        with pytest.raises(im.InfeasibleError, match="no plan exists" if has_budget else "no plan"):
            solve_with_loads(
                problem, counts, objectives, whole, main=len(objectives) - 2, effort=has_budget
            )
        return
    result = solve_with_loads(
        problem, counts, objectives, whole, main=len(objectives) - 2, effort=has_budget
    )
    assert (plans == to_matrix(result.flows, problem)).all(axis=(1, 2)).any()
    assert result.optimal or not has_budget
    for objective, value, bound in zip(objectives, result.values, result.bounds, strict=True):
        totals = (plans * np.nan_to_num(objective, posinf=0)).sum(axis=(1, 2))
        assert bound <= totals.min() + 1e-9
        assert bound < value or value == pytest.approx(totals.min())
        plans = plans[totals <= value + 1e-9]


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_small_week_is_proven(seed, whole):
    problem, counts = generate_week(30, 6, seed)
    result = solve_with_loads(problem, counts, [problem.cost], np.full(30, whole))
    assert result.optimal
    assert result.values == [pytest.approx(solve_with_milp(problem, counts, whole), rel=1e-9)]


def test_annealing_train_groups_improves_full_run():
    problem, counts = generate_week(200, 20, 0)
    table = build_ranked_table(problem, counts, [problem.cost], np.full(200, True), 0)
    budget = WorkBudget()
    model = build_model(table, budget)
    guide = SubgradientSolver(IntegerProgram(model, 0, np.zeros(0))).solve(None, budget)
    annealer = Annealer(model, guide, budget)
    start = annealer.build_plan(None, budget.split(0.001))
    plan = annealer.anneal_train_groups(start, budget.split(0.02))
    assert model.is_feasible(start)
    assert model.is_feasible(plan)
    assert model.evaluate(plan)[0] < model.evaluate(start)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("whole", "max_gap"), [(False, 0.001), (True, 0.005)])
def test_plan_and_bound_are_close_to_lp(whole, max_gap):
    problem, counts = generate_week(1000, 50, 5)
    result = solve_with_loads(problem, counts, [problem.cost], np.full(1000, whole), effort=0.12)
    assert_feasible(result.flows, problem, counts)
    lp = solve_with_milp(problem, counts, integral=False)
    assert not result.optimal
    assert lp * 0.9995 < result.bounds[0] < result.values[0] < lp * (1 + max_gap)


@pytest.mark.slow
@pytest.mark.parametrize("whole", [False, True])
def test_binding_lateness_keeps_cost_close_to_bound(whole):
    problem, counts = generate_week(1000, 50, 3)
    late = np.zeros(problem.cost.shape)
    late[:, 0] = np.arange(1000) % 5 < 3
    objectives = [late, problem.cost]
    result = solve_with_loads(
        problem, counts, objectives, np.full(1000, whole), main=1, effort=0.25
    )
    min_late = solve_with_milp(problem, counts, integral=False, objective=late)
    assert 0.97 * min_late < result.bounds[0] <= result.values[0] < 1.1 * min_late
    assert result.values[1] < 1.06 * result.bounds[1]


def test_default_budget_ignores_clock(monkeypatch):
    problem, counts = generate_week(120, 15, 1)
    first = solve_with_loads(problem, counts, [problem.cost], effort=0.02)
    hours = iter(range(0, 10**12, 3600))
    monkeypatch.setattr("intermodal.constrained.budget.monotonic", lambda: next(hours))
    second = solve_with_loads(problem, counts, [problem.cost], effort=0.02)
    assert np.array_equal(first.flows, second.flows)
    assert first.bounds == second.bounds


def test_zero_time_limit_returns_plan_and_valid_bound():
    problem, counts = generate_week(200, 20, 2)
    result = solve_with_loads(problem, counts, [problem.cost], time_limit=0)
    assert_feasible(result.flows, problem, counts)
    assert result.bounds[0] <= solve_with_milp(problem, counts, integral=False) < result.values[0]


@pytest.mark.parametrize("seconds", [-1, np.nan, "5", True])
def test_invalid_time_limit_is_rejected(seconds):
    with pytest.raises(im.InputError, match="time_limit"):
        im.solve(im.Problem(COST, [1, 1]), time_limit=seconds)


def test_nonbinding_limits_change_nothing():
    problem, counts = generate_week(200, 20, 0)
    loose_limits = {
        name: (demand, 10 * capacity) for name, (demand, capacity) in problem.limits.items()
    }
    loose = im.Problem(problem.cost, problem.wagons // 4, limits=loose_limits)
    plan, plain = im.solve(loose), im.solve(im.Problem(loose.cost, loose.wagons))
    assert (plan.assignment == plain.assignment).all()
    assert (plan.wagon_prices == plain.wagon_prices).all()
    assert plan.optimal and plain.optimal and plan.bound == plain.bound == plain.cost
    table = OptionTable.from_problem(loose, counts)
    result = solve_table(table)
    assert result.optimal
    _, prices = solve_lexicographic(table)
    assert np.array_equal(result.wagon_prices, prices)


@pytest.mark.parametrize("solver", [im.solve, im.greedy, next_best_greedy, im.tabu_search])
@pytest.mark.parametrize("demand", ["0.1 0.2 0.3", "1/3 1/3 1/7", "26.45 13.35 0.0001"])
def test_fractional_loads_fit_exact_limit(solver, demand):
    parts = list(map(Fraction, demand.split()))
    limits = {"tonnes": ([*parts, 1000], [sum(parts)])}
    assert solver(im.Problem([[9, 1]] * 4, [4], limits=limits)).assignment.tolist() == [1, 1, 1, 0]
    limits = {"tonnes": ([*parts, 1000], [sum(parts) * (1 - 1e-9)])}
    assert solver(im.Problem([[9, 1]] * 4, [4], limits=limits)).cost == 20


def test_oversize_order_goes_by_road_or_is_named():
    limits = {"tonnes": ([5, 40, 5], [30, 25])}
    assert im.solve(im.Problem(COST, [3, 3], limits=limits)).assignment.tolist() == [1, 0, 2]
    rail_only = im.Problem(np.array(COST) * [inf, 1, 1], [3, 3], "abc", limits=limits)
    with pytest.raises(im.InfeasibleError, match=r"no plan exists.* b, .*enough tonnes"):
        im.solve(rail_only)
    problem = im.Problem([[inf, 1, 1]], [2, 2], "a")
    with pytest.raises(im.InfeasibleError, match=r"a \(whole\).*enough wagons"):
        solve_with_loads(problem, np.array([3]), [problem.cost], np.array([True]))


def test_no_plan_found_differs_from_proven_infeasibility():
    """The total capacity suffices, but no two of the three tasks share a train."""
    problem = im.Problem([[inf, 1, 2]] * 3, [3, 3], limits={"tonnes": ([6, 7, 6], [10, 10])})
    with pytest.raises(im.InfeasibleError, match="no plan exists"):
        im.solve(problem)
    with pytest.raises(NoPlanFoundError, match="no plan found, though one may exist"):
        solve_with_loads(problem, None, None, effort=0)
    too_heavy = im.Problem(problem.cost, [3, 3], limits={"tonnes": ([9, 8, 7], [10, 10])})
    with pytest.raises(im.InfeasibleError, match="no plan exists"):  # the prices prove this one
        solve_with_loads(too_heavy, None, None, effort=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_tight_capacities_without_road(seed):
    rng = np.random.default_rng(seed)
    demand = rng.integers(5, 26, (60, 4))
    cost = np.c_[np.full(60, inf), rng.integers(10, 51, (60, 4))]
    problem = im.Problem(cost, [inf] * 4, limits={"size": (demand, demand.sum(axis=0) // 5)})
    ones = np.ones(60, np.int64)
    result, optimum = (
        solve_with_loads(problem, ones, [cost], effort=0.5),
        solve_with_milp(problem, ones),
    )
    assert result.bounds[0] <= optimum + 1e-6 <= result.values[0] + 2e-6 <= 1.005 * optimum


@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9), (1, -1e4)])
def test_result_is_invariant_to_cost_scale(factor, offset):
    problem, counts = generate_week(30, 6, 3)
    optimum = solve_with_milp(problem, counts)
    result = solve_with_loads(problem, counts, [problem.cost * factor + offset])
    assert result.optimal
    assert problem.cost[result.flows[:2]] @ result.flows.amount == pytest.approx(optimum, rel=1e-9)


def test_huge_costs_act_as_closed_options():
    problem, counts = generate_week(30, 6, 3)
    huge = im.Problem(np.minimum(problem.cost, 1e30), problem.wagons, limits=problem.limits)
    result = solve_with_loads(huge, counts, [huge.cost])
    assert (result.values, result.optimal) == (
        [pytest.approx(solve_with_milp(problem, counts))],
        True,
    )


def test_rows_with_huge_container_counts():
    problem, counts = generate_week(30, 6, 1)
    limits = {
        name: (demand, capacity * 10**5) for name, (demand, capacity) in problem.limits.items()
    }
    problem = im.Problem(problem.cost, problem.wagons * 10**5, limits=limits)
    counts = counts * 10**5
    result = solve_with_loads(problem, counts, [problem.cost], effort=0.1)
    assert_feasible(result.flows, problem, counts)
    assert result.values[0] < 1.0005 * solve_with_milp(problem, counts, integral=False)


def mark_new_options(flows, problem):
    return (to_matrix(flows, problem) == 0).astype(float)


@pytest.mark.parametrize("seed", range(3))
def test_kept_start_moves_only_for_saving_above_gap(seed):
    problem, counts = generate_week(300, 25, seed)
    whole = np.ones(300, bool)
    first = solve_with_loads(problem, counts, [problem.cost], whole, effort=0.01).flows
    objectives = [problem.cost, mark_new_options(first, problem)]
    second = solve_with_loads(
        problem, counts, objectives, whole, start=first, keep_start=True, effort=0.02
    )
    assert np.array_equal(second.flows, first)

    limits = {name: (demand, 2 * capacity) for name, (demand, capacity) in problem.limits.items()}
    larger = im.Problem(problem.cost, 2 * problem.wagons, limits=limits)
    better = solve_with_loads(
        larger, counts, objectives, whole, start=first, keep_start=True, effort=0.02
    )
    assert better.values[0] < 1.01 * solve_with_milp(larger, counts, integral=False)


def test_invalid_start_is_repaired():
    problem, counts = generate_week(30, 6, 2)
    rows = np.arange(0, 30, 2)
    start = Flows(rows, rows % 9 - 1, rows)
    result = solve_with_loads(problem, counts, [problem.cost], start=start, keep_start=True)
    assert result.values == [pytest.approx(solve_with_milp(problem, counts))]


def test_progress_shows_gap_only_on_terminal(capsys, monkeypatch):
    problem, counts = generate_week(200, 20, 2)
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    monkeypatch.setattr(progress, "REFRESH_SECONDS", 0.001)
    solve_with_loads(problem, counts, [problem.cost], effort=0.02)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    solve_with_loads(problem, counts, [problem.cost], effort=0.04)
    assert "% of the least possible" in capsys.readouterr().err


def test_bound_above_incumbent_raises():
    table, budget = OptionTable.from_problem(im.Problem([[9, 1], [9, 2]], [1])), WorkBudget()
    incumbent = Incumbent(build_model(table, budget), budget)
    incumbent.submit_plan(np.array([0, 1, 1, 0]))
    incumbent.add_bound(np.empty(0), 10 + 1e-12)
    assert incumbent.get_bound(0) == 10
    incumbent.add_bound(np.empty(0), 10.01)
    with pytest.raises(AssertionError, match="is above a plan"):
        incumbent.get_bound(0)


def test_greedy_rules_respect_limits():
    problem = im.Problem(COST, [3, 3], limits={"tonnes": ([20, 15, 10], [30, 9])})
    assert im.greedy(problem).assignment.tolist() == [1, 0, 0]
    assert next_best_greedy(problem).assignment.tolist() == [1, 0, 1]


@pytest.mark.parametrize("neighborhood", ["U", "V"])
@pytest.mark.parametrize("seed", range(25))
def test_tabu_engines_make_same_feasible_moves(seed, neighborhood):
    problem = generate_problem(seed, n=14, t=4)
    settings = {"neighborhood": neighborhood, "iterations": 60, "tenure": seed % 9}
    try:
        im.solve(problem)
    except im.InfeasibleError:
        with pytest.raises(im.InfeasibleError, match="no plan exists"):
            im.tabu_search(problem)
        return
    start = im.tabu_search(problem, iterations=0).assignment.copy()
    plain, scan, indexed = (
        im.tabu_search(problem, engine=engine, **settings)._moves.tolist()
        for engine in ("plain", "scan", "indexed")
    )
    assert plain == scan == indexed
    for a, p, b, q in plain:
        for task, option in (a, q), (b, p):
            if task >= 0:
                start[task] = option
        im.Plan(problem, start)  # which refuses an overload


def test_tabu_search_exchanges_where_insert_would_overload():
    problem = im.Problem([[9, 5], [9, 1]], [2], limits={"tonnes": ([10, 10], [15])})
    assert im.tabu_search(problem, start=[1, 0], iterations=1).assignment.tolist() == [0, 1]
