"""Tables, figures and the manifest, as a paper that builds on the study needs them."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import intermodal as im
from intermodal import lab
from intermodal._utils.plot_style import create_figure

COSTS = pd.DataFrame({"cost": [1.5]})


def save_latex(directory, caption, **parameters):
    lab.Results(directory, parameters).table("my_costs", COSTS, caption)
    return (directory / "tables" / "my_costs.tex").read_text("utf-8")


@pytest.mark.parametrize(
    "same",
    [
        {},
        {
            "trains": [30, 20, 10],
            "handling": 60.0,
            "seed": 5,
            "replicates": 200,
            "solvers": ["math:floor"],
        },
    ],
)
def test_a_replicated_table_is_called_our_version_and_has_a_label(tmp_path, same):
    caption = r"\caption{Costs. (Our version of the paper's Table 2.)}\label{tab:my_costs}"
    assert caption in save_latex(tmp_path, "Table 2. Costs.", **same)


@pytest.mark.parametrize("number", [2, 3])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("handling", 0),
        ("tasks", 50),
        ("wagons", ["few", 3]),
        ("gamma", 0.5),
        ("replicates", 3),
        ("tenure", 5),
        ("generator", "math:hypot"),
    ],
)
def test_a_table_with_other_settings_names_them(tmp_path, capsys, number, name, value):
    saved = save_latex(tmp_path, f"Table {number}. Costs.", **{name: value})
    assert "Table" not in saved
    for text in (saved, capsys.readouterr().out):
        assert f"not the paper's experiment: it has {name} = " in text


def test_a_plain_script_prints_text(capsys):
    results = lab.Results(None)
    results.finding("Rail wins.")
    results.table("costs", COSTS, "Costs.")
    assert capsys.readouterr().out.split() == ["Rail", "wins.", "Costs.", "cost", "1.50"]


@pytest.mark.parametrize(
    "index", [["first", "second"], pd.MultiIndex.from_tuples([("a", "first"), ("a", "second")])]
)
def test_an_unnamed_index_keeps_its_row_labels(tmp_path, capsys, index):
    table = pd.DataFrame({"cost": [1.0, 2.0]}, index)
    lab.Results(tmp_path).table("costs", table, "Costs.", textbf=table > 1)
    saved = [(tmp_path / "tables" / f"costs.{suffix}").read_text() for suffix in ("csv", "tex")]
    assert all("second" in text for text in (*saved, capsys.readouterr().out))
    assert r"second & \textbf{2.00}" in saved[1]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_table_with_four_user_solvers_compiles_and_fits_the_page(tmp_path):
    names = ["_draft", "ε_greedy", "simulated_annealing", "禁忌"]
    runs = im.sweep([50, 100], [10], replicates=1, solvers=dict.fromkeys(names, im.greedy))
    characters = "".join(map(chr, [*range(0xA0, 0x180), *range(0x391, 0x3CA)]))
    results = lab.Results(tmp_path)
    results.table("wide", lab.papers_layout(lab.group_means(runs)), " ".join(characters))
    results.table("long", pd.DataFrame({"claim": ["a long text " * 9] * 40, "x": 1.0}), "Long.")
    body = r"\input{tables/wide}\input{tables/long}"
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert not re.search("Overfull|too large", (tmp_path / "paper.log").read_text("latin-1"))
    wide = (tmp_path / "tables" / "wide.tex").read_text("utf-8")
    assert set(re.findall(r"smallskip\\(\w+)", wide)) <= {"small", "footnotesize"}
    assert wide.count(r"\_draft") == 2  # for few and for many wagons


def test_the_pdf_has_truetype_fonts_and_no_headline(tmp_path):
    for name in ("Rail wins", "Road wins by far"):
        figure, _ = create_figure(name, "γ", "cost", size=(3, 2))
        lab.Results(tmp_path).figure(name, figure)
        assert figure.texts[0].get_visible()

    def read_drawings(extension):
        files = [path.read_bytes() for path in tmp_path.glob(f"figures/*.{extension}")]
        return {file.partition(b"/Title")[0] for file in files}  # the PDF's properties come last

    assert len(read_drawings("png")) == 2
    (pdf,) = read_drawings("pdf")
    assert b"/CIDFontType2" in pdf
    assert b"/Type3" not in pdf


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_manifest_tells_edited_code_from_the_commit(tmp_path):
    package = tmp_path / "intermodal"
    shutil.copytree(Path(im.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    script = (
        "import json; from intermodal.study.publishing.reproduce import describe_environment;"
        "print(json.dumps(describe_environment()))"
    )

    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)

    def create_manifest():
        return json.loads(run(sys.executable, "-c", script).stdout)

    untracked = create_manifest()
    assert re.fullmatch("[0-9a-f]{64}", untracked["source_sha256"])
    assert (untracked["commit"], untracked["versions"]["intermodal"]) == (None, im.__version__)

    run("git", "init")
    run("git", "add", "intermodal/greedy_rules.py")
    run("git", "-c", "user.name=A", "-c", "user.email=a@example.org", "commit", "-m", "First")
    head = run("git", "rev-parse", "HEAD").stdout.strip()
    (package / "notebooks").mkdir()  # as in a wheel
    (package / "notebooks" / "a.ipynb").write_text("{}")
    assert create_manifest() == untracked | {"commit": head, "uncommitted_changes": False}

    with (package / "greedy_rules.py").open("a") as file:
        file.write("# edited\n")
    edited = create_manifest()
    assert (edited["commit"], edited["uncommitted_changes"]) == (head, True)
    assert edited["source_sha256"] != untracked["source_sha256"]


def test_latex_has_plain_headers_and_significant_digits_of_p_values(tmp_path):
    lab.Results(tmp_path).save_table("t", pd.DataFrame({"wins": [7], "p_value": [0.00123]}), "c")
    lines = (tmp_path / "tables" / "t.tex").read_text().splitlines()
    header = r"\begin{tabular}[b]{@{}r@{}}%s\end{tabular}"
    assert rf"{header % 'wins'} & {header % 'p value'} \\" in lines
    assert r"7 & 0.00123 \\" in lines
