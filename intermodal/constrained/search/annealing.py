"""Simulated annealing over a shortlist of the arcs with a small reduced cost.

A move shifts units from the arc `source` on route p to the arc `target` on route q, and may eject
others to free capacity. The current plan may overload trains. Its energy is the sum of the units'
reduced costs, plus a penalty for each train, with one coefficient for overload and another for
slack. With slack charged at the Lagrangian prices, a feasible plan's energy is its gap.

Initially both coefficients are far below the prices, so that units move freely along cheap arcs,
and long ejection chains happen one move at a time. They rise as the temperature falls, separately
for each train. A run's *scale* is the best plan's gap per train with a positive price.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from intermodal._utils.jit import as_index, as_int64, inlined, kernel
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.option_table import find_row_argmin
from intermodal.constrained.search.model import Model, compute_total
from intermodal.constrained.search.program import Relaxation
from intermodal.problem import ROAD, Bools, Floats, Ints

# These values were tuned on lifelike weeks and on the published instances. A pair is the value at
# the start of a run and at its end.
SHORTLIST_RADIUS = 3.0  # scales: the largest reduced cost on the shortlist
MAX_ARCS_PER_ROW = 16  # on the shortlist
TEMPERATURE = 0.25, 0.04  # scales
PRICE_SHARE = 0.01, 0.7  # the slack penalty, and the minimum overload penalty, over the price
OVERLOAD_FREQUENCY = 0.3, 0.03  # the target share of the sweeps in which a resource is overloaded
BASE_PENALTY = 0.1  # scales: the penalty for overloading by one unit, where the price is 0
PENALTY_GROWTH, MAX_SWEEP_GROWTH = 2000, 0.2  # log growth of a penalty in one run, and one sweep
COOLING_SHARE = 0.95  # of a run's work; the rest is for removing the last overloads
MAX_REPAIR_SWEEPS = 200  # by then the penalties are so high that more would remove no overload
MAX_PROBES = 6  # short runs that calibrate the scale
STALL_SWEEPS = 10  # without an improvement, after which a descent stops
GROUP_SIZE, GROUP_WORK_PER_ARC = 7, 5000  # trains that are annealed together, and their work
GROUP_SCALE = 1.5  # a group needs a higher temperature than all the trains, to leave its plan
# Weights of the other objectives, in typical regrets, so that plans rank almost lexicographically.
EARLIER_WEIGHT, TIE_WEIGHT = 1e3, 1e-6
MAX_CHUNK_WORK = 2_000_000  # in one kernel call, so that Python can receive Ctrl-C
WORK_PER_RUN, SETUP_WORK = 20_000, 2  # the latter for each arc
EJECTION_CANDIDATES = 6  # arcs of a train that are tried for ejection; more gain too little
# The Metropolis rule accepts an increase of up to the temperature times an exponential variate.
# A table of quantiles avoids the logarithm.
EXPONENTIAL_QUANTILES = -np.log((np.arange(1024) + 0.5) / 1024)
MAX_PENALTY_RATIO = 1e40  # to the minimum overload penalty, so that penalties stay finite
CURRENT_COST, BEST_COST, OVERLOAD_COUNT = range(3)  # indices into `totals`


class AnnealingState(NamedTuple):
    """The mutable arrays of one run. `slack` and `penalty` are always the current plan's."""

    cost: Floats  # [arc]
    reduced: Floats  # [arc]
    amounts: Ints  # [arc]: the current plan
    best_amounts: Ints  # [arc]: the cheapest feasible plan so far
    totals: Floats  # its costs are relative to the initial plan's
    slack: Floats  # [train, resource]
    slack_penalty: Floats  # [train, resource]
    overload_penalty: Floats  # [train, resource]
    penalty: Floats  # [route]
    used_arcs: Ints  # route k has `used_counts[k]` of them, from index `used_start[k]`
    used_start: Ints
    used_counts: Ints
    used_index: Ints  # [arc]: its index in `used_arcs`
    random_state: NDArray[Any]


class Annealer:
    """Builds and repairs plans of a packing problem, at the prices of the relaxation `guide`."""

    def __init__(self, model: Model, guide: Relaxation, budget: WorkBudget) -> None:
        self._model, self._prices, self._budget, self._seed = model, guide.prices, budget, 0
        regret, main = model.estimate_regret(model.objectives[model.main]), model.main
        self._cost, self._reduced = model.objectives[main].copy(), guide.reduced.copy()
        for power, values in enumerate(model.objectives[:main][::-1], 1):
            self._cost += EARLIER_WEIGHT**power * regret * values
        for power, values in enumerate(model.objectives[main + 1 :], 1):
            tie_costs = TIE_WEIGHT**power * regret / model.estimate_regret(values) * values
            self._cost += tie_costs
            self._reduced += tie_costs
        self._max_scale = float(regret + guide.side_prices.sum()) / 10

    def calibrate_scale(self, best_plan: Ints | None, work: float) -> Ints | None:
        """Make runs of `work` at decreasing scales while they improve, and return the best plan.

        The gap alone is a poor scale: a run that is too hot leaves a gap that keeps the next hot.
        """
        scale, best_cost = self._compute_scale(best_plan), np.inf
        for _ in range(MAX_PROBES):
            if self._budget.is_exhausted:
                break
            plan = self._improve_plan(None, scale, self._budget.split(1, work))
            cost = compute_total(self._cost, plan) if self._model.is_feasible(plan) else np.inf
            if cost >= best_cost:
                break
            best_plan, best_cost, self._max_scale = plan, cost, 3 * scale
            scale = min(scale / 3, self._compute_scale(plan))
        return best_plan

    def build_plan(self, best_plan: Ints | None, budget: WorkBudget) -> Ints:
        """Make one run from scratch. `best_plan` only sets its scale."""
        return self._improve_plan(None, self._compute_scale(best_plan), budget)

    def repair_plan(self, plan: Ints, budget: WorkBudget) -> Ints:
        """Return a locally optimal plan near `plan`, which may lack units."""
        return self._improve_plan(plan, self._compute_scale(plan), budget)

    def anneal_train_groups(self, plan: Ints, budget: WorkBudget) -> Ints:
        """Improve the feasible `plan` by annealing a few related trains at a time, until it stalls.

        A run over all the trains rarely has each at its optimum at once, but a run over a few does.
        """
        plan, scale = plan.copy(), self._compute_scale(plan)
        group_scale, random = GROUP_SCALE * scale, np.random.RandomState(self._seed)
        mask = self._select_shortlist(scale) | (plan > 0)
        mask |= (self._model.route == ROAD) & (self._reduced <= SHORTLIST_RADIUS * group_scale)
        model, arcs = self._model.restrict_arcs(mask)
        affinity, stall_count = 1 / (1 + self._reduced[arcs] / scale) ** 3, 0
        while len(arcs) and budget.remaining and stall_count < len(model.capacity):
            is_used = plan[arcs] > 0
            in_group = _sample_train_group(model, is_used, affinity, random)[model.route]
            is_free_row = np.bincount(model.row, is_used & in_group) > 0
            group, indices = model.restrict_arcs(is_used | (in_group & is_free_row[model.row]))
            budget.charge(WORK_PER_RUN + 10 * len(arcs))  # the latter for sampling the group
            group_arcs, part = arcs[indices], budget.split(1, GROUP_WORK_PER_ARC * len(indices))
            self._seed, stall_count = self._seed + 1, stall_count + 1
            amounts = self._anneal_arcs(group, group_arcs, plan, group_scale, part, cool=True)
            if compute_total(self._cost[group_arcs], amounts - plan[group_arcs]) < -1e-9 * scale:
                plan[group_arcs], stall_count = amounts, 0
        return plan

    def _compute_scale(self, plan: Ints | None) -> float:
        """Return the scale for the gap of `plan`, or the maximum if there is no complete plan."""
        if plan is None or not self._model.is_feasible(plan):
            return self._max_scale
        slack_value = (self._model.compute_slack(plan) * self._prices).sum()
        gap = compute_total(self._reduced, plan) + slack_value
        train_count = max(int(self._prices.any(axis=1).sum()), 1)
        return float(np.clip(gap / train_count, 1e-5 * self._max_scale, self._max_scale))

    def _improve_plan(self, start: Ints | None, scale: float, budget: WorkBudget) -> Ints:
        """Complete and repair `start`, or without one anneal a new plan, on the shortlist."""
        model, self._seed = self._model, self._seed + 1
        plan = np.zeros(len(model.row), np.int64) if start is None else start.copy()
        missing_units = model.unit_counts - np.add.reduceat(plan, model.row_start[:-1])
        plan[find_row_argmin(self._reduced, model.row_start)] += missing_units
        mask = self._select_shortlist(scale) | (plan > 0)
        if start is not None:  # with few moves, a repair may need any row to give way
            mask |= model.route == ROAD
        model, arcs = model.restrict_arcs(mask)
        budget.charge(WORK_PER_RUN + SETUP_WORK * len(mask))
        plan[arcs] = self._anneal_arcs(model, arcs, plan, scale, budget, cool=start is None)
        return plan

    def _anneal_arcs(
        self, model: Model, arcs: Ints, plan: Ints, scale: float, budget: WorkBudget, *, cool: bool
    ) -> Ints:
        """Cool `plan` if `cool`, remove its overloads, and descend, in the `model` of its `arcs`.

        Return their amounts in the cheapest feasible plan visited, or else in `plan`.
        """
        if not len(arcs):
            return plan[arcs]
        state = _create_state(model, self._cost[arcs], self._reduced[arcs], plan[arcs], self._seed)
        penalty = self._prices + BASE_PENALTY * scale / model.estimate_demand()
        if cool:
            self._cool_plan(model, state, scale, penalty, budget.split(COOLING_SHARE))

        state.slack_penalty[:], temperature = self._prices, TEMPERATURE[1] * scale
        for sweep in range(MAX_REPAIR_SWEEPS):  # the penalties now only rise, at an increasing rate
            if not state.totals[OVERLOAD_COUNT] or self._budget.is_overdrawn:
                break
            growth = 1.1 + sweep / MAX_REPAIR_SWEEPS
            budget.charge(_run_sweeps(model, state, temperature, penalty, growth, 1.0, 0))
        stall_count = 0
        while stall_count < STALL_SWEEPS and budget.remaining:
            best_cost = state.totals[BEST_COST]
            budget.charge(_run_sweeps(model, state, 0.0, 1e30 * penalty, 1.0, 1.0, 0))
            stall_count = 0 if state.totals[BEST_COST] < best_cost else stall_count + 1
        return state.best_amounts

    def _cool_plan(
        self, model: Model, state: AnnealingState, scale: float, penalty: Floats, budget: WorkBudget
    ) -> None:
        """Lower the temperature and raise the penalties geometrically, over all of `budget`."""
        growth = min(PENALTY_GROWTH * len(model.row) / max(budget.total, 1), MAX_SWEEP_GROWTH)
        chunk_work = int(min(budget.total / 100, MAX_CHUNK_WORK))
        while budget.remaining:
            temperature, share, frequency = (
                first * (last / first) ** min(budget.spent / budget.total, 1)
                for first, last in (TEMPERATURE, PRICE_SHARE, OVERLOAD_FREQUENCY)
            )
            state.slack_penalty[:] = share * self._prices
            state.slack[:] = model.compute_slack(state.amounts)  # discards accumulated rounding
            state.totals[OVERLOAD_COUNT] = (state.slack < 0).sum()
            factors = np.exp(growth), np.exp(-growth * frequency / (1 - frequency))
            arguments = temperature * scale, share * penalty, *factors, chunk_work
            budget.charge(3000 + _run_sweeps(model, state, *arguments))

    def _select_shortlist(self, scale: float) -> Bools:
        """Return the arcs within `SHORTLIST_RADIUS`, up to `MAX_ARCS_PER_ROW`, with random ties."""
        model, radius = self._model, SHORTLIST_RADIUS * scale
        mask = (self._reduced <= radius) & model.find_undominated_arcs([self._cost])
        noise = 0.1 * radius * np.random.RandomState(self._seed).rand(np.count_nonzero(mask))
        return model.select_row_smallest(mask, self._reduced[mask] + noise, MAX_ARCS_PER_ROW)


def _sample_train_group(
    model: Model, is_used: Bools, affinity: Floats, random: np.random.RandomState
) -> Bools:
    """Return a mask of road and a few trains, weighted by their affinity to the group's rows."""
    in_group, weights = np.zeros(len(model.capacity), bool), np.ones(len(model.capacity))
    for _ in range(min(GROUP_SIZE, len(in_group) - 1)):
        weights[ROAD] = weights[in_group] = 0
        cumulative = weights.cumsum()
        in_group[np.searchsorted(cumulative, (1 - random.random_sample()) * cumulative[-1])] = True
        is_group_row = np.bincount(model.row, is_used & in_group[model.route]) > 0
        train_affinity = np.bincount(model.route, affinity * is_group_row[model.row], len(in_group))
        weights[:] = train_affinity**2 + 1e-9
    in_group[ROAD] = True
    return in_group


def _create_state(
    model: Model, cost: Floats, reduced: Floats, amounts: Ints, seed: int
) -> AnnealingState:
    """Return the state whose current plan is `amounts`."""
    arc_counts = np.bincount(model.route, minlength=len(model.capacity))
    used_arcs = np.lexsort((amounts == 0, model.route))
    slack = model.compute_slack(amounts)
    return AnnealingState(
        cost=cost,
        reduced=reduced,
        amounts=amounts.copy(),
        best_amounts=amounts.copy(),
        totals=np.array([0.0, np.inf, (slack < 0).sum()]),
        slack=slack,
        slack_penalty=np.zeros_like(slack),
        overload_penalty=np.zeros_like(slack),
        penalty=np.zeros(len(slack)),
        used_arcs=used_arcs,
        used_start=arc_counts.cumsum() - arc_counts,
        used_counts=np.bincount(model.route[amounts > 0], minlength=len(arc_counts)),
        used_index=np.argsort(used_arcs),
        random_state=np.random.PCG64(seed).random_raw(1) | np.uint64(1),
    )


@kernel
def _run_sweeps(
    model: Model,
    state: AnnealingState,
    temperature: float,
    min_penalty: Floats,
    growth: float,
    decay: float,
    min_work: int,
) -> int:
    """Sweep over the arcs at least once, until `min_work` is done. Return the work done.

    Before each sweep, the overload penalty is multiplied by `growth` where there is an overload,
    and elsewhere by `decay`, down to `min_penalty`.
    """
    work = next_record_work = 0
    while True:
        for train in range(len(min_penalty)):
            for resource in range(min_penalty.shape[1]):
                factor = growth if state.slack[train, resource] < 0 else decay
                minimum = min_penalty[train, resource]
                penalty = max(state.overload_penalty[train, resource] * factor, minimum)
                state.overload_penalty[train, resource] = min(penalty, MAX_PENALTY_RATIO * minimum)
            _update_penalty(model, state, as_index(train))
        _record_if_best(state)
        for arc in range(as_index(len(model.row))):
            work += _try_shift(model, state, arc, temperature)
            if work > next_record_work and _record_if_best(state):
                next_record_work = work + len(model.row) // 8  # amortises the copy
        _record_if_best(state)
        work += min_penalty.size
        if work >= min_work:
            return work


@inlined
def _record_if_best(state: AnnealingState) -> bool:
    """Copy the current plan if it is feasible and the cheapest so far. Return whether it is."""
    if state.totals[OVERLOAD_COUNT] or state.totals[CURRENT_COST] >= state.totals[BEST_COST]:
        return False
    state.totals[BEST_COST] = state.totals[CURRENT_COST]
    for arc in range(len(state.amounts)):
        state.best_amounts[arc] = state.amounts[arc]
    return True


@inlined
def _try_shift(model: Model, state: AnnealingState, target: int, temperature: float) -> int:
    """Shift some units to `target`, if the Metropolis rule accepts that. Return the work done."""
    row = as_index(model.row[target])
    if state.amounts[target] == model.unit_counts[row]:
        return 1
    start, end = as_index(model.row_start[row]), as_index(model.row_start[row + as_index(1)])
    source = start + as_index(_draw_integer(state, end - start))
    while source == target or state.amounts[source] == 0:
        source = source + as_index(1) if source + as_index(1) < end else start
    count = _sample_count(state, state.amounts[source])
    p, q = as_index(model.route[source]), as_index(model.route[target])

    # The largest sum of the penalties of p and q at which the move is accepted.
    threshold = temperature * EXPONENTIAL_QUANTILES[as_index(_draw_integer(state, 1024))]
    threshold = threshold + state.penalty[p] + state.penalty[q]
    threshold -= count * (state.reduced[target] - state.reduced[source])
    if threshold < -temperature:  # a good exchange will be found from its better half
        return 1
    penalty_p, work = _compute_penalty(model, state, p, source, -count, source, 0), 3
    if penalty_p + _compute_penalty(model, state, q, target, count, target, 0) > threshold:
        if q == ROAD:
            return work
        ejected, destination, ejected_count, ejection_work = _find_ejection(
            model, state, source, target, count, threshold, penalty_p
        )
        work += ejection_work
        if not ejected_count:
            return work
        _apply_shift(model, state, ejected, destination, ejected_count)
    _apply_shift(model, state, source, target, count)
    return work + 6


@inlined
def _find_ejection(
    model: Model,
    state: AnnealingState,
    source: int,
    target: int,
    shifted: int,
    threshold: float,
    penalty_p: float,
) -> tuple[int, int, int, int]:
    """Find units on the target's train whose move to another arc lets `shifted` units enter.

    Return their arc, their best other arc, their number (0 if there are none), and the work done.
    """
    p, q = as_index(model.route[source]), as_index(model.route[target])
    used_count, work = state.used_counts[q], 0
    index = _draw_integer(state, used_count)
    for _ in range(min(used_count, EJECTION_CANDIDATES)):
        index = index + 1 if index + 1 < used_count else 0
        ejected = as_index(state.used_arcs[as_index(state.used_start[q] + index)])
        row, count = as_index(model.row[ejected]), state.amounts[ejected]
        if row == model.row[target]:
            continue
        if count > 1:
            count = min(count, shifted) if _draw_integer(state, 2) else _sample_count(state, count)
        limit = threshold - _compute_penalty(model, state, q, target, shifted, ejected, -count)
        limit += count * state.reduced[ejected]
        work += 1
        if limit < 0:
            continue
        destination, end = ejected, as_index(model.row_start[row + as_index(1)])
        for arc in range(as_index(model.row_start[row]), end):
            route, change = as_index(model.route[arc]), count * state.reduced[arc]
            work += 1
            if route == p:
                change += _compute_penalty(model, state, p, source, -shifted, arc, count)
            else:
                change += penalty_p - state.penalty[route]
                if change > limit or route == q:
                    continue
                change += _compute_penalty(model, state, route, arc, count, arc, 0)
            if change <= limit:
                limit, destination = change, arc
        if destination != ejected:
            return ejected, destination, count, work
    return source, source, 0, work


@inlined
def _compute_penalty(
    model: Model, state: AnnealingState, route: int, a: int, count_a: int, b: int, count_b: int
) -> float:
    """Return the penalty of `route` with `count_a` more units of arc a and `count_b` of arc b."""
    penalty = 0.0
    for i in range(model.demand.shape[1]):
        slack = state.slack[route, i] - count_a * model.demand[a, i] - count_b * model.demand[b, i]
        for_overload = -slack * state.overload_penalty[route, i]
        penalty += max(slack * state.slack_penalty[route, i], for_overload)
    return penalty


@inlined
def _update_penalty(model: Model, state: AnnealingState, route: int) -> None:
    state.penalty[route] = _compute_penalty(model, state, route, as_index(0), 0, as_index(0), 0)


@inlined
def _apply_shift(model: Model, state: AnnealingState, source: int, target: int, count: int) -> None:
    """Move `count` units, and update the cost, the used arcs, the slack and the penalties."""
    state.totals[CURRENT_COST] += count * (state.cost[target] - state.cost[source])
    for arc, change in (source, -count), (target, count):
        route = as_index(model.route[arc])
        if state.amounts[arc] == 0:
            state.used_index[arc] = state.used_start[route] + state.used_counts[route]
            state.used_arcs[state.used_index[arc]] = arc
            state.used_counts[route] += 1
        state.amounts[arc] += change
        if state.amounts[arc] == 0:
            state.used_counts[route] -= 1
            last = state.used_arcs[state.used_start[route] + state.used_counts[route]]
            state.used_arcs[state.used_index[arc]] = last
            state.used_index[last] = state.used_index[arc]
        for resource in range(model.demand.shape[1]):
            state.totals[OVERLOAD_COUNT] -= state.slack[route, resource] < 0
            state.slack[route, resource] -= change * model.demand[arc, resource]
            state.totals[OVERLOAD_COUNT] += state.slack[route, resource] < 0
        _update_penalty(model, state, route)


@inlined
def _sample_count(state: AnnealingState, amount: int) -> int:
    """Return 1 with probability 1/2, and otherwise a roughly log-uniform count up to `amount`."""
    if amount == 1 or _draw_integer(state, 2):
        return 1
    if amount > 16:
        amount = max(amount >> _draw_integer(state, int(np.log2(amount))), 1)
    return 1 + _draw_integer(state, amount)


@inlined
def _draw_integer(state: AnnealingState, end: int) -> int:
    """Return a random integer from 0 to ``end - 1``, scaled from 24 bits of a xorshift."""
    bits = state.random_state[0]
    bits ^= bits << as_index(13)
    bits ^= bits >> as_index(7)
    bits ^= bits << as_index(17)
    state.random_state[0] = bits
    return as_int64((bits >> as_index(40)) * as_index(end) >> as_index(24))
