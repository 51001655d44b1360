"""The planner against HiGHS, with changes of train and with chartered trains.

HiGHS's journeys are listed here from the same tables, with none of the planner's code.
"""

from functools import partial

import numpy as np
import pandas as pd

import intermodal as im
from intermodal.constrained.option_table import Cap, OptionTable
from intermodal.problem import ROAD, Floats
from intermodal.study.benchmarks import general_solvers
from intermodal.study.benchmarks.general_solvers import BenchmarkCase, SolverResult
from intermodal.study.lifelike import RATE_CARD, START, compute_road_km
from intermodal.study.networks import Tables, generate_national_week, generate_week

CHARTERED_SIZES = (200, 20), (2000, 100), (20_000, 200)
HIGHS_SECONDS = 60
ENDPOINTS = "origin", "destination"


def run_benchmark(seed: int = 0) -> pd.DataFrame:
    """Return a row for the national timetable with one change, and for each chartered week."""
    weeks = [generate_week(*size, seed, charters=True) for size in CHARTERED_SIZES]
    national = compare_with_highs("national", [generate_national_week(seed=seed)], changes=1)
    return pd.concat([national, compare_with_highs("chartered", weeks, 0)], ignore_index=True)


def compare_with_highs(name: str, inputs: list[Tables], changes: int) -> pd.DataFrame:
    """Return both solvers' costs, gaps in % and processor seconds, for each of `inputs`."""
    cases = []
    for tables in inputs:
        table = list_journeys(tables, changes).with_cap(None)
        settings = {"case": name, "orders": len(table.containers), "trains": len(table.wagons)}
        settings["journeys"] = len(table.route)
        cases.append((settings, BenchmarkCase(table, source=tables)))
    planner = partial(_run_planner, changes=changes)
    highs = partial(general_solvers.solve_with_highs, time_limit=HIGHS_SECONDS)
    runs = general_solvers.run_solvers(cases, {"planner": planner, "highs": highs})
    table = runs[list(settings)]
    for prefix, solver in ("", "planner"), ("highs_", "highs"):
        table[f"{prefix}cost"] = runs[solver]
        table[f"{prefix}gap"] = 100 * (1 - runs[f"{solver}_bound"] / runs[solver])
        table[f"{prefix}seconds"] = runs[f"{solver}_seconds"]
    return table


def _run_planner(case: BenchmarkCase, changes: int) -> SolverResult:
    plan = im.plan_freight(case.source, changes=changes)
    return SolverResult(plan.cost, plan.bound, plan.optimal)


def list_journeys(tables: Tables, changes: int) -> OptionTable:
    """List road, which must be on time, and the journeys that are on time and cheaper.

    `changes` is 0 or 1. The table has an infinite cap on the trucks' kilometres.
    """
    orders, trains = tables["orders"], tables["trains"]
    places = tables["places"].set_index("place")[["latitude", "longitude"]]
    starts, ends = (places.loc[trains[column]].to_numpy() for column in ENDPOINTS)
    origins, destinations = (places.loc[orders[column]].to_numpy() for column in ENDPOINTS)
    departure, arrival = _to_hours(trains["departure"]), _to_hours(trains["arrival"])
    ready, due = _to_hours(orders["ready"]), _to_hours(orders["due"])
    dwell, speed = RATE_CARD["terminal_hours"], RATE_CARD["road_speed_kmh"]

    first = last = np.arange(len(trains))
    if changes:
        is_connected = trains["destination"].to_numpy()[:, None] == trains["origin"].to_numpy()
        inbound, outbound = np.nonzero(is_connected & (arrival[:, None] + 2 * dwell <= departure))
        first, last = np.r_[first, inbound], np.r_[last, outbound]
    legs = np.c_[first + 1, np.where(last == first, ROAD, last + 1)]
    rail_cost = np.r_[0, trains["price"] + RATE_CARD["handling"]][legs].sum(axis=1)

    rows = []
    for order, (origin, destination) in enumerate(zip(origins, destinations, strict=True)):
        first_km, last_km = compute_road_km(origin, starts), compute_road_km(ends, destination)
        is_reachable = ready[order] + first_km / speed + dwell <= departure
        is_on_time = arrival + dwell + last_km / speed <= due[order]
        km = np.r_[compute_road_km(origin, destination), first_km[first] + last_km[last]]
        road_cost = RATE_CARD["road_per_km"] * km[0]
        cost = np.r_[road_cost, rail_cost + RATE_CARD["drayage_per_km"] * km[1:]]
        is_useful = is_reachable[first] & is_on_time[last] & (cost[1:] < road_cost)
        routes = np.flatnonzero(np.r_[True, is_useful])
        rows.append((routes.astype(np.int32), cost[routes], km[routes].round()))
    route, cost, km = map(np.concatenate, zip(*rows, strict=True))
    return OptionTable(
        start=np.r_[np.flatnonzero(route == ROAD), len(route)],
        route=route,
        objectives=[cost],
        main=0,
        row_names=list(orders["order"]),
        containers=orders["containers"].to_numpy(),
        has_road=np.ones(len(orders), bool),
        whole=np.zeros(len(orders), bool),
        train_names=list(trains["train"]),
        wagons=trains["wagons"].to_numpy(),
        legs=np.r_[[[ROAD, ROAD]], legs] if changes else None,
        fixed_cost=trains["fixed_cost"].to_numpy(float) if "fixed_cost" in trains else None,
        cap=Cap(km, np.inf),
    )


def _to_hours(times: pd.Series) -> Floats:
    return ((times - START) / pd.Timedelta(hours=1)).to_numpy()
