"""Refuse a re-plan whose input contradicts what has started, or leaves it undetermined."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from intermodal._utils.errors import InputError, format_list
from intermodal.planner.conventions import fold_label, fold_name, normalize_header
from intermodal.planner.inputs.source import Input
from intermodal.planner.model.freight import DATE_SUFFIX, NONE, Freight
from intermodal.planner.model.itinerary import format_hours
from intermodal.planner.model.network import MINUTE, Network
from intermodal.planner.replanning.previous import Previous
from intermodal.planner.replanning.started import StartedJourneys, compute_usage, count_containers
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.table import Table
from intermodal.problem import ROAD


def check_time_of_planning(previous: Previous, given: Input) -> None:
    """Refuse a --now that is missing or too early, or by which a withdrawn train was to leave."""
    network, saved_now = given.freight.network, previous.saved_now
    now, zone = (network.now, network.zone) if network else (np.nan, None)
    if not np.isnan(saved_now) and not now > saved_now - MINUTE:
        raise InputError(
            f'the previous plan was made with --now "{format_hours(saved_now, zone)}", so '
            "containers may have started: give --now with that time or a later one"
        )
    if np.isnan(now) and len(given.orders_in_transit):
        names = format_list(given.freight.order_names[j] for j in given.orders_in_transit)
        raise InputError(f"the status of {names} is in transit: give the time of planning, --now")

    legs = previous.legs[previous.repeat_by_leg(previous.rows["order"] != NONE)]
    is_cancelled = np.r_[False, given.freight.cancelled, False][legs["route"]]
    is_unconfirmed = (legs["route"] == NONE) & ~(legs["departure"] <= saved_now)
    trains = legs["train"][(legs["departure"] <= now) & (is_cancelled | is_unconfirmed)].unique()
    keys = {name: map(fold_name, (name, DATE_SUFFIX.sub("", name))) for name in trains}
    if withdrawn := [name for name in keys if any(x in given.withdrawn_trains for x in keys[name])]:
        raise InputError(
            f"{format_list(withdrawn)} had bookings and was due to leave, but the input leaves out "
            "its row or cancels its whole weekly row. If it ran, include or delete the row; end a "
            "weekly train with valid_to. If it did not run, include the row with a yes in the "
            "column cancelled, or for a weekly train with the date in not_on"
        )


def check_order_columns(given: Input, saved_columns: Sequence[str]) -> None:
    """Refuse an unread column of the orders that the saved plan read by --column."""
    headers = given.tables["orders"].get_unused_headers() if given.tables else {}
    unread = set(map(normalize_header, headers.values()))
    for mapping in saved_columns:
        header = mapping.partition("=")[2]
        if unread.intersection(map(normalize_header, [header, *header.split("+")])):
            raise InputError(
                f'the previous plan was made with --column "{mapping}": give that again, put it in '
                f'the table columns, or give --ignore "orders.{header}"'
            )


def check_started(reader: Reader, previous: Previous, freight: Freight, orders: Table) -> None:
    """Raise one InputError with every contradiction between the input and the started rows."""
    network, rows = freight.get_network(), previous.started_rows
    counts = count_containers(freight, rows)
    # An order with 0 containers is cancelled or delivered, and keeps only what has started.
    for order in np.flatnonzero((counts > freight.containers) & (freight.containers > 0)):
        message = f"is fewer than the {counts[order]:,} that have started: count those too"
        orders.add_cell_error(orders.rows[order], "containers", message)
    _check_order_places(rows[rows["order"] != NONE], network, orders)
    _check_terminals(reader, previous.legs, network)
    if (options := previous.onward_options) is not None:
        has_cost = StartedJourneys(network, options).cost < np.inf
        for order in options["order"][options["is_fixed"] & ~has_cost]:
            message = "is closed to the order's type, or lacks a distance: correct or clear it"
            orders.add_cell_error(orders.rows[order], "fixed", message)

    capacities = {name: limit.max_load for name, limit in freight.limits.items()}
    for name, used in compute_usage(freight, rows).items():
        for train in np.flatnonzero(used > capacities.get(name, freight.wagons)):
            reader.add_general_error(
                f"the containers that have started take {used[train]:,.10g} {name} on "
                f"{freight.train_names[train]}, which is more than the input gives it: count their "
                f"{name} too, put another route in their order's column fixed, or put a yes in "
                "the trains' column cancelled if it does not run"
            )
    by_rail = rows[(rows["order"] == NONE) & (rows["route"] > ROAD)]
    departures = network.trains.departure
    for row in by_rail.itertuples() if freight.limits else ():
        upcoming = [k for k in freight.get_trains(row.route) if not departures[k] <= network.now]
        for name, limit in freight.limits.items():
            if np.isnan(row.loads.get(name, np.nan)) and (limit.holds[upcoming] < np.inf).any():
                reader.add_general_error(
                    f"{row.name} is on its way to {row.train}, but neither the input nor the "
                    f"previous plan gives its {name}: keep the order in the input"
                )
    reader.raise_errors()


def _check_order_places(rows: pd.DataFrame, network: Network, orders: Table) -> None:
    """Report a changed origin, and a changed destination that has no cost."""
    keys = list(map(fold_label, network.places.names))
    lacks_cost = np.isnan(StartedJourneys(network, rows).cost) | (rows["route"] == NONE)
    origins, destinations = network.orders[:2]
    columns = rows[["order", "train", "origin", "destination"]].itertuples()
    for row, has_no_cost in zip(columns, lacks_cost, strict=True):
        if row.origin and fold_label(row.origin) != keys[origins[row.order]]:
            message = (
                f"is not {row.origin!r}, from which its containers have started: restore that, "
                "give a later ready time if they are still to be collected, or correct the "
                "previous plan's column origin"
            )
            orders.add_cell_error(orders.rows[row.order], "origin", message)
        if has_no_cost and fold_label(row.destination) not in ("", keys[destinations[row.order]]):
            message = (
                f"is not {row.destination!r}, for which its containers have started, and has no "
                f"cost on {row.train}: keep that train's row, and give the distance from its end"
            )
            orders.add_cell_error(orders.rows[row.order], "destination", message)


def _check_terminals(reader: Reader, legs: pd.DataFrame, network: Network) -> None:
    """Report each train that no longer leaves from the terminal to which trucks were sent."""
    legs = legs[legs["has_started"] & (legs["position"] == 0) & (legs["route"] > ROAD)]
    for leg in legs.drop_duplicates(["route", "origin"]).itertuples():
        terminal = network.places.names[network.origin[leg.route]]
        if fold_label(leg.origin) not in ("", fold_label(terminal)):
            reader.add_general_error(
                f"{leg.train} no longer leaves from {leg.origin!r}, for which containers have "
                "started: restore that, or keep its old row with a yes in the column cancelled "
                "and give the new row another name"
            )


def warn_of_shrunk_orders(reader: Reader, rows: pd.DataFrame, freight: Freight) -> None:
    """Warn of orders whose count equals their pending containers, as in an export of open ones."""
    rows = rows[rows["order"] != NONE]
    pending = rows[~rows["has_started"]].groupby("order")["containers"].sum()
    is_shrunk = pending.index.isin(rows["order"][rows["has_started"]])
    if len(orders := pending.index[is_shrunk & (pending == freight.containers[pending.index])]):
        reader.add_warning(
            f"{format_list(freight.order_names[j] for j in orders)} shrank by just the containers "
            "that have started, so as many others are cancelled. Count the started ones too"
        )
