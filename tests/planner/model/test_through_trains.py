"""Trains with stops, and a terminal's own time for a change: by hand, and against an enumeration.

A has two containers from Köln to Milan, at 1,200 each by road. On T1, which stops in Basel for 40
minutes, each costs 50 + 250 + 250 + 60 = 610. Leaving it in Basel costs 50 + 250 + 1,050.
"""

import itertools
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers.inputs import (
    DISTANCES,
    PLACES,
    RATES,
    append_column,
    get_input_error,
    plan_with_warnings,
    plan_without_warnings,
    write_base_week,
)
from helpers.networks import HOUR, MONDAY
from scipy.optimize import LinearConstraint, milp

import intermodal as im

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ORDERS = (
    "order,origin,destination,containers,ready,due\nA,Köln,Milan,2,2027-03-15 08:00,2027-03-19\n"
)
HEADER = "train,origin,destination,departure,arrival,wagons,price\n"
FIRST = "T1,Köln,Basel,2027-03-15 20:00,2027-03-16 04:00,2,250\n"
SECOND = "T1,Basel,Busto,2027-03-16 04:40,2027-03-16 22:00,2,250\n"
THROUGH = "T1 2027-03-15 > T1 2027-03-16"
STOPS = "Basel,Milan,700\nBasel,Köln,500\nBasel,Busto,260\nKöln,Busto,760\n"


def write_tables(path, trains=FIRST + SECOND, **tables):
    (path := path / "week").mkdir(exist_ok=True)
    defaults = {"orders": ORDERS, "distances": DISTANCES + STOPS}
    defaults["trains"] = trains if trains.startswith("train,") else HEADER + trains
    return write_base_week(path, **defaults | tables)


def save_plan(path, source, kind="csv", **options):
    im.plan_freight(source, **options).save(path / f"saved.{kind}")
    return path / f"saved.{kind}"


def get_rows(result):
    return [(row["train"], row["containers"], row["cost"]) for row in result["assignments"]]


@pytest.mark.parametrize(
    "options", [{}, {"changes": 1}, {"changes": 2}, {"method": "greedy"}, {"method": "tabu"}]
)
@pytest.mark.parametrize("is_weekly", [False, True])
def test_a_container_stays_on_board(options, is_weekly, tmp_path):
    trains = FIRST + SECOND
    if is_weekly:
        trains = trains.replace("2027-03-15", "Mon").replace("2027-03-16", "Tue")
    result = plan_without_warnings(write_tables(tmp_path, trains), **options)
    assert (get_rows(result), result["greedy_cost"]) == ([(THROUGH, 2, 1220)], 1220)
    assert [train["used"] for train in result["trains"]] == [2, 2]
    assert [(leg["from"], leg["to"]) for leg in result["trucks"]] == [("Busto", "Milan")]
    assert "T1 at Basel (rows 2 and 3)" in str(result["notes"])
    assert "--changes" not in str(result["notes"])
    assert ("change_hours" in result["default_rates"]) == ("changes" in options)


def test_a_stop_has_no_lift_and_no_storage(tmp_path):
    trains = append_column(HEADER + FIRST + SECOND.replace("04:40", "10:00"), "co2_kg", 100)
    rates = RATES + "handling_co2,7\nroad_co2_per_km,1\nstorage_per_day,24\n"
    result = plan_without_warnings(write_tables(tmp_path, trains, rates=rates))
    assert (result["cost"], result["co2_kg"]) == (2 * (610 + 10), 2 * (200 + 7 + 40))


@pytest.mark.parametrize(
    ("second", "is_joined"),
    [
        (SECOND.replace("04:40", "04:00"), True),
        (SECOND.replace("04:40", "10:00"), True),
        (SECOND.replace("04:40", "10:01"), False),
        (SECOND.replace("04:40", "03:59"), False),
        (SECOND.replace("T1", "t1"), True),
        (SECOND.replace("T1", "T2"), False),
        (SECOND.replace("Busto", "Köln"), False),
        (SECOND.replace("Basel", "Bonn"), False),
    ],
)
def test_which_rows_are_joined(second, is_joined, tmp_path):
    result, _ = plan_with_warnings(write_tables(tmp_path, FIRST + second))
    assert ("stay on board" in str(result["notes"])) == is_joined
    assert any(" > " in (row["train"] or "") for row in result["assignments"]) == is_joined


def test_return_trip_is_a_separate_run(tmp_path):
    back = "T1,Busto,Basel,2027-03-16 23:00,2027-03-17 09:00,2,250\n"
    back += "T1,Basel,Köln,2027-03-17 09:30,2027-03-17 18:00,2,250\n"
    notes = str(plan_without_warnings(write_tables(tmp_path, FIRST + SECOND + back))["notes"])
    assert "(rows 2 and 3)" in notes and "(rows 4 and 5)" in notes and "at Busto" not in notes


def test_only_the_next_departure_of_a_shuttle_continues_it(tmp_path):
    cheaper = SECOND.replace("04:40", "06:40").replace("250", "200")
    assert plan_without_warnings(write_tables(tmp_path, FIRST + SECOND + cheaper))["cost"] == 1220


@pytest.mark.parametrize("method", ["exact", "greedy", "tabu"])
def test_each_section_has_its_own_wagons_and_limits(method, tmp_path):
    assert (
        plan_without_warnings(
            write_tables(tmp_path, FIRST + SECOND.replace(",2,", ",1,")), method=method
        )["cost"]
        == 1810
    )
    trains = append_column(HEADER + FIRST + SECOND, "max_tonnes", 40, 39)
    source = write_tables(tmp_path, trains, orders=append_column(ORDERS, "tonnes", 20))
    assert plan_with_warnings(source, method=method)[0]["cost"] == 1810
    assert plan_with_warnings(source, method=method, whole=True)[0]["cost"] == 2400


@pytest.mark.parametrize("method", ["exact", "greedy", "tabu"])
def test_order_can_be_fixed_to_a_through_train(method, tmp_path):
    expensive = (FIRST + SECOND).replace("250", "900")
    source = write_tables(tmp_path, expensive, orders=append_column(ORDERS, "fixed", THROUGH))
    assert get_rows(plan_without_warnings(source, method=method)) == [(THROUGH, 2, 3820)]
    assert THROUGH in get_input_error(
        write_tables(tmp_path, orders=append_column(ORDERS, "fixed", "T1"))
    )


def test_through_journey_is_on_each_booking_list_and_on_the_frontier(tmp_path):
    source = write_tables(tmp_path, places=PLACES + "Basel,47.56,7.59\n")
    workbook = openpyxl.load_workbook(save_plan(tmp_path, source, "xlsx"))
    assert [row[-1] for row in workbook["Bookings"].values if row[0] == "A"] == [THROUGH] * 2
    assert im.frontier(source).points["cost"][0] == 1220


def test_through_train_keeps_wagons_for_expected_orders(tmp_path):
    """A saves 290 on T1, and the order that is expected 590."""
    source = write_tables(tmp_path, orders=append_column(ORDERS, "road_cost", 900))
    (tmp_path / "expected.csv").write_text(ORDERS.replace("08:00", "12:00"), "utf-8")
    result, _ = plan_with_warnings(source, expected=tmp_path / "expected.csv")
    assert (result["cost"], [x["wagons_kept"] for x in result["trains"]]) == (1800, [2, 2])


def test_a_large_timetable_keeps_the_sections_that_serve_only_together(tmp_path):
    """No truck goes to Basel, so neither section is open to A alone."""
    others = "".join(f"X{k},Busto,Köln,Fri 20:00,Sat 20:00,1,{100 + k}\n" for k in range(600))
    trains = (FIRST + SECOND).replace("2027-03-15", "Mon").replace("2027-03-16", "Tue")
    result, _ = plan_with_warnings(write_tables(tmp_path, trains + others, distances=DISTANCES))
    assert (result["cost"], len(result["trains"])) == (1220, 2)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("now", "trains"),
    [
        (None, FIRST + SECOND),
        ("2027-03-16 01:00", FIRST + SECOND),
        ("2027-03-16 04:20", SECOND),  # the first section has run, and its row is deleted
        ("2027-03-17 08:00", ""),
        (
            None,
            FIRST.replace("15 20", "16 01").replace("04:", "09:") + SECOND.replace("04:", "09:"),
        ),
    ],
)
def test_a_saved_plan_reopens_with_nothing_moved(now, trains, kind, tmp_path):
    previous = save_plan(tmp_path, write_tables(tmp_path), kind)
    for _ in range(2):
        result = plan_without_warnings(write_tables(tmp_path, trains), previous=previous, now=now)
        assert (result["cost"], result["changes"], result["booking_changes"]) == (1220, [], [])
        previous = im.plan_freight(tmp_path / "week", previous=previous, now=now)


def test_a_journey_that_was_saved_as_a_change_stays_and_loses_that_cost(tmp_path):
    """The third release wrote this row, for a stop of five hours."""
    itinerary = (
        "Köln (2027-03-15 20:00) to Basel (2027-03-16 04:00) [price 250, ? kg, fixed cost 0], then "
        "Basel (2027-03-16 09:00) to Busto (2027-03-16 22:00) [price 250, ? kg, fixed cost 0]"
    )
    row = {"order": "A", "train": THROUGH, "containers": 2, "cost": 1320, "change_cost": 100}
    row |= {"departure": "2027-03-15 20:00", "itinerary": itinerary, "planned_with": "--changes 1"}
    source = write_tables(tmp_path, FIRST + SECOND.replace("04:40", "09:00"))
    for now in None, "2027-03-16 06:00":
        result = plan_without_warnings(source, previous=pd.DataFrame([row]), changes=1, now=now)
        assert (result["cost"], result["previous_cost"], result["changes"]) == (1220, 1320, [])


def test_a_later_section_is_not_the_first_one_retimed(tmp_path):
    orders = ORDERS.replace("Milan", "Basel")
    previous = save_plan(tmp_path, write_tables(tmp_path, orders=orders))
    result = plan_without_warnings(
        write_tables(tmp_path, SECOND, orders=orders), previous=previous, now="2027-03-16 01:00"
    )
    assert get_rows(result) == [("T1 2027-03-15", 2, 600)]
    assert (result["trains"][0]["used"], result["retimed_trains"]) == (0, [])


def test_containers_continue_from_the_stop_before_a_cancelled_section(tmp_path):
    previous = save_plan(tmp_path, write_tables(tmp_path))
    other = "T2,Basel,Bonn,2027-03-16 12:00,2027-03-16 20:00,1,100\n"
    other += "T2,Bonn,Busto,2027-03-16 20:30,2027-03-17 20:00,1,100\n"
    trains = append_column(HEADER + FIRST + SECOND + other, "cancelled", "", "yes", "", "")
    result, warning_text = plan_with_warnings(
        write_tables(tmp_path, trains), previous=previous, now="2027-03-16 01:00"
    )
    assert sorted(cost for _, _, cost in get_rows(result)) == [50 + 250 + 50 + 200 + 60, 1350]
    assert "planned onward" in warning_text
    booking_changes = [
        (x["train"], x["action"], x["containers"]) for x in result["booking_changes"]
    ]
    assert booking_changes[0] == ("T1 2027-03-16", "give up", 2) and len(booking_changes) == 3


def test_containers_whose_train_is_cancelled_can_take_a_through_train(tmp_path):
    other = "T0,Köln,Busto,2027-03-15 15:00,2027-03-16 15:00,2,400\n"
    previous = save_plan(tmp_path, write_tables(tmp_path, other + FIRST + SECOND))
    trains = append_column(HEADER + other + FIRST + SECOND, "cancelled", "yes", "", "")
    result, _ = plan_with_warnings(
        write_tables(tmp_path, trains), previous=previous, now="2027-03-15 16:00"
    )
    assert get_rows(result) == [(THROUGH, 2, 1220)]


@pytest.mark.parametrize(("hours", "cost"), [("", 1320), (5, 1320), (5.1, 2220), (8, 2220)])
def test_a_terminal_may_need_longer_for_a_change(hours, cost, tmp_path):
    """Without the change, a truck takes A to T2 in Basel, for 750 + 50 + 250 + 60 each."""
    places = append_column(PLACES + "Basel,47.56,7.59\n", "change_hours", 99, "", "", "", hours)
    source = write_tables(
        tmp_path, FIRST + SECOND.replace("T1", "T2").replace("04:40", "09:00"), places=places
    )
    assert plan_without_warnings(source, changes=1)["cost"] == cost


@pytest.mark.parametrize(
    "places",
    [
        "place,latitude,longitude,change_hours\nBasel,,,0.5\n",
        "place;latitude;longitude;change_hours\nBasel;;;0,5\n",
        "place,latitude,longitude,Change hours (min)\nBasel,,,30\n",
    ],
)
def test_change_hours_apply_to_a_terminal_without_coordinates(places, tmp_path):
    rates = RATES + "storage_per_day,144\n"  # 1 for the ten minutes beyond, and 60 before the truck
    source = write_tables(tmp_path, FIRST + SECOND.replace("T1", "T2"), places=places, rates=rates)
    assert plan_without_warnings(source, changes=1)["cost"] == pytest.approx(2 * (660 + 61))


TOWNS = "ABCDEF"  # along a line, 200 km apart


def generate_tables(seed):
    """The tables of a week with three trains, each of which stops at some of the towns."""
    rng, runs = random.Random(seed), []
    for number in range(3):
        stops = sorted(rng.sample(TOWNS, 6 if number == 0 else rng.randint(2, 4)))
        time, run = MONDAY + rng.randint(4, 30) * HOUR, []
        for a, b in itertools.pairwise(stops):
            section = {"train": f"T{number}", "origin": a, "destination": b, "departure": time}
            section |= {"arrival": time + 3 * HOUR, "price": rng.randint(2, 9) * get_km(a, b) / 20}
            run.append(section | {"wagons": rng.randint(1, 4), "max_tonnes": rng.choice([40, 99])})
            time += (3 + rng.choice([0, 0.5, 0.5, 3, 6, 7])) * HOUR
        runs.append(run)
    orders = [
        {"order": f"R{j}", "origin": rng.choice("AABC"), "destination": rng.choice("DEFF")}
        | {"containers": rng.randint(1, 3), "tonnes": rng.randint(10, 25), "ready": MONDAY + HOUR}
        | {"due": MONDAY + rng.choice([31, 49, 91]) * HOUR}
        for j in range(5)
    ]
    rates = {"road_per_km": 1, "handling": 30, "road_speed_kmh": 100, "terminal_hours": 1}
    distances = [(a, b, get_km(a, b)) for a, b in itertools.combinations(TOWNS, 2)]
    places = {"place": list(TOWNS), "latitude": None, "longitude": None}
    return {
        "orders": pd.DataFrame(orders),
        "trains": pd.DataFrame(itertools.chain(*runs)).sample(frac=1, random_state=seed),
        "distances": pd.DataFrame(distances, columns=["origin", "destination", "km"]),
        "rates": pd.DataFrame(rates.items(), columns=["rate", "value"]),
        "places": pd.DataFrame(places | {"change_hours": rng.choices([1, 2, 8], k=6)}),
    }


def get_km(a, b):
    return 200 * abs(TOWNS.index(a) - TOWNS.index(b))


def solve_with_highs(tables, changes):
    """List every path through the sections, and let HiGHS choose."""
    sections = list(tables["trains"].itertuples())
    change_hours = tables["places"].set_index("place")["change_hours"]
    paths = [([section], 0) for section in sections]
    for path, change_count in paths:  # which grows meanwhile
        for onward in (x for x in sections if x.origin == path[-1].destination):
            wait = (onward.departure - path[-1].arrival) / HOUR
            if onward.train == path[-1].train and 0 <= wait <= 6:
                paths.append(([*path, onward], change_count))
            elif wait >= change_hours[onward.origin] and change_count < changes:
                paths.append(([*path, onward], change_count + 1))
    options, orders = [], list(tables["orders"].itertuples())
    for order in orders:
        options.append((order, [], get_km(order.origin, order.destination)))
        for path, change_count in paths:
            first, last = (
                get_km(order.origin, path[0].origin),
                get_km(path[-1].destination, order.destination),
            )
            is_caught = order.ready + (first / 100 + 1) * HOUR <= path[0].departure
            if is_caught and path[-1].arrival + (last / 100 + 1) * HOUR <= order.due:
                options.append(
                    (
                        order,
                        path,
                        first + last + 30 * (1 + change_count) + sum(x.price for x in path),
                    )
                )
    serves = [[option[0] is order for option in options] for order in orders]
    uses = np.array([[section in option[1] for option in options] for section in sections])
    counts, tonnes = tables["orders"]["containers"], [option[0].tonnes for option in options]
    constraints = [
        LinearConstraint(serves, counts, counts),
        LinearConstraint(uses, 0, tables["trains"]["wagons"]),
        LinearConstraint(uses * tonnes, 0, tables["trains"]["max_tonnes"]),
    ]
    return milp([option[2] for option in options], constraints=constraints, integrality=1).fun


@pytest.mark.parametrize("seed", range(12))
def test_plan_matches_enumeration_and_is_stable_over_time(seed):
    tables, changes = generate_tables(seed), seed % 3
    plan = im.plan_freight(tables, changes=changes)
    assert (plan.cost, plan.optimal) == (pytest.approx(solve_with_highs(tables, changes)), True)
    if not changes:
        for method in "greedy", "tabu":
            other = im.plan_freight(tables, method=method)
            assert other.cost >= plan.cost >= other.bound
            trains = other.trains
            assert (
                trains[["used", "tonnes_used"]].values <= trains[["wagons", "max_tonnes"]].values
            ).all()
    cost = plan.cost
    for now in MONDAY + 21 * HOUR, MONDAY + 33 * HOUR:
        tables["trains"] = tables["trains"][tables["trains"]["departure"] > now]
        plan = im.plan_freight(tables, changes=changes, previous=plan, now=now)
        assert (plan.cost, len(plan.changes)) == (pytest.approx(cost), 0)
        assert {leg["status"] for leg in plan.to_dict()["trucks"]} <= {"unchanged"}
