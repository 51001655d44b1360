"""Synonyms, mappings, units and layouts resolve to the same plan as the canonical headers."""

import json
from datetime import date, datetime, time

import numpy as np
import pandas as pd
import pytest
from helpers.inputs import (
    ALL_ROAD_COST,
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

from intermodal.cli import main

EARLY_DUE_ORDERS = ORDERS.replace("2027-03-18 18:00", "2027-03-16 12:00")  # only B can wait for T1
EARLY_DUE_COST = 2 * 1200 + 655


def replace_header(table, header):
    return header + table[table.index("\n") :]


@pytest.mark.parametrize(
    "header",
    [
        "Order No,From,To,No. of containers,Ready date,Deadline",
        "Order #,Origin city,Dest.,Qty (containers),Available from,Due date (local)",
        "OrderID,origin,destination,containers,Pickup date/time,Deliver by",
        "Auftragsnummer,Von,Nach,Anzahl Container,Abholdatum,Liefertermin",
        "order,origin,destination,containers,Bereit,Latest arrival",
        "order,Ship from,Ship to,containers,Planned pickup date,Scheduled delivery date",
    ],
)
def test_synonyms_are_resolved(tmp_path, header):
    trains = replace_header(TRAINS, "Train no.,From terminal,To,ETD,ETA,Free wagons,Price (EUR)")
    distances = replace_header(DISTANCES, "From,To,Distance (km)")
    orders = "Week 11,,,,,\n" + replace_header(EARLY_DUE_ORDERS, header)
    result = plan_without_warnings(
        write_base_week(tmp_path, orders=orders, trains=trains, distances=distances)
    )
    due = header.split(",")[-1]
    assert result["cost"] == EARLY_DUE_COST
    assert f"{due!r} as due" in " ".join(result["notes"])
    assert "'ETD' as departure" in " ".join(result["notes"])
    assert result["assignments"][0]["carried"][due] == "2027-03-16 12:00"


@pytest.mark.parametrize("header", ["Price per container (CHF)", "CHF price", "price [CHF/box]"])
def test_currency_in_a_header_is_parsed(tmp_path, header):
    trains = TRAINS.replace("price", header).replace("500", "５００．０")
    assert plan_without_warnings(write_base_week(tmp_path, trains=trains))["cost"] == OPTIMAL_COST
    assert "CHF" in get_input_error(
        write_base_week(tmp_path, trains=trains, rates=RATES.replace("50", "€50"))
    )


def test_exact_name_overrides_synonym(tmp_path):
    orders = append_column(append_column(ORDERS, "Deadline", "2027-03-15 09:00"), "From", "Ann")
    result = plan_without_warnings(write_base_week(tmp_path, orders=orders))
    assert result["cost"] == OPTIMAL_COST
    assert result["assignments"][0]["carried"] == {"Deadline": "2027-03-15 09:00", "From": "Ann"}


def test_large_or_fractional_amounts_are_no_counts(tmp_path):
    orders = "order,origin,destination,Volume,Amount\nA,Köln,Milan,67.5,12000\n"
    assert plan_without_warnings(write_base_week(tmp_path, orders=orders))["cost"] == 610


def test_date_column_joins_the_departure(tmp_path):
    trains = (
        "train,from,to,Date,ETD,ETA,wagons,price\nT1,Köln,Busto,15.03.2027,20:00,22:00 +1,2,500"
    )
    (train,) = plan_without_warnings(write_base_week(tmp_path, trains=trains))["trains"]
    assert (train["departure"], train["arrival"]) == ("2027-03-15T20:00:00", "2027-03-16T22:00:00")
    assert "'22:00' is not a date" in get_input_error(
        write_base_week(tmp_path, trains=trains.replace(" +1", ""))
    )


def test_empty_mapping_disables_a_column(tmp_path):
    source = write_base_week(
        tmp_path, orders=EARLY_DUE_ORDERS.replace("due", "Deadline").replace("containers", "Qty")
    )
    assert (
        plan_without_warnings(source, columns={"orders.due": "", "orders.containers": ""})["cost"]
        == 1265
    )


CUSTOM_HEADERS = {
    "order": "Réf.",
    "origin": "Lieu A",
    "destination": "Lieu B",
    "containers": "UTI+",
}
CUSTOM_HEADERS = {
    f"orders.{column}": header
    for column, header in (CUSTOM_HEADERS | {"ready": "Dispo", "due": "Termin"}).items()
}


@pytest.mark.parametrize("mechanism", ["flag", "argument", "two columns", "three columns"])
def test_any_header_can_be_mapped(tmp_path, capsys, mechanism):
    rows = "".join(f"{key},{header}\n" for key, header in CUSTOM_HEADERS.items())
    table = {
        "two columns": f"column,header\n{rows}",
        "three columns": "table,column,header\n" + rows.replace("orders.", "orders,"),
    }
    orders = "Export of today\n" + replace_header(
        EARLY_DUE_ORDERS, ",".join(CUSTOM_HEADERS.values())
    ).replace(",", ";")
    source = write_base_week(tmp_path, orders=orders, columns=table.get(mechanism))
    if mechanism == "flag":
        flags = [f"--column={key}={header}" for key, header in CUSTOM_HEADERS.items()]
        assert main(["plan", str(source), "--json", *flags]) == 0
        result = json.loads(capsys.readouterr().out)
    else:
        result = plan_without_warnings(
            source, columns=CUSTOM_HEADERS if mechanism == "argument" else None
        )
    assert (result["cost"], result["warnings"]) == (EARLY_DUE_COST, [])


def test_invalid_mapping_is_refused(tmp_path):
    source = write_base_week(tmp_path, orders=ORDERS.replace("origin", "Lieu"))
    assert "'Lieu', give --column orders.origin=HEADER" in get_input_error(source)
    assert "(did you mean 'Lieu'?)" in get_input_error(source, columns={"orders.origin": "Lieux"})
    assert "did you mean 'orders.due'" in get_input_error(source, columns={"due": "Termin"})
    assert "cannot be joined" in get_input_error(source, columns={"trains.price": "price+wagons"})
    assert "did you mean 'due'" in get_input_error(source, columns={"orders.deu": "due"})


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("departure,departure time,arrival,arrival time", None),
        ("Departure date,Departure time,Arrival date,Arrival time", None),
        ("ETD date,ETD,ETA date,ETA", None),
        ("departure,Time,arrival,Time", None),
        ("Abfahrtsdatum,Abfahrtszeit,Ankunftsdatum,Ankunftszeit", None),
        ("Day,Time,D2,T2", {"trains.departure": "Day+Time", "trains.arrival": "T2 + D2"}),
    ],
)
@pytest.mark.parametrize(
    "cells",
    [
        ["2027-03-15", "20:00", "16.03.2027", "22.00"],
        [date(2027, 3, 15), time(20), datetime(2027, 3, 16), 22 / 24],
        ["15/03/2027 00:00:00", 2000, 46462, "10 pm"],
        ["Mon", time(20), "Tue", "22h00"],
    ],
)
def test_date_and_time_columns_are_joined(tmp_path, header, columns, cells):
    names = ["train", "origin", "destination", *header.split(","), "wagons", "price"]
    trains = pd.DataFrame([["T1", "Köln", "Busto", *cells, 2, 500]], columns=names, dtype=object)
    tables = {path.stem: path for path in write_base_week(tmp_path).iterdir()} | {"trains": trains}
    result = plan_without_warnings(tables, columns=columns)
    times = [result["trains"][0][name] for name in ("departure", "arrival")]
    assert (result["cost"], times) == (OPTIMAL_COST, ["2027-03-15T20:00:00", "2027-03-16T22:00:00"])


def test_due_date_with_blank_time_means_end_of_day(tmp_path):
    orders = ORDERS.replace("18 18:00", "17").replace("17 09:00", "17")
    result = plan_without_warnings(
        write_base_week(tmp_path, orders=append_column(orders, "due time", "", "00:30"))
    )
    dues = [row["due"] for row in result["assignments"]]
    assert dues == ["2027-03-18T00:00:00", "2027-03-17T00:30:00"]


@pytest.mark.parametrize(
    "matrix",
    [
        ",Köln,Bonn,Busto,Milan\nKöln,0,30,770,800\nBonn,30,0,750,780\nBusto,770,750,0,40\n"
        "Milan,800,780,40,0",
        "Road km\nfrom/to;Köln;Bonn;Busto;Milan\nKöln;x;30,0;;800,0\nBonn;;x;n/a;780,0\n"
        "Busto;;;x;40,0",
        "From,Köln,Bonn,Busto,Milan\nKöln,0\nBonn,30,0\nBusto,-,-,0\nMilan,800,780,40,0",
        "Milan,Köln,Note,\n800,0,by Basel,Köln\n780,30,by Basel,Bonn\n40,,,Busto\n0,800,,Milan",
        "No,Town,Köln,Milan\n1,Köln,0,800\n2,Bonn,30,780\n3,Busto,,40\n4,Milan,800,0",
        ",Köln,Milan\nKöln,,800\nBonn,30,780\nBusto,,40",
    ],
)
def test_distance_matrix_is_read(tmp_path, matrix):
    assert (
        plan_without_warnings(write_base_week(tmp_path, distances=matrix))["cost"] == OPTIMAL_COST
    )


def test_matrix_rows_are_origins(tmp_path):
    names = ["Köln", "Milan"]
    tables = {
        path.stem: path
        for path in write_base_week(tmp_path, orders=ORDERS.replace("Bonn", "Köln")).iterdir()
    }
    tables["distances"] = pd.DataFrame([[0, 700], [900, 0]], names, names)
    assert plan_with_warnings(tables)[0]["cost"] == 3 * 1.5 * 700


KM_PER_MILE = 1.609344
COST_IN_MILES = OPTIMAL_COST + 1.5 * (KM_PER_MILE - 1) * (2 * 40 + 780)


@pytest.mark.parametrize(
    ("tables", "cost"),
    [
        ({"distances": DISTANCES.replace("km", "Distance (miles)")}, COST_IN_MILES),
        ({"distances": append_column(DISTANCES, "unit", "mi")}, COST_IN_MILES),
        ({"distances": append_column(DISTANCES, "ME", "mi")}, COST_IN_MILES),
        ({"distances": "miles,Köln,Milan\nKöln,,800\nBonn,30,780\nBusto,,40"}, COST_IN_MILES),
        ({"distances": DISTANCES.replace("0\n", "0 km\n")}, OPTIMAL_COST),
        (
            {"distances": DISTANCES.replace("0\n", "0 mi\n").replace("km", "Distance (miles)")},
            COST_IN_MILES,
        ),
        (
            {"distances": "miles,Köln,Milan\nKöln,,800 km\nBonn,30 km,780 km\nBusto,,40 km"},
            OPTIMAL_COST,
        ),
        (
            {"rates": "rate;value\nroad_per_km;1,50 €/km\nhandling;50 €\nterminal_hours;120 min"},
            OPTIMAL_COST,
        ),
        ({"trains": TRAINS.replace(",2,500", ",2 wagons,500 EUR/container")}, OPTIMAL_COST),
        ({"rates": append_column(RATES, "Unit", "EUR/km", "€ per container")}, OPTIMAL_COST),
        ({"rates": append_column(RATES.replace("1.5", "150"), "unit", "ct/km", "")}, OPTIMAL_COST),
        ({"rates": append_column(RATES, "unit", "EUR/mile", "EUR")}, 1100 + 1290 / KM_PER_MILE),
        ({"trains": append_column(TRAINS, "currency", "EUR")}, OPTIMAL_COST),
        (
            {"orders": append_column(append_column(ORDERS, "weight", "24"), "unit", "t")},
            OPTIMAL_COST,
        ),
        # Nothing is priced in these currencies.
        ({"orders": append_column(ORDERS, "currency", "USD", "PLN")}, OPTIMAL_COST),
        ({"orders": append_column(ORDERS, "units", "24")}, OPTIMAL_COST),
        ({"places": PLACES.replace("place,latitude,longitude", "Name,Lat (°),Lng")}, OPTIMAL_COST),
    ],
)
def test_units_are_converted(tmp_path, tables, cost):
    assert plan_without_warnings(write_base_week(tmp_path, **tables))["cost"] == pytest.approx(cost)


@pytest.mark.parametrize("cell", ["40ft", "20 FT", "40'", "2 €", "12 m", "2 x 40ft", "2 TEU"])
def test_count_with_a_unit_is_refused(tmp_path, cell):
    assert repr(cell) in get_input_error(
        write_base_week(tmp_path, orders=ORDERS.replace(",2,", f",{cell},"))
    )
    assert repr(cell) in get_input_error(
        write_base_week(tmp_path, trains=TRAINS.replace(",2,", f",{cell},"))
    )


def test_emissions_in_tonnes_are_converted(tmp_path):
    result = plan_without_warnings(
        write_base_week(tmp_path, trains=append_column(TRAINS, "CO2e (t)", "0.25"))
    )
    assert result["co2_kg"] == pytest.approx(2 * 250 + 0.934 * (2 * 40 + 780))


@pytest.mark.parametrize(
    "tables",
    [
        {"trains": append_column(TRAINS + "T2,Köln,Busto,,,1,2150", "Währung", "€", "PLN")},
        {"trains": append_column(TRAINS + "T2,Köln,Busto,,,1,2150", "In", "€", "PLN")},
        {"trains": TRAINS.replace("price", "Price (PLN)"), "rates": RATES.replace("50", "50 €")},
        {
            "trains": append_column(TRAINS, "ccy", "zł"),
            "rates": append_column(RATES, "unit", "EUR"),
        },
    ],
)
def test_two_currencies_are_refused(tmp_path, tables):
    message = get_input_error(write_base_week(tmp_path, **tables))
    assert "PLN" in message and "EUR" in message


@pytest.mark.parametrize("header", ["Price (EUR/TEU)", "price_trailer", "Price 40 ft", "Price/km"])
def test_qualified_price_is_not_the_base_price(tmp_path, header):
    source = write_base_week(tmp_path, trains=TRAINS.replace("price", header))
    assert f"trains.price={header}" in get_input_error(source)


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        (
            ",task,containers,road,T1,T2\n0,A,1,1900,1210,995\n1,B,3,1850,1300,1010\n2,wagons,,,2,2",
            COST_SHEET_OPTIMUM,
        ),
        (
            "No,task,containers,road,T1,T2\n1,A,1,1900,1210,995\n2,B,3,1850,1300,1010\n,wagons,,,2,2",
            COST_SHEET_OPTIMUM,
        ),
        (
            "#,Job,containers,road,T1,T2\n1,A,1,1900,1210,995\n2,B,3,1850,1300,1010\nwagons,,,,2,2",
            COST_SHEET_OPTIMUM,
        ),
        (
            "containers,task,road,T1,T2\n1,A,1900,1210,995\n3,B,1850,1300,1010\nwagons,,,2,2",
            COST_SHEET_OPTIMUM,
        ),
        (
            "T1,T2,task,road,containers\n1210,995,A,1900,1\n1300,1010,B,1850,3\n2,2,wagons,,",
            COST_SHEET_OPTIMUM,
        ),
        (
            "T1,task,road,T2,containers\n1210,A,1900,995,1\n1300,B,1850,1010,3\n2,wagons,,2,",
            COST_SHEET_OPTIMUM,
        ),
        (
            "Client,Order no,containers,road,T1,T2\nAnn,A,1,1900,1210,995\n"
            "Ann,B,3,1850,1300,1010\nwagons,,,,2,2",
            COST_SHEET_OPTIMUM,
        ),
        (append_column(COST_SHEET, "No.", "1", "2", ""), COST_SHEET_OPTIMUM),
        (append_column(COST_SHEET, "Remarks", "17", "", ""), COST_SHEET_OPTIMUM),
        (append_column(COST_SHEET, "Customer", "Ann", "Bob", "as of Monday"), COST_SHEET_OPTIMUM),
        (append_column(COST_SHEET, "currency", "EUR", "EUR", ""), COST_SHEET_OPTIMUM),
        (COST_SHEET.replace("containers,road", "No. of containers,Road (EUR)"), COST_SHEET_OPTIMUM),
        (COST_SHEET.replace("1210", "N/A"), 995 + 1010 + 2 * 1300),
        (COST_SHEET.replace("995", "95.00-"), -95 + 1010 + 2 * 1300),
        *(
            (COST_SHEET.replace("2,2", f"2,{unlimited}"), 995 + 3 * 1010)
            for unlimited in ("Unlimited", "inf", "∞", 10**18)
        ),
    ],
)
def test_cost_sheet_layouts(tmp_path, text, cost):
    result = plan_without_warnings(write_cost_sheet(tmp_path, text))
    assert (result["cost"], {row["order"] for row in result["assignments"]}) == (cost, {"A", "B"})


def test_cost_sheet_headers_can_be_mapped(tmp_path):
    source = write_cost_sheet(tmp_path, COST_SHEET.replace("containers,road", "Qty,Straße"))
    assert "--column costs.road=Straße" in get_input_error(source)
    columns = {"costs.containers": "Qty", "costs.road": "Straße"}
    assert plan_without_warnings(source, columns=columns)["cost"] == COST_SHEET_OPTIMUM
    assert "PLN" in get_input_error(
        write_cost_sheet(tmp_path, append_column(COST_SHEET, "currency", "EUR", "PLN", ""))
    )


def test_unlimited_wagons_in_a_timetable_and_a_data_frame(tmp_path):
    assert (
        plan_without_warnings(
            write_base_week(tmp_path, trains=TRAINS.replace(",2,", ",unlimited,"))
        )["cost"]
        == 1875
    )
    assert (
        plan_without_warnings(write_base_week(tmp_path, trains=TRAINS.replace(",2,", ",0,")))[
            "cost"
        ]
        == ALL_ROAD_COST
    )
    costs = pd.DataFrame({"task": ["A", "wagons"], "road": [9, None], "T1": [4, float("inf")]})
    assert plan_without_warnings(costs)["cost"] == 4


def test_data_frame_cells_may_be_arrays(tmp_path):
    tables = {path.stem: pd.read_csv(path) for path in write_base_week(tmp_path).iterdir()}
    tables["orders"]["seals"] = [np.array([1, 2]), [3]]
    assert plan_without_warnings(tables)["cost"] == OPTIMAL_COST
    tables["orders"]["containers"] = tables["orders"]["seals"]
    assert "'[1 2]' is not a number" in get_input_error(tables)


@pytest.mark.parametrize(
    ("column", "header"),
    [
        *(
            ("containers", header)
            for header in ("Qty", "Qty (pcs)", "Stück", "Nb UTI", "Contaners")
        ),
        *(("due", header) for header in ("Delivery", "ETA", "Termin")),
    ],
)
def test_ambiguous_header_is_refused_until_mapped(tmp_path, capsys, column, header):
    source = write_base_week(tmp_path, orders=EARLY_DUE_ORDERS.replace(column, header))
    assert plan_with_suggested_flags(capsys, source, "--column")["cost"] == EARLY_DUE_COST


def test_ambiguous_count_in_a_cost_sheet_is_refused(tmp_path):
    text = "Qty,task,road,T1,T2\n1,A,1900,1210,995\n3,B,1850,1300,1010\n,wagons,,2,2"
    assert "--column costs.containers=Qty" in get_input_error(write_cost_sheet(tmp_path, text))


def test_count_with_a_size_is_refused_and_a_container_number_is_carried(tmp_path):
    orders = "order,origin,destination\nA,Köln,Milan\n"
    assert "'2x40ft'" in get_input_error(
        write_base_week(tmp_path, orders=append_column(orders, "Equipment", "2x40ft"))
    )
    source = write_base_week(tmp_path, orders=append_column(orders, "Container No", "1234567"))
    assert plan_without_warnings(source)["cost"] == 610


def test_two_synonyms_are_refused(tmp_path):
    orders = append_column(ORDERS.replace("due", "Deadline"), "Due date", "2027-03-20")
    message = get_input_error(write_base_week(tmp_path, orders=orders))
    assert "orders.due=Deadline" in message and "orders.due=Due date" in message


def test_unknown_date_column_warns_if_due_is_missing(tmp_path):
    source = write_base_week(tmp_path, orders=ORDERS.replace("due", "Határidő"))
    assert "--column orders.due=Határidő" in plan_with_warnings(source)[1]


def test_detached_time_column_is_refused_until_joined(tmp_path, capsys):
    orders = ORDERS.replace("18 18:00", "17").replace("17 09:00", "17")
    source = write_base_week(
        tmp_path, orders=append_column(append_column(orders, "Goods", "tea"), "Time", "00:30")
    )
    assert plan_with_suggested_flags(capsys, source, "--column")["cost"] == ALL_ROAD_COST


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"trains": append_column(TRAINS, "Price per", "TEU")}, "'TEU' cannot be converted"),
        ({"trains": append_column(TRAINS, "unit", "per train")}, "'per train' cannot be converted"),
        (
            {
                "orders": ORDERS.replace("s,", "s,UoM,").replace(
                    ",2027-03-15", ",pallets,2027-03-15"
                )
            },
            "'pallets'",
        ),
        (
            {"distances": append_column(DISTANCES.replace("km", "miles"), "unit", "km")},
            "contradicts",
        ),
        ({"distances": "hours,Köln,Milan\nKöln,,13\nBonn,1,13\nBusto,,1"}, "says 'hours'"),
        (
            {"rates": append_column(RATES, "unit", "EUR/tkm", "EUR")},
            "'EUR/tkm' cannot be converted",
        ),
    ],
)
def test_inconvertible_unit_is_refused(tmp_path, tables, expected):
    assert expected in get_input_error(write_base_week(tmp_path, **tables))


def test_mapped_price_per_teu_is_refused(tmp_path):
    source = write_base_week(tmp_path, trains=TRAINS.replace("price", "Price (EUR/TEU)"))
    assert "unknown unit" in get_input_error(source, columns={"trains.price": "Price (EUR/TEU)"})


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Truck cost", ["tbd", "1000"]),
        ("Fixed to", ["T1", "night desk"]),
        ("Delivered", ["DAP", ""]),
    ],
)
def test_invalid_cell_under_a_synonym_suggests_ignoring_it(tmp_path, capsys, header, cells):
    source = write_base_week(tmp_path, orders=append_column(ORDERS, header, *cells))
    assert f"column {header!r}" in get_input_error(source)
    assert plan_with_suggested_flags(capsys, source, "--ignore")["cost"] == OPTIMAL_COST
