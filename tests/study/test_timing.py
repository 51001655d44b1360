"""The timing study: its implementations, its reuse of saved runs, and its verdicts."""

import numpy as np
import pandas as pd
import pytest

import intermodal as im
from intermodal import lab
from intermodal.study.experiments import create_cases
from intermodal.study.move_by_move import run_search
from intermodal.study.plugins import RESERVED_NAMES

SETTINGS = {"tasks": [10], "trains": [2], "gammas": [0.8, 0.65], "handling": 60}
SETTINGS |= {"replicates": 1, "seed": 0, "iterations": 5, "repeats": 1}
SENTINEL_SECONDS = 123.0  # longer than any real run of this size


def save_runs(directory, **changes):
    runs = lab.timing.time_solvers(**SETTINGS | {"wagons": ["few", "many"]} | changes)
    lab.Results(directory).save_data("timing_runs", runs.assign(v_seconds=SENTINEL_SECONDS))


@pytest.mark.parametrize("list_scan", [False, True])
@pytest.mark.parametrize("neighborhood", "UV")
@pytest.mark.parametrize("family", lab.families.FAMILIES.values())
def test_literal_search_makes_the_same_moves_as_the_package(family, neighborhood, list_scan):
    problem = family(40, 8, seed=3)
    expected = im.tabu_search(problem, neighborhood=neighborhood, iterations=150)
    for stride, reference in (1, None), (7, expected):
        plan = run_search(problem, neighborhood, 150, list_scan, stride, reference)
        assert plan.history[: len(expected.history)] == pytest.approx(expected.history, rel=1e-12)
        assert plan.assignment.tolist() == expected.assignment.tolist()


def test_rows_describe_their_own_instance_and_solver_names_are_reserved():
    runs = lab.timing.time_solvers(**SETTINGS | {"replicates": 2}, wagons=["few", 1])
    for row in runs.itertuples():
        problem = im.generate(row.n, row.t, row.gamma, row.wagons, seed=row.seed)
        search = im.tabu_search(problem, engine="scan", iterations=5)
        assert (row.v_prd, row.v_moves) == (search.prd, search.moves_evaluated)
        assert row.highs_prd == pytest.approx(im.solve(problem).prd)
    assert runs["v_again_seconds"].notna().equals(runs["seed"] == 0)
    names = {name.rpartition("_")[0] for name in runs.filter(regex="_(prd|seconds)$")}
    assert names <= set(RESERVED_NAMES)


@pytest.mark.parametrize(
    ("changes", "is_reused"),
    [
        ({}, True),
        ({"tasks": [10, 12], "wagons": ["few", "many", 3]}, True),
        ({"gammas": [0.65]}, False),
        ({"wagons": [2, 3]}, False),
        ({"tasks": [12]}, False),
        ({"seed": 1}, False),
        ({"handling": 0}, False),
        ({"iterations": 6}, False),
        ({"repeats": 2}, False),
        ({"generator": im.generate}, False),
        ({"solvers": [lab.next_best_greedy]}, False),
    ],
)
def test_saved_runs_are_reused_only_if_all_settings_match(tmp_path, changes, is_reused):
    save_runs(tmp_path, **changes)
    runs = lab.timing.load_or_time_solvers(tmp_path, **SETTINGS, timed_replicates=2)
    expected = pd.DataFrame(
        create_cases(1, 0, n=10, t=2, gamma=[0.8, 0.65], wagons=["few", "many"])
    )
    pd.testing.assert_frame_equal(runs[list(expected)], expected)
    assert (runs["v_seconds"] == SENTINEL_SECONDS).tolist() == [is_reused] * 4


def test_more_than_timed_replicates_are_used_only_if_saved(tmp_path):
    settings = SETTINGS | {"replicates": 5, "timed_replicates": 2}
    assert set(lab.timing.load_or_time_solvers(tmp_path, **settings)["seed"]) == {0, 1}
    save_runs(tmp_path, replicates=3)
    assert set(lab.timing.load_or_time_solvers(tmp_path, **settings)["seed"]) == {0, 1, 2}


def test_saving_is_tested_by_size_and_not_by_its_mean():
    runs = pd.DataFrame(create_cases(10, 0, n=[50, 100, 200], t=[10, 20], gamma=0.8, wagons="few"))
    savings = [5, 5, 20, 29.8, 40, 60]
    noisy_savings = np.repeat(savings, 10) + np.tile([-1, 1], 30)
    runs = runs.assign(u_seconds=1.0, v_seconds=1 - noisy_savings / 100)

    rows = lab.claims.evaluate_savings(runs)
    expected = ["not tested", "not tested", "fails", "within noise", "holds", "fails"]
    assert rows["verdict"].tolist() == expected
    assert rows["ours"].tolist() == pytest.approx(savings, abs=0.1)
    claims = lab.claims.evaluate_claims("timing", runs).query("id.str.startswith('v-saving')")
    assert claims["verdict"].tolist() == ["fails", "fails"]
    assert claims["ours"].tolist() == pytest.approx([20, 60], abs=0.1)


def create_runs(saving, repeated_saving):
    runs = pd.DataFrame(create_cases(10, 0, n=100, t=10, gamma=0.8, wagons="few"))
    runs = runs.assign(u_seconds=1.0, v_seconds=1 - (saving + np.tile([-0.1, 0.1], 5)) / 100)
    runs.loc[0, ["u_again_seconds", "v_again_seconds"]] = 1, 1 - repeated_saving / 100
    return runs


@pytest.mark.parametrize(
    ("saving", "repeated_saving", "expected"),
    [(27, 28, "fails"), (27, 33, "within noise"), (53, 47, "within noise"), (60, 55, "fails")],
)
def test_miss_below_clock_noise_does_not_fail(saving, repeated_saving, expected):
    runs = create_runs(saving, repeated_saving)
    assert lab.claims.evaluate_savings(runs)["verdict"].item() == expected
    claims = lab.claims.evaluate_claims("timing", runs).query("id.str.startswith('v-saving')")
    assert set(claims["verdict"]) == {"holds", expected}


def test_saving_can_be_tested_against_other_bounds():
    rows = lab.claims.evaluate_savings(create_runs(27, 27), bounds=(23, 33))
    assert rows["verdict"].item() == "holds"
