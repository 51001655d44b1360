"""A rolling-horizon simulation of orders that arrive during a week (notebook 10).

A policy books the known orders every STEP_HOURS. It may change a booking for a fee until the
container starts: by rail at the latest start that catches the train, and by road when it is ready.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import scipy
from joblib import Parallel, delayed

from intermodal._utils.errors import InputError, check_choice
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.option_table import OptionTable
from intermodal.constrained.reserve import ExpectedDemand, solve_with_reserve
from intermodal.experiments.execution import DEFAULT_MAX_WORKERS
from intermodal.generator import create_random_state, generate
from intermodal.problem import ROAD, Floats, Ints, Problem
from intermodal.solvers import solve, tabu_search
from intermodal.study.lifelike import DAYS, generate_lifelike_week

STEP_HOURS = 6  # between two plans
UNBOOKED = -1  # in place of an option index
WEEK_COUNT = 3  # of orders: the first week is simulated, and the others supply its forecast
MIN_PARALLEL_ORDERS = 4000  # fewer in total do not repay the start-up of worker processes
MYOPIC_POLICIES = ["first_come", "tabu", "exact", "exact_early"]  # these use no forecast


class Scenario(NamedTuple):
    """The parameters of a simulation. The first six fields are columns of `late_orders_runs`."""

    family: str  # "lifelike", or "paper" for the paper's generator
    notice: float  # an order is announced up to this many hours before it is ready
    room: float  # the ratio of wagons to containers in an average week
    fee: float  # per rebooked container; inf forbids rebooking
    volume: float = 1.0  # the ratio of forecast orders to true orders
    wrong_lanes: bool = False  # whether the forecast has each lane's orders on the next lane
    extra_policies: tuple[str, ...] = ()  # further keys of POLICIES to simulate


class Arrivals(NamedTuple):
    """The containers of one instance. Times are in hours."""

    cost: Floats  # [container, option], with road as option 0 and inf where an option is closed
    latest_start: Floats  # [container, option]: a later start misses the train or the due time
    ready: Floats
    announced: Floats  # a multiple of STEP_HOURS, and no later than `ready`


class SimulationState(NamedTuple):
    """The information that a policy receives."""

    problem: Problem  # the known containers that have not started, oldest first, fees included
    bookings: Ints  # the current option of each, or UNBOOKED
    latest_start: Floats  # [container, option]
    expected: ExpectedDemand  # the part of the forecast that is not yet announced


Policy = Callable[[SimulationState], Ints]


def book_first_come(state: SimulationState) -> Ints:
    """Give each new container its cheapest option with spare capacity, and never rebook."""
    bookings = state.bookings.copy()
    spare = np.r_[len(bookings), state.problem.wagons]
    spare -= np.bincount(bookings[bookings != UNBOOKED], minlength=len(spare))
    for container in np.flatnonzero(bookings == UNBOOKED):
        bookings[container] = np.where(spare > 0, state.problem.cost[container], np.inf).argmin()
        spare[bookings[container]] -= 1
    return bookings


def book_by_tabu_search(state: SimulationState) -> Ints:
    """Run the paper's search from the current bookings, with new containers on road."""
    start = np.where(state.bookings == UNBOOKED, ROAD, state.bookings)
    return tabu_search(state.problem, start=start).assignment


def book_optimally(state: SimulationState) -> Ints:
    """Return an optimal plan for the known containers, with the solver's own tie-breaking."""
    return solve(state.problem).assignment


def book_breaking_ties(state: SimulationState, ties: Literal["early", "random", "late"]) -> Ints:
    """Return the optimal plan with the earliest trains, with the latest, or a random one."""
    table, start = OptionTable.from_problem(state.problem), state.latest_start
    if ties == "random":
        start = np.random.RandomState(len(start)).randint(0, 1000, start.shape).astype(float)
    secondary = (start.max() - start if ties == "late" else start)[table.row, table.route]
    return solve_table(replace(table, objectives=[*table.objectives, secondary])).flows.route


def book_with_forecast(state: SimulationState) -> Ints:
    """Reserve wagons for the expected orders, as the planner's ``--expected`` does."""
    result, _ = solve_with_reserve(OptionTable.from_problem(state.problem), state.expected)
    return result.flows.route


POLICIES: dict[str, Policy] = {
    "first_come": book_first_come,
    "tabu": book_by_tabu_search,
    "exact": book_optimally,
    "exact_early": partial(book_breaking_ties, ties="early"),
    "expected": book_with_forecast,
    "exact_random": partial(book_breaking_ties, ties="random"),
    "exact_late": partial(book_breaking_ties, ties="late"),
}


def iterate_plans(
    orders: Arrivals, wagons: Ints, forecast: Arrivals, policy: Policy, fee: float
) -> Iterator[tuple[float, Ints]]:
    """Yield the time and all bookings after each call of `policy`. ``fee=inf`` forbids changes."""
    bookings, starts = np.full(len(orders.cost), UNBOOKED), np.full(len(orders.cost), np.inf)
    oldest_first = np.argsort(orders.announced, kind="stable")
    forecast_table = OptionTable.from_problem(Problem(forecast.cost, wagons))
    for now in np.unique(orders.announced):
        is_open = (orders.announced <= now) & (starts > now)
        rows = oldest_first[is_open[oldest_first]]
        current, latest_start = bookings[rows], orders.latest_start[rows]
        cost = np.where(latest_start >= now, orders.cost[rows], np.inf)
        is_change = current[:, None] != np.arange(len(wagons) + 1)
        cost[is_change & (current[:, None] != UNBOOKED)] += fee
        used_wagons = np.bincount(bookings[starts <= now], minlength=len(wagons) + 1)[1:]
        future = replace(forecast_table, containers=(forecast.announced > now).astype(np.int64))
        expected = ExpectedDemand(future, np.zeros(len(forecast.cost), np.int64), weeks=1)

        problem = Problem(cost, wagons - used_wagons)
        chosen = bookings[rows] = policy(SimulationState(problem, current, latest_start, expected))
        rail_starts = orders.latest_start[rows, chosen]
        starts[rows] = np.where(chosen == ROAD, orders.ready[rows], rail_starts)
        yield float(now), bookings.copy()


def simulate_cost(
    orders: Arrivals, wagons: Ints, forecast: Arrivals, policy: Policy, fee: float
) -> float:
    """Return the total cost of `orders` under `policy`, including rebooking fees."""
    plans = np.array([plan for _, plan in iterate_plans(orders, wagons, forecast, policy, fee)])
    change_count = np.count_nonzero((plans[:-1] != UNBOOKED) & (plans[:-1] != plans[1:]))
    transport_cost = float(orders.cost[np.arange(len(orders.cost)), plans[-1]].sum())
    return transport_cost + fee * change_count if change_count else transport_cost


def generate_arrivals(
    scenario: Scenario, n: int, t: int, seed: int
) -> tuple[Arrivals, Ints, Arrivals]:
    """Return `n` orders with invented announcement times, the wagons, and the forecast."""
    check_choice("family", scenario.family, "lifelike", "paper")
    if not 0 <= scenario.volume <= WEEK_COUNT - 1:
        raise InputError(f"volume must be from 0 to {WEEK_COUNT - 1}, not {scenario.volume:g}")
    order_count = WEEK_COUNT * n
    if scenario.family == "lifelike":
        ratio = scenario.room / WEEK_COUNT
        week = generate_lifelike_week(order_count, t, seed, max_containers=3, capacity_ratio=ratio)
        cost, wagons, containers = week.cost, week.wagons, week.containers
        ready, latest_start = week.ready, week.latest_start
    else:  # a task of the paper gets a random ready time, and starts then on any train
        problem = generate(order_count, t, wagons=round(scenario.room * n / t), seed=seed)
        cost, wagons, containers = problem.cost, problem.wagons, np.ones(order_count, np.int64)
        hours = create_random_state(seed, n, t).randint(0, 24 * DAYS, order_count)
        ready = (hours + 0.5).astype(np.float64)
        latest_start = np.broadcast_to(ready[:, None], cost.shape)
    lead_times = scenario.notice * create_random_state(seed, n).rand(order_count)
    announced = STEP_HOURS * np.floor((ready - lead_times) / STEP_HOURS)

    def select_orders(start: int, count: int) -> Arrivals:
        rows = np.arange(start, start + count).repeat(containers[start : start + count])
        return Arrivals(cost[rows], latest_start[rows], ready[rows], announced[rows])

    forecast = select_orders(n, round(scenario.volume * n))
    if scenario.wrong_lanes:
        forecast.cost[:, 1:] = np.roll(forecast.cost[:, 1:], DAYS, axis=1)
    return select_orders(0, n), wagons, forecast


def simulate_regrets(
    scenario: Scenario, seed: int, policies: Iterable[str], n: int, t: int
) -> dict[str, float]:
    """Return each policy's cost on one instance, in % above the perfect-information optimum."""
    orders, wagons, forecast = generate_arrivals(scenario, n, t, seed)
    optimum = solve(Problem(orders.cost, wagons)).cost
    simulate = partial(simulate_cost, orders, wagons, forecast, fee=scenario.fee)
    return {name: 100 * (simulate(POLICIES[name]) / optimum - 1) for name in policies}


def measure_regret(
    scenarios: Mapping[str, Scenario], n: int, t: int, seeds: Mapping[str, Iterable[int]]
) -> pd.DataFrame:
    """Return `simulate_regrets` for each scenario name (`case`) and each of that name's `seeds`."""
    keys = [(name, seed) for name in scenarios for seed in seeds[name]]
    # Scenarios that differ only in their forecast share the runs of the myopic policies.
    unbiased = {name: Scenario(*scenario[:4]) for name, scenario in scenarios.items()}
    jobs = {(unbiased[name], seed): MYOPIC_POLICIES for name, seed in keys}
    for name, seed in keys:
        job = scenarios[name], seed
        jobs[job] = [*jobs.get(job, []), "expected", *scenarios[name].extra_policies]
    parallel = Parallel(DEFAULT_MAX_WORKERS if n * len(jobs) >= MIN_PARALLEL_ORDERS else 1)
    results = parallel(delayed(simulate_regrets)(*job, jobs[job], n, t) for job in jobs)
    regrets = dict(zip(jobs, results, strict=True))
    rows = []
    for name, seed in keys:
        settings = {"case": name, **scenarios[name]._asdict(), "n": n, "t": t, "seed": seed}
        rows.append(settings | regrets[unbiased[name], seed] | regrets[scenarios[name], seed])
    return pd.DataFrame(rows).drop(columns="extra_policies")


def summarize_regret(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each case's mean regrets, with the half-widths ``<name>_margin`` of 95 % intervals.

    `known` is the myopic policy with the lowest mean in that case, and `gain` its paired difference
    from `expected`. `verdict` is "helps" or "harms" if that interval excludes 0, or else "unclear".
    """
    rows = {}
    for case, case_runs in runs.groupby("case", sort=False):
        best = case_runs[case_runs[MYOPIC_POLICIES].mean().idxmin()]
        columns = case_runs.filter(POLICIES).assign(known=best, gain=best - case_runs["expected"])
        margins = columns.sem() * scipy.stats.t.ppf(0.975, len(case_runs) - 1)
        rows[case] = {**columns.mean(), **margins.add_suffix("_margin")}
    means = pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")
    gain, margin = means["gain"], means["gain_margin"]
    verdicts = np.select([gain > margin, gain < -margin], ["helps", "harms"], "unclear")
    return means.assign(verdict=verdicts)
