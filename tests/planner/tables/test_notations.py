"""Notations of numbers and dates, and round trips of known tables through random dialects."""

import csv
import io
import warnings
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import intermodal as im
from intermodal.planner.inputs.schema import ReadingOptions
from intermodal.planner.inputs.source import read_input
from intermodal.planner.model.objectives import COST
from intermodal.planner.preparation import prepare_freight
from intermodal.planner.tables import dates, numbers
from intermodal.planner.tables.reader import Reader
from intermodal.planner.template import example_tables

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=120)
NAMES = ["007", "NA", "1E5", "Łódź", "None", "a,b", "c;d", 'the "big" one', "1.200", "=A1", "-"]

dialects = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["csv", "csv", "csv", "xlsx", "xlsx as text"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1250"]),
        "delimiter": st.sampled_from(",;\t"),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "marks": st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")]),
        "money": st.sampled_from(["{}", "€{}", "{} €", "EUR {}"]),
        "date": st.sampled_from(
            [
                "%Y-%m-%dT%H:%M:%S",
                "%d.%m.%Y %H:%M",
                "%d/%m/%Y %H:%M",
                "%m/%d/%Y %I:%M %p",
                "%d %b %Y %H:%M",
            ]
        ),
        "case": st.sampled_from([str, str.upper, lambda word: word.replace("_", " ").capitalize()]),
        "titles": st.sampled_from([[], [["Week 9, as sent; draft"], []], [["Exported", "today"]]]),
        **dict.fromkeys(["sep", "margin", "gaps", "trailing", "spaces"], st.booleans()),
    }
)


def format_cell(cell, dialect):
    if isinstance(cell, datetime):
        cell = cell.strftime(dialect["date"])
    elif isinstance(cell, float):
        decimal, thousands = dialect["marks"]
        digits = f"{cell:,.2f}".translate({ord("."): decimal, ord(","): thousands})
        cell = dialect["money"].format(digits)
    return "" if cell is None else f" {cell} " if dialect["spaces"] else str(cell)


def write_tables(directory, tables, dialect):
    """Write tables (lists of rows, header first), and return the path to plan from."""
    book = openpyxl.Workbook()
    for name, rows in tables.items():
        if dialect["kind"] != "xlsx":
            rows = [[format_cell(cell, dialect) for cell in row] for row in rows]
        rows = [[""] * dialect["margin"] + list(row) + [""] * dialect["trailing"] for row in rows]
        rows = dialect["titles"] + [r for row in rows for r in [row] + [[]] * dialect["gaps"]]
        if dialect["kind"] == "csv":
            text = io.StringIO()
            text.write(f"sep={dialect['delimiter']}{dialect['newline']}" * dialect["sep"])
            style = {key: dialect[key] for key in ("delimiter", "quoting")}
            csv.writer(text, lineterminator=dialect["newline"], **style).writerows(rows)
            path = directory / f"{dialect['case'](name)}.csv"
            path.write_bytes(text.getvalue().encode(dialect["encoding"]))
        else:
            sheet = book.create_sheet(dialect["case"](name))
            for row in rows:
                sheet.append(row)
            for cell in sheet._cells.values():
                cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    if dialect["kind"] != "csv":
        book.save(directory / "book.xlsx")
        return directory / "book.xlsx"
    return directory if len(tables) > 1 else path


def read_freight(source):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", ".*(is 0. To close|planned as a task)")
        reader = Reader(None, None, "cp1250")  # one name is too little to detect a code page
        return prepare_freight(reader, read_input(reader, source, ReadingOptions()), [COST]).freight


costs = st.none() | st.integers(-(10**5), 10**9).map(lambda cents: cents / 100)


@pytest.mark.slow
@SEEDED
@given(
    dialects,
    st.lists(st.sampled_from(NAMES), min_size=1, unique=True),
    st.sampled_from([["road"], ["truck"], []]),
    st.data(),
)
def test_cost_sheet_round_trip(tmp_path_factory, dialect, tasks, road, data):
    trains = data.draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True))
    width = len(road) + len(trains)
    cells = [data.draw(st.lists(costs, min_size=width, max_size=width)) for _ in tasks]
    rows = [
        [*map(dialect["case"], ["task", "containers", *road]), *trains],
        *([task, j + 1, *cells[j]] for j, task in enumerate(tasks)),
        [dialect["case"]("wagons"), None, *[None] * len(road), *range(len(trains))],
    ]
    freight = read_freight(write_tables(tmp_path_factory.mktemp("sheet"), {"costs": rows}, dialect))
    assert (freight.order_names, freight.train_names) == (tasks, trains)
    expected = [[float("inf") if c is None else c for c in [None] * (not road) + r] for r in cells]
    assert freight.cost_sheet.tolist() == expected
    assert freight.wagons.tolist() == list(range(len(trains)))
    assert freight.containers.tolist() == list(range(1, len(tasks) + 1))


@pytest.mark.slow
@settings(SEEDED, max_examples=60)
@given(dialects)
def test_timetable_round_trip(tmp_path_factory, dialect):
    frames = example_tables()
    frames["places"] = frames["places"].replace("Liège", "Luik")  # cp1250 has no è
    frames["orders"] = frames["orders"].replace("Liège", "Luik")
    frames["trains"] = frames["trains"].astype({"price": float})
    for frame in frames.values():  # a week that holds the 13th, which settles the date order
        for column in frame.select_dtypes("datetime"):
            frame[column] += timedelta(days=9)
    tables = {}
    for name, frame in frames.items():
        shown = frame.astype({"latitude": str, "longitude": str}) if name == "places" else frame
        for column in shown.columns.intersection(["origin", "destination"]):
            shown = shown.assign(**{column: shown[column].map(dialect["case"])})
        cells = shown.astype(object).where(shown.notna(), None).to_numpy().tolist()
        tables[name] = [list(map(dialect["case"], frame.columns)), *cells]
    freight, clean = (
        read_freight(write_tables(tmp_path_factory.mktemp("week"), tables, dialect)),
        read_freight(frames),
    )
    orders, routes = np.indices((len(clean.order_names), 1 + len(clean.wagons)), sparse=True)
    costs = [each.get_journeys(orders, routes[0]).cost.tolist() for each in (freight, clean)]
    assert costs[0] == costs[1]
    assert freight.network.orders.due.tolist() == clean.network.orders.due.tolist()
    assert freight.network.trains.arrival.tolist() == clean.network.trains.arrival.tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    {
        "1'234.5": (1234.5, None),
        "1 234 567": (1234567, 1234567),
        "1,20,000": (120000, None),
        "1200,-": (None, 1200),
        "(€5)": (-5, -5),
        "−$ 5": (-5, -5),
        "1,5E+03": (None, 1500),
        ".5": (0.5, None),
        "95.00-": (-95, None),
        "1.200,50- EUR": (None, -1200.5),
        "120 zł": (120, 120),
        **dict.fromkeys(
            ["1,2,3", "12 34", "5%", "1_000", "nan", "€", "1€2", "3-4", "-5-"], (None, None)
        ),
    }.items(),
)
def test_number_notations(text, expected):
    assert numbers.parse_number_candidates(text) == expected


@pytest.mark.parametrize(
    ("cell", "expected"),
    {
        "31 Mar 2027": "2027-03-31",
        "31-Mar-27 12:05 AM": "2027-03-31 00:05:00",
        "Wed, March 31st, 2027 2 pm": "2027-03-31 14:00:00",
        "31.03.27 24:00": "2027-04-01 00:00:00",
        "2027/3/31": "2027-03-31",
        "2027-03-31T14:00:00-03:30": "2027-03-31 14:00:00-03:30",
        "30.3.2027 25:10": "2027-03-31 01:10:00",
        "Mittwoch, 31. März 2027 um 14:00 Uhr": "2027-03-31 14:00:00",
        "mar 30 marzo 2027": "2027-03-30",
        "Mar 30, 2027": "2027-03-30",
        "1er août 2027 à 8h": "2027-08-01 08:00:00",
        "31 de diciembre de 2027": "2027-12-31",
        "31-mrt-27": "2027-03-31",
        "5 października 2027 r.": "2027-10-05",
        "5. června 2027": "2027-06-05",
        "5. července 2027": "2027-07-05",
        "2027. március 31.": "2027-03-31",
        46477: "2027-03-31",
        "46477,5": "2027-03-31 12:00:00",
        **dict.fromkeys(
            ["14:00", "31 Mar", "27-03-31", "2027-02-30", "1.4.2027 81:00", "1 jui 2027", 7], "None"
        ),
    }.items(),
)
def test_date_notations(cell, expected):
    value = dates.parse_time_candidates(cell)[0]
    dated = value and value.day and (value.day if value.is_bare_date else value.to_datetime())
    assert str(dated) == expected


def test_data_frame_may_hold_the_names_in_its_index():
    sheet = pd.DataFrame({"road": [9, 8, None], "T1": [4, float("inf"), 2]}, ["a", "b", "wagons"])
    assert im.plan_freight(sheet).assignments["cost"].tolist() == [4, 8]
