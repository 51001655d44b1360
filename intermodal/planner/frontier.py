"""The frontier: the corners of the trade-off between cost and emissions, or cost and hours."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from intermodal._utils.errors import format_count
from intermodal._utils.progress import ProgressStatus, show_progress
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.lexicographic import Stage, check_feasible
from intermodal.constrained.option_table import Flows, OptionTable
from intermodal.constrained.parametric import Optimum, ParametricSolver
from intermodal.plan import describe_gap
from intermodal.planner.model.figures import list_figures
from intermodal.planner.model.freight import Freight
from intermodal.planner.model.journeys import Journeys
from intermodal.planner.model.objectives import Objective, Term, build_objective
from intermodal.planner.model.options import list_options
from intermodal.planner.pipeline import create_budget
from intermodal.planner.reports.report import Report, ReportTable, SummaryLine, format_table
from intermodal.planner.reports.result import Result, to_json_records, to_json_value
from intermodal.planner.reports.summary import INPUT_QUALIFIER, describe_late_bound, describe_source
from intermodal.problem import Floats

# By the name that `against` takes: the column, the amount of it that a price is for, and its label.
TRADED_FIGURES = {"co2": ("co2_kg", 1000, "tonne of CO2e"), "hours": ("hours", 1, "container-hour")}
SUMMED_FIGURES = ["cost", "late_charge", "co2_kg", "hours"]
MONEY, TRADED = 0, 1  # indices of a plan's values; MONEY includes the late charge
# Relative: a corner must be further than this below the segment between its neighbours. A search's
# totals are summed from scratch, and so have more rounding error.
EXACT_TOLERANCE, SEARCH_TOLERANCE = 1e-13, 1e-12
END_SHARE, EDGE_SHARE = 0.15, 0.06  # of the whole budget, for each end and for any other search
FIGURES_WORK = 2e5  # for evaluating one corner
MAX_PRINTED_CORNERS = 12  # spread evenly from the first to the last, so that they fit on one screen


class Corners(NamedTuple):
    """The frontier's corners, and what is proven about all of them."""

    points: pd.DataFrame
    against: str
    late_count: int = 0  # containers, in each corner
    late_bound: int = 0
    is_complete: bool = True  # False if the budget ran out before every edge was searched


class Frontier(Result):
    """The corners, cheapest first. Print it for a short table.

    `points` has each corner's cost, co2_kg and hours. It is the best plan at any carbon price (for
    a tonne) or hour value between its `from_price` and `to_price`. After a search it is within
    its relative `gap` of the optimum in that range, even if the search missed some corners.
    """

    _extensions = (*Result._extensions, ".png", ".pdf", ".svg")

    def __init__(self, corners: Corners, metadata: dict[str, Any], inputs: list[Path]) -> None:
        """`metadata` has the JSON keys `input`, `now`, `warnings` and `notes`."""
        self.points, against, self._late_count, self._late_bound, is_complete = corners
        self._column, self._unit_size, self._unit = TRADED_FIGURES[against]
        self._gap = float(self.points["gap"].max()) if "gap" in self.points else 0.0
        optimal = not self._gap and self._late_count == self._late_bound
        totals = {"against": against, "optimal": optimal, "gap": self._gap, "complete": is_complete}
        super().__init__(totals | metadata, inputs)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints. The last `to_price` is None."""
        return {**to_json_value(self._totals), "points": to_json_records(self.points)}

    def figure(self) -> Any:
        """Return the curve as a matplotlib figure."""
        from intermodal.planner.reports.charts import plot_frontier

        caveat = self._describe_quality()
        return plot_frontier(self.points, self._column, self._unit_size, self._unit, caveat)

    def __repr__(self) -> str:
        count = len(self.points)
        indices = np.unique(np.linspace(0, count - 1, MAX_PRINTED_CORNERS).round().astype(int))
        heading = format_count(count, "corner")
        if len(indices) < count:
            heading += f", of which {len(indices)} are shown"
        table = format_table(self._build_corner_table().iloc[indices].dropna(axis=1, how="all"))
        lines = [f"{heading}. Prices are for a {self._unit}.", self._describe_quality(), table]
        return self._join_paragraphs("\n".join(filter(None, lines)), describe_source(self._totals))

    def _build_report(self) -> Report:
        totals, corners, caveat = self._totals, self._build_corner_table(), self._describe_quality()
        prices = {f"{x}_price": f"{x.title()} price, per {self._unit}" for x in ("from", "to")}
        tables = [ReportTable("Corners", corners, titles=prices)]
        needs_summary = totals["warnings"] or totals["notes"] or totals["now"]
        lines = [SummaryLine("Corners", len(corners), caveat)] if needs_summary else []
        heading = "Trade-offs", describe_source(totals), totals["warnings"], self._list_notes()
        return Report(*heading, lines, tables, caveat=caveat, chart=self.figure())

    def _build_csv_table(self) -> ReportTable:
        return ReportTable("Corners", self.points)

    def _build_corner_table(self) -> pd.DataFrame:
        """Return `points` for display, with the amount avoided, its unit cost and the gap."""
        corners = self.points.drop(columns="gap", errors="ignore")
        money, amount = corners.filter(["cost", "late_charge"]).sum(axis=1), corners[self._column]
        avoided, unit = (amount.iloc[0] - amount) / self._unit_size, self._unit.split()[0]
        corners[f"{unit}s_avoided"] = avoided
        corners[f"cost_of_a_{unit}_avoided"] = (money - money.iloc[0]) / avoided[avoided > 0]
        if self._gap:
            corners["quality"] = [describe_gap(x) if x else "least" for x in self.points["gap"]]
        return corners

    def _describe_quality(self) -> str:
        """Return sentences on whatever is unproven, or "" if nothing is."""
        sentences, as_read = [], f" {INPUT_QUALIFIER}" if self._totals["warnings"] else ""
        if self._gap:
            sentences.append(f"Each corner is {describe_gap(self._gap)}{as_read}, at its prices.")
        elif as_read:
            sentences.append(f"Each corner is the least{as_read}.")
        if self._gap and not self._totals["complete"]:
            sentences.append(
                "The search stopped at its limit, so corners may be missing; none would beat "
                "these by more than that gap. A longer time limit finds more."
            )
        if late := describe_late_bound(self._late_count, self._late_bound):
            count = format_count(self._late_count, "late container")
            sentences.append(f"Each has {count}: {late}.")
        return " ".join(sentences)


def get_frontier_objectives(freight: Freight, against: str) -> list[Objective]:
    """Return the cost, and the objective that it is traded `against`."""
    return [build_objective(freight), [Term(TRADED_FIGURES[against][0], purpose="the frontier")]]


def find_corners(freight: Freight, against: str, progress: bool, seconds: float | None) -> Corners:
    """Return the corners, cheapest first, each with the range of prices in which it is best.

    With loads, changes or chartered trains, they are searched for `seconds`, and each has a `gap`.
    """
    column, unit, _ = TRADED_FIGURES[against]
    table = list_options(freight, get_frontier_objectives(freight, against)).table
    quality: tuple[int, int, bool] = 0, 0, True
    with (
        show_progress("Searching", shown=progress, in_notebooks=True) as status,
        threadpool_limits(1, "blas"),  # idle BLAS threads busy-wait
    ):
        if freight.has_loads or not table.is_single_train:
            search = FrontierSearch(table)
            is_complete = search.run(create_budget(table, seconds), status)
            points = search.list_points(freight)
            quality = search.hull[0].late_count, search.late_bound, is_complete
        else:
            points = _compute_exact_points(freight, table, column, status)
    prices = -unit * np.diff(points["cost"] + points["late_charge"]) / np.diff(points[column])
    points["from_price"], points["to_price"] = np.r_[0, prices], np.r_[prices, np.inf]
    if not points["late_charge"].any():
        del points["late_charge"]
    points = points.filter([*SUMMED_FIGURES, "from_price", "to_price", "gap"])
    return Corners(points, against, *quality)


def _compute_exact_points(
    freight: Freight, table: OptionTable, column: str, status: ProgressStatus
) -> pd.DataFrame:
    """Return the `SUMMED_FIGURES` of each vertex of the Pareto frontier of cost and `column`.

    `table` must be a transportation problem.
    """
    check_feasible(table)
    journeys = Journeys(freight.get_network(), table.row, table.route)
    # The solver also sums these, but takes no NaN. So the journeys that lack a figure are counted.
    untraded = "hours" if column == "co2_kg" else "co2_kg"
    values = getattr(journeys, untraded)
    summed = {untraded: np.nan_to_num(values), "missing_count": np.isnan(values).astype(float)}
    if journeys.network.has_late_price.any():
        summed["late_charge"] = journeys.late_charge
    stage = Stage.from_table(table.with_objectives([*table.objectives, *summed.values()]))
    if table.main:  # only the plans with the fewest late containers
        stage = stage.restrict_to_optima(stage.solve_first())
    corners = _run_dichotomic_search(ParametricSolver(stage), status)
    points = pd.DataFrame([corner.values for corner in corners], columns=["cost", column, *summed])
    points.loc[points["missing_count"] > 0, untraded] = np.nan
    points["late_charge"] = np.round(points.get("late_charge", 0.0), 6)
    return points.assign(cost=points["cost"] - points["late_charge"])


def _run_dichotomic_search(solver: ParametricSolver, status: ProgressStatus) -> list[Optimum]:
    """Return all corners. At the price where two tie, a plan beats both or they are adjacent."""
    plans = [solver.solve_extreme(0), solver.solve_extreme(np.inf)]
    edges = list(pairwise(_compute_hull(plans, EXACT_TOLERANCE)))
    while edges:
        left, right = edges.pop()
        middle = solver.solve_between(left, right, _compute_tie_price(left, right))
        if _is_below_segment(middle, left, right, EXACT_TOLERANCE):
            plans.append(middle)
            edges += [(middle, right), (left, middle)]
            status.detail = f"{len(plans):,} plans"
    # A price at which a whole edge ties may have returned a plan from the interior of it.
    return _compute_hull(plans, EXACT_TOLERANCE)


class SearchedPlan(NamedTuple):
    """The result of one inexact solve."""

    late_count: int
    values: Floats  # MONEY and TRADED
    flows: Flows


class FrontierSearch:
    """Dichotomic search with inexact solves of ``(1 - weight) * cost + weight * traded``.

    Those are the table's last two objectives. Their minimum weighted sum is concave in the weight,
    so interpolating the bounds of the searched weights gives a bound at every weight. The gaps thus
    also cover the corners that were never found.
    """

    def __init__(self, table: OptionTable) -> None:
        self._table, self.late_bound = table, 0
        self._plans: list[SearchedPlan] = []
        self.hull: list[SearchedPlan] = []  # of the plans with the fewest late containers
        self._bounds: dict[float, float] = {}  # by weight

    def run(self, budget: WorkBudget, status: ProgressStatus) -> bool:
        """Search both ends, then the edge with the widest gap. Return whether no edge is left."""
        for weight in 0.0, 1.0:
            self._search_weight(weight, budget.split(1, END_SHARE * budget.total))
        while weights := [x for x in self._compute_tie_weights() if x not in self._bounds]:
            if budget.remaining <= EDGE_SHARE * budget.total:
                return False
            gaps = self._compute_gaps(np.array(weights))
            status.detail = f"{len(self._plans):,} plans, {describe_gap(gaps.max())}"
            self._search_weight(weights[gaps.argmax()], budget.split(1, EDGE_SHARE * budget.total))
            budget.charge(FIGURES_WORK + 1000 * len(self._plans))
        return True

    def list_points(self, freight: Freight) -> pd.DataFrame:
        """Return each corner's `SUMMED_FIGURES`, and its largest gap over its range of weights."""
        figures = (list_figures(freight, plan.flows)[SUMMED_FIGURES] for plan in self.hull)
        points = pd.DataFrame([rows.sum(skipna=False) for rows in figures])
        points["cost"] += [freight.compute_fixed_cost(plan.flows) for plan in self.hull]
        ends = [0, *self._compute_tie_weights(), 1]
        weights = np.union1d(ends, list(self._bounds))  # between these, the gap is monotonic
        gaps = pd.Series(self._compute_gaps(weights), weights)
        return points.assign(gap=[gaps.loc[low:high].max() for low, high in pairwise(ends)])

    def _compute_tie_weights(self) -> list[float]:
        """Return, for each pair of adjacent corners, the weight at which they are tied."""
        prices = [_compute_tie_price(left, right) for left, right in pairwise(self.hull)]
        return [price / (1 + price) for price in prices]

    def _compute_gaps(self, weights: Floats) -> Floats:
        """Return the relative gap between the best corner and the bound, at each of `weights`."""
        values = np.array([plan.values for plan in self.hull])
        best = (np.c_[1 - weights, weights] @ values.T).min(axis=1)
        gaps = best - np.interp(weights, *np.array(sorted(self._bounds.items())).T)
        return np.divide(gaps, best, np.zeros_like(best), where=gaps > 10 * SEARCH_TOLERANCE * best)

    def _search_weight(self, weight: float, budget: WorkBudget) -> None:
        """Search at `weight` from the best plan so far, and update the hull and the bounds."""
        table, weights = self._table, np.r_[1 - weight, weight]
        *counts, cost, traded = table.objectives
        weighted = table.with_objectives([*counts, (1 - weight) * cost + weight * traded])
        if table.fixed_cost is not None:
            weighted = replace(weighted, fixed_cost=(1 - weight) * table.fixed_cost)
        best = min(self._plans, key=lambda x: (x.late_count, x.values @ weights), default=None)
        result = solve_table(weighted, budget, start=best and best.flows, progress=False)
        values = np.array(table.evaluate(result.flows)[-2:])
        self._bounds[weight] = values @ weights - result.get_absolute_gap(table.main)
        late_count = round(result.values[0]) if table.main else 0
        self.late_bound = max(self.late_bound, round(result.bounds[0]) if table.main else 0)
        self._plans.append(SearchedPlan(late_count, values, result.flows))
        min_late_count = min(plan.late_count for plan in self._plans)
        candidates = [plan for plan in self._plans if plan.late_count == min_late_count]
        self.hull = _compute_hull(candidates, SEARCH_TOLERANCE)


type Point = Optimum | SearchedPlan


def _compute_hull[T: Point](plans: list[T], tolerance: float) -> list[T]:
    """Return the corners of the lower left convex hull of `plans`, cheapest first."""
    hull: list[T] = []
    for plan in sorted(plans, key=lambda plan: tuple(plan.values)):
        if hull and plan.values[TRADED] >= hull[-1].values[TRADED] * (1 - tolerance):
            continue
        while len(hull) > 1 and not _is_below_segment(hull[-1], hull[-2], plan, tolerance):
            hull.pop()
        if len(hull) == 1 and hull[0].values[MONEY] >= plan.values[MONEY] * (1 - tolerance):
            hull.pop()
        hull.append(plan)
    return hull


def _compute_tie_price(left: Point, right: Point) -> float:
    """Return the price of the traded figure at which two plans are equally good."""
    return (right.values[MONEY] - left.values[MONEY]) / (left.values[TRADED] - right.values[TRADED])


def _is_below_segment(middle: Point, left: Point, right: Point, tolerance: float) -> bool:
    """Return whether `middle` lies between two plans, and beats them at their tie price."""
    price, savings = _compute_tie_price(left, right), left.values - middle.values
    min_saving = tolerance * (left.values[MONEY] + price * left.values[TRADED])
    is_between = left.values[TRADED] > middle.values[TRADED] > right.values[TRADED]
    return is_between and savings[MONEY] + price * savings[TRADED] > min_saving
