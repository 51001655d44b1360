"""Plans from orders and a timetable, against sums done by hand and against HiGHS."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers.networks import compute_reference_matrices, generate_random_network, pivot_assignments
from helpers.oracles import solve_with_highs

import intermodal as im


def make_tables(orders, trains, **other_tables):
    distances = [("A", "X", 60), ("Y", "B", 30), ("A", "B", 600)]
    order = {"origin": "A", "destination": "B"}
    train = {"origin": "X", "destination": "Y", "wagons": 1, "price": 300}
    return {
        "orders": pd.DataFrame({"order": f"R{j}", **order, **o} for j, o in enumerate(orders)),
        "trains": pd.DataFrame({"train": f"T{i}", **train, **t} for i, t in enumerate(trains)),
        "distances": pd.DataFrame(distances, columns=["origin", "destination", "km"]),
        "rates": pd.DataFrame({"rate": ["road_per_km", "handling"], "value": [1, 50]}),
    } | other_tables


TIMED = {"departure": "2027-03-01 11:00", "arrival": "2027-03-01 14:00", "km": 500}


def test_figures_of_a_journey_that_meets_both_time_limits_exactly():
    order = {"ready": "2027-03-01 08:00", "due": "2027-03-01 16:30", "containers": 3, "ref": "x"}
    result = im.plan_freight(make_tables([order], [TIMED | {"wagons": 2}])).to_dict()
    road, rail = result["assignments"]
    legs = [rail[f"{leg}_cost"] for leg in ("first_leg", "handling", "rail", "last_leg")]
    assert (legs, rail["arrival"], rail["hours"]) == (
        [120, 100, 600, 60],
        "2027-03-01T16:30:00",
        17,
    )
    assert rail["co2_kg"] == pytest.approx(2 * (90 * 0.934 + 500 * 0.337))
    assert (road["train"], road["late"], road["reason"]) == (None, True, "trains full")
    assert road["carried"] == {"ref": "x"}
    assert (result["cost"], result["road_only_cost"], result["lower_bound"]) == (1480, 1800, 1320)
    assert result["trains"][0].items() >= {"wagon_price": 160, "late_avoided": 1}.items()
    assert {"terminal_hours", "drayage_per_km"} <= result["default_rates"].keys()
    assert not {"handling", "road_detour"} & result["default_rates"].keys()


@pytest.mark.parametrize(
    ("order", "train", "reason"),
    [
        ({"ready": "2027-03-01 08:01"}, "road", "no train in time"),
        ({"due": "2027-03-01 16:29"}, "road", "no train in time"),
        ({"due": "2027-03-01 00:00"}, "road", "no train in time"),
        ({"due": "2027-03-01"}, "T0", None),
        ({"road_cost": 400}, "road", "road cheaper"),
        ({"fixed": "Road"}, "road", "fixed"),
        ({"road_cost": 400, "fixed": "t0"}, "T0", None),
        ({"road_cost": 1, "ready": "2027-03-01 08:00", "due": "2027-03-01 17:00"}, "T0", None),
    ],
)
def test_route_and_reason(order, train, reason):
    row = im.plan_freight(make_tables([order], [TIMED])).to_dict()["assignments"][0]
    assert (row["train"] or "road", row["reason"]) == (train, reason)


def test_distances_from_coordinates():
    places = pd.DataFrame({"place": list("abxy"), "latitude": [0, 9, 0, 9], "longitude": 5})
    tables = make_tables([{"containers": 2}], [{}], places=places)
    del tables["distances"]
    straight = 6371 * np.pi * 9 / 180
    road, rail = im.plan_freight(tables).assignments.itertuples()
    assert (road.cost, rail.co2_kg) == pytest.approx((1.25 * straight, 1.42 * 0.337 * straight))


@pytest.mark.parametrize(
    ("orders", "options", "message"),
    [
        ([{"destination": "Y"}], {}, "'Y' has no known distance from 'A'"),
        ([{"fixed": "T0", "ready": "2027-03-01 09:00"}], {}, "leaves before the order can reach"),
        ([{"fixed": "T0", "containers": 2}], {}, r"2 containers \(R0\) can only go on T0"),
        ([{"fixed": "T0", "containers": 2}], {"method": "tabu"}, r"\(R0\) can only go on T0"),
        ([{}], {"hour_value": 1}, "hours of order R0 on T0: give the order's ready"),
        ([{}], {"carbon_price": -1}, "carbon price must be"),
        ([{}], {"rebooking_fee": 5}, "needs the earlier plan"),
    ],
)
def test_refusals(orders, options, message):
    with pytest.raises(ValueError, match=message):
        im.plan_freight(make_tables(orders, [TIMED]), **options)


@pytest.mark.slow
def test_too_large_is_refused_before_any_journey_is_priced():
    orders, trains = 51_000, 5000
    tables = make_tables([{}] * orders, [{}] * trains)
    tracemalloc.start()
    try:
        with pytest.raises(im.InputError, match="past the limit"):
            im.plan_freight(tables)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < orders * trains / 2  # not even a matrix of single bytes was made


def test_memory_scales_with_the_useful_options():
    orders, trains = 6000, 4000
    tables = make_tables([{}] * orders, [{}] + [{"price": 9000}] * (trains - 1))
    im.plan_freight(make_tables([{}], [{}]))  # loads the solver
    tracemalloc.start()
    try:
        assert im.plan_freight(tables).cost == 600 * orders - 160
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 4 * orders * trains  # half of one matrix of costs


def test_only_the_tabu_search_counts_each_container():
    with pytest.raises(im.InputError, match="container-option pairs"):
        im.plan_freight(make_tables([{"containers": 10**8}] * 2, [{}]), method="tabu")
    assert im.plan_freight(make_tables([{"containers": 10**8}], [{}])).cost == 600 * 10**8 - 160


@pytest.mark.slow
@pytest.mark.parametrize(("carbon", "hour"), [(0, 0), (250, 0), (80, 12.5)])
def test_against_highs(carbon, hour):
    for seed in range(40):
        tables = generate_random_network(seed)
        rules = compute_reference_matrices(tables)
        objective = rules.cost + carbon / 1000 * rules.co2_kg + hour * rules.hours
        plan = im.plan_freight(tables, carbon_price=carbon, hour_value=hour)
        result, flows = plan.to_dict(), pivot_assignments(plan, tables)
        best = solve_with_highs([rules.late, objective], rules.wagons, rules.counts)
        assert [result["late_containers"], plan.objective] == pytest.approx(best, abs=1e-4), seed
        for name in ("cost", "co2_kg", "hours"):
            assert result[name] == pytest.approx(getattr(rules, name)[flows > 0] @ flows[flows > 0])
        assert np.array_equal(flows.sum(axis=1), rules.counts)
        assert ((flows > 0).sum(axis=1) > 1).sum() <= (flows.sum(axis=0)[1:] == rules.wagons).sum()
        rules.wagons = rules.wagons + (np.arange(len(rules.wagons)) == 0)
        gain = np.subtract(
            best, solve_with_highs([rules.late, objective], rules.wagons, rules.counts)
        )
        shadow_prices = plan.trains.loc[0, ["late_avoided", "wagon_price"]].tolist()
        assert shadow_prices == pytest.approx(gain, abs=1e-4), seed


@pytest.mark.slow
@pytest.mark.parametrize("method", ["greedy", "tabu"])
def test_heuristic_plans_are_feasible_and_claim_no_proof(method):
    for seed in range(15):
        tables = generate_random_network(seed)
        plan, best = im.plan_freight(tables, method=method), im.plan_freight(tables).to_dict()
        rules, flows, result = (
            compute_reference_matrices(tables),
            pivot_assignments(plan, tables),
            plan.to_dict(),
        )
        assert (flows.sum(axis=0)[1:] <= rules.wagons).all()
        assert np.array_equal(flows.sum(axis=1), rules.counts)
        assert (result["late_containers"], plan.cost) >= (best["late_containers"], best["cost"])
        assert not result["optimal"]
        assert method == "tabu" or plan.cost == best["greedy_cost"]


@pytest.mark.parametrize("command", [im.plan_freight, im.frontier])
def test_a_failed_allocation_is_a_refusal(command, monkeypatch):
    monkeypatch.setattr(
        "intermodal.planner.model.options.compare_with_road", lambda *_: np.empty(2**55)
    )
    with pytest.raises(im.InputError, match="more memory than is free: plan a shorter period"):
        command(make_tables([{}], [TIMED]))


def test_options_that_cannot_fit_are_refused_before_they_are_listed(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=10**8))
    with pytest.raises(im.InputError, match=r"^an estimated 2,9\d\d,000 useful options would need"):
        im.plan_freight(
            make_tables([{}] * 3000, [{"price": price / 10} for price in range(1, 1001)])
        )
