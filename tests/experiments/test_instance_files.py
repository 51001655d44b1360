"""Reading and writing instances as text."""

import numpy as np
import pytest

import intermodal as im
from intermodal import lab

GAP_INSTANCE = "2 3\n1 2 3\n4 5 6\n7 8 9\n10 11 12\n16 12\n"


def test_a_problem_with_limits_round_trips(tmp_path):
    limits = {"tonnes": ([0.1, 2, 3], [3.1, np.inf]), "teu": ([[1, 2], [3, 4], [5, 6]], [6, 7])}
    problem = im.Problem([[9, 1, np.inf], [9, 1 / 3, 2], [np.inf, 3, 4]], [2, 1], limits=limits)
    lab.write_instance(tmp_path / "a.txt", problem)
    actual = lab.read_instance(tmp_path / "a.txt")
    assert np.array_equal(actual.cost, problem.cost)
    assert actual.wagons.tolist() == [2, 1]
    assert [(takes.tolist(), holds.tolist()) for takes, holds in actual.limits.values()] == [
        ([[0.1, 0.1], [2, 2], [3, 3]], [3.1, np.inf]),
        limits["teu"],
    ]


@pytest.mark.parametrize(
    ("text", "index"), [(GAP_INSTANCE, None), (f"2\n1 1 5 5 5\n{GAP_INSTANCE}", 1)]
)
def test_an_or_library_file_has_a_row_for_each_train(tmp_path, text, index):
    (tmp_path / "gap.txt").write_text(text)
    problem = lab.read_gap_instance(tmp_path / "gap.txt", index)
    assert problem.cost.tolist() == [[np.inf, 1, 4], [np.inf, 2, 5], [np.inf, 3, 6]]
    assert problem.limits["weight"].takes.tolist() == [[7, 10], [8, 11], [9, 12]]
    assert problem.limits["weight"].holds.tolist() == [16, 12]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (lab.read_instance, "", "must begin with n, t"),
        (lab.read_instance, "2 1 0  1  9 1  9", "require 8 numbers .* found 7"),
        (lab.read_instance, "2 1 0  1  9 1  9 1  5", "3 more for each limit, found 9"),
        (lab.read_instance, "1 1 0  1  9,5 1", "'9,5'"),
        (lab.read_instance, "1 1 0  1.5  9 1", "1.5 wagons"),
        (lab.read_gap_instance, "", "expected t and n"),
        (lab.read_gap_instance, GAP_INSTANCE[:-3], "expected t and n"),
        (lab.read_gap_instance, f"2 {GAP_INSTANCE * 2}", "index must be from 0 to 1"),
    ],
)
def test_a_malformed_file_is_refused(tmp_path, read, text, message):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(im.InputError, match=f"bad.txt.*{message}"):
        read(tmp_path / "bad.txt")
