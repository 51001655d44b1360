"""Load limits and whole orders, against brute force and HiGHS, and in every output."""

import itertools
import json
import random
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers.inputs import (
    COST_SHEET,
    ORDERS,
    TRAINS,
    append_column,
    get_input_error,
    plan_without_warnings,
    write_base_week,
    write_cost_sheet,
)
from helpers.networks import compute_reference_matrices, generate_random_network, pivot_assignments
from scipy.optimize import Bounds, LinearConstraint, milp

import intermodal as im
from intermodal.cli import main
from intermodal.plan import describe_gap
from intermodal.planner.template import example_tables
from intermodal.study.lifelike import generate_lifelike_week

pytestmark = pytest.mark.filterwarnings("ignore:no train holds two")  # of the tight random cases


def get_reasons(result):
    return {row["order"]: row["reason"] for row in result["assignments"] if not row["train"]}


def test_whole_orders(tmp_path):
    orders = ORDERS.replace("Milan,2", "Milan,3")
    by_flag = plan_without_warnings(write_base_week(tmp_path, orders=orders), whole=True)
    by_column = plan_without_warnings(
        write_base_week(tmp_path, orders=append_column(orders, "whole", "yes", ""))
    )
    assert by_flag["cost"] == by_column["cost"] == 3600 + 655
    assert get_reasons(by_flag) == {"A": "over the trains' limit: wagons, for the whole order"}
    assert by_flag["trains"][0]["wagon_price"] is None
    assert "neither yes nor no" in get_input_error(
        write_base_week(tmp_path, orders=append_column(ORDERS, "whole", "?", "no"))
    )
    assert (
        plan_without_warnings(write_cost_sheet(tmp_path, COST_SHEET), whole=True)["cost"]
        == 995 + 3 * 1850
    )


def test_wagon_price_is_an_estimate_where_a_limit_may_bind(tmp_path):
    for capacity, is_estimate in ("40", True), ("60", False):
        orders = append_column(ORDERS, "tonnes", "20", "9")
        trains = append_column(TRAINS, "max_tonnes", capacity)
        result = plan_without_warnings(write_base_week(tmp_path, orders=orders, trains=trains))
        assert result["trains"][0]["wagon_price"] == 1170 - 655
        assert ("estimate" in str(result["notes"])) == is_estimate


def generate_tables(seed, *sizes):
    tables, rng = generate_random_network(seed, *sizes), random.Random(seed)
    orders, trains = tables["orders"], tables["trains"]
    orders["tonnes"] = [rng.randint(1, 30) / 10 for _ in orders.index]
    orders["whole"] = [rng.random() < 0.4 for _ in orders.index]
    trains["wagons"] += 1
    trains["max_tonnes"] = [rng.choice([np.nan, 1.1, 1.6]) * n for n in trains["wagons"]]
    return tables


def enumerate_plans(tables):
    """Every valid plan, as containers by order and option."""
    rules, orders = compute_reference_matrices(tables), tables["orders"]
    allocations = []
    for cost, count, whole in zip(rules.cost, rules.counts, orders["whole"], strict=True):
        choices = itertools.combinations_with_replacement(np.flatnonzero(cost < np.inf), count)
        allocations.append(
            [np.bincount(p, None, len(cost)) for p in choices if len({*p}) == 1 or not whole]
        )
    plans = np.array(list(itertools.product(*allocations)))
    excess = (
        orders["tonnes"].to_numpy() @ plans[:, :, 1:] - tables["trains"]["max_tonnes"].to_numpy()
    )
    return plans[
        (plans.sum(axis=1)[:, 1:] <= rules.wagons).all(axis=1) & ~(excess > 1e-9).any(axis=1)
    ]


def sum_plans(plans, values):
    return (plans * np.where(values < np.inf, values, 0)).sum(axis=(-2, -1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:in . of . orders")
@pytest.mark.parametrize("seed", range(40))
def test_plans_and_replans_match_brute_force(seed):
    tables, rng = generate_tables(seed, 5, 2, 3), random.Random(seed)
    options = {"carbon_price": rng.choice([0, 500]), "hour_value": rng.choice([0, 3])}
    before, fee = None, rng.choice([0, 50, 400])
    for _ in range(3):
        rules, plans = compute_reference_matrices(tables), enumerate_plans(tables)
        values = rules.cost + options["carbon_price"] / 1000 * rules.co2_kg
        value, moved = (
            sum_plans(plans, values + options["hour_value"] * rules.hours),
            0 * plans[:, 0, 0],
        )
        if before is not None:
            moved += np.minimum(before.sum(axis=1), rules.counts).sum()
            moved -= np.minimum(before, plans).sum(axis=(1, 2))
        best = min(
            zip(sum_plans(plans, rules.late), (value + fee * moved).round(6), moved, strict=True)
        )
        plan = im.plan_freight(tables, **options)
        result, before = plan.to_dict(), pivot_assignments(plan, tables).astype(int)
        assert plan.optimal and (plans == before).all(axis=(1, 2)).any()
        actual = [result[key] for key in ("late_containers", "objective", "rebooked_containers")]
        assert actual == pytest.approx(best)
        options |= {"previous": plan, "rebooking_fee": fee}
        assert im.plan_freight(tables, **options).changes.empty
        for table, column in ("orders", "containers"), ("trains", "wagons"):
            tables[table][column] = [max(n + rng.randint(-2, 1), 1) for n in tables[table][column]]
        tables["orders"]["whole"] = [rng.random() < 0.3 for _ in rules.counts]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("method", ["greedy", "tabu"])
def test_the_heuristics_keep_the_loads_and_state_true_bounds(seed, method):
    tables = generate_tables(seed, 5, 2, 3)
    plan, plans, rules = (
        im.plan_freight(tables, method=method),
        enumerate_plans(tables),
        compute_reference_matrices(tables),
    )
    assert (plans == pivot_assignments(plan, tables)).all(axis=(1, 2)).any() and not plan.optimal
    assert plan.bound <= sum_plans(plans, rules.cost).min() + 1e-6
    assert plan.to_dict()["late_bound"] <= sum_plans(plans, rules.late).min()


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("time_limit", [None, 0])
def test_the_frontier_is_within_its_gaps_of_brute_force(seed, time_limit):
    tables = generate_tables(seed, 6, 2, 3)
    rules, plans = compute_reference_matrices(tables), enumerate_plans(tables)
    curve = im.frontier(tables, time_limit=time_limit)
    assert curve.to_dict()["optimal"] or time_limit == 0
    late = sum_plans(plans, rules.late)
    if late_bound := re.search(r"may be as low as (\d+)", str(curve)):
        assert int(late_bound[1]) <= late.min()
    # The gaps are stated against all plans with no more late containers than the corners have.
    plans = plans[late <= (curve._late if late_bound else late.min())]
    for point in curve.points.to_dict("records"):
        for price in np.linspace(point["from_price"], min(point["to_price"], 1e7), 5) / 1000:
            optimum = sum_plans(plans, rules.cost + price * rules.co2_kg).min()
            actual = point["cost"] + price * point["co2_kg"]
            assert actual * (1 - point.get("gap", 0) - 1e-9) <= optimum <= actual * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_small_week_is_proven_and_matches_highs(seed):
    tables = generate_tables(seed, 30, 6, 6)
    rules, orders, trains = compute_reference_matrices(tables), tables["orders"], tables["trains"]
    row, option = np.nonzero(rules.cost < np.inf)
    size = np.where(orders["whole"], rules.counts, 1)[row]
    on_train = (option == np.arange(1, len(trains) + 1)[:, None]) * size
    rows = [
        LinearConstraint(
            (row == orders.index.to_numpy()[:, None]) * size, rules.counts, rules.counts
        ),
        LinearConstraint(on_train, ub=rules.wagons),
        LinearConstraint(
            on_train * orders["tonnes"].to_numpy()[row], ub=trains["max_tonnes"].fillna(1e9)
        ),
    ]
    values = (rules.cost + 1e5 * rules.late)[row, option] * size
    best = milp(
        values, constraints=rows, integrality=1, bounds=Bounds(0), options={"mip_rel_gap": 0}
    )
    result = plan_without_warnings(tables)
    assert result["optimal"]
    assert result["cost"] + 1e5 * result["late_containers"] == pytest.approx(best.fun, abs=1e-3)


@pytest.fixture(scope="module")
def large_instance():
    tables = generate_lifelike_week(300, 20, seed=1, max_containers=6, loads=True).tables
    return tables, im.plan_freight(tables, whole=True)


@pytest.mark.slow
def test_every_output_states_the_gap_and_the_loads(large_instance, tmp_path):
    _, plan = large_instance
    paths = [tmp_path / f"plan.{kind}" for kind in ("csv", "html", "xlsx")]
    plan.save(*paths)
    workbook = openpyxl.load_workbook(paths[2])
    texts = [str(plan), *(path.read_text("utf-8") for path in paths[:2])]
    texts += [str(list(workbook["Summary"].values)), plan.figures()["train_loads"].get_suptitle()]
    assert 0 < plan.gap == pytest.approx(1 - plan.bound / plan.objective) and not plan.optimal
    assert all(describe_gap(plan.gap) in text and "proven least" not in text for text in texts)
    rows, trains = plan.assignments, plan.trains.set_index("train")
    tonnes = (rows["tonnes"] * rows["containers"]).groupby(rows["train"]).sum().drop("road")
    assert trains["tonnes_used"][tonnes.index].tolist() == tonnes.tolist()
    assert (trains["tonnes_used"] <= trains["max_tonnes"]).all() and rows["order"].is_unique
    assert "Tonnes used" in next(workbook["Trains"].values)
    assert "tonnes used" in workbook["Bookings"]["A2"].value


@pytest.mark.slow
def test_unproven_plan_is_stable_on_unchanged_input(large_instance, tmp_path):
    tables, plan = large_instance
    plan.save(tmp_path / "plan.csv")
    replanned = im.plan_freight(tables, whole=True, previous=tmp_path / "plan.csv")
    assert replanned.changes.empty and replanned.cost == plan.cost and replanned.bound < plan.cost


def test_unproven_late_count_is_reported_with_its_bound():
    tables = generate_lifelike_week(300, 20, seed=1, max_containers=6, loads=True).tables
    tables["rates"].loc[tables["rates"]["rate"] == "road_speed_kmh", "value"] = 10
    plan = im.plan_freight(tables, whole=True, time_limit=0)
    result = plan.to_dict()
    assert result["late_bound"] < result["late_containers"] and not plan.optimal
    assert f"may be as low as {result['late_bound']}" in str(plan) and "fewest late" not in str(
        plan
    )


@pytest.mark.slow
def test_previous_plan_is_kept_if_as_good_as_a_fresh_one():
    """A search that starts from a plan may beat the one that made it."""
    tables = generate_lifelike_week(200, 20, seed=1, max_containers=6, loads=True).tables
    first = im.plan_freight(tables, whole=True)
    replanned = im.plan_freight(tables, whole=True, previous=first)
    assert replanned.changes.empty and replanned.cost == first.cost and not replanned.optimal


def test_the_template_shows_the_columns_and_they_change_nothing(tmp_path):
    assert main(["template", str(tmp_path / "week.xlsx")]) == 0
    sheets = pd.read_excel(tmp_path / "week.xlsx", None)
    assert {"whole", "type", "tonnes"} < {*sheets["orders"]}
    assert {"max_tonnes", "price_20ft"} < {*sheets["trains"]}
    assert (
        plan_without_warnings(tmp_path / "week.xlsx")["cost"]
        == plan_without_warnings(example_tables())["cost"]
    )


def test_whole_and_time_limit_flags(tmp_path, capsys):
    source = str(write_base_week(tmp_path, orders=ORDERS.replace("Milan,2", "Milan,3")))
    assert main(["plan", source, "--whole", "--time-limit", "5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == 3600 + 655
    assert main(["plan", source, "--time-limit", "-1"]) == 1
    assert main(["plan", source, "--time-limit", "1", "--method", "tabu"]) == 1
    assert capsys.readouterr().err.count("time limit") == 2
