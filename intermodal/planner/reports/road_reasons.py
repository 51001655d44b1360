"""The plan's column `reason`: why an order goes by road, or yields to expected orders."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from intermodal.constrained.option_table import OptionTable, is_undominated
from intermodal.planner.model.freight import UNFIXED, Freight
from intermodal.planner.planning import SolvedPlan
from intermodal.problem import ROAD, Bools, Floats, Ints


def list_reasons(solved: SolvedPlan) -> Any:
    """Return a string array with the reason for each row of the plan, or NaN if it has none."""
    rows = solved.rows
    reasons, by_road = np.full(len(rows), None), rows["route"] == ROAD
    reasons[by_road & rows["has_started"]] = "already left"
    reasons[by_road & ~rows["has_started"]] = _explain_road_flows(solved)
    if solved.kept:
        bookings = zip(rows["order"].tolist(), rows["route"].tolist(), strict=True)
        is_displaced = np.array([booking in solved.kept.displaced for booking in bookings], bool)
        reasons[is_displaced & ~rows["has_started"]] = "kept for expected orders"
    return pd.array(reasons, "str")


def _explain_road_flows(solved: SolvedPlan) -> Any:
    """Return the first reason that applies to each newly planned flow by road."""
    freight, flows, options = solved.remainder, solved.result.flows, solved.options
    orders = flows.row[flows.route == ROAD]
    by_rail, by_road = options.least_open_cost[orders], freight.get_journeys(orders, ROAD).cost
    is_late_cheaper = options.least_cost[orders] < np.minimum(by_rail, by_road)
    cases = [
        (freight.fixed[orders] != UNFIXED, "fixed"),
        *_list_capacity_cases(solved, orders),
        ((by_rail < np.inf) & is_late_cheaper, "road cheaper than any train in time"),
        (by_rail < np.inf, "road cheaper"),
        (options.least_cost[orders] < np.inf, "no train in time"),
    ]
    conditions, reasons = zip(*cases, strict=True)
    return np.select(conditions, reasons, "no train open")


def _explain_unused_capacity(totals: dict[str, Any]) -> str:
    """Return why an order is not on a better train that has capacity for it."""
    if totals["method"] != "exact":
        return f"the {totals['method']} method's choice"
    causes = ["not worth rebooking"] if totals["previous_cost"] is not None else []
    if totals["max_co2"] is not None:
        causes.append("the cap on CO2e")
    return ", or ".join(causes) or "the search's choice"


def _list_capacity_cases(solved: SolvedPlan, orders: Ints) -> list[tuple[Bools, Any]]:
    """Return the reasons of those `orders` that have a better route, each with its condition."""
    freight, (table, _) = solved.freight, solved.options.table.take_rows(orders)
    comparisons = ((x, x[table.road_options][table.row]) for x in table.objectives)
    is_better = is_undominated(np.array(True), comparisons)
    row, route = table.row[is_better], table.route[is_better]
    legs = route[:, None] if table.legs is None else table.legs[route]

    def has_route(mask: Bools) -> Bools:
        """Return whether `mask` selects one of each order's better routes."""
        return np.bincount(row, mask, len(orders)) > 0

    def get_capacity(trains: Freight | OptionTable) -> Floats:
        """Return the minimum over each route's `trains`. The 0 that pads `legs` is unlimited."""
        limits = [trains.wagons + 0.0, *(limit.max_load for limit in trains.limits.values())]
        return np.insert(np.column_stack(limits), 0, np.inf, axis=0)[legs].min(axis=1)

    # These are indexed [route, limit]. The total capacity includes what has started.
    unused = solved.options.table.subtract_flows(solved.result.flows)
    capacity, remaining = get_capacity(freight), get_capacity(unused)
    demand = np.column_stack([np.ones(len(row)), *(x.takes[row] for x in table.limits.values())])
    whole_demand = demand * np.where(table.whole, table.containers, 1)[row, None]
    is_oversized = whole_demand > capacity
    is_oversized[:, 0] &= capacity[:, 0] > 0  # a train with 0 wagons is full, not too small
    has_oversize = is_oversized.any(axis=1)
    is_exceeded = np.where(has_oversize[:, None], is_oversized, whole_demand > remaining)

    flags = [*map(has_route, is_exceeded.T), has_route((demand <= remaining).all(axis=1))]
    labels = ["wagons", *table.limits, "for the whole order"]
    texts = [", ".join(compress(labels, selectors)) for selectors in np.transpose(flags).tolist()]
    causes = np.array(texts, object)
    is_idle = np.r_[False, (solved.remainder.fixed_cost > 0) & (unused.wagons == table.wagons)]
    has_capacity = has_route(~is_exceeded.any(axis=1))
    return [
        (has_capacity & has_route(is_idle[legs].any(axis=1)), "train not worth chartering"),
        (has_capacity, _explain_unused_capacity(solved.totals)),
        (causes == "wagons", "trains full"),
        (has_route(~has_oversize), "trains full: " + causes),
        (has_route(has_oversize), "over the trains' limit: " + causes),
    ]
