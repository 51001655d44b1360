"""Render a report as one self-contained web page. The browser draws its tables and its map."""

from importlib.resources import files
from typing import Any

import numpy as np
from jinja2.utils import htmlsafe_json_dumps
from pandas.api.types import infer_dtype

from intermodal._utils.errors import format_count
from intermodal._utils.plot_style import encode_png, render_template
from intermodal.planner.reports.formatting import format_computed, get_limit_columns
from intermodal.planner.reports.report import BookingLists, Report, ReportTable

PACKAGE = "intermodal.planner.reports"
SCRIPTS = ["vendor/dataTables.min.js", "plan/tables.js", "plan/map.js", "plan/page.js"]
CHART_DPI = 200  # for a screen of double pixel density
CAPTIONS = {
    "changes": "What to do, against the previous plan. Cancel and move first, to free the wagons.",
    "changes_by_train": "What to tell the operator of each train that has not left.",
    "plan": "A row for each order and route. Computed figures are for all the containers of a "
    "row; your own columns are as in the input.",
    "chartered_trains": "Which to run. A saving is against the best plan without that train, "
    "after its fixed cost. Without a needed train, there is no plan or more containers are late.",
    "retimed_trains": "Booked trains whose times have changed. Staying on one costs no fee.",
    "shifted_deliveries": "Containers that keep their booking, but are delivered at another time.",
    "trucks": "Every leg by road, in order of pick-up. A truck to a train may also leave earlier.",
    "corners": "Each row is the best plan, within any stated gap, at any price in its range. What "
    "it avoids, and the average cost of that, are against the first row. The step from the row "
    "above costs its from price. Plans between the corners are not listed.",
}


def render_page(report: Report) -> bytes:
    """Fill in templates/plan.html, embedding the scripts and the data that they read."""
    by_key = {table.key: table for table in report.tables}
    # Swap two sections, so that the map and the trains precede the long table of the plan.
    tables = [by_key[{"plan": "trains", "trains": "plan"}.get(key, key)] for key in by_key]
    data: dict[str, Any] = {"tables": {table.key: _encode_columns(table) for table in tables}}
    if report.bookings:
        data["bookings"] = _encode_booking_lists(report.bookings)
        data["limits"] = get_limit_columns(by_key["trains"].rows)
    if flow_map := report.build_flow_map():
        steps = (np.diff(x.round().astype(int), axis=0, prepend=0).ravel() for x in flow_map.land)
        path = "".join(f"M0 0m{' '.join(map(str, moves.tolist()))}z" for moves in steps)  # in SVG
        data["map"] = flow_map._asdict() | {"land": path, "places": list(flow_map.places.items())}
    return render_template(
        PACKAGE,
        "plan.html",
        report=report,
        format_computed=format_computed,
        tables=tables,
        captions=CAPTIONS,
        flow_map=flow_map,
        chart_png=report.chart and encode_png(report.chart, CHART_DPI),
        data=htmlsafe_json_dumps(data, separators=(",", ":"), ensure_ascii=False),
        scripts=[(files(PACKAGE) / "templates" / name).read_text("utf-8") for name in SCRIPTS],
    ).encode()


def _encode_columns(table: ReportTable) -> Any:
    """Return each nonblank column as `texts`, dictionary-encoded with `codes` if many repeat."""
    columns = []
    for name in table.rows:
        cells, texts = table.rows[name], table.format_cells(name)
        if not any(texts) or (name == "late_avoided" and not cells.any()):
            continue
        is_computed = name not in table.carried
        column = {
            "name": name,
            "key": name if is_computed else None,
            "title": table.get_title(name),
            "isNumeric": is_computed and cells.dtype.kind in "iuf",
            "isTime": is_computed and infer_dtype(cells).startswith("datetime"),
            "texts": texts,
        }
        codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
        if 2 * len(codes) < len(texts):
            column |= {"texts": list(codes), "codes": [codes[text] for text in texts]}
        columns.append(column)
    return columns


def _encode_booking_lists(bookings: BookingLists) -> dict[str, Any]:
    """Return each list without its rows, which the page selects from the table of the plan."""
    lists = []
    for train, description, changes, columns, _, containers, loads, _ in bookings.lists:
        totals = [f"{total:,.10g} {name}" for name, total in loads.items()]
        total = ", ".join([format_count(containers, "container"), *totals])
        fields = {"description": description, "changes": changes, "columns": columns}
        lists.append([train, fields | {"total": total}])
    titles = [[name, bookings.table.get_title(name)] for name in bookings.table.rows]
    return {"titles": titles, "lists": lists, "journeys": list(bookings.journeys.items())}
