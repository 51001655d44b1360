"""Statuses, `--only` and `--skip` select the rows to plan."""

import openpyxl
import pytest
from helpers.inputs import (
    ALL_ROAD_COST,
    COST_SHEET,
    OPTIMAL_COST,
    ORDERS,
    TRAINS,
    append_column,
    get_input_error,
    plan_with_suggested_flags,
    plan_without_warnings,
    write_base_week,
    write_cost_sheet,
)

import intermodal as im

COST_OF_B = 655  # alone, on T1
WITH_INVALID_ROW = append_column(ORDERS + "C,Bonn,Nowhere,?,,", "Stav", "hotovo", "nová", "storno")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Status", ("delivered", "open")),
        ("status", ("CANCELED", "")),
        ("Order status", ("Cancelled by the customer", "booked")),
        ("Status", ("in-transit", "planned")),
        ("Status", ("on hold", "confirmed")),
        ("Auftragsstatus", ("Storniert", "offen")),
        ("Phase", ("Livré", "ouvert")),
        ("Stato", ("annullato", "confermato")),
        ("Geliefert?", ("x", "")),
        ("Cancelled", ("TRUE", "FALSE")),
        ("Active", ("", "yes")),
        ("Cancelled on", ("2027-03-10", "")),
        ("Zugestellt am", ("14.03.2027", "")),
    ],
)
def test_inactive_order_is_left_out_with_a_note(tmp_path, header, cells):
    result = plan_without_warnings(
        write_base_week(tmp_path, orders=append_column(ORDERS, header, *cells))
    )
    assert result["cost"] == COST_OF_B
    assert f"orders.csv: row 2 is left out by its {header!r}" in result["notes"]


@pytest.mark.parametrize(
    ("header", "cell", "cost"),
    [
        ("Active", "no", ALL_ROAD_COST),
        ("Aktiv", "nein", ALL_ROAD_COST),
        ("Käytössä", "ei", ALL_ROAD_COST),
        ("Status", "fällt aus", ALL_ROAD_COST),
        ("Stato", "Sospeso", ALL_ROAD_COST),
        ("Status", "departed", ALL_ROAD_COST),
        ("cancelled", "Cancelled", ALL_ROAD_COST),
        ("Status", "on time", OPTIMAL_COST),
        ("Active", "1", OPTIMAL_COST),
        ("Active", "", OPTIMAL_COST),
    ],
)
def test_train_status_is_applied(tmp_path, header, cell, cost):
    assert (
        plan_without_warnings(
            write_base_week(tmp_path, trains=append_column(TRAINS, header, cell))
        )["cost"]
        == cost
    )


def test_task_status_is_applied(tmp_path):
    result = plan_without_warnings(
        write_cost_sheet(tmp_path, append_column(COST_SHEET, "Status", "open", "done", ""))
    )
    assert (result["cost"], result["assignments"][0]["carried"]) == (995, {"Status": "open"})


def test_cells_of_an_inactive_row_are_not_parsed(tmp_path):
    orders = append_column(ORDERS + "C,Bonn,Nowhere,?,,", "Status", "open", "open", "cancelled")
    assert plan_without_warnings(write_base_week(tmp_path, orders=orders))["cost"] == OPTIMAL_COST


@pytest.mark.parametrize("status", ["waiting for papers", "cancellation requested", "90"])
def test_unknown_status_is_refused_with_both_remedies(tmp_path, capsys, status):
    orders = append_column(ORDERS + "C,Bonn,Milan,1,,", "Status", status, "", "delivered")
    source = write_base_week(tmp_path, orders=orders)
    assert f"row 2, column 'Status': {status!r} is an unknown status" in get_input_error(source)
    assert plan_with_suggested_flags(capsys, source, "--only")["cost"] == OPTIMAL_COST
    assert plan_with_suggested_flags(capsys, source, "--skip")["cost"] == COST_OF_B


@pytest.mark.parametrize(
    ("table", "header", "cells", "cost"),
    [
        ("orders", "Confirmed", ("FALSE", "TRUE"), COST_OF_B),
        ("orders", "On hold", ("yes", ""), COST_OF_B),
        ("orders", "TMS status", ("X9", "open"), COST_OF_B),
        ("orders", "Customs status", ("blocked", "cleared"), COST_OF_B),
        ("orders", "Remark", ("cancelled; call Ann", "fragile"), COST_OF_B),
        ("trains", "Remark", ("Cancelled by the operator",), ALL_ROAD_COST),
    ],
)
def test_possible_status_is_refused(tmp_path, capsys, table, header, cells, cost):
    text = append_column({"orders": ORDERS, "trains": TRAINS}[table], header, *cells)
    source = write_base_week(tmp_path, **{table: text})
    assert plan_with_suggested_flags(capsys, source, "--skip")["cost"] == cost
    assert plan_with_suggested_flags(capsys, source, "--ignore")["cost"] == OPTIMAL_COST


def test_blank_active_flag_needs_a_yes_in_its_column(tmp_path):
    message = get_input_error(
        write_base_week(tmp_path, orders=append_column(ORDERS, "Active", "no", ""))
    )
    assert "row 3, column 'Active': the cell is blank" in message


@pytest.mark.parametrize("status", ["cancelled", "delivered", "in transit"])
def test_started_order_keeps_its_wagons_whatever_its_status(tmp_path, status):
    previous = im.plan_freight(write_base_week(tmp_path))
    orders = append_column(ORDERS + "C,Köln,Milan,1,2027-03-15 18:00,", "Status", status, "", "")
    source = write_base_week(tmp_path, orders=orders)
    result = plan_without_warnings(source, previous=previous, now="2027-03-15 18:30")
    trains = {row["order"]: row["train"] for row in result["assignments"]}
    assert trains == {"A": "T1", "B": None, "C": None}
    assert [change["order"] for change in result["changes"]] == ["C"]


@pytest.mark.parametrize("status", ["In Transit", "delivered", "cancelled"])
@pytest.mark.parametrize("only", ["open", "open,in transit", "open,waiting for papers"])
def test_inactive_status_applies_under_only(tmp_path, status, only):
    options = {"previous": im.plan_freight(write_base_week(tmp_path)), "now": "2027-03-15 07:00"}
    source = write_base_week(tmp_path, orders=append_column(ORDERS, "Status", status, "open"))
    result, expected = (
        plan_without_warnings(source, only=f"orders.Status={only}", **options),
        plan_without_warnings(source, **options),
    )
    assert result["assignments"] == expected["assignments"]
    assert result["cost"] == (OPTIMAL_COST if status == "In Transit" else COST_OF_B)


@pytest.mark.parametrize("status", ["Booked", "Tendered", "awaiting slot", ""])
@pytest.mark.parametrize("is_replan", [False, True])
def test_unlisted_status_is_refused_if_planned_before_or_beside_an_unknown_one(
    tmp_path, status, is_replan
):
    previous = im.plan_freight(write_base_week(tmp_path)) if is_replan else None
    source = write_base_week(tmp_path, orders=append_column(ORDERS, "Status", status, "open"))
    assert plan_without_warnings(source, only="orders.Status=open")["cost"] == COST_OF_B
    only = ["orders.Status=open" if is_replan else "orders.Status=open,waiting for papers"]
    options, value = {"previous": previous, "only": only}, f"orders.Status={status}"
    assert "is a status that --only does not list" in get_input_error(source, **options)
    assert plan_without_warnings(source, skip=value, **options)["cost"] == COST_OF_B
    assert (
        plan_without_warnings(source, previous=previous, only=[*only, value])["cost"]
        == OPTIMAL_COST
    )


def test_skip_does_not_accept_other_unknown_statuses(tmp_path):
    source = write_base_week(
        tmp_path, orders=append_column(ORDERS, "Status", "lost", "written off")
    )
    assert "'written off' is an unknown status" in get_input_error(
        source, skip="orders.Status=lost"
    )


@pytest.mark.parametrize("name", ["T1", "t1 2027-03-15"])
@pytest.mark.parametrize(("active", "options"), [("no", {}), ("yes", {"skip": "trains.train=T1"})])
def test_fixed_train_that_is_dropped_is_refused_with_its_row(tmp_path, name, active, options):
    orders, trains = (
        append_column(ORDERS, "fixed", name, ""),
        append_column(TRAINS, "Active", active),
    )
    message = get_input_error(write_base_week(tmp_path, orders=orders, trains=trains), **options)
    assert "a train that is inactive or filtered out (trains.csv, row 2)" in message


def test_fixed_order_beside_trains_without_names_is_refused(tmp_path):
    orders, trains = append_column(ORDERS, "fixed", "T1", ""), TRAINS.replace("train,", "foo,")
    assert "--column trains.train" in get_input_error(
        write_base_week(tmp_path, orders=orders, trains=trains)
    )


def write_struck_train(path):
    """Write `TRAINS` as a workbook in the directory `path`, with T1's row struck through."""
    book = openpyxl.Workbook()
    for line in TRAINS.splitlines():
        book.active.append(line.split(","))
    for cell in book.active[2]:
        cell.font = openpyxl.styles.Font(strike=True)
    book.save(path / "trains.xlsx")


def test_fixed_train_that_is_struck_through_is_refused_with_its_row(tmp_path):
    write_struck_train(tmp_path)
    source = write_base_week(tmp_path, orders=append_column(ORDERS, "fixed", "T1", ""), trains=None)
    assert "a train that is struck through (trains.xlsx" in get_input_error(source)


@pytest.mark.parametrize("is_struck", [False, True])
def test_booked_past_train_is_refused_if_inactive_or_struck_through(tmp_path, is_struck):
    previous = im.plan_freight(write_base_week(tmp_path))
    write_base_week(tmp_path, trains=append_column(TRAINS, "Active", "no"))
    if is_struck:
        (tmp_path / "trains.csv").unlink()
        write_struck_train(tmp_path)
    message = get_input_error(tmp_path, previous=previous, now="2027-03-16 08:00")
    assert "T1 had bookings and was due to leave" in message
    result = plan_without_warnings(tmp_path, previous=previous, now="2027-03-15 07:00")
    assert result["cost"] == ALL_ROAD_COST


def test_amended_order_may_reuse_the_name_of_its_cancelled_row(tmp_path):
    previous = im.plan_freight(write_base_week(tmp_path))
    orders = append_column(ORDERS + ORDERS.splitlines()[1], "Status", "cancelled", "", "")
    assert (
        plan_without_warnings(write_base_week(tmp_path, orders=orders), previous=previous)["cost"]
        == OPTIMAL_COST
    )


@pytest.mark.parametrize(
    ("options", "columns_table"),
    [
        ({"only": {"orders.Stav": "Nova"}}, None),
        ({"only": "orders.order=B", "ignore": "orders.Stav"}, None),
        ({"skip": {"orders.stav": ["hotovo", "storno"]}}, None),
        ({"skip": ["orders.Stav=hotovo,storno"]}, None),
        ({"skip": "orders.Stav=hotovo"}, None),
        ({}, "column,header\nonly,orders.Stav=nová"),
        ({}, "skip,orders.Stav=hotovo\nskip,orders.Stav=storno"),
        ({"only": "orders.Stav=nová"}, "only,orders.Stav=hotovo"),
    ],
)
def test_filters_apply_before_parsing(tmp_path, options, columns_table):
    source = write_base_week(tmp_path, orders=WITH_INVALID_ROW, columns=columns_table)
    assert plan_without_warnings(source, **options)["cost"] == COST_OF_B


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"only": "orders.Statos=open"}, "did you mean 'Status'"),
        ({"skip": "Status"}, "write it like"),
        ({"only": "orders.Status=open,bokked"}, "no row has 'bokked' in 'Status' (did you mean"),
        ({"skip": "orders.Status=opne"}, "did you mean 'open'"),
        ({"only": "orders.Status=frozen"}, "no row has 'frozen'"),
        ({"skip": "costs.x=1"}, "names the table 'costs'"),
    ],
)
def test_mistyped_filter_is_refused(tmp_path, options, expected):
    source = write_base_week(tmp_path, orders=append_column(ORDERS, "Status", "booked", "open"))
    assert expected in get_input_error(source, **options)


def test_filters_of_the_columns_table_apply_before_the_arguments(tmp_path):
    orders = append_column(ORDERS, "Customer", "Test 1", "Test 2")
    source = write_base_week(tmp_path, orders=orders, columns="skip,orders.Customer=Test 1")
    assert plan_without_warnings(source, only="orders.order=B")["cost"] == COST_OF_B


@pytest.mark.parametrize("value", ["blocked", "unconfirmed", "lost"])
def test_filter_value_may_be_absent(tmp_path, value):
    source = write_base_week(
        tmp_path, orders=append_column(ORDERS, "Status", "booked", "confirmed")
    )
    assert plan_without_warnings(source, skip=f"orders.Status={value}")["cost"] == OPTIMAL_COST
