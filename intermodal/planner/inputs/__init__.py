"""The readers: from tables of cells to the freight to plan. `source.read_input` is the entry point.

1. `schema` declares the columns and reads the user's flags, and `sheets` finds each table's grid.
2. `closed_schema` resolves each table: its `headers`, its `row_filters` and its `column_units`.
3. `orders`, `trains`, `places` and `loads` parse the columns.
4. `closed_schema` refuses what is left unread, and `checks` what is impossible.

To add a column, declare it in vocabulary/columns.toml: it is then resolved, can be mapped with
`--column`, and has its unit converted. Parse it in the module of its table, into a new field of
`model.network.Orders` or `Trains`, and describe it in docs/input.md. A new rate goes in
`model.network.DEFAULT_RATES`, with its unit in vocabulary/columns.toml.
"""
