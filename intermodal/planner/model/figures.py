"""A plan's table of figures, from which its totals and all its outputs are computed."""

from functools import cache

import numpy as np
import pandas as pd

from intermodal.constrained.option_table import Flows
from intermodal.planner.model.freight import NONE, Freight
from intermodal.planner.model.itinerary import Leg
from intermodal.planner.model.journeys import Journeys
from intermodal.problem import ROAD


def get_flows(rows: pd.DataFrame) -> Flows:
    """Return the order, route and containers of those of a plan's `rows` that have an order."""
    return Flows(*rows.loc[rows["order"] != NONE, ["order", "route", "containers"]].to_numpy().T)


def list_figures(freight: Freight, flows: Flows, journeys: Journeys | None = None) -> pd.DataFrame:
    """Return a row for each flow, with its order and route as indices, and its times in hours.

    Money, emissions and hours are for all the containers of a row. `journeys` are given for flows
    that have started.
    """
    network, (order, route, amount) = freight.network, flows
    columns = {
        "order": order,
        "name": [freight.order_names[j] for j in order.tolist()],
        "route": route,
        "train": freight.get_route_names(route),
        "containers": amount,
        "road_cost": freight.get_journeys(order, ROAD).cost * amount,
    }
    if network is None:
        return pd.DataFrame(columns | {"cost": freight.get_journeys(order, route).cost * amount})

    @cache
    def build_legs(route: int, order_type: int) -> tuple[Leg, ...]:
        trains, names, legs = network.trains, network.places.names, []
        for k in (route_trains := freight.get_trains(route)):
            start, end = names[trains.origin[k]], names[trains.destination[k]]
            stated: tuple[float, ...] = ()
            if len(route_trains) > 1 or freight.fixed_cost[k]:
                stated = trains.price[k, order_type], network.train_co2_kg[k], freight.fixed_cost[k]
            legs.append(Leg(start, trains.departure[k], end, trains.arrival[k], *stated))
        return tuple(legs)

    journeys = journeys or Journeys(network, order, route)
    figures = {name: getattr(journeys, name) for name in ("cost", "late_charge", "co2_kg", "hours")}
    columns |= {name: x * amount for name, x in (figures | journeys.get_cost_parts()).items()}
    columns |= {
        "truck_leaves": journeys.truck_leaves,
        "at_terminal": journeys.truck_leaves + journeys.first_km / network.speed,
        "departure": np.where(route == ROAD, journeys.truck_leaves, network.departure[route]),
        "collected": journeys.collected,
        "delivery": journeys.delivery,
        "legs": [build_legs(*pair) for pair in np.c_[route, network.orders.type[order]].tolist()],
    }
    return pd.DataFrame(columns)
