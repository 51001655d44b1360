"""Reading a cost sheet: one table, with a row for each task and a column for each option."""

from itertools import filterfalse

import numpy as np

from intermodal._utils.errors import InputError, format_list
from intermodal.planner import vocabulary
from intermodal.planner.conventions import fold_name, to_snake_case, to_text
from intermodal.planner.inputs.closed_schema import reject_unknown_input
from intermodal.planner.inputs.column_units import apply_units, parse_qualifier
from intermodal.planner.inputs.headers import InputTable
from intermodal.planner.inputs.orders import read_carried, read_containers, read_whole
from intermodal.planner.inputs.row_filters import check_task_rows, filter_rows, reject_total_rows
from intermodal.planner.inputs.schema import COSTS, SCHEMA, Settings
from intermodal.planner.inputs.sheets import WAGONS_WORDS, find_wagons_rows
from intermodal.planner.inputs.trains import normalize_train_names
from intermodal.planner.model.freight import (
    MAX_AMOUNT,
    UNFIXED,
    Freight,
    check_size,
    to_wagon_counts,
)
from intermodal.planner.tables import units
from intermodal.planner.tables.grid import Grid
from intermodal.planner.tables.numbers import is_number
from intermodal.planner.tables.sources import Part
from intermodal.planner.tables.table import CLOSED, UNLIMITED, Column, is_numeric
from intermodal.problem import Floats, make_read_only

# Headers that are never a train's name. A mere synonym is one, if it has wagons under it.
RESERVED = {"containers": "containers", "road": "road", "truck": "road", "road_cost": "road"}
ROW_NUMBERS = vocabulary.compile_pattern("headers.row_numbers")
REMARKS = vocabulary.compile_pattern("headers.remarks")


def read_cost_sheet(grid: Grid, settings: Settings, unread: list[Part]) -> Freight:
    """Read and validate a cost sheet. `unread` has the other sheets of its file."""
    sheet = CostSheet(grid, settings)
    trains = sheet.train_indices
    check_size(len(sheet), len(trains))
    options: list[Column] = ["road", *trains]
    sheet.reject_second_header(["containers", *options])
    for table in sheet, sheet.wagons_row:
        table.infer_notations(["containers", *options])
    wagons = sheet.parse_wagons()
    sheet.check_header_currencies(options)
    kinds: dict[Column, str] = {"containers": "count", **dict.fromkeys(options, "money")}
    apply_units(sheet, kinds, trains[0] if trains else "road")
    reject_total_rows(sheet, ["task"])

    names = sheet.parse_unique_names("task")
    containers, whole = read_containers(sheet), read_whole(sheet)
    columns = [sheet.parse_numbers(x, False, -MAX_AMOUNT, MAX_AMOUNT, CLOSED) for x in options]
    costs = np.array(columns).T.copy()
    costs[np.isnan(costs)] = np.inf
    check_task_rows(sheet, "task", names, containers, costs)
    carried = read_carried(sheet, sheet.find_carried_columns())
    reject_unknown_input({COSTS: sheet}, unread)
    sheet.reader.raise_errors()
    return Freight(
        order_names=names,
        containers=containers,
        whole=whole,
        fixed=np.full(len(names), UNFIXED),
        carried=carried,
        train_names=normalize_train_names([sheet.headers[index] for index in trains]),
        wagons=to_wagon_counts(wagons),
        fixed_cost=np.zeros(len(trains)),
        cancelled=np.zeros(len(trains), bool),
        cost_sheet=make_read_only(costs),
    )


class CostSheet(InputTable):
    """The tasks' rows, with resolved columns. The row of wagons is a table of its own."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        wagons_rows = find_wagons_rows(grid)
        if not wagons_rows or wagons_rows[0] == min(grid.rows):
            raise InputError(
                f"{grid} {'is not a cost sheet' if grid.rows else 'is empty'}. One needs a header, "
                "and below it a row that starts with 'wagons' and has each train's free wagons. "
                "A timetable needs sheets or files named orders, trains and rates"
            )
        row, *repeats = wagons_rows
        label = next(i for i, x in enumerate(grid.rows[row]) if to_snake_case(x) in WAGONS_WORDS)
        super().__init__(COSTS, grid, settings, _find_header_row(grid, row, label))
        if row not in self.rows:  # it has the wrong number of fields
            self.reader.raise_errors()
        for repeat in repeats:
            self.add_cell_error(repeat, label, f"repeats row {row}: keep one row of wagons")
        # The word `wagons` may stand in the column of containers or of road.
        grid.rows[row] = [None if i == label else x for i, x in enumerate(grid.rows[row])]
        self.wagons_row = self.select_rows([row])
        self.rows = [number for number in self.rows if number not in wagons_rows]
        task_index = self._find_task_column(label)
        is_reserved = to_snake_case(self.get_header(label)) in RESERVED
        indices = self._find_trains({task_index} if is_reserved else {task_index, label})
        # A synonym with wagons under it is a train.
        self.used_indices.update([task_index, *filter(self._has_wagons, indices)])
        for column in ("containers", "road", "splittable", "whole"):
            self.resolve_synonym(column)
        self.train_indices = [i for i in indices if i not in self.column_indices.values()]
        self.used_indices.update(self.train_indices)
        for index, header in self.get_unused_headers().items():
            if index != label and not parse_qualifier(header):
                self.add_note(f"the column {header!r} is no train")
        filter_rows(self)
        self.add_header_note()
        self.column_indices["task"] = task_index

    def parse_wagons(self) -> Floats:
        """Return each train's wagons, and report a blank one or a number under another column."""
        (row,) = self.wagons_row.rows
        for column in filter(self._has_wagons, ["road", "containers"]):
            if column != "road" or fold_name(to_text(self.get_cell(row, column))) not in UNLIMITED:
                self.add_cell_error(row, column, "is no train's wagons: clear the cell")
        for index in filterfalse(self._has_wagons, self.train_indices):
            flags = (self.format_mapping(x, self.headers[index]) for x in ("road", "containers"))
            remedy = f"If it is no train, delete it or give {' or '.join(flags)}"
            self.add_cell_error(row, index, f"is blank: give this train's wagons. {remedy}")
        return np.array([self.wagons_row.parse_counts(i, False)[0] for i in self.train_indices])

    def check_header_currencies(self, options: list[Column]) -> None:
        """Refuse headers that end in different currencies, such as `road EUR` and `T1 (PLN)`."""
        endings = {x: units.split_tokens(x)[1:][-1:] for x in map(self.get_header, options)}
        by_code = {units.get_currency_code(end[0]): x for x, end in endings.items() if end}
        if len(named := [repr(header) for code, header in by_code.items() if code]) > 1:
            message = "name different currencies: convert the costs to one, and rename the columns"
            self.add_error(message, self.header_row, format_list(named))

    def find_carried_columns(self) -> list[int]:
        """Return the columns to copy into the plan. Numbers before the tasks are row numbers."""
        task = self.column_indices["task"]
        ignored = [i for i in self.used_indices if not parse_qualifier(self.get_header(i))]
        others = {*self.get_unused_headers(), *ignored} - {task, *self.train_indices}
        carried = [i for i in others if i > task or not any(map(is_number, self.get_cells(i)))]
        carried += [i for x, i in self.column_indices.items() if x not in ("task", *RESERVED)]
        return sorted(carried)

    def _has_wagons(self, column: Column) -> bool:
        return bool(self.wagons_row.get_nonblank_cells(column))

    def _has_unique_names(self, index: int) -> bool:
        """Return whether a column has no blanks and no repeats, and is not all numbers."""
        names = list(map(to_text, self.get_cells(index)))
        return all(names) and len(set(names)) == len(names) and not all(map(is_number, names))

    def _find_task_column(self, label: int) -> int:
        """Return the column `label` of the word `wagons`, unless another names the tasks."""
        if "task" in self.column_indices:
            return self.column_indices["task"]
        named = [
            index
            for index, header in self.get_unused_headers().items()
            if to_snake_case(header) == "task" or SCHEMA["orders"]["order"].match(header)
            if not self._has_wagons(index)
        ]
        if named and label not in named:
            is_numbered = all(map(is_number, self.get_cells(named[0])))
            if is_numbered or not self._has_unique_names(label):
                return named[0]
        # Row numbers under a header such as `No` give way to the names beside them.
        header, next_header = (to_snake_case(self.get_header(i)) for i in (label, label + 1))
        is_other = next_header in RESERVED or REMARKS.fullmatch(next_header)
        if is_other or self._has_wagons(label + 1) or header in ("task", "order"):
            return label
        is_task = next_header in ("task", "order") or self._has_unique_names(label + 1)
        return label + 1 if is_task and self.is_row_counter(label, 0) else label

    def _find_trains(self, labels: set[int]) -> list[int]:
        """Resolve the RESERVED headers, and return the other columns that have wagons or costs."""
        seen, trains = set(), []
        skipped = {*labels, *self.column_indices.values(), *self.used_indices}
        rows = [self.header_row, *self.wagons_row.rows, *self.rows]
        for index in range(max(len(self.grid.rows[row]) for row in rows)):
            header = "".join(self.headers[index : index + 1])
            name = RESERVED.get(to_snake_case(header), fold_name(header))
            is_mapped = name in self.fields and self.fields[name].header is not None
            if index in skipped or (is_mapped and not self._has_wagons(index)):
                continue
            if name not in RESERVED and not self._is_train(index, header, index < min(labels)):
                continue
            if not header or name in seen:
                cause = "is repeated" if header else "is blank above a column of values"
                self.add_cell_error(self.header_row, index, f"{cause}: give it a name of its own")
            elif name in RESERVED:
                self.column_indices[name] = index
            else:
                trains.append(index)
            seen.add(name)
        return trains

    def _is_train(self, index: int, header: str, is_leading: bool) -> bool:
        """Return whether a column has wagons or costs, as opposed to remarks or row numbers.

        `is_leading` is whether it is to the left of the tasks' names.
        """
        has_counter_header = ROW_NUMBERS.fullmatch(to_snake_case(header))
        has_count = any(map(is_numeric, self.wagons_row.get_cells(index)))
        if has_count and is_leading:  # row numbers may run on through the row of wagons
            both = self.select_rows([*self.rows, *self.wagons_row.rows])
            return not (has_counter_header or both.is_row_counter(index))
        is_other = REMARKS.fullmatch(to_snake_case(header)) or parse_qualifier(header)
        if has_count or is_leading or is_other:
            return has_count
        cells = self.get_nonblank_cells(index)
        texts = (cell for cell in cells if isinstance(cell, str))
        word_count = sum(not is_number(text) and text.lower() not in CLOSED for text in texts)
        is_counter = has_counter_header and self.is_row_counter(index, 0)
        return bool(header or cells) and not is_counter and word_count <= len(cells) / 2


def _find_header_row(grid: Grid, wagons_row: int, label: int) -> int:
    """Return the first row to name road or containers, or else to fill each column with wagons."""
    above = {row: x for row, x in grid.get_header_candidates().items() if row < wagons_row}
    filled = {
        row: {index for index, cell in enumerate(grid.rows[row]) if to_text(cell)}
        for row in [*above, wagons_row]
    }
    trains = {index for index in filled[wagons_row] if index > label}
    covering = [row for row in above if filled[row] >= trains]
    keywords = {row: {to_snake_case(x) for x in above[row] if x[0].isalpha()} for row in above}
    naming = [x for x in above if keywords[x] & RESERVED.keys() - {to_snake_case(grid.rows[x][0])}]
    if naming:
        return next((row for row in naming if row in covering), naming[0])
    # A header with a gap must be reported, not skipped in favour of the first task.
    first = covering[0] if covering else min(above)
    gapped = [row for row in above if row < first and len(filled[row]) >= max(len(trains), 2)]
    has_words = any(to_text(x)[:1].isalpha() for x in grid.rows[first][min(trains, default=1) :])
    return gapped[-1] if gapped and not has_words else first
