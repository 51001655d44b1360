"""Timetables as operators publish them, and the names of their departures."""

import random
import unicodedata
from datetime import datetime, time, timedelta

import pandas as pd
import pytest
from helpers.inputs import (
    DISTANCES,
    OPTIMAL_COST,
    ORDERS,
    TRAINS,
    append_column,
    get_input_error,
    plan_without_warnings,
    write_base_week,
)
from helpers.networks import generate_random_network

import intermodal as im
from intermodal.planner.conventions import ParseError
from intermodal.planner.tables.weekdays import WeekdayParser

HEADER = "train,origin,destination,days,departure,arrival,wagons,price\n"


def format_trains(*rows):
    return HEADER + "".join(f"{row.replace(',', ',Köln,Busto,', 1)},2,500\n" for row in rows)


def get_times_by_train(result):
    return {
        row["train"]: (row["departure"][8:16], row["arrival"][8:16]) for row in result["trains"]
    }


@pytest.mark.parametrize(
    ("rows", "expected"),  # the orders run from Monday 15 March to Thursday 18 March
    [
        (["T,,Mon 20:00,Tue 22:00"], {"T 2027-03-15": ("15T20:00", "16T22:00")}),
        (["T,,20:00 Mon,Tue - 22:00"], {"T 2027-03-15": ("15T20:00", "16T22:00")}),
        (["T,,Thu 20:00,Thu 06:00"], {"T 2027-03-18": ("18T20:00", "25T06:00")}),
        (["T,,Mo. 8 pm,Mo. 20:00"], {"T 2027-03-15": ("15T20:00", "22T20:00")}),
        (["T,Sat-Mon,20:00,22:00 +2"], {"T 2027-03-15": ("15T20:00", "17T22:00")}),
        (["T,Tue,20:00,07:00"], {"T 2027-03-16": ("16T20:00", "17T07:00")}),
        (["T,Mon,24:00,07:00 +12"], {"T 2027-03-16": ("16T00:00", "27T07:00")}),
        (["T,Fri,20:00,07:00"], {}),
        (["T,.2..567,20:00,07:00"], {"T 2027-03-16": ("16T20:00", "17T07:00")}),
        (
            ["T,Mon Wed Fri,06:00,07:00 (+1)"],
            {"T 2027-03-15": ("15T06:00", "16T07:00"), "T 2027-03-17": ("17T06:00", "18T07:00")},
        ),
        (
            ["T,Mon,06:00,22:00", "T,,Mon 20:00,Wed 07:00"],
            {
                "T 2027-03-15 06:00": ("15T06:00", "15T22:00"),
                "T 2027-03-15 20:00": ("15T20:00", "17T07:00"),
            },
        ),
        (["T,daily,2027-03-15 20:00,07:00 +1"], {"T": ("15T20:00", "16T07:00")}),
        (["T,Mon,15.03.27,07:00 +1"], {"T": ("15T00:00", "16T07:00")}),  # not at 15:03:27
        (["T,Tue,10.05.00,07:00"], {"T 2027-03-16": ("16T10:05", "17T07:00")}),  # not in 2000
        (
            ["7.0,,2027-03-15 20:00,2027-03-16 07:00", "7.0,2,2027-03-16 20:00,2027-03-17 07:00"],
            {"7 2027-03-15": ("15T20:00", "16T07:00"), "7 2027-03-16": ("16T20:00", "17T07:00")},
        ),
    ],
)
def test_rows_expand_to_departures(tmp_path, rows, expected):
    assert (
        get_times_by_train(
            plan_without_warnings(write_base_week(tmp_path, trains=format_trains(*rows)))
        )
        == expected
    )


@pytest.mark.parametrize("day", ["Tue", "+1"])
def test_the_day_of_arrival_in_a_column_of_its_own(tmp_path, day):
    trains = append_column(format_trains("T,Mon,20:00,22:00"), "Arrival day", day)
    result = plan_without_warnings(write_base_week(tmp_path, trains=trains))
    assert get_times_by_train(result) == {"T 2027-03-15": ("15T20:00", "16T22:00")}


@pytest.mark.parametrize("time_of_day", ["20:15 uur", "kl. 20:15", "20.15"])
def test_date_column_joins_a_time_in_a_local_notation(tmp_path, time_of_day):
    trains = append_column(format_trains("T,,2027-03-15,07:00 +1"), "Departure time", time_of_day)
    columns = {"trains.departure": "departure+Departure time"}
    result = plan_without_warnings(write_base_week(tmp_path, trains=trains), columns=columns)
    assert get_times_by_train(result) == {"T": ("15T20:15", "16T07:00")}


@pytest.mark.parametrize("valid_from", ["01.01.00", "01/01/00", datetime(1901, 1, 1)])
def test_placeholder_date_starts_the_validity(tmp_path, valid_from):
    source = write_base_week(tmp_path, trains=format_trains("T,Mon,20:00,22:00"))
    tables = {path.stem: pd.read_csv(path) for path in source.glob("*.csv")}
    tables["trains"]["valid_from"] = valid_from
    assert list(get_times_by_train(plan_without_warnings(tables))) == ["T 2027-03-15"]


def test_the_period_of_an_order_with_no_due_is_two_weeks(tmp_path):
    orders = ORDERS.replace("2027-03-18 18:00", "")
    result = plan_without_warnings(
        write_base_week(tmp_path, orders=orders, trains=format_trains("T,daily,20:00,22:00 +1"))
    )
    assert list(get_times_by_train(result)) == [f"T 2027-03-{day}" for day in range(15, 30)]
    assert {row["wagons"] for row in result["trains"]} == {2}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["T,,Di 20:00,Sa 22:00"], "'Di 20:00' is Tue in German but Sun in French"),
        (["T,,20:00,22:00"], "has no day"),
        (["T,daily,20.10.30,22:00"], "'20.10.30' may be a date or a time"),
        (["T,,Mon,Tue 22:00"], "has no time of day"),
        (["T,sometimes,20:00,22:00"], "column 'days': 'sometimes' names no weekdays"),
        (["T,Mon,20:00,07:00 +0"], "is before the departure"),
        (["T,Mon Wed,20:00,Tue 07:00"], "a day for each day"),
        (["T,Wed,Mon 20:00,Tue 07:00"], "differs from the departure's own day"),
        (["T,Mon,20:00,2027-03-16 07:00"], "runs every week"),
        (["T,Mon,18:00-20:00,22:00"], "is a window of time"),
        (["T,Mon,20:00,22:00", "T,daily,20:00,23:00"], "is repeated from row 2"),
    ],
)
def test_invalid_schedule_is_one_error(tmp_path, rows, message):
    error_text = get_input_error(write_base_week(tmp_path, trains=format_trains(*rows)))
    assert error_text.startswith("1 error") and message in error_text


def test_a_weekly_train_needs_a_ready_time(tmp_path):
    orders = ORDERS.replace("2027-03-15 08:00", "")
    source = write_base_week(tmp_path, orders=orders, trains=format_trains("T,Mon,20:00,22:00"))
    assert "need a ready time" in get_input_error(source)


@pytest.mark.parametrize(
    ("texts", "days"),
    [
        (["Di", "Mo"], [1]),
        (["Di", "Lu"], [6]),
        (["Di", "täglich"], [1]),
        (["Do", "Vi"], [6]),
        (["ma t/m vr"], [0, 1, 2, 3, 4]),
        (["Mo-Mi, Fr"], [0, 1, 2, 4]),
        (["Mon-Wed-Fri"], [0, 2, 4]),
        (["Mondays to Wednesdays"], [0, 1, 2]),
        (["lundi et jeudi"], [0, 3]),
        (["mar/gio"], [1, 3]),
        (["sáb", "mié"], [5]),
        (["pn, śr, pt"], [0, 2, 4]),
        (["út čt"], [1, 3]),
        (["Dienstag", "Mon", "jeudi"], [1]),
        (["Ma"], None),
        (["Di", "Mo", "Lu"], None),
        (["M W F"], None),
        (["1-5"], [0, 1, 2, 3, 4]),
        (["1.3.5.."], [0, 2, 4]),
        (["1-3----"], [0, 2]),
        (["1-3-5-7"], [0, 2, 4, 6]),
        (["1-3, 6"], [0, 1, 2, 5]),
        (["2", "135"], [1]),
        (["Di", "Mi", "135"], [1]),
        (["2", "2-3", "1.5", "12"], None),  # the days that a train takes?
        (["1111100"], [0, 1, 2, 3, 4]),
        (["6-2"], None),
    ],
)
def test_weekday_language_is_inferred_from_the_table(texts, days):
    if days is None:
        with pytest.raises(ParseError):
            WeekdayParser(texts)(texts[0])
    else:
        assert sorted(WeekdayParser(texts)(texts[0])) == days


@pytest.mark.slow
def test_a_large_weekly_timetable_plans_like_its_dated_departures():
    """Over 5,000 departures, most of which no order can use, with times as cells and as text."""
    rng, tables = random.Random(1), generate_random_network(4)
    monday, names = datetime(2027, 3, 1), ["Mo", "Di", "Mi", "Do", "Fr", "Sa", "So"]
    tables["orders"].loc[0, ["ready", "due"]] += timedelta(days=21)
    weekly, dated = [], []
    for k in range(2400):
        row = {"origin": f"W{k % 3 + 1}", "destination": "E1", "wagons": 1, "price": 200 + k / 5}
        departure = timedelta(days=rng.randrange(7), hours=rng.randrange(24), minutes=30)
        arrival = departure + timedelta(hours=rng.randrange(8, 60))
        cells = [(monday + offset).time() for offset in (departure, arrival)]
        cells = [rng.choice([cell, f"{cell:%H:%M}"]) for cell in cells]
        weekly.append(
            {"train": k, "Departure day": names[departure.days], "Departure time": cells[0]}
            | {"Arrival day": names[arrival.days % 7], "Arrival time": cells[1], **row}
        )
        for start in (monday, monday + timedelta(days=21)):
            times = {"departure": start + departure, "arrival": start + arrival}
            dated.append({"train": f"{k} {start + departure:%F}", **times, **row})
    assert any(isinstance(row["Departure time"], time) for row in weekly)
    result, expected = (
        plan_without_warnings(tables | {"trains": pd.DataFrame(t)}) for t in (weekly, dated)
    )
    assert (result["cost"], result["late_containers"]) == (
        expected["cost"],
        expected["late_containers"],
    )
    assert 0 < len(result["trains"]) < 1000
    assert {row["train"] for row in result["trains"]} < {row["train"] for row in dated}


@pytest.mark.parametrize(
    ("due", "options", "cost"),
    [
        ("", {}, 1200),
        ("", {"carbon_price": 1000}, 1310),
        ("2027-03-15 19:00", {}, 1310),  # the truck would be late
    ],
)
def test_only_dominated_trains_are_pruned_past_the_limit(tmp_path, due, options, cost):
    orders = f"order,origin,destination,ready,due\nA,Köln,Milan,2027-03-15 08:00,{due}\n"
    orders += "B,Köln,Bonn,2027-03-15 08:00,\n"
    rows = "".join(f"{k},Köln,Busto,daily,20:00,22:00 +1,2,1500,900\n" for k in range(400))
    trains = f"{HEADER[:-1]},co2_kg\nClean,Köln,Busto,Mon,11:00,16:00,1,1200,10\n{rows}"
    source = write_base_week(
        tmp_path, orders=orders, trains=trains, distances=DISTANCES + "Busto,Bonn,750"
    )
    result = plan_without_warnings(source, **options)
    assert result["assignments"][0]["cost"] == cost
    assert len(result["trains"]) <= 3


MONDAY, LATER = (
    "41250,,2027-03-15 20:00,2027-03-16 22:00",
    "41250,,2027-03-15 21:00,2027-03-16 23:00",
)
TUESDAY = "41250,,2027-03-16 20:00,2027-03-17 22:00"


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("before", "after", "moved"),
    [
        ([MONDAY, TUESDAY], [MONDAY], {"A"}),  # B had Monday; A had Monday and Tuesday
        ([MONDAY], [TUESDAY, MONDAY], set()),
        ([MONDAY], [LATER, MONDAY], set()),
        ([MONDAY], ["41250.0,Mon,20:00,22:00 +1"], set()),
        (["41250,Mon,20:00,22:00 +1"], [MONDAY], set()),
    ],
)
def test_replanning_resolves_dated_and_undated_names(tmp_path, kind, before, after, moved):
    previous = im.plan_freight(write_base_week(tmp_path, trains=format_trains(*before)))
    previous.save(saved := tmp_path / f"plan.{kind}")
    source = write_base_week(tmp_path, trains=format_trains(*after))
    result = plan_without_warnings(source, previous=saved, rebooking_fee=10_000)
    assert {change["order"] for change in result["changes"]} == moved
    assert {change["from"] for change in result["changes"]} <= {"41250 2027-03-16"}


def test_cancelling_one_departure_keeps_the_other_of_that_day(tmp_path):
    previous = im.plan_freight(write_base_week(tmp_path, trains=format_trains(MONDAY, LATER)))
    result = plan_without_warnings(
        write_base_week(tmp_path, trains=format_trains(LATER)),
        previous=previous,
        rebooking_fee=10_000,
    )
    assert {change["from"] for change in result["changes"]} == {"41250 2027-03-15 20:00"}


@pytest.mark.parametrize(
    ("rows", "fixed", "train"),
    [
        ([MONDAY], "41250 2027-03-15", "41250"),
        ([MONDAY], "41250.0", "41250"),
        ([MONDAY, TUESDAY], "41250 2027-03-16 20:00", "41250 2027-03-16"),
        (["41250,Tue,20:00,22:00 +1"], "41250", "41250 2027-03-16"),
    ],
)
def test_fixed_resolves_dated_and_undated_names(tmp_path, rows, fixed, train):
    orders = append_column(ORDERS, "fixed", fixed, "road")
    result = plan_without_warnings(
        write_base_week(tmp_path, orders=orders, trains=format_trains(*rows))
    )
    assert result["assignments"][0]["train"] == train


def test_ambiguous_fixed_train_is_refused(tmp_path):
    orders = append_column(ORDERS, "fixed", "41250", "41250 2027-03-17")
    message = get_input_error(
        write_base_week(tmp_path, orders=orders, trains=format_trains(MONDAY, TUESDAY))
    )
    assert "one of '41250 2027-03-15', '41250 2027-03-16'" in message
    assert "'41250 2027-03-17' is an unknown train" in message


def test_a_name_is_the_same_in_any_unicode_form(tmp_path):
    orders, trains = (
        ORDERS.replace("A,", "Müller,").replace("B,", "17,"),
        TRAINS.replace("T1", "Zürich"),
    )
    previous = im.plan_freight(write_base_week(tmp_path, orders=orders, trains=trains))
    orders, trains = (unicodedata.normalize("NFD", text) for text in (orders, trains))
    source = write_base_week(tmp_path, orders=orders.replace("17,", "17.0,"), trains=trains)
    result = plan_without_warnings(source, previous=previous)
    assert (result["cost"], result["changes"]) == (OPTIMAL_COST, [])
