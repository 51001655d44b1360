"""The table of orders, with the columns that it carries into the plan, and their rate card."""

from collections.abc import Iterable
from copy import copy

import numpy as np

from intermodal._utils.errors import format_suggestion
from intermodal.planner.conventions import BrokenCell, to_snake_case
from intermodal.planner.inputs import closed_schema, column_units
from intermodal.planner.inputs.headers import InputTable, find_header_indices
from intermodal.planner.model.freight import MAX_AMOUNT, MAX_CONTAINERS, CarriedColumn
from intermodal.planner.model.network import RATES, Orders, Rates
from intermodal.planner.tables import times
from intermodal.planner.tables.grid import Grid
from intermodal.planner.tables.table import Table, is_blank
from intermodal.planner.vocabulary import load_entry
from intermodal.problem import Bools, Ints

KEY_COLUMNS = ("order", "origin", "destination")
# The plan has columns of its own for these, so they are not carried under their own names.
PLANNED_COLUMNS = (*KEY_COLUMNS, "containers", "ready", "due", "road_cost", "fixed")


def load_expected_orders(grid: Grid, trains: InputTable) -> InputTable:
    """Load expected orders, with those of the real orders' mappings that fit. Every row counts."""
    settings, fields = copy(trains.settings), trains.settings.fields["orders"].values()
    settings.fields = {"orders": {x.name: x._replace(is_argument=False) for x in fields}}
    table = InputTable("orders", grid, settings)
    if settings.filters["orders"]:
        table.add_note("every row counts, as --only and --skip are for the real orders")
    closed_schema.resolve_table(table, trains, has_filters=False)
    for index in table.find_unused_columns({"announced"}):
        table.column_indices["announced"] = index
    table.infer_notations(time_columns=["announced"])
    closed_schema.reject_unknown_input({"orders": table})
    return table


def read_orders(table: Table, endpoints: tuple[Ints, Ints], types: Ints) -> Orders:
    """Read the orders' times and prices. `endpoints` and `types` are indices by order."""
    ready = times.parse_hours(table, "ready", "origin")
    due = times.parse_hours(table, "due", "destination", is_deadline=True)
    table.add_cell_errors(due < ready, "due", "is before the ready time: correct one of them")
    quote = table.parse_numbers("road_cost", maximum=MAX_AMOUNT)
    late_per_day = table.parse_numbers("late_per_day", maximum=MAX_AMOUNT)
    return Orders(*endpoints, ready, due, quote, types, late_per_day)


def read_containers(table: InputTable) -> Ints:
    """Return each row's containers: 1 if the column is absent, and 0 if the row is inactive."""
    is_active = np.array([row not in table.row_statuses for row in table.rows], bool)
    active_rows = table.select_rows(set(table.rows) - table.row_statuses.keys())
    counts = np.zeros(len(table))
    counts[is_active] = active_rows.parse_counts("containers", True, MAX_CONTAINERS)
    return np.nan_to_num(counts, nan=1).astype(np.int64)


def read_whole(table: Table) -> Bools:
    """Return whether each order's containers must travel together."""
    is_whole = table.parse_flags("whole", "the order may not be split")
    if table.get_nonblank_cells("splittable"):
        is_whole |= ~table.parse_flags("splittable", "the order may be split")
    return is_whole


def find_carried_columns(table: InputTable) -> list[int]:
    """Return the indices of the orders' columns that the plan does not already show."""
    shown, keys = set(), {*table.source_indices, *map(to_snake_case, table.headers)}
    for column in table.column_indices.keys() & PLANNED_COLUMNS:
        if table.has_canonical_header(column) or (column in KEY_COLUMNS and column not in keys):
            shown.add(table.column_indices[column])
    return [index for index, header in enumerate(table.headers) if header and index not in shown]


def read_carried(
    table: InputTable, indices: Iterable[int], limit_names: Iterable[str] = ()
) -> list[CarriedColumn]:
    """Return the columns at `indices` as they are written, except for the ignored ones."""
    indices = [index for index in indices if index not in table.ignored_indices]
    limits = {index: name for name in limit_names for index in table.get_source_indices(name)}
    shared = set[int]()
    for header, is_argument in table.settings.shared.items():
        shared.update(matches := find_header_indices(table.headers, header))
        if is_argument and not matches:
            table.report_absent_header(header, "for --share")
        elif is_argument and not set(matches) <= set(indices):
            table.add_error(f"--share {header}: the column is ignored, or not your own: remove it")
    carried = []
    for index in indices:
        cells = [x.shown if isinstance(x, BrokenCell) else x for x in table.get_cells(index)]
        header, limit_name = table.headers[index], limits.get(index, "")
        carried.append(CarriedColumn(header, cells, index in shared, limit_name))
    return carried


def read_rates(table: InputTable) -> Rates:
    """Read the table `rates`. A blank value leaves the default."""
    values_by_name: dict[str, float] = {}
    names = [to_snake_case(name) for name in table.parse_names("rate")]
    kinds = [load_entry("columns.rate_units").get(name, "") for name in names]
    column_units.apply_units(table, {"value": kinds}, "value")
    table.infer_notations(["value"])  # again, as cells like `1,45 €/km` are now bare numbers
    values, cells = table.parse_numbers("value", maximum=MAX_AMOUNT), table.get_cells("value")
    for row, name, value, cell in zip(table.rows, names, values.tolist(), cells, strict=True):
        if name and name not in RATES:
            hint = format_suggestion(name, RATES) or f" (the rates are {', '.join(RATES)})"
            remedy = "correct it, or delete the row"
            table.add_cell_error(row, "rate", f"is an unknown rate{hint}: {remedy}")
        elif name in values_by_name:
            table.add_cell_error(row, "rate", "is repeated: keep one")
        elif name == "road_speed_kmh" and value == 0:
            table.add_cell_error(row, "value", f"cannot be the {name}: give a number above 0")
        elif name.endswith("_detour") and value < 1:
            remedy = "give a factor of at least 1, such as 1.25"
            table.add_cell_error(row, "value", f"cannot be the {name}: {remedy}")
        elif name and not is_blank(cell):
            values_by_name[name] = value
    if "road_per_km" not in values_by_name and not table.list_missing_columns():
        table.add_error("road_per_km has no value: add it to the rates")
    return Rates(values_by_name)
