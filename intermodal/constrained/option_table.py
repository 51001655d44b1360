"""The option table: a sparse list of the ways in which each group of containers may travel.

A *row* is a group of identical containers, such as an order. A *route* is a way to travel: route 0
is road, route i is train i, and any higher route is a sequence of trains. An *option* is a route
that is open to a row.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from intermodal._utils.machine import check_memory
from intermodal.problem import LOAD_TOLERANCE, ROAD, Bools, Floats, Ints, Limit, Problem

Values = NDArray[Any]  # a real number for each option, of any dtype

BYTES_PER_OPTION = 100  # the measured peak of an exact solve with several objectives
BYTES_PER_ARC = 250  # the measured peak of a search
MEMORY_CHECK_OPTIONS = 10**6  # below this, querying the free memory costs too much time
BLOCK_CELLS = 50_000  # that are computed together, so that they stay in the processor's cache


class Flows(NamedTuple):
    """A plan: `amount` containers of `row` take `route`. It is sorted, and no amount is 0."""

    row: Ints
    route: Ints
    amount: Ints

    def select(self, mask: Bools) -> Flows:
        """Return the flows in `mask`."""
        return Flows(self.row[mask], self.route[mask], self.amount[mask])


class Cap(NamedTuple):
    """A limit that spans all trains and the road, such as one on emissions."""

    uses: Floats  # [option], for one container
    maximum: float


@dataclass(frozen=True)
class OptionTable:
    """The options of row j are those from ``start[j]`` to ``start[j + 1]``, by ascending route.

    A row's first option is always road, even where `has_road` closes it.

    The `objectives` are minimised lexicographically. The one at index `main` is money. Any before
    it count containers, such as the late ones, and any after it break its ties. Each has a finite
    value for one container on each option.

    A table is immutable: the methods that modify one return a new table.
    """

    start: Ints  # [row + 1]
    route: NDArray[Any]  # [option], as int32
    objectives: Sequence[Values]
    main: int

    row_names: list[str]  # for messages
    containers: Ints  # [row]
    has_road: Bools  # [row]
    whole: Bools  # [row]: whether its containers must all take the same option

    train_names: Sequence[str]
    wagons: Ints  # [train]
    limits: Mapping[str, Limit] = field(default_factory=dict)  # with each row's load per container

    # [route, leg]: each route's trains, as their own routes, padded with 0. A container uses a
    # wagon and its load on each. None if no route has more than one train.
    legs: Ints | None = None
    fixed_cost: Floats | None = None  # [train]: adds to the main objective if the train is used
    cap: Cap | None = None

    @classmethod
    def from_problem(
        cls, problem: Problem, containers: Ints | None = None, whole: Bools | None = None
    ) -> OptionTable:
        """List road and the cheaper options of a dense problem. An infinite cost closes one.

        >>> table = OptionTable.from_problem(Problem([[8, 1, 9], [8, 2, 3]], [1, 1]))
        >>> table.row.tolist(), table.route.tolist(), table.objectives[0].tolist()
        ([0, 0, 1, 1, 1], [0, 1, 0, 1, 2], [8.0, 1.0, 8.0, 2.0, 3.0])
        """
        row_count, route_count = problem.cost.shape
        mask = problem.cost < problem.cost[:, [ROAD]]
        mask[:, ROAD] = True
        check_option_count(int(np.count_nonzero(mask)))
        cells = np.flatnonzero(mask)
        return cls(
            start=np.searchsorted(cells, np.arange(row_count + 1) * route_count),
            route=(cells % route_count).astype(np.int32),
            objectives=[np.nan_to_num(problem.cost.take(cells), posinf=0)],
            main=0,
            row_names=list(problem.tasks),
            containers=np.ones(row_count, np.int64) if containers is None else containers,
            has_road=problem.cost[:, ROAD] < np.inf,
            whole=np.zeros(row_count, bool) if whole is None else whole,
            train_names=problem.trains,
            wagons=problem.wagons,
            limits=dict(problem.limits),
        )

    @cached_property
    def row(self) -> Ints:
        """Each option's row."""
        return np.repeat(np.arange(len(self.containers)), np.diff(self.start))

    @property
    def road_options(self) -> Ints:
        """The index of each row's road option."""
        return self.start[:-1]

    @property
    def unit_sizes(self) -> Ints:
        """The number of each row's containers that must move together."""
        return np.where(self.whole, self.containers, 1)

    @property
    def is_open(self) -> Bools:
        """The mask of the options that may be used. Only a road option can be closed."""
        is_open = np.ones(len(self.route), bool)
        is_open[self.road_options] = self.has_road
        return is_open

    @property
    def is_single_train(self) -> bool:
        """Whether there are neither changes of train nor fixed costs."""
        return self.legs is None and self.fixed_cost is None

    @property
    def is_transportation(self) -> bool:
        """Whether only the wagons can bind, so that the exact solver always has the optimum."""
        return self.is_single_train and not (self.cap or self.limits or self.whole.any())

    def to_costs(self, values: Values) -> Floats:
        """Return a copy of the options' `values`, with inf for each closed road."""
        costs = values.astype(np.float64)
        costs[self.road_options[~self.has_road]] = np.inf
        return costs

    def to_matrix(self, values: Values) -> Floats:
        """Return `values` as a dense [row, route] matrix, with inf where there is no option."""
        route_count = len(self.wagons) + 1 if self.legs is None else len(self.legs)
        matrix = np.full((len(self.containers), route_count), np.inf)
        matrix[self.row, self.route] = self.to_costs(values)
        return matrix

    def find_options(self, row: Ints, route: Ints) -> Ints:
        """Return the option index of each pair of `row` and `route`, or -1 if there is none."""
        low, high = self.start[row], self.start[row + 1] - 1
        while (low < high).any():  # a vectorised binary search
            middle = (low + high) // 2
            is_later = (self.route[middle] < route) & (low < high)
            low, high = np.where(is_later, middle + 1, low), np.where(is_later, high, middle)
        return np.where(self.route[low] == route, low, -1)

    def find_cheapest(self, costs: Floats) -> Ints:
        """Return the index of each row's first option of minimum cost."""
        return find_row_argmin(costs, self.start)

    def take_rows(self, rows: Ints) -> tuple[OptionTable, Ints]:
        """Return the table of `rows`, which may repeat, and its options' indices in this table."""
        sizes = np.diff(self.start)[rows]
        start = np.r_[0, sizes.cumsum()]
        check_option_count(int(start[-1]))
        options = np.repeat(self.start[rows] - start[:-1], sizes) + np.arange(start[-1])
        limits = self.limits.items()
        table = replace(
            self._take_options(options, start),
            row_names=[self.row_names[row] for row in rows.tolist()],
            containers=self.containers[rows],
            has_road=self.has_road[rows],
            whole=self.whole[rows],
            limits={name: Limit(loads[rows], capacity) for name, (loads, capacity) in limits},
        )
        return table, options

    def select_options(self, mask: Bools) -> OptionTable:
        """Keep the options in `mask`. A road option outside it is closed."""
        options = np.flatnonzero(mask | (self.route == ROAD))
        table = self._take_options(options, options.searchsorted(self.start))
        return replace(table, has_road=self.has_road & mask[self.road_options])

    def drop_changes(self) -> OptionTable:
        """Keep the options that use at most one train."""
        if self.legs is None:
            return self
        return replace(self.select_options(self.route <= len(self.wagons)), legs=None)

    def append_rows(self, other: OptionTable) -> OptionTable:
        """Append the rows of `other`, which has the same routes, objectives, limits and cap."""
        limits = {
            name: Limit(np.r_[loads, other.limits[name].takes], capacity)
            for name, (loads, capacity) in self.limits.items()
        }
        return replace(
            self,
            start=np.r_[self.road_options, self.start[-1] + other.start],
            route=np.r_[self.route, other.route.astype(np.int32)],
            objectives=list(map(np.append, self.objectives, other.objectives, strict=True)),
            row_names=[*self.row_names, *other.row_names],
            containers=np.r_[self.containers, other.containers],
            has_road=np.r_[self.has_road, other.has_road],
            whole=np.r_[self.whole, other.whole],
            limits=limits,
            cap=self.cap
            and other.cap
            and Cap(np.r_[self.cap.uses, other.cap.uses], self.cap.maximum),
        )

    def with_trains(
        self, names: Sequence[str], wagons: Ints, row: Ints, train: Ints, values: Sequence[float]
    ) -> OptionTable:
        """Append trains that have no limit but their `wagons`. No load may depend on the train.

        Each of the ascending `row`s gets an option on its `train`, which counts the new trains from
        0, with `values` in the objectives. The routes with changes are renumbered to follow them.
        """
        old_count, new_count, legs = len(self.wagons), len(names), self.legs
        direct_counts = np.add.reduceat(self.route <= old_count, self.road_options, dtype=np.int64)
        indices = (self.road_options + direct_counts)[row]
        if legs is not None:
            new_legs = np.zeros((new_count, legs.shape[1]), np.int64)
            new_legs[:, 0] = old_count + 1 + np.arange(new_count)
            legs = np.insert(legs, old_count + 1, new_legs, axis=0)
        route = np.where(self.route > old_count, self.route + new_count, self.route)
        limits = {
            name: Limit(loads, np.r_[capacity, np.full(new_count, np.inf)])
            for name, (loads, capacity) in self.limits.items()
        }
        pairs = zip(self.objectives, values, strict=True)
        return replace(
            self,
            start=self.start + row.searchsorted(np.arange(len(self.start))),
            route=np.insert(route, indices, old_count + 1 + train),
            objectives=[np.insert(objective, indices, value) for objective, value in pairs],
            train_names=[*self.train_names, *names],
            wagons=np.r_[self.wagons, wagons],
            limits=limits,
            legs=legs,
            fixed_cost=None if self.fixed_cost is None else np.pad(self.fixed_cost, (0, new_count)),
            cap=self.cap and Cap(np.insert(self.cap.uses, indices, 0), self.cap.maximum),
        )

    def with_objectives(self, objectives: Sequence[Values]) -> OptionTable:
        """Replace the objectives."""
        return replace(self, objectives=objectives)

    def with_cap(self, maximum: float | None) -> OptionTable:
        """Replace the cap's maximum, or with None remove the cap."""
        if maximum is None:
            return replace(self, cap=None)
        assert self.cap, "the table has no cap usage for its options"
        return replace(self, cap=Cap(self.cap.uses, maximum))

    def relax_to_wagons(self) -> OptionTable:
        """Drop the limits, the unsplittable rows' constraint, the fixed costs and the cap."""
        return replace(self, limits={}, whole=np.zeros_like(self.whole), fixed_cost=None, cap=None)

    def subtract_flows(self, flows: Flows) -> OptionTable:
        """Return the table of the containers and the capacities that remain after `flows`."""
        assigned = np.bincount(flows.row, flows.amount, len(self.containers)).astype(np.int64)
        train_flows = expand_legs(flows, self.legs)
        return replace(
            self,
            containers=self.containers - assigned,
            wagons=self.wagons - self.count_wagons(flows),
            limits={
                name: Limit(limit.takes, (limit.holds - limit.compute_load(*train_flows)).clip(0))
                for name, limit in self.limits.items()
            },
            cap=self.cap and Cap(self.cap.uses, self.cap.maximum - self.compute_cap_usage(flows)),
        )

    def _take_options(self, options: Ints, start: Ints) -> OptionTable:
        return replace(
            self,
            start=start,
            route=self.route[options],
            objectives=[values[options] for values in self.objectives],
            cap=self.cap and Cap(self.cap.uses[options], self.cap.maximum),
        )

    def evaluate(self, flows: Flows) -> list[float]:
        """Return the plan's value in each objective."""
        options = self.find_options(flows.row, flows.route)
        assert (options >= 0).all(), "the plan uses an option that the table lacks"
        totals = [float((values[options] * flows.amount).sum()) for values in self.objectives]
        if self.fixed_cost is not None:
            totals[self.main] += float(self.fixed_cost[self.count_wagons(flows) > 0].sum())
        return totals

    def count_wagons(self, flows: Flows) -> Ints:
        """Return the wagons that the plan uses on each train."""
        return count_train_wagons(expand_legs(flows, self.legs), len(self.wagons))

    def compute_cap_usage(self, flows: Flows) -> float:
        """Return the plan's usage of the cap."""
        assert self.cap
        return float(self.cap.uses[self.find_options(flows.row, flows.route)] @ flows.amount)

    def is_feasible(self, flows: Flows) -> bool:
        """Return whether `flows` assign every container to an open option, within all limits."""
        options = self.find_options(flows.row, flows.route)
        assigned = np.bincount(flows.row, flows.amount, len(self.containers))
        is_open = (options >= 0).all() and self.is_open[options].all()
        return bool(is_open and all(assigned == self.containers) and self.satisfies_limits(flows))

    def satisfies_limits(self, flows: Flows) -> bool:
        """Return whether a plan keeps the wagons, limits and cap, and splits no whole row."""
        is_split = np.bincount(flows.row, minlength=len(self.whole)) > 1
        if (is_split & self.whole).any() or (self.count_wagons(flows) > self.wagons).any():
            return False
        if self.cap and self.compute_cap_usage(flows) > self.cap.maximum * (1 + LOAD_TOLERANCE):
            return False
        return is_within_limits(self.limits.values(), expand_legs(flows, self.legs))


def create_flows(row: Ints, route: Ints, amount: Ints) -> Flows:
    """Sort these flows, merge the duplicates, and drop the empty ones."""
    route_count = int(route.max(initial=0)) + 1
    keys, inverse = np.unique((row * route_count + route)[amount > 0], return_inverse=True)
    totals = np.bincount(inverse, amount[amount > 0], len(keys)).astype(np.int64)
    return Flows(keys // route_count, keys % route_count, totals)


def split_into_blocks(rows: Ints, route_count: int) -> Iterator[Ints]:
    """Split `rows` into column vectors that broadcast with the routes to about `BLOCK_CELLS`."""
    height = BLOCK_CELLS // max(route_count, 1) + 1
    return (rows[top : top + height, None] for top in range(0, len(rows), height))


def find_row_argmin(values: Floats, start: Ints) -> Ints:
    """Return the index of each row's first minimum in CSR `values` with the offsets `start`."""
    minima = np.repeat(np.minimum.reduceat(values, start[:-1]), np.diff(start))
    indices = np.flatnonzero(values == minima)
    return indices[indices.searchsorted(start[:-1])]


def is_undominated(has_road: Bools, comparisons: Iterable[tuple[Values, Values]]) -> Bools:
    """Apply the rule by which options are pruned, to pairs of the options' and road's values.

    Road has unlimited capacity. So where it is open, it dominates any option that is better in no
    objective.
    """
    mask = ~has_road
    for values, road_values in comparisons:
        mask = mask | (values < road_values)
    return mask


def expand_legs(flows: Flows, legs: Ints | None) -> Flows:
    """Return a flow for each train that a flow uses, so that every route is one train or road."""
    if legs is None:
        return flows
    flow, leg = np.nonzero(legs[flows.route])
    return Flows(flows.row[flow], legs[flows.route[flow], leg], flows.amount[flow])


def count_train_wagons(flows: Flows, train_count: int) -> Ints:
    """Return the containers on each train, for single-train flows."""
    return np.bincount(flows.route, flows.amount, train_count + 1)[1:].astype(np.int64)


def is_within_limits(limits: Iterable[Limit], flows: Flows) -> bool:
    """Return whether single-train flows overload no train."""
    return all((limit.compute_load(*flows) <= limit.max_load).all() for limit in limits)


def check_option_count(count: int, is_searched: bool = False, qualifier: str = "") -> None:
    """Raise an error if a table of `count` options would not fit in memory."""
    if count > MEMORY_CHECK_OPTIONS:
        size = BYTES_PER_ARC if is_searched else BYTES_PER_OPTION
        check_memory(count * size, f"{qualifier}{count:,} useful options")
