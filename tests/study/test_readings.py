"""The likelihood of the generator variants."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import intermodal as im
from intermodal import lab
from intermodal.study.experiments import create_cases
from intermodal.study.readings import Variant


def test_likelihood_is_the_density_of_the_resampled_normal_distribution():
    mean, covariance = [1, 5], np.array([[1, 1.6], [1.6, 4]])
    resamples = pd.DataFrame(
        np.random.RandomState(0).multivariate_normal(mean, covariance, 200_000)
    )
    reported = pd.DataFrame({"paper": [2, 4], "rounding": [0.6, 0]})
    distribution = multivariate_normal(mean, covariance + np.diag([1.2**2 / 12, 0]))
    expected = np.log10(distribution.pdf([2, 4]))
    assert lab.readings.compute_log10_likelihood(resamples, reported) == pytest.approx(
        expected, abs=0.02
    )


def test_likelihood_separates_a_near_miss_from_a_far_one():
    runs = pd.DataFrame(create_cases(200, 0, n=20, t=5, gamma=0.5, wagons="few"))
    runs = runs.assign(road_prd=70.0, tabu_prd=8.3, tabu_share=0.0)
    expensive_rail = runs.assign(gamma=0.7, greedy_prd=6.0)
    noise = np.tile([-1, 1], 100)
    pools = {
        worst: pd.concat([expensive_rail, runs.assign(greedy_prd=worst + noise)], ignore_index=True)
        for worst in (52.55, 51, 45)
    }
    tables = [
        lab.claims.evaluate_claims("quality", table).set_index("id") for table in pools.values()
    ]
    verdicts = [table.loc["greedy-few-high", "verdict"] for table in tables]
    assert verdicts == ["holds", "fails", "fails"]

    fit = lab.readings.compute_likelihoods(pools.values())
    best, near, far = fit["log10_likelihood"]
    assert best == 0
    assert far < 10 * near < -10
    assert fit["worst_greedy_chance"].tolist() == pytest.approx([50, 0, 0], abs=15)


def test_each_variant_gets_the_results_of_its_own_instances():
    """The variants share instances: at 50 tasks and 30 trains, "few" and "many" are both 2."""
    baseline, no_handling = Variant(60), Variant(0, "no handling", many=2)
    # The handling cost, the surcharge on road, and the wagons for "many".
    expected_settings = {
        baseline: (60, 0, 2),
        no_handling: (0, 0, 4),
        Variant(0, many=2): (0, 0, 4),
        Variant(60, many=1.25): (60, 0, 3),
        Variant(60, "handling on road too"): (60, 60, 2),
    }
    grid = {"replicates": 3, "seed": 5, "n": 50, "t": 30, "gamma": 0.8}
    pools = lab.readings.solve_variants(list(expected_settings), 2, 60, None, **grid)
    assert [len(runs) for runs in pools.values()] == [6, 4, 4, 4, 4]
    for variant, (handling, surcharge, many) in expected_settings.items():
        for run in pools[variant].itertuples():
            problem = im.generate(
                50, 30, 0.8, many if run.wagons == "many" else 2, handling, run.seed
            )
            problem = im.Problem(problem.cost + np.r_[surcharge, [0] * 30], problem.wagons)
            assert run.tabu_prd == im.tabu_search(problem, iterations=60).prd


def test_map_has_each_variants_likelihood_and_failures():
    variants = [Variant(60, many=2), Variant(0, many=2), Variant(0, many=3)]
    grid = {"replicates": 4, "seed": 0, "n": [20, 50], "t": 10, "gamma": [0.8, 0.5]}
    pools = lab.readings.solve_variants(variants, 4, 60, None, **grid)
    cells = lab.readings.compute_likelihood_map(pools, 0)
    assert cells[["handling", "many"]].to_numpy().tolist() == [[60, 2], [0, 2], [0, 3]]
    assert cells["log10_likelihood"].max() == 0
    for runs, failure_count in zip(pools.values(), cells["fails"], strict=True):
        values = lab.claims.evaluate_claims("quality", runs).query(
            "relation not in ('above', 'below')"
        )
        assert values["verdict"].eq("fails").sum() == failure_count


@pytest.mark.parametrize(
    ("road_prd", "expected"),
    [(70.4, [0, 0, 0, 0]), (64, [1, 0, 0, 0]), (60, [1, 1, 1, 0]), (50, [1, 1, 1, 1])],
)
def test_close_to_70_under_each_tolerance(road_prd, expected):
    runs = pd.DataFrame(create_cases(10, 0, n=20, t=5, gamma=0.5, wagons="neither"))
    runs = runs.assign(road_prd=road_prd, greedy_prd=1.0, tabu_prd=1.0, tabu_share=0.0)
    assert lab.claims.count_failures_by_tolerance(runs).tolist() == expected


@pytest.mark.parametrize(("handling", "expected_count"), [(60, 1), (0, 0), (30, 0)])
def test_only_the_published_settings_are_labelled_as_printed(handling, expected_count):
    labels = [variant.format_label() for variant in lab.readings.list_variants(handling)]
    assert (labels.count("as printed"), len(set(labels))) == (expected_count, len(labels))
