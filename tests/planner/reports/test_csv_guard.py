"""Text in a CSV file never becomes a formula, and round-trips exactly."""

import csv
import io
import re
from itertools import product

import pytest

from intermodal.planner.csv_guard import MARK, escape_formulas, unescape_formulas


def generate_texts(pieces, max_length):
    return ["".join(parts) for n in range(max_length + 1) for parts in product(pieces, repeat=n)]


def parse_cells(text, write_delimiter, read_delimiter):
    """Write `text` as the first and last field of a line, and split it as a spreadsheet would."""
    line = io.StringIO()
    csv.writer(line, delimiter=write_delimiter).writerow([text, "1", text])
    rows = csv.reader(io.StringIO(line.getvalue(), newline=""), delimiter=read_delimiter)
    return [cell for row in rows for cell in row]


def test_every_short_text_round_trips():
    for text in generate_texts([*"=-';\n \"x(", MARK], 5):
        assert unescape_formulas(escape_formulas(text)) == text


@pytest.mark.parametrize("read_delimiter", ",;\t|")
@pytest.mark.parametrize("write_delimiter", ",;")
def test_no_cell_starts_a_formula_at_any_separator(write_delimiter, read_delimiter):
    for text in generate_texts([*'=+-@\r\n "x', read_delimiter], 4):
        for cell in parse_cells(escape_formulas(text), write_delimiter, read_delimiter):
            assert not re.match(r"[-+@]| *=", cell), text


@pytest.mark.parametrize("formula", ["=3+3", "+SUM(A1)", "@SUM(A1)", "-1+cmd|x"])
def test_no_cell_starts_a_formula_where_spaces_separate(formula):
    assert formula in parse_cells(f"x {formula} y", ",", " ")
    assert not any(
        cell[0] in "=+-@" for cell in parse_cells(escape_formulas(f"x {formula} y"), ",", " ")
    )


@pytest.mark.parametrize("text", ["A-1", "Ayr - Bex", "reefer, -18", "07:00 +1", "a@b.eu", "a = b"])
def test_ordinary_text_is_unchanged(text):
    assert escape_formulas(text) == text


def test_names_saved_by_release_1_are_unescaped():
    for name in generate_texts("=-';, x", 5):
        saved = f"'{name}" if re.match(r"'*[-=+@]", name) else name
        assert unescape_formulas(saved) == name
