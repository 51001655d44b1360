"""Reserving wagons for expected orders, on option tables."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.option_tables import build_ranked_table
from helpers.oracles import solve_with_highs

from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.option_table import Cap, OptionTable
from intermodal.constrained.reserve import (
    VALUE_DISCOUNT,
    ExpectedDemand,
    estimate_wagon_values,
    generate_scenarios,
    solve_with_reserve,
)
from intermodal.problem import Problem
from intermodal.study.lifelike import generate_lifelike_week

CLOSED = np.inf


def build_table(cost, wagons, containers=None, limits=None, whole=None):
    counts = None if containers is None else np.array(containers)
    return OptionTable.from_problem(Problem(cost, wagons, limits=limits), counts, whole)


def as_single_week(table):
    return ExpectedDemand(table, np.zeros(len(table.containers), int), 1)


def generate_week_pair(seed, n=60, loads=False, whole=False):
    """Return two weeks of orders for the same trains, and the cost matrix of the first."""
    instance = generate_lifelike_week(
        2 * n, 10, seed, max_containers=3, capacity_ratio=0.25, loads=loads
    )
    is_whole = whole & (instance.containers > 1)
    combined = build_table(
        instance.cost, instance.wagons, instance.containers, instance.limits, whole=is_whole
    )
    known, future = (combined.take_rows(rows)[0] for rows in np.arange(2 * n).reshape(2, n))
    return known, as_single_week(future), instance.cost[:n]


def test_each_further_wagon_is_worth_next_best_saving():
    no_demand = build_table([[9, 9]], [4])
    future = build_table([[9, 2], [9, 6], [9, 10]], [4], [1, 2, 5])
    values = estimate_wagon_values(
        no_demand, as_single_week(future), no_demand.wagons, WorkBudget()
    )
    assert (values.wagons.tolist(), values.value.tolist()) == ([1, 2], [7, 3])


def test_wagon_value_is_saving_against_best_other_train():
    future = build_table([[9, 2, 3]], [1, 1])
    values = estimate_wagon_values(
        build_table([[9, 9, 9]], [1, 1]), as_single_week(future), future.wagons, WorkBudget()
    )
    assert (values.route.tolist(), values.value.tolist()) == ([1], [1])


@pytest.mark.parametrize(("sampled_weeks", "route"), [([0], 1), ([0, 1], 0), ([1, 1], 1)])
def test_wagon_values_are_averaged_over_weeks(sampled_weeks, route):
    """The known order saves 4. An expected one saves 7, or 3.5 if it comes every other week."""
    future = build_table([[9, 2]] * len(sampled_weeks), [1])
    expected = ExpectedDemand(future, np.array(sampled_weeks), 2)
    result, _ = solve_with_reserve(build_table([[9, 5]], [1]), expected)
    assert result.flows.route.tolist() == [route]


@pytest.mark.parametrize("weeks", [1, 2, 3, 5])
def test_scenarios_differ_and_average_to_sampled_weeks(weeks):
    _, (table, _, _), _ = generate_week_pair(0)
    scenarios = np.array(
        list(generate_scenarios(ExpectedDemand(table, np.arange(60) % weeks, weeks)))
    )
    assert len(np.unique(scenarios, axis=0)) >= 5
    assert scenarios.mean(axis=0) == pytest.approx(table.containers / weeks)


def test_known_order_wins_tie():
    table = build_table([[9, 2]], [1])
    result, reservation = solve_with_reserve(table, as_single_week(table))
    assert result.optimal
    assert (reservation.wagons.tolist(), reservation.cost) == ([0], 0)


def test_tie_between_trains_leaves_needed_one_free():
    for needed in 1, 2:
        cost = [9, CLOSED, CLOSED]
        cost[needed] = 2
        future = as_single_week(build_table([cost], [1, 1]))
        result, reservation = solve_with_reserve(build_table([[9, 1, 1]], [1, 1]), future)
        assert result.flows.route.tolist() == [3 - needed]
        assert (result.optimal, reservation.cost, reservation.wagons[needed - 1]) == (True, 0, 1)


def test_rail_only_order_keeps_its_wagon():
    future = as_single_week(build_table([[1e9, 0]], [1]))
    result, reservation = solve_with_reserve(build_table([[CLOSED, 5]], [1]), future)
    assert (result.flows.route.tolist(), reservation.wagons.tolist()) == ([1], [0])


def test_lateness_is_not_transferred_to_another_order():
    """One of two orders must be late. If the first were, the second would free train 2."""
    cost = np.array([[10.0, 1, CLOSED], [9, 1, CLOSED], [9, CLOSED, 8]])
    late = np.array([[1, 0, 0], [1, 0, 0], [1, 0, 0]])
    table = build_ranked_table(Problem(cost, [1, 1]), None, [late, cost], main=1)
    future = as_single_week(build_table([[1e6, 0, 0]], [1, 1], [2]))
    result, _ = solve_with_reserve(table, future)
    assert result.flows.route.tolist() == [1, 0, 2]


def test_priced_lateness_is_not_introduced():
    table, future = build_table([[9, 5]], [1]), as_single_week(build_table([[99, 0]], [1]))
    assert solve_with_reserve(table, future)[0].flows.route.tolist() == [0]
    late = np.array([True, False])
    assert solve_with_reserve(table, future, late=late)[0].flows.route.tolist() == [1]


def test_load_capacity_is_reserved_when_wagons_are_slack():
    limits = {"tonnes": ([20], [60])}
    table = build_table([[9, 6]], [10], [3], limits)
    result, reservation = solve_with_reserve(
        table, as_single_week(build_table([[9, 1]], [10], [2], limits))
    )
    assert (table.count_wagons(result.flows).tolist(), reservation.wagons.tolist()) == ([1], [2])


@pytest.mark.parametrize("seed", range(5))
def test_plan_is_optimal_at_wagon_values_and_bound_is_baseline(seed):
    table, expected, cost = generate_week_pair(seed)
    result, reservation = solve_with_reserve(table, expected)
    [optimum] = solve_with_highs([cost], table.wagons, table.containers)
    assert result.bounds == pytest.approx([optimum])
    assert reservation.cost == pytest.approx(result.values[0] - optimum)
    assert reservation.cost > 0
    assert not result.optimal

    route, wagons, value = estimate_wagon_values(table, expected, table.wagons, WorkBudget())
    placeholders = np.full((len(route), cost.shape[1]), CLOSED)
    placeholders[:, 0], placeholders[np.arange(len(route)), route] = VALUE_DISCOUNT * value, 0
    [best] = solve_with_highs(
        [np.r_[cost, placeholders]], table.wagons, np.r_[table.containers, wagons]
    )
    wagon_values, wagon_routes = (VALUE_DISCOUNT * value).repeat(wagons), route.repeat(wagons)
    forgone = sum(
        wagon_values[wagon_routes == k][reserved:].sum()
        for k, reserved in enumerate(reservation.wagons, 1)
    )
    assert result.values[0] + forgone == pytest.approx(best)


@pytest.mark.parametrize(("loads", "whole"), [(True, False), (False, True), (True, True)])
@pytest.mark.parametrize("known_count", [8, 40])
def test_plan_with_loads_is_feasible_and_no_later(loads, whole, known_count):
    table, expected, _ = generate_week_pair(1, 40, loads, whole)
    table, _ = table.take_rows(np.arange(known_count))
    late = ((table.route == 0) & (table.row % 7 == 0)).astype(float)
    table = replace(table, objectives=[late, *table.objectives], main=1)
    baseline = solve_table(table, WorkBudget(effort=0.025))
    result, reservation = solve_with_reserve(table, expected, WorkBudget(effort=0.05))
    assert table.satisfies_limits(result.flows)
    assert np.bincount(result.flows.row, result.flows.amount).tolist() == table.containers.tolist()
    assert result.values[0] <= baseline.values[0]
    assert result.bounds[1] <= baseline.values[1]
    assert reservation.wagons.any()
    assert (reservation.wagons + table.count_wagons(result.flows) <= table.wagons).all()


def test_empty_forecast_returns_baseline():
    table, expected, _ = generate_week_pair(2)
    empty = replace(expected.table, containers=np.zeros(60, int))
    result, reservation = solve_with_reserve(table, as_single_week(empty))
    assert np.array_equal(result.flows, solve_table(table).flows)
    assert result.optimal
    assert not reservation.wagons.any()


def build_change_table(cost, wagons):
    """Return a table of two trains, whose route 3 takes both."""
    table = build_table(cost, [*wagons, 0])
    legs = np.array([[0, 0], [1, 0], [2, 0], [1, 2]])
    return replace(table, wagons=np.array(wagons), train_names=["T1", "T2"], legs=legs)


@pytest.mark.parametrize(("saving", "route", "reserved"), [(2, 0, [1, 1]), (5, 1, [0, 1])])
def test_expected_change_of_train_splits_bid_between_legs(saving, route, reserved):
    future = as_single_week(build_change_table([[9, CLOSED, CLOSED, 1]], [1, 1]))
    known = build_change_table([[9, 9 - saving, CLOSED, CLOSED]], [1, 1])
    result, reservation = solve_with_reserve(known, future)
    assert (result.flows.route.tolist(), reservation.wagons.tolist()) == ([route], reserved)


def test_known_change_of_train_is_displaced():
    future = as_single_week(build_change_table([[9, CLOSED, 1, CLOSED]], [1, 1]))
    result, reservation = solve_with_reserve(
        build_change_table([[9, CLOSED, CLOSED, 6]], [1, 1]), future
    )
    assert (result.flows.route.tolist(), reservation.wagons.tolist()) == ([0], [0, 1])
    assert (result.bounds, reservation.cost) == ([6], 3)


@pytest.mark.parametrize(("fixed_cost", "cost", "reserved"), [(20, 18, 0), (2, 8, 3)])
def test_expected_orders_fill_but_never_open_charter(fixed_cost, cost, reserved):
    known = replace(build_table([[9, 3]], [5], [2]), fixed_cost=np.array([fixed_cost], float))
    result, reservation = solve_with_reserve(
        known, as_single_week(build_table([[9, 4]], [5], [50]))
    )
    assert (result.values, reservation.wagons.tolist()) == ([cost], [reserved])


@pytest.mark.parametrize(("maximum", "by_rail"), [(30, 0), (21, 1), (3, 3)])
def test_displacement_is_limited_by_cap(maximum, by_rail):
    known = replace(build_table([[9, 6]], [3], [3]), cap=Cap(np.array([10.0, 1]), maximum))
    result, reservation = solve_with_reserve(known, as_single_week(build_table([[9, 1]], [3], [3])))
    assert known.count_wagons(result.flows).tolist() == [by_rail]
    assert reservation.wagons.tolist() == [3 - by_rail]


@pytest.mark.parametrize("route", [1, 2])
def test_tie_goes_to_train_with_least_expected_demand(route):
    cost = [9, 1, 1]
    cost[route] = CLOSED
    future = as_single_week(build_table([cost], [5, 5]))
    result, _ = solve_with_reserve(build_table([[9, 1, 1]], [5, 5]), future)
    assert result.flows.route.tolist() == [route]
