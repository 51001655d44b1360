"""Importing a user's solvers and generators by name, and adding context to their errors."""

import importlib
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from intermodal._utils.errors import InfeasibleError, InputError, format_suggestion
from intermodal.experiments.measurement import describe_exception
from intermodal.experiments.runner import format_case
from intermodal.experiments.user_code import SnapshotImporter, SourceFile, serialize_code

Function = Callable[..., Any]
# The names and labels of the study's own solvers, which are reserved in any letter case.
SWEEP_NAMES = ("road", "greedy", "tabu", "optimal", "r", "g", "ts", "optimum")
TIMING_NAMES = ("u", "v", "u_again", "v_again", "list_u", "list_v", "indexed", "highs")
RESERVED_NAMES = (*SWEEP_NAMES, *TIMING_NAMES, "next_best", "long", "long_u", "long_no_memory")
_imported_sources: dict[str, dict[str, SourceFile]] = {}  # for each module, at its last import


def resolve_function(name: Any) -> Function:
    """Return the function that ``module:function`` names, or `name` itself if it is callable.

    The working directory is searched first. An edited module is imported again.
    """
    if callable(name):
        return name
    module_name, _, function_name = str(name).partition(":")
    if not module_name or not function_name.isidentifier():
        hint = ". papermill takes a list by -y, not by -p" if module_name.startswith("[") else ""
        raise InputError(f"{name!r} must be module:function, like mine:regret for mine.py{hint}")
    add_working_directory_to_path()
    with add_error_context(f"importing {name} from {Path.cwd()}"):
        module = _import_latest(module_name.removesuffix(".py"))
    if not callable(function := getattr(module, function_name, None)):
        suggestion = format_suggestion(function_name, dir(module))
        raise InputError(f"{module!r} has no function {function_name!r}{suggestion}")
    return function


def add_working_directory_to_path() -> None:
    """Make the modules in the working directory importable, including new ones."""
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    importlib.invalidate_caches()


def get_function_name(function: Any) -> str:
    """Return the name of a function, or the last part of ``module:function``."""
    return getattr(function, "__name__", str(function).rpartition(":")[2])


def own_solvers(solvers: Any) -> dict[str, Function]:
    """Convert a list of functions or ``module:function`` names to a dict by function name."""
    functions: dict[str, Function] = {}
    for solver in solvers if isinstance(solvers, list | tuple) else filter(None, [solvers]):
        name, function = get_function_name(solver), resolve_function(solver)
        if not name.isidentifier():
            raise InputError(f"the solver {solver} has no name: give a dict like {{'mine': ...}}")
        if name in functions or name.lower() in RESERVED_NAMES:
            raise InputError(f"the solver {solver} needs a name of its own, as {name} is taken")
        functions[name] = function
    return functions


@contextmanager
def add_error_context(action: str, case: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Re-raise an error with the `action` that failed, the instance, and the user's source line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        instance = f" on {format_case(case)}" if case else ""
        error_type = InfeasibleError if isinstance(error, InfeasibleError) else InputError
        raise error_type(f"{action} failed{instance}: {describe_exception(error)}") from error


def _import_latest(name: str) -> ModuleType:
    """Import a module, and import it again if it or a user module that it imports has changed."""
    module = importlib.import_module(name)
    importer = SnapshotImporter()  # a .pyc file misses an edit of equal size within one second
    importer.sources = serialize_code(module).sources
    if _imported_sources.setdefault(name, importer.sources) != importer.sources:
        for outdated_name in importer.sources:
            sys.modules.pop(outdated_name, None)
        sys.meta_path.insert(0, importer)
        try:
            module, _imported_sources[name] = importlib.import_module(name), importer.sources
        finally:
            sys.meta_path.remove(importer)
    return module
