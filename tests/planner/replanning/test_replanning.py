"""Re-planning with a fee: optimality against HiGHS, and the list of changes."""

import numpy as np
import pandas as pd
import pytest
from helpers.networks import compute_reference_matrices, generate_random_network, pivot_assignments
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

import intermodal as im


def perturb_tables(tables, seed):
    """Randomly resize and delete trains, and resize, delete and add orders."""
    rng, orders, trains = np.random.RandomState(seed), tables["orders"], tables["trains"]
    wagons = np.maximum(trains["wagons"] + rng.randint(-4, 5, len(trains)), 0)
    containers = np.maximum(orders["containers"] + rng.choice([0, -1, -2, 2], len(orders)), 1)
    kept = orders.assign(containers=containers)[rng.rand(len(orders)) < 0.85]
    return tables | {
        "orders": pd.concat([kept, orders.head(2).assign(order=lambda new: new["order"] + "b")]),
        "trains": trains.assign(wagons=wagons)[rng.rand(len(trains)) < 0.8],
    }


def solve_with_highs(rules, booked, booked_counts, fee):
    """Return (late, objective, rebooked). The variables y <= min(x, booked) count what stays."""
    order_count, options = booked.shape
    cells, eye = booked.size, sparse.eye_array(booked.size)
    rows = sparse.kron(sparse.eye_array(order_count), np.ones((1, options)))
    loads = sparse.kron(np.ones((1, order_count)), sparse.eye_array(options), format="csr")[1:]
    constraints = [
        LinearConstraint(sparse.hstack([rows, 0 * rows]), rules.counts, rules.counts),
        LinearConstraint(sparse.hstack([loads, 0 * loads]), ub=rules.wagons),
        LinearConstraint(sparse.hstack([-eye, eye]), ub=0),
    ]
    is_open = np.isfinite(rules.cost).ravel()
    moved = np.r_[np.zeros(cells), -np.ones(cells)]
    cost = np.r_[np.where(is_open, rules.cost.ravel(), 0), np.zeros(cells)]
    bounds, optima = (0, np.r_[np.where(is_open, np.inf, 0), booked.ravel()]), []
    for objective in np.r_[rules.late.ravel(), np.zeros(cells)], cost + fee * moved, moved:
        optima.append(
            round(milp(objective, constraints=constraints, bounds=bounds, integrality=1).fun)
        )
        # All figures are integers.
        constraints.append(LinearConstraint(objective, ub=optima[-1] + 0.1))
    max_staying = np.minimum(booked_counts, rules.counts).sum()
    return optima[0], optima[1] + fee * max_staying, optima[2] + max_staying


@pytest.mark.slow
@pytest.mark.parametrize("fee", [0, 100, 5000])
def test_against_highs(fee):
    for seed in range(40):
        yesterday = generate_random_network(seed)
        today = perturb_tables(yesterday, seed)
        old = im.plan_freight(yesterday, method="tabu" if seed % 3 == 0 else "exact")
        new = im.plan_freight(today, previous=old, rebooking_fee=fee)
        booked_counts = old.assignments.groupby("order")["containers"].sum()
        booked_counts = booked_counts.reindex(today["orders"]["order"], fill_value=0).to_numpy()
        result = new.to_dict()
        expected = solve_with_highs(
            compute_reference_matrices(today), pivot_assignments(old, today), booked_counts, fee
        )
        assert (result["late_containers"], new.objective, result["rebooked_containers"]) == expected

        ledger = old.assignments.set_index(["order", "train"])["containers"].to_dict()
        for _, order, count, source, target, _ in new.changes.itertuples(index=False):
            for train, change in (source, -count), (target, count):
                if pd.notna(train):
                    ledger[order, train] = ledger.get((order, train), 0) + change
        final = new.assignments.set_index(["order", "train"])["containers"].to_dict()
        assert {key: count for key, count in ledger.items() if count} == final
        assert new.changes["cost_change"].sum() == pytest.approx(new.cost - old.cost)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_unchanged_input_changes_nothing_even_with_no_fee(kind, tmp_path):
    for seed in range(15):
        tables = generate_random_network(seed)
        im.plan_freight(tables).save(tmp_path / f"plan.{kind}")
        tables |= {name: tables[name][::-1] for name in ("orders", "trains")}  # other tie-breaks
        assert im.plan_freight(tables, previous=tmp_path / f"plan.{kind}").changes.empty


def test_every_output_lists_the_changes_and_reads_back(tmp_path):
    def make_sheet(tasks, wagons):
        rows = [*tasks, ("wagons", None, None, *wagons)]
        return pd.DataFrame(rows, columns=["task", "containers", "road", "T1", "T2"])

    old = im.plan_freight(make_sheet([("a", 2, 90, 10, 30), ("b", 1, 80, 70, 20)], (2, 1)))
    today = make_sheet([("a", 2, 90, 10, 30), ("c", 1, 50, 60, 60)], (1, 1))
    new = im.plan_freight(today, previous=old, rebooking_fee=7)
    assert new.changes.fillna("").to_numpy().tolist() == [
        ["cancel", "b", 1, "T2", "", -20],
        ["move", "a", 1, "T1", "T2", 20],
        ["book", "c", 1, "", "road", 50],
    ]
    assert (new.cost, new.objective) == (90, 97)
    csv, xlsx, html = paths = [tmp_path / f"new.{kind}" for kind in ("csv", "xlsx", "html")]
    new.save(*paths)
    assert set(pd.read_csv(csv)["to_do"].dropna()) == {"cancel 1", "move 1 from T1", "book 1"}
    assert pd.read_excel(xlsx, "Changes", engine="openpyxl")["Action"].tolist() == [
        "cancel",
        "move",
        "book",
    ]
    assert all("cancel" in text for text in (html.read_text("utf-8"), str(new)))
    assert all(im.plan_freight(today, previous=path).changes.empty for path in (csv, xlsx))


@pytest.mark.parametrize("decimal", ["point", "comma"])
def test_a_csv_for_any_spreadsheet_reads_back(decimal, tmp_path):
    rows = [("x;=3+3;y", 1234.5, 1.125), ("=b", 2.25, 9), ("wagons", None, 1)]
    sheet = pd.DataFrame(rows, columns=["task", "road", "T;+1"])
    im.plan_freight(sheet).save(tmp_path / "plan.csv", decimal=decimal)
    again = im.plan_freight(sheet, previous=tmp_path / "plan.csv")
    assert again.changes.empty and again.to_dict()["previous_cost"] == 3.375
