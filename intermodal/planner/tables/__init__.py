"""From bytes to typed columns. This layer knows file formats and notations, and nothing of freight.

1. `sources` reads each file, sheet or DataFrame into a `Grid` of raw cells, with `text_files` or
   `workbooks`.
2. A `Table` is a grid with a header row. It parses a column as names or numbers, and
   `times` parses one as dates or weekly times. `numbers`, `dates`, `weekdays` and `units` parse
   single cells.

One `Reader` per input collects the errors, warnings and notes.
"""
