"""The raw cells of one CSV file, sheet or DataFrame."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from itertools import islice
from typing import Any

import pandas as pd
from pandas.api.types import is_integer_dtype, is_list_like, is_numeric_dtype

from intermodal.planner.conventions import BrokenCell
from intermodal.problem import Floats

type Rows = dict[int, list[Any]]  # by row number, from 1

ERROR_VALUE = re.compile(r"#(N/A|NV|[A-Z/0_]+[!?])")
ZERO_WIDTH = "\u200b\ufeff"
STRUCK_CELL = "is struck through: delete it, or remove the strikethrough"
DURATION_EPOCH = datetime(1899, 12, 31)  # libraries read the time 31:00 as 1900-01-01 07:00
MAX_TITLE_ROWS = 100  # non-empty rows in which a header is searched for
EDGE_WIDTH = 8  # cells at either end of a LazyRow that are cut out without splitting the rest


@dataclass
class Grid:
    """The non-empty rows. A blank cell is None, and text is stripped."""

    file: str
    sheet: str | None
    rows: Rows  # in a large numeric CSV file, each is a read-only LazyRow
    delimiter: str | None = None  # set only for a CSV file
    midnight_columns: set[int] = field(default_factory=set)  # all 00:00, and converted to dates
    omitted_rows: dict[str, Rows] = field(default_factory=dict)  # by reason

    def __post_init__(self) -> None:
        self.rows = {n: row for n, row in self.rows.items() if any(x is not None for x in row)}

    def __str__(self) -> str:
        return self.file if self.sheet is None else f"{self.file}, sheet {self.sheet!r}"

    def get_header_candidates(self) -> dict[int, list[str]]:
        """Return the text cells of each row that is near enough to the top to be the header."""
        top = islice(self.rows.items(), MAX_TITLE_ROWS)
        return {number: [cell for cell in row if isinstance(cell, str)] for number, row in top}

    def parse_numeric_columns(
        self, numbers: list[int], decimal_mark: str | None, blank_words: Collection[str]
    ) -> dict[int, Floats]:
        """Return by index the columns of these lazy rows with only plain numbers and blanks (NaN).

        If the `decimal_mark` is unknown, only integers parse.
        """
        rows: list[Any] = [self.rows[number] for number in numbers]
        mark = {"point": ".", "comma": ",", None: "\1"}[decimal_mark]
        if self.delimiter == mark or not all(type(row) is LazyRow for row in rows):
            return {}
        frame = pd.read_csv(
            io.BytesIO("".join(row.line for row in rows).encode()),
            sep=self.delimiter,
            decimal=mark,
            names=range(max(map(len, rows))),
            na_values=["", *(case(x) for x in blank_words for case in (str, str.upper, str.title))],
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
        )
        return {i: x.to_numpy(float) for i, x in frame.items() if x.dtype.kind in "if"}


class LazyRow(Sequence[Any]):
    """A CSV line as its parsed first cells (`head`), and a rest that has no quotes.

    The rest is split only on demand: creating a string for each cell takes several times as long
    as pandas needs to parse the numbers.
    """

    def __init__(self, line: str, head: list[Any], tail_start: int, delimiter: str) -> None:
        self.line, self._cells, self._delimiter = line, head, delimiter
        self._tail_start = tail_start
        self._length = len(head) + line.count(delimiter, tail_start - 1)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or not 0 <= index < self._length:
            return self._split_cells()[index]
        if index < len(self._cells):
            return self._cells[index]
        if (offset := index - len(self._cells)) < EDGE_WIDTH:
            cells = self.line[self._tail_start :].split(self._delimiter, offset + 1)
            return cells[offset].strip() or None
        if (offset := self._length - index) < EDGE_WIDTH:
            return self.line.rsplit(self._delimiter, offset)[1].strip() or None
        return self._split_cells()[index]

    def __iter__(self) -> Iterator[Any]:
        yield self[0]  # most callers need no more
        yield from self._split_cells()[1:]

    def _split_cells(self) -> list[Any]:
        """Split the rest of the line, once, and return all cells."""
        if len(self._cells) < self._length:
            tail = self.line[self._tail_start :].split(self._delimiter)
            self._cells += [cell.strip() or None for cell in tail]
        return self._cells


def clean_cell(cell: Any) -> Any:
    """Strip a text cell. Return None if it is empty, and a BrokenCell if it is like `#REF!`."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip().strip(ZERO_WIDTH)
    return BrokenCell(text) if ERROR_VALUE.fullmatch(text) else text or None


def convert_frame(name: str, frame: pd.DataFrame) -> Grid:
    """Convert a DataFrame to a grid whose row 1 is the header.

    The index becomes a column, unless it is an unnamed integer index.
    """
    if any(frame.index.names) or not is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    columns, midnight_columns, has_times = list[list[Any]](), set(), False
    for header, column in frame.items():
        known = column.dropna()
        if known.dtype.kind == "M" and known.dt.tz is None and known.eq(known.dt.normalize()).all():
            column = column.dt.date  # pandas has no dtype for a date without a time
            midnight_columns.add(len(columns))
        elif str(column.dtype).lower() == "float32":  # or 24.1 would be 24.1000004
            column = column.astype(str).where(column.notna()).astype(float)
        cells = column.astype(object).where(column.notna(), None).tolist()
        if column.dtype == object:  # an array in a cell could not be compared
            cells = [str(cell) if is_list_like(cell) else cell for cell in cells]
            has_times |= time in map(type, cells)
        if not is_numeric_dtype(column):
            cells = list(map(clean_cell, cells))
        columns.append([clean_cell(header), *cells])
    if has_times:  # so the frame was read from a workbook
        columns = [list(map(_restore_duration, cells)) for cells in columns]
    rows = dict(enumerate(map(list, zip(*columns, strict=True)), start=1))
    return Grid(f"DataFrame {name!r}", None, rows, midnight_columns=midnight_columns)


def _restore_duration(cell: Any) -> Any:
    """Convert a datetime in 1900 back to the time past 24:00 that the workbook held."""
    is_duration = isinstance(cell, datetime) and cell.year == 1900 and cell.tzinfo is None
    return cell - DURATION_EPOCH if is_duration else cell
