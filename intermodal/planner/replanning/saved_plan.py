"""What a plan passes on to the next one, through a file (docs/saved-plans.md) or in memory.

Loading has two steps, because the plan's settings determine how the input is read, and the input's
time zones determine the plan's times.
"""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from intermodal._utils.errors import InputError
from intermodal.planner.conventions import TimeZones, to_hours, to_snake_case
from intermodal.planner.csv_guard import unescape_formulas
from intermodal.planner.inputs.headers import find_header_row
from intermodal.planner.inputs.loads import read_saved_loads
from intermodal.planner.inputs.schema import Field
from intermodal.planner.inputs.source import Input
from intermodal.planner.model.freight import MAX_CONTAINERS, NONE
from intermodal.planner.model.itinerary import Leg, parse_diversions, parse_itinerary
from intermodal.planner.model.journeys import COST_PARTS
from intermodal.planner.replanning.bookings import PLAN_COLUMNS
from intermodal.planner.replanning.settings import format_planned_with, parse_planned_with
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.sources import TableSource, read_grid
from intermodal.planner.tables.table import Table, parse_yes_no
from intermodal.problem import ROAD, Floats

if TYPE_CHECKING:
    from intermodal.planner.planning import SolvedPlan

SHEET_NAME = "plan"
FIGURE_COLUMNS = [*COST_PARTS, "co2_kg", "hours"]
# Times are in hours. An unknown value is NaN, "" or an empty collection.
ROW_COLUMNS = [
    *("name", "train", "containers", "cost", "origin", "destination", *FIGURE_COLUMNS),
    *("saved_truck_leaves", "departure", "truck_collects", "delivery"),
    "legs",  # a tuple of `Leg`
    "diversions",  # a tuple of `Diversion`
    "loads",  # the load of one container, by limit name
    "had_started",  # before the saved plan was made
    "is_held",  # whether the row only holds the wagons of an order that has left the input
]


class SavedPlan(NamedTuple):
    """A previous plan, with its own order and train names."""

    rows: pd.DataFrame  # with `ROW_COLUMNS`; each has at least one container
    now: float  # its time of planning, or NaN
    carried_co2_kg: float  # of started orders that had left its input, if it had a cap


class PlanFile:
    """A saved plan in a file or a DataFrame, also after a spreadsheet has saved it again.

    The `PLAN_COLUMNS` are required. Any other column may be missing, as earlier releases did not
    write it, and an invalid cell in it counts as blank.
    """

    def __init__(self, input_reader: Reader, source: TableSource) -> None:
        if isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".html":
            raise InputError(f"--previous {source}: give the .xlsx or .csv that --out wrote")
        reader = Reader(None, None, input_reader.encoding)
        grid = read_grid(reader, SHEET_NAME, source, with_formats=False)
        fields = [Field(name, required=True) for name in PLAN_COLUMNS]
        self._table = table = Table(reader, grid, find_header_row(grid, fields)[0])
        # The plan's columns precede the orders' own, so the first of two equal headers is used.
        keys = list(map(to_snake_case, table.headers))
        table.column_indices = {key: keys.index(key) for key in keys}
        for name in (name for name in PLAN_COLUMNS if keys.count(name) != 1):
            table.add_error(f"needs one column {name!r}, as --out writes it", table.header_row)
        table.infer_notations(["containers", "cost"], ["departure"])
        # --decimal and --date-order describe the input, so they apply only if nothing else does.
        if not (decimal_mark := reader.decimal_marks[grid.file]).votes:
            decimal_mark.given = "point" if grid.delimiter == "," else input_reader.decimal
        if not (date_format := reader.date_formats[grid.file]).votes:
            date_format.given = input_reader.date_order

        self.order_names = self._parse_texts("order", required=True)
        self._required_columns = {
            "name": self.order_names,
            "train": self._parse_texts("train", required=True),
            "containers": table.parse_counts("containers", True, MAX_CONTAINERS),
            "cost": table.parse_numbers("cost", True, minimum=-np.inf),
        }
        reader.raise_errors()  # those in the optional columns are never raised
        input_reader.paths += reader.paths
        input_reader.warnings += reader.warnings
        planned_with = unescape_formulas(next(filter(None, self._parse_texts("planned_with")), ""))
        self.settings, self._now = parse_planned_with(planned_with)
        if not planned_with:
            input_reader.add_note("The previous plan records no settings, so none is inherited")

    def get_departures(self, time_zones: TimeZones) -> list[float]:
        """Return the known departure times of the booked trains."""
        return _list_departures(self._parse_tuples("itinerary", parse_itinerary, time_zones))

    def load(self, given: Input) -> SavedPlan:
        """Parse the optional columns, with the time zones and the limits of the input."""
        network = given.freight.network
        time_zones = network.places.time_zones if network else TimeZones()
        rows = pd.DataFrame(self._required_columns, dtype=object).astype({"cost": float})
        wagons_held = self._parse_numbers("wagons_held")
        rows["is_held"] = (rows["containers"] == 0) & (wagons_held > 0)
        rows["containers"] = rows["containers"].mask(rows["is_held"], wagons_held).astype(np.int64)
        has_started = self._table.parse_column("has_started", parse_yes_no)
        rows["had_started"] = np.array(has_started, bool)
        for name in "origin", "destination":
            rows[name] = pd.Series(self._parse_texts(name), dtype=object)
        rows["legs"] = self._parse_tuples("itinerary", parse_itinerary, time_zones)
        rows["diversions"] = self._parse_tuples("replanned_from", parse_diversions, time_zones)

        ends = zip(rows["legs"], rows["origin"], strict=True)
        first_terminals = [legs[0].origin if legs else origin for legs, origin in ends]
        last_terminals = [legs[-1].destination if legs else "" for legs in rows["legs"]]
        rows["saved_truck_leaves"] = self._parse_times("truck_leaves", time_zones, rows["origin"])
        rows["departure"] = self._parse_times("departure", time_zones, first_terminals)
        rows["truck_collects"] = self._parse_times("truck_collects", time_zones, last_terminals)
        rows["delivery"] = self._parse_times("arrival", time_zones, rows["destination"])
        for name in FIGURE_COLUMNS:  # only started journeys need them, which requires --now
            rows[name] = self._parse_numbers(name) if given.freight.now else np.nan
        rows["loads"] = self._parse_loads(given)
        now = to_hours(self._now, time_zones.default) if self._now else np.nan
        carried_co2_kg = np.fmax.reduce(self._parse_numbers("carried_co2_kg"), initial=0)
        return SavedPlan(rows.loc[rows["containers"] > 0, ROW_COLUMNS], now, carried_co2_kg)

    def _parse_loads(self, given: Input) -> list[dict[str, float]]:
        """Parse each row's loads from the orders' own columns, or from `loads_held`."""
        loads: list[dict[str, float]] = [{} for _ in self.order_names]
        if given.freight.limits and given.freight.now:
            columns = read_saved_loads(self._table, given.tables["orders"], given.tables["trains"])
            for index, text in enumerate(self._parse_texts("loads_held")):
                loads[index] = {name: column[index] for name, column in columns.items()}
                with suppress(ValueError, TypeError, AttributeError):
                    loads[index] |= {name: float(x) for name, x in json.loads(text).items()}
        return loads

    def _parse_numbers(self, name: str) -> Floats:
        return self._table.parse_numbers(name, minimum=-np.inf)

    def _parse_texts(self, name: str, required: bool = False) -> list[str]:
        """Parse text, and remove the guards against formulas, which only a CSV file has."""
        texts = self._table.parse_names(name, required)
        return list(map(cache(unescape_formulas), texts)) if self._table.grid.delimiter else texts

    def _parse_tuples(self, name: str, parse: Callable[..., Any], zones: TimeZones) -> list[Any]:
        """Parse each text into a tuple of legs or diversions, which is empty if it is invalid."""
        texts, values = self._parse_texts(name), {}
        for text in set(texts):
            with suppress(ValueError):
                values[text] = parse(text, zones)
        return [values.get(text, ()) for text in texts]

    def _parse_times(self, name: str, zones: TimeZones, places: Iterable[str]) -> Floats:
        """Parse times into hours. One with no UTC offset is local to its row's item of `places`.

        A date with no time counts as blank, unless pandas made it from a column of midnights.
        """
        table, index = self._table, self._table.column_indices.get(name)

        def parse_time(cell: Any) -> datetime | None:
            if isinstance(cell, str) and cell[4:5] == "-" and ":" in cell:
                with suppress(ValueError):  # the fast path, for cells as they were written
                    cell = datetime.fromisoformat(cell)
            if isinstance(cell, datetime):
                return cell
            value = table.reader.date_formats[table.grid.file].parse(cell)
            lacks_time = value.is_bare_date and index not in table.grid.midnight_columns
            return None if lacks_time or value.day in (None, date.max) else value.to_datetime()

        pairs = zip(table.parse_column(name, parse_time), places, strict=True)
        return np.array([x and to_hours(x, zones.get_zone(place)) for x, place in pairs], float)


class PlanInMemory:
    """A previous plan that is passed as an object. It has the interface of `PlanFile`."""

    def __init__(self, solved: SolvedPlan, flags: str) -> None:
        self._solved, self._held_rows = solved, get_held_rows(solved)
        self.settings, _ = parse_planned_with(flags)
        self.order_names = [*solved.freight.order_names, *self._held_rows["name"]]

    def get_departures(self, _: TimeZones) -> list[float]:
        """Return the known departure times of the booked trains."""
        return _list_departures([*self._solved.rows.get("legs", ()), *self._held_rows["legs"]])

    def load(self, given: Input) -> SavedPlan:
        """Convert the plan's rows, with no formatting or parsing."""
        freight, rows, previous = self._solved.freight, self._solved.rows, self._solved.previous
        network, today = freight.network, given.freight.network
        if network is None:
            rows = rows.assign(origin="", destination="", legs=[()] * len(rows))
        elif today and (today.zone is None) != (network.zone is None):
            raise InputError(
                "only one of the input and the previous plan has time zones: save that plan, "
                "and give its file as `previous`, so that its times are read as local times"
            )
        loads = [{name: x.takes[j] for name, x in freight.limits.items()} for j in rows["order"]]
        renames = {"has_started": "had_started", "truck_leaves": "saved_truck_leaves"}
        rows = rows.rename(columns=renames).assign(loads=loads, is_held=False)
        rows = rows.reindex(columns=ROW_COLUMNS)
        if len(self._held_rows):
            rows = pd.concat([rows, self._held_rows[ROW_COLUMNS]])
        carried_co2_kg = previous.carried_co2_kg if previous else 0.0
        return SavedPlan(rows, network.now if network else np.nan, carried_co2_kg)


def _list_departures(itineraries: list[tuple[Leg, ...]]) -> list[float]:
    return [x.departure for legs in set(itineraries) for x in legs if not np.isnan(x.departure)]


def get_held_rows(solved: SolvedPlan) -> pd.DataFrame:
    """Return the started rows by rail whose order has left the input, with `ROW_COLUMNS`.

    They keep their wagons until the train arrives, as one that should have left may be delayed.
    """
    network = solved.freight.network
    if solved.previous is None or network is None or solved.previous.started_rows.empty:
        return pd.DataFrame(columns=ROW_COLUMNS)
    rows = solved.previous.started_rows
    rows = rows[(rows["order"] == NONE) & (rows["route"] > ROAD)]
    rows = rows[~(network.collect_from[rows["route"]] <= network.now)].reset_index(drop=True)
    rows["departure"] = network.departure[rows["route"]]
    rows["saved_truck_leaves"] = rows["truck_leaves"]
    return rows.assign(cost=0.0, is_held=True, had_started=True)


def format_loads(loads: dict[str, float]) -> str | None:
    """Format a cell of the column `loads_held`, without the unknown loads."""
    known = {name: load for name, load in loads.items() if not np.isnan(load)}
    return json.dumps(known, ensure_ascii=False) if known else None


def add_plan_columns(table: pd.DataFrame, solved: SolvedPlan, flags: str) -> pd.DataFrame:
    """Append the stored columns that describe the whole plan. An empty plan gets a row for them."""
    columns: dict[str, Any] = {"planned_with": format_planned_with(flags, solved.freight.now)}
    if solved.previous and solved.previous.carried_co2_kg:
        columns["carried_co2_kg"] = solved.previous.carried_co2_kg
    if table.empty:
        placeholder = {"order": "-", "train": "road", "containers": 0, "cost": 0.0}
        table = pd.concat([table, pd.DataFrame([placeholder])], ignore_index=True)
    return table.assign(**columns)
