"""The options of Ipopt, which scripts that were written for it go on setting."""

#: Ipopt's names for options that we have.
ALIASES = {
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
    "timelimit": "time_limit",  # as `pyomo solve` hands it over
    "constr_viol_tol": "feas_tol",
    "warm_start_init_point": "warm_start",
    "nlp_scaling_method": "scaling",
}
#: Ipopt's options that mean nothing here, and the prefixes of whole families of them.
_IGNORED = frozenset(
    """
    accept_after_max_steps accept_every_trial_step alpha_for_y alpha_for_y_tol alpha_red_factor
    barrier_tol_factor bound_frac bound_mult_init_method bound_mult_init_val
    bound_mult_reset_threshold bound_push bound_relax_factor check_derivatives_for_naninf
    compl_inf_tol constr_mult_init_max constr_mult_reset_threshold corrector_type
    dependency_detection_with_rhs dependency_detector diverging_iterates_tol dual_inf_tol
    fast_step_computation file_append file_print_level first_hessian_perturbation fixed_mu_oracle
    fixed_variable_treatment grad_f_constant gradient_approximation halt_on_ampl_error
    hessian_approximation hessian_constant honor_original_bounds hsllib inf_pr_output
    jac_c_constant jac_d_constant jacobian_approximation jacobian_regularization_value kappa_d
    kappa_sigma least_square_init_duals least_square_init_primal line_search_method
    linear_scaling_on_demand linear_solver linear_system_scaling max_hessian_perturbation
    max_refinement_steps max_resto_iter max_soc mehrotra_algorithm min_hessian_perturbation
    min_refinement_steps mu_init mu_linear_decrease_factor mu_max mu_max_fact mu_min mu_oracle
    mu_strategy mu_superlinear_decrease_power mu_target neg_curv_test_tol nlp_lower_bound_inf
    nlp_scaling_max_gradient nlp_scaling_min_value nlp_upper_bound_inf obj_scaling_factor
    option_file_name outlev output_file pardisolib perturb_always_cd print_frequency_iter
    print_frequency_time print_info_string print_options_documentation print_timing_statistics
    print_user_options recalc_y recalc_y_feas_tol required_infeasibility_reduction s_max sb
    slack_bound_frac slack_bound_push start_with_resto tau_min timing_statistics tiny_step_tol
    wantsol warm_start_bound_frac warm_start_bound_push warm_start_mult_bound_push
    warm_start_mult_init_max warm_start_same_structure warm_start_slack_bound_frac
    warm_start_slack_bound_push
    """.split()
)
_IGNORED_FAMILIES = (
    *("acceptable_", "adaptive_mu_", "derivative_test", "expect_infeasible_problem"),
    *("limited_memory_", "ma27_", "ma57_", "ma77_", "ma86_", "ma97_", "mumps_", "pardiso_"),
    *("pardisomkl_", "quality_function_", "resto_", "soft_resto_", "spral_", "watchdog_", "wsmp_"),
)


def is_ignored(name: str) -> bool:
    return name in _IGNORED or name.startswith(_IGNORED_FAMILIES)
