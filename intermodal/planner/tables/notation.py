"""Inference of a file's decimal mark and date order from its unambiguous cells."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from intermodal.planner.conventions import ParseError


@dataclass
class Notation:
    """Which of two notations a file uses. A cell that is valid in only one votes for that one."""

    parse_candidates: Callable[[Any], tuple[Any, Any]]  # a cell's value in each notation, or None
    names: tuple[str, str]
    flag: str  # the option with which the user names the notation
    given: str | None  # that option's value
    invalid_message: str  # for a cell that is valid in neither notation
    defaults_to_first: Callable[[str], bool] = lambda text: False  # applies if there are no votes
    votes: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # the first cell to vote for each name

    @property
    def selected(self) -> str | None:
        """The name that the user gave, or else the one with the most votes, if there are any."""
        return self.given or max(self.votes, key=self.votes.__getitem__, default=None)

    def count_votes(self, cells: Iterable[Any]) -> None:
        """Add the votes of those cells that are text."""
        for text, count in Counter(cell for cell in cells if isinstance(cell, str)).items():
            first, second = self.parse_candidates(text)
            if (first is None) != (second is None):
                name = self.names[first is None]
                self.votes[name] += count
                self.examples.setdefault(name, text)

    def parse(self, cell: Any) -> Any:
        """Return the cell's value, or raise ParseError if it is invalid or ambiguous."""
        first, second = self.parse_candidates(cell)
        if first is None and second is None:
            raise ParseError(self.invalid_message)
        if first == second:
            return first
        if (name := self.selected) is None:
            if self.defaults_to_first(cell):
                return first
            raise ParseError(
                "can be read in two ways, and no other cell that the plan uses settles it: "
                f"give {self.flag} {self.names[0]} or {self.flag} {self.names[1]}"
            )
        if (value := first if name == self.names[0] else second) is None:
            evidence = f"{self.flag} {name}" if self.given else repr(self.examples[name])
            raise ParseError(f"is not written the way that {evidence} shows: write them all alike")
        return value
