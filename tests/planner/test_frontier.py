"""The frontier, against enumeration and against HiGHS."""

import itertools

import numpy as np
import pytest
from helpers.networks import compute_reference_matrices, generate_random_network
from helpers.oracles import solve_with_highs

import intermodal as im
from intermodal.constrained import budget
from intermodal.study.networks import generate_week


def enumerate_corners(reference, column):
    """Return the lower left hull of all plans with the fewest late. All values are exact."""
    rows = np.repeat(np.arange(len(reference.counts)), reference.counts)
    plans = np.array(list(itertools.product(range(reference.cost.shape[1]), repeat=len(rows))))
    loads = (plans[:, :, None] == np.arange(1, reference.cost.shape[1])).sum(axis=1)
    plans = plans[
        (loads <= reference.wagons).all(axis=1) & np.isfinite(reference.cost[rows, plans]).all(1)
    ]
    late, cost, other = (
        getattr(reference, name)[rows, plans].sum(1) for name in ("late", "cost", column)
    )
    hull = []
    for x, y in sorted(zip(cost[late == late.min()], other[late == late.min()], strict=True)):
        if hull and y >= hull[-1][1]:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (x1 - x0) * (y - y0) > (y1 - y0) * (x - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull


@pytest.mark.slow
@pytest.mark.parametrize(("against", "column"), [("co2", "co2_kg"), ("hours", "hours")])
def test_frontier_matches_enumeration(against, column):
    sizes = []
    for seed in range(120):
        tables = generate_random_network(seed, max_orders=7, max_trains=3, max_containers=1)
        expected = enumerate_corners(compute_reference_matrices(tables), column)
        points = im.frontier(tables, against=against).points
        assert points[["cost", column]].to_numpy() == pytest.approx(np.array(expected)), seed
        sizes.append(len(expected))
    assert max(sizes) >= 4


def test_each_corner_is_optimal_over_its_price_range():
    for seed in range(6):
        tables = generate_random_network(seed)
        reference = compute_reference_matrices(tables)
        for point in im.frontier(tables).points.itertuples():
            for price in (point.from_price / 1000, min(point.to_price / 1000, 1000)):
                objectives = [reference.late, reference.cost + price * reference.co2_kg]
                optimum = solve_with_highs(objectives, reference.wagons, reference.counts)[1]
                assert point.cost + price * point.co2_kg == pytest.approx(optimum, rel=1e-9)


@pytest.mark.slow
def test_truncated_frontier_states_gap_that_covers_missing_corners(monkeypatch):
    tables = generate_week(60, 10, hubs=True)
    full = im.frontier(tables, changes=1)
    assert full.to_dict()["complete"] and full.to_dict()["optimal"]
    monkeypatch.setattr(budget, "DEFAULT_SECONDS", 0.005)
    truncated = im.frontier(tables, changes=1)
    assert not truncated.to_dict()["complete"] and len(truncated.points) < len(full.points)
    assert "corners may be missing" in " ".join(str(truncated).split())
    weights = np.c_[np.ones(len(full.points)), full.points["from_price"] / 1000]
    best, optimum = (
        (weights @ result.points[["cost", "co2_kg"]].to_numpy().T).min(axis=1)
        for result in (truncated, full)
    )
    assert 0 < (1 - optimum / best).max() <= truncated.to_dict()["gap"] + 1e-12
