"""Bonmin's options, in a script or in the file `bonmin.opt`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from ...plugin import ipopt, parsers
from ..legacy import LegacyInterface
from ..renaming import renamed

if TYPE_CHECKING:
    from ...result import Step
    from ..session import Session

OPTION_FILE = "bonmin.opt"
_PREFIX = "bonmin."


def _unless_zero(parse: parsers.Parser) -> parsers.Parser:
    """To Bonmin a limit of 0 is none, and a gap of 0 is its default, which has a tolerance."""
    return lambda given: parse(given) or None


_OURS: dict[str, tuple[str, parsers.Parser]] = {
    "bonmin.time_limit": ("time_limit", parsers.seconds),
    "bonmin.allowable_fraction_gap": ("rel_gap", _unless_zero(parsers.not_negative)),
    "bonmin.allowable_gap": ("abs_gap", _unless_zero(parsers.not_negative)),
    "bonmin.node_limit": ("max_iter", parsers.count),
    "bonmin.iteration_limit": ("max_iter", _unless_zero(parsers.count)),
    "bonmin.solution_limit": ("solution_limit", _unless_zero(parsers.count)),
}
#: The other options of Bonmin 1.8.8, in lower case.
_IGNORED = frozenset(
    _PREFIX + name
    for name in """
    2mir_cuts add_only_violated_oa algorithm bb_log_interval bb_log_level candidate_sort_criterion
    clique_cuts coeff_var_threshold cover_cuts cpx_parallel_strategy cutoff cutoff_decr
    dynamic_def_cutoff_decr ecp_abs_tol ecp_max_rounds ecp_probability_factor ecp_rel_tol
    enable_dynamic_nlp feas_check_cut_types feas_check_discard_policy
    feasibility_pump_objective_norm file_solution filmint_ecp_cuts first_perc_for_cutoff_decr
    flow_cover_cuts fp_log_frequency fp_log_level fp_pass_infeasible
    generate_benders_after_so_many_oa gomory_cuts heuristic_dive_fractional
    heuristic_dive_mip_fractional heuristic_dive_mip_vectorlength heuristic_dive_vectorlength
    heuristic_feasibility_pump heuristic_rins integer_tolerance lift_and_project_cuts lp_log_level
    max_consecutive_failures max_consecutive_infeasible max_random_point_radius
    maxmin_crit_have_sol maxmin_crit_no_sol milp_log_level milp_solver milp_strategy
    min_number_strong_branch mir_cuts nlp_failure_behavior nlp_log_at_root nlp_log_level
    nlp_solve_frequency nlp_solve_max_depth nlp_solver nlp_solves_per_depth node_comparison
    num_cut_passes num_cut_passes_at_root num_iterations_suspect num_resolve_at_infeasibles
    num_resolve_at_node num_resolve_at_root num_retry_unsolved_random_point number_before_trust
    number_before_trust_list number_cpx_threads number_look_ahead number_strong_branch
    number_strong_branch_root oa_cuts_log_level oa_cuts_scope oa_decomposition oa_log_frequency
    oa_log_level oa_rhs_relax pump_for_minlp random_generator_seed
    random_point_perturbation_interval random_point_type read_solution_file reduce_and_split_cuts
    resolve_on_small_infeasibility second_perc_for_cutoff_decr setup_pseudo_frac sos_constraints
    tiny_element tree_search_strategy trust_strong_branching_for_pseudo_cost variable_selection
    very_tiny_element warm_start
    """.split()
)
#: Bonmin has prefixes for the options of its own heuristics, too.
_SUBSOLVERS = ("oa_decomposition.", "pump_for_minlp.", "local_solver.", "rins.", "dive_mip_")


class Bonmin(LegacyInterface):
    def _session(self, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]) -> Session:
        layers, remarks = ipopt.with_default_file(layers, Path(OPTION_FILE))
        layers = [*map(_spelt_out, layers)]
        of_heuristics = {name for layer in layers for name in layer if name.startswith(_SUBSOLVERS)}
        ours = renamed("Bonmin", layers, _OURS, _IGNORED | of_heuristics)
        for layer in ours:
            if "solution_limit" in layer:
                layer["callback"] = _SolutionLimit(layer.pop("solution_limit"))
        session = super()._session(ours, streams)
        session.remarks += remarks
        return session


def _spelt_out(layer: Mapping[str, Any]) -> dict[str, Any]:
    """Bonmin reads names in any case, and with or without its prefix. `warm_start` is ours."""

    def in_full(name: str) -> str:
        known = _PREFIX + name in _OURS or (_PREFIX + name in _IGNORED and name != "warm_start")
        return _PREFIX + name if known else name

    # "asl:bonmin" arrives as the option `solver`, and "bonmin:preset" does too.
    pairs = (pair for pair in layer.items() if pair != ("solver", "bonmin"))
    return {in_full(name.removeprefix("OF_").lower()): given for name, given in pairs}


class _SolutionLimit:
    """A callback that stops the search when its best point has changed so many times."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._objectives: set[float] = set()

    def __call__(self, step: Step) -> bool:
        if math.isfinite(step.objective):
            self._objectives.add(step.objective)
        return len(self._objectives) >= self._limit
