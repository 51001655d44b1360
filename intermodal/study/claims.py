"""Bootstrap tests of the paper's claims, which data/claims.csv lists.

The paper's values are means over ten unpublished instances of each size. A claim is therefore
compared with the distribution of the same statistic over bootstrap resamples of our instances.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from intermodal._utils.files import get_resource_directory
from intermodal.generator import create_random_state
from intermodal.problem import Floats
from intermodal.study.experiments import GROUP_KEYS, PAPER_REPLICATES

RESAMPLE_COUNT = 2000  # leaves ten resamples beyond each end of a 99 % interval
# A small, noisy pool can widen a mean to below 0, but claims divide by times. So each mean is
# clipped at this fraction of its group's minimum.
MIN_MEAN_FRACTION = 0.01
PERCENTILES = [0.5, 2.5, 50, 97.5, 99.5]  # the median, and the 95 % and 99 % intervals
TRENDS = ("above", "below")  # relations that state a direction; the others report a value
VERDICTS = ("holds", "within noise", "fails", "not tested")
SAVING_CLAIMS = ["v-saving-low", "v-saving-high"]  # the two ends of TS(V)'s reported time saving

CLAIMS = pd.read_csv(get_resource_directory("data") / "claims.csv", dtype={"section": str})
CLAIMS = CLAIMS.fillna("").set_index(CLAIMS["id"].to_numpy())
QUALITY_CLAIMS = CLAIMS.query("source == 'quality'")
REPORTED_VALUES = QUALITY_CLAIMS.query("relation not in @TRENDS")


class Pool:
    """The solved instances in `runs`, as `values[measure, group, instance]` for some `claims`."""

    def __init__(self, runs: pd.DataFrame, claims: pd.DataFrame) -> None:
        self.measures = sorted(set(runs) & set(re.findall(r"\w+", " ".join(claims["measure"]))))
        self.groups = runs[GROUP_KEYS].drop_duplicates(ignore_index=True)
        # Groups of one size share their random distances, so they are resampled together.
        self.indices_by_size = list(self.groups.groupby(["n", "t"]).indices.values())
        runs = runs.assign(group=runs.groupby(GROUP_KEYS, sort=False).ngroup())
        table = runs.pivot(index="group", columns="seed", values=self.measures)
        self.values = np.array([table[name] for name in self.measures])

    def resample_means(self, values: Floats, random: np.random.RandomState) -> Floats:
        """Return means[measure, group, resample] of ten instances of each size from `values`.

        Those are themselves a sample, so deviations are widened as in a prediction interval.
        """
        instance_count, pool_means = values.shape[2], values.mean(axis=2, keepdims=True)
        deviations, means = values - pool_means, pool_means.repeat(RESAMPLE_COUNT, axis=2)
        for groups in self.indices_by_size:
            samples = random.randint(0, instance_count, (PAPER_REPLICATES, RESAMPLE_COUNT))
            chi_squared = random.chisquare(max(instance_count - 1, 1), RESAMPLE_COUNT)
            scale = np.sqrt((instance_count + PAPER_REPLICATES) / chi_squared)
            means[:, groups] += scale * deviations[:, groups].take(samples, axis=2).mean(axis=2)
        return means.clip(MIN_MEAN_FRACTION * values.min(axis=2, keepdims=True).clip(0))

    def create_statistic(self, claim: Any) -> Callable[[Floats], Floats]:
        """Return the function from `resample_means` to a claim's values; NaN without its groups.

        `claim` is a row of CLAIMS. `where` selects groups, and `along` merges those that agree in
        its comma-separated expressions. `measure` is a formula of their means. `statistic` reduces
        the results: min, max, mean, or `rise`, the smallest difference between consecutive levels.
        """
        groups = self.groups.query(claim.where) if claim.where else self.groups
        keys = [groups.eval(key.strip()) for key in claim.along.split(",") if key]
        levels = [level.index.to_numpy() for _, level in groups.groupby(keys)] if keys else []
        if groups.empty or (claim.statistic == "rise" and len(levels) < 2):
            return lambda means: np.full(means.shape[2], np.nan)
        formula = compile(claim.measure, "claims.csv", "eval")

        def compute_statistic(means: Floats) -> Floats:
            variables = {}
            for name in formula.co_names:
                rows = means[self.measures.index(name)]
                merged_rows = [rows[level].mean(axis=0) for level in levels]
                variables[name] = np.array(merged_rows) if levels else rows[groups.index]
            values = eval(formula, {}, variables)
            if claim.statistic == "rise":
                return np.diff(values, axis=0).min(axis=0)
            return getattr(values, claim.statistic)(axis=0)

        return compute_statistic


def get_reported_values(*prefixes: str) -> tuple[float, ...]:
    """Return the paper's values for the claims whose id starts with one of `prefixes`."""
    return tuple(CLAIMS["paper"][CLAIMS["id"].str.startswith(prefixes)])


def get_reported_ranges() -> dict[tuple[str, str, float | None], tuple[float, ...]]:
    """Return the text's ranges for Table 2, by column, wagons and gamma (None for all)."""
    ranges: dict[Any, Any] = {}
    for level in "few", "many":
        ranges["tabu_prd", level, None] = (0, *get_reported_values(f"tabu-{level}"))
        ranges["greedy_prd", level, None] = get_reported_values(f"greedy-{level}")
        ranges["road_prd", level, None] = get_reported_values("road-dear-rail", "road-cheap-rail")
        ranges["road_share", level, 0.8] = get_reported_values(f"share-{level}")
        for gamma in 0.65, 0.5:
            ranges["road_share", level, gamma] = 2 * get_reported_values("share-zero")
    return ranges


def resample_claims(claims: pd.DataFrame, runs: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Return the value of each claim (columns) in each bootstrap resample of `runs` (rows)."""
    pool = Pool(runs, claims)
    means = pool.resample_means(pool.values, create_random_state(seed))
    return pd.DataFrame({c.id: pool.create_statistic(c)(means) for c in claims.itertuples()})


def get_verdict(relation: str, reported: float, tolerance: float, percentiles: Any) -> str:
    """Compare a claim with the `PERCENTILES` of its bootstrap distribution.

    A value holds if it is within `tolerance` of the 95 % interval, and a trend if the median shows
    it. Either fails if it is outside the 99 % interval.

    >>> [get_verdict("about", value, 0.05, [2, 3, 4, 5, 6]) for value in (5.0, 5.5, 6.1)]
    ['holds', 'within noise', 'fails']
    """
    low_99, low_95, median, high_95, high_99 = percentiles
    if np.isnan(median):
        return "not tested"
    minimum, maximum = {
        "above": (np.nextafter(reported, np.inf), np.inf),
        "below": (-np.inf, np.nextafter(reported, -np.inf)),
        "at most": (-np.inf, reported + tolerance),
    }.get(relation, (reported - tolerance, reported + tolerance))
    if relation in TRENDS:
        low_95 = high_95 = median
    if low_95 <= maximum and high_95 >= minimum:
        return "holds"
    return "within noise" if low_99 <= maximum and high_99 >= minimum else "fails"


def compute_verdicts(claims: pd.DataFrame, runs: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Return each claim's median (`ours`), its 95 % interval (`low`, `high`) and its `verdict`.

    `runs` has a row for each instance, or a single row without `seed` for deterministic values.
    """
    if "seed" in runs:
        values = resample_claims(claims, runs, seed).to_numpy()
    else:
        values = np.array([[runs.eval(measure).item() for measure in claims["measure"]]], float)
    percentiles = np.percentile(values, PERCENTILES, axis=0)
    _, low, median, high, _ = percentiles
    table = pd.DataFrame({"ours": median, "low": low, "high": high}, claims.index)
    if "seed" in runs and runs["seed"].nunique() < 2:  # one instance gives no variance
        return table.assign(low=np.nan, high=np.nan, verdict="not tested")
    criteria = claims["relation"], claims["paper"], claims["rounding"]
    return table.assign(verdict=list(map(get_verdict, *criteria, percentiles.T, strict=True)))


def evaluate_claims(source: str, runs: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Describe the claims of "quality", "timing", "example" or "arithmetic", with their verdicts.

    Where the paper states a trend in words, `paper` is NaN, and `our_threshold` has our criterion.
    """
    claims = CLAIMS[CLAIMS["source"] == source]
    is_verbal = claims["words"] != ""
    table = claims[["id", "section", "claim", "relation"]].copy()
    table["paper"] = claims["paper"].mask(is_verbal & claims["relation"].isin(TRENDS))
    table = table.assign(slack=claims["rounding"]).join(compute_verdicts(claims, runs, seed))
    if source == "example":  # Table 1 was reconstructed from these values
        table["verdict"] = table["verdict"].replace("holds", "by construction")
    # An end of the saving's range fails only if one size fails beyond its clock noise.
    for name in table.query("id in @SAVING_CLAIMS and verdict == 'fails'").index:
        by_size = evaluate_savings(runs.query(claims["where"][name]), seed, claim_ids=[name])
        if "fails" not in set(by_size["verdict"]):
            table.loc[name, "verdict"] = "within noise"
    criteria = claims.apply(_format_criterion, axis=1)
    table["paper_says"] = criteria.mask(is_verbal, "“" + claims["words"] + "”")
    return table.assign(our_threshold=criteria.where(is_verbal, "")).reset_index(drop=True)


def evaluate_savings(
    runs: pd.DataFrame, seed: int = 0, bounds: Any = None, claim_ids: list[str] = SAVING_CLAIMS
) -> pd.DataFrame:
    """Test, for each size, whether TS(V)'s time saving is within `bounds` (default: the paper's).

    A size gets the worse verdict of the two bounds, and is "not tested" if the paper's Table 3
    omits it. A miss is "within noise" if it is less than `clock_noise`: the change in the saving,
    in percentage points, between two timings of a run.
    """
    claims = CLAIMS.loc[claim_ids].assign(paper=bounds or get_reported_values(*claim_ids))
    rows, columns = [], ["v_seconds", "u_seconds", "v_again_seconds", "u_again_seconds"]
    for (n, t), size_runs in runs.groupby(["n", "t"], sort=False):
        table = compute_verdicts(claims.assign(where=f"n == {n} and t == {t}"), runs, seed)
        v, u, v_again, u_again = size_runs.reindex(columns=columns).dropna().mean()
        table["clock_noise"] = 100 * abs(v / u - v_again / u_again)
        is_near = (table["ours"] - claims["paper"]).abs() < table["clock_noise"]
        table.loc[is_near & (table["verdict"] == "fails"), "verdict"] = "within noise"
        worst = max(table.to_dict("records"), key=lambda row: VERDICTS.index(row["verdict"]))
        rows.append({"n": n, "t": t} | worst)
    table = pd.DataFrame(rows)
    table.loc[~table.eval(claims["where"].iloc[0]), "verdict"] = "not tested"
    return table


def count_failures(runs: pd.DataFrame, seed: int, claims: pd.DataFrame = REPORTED_VALUES) -> int:
    """Count the `claims` that fail on `runs`."""
    return compute_verdicts(claims, runs, seed)["verdict"].eq("fails").sum()


def count_failures_by_tolerance(runs: pd.DataFrame, seed: int = 0) -> pd.Series:
    """Count the reported values that fail under four tolerances, from strict to loose.

    The strictest takes "close to 70" as 69.5 to 70.5, and "equals 0" as exactly 0.
    """
    default, reported = REPORTED_VALUES["rounding"], REPORTED_VALUES["paper"]
    is_exact = REPORTED_VALUES["relation"] == "exactly"
    tolerances = {
        "last printed digit": default.clip(upper=0.5).mask(is_exact, 0),
        "default: the same, but 10 % where the paper says “about”": default,
        "10 % of every value": np.maximum(default, reported / 10),
        "25 % of every value": np.maximum(default, reported / 4),
    }
    tables = (REPORTED_VALUES.assign(rounding=tolerance) for tolerance in tolerances.values())
    counts = [count_failures(runs, seed, claims) for claims in tables]
    return pd.Series(counts, pd.Index(tolerances, name="tolerance"))


def simulate_false_alarms(runs: pd.DataFrame, trials: int, seed: int = 0) -> pd.DataFrame:
    """Return, for each trial (rows) and testable claim (columns), whether a true claim "fails".

    A trial reports the rounded results of ten instances of each size, and tests them against the
    remaining instances. The table is empty if fewer than two remain.
    """
    pool, random, rows = Pool(runs, QUALITY_CLAIMS), create_random_state(seed), []
    statistics = {claim: pool.create_statistic(claim) for claim in QUALITY_CLAIMS.itertuples()}
    instance_count = pool.values.shape[2]
    for _ in range(trials if instance_count >= PAPER_REPLICATES + 2 else 0):
        values = pool.values.copy()
        for groups in pool.indices_by_size:
            values[:, groups] = values[:, groups][:, :, random.permutation(instance_count)]
        reported_means = values[:, :, :PAPER_REPLICATES].mean(axis=2, keepdims=True)
        means, row = pool.resample_means(values[:, :, PAPER_REPLICATES:], random), {}
        for claim, statistic in statistics.items():
            if not np.isnan(value := statistic(reported_means).item()):
                percentiles = np.percentile(statistic(means), PERCENTILES)
                row[claim.id] = get_verdict(*_restate_claim(claim, value), percentiles) == "fails"
        rows.append(row)
    return pd.DataFrame(rows)


def format_verdicts(verdicts: pd.DataFrame) -> pd.DataFrame:
    """Select the columns of an `evaluate_claims` table that are printed."""
    table = verdicts[["claim", "paper_says", "our_threshold", "ours"]]
    return table.assign(range=format_intervals(verdicts, 2), verdict=verdicts["verdict"])


def format_intervals(verdicts: pd.DataFrame, digits: int) -> list[str]:
    """Format each 95 % interval as "low to high", or as "" if it has no width."""
    return [
        f"{low:z.{digits}f} to {high:z.{digits}f}" if low < high else ""
        for low, high in zip(verdicts["low"], verdicts["high"], strict=True)
    ]


def _format_criterion(claim: Any) -> str:
    """Format the condition that a claim is tested by, such as "at most 3.2" or "70 ± 7"."""
    if claim.relation not in ("about", "exactly"):
        return f"{claim.relation} {claim.paper:,g}"
    return f"{claim.paper:,g} ± {claim.rounding:g}" if claim.words else f"{claim.paper:,g}"


def _restate_claim(claim: Any, value: float) -> tuple[str, float, float]:
    """Return the relation, value and tolerance that a paper would report on measuring `value`."""
    if claim.relation not in TRENDS:
        unit = 2 * claim.rounding
        return claim.relation, unit * round(value / unit), claim.rounding
    if value == claim.paper:
        return "exactly", claim.paper, 0
    return "above" if value > claim.paper else "below", claim.paper, 0
