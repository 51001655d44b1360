"""Compile and cache all kernels ahead of time: ``python -m intermodal.warm_up``."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

import intermodal as im
from intermodal.constrained.dispatcher import solve_table
from intermodal.constrained.option_table import OptionTable
from intermodal.greedy_rules import next_best_greedy
from intermodal.study.lifelike import lifelike


def warm_up() -> None:
    """Solve small problems that together call every kernel of the planner and the study."""
    problem = im.generate(400, 3)
    im.solve(im.generate(3, 2))  # the Hungarian method
    im.solve(im.generate(4000, 3))  # a random sample
    im.solve(im.Problem(np.tile(problem.cost, (25, 1)), 25 * problem.wagons))  # identical tasks
    im.solve(lifelike(4000, 100))  # sparse rows, a stratified sample and an auction
    rank_one = np.outer(np.arange(1, 301), np.arange(31, 0, -1))
    im.solve(im.Problem(rank_one, [10] * 30))  # prices that the box holds up
    with suppress(im.InfeasibleError):
        im.solve(im.Problem([[np.inf, 1]] * 2, [1]))
    im.greedy(problem)
    next_best_greedy(problem)
    for engine in "indexed", "scan", "plain":
        im.tabu_search(problem, engine=engine, iterations=2)
    with_limits = im.Problem([[9, 1], [9, 2], [9, 3]], [2], limits={"tonnes": ([5, 4, 2], [8])})
    im.solve(with_limits, time_limit=1)
    for engine in "indexed", "plain":
        im.tabu_search(with_limits, engine=engine, iterations=2)
    table = OptionTable.from_problem(im.Problem([[9, 1, 4], [9, 4, 1], [9, 3, 3]], [3, 3]))
    solve_table(replace(table, fixed_cost=np.array([6.0, 6.0])))  # chartered trains


if __name__ == "__main__":
    warm_up()
