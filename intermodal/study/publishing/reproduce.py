"""`intermodal reproduce`: run notebooks through papermill, and publish their results together.

manifest.json records the code, versions, hardware, parameters and seeds behind each result.
"""

import ast
import hashlib
import json
import logging
import platform
import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import distribution, version
from pathlib import Path
from time import perf_counter
from typing import Any

import nbformat
import papermill
from IPython.core.inputtransformer2 import TransformerManager
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from intermodal import __version__
from intermodal._utils.errors import InputError, format_list
from intermodal._utils.files import create_staging_directory, get_resource_directory, replace_files
from intermodal._utils.machine import hardware
from intermodal._utils.progress import print_lines
from intermodal.experiments.cache import compute_package_hash
from intermodal.experiments.user_code import PACKAGE_DIRECTORY, serialize_code
from intermodal.study.plugins import add_working_directory_to_path
from intermodal.study.publishing.pages import write_pages
from intermodal.study.publishing.parameters import parse_arguments, validate_arguments
from intermodal.study.timing import TIMING_RUNS_PATH

NOTEBOOK_DIRECTORY = get_resource_directory("notebooks").resolve()
LIBRARIES = ("numpy", "numba", "pandas", "matplotlib", "papermill")
STUDY_NOTEBOOKS = ("01", "02", "03", "04", "08", "09", "10")  # run by default
QUICK_PARAMETERS = {"tasks": [50, 100], "trains": [10, 20], "replicates": 3, "repeats": 1}
QUICK_BY_NOTEBOOK: dict[str, dict[str, Any]] = {  # further settings for --quick, by notebook
    "03": {"replicates": 10},  # as many as 04 judges, so that both report the same runs
    "04": {"replicates": 20, "rival_replicates": 5, "trials": 20},
    "08": {"instances": [["paper", 1500, 10], ["lifelike", 200, 20], ["square", 40, 40]]},
    "09": {"weeks": [[20, 4], [30, 6]], "larger_weeks": [[60, 8]], "replicates": 1, "effort": 0.05},
    "10": {"n": 60, "t": 10, "replicates": 2},
}


class CurrentInterpreterKernelManager(AsyncKernelManager):
    """Starts a kernel with this interpreter, whichever kernel is installed as python3."""

    def __init__(self, **options: Any) -> None:
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)


def reproduce(
    names: Sequence[str], out: Path, quick: bool, parameter_texts: Mapping[str, str]
) -> None:
    """Run the named notebooks with the command line's parameters, and write the article.

    The output directory `out` changes only if every notebook succeeds. Files that a notebook wrote
    there earlier, and no longer writes, are deleted.
    """
    paths = map(_find_notebook, names or STUDY_NOTEBOOKS)
    notebooks = {path: _read_defaults(path) for path in paths}
    given = parse_arguments(parameter_texts, set().union(*notebooks.values()))
    for path, defaults in notebooks.items():
        if path.parent.resolve() == out.resolve():
            raise InputError(f"{out} holds the notebooks: choose another directory for --out")
        # A user's notebook may give these parameter names other meanings.
        if path.resolve().parent == NOTEBOOK_DIRECTORY:
            validate_arguments({name: given[name] for name in given if name in defaults})
    expected = {_find_notebook(number).stem: number for number in STUDY_NOTEBOOKS}
    previous_records = _read_records(out)
    records = dict(previous_records)
    with create_staging_directory(out) as staging:
        if (out / TIMING_RUNS_PATH).is_file():  # for notebook 04 to reuse
            (staging / TIMING_RUNS_PATH).parent.mkdir()
            shutil.copy2(out / TIMING_RUNS_PATH, staging / TIMING_RUNS_PATH)
        for path, defaults in notebooks.items():
            number = expected.get(path.stem, "")
            presets = QUICK_PARAMETERS | QUICK_BY_NOTEBOOK.get(number, {}) if quick else {}
            changed = {name: value for name, value in (presets | given).items() if name in defaults}
            records[path.stem] = _run_and_record(path, staging, out, defaults, changed)
            print_lines(f"Ran {path.stem} in {records[path.stem]['seconds']:.0f} s")
        records = dict(sorted(records.items()))
        manifest = describe_environment() | {"notebooks": records}
        (staging / "manifest.json").write_text(json.dumps(manifest, indent=2, default=str) + "\n")
        write_pages(staging, out, records, list(expected))
        replace_files((staging / name, out / name) for name, _ in sorted(_list_files(staging)))
    for name in _get_recorded_files(previous_records) - _get_recorded_files(records):
        if (out / name).resolve().is_relative_to(out.resolve()):
            (out / name).unlink(missing_ok=True)


def describe_environment() -> dict[str, Any]:
    """Return the versions, the hardware, and the commit that is checked out or pip installed."""
    versions = {"python": platform.python_version(), "intermodal": __version__}
    versions |= {name: version(name) for name in LIBRARIES}
    environment: dict[str, Any] = {"versions": versions, "source_sha256": compute_package_hash()}
    environment |= {"hardware": hardware(), "commit": None}
    if (PACKAGE_DIRECTORY.parent / ".git").exists():  # one further up would be the user's own
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        with suppress(OSError, subprocess.CalledProcessError):
            text = subprocess.check_output(command, cwd=PACKAGE_DIRECTORY, stderr=subprocess.PIPE)
            commit, _, dirty = text.decode().strip().partition("-")
            environment |= {"commit": commit, "uncommitted_changes": bool(dirty)}
    else:
        origin = json.loads(distribution("intermodal").read_text("direct_url.json") or "{}")
        environment["commit"] = origin.get("vcs_info", {}).get("commit_id")
    return environment


def _run_and_record(
    path: Path, staging: Path, out: Path, defaults: dict[str, Any], changed: dict[str, Any]
) -> dict[str, Any]:
    """Run a notebook with the `changed` parameters, and return its entry in the manifest."""
    parameters, files_before = defaults | changed, _list_files(staging)
    hashes, start = _hash_user_code(path, parameters), perf_counter()
    _execute_notebook(path, staging, out, changed)
    seed_count = int(parameters.get("replicates", 1)) if "seed" in parameters else 0
    return {
        "parameters": parameters,
        "changed": {name: value for name, value in changed.items() if value != defaults[name]},
        "seeds": [parameters["seed"] + index for index in range(seed_count)],
        "seconds": round(perf_counter() - start, 1),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        **describe_environment(),
        "user_code_sha256": hashes,
        "files": sorted(name for name, _ in _list_files(staging) - files_before),
    }


def _execute_notebook(path: Path, staging: Path, out: Path, parameters: dict[str, Any]) -> None:
    """Run a notebook into `staging`. On failure, raise `ChildProcessError` that names the cell."""
    executed, started_cells = staging / path.name, list[str]()
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        notebook = papermill.execute_notebook(
            _escape_braces(path),
            _escape_braces(executed),
            {**parameters, "out": staging.as_posix()},
            kernel_name="python3",
            kernel_manager_class=CurrentInterpreterKernelManager,
            extra_arguments=["--Application.log_level=CRITICAL"],
            shutdown_kernel="immediate",
            request_save_on_cell_execute=False,  # an unfinished notebook is not kept anyway
            on_cell_execute=lambda cell, **_: started_cells.append(cell.source.partition("\n")[0]),
            progress_bar={"desc": path.stem, "leave": False, "disable": None},  # none in a pipe
        )
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
        if any(output.get("ename") == "SystemExit" for output in outputs):
            raise RuntimeError("it called sys.exit()")  # which papermill counts as success
    except (papermill.PapermillExecutionError, RuntimeError, KeyboardInterrupt) as error:
        location = "before it began"
        if started_cells:
            location = f"at code cell {len(started_cells)} ({started_cells[-1]})"
        cause = str(error) or "interrupted"
        if isinstance(error, papermill.PapermillExecutionError):
            cause = f"{error.ename}: {error.evalue}"
        message = f"{path.stem} stopped {location}: {cause}\n{out} is unchanged"
        raise ChildProcessError(message) from None
    # The notebook's text must name the output directory, not the staging directory.
    old, new = (json.dumps(p.as_posix(), ensure_ascii=False)[1:-1] for p in (staging, out))
    executed.write_text(executed.read_text("utf-8").replace(old, new), "utf-8")


def _hash_user_code(notebook: Path, parameters: dict[str, Any]) -> dict[str, str]:
    """Return the SHA-256 of each user file that the notebook imports or that a parameter names.

    A notebook of the user's own is included.
    """
    names = re.findall(r"'([\w.]+?)(?:\.py)?:\w+'", repr(parameters))  # module:function
    cells = nbformat.read(notebook, 4).cells
    sources = [cell.source for cell in cells if cell.cell_type == "code"]
    add_working_directory_to_path()
    code_objects = []
    for source in *sources, *(f"import {name}" for name in names):
        with suppress(SyntaxError):
            code_objects.append(compile(TransformerManager().transform_cell(source), "", "exec"))
    contents = {name: file.content for name, file in serialize_code(code_objects).sources.items()}
    if notebook.resolve().parent != NOTEBOOK_DIRECTORY:
        contents[notebook.name] = "\n".join(sources).encode()
    return {name: hashlib.sha256(contents[name]).hexdigest() for name in sorted(contents)}


def _read_records(out: Path) -> dict[str, Any]:
    """Return the manifest's entries for the notebooks that are still in the directory `out`."""
    try:
        runs = json.loads((out / "manifest.json").read_text("utf-8"))["notebooks"]
    except OSError, ValueError, KeyError, TypeError:
        return {}
    return {name: run for name, run in runs.items() if (out / f"{name}.ipynb").exists()}


def _list_files(directory: Path) -> set[tuple[str, int]]:
    """Return the relative path and the modification time of each file under `directory`."""
    paths = (path for path in directory.rglob("*") if path.is_file())
    return {(path.relative_to(directory).as_posix(), path.stat().st_mtime_ns) for path in paths}


def _get_recorded_files(records: Mapping[str, Any]) -> set[str]:
    return {name for record in records.values() for name in record.get("files", [])}


def _find_notebook(name: str) -> Path:
    """Return the notebook with this path, number or title."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name)
    known = {path.stem: path for path in sorted(NOTEBOOK_DIRECTORY.glob("*.ipynb"))}
    for stem, path in known.items():
        if Path(name).stem.zfill(2) in (stem, *stem.split("_", 1)):
            return path
    raise InputError(f"there is no notebook {name!r}: choose from {format_list(known, 20)}")


def _escape_braces(path: Path) -> str:
    """Escape the braces in `path`, which papermill treats as a format string."""
    return str(path).replace("{", "{{").replace("}", "}}")


def _read_defaults(path: Path) -> dict[str, Any]:
    """Return the default of each of the notebook's parameters, except `out`."""
    defaults = {}
    for name, parameter in papermill.inspect_notebook(_escape_braces(path)).items():
        try:
            defaults[name] = ast.literal_eval(parameter["default"])
        except ValueError, SyntaxError:  # an expression, in a user's own notebook
            defaults[name] = parameter["default"]
    defaults.pop("out", None)
    return defaults
