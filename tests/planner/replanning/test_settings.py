"""The settings, the time of planning and the CO2e total that a re-plan takes from a saved plan.

An order from A to B costs 600 and emits 600 kg by road. On T2 it costs 700 and emits 100 kg.
"""

import json
import math

import pandas as pd
import pytest
from helpers.inputs import append_column, get_input_error, plan_without_warnings, write_base_week

import intermodal as im
from intermodal.cli import main
from intermodal.planner.replanning.settings import PlanSettings, parse_planned_with
from intermodal.study.lifelike import generate_lifelike_week

MONDAY, TUESDAY, WEDNESDAY = (f"2027-03-0{day} 06:00" for day in (1, 2, 3))
HEADER = "order,origin,destination,containers,ready,due\n"
URGENT = "O1,A,B,1,2027-03-01 07:00,2027-03-01 20:00\n"  # can only go by road
FLEXIBLE = "O2,A,B,1,2027-03-03 07:00,2027-03-05 20:00\n"
TABLES = {
    "orders": HEADER + FLEXIBLE,
    "trains": "train,origin,destination,departure,arrival,wagons,price,co2_kg\n"
    "T2,A,B,2027-03-03 20:00,2027-03-04 08:00,2,700,100\n",
    "distances": "origin,destination,km\nA,B,600\n",
    "rates": "rate,value\nroad_per_km,1\nterminal_hours,1\nroad_co2_per_km,1\n",
}
SETTINGS = {"whole": True, "carbon_price": 300, "hour_value": 0.5, "changes": 1, "max_co2": 2}
FLAGS = ["--whole", "--carbon-price 300", "--hour-value 0.5", "--changes 1", "--max-co2 2"]
OFF = {"whole": False, "carbon_price": 0, "hour_value": 0, "changes": 0, "max_co2": math.inf}


@pytest.fixture
def plan_day(replan, current_format):
    def plan(now, orders=FLEXIBLE, **options):
        return replan(now, 0, options, **TABLES | {"orders": HEADER + orders})

    return plan


def test_settings_are_inherited_by_every_later_plan(plan_day):
    first = plan_day(None, **SETTINGS)
    for _ in range(2):
        result = plan_day(None)
        assert (result["cost"], result["objective"]) == (700, first["objective"])
        assert (result["changes"], result["warnings"]) == ([], [])
        assert f"Inherited from the previous plan: {' '.join(FLAGS)}" in result["notes"]


def test_each_setting_can_be_replaced_or_switched_off(plan_day):
    plan_day(None, **SETTINGS)
    assert "--carbon-price 400 --hour" in plan_day(None, carbon_price=400)["planned_with"]
    plan_day(None, carbon_price=300)
    for index, (name, value) in enumerate(OFF.items(), start=1):
        result = plan_day(None, **{name: value})
        assert result["planned_with"] == " ".join(FLAGS[index:])
    assert (result["cost"], result["max_co2"]) == (600, None)


def test_settings_are_inherited_and_switched_off_on_the_command_line(tmp_path, capsys):
    (directory := tmp_path / "week").mkdir()
    command, saved = (
        ["plan", str(write_base_week(directory, **TABLES)), "--json"],
        str(tmp_path / "a.xlsx"),
    )
    off = "--no-whole --carbon-price 0 --hour-value 0 --changes 0 --no-max-co2"
    for arguments, expected_flags in [
        (["--out", saved, *" ".join(FLAGS).split()], " ".join(FLAGS)),
        (["--previous", saved], " ".join(FLAGS)),
        (["--previous", saved, *off.split()], ""),
    ]:
        assert main([*command, *arguments]) == 0
        assert json.loads(capsys.readouterr().out)["planned_with"] == expected_flags


def test_unchanged_input_changes_nothing_without_repeating_the_flags():
    tables = generate_lifelike_week(40, 8, seed=1, max_containers=6).tables
    first = im.plan_freight(tables, whole=True, carbon_price=300)
    assert im.plan_freight(tables, previous=first).changes.empty
    assert len(im.plan_freight(tables, previous=first, whole=False, carbon_price=0).changes) > 0


@pytest.mark.parametrize("value", [0.0, 1e-7, 0.1 + 0.2, 1234.5678, 1e22])
def test_flags_round_trip_exactly(value):
    settings = PlanSettings(True, value, value, 2, value, True)
    assert parse_planned_with(settings.format_flags()) == (settings, None)


@pytest.mark.parametrize("text", ["see mail", "--hole", "--changes 7", "--max-co2", '--now "x"'])
def test_edited_flags_are_refused(tmp_path, text):
    previous = pd.DataFrame([{"order": "A", "train": "T1", "containers": 2, "cost": 1220}])
    message = get_input_error(
        write_base_week(tmp_path), previous=previous.assign(planned_with=text)
    )
    assert "column planned_with" in message
    assert "records no settings" in str(plan_without_warnings(tmp_path, previous=previous)["notes"])


@pytest.mark.parametrize("now", [None, MONDAY])
def test_missing_or_earlier_now_is_refused(plan_day, now):
    plan_day(TUESDAY)
    with pytest.raises(im.InputError, match=f'made with --now "{TUESDAY}".*give --now'):
        plan_day(now)
    assert plan_day(TUESDAY)["changes"] == []


@pytest.mark.parametrize("tuesdays_orders", [FLEXIBLE, ""], ids=["one left", "empty input"])
def test_cap_keeps_counting_started_orders_that_left_the_input(plan_day, tuesdays_orders):
    assert plan_day(MONDAY, URGENT + FLEXIBLE, max_co2=0.8)["cost"] == 600 + 700
    plan_day(TUESDAY, tuesdays_orders)
    for now in TUESDAY, WEDNESDAY:
        result = plan_day(now)
        assert (result["cost"], result["co2_kg"], result["warnings"]) == (700, 100, [])
        assert "also counts 0.6 t" in str(result["notes"])
    with pytest.raises(im.InfeasibleError, match=r"(?s)least possible is 0\.700.*also counts 0\.6"):
        plan_day(WEDNESDAY, max_co2=0.65)
    plan_day(WEDNESDAY, max_co2=math.inf)
    assert plan_day(WEDNESDAY, max_co2=0.65)["cost"] == 600


def test_order_that_holds_a_wagon_counts_once_against_the_cap(plan_day):
    plan_day(MONDAY, URGENT + FLEXIBLE, max_co2=0.7)
    for now in "2027-03-03 19:30", "2027-03-03 19:45":
        assert "also counts 0.7 t" in str(plan_day(now, "")["notes"])
    result = plan_day("2027-03-03 21:00")
    assert (result["cost"], "also counts 0.6 t" in str(result["notes"])) == (700, True)


def test_forgotten_column_mapping_is_refused(replan, current_format):
    header = 'New "due" --now'
    orders = append_column(TABLES["orders"], '"New ""due"" --now"', "2027-03-03 12:00")
    tables, options = TABLES | {"orders": orders}, {"columns": {"orders.due": header}}
    for _ in range(2):
        assert replan(options=options, **tables)["late_containers"] == 1
    with pytest.raises(im.InputError, match=r"made with --column .orders\.due=New"):
        replan(**tables)
    assert replan(options={"ignore": [f"orders.{header}"]}, **tables)["late_containers"] == 0


def test_page_as_previous_plan_is_refused(tmp_path):
    im.plan_freight(write_base_week(tmp_path)).save(page := tmp_path / "plan.html")
    assert ".xlsx or .csv that --out wrote" in get_input_error(tmp_path, previous=page)
