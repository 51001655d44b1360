"""Match the order and train names of a saved plan to those of the input."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from intermodal._utils.errors import InputError, format_list
from intermodal.planner.conventions import fold_name, strip_float, to_datetime
from intermodal.planner.inputs.trains import DepartureIndex
from intermodal.planner.model.freight import DATE_SUFFIX, LEG_SEPARATOR, NONE, Freight
from intermodal.planner.model.itinerary import Leg
from intermodal.planner.model.network import Network
from intermodal.planner.tables.reader import Reader
from intermodal.problem import ROAD, Floats

MAX_RETIMING_HOURS = 12  # a departure that moved by less is the same train
# A delay across midnight changes the date in a departure's name. A shift of less than this is
# still a delay; one nearer to 24 hours is more likely the next day's departure.
MAX_DELAY_HOURS = 22
UNKNOWN_LEG = Leg("", np.nan, "", np.nan)  # of a plan with no itinerary, or by road


def match_saved_plan(
    reader: Reader, saved: pd.DataFrame, freight: Freight
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the `saved` rows with the input's orders, and their legs with its routes."""
    names = _match_orders(reader, saved["name"].tolist(), freight.order_names)
    orders = pd.Index(freight.order_names, object).get_indexer(names)  # -1 is NONE
    rows = saved.assign(name=np.array(names, object), order=orders).reset_index(drop=True)

    aliases, records = DepartureIndex(freight.train_names, reader.dated), []
    split_journey = cache(aliases.split)
    for booking, name, departure, legs in rows[["train", "departure", "legs"]].itertuples():
        if len(legs) == name.count(LEG_SEPARATOR) + 1:  # the input may lack several of these trains
            trains = name.split(LEG_SEPARATOR)
        else:
            trains = [name] if len(legs) == 1 else split_journey(name)
        first, *others = legs if len(legs) == len(trains) else [UNKNOWN_LEG] * len(trains)
        departure = np.nan if name == "road" else departure
        records.append((booking, 0, trains[0], first.origin, departure, *first[2:]))
        records += [(booking, k, trains[k], *leg) for k, leg in enumerate(others, start=1)]
    table = pd.DataFrame(records, columns=["booking", "position", "train", *Leg._fields])
    table = table.astype({"booking": int, "departure": float, "arrival": float, "price": float})
    matches = _match_trains(freight, aliases, table.drop_duplicates(["train", "departure"]))
    return rows, table.merge(matches[["train", "departure", "route", "is_replaced"]], "left")


def _match_orders(reader: Reader, saved_names: list[str], input_names: Sequence[str]) -> list[str]:
    """Return the input's name for each saved order, or the saved name if there is none.

    Names may differ in Unicode form, whitespace, case, a trailing `.0` or leading zeros, which
    Excel drops when it saves a CSV file.
    """
    added, renames = defaultdict[str, list[str]](list), {}
    for name in sorted(set(input_names) - set(saved_names)):
        added[_normalize_order(name)].append(name)
    for name in sorted(set(saved_names) - set(input_names)):
        if len(matches := added[_normalize_order(name)]) > 1:
            raise _create_ambiguity_error("order", name, matches)
        if matches:
            renames[name] = matches[0]
    if pairs := format_list(f"{old!r} is {new!r}" for old, new in renames.items()):
        reader.add_note(f"Orders of the previous plan, as the input spells them: {pairs}")
    return [renames.get(name, name) for name in saved_names]


def _normalize_order(name: str) -> str:
    return strip_float(fold_name(name)).lstrip("0")


def _match_trains(freight: Freight, aliases: DepartureIndex, legs: pd.DataFrame) -> pd.DataFrame:
    """Return `legs` with the columns `route`, the matching current route, and `is_replaced`.

    `is_replaced` is whether the departure moved by at least `MAX_RETIMING_HOURS`, in which case
    only started legs stay on it.

    A departure's name gains or loses its date as other departures of its train are added or
    removed. So a saved one is matched first by time, among all departures of its train, and then by
    name.
    """
    network, saved_legs = freight.network, list(legs.itertuples())
    departures = network.departure if network else np.full(len(aliases.names) + 1, np.nan)
    candidates = [_find_departures(network, aliases, leg) for leg in saved_legs]
    time_matches = _match_by_time(departures, candidates, legs["departure"].tolist())
    matches, matched_routes = np.full(len(legs), NONE), set(time_matches.values())
    for index, (leg, routes) in enumerate(zip(saved_legs, candidates, strict=True)):
        if fold_name(leg.train) == "road":
            matches[index] = ROAD
        elif index in time_matches:
            matches[index] = time_matches[index]
        elif (train := aliases.find_exact(leg.train)) is not None:
            matches[index] = train + 1
        elif np.isnan(leg.departure):
            if len(trains := aliases.find(leg.train)) > 1:
                names = [aliases.names[k] for k in trains]
                raise _create_ambiguity_error("train", leg.train, names)
            matches[index] = trains[0] + 1 if trains else NONE
        elif _get_retiming_tolerance(departures[routes]) == MAX_RETIMING_HOURS:  # an infrequent one
            delays = {x: departures[x] - leg.departure for x in routes if x not in matched_routes}
            delayed = [x for x in delays if MAX_RETIMING_HOURS <= delays[x] < MAX_DELAY_HOURS]
            matches[index] = delayed[0] if len(delayed) == 1 else NONE
    shifts = np.r_[departures, np.nan][matches] - legs["departure"].to_numpy()
    return legs.assign(route=matches, is_replaced=np.abs(shifts) >= MAX_RETIMING_HOURS)


def _create_ambiguity_error(column: str, name: str, matches: list[str]) -> InputError:
    return InputError(
        f"the previous plan's {column} {name!r} may be any of {format_list(map(repr, matches))}: "
        f"write the right name in its column {column}"
    )


def _find_departures(network: Network | None, aliases: DepartureIndex, leg: Any) -> list[int]:
    """Return the routes with the leg's train number, except other sections and return trips."""
    routes = [train + 1 for train in aliases.find_all_departures(leg.train)]
    if network is None or not leg.origin:
        return routes
    start, end = network.places.find_places([leg.origin, leg.destination])
    return [x for x in routes if network.origin[x] == start or network.destination[x] == end]


def _match_by_time(
    departures: Floats, candidates: list[list[int]], saved_departures: list[float]
) -> dict[int, int]:
    """Map indices of `saved_departures` to routes in `candidates`, nearest in time first.

    Two indices share a route only if their saved departure times are equal.
    """
    pairs = []
    for index, routes in enumerate(candidates):
        tolerance = _get_retiming_tolerance(departures[routes])
        shifts = np.abs(departures[routes] - saved_departures[index])
        pairs += [(shifts[k], index, routes[k]) for k in np.flatnonzero(shifts < tolerance)]
    matches, claimed_by = dict[int, int](), dict[int, float]()
    for _, index, route in sorted(pairs):
        departure = saved_departures[index]
        if index not in matches and claimed_by.setdefault(route, departure) == departure:
            matches[index] = route
    return matches


def _get_retiming_tolerance(departures: Floats) -> float:
    """Return the hours by which a departure may move: half the interval of a frequent train."""
    intervals = np.diff(np.sort(departures))
    return (intervals[intervals < MAX_RETIMING_HOURS] / 2).min(initial=MAX_RETIMING_HOURS)


def format_replaced_name(freight: Freight, name: str, departure: float) -> str:
    """Add the date, or the date and time, to a saved train whose name now means another one."""
    time = to_datetime(departure, freight.get_network().zone)
    dated_name = f"{DATE_SUFFIX.sub('', name)} {time:%Y-%m-%d}"
    is_taken = fold_name(dated_name) in map(fold_name, [name, *freight.train_names])
    return f"{dated_name} {time:%H:%M}" if is_taken else dated_name
