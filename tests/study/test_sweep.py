"""`sweep` and the study's tables, with a user's solvers and generators."""

import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from scipy import stats

import intermodal as im
from intermodal import lab
from intermodal.cli import main

SMALL = {"tasks": [20], "trains": [3], "gammas": [0.65], "wagons": ["few"], "replicates": 2}
USER_SOURCE = """
import numpy as np
import intermodal as im
from my_helper import RULE

def apply_rule(problem):
    return RULE(problem)

def divide_by_zero(problem):
    return 1 / 0

def return_array(problem):
    return np.zeros(len(problem.cost))

def greedy(problem):
    return im.greedy(problem)

def generate_own(n, t, seed):
    return im.generate(n, t, 0.5, seed=seed + 7)

def square(n, t, seed):
    # Its name is taken, and its first task has no road.
    cost = generate_own(n, t, seed).cost.copy()
    cost[0, 0] = np.inf
    return im.Problem(cost, [n // t + 1] * t)
"""


@pytest.fixture
def user_modules(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path])
    Path("my_helper.py").write_text("import intermodal as im\ndef RULE(p): return im.greedy(p)")
    Path("mine.py").write_text(USER_SOURCE)
    yield
    for name in "mine", "my_helper":
        sys.modules.pop(name, None)


def generate_discounted(n, t, seed, rail_share=0.5):
    cost = np.random.RandomState(seed).randint(50, 100, (n, t + 1))
    return im.Problem(cost * [1, *[rail_share] * t], [3] * t)


def test_names_are_imported_from_the_working_directory_and_again_after_an_edit(user_modules):
    runs = im.sweep(**SMALL, solvers=["mine:apply_rule"], generator="mine:generate_own")
    expected = [im.greedy(im.generate(20, 3, 0.5, seed=seed)).prd for seed in (7, 8)]
    assert runs["apply_rule_prd"].tolist() == expected
    Path("mine.py").write_text(USER_SOURCE.replace("RULE(problem)", "im.road_only(problem)"))
    runs = im.sweep(**SMALL, solvers="mine:apply_rule")
    assert runs["apply_rule_prd"].tolist() == runs["road_prd"].tolist()


@pytest.mark.slow
def test_an_edited_helper_module_reaches_solvers_and_generators(user_modules):
    Path("mine.py").write_text(
        USER_SOURCE.replace("seed + 7", "seed + __import__('my_helper').OFFSET")
    )
    for rule, offset in ("greedy", 1), ("solve ", 2):  # of equal size, which a .pyc file misses
        source = f"import intermodal as im\nRULE = im.{rule}\nOFFSET = {offset}"
        Path("my_helper.py").write_text(source)
        runs = im.sweep(**SMALL, solvers=["mine:apply_rule"], generator="mine:generate_own")
        problems = [im.generate(20, 3, 0.5, seed=seed + offset) for seed in (0, 1)]
        assert runs["apply_rule_prd"].tolist() == [
            getattr(im, rule.strip())(p).prd for p in problems
        ]


@pytest.mark.slow
def test_dask_workers_receive_the_users_files(request):
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        request.getfixturevalue("user_modules")  # after the start, so the worker cannot import them
        settings = SMALL | {"solvers": ["mine:apply_rule"], "generator": "mine:generate_own"}
        assert im.sweep(**settings, executor=cluster.scheduler_address).equals(im.sweep(**settings))
        with pytest.raises(im.InputError, match="solver divide_by_zero failed on n=20"):
            im.sweep(**SMALL, solvers=["mine:divide_by_zero"], executor=cluster.scheduler_address)


@pytest.mark.parametrize(
    ("solvers", "message"),
    [
        (["apply_rule"], "'apply_rule' must be module:function"),
        ("[mine:apply_rule]", "by -y, not by -p"),
        (["mien:apply_rule"], "importing mien:apply_rule from .* No module named 'mien'"),
        (["mine:apply_rul"], "no function 'apply_rul' .did you mean 'apply_rule'"),
        (["mine:greedy"], "mine:greedy needs a name of its own"),
        (["mine:apply_rule", "mine:apply_rule"], "needs a name of its own"),
        (
            ["mine:divide_by_zero"],
            r"by_zero failed on n=20, .* seed=\d: ZeroDivision.*mine.py, line 10",
        ),
        (["mine:return_array"], "return_array failed on n=20, t=3, .* must return im.Plan"),
    ],
)
def test_a_failure_names_the_solver_and_the_instance(user_modules, solvers, message):
    with pytest.raises(im.InputError, match=message):
        im.sweep(**SMALL, solvers=solvers)


def test_a_wrong_name_is_refused_before_any_notebook_runs(user_modules, capsys):
    assert main(["reproduce", "02", "-p", "solvers", "[mine:apply_rul]"]) != 0
    assert "no function 'apply_rul'" in capsys.readouterr().err
    assert not Path("results").exists()


@pytest.mark.slow
def test_user_code_appears_in_the_studys_tables_but_not_in_its_findings(user_modules):
    parameters = {
        "solvers": "[mine:apply_rule]",
        "generator": "mine:generate_own",
        "instances": "[[paper, 20, 3], [mine:square, 30, 3]]",
        **{"tasks": "20", "trains": "3", "replicates": "2", "iterations": "30"},
    }
    flags = [word for name, value in parameters.items() for word in ("-p", name, value)]
    assert main(["reproduce", "02", "03", "08", *flags]) == 0

    tables = {path.stem: pd.read_csv(path) for path in Path("results/tables").glob("*.csv")}
    prds = [im.greedy(im.generate(20, 3, 0.5, seed=seed)).prd for seed in (7, 8)]
    assert tables["table2"]["apply_rule_prd"].item() == pytest.approx(np.mean(prds))
    assert tables["table2_paper"]["apply_rule"].item() == pytest.approx(np.mean(prds))
    assert tables["timing_runs"]["apply_rule_prd"].tolist() == pytest.approx(prds)
    assert "apply_rule_seconds" in tables["table3"]
    assert "verdict" not in tables["table3_savings"]
    robustness = tables["robustness"].set_index("family")
    assert list(robustness.index) == ["paper", "own square", "generate_own"]
    assert robustness["apply_rule_gap"].equals(robustness["greedy_gap"])

    pages = (Path(f"results/{name}.html") for name in ("index", "supplement"))
    article = "".join(page.read_text("utf-8") for page in pages)
    assert "have up to 20 tasks" in article  # the user's family has 30
    assert "figures/robustness.png" in article
    assert "<b>Table 2.</b>" not in article
    assert "figures/timing.png" not in article


def test_a_plan_for_an_altered_problem_is_costed_and_checked_on_the_real_one():
    def solve_halved(problem):
        return im.greedy(im.Problem(problem.cost / 2, problem.wagons))

    def solve_oversized(problem):
        return im.greedy(im.Problem(problem.cost, problem.wagons + 20))

    runs = im.sweep(**SMALL, solvers=[solve_halved])
    assert runs["solve_halved_prd"].tolist() == runs["greedy_prd"].tolist()
    with pytest.raises(im.InputError, match=r"solve_oversized failed on .* but has 7 wagons"):
        im.sweep(**SMALL, solvers=[solve_oversized])


def test_detail_only_adds_costs_and_seconds():
    plain, detailed = im.sweep(**SMALL), im.sweep(**SMALL, detail=True)
    names = ("road", "greedy", "tabu", "optimal")
    added = {f"{name}_{measure}" for name in names for measure in ("cost", "seconds")}
    assert detailed.drop(columns=list(added)).equals(plain)
    costs = [im.solve(im.generate(20, 3, seed=seed)).cost for seed in (0, 1)]
    assert detailed["optimal_cost"].tolist() == costs


def test_timed_solvers_never_run_concurrently(tmp_path):
    def solve_with_lock(problem):
        (tmp_path / "lock").touch(exist_ok=False)
        time.sleep(0.002)
        (tmp_path / "lock").unlink()
        return im.greedy(problem)

    with ThreadPoolExecutor(3) as threads:
        runs = im.sweep(
            [5], [2], iterations=1, solvers=[solve_with_lock], detail=True, executor=threads
        )
    assert runs["solve_with_lock_prd"].equals(runs["greedy_prd"])


@pytest.mark.slow
def test_sweeps_are_reproducible_if_a_solver_uses_the_global_generator():
    def assign_randomly(problem, seed):
        random.seed(seed)
        assignment = np.zeros(len(problem.cost), int)
        for _ in range(3):
            time.sleep(0.001)  # lets another thread reseed the generator, if it is shared
            assignment[random.randrange(len(assignment))] = 1
        return im.Plan(problem, assignment)

    settings = SMALL | {"replicates": 45}
    expected = [assign_randomly(problem, 0).prd for _, problem in lab.instances(**settings)]
    assert (
        im.sweep(**settings, solvers=[assign_randomly])["assign_randomly_prd"].tolist() == expected
    )


def test_sys_exit_in_a_solver_or_a_generator_is_an_error():
    def call_exit(*_, seed):
        sys.exit()

    with pytest.raises(im.InputError, match=r"solver call_exit failed on n=20.*SystemExit"):
        im.sweep(**SMALL, solvers=[call_exit])
    with pytest.raises(im.InputError, match=r"generator failed on n=20.*SystemExit"):
        im.sweep(**SMALL, generator=call_exit)


def test_annotations_are_not_evaluated():
    def generate_annotated(n, t, seed: Undefined) -> Undefined:  # noqa: F821
        return im.generate(n, t, seed=seed)

    def solve_annotated(problem: Undefined):  # noqa: F821
        return im.greedy(problem)

    runs = im.sweep(**SMALL, generator=generate_annotated, solvers=[solve_annotated])
    assert runs["solve_annotated_prd"].equals(im.sweep(**SMALL)["greedy_prd"])


def generate_without_road(n, t, seed):
    """A generalized assignment instance, too tight for a start that ignores the weights."""
    generator = np.random.RandomState(seed)
    weight = generator.randint(5, 26, (n, t))
    cost = np.c_[np.full(n, np.inf), generator.randint(10, 51, (n, t))]
    limits = {"weight": (weight, np.floor(0.8 * weight.sum(axis=0) / t))}
    return im.Problem(cost, np.full(t, n), limits=limits)


def test_sweep_agrees_with_tabu_search_on_instances_with_limits_and_no_road():
    runs = im.sweep(15, 3, replicates=3, generator=generate_without_road)
    expected = [im.tabu_search(generate_without_road(15, 3, seed)).prd for seed in range(3)]
    assert runs["tabu_prd"].tolist() == expected
    assert runs["road_prd"].isna().all()


def test_an_infeasible_instance_is_an_error():
    with pytest.raises(im.InfeasibleError, match="optimal failed on n=2, t=1, seed=0"):
        im.sweep(2, 1, generator=lambda n, t, seed: im.Problem([[np.inf, 1]] * n, [1]))


def test_vary_sweeps_a_generators_own_parameters():
    runs = im.sweep(
        [9], [2], generator=generate_discounted, vary={"rail_share": [0.2, 0.8]}, replicates=2
    )
    plans = [
        im.greedy(generate_discounted(9, 2, seed, share)) for share in (0.2, 0.8) for seed in (0, 1)
    ]
    assert runs["greedy_prd"].tolist() == [plan.prd for plan in plans]
    means = lab.group_means(runs).set_index("rail_share")["greedy_prd"]
    assert means[0.8] == pytest.approx((plans[2].prd + plans[3].prd) / 2)
    with pytest.raises(im.InputError, match="vary names 'rho'"):
        im.sweep([9], [2], generator=generate_discounted, vary={"rho": [1]})


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"generator": generate_discounted},
        {"generator": generate_discounted, "vary": {"rail_share": [0.2, 0.8]}},
    ],
)
def test_the_tables_and_figures_show_a_user_solver_on_any_sweep(settings):
    solvers = {"mine": lab.next_best_greedy, "yours": im.greedy}
    runs = im.sweep([9, 12], [2], replicates=2, solvers=solvers, detail=True, **settings)
    means = lab.group_means(runs)
    mine = lab.papers_layout(means).xs("mine", axis=1, level=1)
    assert sorted(mine.to_numpy().ravel()) == sorted(means["mine_prd"])
    for figure in (
        lab.figures.gaps("", runs, ["tabu_gap", "mine_gap", "yours_gap"]),
        lab.figures.cost_against_time("", runs),
    ):
        assert [text.get_text() for text in figure.legends[0].texts][-2:] == ["mine", "yours"]


def test_a_comparison_is_students_paired_interval():
    runs = im.sweep([30], [5], [0.8], ["few"], replicates=8, solvers={"mine": lab.next_best_greedy})
    mine, tabu = lab.gap(runs, "mine"), lab.gap(runs, "tabu")
    interval = stats.ttest_rel(mine, tabu).confidence_interval()
    counts = [(mine < tabu).sum(), (mine == tabu).sum(), (mine > tabu).sum()]
    comparison = lab.compare(runs, "mine", "tabu")
    assert list(comparison.index) == ["difference", "low", "high", "wins", "ties", "losses"]
    assert comparison.tolist() == pytest.approx(
        [(mine - tabu).mean(), *interval, *counts], rel=1e-6
    )
    duplicated = lab.compare(pd.concat([runs, runs.assign(gamma=0.5)]), "mine", "tabu")
    # The same random numbers add no evidence.
    assert duplicated["high"] == pytest.approx(comparison["high"])


def test_a_solver_that_finds_no_plan_is_worse_whatever_its_other_gaps():
    runs = pd.DataFrame({"a_gap": [0.0] * 9 + [np.nan] * 31, "b_gap": np.linspace(1, 2, 40)})
    assert lab.compare(runs, "a", "b").tolist() == [np.inf, np.inf, np.inf, 9, 0, 31]
    assert lab.compare(runs, "b", "a").tolist() == [-np.inf, -np.inf, -np.inf, 31, 0, 9]
    assert lab.compare(runs, "a", "a").tolist() == [0, 0, 0, 0, 40, 0]
    with pytest.raises(im.InputError, match="no solver 'c'"):
        lab.compare(runs, "a", "c")


def test_a_comparison_keeps_instances_without_a_proven_optimum():
    runs = pd.DataFrame({"optimal_prd": [0, np.nan, np.nan, np.nan], "a_prd": 0.0, "b_prd": 2.0})
    comparison = lab.compare(runs, "a", "b")
    assert comparison[["difference", "wins"]].tolist() == pytest.approx([-2, 4])
    assert lab.gap(runs, "b").isna().tolist() == [False, True, True, True]


@pytest.mark.parametrize("generator", [im.generate, lab.lifelike])
def test_instances_round_trip_through_text(tmp_path, generator):
    settings = SMALL | {"generator": generator}
    lab.write_instances(tmp_path, **settings)
    optima = pd.read_csv(tmp_path / "optima.csv")
    assert optima["seed"].tolist() == [0, 1]
    for file, seed in zip(optima["file"], optima["seed"], strict=True):
        read, expected = lab.read_instance(tmp_path / file), generator(20, 3, seed=seed)
        assert np.array_equal(read.cost, expected.cost)
        assert np.array_equal(read.wagons, expected.wagons)
        assert (tmp_path / file).read_text().split()[:3] == [
            "20",
            "3",
            repr(im.solve(expected).cost),
        ]


@pytest.mark.parametrize("name", ["TS", "G", "V", "optimum"])
def test_a_solver_cannot_replace_one_of_the_papers(name):
    def solve_by_road(problem):
        return im.road_only(problem)

    solve_by_road.__name__ = name
    with pytest.raises(im.InputError, match=f"{name} is taken"):
        lab.own_solvers([solve_by_road])
    means = lab.group_means(
        im.sweep(20, 3, 0.5, "few", replicates=1, solvers={name: solve_by_road})
    )
    row = lab.papers_layout(means)["few wagons"].iloc[0]
    assert row[["G", "TS"]].tolist() == means[["greedy_prd", "tabu_prd"]].iloc[0].tolist()
    assert row.iloc[-1] == means["road_prd"].item()


def test_a_solver_that_fails_on_one_instance_has_no_mean_for_its_group():
    failing_cost = im.generate(20, 3, 0.5, seed=1).cost

    def solve_all_but_one(problem):
        if np.array_equal(problem.cost, failing_cost):
            raise im.InfeasibleError("no plan found")
        return im.solve(problem)

    means = lab.group_means(
        im.sweep([20, 30], 3, 0.5, "few", replicates=3, solvers=[solve_all_but_one], detail=True)
    )
    assert means["solve_all_but_one_prd"].isna().tolist() == [True, False]
    assert means["solve_all_but_one_seconds"].isna().tolist() == [True, False]
    assert means["optimal_prd"].notna().all()
