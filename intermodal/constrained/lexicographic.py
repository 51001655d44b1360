"""The exact solver for lexicographic objectives, where only the wagons bind.

It needs no penalty constants. By complementary slackness, the optimal plans for one objective are
the feasible plans of another transportation problem, in which the next objective is minimised.
"""

from typing import NamedTuple

import numpy as np

from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.option_table import (
    Flows,
    OptionTable,
    Values,
    count_train_wagons,
    create_flows,
)
from intermodal.constrained.result import SolveResult
from intermodal.exact.boxstep import Solution, build_infeasibility_error, solve_transportation
from intermodal.exact.rows import CostRows, pad_prices, prune_rows, select_cells, select_tasks
from intermodal.problem import Floats, Ints, Problem, make_read_only

TIE_TOLERANCE = 1e-11  # relative to a typical cost: closer options count as equally good
MIN_DENSITY = 0.4  # from this share of all row-route pairs, the dense solver is faster
WORK_PER_SOLVE, WORK_PER_OPTION = 20_000, 5  # for each objective


def solve_wagon_relaxation(table: OptionTable, budget: WorkBudget) -> SolveResult:
    """Return the optimum under the wagon limits alone, with no more split rows than full trains."""
    flows, prices = solve_lexicographic(table)
    flows = reduce_splits(flows, table.wagons)
    values = table.evaluate(flows)
    budget.charge(len(values) * (WORK_PER_SOLVE + WORK_PER_OPTION * len(table.route)))
    return SolveResult(flows, values, values, prices)


def solve_lexicographic(table: OptionTable) -> tuple[Flows, list[Floats]]:
    """Minimise each objective among the optima of the earlier ones, under the wagon limits alone.

    Return the plan, and for each objective the saving from one more wagon on each train.
    """
    check_feasible(table)
    if len(table.objectives) == 1 and table.containers.all():  # this path avoids two copies
        values, pair_count = table.objectives[0], len(table.containers) * (len(table.wagons) + 1)
        is_dense = len(values) >= MIN_DENSITY * pair_count
        cost = table.to_matrix(values) if is_dense else _to_cost_rows(table, values)
        solution = solve_transportation(cost, table.containers, table.wagons)
        return create_flows(*solution.get_flows(table.containers)), [solution.prices]
    return Stage.from_table(table).solve_all()


def check_feasible(table: OptionTable) -> None:
    """Raise InfeasibleError if the rows with a closed road do not all fit on the trains.

    Rows that could change trains are ignored, so a table with such rows may pass and be infeasible.
    """
    can_change = table.route[table.start[1:] - 1] > len(table.wagons)
    rail_only_rows = np.flatnonzero(~table.has_road & (table.containers > 0) & ~can_change)
    if not len(rail_only_rows):
        return
    table, _ = table.take_rows(rail_only_rows)
    zeros = np.zeros(len(table.route))
    violated_set = solve_transportation(
        _to_cost_rows(table, zeros), table.containers, table.wagons
    ).violated_set
    if violated_set is not None:
        # Several rows may belong to one order, and the message names each order once.
        order_index = {name: index for index, name in enumerate(dict.fromkeys(table.row_names))}
        order = np.array([order_index[name] for name in table.row_names])
        cost = np.full((len(order_index), len(table.wagons) + 1), np.inf)
        np.minimum.at(cost, (order[table.row], table.route), table.to_costs(zeros))
        problem = Problem(cost, table.wagons, order_index, table.train_names)
        containers = np.bincount(order, table.containers).astype(np.int64)
        raise build_infeasibility_error(problem, containers, violated_set)


def _to_cost_rows(table: OptionTable, values: Values) -> CostRows:
    shape = len(table.containers), len(table.wagons) + 1
    return CostRows(make_read_only(table.to_costs(values)), table.route, table.start, *shape)


class Stage(NamedTuple):
    """The nonempty set of plans that are optimal in all the objectives solved so far."""

    table_row: Ints  # [row]: its index in the option table, which may also have empty rows
    rows: CostRows  # the remaining options; their costs only encode whether road is open
    containers: Ints
    wagons: Ints
    price_floors: Floats  # [train]: 0, or -inf for a train that must be full
    objectives: list[Values]  # those that are still to be minimised

    @classmethod
    def from_table(cls, table: OptionTable) -> Stage:
        """Return the stage with all the plans of a feasible table."""
        rows, objectives = _to_cost_rows(table, np.zeros(len(table.route))), list(table.objectives)
        nonempty = np.flatnonzero(table.containers)
        if len(nonempty) < len(table.containers):
            rows, options = select_tasks(rows, nonempty)
            objectives = [values[options] for values in objectives]
        floors = np.zeros(len(table.wagons))
        return cls(nonempty, rows, table.containers[nonempty], table.wagons, floors, objectives)

    def solve_all(self) -> tuple[Flows, list[Floats]]:
        """Minimise all the objectives in order. The result is as for `solve_lexicographic`."""
        solution = self.solve_first()
        if len(self.objectives) > 1:
            flows, later_prices = self.restrict_to_optima(solution).solve_all()
            return flows, [solution.prices, *later_prices]
        row, route, amount = solution.get_flows(self.containers)
        return create_flows(self.table_row[row], route, amount), [solution.prices]

    def solve_first(self) -> Solution:
        """Minimise the first objective."""
        rows = self.to_cost_rows(self.objectives[0])
        rows = prune_rows(rows, pad_prices(self.price_floors))
        solution = solve_transportation(rows, self.containers, self.wagons, self.price_floors)
        assert solution.violated_set is None
        return solution

    def restrict_to_optima(self, solution: Solution) -> Stage:
        """Return the next stage, given a `solution` for the first objective.

        A plan is optimal exactly if it uses only options that are cheapest at the optimal prices,
        and fills every train that has a positive price.
        """
        rows, prices = self.to_cost_rows(self.objectives[0]), solution.prices
        costs = np.abs(
            rows.cost[rows.option == rows.repeat_per_cell(solution.choice.astype(np.int32))]
        )
        magnitude = (costs.mean() if len(costs) else 0) + np.abs(prices).max(initial=0)
        tolerance, priced_cost = TIE_TOLERANCE * magnitude, pad_prices(prices)[rows.option]
        priced_cost += rows.cost
        thresholds = np.minimum.reduceat(priced_cost, rows.start[:-1]) + tolerance
        rows, options = select_cells(rows, priced_cost <= rows.repeat_per_cell(thresholds))
        must_be_full = prices > self.price_floors + tolerance
        return self._replace(
            rows=rows,
            price_floors=np.where(must_be_full, -np.inf, self.price_floors),
            objectives=[values[options] for values in self.objectives[1:]],
        )

    def to_cost_rows(self, values: Values) -> CostRows:
        """Return the rows with `values` as their costs. A closed road stays closed."""
        cost, roads = values.astype(np.float64), self.rows.start[:-1]
        cost[roads[self.rows.cost[roads] == np.inf]] = np.inf
        return self.rows.with_costs(cost)


def reduce_splits(flows: Flows, wagons: Ints) -> Flows:
    """Convert optimal flows to equally good ones that split no more rows than trains are full.

    Every plan that uses only the same options and fills the same trains is optimal too. At random
    costs the cheapest of those is unique, and so is a basic solution, which has that property.
    """
    is_split = np.bincount(flows.row)[flows.row] > 1
    if not is_split.any():
        return flows
    split = flows.select(is_split)
    split_rows, row = np.unique(split.row, return_inverse=True)
    containers = np.bincount(row, split.amount).astype(np.int64)
    cost = np.full((len(split_rows), len(wagons) + 1), np.inf)
    cost[row, split.route] = np.random.RandomState(0).rand(len(row))
    used = count_train_wagons(split, len(wagons))
    free = wagons - count_train_wagons(flows, len(wagons))
    floors = np.where((free == 0) & (used > 0), -np.inf, 0)
    solution = solve_transportation(cost, containers, used + free, floors)
    row, route, amount = solution.get_flows(containers)
    return create_flows(*np.hstack([flows.select(~is_split), (split_rows[row], route, amount)]))
