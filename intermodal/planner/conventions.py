"""The representation of cells, names and times that the whole planner shares."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple

EPOCH = datetime(2000, 1, 1, tzinfo=UTC)  # times are hours since this
STROKED_LETTERS = str.maketrans("łøđıħ", "lodih")  # Unicode does not decompose these


@dataclass(frozen=True)
class BrokenCell:
    """A cell that must not be read as blank: an error, an uncomputed formula or a merged cell."""

    shown: str
    remedy: str = "is an Excel error: correct the formula, or type the value"


class ParseError(ValueError):
    """A cell cannot be parsed. The message, with cause and remedy, follows the cell's text."""


class TimeZones(NamedTuple):
    """The time zones of an input. It has none if no time or place states one."""

    default: tzinfo | None = None  # that of most places, or else the first UTC offset that was read
    by_place: Mapping[str, tzinfo] = {}  # by `fold_label`

    def get_zone(self, place: str) -> tzinfo | None:
        """Return the time zone of a place."""
        return self.by_place.get(fold_label(place), self.default)


def to_datetime(hours: float, zone: tzinfo | None) -> datetime:
    """Convert hours since `EPOCH` to a datetime in `zone`, or a naive one, rounded to seconds."""
    time = EPOCH + timedelta(seconds=round(3600 * hours))
    return time.astimezone(zone) if zone else time.replace(tzinfo=None)


def to_hours(time: datetime, zone: tzinfo | None) -> float:
    """Convert `time` to hours since `EPOCH`.

    A naive `time` is interpreted in `zone`. If `zone` is None, the wall-clock time is interpreted
    as UTC, even if `time` has a tzinfo.
    """
    if zone is None or time.tzinfo is None:
        time = time.replace(tzinfo=zone or UTC)
    return (time - EPOCH).total_seconds() / 3600


def to_text(cell: Any) -> str:
    """Format a cell as a user would type it: 3.0 as "3", and a blank as ""."""
    if isinstance(cell, BrokenCell):
        return cell.shown
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime):
        return cell.isoformat(" ", "seconds" if cell.second else "minutes")
    return "" if cell is None else str(cell)


def fold_name(name: str) -> str:
    """Normalise the Unicode form, case and whitespace of a name, for comparison."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def strip_accents(name: str) -> str:
    """Normalise a name as `fold_name` does, and remove its accents.

    >>> strip_accents("Łódź"), strip_accents("Tromsø")
    ('lodz', 'tromso')
    """
    if name.isascii():  # most names, and several times faster
        return " ".join(name.lower().split())
    letters = unicodedata.normalize("NFKD", fold_name(name)).translate(STROKED_LETTERS)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def strip_float(name: str) -> str:
    """Remove the `.0` that a column of floats appends to an integer name."""
    return name[:-2] if re.fullmatch(r"\d+[.,]0", name) else name


@lru_cache(maxsize=2**16)
def fold_label(name: str) -> str:
    """Normalise the name of a place or a train, which may be a number, for comparison."""
    return strip_float(fold_name(name))


def to_snake_case(cell: Any) -> str:
    """Normalise a header, a rate's name or a table's name to snake case.

    >>> to_snake_case(" Road cost"), to_snake_case("ROAD-COST:"), to_snake_case("CO₂ (kg)")
    ('road_cost', 'road_cost', 'co2_kg')
    """
    return re.sub(r"[\W_]+", "_", fold_name(to_text(cell))).strip("_")


def normalize_header(cell: Any) -> str:
    """Normalise a header without separators, so that `RoadCost` equals `road_cost`."""
    return to_snake_case(cell).replace("_", "")


def split_prefix(header: str) -> str:
    """Normalise a header to snake case, splitting the prefix off `MaxTEU` or `Price20ft`."""
    return to_snake_case(re.sub(r"^([Mm]ax|[Pp]rice)(?=[A-Z\d])", r"\1_", header))
