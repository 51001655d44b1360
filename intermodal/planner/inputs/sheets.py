"""Which sheet or file holds which table, and which of the others may be input too."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import dropwhile
from os import PathLike
from pathlib import Path

from intermodal._utils.errors import InputError, format_list, format_suggestion
from intermodal.planner.conventions import fold_label, to_snake_case, to_text
from intermodal.planner.inputs.headers import find_header_row
from intermodal.planner.inputs.schema import COSTS, TIMETABLE_TABLES, Settings
from intermodal.planner.model.network import RATES
from intermodal.planner.replanning.bookings import PLAN_COLUMNS
from intermodal.planner.tables import sources
from intermodal.planner.tables.grid import Grid
from intermodal.planner.tables.sources import OTHER_EXTENSIONS, Part
from intermodal.planner.tables.table import Table, is_blank, is_numeric

REQUIRED_TABLES = ("orders", "trains", "rates")
OPTIONAL_TABLES = ("places", "distances", "columns")
WAGONS_WORDS = ("wagons", "free_wagons")  # the label of the row that identifies a cost sheet
TABLE_NAME_SIMILARITY = 0.75  # a difflib ratio; `plans` is no typo for `places`
MIN_SHARED_HEADERS = 3  # with a table that is read, for a sheet to be a second one of its kind


def locate_tables(source: sources.Source, settings: Settings) -> tuple[dict[str, Grid], list[Part]]:
    """Return each table's grid by name, and the parts of `source` that are not read or ignored.

    A cost sheet comes alone, as `COSTS`. The table `columns` is added to `settings`.
    """
    reader, parts = settings.reader, sources.list_parts(settings.reader, source)
    parts = [part for part in parts if not _is_ignored(part, settings)] or parts
    is_directory = isinstance(source, str | PathLike) and Path(source).is_dir()
    is_file = not (is_directory or isinstance(source, Mapping))
    if is_file and (costs := _find_cost_sheet(parts, settings)):
        others = [part for part in parts if part is not costs and part.rows]
        return sources.open_parts(reader, {COSTS: costs})[0], others

    named = _match_by_name(parts)
    grids, others = sources.open_parts(reader, named)
    if "columns" in grids:
        settings.read_table(grids.pop("columns"))
    for part in parts:
        if not (_is_ignored(part, settings) or part in named.values()):
            others += sources.inspect_part(reader, part)
    others = [x for x in others if (x.rows if x.grid else x.path) and not _is_ignored(x, settings)]
    # A spare sheet of distances must not change the plan of an input that is complete without it.
    if not (grids.keys() >= {*REQUIRED_TABLES} and grids.keys() & OPTIONAL_TABLES):
        missing = [name for name in TIMETABLE_TABLES if name not in grids]
        matched = _match_by_headers(others, settings, missing)
        others = [part for part in others if part not in matched.values()]
        for name, part in matched.items():
            if part.grid and part.grid.delimiter:  # reopened together, to share one code page
                matched[name] = part._replace(grid=None)
        reader.paths += [part.path for part in matched.values() if part.path]
        grids |= sources.open_parts(reader, matched)[0]
        named |= matched
    if missing := [name for name in REQUIRED_TABLES if name not in grids]:
        hints = (f"{x!r}{format_suggestion(x, [part.name for part in parts])}" for x in missing)
        raise InputError(
            f"the input has no table {' and no '.join(hints)}. It needs "
            f"{format_list(REQUIRED_TABLES)}; `intermodal template` writes an example"
        )
    for name, part in named.items():
        if to_snake_case(part.name) != name:
            reader.add_note(f"{part} is read as {name}")
    return grids, others


def _is_ignored(part: Part, settings: Settings) -> bool:
    """Return whether `--ignore` names this sheet or file."""
    names = [part.name, part.path.name, part.path.stem] if part.path else [part.name]
    # The dots stay, so that `trains.#` does not name the table `trains`.
    keys = {tuple(map(to_snake_case, text.split("."))) for text in settings.ignored}
    return any(tuple(map(to_snake_case, name.split("."))) in keys for name in names)


def _find_cost_sheet(sheets: list[Part], settings: Settings) -> Part | None:
    """Return the sheet to read as a cost sheet, or None if the file holds a timetable."""
    nonempty = [sheet for sheet in sheets if sheet.rows]
    candidates = [sheet for sheet in nonempty if sheet.grid and find_wagons_rows(sheet.grid)]
    table_names = {to_snake_case(sheet.grid.sheet) for sheet in sheets if sheet.grid}
    named_count = len(table_names.intersection(REQUIRED_TABLES))
    if len(nonempty) > 1:
        table_names |= {_classify_grid(sheet.grid, settings) for sheet in nonempty if sheet.grid}
    if not candidates:
        return None if table_names.intersection(REQUIRED_TABLES) else (nonempty or sheets)[0]
    if named_count > 1 or table_names.issuperset(REQUIRED_TABLES):
        return None
    if len(candidates) > 1:
        names = format_list(repr(sheet.name) for sheet in candidates)
        raise InputError(f"there are several cost sheets ({names}): --ignore all but one")
    return candidates[0]


def find_wagons_rows(grid: Grid) -> list[int]:
    """Return the rows that start with the word `wagons`, or else have only numbers before it."""
    for is_skipped in lambda cell: cell is None, lambda cell: is_blank(cell) or is_numeric(cell):
        labels = {row: str(next(dropwhile(is_skipped, x), "")) for row, x in grid.rows.items()}
        labels = {row: label for row, label in labels.items() if "wagons" in label.lower()}
        if rows := [row for row, label in labels.items() if to_snake_case(label) in WAGONS_WORDS]:
            return rows
    return []


def _match_by_name(parts: list[Part]) -> dict[str, Part]:
    """Return the parts that have a table's name, after any common prefix: `week-orders.csv`."""
    keys = [to_snake_case(part.name) for part in parts]
    prefixes = {key.removesuffix("orders") for key in keys if key.endswith("_orders")}
    prefixes = {prefix for prefix in prefixes if f"{prefix}trains" in keys}
    prefix = prefixes.pop() if len(prefixes) == 1 and "orders" not in keys else ""
    files = {part.path: part for part in parts if part.path and not part.grid}
    originals = [files[path] for path in files if path.suffix.lower() in OTHER_EXTENSIONS]
    named = {}
    for name in REQUIRED_TABLES + OPTIONAL_TABLES:
        expected_key = prefix + name if prefix + name in keys else name
        matches = [part for part, key in zip(parts, keys, strict=True) if key == expected_key]
        if len(preferred := [part for part in matches if part not in originals]) > 1:
            raise InputError(f"the input has the table {name!r} twice: remove one")
        if matches:
            named[name] = (preferred or matches)[0]
    return named


def _classify_grid(grid: Grid, settings: Settings) -> str:
    """Return the name of the widest table whose required columns `grid` has, or ""."""
    for name in ("trains", "orders", "distances", "places", "rates"):
        if find_header_row(grid, settings.fields[name].values())[1] == 0:
            keys = (to_snake_case(cell) for row in grid.rows.values() for cell in row)
            return name if name != "rates" or any(key in RATES for key in keys) else ""
    return ""


def _match_by_headers(parts: list[Part], settings: Settings, names: list[str]) -> dict[str, Part]:
    """Return the part for each of the tables `names` whose headers exactly one part has."""
    matches = defaultdict[str, list[Part]](list)
    for part in parts:
        if part.grid and not _is_saved_plan(part, parts):
            matches[_classify_grid(part.grid, settings)].append(part)
    for name in names:
        if len(matches[name]) > 1 and name in REQUIRED_TABLES:
            raise InputError(
                f"the input has several tables of {name} ({format_list(matches[name])}): "
                f"name the right one {name!r}, or leave out the others with --ignore NAME"
            )
    return {name: matches[name][0] for name in names if len(matches[name]) == 1}


def _is_saved_plan(part: Part, parts: Sequence[Part]) -> bool:
    """Return whether `part` is a saved plan, or another sheet of a saved plan's workbook."""
    sheets = [other for other in parts if part.path and other.path == part.path]
    if not {"summary", "plan", "bookings"} <= {to_snake_case(sheet.name) for sheet in sheets}:
        sheets = [part]  # a plan that is pasted into the input does not exempt the other sheets
    headers = (row[: len(PLAN_COLUMNS)] for sheet in sheets for row in sheet.rows[:1])
    return any(list(map(to_snake_case, row)) == PLAN_COLUMNS for row in headers)


def diagnose_unread_part(
    part: Part, parts: Sequence[Part], tables: Mapping[str, Table], settings: Settings
) -> str:
    """Return why one of the unread `parts` may affect the plan and how to use it, or ""."""
    if _is_saved_plan(part, parts):
        return ""
    words, names = to_snake_case(part.name).split("_"), REQUIRED_TABLES + OPTIONAL_TABLES
    similar = [name for name in names if format_suggestion(name, words, TABLE_NAME_SIMILARITY)]
    if part.grid is None:
        is_possible_input = similar and to_snake_case(part.name) not in tables
        return "cannot be opened. To use it, save it as .xlsx or .csv" if is_possible_input else ""
    top_rows = [set(map(to_snake_case, row)) for row in part.grid.get_header_candidates().values()]
    table_name = _classify_grid(part.grid, settings)
    for name, table in tables.items():
        headers = set(map(to_snake_case, table.headers)) - {""}
        shared_count = max(len(headers & row) for row in top_rows)
        is_alike = shared_count >= max(MIN_SHARED_HEADERS, len(headers) / 2)
        if table_name == name or (is_alike and not table_name):
            return f"has the headers of {name}. To use its rows, copy them into that table"
    if table_name := table_name or next((name for name in similar if name not in tables), ""):
        return f"looks like the table {table_name}. To use it, give it that name"
    texts = {fold_label(to_text(cell)) for row in part.rows for cell in row}
    texts |= {x for text in texts for x in re.split(r"[\s,;:()]+|\.$", text) if re.search(r"\d", x)}
    small_numbers = {text for text in texts if re.fullmatch(r"\d{0,3}", text)}
    for name, column in ("trains", "train"), ("orders", "order"), (COSTS, "task"):
        if name not in tables:
            continue
        # A small number occurs anywhere, so it counts as a name only under the header for names.
        headers = {column, to_snake_case(tables[name].get_header(column))}
        keys = texts if any(headers & row for row in top_rows) else texts - small_numbers
        cells = dict.fromkeys(map(to_text, tables[name].get_nonblank_cells(column)))
        if mentioned := [text for text in cells if fold_label(text) in keys]:
            remedy = "put its dates in a column not_on, or " if name == "trains" else ""
            return f"names {format_list(mentioned, 3)}. To use it, {remedy}edit the {name} to match"
    return ""
