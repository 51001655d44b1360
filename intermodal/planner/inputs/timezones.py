"""The time zones of the places, and the time at which the plan is made."""

from collections.abc import Mapping
from datetime import date, datetime, timezone, tzinfo
from itertools import product
from statistics import mode
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from intermodal._utils.errors import InputError, format_list
from intermodal.planner.conventions import ParseError, TimeZones, fold_label, to_hours, to_text
from intermodal.planner.inputs.schedules import TIME_COLUMNS
from intermodal.planner.tables import dates
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.table import Table
from intermodal.planner.tables.times import parse_column_zones

type NowLike = str | date | None

DST_REGIONS = ("Europe/", "America/")  # the zones by whose rules UTC offsets may change


def read_timezones(tables: Mapping[str, Table], place_names: list[str]) -> None:
    """Set the reader's time zones. Call it before parsing any time.

    If no place has a zone, and the headers name just one, other than UTC, every place is in it.
    """
    reader, places = tables["orders"].reader, tables.get("places")
    if places and any(values := places.parse_column("timezone", _parse_place_zone)):
        pairs = zip(places.parse_names("place"), values, strict=True)
        zones = {fold_label(name): zone for name, zone in pairs if zone}
        zone = mode(zones.values())
        reader.time_zones = TimeZones(zone, zones)
        if others := format_list(x for x in place_names if x and fold_label(x) not in zones):
            places.add_note(f"{zone}, the zone of most places, is also taken for {others}")
        return
    stated = set[tzinfo]()
    for name, column in product(["orders", "trains"], ["ready", "due", *TIME_COLUMNS]):
        stated.update(filter(None, parse_column_zones(tables[name], column)))
    # Systems export UTC wherever they are, so it says nothing about the other columns.
    if len(stated) == 1 and str(zone := stated.pop()) != "UTC":
        reader.time_zones = TimeZones(zone, dict.fromkeys(map(fold_label, place_names), zone))
        reader.add_note(f"all times are read in {zone}, the only zone that the input names")


def _parse_place_zone(cell: Any) -> tzinfo | None:
    """Parse a place's zone. `GMT+1` is refused, as it does not say if there is summer time."""
    zone = dates.parse_timezone(cell)
    if isinstance(zone, timezone) and to_text(cell).upper() != "UTC":
        raise ParseError("is no time zone, but a fixed offset: write it like Europe/Berlin")
    return zone


class Now:
    """The argument of `--now`; false if none is given. A date with no time means its start."""

    def __init__(self, reader: Reader, given: NowLike) -> None:
        self._reader = reader
        self._is_system_time = isinstance(given, str) and given.strip().lower() == "now"
        self._value: datetime | None = None
        if self._is_system_time:
            self._value = datetime.now().astimezone().replace(second=0, microsecond=0)
        elif given is not None:
            self._value = _parse_now(given, reader.date_order)

    def __bool__(self) -> bool:
        return self._value is not None

    def to_hours(self) -> float:
        """Return hours since EPOCH, in the zone of the times parsed so far; NaN if not given."""
        return np.nan if self._value is None else to_hours(self._value, self._infer_zones()[0])

    def validate(self) -> None:
        """Once all times are parsed, raise InputError unless this one is comparable with them."""
        value, zones = self._value, self._infer_zones()
        if value and value.tzinfo and zones == [None] and not self._is_system_time:
            raise InputError(
                "--now has a UTC offset, but the input's times have none: give it on their clock"
            )
        if value is None or value.tzinfo:
            return
        if len(zones) > 1:
            options = " or ".join(repr(to_text(value.replace(tzinfo=zone))) for zone in zones)
            raise InputError(f"the UTC offset of --now is ambiguous: give {options}")
        try:
            dates.check_unambiguous(value.replace(tzinfo=zones[0]))
        except ParseError as error:
            raise InputError(f"--now {to_text(value)} {error}") from None
        if len(set(self._reader.time_zones.by_place.values())) > 1:
            self._reader.add_note(f"--now is read in {zones[0]}, the zone of most places")

    def _infer_zones(self) -> list[tzinfo | None]:
        """Return the zones in which the time may be meant, the likeliest first.

        If the input has only UTC offsets, the candidates are the IANA zones that explain them all.
        """
        now, observed = self._value, self._reader.offsets
        if now is None or now.tzinfo or self._reader.time_zones.by_place or not observed:
            return [self._reader.time_zones.default]
        zones = (ZoneInfo(x) for x in sorted(available_timezones()) if x.startswith(DST_REGIONS))
        consistent = [zone for zone in zones if all(zone.utcoffset(t) == x for t, x in observed)]
        observed_offsets = {offset for _, offset in observed}
        offsets = {zone.utcoffset(now) for zone in consistent} or observed_offsets
        if consistent and len(offsets) == 1 and offsets <= observed_offsets:
            return [consistent[0]]
        _, nearest = min(observed, key=lambda pair: (abs(pair[0] - now), pair[1]))
        return [timezone(x) for x in (nearest, *offsets - {nearest}) if x is not None]


def _parse_now(given: str | date, date_order: str | None) -> datetime:
    """Parse the argument of `--now`, or raise InputError."""
    day_first, month_first = dates.parse_time_candidates(given)
    is_settled = date_order or dates.is_dotted(str(given))
    if day_first and month_first and day_first != month_first and not is_settled:
        raise InputError(f"--now {given} can be read in two ways: write it like 2027-03-04 08:00")
    value = (month_first or day_first) if date_order == "mdy" else (day_first or month_first)
    is_dated = value and value.day and value.day.year in dates.LIKELY_YEARS
    if not (value and is_dated and isinstance(given, str | date)):
        raise InputError(f"--now must be a time such as '2027-03-04 08:00', or now, not {given!r}")
    return value.to_datetime()
