"""The article (index.html), its supplement, and the notebooks' pages; all work offline.

The fixed text is in templates/. Findings, tables and figures come from the executed notebooks,
whose outputs `Results` marks with metadata.
"""

import logging
import re
from base64 import b64decode, b64encode
from collections.abc import Collection, Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import nbformat
from bs4 import BeautifulSoup
from jinja2 import pass_context
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

from intermodal._utils.plot_style import render_template
from intermodal.study.publishing.results import METADATA_KEY

SUPPLEMENT_NOTEBOOKS = ("09_when_a_heuristic", "10_orders_that_arrive_late")
MAX_UNWRAPPED_LENGTH = 24  # characters in a table cell


def write_pages(staging: Path, out: Path, runs: dict[str, Any], expected: Sequence[str]) -> None:
    """Write all pages to the directory `staging`, for the notebooks in the manifest's `runs`.

    An executed notebook is read from `staging`, or else from `out`. Its page is always rewritten,
    since its links may have changed. The article lists the `expected` notebooks without results.
    """
    notebooks, outputs, pages = [], [], {}
    for name, run in runs.items():
        directory = staging if (staging / f"{name}.ipynb").exists() else out
        executed = nbformat.read(directory / f"{name}.ipynb", as_version=4)
        heading = re.match(r"# (.*)", executed.cells[0].source)
        settings = ", ".join(f"{key} = {value}" for key, value in run["changed"].items())
        notebook = {"name": name, "title": heading[1] if heading else name, "settings": settings}
        notebooks.append(notebook)
        outputs += _extract_outputs(name, executed, run["changed"].get("generator"))
        pages[f"{name}.html"] = _render_notebook(notebook, executed, staging)
    missing = [name for name in expected if all(item["notebook"] != name for item in outputs)]
    for name, template in ("index.html", "article.html"), ("supplement.html", "supplement.html"):
        pages[name] = _render_article(template, outputs, notebooks=notebooks, missing=missing)
    files = {p.relative_to(root).as_posix() for root in (out, staging) for p in root.rglob("*")}
    for name, page in pages.items():
        (staging / name).write_text(make_portable(page, {*files, *pages}), "utf-8")


def make_portable(page: str, files: Collection[str]) -> str:
    """Adapt `page` to a directory that has only `files`, and annotate its tables for page.css.

    A link to a notebook is redirected to its page. A link to a missing file becomes plain text.

    >>> page = '<a href="a.ipynb#b">A</a>, <a href="../docs/c.md">C</a>'
    >>> print(make_portable(page, {"a.html"}))
    <a href="a.html#b">A</a>, C (docs/c.md, in the repository)
    """
    soup = BeautifulSoup(page, "html.parser")
    for link in soup.select("a[href]"):
        url = urlsplit(str(link["href"]))
        if url.scheme or url.netloc or not url.path:
            continue
        path = unquote(url.path).removeprefix("./")
        target = path.removesuffix(".ipynb") + ".html" if path.endswith(".ipynb") else path
        if target in files:
            link["href"] = url._replace(path=quote(target)).geturl()
        else:
            name = path.removeprefix("../")
            prefix = "" if name in link.get_text() else f"{name}, "
            link.append(f" ({prefix}in the repository)")
            link.unwrap()
    for table in soup.select("table"):
        for cell in table.select("td"):
            if len(cell.get_text()) > MAX_UNWRAPPED_LENGTH:
                cell["data-long"] = ""
        headers = [cell.get_text() for cell in table.select("thead tr:last-child th")]
        if "claim" in headers and "verdict" in headers:  # a phone stacks these rows
            table["class"] = "claims"
            for row in table.select("tbody tr"):
                for header, cell in zip(headers, row.select("th, td"), strict=False):
                    cell["data-header"] = header
    return str(soup)


def render_math(latex: str, display: str = "block") -> str:
    """Convert a formula to MathML, which browsers render natively; or to code if it is invalid."""
    try:
        return convert(latex, display=display)
    except Exception:  # its errors have no narrower base class, and a typo must not fail a run
        return f"<code>{escape(latex)}</code>"


class MathMLRenderer(IPythonRenderer):
    """A Markdown renderer that writes formulas as MathML."""

    def inline_math(self, body: str) -> str:
        return render_math(body, "inline")

    def block_math(self, body: str) -> str:
        return render_math(body)

    def latex_environment(self, name: str, body: str) -> str:
        return render_math(rf"\begin{{{name}}}{body}\end{{{name}}}")


@pass_context
def _render_markdown(context: Any, source: str) -> str:
    """Convert a Markdown cell to HTML. This is a filter for nbconvert's template."""
    attachments = context.get("cell", {}).get("attachments")
    renderer = MathMLRenderer(escape=False, attachments=attachments)
    return MarkdownWithMath(renderer=renderer).render(source)


def _extract_outputs(name: str, executed: Any, generator: str | None) -> list[dict[str, Any]]:
    """Return the metadata of each marked output, with its `data` and the `notebook`'s name."""
    outputs = [
        {**metadata, "data": output.data, "notebook": name}
        for cell in executed.cells
        for output in cell.get("outputs", [])
        if isinstance(metadata := output.get("metadata", {}).get(METADATA_KEY), dict)
    ]
    findings = [item for item in outputs if item["kind"] == "finding"]
    for finding in findings:
        if finding["evidence"] is None:
            finding["evidence"] = [item["name"] for item in outputs if item["kind"] == "figure"]
    # Results on the instances of a user's generator are no evidence about the paper.
    return [] if generator and not findings else outputs


def _render_article(template: str, outputs: list[dict[str, Any]], **values: Any) -> str:
    """Render the article or the supplement. Templates remove each item that they place."""
    is_supplement = template == "supplement.html"
    own = [item for item in outputs if (item["notebook"] in SUPPLEMENT_NOTEBOOKS) == is_supplement]
    conclusions = [item for item in own if item["kind"] == "conclusion"]
    values["conclusions"] = {item["name"] or index: item for index, item in enumerate(conclusions)}
    values["findings"] = [item for item in own if item["kind"] == "finding"]
    kinds = "table", "figure"  # if two share a name, the figure takes precedence
    exhibits = {item["name"]: item for kind in kinds for item in outputs if item["kind"] == kind}
    values |= {"exhibits": exhibits, "render_math": render_math}
    return render_template(__package__, template, **values)


def _render_notebook(notebook: dict[str, str], executed: Any, output_directory: Path) -> str:
    """Render an executed notebook as a page in which each image links to its PNG file.

    An image that the notebook did not save is written to `output_directory`.
    """
    # Browsers ignore `download` on a file: link, so the page embeds the notebook as a data: URL.
    notebook_base64 = b64encode(nbformat.writes(executed).encode()).decode()
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    images = [output for output in outputs if "image/png" in output.get("data", {})]
    for number, output in enumerate(images, 1):
        png, alt_text = output.data["image/png"], output.data.get("text/plain", "")
        if isinstance(metadata := output.metadata.get(METADATA_KEY), dict):
            path = f"figures/{metadata['name']}.png"
        else:
            path = f"figures/{notebook['name']}/{number}.png"
            (output_directory / path).parent.mkdir(parents=True, exist_ok=True)
            (output_directory / path).write_bytes(b64decode(png))
        tag = f'<img alt="{escape(alt_text)}" src="data:image/png;base64,{png}">'
        output.data = {"text/html": f'<a href="{quote(path)}">{tag}</a>'} | output.data
    exporter = HTMLExporter(
        template_name="basic",
        filters={"markdown2html": _render_markdown},
        exclude_input_prompt=True,
        exclude_output_prompt=True,
    )
    exporter.log.setLevel(logging.ERROR)  # it would warn of each image without alt text
    cells, _ = exporter.from_notebook_node(executed)
    values = notebook | {"cells": cells, "notebook_base64": notebook_base64}
    return render_template(__package__, "notebook.html", **values)
