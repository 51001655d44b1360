"""The benchmarks of time limits and of the default budget."""

import pytest

from intermodal.study.benchmarks import gap_figures, time_limits

pytestmark = pytest.mark.slow


def test_all_solvers_reach_same_optimum_on_tiny_inputs():
    runs = time_limits.run_benchmark([60], seed=0, order_count=12)
    gaps = runs.drop(columns=["input", "limit", "seconds"])
    assert len(runs) == 5 and gaps.to_numpy() == pytest.approx(0, abs=1e-3)
    assert len(gap_figures.plot_time_limits("title", runs).axes) == 5


def test_default_budget_proves_tiny_mixes(monkeypatch):
    monkeypatch.setattr(time_limits, "MIN_ORDERS", 8)
    table = time_limits.compare_default_budget(range(6), max_orders=12)
    assert table["seed"].tolist() == list(range(6))
    assert table["features"].nunique() > 3
    assert not table["default_gap"].any()
