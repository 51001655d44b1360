"""The content of the summary, the workbook, the CSV file and the charts."""

import csv
import io
import warnings
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

import intermodal as im
from intermodal.planner.reports import charts
from intermodal.planner.template import example_tables

AS_READ = "least for the input as read"


def save_workbook(result, directory):
    result.save(directory / "out.xlsx")
    return openpyxl.load_workbook(directory / "out.xlsx")


def render_texts(result, directory):
    """Return the text of the terminal output, the workbook's first sheet and the page."""
    result.save(directory / "out.html")
    cells = [
        str(cell) for row in save_workbook(result, directory).worksheets[0].values for cell in row
    ]
    page = (directory / "out.html").read_text("utf-8").partition("<body>")[2]
    return str(result), " ".join(cells), page


def get_column_cells(sheet, header):
    return next(cells[1:] for cells in sheet.columns if cells[0].value == header)


def test_a_warning_comes_first_and_qualifies_the_proof(tmp_path):
    plan = im.plan_freight(example_tables())
    plan._totals["notes"].append("Termin served as due")
    for text in render_texts(plan, tmp_path):
        assert ("proven least" in text, AS_READ in text) == (True, False)
        assert "Termin served as due" in text
    plan._totals["warnings"].append("Brest is far away")
    for text in render_texts(plan, tmp_path):
        assert "proven" not in text
        assert text.index("Brest is far away") < text.index("Total cost") < text.index(AS_READ)


def test_the_frontier_reports_warnings_and_notes(tmp_path):
    curve = im.frontier(example_tables())
    assert AS_READ not in str(curve)
    curve._totals["warnings"].append("Brest is far away")
    curve._totals["notes"].append("Termin served as due")
    for text in render_texts(curve, tmp_path):
        assert text.index("Brest is far away") < text.index("Termin served as due")
        assert AS_READ in text
    assert AS_READ in curve.figure().get_suptitle()
    assert curve.to_dict()["notes"] == ["Termin served as due"]


def test_the_workbook_has_display_titles_except_in_the_stored_plan(tmp_path):
    plan = im.plan_freight(example_tables())
    plan.trains["teu_used"] = 1.5
    book = save_workbook(plan, tmp_path)
    assert next(book["Plan"].values) == (*plan.assignments, "planned_with")
    assert {"One more wagon saves", "Teu used"} <= set(next(book["Trains"].values))
    for name in "departure", "arrival":
        assert [cell.value for cell in get_column_cells(book["Plan"], name)] == list(
            plan.assignments[name]
        )
    costs = get_column_cells(book["Plan"], "cost")
    assert [cell.value for cell in costs] == pytest.approx(plan.assignments["cost"], rel=1e-15)
    assert {cell.number_format for cell in costs} == {"#,##0.00"}


def test_each_used_train_has_a_page_of_bookings(tmp_path):
    plan = im.plan_freight(example_tables())
    sheet = save_workbook(plan, tmp_path)["Bookings"]
    rows, starts = list(sheet.values), [0, *(page_break.id for page_break in sheet.row_breaks.brk)]
    used = plan.trains[plan.trains["used"] > 0].sort_values("departure")
    assert [rows[start][0] for start in starts] == used["train"].tolist()
    for start, train in zip(starts, used.itertuples(), strict=True):
        booked = plan.assignments[plan.assignments["train"] == train.train]
        lines = list(zip(booked["order"], booked["containers"], strict=True))
        expected = [("Order", "Containers"), *lines, ("Total", train.used)]
        assert [row[:2] for row in rows[start + 3 :][: len(expected)]] == expected
    assert "Cost" not in rows[3]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("cell", "text", "number_format"),
    [
        (4500012345, "4500012345", "General"),
        (450001234567, "450001234567", "0"),
        (12345678901234567, "12345678901234567", None),
        (51.123456789012345, "51.123456789012344", "General"),
        ("01067", "01067", None),
        (False, "FALSE", '"TRUE";;"FALSE"'),
        (date(2027, 3, 1), "2027-03-01", "yyyy-mm-dd"),
        (datetime(2027, 3, 1, 8, 30, 15), "2027-03-01 08:30:15", "yyyy-mm-dd hh:mm:ss"),
    ],
)
def test_own_columns_round_trip(cell, text, number_format, tmp_path):
    tables = example_tables()
    tables["orders"]["our_ref"] = pd.Series([cell] * len(tables["orders"]), dtype=object)
    plan = im.plan_freight(tables)
    plan.save(tmp_path / "plan.csv", tmp_path / "plan.html")
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig") as file:
        assert {row["our_ref"] for row in csv.DictReader(file)} == {text}
    assert f'"{text}"' in (tmp_path / "plan.html").read_text("utf-8")
    book = save_workbook(plan, tmp_path)
    stored = get_column_cells(book["Plan"], "our_ref")[0]
    if number_format is None:
        assert stored.value == text
    else:
        assert stored.number_format == number_format
        expected = pd.Timestamp(cell) if isinstance(cell, date) else pytest.approx(cell, rel=1e-15)
        assert stored.value == expected
    assert "our_ref" not in list(book["Bookings"].values)[3]


def test_own_numbers_are_not_rounded_in_the_json():
    tables = example_tables()
    tables["orders"]["our_ref"] = 51.123456789012345
    row = im.plan_freight(tables).to_dict()["assignments"][0]
    assert row["carried"]["our_ref"] == 51.123456789012345


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_long_text_in_the_last_row_is_wrapped(tmp_path):
    tables = example_tables()
    orders = tables["orders"].iloc[[0] * 1200].assign(order=range(1200), containers=1)
    tables["orders"] = orders.assign(goods=["tea"] * 1199 + ["tea " * 99 + "tea"])
    sheet = save_workbook(im.plan_freight(tables), tmp_path)["Plan"]
    last = get_column_cells(sheet, "goods")[-1]
    assert (len(last.value), last.alignment.wrap_text) == (399, True)
    line_count = sheet.row_dimensions[last.row].height / 15
    assert line_count * sheet.column_dimensions[last.column_letter].width > 399


def test_unlimited_wagons_are_shown_as_such(tmp_path):
    tables = example_tables()
    tables["trains"].loc[0, "wagons"] = 10**15
    plan = im.plan_freight(tables)
    assert (
        get_column_cells(save_workbook(plan, tmp_path)["Trains"], "Wagons")[0].value == "unlimited"
    )
    assert not any("000,000,000" in text for text in render_texts(plan, tmp_path))
    assert plan.figures()["train_loads"].axes[0].get_xlim()[1] < 100


def plot_loads(names, used=1):
    return charts.plot_train_loads(
        pd.DataFrame({"train": names, "wagons": 5, "used": used, "wagon_price": 0.0})
    )


def test_the_chart_omits_unused_departures_of_a_long_timetable():
    figure = plot_loads([f"T{k}" for k in range(2400)], [0] * 2397 + [1, 5, 2])
    names = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert names == ["T2398", "T2399", "T2397"]
    assert "2,397 unused" in figure.get_suptitle()


def test_a_chart_falls_back_to_an_installed_font():
    """STIX comes with matplotlib, and has the hiragana の, which the default font lacks."""
    with warnings.catch_warnings(action="error", category=UserWarning):
        plot_loads(["の"]).savefig(buffer := io.BytesIO(), format="png")
    assert buffer.getvalue().startswith(b"\x89PNG")


def test_a_cancelled_train_is_not_counted_as_full():
    trains = {"train": ["T1", "T2"], "wagons": 0, "used": 0, "wagon_price": 0.0}
    figure = charts.plot_train_loads(pd.DataFrame(trains | {"cancelled": [True, False]}))
    assert figure.get_suptitle() == "Full trains: 1 of 2"


@pytest.mark.parametrize("share", [[], ["Reference"]])
def test_lists_for_operators_and_hauliers_omit_unshared_columns(share, tmp_path):
    tables = example_tables()
    private = {"Sales price": 7777, "Margin": 8888, "Internal remark": "slow payer", "Nolo": 2345}
    tables["orders"] = tables["orders"].drop(columns="road_cost").assign(**private, Reference="R9")
    tables["trains"]["remarks"] = "haggle next time"
    plan = im.plan_freight(tables, columns={"orders.road_cost": "Nolo"}, share=share)
    book = save_workbook(plan, tmp_path)
    assert set(private) <= set(next(book["Plan"].values))
    for name in "Bookings", "Trucks":
        cells = {cell for row in book[name].values for cell in row}
        assert cells.isdisjoint({*private, *private.values(), "goods"})
        assert "haggle" not in str(cells)
        assert ({"Reference", "R9"} <= cells) == bool(share)
    assert "Reference" not in plan.to_dict()["trucks"][0]


def test_a_booking_list_shows_only_the_loads_that_its_train_limits(tmp_path):
    tables = example_tables()
    tables["orders"]["tonnes"] = 12.5
    tables["trains"]["max_tonnes"] = [999] + [None] * (len(tables["trains"]) - 1)
    rows = list(save_workbook(im.plan_freight(tables), tmp_path)["Bookings"].values)
    assert [index for index, row in enumerate(rows) if "tonnes per container" in row] == [3]
    assert [row[0] for row in rows].count("Total tonnes") == 1


def test_the_remarks_of_booked_trains_are_shown(tmp_path):
    tables = example_tables()
    tables["trains"]["Remarks"] = "note on " + tables["trains"]["train"]
    plan = im.plan_freight(tables)
    for train in plan.trains.itertuples():
        assert (f"note on {train.train}" in str(plan)) == (train.used > 0)
    cells = get_column_cells(save_workbook(plan, tmp_path)["Trains"], "Remarks")
    assert [cell.value for cell in cells] == tables["trains"]["Remarks"].tolist()


def test_printed_sheets_name_the_input_and_the_planning_time(tmp_path):
    (directory := tmp_path / "R&D").mkdir()
    for name, table in example_tables().items():
        table.to_csv(directory / f"{name}.csv", index=False)
    book = save_workbook(im.plan_freight(directory, now="2027-03-01 06:00"), tmp_path)
    for name in "Bookings", "Trucks":
        assert book[name].oddHeader.left.text == "R&&D · as of Mon 2027-03-01 06:00"


def test_booking_lists_past_the_page_limit_continue_on_another_sheet(monkeypatch, tmp_path):
    monkeypatch.setattr("intermodal.planner.reports.workbook.MAX_PAGES", 5)
    plan = im.plan_freight(example_tables())
    book = save_workbook(plan, tmp_path)
    page_counts = [len(book[name].row_breaks.brk) + 1 for name in ("Bookings", "Bookings 2")]
    assert page_counts == [5, (plan.trains["used"] > 0).sum() - 5]


@pytest.mark.parametrize("solve", [im.plan_freight, im.frontier])
def test_a_csv_with_decimal_commas_holds_the_same_table(solve, tmp_path):
    tables = example_tables()
    tables["orders"] = tables["orders"].assign(volume=1.125, article="v1.5; a,b")
    result, point, comma = solve(tables), tmp_path / "point.csv", tmp_path / "comma.csv"
    result.save(point)
    result.save(comma, decimal="comma")
    pd.testing.assert_frame_equal(pd.read_csv(comma, sep=";", decimal=","), pd.read_csv(point))
    assert "." not in comma.read_text("utf-8").replace("v1.5", "")
    assert ";1,125;" not in comma.read_text("utf-8")
    with pytest.raises(im.InputError, match="decimal must be 'point' or 'comma', not ','"):
        result.save(comma, decimal=",")


@pytest.mark.parametrize("decimal", ["point", "comma"])
def test_names_headers_and_own_cells_are_escaped_in_a_csv(decimal, tmp_path):
    text, tables = "x;=3+3,=4+4;y", example_tables()
    tables["orders"].loc[0, "order"] = text
    tables["orders"][text] = text
    im.plan_freight(tables).save(tmp_path / "plan.csv", decimal=decimal)
    saved = (tmp_path / "plan.csv").read_text("utf-8")
    assert "3+3" in saved and ";=" not in saved and ",=" not in saved


def test_times_show_weekdays_except_in_the_stored_plan(tmp_path):
    plan = im.plan_freight(example_tables())
    assert all("Mon 2027-03-01 to Sat 2027-03-06" in text for text in render_texts(plan, tmp_path))
    assert "Wed 2027-03-03 01:40" in str(plan)
    book = save_workbook(plan, tmp_path)
    assert get_column_cells(book["Plan"], "arrival")[0].number_format == "yyyy-mm-dd hh:mm"
    assert get_column_cells(book["Trains"], "Arrival")[0].number_format == "ddd yyyy-mm-dd hh:mm"
    plan.save(tmp_path / "plan.csv")
    assert pd.read_csv(tmp_path / "plan.csv")["departure"][0] == "2027-03-01 20:00"


def test_a_booking_list_totals_each_load_in_the_unit_of_its_limit(tmp_path):
    tables = example_tables()
    tables["orders"] = tables["orders"].assign(teu=2, **{"Weight (kg)": 14500})
    tables["trains"] = tables["trains"].assign(max_teu=99, **{"Max weight (t)": 999})
    rows = list(save_workbook(im.plan_freight(tables), tmp_path)["Bookings"].values)
    assert {"teu per container", "Weight (kg) per container"} <= set(rows[3])
    index = [row[0] for row in rows].index("Total")
    count = sum(row[1] for row in rows[4:index])
    totals = [("Total", count), ("Total teu", 2 * count), ("Total weight_t", 14.5 * count)]
    assert [row[:2] for row in rows[index : index + 3]] == totals


@pytest.mark.parametrize("own_columns", [0, 20])
def test_the_plan_prints_on_enough_pages_to_be_legible(own_columns, tmp_path):
    tables = example_tables()
    for number in range(own_columns):
        tables["orders"][f"customer {number}"] = "Van der Berg Logistiek"
    sheet = save_workbook(im.plan_freight(tables), tmp_path)["Plan"]
    total_width = sum(c.width * (c.max - c.min + 1) for c in sheet.column_dimensions.values())
    points_needed, points_on_a_page = 5.25 * total_width, 842 - 72
    assert 11 * sheet.page_setup.fitToWidth * points_on_a_page / points_needed > 7.5
    assert sheet.print_title_cols == "$A:$B"
