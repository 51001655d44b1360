"""Rounding of fractional or infeasible solutions, and local search by single shifts."""

import numpy as np

from intermodal._utils.jit import inlined, kernel, subroutine
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.option_table import Values
from intermodal.constrained.search.model import WAGONS, Model
from intermodal.problem import ROAD, Floats, Ints

TIE_TOLERANCE = 1e-13  # relative: two arcs that differ by less are equally good
INTEGRALITY_TOLERANCE = 1e-6
CAP_PRICE_RANGE = 1e-3, 1e6  # that `enforce_cap` tries, as multiples of a typical price
CAP_PRICE_ARCS = 2e7  # arcs times prices; larger models get a coarser grid of prices
WORK_PER_SWEEP, WORK_PER_ARC = 5000, 0.7


def apply_local_search(model: Model, plan: Ints) -> Ints:
    """Apply to a feasible plan every single shift that improves it or merges a split row."""
    improved = _apply_shifts(model, plan)
    return improved if model.is_feasible(improved) else plan


def round_amounts(model: Model, amounts: Values, reduced: Floats, budget: WorkBudget) -> Ints:
    """Return a plan near `amounts`, which may be fractional, incomplete or over capacity.

    It keeps what fits of their integer parts, and puts the remaining units on the fractional arcs,
    then on those of lowest `reduced` cost. Where road is closed the result may be infeasible.
    """
    budget.charge(WORK_PER_SWEEP + WORK_PER_ARC * len(amounts))
    integers = np.floor(amounts + INTEGRALITY_TOLERANCE).astype(np.int64)
    plan, slack = np.zeros_like(integers), model.capacity.copy()
    unassigned = model.unit_counts.copy()
    used, has_road = np.flatnonzero(integers > 0), model.route[model.row_start[:-1]] == ROAD
    for rows in ~has_road, has_road:  # the rows without a fallback get priority
        _fill_arcs(model, used[rows[model.row[used]]], integers, plan, unassigned, slack)
        arcs = np.flatnonzero((rows & (unassigned > 0)).repeat(np.diff(model.row_start)))
        keys = np.where(amounts[arcs] > integers[arcs], -amounts[arcs], reduced[arcs])
        arcs = arcs[np.argsort(keys, kind="stable")]
        _fill_arcs(model, arcs, np.full(len(plan), unassigned.max()), plan, unassigned, slack)
        budget.charge(10 * len(arcs))
    return enforce_cap(model, plan, budget)


def enforce_cap(model: Model, plan: Ints, budget: WorkBudget) -> Ints:
    """Shift units at an increasing price for the cap, until the plan satisfies it."""
    if model.compute_cap_slack(plan) >= 0:
        return plan
    cost = model.objectives[model.main]
    prices = np.geomspace(*CAP_PRICE_RANGE, int(np.clip(CAP_PRICE_ARCS / len(plan), 10, 100)))
    for price in prices * model.estimate_regret(cost) / model.estimate_regret(model.cap_usage):
        objectives = np.vstack([model.objectives[: model.main], cost + price * model.cap_usage])
        plan = _apply_shifts(model._replace(objectives=objectives), plan, until_cap=True)
        budget.charge(WORK_PER_SWEEP + WORK_PER_ARC * len(plan))
        if model.compute_cap_slack(plan) >= 0:
            break
    return plan


def _apply_shifts(model: Model, plan: Ints, until_cap: bool = False) -> Ints:
    """Apply all improving shifts to a copy of `plan`, or just enough to satisfy the cap."""
    plan, slack = plan.copy(), model.compute_slack(plan)
    while _run_sweep(model, plan, slack, model.compute_cap_slack(plan), until_cap):
        pass
    return plan


@kernel
def _fill_arcs(
    model: Model, arcs: Ints, max_amounts: Ints, plan: Ints, unassigned: Ints, slack: Floats
) -> None:
    """Add to each of `arcs` in turn as many unassigned units as fit, up to `max_amounts`."""
    for arc in arcs:
        row = model.row[arc]
        count = count_fitting_units(model, slack, arc, min(max_amounts[arc], unassigned[row]), -1)
        add_units(model, plan, slack, arc, count)
        unassigned[row] -= count


@kernel
def _run_sweep(model: Model, plan: Ints, slack: Floats, cap_slack: float, until_cap: bool) -> bool:
    """Try to shift the units on each arc to better arcs. Return whether any moved."""
    has_moved, tie_rank = False, len(model.objectives)
    for source in range(len(plan)):
        if not plan[source]:
            continue
        row = model.row[source]
        for target in range(model.row_start[row], model.row_start[row + 1]):
            rank = _find_improved_rank(model.objectives, source, target)
            if rank < 0 or target == source or (rank == tie_rank and not plan[target]):
                continue
            count, extra_usage = plan[source], model.cap_usage[target] - model.cap_usage[source]
            if until_cap and (cap_slack >= 0 or extra_usage >= 0):
                continue
            if extra_usage > 0:
                count = int(min(count, max(cap_slack, 0) / extra_usage))
            count = count_fitting_units(model, slack, target, count, source)
            is_useful = count > 0 and (rank < tie_rank or count == plan[source])
            if is_useful and _try_shift(model, plan, slack, source, target, count, rank):
                cap_slack, has_moved = cap_slack - count * extra_usage, True
    return has_moved


@subroutine
def _try_shift(
    model: Model, plan: Ints, slack: Floats, source: int, target: int, count: int, rank: int
) -> bool:
    """Shift `count` units, unless fixed costs outweigh the gain. Return whether they moved."""
    extra_cost = add_units(model, plan, slack, source, -count)
    extra_cost += add_units(model, plan, slack, target, count)
    gain = count * (model.objectives[model.main, source] - model.objectives[model.main, target])
    if rank < model.main or extra_cost <= 0 or (rank == model.main and extra_cost < gain):
        return True
    add_units(model, plan, slack, target, -count)
    add_units(model, plan, slack, source, count)
    return False


@inlined
def _find_improved_rank(objectives: Floats, source: int, target: int) -> int:
    """Return the first rank in which `target` is better: -1 if worse, one past the last if tied."""
    for rank in range(len(objectives)):
        gain = objectives[rank, source] - objectives[rank, target]
        if abs(gain) > TIE_TOLERANCE * abs(objectives[rank, source]):
            return rank if gain > 0 else -1
    return len(objectives)


@inlined
def count_fitting_units(model: Model, slack: Floats, arc: int, count: int, source: int) -> int:
    """Return how many of `count` units fit on `arc`, when they leave the arc `source` (or -1)."""
    for leg in range(model.legs.shape[1]):
        train, is_shared = model.legs[model.route[arc], leg], False
        for source_leg in range(model.legs.shape[1] if source >= 0 else 0):
            is_shared |= model.legs[model.route[source], source_leg] == train
        for resource in range(slack.shape[1] if train and not is_shared else 0):
            demand, available = model.demand[arc, resource], slack[train, resource]
            if demand * count > available and demand > 0:
                count = int(max(available, 0.0) / demand)
    return count


@subroutine
def add_units(model: Model, plan: Ints, slack: Floats, arc: int, count: int) -> float:
    """Add `count` units, which may be negative, to `arc`. Return the change in the fixed costs."""
    plan[arc] += count
    change = 0.0
    for leg in range(model.legs.shape[1]):
        train = model.legs[model.route[arc], leg]
        was_used = slack[train, WAGONS] < model.capacity[train, WAGONS]
        for resource in range(slack.shape[1] if train else 0):
            slack[train, resource] -= count * model.demand[arc, resource]
        is_used = slack[train, WAGONS] < model.capacity[train, WAGONS]
        change += model.fixed_cost[train] * (int(is_used) - int(was_used))
    return change
