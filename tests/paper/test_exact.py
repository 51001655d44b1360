"""The exact solver against brute force, HiGHS and its own certificate."""

import re
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest
from helpers.option_tables import build_ranked_table
from helpers.oracles import (
    compute_dual_bound,
    generate_random_problem,
    solve_by_enumeration,
    solve_with_highs,
)

import intermodal as im
from intermodal import exact
from intermodal.constrained.lexicographic import reduce_splits, solve_lexicographic
from intermodal.exact import boxstep, shortlist, solver
from intermodal.exact.auction import run_auction
from intermodal.exact.rows import pad_prices, prune_rows, wrap_dense_matrix
from intermodal.study.lifelike import generate_lifelike_week


def solve_and_certify(problem):
    plan = im.solve(problem)
    assert im.Plan(problem, plan.assignment).cost == plan.cost
    assert (plan.wagon_prices >= 0).all()
    assert compute_dual_bound(problem, plan.wagon_prices) == pytest.approx(
        plan.cost, rel=1e-12, abs=1e-9
    )
    return plan


def assert_infeasible_with_certificate(problem):
    with pytest.raises(im.InfeasibleError) as error:
        im.solve(problem)
    if sizes := re.search(
        r"(\d+) containers? .* with (\d+) wagon", str(error.value).replace(",", "")
    ):
        assert int(sizes[1]) > int(sizes[2])
    else:
        assert problem.lower_bound == np.inf


def test_exact_solver_rejects_load_limits():
    with pytest.raises(im.InputError, match="does not support"):
        exact.solve(im.Problem([[9, 1]], [1], limits={"tonnes": ([5], [9])}))


@pytest.fixture(params=["default", "boxstep", "tiny shortlists"])
def solver_path(request, monkeypatch):
    """Make small problems take the code paths of larger ones."""
    if request.param != "default":
        monkeypatch.setattr(solver, "_solve_by_hungarian", lambda problem: None)
    if request.param == "tiny shortlists":
        monkeypatch.setattr(boxstep, "SHORTLIST_FACTOR", 0.75)
        monkeypatch.setattr(boxstep, "SAMPLE_ABOVE_TASKS_PER_OPTION", 8)


@pytest.mark.usefixtures("solver_path")
def test_cost_and_wagon_prices_against_brute_force():
    for seed in range(500):
        problem = generate_random_problem(seed)
        optimum = solve_by_enumeration(problem.cost, problem.wagons)
        if optimum == np.inf:
            assert_infeasible_with_certificate(problem)
            continue
        plan = solve_and_certify(problem)
        enlarged = problem.wagons + np.eye(len(problem.wagons), dtype=int)
        savings = [optimum - solve_by_enumeration(problem.cost, wagons) for wagons in enlarged]
        assert [plan.cost, *plan.wagon_prices] == pytest.approx([optimum, *savings], abs=1e-9), seed


@pytest.mark.usefixtures("solver_path")
def test_against_highs():
    for seed in range(150):
        problem = generate_random_problem(seed, 300, 40 if seed % 5 else 4)
        if (optimum := solve_with_highs([problem.cost], problem.wagons)) is None:
            assert_infeasible_with_certificate(problem)
            continue
        plan = solve_and_certify(problem)
        train = seed % len(problem.wagons)
        enlarged = im.Problem(
            problem.cost, problem.wagons + (np.arange(len(problem.wagons)) == train)
        )
        assert plan.cost == pytest.approx(optimum[0], abs=1e-6), seed
        assert plan.wagon_prices[train] == pytest.approx(
            plan.cost - im.solve(enlarged).cost, abs=1e-7
        )


def test_hungarian_method_matches_boxstep_on_wide_and_square_problems():
    solved_count = 0
    for seed in range(120):
        problem = generate_random_problem(seed, 60, 150)
        if (plan := solver._solve_by_hungarian(problem)) is None:
            assert_infeasible_with_certificate(problem)
            continue
        expected = solver._solve_by_boxstep(problem)
        assert im.Plan(problem, plan.assignment).cost == plan.cost
        assert plan.cost == pytest.approx(expected.cost, abs=1e-8), seed
        assert plan.wagon_prices == pytest.approx(expected.wagon_prices, abs=1e-8), seed
        solved_count += 1
    assert solved_count > 60


def test_wide_problem_uses_boxstep_only_if_tasks_compete():
    independent = np.random.RandomState(0).randint(1, 1000, (200, 1001))
    assert solver._solve_by_hungarian(im.Problem(independent, np.ones(1000)))
    competing = im.Problem(np.outer(independent[:, 0], np.r_[1000, independent[0]]), np.ones(1001))
    assert solver._solve_by_hungarian(competing) is None
    solve_and_certify(competing)


@pytest.mark.parametrize("size", [(200, 30), (150, 150)], ids=["short rows", "long rows"])
def test_auction_replaces_a_guess_that_overloads_the_trains(size, monkeypatch):
    (n, t), rng = size, np.random.RandomState(0)
    cost = np.outer(rng.randint(1, 1000, n), np.r_[2000, rng.randint(1, 1000, t)])
    monkeypatch.setattr(boxstep, "run_auction", spy := Mock(wraps=run_auction))
    monkeypatch.setattr(boxstep, "WORK_ALLOWANCE", 1e18)
    solve_and_certify(im.Problem(cost, np.full(t, n // t + 1)))
    spy.assert_called_once()


def test_infeasibility_is_proven_before_the_shortlist_holds_every_cell(monkeypatch):
    problem = im.generate(3000, 30)
    cost = np.c_[np.full(3000, np.inf), problem.cost[:, 1:]]
    monkeypatch.setattr(shortlist, "build_shortlist", spy := Mock(wraps=shortlist.build_shortlist))
    assert_infeasible_with_certificate(im.Problem(cost, problem.wagons - 2))
    *_, radius, _ = spy.call_args.args
    assert radius < np.inf


def test_large_problems_meet_the_dual_bound():
    for seed in range(60):
        problem = generate_random_problem(seed, 30_000, 12)
        try:
            solve_and_certify(problem)
        except im.InfeasibleError:
            assert_infeasible_with_certificate(problem)


def test_prices_are_minimal_where_the_box_holds_them_up():
    """With a wagon for each task and a costly road, the auction's prices are all too high."""
    for seed in range(4):
        rng = np.random.RandomState(seed)
        cost = np.outer(rng.randint(1, 1000, 300), np.r_[2000, rng.randint(1, 1000, 30)])
        plan = solve_and_certify(im.Problem(cost, np.full(30, 10)))
        enlarged_wagons = 10 + np.eye(30, dtype=int)
        savings = [plan.cost - im.solve(im.Problem(cost, w)).cost for w in enlarged_wagons]
        assert plan.wagon_prices == pytest.approx(savings, abs=1e-6)


@pytest.mark.parametrize("size", [(20_000, 30), (2000, 200), (400, 400), (20, 1000)])
@pytest.mark.parametrize("gamma", [0.5, 0.8])
def test_generated_instances_meet_the_dual_bound(size, gamma):
    solve_and_certify(im.generate(*size, gamma))


@cache  # each solver path needs the same optima
def solve_week_with_highs(n, trains, seed, capacity_ratio, enlarged_train=None):
    instance = generate_lifelike_week(n, trains, seed, capacity_ratio=capacity_ratio)
    return solve_with_highs(
        [instance.cost], instance.wagons + (np.arange(trains) == enlarged_train)
    )[0]


@pytest.mark.slow
@pytest.mark.usefixtures("solver_path")
@pytest.mark.parametrize("trains", [10, 30, 31, 32, 63, 64, 65, 130])
def test_lifelike_instances_against_highs(trains):
    """These widths lie on each side of the blocks in which rows are read."""
    for seed, (n, capacity_ratio) in enumerate([(150, 0.6), (700, 0.2), (700, 1.1), (1800, 0.6)]):
        instance = generate_lifelike_week(n, trains, seed, capacity_ratio=capacity_ratio)
        plan = solve_and_certify(im.Problem(instance.cost, instance.wagons))
        optimum = solve_week_with_highs(n, trains, seed, capacity_ratio)
        enlarged = solve_week_with_highs(
            n, trains, seed, capacity_ratio, plan.wagon_prices.argmax()
        )
        assert plan.cost == pytest.approx(optimum, abs=1e-5)
        assert plan.wagon_prices.max() == pytest.approx(optimum - enlarged, abs=1e-5)


@pytest.mark.parametrize("trains", [3, 31, 32, 64, 100])
def test_pruning_keeps_only_trains_cheaper_than_road(trains):
    rng = np.random.RandomState(trains)
    road = np.r_[0, 1, -1, 2, np.inf, rng.randn(300) * 10.0 ** rng.randint(-200, 200, 300)][:, None]
    near = np.nextafter(road, -np.inf), road, np.nextafter(road, np.inf), np.inf
    cost = np.c_[road, np.choose(rng.randint(0, 4, (len(road), trains)), near)]
    rows = prune_rows(wrap_dense_matrix(cost), pad_prices(np.zeros(trains)))
    task, option = np.nonzero((cost < road) | (np.arange(trains + 1) == 0))
    assert np.array_equal(rows.repeat_per_cell(np.arange(len(cost))), task)
    assert np.array_equal(rows.option, option)
    assert np.array_equal(rows.cost, cost[task, option])


@pytest.mark.parametrize("road", [None, 1e6])
def test_auction_prices_are_near_optimal_for_orders_larger_than_trains(road):
    """Its prices bound the optimum to within 3 per container, where a train costs about 1,000."""
    gaps = []
    for seed in range(5):
        instance = generate_lifelike_week(250, 800, seed, max_containers=40, capacity_ratio=0.9)
        cost, counts, wagons = instance.cost.copy(), instance.containers, instance.wagons
        cost[:, 0] = road or cost[:, 0]
        guess, _ = run_auction(wrap_dense_matrix(cost), counts, wagons)
        bound, optimum = (
            (cost + np.r_[0, prices]).min(axis=1) @ counts - wagons @ prices
            for prices in (guess, boxstep.solve_transportation(cost, counts, wagons).prices)
        )
        gaps.append((optimum - bound) / counts.sum())
    assert 0 <= np.median(gaps) < 3


def test_stratified_sampling_halves_the_price_error():
    errors = np.zeros(2)
    for seed in range(6):
        instance = generate_lifelike_week(8000, 30, seed)
        arrays = instance.containers, instance.wagons
        prices = boxstep.solve_transportation(instance.cost, *arrays).prices
        rows = wrap_dense_matrix(instance.cost)
        guesses = [boxstep._solve_sample(rows, *arrays, similar) for similar in (False, True)]
        errors += np.abs(guesses - prices).mean(axis=1)
    assert 2 * errors[0] < errors[1]


@pytest.mark.parametrize("kind", [list, np.int64, np.int32, np.float64])
def test_wagons_of_any_dtype_are_validated_and_copied(kind):
    given = kind([2, 0])
    problem = im.Problem([[3, 1, 2]], given)
    given[1] = -1
    assert problem.wagons.tolist() == [2, 0]
    with pytest.raises(im.InputError, match="train T2 has -1 wagons"):
        im.Problem([[3, 1, 2]], given)


@pytest.mark.parametrize("unit", [5e-324, 1e-300, 1e295])
@pytest.mark.parametrize("size", [(600, 40), (3000, 10)])
def test_optimum_is_invariant_to_cost_scale(unit, size):
    instance = generate_lifelike_week(*size)
    cost = np.rint(instance.cost / 200)
    plan = im.solve(im.Problem(cost * unit, instance.wagons))
    assert im.Plan(im.Problem(cost, instance.wagons), plan.assignment).cost == pytest.approx(
        solve_with_highs([cost], instance.wagons)[0]
    )


@pytest.mark.usefixtures("solver_path")
def test_big_m_cost_is_equivalent_to_a_closed_option():
    for seed in range(300):
        problem = generate_random_problem(seed, 600, 5)
        try:
            plan = im.solve(problem)
        except im.InfeasibleError:
            continue
        other = im.solve(im.Problem(np.minimum(problem.cost, 1e30), problem.wagons))
        assert other.cost == pytest.approx(plan.cost, abs=1e-7), seed
        assert other.wagon_prices == pytest.approx(plan.wagon_prices, abs=1e-7), seed


@pytest.mark.slow
@pytest.mark.usefixtures("solver_path")
def test_lexicographic_objectives_on_rows_of_many_containers():
    for seed in range(150):
        problem, rng = generate_random_problem(seed, 40, 6), np.random.RandomState(seed)
        counts = rng.randint(1, 9, len(problem.cost))
        problem = im.Problem(problem.cost, problem.wagons * 4)
        first, last = (rng.rand(2, *problem.cost.shape) < [[[0.2]], [[0.5]]]).astype(float)
        objectives = [first, problem.cost, last]
        if (optima := solve_with_highs(objectives, problem.wagons, counts)) is None:
            with pytest.raises(im.InfeasibleError):
                solve_lexicographic(build_ranked_table(problem, counts, objectives))
            continue
        flows, prices = solve_lexicographic(build_ranked_table(problem, counts, objectives))
        row, option, amount = reduce_splits(flows, problem.wagons)
        load = np.bincount(option, amount, problem.cost.shape[1])[1:]
        assert [objective[row, option] @ amount for objective in objectives] == pytest.approx(
            optima, abs=1e-4
        ), seed
        assert np.array_equal(np.bincount(row, amount), counts)
        assert (load <= problem.wagons).all()
        assert (np.bincount(row) > 1).sum() <= (load == problem.wagons).sum()
        enlarged = solve_with_highs(
            objectives, problem.wagons + (np.arange(len(load)) == 0), counts
        )
        assert [p[0] for p in prices] == pytest.approx(np.subtract(optima, enlarged), abs=1e-4), (
            seed
        )
