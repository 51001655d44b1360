"""The columns whose names the user chooses, in pairs between the trains and the orders.

A limit `max_X` pairs with the load `X`, such as tonnes. A price `price_X` pairs with the `type` X.
"""

import re
from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from intermodal._utils.errors import format_suggestion
from intermodal.planner.conventions import normalize_header, split_prefix, to_snake_case, to_text
from intermodal.planner.inputs import column_units, schema
from intermodal.planner.inputs.headers import REPEATED_HEADER, InputTable
from intermodal.planner.model.freight import MAX_AMOUNT
from intermodal.planner.tables import units
from intermodal.planner.tables.table import CLOSED, UNLIMITED, YES_NO, Table, is_blank, parse_flag
from intermodal.planner.vocabulary import compile_pattern, compile_template, load_entry, to_keyword
from intermodal.problem import Floats, Ints, Limit

RESERVED_NAMES = {*map(normalize_header, schema.SCHEMA["orders"] | schema.SCHEMA["trains"]), "type"}
GROSS, NET = compile_pattern("headers.gross"), compile_pattern("headers.net")
TARE, TOTAL = compile_pattern("headers.tare"), compile_pattern("headers.total")
FEET = compile_template(r"(?<!\d)([1-5]\d)<cells.feet>?(?!\d)")
MAX_TEU = 2.7  # of one container: the longest, of 53 ft, has 2.65
NULL_WORDS = ("", "na", "null")  # how programs write an empty cell, which does not close a train


def resolve_limits_and_prices(trains: InputTable) -> None:
    """Resolve the columns `max_X` and `price_X`. A mapping of the same name takes precedence."""
    mapped = set(map(normalize_header, trains.column_indices))
    for index, header in trains.get_unused_headers().items():
        column, key = split_prefix(header), normalize_header(header)
        is_price = schema.PRICE_COLUMN.match(column) and not column_units.parse_qualifier(header)
        if schema.is_descriptive(header) or not (is_price or schema.LIMIT_COLUMN.match(column)):
            continue
        if key not in mapped and trains.column_indices.setdefault(column, index) != index:
            trains.add_cell_error(trains.header_row, index, REPEATED_HEADER)
        trains.used_indices.add(index)
    for name, index in trains.column_indices.items():
        prefix, *words = str(name).split("_")
        if prefix == "price" and words:
            while words[1:] and units.get_currency_code(words[-1]) and words[-1] != "ft":
                words.pop()
            if trains.price_indices.setdefault(_normalize_type("".join(words)), index) != index:
                trains.add_cell_error(trains.header_row, index, "repeats a type: delete one column")
        elif match := schema.LIMIT_COLUMN.match(str(name)):
            trains.used_indices.update(_find_unit_columns(trains, index))
            if normalize_header(load := match[1]) in RESERVED_NAMES:
                trains.ambiguous_columns[index] = f"It is no limit, as {load!r} has another meaning"
            else:
                trains.limit_indices[load] = index


def resolve_loads(orders: InputTable, trains: InputTable) -> None:
    """Resolve the orders' column `X` for each `max_X`, and report a mapped load with no limit."""
    for name, limit_index in trains.limit_indices.items():
        unused = {} if name in orders.column_indices else orders.get_unused_headers()
        for index in _find_load_columns(unused, name):
            if orders.column_indices.setdefault(name, index) != index:
                both = f"and {orders.get_header(name)!r} both match {trains.headers[limit_index]!r}"
                orders.add_cell_error(orders.header_row, index, f"{both}: rename one")
    known = [*schema.SCHEMA["orders"], "type", *trains.limit_indices]
    for name, field in orders.fields.items():
        if name not in known and ((hint := format_suggestion(name, known)) or field.is_argument):
            orders.add_error(f"orders.{name} is no column or limited load{hint}: correct it")


def _find_load_columns(headers: dict[int, str], name: str) -> list[int]:
    """Return the indices of the `headers` that are `name`, or else `name` with some unit."""
    for normalize in (normalize_header, lambda header: units.split_header(header)[0]):
        if indices := [i for i in headers if normalize(headers[i]) == normalize(name)]:
            return indices
    return []


def _find_measure(*headers: str) -> str:
    """Return the first measure that `headers` name: "weight", "length", "teu", "dangerous", ""."""
    for key in map(to_keyword, headers):
        for measure in load_entry("headers.measures"):
            is_named = compile_pattern(f"headers.measures.{measure}").search(key)
            if is_named and not compile_pattern("headers.no_load").search(key):
                return measure
    return ""


def read_limits(orders: InputTable, trains: InputTable) -> dict[str, Limit]:
    """Return, by name, each order's load (NaN if unknown) and each train row's capacity."""
    limits = {}
    for name, index in trains.limit_indices.items():
        if name not in orders.column_indices or not trains.get_nonblank_cells(index):
            continue
        load_indices = orders.get_source_indices(name)
        loads, capacities = limit = _parse_limit(name, orders, load_indices, trains, index)
        is_yes = [YES_NO.get(to_text(cell).lower()) for cell in trains.get_cells(index)]
        message = "is no limit: give the most that the train takes, or a blank for no limit"
        trains.add_cell_errors(is_yes, index, message)
        if np.isinf(capacities).all():
            continue
        limits[name], header = limit, orders.get_header(name)
        if _find_measure(name, header) == "teu":
            message = "is too many TEU for one container: divide it by the order's containers"
            orders.add_cell_errors(loads > MAX_TEU, load_indices[0], message)
        elif _is_order_total(orders, header):
            message = "may be of the whole order: give the load of one container, without `total`"
            orders.add_cell_error(orders.header_row, load_indices[0], f"{message} in the header")
        rule = f"on each train it adds up to at most {trains.headers[index]!r}"
        orders.reader.add_note(f"{orders.format_headers(name)} is for one container, and {rule}")
    return limits


def read_saved_loads(saved: Table, orders: InputTable, trains: InputTable) -> dict[str, Floats]:
    """Return each limit's loads in a saved plan, which carries the orders' columns."""
    loads = {}
    for name, index in trains.limit_indices.items():
        if name in orders.column_indices and trains.get_nonblank_cells(index):
            headers = [orders.headers[i] for i in orders.get_source_indices(name)]
            indices = [saved.headers.index(header) for header in headers if header in saved.headers]
            if indices := indices or _find_load_columns(dict(enumerate(saved.headers)), name)[:1]:
                loads[name] = _parse_limit(name, saved, indices, trains, index).takes
    return loads


def _is_order_total(orders: Table, header: str) -> bool:
    """Return whether `header` says `total`, and some order has several containers."""
    counts = map(to_text, orders.get_nonblank_cells("containers"))
    return bool(TOTAL.search(header)) and any(count != "1" for count in counts)


def _parse_limit(
    name: str, orders: Table, load_indices: list[int], trains: Table, limit_index: int
) -> Limit:
    """Parse one limit. The load is the sum of the columns at `load_indices`, such as net + tare."""
    columns = [(trains, limit_index), *((orders, index) for index in load_indices)]
    converted_trains, *converted_orders = _convert_to_common_unit(name, columns)
    capacities = converted_trains.parse_numbers(limit_index, words=UNLIMITED | YES_NO)
    loads = np.zeros(len(orders))
    for table, index in zip(converted_orders, load_indices, strict=True):
        values = table.parse_numbers(index, maximum=MAX_AMOUNT, words=YES_NO)
        may_be_flag = _find_measure(name, orders.headers[index]) in ("", "dangerous")
        if may_be_flag and None not in map(parse_flag, orders.get_nonblank_cells(index)):
            values = np.nan_to_num(values)  # a blank flag is a no
        loads += values
    return Limit(loads, np.where(np.isnan(capacities), np.inf, capacities))


def _convert_to_common_unit(name: str, columns: list[tuple[Table, int]]) -> Iterator[Table]:
    """Yield a copy of each table, with its column in the unit in `name`, or else the first one."""
    common = _parse_trailing_unit(name)
    for table, index in columns:
        values, row_units = _split_units(table, index, name)
        factors = {"": 1.0}
        for unit in filter(None, dict.fromkeys(row_units.values())):
            common = common or unit
            kind, size = units.LOAD_UNITS.get(unit, (unit, 1))
            common_kind, common_size = units.LOAD_UNITS.get(common, (common, 1))
            factors[unit] = round(size / common_size, 12)
            if kind != common_kind:
                message = f"is in {unit!r}, which cannot be converted to {common!r}: use one unit"
                table.add_cell_error(table.header_row, index, message)
            elif factors[unit] != 1:
                table.add_note(f"{table.headers[index]!r} is converted from {unit} to {common}")
        converted = copy(table)  # the original cells are still carried into the plan
        converted.derived_cells = {index: values}
        converted.unit_factors = {index: {row: factors[unit] for row, unit in row_units.items()}}
        converted.infer_notations([index])
        yield converted


def _split_units(table: Table, index: int, name: str) -> tuple[dict[int, Any], dict[int, str]]:
    """Return each row's value, and unit: the cell's, a qualifier's, the header's or another's."""
    values, row_units = table.get_cells_by_row(index), dict[int, str]()
    for other in _find_unit_columns(table, index):
        cells = table.get_cells_by_row(other).items()
        row_units |= {row: to_snake_case(cell) for row, cell in cells if not is_blank(cell)}
    for row, cell in values.items():
        values[row], unit = units.split_load(cell, name)
        if unit:
            row_units[row] = unit
    default = _parse_trailing_unit(table.headers[index]) or next(iter(row_units.values()), "")
    return values, dict.fromkeys(table.rows, default) | row_units


def _find_unit_columns(table: Table, index: int) -> Iterator[int]:
    """Yield the indices of the columns that give the unit of the load at `index`."""
    key = to_snake_case(table.headers[index])
    for other, header in enumerate(table.headers):
        subject, role = column_units.parse_qualifier(header) or ("", "")
        is_related = subject in key if subject else other == index + 1
        if role == "unit" and is_related and other != index:
            yield other


def _parse_trailing_unit(header: str) -> str:
    return last if (last := split_prefix(header).rpartition("_")[2]) in units.LOAD_UNITS else ""


def _normalize_type(name: str) -> str:
    """Return the key that all spellings of one container type share.

    >>> [_normalize_type(name) for name in ("40'", "40 Fuß", "40.0", "40ft HC", "Swap body")]
    ['40', '40', '40', '40hc', 'swapbody']
    """
    return FEET.sub(r"\1", to_keyword(re.sub(r"(?<=\d)[.,]0$", "", name)).replace("_", ""))


def read_prices(orders: InputTable, trains: InputTable) -> tuple[Ints, Floats]:
    """Return each order's type index, and the prices by train row and type (inf if closed).

    Type 0 stands for all types that have no column of their own.
    """
    columns, names = trains.price_indices, orders.parse_names("type", required=False)
    keys, indices = {name: _normalize_type(name) for name in sorted(set(names))}, {}
    prices = [trains.parse_numbers("price", required=True, maximum=MAX_AMOUNT)]
    for key in (key for key in columns if key in keys.values()):
        indices[key] = len(prices)
        prices.append(_parse_type_price(trains, columns[key], prices[0]))
    priced = [key for key, index in columns.items() if trains.get_nonblank_cells(index)]
    for name in (name for name in keys if priced and keys[name] and keys[name] not in columns):
        if similar := [key for key in priced if _is_similar_type(keys[name], key)]:
            cause = f"may be the type of {trains.headers[columns[similar[0]]]!r}"
            remedy = f"write it so, or give the trains a column 'price_{name}', which may be blank"
            orders.add_cell_errors([other == name for other in names], "type", f"{cause}: {remedy}")
        elif not is_blank(name):
            note = f"the type {name!r} has no price of its own, so it pays the usual price"
            orders.add_note(note)
    return np.array([indices.get(keys[x], 0) for x in names], np.int64), np.column_stack(prices)


def _is_similar_type(first: str, second: str) -> bool:
    """Compare two normalized types. `40hc` and the ISO code `42g1` may be `40`; `20` is not."""
    keys = (re.sub(r"^([24])\d[a-z]\d$", r"\g<1>0", key) for key in (first, second))
    lengths = [re.findall(r"\d+", key) for key in keys]
    if all(lengths):
        return lengths[0] == lengths[1]
    is_similar = bool(format_suggestion(first, [second], schema.TYPO_SIMILARITY))
    return is_similar or first in second or second in first


def _parse_type_price(trains: Table, index: int, base_price: Floats) -> Floats:
    """Parse a column `price_X`, in which a blank keeps `base_price`, and `-` closes the train."""
    texts = [to_text(cell).lower() for cell in trains.get_cells(index)]
    is_closed = [x not in NULL_WORDS and (x in CLOSED or is_blank(x)) for x in texts]
    column_units.apply_header_unit(trains, index, ["money"] * len(trains))
    column_units.apply_cell_units(trains, index, ["money"] * len(trains))
    price = trains.parse_numbers(index, maximum=MAX_AMOUNT, words=CLOSED)
    return np.where(is_closed, np.inf, np.where(np.isnan(price), base_price, price))


def mark_unpaired_columns(orders: InputTable, trains: InputTable) -> None:
    """Mark the prices with no type, the limits with no load, possible limits and second weights."""
    types = {_normalize_type(to_text(cell)) for cell in set(orders.get_cells("type"))}
    unused = orders.get_unused_headers()
    for key, index in trains.price_indices.items():
        if "type" not in orders.column_indices:
            similar = filter(schema.TYPE_FIELD.is_similar, unused.values())
            flag = orders.format_mapping("type", next(similar, "HEADER"))
            trains.ambiguous_columns[index] = f"To price a type, add a column 'type' or give {flag}"
        elif key not in types and not compile_pattern("cells.types").search(key):
            trains.ambiguous_columns[index] = f"No order has the type {key!r}"
    for name, index in trains.limit_indices.items():
        if name not in orders.column_indices:
            trains.ambiguous_columns[index] = _suggest_limit(orders, name)
        elif name not in orders.fields and trains.get_nonblank_cells(index):  # unless it is mapped
            _mark_other_weights(orders, name, trains.headers[index])
    for index, header in trains.get_unused_headers().items():
        name = to_snake_case(compile_pattern("headers.limit").sub("_", to_snake_case(header)))
        name = name if name and _find_load_columns(unused, name) else _find_measure(header)
        if name and not (normalize_header(name) in RESERVED_NAMES or schema.is_descriptive(header)):
            flag = trains.format_mapping(f"max_{name}", header)
            trains.ambiguous_columns.setdefault(index, _suggest_limit(orders, name, flag))


def _suggest_limit(orders: InputTable, name: str, limit_flag: str = "") -> str:
    """Return the remedy that connects the limit on `name` to a load of the orders."""
    unused, measure = orders.get_unused_headers().values(), _find_measure(name)
    headers = [header for header in unused if measure and _find_measure(header) == measure]
    headers = headers or [x for x in unused if format_suggestion(name, [to_snake_case(x)], 0.7)]
    if _find_load_columns(orders.get_unused_headers(), name):
        return f"If it is a number that limits the sum of {name}, give {limit_flag}"
    if usable := [header for header in headers if not _is_order_total(orders, header)]:
        flags = f"{orders.format_mapping(name, _choose_gross_weight(usable))} {limit_flag}".strip()
        return f"If it limits the sum of a column of the orders, give {flags}"
    remedy = f"To apply it as max_{name}, give the orders a column {name!r}, for one container"
    return remedy + "".join(f", as {header!r} may be of the whole order" for header in headers[:1])


def _choose_gross_weight(headers: list[str]) -> str:
    """Return the header of the gross weight, or else `net+tare`, or else the most likely one."""
    tares = list(filter(TARE.search, headers))
    others = sorted((x for x in headers if x not in tares), key=lambda x: bool(NET.search(x)))
    return next(filter(GROSS.search, others), "+".join(others[:1] + tares[:1]))


def _mark_other_weights(orders: InputTable, name: str, limit_header: str) -> None:
    """Mark a tare or a gross weight beside the limited weight, unless that is the gross one."""
    header = orders.get_header(name)
    if _find_measure(name, limit_header, header) != "weight" or GROSS.search(header):
        return
    for index, other in orders.get_unused_headers().items():
        if _find_measure(other) == "weight" and not (NET.search(other) or TOTAL.search(other)):
            flag = orders.format_mapping(name, f"{header}+{other}" if TARE.search(other) else other)
            remedy = f"Only {header!r} is limited. If a train carries this weight, give {flag}"
            orders.ambiguous_columns[index] = remedy
