"""Encodings, quotes and row lengths of CSV files, and the bulk parsing of large ones."""

import csv
import io

import numpy as np
import pytest

import intermodal as im
from intermodal.planner.tables import text_files
from intermodal.planner.tables.grid import LazyRow
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.table import CLOSED, Table

SHEET = "task,road,T1,remark\nA,9,4,{}\nB,8,5,{}\nC,7,6,{}\nwagons,,1,\n"  # optimum: 4 + 8 + 7


def plan_text(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "costs.csv").write_text(text, encoding, newline="")
    return im.plan_freight(tmp_path / "costs.csv", **options)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Köln Liège €"),
        ("cp1250", "Łódź Poznań Gdańsk Wrocław"),
        ("cp1251", "Москва"),
        ("cp1253", "Αθήνα"),
    ],
)
def test_code_page_is_detected_and_reported(tmp_path, encoding, name):
    with pytest.warns(UserWarning, match=f"read as {encoding}, which gives '{name.split()[0]}'"):
        plan = plan_text(tmp_path, SHEET.format(name, "", ""), encoding)
    assert plan.assignments["remark"][0] == name


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_decoded_without_a_warning(tmp_path, encoding):
    plan = plan_text(tmp_path, SHEET.format("Łódź", "", ""), encoding)
    assert plan.assignments["remark"][0] == "Łódź"


@pytest.mark.parametrize("remarks", [('"water', "paper", 'pipes 12"'), ('"water', '12"', "")])
def test_stray_quotes_that_swallow_rows_are_refused(tmp_path, remarks):
    with pytest.raises(im.InputError, match=r"row 2: a quotation mark.*would be read as one"):
        plan_text(tmp_path, SHEET.format(*remarks))


@pytest.mark.parametrize("remark", ['"gate 4, hall 2\nKöln, DE"', 'pipes 12"', '"a ""b""" '])
def test_quotes_within_one_cell_are_accepted(tmp_path, remark):
    assert plan_text(tmp_path, SHEET.format(remark, "", "")).cost == 19


def test_cost_sheet_synonyms_are_resolved_in_any_position(tmp_path):
    text = "No. of containers,task,splittable,road,T1\n2,A,no,9,4\n1,B,yes,9,8\n,wagons,,,1\n"
    assert plan_text(tmp_path, text).cost == 2 * 9 + 8


def test_unquoted_thousands_separator_is_refused(tmp_path):
    with pytest.raises(im.InputError, match=r"row 2: .*expected 4 fields, found 5"):
        plan_text(tmp_path, SHEET.format("", "", "").replace("A,9", "A,1,900"))


def test_ambiguous_number_needs_the_decimal_flag(tmp_path):
    text = SHEET.format("", "", "").replace("A,9", "A,1.900")
    with pytest.raises(im.InputError, match=r"'1\.900' can be read in two ways.*--decimal"):
        plan_text(tmp_path, text)
    assert plan_text(tmp_path, text, decimal="comma").cost == 19
    assert plan_text(tmp_path, text, decimal="point").cost == 1.9 + 5 + 7


def write_large_table(delimiter, mark, odd_cell):
    """Return CSV text of 120 rows, with quoted names, blanks, and `odd_cell` in one of them."""
    rng = np.random.default_rng(0)
    rows = [["name", *(f"T{k}" for k in range(24)), "remark"]]
    for index in range(120):
        values = [
            f"{x:.2f}".replace(".", mark) if mark else f"{x:.0f}" for x in rng.random(24) * 1e4
        ]
        values[index % 24] = ["", "-", "N/A", " "][index % 4]
        rows.append(
            [f'A{index}{delimiter} "x"' if index % 2 else index, *values, "a,;" * (index == 7)]
        )
    rows[90][12] = odd_cell
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows(rows)
    return buffer.getvalue()


def parse_table(text):
    """Return the type of the rows, and their numbers, raw cells and error message."""
    reader = Reader(None, None, None)
    table = Table(reader, text_files.parse_csv("a.csv", text), 1)
    edges = table.get_cells(0), table.get_cells(25), table.get_cells(20)
    table.infer_notations(range(1, 25))
    values = [table.parse_numbers(index, words=CLOSED) for index in range(1, 25)]
    message = None
    try:
        reader.raise_errors()
    except im.InputError as error:
        message = str(error)
    cells = [list(row) for row in table.grid.rows.values()]
    return type(table.grid.rows[2]), np.array(values), (edges, cells, message)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (",", ","), ("\t", "")])
@pytest.mark.parametrize(
    "odd_cell",
    [
        "7",
        "1.200",
        "1,200",
        "1.5",
        "-3",
        "1e3",
        "inf",
        "Closed",
        "-inf",
        "nan",
        "True",
        "€ 5",
        "1_0",
    ],
)
def test_bulk_parsing_agrees_with_parsing_by_cell(monkeypatch, delimiter, mark, odd_cell):
    text = write_large_table(delimiter, mark, odd_cell)
    row_type, values, details = parse_table(text)
    monkeypatch.setattr(text_files, "MIN_LAZY_ROWS", 10**9)
    eager_type, expected_values, expected_details = parse_table(text)
    assert (row_type, eager_type) == (LazyRow, list)
    np.testing.assert_array_equal(values, expected_values)
    assert details == expected_details
