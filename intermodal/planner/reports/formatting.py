"""Format the cells of a report for display."""

from collections.abc import Callable, Iterable
from datetime import date, datetime, time
from typing import Any

import pandas as pd

from intermodal.planner.conventions import to_text

UNLIMITED_WAGONS = 10**15  # a capacity of this or more means no limit
ROUNDING_ERROR = 1e-15  # a smaller value is shown as 0
HALF_CENT = 0.005  # a smaller value would be shown as 0.00, so it gets more digits
WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]  # strftime would follow the locale


def map_cells(function: Callable[[Any], Any], cells: pd.Series) -> list[Any]:
    """Apply `function` once to each distinct value of `cells`. A missing one is passed as None."""
    if cells.dtype == object:  # factorizing would merge 1, 1.0 and True
        return list(map(function, cells.where(cells.notna(), None).tolist()))
    codes, distinct = pd.factorize(cells)
    # A datetime formats several times faster than a Timestamp.
    values = distinct.to_pydatetime() if isinstance(distinct, pd.DatetimeIndex) else distinct
    results = [*map(function, values.tolist()), function(None)]  # a missing value has code -1
    return [results[code] for code in codes.tolist()]


def format_computed(cell: Any) -> str:
    """Format a value that the planner computed.

    >>> [format_computed(x) for x in (1234.5, 1200, 2**53, False, datetime(2027, 3, 1, 20))]
    ['1,234.50', '1,200', 'unlimited', '', 'Mon 2027-03-01 20:00']
    """
    if isinstance(cell, bool):
        return "yes" if cell else ""
    if cell == float("inf") or (isinstance(cell, int) and cell >= UNLIMITED_WAGONS):
        return "unlimited"
    if isinstance(cell, float):
        return f"{cell:.3g}" if ROUNDING_ERROR < abs(cell) < HALF_CENT else f"{cell:z,.2f}"
    if isinstance(cell, date):
        text = cell.isoformat(" ", "minutes") if isinstance(cell, datetime) else cell.isoformat()
        return f"{WEEKDAYS[cell.weekday()]} {text}"
    return f"{cell:,}" if isinstance(cell, int) else to_text(cell)


def format_carried(cell: Any) -> str:
    """Format a cell of the orders' own columns as the user typed it.

    >>> [format_carried(x) for x in (4500012345.0, 0.125, False, datetime(2027, 3, 1))]
    ['4500012345', '0.125', 'FALSE', '2027-03-01']
    """
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, datetime) and cell.time() == time() and not cell.tzinfo:
        return cell.date().isoformat()
    if isinstance(cell, time) and not cell.second:
        return cell.isoformat("minutes")
    return to_text(cell)


def get_limit_columns(columns: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Map each limit's name, wagons first, to its usage and capacity columns in `plan.trains`."""
    loads = [column.removeprefix("max_") for column in columns if column.startswith("max_")]
    return {"wagons": ("used", "wagons")} | {x: (f"{x}_used", f"max_{x}") for x in loads}


def format_usage(used: float, capacity: Any) -> str:
    """Format the usage of a limit, omitting an unlimited capacity.

    >>> format_usage(1200, 1300.5), format_usage(3, None), format_usage(3, 2**53)
    ('1,200 of 1,300.5', '3', '3')
    """
    if pd.isna(capacity) or capacity >= UNLIMITED_WAGONS:
        return f"{used:,.10g}"
    return f"{used:,.10g} of {capacity:,.10g}"
