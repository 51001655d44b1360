"""The pipeline from an option table to its plan: add the rebooking fees, solve, and decode."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from intermodal._utils.errors import InfeasibleError
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.option_table import Flows, OptionTable, create_flows
from intermodal.constrained.reserve import Reservation, solve_with_reserve
from intermodal.constrained.result import SolveResult
from intermodal.planner.expected.wagons import KeptWagons, WagonReserver
from intermodal.planner.model.baselines import solve_by_heuristic
from intermodal.planner.model.freight import NONE
from intermodal.planner.model.options import Formulation
from intermodal.planner.replanning.bookings import add_rebooking_fees

OPTIONS_PER_EFFORT = 8e6  # the default budget grows by its base size for so many options
REPLAN_SHARE = 0.45  # of the budget, for a re-plan that a replay of the first search may follow

type Solution = tuple[SolveResult, Reservation | None]


class PipelineResult(NamedTuple):
    """The decoded result, and the formulation's own."""

    result: SolveResult  # for the input table, up to its main objective
    kept: KeptWagons | None  # for expected orders
    # The table with the rebooking fees, and its plan for the known orders alone.
    table: OptionTable
    raw_result: SolveResult


class Pipeline(NamedTuple):
    """The features that apply to a plan."""

    method: str
    booked: Flows | None  # in a re-plan, the saved routes of the table's rows
    rebooking_fee: float
    reserver: WagonReserver | None  # for expected orders

    def solve(self, table: OptionTable, budget: WorkBudget) -> PipelineResult:
        """Solve `table`, with any rebooking fees and wagon reservation for expected orders.

        When replanning with a search, the result may revert to the previous bookings: see
        `_revert_if_no_worse`.
        """
        booked, fee = self.booked, self.rebooking_fee
        formulation = add_rebooking_fees(table, booked, fee) if booked else Formulation(table)
        start, replay_budget = formulation.start, budget.clone()
        # Unchanged input should change nothing. A search under a time limit cannot be replayed.
        can_revert = bool(start and table.is_feasible(_decode_flows(formulation, start)))
        share = REPLAN_SHARE if can_revert and not budget.is_timed else 1
        solution = result, reservation = self._solve_formulation(formulation, budget.split(share))
        baseline = reservation.baseline if reservation else result
        is_exact = table.is_transportation and not reservation
        is_timed_out = budget.is_timed and baseline.get_absolute_gap(table.main)
        has_moved = start and not np.array_equal(start, result.flows)
        if can_revert and has_moved and not (is_exact or is_timed_out):
            with suppress(InfeasibleError):  # the replay may find no plan
                solution = self._revert_if_no_worse(table, formulation, solution, replay_budget)
            budget.charge(replay_budget.spent)
        result, reservation = solution
        decoded = _decode_result(table, formulation, result)
        if self.reserver and reservation:
            kept = self.reserver.interpret_reserve(formulation, result.flows, reservation)
            return PipelineResult(decoded, kept, formulation.table, baseline)
        return PipelineResult(decoded, None, formulation.table, result)

    def _solve_formulation(self, formulation: Formulation, budget: WorkBudget) -> Solution:
        table, start = formulation.table, formulation.start
        if self.method != "exact":
            return solve_by_heuristic(table, self.method), None
        if self.reserver:
            expected = self.reserver.expected
            late = self.reserver.find_priced_late_options(formulation)
            return solve_with_reserve(table, expected, budget, start=start, late=late)
        return solve_table(table, budget, start=start, keep_start=start is not None), None

    def _revert_if_no_worse(
        self, table: OptionTable, formulation: Formulation, solution: Solution, budget: WorkBudget
    ) -> Solution:
        """Return the previous plan in place of `solution`, if it is as good as a fresh plan.

        A search that starts from a plan may beat the search that produced it, and reserved wagons
        get other values once there are bookings. So the first search is replayed on `budget`.
        """
        assert formulation.start
        previous, main = _decode_flows(formulation, formulation.start), table.main
        fresh = self._replace(booked=None).solve(table, budget)
        reserved = fresh.kept.wagons if fresh.kept else np.zeros_like(table.wagons)
        leaves_reserved = (table.count_wagons(previous) + reserved <= table.wagons).all()
        is_no_worse = table.evaluate(previous)[: main + 1] <= fresh.result.values
        if not (is_no_worse and leaves_reserved) or (budget.is_timed and budget.is_exhausted):
            return solution
        values = formulation.table.evaluate(formulation.start)[: main + 1]
        result, reservation = solution
        # A bound holds only among the plans with as few late containers as its own.
        bounds = (result if result.values[:main] == values[:main] else fresh.result).bounds
        if reservation:
            cost = max(values[main] - reservation.baseline.values[main], 0.0)
            reservation = Reservation(reserved, cost, reservation.baseline)
        bounds = np.minimum(values, bounds[: main + 1]).tolist()
        return SolveResult(formulation.start, values, bounds), reservation


def create_budget(table: OptionTable, time_limit: float | None) -> WorkBudget:
    """Return the budget of one command. The default grows with the table, as reading it does."""
    return WorkBudget(time_limit, effort=1 + len(table.route) / OPTIONS_PER_EFFORT)


def _decode_result(table: OptionTable, source: Formulation, result: SolveResult) -> SolveResult:
    """Convert a result of `source` to one of `table`, with the same absolute gaps."""
    rank_count, flows = table.main + 1, _decode_flows(source, result.flows)
    values, prices = table.evaluate(flows)[:rank_count], result.wagon_prices
    bounds = [value - result.get_absolute_gap(rank) for rank, value in enumerate(values)]
    prices = prices and [by_train[: len(table.wagons)] for by_train in prices[:rank_count]]
    return SolveResult(flows, values, bounds, prices)


def _decode_flows(formulation: Formulation, flows: Flows) -> Flows:
    row, route = formulation.decode(flows.row, flows.route)
    return create_flows(row, route, np.where(route == NONE, 0, flows.amount))
