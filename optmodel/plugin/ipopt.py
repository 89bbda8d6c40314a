"""The options of Ipopt, which scripts that were written for it go on setting."""

from __future__ import annotations

import codecs
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import OptionError, OptmodelWarning

#: Ipopt's names for options that we have.
ALIASES = {
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
    "timelimit": "time_limit",  # as `pyomo solve` hands it over
    "maxit": "max_iter",
    "outlev": "print_level",
    "constr_viol_tol": "feas_tol",
    "warm_start_init_point": "warm_start",
    "nlp_scaling_method": "scaling",
}
#: Limits on parts of the KKT error. One that is below `tol` takes its place.
PART_TOLERANCES = ("dual_inf_tol", "compl_inf_tol")
#: Options that are honoured only while a solver stands in for Ipopt.
STAND_IN_ONLY = ("nlp_lower_bound_inf", "nlp_upper_bound_inf", "output_file")
#: Requests that are never met, each with the value that asks for nothing.
UNMET = {"derivative_test": "none", "diverging_iterates_tol": 1e20, "mu_target": 0.0}
#: Options that only tune the insides of Ipopt 3.14.
_TUNING = frozenset(
    """
    accept_after_max_steps accept_every_trial_step acceptable_compl_inf_tol
    acceptable_constr_viol_tol acceptable_dual_inf_tol acceptable_iter acceptable_obj_change_tol
    adaptive_mu_globalization adaptive_mu_kkt_norm_type adaptive_mu_kkterror_red_fact
    adaptive_mu_kkterror_red_iters adaptive_mu_monotone_init_factor
    adaptive_mu_restore_previous_iterate adaptive_mu_safeguard_factor alpha_for_y alpha_for_y_tol
    alpha_min_frac alpha_red_factor barrier_tol_factor bound_frac bound_mult_init_method
    bound_mult_init_val bound_mult_reset_threshold bound_push bound_relax_factor
    check_derivatives_for_naninf chi_cup chi_hat chi_tilde constr_mult_init_max
    constr_mult_reset_threshold constraint_violation_norm_type corrector_compl_avrg_red_fact
    corrector_type debug_print_level delta delta_y_max dependency_detection_with_rhs
    dependency_detector derivative_test_first_index derivative_test_perturbation
    derivative_test_print_all derivative_test_tol epsilon_c eta_min eta_penalty eta_phi
    evaluate_orig_obj_at_resto_trial expect_infeasible_problem expect_infeasible_problem_ctol
    expect_infeasible_problem_ytol fast_des_fact fast_step_computation file_append file_print_level
    filter_margin_fact filter_max_margin filter_reset_trigger findiff_perturbation
    first_hessian_perturbation fixed_mu_oracle fixed_variable_treatment gamma_hat gamma_phi
    gamma_theta gamma_tilde grad_f_constant gradient_approximation halt_on_ampl_error
    hessian_approximation hessian_approximation_space hessian_constant honor_original_bounds hsllib
    inexact_algorithm inf_pr_output jac_c_constant jac_d_constant jacobian_approximation
    jacobian_regularization_exponent jacobian_regularization_value kappa_d kappa_sigma kappa_soc
    kappa_x_dis kappa_y_dis least_square_init_duals least_square_init_primal
    limited_memory_aug_solver limited_memory_init_val limited_memory_init_val_max
    limited_memory_init_val_min limited_memory_initialization limited_memory_max_history
    limited_memory_max_skipping limited_memory_special_for_resto limited_memory_update_type
    line_search_method linear_scaling_on_demand linear_solver linear_system_scaling magic_steps
    max_filter_resets max_hessian_perturbation max_refinement_steps max_resto_iter max_soc
    max_soft_resto_iters mehrotra_algorithm min_alpha_primal min_hessian_perturbation
    min_refinement_steps mu_allow_fast_monotone_decrease mu_init mu_linear_decrease_factor mu_max
    mu_max_fact mu_min mu_oracle mu_strategy mu_superlinear_decrease_power
    mult_diverg_feasibility_tol mult_diverg_y_tol neg_curv_test_reg neg_curv_test_tol
    never_use_fact_cgpen_direction never_use_piecewise_penalty_ls nlp_scaling_constr_target_gradient
    nlp_scaling_max_gradient nlp_scaling_min_value nlp_scaling_obj_target_gradient nu_inc nu_init
    num_linear_variables obj_max_inc pardisolib pen_des_fact pen_init_fac pen_theta_max_fact
    penalty_init_max penalty_init_min penalty_max penalty_update_compl_tol
    penalty_update_infeasibility_tol perturb_always_cd perturb_dec_fact perturb_inc_fact
    perturb_inc_fact_first piecewisepenalty_gamma_infeasi piecewisepenalty_gamma_obj
    point_perturbation_radius print_advanced_options print_frequency_iter print_frequency_time
    print_info_string print_options_documentation print_options_mode print_timing_statistics
    print_user_options quality_function_balancing_term quality_function_centrality
    quality_function_max_section_steps quality_function_norm_type quality_function_section_qf_tol
    quality_function_section_sigma_tol recalc_y recalc_y_feas_tol replace_bounds
    required_infeasibility_reduction residual_improvement_factor residual_ratio_max
    residual_ratio_singular resto_failure_feasibility_threshold resto_penalty_parameter
    resto_proximity_weight rho s_max s_phi s_theta sb sigma_max sigma_min skip_corr_if_neg_curv
    skip_corr_in_monotone_mode skip_finalize_solution_call slack_bound_frac slack_bound_push
    slack_move soc_method soft_resto_pderror_reduction_factor start_with_resto suppress_all_output
    tau_min theta_max_fact theta_min theta_min_fact timing_statistics tiny_step_tol tiny_step_y_tol
    vartheta wantsol warm_start_bound_frac warm_start_bound_push warm_start_entire_iterate
    warm_start_mult_bound_push warm_start_mult_init_max warm_start_same_structure
    warm_start_slack_bound_frac warm_start_slack_bound_push warm_start_target_mu
    watchdog_shortened_iter_trigger watchdog_trial_iter_max
    """.split()
)
#: Each has a family of options that begin with its name, and that depend on how Ipopt was built.
LINEAR_SOLVERS = tuple("ma27 ma57 ma77 ma86 ma97 mumps pardiso pardisomkl spral wsmp".split())
#: "ma28" only finds dependent constraints. After "resto.", any option is for the restoration phase.
_TUNING_FAMILIES = (*(f"{name}_" for name in LINEAR_SOLVERS), "ma28_", "resto.")
#: A quoted word, a comment, or a plain word.
_TOKEN = re.compile(r'"([^"]*)"|#.*|([^\s#]+)')
#: Far more than a file that sets every option.
MOST_OPTION_FILE_BYTES = 1_000_000


def is_tuning(name: str) -> bool:
    return name in _TUNING or name.startswith(_TUNING_FAMILIES)


def is_ignored(name: str) -> bool:
    return is_tuning(name) or name in UNMET or name in STAND_IN_ONLY


def with_option_file(layers: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """The layers, and last what Ipopt would read from a file: there too, it has the last word.

    That is the file that they name, and the options that Pyomo would write into one.
    """
    filed = {k: v for layer in layers for k, v in layer.items() if is_for_file(k)}
    if not filed:
        return list(layers)
    plain = [{k: v for k, v in layer.items() if k not in filed} for layer in layers]
    path = filed.pop("option_file_name", None)
    return [*plain, read_option_file(Path(str(path))) if path else {}, filed]


def with_default_file(
    layers: Sequence[Mapping[str, Any]], default: Path
) -> tuple[list[Mapping[str, Any]], list[str]]:
    """As `with_option_file`, and a remark if it read `default`, for want of any other file."""
    if any(is_for_file(name) for layer in layers for name in layer) or not default.is_file():
        return with_option_file(layers), []
    remark = f"Options were read from '{default}'."
    return with_option_file([*layers, {"option_file_name": default}]), [remark]


def is_for_file(name: str) -> bool:
    """Whether an option names the option file, or has Pyomo's prefix for an entry of it."""
    return name == "option_file_name" or str(name).startswith("OF_")


def read_option_file(path: Path) -> dict[str, str]:
    """Each line holds a name and its value. `#` begins a comment.

    As in Ipopt, the first setting of an option stays.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MOST_OPTION_FILE_BYTES + 1)
    except OSError as error:  # Ipopt goes on too
        message = f"Cannot read the option file '{path}' ({error.strerror}), so it is not used."
        warnings.warn(message, OptmodelWarning, stacklevel=2)
        return {}
    if len(data) > MOST_OPTION_FILE_BYTES:
        raise OptionError(
            f"The option file '{path}' is longer than {MOST_OPTION_FILE_BYTES:,} bytes."
        )
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes it
    options: dict[str, str] = {}
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace")
    for number, line in enumerate(text.splitlines(), 1):
        words = [token[token.lastindex] for token in _TOKEN.finditer(line) if token.lastindex]
        if len(words) % 2 or "\0" in line:
            raise OptionError(
                f"Line {number} of the option file '{path}' should hold a name and a value, "
                f"with a space between them, unlike {line.strip()[:60]!r}."
            )
        for name, value in zip(words[::2], words[1::2], strict=True):
            options.setdefault(name.lower(), value)
    return options
