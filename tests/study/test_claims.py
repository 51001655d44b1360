"""The bootstrap test of the paper's claims."""

import numpy as np
import pandas as pd
import pytest

import intermodal as im
from intermodal.study.claims import Pool, evaluate_claims, simulate_false_alarms
from intermodal.study.experiments import create_cases


def create_runs(seeds, **measures):
    """Return synthetic runs of one size, at gamma 0.8."""
    runs = pd.DataFrame(create_cases(seeds, 0, n=20, t=5, gamma=0.8, wagons=["few", "many"]))
    return runs.assign(**{"road_prd": 9.0, "greedy_prd": 8.0, "tabu_share": 0.0} | measures)


@pytest.mark.parametrize(
    ("errors", "verdict"), [(1.5, "holds"), (2.35, "within noise"), (3.5, "fails")]
)
def test_value_is_compared_with_the_spread_of_ten_instances(errors, verdict):
    """The paper says at most 3.2, so 3.25. A mean of ten has the standard error 1 / sqrt(10)."""
    noise = np.random.RandomState(0).normal(size=2000)
    error = 10**-0.5
    mean = 3.25 + errors * error
    runs = create_runs(2000, tabu_prd=np.tile(mean + (noise - noise.mean()) / noise.std(), 2))
    claim = evaluate_claims("quality", runs).set_index("id").loc["tabu-many"]
    expected = [mean, mean - 1.96 * error, mean + 1.96 * error]
    assert claim[["ours", "low", "high"]].tolist() == pytest.approx(expected, abs=0.04)
    assert claim["verdict"] == verdict


def test_rounding_is_allowed_and_a_missing_group_is_not_tested():
    verdicts = {
        prd: evaluate_claims("quality", create_runs(5, tabu_prd=prd)).set_index("id")["verdict"]
        for prd in (3.24, 3.26)
    }
    assert [table["tabu-many"] for table in verdicts.values()] == ["holds", "fails"]
    assert verdicts[3.24][["lead-grows", "share-zero"]].tolist() == ["not tested"] * 2
    assert set(evaluate_claims("quality", create_runs(1, tabu_prd=1.0))["verdict"]) == {
        "not tested"
    }


def test_resampled_times_stay_positive_in_a_small_noisy_pool():
    group = {"n": 100, "t": 10, "gamma": 0.5, "wagons": "few"}
    runs = pd.DataFrame(group | {"seed": [0, 1, 2], "seconds": [0.001, 0.001, 0.1]})
    pool = Pool(runs, pd.DataFrame({"measure": ["seconds"]}))
    means = pool.resample_means(pool.values, np.random.RandomState(0))
    assert 0 < means.min() < 0.001  # the spread still reaches below the fastest run


def test_our_thresholds_are_never_shown_as_the_papers_values():
    table = evaluate_claims("quality", create_runs(5, tabu_prd=1.0)).set_index("id")
    assert table.loc[["tabu-near-bound", "tabu-beats-greedy"], "paper"].isna().all()
    assert table.loc[["tabu-many", "road-cheap-rail"], "paper"].tolist() == [3.2, 70]
    table = table[["paper_says", "our_threshold"]]
    assert table.loc["tabu-many"].tolist() == ["at most 3.2", ""]
    assert table.loc["road-cheap-rail"].tolist() == ["“close to 70 %”", "70 ± 7"]
    assert table.loc["tabu-near-bound"].tolist() == ["“only a few percent worse”", "below 10"]


@pytest.mark.slow
def test_false_alarm_rate_is_at_most_five_percent():
    # The study's own pool. An event that one instance alone shows falls among the paper's ten
    # in 10 of 200 trials, and no rule can foresee it, so a smaller pool could not meet 5 %.
    runs = im.sweep([20, 40], [5, 10], replicates=200, seed=5000, iterations=100)
    alarms = simulate_false_alarms(
        runs.rename(columns={"road_share": "tabu_share"}), trials=120, seed=1
    )
    assert alarms.shape == (120, 20)
    assert alarms.mean().max() <= 0.05
