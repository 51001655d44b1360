"""Find the onward routes of started bookings that must leave their saved route.

A booking is diverted if it has a stranded leg, or if the column `fixed` names another route. It
keeps the trains that it has taken, and is planned again from a terminal. It then is one more row of
the option table, whose options take wagons only on the trains after that terminal.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from intermodal._utils.errors import format_list
from intermodal.constrained.option_table import Flows, OptionTable, is_undominated
from intermodal.planner.conventions import fold_name
from intermodal.planner.inputs.source import Input
from intermodal.planner.inputs.trains import DepartureIndex
from intermodal.planner.model.connections import add_routes
from intermodal.planner.model.freight import DATE_SUFFIX, NONE, Freight
from intermodal.planner.model.itinerary import Diversion, format_hours
from intermodal.planner.model.network import EPSILON, MAX_LEGS, SECOND, Chain, Network
from intermodal.planner.model.objectives import Objective, check_figures, evaluate_objective
from intermodal.planner.replanning.started import StartedJourneys, Stop, compute_stops
from intermodal.planner.tables.reader import Reader
from intermodal.problem import ROAD


class OnwardOption(NamedTuple):
    """One way in which a started booking can continue from a terminal. Road is always one."""

    booking: int  # its index in `Previous.rows`
    onward_chain: Chain  # the trains after the terminal
    chain: Chain  # those of the whole journey
    diversions: tuple[Diversion, ...]  # the last one is the current one
    stops: tuple[Stop, ...]  # that follow from the diversions
    is_booked: bool
    is_fixed: bool = False  # whether the column `fixed` demands it


class UnreachableError(Exception):
    """A started booking cannot take its fixed route. The message completes "the containers..."."""


def find_onward_options(
    reader: Reader, rows: pd.DataFrame, freight: Freight, given: Input, max_changes: int
) -> list[OnwardOption]:
    """List the options of each of the started `rows` that is diverted."""
    orders, containers = given.tables["orders"], freight.containers
    cells = orders.parse_names("fixed", required=False)
    fixed = {j: cells[j] for j in given.fixed.errors if containers[j]}
    fixed |= {j: cells[j] if x else "" for j, x in given.fixed.trains.items() if containers[j]}
    is_affected = rows["is_stranded"] | rows["order"].isin(fixed) | rows["diversions"].astype(bool)
    onward, unreachable = [], defaultdict[int, list[tuple[int, str]]](list)
    aliases = DepartureIndex(freight.train_names, reader.dated)
    for row in rows[is_affected].itertuples():
        booking, options = StartedBooking(freight, row), []
        try:
            options = booking.follow_fixed(aliases, fixed[row.order]) if row.order in fixed else []
        except UnreachableError as error:
            unreachable[row.order].append((row.containers, str(error)))
        onward += options or booking.list_diversions(max_changes, may_revise=row.order not in fixed)

    if names := [f"{row.name} ({row.train})" for row in rows[rows["is_stranded"]].itertuples()]:
        reader.add_warning(
            f"these are under way, but a train is cancelled or missed: {format_list(names, 50)}. "
            "Those in the input are planned onward from that terminal. If they make the train "
            "after all, give it a later cutoff"
        )
    for order, failures in unreachable.items():
        count, reason = sum(count for count, _ in failures), failures[0][1]
        if count >= containers[order]:
            message = f"cannot be followed, as the containers {reason}: clear the cell"
            orders.add_cell_error(orders.rows[order], "fixed", message)
        else:
            name = freight.order_names[order]
            reader.add_note(f"fixed applies to all but {count:,} of {name}, which {reason}")
    return onward


def warn_of_faster_routes(reader: Reader, rows: pd.DataFrame, remainder: Freight) -> None:
    """Name a faster route for each of the started `rows` that is late, and still at a terminal."""
    rows, onward = rows[~rows["is_diverted"] & (rows["order"] != NONE) & (rows["route"] > ROAD)], []
    for row in rows[StartedJourneys(remainder.get_network(), rows).is_late].itertuples():
        if (booking := StartedBooking(remainder, row)).boarded_count < len(row.chain):
            has_capacity = remainder.wagons >= row.containers
            for limit in remainder.limits.values():
                has_capacity &= limit.max_load >= limit.takes[row.order] * row.containers
            options = booking.list_options(booking.boarded_count, 1)
            booked = row.chain[booking.boarded_count :]  # which need not be among the options
            onward.append(options[0]._replace(onward_chain=booked, chain=row.chain, is_booked=True))
            feasible = (x for x in options if all(has_capacity[k - 1] for k in x.onward_chain))
            onward += [option for option in feasible if not option.is_booked]
    if not onward:
        return
    freight, routes = add_routes(remainder, 0, list_chains(onward))
    table = tabulate_options(freight, rows, onward, routes)
    journeys = StartedJourneys(freight.get_network(), table)
    cost = journeys.cost + journeys.late_charge
    lateness = np.where(journeys.counts_as_late, journeys.delivery, 0)
    ranking = np.lexsort((cost, lateness, ~(cost < np.inf), table["row"]))
    best, suggestions = table.iloc[ranking].drop_duplicates("row").itertuples(), []
    for row, booked_delivery in zip(best, journeys.delivery[table["is_booked"]], strict=True):
        if (gain := booked_delivery - journeys.delivery[row.Index]) > EPSILON:
            when = f"{gain:,.0f} hours sooner" if journeys.is_late[row.Index] else "in time"
            route = freight.get_route_name(row.onward_route)
            suggestions.append(f"{row.name} ({row.train}) would be delivered {when} by {route}")
    if suggestions:
        reader.add_warning(
            "these have started and will be late, but have not left their terminal: "
            f"{format_list(suggestions, 50)}. To divert one, put that in the column fixed"
        )


class StartedBooking:
    """The progress of a started `row` of `Previous.rows`, which is given as a tuple."""

    def __init__(self, freight: Freight, row: Any) -> None:
        self.network, self.cancelled, self.row = freight.get_network(), freight.cancelled, row
        now = self.network.now
        # The trains before its first stranded leg, and those that have left with it on board.
        self.usable_count = sum(not leg.is_stranded for leg in row.rail_legs)
        departures = self.network.departure[list(row.chain[: self.usable_count])]
        self.boarded_count = int((departures <= now + EPSILON).cumprod().sum())
        # Whether it is still at the terminal of its last diversion by truck.
        self.is_waiting = bool(row.stops) and row.stops[-1].leaves > now - SECOND

    def list_diversions(self, max_changes: int, may_revise: bool) -> list[OnwardOption]:
        """List its options if it is stranded, or if it `may_revise` a diversion at this --now."""
        network, row, kept_count = self.network, self.row, self.usable_count
        must_divert = row.is_stranded
        if may_revise and row.diversions and NONE not in (row.order, *row.chain):
            place, time, by_rail = row.diversions[-1]
            terminals = [network.places.names[network.destination[train]] for train in row.chain]
            if abs(time - network.now) <= SECOND and (place in terminals or not by_rail):
                must_divert = True
                kept_count = min(kept_count, terminals.index(place) + 1) if by_rail else 0
        if not must_divert:
            return []
        booked, made = map(network.count_boardings, (row.chain, row.chain[:kept_count]))
        return self.list_options(kept_count, max(max_changes + 1, booked, made + 1) - made)

    def list_options(self, kept_count: int, max_boardings: int) -> list[OnwardOption]:
        """List road, then the chains of up to `max_boardings` after `kept_count` of its trains."""
        network, row, names = self.network, self.row, self.network.places.names
        if kept := row.chain[:kept_count]:
            place = names[network.destination[kept[-1]]]
            earlier = [x for x in row.diversions if not (x.by_rail and x.place == place)]
        else:
            earlier = [x for x in row.diversions if not x.by_rail]
            place = earlier.pop().place if self.is_waiting else names[network.origin[row.chain[0]]]
        diversions = *earlier, Diversion(place, network.now, by_rail=bool(kept))
        stops = compute_stops(network, row, diversions)
        chains = list(_generate_continuations(network, kept, max_boardings) if kept else [kept])
        if stops and not kept:  # a truck can take it to any terminal
            km = network.get_road_km(network.places.find_places([place]), network.trains.origin)
            arrival = stops[-1].leaves + km / network.speed
            is_missed = arrival > network.cutoff[1 : len(km) + 1] + EPSILON
            for first in (np.flatnonzero(~is_missed & ~np.isnan(km)) + 1).tolist():
                chains += _generate_continuations(network, (first,), max_boardings - 1)
        return [
            OnwardOption(row.Index, x[kept_count:], x, diversions, stops, x == row.chain)
            for x in chains
        ]

    def follow_fixed(self, aliases: DepartureIndex, cell: str) -> list[OnwardOption]:
        """List road and the route that `cell` names, or nothing if the booking is already on it.

        `cell` is "" for road, and may omit the trains that have left. Raises UnreachableError.
        """
        network, row, boarded_count = self.network, self.row, self.boarded_count
        names, legs, chain = aliases.split(cell) if cell else [], row.rail_legs, row.chain

        def is_name_of(name: str, leg: Any) -> bool:
            """Return whether `name` means the leg's train, which may have left the input."""
            number, time = DATE_SUFFIX.sub("", leg.train), format_hours(leg.departure, network.zone)
            spellings = leg.train, number, f"{number} {time[:10]}", f"{number} {time[:16]}"
            is_spelled = fold_name(name) in map(fold_name, spellings)
            return is_spelled or leg.route - 1 in aliases.find(name)

        def find_route(name: str) -> int:
            """Return the route of the one running departure with this name."""
            if len(trains := aliases.find(name)) != 1:
                reason = f"{name!r} is not one of the input's departures"
                raise UnreachableError(f"have started, and {reason}")
            if self.cancelled[trains[0]]:
                raise UnreachableError(f"have started, and {name} is cancelled")
            return trains[0] + 1

        suffix_matches = map(is_name_of, names[::-1], legs[::-1], strict=False)
        is_on_route = len(names) <= len(legs) and all(suffix_matches)
        if legs and not names:  # on road only if it was diverted from its last terminal
            last_terminal = row.legs[-1].destination if row.legs else None
            is_on_route = any(x.by_rail and x.place == last_terminal for x in row.diversions)
        if is_on_route and not row.is_stranded:
            return []
        if not legs and not self.is_waiting:
            raise UnreachableError("have left by road")
        if chain[:1] == (NONE,):
            raise UnreachableError(f"have left on {row.train}, which is no longer in the input")

        prefix_matches = map(is_name_of, names[: self.usable_count], legs, strict=False)
        prefix_length = [*prefix_matches, False].index(False)
        last_train = legs[boarded_count - 1].train if boarded_count else None
        progress = f"have left on {last_train}" if last_train else "have started"
        has_boarded_all = 0 < boarded_count == len(legs)
        if 0 < prefix_length < boarded_count or (has_boarded_all and not names):
            raise UnreachableError(progress)
        if has_boarded_all:
            collection = max([network.collect_from[chain[-1]], *(x.time for x in row.diversions)])
            if collection < network.now - SECOND:
                raise UnreachableError(f"{progress}, and have been collected from it")
        fixed_chain = tuple(map(find_route, names[prefix_length:]))
        kept_count = max(prefix_length, boarded_count)
        needed, made = map(network.count_boardings, (fixed_chain, chain[:kept_count]))
        options = self.list_options(kept_count, min(needed, MAX_LEGS - made))
        if all(option.onward_chain != fixed_chain for option in options):
            place = options[0].diversions[-1].place
            raise UnreachableError(f"{progress}, and cannot get onto it from {place}")
        options = [x._replace(is_fixed=x.onward_chain == fixed_chain) for x in options]
        return [option for option in options if option.is_fixed or not option.onward_chain]


def _generate_continuations(network: Network, chain: Chain, max_changes: int) -> Iterator[Chain]:
    """Yield `chain`, and each extension of it by trains that can still follow."""
    yield chain
    has_left = network.departure < network.now
    sections = network.through[network.through[:, 0] == chain[-1], 1]
    successors = [(k, max_changes) for k in sections.tolist() if not has_left[k]]
    if max_changes > 0:
        ready = np.fmax(network.ready_for_change[chain[-1] - 1], network.now)
        is_missed = network.closes_for_change + EPSILON < ready
        is_at_terminal = network.trains.origin == network.trains.destination[chain[-1] - 1]
        reachable = np.setdiff1d(np.flatnonzero(is_at_terminal & ~is_missed) + 1, sections)
        successors += [(k, max_changes - 1) for k in reachable.tolist()]
    for train, changes_left in successors:
        if train not in chain:
            yield from _generate_continuations(network, (*chain, train), changes_left)


def list_chains(options: list[OnwardOption]) -> list[Chain]:
    """List the chains whose route numbers `tabulate_options` needs."""
    return [chain for option in options for chain in (option.onward_chain, option.chain)]


def tabulate_options(
    freight: Freight, rows: pd.DataFrame, options: list[OnwardOption], routes: Mapping[Chain, int]
) -> pd.DataFrame:
    """Join each option with its booking in `rows`, and sort by option table `row` and by route."""
    table = pd.DataFrame(options).assign(truck_collects=freight.get_network().now)
    table["row"] = len(freight.containers) + pd.factorize(table["booking"])[0]
    table["route"] = [routes[option.chain] for option in options]
    table["onward_route"] = [routes[option.onward_chain] for option in options]
    table = table.join(rows[rows.columns.difference(table.columns)], on="booking")
    booked = table[table["is_booked"]]  # a route that may be kept gets the input's spelling
    names = dict(zip(booked["row"], freight.get_route_names(booked["route"]), strict=True))
    table["train"] = [names.get(row, train) for row, train in table[["row", "train"]].to_numpy()]
    return table.sort_values(["row", "onward_route"], ignore_index=True)


def append_stranded_rows(
    table: OptionTable, freight: Freight, options: pd.DataFrame, objectives: Sequence[Objective]
) -> OptionTable:
    """Return `table`, whose objectives are `objectives`, with the rows of the `options`.

    A train is open if it delivers in time, or no later than a truck from the terminal. A fixed
    booking has only its fixed option.
    """
    network, is_fixed = freight.get_network(), options["is_fixed"].to_numpy()
    journeys, route = StartedJourneys(network, options), options["onward_route"].to_numpy()
    row = options["row"].to_numpy() - len(table.containers)
    roads = np.flatnonzero(route == ROAD)
    road, order = roads[row], journeys.order[roads]  # `road` is each option's alternative
    latest = np.maximum(network.latest[journeys.order], journeys.delivery[road])
    is_open = (journeys.cost < np.inf) & ~(journeys.delivery > latest + EPSILON)
    is_open = np.where(np.isin(row, row[is_fixed]), is_fixed, is_open)
    check_figures(freight, objectives, journeys, is_open)
    values = [evaluate_objective(objective, journeys) for objective in objectives]
    emissions = [journeys.co2_kg] if table.cap else []
    is_better = is_undominated(is_open[road], ((x, x[road]) for x in values + emissions))
    is_listed = (route == ROAD) | (is_open & (is_better | options["is_booked"].to_numpy()))
    stranded = replace(
        table,
        start=row[is_listed].searchsorted(np.arange(len(roads) + 1)),
        route=route[is_listed],
        objectives=[np.nan_to_num(column[is_listed], posinf=0) for column in values],
        row_names=options["name"][roads].tolist(),
        containers=options["containers"].to_numpy()[roads],
        has_road=is_open[roads],
        whole=freight.whole[order],
        limits={name: x._replace(takes=x.takes[order]) for name, x in table.limits.items()},
        cap=table.cap and table.cap._replace(uses=np.nan_to_num(emissions[0][is_listed])),
    )
    return table.append_rows(stranded)


def apply_onward_routes(started: pd.DataFrame, options: pd.DataFrame, flows: Flows) -> pd.DataFrame:
    """Return the `started` rows, with each stranded one replaced by its `options` in `flows`."""
    solution = pd.DataFrame(np.transpose(flows), columns=["row", "onward_route", "containers"])
    chosen = solution.merge(options.drop(columns="containers"))
    return pd.concat([started.drop(options["booking"]), chosen[started.columns]])
