"""The search for load limits, whole orders, changes of train, fixed costs and a cap.

loop         `Search`: relax, round, improve and prove each objective; start here
model        the table in the form that the kernels read
incumbent    the best plan so far, and the proven bounds
program      the integer program of one objective, and its branch and bound through `highs`
relaxations  three solvers of its linear relaxation, one of them based on `subgradient`
rounding     rounding, and local search by single shifts
annealing    the improvement step for loads
charters     the improvement step and the bound for fixed costs
"""
