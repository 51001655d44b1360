"""A grid with a header, whose columns are parsed and validated as names, numbers or flags."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import cache
from typing import Any, Self

import numpy as np

from intermodal._utils.errors import format_list
from intermodal.planner import vocabulary
from intermodal.planner.conventions import BrokenCell, ParseError, fold_name, strip_float, to_text
from intermodal.planner.tables import numbers
from intermodal.planner.tables.grid import STRUCK_CELL, Grid, Rows
from intermodal.planner.tables.reader import Reader
from intermodal.problem import Bools, Floats

Column = str | int  # a name in the schema, or an index
BLANK_WORDS = vocabulary.load_words("cells.blank")
# The words that may stand in place of a number, with their values.
CLOSED = dict.fromkeys(vocabulary.load_words("cells.closed"), np.nan)
UNLIMITED = dict.fromkeys(vocabulary.load_words("cells.unlimited"), np.inf)
YES_NO = dict.fromkeys(vocabulary.load_words("cells.yes"), True)
YES_NO |= dict.fromkeys(vocabulary.load_words("cells.no"), False)
SAMPLE_ROWS = 20  # that vote first, so that the decimal mark is known before parsing in bulk


def parse_yes_no(cell: Any) -> bool | None:
    """Return True for a word for yes, False for one for no, and else None."""
    return YES_NO.get(fold_name(to_text(cell)))


def parse_flag(cell: Any) -> bool | None:
    """Parse as `parse_yes_no` does, and accept 1 and 0 too."""
    return {"0": False, "1": True}.get(strip_float(to_text(cell)), parse_yes_no(cell))


def is_blank(cell: Any) -> bool:
    """Return whether a cell is empty, or has a placeholder such as `-` or `n/a`."""
    return cell is None or (isinstance(cell, str) and len(cell) < 5 and cell.lower() in BLANK_WORDS)


def is_numeric(cell: Any) -> bool:
    """Return whether a cell is a number or a word for unlimited."""
    return numbers.is_number(cell) or fold_name(to_text(cell)) in UNLIMITED


class Table:
    """The rows below a header. An invalid cell is reported to the reader and parsed as blank."""

    def __init__(self, reader: Reader, grid: Grid, header_row: int) -> None:
        self.reader, self.grid, self.header_row = reader, grid, header_row
        self.headers = [to_text(cell) for cell in grid.rows.get(header_row, [])]
        self.column_indices: dict[Column, int] = {}  # of the schema's columns
        self.derived_cells: dict[Column, dict[int, Any]] = {}  # by row; they replace the grid's
        self.source_indices: dict[Column, list[int]] = {}  # of a column joined from several
        self.used_indices: set[int] = set()  # columns that qualify another, or are ignored
        self.unit_factors: dict[Column, dict[int, float]] = {}  # by row, to the canonical unit
        self.timezone_column: int | None = None  # gives the zone of each row's times
        self._bulk_columns: dict[int, Floats] = {}
        self._bulk_key: object = None  # the decimal mark and the rows for which those were parsed
        self.rows = self._find_data_rows()  # row numbers
        for cell in grid.rows.get(header_row, []):
            if isinstance(cell, BrokenCell) and cell.remedy == STRUCK_CELL:
                reader.add_error(grid, header_row, cell.shown, repr(cell.shown), STRUCK_CELL)

    def __len__(self) -> int:
        return len(self.rows)

    def add_warning(self, message: str, rows: Iterable[int] = ()) -> None:
        """Warn about the table, or about these of its rows."""
        location = f", row {listed}" if (listed := format_list(rows)) else ""
        self.reader.add_warning(f"{self.grid}{location}: {message}")

    def add_note(self, message: str) -> None:
        """Record how the table was interpreted."""
        self.reader.add_note(f"{self.grid}: {message}")

    def add_error(self, message: str, row: int = 0, shown: str = "") -> None:
        """Record an error in a row, or in the whole table if `row` is 0."""
        self.reader.add_error(self.grid, row, "", shown, message)

    def add_cell_error(self, row: int, column: Column, message: str) -> None:
        """Record an error in one cell. `message` follows the cell's text."""
        text = to_text(self.get_cell(row, column))
        shown = repr(text) if text else "the cell"
        self.reader.add_error(self.grid, row, self.get_header(column), shown, message)

    def add_cell_errors(self, mask: Any, column: Column, message: str) -> None:
        """Record an error in the column's cell of each row where `mask` is true."""
        for index in np.flatnonzero(mask):
            self.add_cell_error(self.rows[index], column, message)

    def get_header(self, column: Column) -> str:
        """Return the column's header as the user wrote it, or else its number or name."""
        if (index := self._get_index(column)) is None:
            return str(column)
        return "".join(self.headers[index : index + 1]) or f"no. {index + 1}"

    def get_unused_headers(self) -> dict[int, str]:
        """Return the headers that are neither matched nor ignored, by index."""
        used = {*self.column_indices.values(), *self.used_indices}
        return {i: header for i, header in enumerate(self.headers) if header and i not in used}

    def is_row_counter(self, index: int, min_rows: int = 3) -> bool:
        """Return whether a column of at least `min_rows` cells counts up from 0 or 1."""
        texts = [to_text(cell).rstrip(".") for cell in self.get_cells(index)]
        counters = (list(map(str, range(start, start + len(self)))) for start in (0, 1))
        return len(self) >= min_rows and texts in counters

    def get_cell(self, number: int, column: Column) -> Any:
        """Return the raw cell in the row with this `number`."""
        if number in self.derived_cells.get(column, ()):
            return self.derived_cells[column][number]
        row, index = self.grid.rows[number], self._get_index(column)
        return row[index] if index is not None and index < len(row) else None

    def get_cells(self, column: Column) -> list[Any]:
        """Return the column's raw cells; all None if it is absent."""
        if column in self.derived_cells:
            return [self.derived_cells[column][row] for row in self.rows]
        if (index := self._get_index(column)) is None:
            return [None] * len(self)
        rows = map(self.grid.rows.__getitem__, self.rows)
        return [row[index] if index < len(row) else None for row in rows]

    def get_cells_by_row(self, column: Column) -> dict[int, Any]:
        """Return the column's raw cells by row number."""
        return dict(zip(self.rows, self.get_cells(column), strict=True))

    def get_nonblank_cells(self, column: Column) -> list[Any]:
        """Return the column's raw cells that are not blank."""
        return [cell for cell in self.get_cells(column) if not is_blank(cell)]

    def select_rows(self, rows: Iterable[int]) -> Self:
        """Return a shallow copy of the table with these row numbers."""
        view = copy(self)
        view.rows = sorted(rows)
        return view

    def reject_second_header(self, columns: Iterable[Column]) -> None:
        """Drop a first row that has only words in these numeric columns, with a single error."""
        cells = [self.get_cell(row, column) for column in columns for row in self.rows[:1]]
        texts = [cell if isinstance(cell, str) else "0" for cell in cells if not is_blank(cell)]
        if len(texts) > 1 and not any(map(str.isdigit, "".join(texts))):
            message = "looks like a second header: move any units into the first, and delete it"
            self.add_error(message, self.rows.pop(0), format_list(map(repr, texts)))

    def infer_notations(
        self, number_columns: Iterable[Column] = (), time_columns: Iterable[Column] = ()
    ) -> None:
        """Vote on the file's decimal mark and date order. Call it before parsing any column."""
        decimal_mark = self.reader.decimal_marks[self.grid.file]
        columns, sample = list(number_columns), self.select_rows(self.rows[:SAMPLE_ROWS])
        for column in columns:
            decimal_mark.count_votes(sample.get_cells(column))
        for column in columns:
            if self._parse_in_bulk(column) is None:
                decimal_mark.count_votes(self.get_cells(column))
        for column in time_columns:
            self.reader.date_formats[self.grid.file].count_votes(self.get_cells(column))

    def parse_names(self, column: Column, required: bool = True) -> list[str]:
        """Return the text as typed; empty where blank. A placeholder such as `NA` is a name."""
        return self.parse_column(column, to_text, required, "", lambda cell: cell is None)

    def parse_unique_names(self, column: Column, ignore_case: bool = False) -> list[str]:
        """Parse names, and report those that repeat."""
        names, first_rows = self.parse_names(column), dict[str, int]()
        for row, name in zip(self.rows, names, strict=True):
            first_row = first_rows.setdefault(fold_name(name) if ignore_case else name, row)
            if name and first_row != row:
                message = f"is repeated from row {first_row}: give each its own name"
                self.add_cell_error(row, column, message)
        return names

    def parse_numbers(
        self,
        column: Column,
        required: bool = False,
        minimum: float = 0,
        maximum: float = np.inf,
        words: Mapping[str, float] = {},
    ) -> Floats:
        """Parse numbers from `minimum` to `maximum`, in the canonical unit; NaN where blank.

        `words`, such as UNLIMITED, are accepted too.
        """
        notation = self.reader.decimal_marks[self.grid.file]

        def parse_cell(cell: Any) -> float:
            if (word := fold_name(to_text(cell))) in words:
                return words[word]
            return self._validate_number(notation.parse(cell), cell, minimum, maximum)

        # Only the cells that are not plain numbers in range are parsed one by one.
        if (values := self._parse_in_bulk(column)) is not None:
            is_done = np.isnan(values) & (words is CLOSED)
        else:
            cells = self.get_cells(column)
            values = np.array([x if type(x) in (int, float) else None for x in cells], float)
            is_done = np.array([cell is None and not required for cell in cells], bool)
        is_done |= np.isfinite(values) & (minimum <= values) & (values <= maximum)
        others = self.select_rows(self.rows[index] for index in np.flatnonzero(~is_done).tolist())
        values[~is_done] = others.parse_column(column, parse_cell, required, np.nan)
        if factors := self.unit_factors.get(column):
            values *= [factors.get(row, 1) for row in self.rows]
        return values

    def parse_counts(self, column: Column, required: bool, maximum: float = np.inf) -> Floats:
        """Parse non-negative integers; NaN where blank. With no `maximum`, one may be unlimited."""
        words = UNLIMITED if maximum == np.inf else {}
        values = self.parse_numbers(column, required, 0, maximum, words)
        has_unit = np.array(list(map(numbers.has_unit, self.get_cells(column))), bool)
        message = "has a currency or a unit, so it is no count: give the bare number"
        self.add_cell_errors(has_unit & ~np.isnan(values), column, message)
        self.add_cell_errors(np.floor(values) < values, column, "is a fraction: give an integer")
        return values

    def parse_flags(self, column: Column, meaning: str) -> Bools:
        """Parse yes or no, where a blank is no. An error message gives the `meaning` of yes."""

        def parse_cell(cell: Any) -> bool:
            if (flag := parse_flag(cell)) is None:
                raise ParseError(f"is neither yes nor no: type yes if {meaning}")
            return flag

        return np.array(self.parse_column(column, parse_cell, False, False), bool)

    def parse_degrees(self, column: Column, maximum: float) -> Floats:
        """Parse coordinates. They never reach 1000, so a point or a comma is a decimal mark."""

        def parse_cell(cell: Any) -> float:
            text = cell.rstrip("° ").replace(",", ".") if isinstance(cell, str) else cell
            if (value := numbers.parse_number_candidates(text)[0]) is None:
                raise ParseError("is not in decimal degrees: write it like 51.92 or -3.7")
            return self._validate_number(value, cell, -maximum, maximum)

        return np.array(self.parse_column(column, parse_cell, True, np.nan), float)

    def parse_column(
        self,
        column: Column,
        parse_cell: Callable[[Any], Any],
        required: bool = False,
        default: Any = None,
        is_blank: Callable[[Any], bool] = is_blank,
    ) -> list[Any]:
        """Return each cell's value, or `default` where the cell is blank or invalid.

        `parse_cell` raises ParseError for an invalid cell, and is called once per valid text.
        """
        parse_text = cache(parse_cell)

        def parse_any_cell(cell: Any) -> Any:
            if isinstance(cell, BrokenCell):
                raise ParseError(cell.remedy)
            if not is_blank(cell):
                return parse_text(cell) if isinstance(cell, str) else parse_cell(cell)
            if required and self._get_index(column) is not None:
                raise ParseError("is blank: fill it in, or delete the row")
            return default

        return self.map_rows(column, parse_any_cell, self.get_cells(column), default=default)

    def map_rows(
        self, column: Column, function: Callable[..., Any], *lists: list[Any], default: Any = None
    ) -> list[Any]:
        """Call `function` with each row's items of `lists`.

        If it raises ParseError, the row's cell in `column` is reported, and gives `default`.
        """
        values = [default] * len(self)
        for index, arguments in enumerate(zip(*lists, strict=True)):
            try:
                values[index] = function(*arguments)
            except ParseError as error:
                self.add_cell_error(self.rows[index], column, str(error))
        return values

    def _parse_in_bulk(self, column: Column) -> Floats | None:
        """Return a column of lazy rows, if it has only plain numbers, blanks or closed (NaN)."""
        index, mark = self._get_index(column), self.reader.decimal_marks[self.grid.file].selected
        if index is None or column in self.derived_cells or len(self) <= SAMPLE_ROWS:
            return None
        if self._bulk_key != (mark, self.rows):
            self._bulk_key, blank_words = (mark, self.rows.copy()), [*BLANK_WORDS, *CLOSED]
            self._bulk_columns = self.grid.parse_numeric_columns(self.rows, mark, blank_words)
        return self._bulk_columns[index].copy() if index in self._bulk_columns else None

    def _validate_number(self, value: float, cell: Any, minimum: float, maximum: float) -> float:
        """Return `value`, or raise ParseError if it is out of range or in a second currency."""
        if not np.isfinite(value):
            raise ParseError("is not a finite number: type one, or leave the cell blank")
        if value < minimum:
            raise ParseError(f"is below {minimum:g}" if minimum else "is negative: give 0 or more")
        if value > maximum:
            raise ParseError(f"is above the limit of {maximum:,.0f}: give a smaller number")
        if (code := numbers.find_currency(cell)) and (error := self.reader.register_currency(code)):
            raise ParseError(error)
        return value

    def _find_data_rows(self) -> list[int]:
        """Return the row numbers below the header, without its repeats or misaligned rows."""
        header = self.grid.rows.get(self.header_row, [])
        width = max((index + 1 for index, text in enumerate(self.headers) if text), default=0)
        rows = {number: row for number, row in self.grid.rows.items() if number > self.header_row}
        repeats = [
            number
            for number, row in rows.items()
            if len(row) >= width > 1 and all(row[i] == header[i] for i in range(width))
        ]
        for reason, omitted in [*self.grid.omitted_rows.items(), ("a repeated header", repeats)]:
            if omitted:
                self.add_note(f"row {format_list(omitted, 60)} is left out: {reason}")
        for number in repeats:
            del rows[number]
        return self._reject_misaligned(rows, width) if self.grid.delimiter else list(rows)

    def _reject_misaligned(self, rows: Rows, width: int) -> list[int]:
        """Report the CSV rows whose cells may be in the wrong columns, and return the others.

        `width` is the header's length without trailing blanks.
        """
        accepted, delimiter = [], self.grid.delimiter
        usual_length = max(len(self.headers), min(map(len, rows.values()), default=0))
        for number, row in rows.items():
            # An unquoted 1,200 in a row that ends in a blank looks just like a trailing comma.
            may_be_shifted = delimiter == "," and len(row) > usual_length
            if len(row) < width:
                message = f"is short of the header's {width} cells: add separators for blank ones"
                self.reader.add_error(self.grid, number, self.headers[len(row)], "the row", message)
            elif may_be_shifted or (len(row) > len(self.headers) and any(row[width:])):
                message = (
                    f"is longer than the header (expected {usual_length} fields, found {len(row)})"
                    f": quote any cell that has {delimiter!r} in it, or delete the extra ones"
                )
                self.add_error(message, number, "the row")
            else:
                accepted.append(number)
        return accepted

    def _get_index(self, column: Column) -> int | None:
        return column if isinstance(column, int) else self.column_indices.get(column)
