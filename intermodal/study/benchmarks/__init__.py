"""Our solvers against general-purpose ones, in time, memory and solution quality.

For the paper's problem (notebook 05), `benchmark` times the solvers of `peers`, and `footprint`
measures memory. The other modules cover load limits, changes of train and charters (notebook 09).
"""
