"""The table of expected orders: a forecast, or the orders of earlier weeks."""

from dataclasses import replace
from datetime import tzinfo
from itertools import compress
from os import PathLike
from pathlib import Path

import numpy as np

from intermodal._utils.errors import format_count, format_list
from intermodal.planner.conventions import to_datetime, to_hours
from intermodal.planner.expected.wagons import ExpectedFreight
from intermodal.planner.inputs.headers import InputTable
from intermodal.planner.inputs.loads import read_limits, read_prices
from intermodal.planner.inputs.orders import load_expected_orders, read_containers, read_orders
from intermodal.planner.inputs.timezones import Now
from intermodal.planner.inputs.towns import CREDIT, find_towns
from intermodal.planner.model.freight import UNFIXED, Freight
from intermodal.planner.model.geography import INVALID_PLACE, Geography
from intermodal.planner.model.network import DAY, EPSILON, Orders, Rates
from intermodal.planner.tables import times
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.sources import Part, TableSource, read_grid
from intermodal.planner.tables.table import Table
from intermodal.problem import Floats, Ints, Limit

SHEET_NAME = "expected"  # in a workbook; if it is absent, the sheet of orders is read
WEEK, FIRST_MONDAY = 7 * DAY, 2 * DAY  # in hours; `EPOCH` is a Saturday
# A sampled week looks truncated if it has less than this share of the largest week's orders.
# With fewer orders than the second value, the difference may be chance.
MIN_WEEK_SHARE, MIN_SAMPLE_ORDERS = 0.5, 30


class ExpectedTable:
    """The expected orders, read in two steps because their times select the weekly departures."""

    def __init__(self, source: TableSource, trains: InputTable, real: Orders, now: Now) -> None:
        reader, self._trains = trains.reader, trains
        self._path = Path(source).resolve() if isinstance(source, str | PathLike) else None
        grid = read_grid(reader, SHEET_NAME, source, "orders")
        self._table = table = load_expected_orders(grid, trains)
        types, self._prices = read_prices(table, trains)
        placeholders = np.full(len(table), INVALID_PLACE)  # until the places are known
        orders = read_orders(table, (placeholders, placeholders), types)
        self._orders = self._shift_into_week(orders, real, now.to_hours())

    def is_read_from(self, part: Part) -> bool:
        """Return whether `part`, a file or sheet of the input, contains the expected orders."""
        is_same_sheet = part.grid is None or part.grid.sheet == self._table.grid.sheet
        return part.path is not None and part.path.resolve() == self._path and is_same_sheet

    def extend_horizon(self, horizon: Orders) -> Orders:
        """Extend the due times of `horizon` to cover the expected orders in the planned week."""
        due = np.nan_to_num(self._orders.due[self._is_pending], nan=np.inf)
        last = np.minimum(due.max(initial=-np.inf), self._week_start + WEEK)
        return horizon._replace(due=np.fmax(horizon.due, last))

    def build_freight(self, real: Freight, row: Ints, find_places: bool) -> ExpectedFreight:
        """Build freight on the trains of `real`. `row` is each departure's row in the timetable."""
        table, network = self._table, real.get_network()
        containers = read_containers(table) * self._is_pending
        ends = table.parse_names("origin"), table.parse_names("destination")
        places = _add_towns(table.reader, network.places, ends) if find_places else network.places
        origin, destination = map(places.find_places, ends)
        network = replace(
            network,
            places=places,
            orders=self._orders._replace(origin=origin, destination=destination),
            trains=network.trains._replace(price=self._prices[row]),
            rate=Rates(network.rate.given),
        )
        is_unknown = (origin == INVALID_PLACE) | (destination == INVALID_PLACE)
        is_unknown |= np.isnan(network.direct_cost)
        if len(unknown := np.flatnonzero(is_unknown & (containers > 0))):
            journeys = dict.fromkeys(f"{ends[0][j]} – {ends[1][j]}" for j in unknown)
            count, routes = format_count(len(unknown), "order"), format_list(journeys)
            table.add_note(f"{count} left out, for an unknown place or distance: {routes}")
        freight = replace(
            real,
            order_names=[f"{name} (expected)" for name in table.parse_names("order")],
            containers=np.where(is_unknown, 0, containers),
            whole=np.zeros(len(table), bool),
            fixed=np.full(len(table), UNFIXED),
            carried=[],
            limits=self._read_limits(real, row),
            network=network,
        )
        table.reader.raise_errors()
        return ExpectedFreight(freight, self._week, int(self._week.max(initial=0)) + 1)

    def _shift_into_week(self, orders: Orders, real: Orders, now: float) -> Orders:
        """If `orders` are history, shift them by whole weeks into the week of the `real` ones.

        A week on the wall clock may have 167 or 169 hours, so this computes on that clock.
        """
        table, zone = self._table, self._table.reader.time_zones.default
        columns = orders.ready, orders.due, real.ready, np.array([now])
        ready, due, real_ready, (now,) = (_replace_timezone(x, zone, None) for x in columns)
        start, is_timed = _get_week_start(real_ready, now), ~np.isnan(ready)
        (self._week_start,) = _replace_timezone(np.array([start]), None, zone)
        shift, self._week = np.zeros(len(table)), np.zeros(len(table), np.int64)
        action = "taken as a forecast, at their own times"
        if (ready < start).any() and (ready[is_timed] < np.fmax(start, now)).all():
            shift[is_timed] = WEEK * np.ceil((start - ready[is_timed] - EPSILON) / WEEK)
            self._week[is_timed] = _index_weeks(table, ready[is_timed])
            action = f"moved by whole weeks into the week from {to_datetime(start, None).date()}"
            if self._week.any():
                action += f", as {self._week.max() + 1} samples of it"
        elif 2 * (ready < start).sum() > len(table):
            table.add_warning(
                "most orders are ready before the planned week, but none is moved into "
                "it, as some are not. If they stand for earlier weeks, delete the later ones"
            )
        table.add_note(f"{format_count(len(table), 'expected order')}, {action}")

        self._is_pending = np.ones(len(table), bool)
        if not np.isnan(now):
            announced = _replace_timezone(times.parse_hours(table, "announced"), zone, None)
            is_known = np.where(np.isnan(announced), ready, announced) + shift <= now + EPSILON
            self._is_pending = ~is_known
            if count := is_known.sum():
                column = "announced" if "announced" in table.column_indices else "ready"
                table.add_note(f"{count:,} of them left out, as they are {column} by now")
        ready, due = (_replace_timezone(hours + shift, None, zone) for hours in (ready, due))
        return orders._replace(ready=ready, due=due)

    def _read_limits(self, real: Freight, row: Ints) -> dict[str, Limit]:
        """Read the loads in the units of `real`. A missing load is the real orders' mean."""
        stated, limits = read_limits(self._table, self._trains), {}
        for name, limit in real.limits.items():
            takes = np.full(len(self._table), np.nan)
            if name in stated:  # the ratio of the units is that of one train's limit in both
                finite = np.flatnonzero((limit.holds > 0) & (limit.holds < np.inf))
                ratios = limit.holds[finite] / stated[name].holds[row[finite]]
                takes = stated[name].takes * (ratios[0] if len(ratios) else 1)
            if np.isnan(takes).any():
                weights = real.containers * ~np.isnan(limit.takes)
                mean = float(np.nan_to_num(limit.takes) @ weights) / max(int(weights.sum()), 1)
                takes = np.nan_to_num(takes, nan=mean)
                self._table.add_note(
                    f"where it gives no {name}, a container is taken to have "
                    f"the real orders' mean of {mean:,.4g}"
                )
            limits[name] = Limit(takes, limit.holds)
        return limits


def _add_towns(reader: Reader, places: Geography, ends: tuple[list[str], list[str]]) -> Geography:
    """Append to `places` the unambiguous towns that only the expected orders' `ends` name."""
    names = sorted({*ends[0], *ends[1]} - {""})
    new = list(compress(names, places.find_places(names) == INVALID_PLACE))
    if not new:
        return places
    points = zip(places.names, places.latitude.tolist(), places.longitude.tolist(), strict=True)
    located = {name: (north, east) for name, north, east in points if not np.isnan(north)}
    towns, _ = find_towns(new, located, sorted(set(zip(*ends, strict=True))))
    for name, town in towns.items():
        reader.add_note(f"{name} is taken to be {town}")
        reader.add_note(CREDIT)
    return places.add_places({name: (x.latitude, x.longitude) for name, x in towns.items()})


def _get_week_start(ready: Floats, now: float) -> float:
    """Return the midnight before the first `ready`, or NaN if there is none, on the wall clock.

    With `now`, return the start of that Monday, so that each day's plan has the same week, and
    ignore the orders that were ready before the week of `now`.
    """
    if np.isnan(now) or np.isnan(ready).all():
        return float(np.fmin.reduce(ready, initial=np.nan)) // DAY * DAY
    monday = FIRST_MONDAY + (now - FIRST_MONDAY) // WEEK * WEEK
    return monday + min(ready[ready >= monday] - monday, default=0) // WEEK * WEEK


def _replace_timezone(hours: Floats, zone: tzinfo | None, other: tzinfo | None) -> Floats:
    """Keep the wall-clock times of `hours` in `zone`, but interpret them in the zone `other`."""
    distinct, inverse = np.unique(hours, return_inverse=True)
    for index in np.flatnonzero(~np.isnan(distinct)) if zone != other else ():
        distinct[index] = to_hours(to_datetime(distinct[index], zone).replace(tzinfo=None), other)
    return distinct[inverse]


def _index_weeks(table: Table, ready: Floats) -> Ints:
    """Return each order's week index, counting nonempty weeks from the first date in `ready`."""
    elapsed_weeks = (ready - ready.min() // DAY * DAY + EPSILON) // WEEK
    _, week, counts = np.unique(elapsed_weeks, return_inverse=True, return_counts=True)
    if counts.max() >= MIN_SAMPLE_ORDERS and counts.min() < MIN_WEEK_SHARE * counts.max():
        table.add_warning(
            f"one of its {len(counts)} weeks has {format_count(counts.min(), 'order')} "
            f"and another {counts.max():,}, but each counts as a full week. Give whole weeks"
        )
    return week
