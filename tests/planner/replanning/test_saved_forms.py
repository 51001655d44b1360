"""Random disruptions, re-planned in parallel from a plan in memory and from its saved file."""

import random

import pytest
from helpers.networks import HOUR, MONDAY
from helpers.small_weeks import generate_small_week

import intermodal as im

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
SUMMARY_KEYS = ["cost", "objective", "co2_kg", "started_containers", "late_containers"]


def apply_disruption(tables, rng):
    """Delay, advance, cancel or delete a train, and sometimes delete an order."""
    orders, trains = tables["orders"], tables["trains"].copy()
    index, event = rng.choice(trains.index.tolist()), rng.randrange(4)
    if event < 2:
        trains.loc[index, ["departure", "arrival"]] += rng.choice([-2, 3, 9, 14]) * HOUR
    elif event == 2:
        trains.loc[index, "cancelled"] = True
    elif len(trains) > 1:
        trains = trains.drop(index)
    if len(orders) > 1 and rng.random() < 0.3:
        orders = orders.drop(rng.choice(orders.index.tolist()))
    return tables | {"orders": orders, "trains": trains}


@pytest.mark.parametrize("seed", range(4))
def test_file_and_memory_give_the_same_stable_plan(seed, tmp_path):
    rng, tables = (
        random.Random(seed),
        generate_small_week(seed, seed % 2 == 1, seed % 3 == 1, size=5),
    )
    tables["trains"] = tables["trains"].drop(columns="cutoff").assign(cancelled=False)
    plan = im.plan_freight(tables, changes=2, max_co2=99 if seed % 4 == 0 else None)
    for step in range(1, 6):
        plan.save(path := tmp_path / f"plan{step}.csv")
        tables, options = (
            apply_disruption(tables, rng),
            {"now": MONDAY + 4 * step * HOUR, "rebooking_fee": 9},
        )
        plan = im.plan_freight(tables, previous=plan, **options)
        actual, expected = (
            plan.to_dict(),
            im.plan_freight(tables, previous=path, **options).to_dict(),
        )
        assert [actual[x] for x in SUMMARY_KEYS] == pytest.approx(
            [expected[x] for x in SUMMARY_KEYS]
        )
        for key in "notes", "warnings", "trains", "trucks", "booking_changes":
            assert actual[key] == expected[key]
        assert (plan.trains["used"] <= plan.trains["wagons"]).all()

        repeated = im.plan_freight(tables, previous=plan, **options)
        assert repeated.changes.empty and repeated.cost == pytest.approx(plan.cost)
