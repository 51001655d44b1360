"""Re-planning from a saved plan.

saved_plan   loads a plan from a file or from memory; `settings` has the flags that it passes on
matching     maps its order and train names to the input's
previous     the state table: each saved leg is pending, started or stranded
started      the figures and the capacity use of started journeys; `checks` validates them
diversions   lists the onward routes of stranded containers, as rows of the option table
bookings     the fee for each move, and what to cancel, move and book
"""
