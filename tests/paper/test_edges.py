"""Edge cases of the solvers' input: array layouts, ties, extreme costs and empty problems."""

import copy

import numpy as np
import pandas as pd
import pytest

import intermodal as im

inf = np.inf
BASE = np.array([[8.0, 1, 4], [8, 2, 9], [8, 6, 3]])
READ_ONLY = BASE.copy()
READ_ONLY.setflags(write=False)

SOLVABLE = {
    "base": (BASE, [1, 1], 12),
    "Fortran order": (np.asfortranarray(BASE), [1, 1], 12),
    "strided": (np.repeat(BASE, 2, axis=1)[:, ::2], [1, 1], 12),
    "read-only": (READ_ONLY, [1, 1], 12),
    "list": (BASE.tolist(), [1, 1], 12),
    "DataFrame": (pd.DataFrame(BASE), [1, 1], 12),
    "whole floats as wagons": (BASE, [1.0, 1.0], 12),
    "no train open to a task": ([[9, 4, 6], [7, inf, inf]], [1, 1], 11),
    "tied fractions": (
        [[0.7, 0.1, 0.2, 0.3], [0.7, 0.2, 0.3, 0.4], [0.7, 0.3, 0.4, 0.5]],
        [1, 1, 1],
        0.9,
    ),
    "below a cent": ([[2, 1.0004, 1.0001], [2, 1.0001, 1.0004]], [1, 1], 2.0002),
    "tiny scale": ([[5e-12, 2e-12, 1e-12], [5e-12, 1e-12, 2e-12]], [1, 1], 2e-12),
    "big-M costs": ([[1e30, 1, 2], [1e30, 1, 5], [3, 1e30, 1e30]], [1, 1], 6),
    "int32": (np.array([[2e9, 1.5e9], [2e9, 1.5e9]], np.int32), [2], 3e9),
    "all equal": (np.full((3, 3), 5), [1, 1], 15),
    "a train with no wagons": ([[4, 1, 1], [5, 1, 1], [6, 1, 1]], [0, 1], 10),
    "no tasks": (np.empty((0, 3)), [1, 1], 0),
    "no trains": ([[4], [5]], [], 9),
}


@pytest.mark.parametrize(("cost", "wagons", "optimum"), SOLVABLE.values(), ids=SOLVABLE)
def test_edge_case_is_solved_without_changing_the_input(cost, wagons, optimum):
    original_arguments = copy.deepcopy((cost, wagons))
    problem = im.Problem(cost, wagons)
    plan = im.solve(problem)
    assert plan.cost == pytest.approx(optimum, rel=1e-14, abs=0)
    assert np.array_equal(im.solve(problem).assignment, plan.assignment)
    assert "Plan costing" in repr(plan)
    heuristic_plans = [
        im.road_only(problem),
        im.greedy(problem),
        im.tabu_search(problem, engine="scan"),
    ]
    assert all(other.cost >= optimum * (1 - 1e-14) for other in heuristic_plans)
    assert im.tabu_search(problem).cost == pytest.approx(optimum, rel=1e-14, abs=0)
    assert np.array_equal(cost, original_arguments[0])
    assert wagons == original_arguments[1]


@pytest.mark.parametrize("value", [np.nan, -inf, None, "text"])
def test_invalid_cost_is_named_in_the_error(value):
    cost = BASE.tolist()
    cost[1][2] = value
    with pytest.raises(im.InputError, match=r"cost\[1, 2\]"):
        im.Problem(cost, [1, 1])


@pytest.mark.parametrize("wagons", [[1.5, 1], [-1, 1], [1], [np.nan, 1], [-inf, 1], 2])
def test_invalid_wagons_are_rejected(wagons):
    with pytest.raises(im.InputError, match="wagons"):
        im.Problem(BASE, wagons)


@pytest.mark.parametrize("solver", [im.solve, im.tabu_search])
def test_task_with_no_open_option_is_infeasible(solver):
    with pytest.raises(im.InfeasibleError, match=r"no option is open to task b$"):
        solver(im.Problem([[9, 4, 6], [inf, inf, inf]], [1, 1], tasks="ab"))


@pytest.mark.parametrize("solver", [im.solve, im.tabu_search])
def test_infeasibility_names_the_tasks_and_the_full_train(solver):
    problem = im.Problem([[inf, 2, inf], [inf, 3, inf], [inf, 5, 1]], [1, 5], "abc", "XY")
    with pytest.raises(im.InfeasibleError, match=r"\(a, b\) can only go on X, with 1 wagon"):
        solver(problem)
