"""Time zones and summer time. Europe's clocks change on 28 March and 31 October 2027."""

import re
import warnings
import zipfile

import pandas as pd
import pytest
from helpers.inputs import (
    PLACES,
    append_column,
    get_input_error,
    plan_with_warnings,
    plan_without_warnings,
    write_base_week,
)

import intermodal as im

ORDER = "order,origin,destination,ready,due\nA,{},{},{},{}\n"
TRAIN = "train,origin,destination,departure,arrival,wagons,price\nT1,{},{},{},{},2,{}\n"
IN_BERLIN = append_column(PLACES, "timezone", "Europe/Berlin")
# The truck takes 2.5 hours from Porto to Vigo, where it is an hour later, and the terminal 2 more.
IBERIA = {
    "distances": "origin,destination,km\nPorto,Vigo,150\nPorto,Madrid,560\nVigo,Madrid,590\n",
    "places": "place,latitude,longitude,timezone\nPorto,41.15,-8.61,Europe/Lisbon\n"
    "Vigo,42.24,-8.72,Europe/Madrid\nMadrid,40.42,-3.70,Europe/Madrid\n",
    "orders": ORDER.format("Porto", "Madrid", "2027-03-15 08:00", "2027-03-18 18:00"),
}
BY_TRUCK, BY_TRAIN = 560 * 1.5, 150 * 1.5 + 50 + 300


def write_iberia(path, departure="2027-03-15 13:30", arrival="2027-03-16 06:00", **tables):
    trains = TRAIN.format("Vigo", "Madrid", departure, arrival, 300)
    return write_base_week(path, **IBERIA | {"trains": trains} | tables)


def write_alps(path, ready, due, departure, arrival, places=None):
    """One container, for 610 by train and 1,200 by road."""
    orders = ORDER.format("Köln", "Milan", ready, due)
    trains = TRAIN.format("Köln", "Busto", departure, arrival, 500)
    return write_base_week(path, orders=orders, trains=trains, places=places)


@pytest.mark.parametrize(
    ("departure", "arrival", "cost"),
    [
        ("2027-03-15 13:29", "2027-03-16 06:00", BY_TRUCK),
        ("2027-03-15 13:30", "2027-03-16 06:00", BY_TRAIN),
        ("2027-03-15T12:29Z", "2027-03-16 06:00", BY_TRUCK),
        ("2027-03-15T12:30Z", "2027-03-16 06:00", BY_TRAIN),
        ("Mon 13:29", "06:00 +1", BY_TRUCK),
        ("Mon 13:30", "Thu 16:00", BY_TRAIN),
        ("Mon 13:30", "Thu 16:01", BY_TRUCK),
    ],
)
def test_time_is_local_to_its_place(tmp_path, departure, arrival, cost):
    assert plan_without_warnings(write_iberia(tmp_path, departure, arrival))["cost"] == cost


@pytest.mark.parametrize(("arrival", "late"), [("2027-03-16 19:30", 0), ("2027-03-16 20:31", 1)])
def test_due_date_ends_in_the_destination_zone(tmp_path, arrival, late):
    orders = append_column(ORDER.format("Madrid", "Porto", "", "2027-03-16"), "fixed", "T1")
    trains = TRAIN.format("Madrid", "Vigo", "2027-03-15 13:00", arrival, 300)
    assert (
        plan_with_warnings(write_iberia(tmp_path, orders=orders, trains=trains))[0][
            "late_containers"
        ]
        == late
    )


def test_weekly_train_may_arrive_on_the_day_before_it_left(tmp_path):
    trains = TRAIN.format("Vigo", "Porto", "Tue 00:05", "23:55", 300)
    (train,) = plan_with_warnings(write_iberia(tmp_path, trains=trains))[0]["trains"]
    assert pd.Timestamp(train["arrival"]) - pd.Timestamp(train["departure"]) == pd.Timedelta("50m")


def test_place_without_a_zone_takes_the_most_common(tmp_path):
    places = IBERIA["places"].replace("-8.72,Europe/Madrid", "-8.72,") + "Lugo,,,europe/madrid\n"
    result = plan_without_warnings(write_iberia(tmp_path, "2027-03-15 13:29", places=places))
    assert result["cost"] == BY_TRUCK
    assert "Europe/Madrid, the zone of most places, is also taken for Vigo" in str(result["notes"])


@pytest.mark.parametrize("zone", ["Europe/Berln", "GMT", "GMT+1", "Etc/GMT+1", "UTC+1", "1"])
def test_invalid_place_zone_is_refused(tmp_path, zone):
    message = get_input_error(
        write_base_week(tmp_path, places=append_column(PLACES, "Time zone", zone))
    )
    assert f"{zone!r} is no time zone" in message and "did you mean 'Etc" not in message


@pytest.mark.parametrize("departure", ["Mon 08:00-10:00", "2027-03-15 08:00-10:00"])
def test_window_is_refused_among_local_times(tmp_path, departure):
    assert "is a window of time" in get_input_error(write_iberia(tmp_path, departure))


def write_zoned_headers(path, order_zone, train_zone, departure, places=None):
    """The container is at the terminal at 10:00 on the orders' clock: 610 by train, else 1,200."""
    orders = ORDER.format("Köln", "Milan", "2027-03-15 08:00", "2027-03-18 18:00")
    trains = TRAIN.format("Köln", "Busto", departure, "22:00 +1", 500)
    orders = re.sub("(ready|due)", rf"\1 {order_zone}", orders)
    trains = re.sub("(departure|arrival)", rf"\1 {train_zone}", trains)
    return write_base_week(path, orders=orders, trains=trains, places=places)


@pytest.mark.parametrize("day", ["2027-03-15", "Mon"])
@pytest.mark.parametrize(
    ("order_zone", "train_zone", "places", "hour"),
    [
        ("(CET)", "(UTC)", None, 9),
        ("(GMT+1)", "UTC", None, 9),
        ("(Europe/Lisbon)", "(UTC+02:00)", None, 12),
        ("", "(UTC)", IN_BERLIN, 9),
        ("", "(MEZ)", None, 10),
    ],
)
def test_header_zone_is_applied(tmp_path, order_zone, train_zone, places, hour, day):
    for time, cost in (f"{hour}:00", 610), (f"{hour - 1}:59", 1200):
        source = write_zoned_headers(tmp_path, order_zone, train_zone, f"{day} {time}", places)
        assert plan_without_warnings(source)["cost"] == cost


@pytest.mark.parametrize(
    ("zone", "message"), [("(UTC)", "has a time zone, unlike"), ("(EST)", "ambiguous time zone")]
)
def test_ambiguous_header_zone_is_refused(tmp_path, zone, message):
    assert message in get_input_error(write_zoned_headers(tmp_path, "", zone, "2027-03-15 09:30"))


@pytest.mark.parametrize(("zone", "cost"), [("UTC", 610), ("Europe/Berlin", 1200)])
def test_zone_column_is_applied(tmp_path, zone, cost):
    source = write_zoned_headers(tmp_path, "", "", "2027-03-15 09:30", IN_BERLIN)
    trains = source / "trains.csv"
    trains.write_text(append_column(trains.read_text("utf-8"), "Time zone", zone), "utf-8")
    assert plan_without_warnings(source)["cost"] == cost


@pytest.mark.parametrize(
    ("ready", "message"),
    [
        ("2027-03-15 06:00-08:00", "is a window of time"),
        ("Tue 2027-03-15 08:00", "has a date that is a Monday"),
    ],
)
def test_ambiguous_or_contradictory_time_is_refused(tmp_path, ready, message):
    assert f"{ready!r} {message}" in get_input_error(write_alps(tmp_path, ready, "", "", ""))


@pytest.mark.parametrize(("ready", "cost"), [("18:00", 610), ("18:01", 1200)])
@pytest.mark.parametrize("day", ["2027-03-22", "2027-03-29", "2027-11-01"])
def test_weekly_trains_follow_summer_time(tmp_path, day, ready, cost):
    ready = pd.Timestamp(f"{day} {ready}", tz="Europe/Berlin")
    due = ready + pd.Timedelta(days=3)
    source = write_alps(
        tmp_path, ready.isoformat(), due.isoformat(), "Mon 20:00", "Tue 22:00", IN_BERLIN
    )
    assert plan_without_warnings(source)["cost"] == cost


@pytest.mark.parametrize(("day", "hours"), [("03-27", 23), ("10-30", 25)])
def test_duration_accounts_for_a_clock_change(tmp_path, day, hours):
    source = write_alps(tmp_path, f"2027-{day} 18:00", "", "Sat 20:00", "Sun 20:00", IN_BERLIN)
    train = plan_without_warnings(source)["trains"][0]
    length = pd.Timestamp(train["arrival"]) - pd.Timestamp(train["departure"])
    assert length == pd.Timedelta(hours=hours)


@pytest.mark.parametrize("day", ["2027-03-28", "2027-10-31"])
def test_dated_time_in_a_clock_change_is_refused(tmp_path, day):
    def write_source(ready):
        return write_alps(tmp_path, f"{day} {ready}", "", "Sun 20:00", "Mon 22:00", IN_BERLIN)

    assert f"{day} 02:30:00+01:00" in get_input_error(write_source("02:30"))
    assert plan_without_warnings(write_source("02:30+01:00"))["cost"] == 610
    assert "exists twice" in get_input_error(write_source("00:00"), now=f"{day} 02:30")


@pytest.mark.parametrize(
    ("day", "expected"), [("2027-03-28", "01:30:00+01:00"), ("2027-10-31", "02:30:00+02:00")]
)
def test_weekly_departure_in_a_clock_change_takes_the_earlier_time(tmp_path, day, expected):
    result = plan_without_warnings(
        write_alps(tmp_path, f"{day} 00:00", "", "Sun 02:30", "Mon 22:00", IN_BERLIN)
    )
    assert result["trains"][0]["departure"] == f"{day}T{expected}"
    assert "the earlier of its two possible times" in str(result["notes"])


@pytest.mark.parametrize(("ready", "cost"), [("00:30Z", 610), ("01:30Z", 1200)])
def test_aware_timestamp_keeps_its_offset_in_a_repeated_hour(tmp_path, ready, cost):
    """Both are 02:30 in Berlin. The container takes two hours to reach the train."""
    source = write_alps(tmp_path, "", "", "2027-10-31T03:00Z", "2027-11-01T22:00Z")
    tables = {path.stem: pd.read_csv(path) for path in source.iterdir()}
    tables["orders"]["ready"] = pd.Timestamp(f"2027-10-31 {ready}").tz_convert("Europe/Berlin")
    assert plan_without_warnings(tables)["cost"] == cost


@pytest.mark.parametrize(("now", "cost"), [("08:30", 610), ("08:31", 1200)])
@pytest.mark.parametrize("places", [None, IN_BERLIN])
def test_now_has_the_offset_in_force(tmp_path, places, now, cost):
    times = "2027-03-26T08:00+01:00", "2027-04-02T18:00+02:00"
    source = write_alps(
        tmp_path, *times, "2027-03-29T10:30+02:00", "2027-03-30T22:00+02:00", places
    )
    assert plan_without_warnings(source, now=f"2027-03-29 {now}")["cost"] == cost


@pytest.mark.parametrize(
    ("day", "offset", "now"),
    [("2027-03-29", "+02:00", "2027-03-26 08:00"), ("2027-03-26", "+01:00", "2027-03-29 08:00")],
)
def test_now_with_an_ambiguous_offset_is_refused(tmp_path, day, offset, now):
    source = write_alps(tmp_path, "", "", f"{day}T01:00{offset}", f"{day}T23:00{offset}")
    assert f"is ambiguous: give '{now}{offset}'" in get_input_error(source, now=now)
    assert (
        not plan_with_warnings(source, now=f"{now}+02:00")[1]
        and not plan_with_warnings(source, now=day)[1]
    )


def test_weekly_offset_that_differs_from_other_times_is_refused(tmp_path):
    def write_source(due):
        weekly = "Mon 20:00+01:00", "Tue 22:00+01:00"
        return write_alps(tmp_path, "2027-03-22T08:00+01:00", due, *weekly)

    assert plan_without_warnings(write_source("2027-03-26T18:00+01:00"))["cost"] == 610
    assert "column timezone" in get_input_error(write_source("2027-04-02T18:00+02:00"))


@pytest.mark.parametrize(("ready", "kept"), [("18:00", 1), ("18:01", 0)])
def test_expected_orders_keep_their_local_time_in_another_season(tmp_path, ready, kept):
    source = write_alps(
        tmp_path, "2027-03-29 08:00", "2027-04-02", "Mon 20:00", "Tue 22:00", IN_BERLIN
    )
    earlier = {"order": "E", "origin": "Köln", "destination": "Milan", "due": "2027-03-25"}
    earlier |= {"containers": 2, "ready": f"2027-03-22 {ready}", "road_cost": 5000}
    result = plan_without_warnings(source, expected=pd.DataFrame([earlier]))
    assert result["cost"] == (1200 if kept else 610)


BOTH_WAYS = {
    "orders": IBERIA["orders"]
    + "B,Madrid,Porto,2027-03-15 09:00,2027-03-18 17:00\nC,Vigo,Porto,,\n",
    "trains": TRAIN.format("Vigo", "Madrid", "2027-03-15 13:30", "2027-03-16 06:00", 300)
    + "T2,Madrid,Porto,2027-03-15 21:00,2027-03-16 07:00,1,300\nT3,Porto,Vigo,,,1,900\n",
}


def test_outputs_show_local_times(tmp_path):
    plan = im.plan_freight(write_iberia(tmp_path, **BOTH_WAYS))
    result = plan.to_dict()
    a, b, _ = result["assignments"]
    assert [a[x][11:] for x in ("truck_leaves", "departure", "arrival", "due")] == [
        *["08:00:00+00:00", "13:30:00+01:00", "08:00:00+01:00", "18:00:00+01:00"]
    ]
    assert (b["arrival"][11:], b["due"][11:]) == ("09:00:00+00:00", "17:00:00+00:00")
    assert b["itinerary"] == "Madrid (2027-03-15 21:00+01:00) to Porto (2027-03-16 07:00+00:00)"
    truck = result["trucks"][0]
    assert (truck["pick_up"][11:], truck["delivery"][11:]) == ("08:00:00+00:00", "11:30:00+01:00")

    plan.save(*(out := [tmp_path / f"plan.{kind}" for kind in ("csv", "html", "xlsx")]))
    texts = [path.read_text("utf-8") for path in out[:2]]
    with zipfile.ZipFile(out[2]) as book:
        texts.append("".join(book.read(part).decode() for part in book.namelist()))
    for text in texts:  # T2 arrives in Porto when it is 08:00 in Madrid
        assert "03-16 07:00+00:00" in text and not re.search(r"03-16 (10:00|07:00)\+01", text)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("now", [None, "2027-03-15 09:30", "2027-03-16 12:00"])
@pytest.mark.parametrize("had_zones", [True, False])
def test_saved_plan_reopens_unchanged(tmp_path, kind, now, had_zones):
    """Earlier releases did not read the zones, and saved local times with no offset."""
    (tmp_path / "week").mkdir()
    source = write_iberia(tmp_path / "week", **BOTH_WAYS)
    plan = im.plan_freight(source, ignore=[] if had_zones else ["places.timezone"])
    plan.save(saved := tmp_path / f"plan.{kind}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no readable departure for C,")  # which has no times
        warnings.filterwarnings("error", category=UserWarning, append=True)
        again = im.plan_freight(source, previous=saved, now=now)
    again.save(tmp_path / "again.html", tmp_path / "again.xlsx")
    result = again.to_dict()
    assert result["cost"] == plan.cost
    assert not (result["changes"] or result["retimed_trains"] or result["shifted_deliveries"])
