"""The planner's commands, and the files that they write."""

import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import openpyxl
import pandas as pd
import pytest

import intermodal as im
from intermodal._utils.files import get_resource_directory
from intermodal.cli import main

EXAMPLE, WORKED_EXAMPLE = (
    get_resource_directory("data") / "example",
    get_resource_directory("data") / "worked_example.csv",
)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run `intermodal` in an empty directory. It returns the exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run_command(*arguments):
        code = main([str(word) for word in arguments])
        return Outcome(code, *capsys.readouterr())

    return run_command


def test_json_of_the_worked_example(run):
    code, out, err = run("plan", WORKED_EXAMPLE, "--json", "--out", "plan.csv")
    expected = {"cost": 5893, "objective": 5893, "lower_bound": 5472, "road_only_cost": 9623}
    expected |= {"optimal": True, "co2_kg": None, "late_containers": 0, "rebooked_containers": 0}
    result = json.loads(out)
    assert (code, err) == (0, "")
    assert result.items() >= (expected | {"greedy_cost": 7793}).items()
    first = {"order": "1", "train": "T1", "containers": 1, "cost": 1173}
    assert result["assignments"][0].items() >= first.items()
    assert result["trains"][2] == {"train": "T3", "wagons": 2, "used": 2, "wagon_price": 150}


def test_from_template_to_plan(run, tmp_path):
    assert run("template", "week.xlsx").code == 0
    assert "exists already" in run("template", "week.xlsx").err
    code, out, err = run("plan", "week.xlsx", "--out", "plan.xlsx", "--out", "plan.html")
    plan = im.plan_freight(EXAMPLE)
    screen = str(plan).replace("\nexample · ", "\nweek.xlsx · ")
    screen = screen.replace("about.csv", "week.xlsx, sheet 'about'")
    assert (code, err, out.startswith(screen)) == (0, "", True)
    assert {"trains full", "no train in time", "road cheaper"} <= set(plan.assignments["reason"])
    sheets = pd.read_excel("plan.xlsx", sheet_name=None, engine="openpyxl")
    assert list(sheets) == ["Summary", "Plan", "Trains", "Trucks", "Bookings"]
    assert sheets["Plan"]["cost"].sum() == pytest.approx(plan.cost)
    assert f"{plan.cost:,.2f}" in (tmp_path / "plan.html").read_text("utf-8")


def test_frontier(run, tmp_path):
    arguments = [word for kind in ("png", "csv", "xlsx", "html") for word in ("--out", f"f.{kind}")]
    points = json.loads(run("frontier", EXAMPLE, "--json", *arguments).out)["points"]
    assert points[0]["cost"] == pytest.approx(im.plan_freight(EXAMPLE).cost)
    assert pd.read_csv("f.csv")["co2_kg"].tolist() == pytest.approx([p["co2_kg"] for p in points])
    assert len(list(tmp_path.iterdir())) == 4
    assert "container-hour" in run("frontier", EXAMPLE, "--against", "hours").out
    assert "a cost sheet does not have" in run("frontier", WORKED_EXAMPLE).err


def test_names_stay_text(tmp_path):
    names = ["=1+1", "+x", "-5", "@home", "'=quoted", "{=A1}", "<b>bold</b>", r"$\nonsense$"]
    sheet = pd.DataFrame([[name, 9, *range(8)] for name in names], columns=["task", "road", *names])
    sheet.loc[8] = ["wagons", None, *[1] * 8]
    paths = [tmp_path / f"plan.{kind}" for kind in ("csv", "xlsx", "html")]
    im.plan_freight(sheet).save(*paths)
    with paths[0].open(encoding="utf-8-sig") as file:
        assert not any(cell[0] in "=+-@" for row in csv.reader(file) for cell in row[:2])
    cells = [
        cell for worksheet in openpyxl.load_workbook(paths[1]) for row in worksheet for cell in row
    ]
    assert "f" not in {cell.data_type for cell in cells}
    assert "<b>bold" not in paths[2].read_text("utf-8")
    assert all(im.plan_freight(sheet, previous=path).changes.empty for path in paths[:2])


def test_a_name_that_looks_like_excels_own_markup_stays_text(tmp_path):
    name = "<r>a & b</r>"
    sheet = pd.DataFrame({"task": [name, "wagons"], "road": [9, None], "T1": [4, 1]})
    im.plan_freight(sheet).save(tmp_path / "plan.xlsx")
    assert openpyxl.load_workbook(tmp_path / "plan.xlsx")["Plan"]["A2"].value == name


def test_output_never_replaces_an_input(run, tmp_path):
    (tmp_path / "costs.csv").write_bytes(WORKED_EXAMPLE.read_bytes())
    (tmp_path / "link.csv").hardlink_to(tmp_path / "costs.csv")
    run("plan", "costs.csv", "--out", "plan.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for out in ("costs.csv", "link.csv", "plan.csv"):
        code, _, err = run("plan", "costs.csv", "--previous=plan.csv", "--out=a.csv", "--out", out)
        assert (code, "is an input" in err) == (1, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_outputs_are_written_atomically(run, tmp_path, monkeypatch):
    def write_until_html(path, data, write_bytes=Path.write_bytes):
        if b"<html" in data:
            raise OSError(28, "No space left on device")
        return write_bytes(path, data)

    (tmp_path / "plan.csv").write_text("yesterday")
    monkeypatch.setattr(Path, "write_bytes", write_until_html)
    code, _, err = run("plan", WORKED_EXAMPLE, "--out", "plan.csv", "--out", "plan.html")
    assert (code, "plan.html cannot be written: No space" in err) == (1, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["yesterday"]


@pytest.mark.parametrize("table", ["orders", "trains"])
def test_a_week_with_no_orders_or_no_trains(table, tmp_path):
    tables = {
        path.stem: pd.read_csv(path).drop(columns="fixed", errors="ignore")
        for path in EXAMPLE.iterdir()
    }
    tables[table] = tables[table].head(0)
    plan, curve = im.plan_freight(tables), im.frontier(tables)
    plan.save(*(tmp_path / f"plan.{kind}" for kind in ("csv", "xlsx", "html")))
    curve.save(tmp_path / "curve.html")
    by_road = pytest.approx(plan.to_dict()["road_only_cost"])
    assert plan.cost == by_road
    assert curve.points["cost"].tolist() == [by_road]
    assert "Nothing changes" in str(im.plan_freight(tables, previous=tmp_path / "plan.csv"))


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "intermodal", "--help"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "reproduce" in process.stdout
    assert not re.search(r"\b(numpy|pandas|numba)\b", process.stderr)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device is always full")
def test_full_stdout_is_reported(run, monkeypatch):
    with open("/dev/full", "w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        code, _, err = run("plan", WORKED_EXAMPLE)
    assert code == 1 and "the standard output cannot be written: No space left" in err


@pytest.fixture
def command_with_warning(tmp_path):
    """A re-plan that omits the --expected of its previous plan."""
    (costs := tmp_path / "costs.csv").write_text("task,road,T1\nA,9,4\nwagons,,1\n")
    saved = "order,train,containers,cost,planned_with\nA,T1,1,4,--expected\n"
    (previous := tmp_path / "previous.csv").write_text(saved)
    return ["plan", str(costs), "--previous", str(previous)]


@pytest.mark.parametrize(("flags", "expected"), [([], (0, 1, 0)), (["--changes", "1"], (1, 0, 1))])
def test_terminal_shows_each_warning_once(run, command_with_warning, monkeypatch, flags, expected):
    """It is in the summary, or on stderr if the command fails, as --changes makes it."""
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    code, out, err = run(*command_with_warning, *flags)
    assert (code, out.count("with --expected"), err.count("with --expected")) == expected


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_merged_streams_show_each_warning_once(tmp_path, command_with_warning, monkeypatch, flags):
    with (log := tmp_path / "log").open("a") as out, log.open("a") as err:
        monkeypatch.setattr(sys, "stdout", out)
        monkeypatch.setattr(sys, "stderr", err)
        assert main([*command_with_warning, *flags]) == 0
    assert log.read_text().count("with --expected") == 1
