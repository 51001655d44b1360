"""The integer program for one objective, its Lagrangian bound, and branch and bound.

With x the units on each arc, and y = 1 for a train that runs, the program is

    minimise    cost . x + fixed_cost . y
    subject to  each row's x add up to its units
                each train's load is at most y times its capacity, in each resource
                the side constraints: each earlier objective at its best value so far, and the cap
"""

from typing import NamedTuple

import numpy as np

from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.search.highs import BOUND_TOLERANCE, Highs
from intermodal.constrained.search.model import SUM_ERROR, WAGONS, Model, compute_total
from intermodal.constrained.search.subgradient import add_prices
from intermodal.problem import Bools, Floats, Ints

SCALED_REGRET = 1000  # HiGHS's tolerances are absolute, so a typical regret is scaled to this
MAX_COEFFICIENT = 1e12  # larger ones are clipped, which can only lower a bound
PENALTY_FACTOR = 100  # an unassigned unit costs this many times the most expensive arc and train
MARGINS = 1e-5, 1e-3, 1e-1  # by which a constraint that HiGHS violated is tightened, in turn


class Relaxation(NamedTuple):
    """Dual and primal values. No plan costs less than `bound` plus its units' reduced costs."""

    bound: float
    reduced: Floats  # [arc]; inf for a closed arc
    prices: Floats  # [train, resource]
    side_prices: Floats  # [side constraint]
    net_fixed_cost: Floats  # [train]: its fixed cost minus the price of its capacity
    amounts: Floats  # [arc]; they may be fractional, and leave units unassigned
    is_optimal: bool = False  # whether the LP was solved to optimality


class IntegerProgram:
    """Minimise the objective of `rank` over the `allowed` arcs, with earlier ones within `caps`.

    The side constraints and then the objective are the rows of `arc_values` and `train_values`.
    Each row's minimum arc value is moved into `side_limits`, or into the objective's `offset`.
    """

    def __init__(self, model: Model, rank: int, caps: Floats, allowed: Bools | None = None) -> None:
        self.model, self.rank, self.caps = model, rank, caps
        self.allowed = np.ones(len(model.row), bool) if allowed is None else allowed
        expressions, limits = list(model.objectives[: rank + 1]), caps
        if model.cap < np.inf:
            expressions.insert(rank, model.cap_usage)
            limits = np.r_[caps, model.cap]
        self.arc_values = np.array(expressions)
        minima = np.minimum.reduceat(self.arc_values, model.row_start[:-1], axis=1)
        self.arc_values -= minima.repeat(np.diff(model.row_start), axis=1)
        self.train_values = np.zeros((len(expressions), len(model.capacity)))
        if rank >= model.main:
            self.train_values[model.main if rank > model.main else -1] = model.fixed_cost
        *offsets, self.offset = minima @ model.unit_counts
        self.side_limits = limits - offsets + SUM_ERROR * (np.abs(limits) + np.abs(offsets))
        self.has_slack_count = bool((self.side_limits[:rank] > 0.5).any())  # above the row minima
        self.cost, self.fixed_cost = self.arc_values[-1], self.train_values[-1]
        self.is_chartered = self.train_values.any(axis=0)

        # The divisors for HiGHS are powers of two, so that the divisions are exact.
        regrets = np.array([model.estimate_regret(values) for values in expressions])
        self._scales = 2.0 ** np.rint(np.log2(regrets / SCALED_REGRET))
        self.scale = float(self._scales[-1])
        exponents = np.rint(np.log2(model.estimate_demand()))
        self._resource_scales = 2.0 ** (exponents - np.clip(exponents, 0, 12))  # 1 for usual sizes
        max_cost = self.cost.max() + self.fixed_cost.max()
        self.unassigned_penalty = PENALTY_FACTOR * (max_cost + self.scale)
        self._capacity_start = len(model.unit_counts)  # HiGHS's rows: assignment, capacity, side
        self._side_start = self._capacity_start + model.capacity.size

    def evaluate_prices(
        self, prices: Floats, side_prices: Floats, amounts: Floats, running: Bools | None = None
    ) -> Relaxation:
        """Return the Lagrangian relaxation, which is valid at any nonnegative prices.

        If `running` is given, the bound is for the plans that pay for exactly those trains.
        """
        model = self.model
        cost, fixed_cost = self.compute_priced_costs(prices, side_prices)
        cost[~self.find_open_arcs(running)] = np.inf
        minima = np.nan_to_num(model.get_row_minima(cost), posinf=self.unassigned_penalty)
        fixed_cost -= (prices * model.capacity).sum(axis=1)
        train_cost = fixed_cost[fixed_cost < 0 if running is None else running].sum()
        terms = self.offset, minima @ model.unit_counts, train_cost, -side_prices @ self.side_limits
        bound = float(np.sum(terms) - SUM_ERROR * np.abs(terms).sum())
        return Relaxation(bound, cost - minima[model.row], prices, side_prices, fixed_cost, amounts)

    def compute_priced_costs(self, prices: Floats, side_prices: Floats) -> tuple[Floats, Floats]:
        """Return the Lagrangian cost of a unit on each arc, and that of running each train."""
        weights = np.r_[side_prices, 1]
        cost = add_prices(self.model, weights @ self.arc_values, np.append(prices, 0))
        return cost, weights @ self.train_values

    def find_open_arcs(self, running: Bools | None) -> Bools:
        """Return the mask of the allowed arcs that use only `running` trains."""
        return self.allowed & (running is None or self.model.find_open_arcs(running))

    def create_highs(self, margins: Floats | float = 0.0) -> Highs:
        """Return a HiGHS model with all the constraints, and a column for each train.

        The scaled `margins` tighten the capacity constraints, and then the side constraints.
        """
        model, highs, trains = self.model, Highs(), np.arange(len(self.model.capacity))
        side_limits = self.side_limits / self._scales[:-1]
        upper = np.r_[model.unit_counts, np.zeros(model.capacity.size), side_limits]
        upper[self._capacity_start :] -= margins
        lower = np.where(np.arange(len(upper)) < self._capacity_start, upper, -np.inf)
        highs.addRows(len(upper), lower, upper, 0, [], [], [])
        no_rows = np.full(len(trains), -1)
        self._add_columns(highs, no_rows, trains[:, None], -model.capacity, self.train_values, 1)
        return highs

    def set_running_trains(self, highs: Highs, running: Bools | None) -> None:
        """Fix y to `running`. With None, only the chartered trains' y are free."""
        trains = np.arange(len(self.is_chartered))
        lower = ~self.is_chartered if running is None else running
        upper = np.ones(len(trains)) if running is None else running
        highs.changeColsBounds(len(trains), trains, lower.astype(float), upper.astype(float))

    def add_arc_columns(self, highs: Highs, arcs: Ints, upper: Ints | float) -> None:
        """Add a column for each of `arcs`, with the `upper` bounds."""
        model, values = self.model, self.arc_values[:, arcs]
        legs = model.legs[model.route[arcs]]
        self._add_columns(highs, model.row[arcs], legs, model.demand[arcs], values, upper)

    def convert_duals(self, duals: Floats) -> tuple[Floats, Floats]:
        """Convert HiGHS's row duals to the prices of the capacities and the side constraints."""
        prices = np.maximum(-duals, 0) * self.scale
        _, capacity_prices, side_prices = np.split(prices, [self._capacity_start, self._side_start])
        capacity_prices = capacity_prices.reshape(self.model.capacity.shape) / self._resource_scales
        return capacity_prices, side_prices / self._scales[:-1]

    def _add_columns(
        self,
        highs: Highs,
        row: Ints,
        legs: Ints,
        demand: Floats,
        values: Floats,
        upper: Ints | float,
    ) -> None:
        """Add nonnegative columns, each for a unit of `row` (or -1) with `demand` on its `legs`."""
        *sides, cost = np.minimum(values / self._scales[:, None], MAX_COEFFICIENT)
        indices, coefficients, zeros = [row], [row >= 0], np.zeros(len(row))
        for trains in legs.T:
            first_index = self._capacity_start + trains[:, None] * demand.shape[1]
            indices.append(first_index + np.arange(demand.shape[1]))
            coefficients.append(demand * (trains[:, None] > 0) / self._resource_scales[trains])
        indices.append(np.tile(self._side_start + np.arange(len(sides)), (len(row), 1)))
        index, data = np.column_stack(indices), np.column_stack([*coefficients, *sides])
        counts = np.count_nonzero(data, axis=1)
        matrix = counts.sum(), counts.cumsum() - counts, index[data != 0], data[data != 0]
        highs.addCols(len(row), cost, zeros, zeros + upper, *matrix)


def run_branch_and_bound(
    program: IntegerProgram,
    mask: Bools,
    running: Bools | None,
    start: Ints | None,
    budget: WorkBudget,
) -> tuple[Ints | None, float]:
    """Search the plans on the arcs in `mask`, with exactly the `running` trains if they are given.

    Return the best plan and a bound. HiGHS may violate a capacity or the cap by its tolerance. That
    constraint is then tightened, and the search is repeated for a feasible plan.
    """
    model, arcs = program.model, np.flatnonzero(mask)
    nonzero_count = model.estimate_nonzeros(mask, with_links=running is None)
    if start is not None:
        used_trains = model.find_used_trains(start) | ~program.is_chartered
        start = np.r_[used_trains if running is None else running, start[arcs]]

    def solve_with_margins(margins: Floats | float) -> tuple[Ints | None, float]:
        highs = program.create_highs(margins)
        program.set_running_trains(highs, running)
        program.add_arc_columns(highs, arcs, model.unit_counts[model.row[arcs]])
        if running is None:
            _add_linking_constraints(highs, program, arcs)
        solution, scaled_bound = highs.solve_integer_model(start, nonzero_count, budget)
        bound, plan = program.offset + program.scale * scaled_bound, np.zeros(len(mask), np.int64)
        if solution is None:
            return None, bound
        plan[arcs] = solution[len(model.capacity) :]
        cost = compute_total(program.cost, plan) + program.fixed_cost @ model.find_used_trains(plan)
        tolerance = 10 * BOUND_TOLERANCE + 1e-11 * abs(scaled_bound)  # which may hide some cost
        is_optimal = highs.status == "kOptimal" and cost / program.scale <= scaled_bound + tolerance
        return plan, model.evaluate(plan)[program.rank] if is_optimal else bound

    plan, bound = solve_with_margins(0.0)
    is_violated = np.zeros(model.capacity.size + len(program.side_limits), bool)
    for margin in MARGINS:
        if plan is None or model.is_feasible(plan) or budget.is_exhausted:
            break
        is_violated[: model.capacity.size] |= model.compute_slack(plan).ravel() < 0
        is_violated[-1] |= model.compute_cap_slack(plan) < 0
        plan, _ = solve_with_margins(margin * is_violated)
    return plan, bound


def _add_linking_constraints(highs: Highs, program: IntegerProgram, arcs: Ints) -> None:
    """Add x <= y * max_units for each row and chartered train, where y = 1 if the train runs.

    x is the row's units on the train, and max_units is the lesser of the row's unit count and the
    train's wagons. These inequalities are redundant for integer solutions, and tighten the LP
    bound.
    """
    model, train_count = program.model, len(program.is_chartered)
    legs = model.legs[model.route[arcs]].T
    leg, column = np.nonzero(program.is_chartered[legs])
    keys = model.row[arcs[column]] * train_count + legs[leg, column]
    pairs, constraint = np.unique(keys, return_inverse=True)
    row, train = np.divmod(pairs, train_count)
    max_units = np.minimum(model.unit_counts[row], model.capacity[train, WAGONS])
    constraint = np.r_[constraint, np.arange(len(pairs))]
    indices, values = np.r_[train_count + column, train], np.r_[np.ones(len(column)), -max_units]
    order = np.argsort(constraint, kind="stable")
    starts = np.searchsorted(constraint[order], np.arange(len(pairs)))
    matrix = len(order), starts, indices[order], values[order]
    highs.addRows(len(pairs), np.full(len(pairs), -np.inf), np.zeros(len(pairs)), *matrix)
