"""The tabu engines against the paper's description in plain Python, and against each other."""

from itertools import count
from unittest.mock import Mock

import numpy as np
import pytest
from helpers.oracles import generate_feasible_problems, run_reference_tabu_search

import intermodal as im
from intermodal.tabu import search


def list_visited_assignments(plan, start):
    visited = [start.tolist()]
    for a, p, b, q in plan._moves:
        visited.append([{a: q, b: p}.get(j, old) for j, old in enumerate(visited[-1])])
    return visited


@pytest.mark.parametrize("engine", ["scan", "indexed", "plain"])
@pytest.mark.parametrize("neighborhood", ["U", "V"])
def test_moves_match_the_reference_implementation(engine, neighborhood):
    for seed, problem, start in generate_feasible_problems(range(120), 8, 4):
        problem = im.Problem(np.round(problem.cost * 10), problem.wagons)
        settings = {"neighborhood": neighborhood, "iterations": 30, "tenure": seed % 7}
        expected, evaluated = run_reference_tabu_search(problem, start.tolist(), **settings)
        plan = im.tabu_search(problem, engine=engine, **settings)
        costs = [im.Plan(problem, alpha).cost for alpha in expected]
        assert list_visited_assignments(plan, start) == expected, seed
        assert plan.history.tolist() == costs
        assert plan.assignment.tolist() == expected[np.argmin(costs)]
        assert engine == "indexed" or plan.moves_evaluated == evaluated


@pytest.mark.parametrize("neighborhood", ["U", "V"])
def test_indexed_engine_matches_scan(neighborhood):
    problems = [problem for _, problem, _ in generate_feasible_problems(range(120), 80, 10)]
    for i, problem in enumerate([*problems, im.generate(200, 20), im.generate(100, 30, 0.8)]):
        settings = {"neighborhood": neighborhood, "iterations": 400, "tenure": i % 25}
        scan = im.tabu_search(problem, engine="scan", **settings)
        assert np.array_equal(im.tabu_search(problem, **settings)._moves, scan._moves), i


@pytest.mark.parametrize("neighborhood", ["U", "V"])
def test_plain_engine_matches_indexed_on_fractional_costs(neighborhood):
    problems = [problem for _, problem, _ in generate_feasible_problems(range(40), 20, 5)]
    for i, problem in enumerate([*problems, im.generate(40, 8)]):
        settings = {"neighborhood": neighborhood, "iterations": 120, "tenure": i % 25}
        plain = im.tabu_search(problem, engine="plain", **settings)
        assert np.array_equal(im.tabu_search(problem, **settings)._moves, plain._moves), i


@pytest.mark.parametrize("engine", ["scan", "indexed", "plain"])
def test_batch_size_does_not_change_the_moves(engine, monkeypatch):
    problem = im.generate(60, 7)
    expected = im.tabu_search(problem, engine=engine, stall=90)
    monkeypatch.setattr(search, "WORK_PER_CALL", 10_000)
    assert np.array_equal(im.tabu_search(problem, engine=engine, stall=90)._moves, expected._moves)


@pytest.mark.parametrize("neighborhood", ["U", "V"])
@pytest.mark.parametrize("tenure", [0, 7, 300])
def test_indexed_engine_matches_scan_on_deep_trees(neighborhood, tenure):
    rng = np.random.RandomState(tenure)
    cost = rng.randint(0, 30, (900, 4)).astype(float)  # many ties
    cost[:, 1:][rng.rand(900, 3) < 0.2] = np.inf
    problem = im.Problem(cost, [40, 300, np.inf])
    settings = {"neighborhood": neighborhood, "iterations": 1200, "tenure": tenure}
    expected = im.tabu_search(problem, engine="scan", **settings)
    assert np.array_equal(im.tabu_search(problem, **settings)._moves, expected._moves)


@pytest.fixture
def fake_clock(monkeypatch):
    """Advance the search's clock by one millisecond on each read."""
    ticks = count()
    monkeypatch.setattr(search, "_read_clock", lambda: next(ticks) / 1000)


@pytest.mark.usefixtures("fake_clock")
def test_time_limit_replaces_the_default_iteration_count():
    problem = im.generate(50, 10)
    assert len(im.tabu_search(problem, time_limit=0).history) == 1
    assert len(im.tabu_search(problem, time_limit=0.12).history) > 1001
    assert len(im.tabu_search(problem, time_limit=0.12, iterations=30).history) == 31
    assert len(im.tabu_search(problem, time_limit=0.01, iterations=10**6).history) < 100


@pytest.mark.usefixtures("fake_clock")
@pytest.mark.parametrize("engine", ["scan", "indexed", "plain"])
def test_full_log_changes_neither_the_search_nor_the_best_plan(engine, monkeypatch):
    problem = im.generate(30, 5, seed=3)
    expected = im.tabu_search(problem, engine=engine, stall=200)
    for name, value in {
        "MAX_LOG_LENGTH": 23,
        "MIN_ITERATIONS": 0,
        "ITERATIONS_PER_TASK": 0,
    }.items():
        monkeypatch.setattr(search, name, value)
    plan = im.tabu_search(problem, engine=engine, stall=200, time_limit=1000)
    assert np.array_equal(plan.assignment, expected.assignment)
    assert plan.moves_evaluated == expected.moves_evaluated
    assert np.array_equal(plan.history, expected.history[:24])


@pytest.mark.usefixtures("fake_clock")
def test_callback_receives_decreasing_best_costs():
    problem, costs = im.generate(50, 10), []
    plan = im.tabu_search(problem, callback=costs.append)
    assert np.array_equal(plan._moves, im.tabu_search(problem)._moves)
    assert costs[:30] == plan.history[:30].tolist()
    assert (np.diff(costs) < 0).all()
    assert costs[-1] == pytest.approx(plan.cost)


def test_time_limit_includes_the_search_for_an_initial_plan(monkeypatch):
    problem = im.Problem([[np.inf, 5, 1]], [1, 1], limits={"tonnes": ([2], [3, 3])})
    solve = Mock(return_value=im.Plan(problem, [1]))
    monkeypatch.setattr("intermodal.solvers.solve", solve)
    monkeypatch.setattr(search, "_read_clock", lambda: 10 * solve.call_count)
    assert im.tabu_search(problem, time_limit=5).history.tolist() == [5]


def test_stopping_rules():
    problem = im.generate(50, 10)
    assert len(im.tabu_search(problem).history) == 1001
    assert len(im.tabu_search(im.generate(700, 10)).history) == 1401
    history = im.tabu_search(problem, stall=25, iterations=10**12).history
    assert len(history) - 1 - history.round(6).argmin() == 25


def test_start_sets_the_initial_plan():
    problem = im.generate(50, 10)
    greedy = im.greedy(problem)
    assert im.tabu_search(problem).history[0] == im.road_only(problem).cost
    assert im.tabu_search(problem, start=greedy).history[0] == pytest.approx(greedy.cost)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("neighborhood", "W"),
        ("engine", "fast"),
        ("iterations", -1),
        ("stall", 0),
        ("time_limit", -1),
        ("tenure", 1.5),
        ("start", [1] * 50),
    ],
)
def test_invalid_argument_is_named_in_the_error(name, value):
    with pytest.raises(im.InputError, match=name):
        im.tabu_search(im.generate(50, 10), **{name: value})
