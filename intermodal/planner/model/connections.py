"""Enumerate the routes of several trains or sections, and the candidates for each order."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from intermodal._utils.machine import check_memory
from intermodal.constrained.option_table import is_undominated, split_into_blocks
from intermodal.planner.conventions import fold_name
from intermodal.planner.model.freight import DATE_SUFFIX, UNFIXED, Freight
from intermodal.planner.model.journeys import Journeys
from intermodal.planner.model.network import EPSILON, MAX_LEGS, Chain, Network, Trains
from intermodal.planner.model.objectives import COST, Objective, evaluate_objective
from intermodal.problem import ROAD, Floats, Ints

MAX_STOP_HOURS = 6  # between two sections of a through train
BYTES_PER_ROUTE = 250  # measured at the peak of listing the routes and grouping them into lanes
PAIRS_PER_BLOCK = 500_000  # of an order and a route, so that their figures take tens of MB


def link_sections(names: Sequence[str], trains: Trains) -> Ints:
    """Return the pairs of routes that are consecutive sections of one train number.

    A train that goes back to a terminal of its run starts a new run. A run may split or join, but
    of the trains to or from one terminal, only the nearest in time belongs to it.
    """
    origin, destination, departure, arrival = (column.tolist() for column in trains[:4])
    arrived, visited = defaultdict[tuple[str, int], list[int]](list), dict[int, set[int]]()
    continued = dict[tuple[int, int], int]()  # by a section and the terminal that it goes on to
    for k in np.argsort(trains.departure, kind="stable").tolist():
        number = fold_name(DATE_SUFFIX.sub("", names[k]))
        recent, visited[k] = arrived[number, origin[k]], {origin[k]}
        recent[:] = [j for j in recent if departure[k] - arrival[j] <= MAX_STOP_HOURS + EPSILON]
        for j in {origin[j]: j for j in recent if arrival[j] <= departure[k] + EPSILON}.values():
            if destination[k] not in visited[j] and (j, destination[k]) not in continued:
                continued[j, destination[k]] = k
                visited[k] |= visited[j]
        arrived[number, destination[k]].append(k)
    return np.array(sorted((j, k) for (j, _), k in continued.items()), np.int64).reshape(-1, 2) + 1


def has_connections(network: Network) -> bool:
    """Return whether a container could change from any train to another."""
    _, first, stop = _find_onward_trains(network)
    before, after = network.through.T - 1
    has_time = network.ready_for_change[before] <= network.closes_for_change[after] + EPSILON
    return bool((stop - first).sum() > has_time.sum())


def list_connections(network: Network, changes: int) -> list[Ints]:
    """List the sequences of trains with at most `changes` changes, in one array for each length.

    Sequences that repeat a train, or that exceed the longest time window, are omitted.
    """
    max_hours = np.nan_to_num(network.latest - network.earliest, nan=np.inf).max(initial=0)
    by_terminal, first, stop = _find_onward_trains(network)
    before, after = network.through.T
    routes, parts = np.arange(1, len(first) + 1)[:, None], []
    changes_left = np.full(len(routes), changes)  # the changes that each route may still make
    while len(routes):
        last = routes[:, -1]
        begin, end = first[last - 1], np.where(changes_left > 0, stop[last - 1], first[last - 1])
        count = int((end - begin).sum())
        check_memory(count * BYTES_PER_ROUTE, f"{count:,} ways to change trains")
        changing, position = _expand_ranges(begin, end)
        is_change = ~network.is_next_section(last[changing], by_terminal[position] + 1)
        staying, pair = _expand_ranges(before.searchsorted(last), before.searchsorted(last + 1))
        onward = np.r_[by_terminal[position[is_change]] + 1, after[pair]]
        routes = routes[np.r_[changing[is_change], staying]]
        changes_left = np.r_[changes_left[changing[is_change]] - 1, changes_left[staying]]
        hours = network.collect_from[onward] - network.cutoff[routes[:, 0]]
        keep = ~(routes == onward[:, None]).any(axis=1) & ~(hours > max_hours + EPSILON)
        routes, changes_left = np.c_[routes, onward][keep], changes_left[keep]
        parts.append(routes)
    return [routes for routes in parts if len(routes)]


def _find_onward_trains(network: Network) -> tuple[Ints, Ints, Ints]:
    """Return the trains sorted by terminal and cutoff, and the range that each one connects to."""
    trains = network.trains
    by_terminal = np.lexsort((network.closes_for_change, trains.origin))
    terminals, closing = trains.origin[by_terminal], network.closes_for_change[by_terminal]
    first, stop = _find_ranges(terminals, closing, trains.destination, network.ready_for_change)
    return by_terminal, first, stop


def _find_ranges(groups: Ints, closing: Floats, queries: Ints, ready: Floats) -> tuple[Ints, Ints]:
    """Return the index range of each queried group's members that close at or after `ready`.

    The members are sorted by group and closing time. An unknown time sets no limit.
    """
    # numpy orders complex numbers by their real part, and then by their imaginary part.
    keys = groups + 1j * np.nan_to_num(closing, nan=1e300)
    first = keys.searchsorted(queries + 1j * np.nan_to_num(ready - EPSILON, nan=-1e300))
    return first, groups.searchsorted(queries, "right")


def _expand_ranges(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Return the index of its range, and the value, for each integer in the half-open ranges."""
    sizes = stop - first
    range_index = np.repeat(np.arange(len(sizes)), sizes)
    return range_index, np.arange(len(range_index)) + (first - sizes.cumsum() + sizes)[range_index]


def generate_chain_candidates(
    freight: Freight, objectives: Sequence[Objective]
) -> Iterator[tuple[Ints, Ints]]:
    """Yield blocks of (orders, routes) that include each journey on several trains that beats road.

    A grid of orders by routes would be far too large. So the routes are grouped into *lanes*, by
    their first and last terminal. The best price, emissions and duration of a lane's routes bound
    all its journeys, and most lanes are useless to most orders.
    """
    network, routes = freight.get_network(), np.array(freight.chains)
    terminals = network.origin * len(network.places.names) + network.destination
    routes = routes[np.lexsort((network.cutoff[routes], terminals[routes]))]
    _, starts, lanes = np.unique(terminals[routes], return_index=True, return_inverse=True)
    price = network.price + network.change_cost + network.change_storage
    minima = [
        np.minimum.reduceat(np.nan_to_num(values[..., routes], posinf=np.inf), starts, axis=-1)
        for values in (price, network.rail_co2_kg, network.collect_from - network.cutoff)
    ]
    orders = np.flatnonzero((freight.containers > 0) & (freight.fixed == UNFIXED))
    parts = [(orders[:0], orders[:0], np.empty(0))]
    for block in split_into_blocks(orders, len(starts)):
        best = _bound_journeys(Journeys(network, block, routes[starts]), *minima)
        by_road = freight.get_journeys(block, ROAD)
        comparisons = (
            (evaluate_objective(x, best), evaluate_objective(x, by_road))
            for x in (COST, *objectives)
        )
        row, lane = np.nonzero(is_undominated(by_road.is_open, comparisons) & best.is_open)
        parts.append((block[row, 0], lane, best.earliest_at_terminal[row, lane]))
    order, lane, at_terminal = map(np.concatenate, zip(*parts, strict=True))
    first, stop = _find_ranges(lanes, network.cutoff[routes], lane, at_terminal)
    cuts = np.flatnonzero(np.diff((stop - first).cumsum() // PAIRS_PER_BLOCK)) + 1
    for part in np.split(np.arange(len(order)), cuts):
        range_index, position = _expand_ranges(first[part], stop[part])
        yield order[part][range_index], routes[position]


def _bound_journeys(grid: Journeys, price: Floats, co2_kg: Floats, hours: Floats) -> Journeys:
    """Set the figures of a `grid` of orders by lanes to lower bounds, given each lane's minima."""
    network, order, km = grid.network, grid.order, grid.first_km + grid.last_km
    grid.cost = network.rate("drayage_per_km") * km + network.rate("handling")
    grid.cost += price[network.orders.type[order[:, 0]]] if len(price) > 1 else price
    grid.co2_kg = network.rate("road_co2_per_km", False) * km + co2_kg
    # Where a time is unknown, its lane's least duration is 0, and it sets no limit.
    grid.hours = np.where(hours > 0, km / network.speed + hours, 0)
    grid.late_charge, grid.counts_as_late = np.zeros(1), np.zeros(1, bool)
    is_slow = network.earliest[order] + grid.hours > network.latest[order] + 2 * EPSILON
    grid.is_open = (grid.cost < np.inf) & ~is_slow
    return grid


def add_routes(
    freight: Freight, changes: int, required: Sequence[Chain]
) -> tuple[Freight, dict[Chain, int]]:
    """Number the routes of several trains: the offered ones, then any other `required` one.

    Return the freight with these routes, and the route of each `required` sequence of trains.
    """
    chain_routes = {trains: trains[0] if trains else ROAD for trains in required if len(trains) < 2}
    chains = [trains for trains in dict.fromkeys(required) if len(trains) > 1]
    network = freight.network
    if network is None or not (changes or chains or len(network.through)):
        return freight, chain_routes
    singles = np.arange(len(freight.wagons) + 1)[:, None]
    parts = [singles, *list_connections(network, changes), *(np.array([x]) for x in chains)]
    width = max(MAX_LEGS, *(part.shape[1] for part in parts))
    legs = pd.DataFrame(np.vstack([np.pad(x, ((0, 0), (0, width - x.shape[1]))) for x in parts]))
    routes = legs.groupby(list(legs), sort=False).ngroup()  # a repeated row gets the same route
    offered = range(len(singles), len(legs) - len(chains))
    chain_routes |= dict(zip(chains, routes.iloc[offered.stop :], strict=True))
    network = replace(network, legs=legs.to_numpy()[~routes.duplicated()])
    network.rate("change_hours", changes or network.changes)  # records the default as used
    return replace(freight, network=network, chains=offered), chain_routes
