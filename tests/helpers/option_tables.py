"""Option tables with several objectives, from dense matrices."""

from dataclasses import replace

import numpy as np

from intermodal.constrained.option_table import OptionTable
from intermodal.problem import ROAD, Problem


def build_ranked_table(problem, containers, objectives, whole=None, main=0):
    """List every open option of `problem`, with its value in each of the `objectives` matrices."""
    cost = np.where(problem.cost < np.inf, 0, np.inf)
    cost[:, ROAD] += 1  # so that road dominates no option
    listed = Problem(cost, problem.wagons, problem.tasks, problem.trains, limits=problem.limits)
    table = OptionTable.from_problem(listed, containers, whole)
    values = [np.where(table.is_open, matrix[table.row, table.route], 0) for matrix in objectives]
    return replace(table, objectives=values, main=main)
