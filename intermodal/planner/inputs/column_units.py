"""The unit and the currency of each numeric column, as factors in `Table.unit_factors`.

They may be stated in the header, in a cell, or in a qualifier: another column, such as `Unit` or
`Currency`, that says how to read this one. A unit that cannot be converted is an error.
"""

from collections.abc import Mapping, Sequence
from functools import cache

from intermodal.planner.conventions import strip_float, to_snake_case, to_text
from intermodal.planner.inputs.headers import InputTable
from intermodal.planner.inputs.schema import UNITLESS_KINDS
from intermodal.planner.tables import units
from intermodal.planner.tables.numbers import is_number
from intermodal.planner.tables.table import Column, Table, is_blank
from intermodal.planner.vocabulary import compile_template, to_keyword

type KindsByRow = Mapping[Column, Sequence[str]]  # for each column, the kind of each row's unit


def parse_qualifier(header: str) -> tuple[str, str] | None:
    """Return the keyword of the column that `header` qualifies, if any, and its role; or None.

    >>> parse_qualifier("Price currency"), parse_qualifier("UoM"), parse_qualifier("Unit price")
    (('price', 'currency'), ('', 'unit'), None)
    """
    for role in ("currency", "unit", "zone"):
        pattern = compile_template(rf"(?:(.+?)_)??<headers.qualifiers.{role}>(?:_\d)?")
        if match := pattern.fullmatch(to_keyword(header)):
            return match[1] or "", role
    return None


def apply_units(
    table: InputTable, kinds: Mapping[Column, str | Sequence[str]], default_column: Column = ""
) -> None:
    """Set the unit factors of the columns in `kinds`, from headers, qualifiers and cells.

    `kinds` has the kind of each column's unit, or of each of its rows. A column of units that
    neither names nor follows a numeric column qualifies `default_column`.
    """
    repeat = cache(lambda kind: [kind] * len(table))
    numeric = {
        column: repeat(kind) if isinstance(kind, str) else kind
        for column, kind in kinds.items()
        if (isinstance(column, int) or column in table.column_indices)
        and kind not in (*UNITLESS_KINDS, "time")
    }
    named = [column for column in numeric if isinstance(column, str)]
    for column in named:
        apply_header_unit(table, column, numeric[column])
    for index, header in table.get_unused_headers().items():
        subject, role = parse_qualifier(header) or ("", "")
        if index in numeric or not (role or _has_only_currencies(table, index)):
            continue
        columns = list(numeric)
        if subject:
            names = {x: f"_{x}_{to_snake_case(table.get_header(x))}_" for x in numeric}
            columns = [column for column in numeric if f"_{subject}_" in names[column]]
        elif role == "unit":
            columns = [x for x in numeric if table.column_indices.get(x, x) == index - 1]
            if header.lower() == "units" and any(map(is_number, table.get_cells(index))):
                columns = []  # a count of units
            columns += [default_column] * (default_column in numeric)
        if role == "zone" and not subject and "time" in kinds.values():
            table.timezone_column = index
        elif role == "zone" or not columns:
            continue
        elif role == "unit":
            _apply_unit_column(table, index, columns[0], numeric)
        else:
            _check_currency_column(table, index, {column: numeric[column] for column in columns})
        table.used_indices.add(index)
    for column in named:
        apply_cell_units(table, column, numeric[column])


def apply_cell_units(table: Table, column: Column, kinds: Sequence[str]) -> None:
    """Split the unit off cells such as `1000 km`. It overrides the unit of the column."""
    split_text, values = cache(units.split_quantity), table.get_cells_by_row(column)
    for (row, cell), kind in zip(list(values.items()), kinds, strict=True):
        value, unit = (split_text if isinstance(cell, str) else units.split_quantity)(cell, kind)
        if unit is not None:
            _check_currency(table, row, column, unit.currency)
            if unit.size != 1:
                table.add_note("cells that name another unit are converted")
            table.unit_factors.setdefault(column, {})[row] = unit.size
            table.derived_cells[column], values[row] = values, value


def _has_only_currencies(table: Table, index: int) -> bool:
    """Return whether the column holds currencies and nothing else, whatever its header."""
    cells = table.get_nonblank_cells(index)
    words = (to_text(cell).lower() for cell in cells)
    return bool(cells) and all(word != "ft" and units.get_currency_code(word) for word in words)


def apply_header_unit(table: Table, column: Column, kinds: Sequence[str]) -> None:
    """Convert `column` by the unit at the end of its header, if it has one."""
    header = table.get_header(column)
    words = units.tokenize_header(header)
    for kind in dict.fromkeys(kinds):
        suffixes = (units.parse_unit(words[start:], kind) for start in range(len(words)))
        if unit := next(filter(None, suffixes), None):
            rows = [row for row, other in zip(table.rows, kinds, strict=True) if other == kind]
            _check_currency(table, table.header_row, column, unit.currency)
            set_unit_factor(table, column, rows, unit.size, header)
        elif kind == "money" and units.PER.intersection(words[1:-1]):
            message = "has an unknown unit: convert to one container, and remove the unit"
            table.add_cell_error(table.header_row, column, message)


def _apply_unit_column(table: InputTable, index: int, subject: Column, numeric: KindsByRow) -> None:
    """Convert `subject` by the units at `index`. All costs in a cost sheet's row share one unit."""
    flag = table.format_flag("ignore", table.headers[index])
    parse_unit = cache(lambda text, kind: units.parse_unit(units.split_tokens(text), kind))
    costs = [column for column in numeric if column != "containers"]
    for column in [subject] if isinstance(subject, str) else costs:
        cells = table.get_cells(index), table.get_cells(column), numeric[column]
        for row, cell, value, kind in zip(table.rows, *cells, strict=True):
            text = strip_float(to_text(cell))
            if is_blank(cell) or is_blank(value) or not kind or text == "1":  # a price per 1
                continue
            unit = parse_unit(text, kind)
            if unit and table.unit_factors.get(column, {}).get(row, unit.size) == unit.size:
                _check_currency(table, row, index, unit.currency)
                set_unit_factor(table, column, [row], unit.size, text)
            else:
                cause = "contradicts the header" if unit else "cannot be converted to the unit of"
                remedy = f"convert the value and clear this cell, or give {flag}"
                table.add_cell_error(row, index, f"{cause} {table.get_header(column)!r}: {remedy}")


def set_unit_factor(table: Table, column: Column, rows: list[int], size: float, unit: str) -> None:
    """Multiply the `rows` of `column` by the `size` of `unit` when they are parsed."""
    if size != 1:
        table.unit_factors.setdefault(column, {}).update(dict.fromkeys(rows, size))
        table.add_note(f"for {unit!r}, values are multiplied by {size:.7g}")


def _check_currency_column(table: Table, index: int, numeric: KindsByRow) -> None:
    """Check the currency at `index` in each row that has an amount of money."""
    priced_rows = set()
    for column, kinds in numeric.items():
        cells = zip(table.rows, table.get_cells(column), kinds, strict=True)
        priced_rows |= {row for row, cell, kind in cells if "money" in kind and not is_blank(cell)}
    for row, cell in table.select_rows(priced_rows).get_cells_by_row(index).items():
        if not is_blank(cell):
            text = to_text(cell)
            _check_currency(table, row, index, units.get_currency_code(text) or text.upper())


def _check_currency(table: Table, row: int, column: Column, code: str | None) -> None:
    """Report the cell if the currency `code` differs from the input's first one."""
    if code and (message := table.reader.register_currency(code)):
        table.add_cell_error(row, column, message)
