"""The paper's tabu search, with three engines that make the same moves.

search   `run_search`: the parameters, the initial plan and the stopping rules
plain    the reference engine: one page of plain Python
scan     the engine that the paper times: it evaluates every move of the neighbourhood
indexed  the fast engine
state    what the compiled engines share: the plan, the tabu list and the aspiration criterion
"""

from intermodal.tabu.search import TENURE, run_search

__all__ = ["TENURE", "run_search"]
