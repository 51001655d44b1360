"""The multilingual word lists of the readers. Each TOML file documents its entries."""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from intermodal.planner.conventions import strip_accents, to_snake_case


@cache
def load_entry(name: str) -> Any:
    """Load a whole file, such as `columns`, or one entry, such as `cells.yes`."""
    parent, _, key = name.rpartition(".")
    if parent:
        return load_entry(parent)[key]
    return tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text("utf-8"))


@cache
def load_words(name: str) -> frozenset[str]:
    """Load the entry `name` as a set of words."""
    return frozenset(load_entry(name))


@cache
def compile_pattern(name: str) -> re.Pattern[str]:
    """Compile the patterns of the entry `name` into one case-insensitive alternation."""
    return re.compile(f"(?:{'|'.join(load_entry(name))})", re.IGNORECASE)


@cache
def compile_template(template: str) -> re.Pattern[str]:
    """Compile a pattern in which each `<name>` stands for `compile_pattern(name)`."""
    return re.compile(
        re.sub(r"<([\w.]+)>", lambda name: compile_pattern(name[1]).pattern, template)
    )


def to_keyword(text: str) -> str:
    """Normalize `text` to the form of the word lists: snake case, without accents."""
    return to_snake_case(strip_accents(text))
