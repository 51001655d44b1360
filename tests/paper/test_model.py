"""Problem, Plan and the two baselines, against precomputed costs."""

import pickle

import numpy as np
import pytest

import intermodal as im
from intermodal.greedy_rules import allocate_first_choices, next_best_greedy

COST = [[10, 1, 4], [10, 2, 3], [10, 6, 7]]


def test_a_problem_keeps_its_own_copy():
    cost = np.array(COST, float)
    problem = im.Problem(cost, [1, 1])
    cost[0, 1] = 99
    assert problem.lower_bound == 9
    assert not problem.cost.flags.writeable


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cost": [1, 2, 3]}, "shape"),
        ({"cost": [[1, 2, 3], [1, 2]]}, "differ in length"),
        ({"cost": np.array(COST) * 1j}, "real numbers"),
        ({"cost": np.ma.masked_equal(COST, 3)}, r"cost\[1, 2\]"),
        ({"wagons": [-np.inf, 1]}, "T1 has -inf wagons"),
        ({"wagons": [1, -(10**30)]}, "T2 has -1e"),
        ({"cost": [[10**400, 1, 1]]}, "not a number"),
        ({"limits": [([1, 1, 1], [2, 2])]}, "must be a dict"),
        ({"limits": {"teu": [1, 1, 1]}}, "must be a pair"),
        ({"limits": {"teu": ([1, 1], [2, 2])}}, "teu's takes must list 3 numbers"),
        ({"limits": {"teu": (COST, [2, 2])}}, "3 x 2"),
        ({"limits": {"teu": ([1, 1, 1], 2)}}, "teu's holds must list 2 numbers"),
        ({"limits": {"teu": ([1, -1, 1], [2, 2])}}, "task 2 takes -1 teu"),
        ({"limits": {"teu": ([[1, 1], [1, 1], [1, np.inf]], [2, 2])}}, "3 takes inf teu on T2"),
        ({"limits": {"teu": ([1, "x", 1], [2, 2])}}, "not a number"),
        ({"limits": {"teu": ([1, 1, 1], [2, np.nan])}}, "T2 holds nan teu"),
        ({"tasks": "ab"}, "3 tasks, but 2"),
        ({"trains": "XX"}, "repeat: X"),
    ],
)
def test_invalid_problems_are_refused(arguments, message):
    with pytest.raises(im.InputError, match=message):
        im.Problem(**{"cost": COST, "wagons": [1, 1]} | arguments)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ([1, 1], "T1 is given 2 tasks"),
        ([0, 0], "task 2 is given road, which is closed"),
        ([0, 2], "option 2"),
        ([0, 0.5], "option 0.5"),
        ([0], "2 numbers"),
    ],
)
def test_a_plan_is_always_feasible(assignment, message):
    with pytest.raises(im.InputError, match=message):
        im.Plan(im.Problem([[3, 1], [np.inf, 1]], [1]), assignment)


@pytest.mark.parametrize(
    "wagon_count", [np.inf, "unlimited", 10**18, 2**63, 10**30, 10**400, 1e300]
)
def test_wagons_may_be_unlimited(wagon_count):
    problem = im.Problem(COST, [wagon_count, 1])
    assert problem.wagons.dtype == np.int64
    assert repr(problem) == "Problem(3 tasks, 2 trains, unlimited wagons)"
    assert im.greedy(problem).cost == im.tabu_search(problem).cost == 9
    plan = im.solve(problem)
    assert (plan.cost, problem.wagons @ plan.wagon_prices) == (9, 0)


def test_thousands_of_unlimited_trains_overflow_nothing():
    cost = np.random.default_rng(0).integers(1, 10**6, (5, 1101))
    problem = im.Problem(cost, [np.inf] * 1100)
    assert im.solve(problem).cost == im.greedy(problem).cost == cost.min(axis=1).sum()


def test_a_plan_refuses_an_overload():
    limits = {"tonnes": ([0.1, 0.2, 1e-9], [0.3, np.inf]), "dangerous": ([0, 0, 1], [1, 0])}
    problem = im.Problem(COST, [3, 3], limits=limits)
    plan = im.Plan(problem, [1, 1, 0])
    assert (plan.cost, plan.bound, plan.optimal) == (13, None, False)
    with pytest.raises(im.InputError, match=r"T1 is given 0\.300000001 tonnes but holds 0\.3"):
        im.Plan(problem, [1, 1, 1])
    with pytest.raises(im.InputError, match="T2 is given 1 dangerous but holds 0"):
        im.Plan(problem, [2, 2, 2])


def test_a_problem_with_limits_can_be_pickled():
    problem = im.Problem(COST, [3, 3], limits={"teu": ([1, 2, 2], [2, 3])})
    assert pickle.loads(pickle.dumps(problem)).limits["teu"].holds.tolist() == [2, 3]


def test_greedy_never_tries_a_second_train():
    problem = im.Problem(COST, [1, 1], tasks=["<a>", "b", "c"], trains="XY")
    plan = im.greedy(problem)
    assert (plan.cost, plan.prd) == (21, pytest.approx(100 * 12 / 9))
    assert plan.to_frame()["option"].to_dict() == {"<a>": "X", "b": "road", "c": "road"}
    assert "&lt;a&gt;" in plan._repr_html_()
    assert next_best_greedy(problem).assignment.tolist() == [1, 2, 0]


def test_greedy_allocation_splits_a_task_unless_it_is_whole():
    problem = im.Problem(COST, [3, 3], limits={"tonnes": ([10, 15, 4], [30, 9])})
    choice, saving, counts = np.array([1, 1, 2]), np.array([9.0, 8, 4]), np.array([1, 2, 3])
    arguments = choice, saving, counts, problem.wagons, problem.limits.values()
    assert allocate_first_choices(*arguments).tolist() == [1, 1, 2]
    assert allocate_first_choices(*arguments, np.ones(3, bool)).tolist() == [1, 0, 0]


@pytest.mark.parametrize("rule", [im.road_only, im.greedy])
def test_a_rule_that_needs_a_closed_road_raises(rule):
    with pytest.raises(im.InfeasibleError, match="b by road"):
        rule(im.Problem([[np.inf, 1, 2], [np.inf, 1, 2]], [1, 1], tasks="ab"))
