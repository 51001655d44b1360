"""Escape text in a CSV file, reversibly, so that no spreadsheet evaluates it as a formula.

A spreadsheet splits a line at the separator of its own locale, whichever one the file uses. Quotes
around a field do not help then, so a formula can start inside a field, as in `x;=3+3;y`.
"""

import re

LEADING_SIGN = re.compile(r"'*[-=+@]")
# Inside a field the guard is not a bare apostrophe, because release 1.0 saved a name such as
# `x;'=3` unchanged, and it must still be read unchanged.
MARK = "[']"
MARK_BEFORE_SIGN = re.compile(r"\['\](?=[-=+@])")
BEFORE_INNER_FORMULA = re.compile(
    r"""
      [,;|\t\r\n] "*+ (?=[-=+@])            # after a separator or a line break, and any quotes
    | (?: [,;|\t\r\n] | ^[ ] ) [ "]*+ (?==)  # the same where spaces are trimmed
    | [ ] "*+ (?= =\S | [-+@]\S*[(|] )       # after a space: a formula or a call, but not "-18"
    """,
    re.VERBOSE,
)


def escape_formulas(text: str) -> str:
    """Prefix a formula with an apostrophe at the start of `text`, and with `MARK` inside it.

    >>> list(map(escape_formulas, ["=A1", "'=A1", "'t Zand", "x;=3+3;y", "Ayr - Bex, -18 C"]))
    ["'=A1", "''=A1", "'t Zand", "x;[']=3+3;y", 'Ayr - Bex, -18 C']
    """
    text = MARK_BEFORE_SIGN.sub(2 * MARK, text)  # so that the user's own mark survives
    text = BEFORE_INNER_FORMULA.sub(rf"\g<0>{MARK}", text)
    return f"'{text}" if LEADING_SIGN.match(text) else text


def unescape_formulas(text: str) -> str:
    """Invert `escape_formulas`.

    >>> unescape_formulas("'=A1"), unescape_formulas("x;[']=3+3;y"), unescape_formulas("'t Zand")
    ('=A1', 'x;=3+3;y', "'t Zand")
    """
    if LEADING_SIGN.match(text):
        text = text.removeprefix("'")
    return MARK_BEFORE_SIGN.sub("", text)
