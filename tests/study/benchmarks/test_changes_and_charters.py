"""The planner and an independent model of the same tables must agree."""

import pytest

import intermodal as im
from intermodal.study.benchmarks.changes_and_charters import compare_with_highs, list_journeys
from intermodal.study.networks import generate_national_week, generate_week

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("tables", "changes"),
    [(generate_national_week(40, 150, 12), 1), (generate_week(40, 10, charters=True), 0)],
    ids=["national", "chartered"],
)
def test_planner_and_highs_prove_same_cost(tables, changes):
    [row] = compare_with_highs("small", [tables], changes).itertuples()
    assert (row.gap, row.highs_gap) == (0, 0)
    assert row.cost == pytest.approx(row.highs_cost, rel=1e-9)


def test_change_adds_connected_journeys_and_keeps_direct_ones():
    tables = generate_national_week(40, 150, 12)
    direct, with_change = list_journeys(tables, 0), list_journeys(tables, 1)
    legs = with_change.legs[with_change.route]
    is_direct = legs[:, 1] == 0
    assert with_change.objectives[0][is_direct].tolist() == direct.objectives[0].tolist()
    first, second = (tables["trains"].iloc[leg - 1] for leg in legs[~is_direct].T)
    assert len(first) > 0
    assert first["destination"].tolist() == second["origin"].tolist()
    assert (first["arrival"].to_numpy() < second["departure"].to_numpy()).all()


def test_large_week_is_proven_from_core_lp():
    assert im.plan_freight(generate_week(12_000, 20, hubs=True), changes=1).optimal
