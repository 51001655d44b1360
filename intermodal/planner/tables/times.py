"""Parsing a column of times in their time zones, and joining a column of days to one of times."""

import re
from datetime import date, datetime, timedelta, tzinfo
from functools import partial
from typing import Any

import numpy as np

from intermodal._utils.errors import format_count
from intermodal.planner.conventions import (
    BrokenCell,
    ParseError,
    TimeZones,
    strip_accents,
    to_hours,
    to_text,
)
from intermodal.planner.tables import dates, weekdays
from intermodal.planner.tables.dates import ONE_DAY, WINDOW, JoinedCell, Time, parse_time
from intermodal.planner.tables.numbers import is_number
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.table import Table, is_blank
from intermodal.problem import Floats

DATE_IN_TEXT = re.compile(
    r"(?<!\d)(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|\d{8}"
    r"|\d\d?(?:st|nd|rd|th|er|\.)?[- ]?(?:de )?[a-z]{3,}[-., ]*(?:de )?(?:\d{4}|\d\d)"
    r"|[a-z]{3,}\.? \d\d?, \d{4})(?!\d)"
)
SAMPLE_SIZE = 100  # cells that are inspected to tell what a column holds


def parse_hours(
    table: Table, column: str, place_column: str = "", is_deadline: bool = False
) -> Floats:
    """Parse a column of dated times as `parse_times` does, into hours since EPOCH; NaN if blank."""
    values = parse_times(table, column, place_column, is_deadline)
    if is_deadline:
        _warn_of_midnights(table, column, values)
    return convert_to_hours(table, column, [x.to_datetime() if x else None for x in values])


def parse_times(
    table: Table, column: str, place_column: str, is_deadline: bool, allow_undated: bool = False
) -> list[Time | None]:
    """Parse a column; None where blank or invalid. A bare date means its end if it `is_deadline`.

    A time with no UTC offset is in the zone that the table states for it, or else in that of the
    place in `place_column`.
    """
    notation = table.reader.date_formats[table.grid.file]

    def parse_cell(cell: Any) -> Time | None:
        if isinstance(cell, str) and WINDOW.search(cell):
            raise ParseError(
                "is a window of time: give one time, the earliest to leave or the latest to "
                "arrive. If it ends in a UTC offset, add the seconds, as in 06:00:00-08:00"
            )
        value = parse_time(cell)
        if allow_undated and not value and weekdays.is_weekdays(to_text(cell)):
            raise ParseError("has no time of day: write it like Mon 20:00")
        if not value or not (value.day or allow_undated):
            raise ParseError(notation.invalid_message)
        if is_deadline and value.day and _is_sentinel(value.day):
            table.add_note(f"{to_text(cell)} is read as no deadline")
            return None
        value = notation.parse(cell)
        if value.day and value.day.year not in dates.LIKELY_YEARS:
            raise ParseError(f"is in the year {value.day.year}: correct it, or leave it blank")
        if value.day and weekdays.contradicts_date(value.day_names, value.day):
            remedy = "correct the weekday or the date"
            raise ParseError(f"has a date that is a {value.day:%A}: {remedy}")
        is_end_of_day = is_deadline and value.is_bare_date
        return value._replace(since_midnight=ONE_DAY) if is_end_of_day else value

    values, zones = table.parse_column(column, parse_cell), parse_column_zones(table, column)
    cells, places = table.get_cells(column), table.get_cells(place_column)
    return table.map_rows(
        column, partial(_localize_time, table.reader), values, zones, cells, places
    )


def _is_sentinel(day: date) -> bool:
    """Return whether a date is a database's value for "never", such as 9999-12-31."""
    is_year_end = day.year >= 2099 and (day.month, day.day) == (12, 31)
    return is_year_end or day.year in (2999, 9999) or (day.year, day.month) == (2262, 4)


def _localize_time(
    reader: Reader, value: Time | None, column_zone: tzinfo | None, cell: Any, place: Any
) -> Time | None:
    """Return `value` in its own zone, or else in its column's or its place's.

    Unless the places have zones, raise ParseError if only some of the input's times have one.
    """
    if value is None:
        return None
    zone = value.zone or column_zone
    if reader.time_zones.by_place:
        zone = zone or reader.time_zones.get_zone(to_text(place))
    elif reader.first_time is None:
        reader.first_time, reader.time_zones = to_text(cell), TimeZones(zone)
    elif (reader.time_zones.default is None) != (zone is None):
        raise ParseError(
            f"has {'a' if zone else 'no'} time zone, unlike {reader.first_time!r}: give all times "
            "a UTC offset or a zone in their header, or give the places a column timezone"
        )
    if zone and value.day and not value.is_bare_date:
        local = value.to_datetime().replace(tzinfo=zone)
        dates.check_unambiguous(local)
        hour = local.replace(minute=0, second=0, tzinfo=None)
        reader.offsets.add((hour, local.utcoffset() or timedelta()))
    return value._replace(zone=zone) if zone else value


def parse_column_zones(table: Table, column: str) -> list[tzinfo | None]:
    """Return for each row the zone that the column's header or the table's zone column states."""
    if column not in table.column_indices:
        return [None] * len(table)
    header_zone = None
    for index in table.source_indices.get(column, [table.column_indices[column]]):
        if match := dates.TIMEZONE.search(table.get_header(index)):
            try:
                header_zone = dates.parse_timezone(match[0])
            except ParseError:
                message = "names an ambiguous time zone: write it like America/New_York or UTC-5"
                table.add_cell_error(table.header_row, index, message)
    if table.timezone_column is None:
        return [header_zone] * len(table)
    zones = table.parse_column(table.timezone_column, dates.parse_timezone)
    is_other = [zone and header_zone and zone != header_zone for zone in zones]
    message = f"differs from the zone in {table.get_header(column)!r}: keep one of them"
    table.add_cell_errors(is_other, table.timezone_column, message)
    return [header_zone or zone for zone in zones]


def convert_to_hours(table: Table, column: str, values: list[datetime | None]) -> Floats:
    """Convert a column's datetimes to hours since EPOCH; NaN for None.

    A weekly time may fall in an hour that a clock change skips or repeats. Of its two possible
    instants, the one is taken that keeps the plan feasible under both.
    """
    hours: dict[datetime | None, float] = {None: np.nan}
    is_later = column in ("ready", "arrival", "collect_from")
    for value in filter(None, set(values)):
        instants = {to_hours(value.replace(fold=fold), value.tzinfo) for fold in (0, 1)}
        hours[value] = max(instants) if is_later else min(instants)
        if len(instants) > 1:
            table.add_note(
                f"the clocks change at {value:%Y-%m-%d %H:%M}, so {table.get_header(column)!r} "
                f"is read as the {'later' if is_later else 'earlier'} of its two possible times"
            )
    return np.array([hours[value] for value in values], float)


def _warn_of_midnights(table: Table, column: str, values: list[Time | None]) -> None:
    """Warn of deadlines at 00:00, which exports and cell formats append to a bare date."""
    location = f"{table.grid}, column {table.get_header(column)!r}"
    has_only_midnights = table.column_indices.get(column) in table.grid.midnight_columns
    if has_only_midnights and column not in table.derived_cells and any(values):
        table.reader.add_warning(
            f"{location}: every time is 00:00, so each is read as the end of its day. "
            "Give the days as text, or as `.dt.date`, to confirm that"
        )
    # A bare date is at 24:00 by now, and is left out like that time.
    hours = np.array([x.since_midnight / ONE_DAY * 24 if x else 24 for x in values])
    is_typed = np.array([isinstance(cell, datetime) for cell in table.get_cells(column)], bool)
    midnight_count, night_count = np.sum(hours == 0), np.sum((hours > 0) & (hours < 6))
    is_mostly_midnight = midnight_count > np.sum(hours != 24) / 2
    if is_mostly_midnight or np.sum(is_typed & (hours == 0)) >= max(night_count, 1):
        table.reader.add_warning(
            f"{location}: 00:00 is read as the start of the day, in "
            f"{format_count(midnight_count, 'row')}. For its end, give the day alone, or 23:59"
        )


def _is_time_of_day(cell: Any) -> bool:
    """Return whether a cell has a time of day, and no date or weekday."""
    value = parse_time(cell)
    return bool(value and not value.day and not value.day_names)


def _is_date(cell: Any) -> bool:
    """Return whether a cell is a date, with or without a time of day."""
    value = parse_time(cell)
    return bool(value and value.day)


def has_times_of_day(table: Table, index: int) -> bool:
    """Return whether any of a column's first cells is a time of day, or a window, alone."""
    cells = table.get_nonblank_cells(index)[:SAMPLE_SIZE]
    return any(_is_time_of_day(cell) or WINDOW.match(to_text(cell)) for cell in cells)


def has_dates(table: Table, index: int) -> bool:
    """Return whether a column's first cells are all dates, other than serial numbers."""
    cells = table.get_nonblank_cells(index)[:SAMPLE_SIZE]
    return bool(cells) and all(_is_date(cell) and not is_number(cell) for cell in cells)


def has_date(cell: Any) -> bool:
    """Return whether a cell is a date or has one in its text. A serial number does not count."""
    return any(map(_is_date, DATE_IN_TEXT.findall(strip_accents(to_text(cell)))))


def has_own_time(cell: Any) -> bool:
    """Return whether `cell` has a date and a time other than 00:00, or weekdays and any time."""
    value = parse_time(cell)
    return bool(value and (value.since_midnight if value.day else value.day_names))


def join_date_and_time(table: Table, column: str, date_index: int, time_index: int) -> None:
    """Derive `column` from a column of days and one of times, given in either order."""
    table.used_indices.update((date_index, time_index))
    if has_times_of_day(table, date_index) and not has_times_of_day(table, time_index):
        date_index, time_index = time_index, date_index
    days = table.get_cells(date_index)
    joined = table.map_rows(time_index, _join_cells, days, table.get_cells(time_index))
    cells = zip(table.rows, joined, days, strict=True)
    table.derived_cells[column] = {row: cell or day for row, cell, day in cells}
    table.source_indices[column] = [date_index, time_index]


def _join_cells(day_cell: Any, time_cell: Any) -> Any:
    """Return one cell for a day and its time. Raise ParseError if the day has another time."""
    if isinstance(time_cell, BrokenCell):
        return time_cell
    if is_blank(time_cell) or isinstance(day_cell, BrokenCell):
        return day_cell
    time = parse_time(time_cell) if _is_time_of_day(time_cell) else None
    if is_blank(day_cell):  # beside which exports write 00:00
        return None if time and not time.since_midnight else time_cell
    if has_own_time(day_cell) and (own := parse_time(day_cell)):
        if not time or time.since_midnight != own.since_midnight:
            raise ParseError("differs from the time in the column of its day: keep one of them")
        return day_cell
    joined = JoinedCell(f"{to_text(day_cell)} {to_text(time_cell)}")
    if not time and _is_date(day_cell) and not re.match(r"0[.,]", to_text(time_cell)):
        time = parse_time(f"2000-01-01 {to_text(time_cell)}")  # `kl. 20:00` needs a date before it
    if not time:  # the text may still be valid as a whole, as a weekday and its date are
        return joined if _is_date(day_cell) else str(joined)
    # A day such as `Tue`, `+1` or `B` is valid only before a time.
    days = dates.parse_time_candidates(day_cell if _is_date(day_cell) else f"{day_cell} 00:00")
    day_first, month_first = (day and _merge_times(day, time) for day in days)
    joined.candidates = day_first, month_first
    return joined


def _merge_times(day: Time, time: Time) -> Time | None:
    """Return `time` on the date, weekdays or day offset of `day`; None if their offsets differ."""
    time = time._replace(day_names=day.day_names)
    if day.day:
        return time._replace(day=day.day + (time.days_later or 0) * ONE_DAY, days_later=None)
    offsets = {day.days_later, time.days_later} - {None}
    return time._replace(days_later=next(iter(offsets), None)) if len(offsets) < 2 else None
