"""Parsing numbers, once with a decimal point and once with a decimal comma."""

import re
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

from intermodal.planner import vocabulary

CURRENCY_SIGNS = vocabulary.load_entry("units.currency_signs")
CURRENCY_CODES = [*CURRENCY_SIGNS.values(), *vocabulary.load_entry("units.currency_codes")]
CURRENCY = re.compile("|".join(map(re.escape, [*CURRENCY_SIGNS, *CURRENCY_CODES])), re.I)
LOOKALIKES = str.maketrans("−–－．，", "---.,")
SIMPLE_NUMBER = re.compile(r"[0-9]+(\.(?![0-9]{3}$)[0-9]+)?")  # most cells; 1.200 might be 1200


class FormattedNumber(float):
    """A workbook's number, with what its format and its workbook's date system say of it."""

    currency: str | None = None
    unit: str | None = None
    epoch: datetime  # the date with the serial number 0; set only if it is not the usual one


def parse_number_candidates(cell: Any) -> tuple[float | None, float | None]:
    """Return the value with a decimal point and with a decimal comma; None where it is invalid.

    >>> [parse_number_candidates(cell) for cell in ("1,200", "€ 1.200,50", "0.125", "12 t")]
    [(1200.0, 1.2), (None, 1200.5), (0.125, None), (None, None)]
    """
    if isinstance(cell, str):
        return _parse_text(cell)
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return float(cell), float(cell)
    return None, None


def is_number(cell: Any) -> bool:
    """Return whether the cell is a number with either decimal mark."""
    return parse_number_candidates(cell) != (None, None)


def has_unit(cell: Any) -> bool:
    """Return whether a number has a unit. A currency format may cover a whole sheet, so is none."""
    return bool(cell.unit if isinstance(cell, FormattedNumber) else find_currency(cell))


def find_currency(cell: Any) -> str | None:
    """Return the code of the currency in a cell's text or format, if it has one."""
    if isinstance(cell, FormattedNumber):
        return cell.currency
    match = isinstance(cell, str) and not SIMPLE_NUMBER.fullmatch(cell) and CURRENCY.search(cell)
    return CURRENCY_SIGNS.get(match[0].upper(), match[0].upper().rstrip(".")) if match else None


@lru_cache(maxsize=2**17)
def _parse_text(cell: str) -> tuple[float | None, float | None]:
    """Parse text that may have a currency, digit groups, or an accountant's minus sign."""
    if match := SIMPLE_NUMBER.fullmatch(cell):
        return float(cell), None if match[1] else float(cell)
    text = cell.translate(LOOKALIKES)
    if match := CURRENCY.search(text):
        before, after = text[: match.start()], text[match.end() :]
        if not (re.search(r"\d", before) and re.search(r"\d", after)):
            text = (before + after).strip()
    text = re.sub(r"^\(\s*(.*?)\s*\)$", r"-\1", text)
    text = re.sub(r"^([\d.,].*\d|\d)\s?-$", r"-\1", text)  # as SAP writes it; 1200,- is 1200
    return _parse_digits(text, ".", ","), _parse_digits(text, ",", ".")


def _parse_digits(text: str, mark: str, other: str) -> float | None:
    """Parse a number with the decimal `mark`. The `other`, a space or an apostrophe groups it."""
    groups = rf"[1-9]\d{{0,2}}(?P<gap>[{other}\s'’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    mantissa = rf"(?=[{mark}]?\d)(?:\d*|{groups}|{lakhs})(?:[{mark}](?:\d*|-))?"
    if not re.fullmatch(rf"[-+]?\s*{mantissa}(?:[eE][-+]?\d+)?", text):
        return None
    return float(re.sub(rf"[{other}\s'’]|[{mark}]-", "", text).replace(mark, "."))
