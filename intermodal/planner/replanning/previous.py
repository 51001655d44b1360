"""The state table: one row for each leg of a saved plan, in the input's orders and routes.

A booking is *pending* until its first truck leaves, and may be changed freely. It has *started*
from then on, and stays as it is. Its legs are *stranded* from the first one that it cannot take.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from intermodal._utils.errors import InputError, format_list
from intermodal.planner.inputs.source import Input
from intermodal.planner.model.connections import link_sections
from intermodal.planner.model.freight import LEG_SEPARATOR, NONE, Freight
from intermodal.planner.model.journeys import Journeys
from intermodal.planner.model.network import EPSILON, MINUTE, SECOND, Chain, Network, Trains
from intermodal.planner.replanning import matching, started
from intermodal.planner.replanning.diversions import OnwardOption, tabulate_options
from intermodal.planner.replanning.saved_plan import SavedPlan
from intermodal.planner.tables.reader import Reader
from intermodal.problem import ROAD, Bools, Limit


class Previous:
    """A saved plan as of the time of planning. An order or route that the input lacks is NONE.

    `rows` has one row for each booking: `ROW_COLUMNS`, `order`, and what later steps add. `legs`
    has one for each train of a booking, or one for road: the fields of the saved `Leg`, `booking`
    (an index of `rows`), `position` in its journey, `train`, `route` and `is_replaced`.
    """

    def __init__(self, reader: Reader, saved: SavedPlan, freight: Freight) -> None:
        self.rows, self.legs = matching.match_saved_plan(reader, saved.rows, freight)
        self.saved_now, self._earlier_co2_kg = saved.now, saved.carried_co2_kg
        self.started_rows = self.rows[:0]  # after solving, they are on their new routes
        self.onward_options: pd.DataFrame | None = None  # as from `tabulate_options`
        # Under a cap, the emissions of started orders that have left the input, and of the others.
        self.carried_co2_kg = self.started_co2_kg = 0.0

    def get_first_legs(self, column: str) -> Any:
        """Return `column` for the first leg of each booking."""
        return self.legs[column].to_numpy()[self.legs["position"] == 0]

    def repeat_by_leg(self, values: Any) -> Any:
        """Repeat each booking's item of `values` for each of its legs."""
        return np.asarray(values)[self.legs["booking"]]

    def mark_diverted(self, options: list[OnwardOption]) -> None:
        """Add `is_diverted`. Each such booking's `chain` then ends where its `options` begin."""
        kept = {option.booking: option.chain for option in options if not option.onward_chain}
        self.rows["is_diverted"] = self.rows.index.isin(kept)
        self.rows["chain"] = [kept.get(k, chain) for k, chain in enumerate(self.rows["chain"])]

    def set_routes(
        self, freight: Freight, options: list[OnwardOption], routes: Mapping[Chain, int]
    ) -> None:
        """Add the `route` of each booking's `chain`, and use the input's names for the trains."""
        rows, legs = self.rows, self.legs
        rows["route"] = np.array([routes.get(chain, NONE) for chain in rows["chain"]], int)
        is_matched = (rows["route"] != NONE) & ~rows["is_diverted"]
        for table, mask in (rows, is_matched), (legs, legs["route"] != NONE):
            table.loc[mask, "train"] = freight.get_route_names(table["route"][mask])
        self.started_rows, orders = rows[rows["has_started"]], rows["order"].tolist()
        if options := [option for option in options if orders[option.booking] != NONE]:
            self.onward_options = tabulate_options(freight, rows, options, routes)

    def get_pending_rows(self) -> pd.DataFrame:
        """Return the bookings that the new plan may change."""
        return self.rows[~self.rows["has_started"] & ~self.rows["is_held"]]

    def compute_cost(self) -> float:
        """Return the saved cost, without started orders that left the input, and their charters."""
        is_counted = ~self.rows["has_started"] | (self.rows["order"] != NONE)
        trains = self.legs[self.repeat_by_leg(is_counted)].drop_duplicates("train")
        return float(self.rows["cost"][is_counted].sum() + trains["fixed_cost"].sum())

    def count_started_co2(self, freight: Freight) -> None:
        """Set the two sums of emissions. The one that is carried includes the saved plan's.

        A held row is already part of that, and is deducted if its order is back.
        """
        self.carried_co2_kg, rows = float(self._earlier_co2_kg), self.started_rows
        if rows.empty:
            return
        removed = rows[(rows["order"] == NONE) & ~rows["is_held"]]
        if len(unknown := removed["name"][removed["co2_kg"].isna()].unique()):
            raise InputError(
                f"a cap on CO2e needs the co2_kg of {format_list(unknown)}, which started and left "
                "the input: keep such orders in the input, or fill in the previous plan's co2_kg"
            )
        kept = started.list_started_figures(freight, rows[~rows["is_diverted"]])
        if len(unknown := kept["name"][kept["co2_kg"].isna()]):
            raise InputError(
                f"a cap on CO2e needs the co2_kg of order {unknown.iloc[0]}, which has started: "
                "give its distances, and its train's row with co2_kg or km"
            )
        returned = started.list_started_figures(freight, rows[rows["is_held"]])
        earlier_kg = max(self._earlier_co2_kg - returned["co2_kg"].sum(), 0)
        self.carried_co2_kg = float(earlier_kg + removed["co2_kg"].sum())
        self.started_co2_kg = float(kept["co2_kg"].sum())


def update_states(reader: Reader, previous: Previous, freight: Freight, given: Input) -> Freight:
    """Add `has_started` and `is_stranded` to each booking and leg.

    A booking also gets its `stops`, its `rail_legs` as tuples, and the `chain` of their routes.
    Return `freight` with the deleted trains that the legs need.
    """
    rows, legs = previous.rows, previous.legs
    rows["stops"] = [()] * len(rows)
    rows["has_started"] = legs["has_started"] = legs["is_stranded"] = False
    if freight.network and freight.now:
        _add_start_times(reader, previous, freight.network)
        rows["has_started"] = _find_started(reader, previous, freight, given)
        bookings = rows[["order", "truck_leaves", "diversions"]].itertuples()
        rows["stops"] = [started.compute_stops(freight.network, x, x.diversions) for x in bookings]
        legs["has_started"] = previous.repeat_by_leg(rows["has_started"])
        freight = _restore_deleted_trains(reader, previous, freight)
        legs["is_stranded"] = _find_stranded_legs(previous, freight)
    elif freight.network:
        reader.add_note("Nothing is taken to have left, as there is no --now")
    rows["is_stranded"] = rows.index.isin(legs["booking"][legs["is_stranded"]])

    pending = legs[~legs["has_started"]]
    if len(deleted := pending["train"][pending["route"] == NONE].unique()):
        reader.add_note(f"Booked trains that the input lacks are cancelled: {format_list(deleted)}")
    if len(replaced := pending[pending["is_replaced"]]):
        reader.add_note(
            f"These now leave {matching.MAX_RETIMING_HOURS} hours or more from their saved "
            f"departure, and so count as other trains: {format_list(replaced['train'].unique())}"
        )
        format_name = cache(partial(matching.format_replaced_name, freight))
        names = map(format_name, replaced["train"], replaced["departure"], strict=True)
        legs.loc[replaced.index, "train"] = list(names)
        legs.loc[replaced.index, "route"] = NONE
        renamed = legs[legs["booking"].isin(replaced["booking"])].groupby("booking")["train"]
        rows.loc[list(renamed.groups), "train"] = renamed.agg(LEG_SEPARATOR.join)

    rail_legs = defaultdict[int, list[Any]](list)
    for leg in legs[legs["route"] != ROAD].itertuples():
        rail_legs[leg.booking].append(leg)
    rows["rail_legs"] = [rail_legs[booking] for booking in rows.index]
    rows["chain"] = [tuple(leg.route for leg in journey) for journey in rows["rail_legs"]]
    return freight


def _add_start_times(reader: Reader, previous: Previous, network: Network) -> None:
    """Add each booking's `first_km` by truck, and when that `truck_leaves` for the saved departure.

    By rail, that is the latest time that meets the cutoff. It is computed from the input if that
    has the order and the train, and otherwise taken from the saved plan.
    """
    rows, route = previous.rows, previous.get_first_legs("route")
    order, departure = rows["order"].to_numpy(), rows["departure"].to_numpy()
    if (is_missing := np.isnan(departure)).any():
        reader.add_warning(
            f"the previous plan has no readable departure for "
            f"{format_list(rows['name'][is_missing])}, so the input's times decide what has started"
        )
        ready, scheduled = np.r_[network.orders.ready, np.nan], np.r_[network.departure, np.nan]
        from_input = np.where(route == ROAD, ready[order], scheduled[route])  # NONE selects the NaN
        departure = np.where(is_missing, from_input, departure)

    first_km, is_matched = np.full(len(rows), np.nan), (order != NONE) & (route > ROAD)
    first_km[is_matched] = Journeys(network, order[is_matched], route[is_matched]).first_km
    lacks_distance = np.isnan(first_km) & (route != ROAD)
    first_km[lacks_distance] = started.infer_leg_km(network, rows[lacks_distance], "first_leg_cost")
    default_lead = network.rate("terminal_hours", False)
    lead = np.nan_to_num(np.r_[network.departure - network.cutoff, np.nan][route], nan=default_lead)
    computed = np.where(route == ROAD, departure, departure - lead - first_km / network.speed)

    # The saved departure of a booking that had started may be that of a delayed train.
    prefers_saved = rows["had_started"] | lacks_distance | ~np.isclose(lead, default_lead)
    saved = rows["saved_truck_leaves"]
    rows["truck_leaves"] = np.where(prefers_saved & saved.notna(), saved, computed)
    rows["first_km"] = first_km


def _find_started(reader: Reader, previous: Previous, freight: Freight, given: Input) -> Bools:
    """Return whether each booking has started: by the clock, unless the input says otherwise."""
    network, rows, route = freight.get_network(), previous.rows, previous.get_first_legs("route")
    order, terminal = rows["order"].to_numpy(), previous.get_first_legs("origin")
    has_left = rows["truck_leaves"].to_numpy() <= network.now + SECOND / 2
    if abs(previous.saved_now - network.now) < SECOND:  # no time has passed since the saved plan
        has_left = rows["had_started"].to_numpy()
    is_in_transit = np.isin(order, given.orders_in_transit)
    ready = np.r_[network.orders.ready, np.nan][order]
    is_unready = has_left & ~is_in_transit & (ready > rows["truck_leaves"].to_numpy() + MINUTE)
    if is_unready.any():
        names = format_list(rows["name"][is_unready].unique(), 50)
        reader.add_note(f"These have not started, as they were not ready for their truck: {names}")
    rows.loc[is_in_transit, "truck_leaves"] = np.fmin(rows["truck_leaves"], network.now)

    # A cancelled train strands only those containers that a truck has moved.
    is_deleted = (route == NONE) & ~(rows["departure"].to_numpy() <= network.now + EPSILON)
    is_cancelled = is_deleted | np.r_[False, freight.cancelled, False][route]
    has_drayage = (rows["first_km"] > 0) | ((terminal != "") & (terminal != rows["origin"]))
    is_moved = (has_drayage | rows["diversions"].astype(bool)).to_numpy() & (order != NONE)
    return is_in_transit | (has_left & ~is_unready & (is_moved | ~is_cancelled))


def _restore_deleted_trains(reader: Reader, previous: Previous, freight: Freight) -> Freight:
    """Append the deleted trains that started bookings depend on, and set their legs' routes.

    A train whose departure has passed ran, with no spare wagon. It is restored if the itinerary
    has its price; otherwise the saved figures of the booking apply. A first train that is still
    to leave is restored as cancelled.
    """
    network, legs = freight.get_network(), previous.legs
    legs = legs.join(previous.rows[["order", "containers"]], "booking")
    legs = legs[legs["has_started"] & (legs["route"] == NONE)]
    legs["has_run"] = legs["departure"] <= network.now + EPSILON
    is_recent = legs["has_run"] & ~(legs["departure"] <= previous.saved_now)
    if departed := format_list(legs["train"][is_recent & (legs["order"] != NONE)].unique()):
        reader.add_note(
            f"These trains are no longer in the input, and are taken to have run: {departed}. "
            "If one did not, keep its row, with a yes in the column cancelled"
        )
    legs = legs[np.where(legs["has_run"], legs["price"].notna(), legs["position"] == 0)]
    if legs.empty:
        return freight
    if len(unlocated := legs["train"][legs["origin"] == ""].unique()):  # saved with no itinerary
        raise InputError(
            f"{format_list(unlocated)} is no longer in the timetable, but containers are on their "
            "way to it: keep its row, with a yes in the column cancelled"
        )
    index, names = pd.factorize(legs["train"])
    previous.legs.loc[legs.index, "route"] = len(freight.wagons) + 1 + index
    added = legs.drop_duplicates("train")
    has_run, unknown = added["has_run"].to_numpy(), np.full(len(added), np.nan)

    price = np.tile(added[["price"]].to_numpy(), network.trains.price.shape[1])
    types = np.r_[network.orders.type, 0][legs["order"]]
    has_order = (legs["order"] != NONE).to_numpy()
    price[index[has_order], types[has_order]] = legs["price"][has_order]
    price[~has_run] = np.inf
    terminals = [*added["origin"], *added["destination"]]
    places = network.places.add_places(dict.fromkeys(terminals, (np.nan, np.nan)))
    ends = places.find_places(terminals).reshape(2, -1)
    columns = *ends, added.departure, added.arrival, price, unknown, added.co2_kg, unknown, unknown
    trains = Trains._make(map(np.concatenate, zip(network.trains, columns, strict=True)))
    through = link_sections([*freight.train_names, *names], trains)
    through = np.r_[network.through, through[through.max(axis=1) > len(freight.wagons)]]
    unlimited = np.full(len(added), np.inf)
    return replace(
        freight,
        train_names=[*freight.train_names, *names],
        wagons=np.r_[freight.wagons, has_run * np.bincount(index, legs["containers"]).astype(int)],
        cancelled=np.r_[freight.cancelled, ~has_run],
        fixed_cost=np.r_[freight.fixed_cost, added["fixed_cost"]],
        limits={k: Limit(x.takes, np.r_[x.holds, unlimited]) for k, x in freight.limits.items()},
        network=replace(network, places=places, trains=trains, through=np.unique(through, axis=0)),
    )


def _find_stranded_legs(previous: Previous, freight: Freight) -> Bools:
    """Mark each started booking's legs from the first that is cancelled, deleted or missed."""
    network, rows, legs = freight.get_network(), previous.rows, previous.legs
    route, first_route = legs["route"].to_numpy(), previous.get_first_legs("route")
    is_first, preceding = (legs["position"] == 0).to_numpy(), np.roll(route, 1)
    has_failed = np.r_[False, freight.cancelled, True][route]  # NONE selects the True
    is_change = ~is_first & (route > ROAD) & (preceding > ROAD)
    has_failed[is_change] |= ~network.can_connect(preceding[is_change], route[is_change])

    # A train that has left may have accepted containers after its cutoff. So it was missed only
    # if it left earlier than saved, and before the truck arrived.
    is_by_rail = (rows["has_started"] & (rows["order"] != NONE) & (first_route > ROAD)).to_numpy()
    train = first_route[is_by_rail]
    by_rail = rows[is_by_rail].assign(route=train)
    departure = network.departure[train]
    deadline = np.where(departure < by_rail["departure"] - MINUTE, departure, np.inf)
    deadline = np.where(departure > network.now, network.cutoff[train], deadline)
    is_missed = started.StartedJourneys(network, by_rail).earliest_at_terminal > deadline + MINUTE
    has_failed[np.flatnonzero(is_first)[is_by_rail]] |= is_missed

    # If the first train ran and was not restored, the booking stays as saved.
    has_failed &= previous.repeat_by_leg(rows["has_started"] & (first_route != NONE))
    return legs.assign(has_failed=has_failed).groupby("booking")["has_failed"].cummax().to_numpy()
