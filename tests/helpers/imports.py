"""Which of a package's modules import which, as read from their source."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name


def build_import_graph(package):
    """For each module in the directory `package`, the package's modules that it imports."""
    paths = {}
    for path in package.rglob("*.py"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        paths[name.removesuffix(".__init__")] = path
    graph = {}
    for module, path in paths.items():
        parent = ".".join(path.parent.relative_to(package.parent).parts)
        imported = set()
        for statement in find_imports(ast.parse(path.read_text("utf-8"))):
            imported.update(resolve_modules(statement, parent, paths))
        graph[module] = imported & paths.keys()
    return graph


def find_imports(node):
    """Every import that can run, even inside a function. Those for type checkers never do."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        for statement in node.orelse:
            yield from find_imports(statement)
    else:
        for child in ast.iter_child_nodes(node):
            yield from find_imports(child)


def resolve_modules(statement, parent, known_modules):
    """`from a import b` names the module a.b if there is one, and otherwise the module a."""
    for alias in statement.names:
        if isinstance(statement, ast.Import):
            yield alias.name
            continue
        source = resolve_name("." * statement.level + (statement.module or ""), parent)
        submodule = f"{source}.{alias.name}"
        yield submodule if submodule in known_modules else source


def find_cycle(graph):
    """Return the modules of one import cycle, or None."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None
