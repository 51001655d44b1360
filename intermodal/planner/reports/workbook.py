"""Render a report as an Excel workbook."""

import io
from collections import Counter
from collections.abc import Collection, Iterable
from datetime import date, datetime, time, timedelta
from functools import cache
from heapq import nlargest
from itertools import batched
from math import inf
from typing import Any

import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.utility import cell_autofit_width, xl_col_to_name

from intermodal._utils.errors import InputError
from intermodal.planner.reports.formatting import UNLIMITED_WAGONS, format_carried, format_computed
from intermodal.planner.reports.report import BookingList, BookingLists, Report, ReportTable

MAX_ROWS, MAX_TEXT_LENGTH, MAX_PAGES, MAX_EXACT_NUMBER = 2**20, 2**15 - 1, 1024, 10**15  # in Excel
SCIENTIFIC_THRESHOLD = 10**10  # from about here, the General format shows 4.5E+11
EXCEL_EPOCH, DAY, DATETIME_FORMAT = datetime(1899, 12, 30), timedelta(days=1), "yyyy-mm-dd hh:mm"
WRAP_WIDTH, PADDING, FILTER_BUTTON_WIDTH, PAGE_WIDTH = 500, 18, 14, 1020  # pixels; A4 landscape
LINE_HEIGHT, MAX_ROW_HEIGHT, LINE_LENGTH = 20, 545, 70  # pixels, pixels, and characters
MEASURED_TEXTS = 20  # the number of longest texts that determine a column's width
MIN_TABLE_SCALE, MIN_LIST_SCALE = 0.7, 0.5  # in print; a booking list should stay on one page
A4_PAPER = 9
HEADER_FORMAT = {"bold": True, "font_color": "white", "bg_color": "#0072B2"}
TEXT_FORMAT = {"align": "left", "indent": 1}
HIGHLIGHTED, CANCELLED = {"bg_color": "#FFF2CC"}, {"bg_color": "#E0E4E7", "font_strikeout": True}
ROW_FORMATS: list[tuple[str, str, Any]] = [  # a column, the text in it, and the format of such rows
    ("figure", "Warning", HIGHLIGHTED),
    ("late", "yes", {"bg_color": "#FDE5D8"}),
    ("status", "new", HIGHLIGHTED),
    ("status", "changed", HIGHLIGHTED),
    ("status", "cancelled", CANCELLED),
    ("cancelled", "yes", CANCELLED),
]

type Cell = tuple[Any, str | None]  # a value and its number format, which is None for text


def render_workbook(report: Report) -> bytes:
    """Write the summary, a sheet per table with any chart on the last, and the booking lists."""
    lines = [("Warning", None, text) for text in report.warnings] + [x[:3] for x in report.lines]
    lines += [("Scope", None, report.scope)] if report.scope else []
    lines += [("Note", None, text) for text in report.notes]
    summary = pd.DataFrame(lines, columns=["figure", "value", "remark"], dtype=object)
    with Workbook(buffer := io.BytesIO(), {"in_memory": True}) as book:
        if report.lines:
            Sheet(book, ReportTable("Summary", summary)).write_table(has_filter=False)
        for table in report.tables:
            Sheet(book, table).write_table()
        if report.chart:
            report.chart.savefig(image := io.BytesIO(), format="png", dpi=100)
            position = 1, len(table.rows.columns) + 1
            book.worksheets()[-1].insert_image(*position, "curve.png", {"image_data": image})
        if report.bookings:
            _write_booking_lists(book, report.bookings)
        header = report.source[-120:].replace("&", "&&")  # 255 characters at most; & starts a code
        for worksheet in book.worksheets():
            worksheet.set_header(header and f"&L{header}")
    return buffer.getvalue()


def render_editable_workbook(sheets: dict[str, pd.DataFrame]) -> bytes:
    """Write input tables with every cell as typed. The first sheet describes the others."""
    with Workbook(buffer := io.BytesIO(), {"in_memory": True}) as book:
        for index, (name, rows) in enumerate(sheets.items()):
            table = ReportTable(name, rows, carried=list(rows))
            Sheet(book, table, is_editable=True).write_table(has_filter=index > 0)
    return buffer.getvalue()


def _write_booking_lists(book: Any, bookings: BookingLists) -> None:
    """Write a printed page for each train that has not departed, and has bookings or changes."""
    table = bookings.table
    lists = [x for x in bookings.lists if (x.containers or x.changes) and not x.has_departed]
    if not lists:
        worksheet = book.add_worksheet(table.title)
        worksheet.write_string(0, 0, "No train that is still to leave is used.")
    for number, batch in enumerate(batched(lists, MAX_PAGES, strict=False), 1):
        sheet = Sheet(book, table._replace(title=f"{table.title} {number}".removesuffix(" 1")))
        labels = [f"Total {name}" for booking_list in batch for name in booking_list.loads]
        sheet.widths[0] = max(sheet.widths[0], _measure_width(labels))
        sheet.worksheet.set_column_pixels(0, 0, sheet.widths[0])
        page_starts = [0]
        for booking_list in batch:
            page_starts.append(sheet.write_booking_list(page_starts[-1], booking_list))
        _check_row_count(page_starts[-1])
        sheet.worksheet.set_h_pagebreaks(page_starts[1:-1])
        sheet.worksheet.hide_gridlines(2)
        # Excel may ignore manual breaks in a sheet that is fitted to pages, so set a scale.
        # It leaves a margin, in case a wider font is substituted.
        scale = max(0.75 * PAGE_WIDTH / sum(sheet.widths), MIN_LIST_SCALE)
        sheet.worksheet.set_print_scale(int(100 * min(scale, 1)))


class Sheet:
    """A new worksheet whose columns are sized for a table. Text is never written as a formula.

    With `is_editable`, text columns have the text format, so that a name typed as 007 is kept.
    """

    def __init__(self, book: Any, table: ReportTable, is_editable: bool = False) -> None:
        self._is_stored, self._is_editable = table.stored_rows is not None, is_editable
        if (stored := table.stored_rows) is not None:
            table = table._replace(rows=stored, titles={name: name for name in stored})
        _check_row_count(len(table.rows) + 1)
        self._get_format = cache(lambda **options: book.add_format({"valign": "top", **options}))
        self.worksheet = worksheet = book.add_worksheet(table.title)
        worksheet.set_landscape()
        worksheet.set_paper(A4_PAPER)
        worksheet.set_margins(left=0.5, right=0.5)
        worksheet.set_footer("&L&A&RPage &P of &N")
        worksheet.print_across()
        worksheet.ignore_errors({"number_stored_as_text": f"A1:XFD{MAX_ROWS}"})
        self._table = table
        self._cells = {x: table.map_cells(x, self._to_cell, _to_carried_cell) for x in table.rows}
        self.widths = [self._fit_column(index, name) for index, name in enumerate(table.rows)]

    def write_table(self, has_filter: bool = True) -> None:
        """Write the whole table, with highlighted rows and a print layout."""
        worksheet, table, get_format = self.worksheet, self._table, self._get_format
        last_cell = len(table.rows), len(self.widths) - 1
        self._write_rows(0, table.rows.columns, range(len(table.rows)), header_indent=2)
        for name, text, options in ROW_FORMATS:
            if name in table.rows and name not in table.carried:
                formula = f'=${xl_col_to_name(table.rows.columns.get_loc(name))}1="{text}"'
                rule = {"type": "formula", "criteria": formula, "format": get_format(**options)}
                worksheet.conditional_format(0, 0, *last_cell, rule)
        if has_filter:
            worksheet.autofilter(0, 0, *last_cell)
        worksheet.freeze_panes(1, 1)
        worksheet.repeat_rows(0)
        # Use as few pages across as stay legible. Each repeats the two identifying columns.
        available, repeated = PAGE_WIDTH / MIN_TABLE_SCALE, sum(self.widths[:2])
        if sum(self.widths) > available and repeated <= available / 3:
            worksheet.repeat_columns(0, 1)
            available -= repeated
        worksheet.fit_to_pages(int(sum(self.widths) // available) + 1, 0)

    def write_booking_list(self, row: int, booking_list: BookingList) -> int:
        """Write one train's list, starting at `row`. Return the first row of the next page."""
        write, bold = self.worksheet.write_string, self._get_format(bold=True, **TEXT_FORMAT)
        self.worksheet.set_row(row, 24)
        write(row, 0, booking_list.train, self._get_format(bold=True, font_size=16))
        write(row + 1, 0, booking_list.description)
        for change_row, change in enumerate(booking_list.changes, row + 2):
            write(change_row, 0, change, bold)
        row += 3 + len(booking_list.changes)
        self._write_rows(row, booking_list.columns, booking_list.row_indexes)
        row += 1 + len(booking_list.row_indexes)
        for name, total in {"": booking_list.containers, **booking_list.loads}.items():
            write(row, 0, f"Total {name}".strip(), bold)
            self.worksheet.write_number(row, 1, total, self._get_format(bold=True))
            row += 1
        return row + 1

    def _write_rows(
        self, row: int, columns: Collection[str], indexes: Iterable[int], header_indent: int = 0
    ) -> None:
        """Write the headers of `columns` at `row`, and below them the table's rows `indexes`."""
        worksheet, get_format, heights = self.worksheet, self._get_format, Counter[int]()
        get_number_format = cache(lambda text: get_format(num_format=text, align="right"))
        text_options = TEXT_FORMAT | {"num_format": "@" if self._is_editable else 0}
        for column, (name, cells) in enumerate(self._cells.items()):
            if name not in columns:
                continue
            is_numeric = next((bool(cell[1]) for cell in cells if cell[0] != ""), False)
            alignment = {"align": "right", "indent": header_indent} if is_numeric else TEXT_FORMAT
            header_format = get_format(**HEADER_FORMAT, **alignment)
            worksheet.write_string(row, column, self._table.get_title(name), header_format)
            wraps = self.widths[column] >= WRAP_WIDTH
            text_format = get_format(text_wrap=wraps, **text_options)
            for cell_row, index in enumerate(indexes, row + 1):
                value, number_format = cells[index]
                if number_format:  # `write` dispatches on the type, which is slower
                    write = worksheet.write_number if type(value) is float else worksheet.write
                    write(cell_row, column, value, get_number_format(number_format))
                elif value:
                    worksheet.write_string(cell_row, column, value, text_format)
                    if wraps:
                        heights[cell_row] = max(heights[cell_row], _measure_height(value))
        for cell_row, height in heights.items():  # LibreOffice does not fit rows to wrapped text
            worksheet.set_row_pixels(cell_row, height)

    def _fit_column(self, index: int, name: str) -> int:
        """Set the width of column `name`, up to `WRAP_WIDTH`, and return it in pixels."""
        cells = self._table.rows[name]
        if (
            cells.dtype.kind in "iufM" and name not in self._table.carried
        ):  # the extremes are the widest
            cells = cells[cells.isin([cells.min(), cells.max()])]
        texts = set(self._table._replace(rows=cells.to_frame()).format_cells(name))
        if max(map(len, texts), default=0) > MAX_TEXT_LENGTH:
            raise InputError(f"a text in column {name!r} is too long for Excel: write a .csv")
        title_width = _measure_width([self._table.get_title(name)]) + FILTER_BUTTON_WIDTH
        width = min(max(_measure_width(texts), title_width), WRAP_WIDTH)
        number_format = self._is_editable and {"M": DATETIME_FORMAT, "O": "@"}.get(cells.dtype.kind)
        new_row_format = self._get_format(num_format=number_format) if number_format else None
        self.worksheet.set_column_pixels(index, index, width, new_row_format)
        return width

    def _to_cell(self, value: Any) -> Cell:
        """Convert a computed value. Excel has no UTC offsets, so a time with one becomes text."""
        if type(value) is float and value != inf:
            return value, "#,##0.00"
        if type(value) is int and value < UNLIMITED_WAGONS:
            return float(value), "#,##0"
        if isinstance(value, datetime) and _is_excel_date(value):
            weekday = "" if self._is_stored else "ddd "
            return (value - EXCEL_EPOCH) / DAY, weekday + DATETIME_FORMAT
        if isinstance(value, datetime) and self._is_stored:
            return value.isoformat(" ", "minutes"), None
        return format_computed(value), None


def _to_carried_cell(value: Any) -> Cell:
    """Convert a cell of the user's own column. A value that Excel would alter becomes text."""
    text = format_carried(value)
    if isinstance(value, bool):
        return value, '"TRUE";;"FALSE"'  # otherwise LibreOffice shows 1 and 0
    if isinstance(value, int | float) and abs(value) < MAX_EXACT_NUMBER:
        return value, "0" if abs(value) >= SCIENTIFIC_THRESHOLD and value % 1 == 0 else "General"
    if isinstance(value, date) and _is_excel_date(value):
        return value, f"{DATETIME_FORMAT}:ss"[: len(text)]  # at the precision of the text
    if isinstance(value, time | timedelta) and not getattr(value, "tzinfo", None):
        return value, "hh:mm" if len(text) == len("hh:mm") else "[h]:mm:ss"
    return text, None


def _measure_width(texts: Iterable[str]) -> int:
    """Return the column width in pixels for `texts`.

    `Worksheet.autofit` uses the same measure, but ignores number formats and visits every cell.
    """
    longest = nlargest(MEASURED_TEXTS, texts, key=len)
    return max(map(cell_autofit_width, longest), default=0) + PADDING


def _measure_height(text: str) -> int:
    """Return the row height in pixels for `text` in a column of `WRAP_WIDTH`."""
    line_count = sum(len(line) // LINE_LENGTH + 1 for line in text.split("\n"))
    return min(LINE_HEIGHT * line_count, MAX_ROW_HEIGHT)


def _is_excel_date(value: date) -> bool:
    return value.year > 1900 and not getattr(value, "tzinfo", None)


def _check_row_count(row_count: int) -> None:
    if row_count > MAX_ROWS:
        raise InputError(f"{row_count:,} rows do not fit in a workbook: write a .csv")
