"""Format and parse a plan's columns `itinerary` and `replanned_from`.

A later plan parses them for the times and terminals of trains that the timetable no longer lists.
"""

import re
from collections.abc import Iterable
from datetime import datetime, tzinfo
from math import isnan, nan
from typing import NamedTuple

from intermodal.planner.conventions import TimeZones, to_datetime, to_hours, to_text

TIME = r"\((\?|\d{4}-\d\d-\d\d \d\d:\d\d[\d:+-]*)\)"
NUMBER = r"(\?|[\d.e+-]+)"
FIGURES = rf" \[price {NUMBER}, {NUMBER} kg, fixed cost {NUMBER}\]"
LEG = re.compile(rf"(.+?) {TIME} to (.+?) {TIME}(?:{FIGURES})?(?:, then |$)", re.DOTALL)
DIVERSION = re.compile(rf"(.+?), reached by (truck|train) {TIME}(?:, then |$)", re.DOTALL)


class Leg(NamedTuple):
    """The part of a journey on one train. Times are hours since `EPOCH`, or NaN."""

    origin: str
    departure: float
    destination: str
    arrival: float
    # Stated only for a journey with several trains or a charter, whose figures the plan's own
    # columns cannot attribute to each train.
    price: float = nan
    co2_kg: float = nan
    fixed_cost: float = 0


class Diversion(NamedTuple):
    """A change of route for started containers, decided by the plan that was made at `time`."""

    place: str  # the terminal at which the new route begins
    time: float
    by_rail: bool  # whether they reach that terminal by train, or else by truck


def format_itinerary(legs: Iterable[Leg], time_zones: TimeZones) -> str:
    """Format the legs, with each time in the time zone of its place.

    >>> format_itinerary([Leg("Köln", 20, "Busto", nan)], TimeZones())
    'Köln (2000-01-01 20:00) to Busto (?)'
    """
    texts = []
    for origin, departure, destination, arrival, *figures in legs:
        text = f"{origin} ({format_hours(departure, time_zones.get_zone(origin))}) to "
        text += f"{destination} ({format_hours(arrival, time_zones.get_zone(destination))})"
        price, co2_kg, fixed_cost = ("?" if isnan(x) else f"{x:.12g}" for x in figures)
        if price != "?":
            text += f" [price {price}, {co2_kg} kg, fixed cost {fixed_cost}]"
        texts.append(text)
    return ", then ".join(texts)


def parse_itinerary(text: str, time_zones: TimeZones) -> tuple[Leg, ...]:
    """Parse the legs. Raises ValueError if any part of `text` is invalid.

    >>> parse_itinerary("Köln (2000-01-01 20:00) to Busto (?)", TimeZones())[0][:4]
    ('Köln', 20.0, 'Busto', nan)
    """
    if LEG.sub("", text):
        raise ValueError(text)
    legs = []
    for origin, departure, destination, arrival, *figures in LEG.findall(text):
        start = origin, _parse_time(departure, time_zones.get_zone(origin))
        end = destination, _parse_time(arrival, time_zones.get_zone(destination))
        legs.append(Leg(*start, *end, *(float(x.replace("?", "nan")) for x in figures if x)))
    return tuple(legs)


def format_diversions(diversions: Iterable[Diversion], zone: tzinfo | None) -> str:
    """Format a cell of the column `replanned_from`.

    >>> format_diversions([Diversion("Köln", 20, False)], None)
    'Köln, reached by truck (2000-01-01 20:00)'
    """
    return ", then ".join(
        f"{place}, reached by {'train' if by_rail else 'truck'} ({format_hours(hours, zone)})"
        for place, hours, by_rail in diversions
    )


def parse_diversions(text: str, time_zones: TimeZones) -> tuple[Diversion, ...]:
    """Parse a cell of the column `replanned_from`. Raises ValueError for an invalid time."""
    return tuple(
        Diversion(place, _parse_time(time, time_zones.default), mode == "train")
        for place, mode, time in DIVERSION.findall(text)
    )


def _parse_time(text: str, zone: tzinfo | None) -> float:
    return nan if text == "?" else to_hours(datetime.fromisoformat(text), zone)


def format_hours(hours: float, zone: tzinfo | None) -> str:
    """Format hours since `EPOCH` as a time in `zone`, and NaN as "?"."""
    return "?" if isnan(hours) else to_text(to_datetime(hours, zone))
