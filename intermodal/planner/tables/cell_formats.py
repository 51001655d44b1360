"""What calamine drops from a workbook: number formats, strikethrough, formulas and merges."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import product
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from intermodal._utils.errors import InputError
from intermodal.planner.tables.dates import SERIAL_EPOCH

MAX_CELLS = 30_000_000  # in the bounding box of a sheet, all of which calamine allocates
FIRST_CUSTOM_FORMAT = 164  # the $ of a built-in format stands for the user's local currency
STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/")
TRANSITIONAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"
ODS_NAMESPACE = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"
OFFICE, STYLE, TABLE, TEXT = (ODS_NAMESPACE % x for x in ("office", "style", "table", "text"))


class CellFormat(NamedTuple):
    """A cell's properties other than its value."""

    code: str = "General"  # the number format
    is_struck: bool = False  # the whole cell, or a part of its text
    formula: str = ""
    placeholders: Sequence[Any] = ()  # the values which mean that the formula was not calculated


DEFAULT_FORMAT = CellFormat()


class SheetFormats:
    """The formats of one sheet, other than the default, by row number and column index."""

    def __init__(self) -> None:
        self.rows = defaultdict[int, dict[int, CellFormat]](dict)
        self.merges: list[tuple[range, range]] = []
        self.height = self.width = 0

    def add_cell(self, number: int, index: int, cell_format: CellFormat) -> None:
        """Record a non-empty cell. Raise InputError if the sheet is then too large."""
        self.height, self.width = max(self.height, number), max(self.width, index + 1)
        if self.height * self.width > MAX_CELLS:
            raise InputError(
                f"a sheet has {self.height:,} rows and {self.width:,} columns, which is over "
                f"the limit of {MAX_CELLS:,} cells: delete stray cells, or save it as CSV"
            )
        if cell_format != DEFAULT_FORMAT:
            self.rows[number][index] = cell_format


def read_formats(data: bytes, sheets: defaultdict[str, SheetFormats]) -> datetime:
    """Fill `sheets`, by title, from a workbook. Return the date with the serial number 0."""
    if not data.startswith(b"PK"):
        return _read_xls_formats(data, sheets)
    archive = zipfile.ZipFile(io.BytesIO(data))
    is_ods = "content.xml" in archive.namelist()
    return _read_ods_formats(archive, sheets) if is_ods else _read_xlsx_formats(archive, sheets)


def _read_xlsx_formats(archive: zipfile.ZipFile, sheets: dict[str, SheetFormats]) -> datetime:
    """Read with openpyxl, in read-only mode, which builds no pivot tables or merged cells."""
    import openpyxl  # slow to import
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.cell.rich_text import CellRichText, TextBlock
    from openpyxl.worksheet._reader import WorkSheetParser

    # openpyxl knows only the transitional namespaces, so those of Strict are replaced.
    buffer, placeholders = io.BytesIO(), list[Any]([None])
    with zipfile.ZipFile(buffer, "w") as transitional:
        for name in archive.namelist():
            xml = STRICT_NAMESPACE.sub(TRANSITIONAL_NAMESPACE, archive.read(name))
            transitional.writestr(name, xml)
            if re.search(rb'fullCalcOnLoad="(1|true)"', xml):
                placeholders.append(0)  # as stored by a program that cannot calculate
    book = openpyxl.load_workbook(buffer, read_only=True, keep_links=False, rich_text=True)
    by_style = dict[int, CellFormat]()
    for sheet in book.worksheets:
        # `sheet.rows` would drop the fonts of inline strings.
        parser = WorkSheetParser(sheet._get_source(), sheet._shared_strings, rich_text=True)
        for cell in (x for _, row in parser.parse() for x in row if x["value"] is not None):
            if cell["style_id"] not in by_style:
                styled = ReadOnlyCell(sheet, **cell)
                is_custom = styled.style_array.numFmtId >= FIRST_CUSTOM_FORMAT
                code = styled.number_format if is_custom else styled.number_format.replace("$", "")
                by_style[cell["style_id"]] = CellFormat(code, bool(styled.font.strike))
            value, cell_format = cell["value"], by_style[cell["style_id"]]
            if cell["data_type"] == "f":
                formula = str(getattr(value, "text", value))  # an array formula is an object
                cell_format = cell_format._replace(formula=formula, placeholders=placeholders)
            elif isinstance(value, CellRichText):
                is_struck = any(isinstance(run, TextBlock) and run.font.strike for run in value)
                cell_format = cell_format._replace(is_struck=is_struck or cell_format.is_struck)
            sheets[sheet.title].add_cell(cell["row"], cell["column"] - 1, cell_format)
        for merge in parser.merged_cells.mergeCell if parser.merged_cells else ():
            left, top, right, bottom = merge.bounds
            sheets[sheet.title].merges.append((range(top, bottom + 1), range(left - 1, right)))
    return book.epoch


def _read_xls_formats(data: bytes, sheets: dict[str, SheetFormats]) -> datetime:
    """Read with xlrd. An .xls file stores the result of every formula."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    for sheet in book.sheets():
        for row, column in product(range(sheet.nrows), range(sheet.ncols)):
            if sheet.cell_value(row, column) != "":
                style = book.xf_list[sheet.cell_xf_index(row, column)]
                code = book.format_map[style.format_key].format_str or ""
                code = code if style.format_key >= FIRST_CUSTOM_FORMAT else code.replace("$", "")
                runs = sheet.rich_text_runlist_map.get((row, column), [])
                fonts = [style.font_index, *(font for _, font in runs)]
                is_struck = any(book.font_list[font].struck_out for font in fonts)
                sheets[sheet.name].add_cell(row + 1, column, CellFormat(code, is_struck))
        for top, bottom, left, right in sheet.merged_cells:
            sheets[sheet.name].merges.append((range(top + 1, bottom + 1), range(left, right)))
    return datetime(1904, 1, 1) if book.datemode else SERIAL_EPOCH


def _read_ods_formats(archive: zipfile.ZipFile, sheets: dict[str, SheetFormats]) -> datetime:
    """Read the XML directly, as no maintained library does."""
    sheet, rows, struck_styles, epoch = SheetFormats(), range(1), set(), SERIAL_EPOCH
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag == f"{TABLE}null-date":
            epoch = datetime.fromisoformat(element.get(f"{TABLE}date-value", str(epoch))[:10])
        elif element.tag == f"{STYLE}style":
            if any(x.get(f"{STYLE}text-line-through-style", "none") != "none" for x in element):
                struck_styles.add(element.get(f"{STYLE}name"))
        elif element.tag == f"{TABLE}table-row":
            rows, columns = _get_range(element, "rows-repeated", rows.stop), range(0)
            for cell in element:
                columns = _get_range(cell, "columns-repeated", columns.stop)
                if cell_format := _get_ods_format(cell, struck_styles):
                    # The last cell first: `product` would list a repeat over the size limit.
                    sheet.add_cell(rows[-1], columns[-1], cell_format)
                    for number, index in product(rows, columns):
                        sheet.add_cell(number, index, cell_format)
                    merged_rows = _get_range(cell, "rows-spanned", rows[0])
                    merged_columns = _get_range(cell, "columns-spanned", columns[0])
                    if len(merged_rows) > 1 or len(merged_columns) > 1:
                        sheet.merges.append((merged_rows, merged_columns))
            element.clear()
        elif element.tag == f"{TABLE}table":
            sheets[element.attrib[f"{TABLE}name"]] = sheet
            sheet, rows = SheetFormats(), range(1)
    return epoch


def _get_range(element: Element, count_name: str, start: int) -> range:
    """Return the rows or columns from `start` that an .ods count such as `rows-repeated` covers."""
    return range(start, start + int(element.get(f"{TABLE}number-{count_name}", 1)))


def _get_ods_format(cell: Element, struck_styles: set[str | None]) -> CellFormat | None:
    """Return None for an empty cell. The number format is derived from the displayed text."""
    paragraphs, formula = cell.findall(f"{TEXT}p"), cell.get(f"{TABLE}formula", "")
    value_type = cell.get(f"{OFFICE}value-type")
    if not (paragraphs or formula or value_type):
        return None
    shown = "".join(text for paragraph in paragraphs for text in paragraph.itertext())
    code = DEFAULT_FORMAT.code
    if currency := cell.get(f"{OFFICE}currency"):
        code = f"[${currency}]0"
    elif value_type == "date" and ":" in shown:
        code = "h:mm"
    elif re.fullmatch(r"0\d+", shown):
        code = "0" * len(shown)
    elif value_type == "float" and (words := re.sub(r"[-\d.,\s]+", " ", shown).strip()):
        code = f'0 "{words}"'
    spans = (span.get(f"{TEXT}style-name") for span in cell.iterfind(f"{TEXT}p//{TEXT}span"))
    is_struck = not struck_styles.isdisjoint([cell.get(f"{TABLE}style-name"), *spans])
    is_unstored = formula and not paragraphs and cell.get(f"{OFFICE}string-value") is None
    return CellFormat(code, is_struck, formula.removeprefix("of:"), [None] if is_unstored else ())
