"""The comparisons of notebook 09, and their figures."""

import numpy as np
import pandas as pd
import pytest

import intermodal as im
from intermodal.study.benchmarks import gap_figures, heuristics

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def runs():
    return heuristics.compare_methods([[20, 4], [30, 6]], 3, 5, 0.2)


def test_each_group_has_its_seeds_and_gaps_are_relative_to_proven_optimum(runs):
    assert runs.groupby(["n", "loads"])["seed"].agg(list).tolist() == [[5, 6, 7]] * 8
    assert runs["highs_proven"].all()
    expected = 100 * (runs["greedy"] / runs["highs"] - 1)
    assert runs["greedy_gap"].tolist() == pytest.approx(expected.tolist(), abs=1e-7)


def test_figure_has_one_marker_per_run_and_no_lines(runs):
    axes = gap_figures.plot_method_gaps("title", runs).axes
    assert not any(ax.lines for ax in axes)
    markers = np.vstack([group.get_offsets() for ax in axes for group in ax.collections])
    assert sorted(markers[:, 1]) == sorted(runs.filter(like="_gap").to_numpy().ravel())


def test_proof_limits_stop_at_first_size_without_proof():
    proven = heuristics.find_proof_limits([[20, 4], [12, 3]], 1, 0, time_limit=600)
    assert proven["n"].tolist() == [12] * 4 + [20] * 4
    assert proven["proven"].all()
    unproven = heuristics.find_proof_limits([[200, 20], [500, 30]], 1, 0, time_limit=0)
    assert unproven["n"].tolist() == [200] * 4
    assert not unproven["proven"].any()


def test_benchmark_reports_costs_above_lp_optimum():
    table = heuristics.run_benchmark([[30, 6]], 1, 1)
    assert table["whole"].tolist() == [False, True]
    assert table["guided"].tolist() == pytest.approx(table["highs"].tolist(), abs=1e-5)
    assert 0 <= table["guided"][0] < table["guided"][1] < table["rounded"][1]
    assert len(gap_figures.plot_benchmark("title", table).axes) == 2


def test_wins_are_counted_against_better_general_solver():
    runs = pd.DataFrame(
        [(10, 0.1, 0.2, 0.3), (20, 0.2, 0.3, 0.1), (20, 0.2, 0.2, 0.3), (30, 0.1, 0.2, np.nan)],
        columns=["n", "guided", "highs", "cp_sat"],
    ).assign(t=5, proven=False, highs_proven=False, cp_sat_proven=[False, True, False, np.nan])
    expected = [[1, 0, 0, 0, 0], [0, 1, 1, 0, 1], [1, 0, 0, 0, 0]]
    assert heuristics.count_wins(runs).to_numpy().tolist() == expected


def test_published_instances_are_solved_from_directory(tmp_path):
    with pytest.raises(im.InputError, match=r"no \.txt files"):
        heuristics.run_published(tmp_path)
    (tmp_path / "tiny.txt").write_text("2 3\n1 2 3\n9 7 5\n4 4 1\n1 1 9\n5 2\n")
    assert heuristics.run_published(tmp_path).to_numpy().tolist() == [["tiny", 11, 11, True, 11]]
