"""The base class of a plan and a frontier, and the CSV and JSON forms of docs/saved-plans.md."""

import csv
import io
import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from datetime import date
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from intermodal._utils.errors import InputError, check_choice
from intermodal._utils.files import create_staging_directory, replace_files
from intermodal.planner.conventions import to_text
from intermodal.planner.csv_guard import escape_formulas
from intermodal.planner.reports.formatting import format_carried, map_cells
from intermodal.planner.reports.report import Report, ReportTable

CSV_DECIMALS = 6  # for a computed value of 1 or more; further digits are rounding error
CSV_DELIMITERS = {"point": ",", "comma": ";"}  # by decimal mark, as spreadsheets pair them
IMAGE_DPI = 160  # sharp at the width of a page


class Result(ABC):
    """A subclass supplies the content, and this class the file formats."""

    _extensions: tuple[str, ...] = (".csv", ".xlsx", ".html")

    def __init__(self, totals: dict[str, Any], input_paths: list[Path]) -> None:
        """`totals` has the JSON keys other than the tables."""
        self._totals, self._input_paths = totals, [path.absolute() for path in input_paths]

    def save(self, *paths: str | os.PathLike[str], decimal: str = "point") -> None:
        """Write all of the files or none, and never overwrite an input.

        Parameters
        ----------
        *paths
            Files ending in .csv, .xlsx or .html; for a frontier's chart also .png, .pdf or .svg.
        decimal : {"point", "comma"}
            The decimal mark of a CSV file. With "comma", its delimiter is a semicolon.
        """
        check_choice("decimal", decimal, *CSV_DELIMITERS)
        save_files(paths, self._extensions, partial(self._render_file, decimal), self._input_paths)

    @abstractmethod
    def _build_report(self) -> Report:
        """Return the content of the workbook and the page."""

    @abstractmethod
    def _build_csv_table(self) -> ReportTable:
        """Return the table that a CSV file contains."""

    def _render_file(self, decimal: str, extension: str) -> bytes:
        """Return the content of a file with `extension`. Slow imports are deferred."""
        if extension == ".csv":
            return _render_csv(self._build_csv_table(), decimal)
        if extension == ".xlsx":
            from intermodal.planner.reports.workbook import render_workbook

            return render_workbook(self._build_report())
        if extension == ".html":
            from intermodal.planner.reports.page import render_page

            return render_page(self._build_report())
        image = io.BytesIO()
        self._build_report().chart.savefig(image, format=extension[1:], dpi=IMAGE_DPI)
        return image.getvalue()

    def _list_notes(self) -> list[str]:
        """Return the readers' notes, and a note of any default rates that were used."""
        notes, defaults = self._totals["notes"], self._totals.get("default_rates", {})
        rates = ", ".join(f"{name}={to_text(value)}" for name, value in defaults.items())
        return [*notes, f"Default rates used: {rates}"] if rates else notes

    def _join_paragraphs(self, *paragraphs: str) -> str:
        """Return the terminal's text: the warnings, the nonempty `paragraphs`, and the notes."""
        warnings = "\n".join(f"Warning: {text}" for text in self._totals["warnings"])
        return "\n\n".join(filter(None, [warnings, *paragraphs, "\n".join(self._list_notes())]))


def save_files(
    paths: Iterable[str | os.PathLike[str]],
    extensions: Sequence[str],
    render: Callable[[str], bytes],
    inputs: list[Path],
) -> None:
    """Write `render(extension)` to all of `paths` or to none, refusing any path in `inputs`."""
    targets = [Path(path) for path in paths]
    for path in targets:
        if path.suffix.lower() not in extensions:
            raise InputError(f"{path} must end in one of {', '.join(extensions)}")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, and is not overwritten: choose another name")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"{path} is a directory or is read-only: choose another name")
    with ExitStack() as stack:
        moves = []
        for path in targets:
            target = path.resolve()
            try:
                staged = stack.enter_context(create_staging_directory(target.parent)) / "output"
                staged.write_bytes(render(path.suffix.lower()))
            except OSError as error:
                raise OSError(f"{path} cannot be written: {error.strerror or error}") from None
            moves.append((staged, target))
        replace_files(moves)


def _render_csv(table: ReportTable, decimal: str) -> bytes:
    """Encode `table` as CSV. Unless it is ASCII, a byte-order mark tells Excel that it is UTF-8."""
    columns, buffer = [], io.StringIO()
    for name, cells in table.rows.items():
        encode = partial(_encode_csv_field, name in table.carried, decimal)
        columns.append([escape_formulas(name), *map_cells(encode, cells)])
    csv.writer(buffer, delimiter=CSV_DELIMITERS[decimal]).writerows(zip(*columns, strict=True))
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _encode_csv_field(is_carried: bool, decimal: str, cell: Any) -> str:
    """Format a number with the `decimal` mark, and any other cell with its formulas escaped."""
    if is_carried:
        text = format_carried(cell)
    elif isinstance(cell, bool):
        text = "yes" if cell else "no"
    elif isinstance(cell, float):
        rounded = round(cell, CSV_DECIMALS) if abs(cell) >= 1 else cell
        text = f"{rounded:z.14g}" if math.isfinite(cell) else ""
    else:
        text = to_text(cell)
    if not isinstance(cell, float | int | np.number | Decimal):
        return text if isinstance(cell, date) else escape_formulas(text)
    if decimal == "point":
        return text
    # Three decimals get a fourth, as the comma of 1,125 could be read as a thousands separator.
    return re.sub(r"\.\d{3}$", r"\g<0>0", text).replace(".", ",")


def to_json_value(value: Any, digits: int = 14) -> Any:
    """Convert `value` to a JSON type. Floats are rounded to `digits` significant digits."""
    if isinstance(value, float):
        return float(f"{value:.{digits}g}") if math.isfinite(value) else None
    if isinstance(value, str | int | list | None):
        return value
    if isinstance(value, dict):
        return {key: to_json_value(item, digits) for key, item in value.items()}
    if isinstance(value, np.generic):
        return to_json_value(value.item(), digits)
    return value.isoformat() if isinstance(value, date) else str(value)


def to_json_records(rows: pd.DataFrame, digits: int = 14) -> list[dict[str, Any]]:
    """Convert each row to a dict of JSON values."""
    names, convert = list(rows), partial(to_json_value, digits=digits)
    columns = [map_cells(convert, rows[name]) for name in names]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
