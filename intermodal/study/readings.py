"""Variants of the paper's instance generator, and their fit to the values that it reports.

The result tables call a variant a `reading`.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import batched, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from joblib import Parallel, delayed

from intermodal.experiments.execution import DEFAULT_MAX_WORKERS
from intermodal.generator import compute_wagon_count, generate
from intermodal.greedy_rules import next_best_greedy
from intermodal.problem import ROAD, Problem
from intermodal.solvers import tabu_search
from intermodal.study import claims
from intermodal.study.experiments import SOLVERS, create_cases, papers_layout, solve_all

PUBLISHED_HANDLING = 60
MIN_PARALLEL_CASES = 5000  # fewer instances do not repay the start-up of worker processes
CASES_PER_CHUNK = 500
AS_GIVEN, NO_HANDLING, HANDLING_ON_ROAD = "as given", "no handling", "handling on road too"


class Variant(NamedTuple):
    """A variant of the generator."""

    handling: float
    costs: str = AS_GIVEN  # or NO_HANDLING, or HANDLING_ON_ROAD
    many: float | None = None  # the ratio of "many" to "few" wagons; None for the paper's formula

    def format_label(self) -> str:
        """Return the label of one of `list_variants`.

        >>> Variant(60).format_label(), Variant(0, many=2).format_label()
        ('as printed', 'h = 0; many = twice few')
        """
        is_implied = self.handling == PUBLISHED_HANDLING or self.costs == NO_HANDLING
        changes = [
            "" if is_implied else f"h = {self.handling:g}",
            "" if self.costs == AS_GIVEN else self.costs,
            "many = twice few" if self.many else "",
        ]
        return "; ".join(filter(None, changes)) or "as printed"

    def add_settings(self, case: dict[str, Any]) -> dict[str, Any]:
        """Add this variant's costs and wagon count to a case whose `wagons` is "few" or "many"."""
        count = compute_wagon_count(case["n"], case["t"], case["wagons"])
        if self.many is not None and case["wagons"] == "many":  # rounded half up
            count = int(self.many * compute_wagon_count(case["n"], case["t"], "few") + 0.5)
        surcharge = self.handling if self.costs == HANDLING_ON_ROAD else 0
        return case | {"wagon_count": count, "handling": self.handling, "road_surcharge": surcharge}


def list_variants(handling: float) -> list[Variant]:
    """Return the baseline and its rivals. If `handling` is 0, only the wagons can vary."""
    baselines = [Variant(handling)]
    if handling:
        baselines += [Variant(0, NO_HANDLING), Variant(handling, HANDLING_ON_ROAD)]
    return [variant._replace(many=many) for variant, many in product(baselines, [None, 2])]


def solve_variants(
    variants: Sequence[Variant], rival_replicates: int, iterations: int, executor: Any, **grid: Any
) -> dict[Variant, pd.DataFrame]:
    """Run the paper's experiment under each variant, on the `grid` of `create_cases`.

    The first variant is the baseline, which also gets the solvers `optimal` and `next_best`. The
    others get at most `rival_replicates` seeds. An instance that they share is solved once.
    """
    cases = create_cases(**grid, wagons=["few", "many"])
    rival_cases = [case for case in cases if case["seed"] < grid["seed"] + rival_replicates]
    designs = {
        variant: pd.DataFrame(map(variant.add_settings, rival_cases if index else cases))
        for index, variant in enumerate(dict.fromkeys(variants))
    }
    baseline, *rivals = (design.drop(columns="wagons") for design in designs.values())
    solvers = SOLVERS | {"tabu": partial(tabu_search, iterations=iterations)}
    runs = _solve_cases(baseline, solvers | {"next_best": next_best_greedy}, executor)
    del solvers["optimal"]
    unsolved = pd.concat(rivals).merge(baseline, how="left_anti")
    runs = pd.concat([runs, _solve_cases(unsolved, solvers, executor)])
    return {variant: design.merge(runs) for variant, design in designs.items()}


def compute_likelihood_map(pools: Mapping[Variant, pd.DataFrame], seed: int) -> pd.DataFrame:
    """Return each variant's `handling` and `many`, its likelihoods, and the count of `fails`."""
    table = pd.DataFrame(list(pools)).drop(columns="costs")
    fails = [claims.count_failures(runs, seed) for runs in pools.values()]
    return table.join(compute_likelihoods(pools.values(), seed)).assign(fails=fails)


def compute_likelihoods(pools: Iterable[pd.DataFrame], seed: int = 0) -> pd.DataFrame:
    """Return the synthetic likelihood of the reported values, with a row for each of `pools`.

    `log10_likelihood` is relative to the best row. `without_search` uses only the values that do
    not depend on tabu search. `worst_greedy_chance` is the percentage of resamples that reach the
    highest reported PRD of greedy. All are NaN if no value can be tested.
    """
    # The claim that a share is exactly 0 is omitted: its distribution is far from normal.
    reported = claims.REPORTED_VALUES.query("relation != 'exactly'")
    without_search = reported[~reported["measure"].str.contains("tabu")]
    subsets = {"log10_likelihood": reported, "without_search": without_search}
    worst, rows, chances = reported.loc["greedy-few-high"], [], []
    for runs in pools:
        resamples = claims.resample_claims(reported, runs, seed)
        if runs["seed"].nunique() < 2:
            resamples[:] = np.nan
        reaches_worst = resamples[worst.name].dropna() >= worst["paper"] - worst["rounding"]
        rows.append({name: compute_log10_likelihood(resamples, subsets[name]) for name in subsets})
        chances.append(100 * reaches_worst.mean())
    table = pd.DataFrame(rows)
    return (table - table.max()).assign(worst_greedy_chance=chances)


def compute_log10_likelihood(resamples: pd.DataFrame, reported: pd.DataFrame) -> float:
    """Fit a multivariate normal distribution to `resamples`, and evaluate it at `reported`."""
    resamples = resamples[reported.index].dropna(axis="columns")
    if resamples.empty:
        return np.nan
    reported = reported.loc[resamples.columns]
    rounding_variance = reported["rounding"].to_numpy() ** 2 / 3  # uniform within ± rounding
    covariance = resamples.cov().to_numpy() + np.diag(rounding_variance)
    distribution = scipy.stats.multivariate_normal(resamples.mean(), covariance)
    return float(distribution.logpdf(reported["paper"]) / np.log(10))


def attribute_failures(
    verdicts: Mapping[Variant, pd.DataFrame], optimum_verdicts: pd.DataFrame
) -> pd.DataFrame:
    """Return the claims that fail under the baseline, each with its `cause`.

    The cause is the first of these whose replacement stops the failure: the search, the costs, the
    wagons, or both costs and wagons. Otherwise it is "unexplained". `verdicts` starts with the
    baseline's. `optimum_verdicts` has the optimum in place of tabu search.
    """
    baseline = next(iter(verdicts.values()))
    other_costs = {key: table for key, table in verdicts.items() if key.costs != AS_GIVEN}
    tables_by_cause = {
        "our search": [optimum_verdicts],
        "the costs": [table for key, table in other_costs.items() if not key.many],
        "the wagons": [table for key, table in verdicts.items() if key.costs == AS_GIVEN],
        "the costs and the wagons": list(other_costs.values()),
    }
    order = pd.CategoricalDtype([*tables_by_cause, "unexplained"])
    causes = pd.Series("unexplained", baseline.index, order)
    for cause, tables in reversed(tables_by_cause.items()):
        for table in tables:
            causes[table["verdict"] != "fails"] = cause
    failures = baseline.assign(cause=causes).query("verdict == 'fails'")
    failures = failures.sort_values("cause", kind="stable", ignore_index=True)
    return failures.astype({"cause": str})[["cause", "id", "claim", "paper", "ours"]]


def add_reported_ranges(means: pd.DataFrame) -> pd.DataFrame:
    """Return Table 2's group means, each column followed by the paper's range for it as text."""
    ranges = claims.get_reported_ranges()
    road_prds = dict(zip((0.8, 0.5), ranges["road_prd", "few", None], strict=True))

    def format_range(column: str, wagons: str, gamma: float) -> str:
        if column == "road_prd":
            return f"about {road_prds[gamma]:g}" if gamma in road_prds else ""
        bounds = ranges.get((column, wagons, gamma)) or ranges.get((column, wagons, None), ())
        return " to ".join(dict.fromkeys(f"{bound:g}" for bound in bounds))

    table = means[["n", "t", "gamma", "wagons"]].copy()
    groups = list(zip(means["wagons"], means["gamma"], strict=True))
    for column in ("road_prd", "greedy_prd", "tabu_prd", "road_share"):
        table[column] = means[column]
        table[f"paper_{column}"] = [format_range(column, *group) for group in groups]
    return table


def format_with_reported_ranges(table: pd.DataFrame) -> pd.DataFrame:
    """Lay out the result of `add_reported_ranges` as Table 2, with a row of ranges per gamma."""
    reported = table.filter(regex="^(gamma|wagons|paper_)").drop_duplicates()
    reported = reported.rename(columns=lambda name: name.removeprefix("paper_"))
    rows = pd.concat([papers_layout(table), papers_layout(reported.assign(n="paper", t=""))])
    return rows.sort_values(("", "gamma"), ascending=False, kind="stable", ignore_index=True)


def _solve_cases(table: pd.DataFrame, solvers: dict[str, Any], executor: Any) -> pd.DataFrame:
    """Call `solve_all` on the distinct rows; in processes if many, as small runs hold the GIL."""
    cases = table.drop_duplicates().to_dict("records")
    solve_chunk = partial(solve_all, generator=_generate_instance, solvers=solvers)
    if executor is not None or len(cases) < MIN_PARALLEL_CASES:
        return solve_chunk(cases, executor=executor)
    chunks = map(list, batched(cases, CASES_PER_CHUNK, strict=False))
    jobs = (delayed(solve_chunk)(chunk, max_workers=1) for chunk in chunks)
    return pd.concat(Parallel(DEFAULT_MAX_WORKERS)(jobs))


def _generate_instance(
    n: int, t: int, wagon_count: int, road_surcharge: float, **settings: Any
) -> Problem:
    """Generate the paper's instance, with `road_surcharge` added to each task's road cost."""
    problem = generate(n, t, wagons=wagon_count, **settings)
    if not road_surcharge:
        return problem
    return Problem(problem.cost + road_surcharge * (np.arange(t + 1) == ROAD), problem.wagons)
