"""Header resolution: which header of a grid holds which column of the schema.

The precedence is a mapping by the user, then the column's own name, then a synonym. Two headers may
form one column: a date and its time, or a town and its country.
"""

import re
import shlex
from collections.abc import Container, Iterable

from intermodal._utils.errors import format_list, format_suggestion
from intermodal.planner.conventions import BrokenCell, normalize_header, to_snake_case, to_text
from intermodal.planner.inputs import schema
from intermodal.planner.inputs.schema import Field, Settings
from intermodal.planner.tables import times
from intermodal.planner.tables.grid import Grid
from intermodal.planner.tables.table import Column, Table

REPEATED_HEADER = "is a repeated column: delete or rename one"


class InputTable(Table):
    """The table `name` of the schema, with the mappings and the ignored columns of `settings`."""

    def __init__(self, name: str, grid: Grid, settings: Settings, header_row: int = 0) -> None:
        self.name, self.settings, self.fields = name, settings, dict(settings.fields[name])
        header_row = header_row or find_header_row(grid, self.fields.values())[0]
        super().__init__(settings.reader, grid, header_row)
        self.ambiguous_columns: dict[int, str] = {}  # by index, why the user must map or ignore it
        self.inferred_columns: set[Column] = set()  # optional ones that may have another meaning
        self.row_statuses: dict[int, str] = {}  # of the rows whose status is not active
        self.filtered: dict[int, set[str | bool]] = {}  # by filter column, the values of --only
        self.limit_indices: dict[str, int] = {}  # of the trains' columns `max_X`, by X
        self.price_indices: dict[str, int] = {}  # of the trains' columns `price_X`, by normalized X
        for field in self.fields.values():
            if field.header:
                self._apply_mapping(field, field.header)
        for field in self.fields.values():
            if field.header == "":
                self.used_indices.update(self.find_matching_columns(field))
        self.ignored_indices = self._find_ignored_columns()
        self.used_indices |= self.ignored_indices

    def add_cell_error(self, row: int, column: Column, message: str) -> None:
        """Report a cell, and offer `--ignore` if the column's meaning was only inferred."""
        if column in self.inferred_columns and "--" not in message:
            flag = self.format_flag("ignore", self.get_header(column))
            message += f". If the column has another meaning, give {flag}"
        super().add_cell_error(row, column, message)

    def add_header_note(self) -> None:
        """Note which header was read as which column, where the two names differ."""
        clauses = []
        for column in sorted(self.column_indices, key=self.column_indices.__getitem__):
            if column in self.source_indices or not self.has_canonical_header(column):
                clauses.append(f"{self.format_headers(column)} as {column}")
        if clauses:
            self.add_note(", ".join(clauses))

    def has_canonical_header(self, column: Column) -> bool:
        """Return whether the column's header is its schema name, but for case and spaces."""
        return normalize_header(self.get_header(column)) == normalize_header(str(column))

    def find_unused_columns(self, keywords: Container[str]) -> list[int]:
        """Return the indices of the unused columns whose header is one of the `keywords`."""
        headers = self.get_unused_headers()
        return [index for index in headers if to_snake_case(headers[index]) in keywords]

    def get_source_indices(self, column: Column) -> list[int]:
        """Return the indices of the headers that form a resolved column."""
        return self.source_indices.get(column) or [self.column_indices[column]]

    def format_headers(self, column: Column) -> str:
        """Return the headers that form a resolved column, as in `'Net' + 'Tare'`."""
        return " + ".join(repr(self.headers[index]) for index in self.get_source_indices(column))

    def format_flag(self, flag: str, *values: str) -> str:
        """Return the `flag` once for each of `values` in this table: `--ignore trains.Delay`."""
        return format_flags(flag, [f"{self.name}.{value}" for value in values])

    def format_mapping(self, column: str, header: str) -> str:
        """Return the flag that maps `header` to `column` in this table."""
        return self.format_flag("column", f"{column}={header}")

    def list_missing_columns(self) -> list[str]:
        """Return the required columns that are not resolved."""
        required = (field.name for field in self.fields.values() if field.required)
        return [column for column in required if column not in self.column_indices]

    def find_matching_columns(self, field: Field) -> dict[int, str]:
        """Return the result of `Field.match`, by index, for each unused header that matches."""
        parts = {index: field.match(header) for index, header in self.get_unused_headers().items()}
        return {index: part for index, part in parts.items() if part}

    def resolve_headers(self) -> None:
        """Resolve the unmapped columns by name or synonym, and report the missing required ones."""
        unmapped = [x for x in self.fields if x not in self.column_indices]
        by_key = {normalize_header(x): x for x in unmapped if self.fields[x].header != ""}
        for index, header in self.get_unused_headers().items():
            column = by_key.get(normalize_header(header))
            if column and self.column_indices.setdefault(column, index) != index:
                self.add_cell_error(self.header_row, index, REPEATED_HEADER)
                self.used_indices.add(index)
        for column in unmapped:
            self.resolve_synonym(column)
        for column, field in self.fields.items():
            if column not in self.column_indices and field.required:
                self._report_missing_column(field)
            elif field.kind == "time" and column in {*self.column_indices} - {*self.source_indices}:
                self._join_time_parts(field)

    def resolve_synonym(self, column: str) -> None:
        """Resolve `column`, if it is still missing and exactly one unused header matches it."""
        field = self.fields[column]
        if field.header == "" or (field.header and column in self.column_indices):
            return
        if column not in self.column_indices:
            parts = self.find_matching_columns(field)
            indices = list(parts)
            if field.kind == "time":  # prefer the date; `_join_time_parts` adds the time of day
                indices = [i for i in indices if parts[i] != "time"] or indices
                indices = [i for i in indices if not times.has_times_of_day(self, i)] or indices
            if len(indices) != 1:
                return
            self.column_indices[column] = indices[0]
        has_generic_name = field.kind in ("flag", "days", "periods") and column != "cancelled"
        if not field.required and (has_generic_name or not self.has_canonical_header(column)):
            self.inferred_columns.add(column)

    def report_absent_header(self, header: str, purpose: str) -> None:
        """Report a header that the user has named, and that the table lacks or repeats."""
        hint = (
            format_suggestion(header, self.headers) or f" (it has {_format_headers(self.headers)})"
        )
        message = f"there is no column {header!r} {purpose}{hint}"
        if to_snake_case(header) in map(to_snake_case, self.headers):
            message = f"there is more than one column {header!r} {purpose}: rename one"
        self.add_error(message, self.header_row)

    def _find_ignored_columns(self) -> set[int]:
        """Return the indices of the columns that `--ignore` names, with or without the table."""
        keys = set()
        for text in self.settings.ignored:
            prefix, _, header = text.partition(".")
            header = header if to_snake_case(prefix) == self.name else text
            keys.add(normalize_header(header) or header)
        width = max(map(len, self.grid.rows.values())) if keys and self.rows else 0
        headers = enumerate(map(self.get_header, range(width)))
        return {index for index, header in headers if (normalize_header(header) or header) in keys}

    def _apply_mapping(self, field: Field, header: str) -> None:
        """Resolve the column of `field` as the one or two columns that `header` names."""
        indices, key = find_header_indices(self.headers, header), f"{self.name}.{field.name}"
        if indices:
            self.column_indices[field.name] = indices[0]
        elif field.is_argument or format_suggestion(header, self.headers, schema.TYPO_SIMILARITY):
            self.report_absent_header(header, f"to serve as {key}")
        else:
            self.add_note(f"there is no column {header!r} to serve as {key}")
        if len(indices) == 2 and field.kind == "time":
            times.join_date_and_time(self, field.name, *indices)
        elif len(indices) == 2 and field.kind in ("name", "load"):
            self._join_texts(field.name, indices)
        elif len(indices) == 2:
            message = f"{key} cannot be joined from two columns: name one, not {header!r}"
            self.add_error(message, self.header_row)

    def _report_missing_column(self, field: Field) -> None:
        message, unused = f"there is no column {field.name!r}", self.get_unused_headers().values()
        similar = [x for x in unused if field.is_similar(x, schema.SUGGESTION_SIMILARITY)]
        flag = self.format_mapping(field.name, [*similar, "HEADER"][0])
        if similar:
            message += f" (if {similar[0]!r} is meant, give {flag})"
        elif unused:
            message += f" (if it is one of {_format_headers(unused)}, give {flag})"
        required = format_list(other.name for other in self.fields.values() if other.required)
        self.add_error(f"{message}; the header needs {required}", self.header_row)

    def _join_time_parts(self, field: Field) -> None:
        """Join a column of dates to the column of their times of day, or vice versa."""
        column, index = field.name, self.column_indices[field.name]
        missing_part = "day" if times.has_times_of_day(self, index) else "time"
        field = field._replace(synonyms=[*field.synonyms, normalize_header(self.headers[index])])
        partners = []
        for other, part in self.find_matching_columns(field).items():
            if part == "all":
                part = "time" if times.has_times_of_day(self, other) else "day"
            if part == missing_part:
                partners.append(other)
        # pandas numbers repeated headers, as in `Time.1`.
        next_header = re.sub(r"_\d$", "", to_snake_case(self.get_unused_headers().get(index + 1)))
        if not partners and missing_part == "time" and next_header in schema.TIME_WORDS:
            partners = [index + 1]
        if not partners and (missing_part, column) == ("day", "departure"):
            day_columns = self.find_unused_columns(schema.DAY_WORDS)
            partners = [other for other in day_columns if times.has_dates(self, other)]
        partners = [other for other in partners if self.get_nonblank_cells(other)]
        fitting = [i for i in partners if missing_part == "day" or times.has_times_of_day(self, i)]
        if len(partners) == len(fitting) == 1:
            self.inferred_columns.add(partners[0])
            times.join_date_and_time(self, column, index, partners[0])
        elif not all(map(times.has_own_time, self.get_nonblank_cells(index))):
            time_columns = self.find_unused_columns(schema.TIME_WORDS)
            for other in partners or [i for i in time_columns if times.has_times_of_day(self, i)]:
                flag = self.format_mapping(column, f"{self.headers[index]}+{self.headers[other]}")
                self.ambiguous_columns[other] = f"If it is a part of {column}, give {flag}"

    def _join_texts(self, column: str, indices: list[int]) -> None:
        """Derive `column` by concatenating the cells of two columns."""
        separator = ", " if "country" in to_snake_case(self.headers[indices[1]]) else " "
        cells = {}
        for row, *pair in zip(self.rows, *map(self.get_cells, indices), strict=True):
            text = separator.join(to_text(cell) for cell in pair if cell is not None)
            cells[row] = next((cell for cell in pair if isinstance(cell, BrokenCell)), text or None)
        self.derived_cells[column], self.source_indices[column] = cells, indices
        self.used_indices.update(indices)


def format_flags(name: str, values: Iterable[str]) -> str:
    """Return the command-line flag `name` once for each value, quoted if a shell needs that.

    >>> print(format_flags("ignore", ["trains.Delay", "trains.Delay (min)"]))
    --ignore trains.Delay --ignore "trains.Delay (min)"
    """
    flags = []
    for value in (" ".join(value.split()) for value in values):
        if not re.fullmatch(r"[\w.=+]+", value):
            # Double quotes also work on Windows, but a POSIX shell interprets these in them.
            value = shlex.quote(value) if re.search(r'["$`!\\]', value) else f'"{value}"'
        flags.append(f"--{name} {value}")
    return " ".join(flags)


def _format_headers(headers: Iterable[str]) -> str:
    return format_list(map(repr, filter(None, headers)), 12)


def find_header_indices(headers: list[str], name: str) -> list[int]:
    """Return the index of the one header called `name`, or two indices for `first+second`."""

    def find_unique(name: str) -> list[int]:
        for normalize in (str.strip, str.casefold, to_snake_case):
            indices = [i for i, x in enumerate(headers) if normalize(x) == normalize(name) != ""]
            if indices:
                break
        return indices if len(indices) == 1 else []

    halves = [(name[: plus.start()], name[plus.end() :]) for plus in re.finditer(r"\+", name)]
    pairs = (find_unique(first) + find_unique(second) for first, second in halves)
    return find_unique(name) or next((pair for pair in pairs if len(pair) == 2), [])


def find_header_row(grid: Grid, fields: Iterable[Field]) -> tuple[int, int]:
    """Return the first row that names the most required columns, and how many of them it lacks.

    If no row names any, the widest one is returned.
    """
    required = [field for field in fields if field.required]
    names, best = {normalize_header(field.name) for field in required}, (0, 0, 0, 0)
    for row, texts in grid.get_header_candidates().items():
        if (exact_count := len(names.intersection(map(normalize_header, texts)))) == len(names):
            return row, 0
        words = [text for text in texts[:200] if not text[0].isdigit()]
        count = sum(
            bool(field.header and find_header_indices(words, field.header))
            or any(map(field.match, words))
            for field in required
        )
        best = max(best, (count, exact_count, 0 if count else len(texts) + 1, -row))
    return -best[3], len(required) - best[0]
