"""The planning model. No module here reads a file or depends on a previous plan.

`freight` holds the parsed input, and `journeys` computes the figures of a journey.
`options` builds the option table, and `figures` converts its solution into rows.
"""
