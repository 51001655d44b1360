"""Reading a workbook (.xlsx, .xls or .ods) into grids.

calamine reads the values. `cell_formats` reads what calamine drops, but which changes a cell's
meaning. A cell that only looks blank becomes a BrokenCell. Hidden rows are read like any other.
"""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from datetime import date, datetime, time, timedelta
from functools import cache
from typing import Any

from python_calamine import CellError, SheetTypeEnum, load_workbook

from intermodal._utils.errors import InputError
from intermodal._utils.machine import check_memory
from intermodal.planner import vocabulary
from intermodal.planner.conventions import BrokenCell, to_snake_case, to_text
from intermodal.planner.tables.cell_formats import SheetFormats, read_formats
from intermodal.planner.tables.dates import MIN_SERIAL, SERIAL_EPOCH
from intermodal.planner.tables.grid import DURATION_EPOCH, STRUCK_CELL, Grid, Rows, clean_cell
from intermodal.planner.tables.numbers import FormattedNumber
from intermodal.planner.tables.units import LOAD_UNITS, get_currency_code

MAX_UNPACKED_MB = 400
MEMORY_PER_XML_BYTE = 4
MAX_DURATION = timedelta(days=60)  # a "date" this soon after the epoch is a time past 24:00
ISO_DURATION = re.compile(r"(-?)P(?:0+Y0+M)?(?:(\d+)D)?T(\d+)H(?:(\d+)M)?(?:([\d.]+)S)?")  # in .ods
TABLE_TOTAL = re.compile(r"=SUBTOTAL\(1\d\d,\w*\[(.+)\]\)")
UNSTORED = "is a formula with no stored value: recalculate and save in Excel, or type the value"
MERGED = "is merged with another: unmerge the cells and fill each one in"
# Parts of a number format.
CURRENCY_TAG = re.compile(r"\[\$([^-\]]+)(?:-0*([^\]]+))?\]")  # [$kr-41D]: a sign, and its locale
HIDDEN = re.compile(r'\[[^\]]*\]|[_*].|[\\"]|General|;.*')  # not displayed for a positive number
LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # text, locales and colours
ZERO_PADDING = re.compile(r"(?:\[(?:\$-|\w)[^\]]*\])*(00+)")


def read_workbook(name: str, data: bytes, only_sheet: str = "") -> list[Grid]:
    """Read every worksheet of the file `name`, with its formats applied.

    With `only_sheet`, read just that one if it exists, and no formats: that is much faster.
    """
    try:
        _check_archive(name, data)
        formats = defaultdict[str, SheetFormats](SheetFormats)
        with warnings.catch_warnings(action="ignore"):  # of parts that openpyxl could not save
            epoch = SERIAL_EPOCH if only_sheet else read_formats(data, formats)
        book, grids = load_workbook(io.BytesIO(data)), []
        titles = [x.name for x in book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet]
        if not titles:
            raise InputError(f"{name} has no sheet of cells: check that it is the right file")
        for title in [x for x in titles if to_snake_case(x) == only_sheet != ""] or titles:
            sheet = book.get_sheet_by_name(title, load_merged_cells=False)
            cells = sheet.to_python(skip_empty_area=False, preserve_errors=True, empty_as_none=True)
            rows = {
                number: [None if x is None else _convert_value(x, epoch) for x in row]
                for number, row in enumerate(cells, 1)
                if row.count(None) < len(row)
            }
            for row in rows.values() if only_sheet else ():  # calamine returns a midnight as a date
                row[:] = (datetime.combine(x, time()) if type(x) is date else x for x in row)
            omitted_rows = _apply_formats(rows, formats[title], cells)
            _mark_merged(rows, formats[title].merges)
            grids.append(Grid(name, title, dict(sorted(rows.items())), omitted_rows=omitted_rows))
        return grids
    except InputError, MemoryError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in a parser
        raise InputError(
            f"{name} is damaged, has a password, or is no Excel workbook: save it as plain .xlsx"
        ) from error


def _check_archive(name: str, data: bytes) -> None:
    """Refuse a zip archive that is too large, or is a binary workbook."""
    parts = zipfile.ZipFile(io.BytesIO(data)).infolist() if data.startswith(b"PK") else []
    if (size := sum(part.file_size for part in parts)) > MAX_UNPACKED_MB * 10**6:
        raise InputError(f"{name} unpacks to over {MAX_UNPACKED_MB} MB: save it as CSV")
    if any(part.filename == "xl/workbook.bin" for part in parts):
        raise InputError(f"{name} is a binary workbook (.xlsb): open it, and save it as .xlsx")
    check_memory(size * MEMORY_PER_XML_BYTE, f"reading {name}")


def _convert_value(value: Any, epoch: datetime) -> Any:
    """Convert a value of calamine's to a grid's cell."""
    if epoch != SERIAL_EPOCH and type(value) in (int, float) and value > MIN_SERIAL:
        value = FormattedNumber(value)  # it may be a date
        value.epoch = epoch
    if type(value) is float:
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, str):
        if not (match := ISO_DURATION.fullmatch(value)):
            return clean_cell(value)
        days, hours, minutes, seconds = (float(match[1] + x) for x in match.groups("0")[1:])
        duration = timedelta(days, round(seconds), hours=hours, minutes=minutes)
        return duration if duration < MAX_DURATION else epoch + duration
    if isinstance(value, CellError):
        return BrokenCell(value.value)
    if isinstance(value, date) and value.year <= 1904:
        instant = value if isinstance(value, datetime) else datetime.combine(value, time())
        duration = instant - (DURATION_EPOCH if value.year == 1900 != epoch.year else epoch)
        return duration if timedelta() <= duration < MAX_DURATION else value
    if isinstance(value, datetime) and value.microsecond and value.year < 9999:  # a float's error
        return (value + timedelta(seconds=0.5)).replace(microsecond=0)
    return value


def _apply_formats(rows: Rows, formats: SheetFormats, stored: list[list[Any]]) -> dict[str, Rows]:
    """Apply the formats in place. Delete struck and totals rows, and return those by reason.

    Unlike `rows`, the `stored` values distinguish a formula's result "" from no result.
    """
    omitted_rows = dict[str, Rows]()
    for number, cell_formats in sorted(formats.rows.items()):
        row = rows.setdefault(number, [])
        row += [None] * (max(cell_formats) + 1 - len(row))
        stored_values = dict(enumerate(stored[number - 1] if number <= len(stored) else []))
        for index, cell_format in cell_formats.items():
            if stored_values.get(index) in cell_format.placeholders:
                row[index] = BrokenCell(cell_format.formula, UNSTORED)
            row[index] = _apply_number_format(row[index], cell_format.code)
        filled = [index for index, cell in enumerate(row) if cell is not None]
        struck = [i for i in filled if i in cell_formats and cell_formats[i].is_struck]
        total_count = sum(_is_column_total(rows, i, x.formula) for i, x in cell_formats.items())
        # A remark beside a struck row is often left unstruck, and a totals row has one label.
        if len(struck) > len(filled) / 2 and struck[0] == filled[0]:
            omitted_rows.setdefault("struck through", {})[number] = rows.pop(number)
        elif total_count >= max(len(filled) - 1, 1):
            omitted_rows.setdefault("a table's totals row", {})[number] = rows.pop(number)
        else:
            for index in struck:
                row[index] = BrokenCell(to_text(row[index]), STRUCK_CELL)
    return omitted_rows


def _is_column_total(rows: Rows, index: int, formula: str) -> bool:
    """Return whether a formula is that of an Excel table's totals row, for its own column."""
    match = formula and TABLE_TOTAL.fullmatch(formula)
    return bool(match and any(row[index : index + 1] == [match[1]] for row in rows.values()))


def _mark_merged(rows: Rows, merges: list[tuple[range, range]]) -> None:
    """Mark the cells that a merged value covers, only as far as there is data."""
    last_number = max(rows, default=0)
    for numbers, indices in merges:
        top, left = numbers.start, indices.start
        if rows.get(top, [])[left : left + 1] in ([], [None]):
            continue
        for number in filter(rows.__contains__, numbers[: last_number + 1 - top]):
            for index in range(left + (number == top), min(indices.stop, len(rows[number]))):
                rows[number][index] = BrokenCell("", MERGED)


def _apply_number_format(value: Any, code: str) -> Any:
    """Add to the value what `code` displays: a time of day, leading zeros, a currency or a unit."""
    if type(value) is date and "h" in LITERAL.sub("", code.lower()):
        return datetime.combine(value, time())
    if type(value) is int and (padding := ZERO_PADDING.fullmatch(code)):
        return f"{value:0{len(padding[1])}}"  # 7 displayed as 007
    if type(value) in (int, float, FormattedNumber) and any(_find_currency_and_unit(code)):
        value = FormattedNumber(value)
        value.currency, value.unit = _find_currency_and_unit(code)
    return value


@cache
def _find_currency_and_unit(code: str) -> tuple[str | None, str | None]:
    """Return the currency or the load unit that a number format displays.

    >>> [_find_currency_and_unit(code) for code in ("[$kr-41D]0", "£0", '0 "ft"')]
    [('SEK', None), ('GBP', None), (None, 'ft')]
    """
    if tag := CURRENCY_TAG.search(code):
        sign, locale = tag[1].strip(), (tag[2] or "").upper()
        by_locale = vocabulary.load_entry("units.currency_of_locale")
        if sign.lower() in ("$", "kr", "kr.", "¥") and locale in by_locale:  # a shared sign
            return by_locale[locale], None
        return get_currency_code(sign) or sign.upper(), None
    displayed = HIDDEN.sub("", code)
    letters = re.sub(r"[\W\d]", "", displayed)
    if letters.lower() in LOAD_UNITS and letters != "Ft":  # the forint
        return None, letters.lower()
    words = re.findall(r"[A-Z]*\$|[^\W\d]+\.?|\S", displayed)
    return next(filter(None, map(get_currency_code, words)), None), None
