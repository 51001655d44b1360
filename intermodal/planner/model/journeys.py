"""The cost, times and emissions of a journey."""

from functools import cached_property

import numpy as np

from intermodal.planner.model.network import EPSILON, Drayage, Network
from intermodal.problem import ROAD, Bools, Floats, Ints

COST_PARTS = ["direct_cost", "first_leg_cost", "handling_cost", "rail_cost", "last_leg_cost"]
COST_PARTS += ["change_cost", "storage_cost"]  # only where there are changes, or a rate for storage


class Journeys:
    """The figures of one container of `order` on `route`, each computed on first use.

    The two arrays broadcast, so the same formulas serve a grid of orders by trains and the
    journeys of a plan. A figure that the input does not give is NaN, and an unknown time sets no
    limit.
    """

    def __init__(self, network: Network, order: Ints, route: Ints) -> None:
        self.network, self.order, self.route = network, order, route
        self._by_rail = route != ROAD
        self._ready, self._earliest = network.orders.ready[order], network.earliest[order]
        # By truck to the destination, if it takes no train.
        self.direct_km, self.direct_cost = network.direct_km[order], network.direct_cost[order]
        self.collected = network.collect_from[route]  # by the truck, from the last train

    @cached_property
    def cost(self) -> Floats:
        """The sum of `get_cost_parts`; inf on a train that is closed to the type."""
        cost, *other_parts = self.get_cost_parts().values()
        for part in other_parts:
            cost += part  # in place, which is faster on a grid
        return cost

    def get_cost_parts(self) -> dict[str, Floats]:
        """Return the applicable `COST_PARTS`."""
        network, by_rail = self.network, self._by_rail
        parts = {
            "direct_cost": np.where(by_rail, 0, self.direct_cost),
            "first_leg_cost": network.rate("drayage_per_km", by_rail) * self.first_km,
            "handling_cost": np.where(by_rail, network.rate("handling", by_rail), 0.0),
            "rail_cost": self.rail_price,
            "last_leg_cost": network.rate("drayage_per_km", by_rail) * self.last_km,
        }
        if network.legs is not None:
            parts["change_cost"] = network.change_cost[self.route]
        if rate := network.storage_per_hour:  # until the truck leaves, and in long waits at changes
            wait = np.fmax(self.truck_leaves - self._ready, 0)
            parts["storage_cost"] = rate * wait + network.change_storage[self.route]
        return parts

    @cached_property
    def rail_price(self) -> Floats:
        price, types = self.network.price, self.network.orders.type
        return price[0, self.route] if len(price) == 1 else price[types[self.order], self.route]

    @cached_property
    def first_km(self) -> Floats:
        """By truck to the train; 0 by road."""
        return self._get_drayage_km(self.network.first_leg)

    @cached_property
    def last_km(self) -> Floats:
        """By truck from the train; 0 by road."""
        return self._get_drayage_km(self.network.last_leg)

    @cached_property
    def truck_leaves(self) -> Floats:
        """When the journey starts: by rail, at the last moment that still makes the train."""
        by_rail = self.network.cutoff[self.route] - self.first_km / self.network.speed
        return self._select_by_mode(by_rail, self._earliest)

    @cached_property
    def earliest_at_terminal(self) -> Floats:
        """When a truck can first reach the terminal of the first train."""
        return self._earliest + self.first_km / self.network.speed

    @cached_property
    def delivery(self) -> Floats:
        by_rail = self.collected + self.last_km / self.network.speed
        return self._select_by_mode(by_rail, self._earliest + self.direct_km / self.network.speed)

    @cached_property
    def misses_train(self) -> Bools:
        return self.earliest_at_terminal > self.network.cutoff[self.route] + EPSILON

    @cached_property
    def is_possible(self) -> Bools:
        """Whether the order can go this way at all, however late it would be."""
        is_missed = self.misses_train | self.network.misses_connection[self.route]
        return (self.cost < np.inf) & ~is_missed

    @cached_property
    def is_open(self) -> Bools:
        """Whether a plan may choose this journey. It may always choose road."""
        return self.is_possible & ~(self.delivery > self.network.latest[self.order] + EPSILON)

    @cached_property
    def is_late(self) -> Bools:
        return self.network.is_late(self.order, self.delivery)

    @cached_property
    def counts_as_late(self) -> Bools:
        """Whether it is late and lateness has no price. A plan minimises their count first."""
        return self.is_late & ~self.network.has_late_price[self.order]

    @cached_property
    def late_charge(self) -> Floats:
        return self.network.get_late_charge(self.order, self.delivery)

    @cached_property
    def hours(self) -> Floats:
        """From ready to delivery."""
        network, ready = self.network, self._ready
        # In whole seconds, or the rounding of two large times would make equal waits differ.
        until_collected = np.round(3600 * (self.collected - ready)) / 3600
        hours = until_collected + self.last_km / network.speed
        # A train with no departure time may be open although it arrives before the order is ready.
        hours = np.where(network.arrival[self.route] < ready - EPSILON, np.nan, hours)
        speed = network.rate("road_speed_kmh", ~np.isnan(network.direct_km))
        by_road = np.fmax(self._earliest - ready, 0) + self.direct_km / speed
        return self._select_by_mode(hours, by_road)

    @cached_property
    def co2_kg(self) -> Floats:
        network = self.network
        km = self._select_by_mode(self.first_km + self.last_km, self.direct_km)
        return network.rate("road_co2_per_km", km > 0) * km + network.rail_co2_kg[self.route]

    def _get_drayage_km(self, leg: Drayage) -> Floats:
        places, terminals = leg.place_index[self.order], leg.terminal_index[self.route]
        if self.order.shape[1:] == (1,) and self.route.ndim == 1:  # a grid: several times faster
            return leg.km[places[:, 0]].take(terminals, axis=1)
        return leg.km[places, terminals]

    def _select_by_mode(self, by_rail: Floats, by_road: Floats) -> Floats:
        return by_rail if self._by_rail.all() else np.where(self._by_rail, by_rail, by_road)


class SheetJourneys:
    """The interface of `Journeys` for a cost sheet, which has only costs."""

    def __init__(self, costs: Floats, order: Ints, route: Ints) -> None:
        self.order, self.route = order, route
        self.cost = costs[order, route]
        self.is_open = self.is_possible = self.cost < np.inf
        self.is_late = self.counts_as_late = np.broadcast_to(False, self.cost.shape)
        self.co2_kg = self.hours = np.broadcast_to(np.nan, self.cost.shape)
