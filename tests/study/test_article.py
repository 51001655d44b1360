"""What the study writes: its pages, its tables, and its text under unusual parameters."""

import html
import os
import re
import shutil
import subprocess

import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from helpers.pages import find_page_errors

from intermodal.cli import main

pytestmark = pytest.mark.slow


def run_reproduce(output_directory, *names, **parameters):
    flags = [word for name, value in parameters.items() for word in ("-p", name, str(value))]
    assert main(["reproduce", *names, "--quick", "--out", str(output_directory), *flags]) == 0
    for path in output_directory.glob("*.ipynb"):
        outputs = [o for cell in nbformat.read(path, 4).cells for o in cell.get("outputs", [])]
        assert not [output.text for output in outputs if output.get("name") == "stderr"]
    page = (output_directory / "index.html").read_text("utf-8")
    text = re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", page)
    assert not re.findall(r"\b(?:nan|inf)\b|-\d{3,}(?:\.\d+)? %", text)
    return html.unescape(text)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    directory = tmp_path_factory.mktemp("study")
    run_reproduce(directory)
    return directory


def read_page(directory, name="index.html"):
    return BeautifulSoup((directory / name).read_text("utf-8"), "html.parser")


def test_article_is_complete_and_its_links_resolve(study):
    page = read_page(study)
    sections = [heading.text.partition(". ")[2] for heading in page.select("h2[id^=section]")]
    assert [link.text for link in page.select("nav li")] == sections
    assert (sections[0], sections[-1]) == ("Introduction", "Conclusion")
    assert "TS(V) against TS(U)" in sections
    assert not re.search("incomplete|Further results", page.text)
    assert all(page.find("a", href=f"{path.stem}.html") for path in study.glob("*.ipynb"))
    assert find_page_errors(study) == []


@pytest.mark.parametrize("name", ["index.html", "supplement.html"])
def test_every_reference_is_cited_under_its_number(study, name):
    text, references = (study / name).read_text("utf-8").split(">References</h2>")
    listed = re.findall(r'<li id="(.*?)">', references)
    cited = re.findall(r'<a href="#([^"]*)">\[(\d+)\]</a>', text)
    assert set(cited) == {(key, str(number)) for number, key in enumerate(listed, 1)}


def test_every_finding_is_placed_once_and_four_are_in_the_abstract(study):
    headlines = [
        output.metadata.intermodal.headline
        for path in study.glob("*.ipynb")
        for cell in nbformat.read(path, 4).cells
        for output in cell.get("outputs", [])
        if "headline" in output.get("metadata", {}).get("intermodal", {})
    ]
    article, supplement = read_page(study), read_page(study, "supplement.html")
    placed = [
        p.text.split(". ", 1)[1] for page in (article, supplement) for p in page(class_="finding")
    ]
    assert sorted(placed) == sorted(headlines)
    abstract = article.find("h2", string="Abstract").find_next("ul")
    assert len({item.text for item in abstract("li")} & set(headlines)) == 4


def test_results_open_with_the_papers_three_tables(study):
    page = read_page(study)
    tables, figures = page("table"), page.select("figure:has(img)")
    assert [table["id"] for table in tables[:3]] == ["T_table1", "T_table2_paper", "T_table3"]
    for label, items in ("Table", tables), ("Figure", figures):
        assert [item.b.text for item in items] == [f"{label} {k + 1}." for k in range(len(items))]
    assert "reconstruction" in tables[0].caption.text
    assert tables[0]("tr")[-1].text.split() == ["wagons", "2", "2", "2"]


def test_tables_are_aggregates_of_the_runs(study):
    def read_table(name):
        return pd.read_csv(study / "tables" / f"{name}.csv")

    group = ["n", "t", "gamma", "wagons"]
    means = read_table("runs").groupby(group, sort=False)["tabu_prd"].mean()
    assert read_table("table2")["tabu_prd"].tolist() == pytest.approx(means.tolist())
    settings = read_table("table3_settings")
    assert len(settings[["gamma", "wagons"]].drop_duplicates()) == 6
    sizes = settings.drop(columns=["gamma", "wagons"]).groupby(["n", "t"], as_index=False).mean()
    pd.testing.assert_frame_equal(read_table("table3")[list(sizes)], sizes)
    assert (read_table("table3")["highs_seconds"] > 0).all()
    assert {"family", "n", "t", "tabu_gap", "greedy_gap", "saving_lost"} <= set(
        read_table("robustness")
    )
    assert read_table("chains").query("longest_chain == inf")["gap"].tolist() == [0, 0, 0]
    assert read_table("likelihood_map")[["handling", "many"]].nunique().min() >= 4


def test_savings_are_computed_from_the_timed_runs(study):
    tables = study / "tables"
    means = pd.read_csv(tables / "timing_runs.csv").groupby(["n", "t"]).mean(numeric_only=True)
    savings = 100 * (1 - means["v_seconds"] / means["u_seconds"])
    rows = pd.read_csv(tables / "table3_savings.csv")
    assert rows["saving"].tolist() == pytest.approx(savings.tolist())
    literal = pd.read_csv(tables / "move_by_move.csv")
    expected = 100 * (1 - literal["v_list_seconds"] / literal["u_list_seconds"])
    assert rows["saving_list_scan"].tolist() == pytest.approx(expected.tolist())


def test_table_2_is_also_given_under_the_best_variant(study):
    rivals = pd.read_csv(study / "tables" / "rivals.csv").set_index("reading")
    best = rivals["log10_likelihood"].idxmax()
    assert f"Under the variant “{best}”" in read_page(study, "supplement.html").text
    table = pd.read_csv(study / "tables" / "table2_best_reading.csv")
    row = table.query("gamma == 0.8 and wagons == 'few'").iloc[0]
    assert row[["paper_greedy_prd", "paper_road_share"]].tolist() == ["6 to 52.6", "25 to 45"]
    assert len(table) == 24


@pytest.mark.skipif(not (shutil.which("pdflatex") or os.getenv("CI")), reason="needs pdflatex")
def test_the_latex_fits_a_plain_article_and_is_numbered_once(study, tmp_path):
    tables = sorted((study / "tables").glob("*.tex"))
    body = "\n\\clearpage\n".join(path.read_text("utf-8") for path in tables)
    assert body.count(r"\caption{") == len(tables) > 10
    assert r"\caption{Table" not in body
    assert re.findall(r"\\label\{tab:(.*?)\}", body) == [path.stem for path in tables]
    article = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "all.tex").write_text(article, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert not re.findall(r"Overfull.*|Float too large.*", log)


def test_another_handling_cost_is_not_labelled_as_printed(tmp_path):
    text = run_reproduce(
        tmp_path, "03", "04", handling=0, iterations=0, gamma=0.5, trials=2, replicates=3
    )
    assert "generator (h = 0)" in text
    assert "(as printed)" not in text
    timed = pd.read_csv(tmp_path / "tables" / "table3_settings.csv")
    assert timed[["gamma", "wagons"]].drop_duplicates().to_numpy().tolist() == [[0.5, "few"]]


def test_grid_without_testable_claims_is_reported(tmp_path):
    parameters = {"gammas": 1.2, "replicates": 1, "tasks": 3, "trains": 7, "tenures": 3}
    text = run_reproduce(
        tmp_path, "02", "03", "04", "08", instances=[["square", 2, 2]], **parameters
    )
    assert "We could test 0 of 20 claims" in text
    assert "Post hoc" not in text


USER_MODULE = """
import highspy
import intermodal as im

def solve_own_model(problem):
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("threads", 2)
    model.minimize(model.addBinary())
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return im.greedy(problem)

def solve_some(problem):
    if (problem.cost[:20] == im.generate(20, 3, 0.5, seed=1).cost).all():
        raise im.InfeasibleError("no plan found")
    return im.greedy(problem)
"""


def test_table_3_times_a_highs_model_and_leaves_a_partly_failing_solver_blank(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "timed_solvers.py").write_text(USER_MODULE)
    solvers = "[timed_solvers:solve_own_model, timed_solvers:solve_some]"
    settings = {"tasks": [20, 30], "trains": 3, "gammas": 0.5, "replicates": 2, "iterations": 30}
    run_reproduce(tmp_path / "out", "03", solvers=solvers, **settings)
    table = pd.read_csv(tmp_path / "out" / "tables" / "table3.csv")
    assert (table["solve_own_model_seconds"] > 0).all()
    assert table["solve_some_seconds"].isna().tolist() == [True, False]
