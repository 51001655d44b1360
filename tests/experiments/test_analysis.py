"""The comparison of solvers and both plots, on runs whose gaps are given."""

import numpy as np
import pandas as pd
import pytest

import intermodal as im
from intermodal import lab

pytestmark = pytest.mark.filterwarnings("error")


def create_runs(**gaps):
    """Each solver's gaps by instance, or by instance and seed. NaN is a failed run."""
    runs = pd.DataFrame(
        {"instance": instance, "solver": solver, "seed": seed, "gap": gap}
        for solver, values in gaps.items()
        for instance, by_seed in enumerate(values)
        for seed, gap in enumerate(np.atleast_1d(by_seed))
    )
    status = np.where(runs["gap"].isna(), "error", "ok")
    traces = [[(0.1, 150.0), (0.5, 100 + gap)] for gap in runs["gap"]]
    return runs.assign(
        status=status, cost=100 + runs["gap"], reference_cost=100, seconds=1.0, trace=traces
    )


def test_p_values_match_the_exact_distributions():
    best = np.zeros(6)
    table = lab.compare_solvers(create_runs(a=best, b=np.arange(1, 7), c=np.arange(2, 14, 2)))
    assert table.iloc[:, :5].to_numpy().tolist() == [
        [first, second, 6, 0, 0] for first, second in ("ab", "ac", "bc")
    ]
    assert table["p_value"].tolist() == pytest.approx([2 / 2**6] * 3)
    assert table["p_holm"].tolist() == pytest.approx([3 * 2 / 2**6] * 3)
    assert table["p_friedman"][0] == pytest.approx(np.exp(-6))  # chi-squared = 12, 2 degrees


def test_holms_correction_multiplies_by_the_remaining_count():
    table = lab.compare_solvers(create_runs(a=[0] * 8, b=range(1, 9), c=[2, 4, 6, 8, 10, 6, 7, 8]))
    assert table["p_value"].tolist() == pytest.approx([2 / 2**8, 2 / 2**8, 2 / 2**5])
    assert table["p_holm"].tolist() == pytest.approx([6 / 2**8, 6 / 2**8, 2 / 2**5])


def test_seeds_are_averaged_and_are_not_observations():
    table = lab.compare_solvers(create_runs(a=[[0] * 19 + [40]] * 3, b=[[1] * 20] * 3))
    assert table.loc[0, ["wins", "losses", "p_value"]].tolist() == [0, 3, 0.25]
    assert "p_friedman" not in table


def test_a_failed_run_ranks_last_and_two_failures_tie():
    runs = create_runs(a=[0] * 9 + [[0, np.nan]] * 31, b=[50] * 39 + [np.nan])
    (row,) = lab.compare_solvers(runs).itertuples()
    assert (row.wins, row.ties, row.losses) == (9, 1, 30)
    assert row.p_value < 0.001


def test_identical_solvers_have_p_values_of_one():
    table = lab.compare_solvers(create_runs(a=[1, 2], b=[1, 2], c=[1, 2 + 1e-13]))
    assert (table.filter(like="p_") == 1).all(axis=None)


def test_a_solver_that_lacks_an_instance_is_refused():
    with pytest.raises(im.InputError, match="solver b has no run on the instance 1"):
        lab.compare_solvers(create_runs(a=[1, 2], b=[1]))


def test_the_profile_counts_a_failure_at_no_tolerance():
    figure = lab.plot_performance_profile(create_runs(a=[0, 0, 3, np.nan], b=[1, 0, 1, 5]))
    a, b = (dict(line.get_xydata().tolist()) for line in figure.axes[0].lines)
    assert [(a[x], b[x]) for x in (0, 1, 2, 3)] == [(50, 75), (50, 100), (75, 100), (75, 100)]


def test_the_anytime_plot_shows_the_median_of_all_runs():
    figure = lab.plot_anytime(create_runs(a=[1, 2, np.nan], b=[0, np.nan, np.nan]))
    a, b = figure.axes[0].lines
    assert a.get_ydata().tolist() == np.where(a.get_xdata() < 0.5, 50, 2).tolist()
    assert np.isinf(b.get_ydata()).all()


@pytest.mark.parametrize("plot", [lab.plot_anytime, lab.plot_performance_profile])
@pytest.mark.parametrize("gap", [0, np.nan])
def test_every_solver_name_is_in_the_legend(plot, gap):
    names = ["_draft", "ε_greedy", "$_$"]
    figure = plot(create_runs(**{name: [gap] for name in names}))
    figure.draw_without_rendering()
    assert [text.get_text() for text in figure.legends[0].texts] == names
