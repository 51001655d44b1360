"""Parametric optimisation: the optima of ``first + weight * second``, at many weights.

Between two close weights, the optimal wagon prices stay near the segment that joins theirs. A
*trust region* is a box of prices that moves along that segment. Its *subproblem* omits each option
that another of its row dominates at both ends, at all prices in the box. By linearity the option is
dominated in the whole region. So if a subproblem's optimal prices lie in its region, its plan is
optimal in the full problem.
"""

from typing import NamedTuple

import numpy as np

from intermodal.constrained.lexicographic import Stage
from intermodal.constrained.option_table import find_row_argmin
from intermodal.exact.boxstep import Solution, solve_transportation
from intermodal.exact.rows import pad_prices, select_cells, select_tasks
from intermodal.problem import Bools, Floats, Ints

MIN_SPAN_RATIO = 6  # a subproblem pays only if its parent's weight interval is this much longer
MIN_OPTIONS = 1000  # a smaller subproblem is not reduced further
# A region's radius, relative to its length times a typical range of the second objective. It
# shrinks slowly while the prices stay inside, and grows quickly when they do not.
INITIAL_RADIUS, RADIUS_DECAY, RADIUS_GROWTH = 0.1, 0.95, 1.5
DOMINANCE_TOLERANCE = 1e-12  # relative: an option that is dominated by less is kept
IGNORED_BITS = 7  # the lowest bits of a difference of two floats, which are rounding error


class Optimum(NamedTuple):
    """The optimal wagon prices at a weight, and the plan's value in each of the objectives."""

    weight: float
    prices: Floats
    values: Floats


class Subproblem(NamedTuple):
    """A reduced stage, with the trust region in which it is equivalent to the full one."""

    stage: Stage
    keys: Ints  # row * route count + route, for each option
    offsets: Floats  # [objective]: the value of all that the stage omits
    weights: tuple[float, float] = (0.0, np.inf)  # at the ends of the region
    price_bounds: Floats | None = None  # [end, lower or upper, train]; None for the full problem

    def interpolate_bounds(self, weight: float) -> Floats:
        """Return the lower and the upper price bounds at `weight`."""
        assert self.price_bounds is not None
        fraction = (weight - self.weights[0]) / (self.weights[1] - self.weights[0])
        return self.price_bounds[0] + fraction * (self.price_bounds[1] - self.price_bounds[0])

    def contains(self, optimum: Optimum) -> bool:
        """Return whether the optimum's weight and prices are in the trust region."""
        if not self.weights[0] <= optimum.weight <= self.weights[1]:
            return False
        lower, upper = self.interpolate_bounds(optimum.weight)
        return bool(((lower <= optimum.prices) & (optimum.prices <= upper)).all())

    def evaluate(self, solution: Solution) -> Floats:
        """Return the solution's value in each objective of the full problem."""
        row, route, amount = solution.get_flows(self.stage.containers)
        options = self.keys.searchsorted(row * self.stage.rows.options + route)
        return self.offsets + [values[options] @ amount for values in self.stage.objectives]


class ParametricSolver:
    """Minimises weighted sums of a stage's first two objectives. Any others are only evaluated."""

    def __init__(self, stage: Stage) -> None:
        self._stack = [_create_subproblem(stage)]  # each region lies within the one before
        second, starts = stage.objectives[1], stage.rows.start[:-1]
        ranges = np.maximum.reduceat(second, starts) - np.minimum.reduceat(second, starts)
        self._radius = INITIAL_RADIUS * np.median(ranges[ranges > 0]) if ranges.any() else 0.0

    def solve_extreme(self, weight: float) -> Optimum:
        """Solve at a weight of 0 or inf, where the other objective breaks the ties."""
        stage = self._stack[0].stage
        ranked = stage.objectives[:2] if weight == 0 else stage.objectives[1::-1]
        stage = stage._replace(objectives=ranked + stage.objectives)
        solution = stage.solve_first()
        stage = stage.restrict_to_optima(solution)
        values = _create_subproblem(stage).evaluate(stage.solve_first())
        return Optimum(weight, solution.prices, values[1:])

    def solve_between(self, left: Optimum, right: Optimum, weight: float) -> Optimum:
        """Solve at a weight between those of two optima. Ascending intervals are the fastest."""
        stack, span, guess = self._stack, right.weight - left.weight, left.prices
        while len(stack) > 1 and not (stack[-1].contains(left) and stack[-1].contains(right)):
            stack.pop()
        if 0 < span < np.inf:
            guess = guess + (weight - left.weight) / span * (right.prices - guess)
            parent = stack[-1]
            if len(parent.keys) > MIN_OPTIONS and MIN_SPAN_RATIO * span < np.diff(parent.weights):
                stack.append(_reduce_problem(parent, left, right, self._radius * span))
                self._radius *= RADIUS_DECAY
        while (optimum := _solve_subproblem(stack[-1], weight, guess)) is None:
            stack.pop()
            self._radius *= RADIUS_GROWTH
        return optimum


def _create_subproblem(stage: Stage) -> Subproblem:
    """Wrap all of `stage` as a subproblem, with zero offsets and no price bounds."""
    rows = stage.rows
    keys = rows.repeat_per_cell(np.arange(rows.tasks) * rows.options) + rows.option
    return Subproblem(stage, keys, np.zeros(len(stage.objectives)))


def _compute_weighted_cost(stage: Stage, weight: float) -> Floats:
    return stage.objectives[0] + weight * stage.objectives[1]


def _solve_subproblem(subproblem: Subproblem, weight: float, guess: Floats) -> Optimum | None:
    """Solve from the prices `guess`. Return None if the optimal prices are outside the region."""
    stage = subproblem.stage
    cost = _compute_weighted_cost(stage, weight)
    if subproblem.price_bounds is None:
        solution = stage._replace(objectives=[cost]).solve_first()
        return Optimum(weight, solution.prices, subproblem.evaluate(solution))
    floors = np.maximum(stage.price_floors, subproblem.interpolate_bounds(weight)[0])
    guess = np.maximum(guess, floors)
    solution = solve_transportation(
        stage.to_cost_rows(cost), stage.containers, stage.wagons, floors, guess
    )
    if solution.violated_set is not None:
        return None
    optimum = Optimum(weight, solution.prices, subproblem.evaluate(solution))
    _, route, amount = solution.get_flows(stage.containers)
    has_slack = np.bincount(route, amount, stage.rows.options)[1:] < stage.wagons
    is_clamped = has_slack & (floors > stage.price_floors)  # only the region keeps this price up
    return optimum if subproblem.contains(optimum) and not is_clamped.any() else None


def _reduce_problem(parent: Subproblem, left: Optimum, right: Optimum, radius: float) -> Subproblem:
    """Return the subproblem for the region between two optima, clipped to the parent's region."""
    stage, rows, ends = parent.stage, parent.stage.rows, (left, right)
    bounds = np.array([[end.prices - radius, end.prices + radius] for end in ends])
    if parent.price_bounds is not None:
        for end_bounds, end in zip(bounds, ends, strict=True):
            end_bounds.clip(*parent.interpolate_bounds(end.weight), out=end_bounds)
    costs = [stage.to_cost_rows(_compute_weighted_cost(stage, end.weight)).cost for end in ends]
    best = find_row_argmin(costs[0] + pad_prices(left.prices)[rows.option], rows.start)
    mask = np.zeros(len(rows.cost), bool)
    for cost, (lower, upper) in zip(costs, bounds, strict=True):
        thresholds = cost[best] + pad_prices(upper)[rows.option[best]]
        thresholds += DOMINANCE_TOLERANCE * np.abs(thresholds)
        mask |= cost + pad_prices(lower)[rows.option] <= rows.repeat_per_cell(thresholds)
    mask[best] = True

    offsets = parent.offsets + [values[best] @ stage.containers for values in stage.objectives]
    subproblem = _create_subproblem(_merge_identical_rows(_drop_fixed_rows(stage, mask, best)))
    weights = left.weight, right.weight
    return subproblem._replace(offsets=offsets, weights=weights, price_bounds=bounds)


def _drop_fixed_rows(stage: Stage, mask: Bools, best: Ints) -> Stage:
    """Keep the rows with more than their `best` option in `mask`, with values relative to it."""
    rows = stage.rows
    is_free = np.add.reduceat(mask, rows.start[:-1], dtype=np.int64) > 1
    fixed_load = np.bincount(rows.option[best[~is_free]], stage.containers[~is_free], rows.options)
    rows, options = select_cells(rows, mask)
    rows, free_options = select_tasks(rows, np.flatnonzero(is_free))
    options, base = options[free_options], rows.repeat_per_cell(best[is_free])
    differences = (values[options] - values[base] for values in stage.objectives)
    return stage._replace(
        rows=rows,
        containers=stage.containers[is_free],
        wagons=stage.wagons - fixed_load[1:].astype(np.int64),
        objectives=[np.where(mask[options], values, 0.0) for values in differences],
    )


def _merge_identical_rows(stage: Stage) -> Stage:
    """Merge the rows with equal options and values, such as orders between one lane's trains."""
    rows = stage.rows
    bits = [(values + 0.0).view(np.int64) for values in stage.objectives]
    rounded_bits = [(column + 2 ** (IGNORED_BITS - 1)) >> IGNORED_BITS for column in bits]
    options = np.column_stack([2 * rows.option + (rows.cost < np.inf), *rounded_bits])
    data, offsets = options.tobytes(), (rows.start * options.strides[0]).tolist()
    first_row: dict[bytes, int] = {}
    groups = [first_row.setdefault(data[offsets[j] : offsets[j + 1]], j) for j in range(rows.tasks)]
    unique = np.array(list(first_row.values()), np.int64)
    containers = np.bincount(np.array(groups, np.int64), stage.containers)[unique].astype(np.int64)
    rows, kept_options = select_tasks(rows, unique)
    objectives = [values[kept_options] for values in stage.objectives]
    return stage._replace(table_row=unique, rows=rows, containers=containers, objectives=objectives)
