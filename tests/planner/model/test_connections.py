"""One journey with a change, by hand: in the input, in every output, and while it is under way.

A has two containers from Köln to Milan, at 1,200 each by road. T1 takes them to Basel and T2 on to
Busto, for 50 + 200 + 50 + 200 + 60 = 560 each. A truck from Basel costs 510.
"""

import openpyxl
import pytest
from helpers.inputs import (
    COST_SHEET,
    DISTANCES,
    PLACES,
    RATES,
    append_column,
    get_input_error,
    plan_with_warnings,
    plan_without_warnings,
    write_base_week,
    write_cost_sheet,
)

import intermodal as im

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ORDERS = (
    "order,origin,destination,containers,ready,due\nA,Köln,Milan,2,2027-03-15 08:00,2027-03-19\n"
)
TRAIN_ROWS = {
    "T1": "T1,Köln,Basel,2027-03-15 20:00,2027-03-16 06:00,2,200",
    "T2": "T2,Basel,Busto,2027-03-16 10:00,2027-03-16 18:00,2,200",
    "T3": "T3,Basel,Busto,2027-03-17 10:00,2027-03-17 18:00,1,250",
    "delayed T1": "T1,Köln,Basel,2027-03-15 20:00,2027-03-16 06:01,2,200",
}
ON_T1, IN_BASEL = "2027-03-16 01:00", "2027-03-16 09:00"


def make_timetable(*names):
    return "\n".join(
        ["train,origin,destination,departure,arrival,wagons,price", *map(TRAIN_ROWS.get, names), ""]
    )


def write_tables(path, *names, **tables):
    (path := path / "week").mkdir(exist_ok=True)
    defaults = {
        "orders": ORDERS,
        "trains": make_timetable(*names),
        "places": PLACES + "Basel,47.56,7.59\n",
    }
    return write_base_week(
        path, distances=DISTANCES + "Basel,Milan,340\nKöln,Basel,500\n", **defaults | tables
    )


def get_rows(result):
    return [(row["train"], row["containers"], row["cost"]) for row in result["assignments"]]


def test_change_requires_the_flag_and_enough_time(tmp_path):
    without = plan_without_warnings(write_tables(tmp_path, "T1", "T2"))
    assert without["cost"] == 2 * 760 and "--changes 1" in str(without["notes"])
    assert get_rows(plan_without_warnings(write_tables(tmp_path, "T1", "T2"), changes=1)) == [
        ("T1 > T2", 2, 1120)
    ]
    assert (
        plan_without_warnings(write_tables(tmp_path, "delayed T1", "T2"), changes=1)["cost"]
        == 2 * 760
    )
    quick = write_tables(
        tmp_path, "delayed T1", "T2", rates=RATES + "change_hours,3\nchange_cost,10\n"
    )
    assert plan_without_warnings(quick, changes=1)["cost"] == 2 * 520


def test_storage_cost(tmp_path):
    """The truck leaves ten hours after ready, and the change takes 24 hours more than it must."""
    source = write_tables(tmp_path, "T1", "T3", rates=RATES + "storage_per_day,24\n")
    row = plan_without_warnings(source, changes=1)["assignments"][-1]
    assert (row["train"], row["storage_cost"], row["cost"]) == ("T1 > T3", 34, 610 + 34)


def test_a_journey_is_on_each_booking_list_and_on_the_map(tmp_path):
    plan = im.plan_freight(write_tables(tmp_path, "T1", "T2"), changes=1)
    plan.save(tmp_path / "plan.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "plan.xlsx")["Bookings"].values]
    assert [cell for cell in cells if cell in ("T1", "T2", "A")] == ["T1", "A", "T2", "A"]
    assert plan.trains["used"].tolist() == [2, 2]
    _, drayage, rail = (flows for *_, flows in plan._build_flow_map().layers)
    assert sorted(rail) == [("Basel", "Busto", 2), ("Köln", "Basel", 2)]
    assert drayage == [("Busto", "Milan", 2)]


def test_an_order_may_be_fixed_to_a_journey(tmp_path):
    def write_fixed_week(name, *names, **tables):
        return write_tables(tmp_path, *names, orders=append_column(ORDERS, "fixed", name), **tables)

    assert get_rows(plan_without_warnings(write_fixed_week("T1 > T2", "T1", "T2"))) == [
        ("T1 > T2", 2, 1120)
    ]
    assert "do not connect" in get_input_error(write_fixed_week("T1 > T2", "delayed T1", "T2"))
    assert "unknown train" in get_input_error(write_fixed_week("T1 > T9", "T1", "T2"))
    with pytest.raises(im.InfeasibleError, match="no plan exists"):
        im.plan_freight(write_fixed_week("T1 > T3", "T1", "T3"))
    own_name = (
        make_timetable("T1", "T2") + "T1 > T2,Köln,Busto,2027-03-15 20:00,2027-03-17 06:00,2,999\n"
    )
    assert plan_without_warnings(write_fixed_week("T1 > T2", trains=own_name))["cost"] == 2 * 1109


@pytest.mark.slow
@pytest.mark.parametrize(
    ("now", "names", "expected", "moved"),
    [
        (ON_T1, ["T1", "T2", "T3"], [("T1 > T2", 2, 1120)], 0),
        (ON_T1, ["T2", "T3"], [("T1 > T2", 2, 1120)], 0),
        ("2027-03-16 12:00", ["T3"], [("T1 > T2", 2, 1120)], 0),
        (ON_T1, ["delayed T1", "T2", "T3"], [("T1", 1, 760), ("T1 > T3", 1, 610)], 2),
        (ON_T1, ["T1", "T3"], [("T1", 1, 760), ("T1 > T3", 1, 610)], 2),
        (IN_BASEL, ["T3"], [("T1", 1, 760), ("T1 > T3", 1, 610)], 2),
        (IN_BASEL, [], [("T1", 2, 1520)], 2),
    ],
)
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_containers_continue_from_their_current_terminal(
    tmp_path, now, names, expected, moved, kind
):
    first, second = tmp_path / f"first.{kind}", tmp_path / f"second.{kind}"
    im.plan_freight(write_tables(tmp_path, "T1", "T2", "T3"), changes=1).save(first)
    options = {"changes": 1, "now": now, "rebooking_fee": 5}
    plan = im.plan_freight(write_tables(tmp_path, *names), previous=first, **options)
    result = plan.to_dict()
    assert get_rows(result) == expected and plan.optimal
    assert plan.objective == plan.cost + 5 * moved
    assert ("planned onward" in str(result["warnings"])) == bool(moved)
    assert plan.changes["cost_change"].sum() == plan.cost - 1120
    assert (plan.trains["used"] <= plan.trains["wagons"]).all()
    assert all(leg["pick_up"] >= now.replace(" ", "T") for leg in result["trucks"])

    assert not any(leg["has_started"] for leg in result["trucks"])
    plan.save(second, tmp_path / "plan.html")
    replanned = plan_without_warnings(tmp_path / "week", previous=second, **options)
    assert (
        replanned["changes"] == replanned["shifted_deliveries"] == replanned["retimed_trains"] == []
    )
    same = {"status": "unchanged", "previous_pick_up": None, "was": None}
    assert (get_rows(replanned), replanned["trucks"]) == (
        expected,
        [leg | same for leg in result["trucks"]],
    )


def test_an_order_that_left_the_input_keeps_its_wagon_on_the_next_train(tmp_path):
    plan = im.plan_freight(write_tables(tmp_path, "T1", "T2"), changes=1)
    other = ORDERS.replace("A,Köln", "B,Basel")
    for now in ON_T1, "2027-03-16 02:00":
        plan = im.plan_freight(
            write_tables(tmp_path, "T2", orders=other), changes=1, previous=plan, now=now
        )
        assert plan.assignments["train"].tolist() == ["road"]
        assert plan.trains.set_index("train").loc["T2", "used"] == 2


def test_a_charter_that_has_run_stays_paid(tmp_path):
    chartered = append_column(make_timetable("T1"), "fixed_cost", "800")
    plan = im.plan_freight(write_tables(tmp_path, trains=chartered))
    (train,) = plan.to_dict()["chartered_trains"]
    assert (plan.cost, train["runs"], train["saving"]) == (2 * 760 + 800, True, 80)
    for trains in chartered, make_timetable(), make_timetable():
        plan = im.plan_freight(write_tables(tmp_path, trains=trains), previous=plan, now=ON_T1)
        assert plan.cost == plan.to_dict()["previous_cost"] == 2 * 760 + 800
    too_expensive = plan_without_warnings(
        write_tables(tmp_path, trains=chartered.replace("800", "900"))
    )
    assert too_expensive["assignments"][0]["reason"] == "train not worth chartering"


def test_what_has_started_counts_against_the_cap(tmp_path):
    plan = im.plan_freight(write_tables(tmp_path, "T1"))
    tonnes = plan.to_dict()["co2_kg"] / 1000
    options = {"previous": plan, "now": ON_T1}
    assert (
        plan_with_warnings(tmp_path / "week", max_co2=tonnes + 0.001, **options)[0]["cap_cost"] == 0
    )
    with pytest.raises(im.InfeasibleError, match=f"least possible is {tonnes + 0.0005:.3f}"):
        im.plan_freight(tmp_path / "week", max_co2=tonnes - 0.001, **options)


@pytest.mark.parametrize("method", ["tabu", "greedy"])
def test_heuristics_name_each_unsupported_feature(tmp_path, method):
    source = write_tables(tmp_path, trains=append_column(make_timetable("T1"), "fixed_cost", "800"))
    message = get_input_error(source, method=method, changes=1, max_co2=5)
    assert all(name in message for name in ("--changes", "fixed_cost", "--max-co2", method))


def test_invalid_arguments_are_refused(tmp_path):
    assert "changes must be" in get_input_error(write_tables(tmp_path, "T1"), changes=3)
    assert "cap on CO2e must be" in get_input_error(write_tables(tmp_path, "T1"), max_co2=-1)
    assert "a cost sheet" in get_input_error(write_cost_sheet(tmp_path, COST_SHEET), changes=1)
    assert "a cost sheet" in get_input_error(write_cost_sheet(tmp_path, COST_SHEET), max_co2=1)


def test_in_a_replan_a_charters_saving_counts_the_fees(tmp_path):
    chartered = append_column(make_timetable("T1"), "fixed_cost", "800")
    booked = im.plan_freight(write_tables(tmp_path, trains=chartered))
    more_expensive = write_tables(tmp_path, trains=chartered.replace("800", "900"))
    (train,) = plan_without_warnings(more_expensive, previous=booked, rebooking_fee=50)[
        "chartered_trains"
    ]
    assert (train["runs"], train["saving"], train["saving_is"]) == (True, 100 - 20, "exact")


@pytest.mark.parametrize(("fixed", "cost"), [("T1", 50 + 200 + 510), ("T1 > T3", 610)])
def test_fixed_selects_the_onward_route(tmp_path, fixed, cost):
    orders = ORDERS.replace("Milan,2,", "Milan,1,")
    previous = im.plan_freight(write_tables(tmp_path, "T1", "T2", orders=orders), changes=1)
    source = write_tables(tmp_path, "T1", "T3", orders=append_column(orders, "fixed", fixed))
    result = im.plan_freight(source, changes=1, previous=previous, now=ON_T1).to_dict()
    assert get_rows(result) == [(fixed, 1, cost)]
