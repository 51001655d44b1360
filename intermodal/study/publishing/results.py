"""Displaying a notebook's results, saving them, and marking them for the article.

docs/study.md describes where the article places each finding, conclusion, table and figure.
"""

import html
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib import rc_context
from matplotlib.figure import Figure

from intermodal._utils.errors import format_count
from intermodal._utils.plot_style import encode_png
from intermodal.study.experiments import PAPER_REPLICATES
from intermodal.study.publishing.parameters import validate_parameters
from intermodal.study.publishing.tables import FormattedTable, has_row_labels
from intermodal.tabu import TENURE

METADATA_KEY = "intermodal"  # the key in an output's metadata by which the article finds it
# The settings with which we replicate the paper's tables. Any other is named in the caption.
REPLICATION_SETTINGS: dict[str, Any] = {
    **{"tasks": [50, 100, 200, 500], "trains": [10, 20, 30], "gammas": [0.8, 0.65, 0.5]},
    **{"wagons": ["few", "many"], "handling": [60], "iterations": [1000], "tenure": [TENURE]},
    **{"gamma": [], "generator": []},
}
PAPER_TABLE_CAPTION = re.compile(r"(Table \d+)[.,] (.*)", re.DOTALL)  # a caption that names one


class Results:
    """Displays tables, figures and findings, and optionally saves them.

    Parameters
    ----------
    out
        The output directory, or None to save nothing.
    parameters
        The notebook's parameters, which are validated. A caption that begins with "Table 2." or
        "Table 3." lists those that differ from the replication's.
    """

    def __init__(self, out: str | Path | None, parameters: dict[str, Any] | None = None) -> None:
        validate_parameters(parameters or {})
        self.out = None if out is None else Path(out)
        self._saved_paths: set[Path] = set()
        self._parameters = dict(parameters or {})

    def finding(
        self, text: str, headline: str | None = None, evidence: Sequence[str] | None = None
    ) -> None:
        """Show a computed statement. With a `headline`, it is also a finding of the article.

        The headline must stand alone, as in the abstract. `evidence` names the tables and figures
        of any notebook that follow the finding: by default, this notebook's figures.
        """
        page = f"<p><b>{html.escape(headline or 'Finding.')}</b> {html.escape(text)}</p>"
        if headline:
            data = {"text/html": page, "text/plain": f"{headline} {text}"}
            names = None if evidence is None else list(evidence)
            _display_output(data, kind="finding", headline=headline, text=text, evidence=names)
        else:
            _display_output({"text/html": page, "text/plain": text}, kind="remark")

    def conclusion(self, text: str, name: str | None = None) -> None:
        """Show a computed paragraph, which also goes into the article's discussion.

        If the article's own text asks for it by `name`, it is inserted there instead.
        """
        data = {"text/html": f"<p>{html.escape(text)}</p>", "text/plain": text}
        _display_output(data, kind="conclusion", name=name)

    def table(
        self, name: str, table: pd.DataFrame, caption: str, digits: int = 2, **options: Any
    ) -> None:
        """Show a table with `digits` decimals, and save it. The `options` are `save_table`'s."""
        self.save_table(name, table, caption, digits, **options)
        options.pop("data", None)
        self.show_table(name, table, caption, digits, **options)

    def show_table(
        self, name: str, table: pd.DataFrame, caption: str, digits: int = 2, **marks: Any
    ) -> None:
        """Show every row. The index is shown too, unless it is unnamed integers."""
        formatted = FormattedTable(table, digits, marks)
        caption += _describe_deviations(caption, self._parameters)
        text = caption if get_ipython() else f"{caption}\n{formatted.cells.to_string(index=False)}"
        data = {"text/html": formatted.to_html(name, caption), "text/plain": text}
        _display_output(data, kind="table", name=name)

    def save_table(
        self, name: str, table: pd.DataFrame, caption: str, digits: int = 2, **options: Any
    ) -> None:
        """Save a table as rounded LaTeX, and as unrounded CSV.

        The options `textbf` and `underline` are masks of its cells. If the table is laid out for
        reading, the option `data` gives the CSV file its plain columns instead.
        """
        if self.out is None:
            return
        data = options.pop("data", None)
        self.save_data(name, table if data is None else data)
        if match := PAPER_TABLE_CAPTION.match(caption):  # LaTeX gives it a number of its own
            replicated = f" (Our version of the paper's {match[1]}.)"
            caption = match[2] + (_describe_deviations(caption, self._parameters) or replicated)
        text = FormattedTable(table, digits, options).to_latex(name, caption)
        self._register_path(f"tables/{name}.tex").write_text(text, "utf-8")

    def save_data(self, name: str, table: pd.DataFrame) -> None:
        """Save a CSV alone, for a table that is too long to print."""
        if self.out is not None:
            if table.columns.nlevels > 1:
                table = table.set_axis([": ".join(filter(None, c)) for c in table.columns], axis=1)
            table.to_csv(self._register_path(f"tables/{name}.csv"), index=has_row_labels(table))

    def figure(self, name: str, figure: Figure, caption: str = "") -> None:
        """Show a figure, and save it as PNG and PDF. The article shows `caption` below it."""
        data = {"image/png": encode_png(figure), "text/plain": figure.get_suptitle()}
        _display_output(data, kind="figure", name=name, caption=caption)
        self.save_figure(name, figure)

    def save_figure(self, name: str, figure: Figure) -> None:
        """Save a PNG, and a PDF as journals require it: with TrueType fonts and no title."""
        if self.out is None:
            return
        figure.savefig(self._register_path(f"figures/{name}.png"), dpi=160)
        titles = [text for text in figure.texts if text.get_text() == figure.get_suptitle()]
        for title in titles:
            title.set(visible=False, in_layout=False)
        metadata = {"Title": figure.get_suptitle(), "CreationDate": None}
        with rc_context({"pdf.fonttype": 42}):
            figure.savefig(self._register_path(f"figures/{name}.pdf"), metadata=metadata)
        for title in titles:
            title.set(visible=True, in_layout=True)

    def where_saved(self) -> None:
        """Print the number of saved files and their directory, or how to save them."""
        if self.out is None:
            print(
                "This run saved no files. To save its tables and figures, set the parameter `out` "
                "to a directory:\nin the first code cell, or with papermill by `-p out results`."
            )
        else:
            print(f"Saved {format_count(len(self._saved_paths), 'file')} in {self.out.as_posix()}")

    def _register_path(self, name: str) -> Path:
        """Create the directory of the file `name` under `out`, and count the file as saved."""
        path = Path(self.out or "", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        self._saved_paths.add(path)
        return path


def span(values: Any, digits: int = 0) -> str:
    """Format the range of `values`, with `digits` decimals.

    >>> span([3.2, 9]), span([3.2, 3.4])
    ('3 to 9', '3')
    """
    ends = (f"{end(values):z,.{digits}f}" for end in (np.nanmin, np.nanmax))
    return " to ".join(dict.fromkeys(ends))


def _describe_deviations(caption: str, parameters: dict[str, Any]) -> str:
    """Return a sentence on the parameters that differ from those of Table 2 or 3, or "".

    >>> _describe_deviations("Table 2. Costs.", {"trains": (30, 20, 10), "handling": 0})
    " This is not the paper's experiment: it has handling = 0."
    """
    if not re.match("Table [23][.,] ", caption):
        return ""
    deviations = []
    for name, expected in REPLICATION_SETTINGS.items():
        value = parameters.get(name, expected)  # one value may stand for a list of one
        if set(np.array(value, object).flat) - {None, ""} != set(expected):
            deviations.append(f"{name} = {value}")
    if parameters.get("replicates", PAPER_REPLICATES) < PAPER_REPLICATES:
        deviations.append(f"replicates = {parameters['replicates']}")
    settings = ", ".join(deviations)
    return settings and f" This is not the paper's experiment: it has {settings}."


def _display_output(data: dict[str, str], **metadata: Any) -> None:
    """Display MIME `data` with the article's metadata or, outside IPython, print its text."""
    if get_ipython():
        display(data, raw=True, metadata={METADATA_KEY: metadata})
    else:
        print(data["text/plain"])
