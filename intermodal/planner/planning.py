"""From the prepared freight to the solved plan, with every figure that the reports show."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from intermodal._utils.errors import InfeasibleError
from intermodal._utils.progress import show_progress
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.option_table import Flows, OptionTable
from intermodal.constrained.result import CapTooLowError, SolveResult
from intermodal.constrained.savings import CharterSaving, compute_charter_savings
from intermodal.plan import compute_relative_gap
from intermodal.planner.expected.wagons import KeptWagons, WagonReserver
from intermodal.planner.model.baselines import solve_greedily
from intermodal.planner.model.figures import get_flows, list_figures
from intermodal.planner.model.freight import NONE, Freight
from intermodal.planner.model.network import EPSILON
from intermodal.planner.model.objectives import KG_PER_TONNE, Objective
from intermodal.planner.model.options import Options, list_options
from intermodal.planner.pipeline import Pipeline, create_budget
from intermodal.planner.preparation import Prepared
from intermodal.planner.replanning.bookings import diff_bookings
from intermodal.planner.replanning.diversions import append_stranded_rows, apply_onward_routes
from intermodal.planner.replanning.previous import Previous
from intermodal.planner.replanning.started import compute_remainder, list_started_figures
from intermodal.problem import ROAD

# Shares of the remaining budget, if the cap's cost or the charters' savings are still to come.
PLAN_SHARE, CAP_COST_SHARE = 0.8, 0.6

type Totals = dict[str, Any]  # by JSON key


class PlanRequest(NamedTuple):
    """The arguments of `plan_freight` that affect the solve."""

    method: str
    objective: Objective
    rebooking_fee: float
    time_limit: float | None
    max_co2: float | None  # tonnes


@dataclass
class SolvedPlan:
    """The numerical plan, from which all the outputs are built."""

    freight: Freight
    remainder: Freight  # what had not started, and so was planned
    previous: Previous | None
    options: Options  # of the remainder
    result: SolveResult  # for the remainder
    savings: dict[int, CharterSaving]  # by train index, for the optional charters that run
    kept: KeptWagons | None  # for expected orders, if any were given
    totals: Totals = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.rows = self._list_rows()
        self.changes = self._list_changes()

    def _list_rows(self) -> pd.DataFrame:
        """Return the figures of the `result` and of the started journeys, sorted by order."""
        rows = list_figures(self.remainder, self.result.flows)
        rows = rows.assign(has_started=False, is_diverted=False, replanned_from="")
        rows["stops"] = rows["diversions"] = [()] * len(rows)
        if self.previous and len(self.previous.started_rows):
            rows = pd.concat([list_started_figures(self.freight, self.previous.started_rows), rows])
            rows = rows.sort_values("order", kind="stable", ignore_index=True)
        if network := self.freight.network:
            order, places = rows["order"].to_numpy(), np.array(network.places.names, object)
            rows["origin"], rows["destination"] = (places[end[order]] for end in network.orders[:2])
            rows["late"] = network.is_late(order, rows["delivery"].to_numpy())
            # After a failed connection, the truck is sent later than the container is available.
            available = np.r_[network.collect_from, np.inf][rows["route"]] + EPSILON
            rows["truck_collects"] = rows["collected"].where(rows["collected"] > available)
        return rows

    def _list_changes(self) -> pd.DataFrame:
        """Return the moves of the diverted containers, and then the changes to the pending ones."""
        rows, previous = self.rows, self.previous
        if previous is None:
            return diff_bookings(rows[:0], rows[:0])
        changes = [diff_bookings(previous.get_pending_rows(), rows[~rows["has_started"]])]
        if previous.onward_options is not None:
            saved = previous.onward_options.drop_duplicates("row")
            changes.insert(0, diff_bookings(saved, rows[rows["is_diverted"]]))
        return pd.concat(changes, ignore_index=True)


def make_plan(prepared: Prepared, request: PlanRequest) -> SolvedPlan:
    """Plan the freight that has not started, and merge the result with the freight that has."""
    freight, remainder, previous, _ = prepared
    with show_progress("Pricing the journeys"):
        options, table, pipeline = _build_pipeline(prepared, request)
    with show_progress("Solving"), threadpool_limits(1, "blas"):  # idle BLAS threads busy-wait
        budget = create_budget(table, request.time_limit)
        plan_share = PLAN_SHARE if table.cap or table.fixed_cost is not None else 1
        try:
            solved = pipeline.solve(table, budget.split(plan_share))
        except CapTooLowError as error:
            raise InfeasibleError(_describe_cap_error(error, table, request)) from None
        cap_budget = budget.split(1 if table.fixed_cost is None else CAP_COST_SHARE)
        cap_totals = _compute_cap_cost(table, pipeline, solved.raw_result, cap_budget)
        savings = compute_charter_savings(solved.table, solved.raw_result, budget)

    result = solved.result
    if previous and (onward := previous.onward_options) is not None:
        previous.started_rows = apply_onward_routes(previous.started_rows, onward, result.flows)
        is_order = result.flows.row < len(freight.containers)
        result = result._replace(flows=result.flows.select(is_order))
        remainder = compute_remainder(freight, previous.started_rows)
        remaining = replace(options.table, wagons=remainder.wagons, limits=remainder.limits)
        options = options._replace(table=remaining)
    plan = SolvedPlan(freight, remainder, previous, options, result, savings, solved.kept)
    plan.totals = _compute_totals(plan, request, cap_totals)
    return plan


def _build_pipeline(
    prepared: Prepared, request: PlanRequest
) -> tuple[Options, OptionTable, Pipeline]:
    """Return the orders' options, the table to plan (with any stranded rows), and its pipeline."""
    freight, remainder, previous, expected = prepared
    booked = get_flows(previous.get_pending_rows()) if previous else None
    onward = previous.onward_options if previous else None
    options = list_options(
        remainder,
        [request.objective],
        booked=booked,
        prune=request.method != "tabu",
        with_co2=request.max_co2 is not None,
        may_be_late=onward is not None,
    )
    table = options.table
    if request.max_co2 is not None:
        emitted = previous.carried_co2_kg + previous.started_co2_kg if previous else 0.0
        table = table.with_cap(KG_PER_TONNE * request.max_co2 - emitted)
    if booked and onward is not None:
        table = append_stranded_rows(table, freight, onward, options.objectives)
        booked_onward = onward[onward["is_booked"]][["row", "onward_route", "containers"]]
        booked = Flows(*np.hstack([booked, booked_onward.to_numpy().T]))
    if (network := freight.network) and freight.now and request.method == "exact":
        # The last ties go to road, and then to earlier departures. That leaves the later wagons
        # for orders that are in no forecast.
        hours_to_departure = (network.departure + network.last_departure) / 2 - network.now
        minutes = np.nan_to_num(60 * hours_to_departure).round().clip(0)
        table = table.with_objectives([*table.objectives, minutes[table.route]])
    reserver = expected and WagonReserver(remainder, expected, request.objective)
    return options, table, Pipeline(request.method, booked, request.rebooking_fee, reserver)


def _describe_cap_error(error: CapTooLowError, table: OptionTable, request: PlanRequest) -> str:
    """Restate `error` in tonnes, including the emissions of the freight that has started."""
    assert table.cap and request.max_co2 is not None
    kg = error.min_usage + KG_PER_TONNE * request.max_co2 - table.cap.maximum
    minimum = f"{ceil(round(kg, 6)) / KG_PER_TONNE:,.3f} tonnes"  # rounded up, so it is feasible
    cap = f"{request.max_co2:,.10g} tonnes of CO2e"
    if error.is_proven:
        return f"no plan exists within {cap}: the least possible is {minimum}"
    return f"no plan found within {cap}: the least that was found is {minimum}"


def _compute_cap_cost(
    table: OptionTable, pipeline: Pipeline, capped: SolveResult, budget: WorkBudget
) -> Totals:
    """Return what a cap adds to the objective and to the late containers, as keys of the totals."""
    if not table.cap:
        return {"cap_cost": None}
    if capped.wagon_prices:  # only a plan that is optimal without the cap has them
        uncapped = capped
    elif budget.is_timed and budget.is_exhausted:
        return {"cap_cost": None, "cap_late_containers": None, "cap_cost_is_exact": False}
    else:
        uncapped = pipeline._replace(reserver=None).solve(table.with_cap(None), budget).raw_result
    ranks = range(table.main + 1)
    values, uncapped_values = (result.values[: len(ranks)] for result in (capped, uncapped))
    increase = np.subtract(values, min(values, uncapped_values))
    gaps = [result.get_absolute_gap(rank) for result in (capped, uncapped) for rank in ranks]
    return {
        "cap_cost": float(increase[table.main]),
        "cap_late_containers": round(increase[0]) if table.main else 0,
        "cap_cost_is_exact": not any(gaps),
    }


def _compute_totals(plan: SolvedPlan, request: PlanRequest, cap_totals: Totals) -> Totals:
    """Return the sums, bounds and baselines, by their JSON keys in docs/saved-plans.md."""
    freight, remainder, rows, result = plan.freight, plan.remainder, plan.rows, plan.result
    network, table, started = freight.network, plan.options.table, rows[rows["has_started"]]
    # A charter that is under way counts for as long as an order that started on it is in the input.
    sunk_cost = freight.compute_fixed_cost(get_flows(started[started["route"] != NONE]))
    fixed_cost = sunk_cost + remainder.compute_fixed_cost(result.flows)
    rebooked = int(plan.changes["containers"][plan.changes["action"] == "move"].sum())
    # A figure that is unknown for a journey which has started counts as 0, as it changes nothing.
    terms = sum(term.weight * rows[term.figure].sum() for term in request.objective)
    value = float(terms + fixed_cost + request.rebooking_fee * rebooked)
    bound = value - result.get_absolute_gap(table.main)

    late = priced = 0
    if network:
        late = int(rows["containers"][rows["late"]].sum())
        priced = int(rows["containers"][rows["late"] & network.has_late_price[rows["order"]]].sum())

    # The baseline by road covers the whole plan. The other two keep what has started.
    road_co2_kg = freight.get_journeys(rows["order"].to_numpy(), ROAD).co2_kg * rows["containers"]
    started_cost = sunk_cost + float(started["cost"].sum())
    orders = np.flatnonzero(table.containers)
    road_cost = np.where(table.has_road[orders], remainder.get_journeys(orders, ROAD).cost, np.inf)
    least_cost = np.minimum(road_cost, plan.options.least_open_cost[orders])
    greedy_cost = None
    with suppress(InfeasibleError):
        flows = solve_greedily(table, network.changes > 0 if network else None)
        greedy_cost = float(remainder.get_journeys(flows.row, flows.route).cost @ flows.amount)
        greedy_cost += started_cost + remainder.compute_fixed_cost(flows)
    return {
        "cost": float(rows["cost"].sum()) + fixed_cost,
        "fixed_cost": fixed_cost,
        "co2_kg": _sum_if_known(rows.get("co2_kg", np.nan)),
        "hours": _sum_if_known(rows.get("hours", np.nan)),
        "objective": value,
        "bound": bound,
        "gap": compute_relative_gap(value, bound),
        "late_containers": late,
        "priced_late_containers": priced,
        "late_bound": late - priced - (round(result.get_absolute_gap(0)) if table.main else 0),
        "late_charge": _sum_if_known(rows.get("late_charge", 0)) or 0.0,
        "started_containers": int(started["containers"].sum()),
        "lower_bound": started_cost + float(least_cost @ table.containers[orders]),
        "road_only_cost": _sum_if_known(rows["road_cost"]),
        "road_only_co2_kg": _sum_if_known(road_co2_kg if network else np.nan),
        "greedy_cost": greedy_cost,
        "optimal": request.method == "exact" and result.optimal,
        "method": request.method,
        "now": freight.now,
        "rebooked_containers": rebooked,
        "rebooking_fee": request.rebooking_fee,
        "previous_cost": plan.previous and plan.previous.compute_cost(),
        "max_co2": request.max_co2,
        **cap_totals,
        "wagons_kept": plan.kept and int(plan.kept.wagons.sum()),
        "keeping_cost": plan.kept and plan.kept.cost,
    }


def _sum_if_known(values: Any) -> float | None:
    """Return the sum of `values`, or None if one is unknown or infinite."""
    total = np.asarray(values, float).sum()
    return float(total) if np.isfinite(total) else None
