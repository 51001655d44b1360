"""Solution quality under time limits, and the cost of the default work budget."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import intermodal as im
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.option_table import OptionTable
from intermodal.experiments.runner import Case, compute_gap, measure_solvers
from intermodal.generator import create_random_state
from intermodal.problem import ROAD, Problem
from intermodal.study.benchmarks import general_solvers
from intermodal.study.benchmarks.changes_and_charters import list_journeys
from intermodal.study.benchmarks.general_solvers import BenchmarkCase
from intermodal.study.benchmarks.heuristics import round_down
from intermodal.study.networks import generate_week

BUILD_SECONDS = 120  # that a general solver may take to build its model, before it is killed
# The probability that a random mix has each feature of the tables, and each of the command.
INPUT_FEATURES = {"hubs": 0.6, "charters": 0.4, "loads": 0.4}
COMMAND_FEATURES = {"whole": 0.3, "cap": 0.3, "frontier": 0.2}
MIN_ORDERS = 50


def run_benchmark(limits: Sequence[float], seed: int, order_count: int = 20_000) -> pd.DataFrame:
    """Return a row for each input and time limit, with costs in % above the best bound.

    ``seconds`` is our time. If it exceeds the limit, the general solvers get as long. They run
    once, from a given plan, and their time starts when their model is built.
    """
    peers = general_solvers.get_general_solvers(max(limits) + 1)
    search = general_solvers.solve_with_search
    solvers = peers | {str(limit): partial(search, time_limit=limit) for limit in limits}
    cases = [({"input": name}, case) for name, case in _generate_cases(order_count, seed)]
    runs, rows = general_solvers.run_solvers(cases, solvers, max(limits) + BUILD_SECONDS), []
    for run in runs.to_dict("records"):
        for limit in limits:
            seconds, costs = run[f"{limit}_seconds"], {"guided": run[str(limit)]}
            for name in peers:
                times, values = np.reshape(run[f"{name}_trace"] or [(0, np.nan)], (-1, 2)).T
                costs[name] = values[times - times[0] <= max(limit, seconds)].min()
            gaps = compute_gap(pd.Series(costs), run["best_bound"])
            rows.append({"input": run["input"], "limit": limit, "seconds": seconds, **gaps.clip(0)})
    return pd.DataFrame(rows)


def _generate_cases(n: int, seed: int) -> Iterator[tuple[str, BenchmarkCase]]:
    """Yield each input with its name. All but the capped one start with everything by road."""

    def create_case(table: OptionTable) -> BenchmarkCase:
        table = table.with_objectives([table.objectives[0].round(2)])  # CP-SAT counts in cents
        return BenchmarkCase(table, round_down(table, np.zeros(len(table.route))))

    t = max(n // 100, 20)
    yield "heavier is cheaper", create_case(_generate_type_d(n, max(n // 200, 5), seed))
    hubs = list_journeys(generate_week(n, t, seed, hubs=True), changes=1).with_cap(None)
    yield "hubs", create_case(hubs)
    yield "hubs, whole orders", create_case(replace(hubs, whole=np.ones(n, bool)))
    charters = list_journeys(generate_week(n, t, seed, charters=True), changes=0)
    yield "charters", create_case(charters.with_cap(None))

    # The cap is halfway from the fewest truck kilometres, which is the start, to a cheap plan's.
    table = create_case(list_journeys(generate_week(n // 10, t // 2, seed, charters=True), 0)).table
    assert table.cap
    cleanest = solve_table(table.relax_to_wagons().with_objectives([table.cap.uses])).flows
    cheap = solve_table(table.with_cap(None), WorkBudget(effort=0.05), progress=False).flows
    maximum = (table.compute_cap_usage(cleanest) + table.compute_cap_usage(cheap)) // 2
    yield "charters and a cap", BenchmarkCase(table.with_cap(maximum), cleanest)


def _generate_type_d(n: int, t: int, seed: int) -> OptionTable:
    """Generate a generalized assignment problem like the hard "type D", with road added."""
    random = create_random_state(seed, n, t)
    weight = random.randint(1, 101, (n, t))
    cost = np.insert(111 - weight + random.randint(-10, 11, (n, t)), ROAD, 400, axis=1)
    limits = {"weight": (weight, np.floor(0.8 * weight.sum(axis=0) / t))}
    return OptionTable.from_problem(Problem(cost, np.full(t, n), limits=limits))


def compare_default_budget(seeds: Sequence[int], max_orders: int = 20_000) -> pd.DataFrame:
    """Run the planner on a random mix of features for each seed, by default and with a 5 s limit.

    Return each mix with both runs' processor seconds and gaps in %. The sizes are log-uniform.
    """
    solvers = {"default": partial(_run_planner), "limited": partial(_run_planner, time_limit=5)}
    mixes = [_generate_mix(seed, max_orders) for seed in seeds]
    runs = measure_solvers(mixes, solvers, lambda _, gap: {"gap": 100 * gap}, max_workers=1)
    seconds, gaps = runs["cpu_seconds"].add_suffix("_seconds"), runs["gap"].add_suffix("_gap")
    return pd.DataFrame([settings for settings, _ in mixes]).join([seconds, gaps])


def _generate_mix(seed: int, max_orders: int) -> tuple[Case, Callable[..., Any]]:
    """Return the settings of a random mix that needs a search, and its planner command."""
    random, features = create_random_state(seed), list[str]()
    n = round(MIN_ORDERS * (max_orders / MIN_ORDERS) ** min(1.1 * random.rand(), 1))
    probabilities = INPUT_FEATURES | COMMAND_FEATURES
    while features in ([], ["frontier"]) or {"cap", "frontier"} <= set(features):
        features = [name for name, share in probabilities.items() if random.rand() < share]
    flags = {name: name in features for name in INPUT_FEATURES}
    tables = generate_week(n, min(10 * round(0.2 * n**0.5), 200), seed, **flags)
    command: Callable[..., Any] = im.frontier if "frontier" in features else im.plan_freight
    command = partial(command, tables, changes=int(flags["hubs"]), whole="whole" in features)
    if "cap" in features:  # halfway between a cheap plan and a clean one
        plans = (command(carbon_price=price, time_limit=0) for price in (0, 1e4))
        command = partial(command, max_co2=sum(plan.to_dict()["co2_kg"] for plan in plans) / 2000)
    return {"seed": seed, "orders": n, "features": ", ".join(features)}, command


def _run_planner(command: Callable[..., Any], time_limit: float | None = None) -> float:
    """Return the relative gap of the command's result."""
    return float(command(time_limit=time_limit).to_dict()["gap"])
