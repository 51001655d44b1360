"""Beyond the paper: multi-container orders, ranked objectives, load limits, changes and charters.

option_table   `OptionTable`, the input of every solver here; `result` has their output
dispatcher     `solve_table`, which selects a solver
budget         `WorkBudget`, the stopping criterion that all the solves of one call share
lexicographic  the exact solver for ranked objectives
parametric     the exact solver for many weightings of two objectives, for the frontier
search/        the search for load limits, whole orders, changes of train, fixed costs and a cap
savings        the value of each chartered train
reserve        wagon reservation for expected orders
"""
