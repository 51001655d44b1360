"""The paper's two heuristics, on an option table. They are baselines for comparison."""

import numpy as np

from intermodal.constrained.lexicographic import check_feasible
from intermodal.constrained.option_table import Flows, OptionTable, create_flows
from intermodal.constrained.result import SolveResult
from intermodal.greedy_rules import allocate_first_choices, build_closed_road_error
from intermodal.planner.model.freight import check_size
from intermodal.problem import ROAD, Bools, Floats, Ints, Problem, make_read_only
from intermodal.solvers import tabu_search


def solve_by_heuristic(table: OptionTable, method: str) -> SolveResult:
    """Solve with `method`, "tabu" or "greedy". The bounds relax all capacities."""
    flows = _solve_by_tabu(table) if method == "tabu" else solve_greedily(table)
    minima = [np.minimum.reduceat(table.to_costs(x), table.road_options) for x in table.objectives]
    is_filled = table.containers > 0
    bounds = [float(minimum[is_filled] @ table.containers[is_filled]) for minimum in minima]
    values = table.evaluate(flows)
    return SolveResult(flows, values, np.minimum(values, bounds).tolist())


def solve_greedily(table: OptionTable, has_change: Bools | None = None) -> Flows:
    """Give each row its best route while capacity lasts, in order of saving, and otherwise road.

    Fixed orders come first, then those that would be late. Routes in `has_change` are excluded.
    """
    if has_change is not None and has_change.any():
        table = table.select_options(table.is_open & ~has_change[table.route])
    cost, containers = _combine_objectives(table), table.containers
    best = table.find_cheapest(cost)
    choice = table.route[best].astype(np.int64)
    with np.errstate(invalid="ignore"):  # an order with no open option
        saving = cost[table.road_options] - cost[best]
    if choice.max(initial=0) > len(table.wagons):
        allocated = _allocate_sections(table, choice, saving)
    else:
        constraints = table.wagons, table.limits.values(), table.whole
        allocated = allocate_first_choices(choice, saving, containers, *constraints)
    by_road = np.where(choice == ROAD, containers, containers - allocated)
    if len(unassigned := np.flatnonzero((by_road > 0) & ~table.has_road)):
        raise build_closed_road_error("greedy", [table.row_names[row] for row in unassigned])
    rows, routes = np.tile(np.arange(len(choice)), 2), np.r_[choice, np.full_like(choice, ROAD)]
    return create_flows(rows, routes, np.r_[containers - by_road, by_road])


def _allocate_sections(table: OptionTable, choice: Ints, saving: Floats) -> Ints:
    """Allocate as `allocate_first_choices` does, with capacity on each section of a route."""
    assert table.legs is not None
    capacity = np.column_stack([table.wagons + 0.0, *(x.max_load for x in table.limits.values())])
    takes = np.column_stack([np.ones(len(choice)), *(x.takes for x in table.limits.values())])
    allocated = np.zeros_like(table.containers)
    for row in np.argsort(-saving, kind="stable").tolist():
        legs, is_limited = table.legs[choice[row]], takes[row] > 0
        trains = legs[legs > ROAD] - 1
        max_counts = capacity[trains][:, is_limited] / takes[row, is_limited]
        count = int(max_counts.min(initial=table.containers[row]))
        allocated[row] = 0 if table.whole[row] and count < table.containers[row] else count
        capacity[trains] -= allocated[row] * takes[row]
    return allocated


def _solve_by_tabu(table: OptionTable) -> Flows:
    """Run the paper's tabu search, with each container or whole order as one task.

    It assigns one train to a task, so the greedy rule first books the routes of several sections.
    """
    if table.legs is not None:
        booked = np.array(solve_greedily(table))
        through = Flows(*booked[:, booked[1] > len(table.wagons)])
        others = _solve_by_tabu(table.subtract_flows(through).drop_changes())
        return create_flows(*np.hstack([through, others]))
    task_counts = np.where(table.whole, table.containers > 0, table.containers)
    check_size(int(task_counts.sum()), len(table.wagons), "container")
    check_feasible(table)
    row: Ints = np.repeat(np.arange(len(task_counts)), task_counts)
    cost = table.to_matrix(_combine_objectives(table))[row]
    size = table.containers[row] // task_counts[row]
    limits = {name: (takes[row] * size, holds) for name, (takes, holds) in table.limits.items()}
    if table.whole.any():
        cost *= size[:, None]
        limits["wagons"] = size.astype(np.float64), table.wagons.astype(np.float64)
    plan = tabu_search(Problem(make_read_only(cost), table.wagons, limits=limits))
    return create_flows(row, plan.assignment, size)


def _combine_objectives(table: OptionTable) -> Floats:
    """Combine the objectives into one, in which a late container outweighs any chain of moves."""
    money = table.objectives[table.main]
    cost = table.to_costs(money)
    if table.main:
        cost += table.objectives[0] * ((money.max(initial=0) + 1) * (len(table.wagons) + 1))
    return cost
