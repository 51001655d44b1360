"""The rolling-horizon simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from intermodal.study import late_orders, lifelike
from intermodal.study.late_orders import (
    POLICIES,
    UNBOOKED,
    Arrivals,
    Scenario,
    iterate_plans,
    simulate_cost,
)

SCENARIOS = [Scenario("lifelike", 24, 0.6, 50), Scenario("paper", 24, 0.6, 0)]


def simulate_two_orders(fee, policy):
    """A saves 3 on the only wagon. B is announced later and saves 7, as the forecast foresees."""
    cost, latest = np.array([[10.0, 7], [10, 3]]), np.full((2, 2), 20.0)
    orders = Arrivals(cost, latest, ready=np.array([1.0, 7]), announced=np.array([0.0, 6]))
    forecast = Arrivals(*(column[1:] for column in orders))
    return simulate_cost(orders, np.array([1]), forecast, POLICIES[policy], fee)


@pytest.mark.parametrize("policy", ["tabu", "exact", "exact_early", "exact_random", "exact_late"])
def test_policy_rebooks_only_if_the_saving_exceeds_the_fee(policy):
    assert [simulate_two_orders(fee, policy) for fee in (0, 1, 5, np.inf)] == [13, 14, 17, 17]


def test_first_come_never_rebooks_and_an_exact_forecast_never_needs_to():
    assert (simulate_two_orders(1, "first_come"), simulate_two_orders(1, "expected")) == (17, 13)


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("policy", POLICIES)
def test_policy_is_nonanticipative(scenario, policy):
    orders, wagons, forecast = late_orders.generate_arrivals(scenario, 60, 10, seed=0)
    noon_on_tuesday = 36
    is_later = orders.announced > noon_on_tuesday
    cost = orders.cost.copy()
    cost[is_later, 0] *= 3
    is_kept = ~is_later | (np.arange(len(cost)) % 3 > 0)
    changed = Arrivals(*(column[is_kept] for column in orders._replace(cost=cost)))

    first, second = (
        dict(iterate_plans(arrivals, wagons, forecast, POLICIES[policy], scenario.fee))
        for arrivals in (orders, changed)
    )
    earlier = [now for now in first if now <= noon_on_tuesday]
    assert len(earlier) > 3
    for now in earlier:
        assert np.array_equal(first[now][is_kept], second[now])
    assert not np.array_equal(first[max(first)][is_kept], second[max(second)])


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("policy", POLICIES)
def test_every_plan_is_feasible(scenario, policy):
    orders, wagons, forecast = late_orders.generate_arrivals(scenario, 60, 10, seed=1)
    rows = np.arange(len(orders.cost))
    previous = np.full(len(rows), UNBOOKED)
    for now, bookings in iterate_plans(orders, wagons, forecast, POLICIES[policy], scenario.fee):
        assert np.array_equal(bookings != UNBOOKED, orders.announced <= now)
        assert (np.bincount(bookings[bookings > 0], minlength=11)[1:] <= wagons).all()
        changed = bookings != previous
        assert (orders.latest_start[rows, bookings][changed] >= now).all()
        start = np.where(previous == 0, orders.ready, orders.latest_start[rows, previous])
        assert (start[changed & (previous != UNBOOKED)] > now).all()
        previous = bookings
    assert np.isfinite(orders.cost[rows, previous]).all()


def test_train_is_closed_to_orders_ready_after_their_latest_start():
    instance = lifelike.generate_lifelike_week(200, 20)
    is_missed = instance.latest_start < instance.ready[:, None]
    assert is_missed.any()
    assert (instance.cost[is_missed] == np.inf).all()


def test_regret_is_nonnegative_and_depends_on_forecast_and_tie_breaking():
    scenario = SCENARIOS[0]._replace(extra_policies=("exact_random", "exact_late"))
    runs = late_orders.measure_regret({"base": scenario}, 300, 20, {"base": range(3)})
    assert (runs[list(POLICIES)] >= 0).all(axis=None)
    assert runs["expected"].mean() < runs["exact_early"].mean() / 2
    assert runs[["exact_early", "exact_random", "exact_late"]].mean().is_monotonic_increasing


@pytest.mark.parametrize(
    ("expected", "verdict"),
    [([1, 2.1, 2.9], "helps"), ([1, 3, 4.5], "unclear"), ([3, 4.1, 4.9], "harms")],
)
def test_verdict_is_a_paired_t_test_against_the_best_myopic_policy(expected, verdict):
    tabu = np.array([2.0, 3, 4])
    regrets = dict.fromkeys(POLICIES, tabu + 1) | {"tabu": tabu, "expected": expected}
    row = late_orders.summarize_regret(pd.DataFrame({"case": "a", **regrets})).loc["a"]
    low, high = stats.ttest_rel(tabu, expected).confidence_interval()
    assert row["gain"] == pytest.approx((low + high) / 2)
    assert row["gain_margin"] == pytest.approx((high - low) / 2, rel=1e-6)
    assert row["verdict"] == verdict
