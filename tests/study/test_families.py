"""The experiments of notebook 08."""

from itertools import combinations

import numpy as np
import pytest

import intermodal as im
from intermodal.study import families
from intermodal.study.plugins import RESERVED_NAMES


def test_cycle_gaps_fall_from_the_search_gap_to_zero():
    instances = families.generate_families([["square", 30, 30], ["lifelike", 80, 10]], 2, 0)
    runs = families.measure_cycle_gaps(instances, 100, 20)
    gaps = runs.pivot_table("gap", ["family", "seed"], "longest_chain", sort=False)
    expected = families.measure_gaps(instances, 100, 20)["long_gap"]
    assert gaps[1].tolist() == pytest.approx(expected.tolist(), abs=1e-6)
    assert gaps[1].max() > 0
    assert all((gaps[longer] <= gaps[shorter]).all() for shorter, longer in combinations(gaps, 2))
    assert (gaps[np.inf] == 0).all()


def test_gaps_match_direct_calls_and_solver_names_are_reserved():
    runs = families.measure_gaps(families.generate_families([["unrelated", 30, 5]], 3, 4), 10, 5)
    problems = [families.generate_unrelated(30, 5, seed=seed) for seed in (4, 5, 6)]
    expected = [100 * (im.greedy(p).cost / im.solve(p).cost - 1) for p in problems]
    assert runs["greedy_gap"].tolist() == pytest.approx(expected)
    assert {name.removesuffix("_gap") for name in runs.filter(like="_gap")} <= set(RESERVED_NAMES)


def test_constant_offset_changes_the_gap_but_not_the_normalized_gaps():
    def measure_greedy(problem):
        optimum = im.solve(problem)
        gap = 100 * (im.greedy(problem).cost / optimum.cost - 1)
        return gap, families.compute_normalized_gaps(optimum, gap)

    problem = families.generate_square(20, 20)
    gap, normalized = measure_greedy(problem)
    offset_gap, offset_normalized = measure_greedy(im.Problem(problem.cost + 1400, problem.wagons))
    assert offset_gap < gap / 100
    assert offset_normalized == pytest.approx(normalized)


@pytest.mark.slow
def test_user_solver_gets_both_normalized_gaps():
    def solve_by_road(problem):
        return im.road_only(problem)

    instances = families.generate_families([["paper", 20, 3]], 2, 0)
    runs = families.measure_gaps(instances, 10, 5, [solve_by_road])
    assert runs["solve_by_road_saving_lost"].tolist() == pytest.approx([100, 100])
    assert (runs["solve_by_road_of_scarcity"] > runs["of_scarcity"]).all()
