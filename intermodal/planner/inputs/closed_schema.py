"""The closed schema: resolve a table, and refuse in one error whatever is left unread.

In the trains, places, distances and rates, a column with content is resolved, descriptive or
ignored. The other columns of the orders and of a cost sheet are carried into the plan, unless a
reader has put them in `InputTable.ambiguous_columns`.
"""

import re
from collections.abc import Mapping, Sequence

from intermodal._utils.errors import format_list
from intermodal.planner.conventions import normalize_header, to_text
from intermodal.planner.inputs import column_units, loads, row_filters, schedules, schema, sheets
from intermodal.planner.inputs.headers import InputTable, format_flags
from intermodal.planner.tables import times
from intermodal.planner.tables.numbers import is_number
from intermodal.planner.tables.sources import Part
from intermodal.planner.tables.table import Column, parse_flag
from intermodal.planner.vocabulary import compile_pattern, compile_template, to_keyword

OPEN_TABLES = ("orders", schema.COSTS)
# By table, the column that a bare `Unit` qualifies. The orders' own columns may have any unit.
DEFAULT_UNIT_COLUMNS = {"orders": "", "trains": "price", "distances": "km", "places": ""}
COUNT_HEADER = compile_template("(no_of_|number_of_|total_)?<headers.counts>")
COUNT_AND_SIZE = re.compile(r"[2-9] ?[x×] ?[24][05](?!\d| ?[x×])", re.I)  # as in `2 x 40ft`


def resolve_table(
    table: InputTable, trains: InputTable | None = None, has_filters: bool = True
) -> InputTable:
    """Resolve the columns, rows, units and notations of `table` in place, and return it.

    The orders need `trains`, whose limits and prices determine their loads and their type.
    """
    if trains is not None and trains.price_indices:
        table.fields.setdefault("type", schema.TYPE_FIELD)
    table.resolve_headers()
    kinds: dict[Column, str] = {column: field.kind for column, field in table.fields.items()}
    table.reject_second_header(x for x in kinds if kinds[x] not in schema.UNITLESS_KINDS)
    if has_filters:  # before any other cell is parsed
        row_filters.filter_rows(table)
    row_filters.reject_total_rows(table, ["order", "train", "origin", "destination"])
    if table.name == "trains":
        schedules.join_weekday_columns(table)
        loads.resolve_limits_and_prices(table)
    table.add_header_note()
    if trains is not None:
        loads.resolve_loads(table, trains)
    if table.name in DEFAULT_UNIT_COLUMNS:
        column_units.apply_units(table, kinds, DEFAULT_UNIT_COLUMNS[table.name])
    resolved = {column: kinds.get(column, "load") for column in table.column_indices}
    nonnumeric_kinds = {*schema.UNITLESS_KINDS, "time", "degrees"} - {"load"}
    table.infer_notations(
        [column for column, kind in resolved.items() if kind not in nonnumeric_kinds],
        [column for column, kind in resolved.items() if kind == "time"],
    )
    return table


def reject_unknown_input(tables: Mapping[str, InputTable], unread: Sequence[Part] = ()) -> None:
    """Add one error that lists each unknown column and `unread` sheet, with the flags to paste."""
    settings, descriptions, unrelated = next(iter(tables.values())).settings, {}, []
    for part in unread:
        if cause := sheets.diagnose_unread_part(part, unread, tables, settings):
            descriptions[part.name] = f"{part} {cause}"
        else:
            unrelated.append(part)
    if unrelated:
        settings.reader.add_note(f"Not read: {format_list(unrelated, len(unrelated))}")
    for table in tables.values():
        _mark_possible_columns(table)
        if not table.list_missing_columns():  # or that error lists the unused headers
            descriptions |= _describe_unknown_columns(table)
    if descriptions:
        lines = [
            "this input is not understood, and may affect the plan:",
            *descriptions.values(),
            f"To plan without all of it, give {format_flags('ignore', descriptions)}",
            f"To do so permanently, add rows like `ignore,{next(iter(descriptions))}` to a table "
            "`columns`",
        ]
        settings.reader.add_general_error("\n    ".join(lines))


def _mark_possible_columns(table: InputTable) -> None:
    """Mark the unused columns that may be meant as an optional column that the table lacks."""
    unused, marks = table.get_unused_headers(), table.ambiguous_columns
    absent = [table.fields[x] for x in schema.SCHEMA[table.name] if x not in table.column_indices]
    for field in (field for field in absent if not field.required and field.header != ""):
        synonyms = table.find_matching_columns(field)  # unresolved if there are several
        for index in synonyms or [i for i in unused if _is_possible_column(table, i, field)]:
            header = unused[index]
            if field.kind == "time" and index + 1 in unused:
                header += f"+{unused[index + 1]}" * times.has_times_of_day(table, index + 1)
            flag = table.format_mapping(field.name, header)
            marks.setdefault(index, f"If it is {field.name}, give {flag}")
    unmapped = {field.name for field in absent if field.header is None}
    missing_times = [x for x in ("due", "ready", "departure", "arrival") if x in unmapped]
    is_uncounted = table.name == "orders" and "containers" in unmapped
    for index, header in unused.items():
        if is_uncounted and any(COUNT_AND_SIZE.match(str(x)) for x in table.get_cells(index)):
            marks[index] = "If it is a count, give it as a column 'containers'"
        is_explained = index in marks or compile_pattern("headers.bookkeeping").search(header)
        if missing_times and not is_explained and times.has_dates(table, index):
            flags = " or ".join(table.format_mapping(column, header) for column in missing_times)
            if table.name in OPEN_TABLES:
                table.add_warning(f"the dates in {header!r} set no limit. To use them: {flags}")
            else:
                marks[index] = f"If it is a time of the train, give {flags}"


def _is_possible_column(table: InputTable, index: int, field: schema.Field) -> bool:
    """Return whether the header at `index` suggests `field`, and the cells fit its kind."""
    is_similar = field.is_similar(header := table.headers[index])
    if not (is_similar or (field.kind == "count" and COUNT_HEADER.fullmatch(to_keyword(header)))):
        return False
    cells = table.get_nonblank_cells(index)
    texts = set(map(to_text, cells))
    if field.kind == "count":  # a column of ones would not change the plan
        number = r"\d{1,3}([.,]0+)?( \D*)?" if is_similar else r"\d\d?([.,]0+)?"
        return any(re.fullmatch(number, text) for text in texts - {"1"})
    if field.kind in ("time", "periods"):
        has_times = table.name == "trains" and times.has_times_of_day(table, index)
        return has_times or any(map(times.has_date, cells[:100]))
    if field.kind == "flag":
        return any(parse_flag(text) is not None for text in texts)
    return field.kind not in ("name", "days") and any(map(is_number, texts))


def _describe_unknown_columns(table: InputTable) -> dict[str, str]:
    """Return a description of each column to refuse, by its name for `--ignore`."""
    known = {*table.column_indices.values(), *table.used_indices, *table.filtered}
    keys, descriptions = list(map(normalize_header, table.headers)), {}
    for index in range(max((len(table.grid.rows[row]) for row in table.rows), default=0)):
        header, remedy = table.get_header(index), table.ambiguous_columns.get(index, "")
        is_unnamed = re.fullmatch(r"(no|unnamed)\d+|", normalize_header(header))
        is_harmless = table.name in OPEN_TABLES or (
            schema.is_descriptive(header) and not is_unnamed
        )
        if not remedy and (is_harmless or index in known):
            continue
        texts = list(dict.fromkeys(map(to_text, table.get_nonblank_cells(index))))
        if not texts or (is_unnamed and table.is_row_counter(index, 0)):
            continue
        if not is_unnamed and keys.count(normalize_header(header)) > 1:  # no flag can address it
            remedy = "The header is repeated: rename each, as in 'departure date', 'arrival date'"
        description = f"{table.grid}, column {header!r}, with {format_list(map(repr, texts), 3)}"
        descriptions[f"{table.name}.{header}"] = f"{description}. {remedy}".rstrip(". ")
    return descriptions
