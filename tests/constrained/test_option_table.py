"""The sparse option table, against the equivalent dense matrix."""

import numpy as np
from helpers.oracles import generate_random_problem

from intermodal.constrained import option_table


def test_matrix_has_road_and_undominated_trains():
    for seed in range(60):
        problem = generate_random_problem(seed, 25, 6)
        table = option_table.OptionTable.from_problem(problem)
        expected = np.where(problem.cost < problem.cost[:, :1], problem.cost, np.inf)
        expected[:, 0] = problem.cost[:, 0]
        np.testing.assert_array_equal(table.to_matrix(table.objectives[0]), expected)
