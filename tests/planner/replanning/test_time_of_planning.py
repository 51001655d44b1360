"""Planning as of a time, and lateness, on the small week of helpers/inputs.py."""

import json
from datetime import datetime, timedelta

import openpyxl
import pandas as pd
import pytest
from helpers.inputs import (
    ALL_ROAD_COST,
    COST_SHEET,
    OPTIMAL_COST,
    ORDERS,
    RATES,
    TRAINS,
    append_column,
    get_input_error,
    plan_with_warnings,
    plan_without_warnings,
    write_base_week,
    write_cost_sheet,
)

import intermodal as im
from intermodal.cli import main

# `plan_without_warnings` checks the warnings.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HEADER = TRAINS.splitlines()[0]
ONLY_B = ORDERS.replace(ORDERS.splitlines()[1] + "\n", "")
A_DUE = (
    "order,origin,destination,containers,ready,due\nA,Köln,Milan,2,2027-03-15 08:00,2027-03-{}\n"
)
NEW_ORDER = "C,Köln,Milan,2,2027-03-15 08:00,2027-03-19 18:00\n"
# The truck with A leaves on Monday at 18:00, two hours before T1. The one with B leaves at 08:00.
MONDAY_NOON, ON_THE_WAY, TUESDAY = "2027-03-15 12:00", "2027-03-15 19:00", "2027-03-16 08:00"


def make_timetable(*rows):
    """Trains from Köln to Busto, each as its name, departure, arrival and price."""
    lines = ["{},Köln,Busto,2027-03-{},2027-03-{},2,{}".format(*row) for row in rows]
    return "\n".join([HEADER, *lines, ""])


def get_bookings(result):
    return [
        (x["order"], x["train"], x["containers"], x["has_started"]) for x in result["assignments"]
    ]


def test_nothing_is_booked_on_a_train_that_can_no_longer_be_reached(tmp_path):
    assert (
        plan_without_warnings(write_base_week(tmp_path), now="2027-03-15 18:00")["cost"]
        == OPTIMAL_COST
    )
    result = plan_without_warnings(tmp_path, now="2027-03-15 18:01")
    assert result["cost"] == ALL_ROAD_COST
    assert {row["departure"] for row in result["assignments"]} == {"2027-03-15T18:01:00"}
    assert result["hours"] == pytest.approx(3 * (10 + 1 / 60) + (2 * 800 + 780) / 60)
    assert im.frontier(tmp_path, against="hours", now=TUESDAY).points["cost"].tolist() == [
        ALL_ROAD_COST
    ]


@pytest.mark.parametrize(("now", "train"), [("2027-03-15 17:59", "T2"), ("2027-03-15 18:00", "T1")])
def test_a_journey_starts_when_its_truck_must_leave(replan, now, train):
    replan()
    trains = make_timetable(
        ("T1", "15 20:00", "16 22:00", 500), ("T2", "16 20:00", "17 22:00", 100)
    )
    result = replan(now, trains=trains)
    assert get_bookings(result) == [("A", train, 2, train == "T1"), ("B", None, 1, True)]


def test_containers_stay_on_a_delayed_train_and_may_be_late(replan):
    replan()
    result = replan(TUESDAY, trains=make_timetable(("T1", "15 20:00", "18 22:00", 500)))
    assert (result["cost"], result["late_containers"], result["changes"]) == (OPTIMAL_COST, 2, [])
    assert result["optimal"] and result["late_bound"] == 2
    (train,), (delivery,) = result["retimed_trains"], result["shifted_deliveries"]
    assert (train["previous_arrival"], train["arrival"]) == (
        "2027-03-16T22:00:00",
        "2027-03-18T22:00:00",
    )
    assert (delivery["order"], delivery["arrival"]) == ("A", "2027-03-19T00:40:00")


def test_start_time_survives_a_delayed_departure(replan):
    replan()
    delayed = make_timetable(("T1", "16 20:00", "17 22:00", 500), ("T2", "16 21:00", "17 22:00", 1))
    for now in ON_THE_WAY, TUESDAY:
        result = replan(now, trains=delayed)
        assert get_bookings(result)[0] == ("A", "T1", 2, True)
        assert result["assignments"][0]["truck_leaves"] == "2027-03-15T18:00:00"


def test_a_train_that_is_no_longer_listed_ran_at_its_saved_cost(replan):
    replan()
    for now in TUESDAY, "2027-03-16 09:00":
        fixed = append_column(ORDERS, "fixed", "T1", "")
        result = replan(
            now, orders=fixed, trains=make_timetable(("T2", "17 20:00", "18 10:00", 400))
        )
        assert (result["cost"], result["changes"], result["warnings"]) == (OPTIMAL_COST, [], [])
        assert get_bookings(result)[0] == ("A", "T1", 2, True)
        last_leg = result["trucks"][-1]
        assert (last_leg["pick_up"], last_leg["has_started"]) == ("2027-03-17T00:00:00", False)


def test_an_order_that_has_started_and_left_the_input_keeps_its_wagons(replan):
    replan()
    delayed = make_timetable(("T1", "15 23:00", "16 22:00", 500))
    for now in ON_THE_WAY, "2027-03-15 19:30", "2027-03-15 20:00":
        result = replan(now, orders=ONLY_B + NEW_ORDER.replace("15 08", "15 20"), trains=delayed)
        assert [(row["order"], row["train"]) for row in result["assignments"]] == [
            ("B", None),
            ("C", None),
        ]
        assert "cancel" not in str(result["changes"])
        assert (result["cost"], result["trains"][0]["used"]) == (1170 + 2400, 2)


def test_removed_order_keeps_its_load(replan):
    trains = append_column(TRAINS.replace(",2,500", ",9,500"), "Max weight (t)", "45")
    replan(orders=append_column(ORDERS, "Weight (kg)", "20000", "9000"), trains=trains)
    orders = append_column(ONLY_B + NEW_ORDER, "Weight (kg)", "9000", "3000")
    for now in ON_THE_WAY, "2027-03-15 19:30":
        result = replan(now, orders=orders, trains=trains.replace("15 20:00", "15 23:00"))
        assert ("C", "T1", 1, False) in get_bookings(result) and not result["warnings"]
        assert result["trains"][0]["weight_t_used"] == 43


def test_part_of_an_order_may_have_started(replan):
    three = ORDERS.replace("Milan,2", "Milan,3")
    replan(orders=three)
    trains = make_timetable(
        ("T1", "15 20:00", "16 22:00", 500), ("T2", "16 20:00", "17 22:00", 100)
    )
    result = replan(MONDAY_NOON, orders=three, trains=trains)
    assert get_bookings(result)[:2] == [("A", None, 1, True), ("A", "T2", 2, False)]
    result = replan(MONDAY_NOON, orders=ORDERS.replace("Milan,2", "Milan,6"), trains=HEADER)
    assert get_bookings(result)[:2] == [("A", None, 1, True), ("A", None, 5, False)]
    assert [row["departure"][11:16] for row in result["assignments"][:2]] == ["08:00", "12:00"]


@pytest.mark.parametrize(
    ("departure", "moved"), [("15 10:00", 0), ("16 07:59", 0), ("16 08:00", 2), ("17 20:00", 2)]
)
def test_a_departure_that_moved_by_twelve_hours_is_another_train(replan, departure, moved):
    orders = ORDERS.replace("18 18:00", "19 18:00")
    replan(orders=orders)
    result = replan(orders=orders, trains=make_timetable(("T1", departure, "18 22:00", 500)))
    assert (result["cost"], result["objective"]) == (OPTIMAL_COST, OPTIMAL_COST + 50 * moved)
    assert len(result["retimed_trains"]) == (0 if moved else 1)
    assert [(x["from"], x["to"]) for x in result["changes"]] == [("T1 2027-03-15", "T1")][:moved]
    assert "Nothing is taken to have left, as there is no --now" in result["notes"]


def test_a_retiming_across_midnight_is_no_rebooking(replan):
    other = "T1", "19 23:40", "20 22:00", 500
    replan(trains=make_timetable(("T1", "15 23:40", "16 22:00", 500), other))
    result = replan(trains=make_timetable(("T1", "16 00:30", "16 22:00", 500), other))
    assert result["changes"] == [] and result["assignments"][0]["train"] == "T1 2027-03-16"
    assert [row["train"] for row in result["retimed_trains"]] == ["T1 2027-03-16"]


def test_next_departure_does_not_match_one_that_has_left(replan):
    departures = [
        ("T1", f"{day} 20:00", f"{day + 1} 22:00", 500 + 100 * (day - 15)) for day in (15, 16, 17)
    ]
    only_a = A_DUE.format("18 18:00")
    replan(orders=only_a, trains=make_timetable(*departures))
    result = replan(TUESDAY, orders=only_a, trains=make_timetable(*departures[1:]))
    assert get_bookings(result)[0] == ("A", "T1 2027-03-15", 2, True)
    assert [train["used"] for train in result["trains"]] == [0, 0]


def test_without_a_readable_departure_the_inputs_times_decide(tmp_path):
    saved = im.plan_freight(write_base_week(tmp_path)).assignments.filter(
        ["order", "train", "containers", "cost"]
    )
    for previous in saved, saved.assign(departure="soon"), saved.assign(departure="2027-03-15"):
        result, warning_text = plan_with_warnings(tmp_path, previous=previous, now=MONDAY_NOON)
        assert get_bookings(result) == [("A", "T1", 2, False), ("B", None, 1, True)]
        assert "no readable departure for A, B" in warning_text


def test_summary_states_the_rebooking_fee(tmp_path):
    before = im.plan_freight(write_base_week(tmp_path, trains=HEADER))
    first, second, *_ = str(
        im.plan_freight(write_base_week(tmp_path), previous=before, rebooking_fee=900)
    ).splitlines()
    assert first.endswith("3,570.00  transport alone")
    assert second.endswith("proven least, counting a fee of 900 for each move")


@pytest.mark.parametrize(("arrival", "cost"), [("15 18:40", 1220), ("15 18:41", 2400)])
def test_where_the_truck_is_late_a_train_that_is_no_later_is_open(tmp_path, arrival, cost):
    trains = make_timetable(("T1", "15 10:00", arrival, 500))
    result = plan_without_warnings(
        write_base_week(tmp_path, orders=A_DUE.format("15 20:00"), trains=trains)
    )
    assert (result["cost"], result["late_containers"]) == (cost, 2)


@pytest.mark.parametrize(
    ("column", "rate", "cost", "objective"),
    [
        ("80", "", 1220, 1300),
        ("", "80", 1220, 1300),
        ("1200", "80", 2400, 2400),
        ("0", "", 1220, 1220),
    ],
)
def test_lateness_at_a_price(tmp_path, column, rate, cost, objective):
    """The train delivers half a day late."""
    orders = append_column(A_DUE.format("16 12:40"), "late_per_day", column)
    result = plan_without_warnings(
        write_base_week(tmp_path, orders=orders, rates=f"{RATES}late_per_day,{rate}\n")
    )
    assert (result["cost"], result["objective"]) == (cost, objective)
    assert result["late_containers"] == (2 if cost == 1220 else 0) and result["late_bound"] == 0
    cheapest = im.frontier(tmp_path, against="hours").points.iloc[0]
    assert (cheapest["cost"], cheapest.get("late_charge", 0)) == (cost, objective - cost)


def test_a_weekly_train_is_offered_past_due_where_lateness_has_a_price(tmp_path):
    trains = f"{HEADER}\nT1,Köln,Busto,Fri 20:00,Sat 22:00,2,500\n"
    orders = append_column(A_DUE.format("16 00:40"), "late_per_day", "10")
    result = plan_without_warnings(write_base_week(tmp_path, orders=orders, trains=trains))
    assert (result["cost"], result["objective"]) == (1220, 1220 + 2 * 5 * 10)


def test_an_order_may_be_fixed_to_a_train_that_is_late(tmp_path):
    source = write_base_week(
        tmp_path, orders=append_column(A_DUE.format("16 12:40"), "fixed", "T1")
    )
    result, warning_text = plan_with_warnings(source)
    assert (result["cost"], result["late_containers"]) == (1220, 2)
    assert "delivers after the order is due: A (T1)" in warning_text
    assert "leaves before the order can reach it" in get_input_error(source, now=TUESDAY)


def test_truck_legs_and_savings(tmp_path):
    source = write_base_week(tmp_path, trains=TRAINS.replace(",2,500", ",3,500"))
    result = plan_without_warnings(source)
    legs = [tuple(leg.values()) for leg in result["trucks"]]
    assert legs == [
        ("B", 1, "Bonn", "Köln", "2027-03-15T17:30:00", "2027-03-15T18:00:00", "T1"),
        ("A", 2, "Busto", "Milan", "2027-03-17T00:00:00", "2027-03-17T00:40:00", "T1"),
        ("B", 1, "Busto", "Milan", "2027-03-17T00:00:00", "2027-03-17T00:40:00", "T1"),
    ]
    assert [row["saving_against_road"] for row in result["assignments"]] == [1180, 515]


def test_every_output_names_the_input_and_the_time(tmp_path, capsys):
    (source := tmp_path / "week 11").mkdir()
    arguments = [
        part for kind in ("xlsx", "html") for part in ("--out", str(tmp_path / f"plan.{kind}"))
    ]
    for command in "plan", "frontier":
        assert main([command, str(write_base_week(source)), "--now", TUESDAY, *arguments]) == 0
        summary = list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["Summary"].values)
        page = (tmp_path / "plan.html").read_text("utf-8")
        for text in capsys.readouterr().out, str(summary), page:
            assert "week 11 · as of Tue 2027-03-16 08:00" in text


def test_now_keyword_reads_the_system_clock(tmp_path, capsys):
    assert main(["plan", str(write_base_week(tmp_path)), "--now", "now", "--json"]) == 0
    now = datetime.fromisoformat(json.loads(capsys.readouterr().out)["now"])
    assert abs(datetime.now() - now) < timedelta(minutes=30)


@pytest.mark.parametrize("now", ["2027-03-15 18:00", "2027-03-15 17:00Z", "15.03.2027 18:00"])
def test_times_with_an_offset(replan, now):
    tables = {"orders": ORDERS, "trains": TRAINS}
    tables = {name: text.replace(":00", ":00+01:00") for name, text in tables.items()}
    replan(**tables)
    result = replan(now, **tables)
    assert (result["now"], result["started_containers"]) == ("2027-03-15T18:00:00+01:00", 3)
    assert result["retimed_trains"] == result["warnings"] == []


@pytest.mark.parametrize(
    ("now", "message"),
    [
        ("tomorrow", "must be a time such as"),
        ("08:00", "must be a time such as"),
        (5, "must be a time such as"),
        (pd.NaT, "must be a time such as"),
        ("03/04/2027 08:00", "in two ways"),
        ("2027-03-15 08:00+01:00", "has a UTC offset"),
    ],
)
def test_invalid_or_ambiguous_now_is_refused(tmp_path, now, message):
    assert message in get_input_error(write_base_week(tmp_path), now=now)


def test_a_cost_sheet_has_no_times(tmp_path):
    assert "a cost sheet has no times" in get_input_error(
        write_cost_sheet(tmp_path, COST_SHEET), now=TUESDAY
    )


def test_saved_plan_in_the_input_directory_causes_no_warning(tmp_path):
    first = im.plan_freight(write_base_week(tmp_path))
    delayed = write_base_week(tmp_path, trains=make_timetable(("T1", "15 21:00", "16 23:00", 500)))
    im.plan_freight(delayed, previous=first).save(tmp_path / "plan.xlsx", tmp_path / "monday.csv")
    plan_without_warnings(tmp_path, previous=tmp_path / "plan.xlsx", now=TUESDAY)


def test_wagons_stay_held_on_a_train_that_turns_out_to_be_delayed(replan):
    on_time = make_timetable(("T1", "15 20:00", "16 12:00", 200))
    replan(trains=on_time)
    replan("2027-03-15 20:30", trains=on_time, orders=ONLY_B)
    delayed = make_timetable(("T1", "16 04:00", "16 20:00", 200))
    result = replan("2027-03-15 21:00", trains=delayed, orders=ONLY_B + NEW_ORDER)
    assert ("C", None, 2, False) in get_bookings(result)
    assert result["trains"][0]["wagons_held"] == 2


def test_train_filled_by_started_containers_is_reported_as_full(tmp_path):
    trains = "train,origin,destination,departure,arrival,wagons,price,max_tonnes\n"
    trains += "T1,Köln,Busto,2027-03-15 20:00,2027-03-16 12:00,9,200,45\n"
    orders = append_column(A_DUE.format(19), "tonnes", 20)
    previous = im.plan_freight(write_base_week(tmp_path, orders=orders, trains=trains))
    orders += "C,Köln,Milan,1,2027-03-15 08:00,2027-03-19,20\n"
    source = write_base_week(tmp_path, orders=orders, trains=trains)
    plan = im.plan_freight(source, previous=previous, now="2027-03-15 18:00")
    assert plan.assignments["reason"].iloc[-1] == "trains full: tonnes"


def test_containers_at_the_terminal_of_a_deleted_train_are_planned_afresh(replan):
    replan()
    result = replan(ON_THE_WAY, trains=make_timetable(("T2", "17 20:00", "18 10:00", 400)))
    assert (get_bookings(result)[0], result["warnings"]) == (("A", "T2", 2, False), [])
    assert "Booked trains that the input lacks are cancelled: T1" in result["notes"]


def test_unknown_load_of_a_removed_order_is_refused_until_its_train_has_left(replan):
    replan()
    trains = append_column(make_timetable(("T1", "15 23:00", "16 22:00", 500)), "max_tonnes", 45)
    tables = {"orders": append_column(ONLY_B, "tonnes", 9), "trains": trains}
    with pytest.raises(im.InputError, match="gives its tonnes: keep the order in the input"):
        replan(ON_THE_WAY, **tables)
    assert replan(TUESDAY, **tables)["trains"][0]["wagons_held"] == 2


def test_order_names_match_without_their_leading_zeros(tmp_path):
    previous = pd.DataFrame([{"order": 7, "train": "T1", "containers": 2, "cost": 1220}])
    result = plan_without_warnings(
        write_base_week(tmp_path, orders=ORDERS.replace("A,", "007,")), previous=previous
    )
    assert [change["order"] for change in result["changes"]] == ["B"]
    assert "'7' is '007'" in str(result["notes"])
    write_base_week(tmp_path, orders=ORDERS.replace("A,", "007,").replace("B,", "07,"))
    assert "'7' may be any of '007', '07'" in get_input_error(tmp_path, previous=previous)


def test_saved_train_that_matches_several_departures_is_refused(tmp_path):
    previous = pd.DataFrame([{"order": "A", "train": "T1", "containers": 2, "cost": 1220}])
    trains = make_timetable(
        ("T1", "15 20:00", "16 22:00", 500), ("T1", "16 20:00", "17 22:00", 500)
    )
    assert "'T1' may be any of" in get_input_error(
        write_base_week(tmp_path, trains=trains), previous=previous
    )
    plan_without_warnings(tmp_path, previous=previous.assign(train="T1 2027-03-15"))
