"""`intermodal template`: the example week as a workbook to edit."""

from math import nan
from pathlib import Path

import pandas as pd

from intermodal._utils.errors import InputError
from intermodal._utils.files import get_resource_directory
from intermodal.planner.inputs.schema import TIMETABLE_TABLES
from intermodal.planner.reports.result import save_files
from intermodal.planner.reports.workbook import render_editable_workbook

EXAMPLE_DIRECTORY = get_resource_directory("data") / "example"
# These are blank, so they have no effect until they are filled in: NaN for numbers, None for text.
BLANK_LOAD_COLUMNS: dict[str, dict[str, float | None]] = {
    "orders": {"whole": None, "type": None, "teu": nan, "tonnes": nan},
    "trains": {"max_teu": nan, "max_tonnes": nan, "price_20ft": nan},
}


def example_tables() -> dict[str, pd.DataFrame]:
    """Load the example: an invented week of orders, trains and prices, between real places.

    Returns
    -------
    dict of str to pandas.DataFrame
        The tables `orders`, `trains`, `places`, `distances` and `rates`, for `plan_freight`.
    """
    tables = {name: pd.read_csv(EXAMPLE_DIRECTORY / f"{name}.csv") for name in TIMETABLE_TABLES}
    for table in tables.values():
        for column in table.columns.intersection(["ready", "due", "departure", "arrival"]):
            table[column] = pd.to_datetime(table[column])
    return tables


def write_template(path: Path) -> None:
    """Write the example to `path`, which must not exist, as it may hold the user's edits."""
    if path.exists():
        raise InputError(f"{path} exists already: choose another name, or delete it first")
    sheets = {"about": pd.read_csv(EXAMPLE_DIRECTORY / "about.csv"), **example_tables()}
    for name, columns in BLANK_LOAD_COLUMNS.items():
        sheets[name] = sheets[name].assign(**columns)
    save_files([path], [".xlsx"], lambda _: render_editable_workbook(sheets), inputs=[])
