"""The public exceptions, argument validation, and formatting helpers for error messages."""

from collections.abc import Iterable
from difflib import get_close_matches
from math import inf
from numbers import Real
from typing import Any, SupportsInt


class InputError(ValueError):
    """The input is invalid. The message names the task, train or cell."""


class InfeasibleError(ValueError):
    """No plan satisfies the capacities. The message names the tasks and trains involved."""


def format_list(items: Iterable[object], max_items: int = 8) -> str:
    """Join the first `max_items` items with commas, and count the rest.

    >>> format_list("ABCDE", max_items=3)
    'A, B, C and 2 more'
    """
    names = [str(item) for item in items]
    text = ", ".join(names[:max_items])
    if len(names) > max_items:
        return f"{text} and {len(names) - max_items:,} more"
    return text


def format_count(count: SupportsInt, noun: str) -> str:
    """Format `count` with the singular or plural of `noun`.

    >>> format_count(1, "wagon"), format_count(1200, "wagon")
    ('1 wagon', '1,200 wagons')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_suggestion(word: str, candidates: Iterable[str], cutoff: float = 0.6) -> str:
    """Suggest the candidate most similar to `word`, or return "" if none reaches `cutoff` (0 to 1).

    >>> format_suggestion("rotterdm", ["Rotterdam", "Milan"])
    " (did you mean 'Rotterdam'?)"
    """
    spellings = {name.casefold(): name for name in candidates}
    matches = get_close_matches(word.casefold(), spellings, n=1, cutoff=cutoff)
    if not matches:
        return ""
    return f" (did you mean {spellings[matches[0]]!r}?)"


def check_integer(name: str, value: Any, minimum: int = 0) -> int:
    """Return argument `name` as an int. Raise InputError unless it is an integer >= `minimum`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or value % 1 != 0 or value < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def check_nonnegative(name: str, value: Any) -> float:
    """Return argument `name` as a float. Raise InputError unless it is finite and >= 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < inf:
        raise InputError(f"{name} must be a number of at least 0, not {value!r}")
    return float(value)


def check_choice(name: str, value: Any, *choices: Any) -> None:
    """Raise InputError unless the value of argument `name` is among `choices`."""
    if value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
