"""Planning the known orders while reserving wagons for expected ones.

1. The known orders are planned alone. This *baseline* gives the bound, and fixes what expected
   orders may not change.
2. A *scenario* is one sample of the expected orders. Planning it together with the known orders
   gives each train a wagon price. At those prices, an expected container's *bid* for a wagon is the
   saving against its best other option. A train's k-th free wagon is worth the k-th highest bid,
   averaged over the scenarios.
3. The known orders are planned again with a *placeholder* for each such wagon: a container that
   either takes the wagon, or pays its value to go by road.

docs/expected-orders.md explains the design.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from intermodal._utils.errors import InfeasibleError
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.lexicographic import solve_lexicographic
from intermodal.constrained.option_table import Flows, OptionTable, create_flows
from intermodal.constrained.result import SolveResult
from intermodal.problem import ROAD, Bools, Floats, Ints, Limit

MeanLoads = dict[str, Floats]  # by limit, for each train
Bids = tuple[Ints, Ints, Floats]  # parallel arrays, which each function describes

# The factor on a reserved wagon's value. A booking can be undone for a fee, but an empty wagon is
# lost, so uncertainty should favour the known order. Tuned on lifelike weeks.
VALUE_DISCOUNT = 0.98
# The second search's share of the budget if the baseline was proven. That is quick, and expected
# orders should not multiply the time.
SHARE_AFTER_PROOF = 0.1
MAX_EXACT_ATTEMPTS = 4  # which together take far less time than starting a search
SUM_TOLERANCE = 1e-12  # relative
SCENARIO_COUNT = 8  # twice as many saved only 0.03 % of the cost of lifelike weeks
SCENARIO_WORK = 8  # for each option
SUFFICIENT_WEEKS = 4  # so many vary enough among themselves, and are not resampled
MIN_RESAMPLED_ORDERS = 30  # fewer say too little about the variance, and are used as they are


class ExpectedDemand(NamedTuple):
    """Sample orders that represent those to come. Only their main objective is used."""

    table: OptionTable  # with the trains and routes of the known orders
    week: Ints  # [row]: the index of its sampled week
    weeks: int


class WagonValues(NamedTuple):
    """Step functions: `wagons` more wagons on the train `route` are worth `value` each."""

    route: Ints
    wagons: Ints
    value: Floats


class Reservation(NamedTuple):
    """The wagons that a plan reserves for expected orders."""

    wagons: Ints  # [train]
    cost: float  # in the main objective, relative to the baseline
    baseline: SolveResult  # the best plan found for the known orders alone


def solve_with_reserve(
    table: OptionTable,
    expected: ExpectedDemand,
    budget: WorkBudget | None = None,
    *,
    start: Flows | None = None,
    late: Bools | None = None,
) -> tuple[SolveResult, Reservation]:
    """Plan the rows of `table`, and reserve the wagons that `expected` orders would use better.

    The result and its bounds cover only the known orders. Expected orders make no row late that is
    on time in the baseline, use no part of a cap, and never justify a train's fixed cost.

    Parameters
    ----------
    start
        The previous plan, which is kept as by `solve_table`'s `keep_start`.
    late
        The mask of the options that are late at a price. Those that count in an objective before
        the main one need no mark.

    Examples
    --------
    The known order would save 3 on the only wagon, and the expected one 7.

    >>> from intermodal.problem import Problem
    >>> known, future = (OptionTable.from_problem(Problem([[9, c]], [1])) for c in (6, 2))
    >>> result, reservation = solve_with_reserve(known, ExpectedDemand(future, np.array([0]), 1))
    >>> result.values, result.bounds, reservation.wagons, reservation.cost
    ([9.0], [6.0], array([1]), 3.0)
    """
    budget = budget or WorkBudget()
    baseline = solve_table(table, budget.split(0.5), start=start, keep_start=True)
    if not expected.table.containers.any():
        return baseline, Reservation(np.zeros_like(table.wagons), 0.0, baseline)
    allowed = _restrict_to_baseline(table, baseline.flows, late)
    loads, slots = _count_slots(allowed, expected.table, baseline.flows)
    movable = _build_movable_table(allowed, baseline.flows, slots)
    values = estimate_wagon_values(movable, expected, slots, budget.split(0.5))
    combined, flows = _add_placeholders(allowed, values, loads), None
    if baseline.wagon_prices is not None and table.legs is None:  # it needed no search
        tie_broken = _add_tie_breaker(combined, expected.table)
        flows = _try_exact_solver(tie_broken, allowed, slots, baseline)
    if flows is None and not len(values.route):
        flows = baseline.flows
    if flows is None:
        # From a feasible start the search ends no worse, and so with no more late containers.
        keep_start = start is not None and _is_acceptable(allowed, start, baseline)
        placeholders = len(table.containers) + np.arange(len(values.route))
        by_road = Flows(placeholders, np.full_like(placeholders, ROAD), values.wagons)
        start = Flows(*np.hstack([start if start and keep_start else baseline.flows, by_road]))
        part = budget.split(SHARE_AFTER_PROOF if baseline.optimal else 1)
        flows = solve_table(combined, part, start=start, keep_start=keep_start).flows
    return _build_result(table, flows, baseline)


def _restrict_to_baseline(table: OptionTable, baseline: Flows, late: Bools | None) -> OptionTable:
    """Close the late options of rows that are on time in `baseline`, and the charters it omits."""
    is_late = np.zeros(len(table.route), bool) if late is None else late
    for counts in table.objectives[: table.main]:
        is_late = is_late | (counts > 0)
    if is_late.any():
        was_late = np.zeros(len(table.containers), bool)
        was_late[baseline.row[is_late[table.find_options(baseline.row, baseline.route)]]] = True
        table = table.select_options(~is_late | was_late[table.row])
    if table.fixed_cost is None:
        return table
    is_running = (table.fixed_cost == 0) | (table.count_wagons(baseline) > 0)
    return replace(table, wagons=np.where(is_running, table.wagons, 0), fixed_cost=None)


def _count_slots(
    table: OptionTable, expected: OptionTable, baseline: Flows
) -> tuple[MeanLoads, Ints]:
    """Return the mean loads of the expected containers that may use each train, and its *slots*.

    That is the number of such containers that fit on it, and at least the number in `baseline`.
    """
    route_count, slots, loads = len(table.wagons) + 1, table.wagons.astype(float), {}
    direct = np.flatnonzero((expected.route != ROAD) & (expected.route <= len(expected.wagons)))
    row, route = expected.row[direct], expected.route[direct]
    containers = np.bincount(route, expected.containers[row], route_count)[1:]
    for name, limit in table.limits.items():
        demand = expected.limits[name].get_demand(row, route) * expected.containers[row]
        loads[name] = load = np.bincount(route, demand, route_count)[1:] / containers.clip(1)
        slots = np.minimum(slots, np.divide(limit.max_load, load, out=slots.copy(), where=load > 0))
    return loads, np.maximum(slots.astype(np.int64), table.count_wagons(baseline))


def _build_movable_table(table: OptionTable, baseline: Flows, slots: Ints) -> OptionTable:
    """Return a transportation problem in the main objective alone, for repeated exact solves.

    The containers that change trains, and the rows that are partly late, are fixed to `baseline`.
    """
    options = table.find_options(baseline.row, baseline.route)
    late_counts = sum(counts[options] for counts in table.objectives[: table.main])
    late_rows = baseline.row[np.flatnonzero(late_counts)]
    is_fixed = (baseline.route > len(table.wagons)) | np.isin(baseline.row, late_rows)
    movable = replace(_relax_to_main_objective(table), wagons=slots)
    return movable.subtract_flows(baseline.select(is_fixed)).drop_changes()


def _relax_to_main_objective(table: OptionTable) -> OptionTable:
    return replace(table.relax_to_wagons(), objectives=[table.objectives[table.main]], main=0)


def _add_placeholders(table: OptionTable, values: WagonValues, loads: MeanLoads) -> OptionTable:
    """Append a row of placeholders for each step of `values`."""
    count, train = len(values.route), values.route - 1
    objectives = [np.zeros(2 * count)] * len(table.objectives)
    objectives[table.main] = np.c_[VALUE_DISCOUNT * values.value, np.zeros(count)].ravel()
    placeholders = replace(
        table,
        start=2 * np.arange(count + 1),
        route=np.c_[np.full(count, ROAD), values.route].ravel(),
        objectives=objectives,
        row_names=["expected"] * count,
        containers=values.wagons,
        has_road=np.ones(count, bool),
        whole=np.zeros(count, bool),
        limits={name: Limit(loads[name][train], table.limits[name].holds) for name in loads},
        cap=table.cap and table.cap._replace(uses=np.zeros(2 * count)),
    )
    return table.append_rows(placeholders)


def _add_tie_breaker(table: OptionTable, expected: OptionTable) -> OptionTable:
    """Append an objective that prefers the trains that the fewest expected containers could use.

    Wagons that no scenario needs have no value, but more orders may arrive than were expected.
    """
    demand = np.bincount(expected.route, expected.containers[expected.row], len(table.wagons) + 1)
    demand[ROAD] = demand[len(expected.wagons) + 1 :] = 0  # the higher routes are not its trains
    return table.with_objectives([*table.objectives, demand[table.route]])


def _try_exact_solver(
    combined: OptionTable, known: OptionTable, slots: Ints, baseline: SolveResult
) -> Flows | None:
    """Solve with `slots` as the only capacities. Return None unless the known orders then fit.

    Placeholders need not fit exactly, so a whole row that is split moves to its largest part. A
    train that the known orders overload gets fewer slots in the next attempt.
    """
    relaxed = combined.relax_to_wagons()
    for _attempt in range(MAX_EXACT_ATTEMPTS):
        try:
            row, route, amount = solve_table(replace(relaxed, wagons=slots)).flows
        except InfeasibleError:  # too few slots remain for the rows with a closed road
            break
        main_route = route[np.lexsort((-amount, row))][row.searchsorted(row)]
        flows = create_flows(row, np.where(combined.whole[row], main_route, route), amount)
        known_flows = flows.select(flows.row < len(known.containers))
        if _is_acceptable(known, known_flows, baseline):
            return flows
        used = known.count_wagons(known_flows)
        is_overloaded = used > known.wagons
        for limit in known.limits.values():
            is_overloaded |= limit.compute_load(*known_flows) > limit.max_load
        slots = np.where(is_overloaded, np.maximum(np.minimum(used, slots) - 1, 0), slots)
    return None


def _is_acceptable(table: OptionTable, flows: Flows, baseline: SolveResult) -> bool:
    """Return whether `flows` are feasible, with no more late containers than `baseline`."""
    counts = slice(table.main)
    return table.is_feasible(flows) and table.evaluate(flows)[counts] <= baseline.values[counts]


def _build_result(
    table: OptionTable, flows: Flows, baseline: SolveResult
) -> tuple[SolveResult, Reservation]:
    """Evaluate the known orders' part of `flows` against `baseline`."""
    is_known = flows.row < len(table.containers)
    flows, placeholders = flows.select(is_known), flows.select(~is_known)
    used = table.count_wagons(flows)
    reserved = np.minimum(table.count_wagons(placeholders), table.wagons - used)
    if table.fixed_cost is not None:
        reserved[(table.fixed_cost > 0) & (used == 0)] = 0  # such a train does not run
    if np.array_equal(flows, baseline.flows):
        return baseline, Reservation(reserved, 0.0, baseline)

    main, values = table.main, table.evaluate(flows)
    if abs(values[main] - baseline.values[main]) <= SUM_TOLERANCE * abs(values[main]):
        values[main] = baseline.values[main]
    cost = max(values[main] - baseline.values[main], 0.0)
    bounds = np.minimum(values, baseline.bounds).tolist()
    if cost:  # the later bounds hold only among plans as cheap as the baseline
        for rank in range(main + 1, len(values)):
            minima = np.minimum.reduceat(table.objectives[rank], table.road_options)
            bounds[rank] = float(minima @ table.containers)
    prices = baseline.wagon_prices if values[: main + 1] == baseline.values[: main + 1] else None
    return SolveResult(flows, values, bounds, prices), Reservation(reserved, cost, baseline)


def estimate_wagon_values(
    known: OptionTable, expected: ExpectedDemand, wagons: Ints, budget: WorkBudget
) -> WagonValues:
    """Return each train's steps, by descending value, for at most its `wagons`.

    `known` has one objective and no changes of train. At least one scenario is solved.
    """
    table, steps = _relax_to_main_objective(expected.table), []
    for containers in generate_scenarios(expected):
        scenario, _ = replace(table, containers=containers).take_rows(np.flatnonzero(containers))
        direct = scenario.drop_changes()
        _, [prices] = solve_lexicographic(known.append_rows(direct))
        row, route, bid = _compute_bids(direct, scenario, np.r_[0, prices])
        steps.append(_rank_bids(route, scenario.containers[row], bid, wagons))
        budget.charge(SCENARIO_WORK * (len(known.route) + len(scenario.route)))
        if budget.is_exhausted:
            break
    return _average_bids(steps)


def generate_scenarios(expected: ExpectedDemand) -> Iterator[Ints]:
    """Yield each scenario's containers by row. Their mean is that of the sampled weeks.

    A few weeks understate the variance. So each is repeatedly split at random into two halves, and
    each half is doubled to make a scenario.
    """
    table = expected.table
    containers = np.where(table.has_road, table.containers, 0)  # other bids would be unbounded
    weeks = [np.where(expected.week == week, containers, 0) for week in range(expected.weeks)]
    if len(weeks) >= SUFFICIENT_WEEKS or np.count_nonzero(containers) < MIN_RESAMPLED_ORDERS:
        yield from weeks
        return
    random = np.random.RandomState(0)  # its stream is the same in every version of numpy
    for week in weeks:
        for _ in range(-(-SCENARIO_COUNT // (2 * len(weeks)))):
            half = random.binomial(week, 0.5).astype(np.int64)
            yield 2 * half
            yield 2 * (week - half)


def _compute_bids(direct: OptionTable, table: OptionTable, prices: Floats) -> Bids:
    """Return each bid's row, train and amount. `direct` is `table` without changes of train."""
    cost = direct.objectives[0] + prices[direct.route]
    best, other_costs = direct.find_cheapest(cost), cost.copy()
    other_costs[best] = np.inf
    alternative_cost = cost[best][direct.row]
    alternative_cost[best] = np.minimum.reduceat(other_costs, direct.road_options)
    is_rail = direct.route != ROAD
    row, route = direct.row[is_rail], direct.route[is_rail]
    bid = (alternative_cost - direct.objectives[0])[is_rail]
    if table.legs is None:
        return row, route, bid

    # A row whose best option has a change bids for each train, with equal shares of the gain.
    full_cost = table.objectives[0] + prices[table.legs].sum(axis=1)[table.route]
    full_best = table.find_cheapest(full_cost)
    legs = table.legs[table.route[full_best]]
    leg_counts = np.count_nonzero(legs, axis=1)
    change_row, leg = np.nonzero(legs * (leg_counts > 1)[:, None])
    gain = (cost[best] - full_cost[full_best])[change_row] / leg_counts[change_row]
    train = legs[change_row, leg]
    return np.r_[row, change_row], np.r_[route, train], np.r_[bid, prices[train] + gain]


def _rank_bids(route: Ints, containers: Ints, bid: Floats, wagons: Ints) -> Bids:
    """Return each bid's train, the rank of its last container, and its margin over the next bid."""
    order = np.flatnonzero((bid > 0) & (containers > 0))
    # By train and then by descending bid. These two sorts are several times as fast as `lexsort`.
    order = order[np.argsort(-bid[order])]
    order = order[np.argsort(route[order].astype(np.min_scalar_type(len(wagons))), kind="stable")]
    route, containers, bid = route[order], containers[order], bid[order]
    cumulative = containers.cumsum()
    rank = cumulative - (cumulative - containers)[route.searchsorted(route)]
    has_wagon = rank - containers < wagons[route - 1]
    route, rank, bid = route[has_wagon], rank[has_wagon], bid[has_wagon]
    is_last = np.diff(route, append=-1) != 0
    return route, np.minimum(rank, wagons[route - 1]), bid - np.where(is_last, 0, np.roll(bid, -1))


def _average_bids(steps: list[Bids]) -> WagonValues:
    """Average the scenarios' ranked bids. A wagon is worth the margins from its rank on."""
    route, rank, margin = map(np.concatenate, zip(*steps, strict=True))
    is_step, stride = margin > 0, int(rank.max(initial=0)) + 1
    keys, index = np.unique((route.astype(np.int64) * stride + rank)[is_step], return_inverse=True)
    route, rank = np.divmod(keys, stride)
    margin = np.bincount(index, margin[is_step], len(keys)) / len(steps)
    suffix_sums = np.r_[margin[::-1].cumsum()[::-1], 0]
    value = suffix_sums[:-1] - suffix_sums[route.searchsorted(route, "right")]
    is_first = np.diff(route, prepend=-1) != 0
    return WagonValues(route, np.where(is_first, rank, np.diff(rank, prepend=0)), value)
