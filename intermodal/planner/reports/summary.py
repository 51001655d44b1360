"""The summary of a plan, at the top of the terminal output, the workbook and the page."""

from collections.abc import Iterator
from math import isclose
from typing import Any

import pandas as pd

from intermodal._utils.errors import format_count, format_list
from intermodal.plan import describe_gap
from intermodal.planner.reports.formatting import format_computed
from intermodal.planner.reports.report import SummaryLine

Totals = dict[str, Any]  # by the keys of the JSON, which docs/saved-plans.md lists
INPUT_QUALIFIER = "for the input as read"  # qualifies the result after a warning about the input
SUM_TOLERANCE = 1e-12  # a smaller relative difference is rounding error
MAX_LATE_ORDERS = 5  # named in the summary; with more, the table Late orders lists them all
LABEL_WIDTH, VALUE_WIDTH = 33, 14  # the longest label, and 999,999,999.99


def build_summary_lines(totals: Totals, assignments: pd.DataFrame) -> Iterator[SummaryLine]:
    """Yield the summary lines in order, omitting those whose value is unknown."""
    cost, objective = totals["cost"], totals["objective"]
    if isclose(objective, cost, rel_tol=SUM_TOLERANCE) and not totals["rebooking_fee"]:
        yield SummaryLine("Total cost", cost, describe_quality(totals))
    else:
        yield SummaryLine("Total cost", cost, "transport alone")
        yield SummaryLine("With charges and fees", objective, describe_quality(totals))
    if fixed_cost := totals["fixed_cost"]:
        yield SummaryLine("Fixed cost of chartered trains", fixed_cost, "in the total cost")
    if totals["road_only_cost"] is not None:
        yield _build_saving_line("all by road", totals["road_only_cost"], cost)
    if totals["greedy_cost"] is not None:
        yield _build_saving_line("the greedy rule", totals["greedy_cost"], cost)

    if (previous := totals["previous_cost"]) is not None:
        change = round(cost - previous, 4)  # a saved plan's costs are rounded
        remark = f"from {format_computed(previous)}, with new and cancelled orders"
        yield SummaryLine("Change since the previous plan", change, remark)
        yield SummaryLine("Rebooked containers", totals["rebooked_containers"])
    if started := totals["started_containers"]:
        yield SummaryLine("Started containers", started, "under way or delivered")
    if (keeping_cost := totals["keeping_cost"]) is not None:
        yield SummaryLine("Wagons kept free", totals["wagons_kept"], "for expected orders")
        yield SummaryLine("Cost of keeping them", keeping_cost, "today, if no such order comes")

    containers = assignments["containers"]
    by_rail = int(containers[assignments["train"] != "road"].sum())
    yield SummaryLine("Containers by rail", by_rail, _format_share(by_rail, int(containers.sum())))
    if "late" in assignments:
        yield _build_late_line(totals, assignments)
    if (co2_kg := totals["co2_kg"]) is not None:
        yield SummaryLine("CO2e, kg", round(co2_kg))
        if (road_co2_kg := totals["road_only_co2_kg"]) is not None:
            yield _build_saving_line("all by road, kg", round(road_co2_kg), round(co2_kg))
    if (cap := totals["max_co2"]) is not None:
        remark = "against the best plan with no cap"
        if late := totals["cap_late_containers"]:
            remark += f", which has {late:,} fewer late"
        if totals["cap_cost"] is None:
            remark = "not known, as the time limit left no time for it"
        elif not totals["cap_cost_is_exact"]:
            remark += "; an estimate, without a proof"
        yield SummaryLine(f"Cost of the cap of {cap:,.10g} t", totals["cap_cost"], remark)


def format_summary(totals: Totals, assignments: pd.DataFrame) -> str:
    """Format the summary lines in aligned columns, for the terminal."""
    return "\n".join(
        f"{label:<{LABEL_WIDTH}}{format_computed(value):>{VALUE_WIDTH}}  {remark}".rstrip()
        for label, value, remark, _ in build_summary_lines(totals, assignments)
    )


def describe_source(totals: Totals) -> str:
    """Format the input's name and the planning time, omitting either if it is None."""
    as_of = totals["now"] and f"as of {format_computed(totals['now'])}"
    return " · ".join(filter(None, [totals["input"], as_of]))


def describe_scope(totals: Totals, assignments: pd.DataFrame, trains: pd.DataFrame) -> str:
    """Format the source, the counts and the date range of the plan as one line."""
    parts = [
        describe_source(totals),
        format_count(assignments["order"].nunique(), "order"),
        format_count(assignments["containers"].sum(), "container"),
        f"{(trains['used'] > 0).sum():,} of {format_count(len(trains), 'train')} used",
    ]
    if "departure" in assignments:
        first, last = assignments["departure"].dropna().min(), assignments["arrival"].dropna().max()
        if pd.notna(first) and pd.notna(last):
            parts.append(f"{format_computed(first.date())} to {format_computed(last.date())}")
    return " · ".join(filter(None, parts))


def describe_quality(totals: Totals) -> str:
    """Describe the plan's proof of optimality or its gap, with the conditions that apply."""
    text = "least" if totals["optimal"] else describe_gap(totals["gap"])
    if totals["wagons_kept"] is not None and not totals["optimal"]:
        text = f"with wagons kept for expected orders, {text} for the known orders alone"
    if totals["warnings"]:
        text += f" {INPUT_QUALIFIER}"
    elif totals["optimal"]:
        text = "proven least"
    if fee := totals["rebooking_fee"]:
        text += f", counting a fee of {fee:,.10g} for each move"
    conditions = ["what has started"] if totals["started_containers"] else []
    if totals["max_co2"] is not None:
        conditions.append("the cap")
    if late := _count_unpriced_late(totals):
        is_fewest = late == totals["late_bound"]
        conditions.append("the fewest late" if is_fewest else f"at most {late:,} late")
    if conditions:
        text += f", given {' and '.join(conditions)}"
    if totals["method"] != "exact":
        text = f"by the {totals['method']} method, with no proof: {text}"
    return text


def describe_late_bound(late: int, bound: int) -> str:
    """Describe the lower `bound` on `late` containers, or return "" if it is attained."""
    return f"not proven the fewest, which may be as low as {bound:,}" if bound < late else ""


def _build_saving_line(name: str, baseline: float, value: float) -> SummaryLine:
    """Compare the plan's value with that of the baseline called `name`."""
    saving = 0 * baseline if isclose(baseline, value, rel_tol=SUM_TOLERANCE) else baseline - value
    label = f"{'Saving against' if saving >= 0 else 'Extra over'} {name}"
    return SummaryLine(label, abs(saving), _format_share(saving, baseline))


def _build_late_line(totals: Totals, assignments: pd.DataFrame) -> SummaryLine:
    """Count the late containers, and name their orders or the table that lists them."""
    names = assignments["order"][assignments["late"]].unique()
    orders, table_key = format_list(names, MAX_LATE_ORDERS), ""
    if len(names) > MAX_LATE_ORDERS:
        orders, table_key = f"{orders}, listed under Late orders", "late_orders"
    caveat = describe_late_bound(_count_unpriced_late(totals), totals["late_bound"])
    priced, charge = totals["priced_late_containers"], format_computed(totals["late_charge"])
    charged = priced and f"{priced:,} of them at a charge of {charge} in all"
    remark = "; ".join(filter(None, [orders, charged, caveat]))
    return SummaryLine("Late containers", totals["late_containers"], remark, table_key)


def _count_unpriced_late(totals: Totals) -> int:
    return int(totals["late_containers"] - totals["priced_late_containers"])


def _format_share(part: float, whole: float) -> str:
    return f"{100 * abs(part / whole) if whole else 0:.1f} % of {format_computed(whole)}"
