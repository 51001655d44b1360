"""pandas input is read by its labels."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest

import intermodal as im

pytestmark = pytest.mark.filterwarnings("error")

COST = pd.DataFrame(
    {"road": 900, "north": [300, 320, 340], "east": [600, 610, 620]}, index=["a", "b", "c"]
)
WAGONS = pd.Series({"north": 1, "east": 3})
TAKES = pd.DataFrame({"north": [1, 2, 3], "east": [4, 5, 6]}, index=COST.index)
HOLDS = pd.Series({"north": 10, "east": 20})
BOTH_CONSTRUCTORS = pytest.mark.parametrize("constructor", [im.Problem, im.Problem.from_frame])


@BOTH_CONSTRUCTORS
@pytest.mark.parametrize("columns", list(permutations(COST)))
def test_the_order_of_the_columns_does_not_change_the_optimum(constructor, columns):
    cost = COST[list(columns)].rename(columns={"road": "Road "}).reset_index(drop=True)
    assert im.solve(constructor(cost, WAGONS[::-1])).cost == 300 + 610 + 620


@BOTH_CONSTRUCTORS
def test_both_parts_of_a_limit_are_aligned(constructor):
    limits = {"table": (TAKES.iloc[[1, 2, 0], ::-1], HOLDS[::-1])}
    limits["list"] = (TAKES["east"].iloc[[2, 0, 1]], [7, 8])
    actual = constructor(COST, WAGONS, limits=limits).limits
    assert actual["table"].takes.tolist() == [[1, 4], [2, 5], [3, 6]]
    assert actual["table"].holds.tolist() == [10, 20]
    assert actual["list"].takes.tolist() == [4, 5, 6]


@BOTH_CONSTRUCTORS
def test_an_assignment_is_aligned(constructor):
    problem, assignment = constructor(COST, WAGONS), pd.Series({"b": 2, "c": 0, "a": 1})
    assert im.Plan(problem, assignment).assignment.tolist() == [1, 2, 0]
    assert im.tabu_search(problem, start=assignment).history[0] == 300 + 610 + 900
    with pytest.raises(im.InputError, match=r"the assignment .* unmatched a, z"):
        im.Plan(problem, assignment.rename({"a": "z"}))


def test_default_names_match_text_labels():
    problem = im.Problem(COST.to_numpy(), [1, 3])
    assert im.Plan(problem, pd.Series({"3": 0, "1": 1, "2": 2})).assignment.tolist() == [1, 2, 0]
    assert im.Problem(problem.cost, pd.Series({"T2": 3, "T1": 1})).wagons.tolist() == [1, 3]


def test_given_names_set_the_order_or_only_rename():
    problem = im.Problem(COST, [3, 1], tasks=["c", "a", "b"], trains=["east", "north"])
    assert problem.cost.tolist() == [[900, 620, 340], [900, 600, 300], [900, 610, 320]]
    assert im.Problem(COST, WAGONS[::-1], trains=["N", "E"]).wagons.tolist() == [1, 3]
    assert im.Problem(COST.to_numpy(), WAGONS, trains=["east", "north"]).wagons.tolist() == [3, 1]


def test_without_labels_on_the_cost_the_other_parts_are_aligned_with_each_other():
    problem = im.Problem(COST.to_numpy(), WAGONS, limits={"tonnes": ([1, 1, 1], HOLDS[::-1])})
    assert problem.limits["tonnes"].holds.tolist() == [10, 20]


def test_the_columns_of_one_filtered_table_stay_together():
    orders = pd.DataFrame({"id": [3, 1, 2], "tonnes": [7, 8, 9]}, index=[1, 2, 3])
    limits = {"tonnes": (orders["tonnes"], [9, 9])}
    problem = im.Problem(COST.to_numpy(), [1, 3], tasks=orders["id"], limits=limits)
    assert problem.limits["tonnes"].takes.tolist() == [7, 8, 9]


@BOTH_CONSTRUCTORS
def test_train_numbers_are_labels(constructor):
    numbered = COST.set_axis(["road", "101", "102"], axis=1)
    assert constructor(numbered, pd.Series({102: 3, 101: 1})).wagons.tolist() == [1, 3]
    unnamed = pd.DataFrame(COST.to_numpy())
    assert constructor(unnamed, pd.Series({2: 3, 1: 1})).wagons.tolist() == [1, 3]
    assert constructor(unnamed, pd.Series([1, 3])).wagons.tolist() == [1, 3]


@BOTH_CONSTRUCTORS
@pytest.mark.parametrize("first_label", [0, 1, 10])
def test_integer_labels_in_any_order_are_aligned_or_refused(constructor, first_label):
    labels = np.arange(3) + first_label
    cost, tonnes = COST.set_axis(labels), pd.Series([7, 8, 9], labels)
    for cost_order, tonnes_order in product(map(list, permutations(range(3))), repeat=2):
        limits = {"tonnes": (tonnes.iloc[tonnes_order], HOLDS)}
        if first_label == 0 and (cost_order == [0, 1, 2]) != (tonnes_order == [0, 1, 2]):
            with pytest.raises(im.InputError, match="row numbers of tonnes's takes"):
                constructor(cost.iloc[cost_order], WAGONS, limits=limits)
        else:
            problem = constructor(cost.iloc[cost_order], WAGONS, limits=limits)
            assert problem.limits["tonnes"].takes.tolist() == tonnes.iloc[cost_order].tolist()


@pytest.mark.parametrize("index", [[2, 0, 1], [3, 1, 2]])
def test_unsorted_row_numbers_are_refused_if_the_problem_has_no_labels(index):
    with pytest.raises(im.InputError, match="row numbers of the assignment"):
        im.Plan(im.Problem(COST.to_numpy(), [1, 3]), pd.Series([0, 1, 2], index))


@BOTH_CONSTRUCTORS
@pytest.mark.parametrize(
    ("labels", "cause"), [(["east", "west"], "north, west"), (["east", "east"], "north")]
)
def test_labels_that_do_not_match_are_refused(constructor, labels, cause):
    wagons = pd.Series([3, 1], labels)
    with pytest.raises(im.InputError, match=f"wagons .* unmatched {cause}"):
        constructor(COST, wagons)
    with pytest.raises(im.InputError, match="tonnes's holds"):
        constructor(COST, WAGONS, limits={"tonnes": (TAKES, wagons)})


def test_repeated_labels_need_the_same_order():
    cost = COST.set_axis(["a", "a", "b"])
    im.Problem(cost, WAGONS, limits={"tonnes": (cost["east"], HOLDS)})
    with pytest.raises(im.InputError, match="some are repeated"):
        im.Problem(cost, WAGONS, limits={"tonnes": (cost["east"][::-1], HOLDS)})


def test_from_frame_takes_dicts_and_names():
    limits = {"table": (TAKES.iloc[::-1, ::-1].to_dict(), {"east": 20, "north": 10})}
    limits["list"] = ({"c": 3, "a": 1, "b": 2}, [5, 5])
    problem = im.Problem.from_frame(COST.to_dict(), {"east": "unlimited", "north": 1}, limits)
    assert (problem.tasks, problem.trains) == (("a", "b", "c"), ("north", "east"))
    assert problem.wagons.tolist() == [1, 2**53]
    assert problem.limits["table"].takes.tolist() == TAKES.to_numpy().tolist()
    assert problem.limits["list"].takes.tolist() == [1, 2, 3]


def test_a_dicts_keys_are_labels_even_if_they_are_row_numbers():
    limits = {"list": ({2: 9, 0: 7, 1: 8}, [9, 9])}
    limits["table"] = ({"east": {2: 9, 0: 7, 1: 8}, "north": {2: 3, 0: 1, 1: 2}}, [9, 9])
    actual = im.Problem.from_frame(COST.reset_index(drop=True), WAGONS, limits).limits
    assert actual["list"].takes.tolist() == [7, 8, 9]
    assert actual["table"].takes.tolist() == [[1, 7], [2, 8], [3, 9]]
