"""How the article and its supplement use a notebook's outputs."""

import re

import nbformat
import pandas as pd
import pytest
from helpers.pages import capture_outputs
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell, new_notebook

from intermodal import lab
from intermodal.study.publishing.pages import write_pages


@pytest.fixture
def render(tmp_path, monkeypatch):
    """A function that returns both pages, for a notebook with the outputs that the test shows."""
    outputs = capture_outputs(monkeypatch)
    results = lab.Results(None)
    results.table("costs", pd.DataFrame({"x": [1]}), "The table of costs.")
    results.figure("curve", Figure((1, 1)), "The curve.")
    results.finding("A passing remark.")

    def render_pages(name="mine", **changed):
        notebook = new_notebook(cells=[new_code_cell(outputs=outputs)])
        nbformat.write(notebook, tmp_path / f"{name}.ipynb")
        write_pages(tmp_path, tmp_path, {name: {"changed": changed}}, [])
        return [(tmp_path / f"{page}.html").read_text("utf-8") for page in ("index", "supplement")]

    return render_pages


def test_finding_is_in_the_abstract_and_followed_by_its_figures(render):
    lab.Results(None).finding("The scope.", "Rail <wins>.")
    lab.Results(None).conclusion("A conclusion.")
    article, supplement = render(seed=7)
    headline = r"Rail &lt;wins&gt;\."
    expected = [
        "mine: seed = 7",
        headline,
        "Contents",
        headline,
        "The scope",
        "The curve",
        "A conc",
    ]
    assert re.search("(?s)" + ".*".join(expected), article)
    assert not re.search("The table of costs|passing remark", article)
    assert "The scope" not in supplement


def test_finding_may_name_its_evidence_and_missing_evidence_is_skipped(render):
    lab.Results(None).finding("The scope.", "Rail wins.", evidence=["not_run", "costs"])
    article, _ = render()
    assert re.search(r"<b>Table 4\.</b>\s*The table of costs", article)
    assert "The curve" not in article


def test_finding_on_late_orders_is_only_in_the_supplement(render):
    lab.Results(None).finding("The scope.", "Rail wins.")
    article, supplement = render("10_orders_that_arrive_late")
    assert re.search(r"(?s)Finding S1\.</b> Rail wins.*Figure S1\.</b> The curve", supplement)
    assert "Rail wins" not in article
