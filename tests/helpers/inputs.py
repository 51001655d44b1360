"""A small week as CSV text, whose tables a test replaces one at a time.

The expected costs: road costs 1,200 from Köln and 1,170 from Bonn, and T1 costs 610 and 655. So the
optimal plan puts A's two containers on T1 and B on the road, for 2,390; with no train it is 3,570.
"""

import json
import re
import shlex
import warnings

import pytest

import intermodal as im
from intermodal.cli import main

ORDERS = """order,origin,destination,containers,ready,due
A,Köln,Milan,2,2027-03-15 08:00,2027-03-18 18:00
B,Bonn,Milan,1,2027-03-15 08:00,2027-03-17 09:00
"""
TRAINS = """train,origin,destination,departure,arrival,wagons,price
T1,Köln,Busto,2027-03-15 20:00,2027-03-16 22:00,2,500
"""
DISTANCES = "origin,destination,km\nKöln,Milan,800\nBonn,Milan,780\nBonn,Köln,30\nBusto,Milan,40\n"
RATES = "rate,value\nroad_per_km,1.5\nhandling,50\n"
PLACES = """place,latitude,longitude
Köln,50.94,6.96
Bonn,50.73,7.1
Busto,45.61,8.85
Milan,45.46,9.19
"""
COST_SHEET = "task,containers,road,T1,T2\nA,1,1900,1210,995\nB,3,1850,1300,1010\nwagons,,,2,2\n"
OPTIMAL_COST, ALL_ROAD_COST, COST_SHEET_OPTIMUM = 2390, 3570, 4530


def write_base_week(path, **tables):
    """Write the week to the directory `path`, with `tables` replaced. None omits a table."""
    base = {"orders": ORDERS, "trains": TRAINS, "distances": DISTANCES, "rates": RATES}
    for name, text in (base | tables).items():
        if text is not None:
            (path / f"{name}.csv").write_text(text, "utf-8")
    return path


def write_cost_sheet(path, text):
    """Write a cost sheet to the directory `path`, and return its path."""
    (path / "costs.csv").write_text(text, "utf-8")
    return path / "costs.csv"


def append_column(table, header, *cells):
    """Return the CSV text with one more column. A single cell is repeated in every row."""
    lines = table.splitlines()
    if len(cells) == 1:
        cells = cells * (len(lines) - 1)
    return "".join(f"{line},{cell}\n" for line, cell in zip(lines, [header, *cells], strict=True))


def plan_without_warnings(source, **options):
    """Return the plan's JSON, and assert that it has no warning."""
    result, warning_text = plan_with_warnings(source, **options)
    assert not warning_text, warning_text
    return result


def plan_with_warnings(source, **options):
    """Return the plan's JSON, and its warnings as one string."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = im.plan_freight(source, **options).to_dict()
    return result, "\n".join(result["warnings"])


def get_input_error(source, **options):
    """Assert that planning raises InputError, and return its message."""
    with pytest.raises(im.InputError) as error, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        im.plan_freight(source, **options)
    return str(error.value)


def plan_with_suggested_flags(capsys, source, flag):
    """Paste the first run of `flag` options in the error message into the command line.

    Returns the plan's JSON, which must have no warning.
    """
    option = rf"""{flag} ("[^"]*"|'[^']*'|[^\s,;)]+)"""
    flags = re.search(rf"{option}( {option})*", get_input_error(source))[0]
    assert main(["plan", str(source), "--json", *shlex.split(flags)]) == 0, capsys.readouterr().err
    result = json.loads(capsys.readouterr().out)
    assert not result["warnings"]
    return result
