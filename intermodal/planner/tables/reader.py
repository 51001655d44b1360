"""The state of reading one input: the user's options, each file's notations, and diagnostics."""

import warnings
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path

from intermodal._utils.errors import InputError, check_choice, format_count, format_list
from intermodal.planner.conventions import TimeZones
from intermodal.planner.tables import dates, numbers
from intermodal.planner.tables.grid import Grid
from intermodal.planner.tables.notation import Notation

NOT_A_NUMBER = "is not a number: type one such as 1250.50, or leave the cell blank for none"
NOT_A_DATE = "is not a date: write it like 2027-03-31 14:00"
MAX_REPEATS = 20  # lines for one message in one column; further rows are only listed
MAX_LINES = 500  # in one InputError


class Reader:
    """Collects an input's errors, so that all of them are reported at once."""

    def __init__(self, date_order: str | None, decimal: str | None, encoding: str | None) -> None:
        check_choice("date_order", date_order, "dmy", "mdy", None)
        check_choice("decimal", decimal, "point", "comma", None)
        self.date_order, self.decimal, self.encoding = date_order, decimal, encoding
        marks = numbers.parse_number_candidates, ("point", "comma"), "--decimal", decimal
        orders = dates.parse_time_candidates, ("dmy", "mdy"), "--date-order", date_order
        # Both are keyed by file name.
        self.decimal_marks = defaultdict[str, Notation](lambda: Notation(*marks, NOT_A_NUMBER))
        self.date_formats = defaultdict[str, Notation](
            lambda: Notation(*orders, NOT_A_DATE, dates.is_dotted)
        )
        self.currency: str | None = None  # the first one that the input names
        self.time_zones = TimeZones()
        self.first_time: str | None = None  # the text of the first time that was parsed
        self.offsets: set[tuple[datetime, timedelta]] = set()  # local hours and their UTC offsets
        self.dated: dict[str, tuple[str, datetime]] = {}  # train and time, by departure name
        self.paths: list[Path] = []
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._general_errors: list[str] = []
        # Grouped by column and message: the text of each error, by its grid, row and column.
        self._errors = defaultdict[tuple[str, str], dict[tuple[str, int, str], str]](dict)

    def add_warning(self, message: str) -> None:
        """Report input that is unlikely, but is planned exactly as it is written."""
        if message not in self.warnings:
            self.warnings.append(message)
            warnings.warn(message, stacklevel=2)

    def add_note(self, message: str) -> None:
        """Record how the input was interpreted."""
        if message not in self.notes:
            self.notes.append(message)

    def add_error(self, grid: Grid, row: int, column: str, shown: str, message: str) -> None:
        """Record an error in the cell with the text `shown`. Row 0 means the whole table."""
        suffix = f", column {column!r}" if column else ""
        location = f"{grid}, row {row}{suffix}" if row else f"{grid}{suffix}"
        # One flag fixes all errors of a notation, so they form one group, whatever their column.
        is_notation = "--decimal" in message or "--date-order" in message
        group = self._errors["" if is_notation else f"{grid}{suffix}", message]
        group[str(grid), row, column] = f"{location}: " + f"{shown} {message}".strip()

    def add_general_error(self, message: str) -> None:
        """Record an error that belongs to no single table."""
        if message not in self._general_errors:
            self._general_errors.append(message)

    def register_currency(self, code: str) -> str:
        """Record an amount's currency. Return an error message if it differs from the first."""
        self.currency = self.currency or code
        message = f"is not in {self.currency} like the rest: convert it from {code}"
        return "" if code == self.currency else message

    def raise_errors(self) -> None:
        """Raise one InputError that lists every recorded error, if there is any."""
        lines, error_count = [], len(self._general_errors)
        for (column, _), group in self._errors.items():
            if not column and len(group) > 1:
                first, others = min(group), format_count(len(group) - 1, "more cell")
                group = {first: f"{group[first]}. The same goes for {others}"}
            error_count += len(group)
            lines += list(group.items())[:MAX_REPEATS]
            if cells := list(group)[MAX_REPEATS:]:
                rows = format_list((row for _, row, _ in cells), 60)
                lines.append((cells[0], f"{column}: also in rows {rows}"))
        texts = [text for _, text in sorted(lines, key=lambda line: line[0][:2])]
        if len(texts) > MAX_LINES:
            texts[MAX_LINES:] = [f"and {len(texts) - MAX_LINES:,} more lines"]
        if error_count:
            heading = f"{format_count(error_count, 'error')} in the input:"
            raise InputError("\n  ".join([heading, *texts, *self._general_errors]))
