"""`warm_up` must compile every kernel, and a first small solve must compile only one."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

# Prints each kernel that Python calls, and whether `statement` has compiled or loaded it. Kernels
# that only other kernels call have no signature of their own when they are loaded from the cache.
SCRIPT = """
import ast, importlib, inspect, pkgutil
from numba.extending import is_jitted
import intermodal as im
from intermodal.warm_up import warm_up

{statement}
for package in {packages}:
    for info in pkgutil.walk_packages(importlib.import_module(package).__path__, package + "."):
        module = importlib.import_module(info.name)
        for function in ast.walk(ast.parse(inspect.getsource(module))):
            if isinstance(function, ast.FunctionDef):
                if not is_jitted(getattr(module, function.name, None)):
                    for node in ast.walk(function):
                        value = getattr(module, getattr(node, "id", ""), None)
                        if is_jitted(value):
                            print(node.id, bool(value.signatures))
"""


def get_kernel_states(statement, *packages):
    script = SCRIPT.format(statement=statement, packages=[f"intermodal.{p}" for p in packages])
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    return {name: state == "True" for name, state in map(str.split, output.splitlines())}


def test_warm_up_compiles_every_kernel():
    states = get_kernel_states("warm_up()", "exact", "tabu", "constrained")
    assert len(states) > 20
    assert [name for name, is_compiled in states.items() if not is_compiled] == []


def test_small_solve_compiles_one_kernel():
    states = get_kernel_states("im.solve(im.generate(3, 2))", "exact")
    assert [name for name, is_compiled in states.items() if is_compiled] == ["run_hungarian"]
