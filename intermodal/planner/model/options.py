"""Build the option table of the freight, one block of orders by trains at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from intermodal.constrained.option_table import (
    MEMORY_CHECK_OPTIONS,
    Cap,
    Flows,
    OptionTable,
    Values,
    check_option_count,
    is_undominated,
    split_into_blocks,
)
from intermodal.planner.model.connections import generate_chain_candidates
from intermodal.planner.model.freight import Freight
from intermodal.planner.model.journeys import Journeys, SheetJourneys
from intermodal.planner.model.objectives import (
    EMISSIONS,
    LATENESS,
    Objective,
    check_figures,
    evaluate_objective,
)
from intermodal.problem import ROAD, Bools, Floats, Ints

SAMPLE_SIZE = 100_000  # journeys, from which the size of a large table is estimated


class Options(NamedTuple):
    """The option table, with a row for each order, and minimum costs that include pruned trains."""

    table: OptionTable
    objectives: list[Objective]  # the table's
    least_open_cost: Floats  # [order]: of its open trains, or inf
    least_cost: Floats  # [order]: of all trains, in time or not


class Formulation(NamedTuple):
    """A reformulated option table, with the means to convert its plans back."""

    table: OptionTable
    # Maps this table's rows and routes to the original's. The route NONE cancels a container.
    decode: Callable[[Ints, Ints], tuple[Ints, Ints]] = lambda row, route: (row, route)
    start: Flows | None = None  # a plan of this table for a search to begin from


class RoadComparison(NamedTuple):
    """Journeys by rail, compared with their orders' journeys by road."""

    journeys: Journeys | SheetJourneys
    is_open: Bools
    is_useful: Bools
    values: list[Values]  # in each objective


def compare_with_road(
    freight: Freight, objectives: Sequence[Objective], order: Ints, route: Ints
) -> RoadComparison:
    """Find which journeys an optimal plan may need. `order` and `route` broadcast."""
    by_rail, by_road = freight.get_journeys(order, route), freight.get_journeys(order, ROAD)
    values = [evaluate_objective(objective, by_rail) for objective in objectives]
    road_values = [evaluate_objective(objective, by_road) for objective in objectives]
    is_better = is_undominated(freight.is_allowed(by_road), zip(values, road_values, strict=True))
    is_open = freight.is_allowed(by_rail) & (freight.containers[order] > 0)
    return RoadComparison(by_rail, is_open, is_open & is_better, values)


def add_lateness(
    freight: Freight, objectives: Sequence[Objective], always: bool = False
) -> list[Objective]:
    """Prepend the count of late containers to `objectives`, if `always` or one can be late."""
    is_late = freight.get_journeys(np.flatnonzero(freight.containers), ROAD).counts_as_late
    return [LATENESS, *objectives] if always or is_late.any() else list(objectives)


def list_options(
    freight: Freight,
    objectives: Sequence[Objective],
    booked: Flows | None = None,
    prune: bool = True,
    with_co2: bool = False,
    may_be_late: bool = False,
) -> Options:
    """List the open journeys that beat road, for the fewest late and then for the `objectives`.

    Those that are `booked` are listed too, as a fee may make them the best. Without `prune`, all
    the open ones are. `with_co2` also lists those that emit less, for a cap that is yet to be set.
    `may_be_late` counts the late containers even if no truck would be late.
    """
    ranked = add_lateness(freight, objectives, may_be_late)
    criteria = [*ranked, EMISSIONS] if with_co2 else ranked
    orders = np.arange(len(freight.containers))
    by_road = freight.get_journeys(orders, ROAD)
    has_road = freight.is_allowed(by_road)
    check_figures(freight, criteria, by_road, has_road & (freight.containers > 0))
    _check_size(freight, criteria, prune)
    # A closed road, or an order with no containers, may have no finite value.
    road_values = [np.nan_to_num(evaluate_objective(x, by_road), posinf=0) for x in criteria]

    # Each part has the keys of its options, as order * route_count + route, and then their values.
    route_count = len(freight.wagons) + 1 if freight.legs is None else len(freight.legs)
    parts, option_count = [[orders * route_count, *road_values]], len(orders)
    least_open_cost, least_cost = np.full((2, len(orders)), np.inf)
    for order, route, is_required in _generate_candidates(freight, criteria, booked, prune):
        compared = compare_with_road(freight, criteria, order, route)
        check_figures(freight, criteria, compared.journeys, compared.is_open)
        cells = np.flatnonzero(compared.is_open if is_required else compared.is_useful)
        parts.append([x.take(cells) for x in (order * route_count + route, *compared.values)])
        check_option_count(option_count := option_count + len(cells))
        rows, cost = order[:, 0], compared.journeys.cost
        open_cost = np.where(compared.is_open, cost, np.inf)
        np.minimum.at(least_open_cost, rows, open_cost.min(axis=1, initial=np.inf))
        if route.ndim == 1:  # a grid with all trains
            least_cost[rows] = np.fmin.reduce(cost, axis=1, initial=np.inf)

    keys, *values = map(np.concatenate, zip(*parts, strict=True))
    del parts
    keys, indices = np.unique(keys, return_index=True)
    values = [column[indices] for column in values]
    table = OptionTable(
        start=keys.searchsorted(np.arange(len(orders) + 1) * route_count),
        route=(keys % route_count).astype(np.int32),
        objectives=values[: len(ranked)],
        main=len(ranked) - len(objectives),
        row_names=freight.order_names,
        containers=freight.containers,
        has_road=has_road,
        whole=freight.whole,
        train_names=freight.train_names,
        wagons=freight.wagons,
        limits=freight.limits,
        legs=freight.legs,
        fixed_cost=freight.fixed_cost if freight.fixed_cost.any() else None,
        cap=Cap(values[-1], np.inf) if with_co2 else None,
    )
    return Options(table, ranked, least_open_cost, np.minimum(least_cost, least_open_cost))


def _check_size(freight: Freight, criteria: list[Objective], prune: bool) -> None:
    """Estimate the size of the table from a sample, and refuse one that would exceed the memory."""
    orders = np.flatnonzero(freight.containers)
    routes = np.r_[1 : len(freight.wagons) + 1, freight.chains.start : freight.chains.stop]
    if (journeys := len(orders) * len(routes)) <= MEMORY_CHECK_OPTIONS:
        return
    draw = np.random.RandomState(0).choice
    sample = draw(orders, SAMPLE_SIZE), draw(routes, SAMPLE_SIZE)
    compared = compare_with_road(freight, criteria, *sample)
    hits = np.count_nonzero(compared.is_useful if prune else compared.is_open)
    estimate = (hits - 3 * hits**0.5) / SAMPLE_SIZE * journeys  # three standard errors below
    is_searched = freight.legs is not None or bool(freight.fixed_cost.any())
    check_option_count(int(round(estimate, -3)), is_searched, "an estimated ")


def _generate_candidates(
    freight: Freight, criteria: list[Objective], booked: Flows | None, prune: bool
) -> Iterator[tuple[Ints, Ints, bool]]:
    """Yield the journeys by rail to compare, and whether to list even those that do not beat road.

    The orders are a column. The routes are either all trains, or a column with one for each order.
    """
    orders, trains = np.arange(len(freight.containers)), np.arange(1, len(freight.wagons) + 1)
    for block in split_into_blocks(orders, len(trains)):
        yield block, trains, not prune
    fixed = orders[freight.fixed > len(trains), None]
    yield fixed, freight.fixed[fixed], True
    if booked is not None:
        offered_count = max(len(trains) + 1, freight.chains.stop)
        is_offered = (booked.route > ROAD) & (booked.route < offered_count)
        yield booked.row[is_offered, None], booked.route[is_offered, None], True
    if freight.chains:
        for order, route in generate_chain_candidates(freight, criteria):
            yield order[:, None], route[:, None], False
