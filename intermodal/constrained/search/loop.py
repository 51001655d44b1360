"""The search loop. For each objective in turn: relax, round, improve and prove.

An objective's *rank* is its index in the table's objectives. A *packing* problem has only load
limits and whole orders. docs/loads.md and docs/changes-and-charters.md describe the steps.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from intermodal._utils.errors import InfeasibleError
from intermodal._utils.progress import show_progress
from intermodal.constrained.budget import WORK_PER_SECOND, WorkBudget
from intermodal.constrained.option_table import Flows, OptionTable, Values
from intermodal.constrained.result import SolveResult, create_no_plan_error
from intermodal.constrained.search.annealing import Annealer
from intermodal.constrained.search.charters import CharterSearch
from intermodal.constrained.search.incumbent import Incumbent
from intermodal.constrained.search.model import build_model
from intermodal.constrained.search.program import IntegerProgram, Relaxation, run_branch_and_bound
from intermodal.constrained.search.relaxations import (
    RelaxationSolver,
    SimplexSolver,
    SubgradientSolver,
    TransportSolver,
)
from intermodal.constrained.search.rounding import (
    INTEGRALITY_TOLERANCE,
    apply_local_search,
    enforce_cap,
    round_amounts,
)
from intermodal.plan import compute_relative_gap, describe_gap
from intermodal.problem import ROAD, Bools, Floats, Ints

type TableSolver = Callable[..., SolveResult]  # `solve_table`, which the search calls recursively

GAP_TOLERANCE = 1e-11  # relative: a smaller gap is rounding error, as in the exact solver's ties
SMALL_MODEL_ARCS = 5000  # up to this size, the simplex method needs no warm start
CORE_ARCS_PER_ROW = 3  # on average, in the core LP that provides the warm start
CORE_WORK = 1400  # the estimate for each nonzero of the core LP
CAP_TRANSPORT_WORK = 150  # the estimate for each arc, when `TransportSolver` prices a cap
MAX_RUN_WORK = 50_000  # of annealing, for each row; beyond that, a restart gains more
MAX_MERGED_ARCS = 1000  # on which two plans differ, for branch and bound on the arcs of both
# Each neighbourhood's number of arcs, and the relative gap to the guide below which it is skipped.
NEIGHBORHOODS = (1000, GAP_TOLERANCE), (4000, 1e-4)
# A proof is attempted with at most this many nonzeros, times the square root of the seconds left,
# because HiGHS cannot be interrupted within a node. The factor applies while there is no plan.
PROOF_NONZEROS, NO_PLAN_FACTOR = 6000, 4
# The candidate arcs up to which a proof is easy for packing, is attempted for packing, and is given
# a part of the budget in other problems with loads.
EASY_PROOF_ARCS, PACKING_PROOF_ARCS, MAX_PROOF_ARCS = 300, 1500, 5000

# Shares of the remaining budget, tuned on lifelike weeks. The second of a pair applies if a long
# step follows.
COUNT_SHARE, MAIN_SHARE = 0.3, 0.9  # for an objective before the main one, and for any but the last
LP_SHARES, CHARTER_SHARES, ANNEALING_SHARES = (0.8, 0.3), (0.7, 0.5), (1, 0.6)
REPAIR_SHARE, TIE_SHARE, MERGE_SHARE, NEIGHBORHOOD_SHARE, PROOF_SHARE = 0.01, 0.2, 0.1, 0.3, 0.8
PROBE_SHARE, EARLY_SHARE = 0.015, 0.3  # for an annealing probe, and for annealing before a proof
SMALL_MODEL_WORK = 300  # times the squared arc count: the most of which those two take a share
FULL_RUN_SHARE = 0.7  # of an annealing run's work; the rest is for groups of trains


class Search:
    """A search on one table.

    The *root* relaxation bounds the current objective of every plan. The *guide* relaxation is the
    latest for the trains selected to run, and directs the rounding and the improvement steps.
    """

    _program: IntegerProgram
    _solver: RelaxationSolver
    _root: Relaxation | None = None
    _running: Bools | None = None  # the selected trains
    _subgradient: SubgradientSolver | None = None  # for packing, and for large models
    _annealer: Annealer | None = None  # for packing

    def __init__(
        self, table: OptionTable, budget: WorkBudget, bounds: list[float], solve_table: TableSolver
    ) -> None:
        """`bounds` are the optimal values under the wagon limits alone, or [] if unknown."""
        self._table, self._budget, self._solve_table = table, budget, solve_table
        self._model = model = build_model(table, budget)
        self._incumbent = Incumbent(model, budget)
        for rank, value in enumerate(bounds):
            self._incumbent.add_bound(np.array(bounds[:rank]), value)

        program = IntegerProgram(model, model.main, np.zeros(model.main))
        is_packing = table.is_single_train and not table.cap
        is_transportation = model.is_transportation and not table.cap
        if is_packing or (len(model.row) > SMALL_MODEL_ARCS and not is_transportation):
            self._subgradient = SubgradientSolver(program)
            self._guide = self._subgradient.solve(None, budget)
            self._annealer = Annealer(model, self._guide, budget) if is_packing else None
            self._set_guide(self._guide)
        else:
            prices = 0 * model.capacity, 0 * program.side_limits
            self._guide = program.evaluate_prices(*prices, amounts=0 * program.cost)

    def solve(
        self, hint: Flows | None, start: Flows | None, keep_start: bool, progress: bool
    ) -> SolveResult:
        """Run the search, as `solve_table` describes. `hint` is the plan of an easier problem."""
        model, incumbent, rank_count = self._model, self._incumbent, len(self._model.objectives)
        with show_progress("Searching", shown=progress) as self._status:
            if hint and (incumbent.plan is None or self._budget.remaining):
                self._submit_rounded(model.to_plan(hint))
            if start:
                repaired_start = self._submit_rounded(model.to_plan(start))
            for rank in range(rank_count):
                is_count = rank < model.main and incumbent.plan is not None
                share = COUNT_SHARE if is_count else MAIN_SHARE if rank + 1 < rank_count else 1
                self._minimize_objective(rank, self._budget.split(share))
        if start and keep_start:
            self._restore_start(model.to_plan(start), repaired_start)
        assert incumbent.plan is not None
        flows = model.to_flows(incumbent.plan)
        values = self._table.evaluate(flows)
        bounds = [
            value if incumbent.is_proven(rank) else min(incumbent.get_bound(rank), value)
            for rank, value in enumerate(values)
        ]
        return SolveResult(flows, values, bounds)

    def _minimize_objective(self, rank: int, budget: WorkBudget) -> None:
        """Run the objective's steps until it is proven. Raise an error if there is no plan then."""
        incumbent, main = self._incumbent, self._model.main
        steps: list[Callable[[WorkBudget], None]]
        if rank > main and not incumbent.is_proven(main):
            steps = [self._break_ties]
        elif self._annealer and rank > main:
            steps = [self._break_ties, self._prove_packing]
        elif self._annealer:
            steps = [
                self._solve_root,
                self._run_early_annealing,
                self._prove_packing,
                self._run_final_annealing,
            ]
        else:
            main_steps = [self._select_charters, self._pack_loads] if rank == main else []
            steps = [self._solve_root, *main_steps, self._search_neighborhoods, self._prove_optimum]
        # A packing's prices are known already, and its root keeps the later proofs small.
        if not incumbent.is_proven(rank) or (self._annealer and rank == main):
            allowed = self._find_candidate_arcs() if self._root else None
            self._program = IntegerProgram(self._model, rank, incumbent.values[:rank], allowed)
            self._root = self._running = None
            for step in steps:
                step(budget)
                if self._check_progress():
                    break
        if incumbent.plan is None:
            raise create_no_plan_error(self._table, is_proven=incumbent.is_proven(rank))

    def _check_progress(self) -> bool:
        """Show the current objective's gap on the status line, and return whether it is solved."""
        incumbent, rank = self._incumbent, self._program.rank
        if incumbent.plan is not None:
            gap = compute_relative_gap(incumbent.values[rank], incumbent.get_bound(rank))
            fraction = min(self._budget.spent / max(self._budget.total, 1), 1)
            self._status.detail = f"{fraction:.0%} done, {describe_gap(gap)}"
        return incumbent.is_proven(rank)

    def _restore_start(self, start: Ints, repaired_start: Ints) -> None:
        """Revert to the start plan, unless the incumbent saves more than its optimality gap."""
        model = self._model
        if model.is_feasible(start) and (apply_local_search(model, start) == start).all():
            self._incumbent.submit_plan(start, tolerant_ranks=range(model.main + 1))
        else:  # a start that needed changes gets no tolerance in the earlier objectives
            self._incumbent.submit_plan(repaired_start, tolerant_ranks=[model.main])

    # Relax and round.

    def _solve_root(self, budget: WorkBudget) -> None:
        """Solve the root relaxation with the best solver that `budget` allows, and round it."""
        program, main = self._program, self._model.main
        if self._subgradient and program.rank <= main:
            self._solver = self._subgradient
            if program.rank < main:
                self._update_root(SubgradientSolver(program).solve(None, budget))
            else:
                self._guide = self._subgradient.adopt_program(program, budget)
                self._update_root(self._guide)
            if self._annealer or self._check_progress() or not self._is_exact_lp_affordable(budget):
                return
        self._update_root(self._solve_exact_lp(budget))

    def _update_root(self, relaxation: Relaxation | None = None) -> None:
        """Keep the stronger relaxation, and record its bound. A negligible gap counts as closed."""
        self._root = max(filter(None, [relaxation, self._root]), key=lambda root: root.bound)
        value, bound = self._incumbent.values[self._program.rank], self._root.bound
        is_closed = value < np.inf and bound < value <= bound + GAP_TOLERANCE * abs(value)
        self._incumbent.add_bound(self._program.caps, value if is_closed else bound)

    def _set_guide(self, guide: Relaxation) -> None:
        """Make `guide` the guide, and submit its rounded solution."""
        self._guide = guide
        self._rounded_plan = self._submit_rounded(guide.amounts)

    def _submit_rounded(self, amounts: Values, repair_share: float = REPAIR_SHARE) -> Ints:
        """Submit and return a plan near `amounts`. It may be infeasible."""
        plan = round_amounts(self._model, amounts, self._guide.reduced, self._budget)
        self._incumbent.submit_plan(plan)
        if self._annealer and (self._incumbent.plan is None or self._budget.remaining):
            plan = self._annealer.repair_plan(plan, self._budget.split(repair_share))
            self._incumbent.submit_plan(plan)
        return plan

    def _is_exact_lp_affordable(self, budget: WorkBudget) -> bool:
        """Return whether to replace the subgradient solver now. Charters need many solves."""
        if not self._program.is_chartered.any():
            return not budget.is_exhausted
        work = CORE_WORK * self._model.estimate_nonzeros(self._select_core(np.inf))
        return self._can_use_transport(budget) or work < 0.15 * budget.remaining

    def _can_use_transport(self, budget: WorkBudget) -> bool:
        """Return whether `TransportSolver` supports the program, and can price a cap in time."""
        work = CAP_TRANSPORT_WORK * len(self._model.row) * (1 + 3 * self._model.fixed_cost.any())
        is_affordable = not self._subgradient or work < budget.remaining
        return bool(is_affordable) and TransportSolver.supports_program(self._program)

    def _solve_exact_lp(self, budget: WorkBudget) -> Relaxation:
        """Solve the LP for the `_running` trains, as far as `budget` allows, to get a new guide."""
        program, running = self._program, self._running
        is_followed = self._model.has_loads or (running is None and any(program.is_chartered))
        part = budget.split(LP_SHARES[is_followed])
        if self._can_use_transport(budget):
            self._solver = TransportSolver(program)
        elif len(self._model.row) > SMALL_MODEL_ARCS:
            self._solver = SimplexSolver(program, self._select_core(part.remaining))
            self._solver.find_initial_basis(running, budget)
        else:
            self._solver = SimplexSolver(program, program.allowed)
        guide = self._solver.solve(running, part)
        if guide.amounts.any() or not self._subgradient:  # an interrupted LP may have no solution
            self._set_guide(guide)
        return guide

    def _select_core(self, max_work: float) -> Bools:
        """Return the arcs of lowest reduced cost, and those of the incumbent or else the guide.

        If their LP would take more than `max_work`, only a sample of the rows gets new arcs. The
        sample is weighted by the rows' reduced costs in the current solution.
        """
        model, plan, reduced = self._model, self._incumbent.plan, self._guide.reduced
        is_open, row_count = self._program.find_open_arcs(self._running), len(model.unit_counts)
        is_usable = plan is not None and is_open[plan > 0].all()
        used = is_open & ((plan if is_usable else self._guide.amounts) != 0)
        core = _select_smallest(np.where(is_open, reduced, np.inf), CORE_ARCS_PER_ROW * row_count)
        self._budget.charge(2 * len(core))
        if (work := CORE_WORK * model.estimate_nonzeros(core | used)) > max_work:
            excess = np.bincount(model.row[used], reduced[used].clip(0, 1e12), row_count)
            keys = np.random.RandomState(0).exponential(1 / (excess + excess.mean() + 1e-9))
            core &= _select_smallest(keys, int(row_count * max_work / work))[model.row]
        return core | used

    # Improve.

    def _select_charters(self, budget: WorkBudget) -> None:
        """Strengthen the root by the knapsack bound, and search for the best trains to run."""
        if not (self._model.fixed_cost.any() and self._root):
            return
        is_inexact = self._solver is self._subgradient
        share = CHARTER_SHARES[self._model.has_loads or is_inexact]
        root, best = CharterSearch(self._solver).select_trains(self._root, share, budget)
        self._running = best.running
        self._set_guide(best.relaxation)
        if is_inexact and not budget.is_exhausted:
            self._solve_exact_lp(budget)
        self._update_root(root)

    def _run_early_annealing(self, budget: WorkBudget) -> None:
        """Calibrate the annealing, and run it if a proof will be attempted and is not easy."""
        assert self._annealer
        incumbent = self._incumbent
        work = min(budget.remaining, SMALL_MODEL_WORK * len(self._model.row) ** 2)
        incumbent.submit_plan(self._annealer.calibrate_scale(incumbent.plan, PROBE_SHARE * work))
        max_arcs = np.inf if incumbent.plan is None else PACKING_PROOF_ARCS
        if EASY_PROOF_ARCS < self._find_proof_arcs().sum() <= max_arcs:
            self._run_restarts(budget.split(1, EARLY_SHARE * work))

    def _run_final_annealing(self, budget: WorkBudget) -> None:
        """Anneal until a time limit. Of a default budget, the last part would gain too little."""
        self._run_restarts(budget.split(ANNEALING_SHARES[not budget.is_timed]))

    def _run_restarts(self, budget: WorkBudget) -> None:
        """Divide `budget` among annealing runs. After each, anneal groups of trains, and merge."""
        assert self._annealer
        model, incumbent = self._model, self._incumbent
        run_work = MAX_RUN_WORK * (len(model.unit_counts) + 500)
        for runs_left in range(int(np.ceil(budget.remaining / run_work)), 0, -1):
            if self._check_progress() or budget.is_exhausted:
                break
            best, run_budget = incumbent.plan, budget.split(1 / runs_left)
            plan = self._annealer.build_plan(best, run_budget.split(FULL_RUN_SHARE))
            incumbent.submit_plan(plan)
            if incumbent.plan is not None and run_budget.remaining and not self._check_progress():
                improved = self._annealer.anneal_train_groups(incumbent.plan, run_budget)
                incumbent.submit_plan(improved)
            part = self._budget.split(MERGE_SHARE)
            if best is not None and part.remaining and (plan != best).sum() < MAX_MERGED_ARCS:
                merged, _ = run_branch_and_bound(self._program, plan + best > 0, None, best, part)
                incumbent.submit_plan(merged)

    def _pack_loads(self, budget: WorkBudget) -> None:
        """Anneal the single-train part of the guide's rounded plan, if there are load limits."""
        arc_count = self._model.count_free_arcs(self._find_candidate_arcs())
        if self._model.has_loads and arc_count > NEIGHBORHOODS[0][0] and not budget.is_exhausted:
            share = ANNEALING_SHARES[arc_count <= MAX_PROOF_ARCS or bool(self._table.cap)]
            self._reoptimize_single_trains(self._rounded_plan, budget.split(share))

    def _reoptimize_single_trains(self, plan: Ints, budget: WorkBudget) -> None:
        """Reoptimise the single-train and road flows of `plan`, and submit it to the incumbent.

        Multi-train routes and the set of running trains stay fixed. The cap becomes a Lagrangian
        penalty in the main objective, and is enforced afterwards.
        """
        table, model, objectives = self._table, self._model, list(self._table.objectives)
        fixed = np.where(model.route > len(table.wagons), plan, 0)
        if table.cap:
            cap_costs = self._guide.side_prices[-1] * table.cap.uses
            objectives[table.main] = objectives[table.main] + cap_costs
        rest = table.subtract_flows(model.to_flows(fixed))
        rest = replace(rest, objectives=objectives, fixed_cost=None, cap=None).drop_changes()
        if self._running is not None:
            rest = rest.select_options(self._running[rest.route])
        budget.charge(2 * len(table.route))
        with suppress(InfeasibleError):
            start = model.to_flows(plan - fixed)
            result = self._solve_table(rest, budget, start=start, progress=False)
            plan = enforce_cap(model, fixed + model.to_plan(result.flows), budget)
            self._incumbent.submit_plan(plan)

    def _search_neighborhoods(self, budget: WorkBudget) -> None:
        """Run branch and bound near the guide, while too many candidates remain for a proof."""
        model, rank = self._model, self._program.rank
        if model.has_loads and rank == model.main and not self._table.cap:
            return  # annealing packs loads far better, but cannot enforce a cap
        for size, min_gap in NEIGHBORHOODS:
            gap = self._incumbent.values[rank] - self._guide.bound
            has_many_candidates = model.count_free_arcs(self._find_candidate_arcs()) > size
            if has_many_candidates and gap > min_gap * abs(self._guide.bound) and budget.remaining:
                self._search_neighborhood(size, budget.split(NEIGHBORHOOD_SHARE))
                self._update_root()

    def _search_neighborhood(self, size: int, budget: WorkBudget) -> None:
        """Run branch and bound on the guide's arcs, and about `size` more of low reduced cost."""
        model, guide, plan, start = self._model, self._guide, self._incumbent.plan, None
        is_fractional = np.abs(guide.amounts - np.rint(guide.amounts)) > INTEGRALITY_TOLERANCE
        needs_fallback = np.bincount(model.row, is_fractional) > 0
        mask = (guide.amounts > 0) | ((model.route == ROAD) & needs_fallback[model.row])
        mask |= _select_smallest(np.where(mask, np.inf, guide.reduced), size // 2)
        is_usable = plan is not None and self._program.find_open_arcs(self._running)[plan > 0].all()
        if is_usable and model.count_free_arcs(mask | (plan != 0)) < 2 * size:
            start, mask = plan, mask | (plan != 0)
        plan, _ = run_branch_and_bound(self._program, mask, self._running, start, budget)
        budget.charge(3 * len(mask))
        self._incumbent.submit_plan(plan)

    def _break_ties(self, budget: WorkBudget) -> None:
        """Improve an objective after the main one, with the incumbent's trains."""
        plan = self._incumbent.plan
        assert plan is not None
        self._running = self._model.find_used_trains(plan) | ~self._program.is_chartered
        if self._annealer:
            self._submit_rounded(plan, TIE_SHARE)
        elif self._table.legs is None and not self._table.cap:
            self._reoptimize_single_trains(plan, budget)
        elif not budget.is_exhausted:
            self._solve_exact_lp(budget)
            self._search_neighborhood(NEIGHBORHOODS[0][0], budget)

    # Prove.

    def _find_candidate_arcs(self) -> Bools:
        """Return the arcs that a plan as good as the incumbent can use (reduced-cost fixing)."""
        incumbent, program = self._incumbent, self._program
        excess = incumbent.values[: program.rank] - program.caps
        if (excess > GAP_TOLERANCE * np.abs(program.caps)).any():  # the root does not cover it
            return np.ones_like(program.allowed)
        if incumbent.plan is None or self._root is None:
            return program.allowed
        value, bound = incumbent.values[program.rank], self._root.bound
        gap = value - bound + 1e-9 * (abs(value) + abs(bound))
        return (self._root.reduced <= gap) | (incumbent.plan > 0)

    def _find_proof_arcs(self) -> Bools:
        """Return the candidates, less those that road dominates in the objectives so far."""
        model, plan = self._model, self._incumbent.plan
        mask = model.find_undominated_arcs(model.objectives[: self._program.rank + 1])
        return self._find_candidate_arcs() & (mask if plan is None else mask | (plan > 0))

    def _prove_packing(self, budget: WorkBudget) -> None:
        """Attempt a proof if few candidates remain. Its share shrinks as they grow in number."""
        arc_count = self._find_proof_arcs().sum()
        if arc_count <= PACKING_PROOF_ARCS or self._incumbent.plan is None:
            self._prove_optimum(budget.split(PROOF_SHARE * min(2 * EASY_PROOF_ARCS / arc_count, 1)))

    def _prove_optimum(self, budget: WorkBudget) -> None:
        """Run branch and bound on all the candidate arcs, if `budget` suffices for so many."""
        incumbent, rank = self._incumbent, self._program.rank
        arcs, factor = self._find_proof_arcs(), 1
        if incumbent.plan is None:  # feasibility takes priority over all later steps
            budget, factor = self._budget.split(MAIN_SHARE), NO_PLAN_FACTOR
        max_nonzeros = factor * PROOF_NONZEROS * (budget.remaining / WORK_PER_SECOND) ** 0.5
        if self._model.estimate_nonzeros(arcs, with_links=True) < max_nonzeros:
            program = IntegerProgram(self._model, rank, incumbent.values[:rank])
            plan, bound = run_branch_and_bound(program, arcs, None, incumbent.plan, budget)
            # The omitted arcs are in no plan that is better than the previous incumbent.
            incumbent.add_bound(program.caps, min(bound, incumbent.values[rank]))
            incumbent.submit_plan(plan)


def _select_smallest(values: Floats, count: int) -> Bools:
    """Return the mask of the `count` smallest finite values. Ties go to the lower index."""
    count = min(count, len(values) - 1)
    threshold = np.partition(values, count)[count]
    mask = values < threshold
    mask[np.flatnonzero(values == threshold)[: count + 1 - mask.sum()]] = threshold < np.inf
    return mask
