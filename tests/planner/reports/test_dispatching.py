"""The operators' and the hauliers' lists after a re-plan.

In the small week of `helpers.inputs`, A's two containers take T1 from Köln and a truck from Busto,
and B goes by road from Bonn.
"""

from collections import Counter

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers.inputs import DISTANCES, ORDERS, TRAINS, append_column, write_base_week

import intermodal as im
from intermodal.planner.template import example_tables

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ONE_CONTAINER = ORDERS.replace("Milan,2", "Milan,1").rpartition("B,")[0]  # it saves 590 on T1
LATER = "T2,Köln,Busto,2027-03-16 20:00,2027-03-17 22:00,2,520\n"


def replan_week(path, before, after, kind="csv", **options):
    """Plan the week with the tables `before`, save that, and plan again with those `after`."""
    (path / "week").mkdir(exist_ok=True)
    im.plan_freight(write_base_week(path / "week", **before)).save(path / f"saved.{kind}")
    week = write_base_week(path / "week", **(before | after))
    return im.plan_freight(week, previous=path / f"saved.{kind}", **options)


def list_legs(plan):
    result = plan.to_dict()
    legs = result["trucks"] + result["cancelled_trucks"]
    return sorted((x["order"], x["status"], x["from"], x["to"], x["was"]) for x in legs)


def list_booking_changes(plan):
    rows = plan.to_dict()["booking_changes"]
    return [(x["train"], x["action"], x["order"], x["containers"]) for x in rows]


def read_sheet(plan, path, name):
    plan.save(path / "new.xlsx")
    return list(openpyxl.load_workbook(path / "new.xlsx")[name].values)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("now", [None, "2027-03-15 07:00", "2027-03-16 08:00"])
def test_unchanged_input_has_no_changes(kind, now, tmp_path):
    plan = replan_week(tmp_path, {}, {}, kind, now=now)
    assert {status for _, status, *_ in list_legs(plan)} == {"unchanged"}
    assert (list_booking_changes(plan), "Nothing changes." in str(plan)) == ([], True)


def test_a_delay_marks_the_pick_up_that_it_moves(tmp_path):
    trains = TRAINS.replace("16 22:00", "17 07:00")
    plan = replan_week(tmp_path, {}, {"trains": trains}, now="2027-03-16 08:00")
    by_road, from_train = plan.to_dict()["trucks"]
    assert (by_road["status"], by_road["previous_pick_up"]) == ("unchanged", None)
    assert [from_train[key] for key in ("status", "previous_pick_up", "pick_up")] == [
        "changed",
        "2027-03-17T00:00:00",
        "2027-03-17T09:00:00",
    ]
    assert "Nothing changes" not in str(plan) and "Wed 2027-03-17 00:00" in str(plan)


@pytest.mark.parametrize("now", [None, "2027-03-16 08:00"])
def test_a_new_destination_is_listed_as_a_change(now, tmp_path):
    distances = DISTANCES + "Köln,Como,760\nBusto,Como,45\n"
    orders = ORDERS.replace("Köln,Milan", "Köln,Como")
    plan = replan_week(tmp_path, {"distances": distances}, {"orders": orders}, now=now)
    assert list_legs(plan)[0] == ("A", "changed", "Busto", "Como", "to Milan")
    assert "No booking changes. Tell the hauliers of 1 truck leg." in str(plan)
    plan.save(tmp_path / "new.html")
    assert "Nothing changes" not in (tmp_path / "new.html").read_text("utf-8")


def test_a_train_that_is_gone_keeps_its_list_and_its_trucks_are_cancelled(tmp_path):
    plan = replan_week(tmp_path, {}, {"trains": TRAINS.splitlines()[0]})
    assert list_legs(plan) == [
        ("A", "cancelled", "Busto", "Milan", None),
        ("A", "new", "Köln", "Milan", None),
        ("B", "unchanged", "Bonn", "Milan", None),
    ]
    (cancelled,) = plan.to_dict()["cancelled_trucks"]
    assert (cancelled["pick_up"], cancelled["train"]) == ("2027-03-17T00:00:00", "T1")
    assert [row[1] for row in read_sheet(plan, tmp_path, "Trucks")[1:]] == [
        "new",
        "unchanged",
        "cancelled",
    ]
    first_cells = [row[0] for row in read_sheet(plan, tmp_path, "Bookings")]
    assert first_cells[:3] == ["T1", "No longer in the timetable", "Give up 2 containers of A"]


@pytest.mark.parametrize("has_later_train", [True, False])
def test_a_truck_that_drove_to_a_cancelled_train_is_not_ordered_again(has_later_train, tmp_path):
    orders = ORDERS.replace("A,Köln", "A,Bonn").rpartition("B,")[0]
    trains = append_column(TRAINS + LATER, "cancelled", "yes", "no" if has_later_train else "yes")
    before, after = {"orders": orders, "trains": TRAINS + LATER}, {"trains": trains}
    plan = replan_week(tmp_path, before, after, now="2027-03-16 06:00")
    expected = [("A", "cancelled", "Busto", "Milan", None), ("A", "new", "Köln", "Milan", None)]
    if has_later_train:
        expected = [("A", "changed", "Busto", "Milan", "train T1")]
    assert list_legs(plan) == [*expected, ("A", "unchanged", "Bonn", "Köln", None)]
    assert list_booking_changes(plan)[0] == ("T1", "give up", "A", 2)
    name, description, to_do = (row[0] for row in read_sheet(plan, tmp_path, "Bookings")[:3])
    assert (name, description[:9], to_do) == ("T1", "Cancelled", "Give up 2 containers of A")
    later = im.plan_freight(tmp_path / "week", previous=plan, now="2027-03-16 07:00")
    assert ({leg[1] for leg in list_legs(later)}, list_booking_changes(later)) == (
        {"unchanged"},
        [],
    )


def test_a_truck_from_another_terminal_is_a_new_leg(tmp_path):
    orders = ORDERS.replace("A,Köln", "A,Bonn").rpartition("B,")[0]
    trains = TRAINS + LATER.replace("Busto", "Novara")
    before = {"orders": orders, "trains": trains, "distances": DISTANCES + "Novara,Milan,50\n"}
    after = {"trains": append_column(trains, "cancelled", "yes", "no")}
    plan = replan_week(tmp_path, before, after, now="2027-03-16 06:00")
    assert list_legs(plan) == [
        ("A", "cancelled", "Busto", "Milan", None),
        ("A", "new", "Novara", "Milan", None),
        ("A", "unchanged", "Bonn", "Köln", None),
    ]
    assert plan.trains["cancelled"].tolist() == [True, False]


def test_a_move_is_on_the_lists_of_both_trains(tmp_path):
    fewer = TRAINS.replace(",2,500", ",1,500") + LATER
    orders = ORDERS.replace("17 09:00", "16 09:00")  # so that B cannot take a train
    plan = replan_week(tmp_path, {"trains": TRAINS + LATER, "orders": orders}, {"trains": fewer})
    assert list_booking_changes(plan) == [("T1", "give up", "A", 1), ("T2", "add", "A", 1)]
    assert ("A", "changed", "Busto", "Milan", "2 containers") in list_legs(plan)
    assert ("A", "new", "Busto", "Milan", None) in list_legs(plan)
    cells = [row[0] for row in read_sheet(plan, tmp_path, "Bookings")]
    assert cells[cells.index("T1") + 2] == "Give up 1 container of A"
    assert cells[cells.index("T2") + 2] == "Add 1 container of A"


def test_a_train_that_has_left_has_no_list_and_a_delivered_order_is_not_cancelled(tmp_path):
    header, _, other = ORDERS.splitlines()
    new = "C,Köln,Milan,1,2027-03-16 08:00,2027-03-19 18:00"
    after = {"orders": f"{header}\n{other}\n{new}\n", "trains": TRAINS + LATER}
    plan = replan_week(tmp_path, {}, after, now="2027-03-16 08:00")
    assert list_booking_changes(plan) == [("T2", "add", "C", 1)]
    assert [leg[:2] for leg in list_legs(plan)] == [("B", "unchanged"), ("C", "new")]
    cells = [row[0] for row in read_sheet(plan, tmp_path, "Bookings")]
    assert ("T1" in cells, "T2" in cells) == (False, True)


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_charter_that_is_dropped_is_listed_as_a_change(is_listed, tmp_path):
    trains = append_column(TRAINS, "fixed_cost", 900)
    after = {"orders": ONE_CONTAINER}
    if not is_listed:
        after["trains"] = trains.splitlines()[0]
    plan = replan_week(tmp_path, {"trains": trains}, after)
    assert list_booking_changes(plan) == [
        ("T1", "cancel charter", None, None),
        ("T1", "give up", "A", 2),
    ]
    assert "cancel charter" in str(plan).partition("To do:")[2].splitlines()[2]
    _, *rows = read_sheet(plan, tmp_path, "Changes")
    assert rows[0] == ("cancel charter", None, None, "T1", None, -900)
    result = plan.to_dict()
    assert sum(row[-1] for row in rows) == pytest.approx(result["cost"] - result["previous_cost"])
    assert [row["action"] for row in result["changes"]] == ["cancel", "cancel", "move"]


def test_a_new_charter_is_to_be_booked(tmp_path):
    trains = append_column(TRAINS, "fixed_cost", 900)
    before = {"trains": trains, "orders": ONE_CONTAINER}
    plan = replan_week(tmp_path, before, {"orders": ORDERS})
    assert list_booking_changes(plan) == [("T1", "book charter", None, None), ("T1", "add", "A", 2)]


@pytest.mark.parametrize("column_count", [4, 18])
def test_a_saved_plan_with_fewer_columns_is_compared_on_those_columns(column_count, tmp_path):
    """The first 18 columns are what the first two releases saved."""
    week = example_tables()
    saved = im.plan_freight(week).assignments.iloc[:, :column_count]
    assert "itinerary" not in saved and "truck_leaves" not in saved
    assert {x[1] for x in list_legs(im.plan_freight(week, previous=saved))} == {"unchanged"}
    week["trains"]["departure"] += pd.Timedelta(hours=1)
    statuses = {x[1] for x in list_legs(im.plan_freight(week, previous=saved, rebooking_fee=999))}
    assert statuses == ({"unchanged", "changed"} if column_count == 18 else {"unchanged"})


def test_a_cost_sheet_has_lists_for_its_operators():
    costs = pd.DataFrame({"task": ["A", "wagons"], "road": [9, None], "T1": [4, 1], "T2": [5, 1]})
    plan = im.plan_freight(costs.drop(columns="T1"), previous=im.plan_freight(costs))
    assert list_booking_changes(plan) == [("T1", "give up", "A", 1), ("T2", "add", "A", 1)]


@pytest.mark.parametrize("seed", range(4))
def test_applying_the_changes_to_the_old_lists_gives_the_new_lists(seed, tmp_path):
    def count_bookings(plan):
        counts = Counter()
        for row in plan.assignments.query("train != 'road'").itertuples():
            counts.update({(train, row.order): row.containers for train in row.train.split(" > ")})
        return counts

    def get_job(leg):
        return tuple(leg[key] for key in ("order", "containers", "from", "to", "pick_up"))

    rng, week = np.random.default_rng(seed), example_tables()
    week["orders"] = week["orders"].drop(columns="fixed")
    before = im.plan_freight(week, changes=seed % 2)
    before.save(tmp_path / "saved.csv")
    orders, trains = (week[x].sample(frac=0.8, random_state=seed) for x in ("orders", "trains"))
    orders["containers"] += rng.integers(0, 2, len(orders))
    trains["arrival"] += pd.to_timedelta(rng.integers(0, 2, len(trains)), "h")
    week |= {"orders": orders, "trains": trains}
    after = im.plan_freight(week, changes=seed % 2, previous=tmp_path / "saved.csv")

    booked = count_bookings(before)
    for train, action, order, count in list_booking_changes(after):
        booked[train, order] += count if action == "add" else -count
    assert booked == count_bookings(after) != count_bookings(before)

    old, result = list(map(get_job, before.to_dict()["trucks"])), after.to_dict()
    for leg in result["trucks"]:
        assert (get_job(leg) in old) == (leg["status"] == "unchanged")
    assert all(get_job(leg) in old for leg in result["cancelled_trucks"])
    matched = [leg for leg in result["trucks"] if leg["status"] != "new"]
    assert len(matched) + len(result["cancelled_trucks"]) == len(old)


def test_the_frontier_shows_the_cost_of_a_tonne_avoided(tmp_path):
    curve = im.frontier(example_tables())
    header, *rows = read_sheet(curve, tmp_path, "Corners")
    first, last = curve.points.iloc[0], curve.points.iloc[-1]
    by_hand = (last["cost"] - first["cost"]) / (first["co2_kg"] - last["co2_kg"]) * 1000
    costs = [row[header.index("Cost of a tonne avoided")] for row in rows]
    assert (costs[0], costs[-1]) == (None, pytest.approx(by_hand))
    assert costs[1] == pytest.approx(curve.points["from_price"][1])
    assert f"{by_hand:,.2f}" in str(curve)
