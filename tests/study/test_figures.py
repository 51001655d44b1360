"""The plots that several notebooks share."""

import numpy as np
import pytest

import intermodal as im
from intermodal import lab


@pytest.fixture(scope="module")
def runs():
    solvers = {"_draft": lab.next_best_greedy, "ε_greedy": im.greedy}
    return im.sweep([9, 12], [2], [0.5], ["few"], replicates=3, solvers=solvers, detail=True)


def melt_seconds(runs):
    """Return a row for each solver and instance, as `plot_scaling` takes them."""
    times = runs.set_index("n").filter(like="_seconds")
    times = times.rename(columns=lambda name: name.removesuffix("_seconds"))
    return times.reset_index().melt("n", var_name="solver", value_name="seconds")


def test_legend_lists_each_solver_once_whatever_its_name(runs):
    for figure in (
        lab.figures.gaps("", runs, ["tabu_gap", "_draft_gap", "ε_greedy_gap"]),
        lab.figures.plot_scaling("", melt_seconds(runs)),
        lab.figures.cost_against_time("", runs),
    ):
        labels = [text.get_text() for text in figure.legends[0].texts]
        assert labels[-2:] == ["_draft", "ε_greedy"]
        assert len(labels) in (3, 6)


def test_group_with_a_failed_run_has_no_mark(runs):
    runs = runs.copy()
    runs.loc[0, ["_draft_prd", "_draft_seconds"]] = np.nan
    for figure in (
        lab.figures.gaps("", runs, ["_draft_gap"]),
        lab.figures.plot_scaling("", melt_seconds(runs)),
    ):
        (line,) = [line for line in figure.axes[0].lines if line.get_label() == "_draft"]
        assert np.isnan(line.get_ydata()).tolist() == [True, False]
