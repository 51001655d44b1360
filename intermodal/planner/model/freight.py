"""The parsed input, in a form that a cost sheet and a timetable share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from intermodal._utils.errors import InputError
from intermodal._utils.machine import check_memory
from intermodal.constrained.option_table import Flows, count_train_wagons, expand_legs
from intermodal.planner.conventions import to_datetime
from intermodal.planner.model.journeys import Journeys, SheetJourneys
from intermodal.planner.model.network import Network
from intermodal.problem import ROAD, UNLIMITED, Bools, Floats, Ints, Limit

LEG_SEPARATOR = " > "  # between the trains of a route, in its name
DATE_SUFFIX = re.compile(r" \d{4}-\d\d-\d\d( \d\d:\d\d)?$")  # in the name of a departure
UNFIXED = -1  # the route of an order that is not fixed
NONE = -1  # the index of an order or a route that the input lacks

MAX_PAIRS = 250 * 10**6  # of an order and a route, each of which is evaluated
MAX_TRAINS = 5000  # tabu search keeps a matrix of trains x trains
MAX_CONTAINERS, MAX_AMOUNT = 10**8, 1e100  # so that no sum overflows
BYTES_PER_PAIR = 40  # measured at the peak of solving a dense matrix


class CarriedColumn(NamedTuple):
    """One of the orders' own columns, which the plan passes on."""

    header: str
    cells: list[Any]
    is_shared: bool = False  # whether --share puts it on the lists for operators and hauliers
    limit_name: str = ""  # the key in `Freight.limits`, if the column is (part of) a limited load


@dataclass(frozen=True)
class Freight:
    """Orders of several containers, and the trains for them. Routes are as in an option table."""

    order_names: list[str]
    containers: Ints
    whole: Bools  # whether the order has several containers, which must travel together
    fixed: Ints  # the order's route, or UNFIXED
    carried: list[CarriedColumn]

    train_names: list[str]
    wagons: Ints
    fixed_cost: Floats  # by train, paid once if it carries anything; 0 if it is not chartered
    cancelled: Bools  # by train: whether the input says that it does not run
    limits: dict[str, Limit] = field(default_factory=dict)
    train_remarks: Mapping[str, str] = field(default_factory=dict)  # by name in `train_names`
    chains: range = range(0)  # the offered routes of several trains

    # Exactly one of these gives the cost of a journey.
    network: Network | None = None
    cost_sheet: Floats | None = None  # [order, route]; inf where the route is closed

    @property
    def legs(self) -> Ints | None:
        return self.network.legs if self.network else None

    def get_network(self) -> Network:
        """Return the network, in code that a cost sheet never reaches."""
        assert self.network
        return self.network

    def get_trains(self, route: int) -> list[int]:
        """Return the indices of the route's trains, counted from 0."""
        legs = [route] if self.legs is None else self.legs[route].tolist()
        return [leg - 1 for leg in legs if leg > ROAD]

    def get_route_name(self, route: int) -> str:
        """Return the name of a route, such as "road" or "T1 > T2"."""
        return LEG_SEPARATOR.join(self.train_names[k] for k in self.get_trains(route)) or "road"

    def get_route_names(self, routes: Any) -> Any:
        """Return an array with the name of each of the `routes`."""
        distinct, inverse = np.unique(routes, return_inverse=True)
        return np.array(list(map(self.get_route_name, distinct.tolist())), object)[inverse]

    @property
    def now(self) -> datetime | None:
        """The time of planning, if one was given."""
        if self.network is None or np.isnan(self.network.now):
            return None
        return to_datetime(self.network.now, self.network.zone)

    @cached_property
    def has_loads(self) -> bool:
        """Whether whole orders or load limits can bind, even with one more wagon on each train."""
        max_count = np.minimum(self.wagons + 1, self.containers.sum())
        return bool(self.whole.any()) or any(
            (max_count * limit.takes.max(initial=0) > limit.max_load).any()
            for limit in self.limits.values()
        )

    def get_journeys(self, order: Ints, route: Ints | int) -> Journeys | SheetJourneys:
        """Return the figures of one container of each `order` on its `route`. They broadcast."""
        if self.network:
            return Journeys(self.network, order, np.asarray(route))
        assert self.cost_sheet is not None
        return SheetJourneys(self.cost_sheet, order, np.asarray(route))

    def is_allowed(self, journeys: Journeys | SheetJourneys) -> Bools:
        """Return whether a plan may use each journey. A fixed route may be late."""
        fixed = self.fixed[journeys.order]
        if (fixed == UNFIXED).all():
            return journeys.is_open
        follows_fixed = journeys.is_possible & (fixed == journeys.route)
        return np.where(fixed == UNFIXED, journeys.is_open, follows_fixed)

    def select_trains(self, trains: Ints) -> Freight:
        """Return the freight with only these trains. This renumbers the routes."""
        return replace(
            self,
            train_names=[self.train_names[k] for k in trains],
            wagons=self.wagons[trains],
            fixed_cost=self.fixed_cost[trains],
            cancelled=self.cancelled[trains],
            limits={name: Limit(x.takes, x.holds[trains]) for name, x in self.limits.items()},
            network=self.network and self.network.select_trains(trains),
        )

    def compute_fixed_cost(self, flows: Flows) -> float:
        """Return the fixed cost of the trains that `flows` use."""
        is_used = count_train_wagons(expand_legs(flows, self.legs), len(self.wagons)) > 0
        return float(self.fixed_cost[is_used].sum())


def to_wagon_counts(counts: Floats) -> Ints:
    """Convert counts of wagons to integers, with inf as `UNLIMITED`."""
    return np.minimum(counts, UNLIMITED).astype(np.int64)


def check_size(rows: int, trains: int, kind: str = "order", dense: bool = True) -> None:
    """Refuse a problem that is too large, before any matrix is made."""
    pairs = rows * (trains + 1)
    if trains > MAX_TRAINS or pairs > MAX_PAIRS:
        raise InputError(
            f"{rows:,} {kind}s on {trains:,} trains are past the limit of {MAX_TRAINS:,} trains "
            f"and {MAX_PAIRS:,} {kind}-option pairs: plan a shorter period or a region at a time"
        )
    if dense:
        check_memory(pairs * BYTES_PER_PAIR, f"{rows:,} {kind}s on {trains:,} trains")
