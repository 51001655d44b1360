"""Workbooks and directories as spreadsheet programs leave them."""

import json
import re
import tracemalloc
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import intermodal as im
from intermodal.planner.conventions import BrokenCell
from intermodal.planner.tables import dates
from intermodal.planner.tables.workbooks import read_workbook

SHEET = [["task", "road", "T1"], ["A", 9, 4], ["B", 8, 5], ["wagons", None, 1]]  # optimum: 4 + 8
TABLES = {
    "orders": [["order", "origin", "destination"], ["A", "P", "Q"]],
    "trains": [["train", "origin", "destination", "wagons", "price"], ["T1", "P", "Q", 1, 40]],
    "distances": [["origin", "destination", "km"], ["P", "Q", 100]],
    "rates": [["rate", "value"], ["road_per_km", 1]],
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def write_sheet(path, rows=SHEET, formats=None, **options):
    """Write one sheet with XlsxWriter, whose output is close to Excel's."""
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet()
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                code = (formats or {}).get((r, c))
                sheet.write(r, c, cell, code and book.add_format({"num_format": code}))
    return path


def patch_xml(path, replacements, added=None):
    """Replace text in the names and contents of a workbook's parts."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in replacements.items():
        assert any(old in text for text in parts.values()), old
        parts = {name.replace(old, new): text.replace(old, new) for name, text in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in (parts | (added or {})).items():
            archive.writestr(name, text)
    return path


def read_rows(path):
    return list(read_workbook(path.name, path.read_bytes())[0].rows.values())


def get_error_message(source):
    with pytest.raises(im.InputError) as caught:
        im.plan_freight(source)
    return str(caught.value)


def write_csv_tables(directory):
    for name, (header, *rows) in TABLES.items():
        pd.DataFrame(rows, columns=header).to_csv(directory / f"{name}.csv", index=False)


TRANSITIONAL, STRICT = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
TO_STRICT = {
    f"{TRANSITIONAL}/spreadsheetml/2006/main": f"{STRICT}/spreadsheetml/main",
    f"{TRANSITIONAL}/officeDocument/2006/relationships": f"{STRICT}/officeDocument/relationships",
}


@pytest.mark.parametrize(
    "replacements",
    [
        TO_STRICT,
        {"workbook.xml": "main2.xml", "styles.xml": "looks.xml"},
        {"<t>road</t>": "<r><t>ro</t></r><r><rPr><b/></rPr><t>ad</t></r>"},
        {' r="A2"': "", ' r="B2"': "", '<row r="3"': '<row hidden="1"'},
    ],
    ids=["strict", "other names", "rich text", "no addresses"],
)
def test_equivalent_xlsx_encodings_give_the_same_plan(path, replacements):
    assert im.plan_freight(patch_xml(write_sheet(path), replacements)).cost == 12


def test_cell_types_match_openpyxl(path):
    book = openpyxl.Workbook()
    book.active.append(["text", 7, -7, 0.25, 1e-20, 1e22, True, False, None, "007"])
    book.active.append([datetime(2027, 3, 1, 20, 30), time(7, 5), timedelta(hours=31)])
    book.save(path)
    first, second = map(list, openpyxl.load_workbook(path).active.values)
    assert repr(read_rows(path)) == repr([first, second])


@pytest.mark.parametrize("kind", ["xls", "ods"])
def test_cell_types_saved_by_libreoffice(kind):
    path = Path(__file__).with_name(f"cell_types.{kind}")
    (grid,) = read_workbook(path.name, path.read_bytes())
    text, whole, fraction, true, *errors, empty, four = grid.rows[1][:8]
    assert [text, whole, fraction, true, empty, four] == ["a  b\nc", 7, 0.25, True, None, 4]
    assert [error.shown for error in errors] == ["#DIV/0!", "#N/A"]
    days = [date(2027, 3, 15), datetime(2027, 3, 15, 12), datetime(2027, 3, 15)]
    times = [time(20), timedelta(hours=31), timedelta(hours=55)]
    assert grid.rows[2] == [*days, *times, "007", 500, 20, 0.5]
    assert (grid.rows[2][7].currency, grid.rows[2][8].unit) == ("PLN", "mi")
    assert grid.rows[4][0] == "m" and isinstance(grid.rows[4][1], BrokenCell)  # merged
    assert list(grid.omitted_rows["struck through"]) == [5]  # and it has a comment
    assert grid.rows[6][:3] == grid.rows[7][:3] == [1, 1, 1] and len(grid.rows) == 5


def test_grouped_pivot_cache_is_ignored(path):
    link = f'<Relationship Id="p" Type="{TRANSITIONAL}/officeDocument/2006/relationships/'
    link += 'pivotCacheDefinition" Target="pivot.xml"/><Relationship Id="rId2"'
    cache = f"""<pivotCacheDefinition xmlns="{TRANSITIONAL}/spreadsheetml/2006/main">
        <cacheSource type="worksheet"/><cacheFields><cacheField name="g"><fieldGroup base="0">
        <discretePr count="2"><x v="0"/><x v="0"/></discretePr><groupItems><s v="G"/></groupItems>
        </fieldGroup></cacheField></cacheFields></pivotCacheDefinition>"""
    caches = '<pivotCaches><pivotCache cacheId="1" r:id="p"/></pivotCaches></workbook>'
    replacements = {"</workbook>": caches, '<Relationship Id="rId2"': link}
    assert (
        im.plan_freight(patch_xml(write_sheet(path), replacements, {"xl/pivot.xml": cache})).cost
        == 12
    )


def test_strict_iso_dates_are_parsed(path):
    codes = {
        (0, 0): "dd.mm.yyyy",
        (0, 1): "dd.mm.yyyy hh:mm",
        (0, 2): "hh:mm",
        (0, 3): "d/m/y h:mm",
    }
    stored = ["2027-03-01", "2027-03-01T19:59:59.99999979", "07:00:00", "2027-03-02"]
    replacements = {f"><v>{n}</v>": f' t="d"><v>{text}</v>' for n, text in enumerate(stored)}
    patch_xml(write_sheet(path, [[0, 1, 2, 3]], codes), TO_STRICT | replacements)
    expected = [date(2027, 3, 1), datetime(2027, 3, 1, 20), time(7), datetime(2027, 3, 2)]
    assert read_rows(path) == [expected]


@pytest.mark.parametrize("inline", [False, True])
@pytest.mark.parametrize("name", ["two\r\nlines", "a_x000D_b", "bell\a!"])
def test_control_characters_round_trip_through_a_saved_plan(path, name, inline):
    plan = im.plan_freight(
        write_sheet(path, [SHEET[0], [name, 9, 4], SHEET[3]], constant_memory=inline)
    )
    assert read_rows(path)[1][0] == name
    plan.save(saved := path.with_name("plan.xlsx"))
    assert im.plan_freight(path, previous=saved).changes.empty


def test_1904_epoch_is_applied(path):
    serial = (date(2027, 3, 1) - date(1904, 1, 1)).days
    write_sheet(path, [[serial, serial, serial + 0.5]], {(0, 0): "yyyy-mm-dd"}, date_1904=True)
    ((shown, *unformatted),) = read_rows(path)
    assert shown == date(2027, 3, 1)
    assert unformatted == [serial, serial + 0.5]
    assert dates.parse_time(unformatted[0]) == dates.Time(shown, is_bare_date=True)
    assert dates.parse_time(unformatted[1]) == dates.Time(shown, timedelta(hours=12))


@pytest.mark.parametrize(
    ("code", "stored", "value"),
    [
        ("[$-x-sysdate]dddd, mmmm dd, yyyy", 46461, date(2027, 3, 15)),
        ("[$-es-ES]dd/mm/yyyy;@", 46461, date(2027, 3, 15)),
        ('[White]"Stichtag" dd.mm.yyyy', 46461, date(2027, 3, 15)),
        ("[$-en-US]dd/mm/yyyy hh:mm", 46461, datetime(2027, 3, 15)),
        ("[$-x-systime]h:mm:ss AM/PM", 0.5, time(12)),
        ("[$-de-DE][h]:mm", 103 / 24, timedelta(hours=103)),
        ("[$-en-US]000", 7, "007"),
        ("[$-en-US]0.0", 7, 7),
    ],
)
def test_locale_and_literals_in_a_format_are_ignored(path, code, stored, value):
    assert read_rows(write_sheet(path, [[stored]], {(0, 0): code})) == [[value]]


def read_ods_grid(path, cells, before=""):
    """Write and read an .ods sheet that has one row for each of `cells`."""
    namespaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "style", "table", "text")
    )
    rows = "".join(
        f"<table:table-row><table:table-cell {cell}</table:table-cell></table:table-row>"
        for cell in cells
    )
    body = f'{before}<table:table table:name="a">{rows}</table:table>'
    body = f"<office:body><office:spreadsheet>{body}</office:spreadsheet></office:body>"
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "",
    }
    write_zip(
        path, parts | {"content.xml": f"<office:document {namespaces}>{body}</office:document>"}
    )
    return read_workbook(path.name, path.read_bytes())[0]


@pytest.mark.parametrize(
    ("stored", "value"),
    [
        ("PT103H00M00S", timedelta(hours=103)),
        ("P4DT7H", timedelta(hours=103)),
        ("PT07H00M00S", time(7)),
        ("-PT01H30M00S", timedelta(hours=-1.5)),
        ("PT1115076H00M00S", datetime(2027, 3, 15, 12)),
    ],
)
def test_durations_of_an_ods_file(path, stored, value):
    cell = f'office:value-type="time" office:time-value="{stored}">'
    assert read_ods_grid(path, [cell]).rows[1] == [value]


@pytest.mark.parametrize("epoch", [date(1899, 12, 30), date(1900, 1, 1), date(1904, 1, 1)])
def test_ods_epoch_is_applied(path, epoch):
    serial = (date(2027, 3, 15) - epoch).days
    cells = [
        f'office:value-type="float" office:value="{serial}">',
        f'office:value-type="time" office:time-value="PT{24 * serial + 12}H00M00S">',
        f'office:value-type="date" office:date-value="{epoch + timedelta(1)}T07:00:00">',
        'office:value-type="date" office:date-value="2027-03-15">',
    ]
    grid = read_ods_grid(path, cells, f'<table:null-date table:date-value="{epoch}"/>')
    (unformatted,), (noon,), (overnight,), (day,) = grid.rows.values()
    assert dates.parse_time(unformatted).day == day == date(2027, 3, 15)
    assert (noon, overnight) == (datetime(2027, 3, 15, 12), timedelta(hours=31))


@pytest.mark.parametrize("inline", [False, True])
def test_rich_text_that_is_struck_through_in_xlsx(path, inline):
    with xlsxwriter.Workbook(path, {"constant_memory": inline}) as book:
        sheet = book.add_worksheet()
        for row, font in enumerate(["bold", "font_strikeout", "italic"]):
            sheet.write_rich_string(row, 0, book.add_format({font: True}), "T1", " ")
    grid = read_workbook(path.name, path.read_bytes())[0]
    assert grid.omitted_rows == {"struck through": {2: ["T1"]}}


def test_rich_text_that_is_struck_through_in_ods(path):
    style = '<style:style style:name="T2">'
    style += '<style:text-properties style:text-line-through-style="solid"/></style:style>'
    cells = [
        f'office:value-type="string"><text:p><text:span text:style-name="T{n}">A</text:span>'
        "</text:p>"
        for n in (1, 2)
    ]
    assert read_ods_grid(path, cells, style).omitted_rows == {"struck through": {2: ["A"]}}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_json_plan_is_refused_with_a_remedy(path, encoding):
    saved = path.with_name("plan.json")
    saved.write_text(json.dumps(im.plan_freight(write_sheet(path)).to_dict()), encoding)
    with pytest.raises(im.InputError, match=r"is JSON.*\.csv or \.xlsx that --out wrote"):
        im.plan_freight(path, previous=saved)


def test_totals_row_of_an_excel_table_is_omitted(path):
    columns = [{"header": header, "total_function": "sum"} for header in SHEET[0]]
    columns[0] = {"header": "task", "total_string": "Week 9"}
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        options = {"total_row": True, "columns": columns, "data": [SHEET[3], *SHEET[1:3]]}
        sheet.add_table("A1:C5", options)
    result = im.plan_freight(path).to_dict()
    assert result["cost"] == 12
    assert "row 5 is left out: a table's totals row" in str(result["notes"])


def test_subtotal_of_another_column_is_an_ordinary_value(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "handling")
        sheet.write_formula(0, 1, "=SUBTOTAL(101,Lifts[price])", None, 50)
    assert read_rows(path) == [["handling", 50]]


def write_struck_cells(path, *addresses):
    book = openpyxl.Workbook()
    for row in [[*SHEET[0], "remark"], [*SHEET[1], "see mail"], *SHEET[2:]]:
        book.active.append(row)
    for address in addresses:
        book.active[address].font = openpyxl.styles.Font(strike=True)
    book.save(path)
    return path


@pytest.mark.parametrize("addresses", ["A2 B2 C2 D2", "A2 B2 C2"])
def test_struck_row_is_omitted_with_a_note(path, addresses):
    result = im.plan_freight(write_struck_cells(path, *addresses.split())).to_dict()
    assert (result["cost"], result["warnings"]) == (5, [])
    assert "row 2 is left out: struck through" in str(result["notes"])


@pytest.mark.parametrize(("address", "text"), [("A2", "A"), ("C2", "4"), ("C1", "T1")])
def test_single_struck_cell_is_refused(path, address, text):
    assert f"{text!r} is struck through" in get_error_message(write_struck_cells(path, address))


def test_struck_remark_is_harmless(path):
    assert im.plan_freight(write_struck_cells(path, "D2")).cost == 12


@pytest.mark.parametrize("writer", ["openpyxl", "xlsxwriter"])
def test_uncalculated_formula_is_refused(path, writer):
    rows = [SHEET[0], ["A", 9, "=2+2"], *SHEET[2:]]
    pd.DataFrame(rows).to_excel(path, header=False, index=False, engine=writer)
    assert "'=2+2' is a formula with no stored value" in get_error_message(path)


def test_formula_with_an_empty_result_is_blank(path):
    write_sheet(path, [*SHEET, ['=IF(1,"",5)'] * 3])
    stored = '><f>IF(1,"",5)</f><v>0</v>'
    patch_xml(path, {stored: ' t="str"><f>IF(1,"",5)</f><v></v>', ' fullCalcOnLoad="1"': ""})
    assert im.plan_freight(path).cost == 12


def test_stray_cell_beyond_the_size_limit_is_refused(path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet().write("AZ1000000", "x")
    assert "1,000,000 rows and 52 columns" in get_error_message(path)


def test_ods_repeat_beyond_the_size_limit_is_refused(path):
    with pytest.raises(im.InputError, match="over the limit"):
        read_ods_grid(path, ['office:value-type="float" table:number-columns-repeated="99999999">'])


EURO = '_-* #,##0.00\\ "€"_-;\\-* #,##0.00\\ "€"_-;_-* "-"??\\ "€"_-;_-@_-'
OTHER_CURRENCIES = [
    "£#,##0",
    "\\£0",
    '"£"0',
    "[$£-809]0",
    "[$$-409]0",
    '"$"#,##0.0',
    "0\\ \\z\\ł",
    "[$AED] 0",
]


@pytest.mark.parametrize(
    ("road", "train"),
    [
        *[(EURO, other) for other in OTHER_CURRENCIES],
        ("0 [$kr-41D]", "0 [$kr-414]"),
        ("[$R$-416]0", "$0.0"),
    ],
)
def test_two_currencies_in_the_formats_are_refused(path, road, train):
    assert "convert it" in get_error_message(
        write_sheet(path, formats={(1, 1): road, (1, 2): train})
    )


@pytest.mark.parametrize(
    "same", ["€0", "[$€-407]0", "[$EUR] 0", '0 "Euro"', "#,##0\\ _€", "0_£", '0 "ft"', 7, "[Red]0"]
)
def test_one_currency_in_many_formats_is_planned(path, same):
    assert im.plan_freight(write_sheet(path, formats={(1, 1): EURO, (1, 2): same})).cost == 12


def test_blank_cell_with_a_hyperlink_is_blank(path):
    link = '</sheetData><hyperlinks><hyperlink ref="C2" location="1"/></hyperlinks>'
    patch_xml(write_sheet(path, [SHEET[0], ["A", 9], *SHEET[2:]]), {"</sheetData>": link})
    assert im.plan_freight(path).cost == 9 + 5


@pytest.mark.parametrize("ref", ["E1:E1048576", "E1:XFD1048576", "A9:XFD9"])
def test_merge_beyond_the_data_allocates_no_cells(path, ref):
    merge = f'</sheetData><mergeCells><mergeCell ref="{ref}"/></mergeCells>'
    patch_xml(write_sheet(path, [[*SHEET[0], None, "note"], *SHEET[1:]]), {"</sheetData>": merge})
    tracemalloc.start()
    rows = read_rows(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [row[:3] for row in rows] == SHEET
    assert peak < 10**7


def test_value_merged_down_a_column_is_refused(path):
    merge = '</sheetData><mergeCells><mergeCell ref="C2:C3"/></mergeCells>'
    assert re.search(
        "row 3.*merged", get_error_message(patch_xml(write_sheet(path), {"</sheetData>": merge}))
    )


@pytest.mark.filterwarnings("error")
def test_lock_and_metadata_files_are_ignored(tmp_path):
    write_csv_tables(tmp_path)
    for name in "~$orders.xlsx", "._trains.csv", ".~lock.rates.csv#", "~$places.xlsx", "rates.ods":
        (tmp_path / name).write_bytes(b"\0\5\x16\7")
    assert im.plan_freight(tmp_path).cost == 40


def test_table_may_be_a_workbook_with_macros(tmp_path):
    write_csv_tables(tmp_path)
    (tmp_path / "orders.csv").unlink()
    write_sheet(tmp_path / "orders.xlsm", TABLES["orders"])
    assert im.plan_freight(tmp_path).cost == 40


def write_zip(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)


@pytest.mark.parametrize(
    ("kind", "write_file", "message"),
    [
        ("ods", lambda path: write_zip(path, {"mimetype": "", "content.xml": ""}), "damaged"),
        (
            "xlsb",
            lambda path: patch_xml(write_sheet(path), {"workbook.xml": "workbook.bin"}),
            "binary",
        ),
        ("xls", lambda path: path.write_bytes(b"\xd0\xcf\x11\xe0"), "has a password"),
        ("xls", lambda path: path.write_text("<html><table><tr><td>order"), "HTML"),
        ("numbers", lambda path: write_zip(path, {"Index/Document.iwa": ""}), "no Excel workbook"),
    ],
)
def test_unsupported_workbook_is_refused_with_a_remedy(tmp_path, kind, write_file, message):
    write_csv_tables(tmp_path)
    write_file(places := tmp_path / f"places.{kind}")
    assert get_error_message(tmp_path).startswith(f"places.{kind} ")
    (tmp_path / "orders.csv").unlink()
    for source in places.rename(tmp_path / f"orders.{kind}"), tmp_path:
        assert re.fullmatch(
            f"orders.{kind} .*{message}.*save it as .*xlsx.?", get_error_message(source)
        )


def write_tables(path, tables, formats):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in tables.items():
            sheet = book.add_worksheet(name)
            for r, row in enumerate(rows):
                for c, cell in enumerate(row):
                    code = formats.get(rows[0][c])
                    sheet.write(r, c, cell, code and book.add_format({"num_format": code}))
    return path


@pytest.mark.parametrize("header", ["Distance", "Distance (mi)"])
def test_miles_in_a_number_format_are_converted_once(path, header):
    tables = TABLES | {"distances": [["origin", "destination", header], ["P", "Q", 20]]}
    plan = im.plan_freight(write_tables(path, tables, {header: '#,##0.0\\ "mi"'}))
    assert plan.cost == pytest.approx(20 * 1.609344)


def test_weights_unit_may_be_in_its_number_format(path):
    orders = [[*TABLES["orders"][0], "weight"], [*TABLES["orders"][1], 900]]
    trains = [[*TABLES["trains"][0], "max_weight"], [*TABLES["trains"][1], 1]]
    tables = TABLES | {"orders": orders, "trains": trains}
    assert (
        im.plan_freight(
            write_tables(path, tables, {"weight": '0 "kg"', "max_weight": '0" t"'})
        ).cost
        == 40
    )
