"""Selecting the chartered trains: a knapsack bound, and a local search that it initialises.

In the linear relaxation a train can run fractionally, and so carry only the units that suit it
best. Relaxing the assignment constraints instead leaves a knapsack per train. Each row then has a
multiplier for each unit that is carried, and a train runs if its best full load pays its fixed
cost. An arc with several legs is an item for each of its trains, with an equal share of its reduced
cost and of the multiplier. All other constraints keep their prices. The multipliers come from the
volume algorithm of Barahona and Anbil: a subgradient ascent along the solutions' moving average.
"""

from typing import NamedTuple

import numpy as np

from intermodal._utils.jit import as_index, kernel, subroutine
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.search.model import SUM_ERROR, WAGONS, Model
from intermodal.constrained.search.program import Relaxation
from intermodal.constrained.search.relaxations import RelaxationSolver
from intermodal.constrained.search.rounding import INTEGRALITY_TOLERANCE
from intermodal.problem import ROAD, Bools, Floats, Ints

# These values were tuned on weeks with chartered trains.
AVERAGING_WEIGHT = 0.05  # of the newest solution in the moving average
INITIAL_STEP, MIN_STEP = 0.01, 2e-5  # relative to the step that would close the gap
STEP_GROWTH, STEP_DECAY, STALL_LIMIT = 1.1, 0.66, 20  # decay follows so many steps without a gain
THRESHOLDS = 0.5, 0.35, 0.65, 0.2  # each initial set has the trains whose mean y exceeds one
MAX_CHAIN_LENGTH = 3  # flips in one move
CAP_PENALTY_FACTOR = 10  # the penalty for exceeding the cap, as a multiple of its price
MIN_RELATIVE_GAIN = 1e-9
FIRST_SET_SHARE, KNAPSACK_SHARE = 0.3, 0.35  # of the remaining budget
WORK_PER_ITEM, WORK_PER_STEP, FLIP_ESTIMATE_WORK = 0.65, 3000, 3  # the last is for each arc


class KnapsackItems(NamedTuple):
    """The legs of the allowed arcs, sorted by train."""

    train_start: Ints  # [train + 1]
    train: Ints
    arc: Ints
    row: Ints
    share: Floats  # of its arc: 1 / the number of legs
    unit_counts: Floats
    unit_sizes: Floats

    @classmethod
    def from_model(cls, model: Model, allowed: Bools) -> KnapsackItems:
        """Create an item for each leg of each `allowed` arc."""
        dtype = np.min_scalar_type(len(model.capacity))  # short integers get a radix sort
        legs = model.legs.astype(dtype)[model.route].T
        leg, arc = np.nonzero((legs > 0) & allowed)
        order = np.argsort(legs[leg, arc], kind="stable")
        train, arc = legs[leg, arc][order].astype(np.int64), arc[order]
        train_start = np.searchsorted(train, np.arange(len(model.capacity) + 1))
        row, share = model.row[arc], 1 / (model.legs > 0).sum(axis=1)[model.route[arc]]
        counts, sizes = model.unit_counts[row].astype(float), model.demand[arc, WAGONS]
        return cls(train_start, train, arc, row, share, counts, sizes)


class TrainSet(NamedTuple):
    """A set of running trains, with its relaxation and its cost."""

    running: Bools
    relaxation: Relaxation
    cost: float


class CharterSearch:
    """First-improvement search by chains of flips. A *flip* opens or closes one train."""

    def __init__(self, solver: RelaxationSolver) -> None:
        self.solver, self.program = solver, solver.program
        self.items = KnapsackItems.from_model(self.program.model, self.program.allowed)

    def select_trains(
        self, root: Relaxation, share: float, budget: WorkBudget
    ) -> tuple[Relaxation, TrainSet]:
        """Return a stronger `root`, and the best set that `share` of the budget then finds."""
        model = self.program.model
        budget.charge(5 * len(self.items.arc))
        best = self._evaluate_set(
            model.find_used_trains(root.amounts), budget.split(FIRST_SET_SHARE)
        )
        gap, part = best.cost - root.bound, budget.split(KNAPSACK_SHARE)
        root, mean_running = _compute_knapsack_bound(model, self.items, root, gap, part)
        budget = budget.split(share)
        for threshold in THRESHOLDS:
            if not budget.is_exhausted:
                candidate = self._evaluate_set(mean_running > threshold, budget)
                best = candidate if candidate.cost < best.cost else best
        has_improved = True
        while has_improved:
            has_improved = False
            trains = np.argsort(-np.abs(best.running - mean_running), kind="stable")
            for train in trains[self.program.is_chartered[trains]]:
                if better := self._try_chain(best, train, budget):
                    best, has_improved = better, True
        return root, best

    def _evaluate_set(self, running: Bools, budget: WorkBudget) -> TrainSet:
        """Solve the relaxation with the `running` trains, and all that have no fixed cost."""
        program, model = self.program, self.program.model
        running = running | ~program.is_chartered
        relaxation = self.solver.solve(running, budget)
        # The bound alone is far too low if the solve was interrupted, or the cap cannot be met.
        amounts = relaxation.amounts
        unassigned = max(model.unit_counts.sum() - amounts.sum() - INTEGRALITY_TOLERANCE, 0)
        cost = program.offset + program.cost @ amounts + program.fixed_cost @ running
        cost += program.unassigned_penalty * unassigned
        if model.cap < np.inf:
            violation = max(model.cap_usage @ amounts - model.cap, 0)
            cost += CAP_PENALTY_FACTOR * relaxation.side_prices[-1] * violation
        return TrainSet(running, relaxation, max(relaxation.bound, float(cost)))

    def _try_chain(self, best: TrainSet, train: int, budget: WorkBudget) -> TrainSet | None:
        """Flip `train`, then the most promising opposite one, until the cost falls."""
        current, flipped = best, list[int]()
        while len(flipped) < MAX_CHAIN_LENGTH and not budget.is_exhausted:
            flipped.append(train)
            is_flipped = np.isin(np.arange(len(best.running)), flipped)
            current = self._evaluate_set(best.running ^ is_flipped, budget)
            if current.cost < best.cost - MIN_RELATIVE_GAIN * abs(best.cost):
                return current
            changes = self._estimate_flip_costs(current)
            budget.charge(FLIP_ESTIMATE_WORK * len(current.relaxation.amounts))
            changes[flipped] = changes[current.running != current.running[train]] = np.inf
            train = int(changes.argmin())
            if current.cost + changes[train] >= best.cost:
                break
        return None

    def _estimate_flip_costs(self, train_set: TrainSet) -> Floats:
        """Return an optimistic estimate, from the prices, of each flip's change in the cost."""
        program, items, (running, relaxation, _) = self.program, self.items, train_set
        model, penalty = program.model, program.unassigned_penalty
        prices = relaxation.prices * running[:, None]
        cost, fixed_cost = program.compute_priced_costs(prices, relaxation.side_prices)
        minima = model.get_row_minima(np.where(relaxation.reduced < np.inf, cost, penalty))
        closed_legs = (~running)[model.legs].sum(axis=1)[model.route]
        would_open = (closed_legs[items.arc] == 1) & ~running[items.train]
        item_cost = np.where(would_open, cost[items.arc] - minima[items.row], np.inf)
        wagons = model.capacity[:, WAGONS].copy()
        opening_cost, _, _ = _solve_knapsacks(items, item_cost, 0 * minima, fixed_cost, wagons)

        is_only_arc = relaxation.amounts > model.unit_counts[model.row] - 0.5
        next_best = model.get_row_minima(np.where(is_only_arc, np.inf, relaxation.reduced))
        losses = (relaxation.amounts * next_best.clip(max=penalty)[model.row])[items.arc]
        closing_cost = np.bincount(items.train, losses, len(running)) - relaxation.net_fixed_cost
        return np.where(program.is_chartered, np.where(running, closing_cost, opening_cost), np.inf)


def _compute_knapsack_bound(
    model: Model, items: KnapsackItems, linear: Relaxation, gap: float, budget: WorkBudget
) -> tuple[Relaxation, Floats]:
    """Tighten the bound of `linear` by Lagrangian relaxation, with one knapsack per train.

    `gap` is a plan's cost minus that bound. Also return each train's moving average of y, the
    binary variable for whether it runs.
    """
    wagons = model.capacity[:, WAGONS].copy()
    cost = items.share * linear.reduced[items.arc]
    cost -= items.unit_sizes * linear.prices[items.train, WAGONS]
    fixed_cost = linear.net_fixed_cost + linear.prices[:, WAGONS] * wagons
    max_multipliers = model.get_row_minima(np.where(model.route == ROAD, linear.reduced, np.inf))

    def evaluate_multipliers(multipliers: Floats) -> tuple[float, Floats, Floats, Floats]:
        """Return the increase of the bound, followed by the result of `_solve_knapsacks`."""
        budget.charge(WORK_PER_STEP + WORK_PER_ITEM * len(cost))
        net_cost, prices, carried = _solve_knapsacks(items, cost, multipliers, fixed_cost, wagons)
        before, after = linear.net_fixed_cost.clip(max=0).sum(), net_cost.clip(max=0).sum()
        terms = [multipliers @ model.unit_counts, after, -before]
        return sum(terms) - SUM_ERROR * np.abs(terms).sum(), net_cost, prices, carried

    multipliers, step, stall_count = np.zeros(len(max_multipliers)), INITIAL_STEP, 0
    increase, net_cost, prices, _ = evaluate_multipliers(multipliers)
    mean_running = model.compute_loads(linear.amounts)[:, WAGONS] / wagons.clip(1)
    mean_carried = np.bincount(model.row, linear.amounts * (model.route != ROAD)).astype(float)
    while step > MIN_STEP and increase < gap and not budget.is_exhausted:
        direction = 1 - mean_carried / model.unit_counts
        direction[(multipliers >= max_multipliers) & (direction > 0)] = 0
        length = step * (gap - increase) / max(float(direction**2 @ model.unit_counts), 1)
        trial = np.minimum(multipliers + length * direction, max_multipliers)
        trial_increase, trial_net_cost, trial_prices, carried = evaluate_multipliers(trial)
        mean_carried += AVERAGING_WEIGHT * (carried - mean_carried)
        mean_running += AVERAGING_WEIGHT * ((trial_net_cost < 0) - mean_running)
        stall_count += 1
        if trial_increase > increase:
            multipliers, increase = trial, trial_increase
            net_cost, prices = trial_net_cost, trial_prices
            step, stall_count = min(STEP_GROWTH * step, 2), 0
        elif stall_count == STALL_LIMIT:
            step, stall_count = STEP_DECAY * step, 0

    item_cost = cost - items.share * multipliers[items.row] + items.unit_sizes * prices[items.train]
    item_cost = item_cost.clip(0) + net_cost.clip(0)[items.train]
    reduced = linear.reduced - multipliers[model.row]
    has_items = (model.route != ROAD) & (linear.reduced < np.inf)
    reduced = np.where(has_items, np.bincount(items.arc, item_cost, len(reduced)), reduced)
    bound = linear.bound + increase
    return linear._replace(bound=bound, reduced=reduced, net_fixed_cost=net_cost), mean_running


@kernel
def _solve_knapsacks(
    items: KnapsackItems, cost: Floats, multipliers: Floats, fixed_cost: Floats, wagons: Floats
) -> tuple[Floats, Floats, Floats]:
    """Solve each train's continuous knapsack problem.

    Return each train's fixed cost minus the profit of its load, the profit of its last wagon, and
    each row's units on the trains whose net cost is negative.
    """
    net_cost, prices, carried = fixed_cost.copy(), np.zeros(len(wagons)), np.zeros(len(multipliers))
    profits, sizes = np.empty(len(cost)), np.empty(len(cost))
    selected = np.empty(len(cost), np.int64)
    for train in range(len(wagons)):
        count = 0  # of the profitable items
        for item in range(items.train_start[train], items.train_start[train + 1]):
            profits[count] = items.share[item] * multipliers[as_index(items.row[item])] - cost[item]
            selected[count] = item
            count += profits[count] > 0
        for k in range(count):
            item = as_index(selected[k])
            profits[k] /= items.unit_sizes[item]
            sizes[k] = items.unit_counts[item] * items.unit_sizes[item]
        price, share = _find_break_item(profits[:count].copy(), sizes[:count].copy(), wagons[train])
        prices[train] = price
        net_cost[train] -= price * wagons[train]
        for k in range(count):
            net_cost[train] -= sizes[k] * max(profits[k] - price, 0.0)
        for k in range(count if net_cost[train] < 0 else 0):
            if profits[k] >= price:
                item, weight = as_index(selected[k]), 1.0 if profits[k] > price else share
                carried[items.row[item]] += weight * items.share[item] * items.unit_counts[item]
    return net_cost, prices, carried


@subroutine
def _find_break_item(profits: Floats, sizes: Floats, capacity: float) -> tuple[float, float]:
    """Return the profit per wagon at which `capacity` runs out, and the fraction that then fits.

    This is a weighted quickselect, which overwrites both arrays.
    """
    count = len(profits)
    while count:
        pivot, size_above, size_equal = profits[count // 2], 0.0, 0.0
        for k in range(count):
            size_above += sizes[k] * (profits[k] > pivot)
            size_equal += sizes[k] * (profits[k] == pivot)
        if size_above <= capacity <= size_above + size_equal:
            return pivot, (capacity - size_above) / size_equal
        sign, kept_count = 1.0 if size_above > capacity else -1.0, 0
        if sign < 0:
            capacity -= size_above + size_equal
        for k in range(count):
            profit = profits[k]
            profits[as_index(kept_count)], sizes[as_index(kept_count)] = profit, sizes[k]
            kept_count += sign * profit > sign * pivot
        count = kept_count
    return 0.0, 0.0
