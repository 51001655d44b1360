"""The entry point of the readers: from a cost sheet, or orders with a timetable, to Freight."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from intermodal._utils.errors import InputError, check_choice
from intermodal.planner.expected.forecast import ExpectedTable
from intermodal.planner.expected.wagons import ExpectedFreight
from intermodal.planner.inputs import checks, loads, orders, places, sheets, trains
from intermodal.planner.inputs.closed_schema import reject_unknown_input, resolve_table
from intermodal.planner.inputs.cost_sheet import read_cost_sheet
from intermodal.planner.inputs.headers import InputTable
from intermodal.planner.inputs.row_filters import Status, check_task_rows
from intermodal.planner.inputs.schema import COSTS, ReadingOptions, Settings
from intermodal.planner.inputs.timezones import Now, read_timezones
from intermodal.planner.model.freight import MAX_AMOUNT, UNFIXED, Freight, to_wagon_counts
from intermodal.planner.model.network import MINUTE, NO_TRAINS, Network, Rates
from intermodal.planner.tables.grid import Grid
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.sources import Part, Source
from intermodal.problem import Bools, Limit


class Input(NamedTuple):
    """The input as it was read, with all its departures."""

    freight: Freight
    tables: Mapping[str, InputTable] = {}  # by name; a cost sheet has none
    weekly: Bools = np.zeros(0, bool)  # by departure, whether its train is weekly
    fixed: trains.FixedRoutes = trains.FixedRoutes({}, {})  # applied once routes have indices
    expected: ExpectedFreight | None = None
    orders_in_transit: Sequence[int] = ()  # by their status; they have 0 containers in `freight`
    withdrawn_trains: Container[str] = ()  # see `Timetable.find_withdrawn_trains`


def read_input(reader: Reader, source: Source, options: ReadingOptions) -> Input:
    """Read and validate `source`. Raises InputError with all the errors that `reader` collects."""
    check_choice("whole", options.whole, True, False)
    now, settings = Now(reader, options.now), Settings(reader, options)
    grids, unread = sheets.locate_tables(source, settings)
    if absent := settings.required_tables - grids.keys():
        cause = f"names the table {min(absent)!r}, which this input does not have"
        raise InputError(f"--column, --only or --skip {cause}: correct or remove the argument")
    if COSTS not in grids:
        result = _read_timetable(_load_tables(grids, settings), unread, settings, now)
    elif now:
        raise InputError("--now needs orders and a timetable: a cost sheet has no times")
    elif options.expected is not None:
        raise InputError("--expected needs orders and a timetable: a cost sheet cannot price them")
    else:
        result = Input(read_cost_sheet(grids[COSTS], settings, unread))
    is_whole = (result.freight.whole | options.whole) & (result.freight.containers > 1)
    return result._replace(freight=replace(result.freight, whole=is_whole))


def get_source_name(source: Source) -> str | None:
    """Return the name of the input's file or directory, or else of the files of its tables."""
    sources = source.values() if isinstance(source, Mapping) else [source]
    names = [Path(path).resolve().name for path in sources if isinstance(path, str | PathLike)]
    return ", ".join(dict.fromkeys(names)) or None


def _load_tables(grids: dict[str, Grid], settings: Settings) -> dict[str, InputTable]:
    """Resolve each table. An optional one that is empty counts as absent."""
    train_table = resolve_table(InputTable("trains", grids["trains"], settings))
    order_table = resolve_table(InputTable("orders", grids["orders"], settings), train_table)
    tables = {"orders": order_table, "trains": train_table}
    for name, grid in grids.items():
        if name == "distances" and grid.rows:
            tables[name] = places.load_distances(grid, settings)
        elif name == "rates" or (name == "places" and grid.rows):
            tables[name] = resolve_table(InputTable(name, grid, settings))
    if any(tables[x].list_missing_columns() for x in tables.keys() & sheets.OPTIONAL_TABLES):
        settings.reader.raise_errors()  # now, or every order would also have an unknown place
    return tables


def _read_timetable(
    tables: dict[str, InputTable], unread: list[Part], settings: Settings, now: Now
) -> Input:
    """Read and validate orders with a timetable. `unread` has the other sheets and files."""
    reader, options, find_places = settings.reader, settings.options, settings.options.find_places
    order_table, train_table = tables["orders"], tables["trains"]
    order_names = order_table.parse_unique_names("order")
    containers = orders.read_containers(order_table)
    check_task_rows(order_table, "order", order_names, containers)
    place_index = places.PlaceIndex(tables, find_places)
    read_timezones(tables, place_index.names)
    types, prices = loads.read_prices(order_table, train_table)
    order_data = orders.read_orders(order_table, place_index.endpoints["orders"], types)
    rate_card, geography = orders.read_rates(tables["rates"]), place_index.build_geography()

    # Weekly trains are offered until each order's last possible delivery.
    network = Network(geography, order_data, NO_TRAINS, rate_card, now.to_hours())
    open_ended = np.fmax(network.earliest, order_data.due) + trains.HOURS_WITHOUT_DUE
    due = np.where(np.isfinite(network.latest), network.latest, open_ended)
    forecast = None
    if options.expected is not None:
        forecast = ExpectedTable(options.expected, train_table, order_data, now)
        due = forecast.extend_horizon(order_data._replace(due=due)).due
        unread = [part for part in unread if not forecast.is_read_from(part)]
    # A weekly departure that is booked and still to leave is listed, even if no order can use it.
    booked = [x for x in options.get_booked_departures(reader.time_zones) if not x <= network.now]
    ready, due = np.r_[order_data.ready, booked], np.r_[due, np.add(booked, MINUTE)]
    timetable = trains.Timetable(train_table, place_index.endpoints["trains"], prices, ready, due)

    network = Network(
        replace(geography, time_zones=reader.time_zones),
        order_data,
        timetable.trains,
        Rates(rate_card.given),
        now.to_hours(),
        through=timetable.through,
        change_hours=place_index.change_hours,
    )
    limits, row_indices = loads.read_limits(order_table, train_table), timetable.row_indices
    wagons = train_table.parse_counts("wagons", required=True)
    fixed_costs = train_table.parse_numbers("fixed_cost", maximum=MAX_AMOUNT)
    freight = Freight(
        order_names=order_names,
        containers=containers,
        whole=orders.read_whole(order_table),
        fixed=np.full(len(containers), UNFIXED),
        carried=orders.read_carried(order_table, orders.find_carried_columns(order_table), limits),
        train_names=timetable.names,
        wagons=to_wagon_counts(np.nan_to_num(wagons[row_indices])),
        limits={name: Limit(x.takes, x.holds[row_indices]) for name, x in limits.items()},
        fixed_cost=np.nan_to_num(fixed_costs[row_indices]),
        network=network,
        cancelled=timetable.is_cancelled,
        train_remarks=timetable.read_remarks(),
    )
    fixed = timetable.read_fixed(order_table)
    if not now:  # nothing has started, so these can be reported with all the other errors
        for order, message in fixed.errors.items():
            order_table.add_cell_error(order_table.rows[order], "fixed", message)
    loads.mark_unpaired_columns(order_table, train_table)
    reject_unknown_input(tables, unread)
    checks.check_direct_distances(order_table, network)
    reader.raise_errors()

    # These checks need valid cells.
    if place_index.distances:
        checks.check_listed_distances(tables["distances"], place_index.distances, network)
    checks.check_departures(train_table, row_indices, freight)
    reader.raise_errors()
    now.validate()
    checks.warn_of_unknown_drayage(reader, network)
    timetable.add_through_train_note(geography.names)
    expected = forecast.build_freight(freight, row_indices, find_places) if forecast else None
    statuses = map(order_table.row_statuses.get, order_table.rows)
    in_transit = [index for index, status in enumerate(statuses) if status == Status.IN_TRANSIT]
    withdrawn = timetable.find_withdrawn_trains()
    return Input(freight, tables, timetable.is_weekly, fixed, expected, in_transit, withdrawn)
