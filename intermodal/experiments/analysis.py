"""Tests and plots of an experiment's runs, with the instance as the unit of observation."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib.figure import Figure

from intermodal._utils.errors import InputError
from intermodal._utils.plot_style import BLACK, BLUE, GREEN, ORANGE, PINK, RED, SKY, create_figure
from intermodal.experiments.runner import GAP_TOLERANCE, compute_gap
from intermodal.problem import Floats

GAP_DECIMALS = round(-np.log10(GAP_TOLERANCE))
# Seven colours and four line styles, which give 28 distinct pairs.
COLORS = 4 * [BLUE, ORANGE, GREEN, PINK, RED, SKY, BLACK]
LINE_STYLES = 7 * ["-", "--", "-.", ":"]
TIME_POINT_COUNT = 300
LINEAR_BELOW = 0.01  # percent: a gap axis is logarithmic above this, and linear below


def compare_solvers(runs: pd.DataFrame) -> pd.DataFrame:
    """Compare every pair of solvers by Wilcoxon's two-sided signed-rank test.

    A solver's score on an instance is its mean gap over the seeds. With a failed run it ranks last
    on that instance, and two such solvers tie. No instance is dropped.

    Parameters
    ----------
    runs
        The result of `run_experiment`, with at least two solvers.

    Returns
    -------
    pandas.DataFrame
        One row for each pair of solvers, `first` and `second`. `wins`, `ties` and `losses` count
        the first's instances. `p_holm` is `p_value` after Holm's correction for all pairs. With
        three or more solvers, `p_friedman` is the p-value of Friedman's test of all of them.
    """
    scores = compute_scores(runs)
    if len(scores.columns) < 2:
        raise InputError(f"runs must have at least two solvers, not {list(scores.columns)}")
    rows = []
    for first, second in combinations(scores.columns, 2):
        difference = (scores[first] - scores[second]).fillna(0).round(GAP_DECIMALS)
        wins, losses = int((difference < 0).sum()), int((difference > 0).sum())
        # The test uses only ranks, so a failure may be any difference above all the others.
        limit = difference[np.isfinite(difference)].abs().to_numpy().max(initial=0) + 1
        nonzero = difference[difference != 0].clip(-limit, limit)
        p_value = scipy.stats.wilcoxon(nonzero).pvalue if len(nonzero) > 1 else 1.0
        rows.append((first, second, wins, len(scores) - wins - losses, losses, p_value))
    table = pd.DataFrame(rows, columns=["first", "second", "wins", "ties", "losses", "p_value"])
    ascending = table["p_value"].sort_values()
    table["p_holm"] = (ascending * np.arange(len(table), 0, -1)).cummax().clip(upper=1)
    if len(scores.columns) > 2:
        ranks = scores.round(GAP_DECIMALS).rank(axis=1).to_numpy()
        is_all_tied = not np.ptp(ranks, axis=1).any()
        table["p_friedman"] = 1.0 if is_all_tied else scipy.stats.friedmanchisquare(*ranks.T).pvalue
    return table


def compute_scores(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the mean gap for each instance (row) and solver (column): inf if a run has failed."""
    if missing := [name for name in ("instance", "solver", "status", "gap") if name not in runs]:
        raise InputError(f"runs must come from im.run_experiment, but lacks the columns {missing}")
    if "reference_cost" in runs and runs.groupby("instance")["reference_cost"].nunique().max() > 1:
        raise InputError("an instance has several reference costs: run all solvers together")
    gaps = runs["gap"].where(runs["status"] == "ok")
    means = gaps.groupby([runs["instance"], runs["solver"]], sort=False).mean(skipna=False)
    scores = means.fillna(np.inf).unstack()[runs["solver"].unique()]
    if scores.isna().any(axis=None):
        instance, solver = scores.isna().stack().idxmax()
        raise InputError(f"the solver {solver} has no run on the instance {instance}")
    return scores


def plot_anytime(runs: pd.DataFrame, title: str = "Gap of the best plan over time") -> Figure:
    """Plot each solver's median gap against time, with the interquartile range of its runs.

    Parameters
    ----------
    runs
        The result of `run_experiment`. A run's gap is infinite until its first trace point or its
        result, and a failed run's is always infinite, as its trace is not verified.
    title
        The figure's title.
    """
    solvers = compute_scores(runs).columns
    figure, (ax,) = create_figure(title, "seconds", "gap (%): median and quartiles")
    successful = runs[runs["status"] == "ok"]
    starts = [trace[0][0] for trace in successful["trace"] if trace]
    seconds = np.r_[starts, successful["seconds"]] if len(successful) else np.ones(1)
    times = np.geomspace(max(seconds.min(), 1e-6), 1.5 * seconds.max(), TIME_POINT_COUNT)
    ax.set_prop_cycle(color=COLORS, linestyle=LINE_STYLES)
    for solver in solvers:
        gaps = [_sample_best_gap(run, times) for run in runs[runs["solver"] == solver].itertuples()]
        low, median, high = np.quantile(gaps, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
        color = ax.step(times, median, where="post")[0].get_color()
        ax.fill_between(times, low, high, step="post", color=color, alpha=0.15, linewidth=0)
    ax.set(xlim=times[[0, -1]], xscale="log")
    ax.set_yscale("symlog", linthresh=LINEAR_BELOW)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(bottom=np.fmin(runs["gap"].min(), 0) - LINEAR_BELOW / 10)
    return _add_legend(figure, solvers)


def plot_performance_profile(runs: pd.DataFrame, title: str = "Performance profile") -> Figure:
    """Plot the share of instances on which each solver is within a tolerance of the best solver.

    Parameters
    ----------
    runs
        The result of `run_experiment`. Solvers are scored as in `compare_solvers`, so an instance
        with a failed run is within no tolerance.
    title
        The figure's title.
    """
    scores = compute_scores(runs)
    excess = scores.sub(scores.min(axis=1), axis=0).fillna(np.inf)
    x_label = "mean gap above the best solver's (percentage points)"
    figure, (ax,) = create_figure(title, x_label, "instances within that tolerance (%)")
    values = excess.to_numpy()
    tolerances = np.unique(np.r_[0, values[np.isfinite(values)]])
    tolerances = np.r_[tolerances, max(1.5 * tolerances[-1], LINEAR_BELOW)]
    counts = [np.sort(column).searchsorted(tolerances, side="right") for column in values.T]
    ax.set_prop_cycle(color=COLORS, linestyle=LINE_STYLES)
    ax.step(tolerances, 100 * np.transpose(counts) / len(values), where="post")
    ax.set_xscale("symlog", linthresh=LINEAR_BELOW)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(0, tolerances[-1]), ylim=(-2, 102))
    return _add_legend(figure, scores.columns)


def _sample_best_gap(run: Any, times: Floats) -> Floats:
    """Return the best gap that a run had reached at each of the `times`."""
    if run.status != "ok":
        return np.full(len(times), np.inf)
    seconds, costs = np.array([*run.trace, (run.seconds, run.cost)]).T
    best_costs = np.fmax(np.fmin.accumulate(costs), run.cost)  # only the final cost is verified
    gaps = compute_gap(pd.Series(best_costs), run.reference_cost)
    return np.r_[np.inf, gaps][seconds.searchsorted(times, side="right")]


def _add_legend(figure: Figure, solvers: pd.Index) -> Figure:
    """Label the lines with the solvers' names, which may start with _ or contain $."""
    legend = figure.legend(figure.axes[0].lines, solvers, loc="outside right center", frameon=False)
    for text in legend.texts:
        text.set_parse_math(False)
    return figure
