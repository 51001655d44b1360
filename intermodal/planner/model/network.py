"""The orders, trains, places and rates of a timetable, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from intermodal.planner.model.geography import INVALID_PLACE, Geography
from intermodal.problem import ROAD, Bools, Floats, Ints

# Emissions are kilograms of CO2e for one container, from the source that docs/input.md cites.
DEFAULT_RATES = {
    "handling": 0.0,
    "road_speed_kmh": 60.0,
    "terminal_hours": 2.0,
    "road_detour": 1.25,
    "rail_detour": 1.42,
    "road_co2_per_km": 0.934,
    "rail_co2_per_km": 0.337,
    "handling_co2": 0.0,
}
# These default to a multiple of another rate.
DERIVED_RATES = {
    "drayage_per_km": ("road_per_km", 1),
    "change_cost": ("handling", 1),
    "change_hours": ("terminal_hours", 2),
}
RATES = ["road_per_km", *DEFAULT_RATES, *DERIVED_RATES, "late_per_day", "storage_per_day"]

DAY, MINUTE, SECOND = 24, 1 / 60, 1 / 3600  # in hours
MAX_LEGS = 3  # trains to change between; with more, there would be too many routes to list
EPSILON = 1e-6  # hours: so that rounding error does not violate a limit that is met exactly

type Chain = tuple[int, ...]  # a sequence of trains, each as its own route; empty for road


class Rates:
    """The rate card. It records each default that is used, so that the plan can list it."""

    def __init__(self, given: dict[str, float]) -> None:
        self.given = given
        self.defaults_used: dict[str, float] = {}

    def __call__(self, name: str, is_used: Any = True) -> float:
        """Return a rate. A default is recorded if any element of `is_used` is true."""
        if name in self.given:
            return self.given[name]
        if (value := DEFAULT_RATES.get(name)) is None:
            other, factor = DERIVED_RATES[name]
            value = factor * self(other, False)
        if np.any(is_used):
            self.defaults_used[name] = value
        return value


class Orders(NamedTuple):
    """Here and in `Trains`, times are hours since `EPOCH`, and what is not given is NaN."""

    origin: Ints
    destination: Ints
    ready: Floats
    due: Floats
    quote: Floats
    type: Ints  # its column of the trains' prices
    late_per_day: Floats  # its own price for a day's lateness of one container


class Trains(NamedTuple):
    """The departures of the timetable."""

    origin: Ints
    destination: Ints
    departure: Floats
    arrival: Floats
    price: Floats  # [train, type]; inf where the train is closed to the type
    km: Floats
    co2_kg: Floats
    cutoff: Floats  # when a container must be at the terminal
    collect_from: Floats  # when it can be collected at the other end


NO_TRAINS = Trains._make([np.empty(0, int)] * len(Trains._fields))._replace(price=np.empty((0, 1)))


class Drayage(NamedTuple):
    """The kilometres by truck at one end of the rail journeys."""

    km: Floats  # [place, terminal]; the first terminal stands for road, and is 0 km away
    place_index: Ints  # [order]
    terminal_index: Ints  # [route]


@dataclass
class Network:
    """A timetable with its orders, and the figures that follow for each order, train and route.

    An array by route has road, each train, then the longer routes. Each *section* of a through
    train, from one stop to the next, counts as a train of its own. Change fields with `replace`.
    """

    places: Geography
    orders: Orders
    trains: Trains
    rate: Rates
    now: float = np.nan  # before which no truck can leave
    legs: Ints | None = None  # as in an option table; None while no route has several trains
    # [pair, 2]: each section that another continues, and that other one, as routes.
    through: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    change_hours: Mapping[int, float] = field(default_factory=dict)  # of places with their own

    def __post_init__(self) -> None:
        self.zone = self.places.time_zones.default  # of a time that belongs to no place
        self.storage_per_hour = self.rate.given.get("storage_per_day", 0) / DAY
        self._set_order_figures()
        self._set_train_figures()
        self._set_route_figures()

    def _set_order_figures(self) -> None:
        """Set the arrays by order. The `direct` ones are for one container by road all the way."""
        orders, rates = self.orders, self.rate.given
        self.earliest = np.fmax(orders.ready, self.now)  # when a truck can first leave
        has_times = ~np.isnan(np.r_[self.earliest, self.trains.arrival])
        self.speed = self.rate("road_speed_kmh", has_times)
        self.direct_km = self.get_road_km(orders.origin, orders.destination)
        self.direct_cost = fill_nan(orders.quote, rates.get("road_per_km", np.nan) * self.direct_km)
        self.late_per_day = fill_nan(orders.late_per_day, rates.get("late_per_day", np.nan))
        self.has_late_price = ~np.isnan(self.late_per_day)
        # A train is open if it delivers in time, or no later than the truck. Where lateness has a
        # price, there is no limit.
        by_road = self.earliest + self.direct_km / self.speed
        latest = np.where(by_road > orders.due, by_road, orders.due)
        self.latest = np.where(self.has_late_price, np.inf, latest)

    def _set_train_figures(self) -> None:
        """Set the arrays by train: one container's emissions, and the times that limit a change."""
        trains, has_no_co2 = self.trains, np.isnan(self.trains.co2_kg)
        straight_km = self.places.get_great_circle_km(trains.origin, trains.destination)
        detour = self.rate("rail_detour", has_no_co2 & np.isnan(trains.km) & ~np.isnan(straight_km))
        km = fill_nan(trains.km, detour * straight_km)
        co2_per_km = self.rate("rail_co2_per_km", has_no_co2 & ~np.isnan(km))
        self.train_co2_kg = fill_nan(trains.co2_kg, co2_per_km * km)

        hours = np.full(len(self.places.names), self.rate("change_hours", False), float)
        hours[list(self.change_hours)] = list(self.change_hours.values())
        self._hours_to_board = hours[trains.origin]
        # Half of a change is at each of its trains.
        loaded = trains.departure - hours[trains.origin] / 2
        unloaded = trains.arrival + hours[trains.destination] / 2
        self.closes_for_change = fill_nan(trains.cutoff, loaded)
        self.ready_for_change = fill_nan(trains.collect_from, unloaded)

    def _set_route_figures(self) -> None:
        """Set the arrays by route. The terminals and times are those of its first or last train."""
        trains = self.trains
        legs = np.arange(len(trains.origin) + 1)[:, None] if self.legs is None else self.legs
        leg_counts = np.count_nonzero(legs, axis=1)
        first, last = legs[:, 0], legs[np.arange(len(legs)), leg_counts - 1]
        self.origin = np.r_[INVALID_PLACE, trains.origin][first]
        self.destination = np.r_[INVALID_PLACE, trains.destination][last]
        self.departure, self.last_departure = np.r_[np.nan, trains.departure][[first, last]]
        self.arrival = np.r_[np.nan, trains.arrival][last]
        self.cutoff = self._fill_times(trains.cutoff, trains.departure, -1)[first]
        self.collect_from = self._fill_times(trains.collect_from, trains.arrival, 1)[last]
        self.price = np.array([np.r_[0, x][legs].sum(axis=1) for x in trains.price.T])  # by type

        self.changes, self.change_storage = np.zeros((2, len(legs)))
        self.misses_connection = np.zeros(len(legs), bool)
        for before, after in pairwise(legs.T):
            is_change = (after > ROAD) & ~self.is_next_section(before, after)
            before, after = before[is_change], after[is_change]
            self.changes += is_change
            self.misses_connection[is_change] |= ~self.can_connect(before, after)
            wait = trains.departure[after - 1] - trains.arrival[before - 1]
            excess_wait = np.fmax(wait - self._hours_to_board[after - 1], 0)
            self.change_storage[is_change] += self.storage_per_hour * excess_wait
        self.change_cost = self.changes * self.rate("change_cost", self.changes)

        # A container is handled once for each train, but not at the stops of a through train.
        handling = self.rate("handling_co2", ~np.isnan(self.train_co2_kg))
        co2_kg = np.r_[0, self.train_co2_kg + handling][legs].sum(axis=1)
        self.rail_co2_kg = co2_kg - handling * (leg_counts - 1 - self.changes).clip(0)

    def _fill_times(self, given: Floats, train_time: Floats, sign: int) -> Floats:
        """Return NaN for road, then each train's `given` time or else one at `terminal_hours`."""
        hours = self.rate("terminal_hours", np.isnan(given) & ~np.isnan(train_time))
        return np.r_[np.nan, fill_nan(given, train_time + sign * hours)]

    @cached_property
    def first_leg(self) -> Drayage:
        origins, place_index = np.unique(self.orders.origin, return_inverse=True)
        terminals, terminal_index = np.unique(self.origin[1:], return_inverse=True)
        km = self.get_road_km(origins[:, None], terminals)
        return Drayage(np.insert(km, ROAD, 0, 1), place_index, np.r_[0, terminal_index + 1])

    @cached_property
    def last_leg(self) -> Drayage:
        destinations, place_index = np.unique(self.orders.destination, return_inverse=True)
        terminals, terminal_index = np.unique(self.destination[1:], return_inverse=True)
        km = self.get_road_km(terminals, destinations[:, None])
        return Drayage(np.insert(km, ROAD, 0, 1), place_index, np.r_[0, terminal_index + 1])

    def select_trains(self, trains: Ints) -> Network:
        """Return the network with only these trains. The record of default rates starts anew."""
        kept = Trains._make(column[trains] for column in self.trains)
        pairs = self.through[np.isin(self.through - 1, trains).all(axis=1)]
        through = 1 + trains.searchsorted(pairs - 1)
        return replace(self, trains=kept, through=through, rate=Rates(self.rate.given))

    def get_road_km(self, a: Ints, b: Ints) -> Floats:
        """Return the listed road distance, or else the great-circle one times `road_detour`."""
        listed, straight = self.places.get_listed_km(a, b), self.places.get_great_circle_km(a, b)
        detour = self.rate("road_detour", np.isnan(listed) & ~np.isnan(straight))
        return fill_nan(listed, detour * straight)

    def is_late(self, order: Ints, delivery: Floats) -> Bools:
        return delivery > self.orders.due[order] + EPSILON

    def get_late_charge(self, order: Ints, delivery: Floats) -> Floats:
        """Return the pro rata charge for one container. It is 0 where lateness has no price."""
        days = (delivery - self.orders.due[order]) / DAY
        is_charged = self.is_late(order, delivery) & self.has_late_price[order]
        return np.where(is_charged, days * self.late_per_day[order], 0.0)

    def is_next_section(self, first: Ints, second: Ints) -> Bools:
        """Whether the second train, given as a route, is the next section of the first."""
        route_count = len(self.trains.origin) + 1
        return np.isin(first * route_count + second, self.through @ [route_count, 1])

    def count_boardings(self, trains: Chain) -> int:
        """Count how often a container is loaded onto a train, on this sequence of routes."""
        routes = np.array(trains, np.int64).clip(ROAD)
        return len(trains) - int(self.is_next_section(routes[:-1], routes[1:]).sum())

    def can_connect(self, first: Ints, second: Ints) -> Bools:
        """Whether a container can go on from one train by another. They are given as routes."""
        is_missed = self.ready_for_change[first - 1] > self.closes_for_change[second - 1] + EPSILON
        is_same_terminal = self.trains.destination[first - 1] == self.trains.origin[second - 1]
        return (is_same_terminal & ~is_missed) | self.is_next_section(first, second)


def fill_nan(values: Any, defaults: Any) -> Floats:
    """Return `values`, with `defaults` in place of each NaN. The two broadcast."""
    return np.where(np.isnan(values), defaults, values)
