"""An option table in the form that the search kernels read.

A *unit* is what is assigned as one: a container, or all the containers of an unsplittable row. An
*arc* is an option on which one unit fits. A *resource* is the wagons or a load limit. Trains are
numbered from 1, like their routes. Train 0 is a dummy with no demand, capacity or cost.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from intermodal._utils.machine import check_memory
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.option_table import BYTES_PER_ARC, Flows, OptionTable, is_undominated
from intermodal.constrained.result import create_oversize_error
from intermodal.problem import LOAD_TOLERANCE, ROAD, Bools, Floats, Ints, Limit

SAMPLE_SIZE = 100_000  # arcs, for estimating typical values
BIG_M_RATIO = 1e6  # a regret of this many times a small one is taken to mean "closed"
SUM_ERROR = 1e-14  # the largest rounding error of a sum, relative to its terms
WAGONS = 0  # the index of that resource
WORK_PER_MODEL, WORK_PER_OPTION = 100_000, 6


class Model(NamedTuple):
    """Each row distributes its units over its arcs. A *plan* is the number of units on each arc.

    Every number is finite, except that `cap` may be inf.
    """

    table_row: Ints  # [row]: its index in the option table, which may also have empty rows
    unit_counts: Ints  # [row]
    unit_sizes: Ints  # [row]: the containers in one unit
    row_start: Ints  # [row + 1]: row j has the arcs from row_start[j] to row_start[j + 1]
    row: Ints  # [arc]
    route: Ints  # [arc]
    legs: Ints  # [route, leg]: its trains, padded with 0
    demand: Floats  # [arc, resource], of one unit, on each of its trains
    capacity: Floats  # [train, resource]
    objectives: Floats  # [rank, arc], for one unit
    main: int
    fixed_cost: Floats  # [train], in the main objective
    cap_usage: Floats  # [arc], of one unit
    cap: float

    @property
    def has_loads(self) -> bool:
        """Whether there is a resource besides the wagons, or a unit of several containers."""
        return bool(self.capacity.shape[1] > 1 or self.unit_sizes.max() > 1)

    @property
    def is_transportation(self) -> bool:
        """Whether each arc takes one wagon on at most one train, and nothing else."""
        return not self.has_loads and self.legs.shape[1] == 1

    def select_arcs(self, mask: Bools) -> Model:
        """Return the model with only the arcs in `mask`."""
        if mask.all():
            return self
        arcs = np.flatnonzero(mask)
        return self._replace(
            row_start=arcs.searchsorted(self.row_start),
            row=self.row[arcs],
            route=self.route[arcs],
            demand=self.demand.take(arcs, axis=0),
            objectives=self.objectives.take(arcs, axis=1),
            cap_usage=self.cap_usage[arcs] if self.cap < np.inf else np.zeros(len(arcs)),
        )

    def restrict_arcs(self, mask: Bools) -> tuple[Model, Ints]:
        """Keep the arcs in `mask`, and fix each row that is left with a single arc.

        Return the model of the other rows, and its arcs' indices in this model.
        """
        arc_counts = np.add.reduceat(mask, self.row_start[:-1], dtype=np.int64)
        is_free, fixed_amounts = arc_counts > 1, np.zeros(len(mask), np.int64)
        free_arcs = mask & is_free.repeat(np.diff(self.row_start))
        fixed_amounts[mask & ~free_arcs] = self.unit_counts[arc_counts == 1]
        submodel = self.select_arcs(free_arcs)._replace(
            table_row=self.table_row[is_free],
            unit_counts=self.unit_counts[is_free],
            unit_sizes=self.unit_sizes[is_free],
            row_start=np.r_[0, arc_counts[is_free].cumsum()],
            row=np.arange(is_free.sum()).repeat(arc_counts[is_free]),
            capacity=self.compute_slack(fixed_amounts),
            cap=self.compute_cap_slack(fixed_amounts),
        )
        return submodel, np.flatnonzero(free_arcs)

    def to_plan(self, flows: Flows) -> Ints:
        """Convert flows to a plan, dropping those that have no arc or are less than one unit."""
        row, plan = self.table_row[self.row], np.zeros(len(self.row), np.int64)
        arc_keys = row * len(self.legs) + self.route
        arc = arc_keys.searchsorted(flows.row * len(self.legs) + flows.route).clip(max=len(row) - 1)
        has_arc = (row[arc] == flows.row) & (self.route[arc] == flows.route)
        np.add.at(plan, arc, has_arc * flows.amount // self.unit_sizes[self.row[arc]])
        return plan

    def to_flows(self, plan: Ints) -> Flows:
        """Convert a plan to flows of containers."""
        used = np.flatnonzero(plan)
        row = self.row[used]
        return Flows(self.table_row[row], self.route[used], plan[used] * self.unit_sizes[row])

    def sum_by_train(self, route: Ints, values: Floats) -> Floats:
        """Add `values` [arc, resource] to each train of their `route`. Return [train, resource]."""
        sums = np.zeros((len(self.capacity), values.shape[1]))
        for resource, column in enumerate(values.T):
            route_sums = np.bincount(route, column, len(self.legs))
            for trains in self.legs.T:
                sums[1:, resource] += np.bincount(trains, route_sums, len(sums))[1:]
        return sums

    def compute_loads(self, plan: Ints | Floats) -> Floats:
        """Return the plan's use of each [train, resource]."""
        used = np.flatnonzero(plan != 0)
        return self.sum_by_train(self.route[used], self.demand[used] * plan[used, None])

    def compute_slack(self, plan: Ints) -> Floats:
        """Return the unused capacity of each [train, resource]. An overload is negative."""
        return self.capacity - self.compute_loads(plan)

    def compute_cap_slack(self, plan: Ints) -> float:
        """Return the cap minus the plan's usage of it."""
        return self.cap - compute_total(self.cap_usage, plan) if self.cap < np.inf else np.inf

    def find_used_trains(self, plan: Ints | Floats) -> Bools:
        """Return the mask of the trains that the plan uses."""
        return self.compute_loads(plan)[:, WAGONS] > 0

    def is_feasible(self, plan: Ints) -> bool:
        """Return whether the plan assigns every unit, within the capacities and the cap."""
        is_complete = (np.add.reduceat(plan, self.row_start[:-1]) == self.unit_counts).all()
        is_within_cap = is_complete and self.compute_cap_slack(plan) >= 0
        return bool(is_within_cap and (self.compute_slack(plan) >= 0).all())

    def evaluate(self, plan: Ints, transform: np.ufunc = np.positive) -> Floats:
        """Return the plan's value in each objective, with `transform` applied to each arc's."""
        used = np.flatnonzero(plan != 0)
        values = (transform(self.objectives[:, used]) * plan[used]).sum(axis=1)
        if self.fixed_cost.any():
            values[self.main] += self.fixed_cost[self.find_used_trains(plan)].sum()
        return values

    def find_open_arcs(self, running: Bools) -> Bools:
        """Return the mask of the arcs whose trains are all `running`."""
        return np.asarray(running[self.legs].all(axis=1))[self.route]

    def count_free_arcs(self, mask: Bools) -> int:
        """Count the arcs in `mask` whose row has more than one there."""
        counts = np.bincount(self.row[mask])
        return int(counts[counts > 1].sum())

    def estimate_nonzeros(self, mask: Bools, with_links: bool = False) -> float:
        """Estimate the presolved matrix of the arcs in `mask`, with any linking constraints."""
        leg_count, side_count = (1 + self.legs.shape[1]) / 2, self.main + (self.cap < np.inf)
        entries_per_leg = self.demand.shape[1] + 1.5 * (with_links and self.fixed_cost.any())
        return self.count_free_arcs(mask) * (1 + side_count + leg_count * entries_per_leg)

    def get_row_minima(self, values: Floats) -> Floats:
        """Return the minimum of each row's arc values."""
        return np.minimum.reduceat(values, self.row_start[:-1])

    def find_undominated_arcs(self, criteria: Iterable[Floats]) -> Bools:
        """Return the mask of road, and of the arcs that beat it in `criteria` or in cap usage."""
        first_arcs, arc_counts = self.row_start[:-1], np.diff(self.row_start)
        criteria = [*criteria, self.cap_usage] if self.cap < np.inf else criteria
        has_road = (self.route[first_arcs] == ROAD).repeat(arc_counts)
        comparisons = ((values, values[first_arcs].repeat(arc_counts)) for values in criteria)
        return is_undominated(has_road, comparisons) | (self.route == ROAD)

    def select_row_smallest(self, mask: Bools, values: Floats, count: int) -> Bools:
        """Keep at most `count` arcs of each row in `mask`: those whose `values` are smallest."""
        is_crowded = (np.bincount(self.row, mask) > count)[self.row[mask]]
        arcs, mask = np.flatnonzero(mask)[is_crowded], mask.copy()
        fractions = values[is_crowded] / (3 * np.abs(values).max(initial=1e-300))
        arcs = arcs[np.argsort(self.row[arcs] + fractions, kind="stable")]  # faster than lexsort
        index_in_row = np.arange(len(arcs)) - np.searchsorted(self.row[arcs], self.row[arcs])
        mask[arcs[index_in_row >= count]] = False
        return mask

    def estimate_regret(self, values: Floats) -> float:
        """Return the median positive regret of a sample of arcs: the scale of `values`."""
        stride = 1 + len(values) // SAMPLE_SIZE
        sample = values[::stride]
        regrets = sample - self.get_row_minima(values)[self.row[::stride]]
        regrets = regrets[regrets > 1e-12 * np.abs(sample)]
        if not len(regrets):
            return 1.0
        small_regret = np.quantile(regrets, 0.1, method="lower")
        return float(np.median(regrets[regrets <= BIG_M_RATIO * small_regret]))

    def estimate_demand(self) -> Floats:
        """Return the mean positive demand of a sample of arcs, for each [train, resource]."""
        stride = 1 + len(self.row) // SAMPLE_SIZE
        route, demand = self.route[::stride], self.demand[::stride]
        counts, sums = self.sum_by_train(route, np.sign(demand)), self.sum_by_train(route, demand)
        overall = sums.sum(axis=0) / counts.sum(axis=0).clip(1)
        return np.where(counts > 0, sums / counts.clip(1), np.where(overall > 0, overall, 1))


def compute_total(values: Floats, plan: Ints) -> float:
    """Return the sum of the arcs' `values`, weighted by the plan's amounts."""
    used = np.flatnonzero(plan != 0)
    return float((values[used] * plan[used]).sum())


def build_model(table: OptionTable, budget: WorkBudget) -> Model:
    """Create an arc for each undominated option on which a unit fits.

    Empty rows are dropped. Raise InfeasibleError if any other row gets no arc.
    """
    table_row = np.flatnonzero(table.containers)
    table = table if table.containers.all() else table.take_rows(table_row)[0]
    check_memory(len(table.route) * BYTES_PER_ARC, f"a search of {len(table.route):,} options")
    budget.charge(WORK_PER_MODEL + WORK_PER_OPTION * len(table.route))
    sizes, row, route = table.unit_sizes, table.row, table.route.astype(np.int64)
    legs = np.arange(len(table.wagons) + 1)[:, None] if table.legs is None else table.legs
    legs = np.ascontiguousarray(legs[:, : max(legs.any(axis=0).sum(), 1)], np.int64)
    limits = [Limit(np.ones(len(sizes)), table.wagons.astype(float)), *table.limits.values()]
    resources = [_scale_to_integers(limit, row, route, sizes, legs) for limit in limits]
    usage, cap = table.cap or (np.zeros(len(row)), np.inf)
    model = Model(
        table_row=table_row,
        unit_counts=table.containers // sizes,
        unit_sizes=sizes,
        row_start=table.start,
        row=row,
        route=route,
        legs=legs,
        demand=np.column_stack([demand for demand, _ in resources]),
        capacity=np.column_stack([capacity for _, capacity in resources]),
        objectives=np.array(table.objectives, np.float64) * sizes[row],
        main=table.main,
        fixed_cost=np.r_[0.0, 0.0 * table.wagons if table.fixed_cost is None else table.fixed_cost],
        cap_usage=usage * sizes[row].astype(float) if table.cap else usage,
        cap=float(cap) * (1 + LOAD_TOLERANCE / 2),
    )
    fit_masks = [
        demand <= np.where(legs > 0, capacity[legs], np.inf).min(axis=1)[route]
        for demand, capacity in resources
    ]
    mask = table.is_open & np.all(fit_masks, axis=0)
    if (is_oversize := ~np.logical_or.reduceat(mask, table.road_options)).any():
        is_exceeded = [not fits[is_oversize[row]].all() for fits in fit_masks]
        raise create_oversize_error(table, np.flatnonzero(is_oversize), is_exceeded)
    model = model.select_arcs(mask)
    model = model.select_arcs(model.find_undominated_arcs(model.objectives))
    return _drop_redundant_resources(model)


def _drop_redundant_resources(model: Model) -> Model:
    """Clip each capacity to the total demand for it, and drop the resources that cannot bind."""
    total = model.sum_by_train(model.route, model.demand * model.unit_counts[model.row][:, None])
    can_bind = np.array((total > model.capacity).any(axis=0))
    can_bind[WAGONS] = True
    total[:, WAGONS + 1 :] *= 1 + LOAD_TOLERANCE
    return model._replace(
        demand=model.demand if can_bind.all() else model.demand.compress(can_bind, axis=1),
        capacity=np.minimum(model.capacity, total).compress(can_bind, axis=1),
    )


def find_decimal_scale(values: Floats) -> int:
    """Return the smallest of 1, 10, 100 and 1000 that makes all `values` integers, or else 0."""
    for scale in 1, 10, 100, 1000:
        if _are_integers(values[:1000] * scale) and _are_integers(values * scale):  # fails early
            return scale if np.abs(values).max(initial=0) * scale < 1e10 else 0  # for exact sums
    return 0


def _are_integers(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) <= 1e-15 * np.abs(values)).all())


def _scale_to_integers(
    limit: Limit, row: Ints, route: Ints, sizes: Ints, legs: Ints
) -> tuple[Floats, Floats]:
    """Return each arc's demand and each train's capacity, as integers if there are few decimals.

    Sums are then exact, and a capacity is rounded down to a multiple of the GCD of its demands,
    which raises the bound. Half of `LOAD_TOLERANCE` is left for the sums that verify the plan.
    """
    assert limit.takes.ndim == 1 or legs.shape[1] == 1, "a load must be the same on each leg"
    demand = limit.get_demand(row, route)
    capacity = np.r_[0, np.minimum(limit.holds, 1e300) * (1 + LOAD_TOLERANCE / 2)]
    if not (scale := find_decimal_scale(limit.takes if limit.takes.ndim == 1 else demand)):
        return demand * sizes[row], capacity
    scaled_demand = np.rint(demand * scale).astype(np.int64) * sizes[row]
    route_gcd, train_gcd = np.zeros(len(legs), np.int64), np.zeros(len(capacity), np.int64)
    np.gcd.at(route_gcd, route, scaled_demand)
    np.gcd.at(train_gcd, legs, route_gcd[:, None])
    return scaled_demand.astype(float), capacity * scale // np.maximum(train_gcd, 1) * train_gcd
