"""Decoding a CSV file, and splitting it into a grid."""

import csv
import json
import re
from collections import Counter
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from intermodal._utils.errors import InputError, format_list
from intermodal.planner import vocabulary
from intermodal.planner.conventions import to_snake_case
from intermodal.planner.tables.grid import ERROR_VALUE, ZERO_WIDTH, Grid, LazyRow, clean_cell
from intermodal.planner.tables.reader import Reader

CODE_PAGES = [f"cp{number}" for number in (1252, 1250, 1254, 1257, 1251, 1253)]
WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
MIN_LAZY_ROWS = 100
DELIMITERS = ",;\t|"
COMMON_HEADERS = vocabulary.load_words("headers.common")
TEXT_FORMULA = re.compile(r'^="(.*)"$')  # how exports keep Excel from turning 007 into 7


def decode_files(reader: Reader, contents: Mapping[Path, bytes]) -> dict[Path, str]:
    """Decode each file. Those that are not Unicode share one code page, so that names match."""
    encodings = {path: _detect_unicode(data) or reader.encoding for path, data in contents.items()}
    code_page = CODE_PAGES[0]
    if paths := [path for path in contents if encodings[path] is None]:
        import chardet  # most files are UTF-8, and need not wait for this import

        # Digits and repeats would fill chardet's sample, and drown out the words that matter.
        words = dict.fromkeys(word for path in paths for word in WORD.findall(contents[path]))
        detected = chardet.detect(
            b" ".join(words), include_encodings=CODE_PAGES, compat_names=False
        )
        code_page = detected["encoding"] or code_page
        examples = (repr(x.decode(code_page, "replace")) for x in words if not x.isascii())
        reader.add_warning(
            f"{format_list(path.name for path in paths)}: not UTF-8, so read as {code_page}, which "
            f"gives {format_list(examples, 5)}. If that is wrong, give --encoding"
        )
    return {
        x: _decode_text(x.name, data, encodings[x] or code_page) for x, data in contents.items()
    }


def _detect_unicode(data: bytes) -> str | None:
    """Return the Unicode encoding of `data`, or None if it is in a code page."""
    if b"\0" in data:
        encoding = json.detect_encoding(data)  # of any text, by its first four bytes
        return "latin-1" if "utf-8" in encoding else encoding  # binary data is refused once decoded
    # UTF-8 with a stray byte is still UTF-8: as a code page, all its other letters would change.
    text = data.decode("utf-8", "ignore")
    valid_size = len(text.encode())
    return "utf-8" if len(data) - valid_size <= valid_size - len(text) else None


def _decode_text(name: str, data: bytes, encoding: str) -> str:
    """Decode strictly. An error names the line of the first invalid byte."""
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: give one like cp1250") from None
    except UnicodeDecodeError as error:
        line = len((data[: error.start].decode(encoding, "replace") + ".").splitlines())
        raise InputError(
            f"{name}, row {line}: byte {data[error.start]:#04x} is not {encoding} text. "
            "Retype that cell and save as CSV UTF-8, or give the right --encoding"
        ) from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file: save it as .xlsx or CSV")
    return text.lstrip("\ufeff").rstrip("\x1a")


def parse_csv(name: str, text: str) -> Grid:
    """Split the text of the file `name` into a grid, whose row numbers are line numbers."""
    if re.match(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:', text):
        raise InputError(
            f"{name} is JSON, but a CSV file or a workbook is needed. "
            "For --previous, give the .csv or .xlsx that --out wrote"
        )
    lines = [line.decode() for line in text.encode().splitlines(keepends=True)]  # at CR or LF only
    if declaration := re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.I):
        delimiter, lines[0] = declaration[1], "\n"
    else:
        sample = lines if len(lines) < 200 else lines[:150] + lines[-50:]
        delimiter = max(DELIMITERS, key=lambda candidate: _score_delimiter(sample, candidate))
    needs_cleaning = ERROR_VALUE.search(text) or any(x in text for x in ('="', *ZERO_WIDTH))
    is_lazy = not needs_cleaning and _is_numeric_block(lines, delimiter)
    try:
        rows = _split_rows(name, lines, delimiter, is_lazy)
    except InputError:  # spaces after a closing quote are harmless
        lines = [re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', line) for line in lines]
        rows = _split_rows(name, lines, delimiter, is_lazy)
    if needs_cleaning:  # few files do, and it takes longer than the splitting
        for row in rows.values():
            row[:] = (cell and clean_cell(TEXT_FORMULA.sub(r"\1", cell)) for cell in row)
    return Grid(name, None, rows, delimiter)


def _score_delimiter(lines: list[str], delimiter: str) -> tuple[int, int, int]:
    """Score a delimiter by the rows that are as wide as the header that it yields.

    `csv.Sniffer` counts characters, and so is misled by decimal commas and title rows.
    """
    unquoted = (re.sub(r'"[^"]*"', lambda m: m[0].replace(delimiter, " "), line) for line in lines)
    rows = [line.split(delimiter) for line in unquoted if delimiter in line]
    hits = [len(COMMON_HEADERS.intersection(map(to_snake_case, islice(row, 20)))) for row in rows]
    if not any(hits):
        return 0, 0, max(Counter(map(len, rows)).values(), default=0)
    width = len(rows[hits.index(max(hits))])
    return sum(len(row) >= width for row in rows), max(hits), len(rows)


def _is_numeric_block(lines: list[str], delimiter: str) -> bool:
    """Return whether a file is large and mostly numbers, and no cell of it spans several lines."""
    if len(lines) < MIN_LAZY_ROWS or (middle := lines[len(lines) // 2]).count(delimiter) < 20:
        return False
    is_numeric = sum(map(str.isalpha, middle)) < len(middle) / 3
    return is_numeric and all(line.count('"') % 2 == 0 for line in lines if '"' in line)


def _split_rows(name: str, lines: list[str], delimiter: str, is_lazy: bool) -> dict[int, Any]:
    """Return each record's stripped cells by its first line number. Refuse stray quotes.

    With `is_lazy`, a line is split only up to the first delimiter after its last quote.
    """
    cuts = [line.find(delimiter, line.rfind('"') + 1) if is_lazy else -1 for line in lines]
    heads = (line if cut < 0 else line[:cut] for line, cut in zip(lines, cuts, strict=True))
    records = csv.reader(heads, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, start = dict[int, Any](), 1
    try:
        for record in records:
            # Two stray quotes make one valid cell of all the rows between them.
            end = records.line_num
            outer_lines = (lines[start - 1], lines[end - 1]) if end > start else ("",)
            if min(line.count(delimiter) for line in outer_lines) >= len(record) - 1 > 0:
                raise csv.Error(f"rows {start} to {end} would be read as one")
            rows[start] = [cell.strip() or None for cell in record]
            if is_lazy:
                tail_start = cuts[end - 1] + 1 or len(lines[end - 1]) + 1
                rows[start] = LazyRow(lines[end - 1], rows[start] or [None], tail_start, delimiter)
            start = end + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, row {start}: a quotation mark is unclosed or out of place ({error}). "
            "Remove it, or quote the whole cell and double the marks inside"
        ) from None
    return rows
