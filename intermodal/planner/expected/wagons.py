"""Expected orders in the planner: their option table, and the orders that they displace."""

from typing import NamedTuple

import numpy as np

from intermodal.constrained.option_table import Flows, OptionTable
from intermodal.constrained.reserve import ExpectedDemand, Reservation
from intermodal.planner.model.connections import add_routes
from intermodal.planner.model.freight import NONE, Freight
from intermodal.planner.model.objectives import Objective
from intermodal.planner.model.options import Formulation, list_options
from intermodal.problem import Bools, Ints


class ExpectedFreight(NamedTuple):
    """The expected orders. One that is omitted has 0 containers."""

    freight: Freight  # with the trains of the real orders
    week: Ints  # [order]: the index of its sampled week
    week_count: int

    def select_trains(self, trains: Ints, changes: int) -> ExpectedFreight:
        """Restrict to `trains`, and add the routes with at most `changes` changes."""
        freight, _ = add_routes(self.freight.select_trains(trains), changes, [])
        return self._replace(freight=freight)


class KeptWagons(NamedTuple):
    """The wagons that are reserved for expected orders, and the effect on the plan."""

    wagons: Ints  # [train]
    cost: float  # in the objective, over the best plan found for the known orders alone
    displaced: set[tuple[int, int]]  # each (order, route) that a reserved wagon would improve


class WagonReserver:
    """Supplies the expected orders to the solver pipeline, and interprets its reservation."""

    def __init__(self, real: Freight, expected: ExpectedFreight, objective: Objective) -> None:
        table = list_options(expected.freight, [objective]).table
        self._real, self.expected = real, ExpectedDemand(table, expected.week, expected.week_count)

    def find_priced_late_options(self, formulation: Formulation) -> Bools | None:
        """Return a mask of the options that incur a late charge, or None if no order has one.

        For stranded containers, every option that costs more than the cheapest is assumed late.
        """
        if not self._real.get_network().has_late_price.any():
            return None
        table = formulation.table
        order, route = formulation.decode(table.row, table.route)
        is_stranded = order >= len(self._real.containers)
        cost = table.to_costs(table.objectives[table.main])
        late = is_stranded & (cost > cost[table.find_cheapest(cost)][table.row])
        is_journey = ~is_stranded & (route != NONE)
        late[is_journey] = self._real.get_journeys(order[is_journey], route[is_journey]).is_late
        return late

    def interpret_reserve(
        self, formulation: Formulation, flows: Flows, reserve: Reservation
    ) -> KeptWagons:
        """Translate `reserve` and the `flows` of `formulation` to the real freight's indexes."""
        is_displaced = _find_displaced(formulation.table, flows, reserve.wagons)
        order, route = formulation.decode(flows.row[is_displaced], flows.route[is_displaced])
        displaced = set(zip(order.tolist(), route.tolist(), strict=True))
        return KeptWagons(reserve.wagons[: len(self._real.wagons)], reserve.cost, displaced)


def _find_displaced(table: OptionTable, flows: Flows, kept: Ints) -> Bools:
    """Return whether each flow has a cheaper, feasible option on a train with `kept` wagons."""
    current = table.find_options(flows.row, flows.route)
    candidates, option = table.take_rows(flows.row)
    *counts, cost = table.objectives[: table.main + 1]
    is_better = cost[option] < cost[current][candidates.row]
    for values in counts:
        is_better &= values[option] <= values[current][candidates.row]
    flow, route = candidates.row[is_better], candidates.route[is_better]
    row, legs = flows.row[flow, None], route[:, None] if table.legs is None else table.legs[route]
    unused, size = table.subtract_flows(flows), np.where(table.whole, table.containers, 1)[row]
    is_full = size > np.r_[np.inf, unused.wagons][legs]  # the 0 that pads `legs` is unlimited
    for limit in unused.limits.values():
        is_full |= size * limit.takes[row] > np.r_[np.inf, limit.max_load][legs]
    needs_kept = np.r_[0, kept][legs].any(axis=1)
    return np.bincount(flow, needs_kept & ~is_full.any(axis=1), len(flows.row)) > 0
