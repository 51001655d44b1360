"""Started journeys: their figures, and the capacity that they leave for the other containers.

The `rows` are started ones of `Previous.rows`, each with the `route` of its whole journey.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from intermodal.constrained.option_table import Flows, expand_legs
from intermodal.planner.model.figures import list_figures
from intermodal.planner.model.freight import NONE, Freight
from intermodal.planner.model.itinerary import Diversion, format_diversions
from intermodal.planner.model.journeys import Journeys
from intermodal.planner.model.network import Network, fill_nan
from intermodal.problem import ROAD, Floats, Ints, Limit


class Stop(NamedTuple):
    """A terminal from which containers were diverted before they had boarded any train."""

    place: str
    arrives: float
    leaves: float
    km: float  # by truck, from the order's origin


def compute_stops(network: Network, row: Any, diversions: Iterable[Diversion]) -> tuple[Stop, ...]:
    """Return the stops of a booking's `row`, given as a tuple, if its order is in the input.

    Each further truck leaves on arrival, or at the time of its diversion if that is later.
    """
    if row.order == NONE:
        return ()
    origin, departure, total_km, stops = network.orders.origin[row.order], row.truck_leaves, 0.0, []
    for place, time, _ in (diversion for diversion in diversions if not diversion.by_rail):
        (terminal,) = network.places.find_places([place])
        km = float(network.get_road_km(origin, terminal))
        arrival = departure + km / network.speed
        origin, departure, total_km = terminal, np.fmax(arrival, time), total_km + km
        stops.append(Stop(place, arrival, departure, total_km))
    return tuple(stops)


def infer_leg_km(network: Network, rows: pd.DataFrame, cost_column: str) -> Floats:
    """Infer the length of a drayage leg from its saved cost. It is 0 where that is unknown."""
    cost_per_km = network.rate("drayage_per_km", False) * rows["containers"].to_numpy()
    cost = np.nan_to_num(rows[cost_column].to_numpy())
    return np.divide(cost, cost_per_km, np.zeros(len(rows)), where=cost_per_km > 0)


class StartedJourneys(Journeys):
    """The journeys of one container of each of the `rows`, whose first trucks left as saved.

    A journey with stops continues from the last one, to its first train or to its destination.
    The route NONE counts as road.
    """

    def __init__(self, network: Network, rows: pd.DataFrame) -> None:
        super().__init__(network, rows["order"].to_numpy(), rows["route"].to_numpy().clip(ROAD))
        self.truck_leaves = rows["truck_leaves"].to_numpy()
        self._earliest = self.truck_leaves.copy()
        # After a missed connection, the truck may be dispatched later than the train arrives.
        self.collected = np.fmax(self.collected, rows["truck_collects"].to_numpy())
        self.first_km = fill_nan(self.first_km, rows["first_km"])
        if len(diverted := np.flatnonzero(rows["stops"].astype(bool))):
            self._apply_stops(diverted, [stops[-1] for stops in rows["stops"].iloc[diverted]])

    def _apply_stops(self, indices: Ints, last_stops: list[Stop]) -> None:
        """Route the journeys at `indices` through their last stops.

        If the distance from a stop to the destination is unknown, the truck goes via the origin.
        """
        network, order, by_rail = self.network, self.order[indices], self._by_rail[indices]
        place = network.places.find_places(stop.place for stop in last_stops)
        departure, driven_km = np.array([(stop.leaves, stop.km) for stop in last_stops]).T
        terminal, cost_per_km = network.origin[self.route[indices]], network.rate("road_per_km")
        target = np.where(by_rail, terminal, network.orders.destination[order])
        km = network.get_road_km(place, target)
        return_km = network.get_road_km(place, network.orders.origin[order])
        cost_via_origin = cost_per_km * return_km + self.direct_cost[indices]
        self.direct_cost[indices] = fill_nan(cost_per_km * km, cost_via_origin)
        self.direct_km[indices] = driven_km + fill_nan(km, return_km + self.direct_km[indices])
        self.first_km[indices] = driven_km + np.where(by_rail, km, 0)
        self._earliest[indices] = departure - driven_km / network.speed  # as if without waiting


def count_containers(freight: Freight, rows: pd.DataFrame) -> Ints:
    """Return the number of containers that the `rows` have of each order."""
    counts = np.bincount(rows["order"] + 1, rows["containers"], len(freight.containers) + 1)
    return counts[1:].astype(np.int64)  # without NONE


def compute_usage(freight: Freight, rows: pd.DataFrame) -> dict[str, Floats]:
    """Return the `rows`' use of each train's "wagons" and of each limit. An unknown load is 0."""
    order, route, containers = rows[["order", "route", "containers"]].to_numpy().T
    loads = {"wagons": np.ones(len(rows))}
    for name, limit in freight.limits.items():
        saved = np.nan_to_num([by_limit.get(name, 0) for by_limit in rows["loads"]])
        loads[name] = np.where(order == NONE, saved, np.r_[limit.takes, 0][order])
    flows = Flows(np.arange(len(rows)), route.clip(ROAD), containers)
    row, train, containers = expand_legs(flows, freight.legs)
    return {
        name: np.bincount(train, load[row] * containers, len(freight.wagons) + 1)[1:] + 0.0
        for name, load in loads.items()
    }


def compute_remainder(freight: Freight, rows: pd.DataFrame) -> Freight:
    """Return the containers that are still to be planned, with the remaining capacities.

    The fixed cost of a charter with started containers is sunk. Capacities are rounded, so that a
    load that met a limit exactly also meets its remainder.
    """
    containers = np.maximum(freight.containers - count_containers(freight, rows), 0)
    usage = compute_usage(freight, rows)
    return replace(
        freight,
        containers=containers,
        whole=freight.whole & (containers > 1),
        wagons=np.maximum(freight.wagons - usage["wagons"].astype(np.int64), 0),
        fixed_cost=np.where(usage["wagons"] > 0, 0.0, freight.fixed_cost),
        limits={
            name: Limit(limit.takes, np.maximum((limit.holds - usage[name]).round(9), 0))
            for name, limit in freight.limits.items()
        },
    )


def list_started_figures(freight: Freight, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the `rows` whose order is in the input, in the columns of `list_figures`.

    The figures follow the input, such as a delayed arrival. If the input no longer gives a
    journey's cost, the saved figures apply.
    """
    network, saved = freight.get_network(), rows[rows["order"] != NONE].reset_index(drop=True)
    order, containers = saved["order"].to_numpy(), saved["containers"].to_numpy()
    journeys = StartedJourneys(network, saved)
    current = list_figures(freight, Flows(order, journeys.route, containers), journeys)
    current["at_terminal"] = journeys.earliest_at_terminal
    saved["at_terminal"] = saved["truck_leaves"] + saved["first_km"] / network.speed
    last_km = infer_leg_km(network, saved, "last_leg_cost")
    saved["collected"] = saved["delivery"] - last_km / network.speed
    saved["road_cost"] = current["road_cost"]
    saved["late_charge"] = containers * network.get_late_charge(order, saved["delivery"].to_numpy())
    saved["replanned_from"] = [format_diversions(x, network.zone) for x in saved["diversions"]]
    is_known = (saved["route"] != NONE) & np.isfinite(current["cost"])
    states = saved[["has_started", "is_diverted", "stops", "diversions", "replanned_from"]]
    return current.where(is_known, saved[current.columns], axis=0).join(states)
