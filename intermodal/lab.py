"""Everything that the notebooks import, besides `intermodal` itself.

docs/python.md describes each name. The form ``name as name`` marks it as public for type checkers.
"""

from intermodal._utils.machine import hardware as hardware
from intermodal.experiments.analysis import compare_solvers as compare_solvers
from intermodal.experiments.analysis import plot_anytime as plot_anytime
from intermodal.experiments.analysis import plot_performance_profile as plot_performance_profile
from intermodal.experiments.instance_files import read_gap_instance as read_gap_instance
from intermodal.experiments.instance_files import read_instance as read_instance
from intermodal.experiments.instance_files import write_instance as write_instance
from intermodal.greedy_rules import next_best_greedy as next_best_greedy
from intermodal.planner.template import example_tables as example_tables
from intermodal.study import claims as claims
from intermodal.study import example as example
from intermodal.study import explore as explore
from intermodal.study import families as families
from intermodal.study import figures as figures
from intermodal.study import late_orders as late_orders
from intermodal.study import readings as readings
from intermodal.study import timing as timing
from intermodal.study.benchmarks import benchmark as benchmark
from intermodal.study.benchmarks import changes_and_charters as changes_and_charters
from intermodal.study.benchmarks import footprint as footprint
from intermodal.study.benchmarks import gap_figures as gap_figures
from intermodal.study.benchmarks import heuristics as heuristics
from intermodal.study.benchmarks import peers as peers
from intermodal.study.benchmarks import time_limits as time_limits
from intermodal.study.experiments import compare as compare
from intermodal.study.experiments import gap as gap
from intermodal.study.experiments import group_means as group_means
from intermodal.study.experiments import instances as instances
from intermodal.study.experiments import papers_layout as papers_layout
from intermodal.study.experiments import write_instances as write_instances
from intermodal.study.lifelike import lifelike as lifelike
from intermodal.study.plugins import own_solvers as own_solvers
from intermodal.study.publishing.results import Results as Results
from intermodal.study.publishing.results import span as span
from intermodal.tabu import plain as _plain

plain_search = _plain.generate_moves
