"""The result of `plan_freight`."""

from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from intermodal._utils.errors import format_count
from intermodal.planner.planning import SolvedPlan
from intermodal.planner.reports import dispatch, plan_tables, summary
from intermodal.planner.reports.formatting import format_usage, get_limit_columns
from intermodal.planner.reports.report import Report, ReportTable, format_table
from intermodal.planner.reports.result import Result, to_json_records, to_json_value

TERMINAL_PLAN_COLUMNS = ["order", "train", "containers", "cost", "arrival", "reason"]
TERMINAL_TRUCK_COLUMNS = ["order", "status", "containers", "from", "to", "pick_up"]
TERMINAL_TRUCK_COLUMNS += ["previous_pick_up", "was"]
TERMINAL_ROWS, TERMINAL_CHANGE_ROWS, TERMINAL_PRICE_ROWS = 8, 20, 5  # to fit on one screen
NO_ORDERS = "There is nothing to move."
LATE_COLUMNS = ["order", "train", "containers", "destination", "due", "arrival"]


class FreightPlan(Result):
    """A freight plan. Print it for a summary.

    Attributes
    ----------
    cost, objective : float
        The transport cost, and that cost plus the charges and the rebooking fees.
    bound, gap : float
        No plan with as few late containers has an objective below `bound`, and `gap` is
        ``(objective - bound) / objective``.
    optimal : bool
        Whether the plan is proven optimal.
    assignments, trains, changes : pandas.DataFrame
        A row for each order and route, for each train, and for each change to the previous plan.
        docs/saved-plans.md lists the columns.
    """

    def __init__(self, solved: SolvedPlan, metadata: dict[str, Any], inputs: list[Path]) -> None:
        """`metadata` has the JSON keys that describe the input and the request."""
        self._solved, freight, network = solved, solved.freight, solved.freight.network
        self.cost: float = solved.totals["cost"]
        self.objective: float = solved.totals["objective"]
        self.bound: float = solved.totals["bound"]
        self.gap: float = solved.totals["gap"]
        self.optimal: bool = solved.totals["optimal"]
        self.assignments = plan_tables.build_assignments(solved)
        self.trains, self.changes = plan_tables.build_trains(solved), solved.changes
        default_rates = dict(sorted(network.rate.defaults_used.items())) if network else {}
        super().__init__({**solved.totals, "default_rates": default_rates, **metadata}, inputs)
        # The orders' own columns come last, and their headers may have gained a suffix.
        headers = self.assignments.columns[self.assignments.shape[1] - len(freight.carried) :]
        self._carried = dict(zip(headers, freight.carried, strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints. docs/saved-plans.md lists the keys."""
        own_columns = self.assignments[list(self._carried)]
        rows = self.assignments.drop(columns=own_columns.columns).replace({"train": {"road": None}})
        tables = {"assignments": rows, "changes": self.changes}
        tables |= {"booking_changes": self._booking_changes, "trains": self.trains}
        for table in plan_tables.build_schedule_tables(self._solved, self.assignments, self.trains):
            tables[table.key] = table.rows
        if self._solved.freight.network:  # programs treat each of the `trucks` as a job
            legs = self._trucks.rows.drop(columns=list(self._trucks.carried))
            cancelled = legs.query("status == 'cancelled'") if self._solved.previous else legs[:0]
            tables |= {"trucks": legs.drop(cancelled.index), "cancelled_trucks": cancelled}
        records = {key: to_json_records(rows) for key, rows in tables.items()}
        carried = to_json_records(own_columns, digits=17)  # which is exact
        for record, cells in zip_longest(records["assignments"], carried):
            record["carried"] = cells or {}
        return {**to_json_value(self._totals), **records}

    def figures(self) -> dict[str, Any]:
        """Return matplotlib figures: "train_loads" if there are trains, "map" given coordinates."""
        from intermodal.planner.reports import charts

        figures: dict[str, Any] = {}
        if len(self.trains):
            caveat = "" if self.optimal else f"The plan is {summary.describe_quality(self._totals)}"
            is_estimate = self._solved.freight.has_loads
            figures["train_loads"] = charts.plot_train_loads(self.trains, caveat, is_estimate)
        if flow_map := self._build_flow_map():
            figures["map"] = charts.plot_flow_map(flow_map)
        return figures

    def __repr__(self) -> str:
        totals, tables = self._totals, self._build_tables()
        paragraphs = [summary.format_summary(totals, self.assignments)]
        paragraphs.append(summary.describe_scope(totals, self.assignments, self.trains))
        paragraphs += _format_trains(self.trains, self.optimal)
        if self._solved.previous:
            legs = self._list_changed_legs().filter(TERMINAL_TRUCK_COLUMNS)
            to_do = _format_head("To do", tables[0].rows, TERMINAL_CHANGE_ROWS)
            paragraphs.append(to_do or self._describe_no_changes())
            paragraphs.append(_format_head("Trucks", legs.dropna(axis=1, how="all")))
        else:
            rows = self.assignments.filter(TERMINAL_PLAN_COLUMNS).dropna(axis=1, how="all")
            rows = rows.rename(columns={"reason": "Reason"} if self._solved.kept else {})
            paragraphs.append(_format_head("Plan", rows) or NO_ORDERS)
        paragraphs += [_format_head(x.title, x.rows, x.terminal_rows) for x in tables]
        return self._join_paragraphs(*paragraphs)

    def _build_report(self) -> Report:
        totals, tables = self._totals, (self.assignments, self.trains)
        return Report(
            title="Freight plan",
            scope=summary.describe_scope(totals, *tables),
            source=summary.describe_source(totals),
            warnings=totals["warnings"],
            notes=self._list_notes(),
            lines=list(summary.build_summary_lines(totals, self.assignments)),
            tables=[
                x for x in (*self._build_tables(), self._trucks) if len(x.rows) or x.empty_text
            ],
            bookings=dispatch.build_booking_lists(
                self._solved, *tables, self._booking_changes, self._carried
            ),
            build_flow_map=self._build_flow_map,
        )

    def _build_tables(self) -> list[ReportTable]:
        """Build the tables to display, in the order of the sheets, except for the truck legs."""
        solved, rows, trains = self._solved, self.assignments, self.trains
        changes = dispatch.prepend_charter_changes(self.changes, self._booking_changes)
        no_changes = self._describe_no_changes() if solved.previous else ""
        hidden = ["fixed_cost"] if solved.freight.network else ["fixed_cost", "departure"]
        by_train = self._booking_changes.drop(columns=hidden)
        if trains["wagon_price"].isna().any():
            trains = trains.drop(columns=["wagon_price", "late_avoided"], errors="ignore")
        titles = {"reason": "Reason"} if solved.kept else {}  # rows by rail have one too
        stored = plan_tables.add_stored_data(rows, solved, self._totals["planned_with"])
        tables = [
            ReportTable("Changes", changes, no_changes),
            ReportTable("Changes by train", by_train, terminal_rows=10),
            ReportTable("Plan", rows, NO_ORDERS, self._carried, titles, stored),
            ReportTable("Trains", trains, "There are no trains."),
        ]
        if solved.freight.network:
            late = rows.loc[rows["late"], LATE_COLUMNS]
            if late["order"].nunique() > summary.MAX_LATE_ORDERS:
                tables.append(ReportTable("Late orders", late, terminal_rows=5))
        return tables + plan_tables.build_schedule_tables(solved, rows, self.trains)

    def _build_csv_table(self) -> ReportTable:
        rows = self.assignments
        if self._solved.previous:
            rows = plan_tables.merge_changes(rows, self.changes)
        if self._totals["method"] == "exact" and not self.optimal:
            rows = rows.assign(plan_quality=summary.describe_quality(self._totals))
        rows = plan_tables.add_stored_data(rows, self._solved, self._totals["planned_with"])
        return ReportTable("Plan", rows, carried=self._carried)

    def _build_flow_map(self) -> Any:
        """Return the `FlowMap` of truck legs and used trains, or None without coordinates."""
        from intermodal.planner.reports.flow_map import build_flow_map

        network = self._solved.freight.network
        return network and build_flow_map(network.places, self._trucks.rows, self.trains)

    def _describe_no_changes(self) -> str:
        """Return the message for a re-plan that changes no booking."""
        if count := len(self._list_changed_legs()):
            return f"No booking changes. Tell the hauliers of {format_count(count, 'truck leg')}."
        return "Nothing changes."

    def _list_changed_legs(self) -> pd.DataFrame:
        """Return the truck legs of a re-plan that are new, changed or cancelled."""
        return self._trucks.rows.query("status != 'unchanged'")

    @cached_property
    def _booking_changes(self) -> pd.DataFrame:
        return dispatch.list_booking_changes(self._solved, self.trains)

    @cached_property
    def _trucks(self) -> ReportTable:
        return dispatch.build_trucks_table(self._solved)


def _format_trains(trains: pd.DataFrame, is_optimal: bool) -> list[str]:
    """Format the trains' loads, remarks, kept wagons and wagon prices for the terminal."""
    booked, limits, paragraphs = trains[trains["used"] > 0], get_limit_columns(trains), []
    if len(limits) > 1:
        loads = booked[["train"]]
        for name, (used, capacity) in limits.items():
            loads[name] = list(map(format_usage, booked[used], booked[capacity], strict=True))
        paragraphs.append(_format_head("Loads", loads))
    if "remarks" in trains:
        remarks = booked[["train", "remarks"]].dropna()
        paragraphs.append(_format_head("Remarks on booked trains", remarks))
    if "wagons_kept" in trains:
        kept = trains.loc[trains["wagons_kept"] > 0, ["train", "wagons", "used", "wagons_kept"]]
        kept = kept.sort_values("wagons_kept", ascending=False, kind="stable")
        paragraphs.append(_format_head("Wagons kept free", kept))
    if is_optimal and trains["wagon_price"].notna().all():
        keys = list(trains.filter(["late_avoided", "wagon_price"]))
        best = trains[(trains[keys] > 0).any(axis=1)].nlargest(TERMINAL_PRICE_ROWS, keys)
        columns = ["train", "wagons", "wagon_price"]
        if "late_avoided" in best and best["late_avoided"].any():
            columns.append("late_avoided")
        prices = _format_head("One more wagon is worth most on", best[columns])
        paragraphs.append(prices or "One more wagon would save nothing, on any train.")
    return paragraphs


def _format_head(title: str, rows: pd.DataFrame, row_count: int = TERMINAL_ROWS) -> str:
    """Format the first `row_count` rows under `title`. Return "" if that is no row."""
    if rows.empty or not row_count:
        return ""
    text = f"{title}:\n{format_table(rows.head(row_count))}"
    if (omitted := len(rows) - row_count) > 0:
        text += f"\n  and {format_count(omitted, 'more row')}: save them with --out plan.xlsx"
    return text
