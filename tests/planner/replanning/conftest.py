"""A fixture that re-plans repeatedly, from each form of a saved plan."""

import pytest
from helpers.inputs import write_base_week

import intermodal as im

COLUMNS_SINCE_RELEASE_3 = ["saving_against_road", "truck_leaves", "has_started", "itinerary"]


@pytest.fixture(params=["csv", pytest.param("xlsx", marks=pytest.mark.slow), "memory", "release 2"])
def saved_form(request):
    """The form in which each plan is passed on. "release 2" applies to the first plan only."""
    return request.param


@pytest.fixture
def replan(saved_form, tmp_path):
    """A function that plans the given tables, with the result of its last call as `previous`."""
    (directory := tmp_path / "week").mkdir()
    history = []

    def plan_again(now=None, fee=50, options=None, **tables):
        arguments = {"previous": history[-1], "rebooking_fee": fee} if history else {}
        plan = im.plan_freight(
            write_base_week(directory, **tables), now=now, **arguments, **(options or {})
        )
        if saved_form in ("csv", "xlsx"):
            history.append(tmp_path / f"plan{len(history)}.{saved_form}")
            plan.save(history[-1], tmp_path / "plan.html")
        elif saved_form == "release 2" and not history:
            history.append(plan.assignments.drop(columns=COLUMNS_SINCE_RELEASE_3, errors="ignore"))
        else:
            history.append(plan)
        return plan.to_dict()

    return plan_again


@pytest.fixture
def current_format(saved_form):
    """Skip the form that has no itinerary and no settings."""
    if saved_form == "release 2":
        pytest.skip("release 2 did not save the columns that this test needs")
