"""The planner's features, combined at random on tiny weeks, against an integer program."""

import itertools
import os
import random
from collections import Counter
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from helpers.networks import HOUR, MONDAY
from helpers.small_weeks import compute_reference_journey, generate_small_week
from scipy.optimize import LinearConstraint, milp

import intermodal as im
from intermodal.study.lifelike import generate_lifelike_week

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # tight weeks draw warnings
WEEK_COUNT = int(os.environ.get("TINY_WEEKS", 16))  # set it to 100 after a change of design


def generate_case(seed):
    """Return a generator, a week, and arguments in which about half the features are on."""
    rng = random.Random(seed)
    loads, charters = rng.random() < 0.5, rng.random() < 0.4
    tables = generate_small_week(seed, loads, charters, size=4)
    tables["trains"]["wagons"] += 1
    tables["trains"].loc[:1, "price"] //= 2
    options = {
        "changes": rng.choice([0, 0, 1, 2]),
        "whole": rng.random() < 0.2,
        "carbon_price": rng.choice([0, 0, 300]),
        "now": rng.choice([None, MONDAY + 1.5 * HOUR]),
        "time_limit": rng.choice([None, None, None, 600]),
    }
    if rng.random() < 0.5:
        future = generate_small_week(seed + 10**6, loads, size=5)["orders"]
        options["expected"] = future.assign(announced=MONDAY + 9 * HOUR)
    if rng.random() < 0.35:
        options["max_co2"] = rng.uniform(0.8, 1) * solve_with_milp(tables, options)[2] / 1000
    return rng, tables, options


def solve_with_milp(tables, options, booked=None, fee=0, fixed_plan=None):
    """Return the fewest late, the minimum objective and its kilograms, or None if infeasible.

    The variables are each journey's containers, how many of those stay as `booked`, whether a
    whole order takes the journey, and whether each train runs. `fixed_plan` prescribes the plan.
    """
    orders, trains = (list(tables[name].itertuples()) for name in ("orders", "trains"))
    rates, now = dict(tables["rates"].to_numpy()), options["now"] or datetime.min
    routes = [
        x for legs in range(options["changes"] + 2) for x in itertools.permutations(trains, legs)
    ]
    journeys = [
        option
        for x in orders
        for route in routes
        if (option := compute_reference_journey(x, route, rates, now))
    ]
    amounts, unmoved, is_selected, runs = np.split(
        np.eye(3 * len(journeys) + len(trains)), len(journeys) * np.arange(1, 4)
    )

    def sum_over_journeys(figure):
        return np.array([figure(option) for option in journeys], float) @ amounts

    constraints = [LinearConstraint(unmoved - amounts, ub=0)]
    constraints.append(
        LinearConstraint(unmoved, ub=[(booked or Counter())[option.key] for option in journeys])
    )
    for order in orders:
        indices = [index for index, option in enumerate(journeys) if option.order is order]
        constraints.append(
            LinearConstraint(amounts[indices].sum(axis=0), order.containers, order.containers)
        )
        if order.whole or options["whole"]:
            constraints.append(
                LinearConstraint(amounts[indices] - order.containers * is_selected[indices], 0, 0)
            )
    for train, is_run in zip(trains, runs, strict=True):
        uses_train = np.array([train in option.trains for option in journeys])
        constraints.append(LinearConstraint(uses_train @ amounts - train.wagons * is_run, ub=0))
        tonnes = uses_train * [option.order.tonnes for option in journeys]
        constraints.append(LinearConstraint(tonnes @ amounts, ub=train.max_tonnes or np.inf))
    kg = sum_over_journeys(lambda option: option.co2_kg)
    constraints += [
        LinearConstraint(runs, ub=1),
        LinearConstraint(kg, ub=1000 * options.get("max_co2", 1e6)),
    ]
    if fixed_plan is not None:
        assert fixed_plan.keys() <= {option.key for option in journeys}
        constraints.append(
            LinearConstraint(amounts, *[[fixed_plan[option.key] for option in journeys]] * 2)
        )

    money = sum_over_journeys(lambda option: option.money) + options["carbon_price"] / 1000 * kg
    money += [train.fixed_cost for train in trains] @ runs - fee * unmoved.sum(axis=0)
    optima = []
    for objective in sum_over_journeys(lambda option: option.late), money:
        solution = milp(
            objective, constraints=constraints, integrality=1, options={"mip_rel_gap": 0}
        )
        if not solution.success:
            return None
        optima.append(objective @ solution.x.round())
        constraints.append(LinearConstraint(objective, ub=optima[-1] + 0.1))
    booked_counts = Counter(order for order, _ in (booked or Counter()).elements())
    max_unmoved = sum(min(booked_counts[order.order], order.containers) for order in orders)
    return optima[0], optima[1] + fee * max_unmoved, kg @ solution.x.round()


def count_bookings(plan):
    return Counter(plan.assignments.groupby(["order", "train"])["containers"].sum().to_dict())


def plan_and_verify(tables, options, previous=None, fee=0):
    """Return the plan, after checking its feasibility, its objective and its bound."""
    booked = previous and count_bookings(previous)
    arguments = {**options, "previous": previous, "rebooking_fee": fee}
    if (optimum := solve_with_milp(tables, options, booked, fee)) is None:
        with pytest.raises(im.InfeasibleError, match="no plan exists"):
            im.plan_freight(tables, **arguments)
        return None
    plan = im.plan_freight(tables, **arguments)
    totals = plan.to_dict()
    late = totals["late_containers"] - totals["priced_late_containers"]
    own_values = solve_with_milp(tables, options, booked, fee, fixed_plan=count_bookings(plan))
    assert (late, plan.objective) == pytest.approx(own_values[:2])
    assert (late, plan.bound) == pytest.approx(optimum[:2])
    assert plan.objective - (totals["keeping_cost"] or 0) == pytest.approx(optimum[1])
    assert plan.optimal == (not totals["keeping_cost"])
    if "max_co2" in options and not totals["cap_late_containers"]:
        uncapped = solve_with_milp(tables, options | {"max_co2": 1e6}, booked, fee)
        assert totals["cap_cost"] == pytest.approx(optimum[1] - uncapped[1], abs=1e-6)

    for second_fee in {fee, 25} if fee <= 25 else {fee}:
        replanned = im.plan_freight(tables, **options, previous=plan, rebooking_fee=second_fee)
        assert replanned.changes.empty, "unchanged input moves nothing"
    return plan


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(WEEK_COUNT))
def test_feature_mix_matches_integer_program(seed):
    rng, tables, options = generate_case(seed)
    if (first := plan_and_verify(tables, options)) is not None:
        orders, trains = tables["orders"], tables["trains"]
        orders["containers"] = [rng.randint(1, 3) for _ in orders.index]
        trains["wagons"] = [rng.randint(0, 4) for _ in trains.index]
        plan_and_verify(tables, options, first, rng.choice([0, 40]))


@pytest.mark.slow
def test_replan_of_unchanged_input_keeps_plan_and_reserved_wagons():
    tables = generate_lifelike_week(
        80, 10, seed=1, max_containers=3, capacity_ratio=0.3, loads=True
    ).tables
    source, expected = tables | {"orders": tables["orders"][:40]}, tables["orders"][40:]
    first = im.plan_freight(source, expected=expected)
    replanned = im.plan_freight(source, expected=expected, previous=first)
    assert replanned.changes.empty
    assert replanned.to_dict()["wagons_kept"] == first.to_dict()["wagons_kept"] > 0


def test_cap_cost_is_null_after_time_limit():
    tables = generate_lifelike_week(60, 10).tables
    tonnes = 0.999 * im.plan_freight(tables).to_dict()["co2_kg"] / 1000
    plan = im.plan_freight(tables, max_co2=tonnes, time_limit=0)
    totals = plan.to_dict()
    assert totals["co2_kg"] <= 1000 * tonnes
    assert (totals["cap_cost"], totals["cap_cost_is_exact"]) == (None, False)
    assert "left no time for it" in str(plan)


@pytest.mark.parametrize("seed", range(3))
def test_now_breaks_ties_towards_earlier_trains(seed):
    instance, now = (
        generate_lifelike_week(40, 10, seed, max_containers=3, capacity_ratio=1.5),
        pd.Timestamp("2027-03-01"),
    )
    plan, without_now = im.plan_freight(instance.tables, now=now), im.plan_freight(instance.tables)
    assert plan.optimal and plan.cost == pytest.approx(without_now.cost)
    trains, rows = plan.trains, plan.assignments
    for row, train in itertools.product(
        rows.itertuples(), trains[trains["used"] < trains["wagons"]].itertuples()
    ):
        costs = instance.cost[int(row.order.split()[1]) - 1]
        if row.train != "road" and costs[train.Index + 1] == costs[int(row.train.split()[1])]:
            assert train.departure >= row.departure
    assert (
        trains["departure"].repeat(trains["used"]).mean()
        < without_now.trains["departure"].repeat(without_now.trains["used"]).mean()
    )
    assert im.plan_freight(instance.tables, now=now, previous=without_now).changes.empty
