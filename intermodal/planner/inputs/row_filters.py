"""Which rows are planned: by `--only` and `--skip`, by status, and not the totals or headings."""

import re
from collections import Counter
from collections.abc import Callable
from enum import StrEnum
from functools import lru_cache
from itertools import compress, islice
from typing import Any

import numpy as np

from intermodal._utils.errors import format_count, format_list, format_suggestion
from intermodal.planner.conventions import ParseError, strip_accents, strip_float, to_text
from intermodal.planner.inputs.headers import InputTable, find_header_indices
from intermodal.planner.inputs.schema import RowFilter, is_descriptive
from intermodal.planner.tables.table import Table, is_blank, parse_flag
from intermodal.planner.tables.times import has_date
from intermodal.planner.vocabulary import compile_pattern, compile_template, to_keyword
from intermodal.problem import ROAD, Floats, Ints

FILTER_TYPO_SIMILARITY = 0.75  # a difflib ratio; that of `opne` and `open`
MAX_SUGGESTED_VALUES = 20
STATUS_REASON = compile_template(" <cells.status_reason> .*")
INACTIVE_REMARK = compile_template(r"<cells.status.cancelled>\b|<cells.delivered>$")
SUM_LABEL = compile_template("<cells.before_sum>?<cells.sum>(_<cells.after_sum>)?")
HEADING_LABEL = compile_template(
    "(<cells.heading.before>_)?<cells.heading.core>(_?<cells.heading.after>)?"
    "|max_(teu|tonnes|weight|length|metres)"
)
SUM_SAMPLE_COLUMNS = 8  # of a cost sheet; these suffice to recognize a row of sums
MIN_CERTAIN_TERMS = 6  # over all columns; a sum of fewer values may be a coincidence
MAX_WARNINGS = 5


class Status(StrEnum):
    """The state of an order or a train. vocabulary/cells.toml lists the words for each."""

    ACTIVE = "active"
    CANCELLED = "cancelled"
    SUSPENDED = "suspended"
    IN_TRANSIT = "in_transit"
    FINISHED = "finished"


# For each yes/no column, the answer that deactivates a row, and the resulting status.
STATUS_FLAGS = {
    "active": (False, Status.SUSPENDED),
    "delivered": (True, Status.FINISHED),
    "cancelled": (True, Status.CANCELLED),
}


@lru_cache(maxsize=2**12)
def parse_status(text: str) -> Status | None:
    """Return the status that `text` names, or None.

    >>> print(parse_status("Livré"), parse_status("Cancelled by customer"), parse_status("late"))
    finished cancelled None
    """
    words = STATUS_REASON.sub("", to_keyword(text).replace("_", " "))
    return next((x for x in Status if compile_pattern(f"cells.status.{x}").fullmatch(words)), None)


def filter_rows(table: InputTable) -> None:
    """Drop the rows that a filter excludes or that are not active, and add a note on each cause.

    `table.row_statuses` records the inactive rows. Those that a re-plan must see are not dropped:
    the orders of the previous plan, and the trains that are cancelled or under way.
    """
    options, status_columns = table.settings.options, _resolve_status_columns(table)
    names = {row: to_text(cell) for row, cell in table.get_cells_by_row("order").items()}
    counts = Counter(names.values())  # an amended order may replace a cancelled row
    saved_names = {x for x in counts if counts[x] == 1 and x in options.previous_orders}
    saved_rows = {row for row, name in names.items() if name in saved_names}
    kept_statuses = {Status.CANCELLED} if table.name == "trains" else set()
    if table.name == "trains" and options.previous_orders and options.now is not None:
        kept_statuses.add(Status.IN_TRANSIT)
    filters = table.settings.filters[table.name]
    for key in sorted(filters, key=lambda key: key[0]):  # the arguments come last
        _apply_filter(table, filters[key], saved_rows)
    for column in status_columns:
        if column != "status" and table.filtered.get(table.column_indices[column]):
            continue
        statuses = _read_statuses(table) if column == "status" else _read_flags(table, column)
        table.row_statuses |= statuses
        dropped = {row for row in statuses if statuses[row] not in kept_statuses} - saved_rows
        table.rows = [row for row in table.rows if row not in dropped]
        if statuses:
            rows, header = format_list(statuses, 60), table.get_header(column)
            exception = ", but for what has started" if statuses.keys() & saved_rows else ""
            table.add_note(f"row {rows} is left out by its {header!r}{exception}")
    if "status" in table.fields:
        _mark_possible_statuses(table)


def _resolve_status_columns(table: InputTable) -> list[str]:
    """Resolve the status columns by their headers or else their cells, and return their names."""
    columns = [column for column in ("status", *STATUS_FLAGS) if column in table.fields]
    for column in columns:
        table.resolve_synonym(column)
    if columns and table.fields["status"].header is None:
        for index in table.find_unused_columns(table.fields["status"].ambiguous):
            if any(map(parse_status, map(to_text, table.get_nonblank_cells(index)))):
                table.column_indices.setdefault("status", index)
    return [column for column in columns if column in table.column_indices]


def _apply_filter(table: InputTable, row_filter: RowFilter, saved_rows: set[int]) -> None:
    """Drop the rows that `row_filter` excludes, and report a value that looks mistyped.

    `--only` on the status column leaves these rows to `_read_statuses`: the inactive ones, the
    `saved_rows`, and all rows if it lists an unknown status, as it then defines a word.
    """
    action, header, texts = row_filter
    indices, flag = find_header_indices(table.headers, header), f"--{action} {table.name}.{header}"
    index = indices[0] if len(indices) == 1 else table.column_indices.get(to_keyword(header))
    if index is None:
        return table.report_absent_header(header, f"for {flag}")
    cells = table.parse_names(index, required=False)
    keys = {cell: _normalize_value(cell) for cell in dict.fromkeys(cells)}
    present = set(keys.values())
    # A comma separates several values, unless it is part of a cell.
    values = [x for t in texts for x in ([t] if _normalize_value(t) in present else t.split(","))]
    selected = set(map(_normalize_value, values))
    rows = set(compress(table.rows, ((keys[x] in selected) == (action == "only") for x in cells)))
    is_status_filter = action == "only" and index == table.column_indices.get("status")
    if is_status_filter:
        is_inactive = (parse_status(cell) not in (None, Status.ACTIVE) for cell in cells)
        rows |= {*compress(table.rows, is_inactive), *saved_rows.intersection(table.rows)}
    unselected = [cell for cell, key in keys.items() if key not in selected]
    for value in (value for value in values if _normalize_value(value) not in present):
        # `confirmed` is no typo for `unconfirmed`, nor is one known status for another.
        others = [x for x in unselected if not (x.endswith(value) or value.endswith(x))]
        others = [cell for cell in others if not (parse_status(value) and parse_status(cell))]
        hint = format_suggestion(value, others, FILTER_TYPO_SIMILARITY)
        if hint or (cells and not rows and action == "only"):
            table.add_error(f"no row has {value!r} in {header!r}{hint}: correct {flag}")
    if is_status_filter and not all(map(parse_status, filter(None, values))):
        rows = set(table.rows)
    dropped = f"{len(table) - len(rows):,} of {format_count(len(table), 'row')}"
    table.add_note(f"{dropped} left out by {flag}={','.join(texts)}")
    table.rows = sorted(rows)
    table.filtered.setdefault(index, set()).update(selected if action == "only" else ())


def _normalize_value(text: str) -> str | bool:
    """Fold case and accents, and make `no`, `FALSE` and 0 one value."""
    flag = parse_flag(strip_accents(text))
    return strip_float(strip_accents(text)) if flag is None else flag


def _read_statuses(table: InputTable) -> dict[int, Status]:
    """Return each inactive row's status. Report the unknown or active ones that need a filter."""
    cells, header = table.parse_names("status", required=False), table.get_header("status")
    statuses = {x: Status.ACTIVE if is_blank(x or None) else parse_status(x) for x in cells}
    selected, unresolved = table.filtered.get(table.column_indices["status"], set()), []
    for text, status in statuses.items():
        if _normalize_value(text) in selected and status != Status.IN_TRANSIT:
            statuses[text] = Status.ACTIVE
        elif status is None or (selected and status == Status.ACTIVE):
            unresolved.append(text)
    if unresolved:
        active = [text for text, status in statuses.items() if status in (None, Status.ACTIVE)]
        only = table.format_flag("only", *(f"{header}={text}" for text in active))
        skip = table.format_flag("skip", *(f"{header}={text}" for text in unresolved))
        remedy = f"to plan such rows, add {only}; if not, {skip}"
        if len(active) > MAX_SUGGESTED_VALUES:
            remedy = f"list each in --only or --skip, or give {table.format_flag('ignore', header)}"
        cause = "a status that --only does not list" if selected else "an unknown status"
        others = f", like {format_list(map(repr, unresolved[1:]))}" if unresolved[1:] else ""
        row = table.rows[cells.index(unresolved[0])]
        table.add_cell_error(row, "status", f"is {cause}{others}: {remedy}")
    by_row = zip(table.rows, map(statuses.get, cells), strict=True)
    return {row: status for row, status in by_row if status and status != Status.ACTIVE}


def _read_flags(table: InputTable, column: str) -> dict[int, Status]:
    """Return the status of each row that the yes/no `column` deactivates."""
    inactive_answer, status = STATUS_FLAGS[column]
    if not table.get_nonblank_cells(column):
        return {}

    def parse_answer(cell: Any) -> bool:
        """Parse yes or no. The date on which an order was cancelled or delivered is a yes."""
        if parse_status(to_text(cell)) == status:
            return inactive_answer
        if (answer := parse_flag(cell)) is not None:
            return answer
        if inactive_answer and table.name != "trains" and has_date(cell):
            return True
        raise ParseError(f"is neither yes nor no: type yes if the row is {column}")

    answers = table.parse_column(column, parse_answer, False, False)
    if column == "active" and not any(answers):  # a blank, as a no, would then drop every row
        is_missing = list(map(is_blank, table.get_cells(column)))
        table.add_cell_errors(is_missing, column, "is blank, and no row says yes: type yes or no")
    return {row: status for row, x in zip(table.rows, answers, strict=True) if x == inactive_answer}


def _mark_possible_statuses(table: InputTable) -> None:
    """Mark the other columns whose header or cells suggest that a planned row is inactive."""
    planned = table.select_rows(set(table.rows) - table.row_statuses.keys())
    for index, header in table.get_unused_headers().items():
        if index in table.filtered or (table.name == "trains" and not is_descriptive(header)):
            continue
        texts = map(to_text, dict.fromkeys(planned.get_nonblank_cells(index)))
        if values := list(islice(filter(_choose_status_test(header), texts), MAX_SUGGESTED_VALUES)):
            flags = table.format_flag("skip", *(f"{header}={value}" for value in values))
            table.ambiguous_columns[index] = f"If it is a status, give {flags}"


def _choose_status_test(header: str) -> Callable[[str], object]:
    """Return a test of whether a cell under `header` may mean that its row is inactive."""
    if status := parse_status(header):  # as in `Confirmed: no` and `On hold: yes`
        return lambda text: parse_flag(text) == (status != Status.ACTIVE)
    if not compile_pattern("headers.status").search(to_keyword(header)):
        return lambda text: INACTIVE_REMARK.match(strip_accents(text))
    if compile_pattern("headers.other_status").search(to_keyword(header)):  # `Customs status`
        return lambda text: parse_status(text) in (Status.CANCELLED, Status.SUSPENDED)
    return lambda text: parse_status(text) != Status.ACTIVE


def _match_label(pattern: re.Pattern[str], name: str) -> bool:
    """Return whether `name` matches `pattern`, without accents or a suffix in brackets."""
    return bool(pattern.fullmatch(to_keyword(re.sub(r"[(\[].*", "", name))))


def reject_total_rows(table: Table, key_columns: list[str]) -> None:
    """Report, as one error, a row that lacks several `key_columns`, or one and says `Total`."""
    columns = [column for column in key_columns if column in table.column_indices]
    rejected_rows = set()
    for row, *cells in zip(table.rows, *map(table.get_cells, columns), strict=True):
        if None not in cells:
            continue
        texts = [to_text(cell) for cell in table.grid.rows[row] if not is_blank(cell)] or ["-"]
        missing = [column for column, cell in zip(columns, cells, strict=True) if cell is None]
        if len(missing) > 1 or any(_match_label(SUM_LABEL, text) for text in texts):
            message = f"has no {' or '.join(missing)}, like a total or a remark"
            remedy = "delete it, or fill in the blanks"
            table.add_error(f"{message}: {remedy}", row, f"the row with {texts[0]!r}")
            rejected_rows.add(row)
    table.rows = [row for row in table.rows if row not in rejected_rows]


def check_task_rows(
    table: Table, column: str, names: list[str], containers: Ints, costs: Floats | None = None
) -> None:
    """Refuse the rows that are sums or headings, and warn of those that only resemble one.

    `column` holds the `names`. `costs` is the matrix of a cost sheet, with inf for closed options.
    """
    is_half = (2 * containers == containers.sum()) & (containers > 1)
    if costs is None:  # an order has places, so only its containers can be a sum
        candidates = np.flatnonzero(is_half).tolist()
    else:  # skipping the numbered names saves most of the time
        candidates = [i for i, name in enumerate(names) if not name[-1:].isdigit()]
    errors = {i: "a sum" for i in candidates if _match_label(SUM_LABEL, names[i])}
    suspects = {}
    if costs is not None:
        is_roadless = (costs[:, ROAD] == np.inf) & (costs[:, ROAD] < np.inf).any()
        suspects = dict.fromkeys(_find_outlier_rows(costs), "a heading")
        for i in (i for i in candidates if _match_label(HEADING_LABEL, names[i])):
            (errors if is_roadless[i] else suspects)[i] = "a heading"
        for i, term_count in _find_sum_rows(costs, containers).items():
            (errors if is_half[i] or term_count >= MIN_CERTAIN_TERMS else suspects)[i] = "a sum"
    for i, kind in errors.items():
        remedy = "delete the row, or rename and move it if it is a task"
        table.add_cell_error(table.rows[i], column, f"looks like {kind}: {remedy}")
    for i in sorted(suspects.keys() - errors.keys())[:MAX_WARNINGS]:
        message = f"{names[i]!r} is planned as a task. Is it {suspects[i]}? If so, delete the row"
        table.add_warning(message, [table.rows[i]])


def _find_sum_rows(costs: Floats, containers: Ints) -> dict[int, int]:
    """Return the rows that add up all rows above them or all below, with their count of terms."""
    values, sums = np.nan_to_num(costs[:, :SUM_SAMPLE_COLUMNS], posinf=0), {}
    for order in np.arange(len(values)), np.arange(len(values))[::-1]:
        own = values[order]
        is_filled = own != 0
        term_counts = (is_filled.cumsum(axis=0) - 1) * is_filled
        # One value may be the sum of two others by chance, and so may a few small ones.
        is_significant = (term_counts > 1).any(axis=1) & (np.abs(own).sum(axis=1) >= 10)
        is_significant &= (term_counts.sum(axis=1) >= 4) | (np.arange(len(own)) >= 3)
        tolerance = np.minimum(0.5 * term_counts, 1e-3 * np.abs(own))
        for terms in own, own * containers[order, None]:
            is_equal = np.abs(terms.cumsum(axis=0) - terms - own) <= tolerance
            for i in np.flatnonzero(is_significant & (is_equal | ~is_filled).all(axis=1)):
                sums[int(order[i])] = int(term_counts[i].sum())
    return sums


def _find_outlier_rows(costs: Floats) -> list[int]:
    """Return the rows with no road cost whose values are out of scale, like train numbers."""
    has_road, values = costs[:, ROAD] < np.inf, np.abs(costs[:, :SUM_SAMPLE_COLUMNS])
    is_open = values < np.inf
    lows, highs = values.min(axis=1), values.max(axis=1, initial=0, where=is_open)
    low, high = lows.min(initial=np.inf, where=has_road), highs.max(initial=0, where=has_road)
    is_outlier = is_open.any(axis=1) & ((lows > 5 * high) | (highs < low / 10))
    return np.flatnonzero(is_outlier).tolist() if high else []
