"""Changes of train, fixed costs and a cap: against enumeration, HiGHS and known values."""

import _thread
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations_with_replacement, permutations, product

import highspy
import numpy as np
import pytest
from scipy.optimize import milp

from intermodal._utils.errors import InfeasibleError
from intermodal.constrained.budget import WorkBudget
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.option_table import Cap, OptionTable, create_flows
from intermodal.constrained.result import CapTooLowError
from intermodal.constrained.savings import compute_charter_savings
from intermodal.constrained.search.highs import Highs
from intermodal.problem import Limit, Problem
from intermodal.study.lifelike import generate_lifelike_week

FEATURES = "legs", "fixed", "cap", "loads", "whole", "closed", "ranks"


def generate_table(seed, features, rows=4, trains=3, max_containers=2, options=3):
    """Return a table with these features. Odd seeds have small integers, and so many ties."""
    random = np.random.RandomState(seed)

    def sample_values(high, size):
        return random.randint(0, high, size) + (seed % 2 == 0) * random.rand(size)

    legs = [(train, 0, 0) for train in range(trains + 1)]
    if "legs" in features:
        sequences = [(*pair, 0) for pair in permutations(range(1, trains + 1), 2)]
        sequences += permutations(range(1, trains + 1), 3)
        legs += [sequences[k] for k in random.permutation(len(sequences))[: 2 * trains]]
    routes = [
        np.r_[0, np.sort(random.permutation(len(legs) - 1)[:options] + 1)] for _ in range(rows)
    ]
    route = np.concatenate(routes).astype(np.int32)
    is_road, containers = route == 0, random.randint(0, max_containers + 1, rows)
    objectives = [sample_values(8, len(route)) + 5 * is_road]
    if "ranks" in features:
        objectives = [random.rand(len(route)) < 0.2, *objectives, random.randint(0, 2, len(route))]
    wagons = random.randint(0, 2 + rows * max_containers // trains, trains)
    limits = {}
    if "loads" in features:
        depends_on_train = seed % 3 == 0 and "legs" not in features
        demand = (
            sample_values(9, rows * trains).reshape(rows, trains)
            if depends_on_train
            else sample_values(9, rows)
        )
        limits["tonnes"] = Limit(demand.astype(float), 4.0 * wagons + 2)
    uses = sample_values(6, len(route)) + 2.0 * is_road
    return OptionTable(
        start=np.r_[0, np.cumsum([len(row_routes) for row_routes in routes])],
        route=route,
        objectives=objectives,
        main=int("ranks" in features),
        row_names=[f"R{row}" for row in range(rows)],
        containers=containers,
        has_road=random.rand(rows) > 0.25 * ("closed" in features),
        whole=random.rand(rows) < 0.5 * ("whole" in features),
        train_names=[f"T{train}" for train in range(trains)],
        wagons=wagons,
        limits=limits,
        legs=np.array(legs) if "legs" in features else None,
        fixed_cost=sample_values(4, trains) * (1.0 + wagons // 2) if "fixed" in features else None,
        cap=Cap(uses, containers.sum() * random.uniform(3, 5)) if "cap" in features else None,
    )


def evaluate_plans(table, amounts):
    """Return the feasibility, the values and the cap usage of each row of [plan, option]."""
    trains = np.arange(1, len(table.wagons) + 1)
    legs = table.route[:, None] if table.legs is None else table.legs[table.route]
    uses_train = (legs[:, :, None] == trains).any(axis=1)
    is_feasible = (amounts @ uses_train <= table.wagons).all(axis=1)
    for demand, capacity in table.limits.values():
        demands = demand[table.row].reshape(len(table.route), -1)
        is_feasible &= (amounts @ (uses_train * demands) <= capacity + 1e-9).all(axis=1)
    values = amounts @ np.array(table.objectives, float).T
    if table.fixed_cost is not None:
        values[:, table.main] += (amounts @ uses_train > 0) @ table.fixed_cost
    return is_feasible, values, amounts @ table.cap.uses if table.cap else np.zeros(len(amounts))


def solve_by_enumeration(table):
    """Return the optimal values and the minimum cap usage. Each is None if it does not exist."""
    row_choices = []
    for row, containers in enumerate(table.containers):
        row_options = np.flatnonzero((table.row == row) & table.is_open)
        splits = combinations_with_replacement(row_options, containers)
        row_choices.append(
            [choice for choice in splits if not table.whole[row] or len(set(choice)) <= 1]
        )
    plans = [np.array(sum(plan, ()), int) for plan in product(*row_choices)]
    amounts = np.array([np.bincount(plan, minlength=len(table.route)) for plan in plans])
    is_feasible, values, uses = evaluate_plans(table, amounts.reshape(-1, len(table.route)))
    feasible_values = values[is_feasible & (uses <= (table.cap.maximum if table.cap else 0))]
    return min(feasible_values.round(9).tolist(), default=None), min(
        uses[is_feasible], default=None
    )


def assert_valid(table, result):
    """Assert that the plan is feasible, correctly valued, and optimal under single shifts."""
    amounts = np.zeros(len(table.route), int)
    amounts[table.find_options(result.flows.row, result.flows.route)] = result.flows.amount
    assert np.array_equal(
        np.add.reduceat(amounts * table.is_open, table.road_options), table.containers
    )
    plans = [amounts]
    for source in np.flatnonzero(amounts):
        row = table.row[source]
        count = table.containers[row] if table.whole[row] else 1
        assert amounts[source] % count == 0
        for target in np.flatnonzero((table.row == row) & table.is_open):
            if [x[target] for x in table.objectives] < [x[source] for x in table.objectives]:
                plans.append(amounts.copy())
                plans[-1][[source, target]] += -count, count
    is_feasible, values, uses = evaluate_plans(table, np.array(plans))
    is_feasible &= uses <= (table.cap.maximum + 1e-9 if table.cap else 0)
    assert is_feasible[0]
    assert result.values == pytest.approx(values[0])
    assert values[0].round(7).tolist() == min(values[is_feasible].round(7).tolist())


def list_feature_mixes():
    """Yield every set of features that has at least one of the first three."""
    for index, flags in enumerate(product([False, True], repeat=len(FEATURES))):
        if any(flags[:3]):
            features = [name for name, flag in zip(FEATURES, flags, strict=True) if flag]
            yield pytest.param(index, features, id="-".join(features))


@pytest.mark.parametrize(("index", "features"), list(list_feature_mixes()))
def test_every_feature_mix_matches_enumeration(index, features):
    for seed in range(4 * index, 4 * index + 4):
        table = generate_table(seed, features)
        best, reference = solve_by_enumeration(table)
        if best is None:
            with pytest.raises(InfeasibleError, match="no plan exists") as error:
                solve_table(table)
            assert isinstance(error.value, CapTooLowError) == (reference is not None)
            if reference is not None:
                assert (error.value.min_usage, error.value.is_proven) == (
                    pytest.approx(reference),
                    True,
                )
            continue
        result = solve_table(table)
        assert_valid(table, result)
        assert (result.values, result.optimal) == (pytest.approx(best), True)


def generate_medium_table(seed, features):
    """Return a table too large for enumeration, on which the search runs all its steps."""
    table = generate_table(seed, features, rows=40, trains=8, max_containers=4, options=6)
    return replace(table, cap=table.cap and Cap(table.cap.uses, 3.3 * table.containers.sum()))


def solve_with_milp(table):
    """Return the optimum of the table's one objective, without whole rows, by scipy."""
    trains = np.arange(1, len(table.wagons) + 1)
    legs = table.route[:, None] if table.legs is None else table.legs[table.route]
    uses_train = (legs[:, :, None] == trains).any(axis=1).T
    row_options = table.row == np.arange(len(table.containers))[:, None]
    constraints = [
        (
            np.c_[row_options, np.zeros((len(row_options), len(trains)))],
            table.containers,
            table.containers,
        )
    ]
    constraints.append((np.c_[uses_train, -np.diag(table.wagons)], -np.inf, 0))
    for demand, capacity in table.limits.values():
        demands = demand[table.row].reshape(len(table.route), -1).T
        constraints.append((np.c_[uses_train * demands, -np.diag(capacity)], -np.inf, 0))
    if table.cap:
        constraints.append((np.r_[table.cap.uses, 0 * trains], -np.inf, table.cap.maximum))
    fixed = 0 * trains if table.fixed_cost is None else table.fixed_cost
    upper = np.r_[table.containers[table.row] * table.is_open, np.ones(len(trains))]
    cost, options = np.r_[table.objectives[0], fixed], {"mip_rel_gap": 0}
    return milp(
        cost, integrality=1, bounds=(0, upper), constraints=constraints, options=options
    ).fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("features", ["legs", "fixed", "cap", "legs fixed cap", "legs fixed loads"])
def test_small_budget_gives_good_plan_and_valid_bound(seed, features):
    table = generate_medium_table(seed, features.split())
    reference, proven = solve_with_milp(table), solve_table(table)
    assert (proven.values, proven.optimal) == ([pytest.approx(reference)], True)

    result = solve_table(table, WorkBudget(effort=0.005))
    assert_valid(table, result)
    assert (
        0.95 * reference
        < result.bounds[0]
        <= reference + 1e-9
        <= result.values[0] + 2e-9
        < 1.05 * reference
    )


@pytest.mark.parametrize("settings", [{"time_limit": 0}, {"effort": 0}])
@pytest.mark.parametrize("features", ["legs fixed", "fixed cap", "legs loads"])
def test_zero_budget_returns_plan_and_valid_bound(settings, features):
    table = generate_medium_table(0, features.split())
    result = solve_table(table, WorkBudget(**settings))
    assert_valid(table, result)
    assert result.bounds[0] <= solve_with_milp(table) + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"time_limit": 0}, {"effort": 0.003}])
@pytest.mark.parametrize("features", ["legs", "legs cap closed", "legs fixed", "fixed cap loads"])
def test_subgradient_gives_good_plan_and_valid_bound(features, settings):
    """So small a budget allows little more than the subgradient method."""
    table = generate_table(2, features.split(), rows=1200, trains=8, max_containers=4, options=6)
    table = replace(table, cap=table.cap and Cap(table.cap.uses, 2.6 * table.containers.sum()))
    result, reference = (
        solve_table(table, WorkBudget(**settings)),
        solve_table(table, WorkBudget(effort=0.2)),
    )
    assert table.is_feasible(result.flows)
    share = 0.85 if "fixed" in features else 0.99  # of eight trains, some run in part
    assert share * reference.values[0] < result.bounds[0] <= reference.values[0] + 1e-9
    assert reference.bounds[0] - 1e-9 <= result.values[0] < 1.05 * reference.values[0]


@pytest.mark.slow
def test_charter_selection_respects_cap():
    """The cap is halfway from the minimum usage to that of the cheapest plan."""
    instance = generate_lifelike_week(1000, 50, seed=0, max_containers=6, capacity_ratio=1.2)
    table = OptionTable.from_problem(Problem(instance.cost, instance.wagons), instance.containers)
    uses = table.objectives[0]
    table = replace(table, fixed_cost=300.0 * instance.wagons, cap=Cap(uses, np.inf))
    cleanest, cheapest = solve_table(table.relax_to_wagons()), solve_table(table.with_cap(None))
    maximum = (
        table.compute_cap_usage(cleanest.flows) + table.compute_cap_usage(cheapest.flows)
    ) / 2
    result = solve_table(table.with_cap(maximum))
    assert table.with_cap(maximum).is_feasible(result.flows)
    assert result.get_absolute_gap(0) < 0.003 * result.values[0]


@pytest.mark.slow
def test_subgradient_respects_objective_order():
    table = generate_table(2, ["legs", "ranks"], rows=1200, trains=8, max_containers=4, options=6)
    result, reference = solve_table(table, WorkBudget(effort=0.003)), solve_table(table)
    assert result.bounds[0] <= reference.values[0] <= result.values[0] <= reference.values[0] + 3
    assert result.bounds[1] <= reference.values[1] and result.values[1] < 1.03 * reference.values[1]


def test_interrupted_lp_keeps_bounds_of_each_objective(monkeypatch):
    monkeypatch.setattr(Highs, "run", lambda *_: None)
    table = generate_table(2, ["legs", "loads"], rows=1200, trains=8, max_containers=4, options=6)
    table = replace(table, objectives=[table.route == 0, *table.objectives], main=1)
    result = solve_table(table, WorkBudget(effort=0.03))
    assert table.is_feasible(result.flows)
    assert 0 < result.bounds[0] < result.values[0]


@pytest.mark.slow
@pytest.mark.parametrize("shortfall", [1e-10, 1e-9])
def test_cap_just_below_usage_of_better_plan(shortfall):
    """HiGHS's tolerance accepts that plan."""
    for seed in range(0, 50, 2):
        table = generate_table(seed, ["cap", "fixed", "legs"])
        uncapped = solve_table(table.with_cap(None)).flows
        table = table.with_cap(table.compute_cap_usage(uncapped) * (1 - shortfall))
        if best := solve_by_enumeration(table)[0]:
            assert solve_table(table).values == pytest.approx(best), seed


def test_highs_runs_do_not_interfere_with_user_models():
    def solve_user_model():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.addVar(0, 1)
        return highs.run()

    def interleave_solves():
        return solve_user_model(), solve_table(table), solve_user_model()

    table = generate_medium_table(0, ["legs", "fixed", "cap"])
    with ThreadPoolExecutor(1) as pool:  # so that the other tests' thread keeps its state
        before, result, after = pool.submit(interleave_solves).result()
    assert before == after == highspy.HighsStatus.kOk
    assert (result.values, result.optimal) == ([pytest.approx(solve_with_milp(table))], True)


def test_invalid_highs_option_raises():
    with pytest.raises(RuntimeError, match="no_such_option"):
        Highs(no_such_option=1)


def test_default_budget_ignores_clock(monkeypatch):
    table = generate_medium_table(2, ["legs", "fixed", "cap", "loads", "ranks"])
    first, hours = solve_table(table, WorkBudget(effort=0.02)), iter(range(0, 10**12, 3600))
    monkeypatch.setattr("intermodal.constrained.budget.monotonic", lambda: next(hours))
    second = solve_table(table, WorkBudget(effort=0.02))
    assert np.array_equal(first.flows, second.flows)
    assert first.bounds == second.bounds


@pytest.mark.parametrize("seed", range(4))
def test_feasible_start_is_kept_and_infeasible_start_is_repaired(seed):
    table = generate_medium_table(seed, ["legs", "fixed", "whole", "ranks"])
    best = solve_table(table)
    kept = solve_table(table, WorkBudget(0), start=best.flows, keep_start=True)
    assert np.array_equal(kept.flows, best.flows)

    rows = np.arange(len(table.containers))
    overloaded = create_flows(
        rows, table.route[table.road_options + 1].astype(int), table.containers + 1
    )
    assert solve_table(table, start=overloaded, keep_start=True).values == pytest.approx(
        best.values
    )


def test_start_within_gap_is_kept():
    table = generate_medium_table(0, ["fixed", "loads"])
    initial = solve_table(table, WorkBudget(0))
    better = solve_table(table, WorkBudget(effort=0.001), start=initial.flows)
    kept = solve_table(table, WorkBudget(effort=0.001), start=initial.flows, keep_start=True)
    saves_enough = initial.values[0] - better.values[0] > better.get_absolute_gap(0)
    assert np.array_equal(kept.flows, better.flows if saves_enough else initial.flows)


TWO_ORDERS = OptionTable.from_problem(Problem([[9, 1], [9, 3]], [1]))


@pytest.mark.parametrize(
    ("extra", "has_prices"),
    [
        ({"legs": np.array([[0, 0], [1, 0]])}, True),
        ({"fixed_cost": np.zeros(1)}, True),
        ({"cap": Cap(np.array([1.0, 2, 1, 2]), 9)}, True),
        ({"cap": Cap(np.array([1.0, 2, 1, 2]), 3)}, False),  # a second wagon could not be used
    ],
)
def test_exact_solver_is_used_where_its_plan_is_optimal(extra, has_prices):
    result = solve_table(replace(TWO_ORDERS, **extra))
    assert (result.values, result.optimal) == ([10], True)
    assert result.wagon_prices == ([6] if has_prices else None)


def test_cap_takes_priority_over_lateness():
    late, money = np.array([0, 1, 0, 1]), TWO_ORDERS.objectives[0]
    table = replace(TWO_ORDERS, objectives=[late, money], main=1)
    uses = np.array([5.0, 1, 5, 2])
    assert solve_table(replace(table, cap=Cap(uses, 10))).values == [0, 18]
    assert solve_table(replace(table, cap=Cap(uses, 7))).values == [1, 10]
    with pytest.raises(CapTooLowError, match=r"the least possible is 6\.00"):
        solve_table(replace(table, cap=Cap(uses, 5)))


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("features", ["legs fixed cap", "fixed"])
def test_result_is_invariant_to_scale(scale, features):
    table = generate_medium_table(0, features.split())
    cost, fixed = scale * table.objectives[0], scale * table.fixed_cost
    cap = table.cap and Cap(scale * table.cap.uses, scale * table.cap.maximum)
    result = solve_table(replace(table, objectives=[cost], fixed_cost=fixed, cap=cap))
    assert (result.values[0] / scale, result.optimal) == (
        pytest.approx(solve_with_milp(table)),
        True,
    )


@pytest.mark.parametrize("features", ["legs", "fixed", "legs fixed cap"])
def test_huge_cost_acts_as_closed_road(features):
    table = generate_medium_table(0, features.split())
    closed = replace(table, has_road=np.arange(len(table.containers)) >= 3)
    cost = np.minimum(closed.to_costs(table.objectives[0]), 1e30)
    result = solve_table(replace(table, objectives=[cost]))
    assert (result.values, result.optimal) == ([pytest.approx(solve_with_milp(closed))], True)


@pytest.mark.slow
@pytest.mark.parametrize("features", ["legs fixed loads whole", "loads whole"])
def test_ctrl_c_stops_a_search_that_would_take_hours(features):
    """After a second, the first is in HiGHS and the second is annealing."""
    table = generate_table(0, features.split(), rows=150, trains=20, max_containers=4, options=6)
    solve_table(table, WorkBudget(effort=0.001))  # loads the kernels
    previous_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(1, _thread.interrupt_main)  # a no-op while SIGINT is ignored
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            solve_table(table, WorkBudget(effort=1e4))
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous_handler)


def test_ctrl_c_does_not_wait_for_unresponsive_highs(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(highspy.Highs, "run", lambda _: (_thread.interrupt_main(), release.wait()))
    previous_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Highs().run()
    finally:
        release.set()
        signal.signal(signal.SIGINT, previous_handler)


@pytest.mark.parametrize("features", ["legs", "fixed cap", "legs fixed cap loads ranks", "whole"])
def test_charged_work_stays_near_budget(features):
    """The allowance covers the first plans, which no budget can interrupt."""
    table = generate_table(2, features.split(), rows=1200, trains=8, max_containers=4, options=6)
    table = replace(table, cap=table.cap and Cap(table.cap.uses, 2.6 * table.containers.sum()))
    budget = WorkBudget(effort=0.04)
    compute_charter_savings(table, solve_table(table, budget), budget)
    assert 0.2 * budget.total < budget.spent < 1.3 * budget.total


def close_trains(table, trains):
    return replace(table, wagons=np.where(trains, 0, table.wagons))


@pytest.mark.parametrize("seed", range(20))
def test_exact_savings_match_enumeration(seed):
    table = generate_table(seed, ["fixed", *FEATURES[seed % 7 :: 2]])
    if (best := solve_by_enumeration(table)[0]) is None:
        table = generate_table(seed, ["fixed"])
        best = solve_by_enumeration(table)[0]
    result, main, expected = solve_table(table), table.main, {}
    for train in np.flatnonzero(table.count_wagons(result.flows) * table.fixed_cost):
        other, _ = solve_by_enumeration(close_trains(table, np.arange(3) == train))
        is_needed = other is None or other[:main] > best[:main]
        expected[train] = (pytest.approx(np.inf if is_needed else other[main] - best[main]), True)
    assert compute_charter_savings(table, result) == expected


def test_savings_are_omitted_when_budget_is_exhausted():
    table = generate_medium_table(2, ["fixed"])
    assert compute_charter_savings(table, solve_table(table), WorkBudget(0)) == {}


@pytest.mark.parametrize("features", ["fixed", "fixed ranks"])
def test_estimated_savings_fix_other_trains(features):
    table = generate_medium_table(2, features.split())
    result, main = solve_table(table), table.main
    is_used = table.count_wagons(result.flows) > 0
    unproven = result._replace(bounds=[0] * len(result.bounds))
    savings = compute_charter_savings(table, unproven)
    assert list(savings) == np.flatnonzero(is_used).tolist()
    for train, saving in savings.items():
        is_closed = ~is_used | (np.arange(len(is_used)) == train)
        other = solve_table(replace(close_trains(table, is_closed), fixed_cost=None)).values
        money = other[main] + table.fixed_cost[~is_closed].sum() - result.values[main]
        is_needed = other[:main] > result.values[:main]
        assert saving == (pytest.approx(np.inf if is_needed else money), False)
