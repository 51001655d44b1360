"""The pages of any notebook: their links and formulas, and how they look on a phone."""

import nbformat
import pandas as pd
import pytest
from helpers.pages import capture_outputs, find_page_errors, launch_chromium
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from intermodal import lab
from intermodal._utils.plot_style import encode_png
from intermodal.study.publishing.pages import write_pages

PHONE = {"width": 390, "height": 844}
MARKDOWN = r"""# A notebook

See [the other](b%20c.ipynb#Part-two), [a third](d.ipynb) and [the docs](../docs/loads.md#method).
Task $j$ costs $c_{j0} < 5$, but `$x$` is code, and $a_b_c$ is a typo.

$$\min \sum_{j=1}^{n} c_j \qquad \text{subject to a constraint that is wider than a phone}$$
"""


@pytest.fixture
def directory(tmp_path, monkeypatch):
    """The results of two notebooks, of which the first has one of everything."""
    outputs = capture_outputs(monkeypatch)
    outputs.append(new_output("display_data", {"image/png": encode_png(Figure((9, 1)))}))
    results = lab.Results(tmp_path)
    wide = pd.DataFrame({f"column_{k}": [10**6] for k in range(12)})
    claim = {"claim": "Tabu search ends close to the bound", "verdict": "within noise"}
    results.table("wide", wide, "A wide table.")
    results.table("claims", wide.assign(**claim)[["claim", *wide, "verdict"]], "A claim.")
    results.figure("curve", Figure((9, 1)))
    results.finding("The scope.", "Rail wins.", evidence=["wide", "claims", "curve"])
    cells = {
        "a": [
            new_markdown_cell(MARKDOWN),
            new_code_cell("total = " + "1 + " * 40, outputs=outputs),
        ],
        "b c": [new_markdown_cell("## Part two")],
    }
    for name in cells:
        nbformat.write(new_notebook(cells=cells[name]), tmp_path / f"{name}.ipynb")
    (tmp_path / "manifest.json").write_text("{}")
    write_pages(tmp_path, tmp_path, {name: {"changed": {}} for name in cells}, [])
    return tmp_path


def test_links_lead_to_pages_or_become_text(directory):
    assert find_page_errors(directory) == []
    page = (directory / "a.html").read_text("utf-8")
    assert '<a href="b%20c.html#Part-two">' in page
    assert "a third (d.ipynb, in the repository)" in page
    assert "the docs (docs/loads.md, in the repository)" in page

    (directory / "b c.html").unlink()
    assert "a.html links to b c.html, which is missing" in find_page_errors(directory)


def test_formulas_become_mathml_and_invalid_latex_stays_code(directory):
    page = (directory / "a.html").read_text("utf-8")
    assert (page.count('<math display="inline"'), page.count('<math display="block"')) == (2, 1)
    assert "<code>$x$</code>" in page
    assert "<code>a_b_c</code>" in page


@pytest.mark.slow
@pytest.mark.parametrize("name", ["index.html", "a.html"])
def test_all_content_is_reachable_on_a_phone(directory, name):
    with launch_chromium() as browser, browser.new_context(viewport=PHONE, offline=True) as context:
        page = context.new_page()
        page.goto((directory / name).as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

        def is_visible(locator):
            box = locator.bounding_box()
            return 0 <= box["x"] < box["x"] + box["width"] <= PHONE["width"]

        assert is_visible(page.get_by_text("Tabu search ends close to the bound"))
        assert is_visible(page.locator("#T_claims").get_by_text("within noise"))
        for element in page.locator("#T_wide td:last-child, pre > span:last-child").all():
            assert not is_visible(element)
            element.hover()  # which scrolls to it
            assert is_visible(element)
        page.locator("img").first.click()
        assert page.url.endswith(".png")


@pytest.mark.slow
def test_model_fits_a_phone_and_notebook_downloads_from_a_file_url(directory):
    with launch_chromium() as browser, browser.new_context(viewport=PHONE, offline=True) as context:
        page = context.new_page()
        page.goto((directory / "index.html").as_uri())
        script = "formulas => formulas.map(e => e.scrollWidth - e.clientWidth)"
        assert page.locator('math[display="block"]').evaluate_all(script) == [0, 0, 0]

        page.goto((directory / "b c.html").as_uri())
        with page.expect_download() as download:
            page.get_by_text("Download this notebook").click()
        assert download.value.suggested_filename == "b c.ipynb"
        assert nbformat.read(download.value.path(), 4) == nbformat.read(directory / "b c.ipynb", 4)
