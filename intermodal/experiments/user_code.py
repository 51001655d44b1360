"""Serializing a user's solver together with the source files that it imports.

Functions from a notebook or a script are pickled by value. Modules are read once, when the
experiment starts, and every worker imports that snapshot. The code that runs is therefore the code
in the cache key, even on another machine or if a file is edited during the experiment.
"""

import ast
import dis
import io
import site
import sys
import sysconfig
from annotationlib import Format, get_annotations
from collections.abc import Iterator
from contextlib import suppress
from functools import _lru_cache_wrapper, cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_loader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import psutil

PACKAGE_DIRECTORY = Path(__file__).parents[1]
LIBRARY_DIRECTORIES: tuple[str | Path, ...] = (
    PACKAGE_DIRECTORY,
    sysconfig.get_path("stdlib"),
    Path(sys.base_prefix, "DLLs"),  # the standard library's extensions, on Windows
    site.getusersitepackages(),
    *(directory for directory in site.getsitepackages() if directory != sys.prefix),
)


class SourceFile(NamedTuple):
    """A module's file. A namespace package has an empty `path` and `content`."""

    path: str
    content: bytes
    package_path: list[str] | None  # None unless the module is a package


class SerializedCode(NamedTuple):
    """A pickled object, and what unpickling and calling it may import."""

    pickled: bytes
    sources: dict[str, SourceFile]  # the user's modules, by name
    libraries: dict[str, int]  # the modification time of each other module, by name
    variables: dict[tuple[str, str], Any]  # module constants that were reassigned at run time


@cache
def is_user_file(filename: str) -> bool:
    """Return whether a file is outside the standard library, site-packages and this package."""
    in_library = any(map(Path(filename).is_relative_to, LIBRARY_DIRECTORIES))
    return not in_library and not filename.startswith("<frozen")


def is_importable(definition: Any) -> bool:
    """Return whether another process can import this function or class by its name."""
    target = sys.modules.get(definition.__module__)
    for name in definition.__qualname__.split("."):
        target = getattr(target, name, None)
    return target is definition and definition.__module__ != "__main__"


def serialize_code(target: Any) -> SerializedCode:
    """Pickle `target`, and read the user's modules that it imports, directly or indirectly."""
    pickler = _ImportRecordingPickler(buffer := io.BytesIO())
    pickler.dump(target)
    code = SerializedCode(buffer.getvalue(), {}, {}, {})
    pending, visited = pickler.module_names, {"", "__main__"}
    while pending := pending - visited:
        visited.add(name := pending.pop())
        pending.add(name.rpartition(".")[0])
        if not (spec := _find_spec(name)) or not (spec.has_location or spec.origin is None):
            continue
        path, package_path = spec.origin or "", spec.submodule_search_locations
        if path and not is_user_file(path):
            code.libraries[name] = Path(path).stat().st_mtime_ns
        elif path or any(map(is_user_file, package_path or ())):
            content = Path(path).read_bytes() if path else b""
            code.sources[name] = SourceFile(path, content, package_path and list(package_path))
            if path.endswith(".py"):
                tree = ast.parse(content, path)
                pending.update(_find_imports(compile(tree, path, "exec"), spec.parent or ""))
                code.variables.update(_find_reassigned_constants(spec, tree))
    return code


class SnapshotImporter(SourceFileLoader):
    """An entry for `sys.meta_path` that imports the modules in `sources` from memory."""

    def __init__(self) -> None:
        self.sources: dict[str, SourceFile] = {}

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        source = self.sources.get(name)
        if source is None or (source.path and not source.path.endswith(".py")):
            return None  # a compiled extension is imported from its file
        spec = spec_from_loader(name, self, is_package=False)
        assert spec is not None
        spec.submodule_search_locations = source.package_path
        return spec

    def get_filename(self, name: str | None = None) -> str:
        return self.sources[str(name)].path

    def get_code(self, name: str) -> CodeType:
        return compile(self.sources[name].content, self.sources[name].path, "exec")


class _ImportRecordingPickler(cloudpickle.Pickler):
    """A pickler that collects the names of the modules that the pickled objects need."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.module_names: set[str] = set()

    def reducer_override(self, target: Any) -> Any:
        if isinstance(target, ModuleType):
            self.module_names.add(target.__name__)
        elif isinstance(target, CodeType):
            self.module_names.update(_find_imports(target, ""))
        elif isinstance(target, FunctionType | type | _lru_cache_wrapper):
            if is_importable(target):
                self.module_names.add(target.__module__)
            elif isinstance(target, _lru_cache_wrapper):  # cloudpickle would pickle its name only
                return _add_lru_cache, (target.__wrapped__, target.cache_parameters())
            elif isinstance(target, FunctionType):
                try:
                    get_annotations(target)  # as cloudpickle will
                except NameError:  # a name that is imported under TYPE_CHECKING
                    target.__annotations__ = get_annotations(target, format=Format.STRING)
        return super().reducer_override(target)


def _add_lru_cache(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _find_spec(name: str) -> ModuleSpec | None:
    """Locate a module. Unlike `importlib.util.find_spec`, this never imports its parent."""
    if spec := getattr(sys.modules.get(name), "__spec__", None):
        return spec
    parent_name, _, child_name = name.rpartition(".")
    if not parent_name:
        specs = (finder.find_spec(name, None) for finder in sys.meta_path)
        return next(filter(None, specs), None)
    parent = _find_spec(parent_name)
    directories = list(parent.submodule_search_locations or ()) if parent else []
    if spec := PathFinder.find_spec(child_name, directories):
        spec.name = name
    return spec


def _find_reassigned_constants(
    spec: ModuleSpec, tree: ast.Module
) -> Iterator[tuple[tuple[str, str], Any]]:
    """Yield each ``NAME = literal`` of a module that now has another value: ``mine.TENURE = 5``.

    If the file was edited after its import, its literals are the newer values, so there are none.
    """
    bytecode = Path(spec.cached or "")
    compiled_at = bytecode.stat().st_mtime if bytecode.is_file() else 0
    if Path(str(spec.origin)).stat().st_mtime > max(compiled_at, psutil.Process().create_time()):
        return
    for node in tree.body:
        match node:
            case ast.Assign([ast.Name(name)], expression) | ast.AnnAssign(
                ast.Name(name), _, ast.expr() as expression
            ):
                with suppress(ValueError, TypeError):  # not a literal
                    literal = ast.literal_eval(expression)
                    value = getattr(sys.modules.get(spec.name), name, literal)
                    is_cache = literal in ({}, [], set())
                    if repr(value) != repr(literal) and not is_cache:
                        yield (spec.name, name), value


def _find_imports(code: CodeType, package: str) -> Iterator[str]:
    """Yield every module name that an import statement in `code` may refer to.

    The level of a relative import is ignored: each ancestor of `package` is a candidate.
    """
    parts = package.split(".")
    modules = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            paths = ([*parts[:depth], instruction.argval] for depth in range(len(parts) + 1))
            modules = [".".join(filter(None, path)) for path in paths]
            yield from modules
        elif instruction.opname == "IMPORT_FROM":
            yield from (f"{module}.{instruction.argval}" for module in modules if module)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _find_imports(constant, package)
