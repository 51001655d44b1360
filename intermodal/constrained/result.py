"""The result and the errors of the solvers of an option table."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from intermodal._utils.errors import InfeasibleError, format_list
from intermodal.constrained.option_table import Flows, OptionTable
from intermodal.problem import Floats, Ints


class SolveResult(NamedTuple):
    """The best plan found, with its value and a lower bound in each of the table's objectives.

    A bound holds for all plans that are as good as this one in the earlier objectives. It equals
    the value only if the value is proven optimal.
    """

    flows: Flows
    values: list[float]
    bounds: list[float]
    # [objective][train]: the saving from one more wagon. None unless it is exact.
    wagon_prices: list[Floats] | None = None

    @property
    def optimal(self) -> bool:
        """Whether the plan is proven optimal in every objective."""
        return self.values == self.bounds

    def get_absolute_gap(self, rank: int) -> float:
        """Return the value minus the bound of the objective with this index."""
        return self.values[rank] - self.bounds[rank]


class NoPlanFoundError(InfeasibleError):
    """A search ended with neither a feasible plan nor a proof of infeasibility."""


class CapTooLowError(InfeasibleError):
    """No plan that satisfies the cap was found.

    `min_usage` is the lowest cap usage of any plan found. If `is_proven`, no plan has a lower one.
    """

    def __init__(self, min_usage: float, is_proven: bool) -> None:
        super().__init__(min_usage, is_proven)
        self.min_usage, self.is_proven = min_usage, is_proven

    def __str__(self) -> str:
        if self.is_proven:
            return f"no plan exists within the cap: the least possible is {self.min_usage:,.2f}"
        return f"no plan found within the cap: the least that was found is {self.min_usage:,.2f}"


def create_oversize_error(
    table: OptionTable, rows: Ints, is_exceeded: list[bool]
) -> InfeasibleError:
    """Name the `rows` that fit on no train, and which of the wagons and the limits they exceed."""
    exceeded, sizes = compress(["wagons", *table.limits], is_exceeded), table.unit_sizes
    names = dict.fromkeys(table.row_names[row] + " (whole)" * int(sizes[row] > 1) for row in rows)
    return InfeasibleError(
        f"no plan exists: road is closed to task {format_list(names, max_items=20)}, and no "
        f"open train has enough {' or '.join(exceeded)} for it"
    )


def create_no_plan_error(table: OptionTable, is_proven: bool) -> InfeasibleError:
    """Report that the rows without a road option do not fit, or that the search found no fit."""
    rows = np.flatnonzero(~table.has_road & (table.containers > 0))
    names = dict.fromkeys(table.row_names[row] for row in rows)
    tasks, limits = format_list(names), format_list(["wagons", *table.limits])
    if is_proven:
        return InfeasibleError(
            f"no plan exists: the tasks that cannot go by road ({tasks}) do not all fit within "
            f"their trains' {limits}"
        )
    return NoPlanFoundError(
        f"no plan found, though one may exist: the search could not fit the tasks that cannot go "
        f"by road ({tasks}) within their trains' {limits}. Give it a longer time limit"
    )
