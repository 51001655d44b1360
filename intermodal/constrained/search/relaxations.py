"""Three solvers of the linear relaxation. Each can be called repeatedly with other trains.

``solve(running, budget)`` fixes the set of running trains. With None, a chartered train may run
fractionally, for that fraction of its fixed cost.
"""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.option_table import Flows
from intermodal.constrained.search.model import WAGONS
from intermodal.constrained.search.program import MAX_COEFFICIENT, IntegerProgram, Relaxation
from intermodal.constrained.search.subgradient import construct_plan, run_subgradient
from intermodal.exact.boxstep import solve_transportation
from intermodal.exact.rows import CostRows
from intermodal.problem import ROAD, Bools, Floats, make_read_only

NEW_ARCS_PER_ROW = 3  # in one round of column generation
PRICING_TOLERANCE = 1e-7  # scaled, like HiGHS's own: the minimum saving of a new column
COUNT_PRICE_RATIO = 0.1  # of an earlier objective's price to the price of the one before it
REGRETS_PER_COUNT = 10.0  # the subgradient method's default price for an earlier objective
MIN_BOUND_GAIN = 1e-5  # relative, for which it lowers that price further
SUBGRADIENT_SHARE = 0.3  # of the remaining budget
COST_TOLERANCE = 1e-12  # relative: solutions that differ by less are equally good

WORK_PER_SOLVE, PRICING_WORK, TRANSPORT_WORK = 20_000, 2, 8  # the last two are for each arc
WORK_PER_PIVOT, PIVOT_WORK_PER_NONZERO = 1400, 0.3
MIN_SIMPLEX_WORK = 1.5e6  # is granted beyond any budget, so that a small LP is solved
IPM_WORK_PER_NONZERO = 0.05  # for each callback of the interior-point method


class SimplexSolver:
    """HiGHS's simplex method with column generation. A penalty column keeps each row feasible."""

    def __init__(self, program: IntegerProgram, core: Bools) -> None:
        """`core` is the mask of the arcs that get the first columns."""
        highs, ones = program.create_highs(), np.ones(len(program.model.unit_counts))
        self.program, self._highs, self._arcs = program, highs, np.empty(0, np.int64)
        rows, cost = np.arange(len(ones)), program.unassigned_penalty / program.scale
        costs, self._penalty_columns = ones * min(cost, MAX_COEFFICIENT), highs.getNumCol() + rows
        highs.addCols(len(rows), costs, 0 * ones, np.inf * ones, len(rows), rows, rows, ones)
        self._add_arcs(core)
        self._core_work = 200 + IPM_WORK_PER_NONZERO * program.model.estimate_nonzeros(core)

    def find_initial_basis(self, running: Bools | None, budget: WorkBudget) -> None:
        """Solve the core by the interior-point method, which is faster on a large one.

        Without the penalty columns, presolve removes each row that has a single arc there.
        """
        highs, columns = self._highs, self._penalty_columns
        zeros = np.zeros(len(columns))
        self.program.set_running_trains(highs, running)
        highs.changeColsBounds(len(columns), columns, zeros, zeros)
        highs.charge_events("cbIpmInterrupt", repeat(self._core_work), budget)
        self._run_highs(budget, solver="ipm")
        highs.changeColsBounds(len(columns), columns, zeros, zeros + np.inf)

    def solve(self, running: Bools | None, budget: WorkBudget) -> Relaxation:
        """Return the best bound and the last primal feasible amounts that `budget` allows."""
        program, model, highs = self.program, self.program.model, self._highs
        program.set_running_trains(highs, running)
        amounts, best = np.zeros(len(model.row)), None
        while True:
            # Presolve would discard the basis. Strategy 0 selects the primal or the dual method.
            self._run_highs(budget, solver="simplex", presolve="off", simplex_strategy=0)
            solution, is_optimal = highs.getSolution(), highs.status == "kOptimal"
            if is_optimal or highs.getInfo().num_primal_infeasibilities == 0:
                amounts[self._arcs] = np.maximum(solution.col_value[-len(self._arcs) :], 0)
            duals = np.array(solution.row_dual if solution.dual_valid else [0] * highs.getNumRow())
            relaxation = program.evaluate_prices(*program.convert_duals(duals), amounts, running)
            best = best if best and best.bound > relaxation.bound else relaxation
            budget.charge(WORK_PER_SOLVE + PRICING_WORK * len(amounts))

            reduced, row_minima = relaxation.reduced, np.full(len(model.unit_counts), np.inf)
            np.minimum.at(row_minima, model.row[self._arcs], reduced[self._arcs])
            improves = reduced < row_minima[model.row] - PRICING_TOLERANCE * program.scale
            if is_optimal and not improves.any():
                return relaxation._replace(is_optimal=True)
            if not is_optimal or budget.is_exhausted:
                return best
            self._add_arcs(model.select_row_smallest(improves, reduced[improves], NEW_ARCS_PER_ROW))

    def _run_highs(self, budget: WorkBudget, **options: str | int) -> None:
        """Run HiGHS once, with the pivot limit that `budget` allows, and charge the pivots."""
        highs, nonzero_count = self._highs, self._highs.getNumNz()
        pivot_work = WORK_PER_PIVOT + PIVOT_WORK_PER_NONZERO * nonzero_count
        pivot_limit = int(min(max(budget.remaining, MIN_SIMPLEX_WORK) / pivot_work, 2**31 - 1))
        highs.set_options(simplex_iteration_limit=pivot_limit, **options)
        try:
            highs.run(budget)
        except RuntimeError:  # with huge costs, it can fail from the previous basis
            highs.clearSolver()
            highs.run(budget)
        pivot_count = max(highs.getInfo().simplex_iteration_count, 0)
        budget.charge(pivot_work * pivot_count + 3 * nonzero_count)

    def _add_arcs(self, mask: Bools) -> None:
        arcs = np.flatnonzero(mask)
        self.program.add_arc_columns(self._highs, arcs, np.inf)
        self._arcs = np.r_[self._arcs, arcs]


class TransportSolution(NamedTuple):
    """A solution of the transportation problem at one price for the cap."""

    amounts: Floats
    cost: float
    cap_usage: float


class TransportSolver:
    """The exact solver, for a program in which each arc uses one wagon on at most one train.

    It is many times as fast as the simplex method, and without a cap its solutions are integral.
    The earlier objectives get a high price, and a closed road stands for an unassigned unit.
    """

    def __init__(self, program: IntegerProgram) -> None:
        self.program, has_cap = program, program.model.cap < np.inf
        powers = COUNT_PRICE_RATIO ** np.arange(1, program.rank + 1)
        self._count_prices = program.unassigned_penalty * powers
        self._cost = program.cost + self._count_prices @ program.arc_values[: program.rank]
        self._cap_usage = program.arc_values[-2] if has_cap else np.zeros(len(self._cost))
        self._cap = program.side_limits[-1] if has_cap else np.inf
        self._prices: Floats | None = None

    @staticmethod
    def supports_program(program: IntegerProgram) -> bool:
        """Return whether this solver can solve the program's relaxation."""
        model = program.model
        # A high price minimises a count, and under a cap that may be lower than the program needs.
        is_overpriced = model.cap < np.inf and program.has_slack_count
        return model.is_transportation and program.rank <= model.main and not is_overpriced

    def solve(self, running: Bools | None, budget: WorkBudget) -> Relaxation:
        """Solve the relaxation, with a one-dimensional cutting-plane search for the cap's price.

        One solution is `over` the cap and one is `under` it. The price at which they tie yields a
        better solution for one side, until there is none.
        """
        program, cap, price, is_optimal = self.program, self._cap, 0.0, True
        over = self._solve_at_price(price, running, budget)
        penalty = program.unassigned_penalty * float(program.model.unit_counts.sum())
        under = TransportSolution(0 * over.amounts, penalty, 0.0)
        while over.cap_usage > cap >= 0 and (is_optimal := not budget.is_overdrawn):
            price = max(under.cost - over.cost, 0) / (over.cap_usage - under.cap_usage)
            last = self._solve_at_price(price, running, budget)
            tied_cost = over.cost + price * over.cap_usage
            if last.cost + price * last.cap_usage >= (1 - COST_TOLERANCE) * tied_cost:
                break
            over, under = (last, under) if last.cap_usage > cap else (over, last)
        amounts = over.amounts
        if over.cap_usage > cap >= 0:
            weight = (over.cap_usage - cap) / (over.cap_usage - under.cap_usage)
            amounts = amounts + weight * (under.amounts - amounts)
        prices = np.r_[0, self._prices] + _spread_fixed_costs(program, running)
        side_prices = np.r_[self._count_prices, price][: len(program.side_limits)]
        relaxation = program.evaluate_prices(prices[:, None], side_prices, amounts, running)
        return relaxation._replace(is_optimal=is_optimal)

    def _solve_at_price(
        self, cap_price: float, running: Bools | None, budget: WorkBudget
    ) -> TransportSolution:
        """Solve the transportation problem in which the cap is replaced by its price."""
        program, model = self.program, self.program.model
        counts, wagons, row_start = model.unit_counts, model.capacity[:, WAGONS], model.row_start
        arc_cost = self._cost + _spread_fixed_costs(program, running)[model.route]
        cost = arc_cost + cap_price * self._cap_usage
        cost[~program.find_open_arcs(running)] = np.inf
        # The exact solver requires road as the first option of each row.
        missing_roads = row_start[:-1][model.route[row_start[:-1]] != ROAD]
        cost = np.insert(cost, missing_roads, np.inf)
        routes = np.insert(model.route.astype(np.int32), missing_roads, ROAD)
        start = row_start + missing_roads.searchsorted(row_start)
        cost[start[:-1]] = np.nan_to_num(cost[start[:-1]], posinf=program.unassigned_penalty)
        rows = CostRows(make_read_only(cost), routes, start, len(counts), len(wagons))
        solution = solve_transportation(rows, counts, wagons[1:].astype(int), None, self._prices)
        self._prices = solution.prices
        budget.charge(WORK_PER_SOLVE + TRANSPORT_WORK * len(cost))

        row, route, amount = solution.get_flows(counts)
        amounts = model.to_plan(Flows(model.table_row[row], route, amount)).astype(float)
        total = arc_cost @ amounts + program.unassigned_penalty * (counts.sum() - amounts.sum())
        return TransportSolution(amounts, float(total), float(self._cap_usage @ amounts))


class SubgradientSolver:
    """Near-optimal prices, and an integer plan built from them. It is fast at any size.

    The earlier objectives are only priced, so the plan may exceed the program's `caps`.
    """

    def __init__(self, program: IntegerProgram) -> None:
        self.program = program
        self._prices = np.zeros(program.model.capacity.size + 1)

    def solve(
        self, running: Bools | None, budget: WorkBudget, count_price: float = REGRETS_PER_COUNT
    ) -> Relaxation:
        """Solve the relaxation approximately, from the prices of the previous call."""
        program, model = self.program, self.program.model
        wagon_costs, side_prices = np.zeros_like(model.capacity), np.zeros_like(program.side_limits)
        wagon_costs[:, WAGONS] = _spread_fixed_costs(program, running)
        powers = count_price ** np.arange(program.rank, 0, -1)
        side_prices[: program.rank] = model.estimate_regret(program.cost) * powers
        cost, _ = program.compute_priced_costs(wagon_costs, side_prices)
        is_open = program.find_open_arcs(running)
        cost[~is_open], mask = program.unassigned_penalty, is_open.copy()
        mask[model.row_start[:-1]] = True  # so that no row is empty
        submodel, amounts = model.select_arcs(mask), np.zeros(len(cost))
        budget.charge(3 * PRICING_WORK * len(cost))
        part = budget.split(SUBGRADIENT_SHARE)
        self._prices = run_subgradient(submodel, cost[mask], self._prices, part)
        amounts[mask] = construct_plan(submodel, cost[mask], self._prices, budget)
        side_prices[program.rank :] = self._prices[-1]
        prices = self._prices[:-1].reshape(model.capacity.shape) + wagon_costs
        self._last = program.evaluate_prices(prices, side_prices, amounts * is_open, running)
        return self._last

    def adopt_program(self, program: IntegerProgram, budget: WorkBudget) -> Relaxation:
        """Switch to `program`, which has other `caps`, and return its relaxation.

        If the caps have slack, a lower price for them may give a better bound. That bound is
        concave in the price, so the price is halved for as long as the bound rises.
        """
        self.program, last, count_price = program, self._last, REGRETS_PER_COUNT
        best = program.evaluate_prices(last.prices, last.side_prices, last.amounts)
        part = budget.split(SUBGRADIENT_SHARE)
        while program.has_slack_count and part.remaining:
            count_price /= 2
            trial = self.solve(None, part, count_price)
            if trial.bound <= best.bound + MIN_BOUND_GAIN * abs(best.bound):
                break
            best = trial
        return best


RelaxationSolver = SimplexSolver | TransportSolver | SubgradientSolver


def _spread_fixed_costs(program: IntegerProgram, running: Bools | None) -> Floats:
    """Return each train's fixed cost per wagon, or 0 if the `running` trains are given."""
    return program.fixed_cost / program.model.capacity[:, WAGONS].clip(1) * (running is None)
