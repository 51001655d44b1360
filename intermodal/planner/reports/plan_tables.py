"""The tables of a plan: its assignments, its trains, and the changes to their schedule."""

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from intermodal.constrained.option_table import count_train_wagons, expand_legs
from intermodal.planner.conventions import EPOCH, fold_name, to_snake_case
from intermodal.planner.model.freight import NONE, CarriedColumn
from intermodal.planner.model.itinerary import format_itinerary
from intermodal.planner.model.journeys import COST_PARTS
from intermodal.planner.model.network import MINUTE, Network
from intermodal.planner.planning import SolvedPlan
from intermodal.planner.replanning.saved_plan import add_plan_columns, format_loads, get_held_rows
from intermodal.planner.replanning.started import compute_usage
from intermodal.planner.reports.report import ReportTable
from intermodal.planner.reports.road_reasons import list_reasons
from intermodal.problem import ROAD

PLAN_COLUMNS = ["order", "train", "containers", "cost", "reason", "origin", "destination"]
PLAN_COLUMNS += ["departure", "arrival", "due", "late", *COST_PARTS, "co2_kg", "hours"]
PLAN_COLUMNS += ["saving_against_road", "truck_leaves", "has_started", "truck_collects"]
PLAN_COLUMNS += ["replanned_from", "itinerary"]
HELD_COLUMNS = ["order", "train", "cost", "departure", "truck_leaves", "itinerary"]
CHARTER_COLUMNS = ["train", "runs", "departure", "fixed_cost", "wagons", "used", "saving"]
CHARTER_COLUMNS += ["saving_is"]
RETIMED_COLUMNS = ["train", "previous_departure", "departure", "previous_arrival", "arrival"]
SHIFTED_COLUMNS = ["order", "train", "containers", "previous_arrival", "arrival", "late"]
# Optional columns of a saved plan. A user's column of such a name would be read back as ours.
RESERVED_COLUMNS = ["to_do", "cost_change", "plan_quality", "planned_with", "carried_co2_kg"]
RESERVED_COLUMNS += ["wagons_held", "loads_held", "has_started", "truck_collects", "replanned_from"]


def build_assignments(solved: SolvedPlan) -> pd.DataFrame:
    """Return a row per order and route, with totals for its containers and the user's columns."""
    freight, rows = solved.freight, solved.rows
    saving = (rows["road_cost"] - rows["cost"]).replace(np.inf, np.nan)
    rows = rows.assign(order=rows["name"], reason=list_reasons(solved), saving_against_road=saving)
    if network := freight.network:
        rows["due"] = network.orders.due[solved.rows["order"]]
        rows = _format_journeys(rows, network)
        rows = localize_times(rows, network, due="destination", truck_collects="last_terminal")
    rows = rows.filter(PLAN_COLUMNS).replace({"replanned_from": {"": None}})
    unused = [x for x in rows.filter(["truck_collects", "replanned_from"]) if rows[x].isna().all()]
    rows = rows.drop(columns=unused if freight.now else [*unused, "has_started"])
    texts = rows.filter(["order", "train", "origin", "destination", "replanned_from", "itinerary"])
    carried = get_carried_columns(freight.carried, solved.rows["order"], [*rows, *RESERVED_COLUMNS])
    return rows.astype(dict.fromkeys(texts, "str")).join(carried)


def get_carried_columns(
    carried: list[CarriedColumn], orders: pd.Series, reserved: list[str]
) -> pd.DataFrame:
    """Return the user's cells for `orders`. A `reserved` or repeated header gets " (input)"."""
    columns = dict[str, Any]()
    for column in carried:
        header, cells = column.header, [*column.cells, None]  # index NONE selects None
        while to_snake_case(header) in reserved or header in columns:
            header += " (input)"
        columns[header] = [cells[order] for order in orders.tolist()]
    return pd.DataFrame(columns, orders.index, dtype=object)


def add_stored_data(rows: pd.DataFrame, solved: SolvedPlan, flags: str) -> pd.DataFrame:
    """Add the rows and columns that only the next plan reads, such as its inherited `flags`."""
    network, held = solved.freight.network, get_held_rows(solved)
    if network and len(held):
        added = _format_journeys(held.assign(order=held["name"]), network)[HELD_COLUMNS]
        added = added.assign(containers=0, has_started=True, wagons_held=held["containers"])
        if solved.freight.limits:
            added["loads_held"] = held["loads"].map(format_loads)
        rows = pd.concat([rows, added], ignore_index=True)
    return add_plan_columns(rows, solved, flags)


def _format_journeys(rows: pd.DataFrame, network: Network) -> pd.DataFrame:
    """Add the `itinerary` to a plan's `rows`, and convert the times of its ends to local times."""
    format_legs = cache(lambda legs: format_itinerary(legs, network.places.time_zones) or None)
    rows = add_terminals(rows).assign(arrival=rows["delivery"])
    rows["itinerary"] = rows["legs"].map(format_legs)
    rows["start"] = rows["first_terminal"].replace("", None).fillna(rows["origin"])
    places = {"truck_leaves": "origin", "departure": "start", "arrival": "destination"}
    return localize_times(rows, network, **places)


def add_terminals(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the `first_terminal` and the `last_terminal` of each row, or "" if it has no `legs`."""
    first = [legs[0].origin if legs else "" for legs in rows["legs"]]
    last = [legs[-1].destination if legs else "" for legs in rows["legs"]]
    return rows.assign(first_terminal=first, last_terminal=last)


def localize_times(rows: pd.DataFrame, network: Network, **place_columns: str) -> pd.DataFrame:
    """Convert each column in `place_columns` from hours to the local time at that column's place.

    Several time zones give dtype object.
    """
    zones, rows = network.places.time_zones, rows.copy(deep=False)
    for column, place_column in place_columns.items():
        seconds = np.round(rows[column].to_numpy(float) * 3600)
        with np.errstate(invalid="ignore"):  # pandas 3.0 casts the NaN of a missing time
            times = (pd.Timestamp(EPOCH) + pd.to_timedelta(seconds, "s")).tz_convert(zones.default)
        if len(set(zones.by_place.values())) > 1:
            pairs = zip(times, rows[place_column], strict=True)
            times = pd.Index([time.tz_convert(zones.get_zone(str(x))) for time, x in pairs], object)
        rows[column] = times
    return rows


def merge_changes(assignments: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    """Add the columns `to_do` and `cost_change`. A cancelled booking gets a row of 0 containers."""
    fold = cache(fold_name)
    # Of an order's two rows on one train, the later one has not started, and gets the change.
    bookings = zip(assignments["order"].tolist(), assignments["train"].tolist(), strict=True)
    indexes = {(order, fold(train)): index for index, (order, train) in enumerate(bookings)}
    actions, cancelled = defaultdict[int, list[str]](list), list[dict[str, Any]]()
    cost_changes = defaultdict[int, float](float)
    for action, order, count, source, target, change in changes.fillna("").itertuples(index=False):
        if (key := (order, fold(target or source))) not in indexes:
            indexes[key] = len(assignments) + len(cancelled)
            cancelled.append({"order": order, "train": source, "containers": 0, "cost": 0.0})
        text = f"move {count} from {source}" if action == "move" else f"{action} {count}"
        actions[indexes[key]].append(text)
        cost_changes[indexes[key]] += change
    table = pd.concat([assignments, pd.DataFrame(cancelled)], ignore_index=True)
    table.insert(4, "to_do", ["; ".join(actions[index]) for index in range(len(table))])
    table.insert(5, "cost_change", pd.Series(cost_changes, dtype=float))
    return table


def build_trains(solved: SolvedPlan) -> pd.DataFrame:
    """Return a row per train. Its usage includes the containers that have started."""
    freight, prices = solved.freight, solved.result.wagon_prices
    flows, started = expand_legs(solved.result.flows, freight.legs), defaultdict[str, Any](int)
    trains = pd.DataFrame({"train": pd.array(freight.train_names, "str"), "wagons": freight.wagons})
    trains["used"] = count_train_wagons(flows, len(trains))
    if solved.previous:
        rows = solved.previous.started_rows
        started |= compute_usage(freight, rows)
        trains["used"] += started["wagons"].astype(np.int64)
        if (held := compute_usage(freight, rows[rows["order"] == NONE])["wagons"]).any():
            trains["wagons_held"] = held.astype(np.int64)
    if solved.kept:
        trains["wagons_kept"] = solved.kept.wagons
    for name, limit in freight.limits.items():
        load = limit.compute_load(*flows) + started[name]
        pair = pd.DataFrame({f"max_{name}": limit.holds, f"{name}_used": load.round(9)})
        trains = trains.join(pair.replace(np.inf, np.nan).convert_dtypes())
    if freight.fixed_cost.any():
        trains["fixed_cost"] = freight.fixed_cost
    trains["wagon_price"] = prices[-1].round(9) + 0.0 if prices else np.nan
    if network := freight.network:
        avoided = prices[0].round().astype(int) if prices and len(prices) > 1 else 0
        trains["late_avoided"] = avoided if prices else np.nan
        names, times = pd.array(network.places.names, "str"), network.trains
        trains["origin"], trains["destination"] = names[times.origin], names[times.destination]
        trains["departure"], trains["arrival"] = times.departure, times.arrival
        trains = localize_times(trains, network, departure="origin", arrival="destination")
    if freight.cancelled.any():
        trains["cancelled"] = freight.cancelled
    if any(remarks := [freight.train_remarks.get(name) or None for name in freight.train_names]):
        trains["remarks"] = pd.array(remarks, "str")
    return trains


def build_schedule_tables(
    solved: SolvedPlan, assignments: pd.DataFrame, trains: pd.DataFrame
) -> list[ReportTable]:
    """Build the tables of charters, retimed trains and shifted deliveries, given a timetable."""
    network, retimed, shifted = solved.freight.network, pd.DataFrame(), pd.DataFrame()
    if network is None:
        return []
    if solved.previous:
        delays = _compute_delivery_delays(solved.rows, solved.previous.rows)
        shifted = assignments.assign(previous_arrival=solved.rows["delivery"] - delays)
        shifted = shifted[delays.abs() >= MINUTE]
        shifted = localize_times(shifted, network, previous_arrival="destination")[SHIFTED_COLUMNS]
        train_delays = delays.groupby(solved.rows["route"] - 1).median().reindex(trains.index)
        retimed = _list_retimed_trains(trains, network, solved.previous.legs, train_delays)
    return [
        ReportTable("Chartered trains", _list_charters(solved, trains), terminal_rows=10),
        ReportTable("Retimed trains", retimed, terminal_rows=5),
        ReportTable("Shifted deliveries", shifted, terminal_rows=5),
    ]


def _list_charters(solved: SolvedPlan, trains: pd.DataFrame) -> pd.DataFrame:
    """List the charters and their savings. A departed one must carry an order of the input."""
    freight = solved.freight
    rows = trains.assign(runs=trains["used"] > 0, fixed_cost=freight.fixed_cost, saving=np.nan)
    is_paid = rows["runs"] & (solved.remainder.fixed_cost == 0)
    rows["saving_is"] = is_paid.map({True: "already under way", False: None})
    for train, saving in solved.savings.items():
        if saving.money == np.inf:
            qualifier = "needed" if saving.is_exact else "needed, if the other trains stay"
        else:
            qualifier = "exact" if saving.is_exact else "if the other trains stay"
            rows.loc[train, "saving"] = saving.money
        rows.loc[train, "saving_is"] = qualifier
    if freight.now:
        has_departed = rows["departure"] <= freight.now
        rows = rows[~has_departed | (rows["used"] > rows.get("wagons_held", 0))]
    rows = rows.loc[rows["fixed_cost"] > 0, CHARTER_COLUMNS]
    return rows.sort_values("runs", ascending=False, kind="stable")


def _compute_delivery_delays(rows: pd.DataFrame, saved: pd.DataFrame) -> pd.Series:
    """Return the hours by which each row's delivery has moved, or NaN if its route has changed.

    Started rows by road get NaN too, because their times do not change.
    """
    can_move, keys = f"route > {ROAD} or (route == {ROAD} and not has_started)", ["order", "route"]
    saved = saved[~saved["is_diverted"]].query(can_move).drop_duplicates(keys).set_index(keys)
    return rows["delivery"] - rows.query(can_move)[keys].join(saved["delivery"], keys)["delivery"]


def _list_retimed_trains(
    trains: pd.DataFrame, network: Network, saved_legs: pd.DataFrame, delays: pd.Series
) -> pd.DataFrame:
    """List the trains whose times differ from the `saved_legs` by a minute or more.

    Where no arrival was saved, it is inferred from the `delays` of each train's deliveries.
    """
    current, saved = network.trains, saved_legs.drop_duplicates("route")
    saved = saved.set_index(saved["route"] - 1).reindex(trains.index)
    departure, arrival = saved["departure"], saved["arrival"].fillna(current.arrival - delays)
    shift = np.fmax(np.abs(departure - current.departure), np.abs(arrival - current.arrival))
    rows = trains.assign(previous_departure=departure, previous_arrival=arrival)[shift >= MINUTE]
    places = {"previous_departure": "origin", "previous_arrival": "destination"}
    return localize_times(rows, network, **places)[RETIMED_COLUMNS]
