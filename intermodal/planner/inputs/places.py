"""The places of all the tables, and the road distances between them, as a list or as a matrix."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cache
from itertools import chain, compress, islice
from typing import Any, NamedTuple

import numpy as np

from intermodal.planner.conventions import fold_label, fold_name, strip_accents, to_text
from intermodal.planner.inputs import closed_schema, column_units, row_filters, towns
from intermodal.planner.inputs.headers import InputTable, find_header_row
from intermodal.planner.inputs.schema import ENDPOINTS, SCHEMA, SUGGESTION_SIMILARITY, Settings
from intermodal.planner.model.geography import INVALID_PLACE, Geography
from intermodal.planner.tables import units
from intermodal.planner.tables.grid import Grid
from intermodal.planner.tables.numbers import is_number
from intermodal.planner.tables.table import Column, Table, is_blank
from intermodal.planner.vocabulary import compile_pattern, to_keyword
from intermodal.problem import Ints

TYPO_SIMILARITY = 0.75  # the minimum difflib ratio for a typo; that of `Bnon` and `Bonn`
MAX_SUGGESTIONS = 200  # each is a search through all the names
MAX_KM = 10**6  # far beyond any road, even if it were given in metres
MAX_ROWS_ABOVE_MATRIX = 20


class Distance(NamedTuple):
    """A listed road distance, and its cell."""

    km: float
    row: int
    column: Column


class PlaceIndex:
    """The places of `tables`, indexed in order of appearance under the first spelling of each."""

    def __init__(self, tables: Mapping[str, InputTable], find_places: bool) -> None:
        self.names, self._indices = [""], {"": INVALID_PLACE}
        self.change_hours: dict[int, float] = {}  # of the places that state their own
        self.distances: dict[tuple[int, int], Distance] = {}
        self.endpoints: dict[str, tuple[Ints, Ints]] = {}  # of "orders" and of "trains"
        self._coordinates: dict[int, towns.Point] = {}
        self._find_places, self._suggestion_count = find_places, 0
        rows = self._read_places(tables["places"]) if "places" in tables else {}
        located_count = len(self.names)
        if "distances" in tables:
            self._read_distances(tables["distances"])
        self._listed_count = len(self.names)  # of the places that have data of their own
        for name in ("orders", "trains"):
            origins, destinations = (self._resolve_column(tables[name], x) for x in ENDPOINTS)
            self.endpoints[name] = origins, destinations
            _mark_place_parts(tables[name], find_places and len(self.names) > located_count)
        used = set(np.concatenate([*chain(*self.endpoints.values())]).tolist())
        for index in used & rows.keys():
            if self._coordinates.get(index) == (0, 0):
                message = "is at 0, 0, in the Gulf of Guinea: give its real coordinates"
                tables["places"].add_cell_error(rows[index], "place", message)
        if self.distances:
            self._reject_misspelt_distances(tables["distances"], used)
        if find_places and (missing := used - {*self._coordinates, INVALID_PLACE}):
            self._locate_towns(tables, missing)

    def build_geography(self) -> Geography:
        """Return the names, the coordinates (NaN if unknown) and the listed distances."""
        points = [self._coordinates.get(i, (np.nan, np.nan)) for i in range(len(self.names))]
        kms = {pair: distance.km for pair, distance in self.distances.items()}
        return Geography.build(self.names, np.array(points), kms)

    def _add_place(self, name: str) -> int:
        """Return the index of the place `name`, which is added if it is new."""
        index = self._indices.setdefault(fold_label(name), len(self.names))
        if index == len(self.names):
            self.names.append(name)
        return index

    def _read_places(self, table: Table) -> dict[int, int]:
        """Return each place's row by its index. One with a zone or hours needs no coordinates."""
        indices = list(map(self._add_place, table.parse_unique_names("place", ignore_case=True)))
        hours = zip(indices, table.parse_numbers("change_hours").tolist(), strict=True)
        self.change_hours = {index: value for index, value in hours if value >= 0}
        columns = map(table.get_cells, ("latitude", "longitude", "timezone", "change_hours"))
        located = {}
        for row, index, *cells in zip(table.rows, indices, *columns, strict=True):
            may_be_blank = self._find_places or not all(map(is_blank, cells))
            if not (may_be_blank and all(map(is_blank, cells[:2]))):
                located[row] = index
        view = table.select_rows(located)
        degrees = np.c_[view.parse_degrees("latitude", 90), view.parse_degrees("longitude", 180)]
        degrees = np.nan_to_num(degrees, nan=1)  # so that an invalid cell causes no further error
        self._coordinates = dict(zip(located.values(), map(tuple, degrees.tolist()), strict=True))
        return dict(zip(indices, table.rows, strict=True))

    def _read_distances(self, table: Table) -> None:
        """Read the column `km` of a list, or each column of a matrix without its diagonal."""
        origins = list(map(self._add_place, table.parse_names("origin")))
        for column in table.source_indices.get("km", ["km"]):
            if isinstance(column, int):
                destinations = [self._add_place(table.headers[column])] * len(table)
                is_other, values = np.not_equal(origins, destinations), np.full(len(table), np.nan)
                others = table.select_rows(set(compress(table.rows, is_other)))
                values[is_other] = others.parse_numbers(column, maximum=MAX_KM)
            else:  # an invalid cell counts as 0, so that its pair is not also reported as missing
                destinations = list(map(self._add_place, table.parse_names("destination")))
                values = np.nan_to_num(table.parse_numbers(column, required=True, maximum=MAX_KM))
            pairs = zip(origins, destinations, strict=True)
            for row, pair, km in zip(table.rows, pairs, values.tolist(), strict=True):
                if km >= 0 and self.distances.setdefault(pair, Distance(km, row, column)).km != km:
                    message = "differs from an earlier row for the same pair: keep one"
                    table.add_cell_error(row, column, message)

    def _resolve_column(self, table: Table, column: str) -> Ints:
        """Return the place index of each cell.

        Without coordinates, a new name is accepted unless it resembles a listed one, since an order
        with a quote needs no distance.
        """
        names, indices, errors = table.parse_names(column), {}, {}
        for name in dict.fromkeys(names):
            if not self._find_places and fold_label(name) not in self._indices:
                similarity = SUGGESTION_SIMILARITY if self._coordinates else TYPO_SIMILARITY
                hint = self._suggest_place(name, self._listed_count, similarity)
                hint = hint or self._suggest_place(name, len(self.names), 1)
                if hint or self._coordinates:
                    remedy = "correct it, add it to places or distances, or give --find-places"
                    errors[name] = f"is an unknown place{hint}: {remedy}"
                    continue
            indices[name] = self._add_place(name)
        for row, name in zip(table.rows, names, strict=True):
            if name in errors:
                table.add_cell_error(row, column, errors[name])
        return np.array([indices.get(name, INVALID_PLACE) for name in names], np.int64)

    def _suggest_place(self, name: str, stop: int, similarity: float) -> str:
        """Return a hint at the place below the index `stop` that is most similar to `name`."""
        self._suggestion_count += 1
        if self._suggestion_count > MAX_SUGGESTIONS:
            return ""
        spellings = {strip_accents(other): other for other in self.names[1:stop]}
        matches = get_close_matches(strip_accents(name), spellings, 1, similarity)
        return f" (did you mean {spellings[matches[0]]!r}?)" if matches else ""

    def _reject_misspelt_distances(self, table: Table, used: set[int]) -> None:
        """Report a distance whose place is a typo for a `used` one, which then lacks it."""
        names, used_by_key = list(map(strip_accents, self.names)), defaultdict[str, set[int]](set)
        for index in used:
            for key in _generate_typo_keys(names[index]):
                used_by_key[key].add(index)

        @cache
        def find_intended(index: int) -> set[int]:
            """Return the used places that `index` may misspell; if it is used, only by accents."""
            others = {x for key in _generate_typo_keys(names[index]) for x in used_by_key[key]}
            return {x for x in others - {index} if index not in used or names[x] == names[index]}

        for pair, (_, row, _) in self.distances.items():
            for index, partner in pair, pair[::-1]:
                for other in () if index in self._coordinates else find_intended(index):
                    pairs = (other, partner), (partner, other), (other, index), (index, other)
                    if self.distances.keys().isdisjoint(pairs):
                        cause = f"may be a typo (did you mean {self.names[other]!r}?)"
                        remedy = "correct it, or give that place its own distance"
                        table.add_error(f"{cause}: {remedy}", row, repr(self.names[index]))

    def _locate_towns(self, tables: Mapping[str, InputTable], missing: set[int]) -> None:
        """Look up the `missing` places by name. Refuse an ambiguous one that has no distances."""
        names, reader = self.names, tables["orders"].reader
        links = np.unique(np.vstack([np.column_stack(x) for x in self.endpoints.values()]), axis=0)
        matches, failures = towns.find_towns(
            [names[index] for index in sorted(missing)],
            {names[index]: point for index, point in self._coordinates.items() if point != (0, 0)},
            [(names[a], names[b]) for a, b in links.tolist()],
        )
        for name, town in matches.items():
            self._coordinates[self._add_place(name)] = town.latitude, town.longitude
            reader.add_note(f"{name} is taken to be {town}")
        if matches:
            reader.add_note(towns.CREDIT)
        measured = set(chain(*self.distances))
        for name, cause in failures.items():
            if (index := self._add_place(name)) in measured:
                reader.add_note(f"{name} is located only by its distances. It {cause}")
                continue
            for table_name, columns in self.endpoints.items():
                for column, indices in zip(ENDPOINTS, columns, strict=True):
                    tables[table_name].add_cell_errors(indices == index, column, cause)
                    indices[indices == index] = INVALID_PLACE


def _generate_typo_keys(name: str) -> set[str]:
    """Return `name` and its one-letter deletions, without punctuation. `Gate A` keeps its A."""
    letters = (i for word in re.finditer(r"[^\W\d]{4,}", name) for i in range(*word.span()))
    return {re.sub(r"[\W_]", "", x) for x in (name, *(name[:i] + name[i + 1 :] for i in letters))}


def _mark_place_parts(table: InputTable, is_geocoded: bool) -> None:
    """Mark a column of countries, states or postcodes that gives one name several values.

    If towns are looked up by name (`is_geocoded`), any column of countries or states is marked.
    """
    patterns = {column: compile_pattern(f"headers.endpoints.{column}") for column in ENDPOINTS}
    for index, header in table.get_unused_headers().items():
        key = to_keyword(header)
        columns = [column for column in ENDPOINTS if patterns[column].search(key)]
        key = patterns["destination"].sub("", patterns["origin"].sub("", key))
        key = re.sub(r"_?(code|\d)?$", "", key.strip("_"), count=1)
        is_region = compile_pattern("headers.regions").fullmatch(key)
        if not (is_region or compile_pattern("headers.postcodes").fullmatch(key)):
            continue
        values = [strip_accents(to_text(cell)) for cell in table.get_cells(index)]
        if not is_region:  # the postcodes of one town differ, but not in their first digit
            values = [re.sub(r"\D", "", value[:1]) for value in values]
        conflicts, flags = [], []
        for column in columns or ENDPOINTS:
            pairs = set(zip(table.get_cells(column), values, strict=True))
            counts = Counter(name for name, value in pairs if not is_blank(value or None))
            conflicts.append(min((str(name) for name in counts if counts[name] > 1), default=""))
            flags.append(table.format_mapping(column, f"{table.get_header(column)}+{header}"))
        if all(conflicts) or (is_geocoded and is_region):
            cause = f"It gives {conflicts[0]!r} several values. " if all(conflicts) else ""
            remedy = f"give {' or '.join(flags)}, and use the joined names in the other tables"
            table.ambiguous_columns[index] = f"{cause}If it is a part of the place's name, {remedy}"


def load_distances(grid: Grid, settings: Settings) -> InputTable:
    """Load `grid` as a matrix, unless it is mapped or its header has two of the three columns.

    A matrix has origins down one column, and its destinations are the source columns of `km`.
    """
    fields = settings.fields["distances"]
    is_list = fields != SCHEMA["distances"] or find_header_row(grid, fields.values())[1] <= 1
    if is_list or not (corner := _find_matrix_corner(grid)):
        return closed_schema.resolve_table(InputTable("distances", grid, settings))
    header_row, label_index = corner
    for offset, row in enumerate(row for row in grid.rows if row > header_row):
        if (length := len(grid.rows[row])) - label_index - offset in (1, 2):  # a triangle's row
            grid.rows[row] = [*grid.rows[row], *[None] * (len(grid.rows[header_row]) - length)]
    table = InputTable("distances", grid, settings, header_row)
    table.column_indices = dict.fromkeys(fields, label_index)
    row_filters.filter_rows(table)
    table.add_note("a matrix, from the places of its rows to those of its columns")
    origins, unit = set(map(to_text, table.get_cells("origin"))), _find_matrix_unit(table)
    indices = table.source_indices["km"] = []
    for index, header in table.get_unused_headers().items():
        if header in origins or any(map(_is_distance, table.get_cells(index))):
            indices.append(index)
            column_units.set_unit_factor(table, index, table.rows, units.UNITS[unit][1], unit)
            column_units.apply_cell_units(table, index, ["km"] * len(table))
    table.used_indices.update(indices)
    table.infer_notations(indices)
    return table


def _find_matrix_unit(table: Table) -> str:
    """Return the largest unit of length in the corner or in a title, or km. Refuse one of time."""
    titles = chain(*(cells for row, cells in table.grid.rows.items() if row < table.header_row))
    words = units.split_tokens(" ".join(map(to_text, [table.get_header("origin"), *titles])))
    kinds = {x: units.UNITS[x][0] for x in words if x in units.UNITS and x not in ("m", "h", "d")}
    if "km" not in kinds.values() and (word := next((x for x in kinds if kinds[x] == "h"), "")):
        table.add_error(f"says {word!r}, but must hold distances: give them, and say km")
    return max((x for x in kinds if kinds[x] == "km"), key=units.UNITS.__getitem__, default="km")


def _find_matrix_corner(grid: Grid) -> tuple[int, int] | None:
    """Return the row and the column index that share the most place names, if they share two.

    Otherwise return the first row and column, if all the other cells are distances.
    """
    scores = []
    for index in {0, 1, 2, max(map(len, grid.rows.values())) - 1}:
        labels = {fold_name(to_text(x[index])) for x in grid.rows.values() if index < len(x)}
        for row, cells in islice(grid.rows.items(), MAX_ROWS_ABOVE_MATRIX):
            headers = [fold_name(to_text(x)) for i, x in enumerate(cells) if i != index and x]
            shared = [name for name in labels.intersection(headers) if not is_number(name)]
            scores.append((len(shared), len(headers), -index, -row))
    shared_count, _, index, row = map(abs, max(scores))
    if shared_count >= 2:
        return row, index
    header, *rows = grid.rows.values()
    body = [cell for cells in rows for cell in cells[1:] if not is_blank(cell)]
    return (min(grid.rows), 0) if body and all(map(_is_distance, body)) and header[1:] else None


def _is_distance(cell: Any) -> bool:
    return is_number(units.split_quantity(cell, "km")[0])
