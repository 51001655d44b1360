"""Re-plans after disruptions, in which the input overrides what the clock implies.

O1 has two containers from S to B, at 640 each by road. A truck takes them to the terminal A, for 60
each, and leaves on Monday at 18:00 for T1. That train costs 100, and Wednesday's T2 costs 150.
"""

import pandas as pd
import pytest
from helpers.inputs import append_column

import intermodal as im
from intermodal import lab

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MONDAY, ON_THE_WAY, TUESDAY = "2027-03-01 06:00", "2027-03-01 19:00", "2027-03-02 06:00"
DISTANCES = "origin,destination,km\nA,B,600\nS,A,60\nS,B,640\nB,C,60\nA,C,660\nS,C,720\n"
DISTANCES += "A,N,30\nS,N,70\nH,B,300\nA,H,300\nS,H,360\n"
RATES = "rate,value\nroad_per_km,1\nroad_speed_kmh,60\nterminal_hours,1\nroad_co2_per_km,1\n"
TRAIN_ROWS = {  # the terminals, the days and hours in March, and the price
    "T1": "A,B,01 20:00,02 08:00,100",
    "T2": "A,B,03 20:00,04 08:00,150",
    "postponed T1": "A,B,06 09:00,06 21:00,100",
    "Soon": "A,B,02 07:00,02 19:00,170",  # from S, a truck would miss it on Tuesday
    "Near": "N,B,03 20:00,04 08:00,90",
    "Up": "A,H,01 20:00,02 02:00,30",
    "On": "H,B,02 12:00,02 18:00,30",
    "Later": "H,B,03 12:00,03 18:00,50",
    "postponed On": "H,B,06 12:00,06 18:00,30",
}


def make_timetable(*names, cancelled=(), wagons=2):
    lines = ["train,origin,destination,departure,arrival,price,wagons,co2_kg,cancelled"]
    for name in names:
        origin, destination, departure, arrival, price = TRAIN_ROWS[name].split(",")
        times, number = f"2027-03-{departure},2027-03-{arrival}", name.split()[-1]
        flag = "yes" if number in cancelled else ""
        lines.append(f"{number},{origin},{destination},{times},{price},{wagons},100,{flag}")
    return "\n".join([*lines, ""])


def make_order(name="O1", ends="S,B", containers=2, ready="01 10:00", due="05 12:00", fixed=None):
    text = "order,origin,destination,containers,ready,due\n"
    text += f"{name},{ends},{containers},2027-03-{ready},2027-03-{due}\n"
    return text if fixed is None else append_column(text, "fixed", fixed)


@pytest.fixture
def plan(replan):
    """`replan` with this module's tables as defaults."""

    def plan_day(now, trains=None, orders=None, distances=DISTANCES, **options):
        tables = {"trains": make_timetable("T1", "T2") if trains is None else trains}
        tables |= {"orders": orders or make_order(), "distances": distances, "rates": RATES}
        return replan(now, 0, options, **tables)

    return plan_day


def get_rows(result):
    return [(row["train"], row["containers"], row["cost"]) for row in result["assignments"]]


def get_truck_legs(result):
    trucks = [leg for leg in result["trucks"] if leg.get("status") != "cancelled"]
    return [(leg["from"], leg["to"], leg["pick_up"][8:16]) for leg in trucks]


@pytest.mark.parametrize(
    ("trains", "expected", "departure"),
    [(["T1", "T2"], ("T2", 2, 420), "03T18:00"), ([], (None, 2, 1280), "03T10:00")],
)
def test_order_that_was_not_ready_has_not_started(plan, trains, expected, departure):
    plan(MONDAY, make_timetable(*trains))
    assert plan(ON_THE_WAY, make_timetable(*trains))["started_containers"] == 2
    result = plan(TUESDAY, make_timetable(*trains), make_order(ready="03 10:00"))
    assert (get_rows(result), result["started_containers"]) == ([expected], 0)
    assert result["assignments"][0]["truck_leaves"][8:16] == departure
    assert "not ready for their truck: O1" in str(result["notes"])


def test_order_that_was_ready_just_in_time_has_started(plan):
    plan(MONDAY)
    assert get_rows(plan(TUESDAY, orders=make_order(ready="01 18:00"))) == [("T1", 2, 320)]


@pytest.mark.parametrize(
    ("others", "expected", "trucks"),
    [
        (["T2"], ("T2", 2, 420), []),
        (["Soon"], ("Soon", 2, 460), []),
        (["T2", "Near"], ("Near", 2, 360), [("A", "N", "02T06:00")]),
        ([], (None, 2, 1320), [("A", "B", "02T06:00")]),
    ],
)
def test_containers_of_a_cancelled_train_continue_from_its_terminal(plan, others, expected, trucks):
    plan(MONDAY, make_timetable("T1"))
    trains = make_timetable("T1", *others, cancelled=["T1"])
    result = plan(TUESDAY, trains)
    assert get_rows(result) == [expected] and result["optimal"]
    assert [(x["action"], x["from"], x["cost_change"]) for x in result["changes"]] == [
        ("move", "T1", expected[2] - 320)
    ]
    assert get_truck_legs(result) == [("S", "A", "01T18:00"), *trucks]
    assert [leg["status"] for leg in result["trucks"]] == ["unchanged"] + ["new"] * len(trucks)
    assert "a train is cancelled" in str(result["warnings"])
    assert result["trains"][0]["used"] == 0

    for now in TUESDAY, "2027-03-02 06:30", "2027-03-05 06:00":
        again = plan(now, trains)
        assert (again["changes"], again["warnings"], again["shifted_deliveries"]) == ([], [], [])
        assert again["assignments"] == result["assignments"] and get_truck_legs(
            again
        ) == get_truck_legs(result)
        assert {leg["status"] for leg in again["trucks"]} == {"unchanged"}


def test_figures_of_a_truck_from_the_terminal(plan):
    """It waits for the containers, which reach A at 19:00, and then drives for ten hours."""
    plan(MONDAY, make_timetable("T1"))
    (row,) = plan("2027-03-01 18:30", make_timetable("T1", cancelled=["T1"]))["assignments"]
    assert (row["first_leg_cost"], row["direct_cost"], row["co2_kg"]) == (120, 1200, 1320)
    assert (row["arrival"], row["hours"]) == ("2027-03-02T05:00:00", 2 * 19)


def test_truck_goes_via_the_origin_if_the_terminal_has_no_distance(plan):
    distances = DISTANCES.replace("A,B,600\n", "")
    plan(MONDAY, make_timetable("T1"), distances=distances)
    result = plan(TUESDAY, make_timetable("T1", cancelled=["T1"]), distances=distances)
    assert get_rows(result) == [(None, 2, 2 * (60 + 60 + 640))]


def test_second_diversion_starts_where_the_first_ended(plan):
    plan(MONDAY, make_timetable("T1"))
    plan(TUESDAY, make_timetable("T1", "T2", "Near", cancelled=["T1"]))
    result = plan("2027-03-02 12:00", make_timetable("T2", "Near", cancelled=["Near"]))
    assert get_rows(result) == [("T2", 2, 2 * (60 + 30 + 30 + 150))]
    assert [leg[:2] for leg in get_truck_legs(result)] == [("S", "A"), ("A", "N"), ("N", "A")]


@pytest.mark.parametrize(("now", "ends", "cost"), [(MONDAY, "S,B", 420), (TUESDAY, "A,B", 300)])
def test_containers_that_no_truck_has_moved_are_planned_afresh(plan, now, ends, cost):
    plan(MONDAY, orders=make_order(ends=ends))
    result = plan(now, make_timetable("T1", "T2", cancelled=["T1"]), make_order(ends=ends))
    assert (get_rows(result), result["started_containers"]) == ([("T2", 2, cost)], 0)
    assert result["warnings"] == []


def test_a_later_train_may_be_cancelled_after_its_departure(plan, current_format):
    plan(MONDAY, make_timetable("Up", "On", "Later"), changes=1)
    result = plan(
        "2027-03-02 13:00", make_timetable("Up", "On", "Later", cancelled=["On"]), changes=1
    )
    assert get_rows(result) == [("Up > Later", 2, 280)]


@pytest.mark.parametrize(
    ("fixed", "expected"),
    [("T2", ("T2", 2, 420)), ("Near", ("Near", 2, 360)), ("road", (None, 2, 1320))],
)
def test_fixed_is_followed_from_the_first_terminal(plan, fixed, expected):
    plan(MONDAY)
    for now in ON_THE_WAY, ON_THE_WAY, TUESDAY, "2027-03-05 06:00":
        result = plan(now, make_timetable("postponed T1", "T2", "Near"), make_order(fixed=fixed))
        assert (get_rows(result), result["late_containers"], result["warnings"]) == (
            [expected],
            0,
            [],
        )


@pytest.mark.parametrize("listed", [["Up"], []])
@pytest.mark.parametrize(
    ("fixed", "expected"),
    [
        ("Later", ("Up > Later", 2, 280)),
        ("Up > Later", ("Up > Later", 2, 280)),
        ("road", ("Up", 2, 780)),
    ],
)
def test_fixed_is_followed_from_a_change(plan, current_format, listed, fixed, expected):
    plan(MONDAY, make_timetable("Up", "On", "Later"), changes=1)
    for now in TUESDAY, "2027-03-02 07:00", "2027-03-05 06:00":
        result = plan(
            now, make_timetable(*listed, "On", "Later"), make_order(fixed=fixed), changes=1
        )
        assert (get_rows(result), result["warnings"]) == ([expected], [])


@pytest.mark.parametrize(
    ("before", "now", "trains", "fixed", "reason"),
    [
        ([], ON_THE_WAY, make_timetable("T2"), "T2", "have left by road"),
        (["T1"], TUESDAY, make_timetable("T1", "T2"), "T2", "have left on T1"),
        (["T1"], TUESDAY, make_timetable("T1", "T2"), "road", "have left on T1"),
        (["T1"], TUESDAY, make_timetable("T2"), "T2", "which is no longer in the input"),
        (
            ["T1"],
            ON_THE_WAY,
            make_timetable("T1"),
            "T9",
            "'T9' is not one of the input's departures",
        ),
        (["T1"], TUESDAY, make_timetable("T1", cancelled=["T1"]), "T1", "T1 is cancelled"),
        (
            ["T1"],
            "2027-03-02 06:01",
            make_timetable("postponed T1", "Soon"),
            "Soon",
            "onto it from A",
        ),
    ],
)
def test_unreachable_fixed_route_is_refused(plan, before, now, trains, fixed, reason):
    plan(MONDAY, make_timetable(*before))
    with pytest.raises(im.InputError, match=f"cannot be followed.*{reason}"):
        plan(now, trains, make_order(fixed=fixed))


def test_fixed_train_without_capacity_is_infeasible(plan):
    plan(MONDAY)
    with pytest.raises(im.InfeasibleError, match="O1"):
        plan(ON_THE_WAY, make_timetable("T1", "T2", wagons=1), make_order(fixed="T2"))


def test_fixed_is_followed_by_the_part_of_an_order_that_can(plan):
    plan(MONDAY, make_timetable("T1"), make_order(containers=3))
    result = plan(ON_THE_WAY, orders=make_order(containers=3, fixed="T2"))
    assert get_rows(result) == [(None, 1, 640), ("T2", 2, 420)]
    assert "all but 1 of O1, which have left by road" in str(result["notes"])


@pytest.mark.parametrize(
    ("trains", "suggestion"),
    [
        (make_timetable("postponed T1", "T2"), "in time by T2"),
        (make_timetable("postponed T1"), "in time by road"),
        (make_timetable("postponed T1", "T2").replace(",150,2,", ",150,1,"), "in time by road"),
    ],
)
def test_warning_names_a_faster_route_from_the_first_terminal(plan, trains, suggestion):
    plan(MONDAY)
    result = plan(ON_THE_WAY, trains)
    assert (get_rows(result), result["late_containers"]) == ([("T1", 2, 320)], 2)
    assert f"O1 (T1) would be delivered {suggestion}" in str(result["warnings"])
    assert plan("2027-03-06 10:00", trains)["warnings"] == []


def test_warning_names_a_faster_route_from_a_change(plan, current_format):
    plan(MONDAY, make_timetable("Up", "On"), changes=1)
    result = plan(TUESDAY, make_timetable("Up", "postponed On", "Later"), changes=1)
    assert "O1 (Up > On) would be delivered in time by Later" in str(result["warnings"])


@pytest.mark.parametrize("ready", ["01 05:00", "01 06:00"])
def test_nothing_more_starts_at_the_same_time_of_planning(plan, current_format, ready):
    orders = make_order(ends="A,B", containers=4, ready=ready)
    assert plan(MONDAY, make_timetable("T2"), orders)["trains"][0]["wagon_price"] == 450
    assert plan(MONDAY, make_timetable("T2", wagons=4), orders)["cost"] == 600
    assert plan(MONDAY, make_timetable("T2"), orders)["cost"] == 1500
    assert plan("2027-03-01 06:01", make_timetable("T2", wagons=4), orders)["cost"] == 1500


@pytest.mark.parametrize(
    ("booked", "cancelled", "other", "cost"),
    [(["T1"], "T1", "T2", 420), (["Up", "On"], "On", "Later", 280)],
)
def test_diversion_can_be_revised_at_the_same_time_of_planning(
    plan, current_format, booked, cancelled, other, cost
):
    plan(MONDAY, make_timetable(*booked), changes=1)
    assert plan(TUESDAY, make_timetable(*booked, cancelled=[cancelled]), changes=1)["cost"] > cost
    result = plan(TUESDAY, make_timetable(*booked, other, cancelled=[cancelled]), changes=1)
    assert (result["cost"], result["rebooked_containers"]) == (cost, 2)


@pytest.mark.parametrize("started", [False, True])
@pytest.mark.parametrize(("trains", "cost"), [(["T1"], 440), ([], 1440)])
def test_new_destination_changes_the_truck_leg(plan, trains, cost, started):
    plan(MONDAY, make_timetable(*trains))
    result = plan(
        ON_THE_WAY if started else "2027-03-01 07:00",
        make_timetable(*trains),
        make_order(ends="S,C"),
    )
    (leg,) = [leg for leg in result["trucks"] if leg["status"] != "unchanged"]
    assert (result["cost"], leg["to"]) == (cost, "C")


@pytest.mark.parametrize("listed", [True, False])
def test_a_charters_fixed_cost_leaves_the_totals_with_its_last_order(plan, current_format, listed):
    trains = append_column(make_timetable("T1"), "fixed_cost", "500")
    assert plan(MONDAY, trains)["cost"] == 320 + 500
    trains = trains if listed else make_timetable()
    assert plan("2027-03-01 21:00", trains)["cost"] == 320 + 500
    for now in TUESDAY, "2027-03-02 12:00", "2027-03-03 06:00":
        result = plan(now, trains, make_order("O2", "A,B", 1, "03 10:00"))
        assert (result["cost"], result["fixed_cost"], result["chartered_trains"]) == (600, 0, [])
        assert result["previous_cost"] == (0 if now == TUESDAY else 600)


def test_an_order_that_left_the_input_holds_its_wagons(plan):
    plan(MONDAY)
    second = make_order("O2", containers=1, ready="03 10:00")
    plan("2027-03-01 18:10", orders=second)
    third = make_order("O3", "A,B", 1, "01 18:30").splitlines()[1]
    assert plan("2027-03-01 18:20", orders=f"{second}{third}\n")["cost"] == 360


@pytest.mark.parametrize("day", ["02-28", "03-01", "03-03"])
def test_an_order_from_last_week_does_not_move_the_planned_week(plan, day):
    """On Sunday the plan is for the week to come. Its Friday's order needs both wagons."""
    friday = "train,origin,destination,departure,arrival,price,wagons\n"
    friday += "T,A,B,2027-03-05 20:00,2027-03-06 08:00,100,2\n"
    orders = make_order(ends="S,C", ready="03 10:00", due="07 12:00")
    if day != "02-28":
        orders += "O0,A,B,1,2027-02-26 10:00,2027-03-04 12:00\n"
    history = {"order": "H", "origin": "A", "destination": "B", "containers": [1, 2]}
    history |= {"ready": ["2027-02-22 10:00", "2027-02-26 10:00"], "road_cost": 900}
    history |= {"due": ["2027-02-23 12:00", "2027-02-28 12:00"]}
    result = plan(f"2027-{day} 06:00", friday, orders, expected=pd.DataFrame(history))
    assert result["wagons_kept"] == 2
    assert "into the week from 2027-03-01" in str(result["notes"])


@pytest.mark.parametrize(("containers", "is_warned"), [(2, True), (1, False), (3, False)])
def test_an_export_of_the_open_containers_gets_a_warning(plan, containers, is_warned):
    plan(MONDAY, make_timetable("T2"), make_order(containers=3))
    result = plan(TUESDAY, make_timetable("T2"), make_order(containers=containers))
    assert ("shrank by just the containers" in str(result["warnings"])) == is_warned


WEEKLY = "train,origin,destination,days,departure,arrival,wagons,price,not_on\n"
WEEKLY += "T1,A,B,Mon Wed,20:00,08:00 +1,2,100,{}\n"


@pytest.mark.parametrize("now", [ON_THE_WAY, TUESDAY])
@pytest.mark.parametrize("changes", [0, 1])
def test_a_weekly_departure_in_not_on_did_not_run(plan, now, changes):
    plan(MONDAY, WEEKLY.format(""), changes=changes)
    for _ in range(2):
        result = plan(now, WEEKLY.format("2027-03-01"), changes=changes)
        assert get_rows(result) == [("T1 2027-03-03", 2, 320)]
        assert get_truck_legs(result) == [("S", "A", "01T18:00")]


def test_unbooked_departure_in_not_on_is_neither_listed_nor_matched(plan):
    result = plan(MONDAY, WEEKLY.format("2027-03-01"), make_order(fixed="T1"))
    assert [x["train"] for x in result["trains"]] == ["T1 2027-03-03"] == [get_rows(result)[0][0]]


@pytest.mark.parametrize("departure", ["2027-03-01 23:00", "2027-03-02 02:00"])
def test_dated_row_that_replaces_a_weekly_departure_is_a_delay(plan, departure):
    plan(MONDAY, WEEKLY.format(""))
    trains = WEEKLY.format("2027-03-01") + f"T1,A,B,,{departure},2027-03-02 14:00,2,100,\n"
    result = plan(TUESDAY, trains)
    assert (get_rows(result), result["changes"]) == ([(f"T1 {departure[:10]}", 2, 320)], [])


def test_deleted_train_that_was_due_to_leave_ran(plan):
    plan(MONDAY)
    result = plan(TUESDAY, make_timetable("T2"))
    assert (get_rows(result), result["warnings"]) == ([("T1", 2, 320)], [])
    assert "taken to have run: T1" in str(result["notes"])
    assert "taken to have run" not in str(plan("2027-03-02 07:00", make_timetable("T2")))


@pytest.mark.parametrize(("others", "expected"), [(["T2"], ("T2", 2, 420)), ([], (None, 2, 1320))])
def test_deleted_train_that_is_still_to_leave_is_cancelled(plan, current_format, others, expected):
    plan(MONDAY)
    for now in ON_THE_WAY, ON_THE_WAY, TUESDAY:
        result = plan(now, make_timetable(*others))
        assert (get_rows(result), result["started_containers"]) == ([expected], 2)
        assert get_truck_legs(result)[0] == ("S", "A", "01T18:00")


@pytest.mark.parametrize("saved_form", ["release 2"])
def test_deleted_train_is_refused_if_its_terminal_is_unknown(plan):
    plan(MONDAY)
    with pytest.raises(im.InputError, match="on their way to it: keep its row"):
        plan(ON_THE_WAY, make_timetable("T2"))
    assert plan(ON_THE_WAY, make_timetable("T1", "T2", cancelled=["T1"]))["cost"] == 420


@pytest.mark.parametrize(("now", "departure"), [(ON_THE_WAY, "19:30"), (TUESDAY, "18:30")])
def test_containers_that_miss_an_earlier_train_continue_from_its_terminal(plan, now, departure):
    plan(MONDAY)
    trains = make_timetable("T1", "T2").replace("01 20:00", f"01 {departure}")
    for _ in range(2):
        assert get_rows(plan(now, trains)) == [("T2", 2, 420)]


def test_later_cutoff_keeps_containers_on_an_earlier_train(plan, current_format):
    plan(MONDAY)
    trains = make_timetable("T1", "T2").replace("01 20:00", "01 19:30")
    result = plan(ON_THE_WAY, append_column(trains, "cutoff", "2027-03-01 19:15", ""))
    assert (get_rows(result), result["warnings"]) == ([("T1", 2, 320)], [])


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (
            {"orders": make_order(containers=1)},
            "'containers': '1' is fewer than the 2 that have started",
        ),
        ({"orders": make_order(ends="H,B")}, "'origin': 'H' is not 'S'"),
        ({"orders": make_order(ends="S,N")}, "'destination': 'N' is not 'B'.*no cost on T1"),
        (
            {"orders": make_order(ends="S,C"), "trains": make_timetable("T2")},
            "keep that train's row",
        ),
        ({"trains": make_timetable("T1", wagons=1)}, "take 2 wagons on T1.*column cancelled"),
        ({"trains": make_timetable("T1").replace("T1,A", "T1,N")}, "T1 no longer leaves from 'A'"),
        ({"skip": {"trains.train": ["T1"]}}, "T1 had bookings and was due to leave"),
    ],
)
def test_input_that_contradicts_started_containers_is_refused(
    plan, current_format, changed, message
):
    plan(MONDAY)
    with pytest.raises(im.InputError, match=message):
        plan(TUESDAY, **changed)


def test_cancelling_a_whole_weekly_row_after_a_booked_departure_is_refused(plan):
    plan(MONDAY, WEEKLY.format(""))
    with pytest.raises(im.InputError, match="end a weekly train with valid_to"):
        plan(TUESDAY, append_column(WEEKLY.format(""), "cancelled", "yes"))
    result = plan(TUESDAY, append_column(WEEKLY.format(""), "valid_to", "2027-03-01"))
    assert (result["cost"], result["changes"]) == (320, [])


@pytest.mark.parametrize("status", ["cancelled", "delivered"])
def test_closed_order_keeps_only_its_started_containers(plan, status):
    """One container left by road on Monday, and two are booked on Wednesday's train."""
    plan(MONDAY, make_timetable("T2"), make_order(containers=3))
    for expected_changes in [("cancel", 2, "T2")], []:
        result = plan(
            TUESDAY, make_timetable("T2"), append_column(make_order(containers=3), "Status", status)
        )
        assert (get_rows(result), result["warnings"]) == ([(None, 1, 640)], [])
        changes = [(x["action"], x["containers"], x["from"]) for x in result["changes"]]
        assert changes == expected_changes


def test_order_in_transit_has_started_before_its_truck_had_to_leave(plan):
    plan(None, make_timetable("T2"))
    orders = append_column(make_order(), "Status", "in transit")
    with pytest.raises(im.InputError, match="give the time of planning"):
        plan(None, make_timetable("T2"), orders)
    for _ in range(2):
        result = plan(TUESDAY, make_timetable("T2", "Near"), orders)
        assert (get_rows(result), result["started_containers"]) == ([("T2", 2, 420)], 2)


def test_order_in_transit_is_diverted_even_if_no_truck_has_moved_it(plan):
    plan(MONDAY, orders=make_order(ends="A,B"))
    orders = append_column(make_order(ends="A,B"), "Status", "in transit")
    result = plan(TUESDAY, make_timetable("T1", "T2", cancelled=["T1"]), orders)
    assert get_rows(result) == [("T2", 2, 300)]


def test_booked_weekly_departure_stays_listed_when_no_order_can_use_it(plan, current_format):
    plan(MONDAY, WEEKLY.format(""), make_order(due="02 12:00"))
    result = plan("2027-03-01 07:00", WEEKLY.format(""), make_order(ready="03 10:00"))
    assert [train["train"] for train in result["trains"]] == ["T1 2027-03-01", "T1 2027-03-03"]
    assert get_rows(result) == [("T1 2027-03-03", 2, 320)]
    assert "cancelled" not in str(result["notes"])


def test_respelling_a_train_does_not_move_a_diverted_booking():
    week, options = lab.example_tables(), {"now": "2027-03-01 17:30", "rebooking_fee": 50}
    first = im.plan_freight(week)
    week["trains"]["cancelled"] = week["trains"]["train"].eq("RTM-BUS Mon")
    diverted = im.plan_freight(week, previous=first, **options)
    assert diverted.assignments["replanned_from"].notna().any()
    week["trains"]["train"] = week["trains"]["train"].str.upper()
    assert im.plan_freight(week, previous=diverted, **options).changes.empty
