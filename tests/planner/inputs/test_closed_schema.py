"""Unknown columns and unread sheets are refused, and the suggested flags resolve the error."""

import re

import pandas as pd
import pytest
from helpers.inputs import (
    COST_SHEET,
    COST_SHEET_OPTIMUM,
    DISTANCES,
    OPTIMAL_COST,
    ORDERS,
    PLACES,
    RATES,
    TRAINS,
    append_column,
    get_input_error,
    plan_with_suggested_flags,
    plan_with_warnings,
    plan_without_warnings,
    write_base_week,
    write_cost_sheet,
)

import intermodal as im

TABLES = {"trains": TRAINS, "places": PLACES, "distances": DISTANCES, "rates": RATES}


def write_workbook(path, **csv_paths):
    with pd.ExcelWriter(path) as writer:
        for name, csv_path in csv_paths.items():
            pd.read_csv(csv_path).to_excel(writer, sheet_name=name, index=False)
    return path


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Ważny do", "27.03.2027"),
        ("Stängning", "mån 0700"),
        ("Belegt", "2"),
        ("Delay (min)", "2880"),
        ("晚点", "二天"),
        ("Weeks", "even weeks"),
        ("Restrictions", "forbidden"),
        ("✔", "✔"),
        ("Surcharge $", "20"),
        ("", "no"),
    ],
)
@pytest.mark.parametrize("name", TABLES)
def test_unknown_column_is_refused_until_ignored(tmp_path, capsys, name, header, cell):
    table = append_column(append_column(TABLES[name], header, cell), "Source", "invented")
    source = write_base_week(tmp_path, **{name: table})
    assert re.search(
        rf"{name}\.csv, column '.+', with {re.escape(repr(cell))}", get_input_error(source)
    )
    assert plan_with_suggested_flags(capsys, source, "--ignore")["cost"] == OPTIMAL_COST


@pytest.mark.parametrize(
    "header",
    [
        *("Operator", "Carrier name", "Mode", "Track", "Address", "Source", "Remarks", "Notes 2"),
        *("Betreiber", "Gleis", "Bemerkungen", "Opérateur", "Voie", "Binario", "Przewoźnik"),
        *("Origin country", "UN/LOCODE", "Postal code", "Last updated", "Price source", "ID"),
    ],
)
def test_descriptive_column_is_accepted(tmp_path, header):
    tables = {name: append_column(table, header, "7") for name, table in TABLES.items()}
    assert plan_without_warnings(write_base_week(tmp_path, **tables))["cost"] == OPTIMAL_COST


@pytest.mark.parametrize(
    "header", ["Notes", "Remarks", "Bemerkung", "Operator", "Reference", "Mode"]
)
def test_orders_and_trains_may_share_a_descriptive_header(tmp_path, header):
    orders, trains = append_column(ORDERS, header, "7"), append_column(TRAINS, header, "book early")
    assert (
        plan_without_warnings(write_base_week(tmp_path, orders=orders, trains=trains))["cost"]
        == OPTIMAL_COST
    )


def test_blank_column_and_row_counter_are_accepted(tmp_path):
    trains = append_column(append_column(TRAINS, "Unnamed: 0", "0"), "Delay", "")
    assert plan_without_warnings(write_base_week(tmp_path, trains=trains))["cost"] == OPTIMAL_COST


def test_one_error_lists_every_unknown_column_and_sheet(tmp_path, capsys):
    trains = TRAINS
    for index in range(30):
        trains = append_column(trains, f"Extra {index}", "3")
    source = write_base_week(
        tmp_path, trains=trains, rates=append_column(RATES, "Season", "x"), more=ORDERS
    )
    assert (
        get_input_error(source).startswith("1 error")
        and get_input_error(source).count("--ignore") == 32
    )
    assert plan_with_suggested_flags(capsys, source, "--ignore")["cost"] == OPTIMAL_COST


def test_suggested_mapping_applies_the_column(tmp_path, capsys):
    source = write_base_week(tmp_path, trains=append_column(TRAINS, "Cutoff at the gate", "07:00"))
    assert plan_with_suggested_flags(capsys, source, "--column")["cost"] == 3570


def test_repeated_headers_must_be_renamed(tmp_path):
    header = "train,origin,date,time,destination,date,time,wagons,price"
    row = "T1,Köln,2027-03-15,06:00,Busto,2027-03-16,08:00,2,500"
    message = get_input_error(write_base_week(tmp_path, trains=f"{header}\n{row}"))
    assert "'departure date'" in message and "--column" not in message
    header = header.replace("date", "departure date", 1).replace(",date", ",arrival date")
    assert (
        plan_without_warnings(write_base_week(tmp_path, trains=f"{header}\n{row}"))["cost"] == 3570
    )


@pytest.mark.parametrize("row", ["ignore,trains.Delay", "trains.Delay,ignore", "trains.Delay,"])
def test_columns_table_ignores_columns_and_files(tmp_path, row):
    trains = append_column(TRAINS, "Delay", "3")
    source = write_base_week(tmp_path, trains=trains, old=ORDERS, columns=f"{row}\nignore,old.csv")
    assert plan_without_warnings(source)["cost"] == OPTIMAL_COST


@pytest.mark.parametrize("rows", ["name,meaning\nref,ours", "ignore,x\nignroe,trains.Delay"])
def test_unknown_row_of_columns_table_is_refused(tmp_path, capsys, rows):
    source = write_base_week(tmp_path, columns=rows)
    assert "columns.csv, row 2" in get_input_error(source)
    assert plan_with_suggested_flags(capsys, source, "--ignore")["cost"] == OPTIMAL_COST


def test_own_columns_of_orders_are_carried(tmp_path):
    columns = {"Invoice": "RE 2027/114", "State": "TX", "Pallets": "3", "Tare (t)": "4"}
    columns |= {"Payment status": "paid", "Unit": "MSCU1234567", "Documents": "complete"}
    columns |= {"Qty": "12", "Delivery": "ramp 4", "Sales currency": "USD", "Quote": "1850"}
    orders = ORDERS
    for header, cell in columns.items():
        orders = append_column(orders, header, cell)
    result = plan_without_warnings(write_base_week(tmp_path, orders=orders))
    assert (result["cost"], result["assignments"][0]["carried"]) == (OPTIMAL_COST, columns)


@pytest.mark.parametrize("name", ["orders.Margin", "margin"])
def test_ignored_column_is_not_carried(tmp_path, name):
    orders = append_column(append_column(ORDERS, "Margin", "120"), "Goods", "tea")
    result = plan_without_warnings(write_base_week(tmp_path, orders=orders), ignore=name)
    assert result["assignments"][0]["carried"] == {"Goods": "tea"}
    costs = write_cost_sheet(tmp_path, append_column(COST_SHEET, "Margin", "low", "high", ""))
    result = plan_without_warnings(costs, ignore=name.replace("orders", "costs"))
    assert result["assignments"][0]["carried"] == {}


def test_share_must_name_a_carried_column(tmp_path):
    source = write_base_week(tmp_path, orders=append_column(ORDERS, "Reference", "4711"))
    assert "did you mean 'Reference'" in get_input_error(source, share="Refrence")
    assert "is ignored" in get_input_error(
        source, share="orders.Reference", ignore="orders.Reference"
    )


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("destination_state", ("OH", "GA")),
        ("Zielland", ("IT", "US")),
        ("To country code", ("IT", "US")),
        ("Delivery ZIP", ("20100", "48160")),
    ],
)
def test_part_of_a_place_name_that_differs_is_refused(tmp_path, header, cells):
    message = get_input_error(
        write_base_week(tmp_path, orders=append_column(ORDERS, header, *cells))
    )
    assert "'Milan' several values" in message and f"destination+{header}" in message
    assert (
        plan_without_warnings(
            write_base_week(tmp_path, orders=append_column(ORDERS, header, cells[0]))
        )["cost"]
        == OPTIMAL_COST
    )


def test_joined_state_separates_namesakes(tmp_path, capsys):
    orders = append_column(ORDERS, "destination_state", "IT", "MI")
    distances = "origin,destination,km\nKöln,Milan IT,800\nBonn,Milan MI,100\nBonn,Köln,30\n"
    distances += "Busto,Milan IT,40\nBusto,Milan MI,900"
    source = write_base_week(tmp_path, orders=orders, distances=distances + "\nMilan,Köln,1")
    assert plan_with_suggested_flags(capsys, source, "--column")["cost"] == 2 * 610 + 150


def test_postcodes_within_one_town_are_carried(tmp_path):
    orders = append_column(ORDERS, "Delivery ZIP", "20121", "20157")
    assert plan_without_warnings(write_base_week(tmp_path, orders=orders))["cost"] == OPTIMAL_COST


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("orders (2)", ORDERS.replace("A,", "C,").replace("B,", "D,"), "has the headers of orders"),
        ("Sonderzüge", "Zug;Von;Nach;Wagen;Preis\nX;Köln;Busto;1;400", "has the headers of trains"),
        ("wyjątki", "pociąg;data\nT1;2027-03-15", "names T1"),
        ("news", "T1 does not run on Monday.", "names T1"),
        ("holds", "ref,until\nB,Friday", "names B"),
        ("coordinates", PLACES, "looks like the table places"),
    ],
)
def test_unread_file_with_input_is_refused(tmp_path, capsys, name, text, cause):
    source = write_base_week(tmp_path, **{name: text})
    assert f"{name}.csv {cause}" in get_input_error(source)
    assert plan_with_suggested_flags(capsys, source, "--ignore")["cost"] == OPTIMAL_COST


def test_unrelated_files_are_listed_in_a_note(tmp_path):
    source = write_base_week(tmp_path, contacts="name,value\nAnn,1", empty="")
    (source / "damaged.xlsx").write_bytes(b"PK\3\4")
    (source / "menu.csv").write_bytes("crème brûlée".encode("cp1252"))
    for _ in range(2):  # an unread file is no input, and may be overwritten
        im.plan_freight(source).save(source / "out.csv", source / "out.xlsx")
    (note,) = [
        note for note in plan_without_warnings(source)["notes"] if note.startswith("Not read")
    ]
    assert all(name in note for name in ("contacts", "damaged", "menu", "out.csv"))
    assert "empty" not in note


def test_pasted_plan_exempts_no_other_sheet(tmp_path):
    sheets = {path.stem: path for path in write_base_week(tmp_path).iterdir()}
    im.plan_freight(tmp_path).save(plan := tmp_path / "plan.csv")
    message = get_input_error(
        write_workbook(tmp_path / "a.xlsx", Plan=plan, More=sheets["orders"], **sheets)
    )
    assert "'More' has the headers of orders" in message and "'Plan'" not in message


def test_sheets_are_identified_by_headers(tmp_path):
    paths = sorted(write_base_week(tmp_path).iterdir())
    sheets = {f"Blatt{index}": path for index, path in enumerate(paths)}
    result = plan_without_warnings(write_workbook(tmp_path / "a.xlsx", **sheets))
    assert result["cost"] == OPTIMAL_COST and "sheet 'Blatt1' is read as orders" in str(
        result["notes"]
    )
    with_copy = write_workbook(tmp_path / "b.xlsx", Kopie=paths[1], **sheets)
    assert "several tables of orders" in get_input_error(with_copy)
    assert plan_without_warnings(with_copy, ignore="Kopie")["cost"] == OPTIMAL_COST


@pytest.mark.parametrize("rename", [lambda name: f"week 11-{name}", lambda name: name[::-1]])
def test_files_are_identified_by_suffix_or_headers(tmp_path, rename):
    for path in list(write_base_week(tmp_path, orders=ORDERS.replace("origin", "Lieu")).iterdir()):
        path.rename(path.with_stem(rename(path.stem)))
    assert (
        plan_without_warnings(tmp_path, columns={"orders.origin": "Lieu"})["cost"] == OPTIMAL_COST
    )


def test_spare_table_does_not_change_a_complete_input(tmp_path):
    expected = plan_without_warnings(write_base_week(tmp_path, distances=None, places=PLACES))[
        "cost"
    ]
    source = write_base_week(tmp_path, distances=None, backup=DISTANCES)
    assert "backup.csv looks like the table distances" in get_input_error(source)
    assert plan_with_warnings(source, ignore="backup")[0]["cost"] == expected


def test_second_sheet_of_tasks_is_refused(tmp_path):
    (more := tmp_path / "more.csv").write_text("task,containers,road,T1,T2\nC,1,9,8,7")
    source = write_workbook(
        tmp_path / "a.xlsx", Monday=write_cost_sheet(tmp_path, COST_SHEET), Tuesday=more
    )
    assert "'Tuesday' has the headers of costs" in get_input_error(source)
    assert plan_without_warnings(source, ignore="Tuesday")["cost"] == COST_SHEET_OPTIMUM
