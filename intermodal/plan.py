"""A plan: one option for each task, within the wagons and the other limits."""

from decimal import ROUND_CEILING, Context
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from intermodal._utils.errors import InputError, format_count
from intermodal.problem import ROAD, Floats, Ints, Problem, find_first, make_read_only

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_DISPLAY_ROWS = 12  # of a printed plan; a longer table is truncated in the middle


class Plan:
    """A feasible assignment. One that overloads a train or uses a closed option is refused.

    Parameters
    ----------
    problem
        The `Problem` that is solved.
    assignment
        The paper's alpha: for each task, 0 for road or i for train i. A Series is aligned by label.

    Attributes
    ----------
    cost
        The total cost, equation (1).
    bound, optimal
        From `solve`, a cost that no plan is below, and whether this plan is proven to meet it.
        Otherwise None and False.
    wagon_prices
        From `solve`, where only wagons bind, what one more on each train would save. Otherwise
        None.
    history, moves_evaluated
        From `tabu_search`, the cost at the start and after each iteration, and the number of
        moves whose cost was evaluated. Otherwise None.

    Examples
    --------
    >>> plan = Plan(Problem([[8, 1, 4], [8, 2, 9], [8, 6, 3]], [1, 1]), [0, 1, 2])
    >>> plan
    Plan costing 13.00, 116.67 % above the lower bound; 2 of 3 tasks by rail
         option  cost
    task...
    1      road   8.0
    2        T1   2.0
    3        T2   3.0
    """

    bound: float | None = None
    optimal: bool = False
    wagon_prices: Floats | None = None
    history: Floats | None = None
    moves_evaluated: int | None = None
    _moves: Ints  # a tabu search's moves, for the worked example and the tests

    def __init__(self, problem: Problem, assignment: ArrayLike) -> None:
        assignment = problem._align_by_task("the assignment", assignment)
        self.problem = problem
        self.assignment = make_read_only(_validate_assignment(problem, assignment))
        _check_loads(problem, self.assignment)
        self.cost = float(self._get_task_costs().sum())
        if self.cost == np.inf:
            task = int(self._get_task_costs().argmax())
            option = problem._options[self.assignment[task]]
            raise InputError(f"task {problem.tasks[task]} is given {option}, which is closed to it")

    @classmethod
    def _create_unvalidated(cls, problem: Problem, assignment: Ints, costs: Floats) -> Plan:
        """Create a plan without validating `assignment`. `costs` has the cost of each task."""
        plan = cls.__new__(cls)
        plan.problem, plan.assignment = problem, make_read_only(assignment)
        plan.cost = float(np.add.reduce(costs))
        return plan

    @property
    def prd(self) -> float:
        """Percent above the lower bound, equation (9). Infinite above a bound of zero."""
        bound = self.problem.lower_bound
        if bound == 0:
            return 0.0 if self.cost == 0 else np.inf
        return 100 * (self.cost - bound) / abs(bound)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each task, with the name and cost of its option."""
        import pandas as pd  # slow to import, and not needed for solving

        options = np.array(self.problem._options)[self.assignment]
        tasks = pd.Index(self.problem.tasks, name="task")
        return pd.DataFrame({"option": options, "cost": self._get_task_costs()}, index=tasks)

    def figure(self) -> Figure:
        """Draw each train's load against its wagons, and a tabu search's progress."""
        from intermodal.plan_figure import plot_plan  # matplotlib is slow to import

        return plot_plan(self, self._format_summary())

    def __repr__(self) -> str:
        return f"{self._format_summary()}\n{self.to_frame().to_string(max_rows=MAX_DISPLAY_ROWS)}"

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(max_rows=MAX_DISPLAY_ROWS, border=0)
        return f"<p>{self._format_summary()}</p>{table}"

    def _format_summary(self) -> str:
        rail_count = np.count_nonzero(self.assignment != ROAD)
        cost = f"{self.cost:,.2f}" if abs(self.cost) >= 1 else f"{self.cost:.3g}"
        quality = f"{self.prd:.2f} % above the lower bound"
        if self.bound is not None and self.problem.limits:
            gap = compute_relative_gap(self.cost, self.bound)
            quality = "the least possible" if self.optimal else describe_gap(gap)
        return (
            f"Plan costing {cost}, {quality}; "
            f"{rail_count:,} of {format_count(len(self.assignment), 'task')} by rail"
        )

    def _get_task_costs(self) -> Floats:
        cost = self.problem.cost
        return cost.take(np.arange(0, cost.size, cost.shape[1]) + self.assignment)


def compute_relative_gap(value: float, bound: float) -> float:
    """Return the distance from `value` down to its lower `bound`, as a fraction of `value`."""
    if value <= bound:
        return 0.0
    return (value - bound) / abs(value) if value else np.inf


def describe_gap(gap: float) -> str:
    """Describe a relative gap in words. It is rounded up, so that the statement stays true.

    >>> describe_gap(0.002913)
    'within 0.3 % of the least possible'
    """
    percent = Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{100 * gap:.12g}")
    return f"within {percent.normalize():f} % of the least possible"


def _validate_assignment(problem: Problem, assignment: ArrayLike) -> Ints:
    given = np.asarray(assignment)
    n, option_count = problem.cost.shape
    if given.shape != (n,) or given.dtype.kind not in "iuf":
        raise InputError(f"an assignment must list {format_count(n, 'number')}, one for each task")
    is_valid = (given >= 0) & (given < option_count)
    if given.dtype.kind == "f":
        is_valid &= given == np.floor(given)
    if (task := find_first(~is_valid)) is not None:
        raise InputError(
            f"task {problem.tasks[task]} is given option {given[task]}, "
            f"but the options are 0 (road) to {option_count - 1}"
        )
    return given.astype(np.int64)


def _check_loads(problem: Problem, assignment: Ints) -> None:
    """Raise InputError if a train exceeds its wagons or another limit."""
    load = np.bincount(assignment, minlength=problem.cost.shape[1])[1:]
    if (train := find_first(load > problem.wagons)) is not None:
        raise InputError(
            f"train {problem.trains[train]} is given {format_count(load[train], 'task')} "
            f"but has {format_count(problem.wagons[train], 'wagon')}"
        )
    for name, limit in problem.limits.items():
        total = limit.compute_load(np.arange(len(assignment)), assignment)
        if (train := find_first(total > limit.max_load)) is not None:
            raise InputError(
                f"train {problem.trains[train]} is given {total[train]:.12g} {name} "
                f"but holds {limit.holds[train]:.12g}"
            )
