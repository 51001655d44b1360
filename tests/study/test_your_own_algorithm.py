"""Notebook 11: its tabu search makes the package's moves, and a copy from version 1 still runs."""

from itertools import count, islice, pairwise

import nbformat
import numpy as np
import pandas as pd
import pytest

import intermodal as im
from intermodal import lab
from intermodal._utils.files import get_resource_directory


@pytest.fixture(scope="module")
def source():
    cells = nbformat.read(
        get_resource_directory("notebooks") / "11_your_own_algorithm.ipynb", 4
    ).cells
    (cell,) = [cell for cell in cells if cell.source.startswith("def tabu_walk")]
    return cell.source


def get_walk_moves(source, problem, tenure, iterations):
    """Return each iteration's moved tasks and their new options, formatted as in a trace."""
    variables = {"np": np, "im": im, "count": count}
    exec(source, variables)
    walk = islice(variables["tabu_walk"](problem, lambda: tenure), iterations + 1)
    options = ["road", *problem.trains]
    return [
        {f"{problem.tasks[j]} → {options[new[j]]}" for j in np.flatnonzero(old != new)}
        or {"none: all are tabu"}
        for (_, old), (_, new) in pairwise(walk)
    ]


def get_package_moves(problem, **settings):
    trace = lab.example.trace(im.tabu_search(problem, **settings))
    return [set(move.split(", ")) for move in trace["move"]]


def generate_degenerate(seed):
    """Many ties, closed options and roads, and trains without wagons."""
    rng = np.random.RandomState(seed)
    n, t = rng.randint(1, 14), rng.randint(1, 5)
    cost = rng.randint(-2, 6, (n, t + 1)) * rng.choice([1, 0.1])
    cost[:, 1:][rng.rand(n, t) < 0.2] = np.inf
    wagons = rng.randint(0, 4, t)
    if seed % 3 == 0:
        cost[0, :2], wagons[0] = [np.inf, 1], 2
    return im.Problem(cost, wagons)


@pytest.mark.parametrize("tenure", [0, 3, 20])
@pytest.mark.parametrize("neighborhood", ["V", "U"])
def test_the_walk_makes_the_packages_moves(source, neighborhood, tenure):
    if neighborhood == "U":  # the edit that the notebook describes
        source = source.replace("moves &= (delta_a < 0) | (delta_b < 0)", "")
    for problem in im.generate(40, 6), lab.lifelike(40, 8), *map(generate_degenerate, range(20)):
        expected = get_package_moves(
            problem, iterations=70, tenure=tenure, neighborhood=neighborhood
        )
        assert get_walk_moves(source, problem, tenure, 70) == expected


@pytest.mark.slow
def test_the_walk_makes_the_packages_moves_at_the_papers_largest_size(source):
    problem = im.generate(500, 30)
    assert get_walk_moves(source, problem, 20, 1000) == get_package_moves(problem, iterations=1000)


@pytest.mark.slow
def test_the_calls_of_the_notebook_in_version_1_still_work(tmp_path):
    def regret(problem):
        return lab.next_best_greedy(problem)

    def blended(n, t, seed, rho=0.5):
        return im.generate(n, t, gamma=rho, seed=seed)

    results = lab.Results(tmp_path, globals() | {"tasks": [20], "trains": [4], "out": None})
    results.finding(f"{im.solve(lab.example.worked_example()).cost:,.0f}")
    trace = lab.example.trace(im.tabu_search(im.generate(50, 10, seed=0), iterations=20))
    assert list(trace) == ["iteration", "move", "change", "cost", "best"]

    family = {"generator": blended, "vary": {"rho": [0.2, 0.8]}, "replicates": 3, "seed": 0}
    runs = im.sweep([20], [4], **family, iterations=50, solvers=[regret], detail=True)
    results.save_data("own_runs", runs)
    gaps = {f"{name}_gap": lab.gap(runs, name) for name in ["greedy", "tabu", "regret"]}
    means = lab.group_means(runs.assign(**gaps))
    results.table("own_means", means[["n", "t", "rho", *gaps]], "Mean gaps.", 3)
    results.figure("own_gaps", lab.figures.gaps(lab.span(means["tabu_gap"], 2), runs, list(gaps)))
    paired = pd.DataFrame({"regret": lab.compare(runs, "regret", "tabu")}).T
    paired = paired.astype({"wins": int, "ties": int, "losses": int}).rename_axis("solver")
    results.table("own_comparison", paired, "Each solver against tabu search.", 3)
    assert (runs["regret_seconds"] / runs["tabu_seconds"]).median() > 0
    results.figure("own_time", lab.figures.cost_against_time("Time", runs))
    results.where_saved()

    saved = pd.read_csv(tmp_path / "tables" / "own_comparison.csv")
    assert list(saved) == ["solver", "difference", "low", "high", "wins", "ties", "losses"]
    assert saved[["wins", "ties", "losses"]].sum(axis=None) == 6
    assert len(list(tmp_path.glob("*/own_*"))) == 9
