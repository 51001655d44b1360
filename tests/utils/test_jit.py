"""Cached machine code is never stale, and the intrinsics compute what they document."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers.imports import build_import_graph

import intermodal as im
from intermodal._utils import jit, simd

PACKAGE = Path(im.__file__).parent
CALLEE = "from intermodal._utils.jit import inlined\n@inlined\ndef get_factor():\n    return "
CALLER = """
from intermodal._utils.jit import kernel
from intermodal.exact.callee import get_factor

@kernel
def scale(x):
    return get_factor() * x

print(scale(10), bool(scale.stats.cache_hits))
"""


@pytest.mark.slow
def test_edit_to_callee_in_another_file_invalidates_cache(tmp_path):
    def run_caller(factor):
        (package / "exact" / "callee.py").write_text(CALLEE + factor)
        command = [sys.executable, "-B", "-c", "import intermodal.caller"]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(command, env=environment, cwd=tmp_path, text=True).strip()

    package = tmp_path / "intermodal"
    shutil.copytree(PACKAGE / "_utils", package / "_utils")
    (package / "exact").mkdir()
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    assert [run_caller(factor) for factor in "223"] == ["20 False", "20 True", "30 False"]


def test_checksum_covers_every_module_that_a_kernel_imports():
    covered = {path for pattern in jit.KERNEL_SOURCES for path in PACKAGE.glob(pattern)}
    kernel_modules = {
        module: imports
        for module, imports in build_import_graph(PACKAGE).items()
        if "intermodal._utils.jit" in imports
    }
    for module, imports in kernel_modules.items():
        if re.search(r"@\w*kernel", get_path(module).read_text("utf-8")):
            assert set(map(get_path, imports)) <= covered, module


def get_path(module):
    path = PACKAGE.parent.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def test_intrinsics():
    @jit.kernel
    def call_intrinsics(values):
        return (
            simd.fast_min(values[7], values[5]),
            simd.select(values[0] > 0, 1, 2),
            simd.borrow_slice(values, 4, 3)[-1],
            simd.trailing_zeros(int(values[24])),
            simd.sums_at_most(values, 1, values, 3, 9.0),
        )

    assert call_intrinsics(np.arange(40.0)) == (5.0, 2, 6.0, 3, 0b111)
