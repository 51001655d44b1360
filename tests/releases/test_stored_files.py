"""Inputs and saved plans of every release still open, with nothing lost.

The files were written with the releases c61a534 (v1), 21ee825 (v2), b281e27 (v3) and fd5c458 (v4).
Add files for each new release, and never rewrite them.
"""

from pathlib import Path

import pandas as pd
import pytest

import intermodal as im

INPUTS = Path(__file__).parent / "inputs"
SAVED_PLANS = sorted(Path(__file__).parent.glob("saved_plans/**/v*.*"))
CUSTOM_HEADERS = {
    "orders.due": "Termin",
    "orders.tonnes": "Gewicht",
    "trains.departure": "Tag+Uhr",
    "trains.max_tonnes": "Last",
}
ROW_FILTERS = {"only": {"orders.Status": ["open"]}, "skip": {"trains.Active": ["no"]}}
REPLANNING = {"changes": 1, "now": "2027-03-02 08:00"}
# The input and options of each saved plan, by the prefix of its file name.
PLAN_INPUTS = {
    "v2_loads": ("v2_loads", {}),
    "v2_weekly": ("v2_weekly", {}),
    "v3": ("v3_network", REPLANNING),
    "v4_cancelled": ("v4_cancelled", REPLANNING),
    "v4_flags": ("v3_network", {"changes": 1}),
    "v4_order_removed": ("v4_order_removed", REPLANNING),
    "v4_through": ("v4_through", {}),
    "v4_whole": ("v2_loads", {}),
}


@pytest.mark.parametrize(
    ("name", "options", "expected_cost"),
    [
        ("v1_template.xlsx", {}, 88810.82),
        ("v1_week", {}, 5143.74),
        ("v2_loads", {}, 6894.58),
        ("v2_own_headers", {"columns": CUSTOM_HEADERS}, 4065.36),
        ("v2_weekly", {}, 5409.74),
        ("v3_network", {}, 32897.02),
        ("v3_network", {"expected": INPUTS / "v3_expected.csv"}, 33829.44),
        ("v3_status", ROW_FILTERS | {"ignore": ["trains.Track"]}, 3610.81),
        ("v4_cancelled", {}, 34886.60),
        ("v4_template.xlsx", {}, 88810.82),
        ("v4_through", {}, 5250.61),
    ],
)
def test_stored_input_gives_the_cost_of_its_release(name, options, expected_cost):
    assert im.plan_freight(INPUTS / name, **options).cost == pytest.approx(expected_cost, abs=0.005)


@pytest.mark.slow
def test_stored_input_with_town_names_is_planned():
    """The cost is not fixed, because a later gazetteer may move a town."""
    plan = im.plan_freight(INPUTS / "v2_towns", find_places=True)
    orders = pd.read_csv(INPUTS / "v2_towns" / "orders.csv")
    assert plan.assignments["containers"].sum() == orders["containers"].sum()


@pytest.mark.parametrize("path", SAVED_PLANS, ids=lambda path: path.name)
def test_saved_plan_opens_whole(path):
    """A prohibitive fee keeps every saved row. The v1 plans have no input, so all are cancelled."""
    saved = read_saved_rows(path)
    if path.name.startswith("v1"):
        no_orders = pd.DataFrame({"task": ["wagons"], "T1": [0]})
        changes = im.plan_freight(no_orders, previous=path).changes
        assert list_bookings(changes.rename(columns={"from": "train"})) == list_bookings(saved)
        assert changes["cost_change"].sum() == pytest.approx(-saved["cost"].sum())
        return
    name, options = next(PLAN_INPUTS[key] for key in PLAN_INPUTS if path.name.startswith(key))
    plan = im.plan_freight(INPUTS / name, previous=path, rebooking_fee=1e6, **options)
    assert list_bookings(plan.assignments.fillna({"train": "road"})) == list_bookings(saved)
    assert plan.assignments["cost"].sum() == pytest.approx(saved["cost"].sum())
    assert plan.changes.empty


def read_saved_rows(path):
    """Read a saved plan with pandas alone, and remove the guards against formulas."""
    names = {"order": str, "train": str}
    if path.suffix == ".xlsx":
        return pd.read_excel(path, "Plan", dtype=names, engine="openpyxl").query("containers > 0")
    notation = {"sep": ";", "decimal": ","} if path.stem == "v4_flags" else {}
    rows = pd.read_csv(path, dtype=names, **notation).query("containers > 0")
    return rows.assign(**{name: rows[name].str.removeprefix("'") for name in names})


def list_bookings(rows):
    return rows.groupby(["order", "train"])["containers"].sum().to_dict()
