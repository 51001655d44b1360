"""The planner's public functions: `plan_freight` and `frontier`."""

from collections.abc import Mapping
from math import inf

from intermodal._utils.errors import InfeasibleError, InputError, check_choice, check_nonnegative
from intermodal._utils.machine import translate_memory_error
from intermodal._utils.progress import show_progress
from intermodal.planner.frontier import (
    TRADED_FIGURES,
    Frontier,
    find_corners,
    get_frontier_objectives,
)
from intermodal.planner.inputs.schema import Names, ReadingOptions, RowFilters
from intermodal.planner.inputs.source import Input, get_source_name, read_input
from intermodal.planner.inputs.timezones import NowLike
from intermodal.planner.model.objectives import EMISSIONS, KG_PER_TONNE, build_objective
from intermodal.planner.planning import PlanRequest, make_plan
from intermodal.planner.preparation import prepare_freight
from intermodal.planner.replanning.checks import check_order_columns
from intermodal.planner.replanning.saved_plan import PlanFile, PlanInMemory
from intermodal.planner.replanning.settings import PlanSettings
from intermodal.planner.reports.freight_plan import FreightPlan
from intermodal.planner.tables.reader import Reader
from intermodal.planner.tables.sources import Source, TableSource


@translate_memory_error()
def plan_freight(
    source: Source,
    *,
    method: str = "exact",
    previous: TableSource | FreightPlan | None = None,
    now: NowLike = None,
    expected: TableSource | None = None,
    rebooking_fee: float = 0,
    whole: bool | None = None,
    carbon_price: float | None = None,
    hour_value: float | None = None,
    changes: int | None = None,
    max_co2: float | None = None,
    time_limit: float | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Names = None,
    share: Names = None,
    only: RowFilters = None,
    skip: RowFilters = None,
    find_places: bool = False,
) -> FreightPlan:
    """Find the plan with the fewest late containers and, among those, the least objective.

    The objective is the transport cost plus the rebooking fees and the charges for CO2e, for time
    and, where the input has a `late_per_day`, for lateness.

    Parameters
    ----------
    source : path, DataFrame or dict
        A cost sheet, or orders and a timetable: a workbook, a directory, or a dict from table
        names to paths or DataFrames. See docs/input.md.
    method : {"exact", "tabu", "greedy"}
        "exact" proves optimality, or reports its gap. The other two are the paper's heuristics.
    previous : FreightPlan, path or DataFrame, optional
        An earlier plan, or a .csv or .xlsx file that it saved. Among equal plans, the fewest
        containers move. Its `whole`, `carbon_price`, `hour_value`, `changes` and `max_co2` are
        inherited where these arguments are None.
    now : str or datetime, optional
        The time of planning, such as "2027-03-04 08:00", or "now" for the system clock. Journeys
        of `previous` that have started stay, and no other truck leaves earlier. It is required if
        `previous` had one.
    expected : path or DataFrame, optional
        Future orders, for which wagons are kept free. See docs/expected-orders.md.
    rebooking_fee : float
        The fee for each container that leaves its route in `previous`.
    whole : bool, optional
        Keep each order's containers together.
    carbon_price, hour_value : float, optional
        The charge for a tonne of CO2e, and for an hour of a container from ready to delivery.
    changes : {0, 1, 2}, optional
        The maximum number of changes of train for a container.
    max_co2 : float, optional
        A cap on the emissions, in tonnes of CO2e. ``math.inf`` removes an inherited cap.
    time_limit : float, optional
        Seconds for the search that loads, changes, charters or a cap may need. By default it does
        a fixed amount of work, so the same input gives the same plan.
    date_order, decimal, encoding : str, optional
        "dmy" or "mdy", "point" or "comma", and a code page, for files that are ambiguous.
    columns : dict, optional
        Custom headers, such as ``{"orders.due": "Termin", "trains.departure": "Day+Time"}``.
    ignore : list of str, optional
        Columns and sheets to leave unread, such as ``["trains.Track", "archive"]``.
    share : list of str, optional
        Columns of the orders to show on the lists for operators and hauliers.
    only, skip : dict, optional
        Rows to plan, or to leave out, such as ``{"orders.Region": ["north", "east"]}``.
    find_places : bool
        Look up places without coordinates, offline. It needs the extra ``places``.

    Returns
    -------
    FreightPlan

    Raises
    ------
    InputError
        If the input is invalid, ambiguous, or contradicts what has started.
    InfeasibleError
        If no plan meets the fixed routes, the limits and the cap.

    Examples
    --------
    >>> import pandas as pd
    >>> sheet = pd.DataFrame({"task": ["A", "B", "wagons"], "road": [9, 8, None], "T1": [4, 5, 1]})
    >>> plan_freight(sheet).assignments
      order train  containers  cost       reason  saving_against_road
    0     A    T1           1   4.0          NaN                  5.0
    1     B  road           1   8.0  trains full                  0.0
    """
    check_choice("method", method, "exact", "tabu", "greedy")
    fee = check_nonnegative("the rebooking fee", rebooking_fee)
    if previous is None and fee:
        raise InputError("a rebooking fee needs the earlier plan: give it with --previous")
    seconds = None if time_limit is None else check_nonnegative("the time limit", time_limit)
    reader = Reader(date_order, decimal, encoding)
    saved: PlanFile | PlanInMemory | None = None
    arguments = {"whole": whole, "carbon_price": carbon_price, "hour_value": hour_value}
    arguments |= {"changes": changes, "max_co2": max_co2, "expected": expected is not None}
    with show_progress("Reading"):
        if isinstance(previous, FreightPlan):
            saved = PlanInMemory(previous._solved, previous._totals["planned_with"])
        elif previous is not None:
            saved = PlanFile(reader, previous)
        earlier = saved.settings if saved else PlanSettings()
        settings = earlier.override_fields(**arguments)
        options = ReadingOptions(columns, ignore, only, skip, find_places, settings.whole, now)
        options = options._replace(expected=expected, share=share)
        if saved:
            options = options._replace(previous_orders=frozenset(saved.order_names))
            options = options._replace(get_booked_departures=saved.get_departures)
        given = read_input(reader, source, options)
    check_order_columns(given, earlier.order_columns)
    mappings = [f"{k}={x}" for k, x in (columns or {}).items() if k.lower().startswith("orders.")]
    settings = settings._replace(order_columns=tuple(mappings))
    if method != "exact":
        _check_heuristic(method, given, settings, saved is not None, seconds is not None)
    if earlier.expected and expected is None:
        reader.add_warning("the previous plan was made with --expected, but this keeps no wagons")

    notes = []  # on what the previous plan contributes, which may also explain an error
    inherited = {name: getattr(settings, name) for name, x in arguments.items() if x is None}
    if flags := PlanSettings(**inherited).format_flags():
        notes.append(f"Inherited from the previous plan: {flags}")
    cap = settings.max_co2 if settings.max_co2 < inf else None
    objective = build_objective(given.freight, settings.carbon_price, settings.hour_value)
    try:
        with show_progress("Preparing"):
            objectives = [objective] if cap is None else [objective, EMISSIONS]
            saved_plan = saved.load(given) if saved else None
            prepared = prepare_freight(reader, given, objectives, settings, saved_plan)
        if prepared.previous and (carried_kg := prepared.previous.carried_co2_kg):
            notes.append(
                f"The cap also counts {carried_kg / KG_PER_TONNE:,.6g} t of CO2e of started orders "
                "that have left the input. One re-plan with --no-max-co2 resets that to 0"
            )
        plan = make_plan(prepared, PlanRequest(method, objective, fee, seconds, cap))
    except (InputError, InfeasibleError) as error:
        for note in notes:
            error.add_note(note)
        raise
    if plan.remainder.has_loads and any(price.any() for price in plan.result.wagon_prices or []):
        notes.append("A wagon's worth is an estimate: it holds only if the loads allow its use")
    metadata = {
        "input": get_source_name(source),
        "planned_with": settings.format_flags(),
        "warnings": reader.warnings,
        "notes": reader.notes + notes,
    }
    return FreightPlan(plan, metadata, reader.paths)


def _check_heuristic(
    method: str, given: Input, settings: PlanSettings, has_previous: bool, has_time_limit: bool
) -> None:
    """Refuse the features that the paper's heuristics do not support."""
    network, fixed = given.freight.network, given.fixed.trains.values()
    has_fixed_change = network and any(network.count_boardings(chain) > 1 for chain in fixed)
    features = {
        "--previous": has_previous,
        "a time limit": has_time_limit,
        "--expected": settings.expected,
        "--changes": settings.changes > 0,
        "a fixed journey with changes": has_fixed_change,
        "a train's fixed_cost": given.freight.fixed_cost.any(),
        "--max-co2": settings.max_co2 < inf,
    }
    if names := " or ".join(name for name, is_used in features.items() if is_used):
        raise InputError(f"only the exact method can plan with {names}, not {method!r}")


@translate_memory_error()
def frontier(
    source: Source,
    *,
    against: str = "co2",
    progress: bool = False,
    now: NowLike = None,
    whole: bool = False,
    changes: int = 0,
    time_limit: float | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Names = None,
    only: RowFilters = None,
    skip: RowFilters = None,
    find_places: bool = False,
) -> Frontier:
    """Find each plan that is optimal over some range of carbon prices, or of hour values.

    These are the vertices of the convex frontier, each with the fewest late containers. Plans
    between the vertices are not listed. If a search is needed, each vertex reports its gap.

    Parameters
    ----------
    source : path or dict
        Orders and a timetable, as for `plan_freight`.
    against : {"co2", "hours"}
        The figure to trade against cost.
    progress : bool
        Show the count of plans on standard error.
    time_limit : float, optional
        Seconds for all searches together.
    now, whole, changes, date_order, decimal, encoding, columns, ignore, only, skip, find_places
        As for `plan_freight`.

    Returns
    -------
    Frontier

    Examples
    --------
    >>> from intermodal import lab
    >>> points = frontier(lab.example_tables()).points
    >>> points["cost"].is_monotonic_increasing, points["co2_kg"].is_monotonic_decreasing
    (True, True)
    """
    check_choice("against", against, *TRADED_FIGURES)
    seconds = None if time_limit is None else check_nonnegative("the time limit", time_limit)
    settings = PlanSettings().override_fields(whole=whole, changes=changes)
    reader = Reader(date_order, decimal, encoding)
    with show_progress("Reading"):
        options = ReadingOptions(columns, ignore, only, skip, find_places, settings.whole, now)
        given = read_input(reader, source, options)
        objectives = get_frontier_objectives(given.freight, against)
        freight = prepare_freight(reader, given, objectives, settings).freight
    corners = find_corners(freight, against, progress, seconds)
    request = {"input": get_source_name(source), "now": freight.now}
    diagnostics = {"warnings": reader.warnings, "notes": reader.notes}
    return Frontier(corners, {**request, **diagnostics}, reader.paths)
