"""Aligning pandas input with the problem's tasks and trains, by label.

Labels are compared as text, so that train 101 in an index matches "101" in a CSV file's header.
"""

from typing import Any

import numpy as np

from intermodal._utils.errors import InputError, format_list

Labels = tuple[str, ...]
# The labels that are known for one axis (the tasks or the trains), each in the problem's order.
# There can be several sets, such as the given names and the labels of the cost table.
KnownLabels = list[Labels]


def is_row_numbers(index: Any, start: int = 0) -> bool:
    """Return whether a pandas index holds consecutive integers from `start`, in any order."""
    expected = np.arange(start, start + len(index))
    return index.dtype.kind in "iu" and np.array_equal(index.sort_values(), expected)


def get_known_labels(given: Any, names: Labels | None) -> KnownLabels:
    """Return the `names`, preceded by the index of `given` if that is a Series."""
    if names is None:
        return []
    return [to_labels(given.index), names] if hasattr(given, "axes") else [names]


def order_road_first(columns: Any) -> list[int]:
    """Return the column positions, starting with the column named road if there is one."""
    return sorted(range(len(columns)), key=lambda k: str(columns[k]).strip().lower() != "road")


def align_cost(cost: Any, tasks: KnownLabels, trains: KnownLabels) -> tuple[Any, ...]:
    """Return the indexer that puts a cost DataFrame in the problem's order, and record its labels.

    Given names that are a permutation of the labels reorder the table. Other names only rename.
    """
    road, *rail = order_road_first(cost.columns)
    if is_row_numbers(cost.columns):
        _check_row_numbers("cost's columns", cost.columns, [])
    orders = []
    for index, known in (cost.index, tasks), (cost.columns[rail], trains):
        if any(set(labels) == set(to_labels(index)) for labels in known):
            _check_row_numbers("cost", index, known)
        order = _find_order(to_labels(index), known)
        if order is None:
            known.append(to_labels(index))
        orders.append(range(len(index)) if order is None else order)
    return np.ix_(orders[0], [road, *(rail[k] for k in orders[1])])


def align_values(name: str, values: Any, *axes: tuple[KnownLabels, Labels]) -> Any:
    """Return a Series or DataFrame in the problem's order, and anything else unchanged.

    Each of `axes` has the known labels and the names. An axis without labels adopts those of
    `values`. Labels that do not match raise `InputError`.
    """
    indexes = getattr(values, "axes", ())
    for axis, (index, (known, names)) in enumerate(zip(indexes, axes, strict=False)):
        _check_row_numbers(name, index, known)
        labels = to_labels(index)
        if _is_default(labels) and index.dtype.kind in "iu":
            continue
        # The default names 1, 2, ... match only text, as integers may be the rows of a table.
        order = _find_order(labels, known if index.dtype.kind in "iu" else [*known, names])
        if order is not None:
            values = values.take(order, axis=axis)
        elif known:
            unmatched = sorted(set(labels) ^ set(known[-1]))
            cause = f"unmatched {format_list(unmatched)}" if unmatched else "some are repeated"
            raise InputError(
                f"the labels of {name} do not match the problem's: {cause}. "
                "Correct them, or pass .to_numpy() to read the values by position"
            )
        else:
            known.append(labels)
    return values


def match_labels(
    kind: str, actual: KnownLabels, known: KnownLabels, names: Labels
) -> list[int] | None:
    """Return the position in another problem of each task or train, or None if it has no labels."""
    actual = [labels for labels in reversed(actual) if not _is_default(labels)]
    candidates = [*reversed(known), names, to_labels(range(len(names)))]
    for labels in actual:
        if (order := _find_order(labels, candidates)) is not None:
            return order
    if actual and not all(map(_is_default, known)):
        raise InputError(f"the names of the plan's {kind} do not match the problem's")
    return None


def _check_row_numbers(name: str, index: Any, known: KnownLabels) -> None:
    """Refuse row numbers that could be either labels or a leftover from sorting a table."""
    labels = to_labels(index)
    if labels in known or not (is_row_numbers(index) or is_row_numbers(index, 1)):
        return
    permutations = [other for other in known if sorted(other) == sorted(labels)]
    if permutations:
        is_ambiguous = _is_default(labels) or all(map(_is_default, permutations))
    else:
        is_ambiguous = not index.is_monotonic_increasing
    if is_ambiguous:
        raise InputError(
            f"the row numbers of {name} are in another order than the problem's. Apply "
            ".sort_index() to each input to align them, or .to_numpy() to read by position"
        )


def _find_order(labels: Labels, known: KnownLabels) -> list[int] | None:
    """Return the position in `labels` of each task or train, if they permute a known set."""
    if labels in known:
        return list(range(len(labels)))
    positions = {label: position for position, label in enumerate(labels)}
    for expected in known:
        if len(labels) == len(positions) == len(expected) and positions.keys() == set(expected):
            return [positions[label] for label in expected]
    return None


def to_labels(index: Any) -> Labels:
    """Convert each item of `index` to text."""
    return tuple(map(str, index))


def _is_default(labels: Labels) -> bool:
    """Return whether these are the labels of pandas' default index."""
    return all(label == str(position) for position, label in enumerate(labels))
