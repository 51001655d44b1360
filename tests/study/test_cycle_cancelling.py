"""Cyclic exchanges, against brute force and the exact solver."""

from itertools import permutations

import numpy as np
import pytest

import intermodal as im
from intermodal.study.cycle_cancelling import cancel_cycles


def generate_random_plan(seed):
    """Some options are closed, some trains have spare capacity, and some have no wagons."""
    random = np.random.RandomState(seed)
    cost = random.randint(-5, 30, (6, 5)).astype(float)
    cost[:, 1:][random.rand(6, 4) < 0.2] = np.inf
    cost[:, 0] += 15
    problem = im.Problem(cost, random.randint(0, 3, 4))
    shuffled = im.Problem(np.where(cost < np.inf, random.rand(6, 5), np.inf), problem.wagons)
    return im.Plan(problem, im.solve(shuffled).assignment)


def has_improving_cycle(plan, max_length):
    """Enumerate every cycle and path of shifts between distinct options."""
    problem, assignment = plan.problem, plan.assignment
    options = range(problem.cost.shape[1])
    for count in range(1, max_length + 1):
        for tasks in map(list, permutations(range(len(assignment)), count)):
            sources = list(assignment[tasks])
            targets = [sources[0]] + [k for k in options if k not in sources and count < max_length]
            for last_target in targets if len(set(sources)) == count else []:
                neighbor = assignment.copy()
                neighbor[tasks] = [*sources[1:], last_target]
                is_feasible = (np.bincount(neighbor, minlength=5)[1:] <= problem.wagons).all()
                if is_feasible and problem.cost[np.arange(6), neighbor].sum() < plan.cost:
                    return True
    return False


@pytest.mark.parametrize("seed", range(25))
def test_result_is_locally_optimal_and_unlimited_length_is_exact(seed):
    plan = generate_random_plan(seed)
    for max_length in 2, 3, 4:
        improved = cancel_cycles(plan, max_length)
        assert (improved.cost < plan.cost) == has_improving_cycle(plan, max_length)
        assert not has_improving_cycle(improved, max_length)
        plan = improved
    assert cancel_cycles(plan).cost == im.solve(plan.problem).cost


@pytest.mark.parametrize("length", range(2, 7))
def test_cycle_is_found_only_within_max_length(length):
    rail = np.where(np.eye(length), 2, 99) - 98 * np.roll(np.eye(length), 1, axis=1)
    problem = im.Problem(np.c_[np.full(length, 99), rail], np.ones(length, int))
    plan = im.Plan(problem, 1 + np.arange(length))
    assert cancel_cycles(plan, length - 1).cost == 2 * length
    assert cancel_cycles(plan, length).cost == length
