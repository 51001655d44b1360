"""The results of earlier runs, each in a file that is named by a hash of all its inputs."""

import hashlib
import pickle
import re
import sys
from functools import _lru_cache_wrapper
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import cloudpickle
from cloudpickle.cloudpickle import _extract_code_globals
from joblib.hashing import NumpyHasher
from numba.core.dispatcher import Dispatcher

from intermodal.experiments.measurement import Measurement, Solver
from intermodal.experiments.user_code import PACKAGE_DIRECTORY, is_importable, serialize_code
from intermodal.problem import Problem

# The attributes of a code object that determine its behaviour, without the prefix "co_".
CODE_BODY = ("code", "consts", "names", "varnames", "freevars", "exceptiontable")
CODE_SIGNATURE = ("argcount", "kwonlyargcount", "flags")
# The members of a class that do not affect its behaviour, and vary between sessions.
CLASS_METADATA = re.compile("__(firstlineno|slotnames|annotate_func|annotations_cache)__|_abc_impl")


def compute_hash(target: Any) -> str:
    """Return a hash that is the same in every session, and changes if code or data does."""
    return _CodeHasher(hash_name="sha256").hash(target)


def compute_package_hash() -> str:
    """Return a hash of this package's files, which is the same in a wheel and in a checkout."""
    digest, paths = hashlib.sha256(), PACKAGE_DIRECTORY.rglob("[!.]*")
    for parts in sorted(path.relative_to(PACKAGE_DIRECTORY).parts for path in paths):
        path = PACKAGE_DIRECTORY.joinpath(*parts)
        is_wheel_only = parts[0] in ("notebooks", "data")
        if path.is_file() and not is_wheel_only and "__pycache__" not in parts:
            content = path.read_bytes().replace(b"\r\n", b"\n")  # as git may write it on Windows
            digest.update(f"{'/'.join(parts)} {len(content)}\n".encode() + content)
    return digest.hexdigest()


def compute_solver_hash(solver: Solver) -> str:
    """Return a hash of `solver`, the user's files that it imports, this package and libraries."""
    code = serialize_code(solver)
    files = {name: source.content for name, source in code.sources.items()}
    imports = [sorted(part.items()) for part in (files, code.libraries, code.variables)]
    versions = [version(name) for name in ("numpy", "numba", "highspy")]
    return compute_hash([solver, imports, compute_package_hash(), sys.version, versions])


def load_measurement(path: Path) -> Measurement | None:
    """Return the stored measurement, or None if its file is missing or truncated."""
    try:
        return pickle.loads(path.read_bytes())
    except FileNotFoundError, EOFError, pickle.UnpicklingError:
        return None


def save_measurement(path: Path, measurement: Measurement) -> None:
    """Store a measurement. An error is not stored, as its cause may be outside the key."""
    if measurement.is_cacheable and measurement.status != "error":
        path.write_bytes(pickle.dumps(measurement))


class _CodeHasher(NumpyHasher):
    """joblib's hasher, extended to the functions and classes of a notebook or a script.

    cloudpickle's output is no key: it contains file names and identifiers that differ by session.
    """

    dispatch_table = cloudpickle.Pickler.dispatch_table  # for modules, properties, closures, ...

    def __init__(self, hash_name: str) -> None:
        super().__init__(hash_name)
        self._visited: dict[int, tuple[int, Any]] = {}  # keeps each object alive, so ids are unique

    def memoize(self, target: Any) -> None:
        """Add `target` to pickle's memo unless it is a tuple, so that tuples hash by value."""
        if not isinstance(target, tuple):  # whether equal tuples are shared differs by session
            super().memoize(target)

    def save(self, target: Any) -> None:
        is_definition = isinstance(target, FunctionType | type | _lru_cache_wrapper)
        if isinstance(target, Dispatcher) or (is_definition and not is_importable(target)):
            is_visited = id(target) in self._visited
            index, _ = self._visited.setdefault(id(target), (len(self._visited), target))
            target = index if is_visited else _describe_definition(target)
        elif isinstance(target, CodeType):
            target = [getattr(target, f"co_{name}") for name in CODE_BODY + CODE_SIGNATURE]
        elif isinstance(target, Problem):
            labels = target._task_labels, target._train_labels
            target = [target.cost, target.wagons, dict(target.limits), labels]
        elif type(target) is dict:  # joblib sorts the items, but a solver may depend on their order
            target = ["dict", *target.items()]
        elif isinstance(target, frozenset | set):
            target = ["set", *sorted(map(compute_hash, target))]
        super().save(target)


def _describe_definition(target: Any) -> list[Any]:
    """Return the parts that determine the behaviour of a function or a class."""
    if isinstance(target, type) and target.__module__ == "builtins":  # such as NoneType
        return [target.__qualname__]
    if isinstance(target, type):
        members = [item for item in vars(target).items() if not CLASS_METADATA.fullmatch(item[0])]
        return [target.__qualname__, target.__bases__, members]
    if not isinstance(target, FunctionType):
        return [target.__wrapped__, getattr(target, "targetoptions", None)]
    names = _extract_code_globals(target.__code__).keys() & target.__globals__.keys()
    variables = {name: target.__globals__[name] for name in sorted(names)}
    defaults = target.__defaults__, target.__kwdefaults__
    return [target.__code__, variables, target.__closure__, defaults, vars(target)]
