"""Lagrangian prices for the capacities and the cap, their bound, and a plan built from them.

At any prices p >= 0, every plan costs exactly

    bound + the sum of its units' reduced costs + its slack . p,  where
    bound = sum over rows of units * min over arcs (cost + demand . p) - capacity . p

So the bound is valid for any prices. At the optimal ones it equals the LP bound.

The prices come from an incremental subgradient method. In a *pass*, each row in turn selects its
cheapest arc and raises that arc's prices, while all prices fall by the row's share of the capacity.
A *price vector* lists the prices by train and resource, followed by the cap's.
"""

import numpy as np

from intermodal._utils.jit import as_index, inlined, kernel
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.search.model import Model, compute_total
from intermodal.constrained.search.rounding import add_units, count_fitting_units
from intermodal.problem import Floats, Ints

# A step size is a price's typical drift within one pass, relative to the typical regret. These
# values were tuned on lifelike weeks and on the published instances.
MAX_STEP_SIZE, MIN_STEP_SIZE, MAX_ROUNDS, MIN_ROUNDS = 0.3, 0.0001, 12, 3
PLAN_STEP_SIZES = 0.03, 0.01, 0.1, 0.003, 0.001  # one pass for each, the most promising first
TRUST_RADIUS = 20  # steps: a round skips the arcs with a higher reduced cost
MAX_ACTIVE_SHARE = 0.5  # with a larger share of the arcs within that radius, none is skipped
RELATIVE_STEP = 0.3  # a step also grows with the price, so that high prices are reached quickly
MAX_ROUND_WORK, MIN_PASSES, MAX_PASSES = 1e6, 2, 1000
PASS_WORK, ROUND_WORK = 0.25, 1.5  # for each arc
_NO_PLAN = np.empty(0, np.int64)


def run_subgradient(model: Model, cost: Floats, prices: Floats, budget: WorkBudget) -> Floats:
    """Improve the price vector `prices`, in rounds of decreasing step size.

    The number of rounds is fitted to `budget`, but is at least `MIN_ROUNDS`.
    """
    regret, demand = model.estimate_regret(cost), _estimate_demands(model)
    is_undominated = model.find_undominated_arcs([cost])
    bound, reduced = _evaluate_prices(model, cost, prices)
    work, trust_radius = max(budget.remaining, 2 * MAX_ROUND_WORK), TRUST_RADIUS
    round_count = int(np.clip(work / (ROUND_WORK * len(cost)), MIN_ROUNDS, MAX_ROUNDS))
    last_step_size = max(MAX_STEP_SIZE / 3**round_count, MIN_STEP_SIZE)
    for index, step_size in enumerate(np.geomspace(MAX_STEP_SIZE, last_step_size, round_count)):
        # Arcs can be skipped only while the prices stay in a trust region. Round 0 has none.
        radius = trust_radius * step_size * (regret + RELATIVE_STEP * (prices * demand).max())
        radius = radius if index else np.inf
        is_active, submodel, subcost = is_undominated & (reduced <= radius), model, cost
        if np.count_nonzero(is_active) < MAX_ACTIVE_SHARE * len(cost):
            submodel, arcs = model.restrict_arcs(is_active)
            subcost = cost[arcs]
        trial = prices
        if pass_work := PASS_WORK * len(subcost):
            pass_count = min(MAX_ROUND_WORK, work / round_count) / pass_work
            pass_count = int(np.clip(pass_count, MIN_PASSES, MAX_PASSES))
            steps = step_size * _compute_steps(submodel, regret, demand, prices)
            rows = np.random.RandomState(index).permutation(len(submodel.unit_counts))
            mean = _run_passes(submodel, subcost, rows, prices.copy(), steps, pass_count, _NO_PLAN)
            trial = mean.clip(prices - radius / 2 / demand, prices + radius / 2 / demand)
            budget.charge(pass_count * (pass_work + len(rows)))
        budget.charge(20_000 + ROUND_WORK * len(cost))
        trial_bound, trial_reduced = _evaluate_prices(model, cost, trial)
        if trial_bound > bound:
            prices, bound, reduced = trial, trial_bound, trial_reduced
        elif index:
            trust_radius *= 2
    return prices


def construct_plan(model: Model, cost: Floats, prices: Floats, budget: WorkBudget) -> Ints:
    """Return the cheapest plan from a few passes that select only arcs with spare capacity.

    The prices fall by a row's share of the remaining capacity, so that the trains fill up as the
    rows run out. Large rows go first. The plan may be incomplete, or exceed the cap.
    """
    steps = _compute_steps(model, model.estimate_regret(cost), _estimate_demands(model), prices)
    rows = np.random.RandomState(0).permutation(len(model.unit_counts))
    rows = rows[np.argsort(-(model.unit_counts * model.unit_sizes)[rows], kind="stable")]
    best_score, best_plan = (np.inf, np.inf), _NO_PLAN
    for step_size in PLAN_STEP_SIZES:
        plan = np.zeros(len(cost), np.int64)
        _run_passes(model, cost, rows, prices.copy(), step_size * steps, 1, plan)
        cap_penalty = prices[-1] * max(-model.compute_cap_slack(plan), 0)
        score = -float(plan.sum()), compute_total(cost, plan) + cap_penalty
        if score < best_score:
            best_score, best_plan = score, plan
        budget.charge(3 * PASS_WORK * len(cost))
        if budget.is_exhausted:
            break
    return best_plan


def _evaluate_prices(model: Model, cost: Floats, prices: Floats) -> tuple[float, Floats]:
    """Return the bound and the reduced costs at a price vector."""
    reduced = add_prices(model, cost, prices)
    minima = model.get_row_minima(reduced)
    reduced -= minima.repeat(np.diff(model.row_start))
    capacity = np.append(model.capacity, model.cap if prices[-1] else 0)
    return float(minima @ model.unit_counts - capacity @ prices), reduced


def _estimate_demands(model: Model) -> Floats:
    """Return a unit's typical demand for each entry of a price vector."""
    cap_demand = model.estimate_regret(model.cap_usage) if model.cap < np.inf else 1
    return np.append(model.estimate_demand(), cap_demand)


def _compute_steps(model: Model, regret: float, demand: Floats, prices: Floats) -> Floats:
    """Return each price's rise per unit of demand. The load of n rows varies by sqrt(n) rows."""
    row_demand = demand * (model.unit_counts**2.0).sum() / model.unit_counts.sum()
    row_counts = np.append(np.abs(model.capacity).ravel() / row_demand[:-1], len(model.unit_counts))
    steps = (regret / demand + RELATIVE_STEP * prices) / (row_demand * np.sqrt(row_counts.clip(1)))
    steps[-1] *= model.cap < np.inf
    return steps


@kernel
def _run_passes(
    model: Model, cost: Floats, rows: Ints, prices: Floats, steps: Floats, passes: int, plan: Ints
) -> Floats:
    """Return the mean prices of the second half of the passes. Fill `plan` if it is not empty."""
    slack, mean = model.capacity.copy(), np.zeros(len(prices))
    cap_slack = model.cap if steps[-1] else 0.0
    resource_count, containers = slack.shape[1], 0.0
    for row in rows:
        containers += model.unit_counts[row] * model.unit_sizes[row]
    batch_size = 1 + 2 * len(prices) * len(rows) // len(cost)  # amortises the price updates
    for pass_index in range(passes):
        for batch_start in range(0, len(rows), batch_size):
            batch_containers = 0.0
            for index in range(batch_start, min(batch_start + batch_size, len(rows))):
                row = rows[index]
                unassigned = model.unit_counts[row]
                batch_containers += unassigned * model.unit_sizes[row]
                while unassigned:
                    arc = _find_cheapest_arc(model, cost, prices, row, slack, len(plan) > 0)
                    if arc < 0:
                        break
                    count = unassigned
                    if len(plan):
                        count = count_fitting_units(model, slack, arc, unassigned, -1)
                        add_units(model, plan, slack, arc, count)
                        cap_slack -= count * model.cap_usage[arc]
                    _raise_prices(model, prices, steps, arc, count)
                    unassigned -= count
            share = batch_containers / containers
            if len(plan):
                containers -= batch_containers
                share = batch_containers / max(containers, batch_containers)
            weight = share / (passes - passes // 2) if pass_index >= passes // 2 else 0.0
            for train in range(len(slack)):
                for resource in range(resource_count):
                    entry = train * resource_count + resource
                    prices[entry] -= steps[entry] * share * slack[train, resource]
            prices[-1] -= steps[-1] * share * cap_slack
            for entry in range(len(prices)):
                prices[entry] = max(prices[entry], 0.0)
                mean[entry] += weight * prices[entry]
    return mean


@inlined
def _find_cheapest_arc(
    model: Model, cost: Floats, prices: Floats, row: int, slack: Floats, must_fit: bool
) -> int:
    """Return the row's cheapest arc at `prices`, or -1 if `must_fit` and no unit fits on any."""
    min_cost, best_arc = np.inf, -1
    for arc in range(model.row_start[row], model.row_start[row + 1]):
        arc_cost = _compute_priced_cost(model, cost, prices, as_index(arc))
        if arc_cost < min_cost and (not must_fit or count_fitting_units(model, slack, arc, 1, -1)):
            min_cost, best_arc = arc_cost, arc
    return best_arc


@inlined
def _compute_priced_cost(model: Model, cost: Floats, prices: Floats, arc: int) -> float:
    """Return the arc's cost plus the price of its demand."""
    total = cost[arc] + model.cap_usage[arc] * prices[len(prices) - 1]
    for leg in range(model.legs.shape[1]):
        offset = model.legs[as_index(model.route[arc]), leg] * model.demand.shape[1]
        for resource in range(model.demand.shape[1]):
            total += model.demand[arc, resource] * prices[as_index(offset + resource)]
    return total


@inlined
def _raise_prices(model: Model, prices: Floats, steps: Floats, arc: int, count: int) -> None:
    """Raise the prices in proportion to the demand of `count` units on `arc`."""
    prices[-1] += steps[-1] * count * model.cap_usage[arc]
    for leg in range(model.legs.shape[1]):
        offset = model.legs[model.route[arc], leg] * model.demand.shape[1]
        for resource in range(model.demand.shape[1] if offset else 0):
            entry = offset + resource
            prices[entry] += steps[entry] * count * model.demand[arc, resource]


@kernel
def add_prices(model: Model, cost: Floats, prices: Floats) -> Floats:
    """Return each arc's cost plus the price of its demand, at a price vector."""
    priced_cost = np.empty(len(cost))
    for arc in range(len(cost)):
        priced_cost[arc] = _compute_priced_cost(model, cost, prices, as_index(arc))
    return priced_cost
