"""Instances as text files: this package's format, for external solvers, and OR-Library's.

This package's format is a sequence of numbers, separated by whitespace:

- n, t and the optimal cost;
- the wagon counts of the t trains;
- n rows of t + 1 costs, road first, with ``inf`` for a closed option;
- for each limit, if there are any, t capacities and then n rows of t demands.
"""

from pathlib import Path

import numpy as np

from intermodal._utils.errors import InputError, check_integer
from intermodal.problem import Floats, Problem


def write_instance(path: str | Path, problem: Problem, optimum: float = 0) -> None:
    """Write `problem` with its limits, but without names. Every number reads back exactly.

    Parameters
    ----------
    path
        The file to write.
    problem
        The instance.
    optimum
        The optimal cost for the first line, or 0 if it is unknown.
    """
    n, t = len(problem.cost), len(problem.wagons)
    rows = [[n, t, float(optimum)], problem.wagons.tolist(), *problem.cost.tolist()]
    for takes, holds in problem.limits.values():
        demands = takes if takes.ndim == 2 else np.repeat(takes[:, None], t, axis=1)
        rows += [holds.tolist(), *demands.tolist()]
    Path(path).write_text("".join(" ".join(map(repr, row)) + "\n" for row in rows), "ascii")


def read_instance(path: str | Path) -> Problem:
    """Read a file in the format of `write_instance`. Its limits are named limit1, limit2, ..."""
    try:
        numbers = _read_numbers(path)
        if len(numbers) < 3:
            raise InputError("it must begin with n, t and the optimal cost")
        n, t = check_integer("n", float(numbers[0])), check_integer("t", float(numbers[1]))
        base_count, limit_size = 3 + t + n * (t + 1), (n + 1) * t
        extra_count = len(numbers) - base_count
        if extra_count < 0 or (extra_count % limit_size if limit_size else extra_count):
            raise InputError(
                f"n = {n} and t = {t} require {base_count} numbers and {limit_size} more for each "
                f"limit, found {len(numbers)}"
            )
        blocks = numbers[base_count:].reshape(extra_count // max(limit_size, 1), n + 1, t)
        limits = {f"limit{k}": (block[1:], block[0]) for k, block in enumerate(blocks, 1)}
        cost = numbers[3 + t : base_count].reshape(n, t + 1)
        return Problem(cost, numbers[3 : 3 + t], limits=limits)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def read_gap_instance(path: str | Path, index: int | None = None) -> Problem:
    """Read a generalized assignment problem in OR-Library's format.

    An instance is t and n, then t x n costs, t x n weights and t capacities.

    Parameters
    ----------
    path
        A file with one instance, or with a count followed by that many instances.
    index
        The instance to read from a file with several, counting from 0.

    Returns
    -------
    Problem
        The costs are minimised. Road is closed, wagons do not bind, and the limit is ``weight``.
    """
    try:
        blocks = _split_gap_instances(_read_numbers(path))
        if index not in range(len(blocks)) and (index is not None or len(blocks) > 1):
            raise InputError(f"index must be from 0 to {len(blocks) - 1}, not {index}")
        numbers = blocks[index or 0]
        t, n = numbers[:2].astype(int)
        cost, weight = numbers[2:-t].reshape(2, t, n).transpose(0, 2, 1)
        limits = {"weight": (weight, numbers[-t:])}
        return Problem(np.c_[np.full(n, np.inf), cost], np.full(t, n), limits=limits)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _read_numbers(path: str | Path) -> Floats:
    return np.array([float(word) for word in Path(path).read_text("utf-8-sig").split()])


def _split_gap_instances(numbers: Floats) -> list[Floats]:
    """Return the numbers of each instance, without the count that may precede them."""
    for start in 0, 1:
        blocks, rest = [], numbers[start:]
        while len(rest) >= 2 and min(rest[:2]) >= 1:
            t, n = rest[:2]
            if (size := 2 + 2 * t * n + t) > len(rest):
                break
            blocks.append(rest[: int(size)])
            rest = rest[int(size) :]
        if blocks and not len(rest) and len(blocks) == (numbers[0] if start else 1):
            return blocks
    raise InputError("expected t and n, then t x n costs, t x n weights and t capacities")
