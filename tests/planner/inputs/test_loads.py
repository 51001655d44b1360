"""Limits on a train's load, and prices by container type."""

import pandas as pd
import pytest
from helpers.inputs import (
    ALL_ROAD_COST,
    OPTIMAL_COST,
    ORDERS,
    TRAINS,
    append_column,
    get_input_error,
    plan_with_suggested_flags,
    plan_with_warnings,
    plan_without_warnings,
    write_base_week,
)

import intermodal as im

# The total cost, by what T1 carries: one of A's containers, B alone, or one of A's and B.
ONE_OF_A, ONLY_B, A_AND_B = 610 + 1200 + 1170, 2400 + 655, 610 + 1200 + 655


def write_loads(path, load_header, loads, limit_header, limit, orders=ORDERS):
    trains = append_column(TRAINS, limit_header, limit)
    return write_base_week(path, orders=append_column(orders, load_header, *loads), trains=trains)


@pytest.mark.parametrize(
    ("load_header", "loads", "limit_header", "limit", "cost"),
    [
        ("tonnes", ("20", "9"), "max_tonnes", "40", OPTIMAL_COST),
        ("tonnes", ("", "9"), "max_tonnes", "", OPTIMAL_COST),
        ("TEU", ("2", "2"), "Max TEU", "3", ONE_OF_A),
        ("metres", ("0.2", "0.1"), "max_metres", "0.3", A_AND_B),
        ("Weight (kg)", ("20000", "9000"), "Max weight (t)", "29", A_AND_B),
        ("tonnes", ("20 t", "9000kg"), "max_tonnes", "29 t", A_AND_B),
        ("weight", ("20 t", "10"), "Max weight (kg)", "29000", ONE_OF_A),
        ("tonnes", ("20", "10"), "max_tonnes (kg)", "29000", ONE_OF_A),
        ("Length (ft)", ("40", "20"), "Max length (m)", "18.2880", A_AND_B),
        ("Weight (lb)", ("44000", "20000"), "Max weight (t)", "29", ONE_OF_A),
        ("length", ("40'", "20'"), "max_length", "18.2 m", ONE_OF_A),
        ("teu", ("2 TEU", "1 TEU"), "max_teu", "3", A_AND_B),
        ("adr", ("ano", "ne"), "max_adr", "0", ONLY_B),
        ("adr", ("Yes", ""), "max_adr", "0", ONLY_B),
        ("reefer", ("", ""), "max_reefer", "0", OPTIMAL_COST),
        ("reefer", ("TRUE", "x"), "max_reefer", "no", ALL_ROAD_COST),
    ],
)
def test_limit_is_applied(tmp_path, load_header, loads, limit_header, limit, cost):
    result = plan_without_warnings(write_loads(tmp_path, load_header, loads, limit_header, limit))
    assert (result["cost"], result["bound"], result["optimal"]) == (cost, cost, True)
    assert result["assignments"][0]["carried"] == {load_header: loads[0] or None}
    assert (f"{load_header!r} is for one container" in str(result["notes"])) == bool(limit)


def test_plan_names_the_binding_limit(tmp_path):
    result = plan_without_warnings(write_loads(tmp_path, "adr", ("yes", "no"), "max_adr", "0"))
    assert result["assignments"][0]["reason"] == "over the trains' limit: adr"
    result = plan_without_warnings(write_loads(tmp_path, "teu", ("2", "2"), "max_teu", "3"))
    assert result["assignments"][-1]["reason"] == "trains full: teu"


@pytest.mark.parametrize(
    ("load_header", "loads", "limit_header", "limit", "expected"),
    [
        ("tonnes", ("", "9"), "max_tonnes", "30", "row 2, column 'tonnes': the cell is blank"),
        ("Länge", ("", ""), "max_länge", "30", "row 2, column 'Länge': the cell is blank"),
        ("pallets", ("30", "-"), "max_pallets", "60", "row 3, column 'pallets'"),
        ("goods", ("tea",), "max_tonnes", "30", "give the orders a column 'tonnes'"),
        ("Total weight (t)", ("50", "20"), "Max weight (t)", "45", "may be of the whole order"),
        ("Total weight", ("40", "9"), "Max total weight", "60", "may be of the whole order"),
        ("teu", ("4", "2.25"), "max_teu", "9", "row 2, column 'teu': '4' is too many TEU"),
        ("Weight (tons)", ("20", "9"), "Max weight (t)", "40", "is in 'tons'"),
        ("adr", ("yes",), "max_adr", "yes", "'yes' is no limit"),
        ("profile", ("P400", "C45"), "max_profile", "P400", "'P400' is not a number"),
        ("tonnes", ("20",), "max_containers", "1", "'containers' has another meaning"),
        ("dangerous", ("yes",), "dangerous", "forbidden", "column 'dangerous', with 'forbidden'"),
        ("whole", ("pallets",), "Track", "1", "neither yes nor no"),
    ],
)
def test_inapplicable_limit_is_refused(tmp_path, load_header, loads, limit_header, limit, expected):
    assert expected in get_input_error(
        write_loads(tmp_path, load_header, loads, limit_header, limit)
    )


@pytest.mark.parametrize(
    ("load_header", "limit_header"),
    [
        ("Tonnage", "max_tonnes"),
        ("tonnes", "tonnes_max"),
        ("Weight (t)", "Weight limit"),
        ("Gross weight", "max_tonnes"),
        ("Poids", "Payload"),
        ("Pallets", "Pallets allowed"),
    ],
)
def test_suggested_mapping_applies_the_limit(tmp_path, capsys, load_header, limit_header):
    source = write_loads(tmp_path, load_header, ("20", "9"), limit_header, "29")
    assert plan_with_suggested_flags(capsys, source, "--column")["cost"] == A_AND_B


@pytest.mark.parametrize(
    "columns",
    [
        {"Weight (t)": (24, 23), "Tare (t)": (3.8, 3.8)},
        {"Weight (t)": (24, 23), "Tara (kg)": (3800, 3800)},
        {"Net weight (t)": (24, 23), "Gross weight (t)": (27.8, 26.8)},
        {"Nettogewicht (t)": (24, 23), "Leergewicht (t)": (3.8, 3.8)},
        {"Weight (t)": (24, 23), "Kokonaispaino (t)": (27.8, 26.8)},
    ],
)
def test_suggested_mapping_limits_the_gross_weight(tmp_path, capsys, columns):
    orders = ORDERS
    for header, cells in columns.items():
        orders = append_column(orders, header, *cells)
    source = write_base_week(
        tmp_path, orders=orders, trains=append_column(TRAINS, "Max weight (t)", "50")
    )
    assert plan_with_suggested_flags(capsys, source, "--column")["cost"] == ONE_OF_A


def test_blank_term_of_a_summed_load_is_refused(tmp_path):
    orders = append_column(ORDERS, "Net", "20", "9")
    source = write_loads(tmp_path, "Tare", ("", "4"), "max_tonnes", "50", orders)
    assert "row 2, column 'Tare'" in get_input_error(source, columns={"orders.tonnes": "Net+Tare"})


@pytest.mark.parametrize("name", ["teu", "units"])
def test_limited_load_is_not_a_possible_count(tmp_path, name):
    orders = "order,origin,destination\nA,Köln,Milan\nB,Bonn,Milan\n"
    assert (
        plan_without_warnings(write_loads(tmp_path, name, ("2",), f"max_{name}", "3", orders))[
            "cost"
        ]
        == 1780
    )


def test_blank_load_is_accepted_if_no_limited_train_is_open(tmp_path):
    orders = ORDERS.replace("17 09", "16 09")
    source = write_loads(tmp_path, "tonnes", ("20", ""), "max_tonnes", "30", orders)
    assert plan_without_warnings(source)["cost"] == ONE_OF_A


@pytest.mark.parametrize(
    ("load_header", "loads", "limit_header", "limit"),
    [
        ("Gewicht", ("20", "9"), "Zuladung", "29"),
        ("Masse (kg)", ("20000", "9000"), "Last", "29"),
        ("Masse", ("20", "9"), "kg", "29000"),
    ],
)
def test_mapped_load_is_in_the_unit_of_its_name(tmp_path, load_header, loads, limit_header, limit):
    columns = {"orders.tonnes": load_header, "trains.max_tonnes": limit_header}
    result = plan_without_warnings(
        write_loads(tmp_path, load_header, loads, limit_header, limit), columns=columns
    )
    assert (result["cost"], result["trains"][0]["tonnes_used"]) == (A_AND_B, 29)


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_single_precision_loads_meet_a_limit_exactly(tmp_path, dtype):
    source = write_loads(tmp_path, "tonnes", ("24.1",), "max_tonnes", "48.2")
    tables = {path.stem: pd.read_csv(path, dtype={"tonnes": dtype}) for path in source.iterdir()}
    assert plan_without_warnings(tables)["cost"] == OPTIMAL_COST


def test_unit_columns_apply_to_loads_and_limits(tmp_path):
    orders = append_column(append_column(ORDERS, "weight", "20", "9000"), "unit", "t", "kg")
    trains = append_column(append_column(TRAINS, "Max weight", "29"), "unit", "t")
    assert (
        plan_without_warnings(write_base_week(tmp_path, orders=orders, trains=trains))["cost"]
        == A_AND_B
    )


@pytest.mark.parametrize(
    ("loads", "wagons", "limit", "expected"),
    [
        (("20", "9000"), 2, "40", "in 1 of 2 orders"),
        (("20", "9"), 2, "29000", "Is its limit in another unit?"),
        (("20", "20"), 9, "30", "The limit is on their sum"),
    ],
)
def test_limit_out_of_scale_warns(tmp_path, loads, wagons, limit, expected):
    trains = append_column(TRAINS.replace(",2,500", f",{wagons},500"), "max_weight", limit)
    source = write_base_week(
        tmp_path, orders=append_column(ORDERS, "weight", *loads), trains=trains
    )
    assert expected in plan_with_warnings(source)[1]


def test_unsplittable_order_stays_whole(tmp_path):
    orders = append_column(ORDERS.replace("Milan,2", "Milan,3"), "Splittable", "no", "yes")
    assert plan_without_warnings(write_base_week(tmp_path, orders=orders))["cost"] == 3600 + 655


@pytest.mark.parametrize(
    ("price", "cost"),
    [("400", OPTIMAL_COST - 200), ("", OPTIMAL_COST), ("-", ONLY_B), ("€ 1100", ONLY_B)],
)
@pytest.mark.parametrize("spelling", ["40ft", "40 FT", "40'", "40’", "40", "40 Fuß", "40 pieds"])
def test_type_price_is_applied(tmp_path, spelling, price, cost):
    result = plan_without_warnings(
        write_loads(tmp_path, "type", (spelling, "20ft"), "price_40ft", price)
    )
    assert result["cost"] == cost
    for row in result["assignments"]:
        assert row["cost"] == sum(value for key, value in row.items() if key.endswith("_cost"))


@pytest.mark.parametrize(
    ("name", "header"),
    [("40HC", "price_40ft"), ("42G1", "price_40ft"), ("trailor", "price_trailer")],
)
def test_type_similar_to_a_priced_one_is_refused(tmp_path, name, header):
    source = write_loads(tmp_path, "type", (name, ""), header, "900")
    assert f"row 2, column 'type': {name!r} may be the type of {header!r}" in get_input_error(
        source
    )
    trains = append_column(append_column(TRAINS, header, "900"), f"price_{name}", "")
    (source / "trains.csv").write_text(trains, "utf-8")
    assert plan_without_warnings(source)["cost"] == OPTIMAL_COST


def test_inapplicable_price_column_is_refused(tmp_path, capsys):
    assert "not a number" in get_input_error(
        write_loads(tmp_path, "type", ("20ft",), "price_20ft", "ask")
    )
    assert "No order has the type" in get_input_error(
        write_loads(tmp_path, "type", ("20ft",), "price_peak", "9")
    )
    assert "'20ft price'" in get_input_error(
        write_loads(tmp_path, "type", ("20ft",), "20ft price", "400")
    )
    source = write_loads(tmp_path, "Size", ("20ft", ""), "price_20ft", "400")
    assert plan_with_suggested_flags(capsys, source, "--column")["cost"] == OPTIMAL_COST - 200


def test_fixed_order_must_fit_its_train(tmp_path):
    orders = append_column(ORDERS, "fixed", "T1", "")
    source = write_loads(tmp_path, "type", ("tank",), "price_tank", "-", orders)
    assert "closed to the order's type" in get_input_error(source)
    with pytest.raises(im.InfeasibleError, match=r"fixed to T1 \(A\) take 40 tonnes"):
        im.plan_freight(write_loads(tmp_path, "tonnes", ("20",), "max_tonnes", "39", orders))
