"""Computational experiments: instances x solvers x seeds, with one verified result for each run.

`runner` lists the runs, and `execution` executes those that `cache` lacks. `measurement` times one
call and verifies its plan. `worker` is the process in which a solver runs, and `user_code` sends
the user's source there. `analysis` tests and plots the results.
"""
