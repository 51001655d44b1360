"""Reading a file, a directory or DataFrames into grids, each of which may be a table."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from intermodal._utils.errors import InputError
from intermodal._utils.machine import check_memory
from intermodal.planner.conventions import to_snake_case
from intermodal.planner.tables.grid import Grid, convert_frame
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.text_files import decode_files, parse_csv
from intermodal.planner.tables.workbooks import read_workbook

type TableSource = str | PathLike[str] | pd.DataFrame
type Source = TableSource | Mapping[str, TableSource]

EXTENSIONS = (".csv", ".tsv", ".txt", ".xlsx")
# One of these beside a file of the same stem in EXTENSIONS is taken to be its original.
OTHER_EXTENSIONS = (".xlsm", ".xls", ".ods", ".xlsb", ".fods", ".numbers")
TEMPORARY_PREFIXES = ("~$", "._", ".~")  # of the lock and metadata files of Excel, macOS and others
MAX_FILE_BYTES = 10**9
MEMORY_PER_FILE_BYTE = 25  # once the file is split into cells
WORKBOOK_SIGNATURES = b"PK\3\4", b"\xd0\xcf\x11\xe0"  # of a zip archive, and of an .xls file
MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s*(<\?xml|<!doctype|<html|<table|mime-version:)", re.I)


class Part(NamedTuple):
    """A sheet, a file or a DataFrame of the input."""

    name: str  # the sheet's name, the file's stem, or the key in a dict
    path: Path | None = None
    grid: Grid | None = None  # None until the file is opened

    def __str__(self) -> str:
        return self.path.name if self.path and not self.grid else str(self.grid)

    @property
    def rows(self) -> list[list[Any]]:
        """The cells; empty until the file is opened."""
        return list(self.grid.rows.values()) if self.grid else []


def list_parts(reader: Reader, source: Source) -> list[Part]:
    """List the sheets of a file, the files of a directory, or the values of a dict."""
    source = {"costs": source} if isinstance(source, pd.DataFrame) else source
    if isinstance(source, Mapping):
        return [_create_part(str(name), table) for name, table in source.items()]
    if not isinstance(source, str | PathLike):
        raise InputError(f"give a path, a DataFrame or a dict of them, not {type(source).__name__}")
    path = Path(source)
    if not path.is_dir():
        return _open_files(reader, [Part(path.stem, path)])[0]
    return [
        Part(file.stem, file)
        for file in sorted(path.iterdir())
        if file.suffix.lower() in EXTENSIONS + OTHER_EXTENSIONS
        and not (file.name.startswith(TEMPORARY_PREFIXES) or file.is_dir())
    ]


def _create_part(name: str, source: object) -> Part:
    """Wrap a DataFrame or a path. Any other value gives a part with neither grid nor path."""
    if isinstance(source, pd.DataFrame):
        return Part(name, None, convert_frame(name, source))
    return Part(name, Path(source)) if isinstance(source, str | PathLike) else Part(name)


def open_parts(reader: Reader, parts: Mapping[str, Part]) -> tuple[dict[str, Grid], list[Part]]:
    """Return each table's grid, and the unused sheets of the files that were opened for them."""
    opened = dict(zip(parts, _open_files(reader, list(parts.values())), strict=True))
    grids = {name: _select_grid(sheets, name) for name, sheets in opened.items()}
    unused = {str(sheet): sheet for sheets in opened.values() for sheet in sheets if sheet.rows}
    used = set(map(str, grids.values()))
    return grids, [sheet for location, sheet in unused.items() if location not in used]


def read_grid(
    reader: Reader, name: str, source: TableSource, *other_names: str, with_formats: bool = True
) -> Grid:
    """Read the table called `name`, or else one of the `other_names`, from a source of its own."""
    (sheets,) = _open_files(reader, [_create_part(name, source)], "" if with_formats else name)
    return _select_grid(sheets, name, *other_names)


def _select_grid(sheets: list[Part], *names: str) -> Grid:
    """Return a file's only sheet with content, or else the first that has one of the `names`."""
    grids = [sheet.grid for sheet in sheets if sheet.grid]
    grids = [grid for grid in grids if grid.rows] or grids
    if not grids:
        raise InputError(f"{names[0]} must be a path or a DataFrame")
    named = [grid for name in names for grid in grids if to_snake_case(grid.sheet) == name]
    if len(grids) > 1 and not named:
        raise InputError(f"{grids[0].file} has no sheet {names[0]!r}: rename the right one")
    return (named or grids)[0]


def inspect_part(reader: Reader, part: Part) -> list[Part]:
    """Open `part` and return its sheets, or return `[part]` if that raises InputError.

    The file may be unrelated to the input, so warnings are suppressed and `reader` is not modified.
    """
    with warnings.catch_warnings(action="ignore"), suppress(InputError):
        return _open_files(Reader(None, None, reader.encoding), [part])[0]
    return [part]


def _open_files(reader: Reader, parts: list[Part], only_sheet: str = "") -> list[list[Part]]:
    """Return the sheets of each part that is an unopened file, and any other part as it is.

    A file's format is told by its content. `only_sheet` is as in `read_workbook`.
    """
    contents = {part.path: _read_bytes(part.path) for part in parts if part.path and not part.grid}
    reader.paths += contents
    encoded = {x: data for x, data in contents.items() if not data.startswith(WORKBOOK_SIGNATURES)}
    grids = {x: [parse_csv(x.name, text)] for x, text in decode_files(reader, encoded).items()}
    grids |= {x: read_workbook(x.name, contents[x], only_sheet) for x in contents if x not in grids}
    sheets = [[part] for part in parts]
    for index, (name, path, grid) in enumerate(parts):
        if path and not grid:
            sheets[index] = [Part(grid.sheet or name, path, grid) for grid in grids[path]]
    return sheets


def _read_bytes(path: Path) -> bytes:
    """Read a file, unless it is too large or is markup."""
    try:
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES // 10**9} GB: split it")
        check_memory(size * MEMORY_PER_FILE_BYTE, f"reading {path}")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if MARKUP.match(data[:200]):  # which many programs export with a workbook's extension
        raise InputError(f"{path.name} is HTML or XML: open it, and save it as .xlsx")
    return data
