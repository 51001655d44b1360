"""Validation of the notebooks' parameters."""

from pathlib import Path

import numpy as np
import pytest

import intermodal as im
from intermodal.study.publishing.parameters import validate_arguments, validate_parameters

VALID = {
    "n": [1, 1e3, np.int64(5)],
    "seed": [0, 2**70],
    "tasks": [50, [50, 100], (50,), range(1, 3), np.array([5, 6])],
    "gamma": [None, 0.5, [0.5, 1]],
    "wagons": ["few", ["many", 3], 0],
    "instances": [[["paper", 5, 2], ["mine:blended", 5, 2], [im.generate, 5, 2]]],
    "weeks": [[[30, 6]]],
    "out": [None, "results", Path("results")],
    "now": [None, "2027-03-02 08:00"],
    "published": [None],
    "unknown_name": [object()],
}
INVALID = {
    "n": [0, 1.5, True, "1", None, [5], float("inf")],
    "handling": [-1, float("nan"), (0, 65)],
    "tasks": [[], [50, 0.5], "50", ("T1", "T2")],
    "wagons": ["some", None, ["few", -1]],
    "instances": [[], ["paper", 5, 2], [["papr", 5, 2]], [["mine:f", 5, 2]], [[["paper"], 5, 2]]],
    "weeks": [[30, 6], [[30]]],
    "family": ["other", {"paper"}],
    "full": ["false"],
    "source": [202711],
    "out": [2027, ["a"]],
    "published": ["missing_directory"],
}


def list_cases(values_by_name):
    return [(name, value) for name, values in values_by_name.items() for value in values]


@pytest.mark.parametrize(("name", "value"), list_cases(VALID))
def test_valid_value_is_accepted(name, value):
    assert validate_parameters({name: value}) is None


@pytest.mark.parametrize(("name", "value"), list_cases(INVALID))
def test_error_names_the_parameter_and_its_value(name, value):
    with pytest.raises(im.InputError, match=f"^{name} must be") as error:
        validate_parameters({"seed": 0, name: value})
    assert str(error.value).endswith(f"not {value!r}")


def test_list_passed_as_text_gets_the_papermill_hint():
    with pytest.raises(im.InputError, match=r'write -y "tasks: \[50\]"'):
        validate_parameters({"tasks": "[50]"})


@pytest.mark.parametrize(
    "parameters",
    [{"solvers": ["math:flor"]}, {"generator": "math:flor"}, {"instances": [["math:flor", 5, 2]]}],
)
def test_missing_plugin_is_reported(parameters):
    with pytest.raises(im.InputError, match="flor"):
        validate_arguments(parameters)
