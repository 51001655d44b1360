"""The instance generators, and sweeps over their instances."""

import hashlib
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import intermodal as im
from intermodal import lab
from intermodal._utils.files import get_resource_directory
from intermodal.generator import compute_distances
from intermodal.study.example import worked_example

SMALL = {"tasks": [20, 50], "trains": [5], "replicates": 4}


def test_papers_120_instances_match_their_checksums():
    checksums = pd.read_csv(get_resource_directory("data") / "checksums.csv")
    assert len(checksums) == 120
    for n, t, seed, expected in checksums.itertuples(index=False):
        cost = im.generate(n, t, seed=seed).cost
        assert hashlib.sha256(cost.astype("<f8").tobytes()).hexdigest() == expected


def test_generator_follows_the_papers_formulas():
    rail, drayage = compute_distances(500, 30, 7)
    problem = im.generate(500, 30, 0.5, "many", handling=11, seed=7)
    assert (drayage.min(), drayage.max(), 2000 <= rail.min() < rail.max() <= 2500) == (
        30,
        200,
        True,
    )
    assert problem.cost[3].tolist() == [min(rail - drayage[3]), *(drayage[3] + 11 + rail / 2)]
    assert (problem.wagons[0], im.generate(500, 30).wagons[0]) == (32, 17)


def test_reconstructed_example_matches_the_papers_text():
    problem = worked_example()
    assert (problem.cost[:, 0] - problem.cost[:, 3]).tolist() == [905, 707, 739, 875, 925]
    assert im.greedy(problem).assignment.tolist() == [3, 0, 0, 0, 3]


@pytest.mark.slow
def test_sweep_is_equal_on_every_executor():
    expected = im.sweep(**SMALL)
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        assert im.sweep(**SMALL, executor=processes).equals(expected)
    with LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as cluster:
        assert im.sweep(**SMALL, executor=cluster.scheduler_address).equals(expected)


def test_sweep_accepts_a_generator_and_a_tenure():
    def generate_own(tasks, trains, seed):
        return im.generate(tasks, trains, 0.5, 2, seed=seed + 7)

    runs = im.sweep([60], [10], generator=generate_own, tenure=0, replicates=3)
    assert "gamma" not in runs
    for tenure, is_equal in (0, True), (20, False):
        plans = [
            im.tabu_search(generate_own(60, 10, s), iterations=1000, tenure=tenure)
            for s in range(3)
        ]
        assert (runs["tabu_prd"].tolist() == [plan.prd for plan in plans]) == is_equal
    with pytest.raises(im.InputError, match="must take a seed"):
        im.sweep([5], [2], generator=lambda n, t: None)


def test_sweep_respects_a_generators_limits():
    def generate_with_limits(n, t, seed):
        cost = [[100, 40], [100, 65], [100, 65]]
        return im.Problem(cost, [3], limits={"tonnes": ([30, 20, 20], [40])})

    (run,) = im.sweep([3], [1], generator=generate_with_limits, replicates=1).to_dict("records")
    assert (run["greedy_prd"], run["optimal_prd"]) == pytest.approx((7000 / 170, 6000 / 170))


@pytest.mark.parametrize(
    ("shift", "greedy_gap"),
    [(0, 100 * 4 / 13), (-1.5, 100 * 4 / 10), (-4, 100 * 4 / 5), (-6.5, np.inf), (-20, 400 / 27)],
)
def test_gap_is_correct_for_any_sign_of_the_lower_bound(shift, greedy_gap):
    """Unshifted, the lower bound is 3, the optimum 13 and greedy's cost 17."""

    def generate_shifted(n, t, seed):
        return im.Problem(np.array([[20, 1, 11], [16, 2, 30]]) + shift, [1, 1])

    runs = im.sweep([2], [2], generator=generate_shifted, replicates=1)
    assert lab.gap(runs, "greedy").tolist() == pytest.approx([greedy_gap])
    assert lab.gap(runs, "optimal").tolist() == [0]


def test_lifelike_instance_has_few_useful_trains_and_many_ties():
    cost = lab.lifelike(500, 60, seed=3).cost
    useful = cost[:, 1:] < cost[:, :1]
    assert 0.02 < useful.mean() < 0.3
    prices = [row[1:][mask] for row, mask in zip(cost, useful, strict=True) if mask.sum() > 1]
    assert np.mean([len(set(row)) < len(row) for row in prices]) > 0.5


@pytest.mark.parametrize("family", lab.families.FAMILIES.values())
def test_seed_may_be_arbitrarily_large(family):
    costs = [family(20, 5, seed=seed).cost.tobytes() for seed in (0, 2**32, 2**40, 2**70, 2**40)]
    assert len(set(costs)) == 4
