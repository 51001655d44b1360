"""The grammar of a cell that gives a date, a time of day, both, or a time zone.

A general date parser would fill in whatever is missing from today's date, and so guess silently.
"""

import re
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from numbers import Real
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from intermodal._utils.errors import format_suggestion
from intermodal.planner.conventions import ParseError, strip_accents, to_text
from intermodal.planner.tables.weekdays import Days, is_weekdays, parse_month

ONE_DAY = timedelta(days=1)
MAX_DATED_TIME = timedelta(hours=47, minutes=59)  # `25:10` is the next day, but `81:00` is a typo
# A spreadsheet stores a date as its serial number: the days since this epoch.
SERIAL_EPOCH = datetime(1899, 12, 30)
MIN_SERIAL, MAX_SERIAL = 20_000, 80_000  # 1954 to 2119; other numbers are not taken for dates
SENTINEL_SERIAL = 2_958_465  # 9999-12-31
LIKELY_YEARS = range(1950, 2201)  # any other is a typo

# 10.05.00 is a time of day, but 01.01.00 and 10/05/00 are in the year 2000.
SHORT_YEAR = r"(?!00)\d\d|(?<=/)00|(?<=01\.01\.)00"
DATE_PATTERNS = [
    re.compile(rf"(?P<d>\d\d?)([./])\s?(?P<m>\d\d?)\2\s?(?P<y>{SHORT_YEAR}|\d{{4}})\.?"),
    re.compile(r"(?P<d>\d\d?)-(?P<m>\d\d?)-(?P<y>\d{4})"),
    re.compile(r"(?P<y>\d{4})([-/.])\s?(?P<m>\d\d?)\2\s?(?P<d>\d\d?)\.?"),
    re.compile(r"(?P<y>20\d\d|9999)(?P<m>\d\d)(?P<d>\d\d)(\.0)?"),
    re.compile(r"(?P<d>\d\d?)(st|nd|rd|th|er|\.)?[- /]?(?P<m>[a-z]{3,})[-., /]*(?P<y>\d\d|\d{4})"),
    re.compile(r"(?P<m>[a-z]{3,})\.? (?P<d>\d\d?)(st|nd|rd|th)?,? (?P<y>\d{4})"),
    re.compile(r"(?P<y>\d{4})\.?[- ](?P<m>[a-z]{3,})\.?[- ](?P<d>\d\d?)\.?"),
]
FILLERS = re.compile(r"(?<= )(de|del|a las|as|a|um|om|alle|ore|kl\.?|r\.|godz\.) | (r\.|uur)$")
DAYS_THEN_DATE = re.compile(r"(?P<days>[^\W\d]+(?:-feira)?)\.?,?\s+(?:den |le )?(?P<date>.+)")
DAYS_THEN_TIME = re.compile(r"(?P<days>\D+?)(?:\s+a)?[-\s,]*(?P<time>\d.*)")
TIME_THEN_DAYS = re.compile(r"(?P<time>\d\d?:\d\d)[\s,]+(?P<days>[^\W\d]\D*)")

UTC_OFFSET = r"z|utc|gmt|(?:utc|gmt)? ?(?P<zone_hours>[-+]\d\d?)(?::?(?P<zone_minutes>\d\d))?"
TIME_AT_END = re.compile(
    r"(?:t|,?\s+(?:at\s+)?)(?P<hour>\d\d?)"
    r"(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:\.\d+)?))?|(?=\s*[ap]))"
    rf"\s*(?:(?P<meridiem>[ap])\.?m\.?)?\s*(?P<zone>{UTC_OFFSET})?$"
)
DAY_UNIT = r"\s*(?:d|days?|t|tage?|j)?\s*\)?$"
DAY_OFFSETS = [
    # `07:00 +1`, but not +01 or 07:00+10, which are UTC offsets
    re.compile(rf"\s*\(?\s*[dj]?\s*\+\s*(\d|\d\d(?=\s*[dtj)])|(?<=\s\+)[1-9]\d){DAY_UNIT}"),
    re.compile(rf"(?:\s+|\s*\(|\s*[dj] ?)(-[12]){DAY_UNIT}"),
    re.compile(r"^[dj]? ?([-+]\d\d?)[\s,]+"),
    # A is the day of departure, and B the next; h would be for hours
    re.compile(r"^\(?([a-g])\)?(?:[\s/-]*(?=\d\d?[:.h]\d\d)|\s+(?=\d{4}$))"),
    re.compile(r"(?<=[:.h]\d\d)[\s(/]*([a-g])\)?$"),
]
# A spreadsheet's time is a number of days. But 0.25 may be 00:25, and 7.3 may be 07:30.
DAY_FRACTION = re.compile(r"0([.,](\d|[6-9]\d|\d{3,}))?|[1-9][.,]\d{3,}")
WINDOW = re.compile(r"(?<![\d:.t])(\d\d?[:.]\d\d)\s*(?:[-–]|to|bis)\s*(\d\d?[:.]\d\d)\D*$", re.I)

FRACTIONAL_OFFSETS = -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 8.75, 9.5, 10.5, 12.75, 13.75
VALID_OFFSETS = {timedelta(hours=hours) for hours in (*range(-12, 15), *FRACTIONAL_OFFSETS)}
# In everyday use, each of these means the region's local time in any season.
REGIONAL_ZONES = {"cet": "CET", "mez": "CET", "eet": "EET", "wet": "WET"}
SUMMER_OFFSETS = {"cest": "+2", "mesz": "+2", "eest": "+3", "bst": "+1"}
TIMEZONE = re.compile(  # in a header
    r"(?<![a-z])(?:(?:africa|america|asia|atlantic|australia|europe|pacific)/[\w/-]+"
    r"|(?:utc|gmt) ?[-+]\d\d?(?::?\d\d)?|[-+]\d\d:\d\d|cet ?/ ?cest|mez ?/ ?mesz"
    r"|(?<!^)(?-i:[ECMP][SD]T)(?!\.)"  # but `Est. arrival` is an estimate
    rf"|utc|gmt|{'|'.join([*REGIONAL_ZONES, *SUMMER_OFFSETS])})(?![a-z])",
    re.I,
)


class Time(NamedTuple):
    """The parts of a time as they are written. It has a date, a time of day, or both."""

    day: date | None = None  # `2027-03-15 25:10` is on the 15th
    since_midnight: timedelta = timedelta()  # over a day for `25:10`
    zone: tzinfo | None = None
    is_bare_date: bool = False  # it has no time of day, not even 00:00
    days_later: int | None = None  # than the departure: 1 for `07:00 +1` and for `B 07:00`
    day_names: str = ""  # such as `mon-fri`, in a language that only the whole table determines
    weekdays: Days = ()  # set by whoever knows that language

    def to_datetime(self, default_day: date = date.min) -> datetime:
        """Return the time on its own date, or else on `default_day`."""
        return datetime.combine(self.day or default_day, time(), self.zone) + self.since_midnight


type Candidates = tuple[Time | None, Time | None]  # day first and month first; None if invalid


class JoinedCell(str):
    """The text of a cell with a day and one with its time, and their combined value."""

    candidates: Candidates = None, None


def parse_time_candidates(cell: Any) -> Candidates:
    """Parse a cell once day first and once month first.

    >>> [str(value.to_datetime()) for value in parse_time_candidates("03/04/2027 2 PM")]
    ['2027-04-03 14:00:00', '2027-03-04 14:00:00']
    """
    if isinstance(cell, JoinedCell):
        return cell.candidates
    if isinstance(cell, str):
        return _parse_text(cell)
    if isinstance(cell, Real) and not isinstance(cell, bool):
        value = _parse_number(cell)
    else:
        value = _convert_object(cell)
    return value, value


def parse_time(cell: Any) -> Time | None:
    """Return either candidate, for a caller to which the date order does not matter.

    >>> {str(parse_time(cell).since_midnight) for cell in ("8 pm", "20h00", 2000, 20 / 24)}
    {'20:00:00'}
    >>> parse_time("C 07:00").days_later, parse_time("07:00-22:00")
    (2, None)
    """
    day_first, month_first = parse_time_candidates(cell)
    return day_first or month_first


def is_dotted(text: str) -> bool:
    """Return whether a date is written like 03.04.2027, which is day first wherever it is used."""
    return bool(re.search(r"\d\.\s?\d\d?\.", text))


def _convert_object(cell: Any) -> Time | None:
    """Convert a datetime, date, time or timedelta."""
    if cell != cell:  # NaT
        return None
    if isinstance(cell, datetime):
        # A DataFrame's time knows its offset, even in an hour that a clock change repeats.
        zone = timezone(cell.utcoffset() or timedelta()) if is_ambiguous(cell) else cell.tzinfo
        day = cell.date() if cell.year > 1904 else None  # or it is on a spreadsheet's epoch
        return Time(day, datetime.combine(date.min, cell.time()) - datetime.min, zone)
    if isinstance(cell, date):
        return Time(cell, is_bare_date=True)
    zone = getattr(cell, "tzinfo", None)
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell, None) - datetime.min
    if isinstance(cell, timedelta) and cell >= timedelta():
        return Time(None, timedelta(seconds=round(cell.total_seconds())), zone)
    return None


def _parse_number(cell: Any) -> Time | None:
    """Parse a serial number, a fraction of a day, or digits like 20270331 and 2000."""
    number = float(cell)
    if number // 1 == SENTINEL_SERIAL:
        return Time(date.max, is_bare_date=True)
    if MIN_SERIAL < number < MAX_SERIAL:
        epoch = getattr(cell, "epoch", SERIAL_EPOCH)  # a workbook may count from 1904
        value = epoch + timedelta(seconds=round(86400 * number))
        return _convert_object(value.date() if number.is_integer() else value)
    if 0 < number < 1 or DAY_FRACTION.fullmatch(to_text(number)):
        return Time(None, timedelta(seconds=round(86400 * number)))
    text = to_text(number)
    return (_parse_dated(text)[0] or _parse_time_of_day(text)) if number.is_integer() else None


@lru_cache(maxsize=2**17)
def _parse_text(cell: str) -> Candidates:
    """Parse a number, or else a date or a time of day, either of which may have weekdays."""
    if re.fullmatch(rf"(\d{{5}}|{SENTINEL_SERIAL})([.,]\d+)?|{DAY_FRACTION.pattern}", cell):
        return parse_time_candidates(float(cell.replace(",", ".")))
    text = strip_accents(cell)
    if any(candidates := _parse_dated(text)):
        return candidates
    if match := DAYS_THEN_DATE.fullmatch(text):
        candidates = _parse_dated(match["date"], match["days"])
        if any(candidates) and is_weekdays(match["days"]):
            return candidates
    value = _parse_time_of_day(text)
    if not value and (match := TIME_THEN_DAYS.fullmatch(text) or DAYS_THEN_TIME.fullmatch(text)):
        value = _parse_time_of_day(match["time"], match["days"])
    return value, value


def _parse_dated(text: str, day_names: str = "") -> Candidates:
    """Parse unaccented lower-case text that has a date and perhaps a time."""
    text = _normalize_time_suffix(FILLERS.sub("", text))
    value: Time | None = Time(is_bare_date=True)
    if match := TIME_AT_END.search(text):
        value = _convert_time_match(match, MAX_DATED_TIME if ":" in match[0] else ONE_DAY)
        text = text[: match.start()]
    for pattern in DATE_PATTERNS:
        if value and (match := pattern.fullmatch(text)):
            value = value._replace(day_names=day_names)
            year, month, day = match.group("y", "m", "d")
            day_first = _set_date(value, year, month, day)
            has_two_orders = month.isdigit() and match.start("y") > 0
            return day_first, _set_date(value, year, day, month) if has_two_orders else day_first
    return None, None


def _set_date(value: Time, year: str, month: str, day: str) -> Time | None:
    """Return `value` on this date, or None if there is no such date."""
    full_year = int(year) + (2000 if len(year) == 2 else 0)
    try:
        return value._replace(day=date(full_year, parse_month(month), int(day)))
    except ValueError:
        return None


def _parse_time_of_day(text: str, day_names: str = "") -> Time | None:
    """Parse lower-case text such as `2000`, `20:00+01:00` or `07:00 +1`."""
    # 06:00-08:00 would parse as a time with a UTC offset, and 0.25 may be a fraction of a day.
    if WINDOW.search(text) or re.fullmatch(r"0[.,]\d\d", text):
        return None
    days_later = None
    if match := next(filter(None, (pattern.search(text) for pattern in DAY_OFFSETS)), None):
        days_later = ord(match[1]) - ord("a") if match[1].isalpha() else int(match[1])
        text = match.re.sub("", text)
    # A bare 2510, 25.10 or 48h is likelier a number, a date or a duration than a time.
    maximum = timedelta.max if re.match(r"\d\d[:h]\d\d", text) else ONE_DAY
    text = re.sub(r"^(\d\d?)(\d\d)(\.0)?$", r"\1:\2", text)
    match = TIME_AT_END.fullmatch(f" {_normalize_time_suffix(text)}")
    value = _convert_time_match(match, maximum) if match else None
    return value and value._replace(days_later=days_later, day_names=day_names)


def _normalize_time_suffix(text: str) -> str:
    """Rewrite a trailing `20h30`, `20h` or `20:30 uhr` as hh:mm."""
    text = re.sub(r"(?<![\d:.])(\d\d?) ?(?:h|uhr) ?(\d\d)$", r"\1:\2", text)
    text = re.sub(r"(?<![\d:.])(\d\d?) ?(?:h|uhr)$", r"\1:00", text)
    return re.sub(r"(?<=\d) ?(h|hrs|uhr)$", "", text)


def _convert_time_match(match: re.Match[str], maximum: timedelta) -> Time | None:
    """Convert a match of TIME_AT_END. Return None if it is invalid or after `maximum`."""
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    if minute >= 60 or second >= 60 or (match["meridiem"] and hour > 12):
        return None
    if match["meridiem"]:
        hour = hour % 12 + (12 if match["meridiem"] == "p" else 0)
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    zone = _convert_offset_match(match) if match["zone"] else None
    is_valid = since_midnight <= maximum and (zone or not match["zone"])
    return Time(None, since_midnight, zone) if is_valid else None


def _convert_offset_match(match: re.Match[str]) -> timezone | None:
    """Convert a match of UTC_OFFSET. Return None if no place has that offset."""
    hours = match["zone_hours"] or "+0"
    offset = timedelta(hours=int(hours), minutes=int(hours[0] + (match["zone_minutes"] or "0")))
    return timezone(offset) if offset in VALID_OFFSETS else None


def parse_timezone(cell: Any) -> tzinfo | None:
    """Parse an IANA name, an abbreviation with one meaning, or an offset. `local` gives None.

    >>> [str(parse_timezone(text)) for text in ("europe/berlin", "MEZ", "GMT+1", "CEST", "local")]
    ['Europe/Berlin', 'CET', 'UTC+01:00', 'UTC+02:00', 'None']
    """
    text = re.sub(r" ?/ ?(cest|mesz)$", "", to_text(cell).lower())
    if text in ("local", "local time", "lt"):
        return None
    match = re.fullmatch(UTC_OFFSET, SUMMER_OFFSETS.get(text, text))
    if match and (zone := _convert_offset_match(match)):
        return zone
    if name := REGIONAL_ZONES.get(text) or _list_iana_names().get(text):
        return ZoneInfo(name)
    suggestion = format_suggestion(text, _list_iana_names().values(), 0.8)
    raise ParseError(f"is no time zone{suggestion}: write it like Europe/Berlin")


@cache
def _list_iana_names() -> dict[str, str]:
    """Return the zones by lower-case name, without the likes of Etc/GMT+1, which is UTC-1."""
    return {x.lower(): x for x in available_timezones() if "/" in x and "GMT" not in x}


def is_ambiguous(value: datetime) -> bool:
    """Return whether a clock change skips or repeats this local time."""
    if value.tzinfo is None:
        return False
    value = datetime.combine(value.date(), value.timetz())  # a pandas Timestamp may ignore `fold`
    return value.replace(fold=0).utcoffset() != value.replace(fold=1).utcoffset()


def check_unambiguous(value: datetime) -> None:
    """Raise ParseError if a clock change skips or repeats this local time."""
    if is_ambiguous(value):
        examples = " or ".join(value.replace(fold=fold).isoformat(" ") for fold in (0, 1))
        raise ParseError(
            f"does not exist or exists twice, as the clocks change: write it as {examples}"
        )
