"""Closing times, validity, masks and day letters, as operators' timetables have them."""

from datetime import datetime, time, timedelta

import pandas as pd
import pytest
import xlsxwriter
from helpers.inputs import (
    ALL_ROAD_COST,
    OPTIMAL_COST,
    ORDERS,
    TRAINS,
    append_column,
    get_input_error,
    plan_with_warnings,
    plan_without_warnings,
    write_base_week,
)

FORTNIGHT = ORDERS.replace("2027-03-18 18:00", "2027-03-28 18:00")  # from Monday 15 March


def format_trains(header, *rows):
    lines = [f"train;origin;destination;wagons;price;{header}"]
    return "\n".join(lines + [f"T1;Köln;Busto;2;500;{row}" for row in rows])


def list_departures(path, header, *rows, orders=FORTNIGHT):
    """Return the day and hour of each departure and its arrival."""
    result = plan_without_warnings(
        write_base_week(path, orders=orders, trains=format_trains(header, *rows))
    )
    return [(train["departure"][8:16], train["arrival"][8:16]) for train in result["trains"]]


# A is at the terminal on Monday at 08:00, and B at 08:30.
@pytest.mark.parametrize(
    "header", ["cutoff", "Closing time", "Annahmeschluss", "Heure limite de remise"]
)
@pytest.mark.parametrize(
    ("cell", "cost"),
    [
        *[(cell, ALL_ROAD_COST) for cell in ("2027-03-15 07:59", "07:00", "21:00", "Sun 18:00")],
        *[(cell, ALL_ROAD_COST) for cell in ("18:00 -1", "J-1 18:00")],
        *[
            (cell, OPTIMAL_COST)
            for cell in ("2027-03-15 08:00", "08:00", "Mon 08:00", "A 08:00", "")
        ],
    ],
)
def test_a_closing_time_replaces_the_terminal_hours(tmp_path, header, cell, cost):
    assert (
        plan_without_warnings(
            write_base_week(tmp_path, trains=append_column(TRAINS, header, cell))
        )["cost"]
        == cost
    )


@pytest.mark.parametrize(
    "header", ["collect_from", "Pick-up time", "Bereitstellung", "Mise à disposition"]
)
@pytest.mark.parametrize(
    ("cell", "cost"),  # A is due on Thursday at 18:00, which is 40 minutes from the terminal
    [
        *[(cell, OPTIMAL_COST) for cell in ("2027-03-18 17:20", "Thu 17:20", "D 17:20", "06:00")],
        *[(cell, ALL_ROAD_COST) for cell in ("2027-03-18 17:21", "Fri 06:00", "17:21 +3")],
    ],
)
def test_a_collection_time_replaces_the_terminal_hours(tmp_path, header, cell, cost):
    orders = ORDERS.replace("17 09:00", "16 09:00")  # too soon for any train
    source = write_base_week(tmp_path, orders=orders, trains=append_column(TRAINS, header, cell))
    assert plan_without_warnings(source)["cost"] == cost


def test_cutoff_and_collection_replace_missing_times(tmp_path):
    departures = list_departures(
        tmp_path,
        "Verkehrstage;Annahmeschluss;Abladebeginn",
        "Di;18:00;C 06:00",
        "Mi;9:00;B 06:00",
        orders=ORDERS,
    )
    assert departures == [("16T18:00", "18T06:00"), ("17T09:00", "18T06:00")]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("cutoff", "ask Ann"),
        ("cutoff", "2027-03-15 21:00"),
        ("Closing time", "2"),
        ("collect_from", "2027-03-16 06:00"),
        ("collect_from", "#REF!"),
        ("cutoff", "06:00-07:00"),
        ("cancelled", "strike"),
        ("fixed_cost", "ca. 9000"),
        ("runs", "even weeks"),
        ("runs", "no"),
        ("valid", "no"),
        ("valid_to", "31.02.2027"),
        ("not_on", "24.12. and holidays"),
    ],
)
def test_invalid_optional_cell_is_refused(tmp_path, header, cell):
    assert f"column {header!r}" in get_input_error(
        write_base_week(tmp_path, trains=append_column(TRAINS, header, cell))
    )


@pytest.mark.parametrize(
    ("orders", "arrival"),
    [(ORDERS.replace("2027-03-15 08:00", ""), ""), (ORDERS, "2027-03-16 22:00")],
)
def test_undatable_weekly_cutoff_is_refused(tmp_path, orders, arrival):
    trains = format_trains("Closing;arrival", f"Mon 18:00;{arrival}")
    assert "'Mon 18:00' has no date" in get_input_error(
        write_base_week(tmp_path, orders=orders, trains=trains)
    )


@pytest.mark.parametrize(
    ("header", "cells", "days"),
    [
        ("valid_from;valid_to", "2027-03-16;2027-03-22", [18, 22]),
        ("Gültig ab;Gültig bis", "20270318;", [18, 22, 25]),
        ("Valable du;Valable au", ";18 mars 2027", [15, 18]),
        ("valid_from;valid_to", "01.01.2027;31.12.9999", [15, 18, 22, 25]),
        ("Valid", "13.12.2026 - 21.03.2027", [15, 18]),
        ("valid_from", "2027-03-18/2027-03-22", [18, 22]),
        ("Validité", "du 16/03/2027 au 22/03/2027", [18, 22]),
        ("Gültigkeit", "ab 19.3.27", [22, 25]),
        ("Validity", "until 15 Mar 2027", [15]),
        ("Validity", "20270301-20270315, 20270325-20270401", [15, 25]),
        ("not_on", "2027-03-18", [15, 22, 25]),
        ("Verkehrt nicht am", "15.03.2027, 20.03.2027–23.03.2027", [18, 25]),
    ],
)
def test_validity_and_exceptions(tmp_path, header, cells, days):
    departures = list_departures(
        tmp_path, f"departure;arrival;{header}", f"Mon Thu 20:00;22:00 +1;{cells}"
    )
    assert [int(departure[:2]) for departure, _ in departures] == days


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *[("days", mask) for mask in ("0101000", ".x.x...", "NYNYNNN", "-T-T---", "-M-J---")],
        ("Mo;Di;Mi;Do;Fr;Sa;So", ";x;;x;;;"),
        ("monday;tuesday;wednesday;thursday;friday", "0;1;0;1;0"),
        ("L;M;M;J;V;S;D", "non;oui;non;oui;non;non;non"),
        ("wt;czw", "tak;tak"),
    ],
)
def test_days_as_a_mask_or_as_columns(tmp_path, header, cells):
    departures = list_departures(
        tmp_path, f"departure;arrival;{header}", f"20:00;B 07:00;{cells}", orders=ORDERS
    )
    assert departures == [("16T20:00", "17T07:00"), ("18T20:00", "19T07:00")]


def test_mask_without_leading_zeros_needs_a_full_mask(tmp_path):
    rows = "1000000;20:00;07:00", "10000;21:00;07:00"
    departures = list_departures(tmp_path, "days;departure;arrival", *rows, orders=ORDERS)
    assert [departure for departure, _ in departures] == ["15T20:00", "17T21:00"]
    trains = format_trains("days;departure;arrival", "11111;20:00;07:00")
    assert "names no weekdays" in get_input_error(write_base_week(tmp_path, trains=trains))


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("departure;arrival", "Mon 20:00;C 07:00", ("15T20:00", "17T07:00")),
        ("departure;arrival", "Mon 20:00;22:00 B", ("15T20:00", "16T22:00")),
        ("departure;Ankunftstag;Ankunftszeit", "Mon 20:00;C;07:00", ("15T20:00", "17T07:00")),
        ("departure;arrival", "Mon 25:10;55:00", ("16T01:10", "17T07:00")),
        ("departure;arrival", "Sun 33:00;Tue 07:00", ("15T09:00", "16T07:00")),
        ("departure;arrival", "2027-03-15 25:10;31:00:00", ("16T01:10", "16T07:00")),
        ("Date;ETD;ETA", "15.03.2027;25:10;07:00 +2", ("16T01:10", "17T07:00")),
    ],
)
def test_day_letters_and_times_past_midnight(tmp_path, header, cells, expected):
    assert list_departures(tmp_path, header, cells, orders=ORDERS) == [expected]


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("code", ["hh:mm", "[h]:mm", "h:mm AM/PM", "dd.mm.yyyy hh:mm", "General"])
def test_an_excel_time_keeps_its_days(tmp_path, code, from_1904):
    with xlsxwriter.Workbook(tmp_path / "trains.xlsx", {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        for row, line in enumerate(format_trains("days;departure;arrival", "Mon").splitlines()):
            sheet.write_row(row, 0, line.split(";"))
        sheet.write_row(1, 6, [25 / 24, 55 / 24], book.add_format({"num_format": code}))
    (train,) = plan_without_warnings(write_base_week(tmp_path, trains=None))["trains"]
    assert (train["departure"], train["arrival"]) == ("2027-03-16T01:00:00", "2027-03-17T07:00:00")


@pytest.mark.parametrize("arrival", [datetime(1900, 1, 1, 22), timedelta(hours=46)])
def test_data_frame_time_past_midnight_keeps_its_days(tmp_path, arrival):
    tables = {path.stem: pd.read_csv(path) for path in write_base_week(tmp_path).iterdir()}
    tables["trains"] = tables["trains"].assign(days="Mon", departure=time(20), arrival=arrival)
    assert plan_without_warnings(tables)["trains"][0]["arrival"] == "2027-03-16T22:00:00"


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        ("Mon Wed Fri 20:00;Thu Sat Mon 07:00", 59),
        ("Mon-Fri 20:00;Wed-Sun 07:00", 35),
        ("Fr-Mo 20:00;So-Mi 07:00", 35),
        ("daily 20:00;daily 07:00", 11),
    ],
)
def test_days_of_departure_and_arrival_pair_up_in_order(tmp_path, cells, hours):
    source = write_base_week(
        tmp_path, orders=FORTNIGHT, trains=format_trains("departure;arrival", cells)
    )
    trains = pd.DataFrame(plan_without_warnings(source)["trains"])
    durations = pd.to_datetime(trains["arrival"]) - pd.to_datetime(trains["departure"])
    assert len(durations) >= 6 and set(durations) == {timedelta(hours=hours)}


WEEKLY = "Mon;20:00;22:00 +1"


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            [WEEKLY, ";2027-03-15 21:30;2027-03-16 23:30"],
            "put 2027-03-15 in that row's column not_on",
        ),
        (["Tue;2027-03-15 20:00;2027-03-16 22:00"], "does not include the departure's day, Monday"),
        ([";mardi 15 mars 2027 à 20h00;2027-03-16 22:00"], "has a date that is a Monday"),
        ([";Mon Wed Sun 20:00;Mon Tue Thu 22:00"], "pair up in order"),
        (["even weeks;Mon 20:00;Tue 22:00"], "'even weeks' names no weekdays"),
        (["Mon;;"], "needs a time of day"),
    ],
)
def test_contradictory_schedule_is_refused(tmp_path, rows, expected):
    trains = format_trains("days;departure;arrival", *rows)
    assert expected in get_input_error(write_base_week(tmp_path, trains=trains))


def test_a_dated_row_can_replace_a_weekly_departure(tmp_path):
    rows = f"{WEEKLY};2027-03-15", ";2027-03-15 21:30;2027-03-16 23:30;"
    departures = list_departures(tmp_path, "days;departure;arrival;not_on", *rows, orders=ORDERS)
    assert departures == [("15T21:30", "16T23:30")]


def test_duplicate_train_under_two_names_warns(tmp_path):
    duplicate = TRAINS.splitlines()[1].replace("T1", "T2")
    assert (
        "T1 and T2" in plan_with_warnings(write_base_week(tmp_path, trains=TRAINS + duplicate))[1]
    )
    plan_without_warnings(
        write_base_week(tmp_path, trains=TRAINS + duplicate.replace("20:00", "20:30"))
    )


@pytest.mark.parametrize(
    ("header", "cell", "cost"),
    [
        ("not_on", "2027-03-15", ALL_ROAD_COST),
        ("not_on", "2027-03-16", OPTIMAL_COST),
        ("valid_to", "2027-02-28", ALL_ROAD_COST),
        ("Gültig ab", "16.03.2027", ALL_ROAD_COST),
        ("valid", "2027-03-01 - 2027-03-15", OPTIMAL_COST),
    ],
)
def test_calendar_applies_to_a_dated_row(tmp_path, header, cell, cost):
    result = plan_without_warnings(
        write_base_week(tmp_path, trains=append_column(TRAINS, header, cell))
    )
    assert (result["cost"], "row 2 does not run" in str(result["notes"])) == (
        cost,
        cost == ALL_ROAD_COST,
    )


def test_calendar_needs_a_departure(tmp_path):
    trains = format_trains("not_on", "2027-03-15")
    assert "has no departure" in get_input_error(write_base_week(tmp_path, trains=trains))
