"""Adapters for general-purpose solvers (*peers*), each from a `Problem` to an optimal `Plan`.

They solve the paper's problem, and ignore limits on loads. The network and LP solvers get only the
useful arcs: road, and the trains that are cheaper than road. OR-Tools and LEMON need integers, so
they get the costs in cents, which is exact for the benchmark's instances.
"""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy

from intermodal.plan import Plan
from intermodal.problem import ROAD, Floats, Ints, Problem

Solver = Callable[[Problem], Plan]
CENTS = 100  # per unit of cost
POT_ITERATION_LIMIT = 2**62  # the default stops before the optimum on large problems
# The fastest of six settings tried: dual simplex with Devex pricing, without presolve or scaling.
HIGHS_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}


class Arcs(NamedTuple):
    """Arcs of a flow network, each from a task to one of its options."""

    task: Ints
    option: Ints
    cost: Floats

    @classmethod
    def select_useful(cls, cost: Floats) -> Arcs:
        """Select the arcs to road and to trains cheaper than road, which has unlimited capacity."""
        is_useful = cost < cost[:, :1]
        is_useful[:, ROAD] = cost[:, ROAD] < np.inf
        cells = np.flatnonzero(is_useful)
        task = cells // cost.shape[1]
        return cls(task, cells - task * cost.shape[1], cost.take(cells))

    def to_cents(self, zero_count: int) -> Ints:
        """Return non-negative costs in cents, then `zero_count` zeros for the auxiliary arcs.

        Each task uses exactly one arc, so adding a constant to all of them keeps the optimum.
        """
        cents = np.rint(CENTS * self.cost).astype(np.int64)
        cents -= cents.min(initial=0)
        return np.concatenate([cents, np.zeros(zero_count, np.int64)])

    def to_assignment(self, flows: Any) -> Ints:
        """Return each task's option, given the flow on each arc."""
        return self.option[np.asarray(flows)[: len(self.task)] > 0.5]


def solve_with_or_tools(problem: Problem) -> Plan:
    """Run OR-Tools' cost-scaling push-relabel on the network tasks -> options -> sink."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    (n, options), arcs = problem.cost.shape, Arcs.select_useful(problem.cost)
    tails = np.concatenate([arcs.task, n + np.arange(options)])
    heads = np.concatenate([n + arcs.option, np.full(options, n + options)])
    capacity = np.concatenate([np.ones_like(arcs.task), [n], np.minimum(problem.wagons, n)])
    supplies = np.concatenate([np.ones(n, np.int64), np.zeros(options, np.int64), [-n]])
    model, cents = SimpleMinCostFlow(), arcs.to_cents(options)
    arc_indices = model.add_arcs_with_capacity_and_unit_cost(tails, heads, capacity, cents)
    model.set_nodes_supplies(np.arange(len(supplies)), supplies)
    model.solve()
    return _build_plan(problem, arcs.to_assignment(model.flows(arc_indices)))


def solve_with_lemon(problem: Problem) -> Plan:
    """Run LEMON's network simplex. A dummy task takes the spare capacity: a sink is slower."""
    from pylmcf.pylmcf_cpp import lmcf

    (n, options), arcs = problem.cost.shape, Arcs.select_useful(problem.cost)
    wagons = np.minimum(problem.wagons, n)
    tails = np.concatenate([arcs.task, np.full(options, n)])
    heads = n + 1 + np.concatenate([arcs.option, np.arange(options)])
    supplies = np.concatenate([np.ones(n, np.int64), [wagons.sum(), -n], -wagons])
    capacity = np.full(len(tails), n + wagons.sum())
    flows = lmcf(supplies, tails, heads, capacity, arcs.to_cents(options))
    return _build_plan(problem, arcs.to_assignment(flows))


def solve_with_pot(problem: Problem) -> Plan:
    """Run POT's network simplex, dense if all arcs are useful, with a dummy task as for LEMON."""
    import ot

    cost, (n, options) = problem.cost, problem.cost.shape
    wagons = np.minimum(problem.wagons, n)
    supply, capacity = np.r_[np.ones(n), wagons.sum()], np.r_[float(n), wagons]
    if (cost[:, 1:] < cost[:, :1]).all() and cost[:, ROAD].max() < np.inf:
        matrix = np.vstack([cost, np.zeros(options)])
        flows = ot.emd(supply, capacity, matrix, numItermax=POT_ITERATION_LIMIT)
        return _build_plan(problem, flows[:n].argmax(axis=1))
    arcs = Arcs.select_useful(cost)
    cells = np.r_[arcs.task, np.full(options, n)], np.r_[arcs.option, np.arange(options)]
    matrix = scipy.sparse.coo_array((np.r_[arcs.cost, np.zeros(options)], cells), (n + 1, options))
    flows = ot.emd(supply, capacity, matrix, numItermax=POT_ITERATION_LIMIT)
    assignment = np.empty(n + 1, np.int64)
    assignment[flows.row[flows.data > 0.5]] = flows.col[flows.data > 0.5]
    return _build_plan(problem, assignment[:n])


def solve_with_highs(problem: Problem) -> Plan:
    """Run HiGHS on the linear program, whose vertices are all integral."""
    (n, options), arcs = problem.cost.shape, Arcs.select_useful(problem.cost)
    solver = highspy.Highs()
    for name, value in HIGHS_OPTIONS.items():
        solver.setOptionValue(name, value)
    lower, upper = np.r_[np.ones(n), np.zeros(options)], np.r_[np.ones(n), n, problem.wagons]
    solver.addRows(n + options, lower, upper, 0, [], [], [])
    arc_count = len(arcs.cost)
    rows = np.c_[arcs.task, n + arcs.option].ravel()  # of each arc: its task's and its option's
    starts, zeros, ones = 2 * np.arange(arc_count), np.zeros(arc_count), np.ones(arc_count)
    solver.addCols(arc_count, arcs.cost, zeros, ones, len(rows), starts, rows, np.ones(len(rows)))
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(f"HiGHS ended with status {solver.getModelStatus()}")
    return _build_plan(problem, arcs.to_assignment(solver.getSolution().col_value))


def solve_with_scipy(problem: Problem) -> Plan:
    """Run SciPy's `linear_sum_assignment`, with one column for each wagon.

    A cell costs at most its task's road, and then stands for road. Surplus tasks go by road too, so
    road needs columns of its own only if it is closed to some task.
    """
    cost, road_cost, n = problem.cost, problem.cost[:, :1], len(problem.cost)
    column_counts = np.concatenate([[0], np.minimum(problem.wagons, n)])
    surplus = n - column_counts.sum()
    if surplus > 0 and road_cost.max() == np.inf:
        column_counts[ROAD], surplus = surplus, 0
    column_options = np.arange(cost.shape[1]).repeat(column_counts)
    matrix = cost.take(column_options, axis=1)
    np.minimum(matrix, road_cost, out=matrix)
    if surplus > 0:
        matrix -= road_cost
    tasks, columns = scipy.optimize.linear_sum_assignment(matrix)
    options = column_options[columns]
    assignment = np.zeros(n, np.int64)
    assignment[tasks] = np.where(cost[tasks, options] < cost[tasks, ROAD], options, ROAD)
    return _build_plan(problem, assignment)


def _build_plan(problem: Problem, assignment: Ints) -> Plan:
    """Skip `Plan`'s validation, which would be timed. The caller validates it outside the timer."""
    return Plan._create_unvalidated(
        problem, assignment, problem.cost[np.arange(len(assignment)), assignment]
    )


PEERS: dict[str, tuple[str, Solver]] = {  # the module that each needs, and its adapter
    "OR-Tools": ("ortools", solve_with_or_tools),
    "POT": ("ot", solve_with_pot),
    "LEMON": ("pylmcf", solve_with_lemon),
    "HiGHS": ("highspy", solve_with_highs),
    "SciPy": ("scipy", solve_with_scipy),
}


def get_installed_solvers() -> dict[str, Solver]:
    """Return the solver of each peer whose module is installed, by name."""
    return {name: solver for name, (module, solver) in PEERS.items() if find_spec(module)}
