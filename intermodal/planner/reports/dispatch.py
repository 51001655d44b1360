"""The lists for train operators and for hauliers, and how they differ from the previous plan's.

They go to other companies, so they have no costs, and no unshared column of the orders.
"""

from collections import Counter, defaultdict
from functools import cache
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from intermodal._utils.errors import format_count
from intermodal.planner.conventions import fold_label
from intermodal.planner.model.freight import LEG_SEPARATOR, NONE, CarriedColumn
from intermodal.planner.model.geography import INVALID_PLACE
from intermodal.planner.model.network import MINUTE, Network
from intermodal.planner.planning import SolvedPlan
from intermodal.planner.replanning.previous import Previous
from intermodal.planner.reports.formatting import format_computed, format_usage
from intermodal.planner.reports.plan_tables import (
    add_terminals,
    get_carried_columns,
    localize_times,
)
from intermodal.planner.reports.report import BookingList, BookingLists, ReportTable
from intermodal.problem import ROAD, Bools

OPERATOR_COLUMNS = ["order", "containers", "origin", "destination", "due"]
CHANGE_COLUMNS = ["train", "departure", "action", "order", "containers", "fixed_cost"]
DELETED_TRAIN = "No longer in the timetable"
DIRECT, FIRST, LAST = range(3)  # the kinds of leg: to the destination, to a train, from a train
LEG_COLUMNS = ["from", "to", "pick_up", "delivery"]  # places are "" if unknown, and times are hours
LEG_SOURCES = {  # for each kind, the columns of a plan's rows that give the `LEG_COLUMNS`
    DIRECT: ["origin", "destination", "truck_leaves", "delivery"],
    FIRST: ["origin", "first_terminal", "truck_leaves", "at_terminal"],
    LAST: ["last_terminal", "destination", "collected", "delivery"],
}
TRUCK_COLUMNS = ["order", "status", "containers", "from", "to", "pick_up", "delivery", "train"]
TRUCK_COLUMNS += ["has_started", "previous_pick_up", "was"]


def list_booking_changes(solved: SolvedPlan, trains: pd.DataFrame) -> pd.DataFrame:
    """Return what to give up and to add on each train that has not departed.

    A row without an order books or cancels a charter, and has its `fixed_cost`.
    """
    freight, network, previous = solved.freight, solved.freight.network, solved.previous
    if previous is None:
        return pd.DataFrame(columns=CHANGE_COLUMNS)
    legs = previous.legs[previous.legs["route"] != ROAD]
    saved = legs.drop_duplicates("train").set_index("train")
    current = trains.assign(fixed_cost=freight.fixed_cost).set_index("train")
    used, rows = current[current["used"] > 0], list[tuple[Any, ...]]()
    for action, booked, other in ("cancel charter", saved, used), ("book charter", used, saved):
        costs = booked["fixed_cost"].drop(other.index, errors="ignore")
        rows += [(train, action, None, None, cost) for train, cost in costs.items() if cost]
    added = _count_added_containers(solved, _get_open_rows(previous), legs)
    for action, counts in ("give up", -added), ("add", +added):
        rows += [(train, action, order, count, np.nan) for (train, order), count in counts.items()]
    table = pd.DataFrame(rows, columns=["train", "action", "order", "containers", "fixed_cost"])
    if network:
        current["departure"] = network.trains.departure
        schedule = pd.concat([current, saved.drop(current.index, errors="ignore")])
        table = table.join(schedule[["departure", "origin"]], on="train")
        is_cancelled = table["train"].isin(current.index[freight.cancelled])
        table = table[~(table["departure"] <= network.now) | is_cancelled]
        table = localize_times(table, network, departure="origin")
    table = table.reindex(columns=CHANGE_COLUMNS).astype({"containers": "Int64"})
    return table.sort_values(["departure", "train"], ignore_index=True)


def _count_added_containers(solved: SolvedPlan, saved: pd.DataFrame, legs: pd.DataFrame) -> Any:
    """Count the containers by train and order name, less the `saved` rows on their rail `legs`."""
    freight, added = solved.freight, Counter[tuple[str, str]]()
    by_rail, get_trains = solved.rows[solved.rows["route"] > ROAD], cache(freight.get_trains)
    for order, route, count in by_rail[["name", "route", "containers"]].itertuples(index=False):
        for train in get_trains(route):
            added[freight.train_names[train], order] += count
    saved = saved[~saved["has_started"] | (saved["route"] != NONE)]  # the others' trains have run
    legs = legs.join(saved[["name", "containers"]], on="booking", how="inner")
    for train, order, count in legs[["train", "name", "containers"]].itertuples(index=False):
        added[train, order] -= count
    return added


def prepend_charter_changes(changes: pd.DataFrame, booking_changes: pd.DataFrame) -> pd.DataFrame:
    """Return the charters that `booking_changes` cancels or books, followed by `changes`."""
    rows = []
    for charter in booking_changes.dropna(subset="fixed_cost").itertuples():
        side, sign = ("from", -1) if charter.action == "cancel charter" else ("to", 1)
        cost_change = sign * charter.fixed_cost
        rows.append({"action": charter.action, side: charter.train, "cost_change": cost_change})
    table = pd.concat([pd.DataFrame(rows), changes], ignore_index=True)
    return table[list(changes)].astype({"containers": "Int64"})


def build_booking_lists(
    solved: SolvedPlan,
    assignments: pd.DataFrame,
    trains: pd.DataFrame,
    booking_changes: pd.DataFrame,
    carried: dict[str, CarriedColumn],
) -> BookingLists:
    """Build each train's list from `OPERATOR_COLUMNS`, the shared columns and its limited loads."""
    freight, journeys = solved.freight, {}
    for route in solved.rows["route"][solved.rows["route"] > len(trains)].unique():
        names = [freight.train_names[train] for train in freight.get_trains(route)]
        journeys[freight.get_route_name(route)] = names
    common = [name for name in OPERATOR_COLUMNS if name in assignments and name not in carried]
    common += ["train"] if journeys else []
    common += [header for header, column in carried.items() if column.is_shared]
    load_columns = {header: x.limit_name for header, x in carried.items() if x.limit_name}
    titles = {"train": "Journey"} | {header: f"{header} per container" for header in load_columns}
    by_rail = assignments[assignments["train"] != "road"]
    rows = by_rail[list(dict.fromkeys([*common, *load_columns]))]
    rows = rows.dropna(axis=1, how="all") if len(rows) else rows
    table = ReportTable("Bookings", rows, carried=carried, titles=titles)

    row_indexes, changes = defaultdict[str, list[int]](list), defaultdict[str, list[str]](list)
    for index, name in enumerate(by_rail["train"].tolist()):
        for train in journeys.get(name, [name]):
            row_indexes[train].append(index)
    for train, _, action, order, count, _ in booking_changes.itertuples(index=False):
        subject = "" if pd.isna(count) else f" {format_count(count, 'container')} of {order}"
        changes[train].append(action.capitalize() + subject)
    deleted = [name for name in changes if name not in freight.train_names]
    lists = [BookingList(x, DELETED_TRAIN, changes[x], common, [], 0, {}) for x in deleted]
    trains = trains.sort_values("departure", kind="stable") if "departure" in trains else trains
    for train in trains.to_dict("records"):
        name, now = train["train"], freight.now
        loads = {x: train[f"{x}_used"] for x in freight.limits if pd.notna(train[f"max_{x}"])}
        columns = common + [header for header, limit in load_columns.items() if limit in loads]
        has_departed = now is not None and train["departure"] <= now and not changes[name]
        contents = changes[name], columns, row_indexes[name], train["used"], loads
        lists.append(BookingList(name, _describe_train(train, loads), *contents, has_departed))
    return BookingLists(table, lists, journeys)


def _describe_train(train: dict[str, Any], loads: dict[str, float]) -> str:
    """Format the route, the times and the usage of wagons and `loads` of a row of `plan.trains`."""
    parts = ["Cancelled"] if train.get("cancelled") else []
    if "origin" in train:
        parts.append(f"{train['origin']} to {train['destination']}")
    for verb, column in ("leaves", "departure"), ("arrives", "arrival"):
        if pd.notna(train.get(column)):
            parts.append(f"{verb} {format_computed(train[column])}")
    wagons = format_usage(train["used"], train["wagons"])
    usage = [f"{wagons} {'wagon' if wagons.split()[-1] == '1' else 'wagons'}"]
    usage += [f"{format_usage(used, train[f'max_{name}'])} {name}" for name, used in loads.items()]
    parts.append(f"{', '.join(usage)} used")
    if held := train.get("wagons_held"):
        parts.append(f"with {format_count(held, 'container')} of orders that have left the input")
    return " · ".join(parts)


def build_trucks_table(solved: SolvedPlan) -> ReportTable:
    """List the road legs by pick-up time. Of the orders' own columns, only shared ones appear."""
    freight, network = solved.freight, solved.freight.network
    if network is None:
        return ReportTable("Trucks", pd.DataFrame(columns=TRUCK_COLUMNS))
    legs, times = _split_into_legs(solved.rows, network), {"pick_up": "from", "delivery": "to"}
    if solved.previous is not None:
        legs = _compare_legs(legs, _list_saved_legs(solved.previous, network))
        times["previous_pick_up"] = "from"
    legs = legs.sort_values(["pick_up", "order", "kind"], ignore_index=True)
    legs = localize_times(legs, network, **times).replace({"from": "", "to": ""}, None)
    shared = [column for column in freight.carried if column.is_shared]
    carried = get_carried_columns(shared, legs["order"], TRUCK_COLUMNS)
    columns = [name for name in TRUCK_COLUMNS if name != "has_started" or freight.now]
    rows = legs.assign(order=legs["name"]).filter(columns).join(carried)
    return ReportTable("Trucks", rows, carried=list(carried))


def _get_open_rows(previous: Previous) -> pd.DataFrame:
    """Return the saved rows, except those of orders that have started and left the input."""
    rows = previous.rows
    return rows[(rows["order"] != NONE) | ~(rows["has_started"] | rows["is_held"])]


def _split_into_legs(rows: pd.DataFrame, network: Network) -> pd.DataFrame:
    """Return the road legs of a plan's `rows`, omitting drayage within one place."""
    names, rows = np.array(network.places.names, object), add_terminals(rows)
    spellings = {fold_label(name): name for name in names}
    for column, key, defaults in [
        ("origin", "order", network.orders.origin),
        ("destination", "order", network.orders.destination),
        ("first_terminal", "route", network.origin),
        ("last_terminal", "route", network.destination),
    ]:
        # A place that the row does not state is that of its order or its route in the input.
        stated = rows[column].map(cache(lambda name: spellings.get(fold_label(name), name)))
        rows[column] = stated.mask(stated == "", names[np.r_[defaults, INVALID_PLACE][rows[key]]])
    parts, by_road = [], rows["train"] == "road"
    for index, stops in rows["stops"][rows["stops"].astype(bool)].items():
        for stop in stops:
            start, pick_up = rows.at[index, "origin"], rows.at[index, "truck_leaves"]
            leg = start, stop.place, pick_up, stop.arrives, FIRST
            parts.append(pd.DataFrame([leg], [index], [*LEG_COLUMNS, "kind"]))
            rows.at[index, "origin"], rows.at[index, "truck_leaves"] = stop.place, stop.leaves
    for kind, columns in LEG_SOURCES.items():
        part = rows.loc[by_road if kind == DIRECT else ~by_road, columns]
        parts.append(part.set_axis(LEG_COLUMNS, axis=1).assign(kind=kind))
    legs = pd.concat(parts)
    legs = legs.assign(**rows[["order", "name", "containers", "train", "has_started"]])
    # A later leg of a started journey has itself started only if its pick-up has passed.
    legs["has_started"] &= ~legs.index.duplicated() | (legs["pick_up"] < network.now)
    journeys = zip(legs["train"].tolist(), np.where(legs["kind"] == FIRST, 0, -1), strict=True)
    legs["meets"] = [journey.split(LEG_SEPARATOR)[position] for journey, position in journeys]
    is_local = (legs["from"] == legs["to"]) & (legs["from"] != "") & (legs["kind"] != DIRECT)
    return legs[~is_local].reset_index(drop=True)


def _list_saved_legs(previous: Previous, network: Network) -> pd.DataFrame:
    """Return the road legs of the saved plan. Only one time of a drayage leg is saved."""
    rows = _get_open_rows(previous)
    pick_up = rows["saved_truck_leaves"].fillna(rows["departure"].where(rows["train"] == "road"))
    # Plans of the first releases have no `truck_leaves`, so it is derived from the cutoff.
    cutoff = rows["departure"] - np.r_[network.departure - network.cutoff, np.nan][rows["route"]]
    times = {"truck_leaves": pick_up, "at_terminal": cutoff.where(pick_up.isna())}
    legs = _split_into_legs(rows.assign(**times, collected=np.nan), network)
    ends = np.array([network.places.find_places(legs[end]) for end in ("from", "to")])
    is_known = (ends != INVALID_PLACE).all(axis=0)
    hours = np.where(is_known, network.get_road_km(*ends), np.nan) / network.speed
    return legs.fillna({"pick_up": legs["delivery"] - hours, "delivery": legs["pick_up"] + hours})


def _compare_legs(legs: pd.DataFrame, saved: pd.DataFrame) -> pd.DataFrame:
    """Mark `legs` as new, changed or unchanged, and append the `saved` legs that are cancelled.

    Among the legs of one order and kind, the pairs with the fewest differences are matched first.
    """
    keys = ["order", "kind"]
    pairs = legs[keys].reset_index(names="new").merge(saved[keys].reset_index(names="old"))
    new, old = _select_attributes(legs, pairs["new"]), _select_attributes(saved, pairs["old"])
    compared, is_first = ["containers", "from", "to", "meets"], pairs["kind"] == FIRST
    differs = new[compared].ne(old[compared]) & new[compared].ne("") & old[compared].ne("")
    differs["meets"] &= ~new["has_started"]  # the train no longer matters to such a truck
    # The saved time is the one at the order's own place. The other end's is derived.
    shift = np.where(is_first, new["pick_up"] - old["pick_up"], new["delivery"] - old["delivery"])
    is_moved = np.abs(shift) >= MINUTE
    pairs["rank"] = differs.sum(axis=1) + is_moved
    pairs["previous_pick_up"] = old["pick_up"].where(is_moved)
    # A leg at another terminal is another haulier's job, so the saved one must be cancelled.
    has_other_terminal = differs["to"].where(is_first, differs["from"]) & (pairs["kind"] != DIRECT)
    pairs = pairs[~has_other_terminal | new["has_started"]].sort_values("rank", kind="stable")
    matches, matched_old = {}, set()
    for pair, index, old_index in pairs[["new", "old"]].itertuples():
        if index not in matches and old_index not in matched_old:
            matches[index] = pair
            matched_old.add(old_index)
    matched = pairs.loc[list(matches.values())]
    matched["status"] = np.where(matched["rank"], "changed", "unchanged")
    changed = matched[differs.any(axis=1)[matched.index]]
    saved_values = saved.loc[changed["old"], compared].to_numpy()
    masks = differs.loc[changed.index].to_numpy()
    texts = map(_describe_saved_leg, masks, *saved_values.T, strict=True)
    matched["was"] = pd.Series(texts, changed.index, object)
    legs = legs.join(matched.set_index("new")[["status", "previous_pick_up", "was"]])
    cancelled = saved.drop(matched["old"]).assign(status="cancelled", has_started=False)
    return pd.concat([legs.fillna({"status": "new"}), cancelled], ignore_index=True)


def _select_attributes(legs: pd.DataFrame, indices: pd.Series) -> pd.DataFrame:
    """Return the comparable columns of the legs at `indices`, with their names folded."""
    names = legs[["from", "to", "meets"]].map(cache(fold_label))
    attributes = names.join(legs[["containers", "pick_up", "delivery", "has_started"]])
    return attributes.take(indices).reset_index(drop=True)


def _describe_saved_leg(differs: Bools, count: int, start: str, end: str, train: str) -> str:
    """List those of a saved leg's attributes that `differs` selects."""
    texts = format_count(count, "container"), f"from {start}", f"to {end}", f"train {train}"
    return ", ".join(compress(texts, differs))
