"""The outputs of a plan or a frontier: terminal, JSON, CSV, workbook, web page and charts.

A result (`freight_plan.py`, `../frontier.py`) describes its content once, as a `Report` of summary
lines and tables (`report.py`). The workbook and the page render whatever the report contains.

To add              Change only
a summary line      `summary.build_summary_lines`
a table             `FreightPlan._build_tables` and `FreightPlan.to_dict`
a column's title    `report.COLUMN_TITLES`
a file format       `Result._extensions` and `Result._render_file`, and the command's `--out`

docs/saved-plans.md lists every column and key, and docs/planning.md every sheet.
"""
