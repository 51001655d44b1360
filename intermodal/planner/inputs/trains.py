"""The table of trains: the expansion of its rows into departures, and the names of those."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timezone
from functools import cache
from typing import NamedTuple

import numpy as np

from intermodal._utils.errors import InputError, format_list, format_suggestion
from intermodal.planner.conventions import fold_label, fold_name, strip_float, to_datetime, to_text
from intermodal.planner.inputs import schedules
from intermodal.planner.inputs.headers import InputTable
from intermodal.planner.inputs.row_filters import Status
from intermodal.planner.model.connections import link_sections
from intermodal.planner.model.freight import DATE_SUFFIX, LEG_SEPARATOR, MAX_AMOUNT
from intermodal.planner.model.network import DAY, SECOND, Trains
from intermodal.planner.tables.dates import ONE_DAY, TIMEZONE, Time
from intermodal.planner.tables.table import Table, is_blank
from intermodal.planner.tables.times import convert_to_hours
from intermodal.planner.vocabulary import compile_pattern, compile_template, to_keyword
from intermodal.problem import Floats, Ints

HOURS_WITHOUT_DUE = 14 * DAY  # after `ready`, for which an order with no `due` gets weekly trains
MAX_DEPARTURES = 300_000  # before those that no order can use are dropped
REMARKS_HEADER = compile_template("(^|_)<headers.remarks>(_|$)")


class FixedRoutes(NamedTuple):
    """The orders' column `fixed`, by order index. A blank cell is in neither mapping."""

    trains: Mapping[int, tuple[int, ...]]  # each train's route index; empty for road
    errors: Mapping[int, str]  # the cell's error, which is reported unless the order has started


class Run(NamedTuple):
    """One departure of a row of the table."""

    row: int
    train: str  # the row's own name
    key: tuple[str, int]  # the folded name, and the index of the origin
    day: date | None  # that it is listed under: `Mon 25:10` is under Monday
    times: tuple[datetime | None, ...]  # for each of `TIME_COLUMNS`
    is_weekly: bool
    is_excluded: bool  # by the row's validity or `not_on`


class Timetable:
    """The departures of `table`, the weekly ones from the first `ready` to the last `due`.

    `ends` (origin and destination) and `prices` are by row. The attributes are by departure.
    """

    def __init__(
        self, table: InputTable, ends: tuple[Ints, Ints], prices: Floats, ready: Floats, due: Floats
    ) -> None:
        self._table = table
        self._runs = runs = _apply_calendars(table, list(_list_runs(table, ends[0], ready, due)))
        self.row_indices = indices = np.searchsorted(table.rows, [run.row for run in runs])
        self.is_weekly = np.array([run.is_weekly for run in runs], bool)
        cancelled_rows = {row for row, x in table.row_statuses.items() if x == Status.CANCELLED}
        self.is_cancelled = np.array([x.is_excluded or x.row in cancelled_rows for x in runs], bool)
        values = _read_hours(table, runs)
        values |= {x: table.parse_numbers(x, maximum=MAX_AMOUNT)[indices] for x in ("km", "co2_kg")}
        self.trains = Trains(ends[0][indices], ends[1][indices], price=prices[indices], **values)
        self.names = _name_departures(table, runs)
        self.through = link_sections(self.names, self.trains)  # see `Network.through`

    def read_remarks(self) -> dict[str, str]:
        """Return the text of the columns of remarks, by the name of each departure that has any."""
        remarks = defaultdict[int, list[str]](list)
        for index, header in self._table.get_unused_headers().items():
            # A remark on prices is not for the people who receive the plan's lists.
            is_private = compile_pattern("headers.price").search(header)
            if REMARKS_HEADER.search(to_keyword(header)) and not is_private:
                for row, cell in self._table.get_cells_by_row(index).items():
                    remarks[row] += filter(None, [to_text(cell)])
        pairs = zip(self.names, self._runs, strict=True)
        return {name: "; ".join(remarks[run.row]) for name, run in pairs if remarks[run.row]}

    def add_through_train_note(self, place_names: list[str]) -> None:
        """Note which rows are joined as sections of a through train."""
        stops = []
        for first, second in ((self._runs[a - 1], self._runs[b - 1]) for a, b in self.through):
            place = place_names[second.key[1]]
            stops.append(f"{first.train} at {place} (rows {first.row} and {second.row})")
        if listed := format_list(dict.fromkeys(stops), 20):
            self._table.add_note(f"containers can stay on board at these stops: {listed}")

    def find_withdrawn_trains(self) -> set[str]:
        """Return the trains whose past departures may or may not have run, by `fold_name` key.

        These are the cancelled weekly rows, and the dropped rows whose status is neither FINISHED
        nor IN_TRANSIT.
        """
        get_status = self._table.row_statuses.get
        weekly = (run for run in self._runs if run.is_weekly)
        names = {run.train for run in weekly if get_status(run.row) == Status.CANCELLED}
        for row, name, _ in self._list_dropped_rows():
            if get_status(row) not in (Status.FINISHED, Status.IN_TRANSIT):
                names |= {name, strip_float(name)}
        return set(map(fold_name, names))

    def read_fixed(self, orders: Table) -> FixedRoutes:
        """Resolve the train names in the orders' column `fixed`."""
        # A train's number alone does not mean a cancelled departure of a weekly row.
        cancelled = {self.names[k] for k in np.flatnonzero(self.is_weekly & self.is_cancelled)}
        running = {name: x for name, x in orders.reader.dated.items() if name not in cancelled}
        aliases, routes, errors = DepartureIndex(self.names, running), {}, {}
        resolve_route = cache(self._resolve_route)
        for order, name in enumerate(orders.parse_names("fixed", required=False)):
            if not name or (is_blank(name) and not aliases.find(name)):
                continue
            if isinstance(route := resolve_route(name, aliases), str):
                errors[order] = route
            else:
                routes[order] = route
        return FixedRoutes(routes, errors)

    def _resolve_route(self, route: str, aliases: DepartureIndex) -> tuple[int, ...] | str:
        """Return the route index of each train in `route`, such as `T1 > T2`, or else an error."""
        if not aliases.find(route) and fold_name(route) in ("road", "truck"):
            return ()
        for name in (names := aliases.split(route)):
            if not (matches := aliases.find(name)):
                return f"{self._describe_absent_train(name)}: give a train that runs, or road"
            if len(matches) > 1:
                choices = format_list(repr(self.names[train]) for train in matches)
                for pair in self.through[np.isin(self.through[:, 0] - 1, matches)][:1] - 1:
                    sections = LEG_SEPARATOR.join(self.names[train] for train in pair)
                    choices += f", or its sections, as {sections!r}"
                return f"has several departures: give one of {choices}"
        return tuple(aliases.find(name)[0] + 1 for name in names)

    def _describe_absent_train(self, name: str) -> str:
        """Return why no departure has this name: its row was dropped, or it is unknown."""
        for row, train, cause in self._list_dropped_rows():
            if fold_label(train) in (fold_label(name), fold_label(DATE_SUFFIX.sub("", name))):
                return f"names a train that is {cause} ({self._table.grid}, row {row})"
        return f"is an unknown train{format_suggestion(name, ['road', *self.names])}"

    def _list_dropped_rows(self) -> Iterator[tuple[int, str, str]]:
        """Yield the number, the train's name and the cause of each row that is not planned."""
        table, planned = self._table, set(self._table.rows)
        index = table.column_indices.get("train", 0)
        others = {row: cells for row, cells in table.grid.rows.items() if row not in planned}
        for cause, rows in (table.grid.omitted_rows | {"inactive or filtered out": others}).items():
            for row, cells in rows.items():
                if row > table.header_row and index < len(cells):
                    yield row, to_text(cells[index]), cause


def _list_runs(table: InputTable, origins: Ints, ready: Floats, due: Floats) -> Iterator[Run]:
    """Yield the one departure of each dated row, and those of each weekly row in the period."""
    calendars = schedules.read_calendars(table)
    times = schedules.read_schedules(table, has_period=not np.isnan(ready).all())
    pairs = zip(table.rows, times, strict=True)
    weekly = {row: x.departure for row, x in pairs if x.departure and x.is_weekly}
    _reject_fixed_offsets(table, weekly)
    columns = normalize_train_names(table.parse_names("train")), origins.tolist(), times, calendars
    period = _compute_period(table, [time for time in weekly.values() if time.weekdays], ready, due)
    for row, name, origin, schedule, calendar in zip(table.rows, *columns, strict=True):
        key, days = (fold_name(name), origin), [schedule.departure and schedule.departure.day]
        if key[0] == "road":
            table.add_cell_error(row, "train", "means by truck: rename it")
        if time := weekly.get(row):
            # With --now, a day in `not_on` stays as a cancelled departure: a missing one has run.
            offered = calendar._replace(not_on=[]) if table.settings.options.now else calendar
            overrun = time.since_midnight // ONE_DAY if time.since_midnight > ONE_DAY else 0
            listed = (day - overrun * ONE_DAY for day in period)
            days = [day for day in listed if day.weekday() in time.weekdays and offered.allows(day)]
        for day in days:
            is_excluded = not calendar.allows(day)
            yield Run(row, name, key, day, schedule.resolve(day), row in weekly, is_excluded)


def _reject_fixed_offsets(table: Table, departures: dict[int, Time]) -> None:
    """Report the weekly `departures` whose UTC offset ignores a clock change in the dated times."""
    if table.timezone_column is not None or TIMEZONE.search(table.get_header("departure")):
        return  # the zone of the whole column is stated on purpose
    dated_zones = {timezone(offset) for _, offset in table.reader.offsets}
    for row, time in departures.items():
        has_offset = isinstance(time.zone, timezone) and time.zone.utcoffset(None)  # unlike UTC
        if has_offset and (others := format_list(sorted(map(str, dated_zones - {time.zone})))):
            cause = f"keeps its UTC offset all year, but other times have {others}"
            remedy = "remove the offset and give the places a column timezone, or write it in UTC"
            table.add_cell_error(row, "departure", f"{cause}: {remedy}")


def _compute_period(table: Table, weekly: list[Time], ready: Floats, due: Floats) -> list[date]:
    """Return the dates from the first `ready` to the last `due`, if there are `weekly` trains."""
    if not weekly or not len(ready):
        return []
    if np.isnan(ready).all():
        table.add_error("trains that run every week need a ready time in the orders: add one")
        return []
    # A deadline at midnight belongs to the day before.
    ends = np.where(np.isnan(due), ready + HOURS_WITHOUT_DUE, due - SECOND)
    zones = {departure.zone for departure in weekly}
    first = min(to_datetime(np.nanmin(ready), zone).date() for zone in zones)
    last = max(to_datetime(np.nanmax(ends), zone).date() for zone in zones)
    day_count = (last - first).days + 1
    if day_count / 7 * sum(len(departure.weekdays) for departure in weekly) > MAX_DEPARTURES:
        raise InputError(
            f"the orders run from {first} to {last}, which makes over {MAX_DEPARTURES:,} "
            "departures of the weekly trains: correct those dates, or plan a shorter period"
        )
    table.add_note(f"the weekly trains are offered from {first} to {last}")
    return [first + offset * ONE_DAY for offset in range(max(day_count, 1))]


def _apply_calendars(table: Table, runs: list[Run]) -> list[Run]:
    """Drop each excluded weekly run that another replaces, on its day or, delayed, on the next.

    A dated row that doubles a weekly run is an error.
    """
    weekly_rows = {(x.key, x.day): x.row for x in runs if x.is_weekly and not x.is_excluded}
    dated, replacing = [run for run in runs if not run.is_weekly], set(weekly_rows)
    for row, _, key, day, *_, is_excluded in dated:
        if day and not is_excluded:
            replacing |= {(key, day), (key, day - ONE_DAY)}
            if other := weekly_rows.get((key, day)):
                cause = f"also runs on that day by the weekly row {other}"
                remedy = f"put {day} in that row's column not_on, or give this train its own name"
                table.add_cell_error(row, "train", f"{cause}: {remedy}")
        elif is_excluded and not day:
            cause = "has no departure to which its validity and not_on can apply"
            table.add_cell_error(row, "train", f"{cause}: give one, or clear those")
    if rows := format_list(run.row for run in dated if run.is_excluded):
        table.add_note(f"row {rows} does not run, by its validity or its not_on")
    return [x for x in runs if not (x.is_weekly and x.is_excluded and (x.key, x.day) in replacing)]


def _read_hours(table: Table, runs: list[Run]) -> dict[str, Floats]:
    """Return each column of times in hours, by run. A time that is out of order is an error."""
    hours = {}
    for position, column in enumerate(schedules.TIME_COLUMNS):
        hours[column] = convert_to_hours(table, column, [run.times[position] for run in runs])
    departure, arrival, cutoff, collect_from = hours.values()
    for column, is_invalid, relation in [
        ("arrival", arrival < departure, "before the departure"),
        ("cutoff", cutoff > departure, "after the departure"),
        ("collect_from", collect_from < np.fmax(arrival, departure), "before the arrival"),
    ]:
        for k in np.flatnonzero(is_invalid):
            table.add_cell_error(runs[k].row, column, f"is {relation} time: correct one of them")
        hours[column][is_invalid] = np.nan
    return hours | {"arrival": np.where(np.isnan(arrival), collect_from, arrival)}


def _name_departures(table: Table, runs: list[Run]) -> list[str]:
    """Return unique names. A weekly or repeated train gets its date, and its time if needed."""
    counts = Counter(run.key[0] for run in runs)
    daily_counts = Counter((run.key[0], run.times[0].date()) for run in runs if run.times[0])
    names, first_rows = [], dict[str, int]()
    for run in runs:
        name, key, departure = run.train, run.key[0], run.times[0]
        if departure and (run.is_weekly or counts[key] > 1):
            name += f" {departure.date()}"
            if daily_counts[key, departure.date()] > 1:
                name += f" {departure:%H:%M}"
        if departure:
            table.reader.dated[name] = run.train, departure
        if key and (first := first_rows.setdefault(fold_name(name), run.row)) != run.row:
            remedy = "give each its own name, or its own departure"
            table.add_cell_error(run.row, "train", f"is repeated from row {first}: {remedy}")
        names.append(name)
    return names


def normalize_train_names(names: list[str]) -> list[str]:
    """Turn `41250.0` into `41250`, unless `names` has both."""
    existing = set(names)
    return [name if strip_float(name) in existing else strip_float(name) for name in names]


class DepartureIndex:
    """An index of departures by `41250`, `41250 2027-03-01` and `41250 2027-03-01 20:00`.

    `dated` has the train's own name and the departure time for each name in `names` that has one.
    """

    def __init__(self, names: Sequence[str], dated: Mapping[str, tuple[str, datetime]]) -> None:
        self.names = names
        self._indices = {fold_label(name): index for index, name in enumerate(names)}
        self._indices |= {fold_name(name): index for index, name in enumerate(names)}
        self._departures = defaultdict[str, dict[int, datetime]](dict)
        for index, name in enumerate(names):
            if name in dated:
                self._departures[fold_label(dated[name][0])][index] = dated[name][1]

    def find_exact(self, name: str) -> int | None:
        """Return the index of the departure with exactly this name, or None."""
        return self._indices.get(fold_name(name), self._indices.get(fold_label(name)))

    def find_all_departures(self, name: str) -> dict[int, datetime]:
        """Return the time of each departure of the train by index, even if `name` has a date."""
        undated = fold_label(DATE_SUFFIX.sub("", fold_name(name)))
        return self._departures.get(fold_label(name)) or self._departures.get(undated, {})

    def find(self, name: str) -> list[int]:
        """Return the indices of the departures that `name` may mean."""
        if (index := self.find_exact(name)) is not None:
            return [index]
        suffix, departures = DATE_SUFFIX.search(fold_name(name)), self.find_all_departures(name)
        prefix = suffix[0].strip() if suffix and fold_label(name) not in self._departures else ""
        return [index for index, time in departures.items() if str(time).startswith(prefix)]

    def split(self, name: str) -> list[str]:
        """Split a journey such as `T1 > T2` into train names, which may contain ` > `."""
        parts, names = name.split(LEG_SEPARATOR), []
        while parts:  # take the longest prefix that is a known name, or else one part
            stops = range(len(parts), 0, -1)
            stop = next((stop for stop in stops if self.find(LEG_SEPARATOR.join(parts[:stop]))), 1)
            names.append(LEG_SEPARATOR.join(parts[:stop]))
            parts = parts[stop:]
        return names
