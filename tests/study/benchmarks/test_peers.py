"""Each peer adapter against the exact solver. A peer that is not installed is skipped by name."""

import numpy as np
import pandas as pd
import pytest
from helpers.oracles import generate_feasible_problems

import intermodal as im
from intermodal.study.benchmarks import benchmark, peers


@pytest.mark.parametrize("name", peers.PEERS)
def test_peer_returns_an_optimal_plan(name):
    module, solver = peers.PEERS[name]
    pytest.importorskip(module, reason=f"{name} is not installed")
    problems = [problem for _, problem, _ in generate_feasible_problems(range(60), 20, 5)]
    problems += [im.generate(40, 4), im.generate(5, 30), im.generate(20, 3, wagons=10**12)]
    for index, problem in enumerate(problems):
        problem = im.Problem(np.round(problem.cost, 2), problem.wagons)
        plan = im.Plan(problem, solver(problem).assignment)
        assert plan.cost == pytest.approx(im.solve(problem).cost, abs=1e-9), index


def test_missing_peer_is_omitted(monkeypatch):
    monkeypatch.setitem(peers.PEERS, "POT", ("not_installed", None))
    assert "POT" not in peers.get_installed_solvers()
    assert "SciPy" in peers.get_installed_solvers()


def test_benchmark_verifies_and_times_each_installed_solver():
    runs = benchmark.time_solvers(benchmark.create_families([(20, 3)]), 1)
    assert runs["solver"].tolist() == ["intermodal", *peers.get_installed_solvers()]
    assert (runs["gap"] == 0).all()
    assert (runs["seconds"] > 0).all()


def test_benchmark_rejects_a_suboptimal_peer(monkeypatch):
    monkeypatch.setattr(peers, "PEERS", {"POT": ("numpy", im.road_only)})
    with pytest.raises(ArithmeticError, match="POT missed the optimum"):
        benchmark.time_solvers(benchmark.create_families([(20, 3)]), 1)


def test_benchmark_rejects_an_infeasible_assignment(monkeypatch):
    monkeypatch.setattr(peers.Arcs, "to_assignment", lambda arcs, flows: np.ones(20, np.int64))
    with pytest.raises(im.InputError, match=r"HiGHS failed on .* is given 20 tasks"):
        families = benchmark.create_families([(20, 3)])
        benchmark.time_solvers(families, 1, {"HiGHS": peers.solve_with_highs})


def test_speedup_is_against_the_fastest_peer_of_each_round():
    seconds = {"intermodal": [1, 1], "POT": [2, 9], "LEMON": [8, 4]}
    runs = pd.DataFrame(seconds).assign(problem="a", round=[0, 1])
    runs = runs.melt(["problem", "round"], var_name="solver", value_name="seconds")
    assert benchmark.compute_speedups(runs).loc["a", "ratio":].tolist() == [3, 2, 4]
