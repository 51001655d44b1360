"""The checks that need the assembled freight: errors for impossible input, warnings for unlikely.

After a warning, the plan is still right for the input exactly as it is written.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress

import numpy as np

from intermodal._utils.errors import InfeasibleError, format_list
from intermodal.constrained.option_table import Flows, expand_legs, split_into_blocks
from intermodal.planner.inputs.headers import InputTable
from intermodal.planner.inputs.places import Distance
from intermodal.planner.model.freight import Freight
from intermodal.planner.model.journeys import Journeys
from intermodal.planner.model.network import DAY, Network
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.table import Table, is_blank
from intermodal.problem import ROAD, Bools, Floats, Ints, Limit

COORDINATE_TOLERANCE_KM = 10  # how far a town's coordinates may be from its terminal
TOO_SHORT = "is shorter than the straight line{}: correct it, its unit, or the coordinates"
OUTLIER_KM = 2500  # beyond three times the median distance from the central place
MAX_TRAIN_KMH, MIN_TRAIN_KMH = 250, 5
USUAL_RATE_RANGES = {
    "road_speed_kmh": (5, 200, "Is it in km/h?"),
    "terminal_hours": (0, 4 * DAY, "Is it in minutes?"),
    **dict.fromkeys(["road_detour", "rail_detour"], (1, 5, "Is it a factor, such as 1.25?")),
    **dict.fromkeys(["road_co2_per_km", "rail_co2_per_km"], (0, 20, "Is it in grams?")),
}

# Names, whether each is unlikely, and a warning in which {} stands for the unlikely ones.
type Check = tuple[Iterable[str], Iterable[object], str]


def check_direct_distances(orders: Table, network: Network) -> None:
    """Report the orders whose unknown direct distance is needed for their cost or lateness."""
    origins, destinations, names = *network.orders[:2], network.places.names
    is_needed = np.isnan(network.orders.quote) | ~np.isnan(network.earliest + network.orders.due)
    for i in np.flatnonzero(is_needed & np.isnan(network.direct_km)):
        if names[origins[i]] and names[destinations[i]]:  # an invalid place is already reported
            remedy = "add the pair to distances, or both to places, or give --find-places"
            message = f"has no known distance from {names[origins[i]]!r}: {remedy}"
            orders.add_cell_error(orders.rows[i], "destination", message)


def check_listed_distances(
    table: Table, distances: Mapping[tuple[int, int], Distance], network: Network
) -> None:
    """Refuse the impossible distances that a journey may use, and warn of the unlikely ones."""
    places, orders, trains = network.places, network.orders, network.trains
    cells, place_count = list(distances.values()), len(places.names)
    first, second = np.array(list(distances)).T
    km, straight = np.array([cell.km for cell in cells]), places.get_great_circle_km(first, second)
    is_used = np.zeros(len(km), bool)
    for a, b in (first, second), (second, first):
        is_used |= np.isin(a * place_count + b, orders.origin * place_count + orders.destination)
        is_used |= np.isin(a, orders.origin) & np.isin(b, trains.origin)
        is_used |= np.isin(a, trains.destination) & np.isin(b, orders.destination)

    def format_pair(i: int | np.intp) -> str:
        return f"{places.names[first[i]]} – {places.names[second[i]]}"

    if len(orders.due) and not is_used.any():
        remedy = "Name the places there as the orders and the trains do"
        table.add_warning(f"no journey uses the distances, such as {format_pair(0)}. {remedy}")
    is_used &= first != second
    for i in np.flatnonzero(is_used & _is_too_short(km, straight)):
        message = TOO_SHORT.format(f" {format_pair(i)}, of {straight[i]:,.0f} km")
        table.add_cell_error(cells[i].row, cells[i].column, message)
    for is_unlikely, message in [
        ((km == 0) & np.isnan(straight), "is 0, so the truck is free. For no route, leave it out"),
        (km > np.fmin(8 * straight + 1000, 25_000), "is far too long. Is it in metres?"),
    ]:
        if pairs := format_list(map(format_pair, np.flatnonzero(is_used & is_unlikely)), 5):
            table.add_warning(f"the road distance {pairs} {message}")


def _is_too_short(km: Floats, straight_km: Floats) -> Bools:
    return km < np.minimum(0.95 * straight_km, straight_km - COORDINATE_TOLERANCE_KM)


def check_departures(table: Table, row_indices: Ints, freight: Freight) -> None:
    """Refuse a train with impossible km, or whose missing time allows an impossible booking."""
    network = freight.get_network()
    orders, trains = network.orders, network.trains
    is_short = _is_too_short(trains.km, network.places.get_great_circle_km(*trains[:2]))
    for index in np.unique(row_indices[is_short]):
        table.add_cell_error(table.rows[index], "km", TOO_SHORT.format(""))
    reported_rows, has_one_time = set(), np.isnan(trains.departure) != np.isnan(trains.arrival)
    for k in np.flatnonzero(has_one_time & ~freight.cancelled):
        if (row := table.rows[row_indices[k]]) in reported_rows:
            continue
        is_outside = (trains.departure[k] > orders.due) | (trains.arrival[k] < orders.ready)
        outside = np.flatnonzero(is_outside & (freight.containers > 0) & ~network.has_late_price)
        if len(bookable := outside[freight.get_journeys(outside, int(k) + 1).is_open]):
            missing, conflict = "arrival", "is due before it leaves"
            if np.isnan(trains.departure[k]):
                missing, conflict = "departure", "is ready after it arrives"
            message = f"so it is open to {freight.order_names[bookable[0]]}, which {conflict}"
            table.add_cell_error(row, "train", f"has no {missing}, {message}: give its {missing}")
            reported_rows.add(row)


def warn_of_unknown_drayage(reader: Reader, network: Network) -> None:
    """Warn of the unknown distances to and from terminals, which close trains to orders."""
    places, orders, trains = network.places, network.orders, network.trains
    is_unlocated, pairs = np.isnan(places.latitude), set[tuple[int, int]]()
    for starts, ends in (orders.origin, trains.origin), (trains.destination, orders.destination):
        if is_unlocated[starts].any() or is_unlocated[ends].any():
            a, b = np.sort(np.meshgrid(np.unique(starts), np.unique(ends)), axis=0)
            is_unknown = np.isnan(places.get_listed_km(a, b)) & (is_unlocated[a] | is_unlocated[b])
            pairs.update(zip(a[is_unknown].tolist(), b[is_unknown].tolist(), strict=True))
    if names := [f"{places.names[a]} – {places.names[b]}" for a, b in sorted(pairs)]:
        cause = "some trains are closed to some orders, because these road distances are unknown"
        remedy = "Add them to distances, add coordinates to places, or give --find-places"
        reader.add_warning(f"{cause}: {format_list(names, 20)}. {remedy}")


def validate_blank_loads(orders: InputTable, freight: Freight) -> dict[str, Limit]:
    """Return the limits with 0 for each blank load. Report those that a limited train may carry."""
    for name, (loads, capacities) in freight.limits.items():
        blank_orders = np.flatnonzero(np.isnan(loads) & (freight.containers > 0))
        limited_routes = 1 + np.flatnonzero(capacities < np.inf)
        is_required = np.zeros(len(loads), bool)
        for block in split_into_blocks(blank_orders, len(limited_routes)):
            is_open = freight.is_allowed(freight.get_journeys(block, limited_routes)).any(axis=1)
            is_required[block[:, 0]] = is_open | (freight.legs is not None)  # or after a change
        for index in orders.get_source_indices(name):
            is_missing = is_required & np.array(list(map(is_blank, orders.get_cells(index))), bool)
            message = f"is blank, but a train limits {name}: give the load of one container"
            orders.add_cell_errors(is_missing, index, message)
    orders.reader.raise_errors()
    return {name: Limit(np.nan_to_num(x.takes), x.holds) for name, x in freight.limits.items()}


def check_fixed(orders: Table, freight: Freight, errors: Mapping[int, str]) -> None:
    """Refuse each order that cannot take its fixed train, unless it has started in full."""
    for order, message in errors.items():
        if freight.containers[order]:
            orders.add_cell_error(orders.rows[order], "fixed", message)
    indices = np.flatnonzero((freight.fixed > ROAD) & (freight.containers > 0))
    flows = Flows(indices, freight.fixed[indices], freight.containers[indices])
    journeys = Journeys(freight.get_network(), indices, flows.route)
    causes = {
        "is cancelled, or closed to the order's type": journeys.rail_price == np.inf,
        "leaves before the order can reach it": journeys.misses_train,
        "has trains that do not connect": journeys.network.misses_connection[flows.route],
        "has an unknown road distance for this order": np.isnan(journeys.cost),
    }
    for i in np.flatnonzero(~journeys.is_possible):
        cause = next(cause for cause, mask in causes.items() if mask[i])
        message = f"{cause}: correct that, or clear the cell"
        orders.add_cell_error(orders.rows[indices[i]], "fixed", message)
    orders.reader.raise_errors()
    names, late = freight.order_names, indices[journeys.is_late]
    routes = (f"{names[i]} ({freight.get_route_name(freight.fixed[i])})" for i in late)
    if listed := format_list(routes):
        message = "these are fixed to a train that delivers after the order is due"
        orders.reader.add_warning(f"{message}: {listed}")
    legs, clauses = expand_legs(flows, freight.legs), []
    for name, limit in freight.limits.items():
        loads = limit.compute_load(*legs)
        for train in np.flatnonzero(loads > limit.max_load):
            listed = format_list(names[i] for i in legs.row[legs.route == train + 1])
            excess = f"take {loads[train]:,.10g} {name}, and it holds {limit.holds[train]:,.10g}"
            clauses.append(f"the orders fixed to {freight.train_names[train]} ({listed}) {excess}")
    if clauses:
        raise InfeasibleError(f"no plan exists: {'; '.join(clauses[:20])}")


def check_plausibility(reader: Reader, freight: Freight) -> None:
    """Add a warning for each plausibility check that fails."""
    checks = [*_check_loads(freight)]
    if network := freight.network:
        checks = [*_check_trains(freight, network), *_check_orders(freight, network), *checks]
    elif (costs := freight.cost_sheet) is not None and len(zeros := np.argwhere(costs == 0)[:1000]):
        others = costs[(costs != 0) & (costs < np.inf)]  # a 0 far below these may mean closed
        if len(others) and others.min() > np.median(others) / 20 and others.min() != 1:
            cells = (f"{freight.order_names[i]} on {freight.get_route_name(k)}" for i, k in zeros)
            remedy = "To close an option, leave its cell blank"
            reader.add_warning(f"the cost of {format_list(cells)} is 0. {remedy}")
    for names, is_unlikely, template in checks:
        if listed := format_list(compress(names, is_unlikely)):
            reader.add_warning(template.replace("{}", listed))


def _check_trains(freight: Freight, network: Network) -> Iterator[Check]:
    """Yield the checks of the trains' speeds, prices, dates and duplicates."""
    orders, trains, names = network.orders, network.trains, freight.train_names
    hours, km = trains.arrival - trains.departure, network.places.get_great_circle_km(*trains[:2])
    is_slow = (hours > 21 * DAY) & ~(np.fmax(km, trains.km) > MIN_TRAIN_KMH * hours)
    is_slow |= hours > 60 * DAY
    yield names, is_slow, "these trains take weeks or months: {}. Check their dates"
    is_fast = (hours > 0) & (km > MAX_TRAIN_KMH * hours + COORDINATE_TOLERANCE_KM)
    yield names, is_fast, f"these trains run at over {MAX_TRAIN_KMH} km/h: {{}}. Is a day missing?"
    is_free = (trains.price == 0).any(axis=1) & (freight.wagons > 0)
    yield names, is_free, "the price of {} is 0, so the train is free"
    yield names, (trains.km == 0) & (trains.origin != trains.destination), "the km of {} is 0"
    if len(hours) and len(orders.due) and not np.isnan(hours).any():
        first, last = trains.departure.min(), trains.departure.max()
        gap = np.fmax(orders.ready.min() - last, first - orders.due.max())
        template = "no train leaves within {} days of the orders. Check the dates"
        yield [f"{np.floor(gap / DAY):,.0f}"], [gap > 7 * DAY], template
    # One train may be listed under two numbers, as when it has one in each country.
    values = np.column_stack([*trains[:4], trains.price, freight.wagons])
    groups = defaultdict[bytes, list[str]](list)
    for train in np.flatnonzero(~np.isnan(trains.departure) & (freight.wagons > 0)):
        groups[values[train].tobytes()].append(names[train])
    duplicates = [" and ".join(group[:3]) for group in groups.values() if len(group) > 1]
    template = "these trains differ only in their names: {}. If they are one train, keep one row"
    yield duplicates, [True] * len(duplicates), template


def _check_orders(freight: Freight, network: Network) -> Iterator[Check]:
    """Yield the checks of the orders' dates and quotes, of the rates, and of the coordinates."""
    orders, rates, names = network.orders, network.rate.given, freight.order_names
    is_distant = orders.due - orders.ready > 366 * DAY
    yield names, is_distant, "these are due over a year after they are ready: {}"
    template = "the road_cost of {} is 0, so the truck is free. For no quote, leave it blank"
    yield names, (orders.quote == 0) & (orders.origin != orders.destination), template
    is_free = rates["road_per_km"] == 0 and np.isnan(orders.quote).any()
    yield ["road_per_km"], [is_free], "{} is 0, so the truck is free"
    for name, (minimum, maximum, question) in USUAL_RATE_RANGES.items():
        value = rates.get(name, minimum)
        yield [name], [not minimum <= value <= maximum], f"{{}} is {value:g}. {question}"
    places, used = network.places, np.unique(np.r_[*orders[:2], *network.trains[:2]])
    if len(used := used[~np.isnan(places.latitude[used])]) >= 3:
        km = places.get_great_circle_km(used[:: len(used) // 200 + 1, None], used)
        radii = np.quantile(km, 0.5, axis=1, method="lower")  # the central place has the smallest
        is_outlier = km[radii.argmin()] > 3 * radii.min() + OUTLIER_KM
        template = "far from the other places: {}. Are coordinates swapped, or is a sign wrong?"
        yield [places.names[index] for index in used], is_outlier, template


def _check_loads(freight: Freight) -> Iterator[Check]:
    """Yield a check for each limit, with a warning if its capacities and loads differ in scale.

    A capacity of 0 prohibits the load, and does not indicate a wrong unit.
    """
    for name, (loads, capacities) in freight.limits.items():
        max_capacity, max_load = capacities.max(initial=0), loads.max(initial=0)
        min_capacity = capacities.min(where=capacities > 0, initial=np.inf)
        excess_count, template = np.count_nonzero(loads > max_capacity), ""
        is_excess = excess_count > max(len(loads) / 2, 2) or max_load > 100 * max_capacity
        if max_capacity and is_excess:
            template = (
                f"in {excess_count:,} of {len(loads):,} orders, one container has more {{}} "
                "than any train holds. Is the value in another unit, or for the whole order?"
            )
        elif max_load > 2 and 1000 * max_load < min_capacity < np.inf:  # not a flag, nor TEU
            template = "each train holds over 1,000 containers' {}. Is its limit in another unit?"
        elif 2 < max_load <= max_capacity < 2 * np.median(loads) and freight.wagons.min() > 3:
            template = "no train holds two usual containers' {}. The limit is on their sum"
        yield [name], [template], template
