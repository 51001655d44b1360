"""Invalid input is refused with its file, row, column and remedy, and all errors come at once."""

import re
import shutil

import openpyxl
import pytest
import xlsxwriter
from helpers.inputs import get_input_error

import intermodal as im
from intermodal._utils.files import get_resource_directory

SHEET = "task,containers,road,T1,T2\nA,1,1900,1210,995\nB,3,1850,,1010\nwagons,,,2,2\n"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1210", '"1,210"', "row 2, column 'T1': '1,210' can be read in two ways.*--decimal"),
        ("1210,995", '12.5,"9,5"', "row 2, column 'T2': '9,5' is not written the way"),
        ("1210,995", "€1210,$995", "column 'T2': .* is not in EUR"),
        ("1210", "ask", "row 2, column 'T1': 'ask' is not a number"),
        ("1210", "#REF!", "row 2, column 'T1': .* Excel error"),
        ("1210", "1,210", "row 2: the row is longer"),
        ("1210", '"1210', "row 2: a quotation mark"),
        (",,1010", ",1010", "row 3, column 'T2': the row is short"),
        ("B,", "A,", "row 3, column 'task': 'A' is repeated from row 2"),
        ("B,", ",", "row 3, column 'task': the cell is blank"),
        ("B,", "Total,", "row 3, column 'task': 'Total' looks like a sum"),
        ("B,", "Total (EUR),", "looks like a sum"),
        ("B,", "Average,", "looks like a sum"),
        ("B,3", "B,1.5", "row 3, column 'containers': '1.5' is a fraction"),
        ("B,3", "B,1e12", "above the limit"),
        ("2,2", "2,-2", "row 4, column 'T2': '-2' is negative"),
        ("2,2", "2,", "row 4, column 'T2': the cell is blank: give this train's wagons"),
        (",,,2", ",,5,2", "row 4, column 'road'"),
        ("T2", "t1", "row 1, column 't1': 't1' is repeated"),
        ("T1", "Truck", "row 1, column 'Truck': 'Truck' is repeated"),
        ("T1", "", "row 1, column 'no. 4': the cell is blank"),
        ("containers,road,T1", "X,Y,", "row 1, column 'no. 4': the cell is blank"),
        ("wagons,,,2,2\n", "", "is not a cost sheet"),
        ("2,2\n", "2,2\nWagons,,,1,1\n", "row 5.* keep one row of wagons"),
        (SHEET, "", "is empty"),
    ],
)
def test_invalid_cost_sheet_is_refused(tmp_path, old, new, message):
    (path := tmp_path / "s.csv").write_text(SHEET.replace(old, new), "utf-8")
    assert re.search(rf"s\.csv.*{message}", get_input_error(path))


def test_decimal_mark_is_inferred_or_given(tmp_path):
    (path := tmp_path / "s.csv").write_text("task;road;T1\nA;1.200;\nwagons;;0\n")
    assert "two ways" in get_input_error(path)
    assert [im.plan_freight(path, decimal=mark).cost for mark in ("point", "comma")] == [1.2, 1200]
    path.write_text("task;road;T1\nA;1.200;7,5\nwagons;;0\n")
    assert im.plan_freight(path).cost == 1200
    path.write_text("task,road,T1\nA,1.200,\nwagons,,0\n")
    assert "two ways" in get_input_error(path)


def test_currencies_in_number_formats_must_agree(tmp_path):
    book = openpyxl.Workbook()
    for row in ["task", "road", "T1"], ["A", 1900, 1500], ["wagons", None, 1]:
        book.active.append(row)
    book.active["B2"].number_format, book.active["C2"].number_format = "0 [$€-407]", '0 "EUR"'
    book.save(path := tmp_path / "s.xlsx")
    assert im.plan_freight(path).cost == 1500
    book.active["C2"].number_format = "0 [$zł-415]"
    book.save(path)
    assert "'1500' is not in EUR" in get_input_error(path)


def test_a_stray_byte_does_not_turn_utf8_into_a_code_page(tmp_path):
    (path := tmp_path / "s.csv").write_bytes(SHEET.replace("A", "Łódź").encode() + b"\xe9")
    assert "row 5: byte 0xe9" in get_input_error(path)


@pytest.fixture
def week(tmp_path):
    return shutil.copytree(get_resource_directory("data") / "example", tmp_path / "week")


def replace_in_file(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


TIMETABLE_ERRORS = [
    ("orders", "2027-03-01 08:00", "03/04/2027", "row 2, column 'ready'.*--date-order"),
    ("orders", "2027-03-08 12:00", "2027-02-08", "row 3, column 'due'.* before the ready"),
    ("orders", "A-103,Ghent", "A-103,Gent", "row 4, column 'origin'.*did you mean 'Ghent'"),
    ("orders", "DUI-VER Wed", "DUI-VER Wd", "row 10, column 'fixed'.*did you mean 'DUI-VER Wed'"),
    ("trains", "02 23:00", "01 19:00", "row 2, column 'arrival'.* before the departure"),
    ("trains", "04 20:00", "04 20:00+01:00", "row 3, column 'departure'.* UTC offset"),
    ("trains", "7,810", "7.5,810", "row 4, column 'wagons'.* fraction"),
    ("trains", "DUI-WEL Tue", "Road", "row 11, column 'train'.* rename"),
    ("places", "51.92", "151.92", "row 2, column 'latitude'.* above the limit of 90"),
    ("distances", "Wels,Linz", "Busto Arsizio,Milan", "row 3, column 'km'.* differs"),
    ("rates", "handling", "handeling", "row 4, column 'rate'.*did you mean 'handling'"),
    ("rates", "kmh,60", "kmh,0", "row 5, column 'value'.* above 0"),
    ("rates", "road_per_km,1.45", ",", "road_per_km has no value"),
]


def test_all_errors_are_reported_without_cascading(week):
    for table, old, new, _ in TIMETABLE_ERRORS:
        replace_in_file(week / f"{table}.csv", old, new)
    message = get_input_error(week)
    assert message.startswith(f"{len(TIMETABLE_ERRORS)} errors")
    for table, *_, expected in TIMETABLE_ERRORS:
        assert re.search(rf"{table}\.csv.*{expected}", message)


@pytest.mark.parametrize("row", ["Total,,,61,,,,,", ",Yhteensä,,61,,,,,"])
def test_totals_row_is_one_error(week, row):
    replace_in_file(week / "orders.csv", "A-103", f"{row}\nA-103")
    assert re.fullmatch(
        r"1 error.*\n.*row 4: the row with '\w+' .* like a total.*", get_input_error(week)
    )


def test_missing_date_order_is_one_error(week):
    for table in week / "orders.csv", week / "trains.csv":
        text = re.sub(r"2027-03-(\d\d)", r"\1/03/2027", table.read_text("utf-8"))
        table.write_text(text, "utf-8")
    assert re.fullmatch(r"1 error.*\n.*--date-order.* for \d\d more cells", get_input_error(week))


def test_an_empty_optional_table_counts_as_absent(week):
    (week / "distances.csv").write_text("")
    cost = im.plan_freight(week).cost
    (week / "distances.csv").unlink()
    assert im.plan_freight(week).cost == cost


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("#DIV/0!", "Excel error"),
        ("=1+1", "no stored value"),
        (True, "not a number"),
        (0, "merged"),
    ],
)
def test_error_formula_and_merged_cells_are_refused(tmp_path, value, message):
    book = openpyxl.Workbook()
    for row in ["task", "road", "T1"], ["A", 9, value], ["wagons", None, 1]:
        book.active.append(row)
    if message == "merged":
        book.active.merge_cells("B2:C2")
    book.save(path := tmp_path / "s.xlsx")
    assert re.search(f"s.xlsx, sheet 'Sheet', row 2, column 'T1'.*{message}", get_input_error(path))


@pytest.mark.parametrize("stored", [4, 0])
def test_a_formula_counts_only_if_it_was_calculated(tmp_path, stored):
    with xlsxwriter.Workbook(path := tmp_path / "s.xlsx") as book:
        sheet = book.add_worksheet()
        for index, row in enumerate([["task", "road", "T1"], ["A", 9], ["wagons", None, 1]]):
            sheet.write_row(index, 0, row)
        sheet.write_formula("C2", "=2+2", None, stored)
    if stored:
        assert im.plan_freight(path).cost == 4
    else:
        assert "no stored value" in get_input_error(path)


@pytest.mark.parametrize("content", [b"PK\3\4junk", b"\xd0\xcf\x11\xe0", b"\x89PNG\r\n\0\1\2\3\4"])
def test_unsupported_file_is_refused(tmp_path, content):
    (path := tmp_path / "s.xlsx").write_bytes(content)
    assert re.search(r"s\.xlsx .*save it", get_input_error(path, encoding="cp1252"))


def test_misspelt_header_and_missing_table_are_refused(week):
    replace_in_file(week / "trains.csv", "wagons", "wagns")
    assert re.fullmatch(
        r"1 error.*\n.*no column 'wagons' \(if 'wagns' is meant.*", get_input_error(week)
    )
    (week / "rates.csv").unlink()
    assert "no table 'rates'" in get_input_error(week)
