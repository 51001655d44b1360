"""When each row of trains runs: its four times, its weekdays, its validity and its exceptions."""

import re
from datetime import date, datetime, timedelta
from functools import partial
from itertools import count
from typing import Any, NamedTuple

from intermodal.planner import vocabulary
from intermodal.planner.conventions import ParseError, strip_accents, strip_float, to_text
from intermodal.planner.tables import times, weekdays
from intermodal.planner.tables.dates import ONE_DAY, Time, parse_time
from intermodal.planner.tables.table import Table, is_blank, parse_yes_no
from intermodal.planner.tables.weekdays import WeekdayParser

type Period = tuple[date, date]  # the first and the last day

# Each column of times, with the column of the place to which they are local.
TIME_COLUMNS = {
    "departure": "origin",
    "arrival": "destination",
    "cutoff": "origin",
    "collect_from": "destination",
}
DOTTED_TIME = re.compile(r"([01]?\d|2[0-3])\.\d\d\.[0-5]\d")
INVALID_DEPARTURE = Time()  # it has no date and no weekdays, so it never runs
FROM = vocabulary.compile_pattern("calendar.period_from")
UNTIL = vocabulary.compile_pattern("calendar.period_until")
AND = vocabulary.compile_pattern("calendar.period_and")
NOT_A_PERIOD = "is no date or period: write it like 2027-03-27, or 2026-12-13 - 2027-03-27"


class Schedule(NamedTuple):
    """The times of one row. Those without a date are relative to the departure."""

    departure: Time | None
    arrival: Time | None
    cutoff: Time | None
    collect_from: Time | None

    @property
    def is_weekly(self) -> bool:
        """Whether the departure has weekdays in place of a date."""
        return bool(self.departure and not self.departure.day)

    def resolve(self, day: date | None) -> tuple[datetime | None, ...]:
        """Return the four absolute times of the departure that is listed under `day`."""
        if not (self.departure and day):
            return tuple(value and value.to_datetime() for value in self)
        start = self.departure.to_datetime(day)
        day_index = self.departure.weekdays.index(day.weekday())
        arrival = _resolve_time(self.arrival, day, day_index, start + timedelta.resolution, 1)
        cutoff = _resolve_time(self.cutoff, day, day_index, start, -1)
        collect_from = _resolve_time(self.collect_from, day, day_index, arrival or start, 1)
        return start, arrival, cutoff, collect_from


def _resolve_time(
    value: Time | None, day: date, day_index: int, bound: datetime, step: int
) -> datetime | None:
    """Return the nearest occurrence of `value` from `bound`, forwards (`step` 1) or backwards (-1).

    A value that has a date, or counts days from the departure's `day`, needs no search. Of several
    weekdays in `value`, the one at `day_index` belongs to this departure.
    """
    if value is None or value.day:
        return value and value.to_datetime()
    if not value.weekdays and (value.days_later is not None or value.since_midnight > ONE_DAY):
        return value.to_datetime(day + (value.days_later or 0) * ONE_DAY)
    # West of the departure, it may still be the day before.
    bound_offset = ((bound.astimezone(value.zone) if value.zone else bound).date() - day).days
    first_offset = (value.days_later or min(bound_offset, 0)) if step > 0 else bound_offset
    days = (day + offset * ONE_DAY for offset in count(first_offset, step))
    days = (x for x in days if not value.weekdays or x.weekday() == value.weekdays[day_index])
    return next(x for x in map(value.to_datetime, days) if step * (x - bound) >= timedelta())


def read_schedules(table: Table, has_period: bool) -> list[Schedule]:
    """Read each row's times. `has_period` is whether the orders give weeks for a weekly train."""
    columns = {
        column: times.parse_times(table, column, place, is_deadline=False, allow_undated=True)
        for column, place in TIME_COLUMNS.items()
    }
    days = ["" if is_blank(cell) else to_text(cell) for cell in table.get_cells("days")]
    day_names = [x.day_names for values in columns.values() for x in values if x and not x.day]
    parse_days = WeekdayParser([*day_names, *days])
    if weekdays.NUMBERED in parse_days.languages:
        table.add_note(f"in {table.get_header('days')!r}, 1 is Monday and 7 is Sunday")
    if weekdays.MASK in parse_days.languages and "days" not in table.derived_cells:
        table.add_note(f"the masks in {table.get_header('days')!r} start on Monday")

    def set_weekdays(value: Time | None) -> Time | None:
        if value and value.day:
            return value._replace(weekdays=(value.day.weekday(),))
        return value and value._replace(weekdays=parse_days(value.day_names))

    def check_departure(value: Time | None, cell: Any, days: str) -> Time | None:
        is_ambiguous = value and value.day and DOTTED_TIME.fullmatch(to_text(cell))
        if is_ambiguous and days and len(parse_days(days)) > 1:  # one weekday confirms the date
            raise ParseError("may be a date or a time: write it like 2027-03-31 or 20:00")
        return None if is_blank(cell) else _check_start(value or INVALID_DEPARTURE, days)

    def default_to_cutoff(
        start: Time | None, cutoff: Time | None, arrival: Time | None, days: str
    ) -> Time | None:
        """Many timetables give only the closing time, which then stands for the departure too."""
        if start or not cutoff:
            return start
        if not cutoff.day and (not has_period or (arrival and arrival.day)):
            raise ParseError("has no date, and no departure to count from: give either")
        table.add_note("a train with no departure leaves at its closing time")
        return _check_start(cutoff, days)

    columns = {x: table.map_rows(x, set_weekdays, values) for x, values in columns.items()}
    map_starts = partial(table.map_rows, default=INVALID_DEPARTURE)
    starts, cutoffs, arrivals = columns.pop("departure"), columns["cutoff"], columns["arrival"]
    starts = map_starts("departure", check_departure, starts, table.get_cells("departure"), days)
    starts = map_starts("cutoff", default_to_cutoff, starts, cutoffs, arrivals, days)
    starts = map_starts("days", partial(_apply_days, parse_days), starts, days)
    for column, values in columns.items():
        columns[column] = table.map_rows(column, partial(_check_relative, column), values, starts)
    return list(map(Schedule, starts, *columns.values(), strict=True))


def _check_start(start: Time, days: str) -> Time:
    """Return `start`, or raise ParseError if it cannot be a departure, with the cell `days`."""
    if start.days_later:
        raise ParseError("is on a later day, which only an arrival can be: give that day")
    if not (days or start.weekdays or start is INVALID_DEPARTURE):
        raise ParseError(
            "has no day: write it like 2027-03-31 20:00 or Mon 20:00, add a column days, "
            'or join two columns with --column "trains.departure=DAY+TIME"'
        )
    return start


def _apply_days(parse_days: WeekdayParser, start: Time | None, days: str) -> Time | None:
    """Give a departure the weekdays in the cell `days`, or check that they agree with its own."""
    if not days or start is INVALID_DEPARTURE:
        return start
    if start is None:
        raise ParseError("needs a time of day: add a column departure, with times like 20:00")
    if (day := start.day) and (weekdays.is_weekdays(days) or days == str(day.isoweekday())):
        if weekdays.contradicts_date(days, day):
            raise ParseError(f"does not include the departure's day, {day:%A}: correct one of them")
    elif not start.weekdays:
        return start._replace(weekdays=parse_days(days))
    elif set(start.weekdays) != set(parse_days(days)):
        raise ParseError("differs from the departure's own day: keep one of them")
    return start


def _check_relative(column: str, value: Time | None, start: Time | None) -> Time | None:
    """Return `value`, or raise ParseError if it cannot be resolved for each departure `start`."""
    if value is None or start is INVALID_DEPARTURE:
        return None
    if value.day and start and not start.day:
        raise ParseError("is a date, but the train runs every week: write Tue 07:00 or 07:00 +1")
    if value.day:
        return value
    has_day = value.weekdays or value.days_later is not None or value.since_midnight >= ONE_DAY
    if start is None or (column == "arrival" and start.day and not has_day):
        raise ParseError("is not a date: write it like 2027-03-31 14:00, or 14:00 +1")
    days, start_days = value.weekdays, start.weekdays
    if days == start_days == weekdays.EVERY_DAY:  # `daily` beside `daily` pairs no days
        return value._replace(weekdays=())
    if days and len(days) != len(start_days):
        raise ParseError("does not name a day for each day that the train leaves: write 07:00 +1")
    # The number of distinct journey lengths, for each rotation of the list of days.
    length_counts = [
        len({(end - begin) % 7 for begin, end in zip(start_days, days[k:] + days[:k], strict=True)})
        for k in range(len(days))
    ]
    if 1 in length_counts and length_counts[0] > 1:
        raise ParseError(
            "gives journeys of unequal length, as days pair up in order with those of departure: "
            "reorder them, or give each departure its own row"
        )
    return value


class Calendar(NamedTuple):
    """The dates on which a row of trains may run, whatever its weekdays."""

    first: date
    last: date
    valid: list[Period]  # in any of these, if there are any
    not_on: list[Period]

    def allows(self, day: date | None) -> bool:
        """Return whether the row may run on `day`. With no day, it must have no restriction."""
        if day is None:
            return self == (date.min, date.max, [], [])
        is_valid = not self.valid or any(first <= day <= last for first, last in self.valid)
        is_excluded = any(first <= day <= last for first, last in self.not_on)
        return is_valid and self.first <= day <= self.last and not is_excluded


def read_calendars(table: Table) -> list[Calendar]:
    """Read each row's validity and exceptions."""

    def is_one_day(periods: list[Period]) -> bool:
        return len(periods) == 1 and periods[0][0] == periods[0][1]

    columns = [_parse_periods(table, x) for x in ("valid_from", "valid_to", "valid", "not_on")]
    calendars = []
    for row, starts, ends, valid, not_on in zip(table.rows, *columns, strict=True):
        first = starts[0][0] if is_one_day(starts) else date.min
        last = ends[0][0] if is_one_day(ends) else date.max
        if is_one_day(valid):
            table.add_cell_error(row, "valid", "is one day: write it like 2026-12-13 - 2027-03-27")
        if last < first:
            table.add_cell_error(row, "valid_to", "is before the first valid day: correct either")
        # `valid_from` and `valid_to` may also hold whole periods.
        periods = [period for cell in (starts, ends) if not is_one_day(cell) for period in cell]
        calendars.append(Calendar(first, last, [*valid, *periods], not_on))
    return calendars


def _parse_periods(table: Table, column: str) -> list[list[Period]]:
    """Return each row's periods; an empty list where the cell is blank."""
    notation = table.reader.date_formats[table.grid.file]
    if not notation.votes:  # so as not to overrule the dates of the other columns
        for cell in table.get_nonblank_cells(column):
            notation.count_votes(times.DATE_IN_TEXT.findall(strip_accents(str(cell))))

    def parse_cell(cell: Any) -> list[Period]:
        cell = cell.date() if isinstance(cell, datetime) else cell  # 1901-01-01 00:00 is no time
        is_date = (value := parse_time(cell)) and value.day
        parts = ["", cell, ""] if is_date else times.DATE_IN_TEXT.split(strip_accents(str(cell)))
        days = [notation.parse(part).day for part in parts[1::2]]
        return _build_periods(days, [gap.strip() for gap in parts[::2]])

    return table.parse_column(column, parse_cell, default=[])


def _build_periods(days: list[date], gaps: list[str]) -> list[Period]:
    """Combine dates into periods. `gaps` has the text before each date, and after the last."""
    if not days or not all(days):
        raise ParseError(NOT_A_PERIOD)
    # An open end is the earliest or the latest date.
    if len(days) == 1 and UNTIL.fullmatch(gaps[0]) and not gaps[1]:
        return [(date.min, days[0])]
    if len(days) == 1 and (UNTIL.fullmatch(gaps[1]) or (FROM.fullmatch(gaps[0]) and not gaps[1])):
        return [(days[0], date.max)]
    if gaps[-1].strip(".,;") or (gaps[0] and not FROM.fullmatch(gaps[0])):
        raise ParseError(NOT_A_PERIOD)
    periods = [(days[0], days[0])]
    for gap, day in zip(gaps[1:], days[1:], strict=False):
        first, last = periods[-1]
        if AND.fullmatch(gap):
            periods.append((day, day))
        elif UNTIL.fullmatch(gap) and first == last <= day:
            periods[-1] = first, day
        else:
            raise ParseError(NOT_A_PERIOD)
    return periods


def join_weekday_columns(table: Table) -> None:
    """Derive the column `days`, as masks like `1111100`, from a column of ticks per weekday."""
    headers = table.get_unused_headers()
    headers = {i: x for i, x in headers.items() if None not in map(_parse_tick, table.get_cells(i))}
    if "days" in table.column_indices or not (columns := weekdays.find_weekday_columns(headers)):
        return
    masks = {row: ["0"] * 7 for row in table.rows}
    for index, weekday in columns.items():
        for row, cell in table.get_cells_by_row(index).items():
            masks[row][weekday] = "1" if _parse_tick(cell) else "0"
    table.derived_cells["days"] = {
        row: "".join(x) if "1" in x else None for row, x in masks.items()
    }
    table.column_indices["days"], table.source_indices["days"] = min(columns), list(columns)
    table.used_indices.update(columns)


def _parse_tick(cell: Any) -> bool | None:
    """Return whether a cell under a weekday says that the train runs, or None if it is no tick."""
    text = strip_float(strip_accents(to_text(cell)))
    if is_blank(cell) or text in ("0", "."):
        return False
    return True if text in vocabulary.load_words("cells.ticks") else parse_yes_no(cell)
