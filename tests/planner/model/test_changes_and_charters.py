"""Changes of train, storage, chartered trains and a cap on CO2e, against brute force."""

import itertools
import math
import random
from collections import Counter
from datetime import datetime
from types import SimpleNamespace

import pytest
from helpers.networks import HOUR, MONDAY
from helpers.small_weeks import compute_reference_journey, generate_small_week

import intermodal as im

# The tight random cases cause warnings.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def enumerate_plans(tables, changes, now=datetime.min):
    """Every plan that fits the trains."""
    trains, rates = list(tables["trains"].itertuples()), dict(tables["rates"].to_numpy())
    routes = [x for count in range(changes + 2) for x in itertools.permutations(trains, count)]
    allocations = []
    for order in tables["orders"].itertuples():
        journeys = list(
            filter(None, (compute_reference_journey(order, route, rates, now) for route in routes))
        )
        choices = itertools.combinations_with_replacement(journeys, order.containers)
        allocations.append([x for x in choices if not order.whole or x[0] is x[-1]])
    for parts in itertools.product(*allocations):
        plan, loads = list(itertools.chain(*parts)), {}
        for item in plan:
            for train in item.trains:
                loads.setdefault(train.Index, []).append(item.order.tonnes)
        if all(
            len(x) <= trains[k].wagons and not sum(x) > (trains[k].max_tonnes or math.inf)
            for k, x in loads.items()
        ):
            yield SimpleNamespace(
                late=sum(item.late for item in plan),
                money=round(
                    sum(item.money for item in plan) + sum(trains[k].fixed_cost for k in loads), 6
                ),
                co2_kg=sum(item.co2_kg for item in plan),
                bookings=Counter(item.key for item in plan),
                trains={trains[k].train for k in loads},
            )


def count_bookings(plan):
    return Counter(plan.assignments.set_index(["order", "train"])["containers"].to_dict())


def get_proven_objectives(plan):
    result = plan.to_dict()
    assert plan.optimal and plan.bound == plan.objective
    return result["late_containers"] - result["priced_late_containers"], round(plan.objective, 6)


def find_optimum(plans):
    return min((plan.late, plan.money) for plan in plans)


@pytest.mark.parametrize(("loads", "charters"), list(itertools.product([False, True], repeat=2)))
def test_plans_against_brute_force(loads, charters):
    max_train_count = 0
    for seed in range(12):
        tables, changes = generate_small_week(seed, loads, charters), (1, 2, 2, 0)[seed % 4]
        now = MONDAY + 2.5 * HOUR if seed % 3 == 0 else None
        plans = list(enumerate_plans(tables, changes, now or datetime.min))
        plan = im.plan_freight(tables, changes=changes, now=now)
        assert get_proven_objectives(plan) == find_optimum(plans), seed
        assert count_bookings(plan) in [item.bookings for item in plans]
        fixed_costs = tables["trains"]["fixed_cost"] @ (plan.trains["used"] > 0)
        parts = plan.assignments.filter(regex="_cost$").sum().sum()
        assert plan.cost == pytest.approx(parts + fixed_costs)
        for row in plan.to_dict()["chartered_trains"]:
            if row["runs"]:
                late, money = find_optimum(x for x in plans if row["train"] not in x.trains)
                saving = money - plan.objective if late == find_optimum(plans)[0] else None
                assert row["saving"] == pytest.approx(saving), seed
        max_train_count = max(max_train_count, 1 + plan.assignments["train"].str.count(">").max())
    assert max_train_count >= 2


@pytest.mark.parametrize("is_constrained", [False, True])
def test_a_cap_against_brute_force(is_constrained):
    binding = 0
    for seed in range(12):
        tables, changes = generate_small_week(seed, is_constrained, is_constrained), seed % 2
        plans = list(enumerate_plans(tables, changes))
        min_kg, cheapest = min(x.co2_kg for x in plans), min(plans, key=lambda x: (x.late, x.money))
        cap = (min_kg + cheapest.co2_kg) / 2
        plan = im.plan_freight(tables, changes=changes, max_co2=cap / 1000)
        result = plan.to_dict()
        assert get_proven_objectives(plan) == find_optimum(x for x in plans if x.co2_kg <= cap), (
            seed
        )
        assert result["cap_cost"] == pytest.approx(plan.objective - cheapest.money, abs=1e-5)
        binding += result["cap_cost"] > 0
        with pytest.raises(
            im.InfeasibleError, match=f"least possible is {min_kg / 1000:.3f} tonnes"
        ):
            im.plan_freight(tables, changes=changes, max_co2=(min_kg - 1) / 1000)
    assert binding >= 3


@pytest.mark.parametrize("seed", range(12))
def test_replans_against_brute_force(seed, tmp_path):
    tables, rng = generate_small_week(seed, seed % 2 == 1, seed % 3 == 1), random.Random(seed)
    options = {"changes": 2, "max_co2": 9 if seed % 4 == 0 else None}
    first = im.plan_freight(tables, **options)
    first.save(tmp_path / "plan.csv")
    options |= {"previous": tmp_path / "plan.csv", "rebooking_fee": 40}
    same = im.plan_freight(tables, **options)
    assert same.changes.empty and same.to_dict()["previous_cost"] == pytest.approx(first.cost)

    before, previous_counts = count_bookings(first), tables["orders"]["containers"].copy()
    tables["orders"]["containers"] = [rng.randint(1, 2) for _ in previous_counts]
    tables["trains"]["wagons"] = [rng.randint(0, 3) for _ in tables["trains"].index]
    max_staying = sum(map(min, previous_counts, tables["orders"]["containers"], strict=False))
    expected = min(
        (x.late, round(x.money + 40 * (max_staying - (x.bookings & before).total()), 6))
        for x in enumerate_plans(tables, 2)
    )
    assert get_proven_objectives(im.plan_freight(tables, **options)) == expected


@pytest.mark.parametrize("seed", range(6))
def test_the_frontier_with_changes_against_brute_force(seed):
    tables = generate_small_week(seed, charters=seed % 2 == 1)
    plans = list(enumerate_plans(tables, 1))
    plans = [plan for plan in plans if plan.late == find_optimum(plans)[0]]
    curve = im.frontier(tables, changes=1)
    assert curve.to_dict()["optimal"]
    for point in curve.points.to_dict("records"):
        for price in point["from_price"] / 1000, min(point["to_price"] / 1000, 1e4):
            actual = point["cost"] + point.get("late_charge", 0) + price * point["co2_kg"]
            assert actual == pytest.approx(min(x.money + price * x.co2_kg for x in plans))
