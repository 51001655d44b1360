"""`intermodal reproduce`, on the real notebooks and on small ones made to fail."""

import hashlib
import json
import signal
import subprocess
import sys
import time

import nbformat
import pandas as pd
import papermill
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from intermodal._utils.files import get_resource_directory
from intermodal.cli import main

pytestmark = pytest.mark.slow


def write_notebook(path, *sources):
    cells = [new_code_cell("out = None", metadata={"tags": ["parameters"]})]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells += map(new_code_cell, sources)
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return str(path)


@pytest.fixture
def existing_output(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "index.html").write_text("earlier")
    yield str(tmp_path / "out")
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_parameters_reach_the_results_and_a_later_run_keeps_them(tmp_path, monkeypatch):
    shadow = tmp_path / "jupyter" / "kernels" / "python3"
    shadow.mkdir(parents=True)
    (shadow / "kernel.json").write_text('{"argv": ["absent"], "display_name": "", "language": ""}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    out = tmp_path / "run {1}"
    lists = ["-p", "tasks", "[20, 30]", "-p", "wagons", "[few, 3]", "-p", "gammas", "0.7"]
    assert main(["reproduce", "2", "--quick", "--out", str(out), *lists]) == 0
    assert main(["reproduce", "worked_example", "--out", str(out)]) == 0
    table = pd.read_csv(out / "tables" / "table2.csv")
    columns = "n t gamma wagons road_prd greedy_prd tabu_prd optimal_prd road_share"
    assert (list(table), len(table), set(table["n"])) == (columns.split(), 8, {20, 30})
    runs = json.loads((out / "manifest.json").read_text())["notebooks"]
    assert runs["02_solution_quality"]["seeds"] == [0, 1, 2]
    page = (out / "index.html").read_text("utf-8")
    assert all(f"Table {i}." in page for i in (1, 2))
    assert "It lacks the results of 03_timing, 04_replication" in page
    assert {"prd.png", "prd.pdf", "table1.tex"} <= {path.name for path in out.rglob("*")}
    assert ".staging" not in (out / "02_solution_quality.ipynb").read_text("utf-8")
    (output,) = nbformat.read(out / "01_worked_example.ipynb", 4).cells[-1].outputs
    assert output.text == f"Saved 6 files in {out.as_posix()}\n"


@pytest.mark.parametrize("number", [f"{number:02}" for number in range(11)])
def test_a_notebook_run_without_an_output_directory_explains_how_to_save(number):
    """The stored outputs are of such a run, and nbval holds the notebook to them."""
    (path,) = get_resource_directory("notebooks").glob(f"{number}_*.ipynb")
    output = nbformat.read(path, 4).cells[-1].outputs[-1].text
    assert "saved no files" in output
    assert "-p out results" in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "replicate", "2"], "did you mean 'replicates'"),
        (["99"], "no notebook '99'"),
        (["-p", "gammas", "0,65"], "gammas has 0,65: write 0.65"),
        (["-p", "gammas", "[0,8, 0,65]"], "gammas has 0,8"),
        (["-p", "tasks", "[50, 0.5]"], "tasks must be one or more integers"),
        (["-p", "wagons", "some"], "wagons must be 'few', 'many' or a number"),
        (["-p", "tenures", "[]"], "tenures must be one or more integers"),
        (["06", "-p", "source", "2027_11"], "2027_11"),
        (["09", "-p", "published", "nowhere"], "published must be a directory of .txt files"),
    ],
)
def test_a_typo_is_an_error(existing_output, capsys, arguments, message):
    assert main(["reproduce", "--out", existing_output, *arguments]) == 1
    assert message in capsys.readouterr().err


def test_plain_papermill_is_told_which_parameter_is_bad(tmp_path):
    source = get_resource_directory("notebooks") / "02_solution_quality.ipynb"
    with pytest.raises(papermill.PapermillExecutionError, match=r"tasks is the text '\[50\]'"):
        papermill.execute_notebook(source, tmp_path / "2.ipynb", {"tasks": "[50]"}, cwd=tmp_path)


def test_a_failure_names_the_cell_and_changes_nothing(existing_output, tmp_path, capsys):
    good = write_notebook(tmp_path / "good.ipynb", "open(out + '/table.csv', 'w').close()")
    assert (
        main(
            [
                "reproduce",
                good,
                write_notebook(tmp_path / "bad.ipynb", "1 / 0"),
                "--out",
                existing_output,
            ]
        )
        == 1
    )
    assert "bad stopped at code cell 3 (1 / 0): ZeroDivisionError" in capsys.readouterr().err


def test_sys_exit_in_a_notebook_is_a_failure(existing_output, tmp_path, capsys):
    path = write_notebook(tmp_path / "exiting.ipynb", "import sys; sys.exit()", "1")
    assert main(["reproduce", path, "--out", existing_output]) == 1
    assert "exiting stopped at code cell 3" in capsys.readouterr().err


def test_a_second_run_deletes_only_the_notebooks_own_earlier_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = "import table_name; open(f'{out}/{table_name.NAME}.csv', 'w').close()"
    first = write_notebook(tmp_path / "first.ipynb", source)
    second = write_notebook(tmp_path / "second.ipynb", "open(f'{out}/second.csv', 'w').close()")
    for name, notebooks in ("old", [first, second]), ("newer", [first]):
        (tmp_path / "table_name.py").write_text(f"NAME = {name!r}")
        assert main(["reproduce", *notebooks, "--out", "out"]) == 0
        (tmp_path / "out" / "user.csv").touch()
        record = json.loads((tmp_path / "out" / "manifest.json").read_text())["notebooks"]["first"]
        expected_hash = hashlib.sha256(f"NAME = {name!r}".encode()).hexdigest()
        assert record["user_code_sha256"]["table_name"] == expected_hash
    assert {path.stem for path in tmp_path.glob("out/*.csv")} == {"newer", "second", "user"}


@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to one process")
def test_ctrl_c_names_the_cell_and_changes_nothing(existing_output, tmp_path):
    started = tmp_path / "started"
    waiting = f"import time; open({str(started)!r}, 'w').close(); time.sleep(120)"
    slow = write_notebook(tmp_path / "slow.ipynb", waiting)
    command = [sys.executable, "-m", "intermodal", "reproduce", slow, "--out", existing_output]

    def restore_sigint():
        """If the tests run as a background job, a child inherits their ignoring of SIGINT."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=restore_sigint
    ) as process:
        while not started.exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        message = process.communicate(timeout=60)[1]
    assert process.returncode != 0
    assert "slow stopped at code cell 3" in message
    assert "Traceback" not in message
