"""Tables as HTML, and as LaTeX that needs no package and fits the page of the class `article`."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

VERDICT_COLORS = {"holds": "#CDEBE1", "within noise": "#FCEFC7", "fails": "#F8D9C4"}
MARK_STYLES = {"textbf": "font-weight: bold;", "underline": "text-decoration: underline;"}
HEADER_WORDS = {"gamma": "γ", "prd": "PRD", "v": "V", "u": "U", "co2": "CO2e"}
# Settings and p-values have significant digits, in place of the table's decimals.
COLUMN_FORMATS = {"gamma": "g", "p_value": ".3g", "p_holm": ".3g", "p_friedman": ".3g"}

GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi mathit{o} pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Pi Sigma Phi Psi "
    "Omega"
)
GREEK_LETTERS = zip("αβγδεζηθικλμνξοπρςστυφχψωΓΔΘΛΠΣΦΨΩ", GREEK_NAMES.split(), strict=True)
ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{letter: f"$\\{name}$" for letter, name in GREEK_LETTERS},
    **{"\\": r"$\backslash$", "~": r"\~{}", "^": r"\^{}", "<": "$<$", ">": "$>$", "|": "$|$"},
    **{"×": r"$\times$", "±": r"$\pm$", "→": r"$\to$", "−": "$-$", "₂": "$_2$"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "÷": r"$\div$", "[": "{[}", "*": "{*}"},
    **{"∞": r"$\infty$", "≈": r"$\approx$", "₀": "$_0$", "₁": "$_1$"},
}
# What pdfLaTeX prints without a package: ASCII, most accented letters, and some punctuation.
PRINTABLE = r"\x00-\x7f¡-ª¬-º¿-ÏÑ-Ýß-ïñ-ýÿĆ-ďĒ-ėĚ-ģŁ-ňŌ-ťŨ-űŴ-ž–—‘’“”…€\xa0"
UNPRINTABLE = re.compile(f"[^{PRINTABLE}{re.escape(''.join(ESCAPES))}]")

RULES = ("toprule", "midrule", "bottomrule")  # these become \hline, which needs no package
PAGE_WIDTH, PAGE_HEIGHT, COLUMN_GAP = 340, 470, 6  # points
FONTS = {"small": (4.7, 11), "footnotesize": (4.3, 9.5)}  # digit width and line height, in points
MAX_UNWRAPPED_WIDTH = 24  # characters: a column with longer text is wrapped
MIN_WRAPPED_WIDTH = 13  # characters, enough for a long word


class FormattedTable:
    """A table as text with `digits` decimals, and with any row labels as its leading columns.

    `marks` maps a key of MARK_STYLES, which is a LaTeX command, to a mask of the table's cells.
    """

    def __init__(self, table: pd.DataFrame, digits: int, marks: dict[str, Any]) -> None:
        table = table.loc[:, [name != "id" for name in table]]  # a key for the CSV's readers
        index_count = table.index.nlevels if has_row_labels(table) else 0
        # An unnamed level gets a distinct blank name.
        names = [name or " " * level for level, name in enumerate(table.index.names, 1)]
        table = table.reset_index(names=names, drop=not index_count)
        cells = table.astype(object).map(_format_value, float_format=f"z,.{digits}f")
        for name in COLUMN_FORMATS.keys() & set(table):
            cells[name] = table[name].map(_format_value, float_format=COLUMN_FORMATS[name])
        self.cells = cells.rename(columns=_format_header)
        self.is_text = np.array([_is_text_column(column) for _, column in table.items()], bool)
        self.marks = {name: np.pad(marks[name], ((0, 0), (index_count, 0))) for name in marks}
        # The columns before the first measure identify a row.
        is_measure = [dtype.kind == "f" and name != "gamma" for name, dtype in table.dtypes.items()]
        self.key_count = max(index_count, int(np.argmax(is_measure)))

    def to_html(self, name: str, caption: str) -> str:
        """Return the HTML table ``T_<name>``, with text aligned left and verdicts coloured."""
        styles = np.where(self.is_text, "text-align: left;", np.full(self.cells.shape, ""))
        for command, mask in self.marks.items():
            styles = styles + np.where(mask, MARK_STYLES[command], "")
        for verdict, color in VERDICT_COLORS.items():
            style = f"background-color: {color}; color: black;"
            styles = styles + np.where(self.cells == verdict, style, "")
        styler = self.cells.style.hide().apply(lambda _: styles, axis=None).format(escape="html")
        styler.format_index(escape="html", axis=1).set_uuid(name).set_caption(html.escape(caption))
        styler.cell_ids = False
        selectors = [f"th.col{index}" for index in np.flatnonzero(self.is_text)]
        styler.set_table_styles([{"selector": s, "props": "text-align: left"} for s in selectors])
        return styler.to_html(sparse_columns=True)

    def to_latex(self, name: str, caption: str) -> str:
        """Return a float labelled ``tab:<name>``; or several, each with the key columns."""
        texts, headers = self.cells.to_numpy(), self.cells.columns.get_level_values(-1)
        font, widths, is_wrapped = self._choose_layout()
        digit_width, line_height = FONTS[font]
        alignments = np.where(self.is_text, "l", "r")

        body = self.cells.map(escape_text).to_numpy(object, copy=True)
        for command, mask in self.marks.items():
            body[mask] = f"\\{command}{{" + body[mask] + "}"
        for index in np.flatnonzero(is_wrapped):
            box = rf"\parbox[t]{{{widths[index] * digit_width:.0f}pt}}{{\raggedright "
            body[:, index] = box + body[:, index] + r"\strut}"
        *upper_rows, _ = self.cells.columns.to_frame().map(escape_text).to_numpy().T
        last_row = list(map(_stack_header, headers, widths, alignments, strict=True))
        table = pd.DataFrame(body, columns=[*upper_rows, last_row] if upper_rows else last_row)

        label = re.sub(r"[^\w.-]", "-", name, flags=re.ASCII)
        title, lines = rf"\caption{{{escape_text(caption)}}}\label{{tab:{label}}}", []
        line_counts = [max(map(len, map(textwrap.wrap, row, widths, strict=True))) for row in texts]
        for columns in _split_to_fit(widths * digit_width + COLUMN_GAP, PAGE_WIDTH, self.key_count):
            for rows in _split_to_fit(line_height * np.array(line_counts), PAGE_HEIGHT):
                styler = table.iloc[rows, columns].style.hide()
                styler.set_table_styles([{"selector": rule, "props": ":hline;"} for rule in RULES])
                spec = "".join(alignments[columns])
                lines += [
                    rf"\begin{{table}}[htbp]\centering{title}",
                    rf"\smallskip\{font}\setlength{{\tabcolsep}}{{{COLUMN_GAP / 2:g}pt}}",
                    styler.to_latex(column_format=spec, multicol_align="c") + r"\end{table}",
                ]
                title = r"(continued)\par"
        return "\n".join(lines) + "\n"

    def _choose_layout(self) -> tuple[str, Any, Any]:
        """Return the LaTeX font, each column's width in digits, and whether it is wrapped."""
        headers = self.cells.columns.get_level_values(-1)
        unbroken = ([*text.split(), *self.cells.iloc[:, k], "0"] for k, text in enumerate(headers))
        widths = np.array([max(map(_estimate_width, texts)) for texts in unbroken])
        is_wrapped = self.is_text & (widths > MAX_UNWRAPPED_WIDTH)
        text_points = PAGE_WIDTH - COLUMN_GAP * len(widths)
        for font in FONTS:  # the first that fits, or else the last
            spare = text_points / FONTS[font][0] - widths[~is_wrapped].sum()
            if spare >= MAX_UNWRAPPED_WIDTH * is_wrapped.sum():
                break
        max_width = max(spare // max(is_wrapped.sum(), 1), MIN_WRAPPED_WIDTH)
        widths[is_wrapped] = np.minimum(widths[is_wrapped], max_width)
        return font, widths, is_wrapped


def has_row_labels(table: pd.DataFrame) -> bool:
    """Return whether the index has a meaning. Unnamed integers are only row numbers."""
    return any(table.index.names) or (table.index.dtype.kind not in "iu" and len(table) > 0)


def escape_text(text: str) -> str:
    r"""Escape `text` for LaTeX. A character that it cannot print becomes its code point.

    >>> print(escape_text("ε_1 ± 5 % é 中"))
    $\varepsilon$\_1 $\pm$ 5 \% é U+4E2D
    """
    return "".join(ESCAPES.get(character, character) for character in _replace_unprintable(text))


def _format_header(name: Any) -> str:
    """Convert a column name to words: ``tabu_prd`` to "tabu PRD". A leading underscore stays."""
    return " ".join(HEADER_WORDS.get(word, word) for word in re.split("(?<=.)_", str(name)))


def _is_text_column(column: pd.Series) -> bool:
    if column.dtype == object:  # numbers with a word among them still count as numbers
        return not any(type(value) in (int, float) for value in column.dropna())
    return column.dtype.kind not in "iufM"


def _format_value(value: Any, float_format: str) -> str:
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    return format(value, "," if isinstance(value, Integral) else float_format)


def _replace_unprintable(text: str) -> str:
    return UNPRINTABLE.sub(lambda m: f"U+{ord(m[0]):04X}", unicodedata.normalize("NFC", text))


def _estimate_width(text: str) -> int:
    """Return the width of `text` in digits. A wide letter or sign counts as one and a half."""
    text = _replace_unprintable(text)
    return len(text) + (len(re.findall("[A-Zmw+%]", text)) + 1) // 2


def _split_to_fit(sizes: Any, capacity: float, repeat_count: int = 0) -> Iterator[list[int]]:
    """Yield groups of indices whose `sizes` fit `capacity`, each with the first `repeat_count`."""
    while repeat_count and sizes[:repeat_count].sum() > capacity / 2:
        repeat_count -= 1
    group = list(range(repeat_count))
    for index in range(repeat_count, len(sizes)):
        if len(group) > repeat_count and sizes[[*group, index]].sum() > capacity:
            yield group
            group = group[:repeat_count]
        group.append(index)
    yield group


def _stack_header(header: str, width: int, alignment: str) -> str:
    lines = r"\\".join(map(escape_text, textwrap.wrap(header, width, break_long_words=False)))
    return rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{lines}\end{{tabular}}"
