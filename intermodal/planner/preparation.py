"""Turn the parsed input, and any saved plan, into the freight that is to be planned."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from intermodal._utils.errors import InputError
from intermodal.planner.expected.wagons import ExpectedFreight
from intermodal.planner.inputs.checks import check_fixed, check_plausibility, validate_blank_loads
from intermodal.planner.inputs.source import Input
from intermodal.planner.model.connections import add_routes, has_connections
from intermodal.planner.model.freight import MAX_PAIRS, MAX_TRAINS, NONE, Freight, check_size
from intermodal.planner.model.objectives import Objective
from intermodal.planner.model.options import add_lateness, compare_with_road
from intermodal.planner.replanning import checks, diversions
from intermodal.planner.replanning.previous import Previous, update_states
from intermodal.planner.replanning.saved_plan import SavedPlan
from intermodal.planner.replanning.settings import PlanSettings
from intermodal.planner.replanning.started import compute_remainder
from intermodal.planner.tables.reader import Reader
from intermodal.problem import ROAD, Bools, Ints, Limit

MAX_UNFILTERED_DEPARTURES = 500  # up to this count, the outputs also list unusable departures
PAIRS_PER_BLOCK = 200_000  # of an order and a train
CONNECTIONS_NOTE = "Some trains connect, but no container changes trains without --changes 1"
DEFAULT_SETTINGS = PlanSettings()


class Prepared(NamedTuple):
    """The input of `make_plan`."""

    freight: Freight  # with only the relevant departures
    remainder: Freight  # the containers that have not started, and the remaining capacities
    previous: Previous | None
    expected: ExpectedFreight | None


def prepare_freight(
    reader: Reader,
    given: Input,
    objectives: Sequence[Objective],
    settings: PlanSettings = DEFAULT_SETTINGS,
    saved: SavedPlan | None = None,
) -> Prepared:
    """Select the trains, number the routes, set aside what has started, and check the rest."""
    freight, expected = _close_cancelled_trains(given.freight), given.expected
    fixed, changes = given.fixed.trains, settings.changes
    if previous := saved and Previous(reader, saved, freight):
        checks.check_time_of_planning(previous, given)
    if freight.network:
        required = [route for chain in fixed.values() for route in chain]
        required += previous.legs["route"].tolist() if previous else []
        trains = _select_trains(reader, freight, given, objectives, required, changes)
        check_size(len(freight.containers), len(trains), dense=False)
        freight = freight.select_trains(trains)
        expected = expected and expected.select_trains(trains, changes)
        new_routes = {NONE: NONE, ROAD: ROAD}
        new_routes |= {train + 1: route for route, train in enumerate(trains.tolist(), start=1)}
        fixed = {order: tuple(new_routes[x] for x in chain) for order, chain in fixed.items()}
        if previous:
            previous.legs["route"] = previous.legs["route"].map(new_routes).astype(np.int64)
    elif changes:
        raise InputError("--changes needs orders and a timetable: a cost sheet has no terminals")

    listed = freight  # with the input's own trains, and none that a saved plan restores
    chains, onward = list(fixed.values()), []
    if previous:
        freight = update_states(reader, previous, freight, given)
        if len(started := previous.rows[previous.rows["has_started"]]):
            onward = diversions.find_onward_options(reader, started, freight, given, changes)
        previous.mark_diverted(onward)
        chains += [chain for chain in previous.rows["chain"] if NONE not in chain]
    freight, routes = add_routes(freight, changes, chains + diversions.list_chains(onward))
    if freight.network:
        fixed_routes = freight.fixed.copy()
        fixed_routes[list(fixed)] = [routes[chain] for chain in fixed.values()]
        freight = replace(freight, fixed=fixed_routes)
        freight = replace(freight, limits=validate_blank_loads(given.tables["orders"], freight))

    remainder = freight
    if previous:
        previous.set_routes(freight, onward, routes)
        if len(started := previous.started_rows):
            checks.check_started(reader, previous, freight, given.tables["orders"])
            checks.warn_of_shrunk_orders(reader, previous.rows, freight)
            remainder = compute_remainder(freight, started)
            diversions.warn_of_faster_routes(reader, started, remainder)
        if settings.max_co2 < inf:
            previous.count_started_co2(freight)
    if listed.network:
        check_fixed(given.tables["orders"], remainder, given.fixed.errors)
        if not changes and has_connections(listed.network):
            reader.add_note(CONNECTIONS_NOTE)
    limits = {name: Limit(freight.limits[name].takes, x.holds) for name, x in listed.limits.items()}
    check_plausibility(reader, replace(listed, limits=limits))
    return Prepared(freight, remainder, previous, expected)


def _close_cancelled_trains(freight: Freight) -> Freight:
    """Give each cancelled train no wagons and an infinite price. It stays in the timetable."""
    network, cancelled = freight.network, freight.cancelled
    if network is None or not cancelled.any():
        return freight
    trains = network.trains._replace(price=np.where(cancelled[:, None], inf, network.trains.price))
    wagons = np.where(cancelled, 0, freight.wagons)
    return replace(freight, wagons=wagons, network=replace(network, trains=trains))


def _select_trains(
    reader: Reader,
    freight: Freight,
    given: Input,
    objectives: Sequence[Objective],
    routes: list[int],
    changes: int,
) -> Ints:
    """Return the indices of the departures to plan with, which include those of `routes`."""
    required_routes, weekly = np.array(routes, int), given.weekly
    trains = np.arange(len(weekly))
    if not changes:  # otherwise a train that no order can take directly may be a later leg
        required = required_routes[required_routes > ROAD] - 1
        # The containers of a cancelled train may wait for any other at its terminal.
        terminals = freight.get_network().trains.origin
        is_alternative = np.isin(terminals, terminals[required[freight.cancelled[required]]])
        required = np.union1d(required, np.flatnonzero(is_alternative))
        if given.expected:
            required, _ = _filter_departures(given.expected.freight, weekly, objectives, required)
        trains, reason = _filter_departures(freight, weekly, objectives, required)
        if dropped := len(weekly) - len(trains):
            reader.add_note(f"{dropped:,} of {len(weekly):,} departures are left out: {reason}")
    # A cancelled departure of a weekly train is listed only if it is booked or fixed.
    unbooked = np.setdiff1d(np.flatnonzero(weekly & freight.cancelled), required_routes - 1)
    return np.setdiff1d(trains, unbooked)


def _filter_departures(
    freight: Freight, is_weekly: Bools, objectives: Sequence[Objective], required: Ints
) -> tuple[Ints, str]:
    """Return the departures to keep, including the `required` ones, and why the others go.

    Those that are open to no order are dropped first; a dated one only to meet the size limits.
    If the limits are still exceeded, so are those that beat road for no order.
    """

    def exceeds_limits(count: int) -> bool:
        return count > MAX_TRAINS or len(freight.containers) * (count + 1) > MAX_PAIRS

    freight, _ = add_routes(freight, 0, [])  # adds the routes of through trains
    trains, count = np.arange(len(is_weekly)), len(is_weekly)
    may_drop = (is_weekly & (count > MAX_UNFILTERED_DEPARTURES)) | exceeds_limits(count)
    kept = np.union1d(required, trains[~may_drop])
    trains = _drop_unused(freight, trains, kept, lambda *pair: freight.get_journeys(*pair).is_open)
    if not exceeds_limits(len(trains)):
        return trains, "no order can use them"
    compare = partial(compare_with_road, freight, add_lateness(freight, objectives))
    trains = _drop_unused(freight, trains, required, lambda *pair: compare(*pair).is_useful)
    return trains, "no order can use them, or gain by them"


def _drop_unused(
    freight: Freight, trains: Ints, required: Ints, is_used: Callable[[Ints, Ints], Bools]
) -> Ints:
    """Keep the `trains` of each route that starts on a `required` one, or that an order uses.

    The orders are shuffled, so that the first block shows most routes to be used.
    """
    legs = np.arange(len(freight.wagons) + 1)[:, None] if freight.legs is None else freight.legs
    routes = np.r_[trains + 1, freight.chains.start : freight.chains.stop]
    unused = routes[~np.isin(legs[routes, 0] - 1, required)]
    orders = np.random.default_rng(0).permutation(len(freight.containers))
    while len(orders) and len(unused):
        block, orders = np.split(orders, [max(1, PAIRS_PER_BLOCK // len(unused))])
        unused = unused[~is_used(block[:, None], unused).any(axis=0)]
    return np.intersect1d(trains, legs[np.setdiff1d(routes, unused)] - 1)
