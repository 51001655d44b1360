"""The schema of the input tables, from vocabulary/columns.toml, and the user's changes to it.

Each change is an argument (`--column`, `--only`, `--skip`, `--ignore`, `--share`) or a row of the
table `columns`. An argument overrides that table.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from itertools import dropwhile
from typing import Any, NamedTuple

from intermodal._utils.errors import InputError, format_list, format_suggestion
from intermodal.planner.conventions import TimeZones, strip_accents, to_snake_case, to_text
from intermodal.planner.inputs.timezones import NowLike
from intermodal.planner.tables import units
from intermodal.planner.tables.dates import TIMEZONE
from intermodal.planner.tables.grid import Grid
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.sources import TableSource
from intermodal.planner.vocabulary import compile_template, load_entry, load_words, to_keyword

ENDPOINTS = ("origin", "destination")
COSTS = "costs"  # the table name of a cost sheet
TIMETABLE_TABLES = ("orders", "trains", "places", "distances", "rates")
# Columns of the trains whose names the user chooses: a limit on a load, and a price for a type.
LIMIT_COLUMN, PRICE_COLUMN = re.compile(r"max(?:imum)?_(.+)"), re.compile(r"price_(.+)")
UNITLESS_KINDS = ("name", "flag", "days", "periods", "type", "load")
DAY_WORDS, TIME_WORDS = load_words("headers.day"), load_words("headers.time")
TIME_MODIFIERS = DAY_WORDS | TIME_WORDS | load_words("headers.layout")
DESCRIPTIVE_HEADER = compile_template(
    r"(<headers.descriptive.prefixes>_?)?(<headers.descriptive.words>|<headers.remarks>)"
    r"(_?<headers.descriptive.suffixes>)?(_?\d)?"
)
# Minimum difflib ratios: of a probable typo, and of a suggestion for input that is refused anyway.
TYPO_SIMILARITY, SUGGESTION_SIMILARITY = 0.8, 0.6
ACTIONS = ("ignore", "only", "skip", "share")

type Names = str | Iterable[str] | None
type RowFilters = Mapping[str, Any] | Names  # {"orders.Status": "open"}, or "orders.Status=open"
type RowFilter = tuple[str, str, list[str]]  # "only" or "skip", a header, and values under it


class Field(NamedTuple):
    """A column of the schema. vocabulary/columns.toml declares them and explains the attributes."""

    name: str
    kind: str = "name"
    required: bool = False
    synonyms: Sequence[str] = ()
    endings: Sequence[str] = ()
    ambiguous: Sequence[str] = ()
    header: str | None = None  # if the user maps it: empty for none, or two headers joined by +
    is_argument: bool = False  # an argument must match this input; the table `columns` need not

    def match(self, header: str) -> str:
        """Return which part of the column `header` names: "all", "day", "time", or "" for none.

        A matching header is the column's name or a synonym, optionally followed by a known unit.
        """
        synonyms = [synonym + end for synonym in self.synonyms for end in ("", *self.endings)]
        names = {name.replace("_", "") for name in (self.name, *synonyms)}
        if self.kind == "time":
            return _match_time_header(TIMEZONE.sub("", header), names)
        words = units.tokenize_header(header if self.kind == "money" else strip_accents(header))
        for end in range(len(words), 0, -1):
            stem, unit = strip_accents("".join(words[:end])).replace("/", ""), words[end:]
            # A unit can disambiguate a name, as in `Qty (containers)`.
            is_disambiguated = unit and self.kind != "money" and stem in self.ambiguous
            if (stem in names or is_disambiguated) and (not unit or _is_unit_of(unit, self.kind)):
                return "all"
        return ""

    def is_similar(self, header: str, similarity: float = TYPO_SIMILARITY) -> bool:
        """Return whether `header` matches the column, contains one of its names, or is a typo."""
        has_name = any(f"_{x}_" in f"_{to_keyword(header)}_" for x in (self.name, *self.ambiguous))
        is_typo = format_suggestion(to_snake_case(header), [self.name], similarity)
        return bool(has_name or is_typo or self.match(header))


def _match_time_header(header: str, names: set[str]) -> str:
    """Like `Field.match`, where words such as `date`, `time` or `planned` may surround a name."""
    text = " ".join(units.tokenize_header(strip_accents(header)))
    words = re.sub(r"(?<=\w{4})(zeit|datum|tag)$", r" \1", text).split()
    stem = "".join(word for word in words if word not in TIME_MODIFIERS)
    has_day, has_time = not DAY_WORDS.isdisjoint(words), not TIME_WORDS.isdisjoint(words)
    if has_day or has_time:
        names = {name.removesuffix("+") for name in names}
    if stem not in names and stem.removesuffix("s") not in names:  # the s of Abfahrtszeit
        return ""
    return "all" if has_day == has_time else "day" if has_day else "time"


def _is_unit_of(words: list[str], kind: str) -> bool:
    """Return whether the words at the end of a header are an unambiguous unit of `kind`."""
    is_vague = load_words("units.vague_counts") & {*words} and not units.PER & {*words}
    return not (kind in UNITLESS_KINDS or is_vague) and units.parse_unit(words, kind) is not None


def is_descriptive(header: str) -> bool:
    """Return whether `header` names a column that cannot affect a plan, such as `Operator`."""
    return bool(DESCRIPTIVE_HEADER.fullmatch(to_keyword(header)))


def _load_fields(table_name: str) -> dict[str, Field]:
    fields = {}
    for name, entry in load_entry(f"columns.{table_name}").items():
        attributes = (load_entry(f"columns.{entry['like']}") if "like" in entry else {}) | entry
        attributes.pop("like", None)
        fields[name] = Field(name, **attributes)
    return fields


SCHEMA = {name: _load_fields(name) for name in (*TIMETABLE_TABLES, COSTS)}
TYPE_FIELD = _load_fields("by_type")["type"]
COLUMN_KEYS = [f"{table}.{column}" for table, fields in SCHEMA.items() for column in fields]


class ReadingOptions(NamedTuple):
    """The arguments of `plan_freight` that affect reading."""

    columns: Mapping[str, str] | None = None
    ignore: Names = None
    only: RowFilters = None
    skip: RowFilters = None
    find_places: bool = False
    whole: bool = False  # keep every order whole
    now: NowLike = None
    expected: TableSource | None = None
    share: Names = None
    previous_orders: Container[str] = ()  # the order names in the saved plan of a re-plan
    get_booked_departures: Callable[[TimeZones], list[float]] = lambda _: []  # of the saved plan


class Settings:
    """The arguments in `options`, to which `read_table` adds the table `columns`."""

    def __init__(self, reader: Reader, options: ReadingOptions) -> None:
        self.reader, self.options = reader, options
        # By table name: the schema's fields with the user's mappings, and the row filters, which
        # are keyed by whether they are arguments, by their action and by their normalized header.
        self.fields = {name: dict(fields) for name, fields in SCHEMA.items()}
        self.filters = defaultdict[str, dict[tuple[bool, str, str], RowFilter]](dict)
        self.ignored: list[str] = []  # each is TABLE.HEADER, a header or a sheet
        self.shared: dict[str, bool] = {}  # by header, whether an argument names it
        if not isinstance(columns := options.columns or {}, Mapping):
            raise InputError(f"columns must be like {{'orders.due': 'Termin'}}, not {columns!r}")
        for key, header in columns.items():
            if not _is_column_key(key := to_text(key)):
                keys = [x for x in COLUMN_KEYS if x.endswith(f".{to_snake_case(key)}")]
                hint = format_suggestion([*keys, key][0], COLUMN_KEYS)
                hint = hint or f" (there are {format_list(COLUMN_KEYS, len(COLUMN_KEYS))})"
                raise InputError(f"--column {key}: there is no such column{hint}")
            self._add_mapping(key, to_text(header).strip(), is_argument=True)
        for action in ACTIONS:
            for text in _flatten_argument(action, getattr(options, action)):
                self._add_action(action, text, is_argument=True)
        self.required_tables = {x for x in SCHEMA if self.fields[x] != SCHEMA[x] or self.filters[x]}

    def read_table(self, grid: Grid) -> None:
        """Read rows like `orders.due,Termin`, `orders,due,Termin` or `ignore,trains.Delay`."""
        seen = set[str]()
        for row, cells in grid.rows.items():
            key, value, extra, *_ = [*dropwhile(lambda text: not text, map(to_text, cells)), "", ""]
            is_value_a_key = to_snake_case(value) in ACTIONS or _is_column_key(value)
            if is_value_a_key and to_snake_case(key) not in ACTIONS:
                key, value = value, key
            elif to_snake_case(key) in SCHEMA:
                key, value = f"{key}.{value}", extra
            action, is_filter = to_snake_case(key), to_snake_case(key) in ("only", "skip")
            if action in ACTIONS and (not is_filter or "=" in value):
                self._add_action(action, value, is_argument=False)
            elif _is_column_key(key) and action in seen:
                self.reader.add_error(grid, row, "", repr(key), "is repeated: keep one")
            elif _is_column_key(key) or (not value and to_snake_case(key.split(".")[0]) in SCHEMA):
                self._add_mapping(key, value, is_argument=False)
            elif seen or is_filter or "." in key or min(grid.rows) < row == max(grid.rows):
                examples = "`orders.due,Termin`, `ignore,trains.Delay` or `only,orders.Status=open`"
                message = f"starts no row like {examples}: correct it, or give --ignore columns"
                self.reader.add_error(grid, row, "", repr(key), message)
            else:
                continue  # a title or a header
            seen.add(action)

    def _add_action(self, action: str, text: str, is_argument: bool) -> None:
        """Add one setting, such as ("ignore", "trains.Delay") or ("only", "orders.Status=open")."""
        prefix, _, condition = text.partition(".")
        header, has_value, value = condition.partition("=")
        table_name, key = to_snake_case(prefix), to_snake_case(header)
        filters = self.filters[table_name]
        if action == "ignore":
            self.ignored.append(text)
        elif action == "share":
            header = condition if table_name in ("orders", COSTS) else text
            self.shared.setdefault(header, is_argument)
        elif table_name not in SCHEMA or not has_value:
            raise InputError(f"--{action} {text}: write it like orders.Status=open")
        elif is_argument or filters.keys().isdisjoint({(True, "only", key), (True, "skip", key)}):
            new_filter: RowFilter = action, header.strip(), []
            filters.setdefault((is_argument, action, key), new_filter)[2].append(value)

    def _add_mapping(self, key: str, header: str, is_argument: bool) -> None:
        """Map the column `key`, such as `orders.due`, to `header`. An unknown one is a load."""
        table_name, _, column = map(to_snake_case, key.partition("."))
        fields = self.fields[table_name]
        field = fields.get(column, TYPE_FIELD if column == "type" else Field(column, "load"))
        if field.kind == "load" and not header:
            self.ignored.append(key)
        elif is_argument or not field.is_argument:
            fields[column] = field._replace(header=header, is_argument=is_argument)


def _is_column_key(key: str) -> bool:
    """Return whether `key` can name a column. Any column of the orders can be a load."""
    table_name, _, column = map(to_snake_case, key.partition("."))
    if table_name == "trains" and (LIMIT_COLUMN.match(column) or PRICE_COLUMN.match(column)):
        return True
    return column in SCHEMA.get(table_name, ()) or (table_name == "orders" and column != "")


def _flatten_argument(name: str, argument: Any) -> Iterator[str]:
    """Yield the values of a Python argument as the command line would give them."""
    if isinstance(argument, Mapping):
        for key, values in argument.items():
            is_list = isinstance(values, Iterable) and not isinstance(values, str)
            yield from (f"{key}={to_text(value)}" for value in (values if is_list else [values]))
    elif isinstance(argument, Iterable):
        yield from [argument] if isinstance(argument, str) else map(str, argument)
    elif argument is not None:
        raise InputError(f"{name} must be a string or a list of strings, not {argument!r}")
