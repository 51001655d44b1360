"""The content of a result, independent of any file format."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import pandas as pd

from intermodal.planner.conventions import to_snake_case
from intermodal.planner.reports.formatting import format_carried, format_computed, map_cells

COLUMN_TITLES = {
    "co2_kg": "CO2e, kg",
    "hours": "Container-hours",
    "reason": "Why by road",
    "direct_cost": "Truck all the way, cost",
    "first_leg_cost": "Truck to train, cost",
    "last_leg_cost": "Truck from train, cost",
    "used": "Wagons used",
    "wagon_price": "One more wagon saves",
    "late_avoided": "Late containers it avoids",
    "wagons_held": "Of those, for orders no longer listed",
    "wagons_kept": "Kept for expected orders",
    "saving_is": "The saving is",
    "pick_up": "Pick-up",
    "previous_pick_up": "Previous pick-up",
    "has_started": "Started",
    "cost_change": "Change in cost",
}

type CellFormatter = Callable[[Any], Any]


class SummaryLine(NamedTuple):
    label: str
    value: Any
    remark: str = ""
    table_key: str = ""  # the table to which the page links the remark


class ReportTable(NamedTuple):
    """A table and its presentation options."""

    title: str  # of its sheet, and of its section on the page
    rows: pd.DataFrame
    empty_text: str = ""  # shown if there are no rows; without it, such a table is omitted
    carried: Collection[str] = ()  # the user's own columns, whose headers and cells stay as typed
    titles: Mapping[str, str] = {}  # overrides `COLUMN_TITLES`
    stored_rows: pd.DataFrame | None = None  # for a sheet that programs read, with raw headers
    terminal_rows: int = 0  # the number of rows to print

    @property
    def key(self) -> str:
        """The JSON key, and the element id on the page."""
        return to_snake_case(self.title)

    def get_title(self, column: str) -> str:
        """Return the display title of `column`. Unlisted, `max_TEU` becomes `Max TEU`."""
        if column in self.carried:
            return self.titles.get(column, column)
        words = column.replace("_", " ")
        return {**COLUMN_TITLES, **self.titles}.get(column, words[:1].upper() + words[1:])

    def map_cells(self, column: str, computed: CellFormatter, carried: CellFormatter) -> list[Any]:
        """Apply `carried` to each cell of a user's own column, or `computed` to any other."""
        return map_cells(carried if column in self.carried else computed, self.rows[column])

    def format_cells(self, column: str) -> list[str]:
        """Return the display text of each cell of `column`."""
        return self.map_cells(column, format_computed, format_carried)


class BookingList(NamedTuple):
    """The information for the operator of one train."""

    train: str
    description: str  # the route, the times and the usage of each limit
    changes: list[str]  # what to give up and to add, relative to the previous plan
    columns: list[str]  # the columns of `BookingLists.table` that this operator may see
    row_indexes: list[int]  # into `BookingLists.table`
    containers: int
    loads: dict[str, float]  # the total of each load that the train limits
    has_departed: bool = False


class BookingLists(NamedTuple):
    table: ReportTable  # the plan, reduced to the columns that some operator may see
    lists: list[BookingList]  # for each train, including deleted ones, in order of departure
    journeys: dict[str, list[str]]  # the trains of each journey that has several, by its name


class Report(NamedTuple):
    """The content of a workbook or a page."""

    title: str
    scope: str  # what the result covers, in one line
    warnings: list[str]
    notes: list[str]
    lines: list[SummaryLine]
    tables: list[ReportTable]
    source: str = ""  # the input's name and the planning time, for printed lists
    caveat: str = ""  # shown under the page's title, after the scope
    bookings: BookingLists | None = None
    chart: Any = None  # a matplotlib figure
    build_flow_map: Callable[[], Any] = lambda: None  # deferred, as only the page has a map


def format_table(rows: pd.DataFrame) -> str:
    """Format `rows` for a terminal, with numbers right-aligned and other cells left-aligned."""
    table, columns = ReportTable("", rows), []
    for name in rows:
        texts = [table.get_title(name), *(" ".join(x.split()) for x in table.format_cells(name))]
        pad = str.rjust if rows[name].dtype.kind in "iuf" else str.ljust
        width = max(map(len, texts))
        columns.append([pad(text, width) for text in texts])
    return "\n".join("  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True))
