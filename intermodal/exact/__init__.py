"""The exact solver: it finds a price for each train's wagons that proves a plan optimal.

docs/exact-solver.md explains the method and defines its terms. From the top down:

solver         `solve`, from a Problem to a Plan
hungarian      the complete solver for few tasks
boxstep        the solver for the rest: guess prices, by `estimates` or `auction`, and correct them
shortlist      finds the options that can be cheapest at some prices in a box around the guess
min_cost_flow  solves the shortlisted problem, by shortest paths in its `residual_graph`
rows           the dense or sparse costs that all of these read
"""

from intermodal.exact.solver import solve

__all__ = ["solve"]
