"""Parsing the words for units and currencies. `column_units` decides which apply to a column."""

import re
from fractions import Fraction
from typing import Any, NamedTuple

from intermodal.planner import vocabulary
from intermodal.planner.conventions import fold_name, normalize_header, to_snake_case
from intermodal.planner.tables.numbers import CURRENCY, FormattedNumber, find_currency, is_number

# By word: the kind of quantity, and the word's size in that kind's canonical unit.
UNITS, LOAD_UNITS = (
    {
        word: (kind, float(Fraction(size)))
        for kind, sizes in vocabulary.load_entry(name).items()
        for size, words in sizes.items()
        for word in words
    }
    for name in ("units.sizes", "units.load_sizes")
)
LOAD_UNITS |= {word: unit for word, unit in UNITS.items() if unit[0] in ("kg", "km")}
CURRENCY_NAMES = vocabulary.load_entry("units.currency_names")
SPEEDS = vocabulary.load_entry("units.speeds")
FILLERS, PER = vocabulary.load_words("units.fillers"), vocabulary.load_words("units.per")
CONTAINER_SIZE = re.compile(r"[234][05](?:ft|'|hc|dv|dc|gp)+")
CONTAINER_TYPES = re.compile(f"{CONTAINER_SIZE.pattern}|trailer|swap|bod(y|ies)")  # one to a wagon
NUMBER_THEN_UNIT = re.compile(r"(\D{0,4}\d[\d.,'’\s]*?)\s*([^\d\s.,'’].*)")
NUMBER_THEN_WORD = re.compile(r"(.*\d) ?([^\W\d]+)\.?")


class Unit(NamedTuple):
    """A unit's size in the canonical unit of its kind, and its currency if it has one."""

    size: float = 1
    currency: str | None = None


def split_tokens(text: str) -> list[str]:
    """Split a header or a unit into lower-case words and symbols."""
    text = re.sub(r"(?<=\d)[ _]ft", "ft", fold_name(text))  # or it would be the forint
    return re.findall(rf"{CONTAINER_SIZE.pattern}|[^\W_]+|[€£$¥₹₽₺₴/°]", text)


def tokenize_header(header: str) -> list[str]:
    """Tokenize, and move a leading currency to the end, where other units are."""
    words = split_tokens(header)
    return [*words[1:], words[0]] if words and get_currency_code(words[0]) else words


def split_header(header: str) -> tuple[str, str]:
    """Return a header's stem, and the unit of weight or length at its end, if any.

    >>> split_header("Gross weight (kg)"), split_header("length_in_m"), split_header("tonnes")
    (('grossweight', 'kg'), ('length', 'm'), ('tonnes', ''))
    """
    *stem, last = to_snake_case(header).split("_")
    if stem and last in LOAD_UNITS:
        return "".join(stem[:-1] if stem[1:] and stem[-1] == "in" else stem), last
    return normalize_header(header), ""


def split_load(cell: Any, extra_unit: str = "") -> tuple[Any, str]:
    """Return a cell's number, and the load unit or `extra_unit` in its text or its format.

    >>> split_load("24 t"), split_load("40'"), split_load("2 TEU", "teu"), split_load("2 TEU")
    (('24', 't'), ('40', 'ft'), ('2', 'teu'), ('2 TEU', ''))
    """
    if isinstance(cell, str):
        match = NUMBER_THEN_WORD.fullmatch(re.sub("['’]$", "ft", cell.lower()))
        if match and (match[2] in LOAD_UNITS or match[2] == extra_unit):
            return match[1], match[2]
    return cell, (cell.unit or "") if isinstance(cell, FormattedNumber) else ""


def split_quantity(cell: Any, kind: str) -> tuple[Any, Unit | None]:
    """Return a cell's number, and the unit in its text or its format if that fits `kind`.

    >>> split_quantity("1 000 km", "km"), split_quantity("40ft", "count")
    (('1 000', Unit(size=1.0, currency=None)), ('40ft', None))
    """
    number, text = cell, ""
    if isinstance(cell, FormattedNumber):
        text = cell.unit or ""
    elif isinstance(cell, str) and not is_number(cell):
        match = NUMBER_THEN_UNIT.fullmatch(cell)
        number, text = match.groups() if match else (cell, "")
    is_clear = re.fullmatch(r"[\w\s/.€£$]+", text) and text != "m"  # metres, or miles?
    unit = parse_unit(split_tokens(text), kind) if is_clear and split_tokens(text) else None
    return (cell, None) if unit is None else (number, unit)


def get_currency_code(word: str) -> str | None:
    """Return the code of the currency whose sign, code or name is `word`."""
    return find_currency(word) if CURRENCY.fullmatch(word) else CURRENCY_NAMES.get(word.lower())


def parse_unit(words: list[str], kind: str) -> Unit | None:
    """Return the unit that the tokens name, or None if it does not fit a quantity of this `kind`.

    >>> [parse_unit(split_tokens(text), "money") for text in ("€ per container", "EUR/TEU")]
    [Unit(size=1.0, currency='EUR'), None]
    >>> parse_unit(split_tokens("g CO2e/km"), "kg/km").size, parse_unit(["mph"], "km/h").size
    (0.001, 1.609344)
    """
    numerator, _, denominator = kind.partition("/")
    size, currency, after_per = 1.0, None, False
    for word in " ".join(SPEEDS.get(word, word) for word in words).split():
        code = get_currency_code(word)
        word_kind, factor = ("money", 1) if code else UNITS.get(word, ("unknown", 1))
        if denominator == "day" and word_kind == "h":  # a daily rate
            word_kind, factor = "day", factor / 24
        is_container = kind == "count" and CONTAINER_TYPES.match(word)
        if word in PER:
            after_per = True
        elif word_kind == numerator and (code or not after_per):  # as in `per container (EUR)`
            size, currency = size * factor, code or currency
        elif word_kind == denominator:
            size /= factor
        elif not (word in FILLERS or word_kind == "count" or is_container):
            return None
    return Unit(size, currency)
