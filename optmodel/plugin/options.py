"""Options: declared as dataclass fields, checked, and open to the names that Ipopt uses."""

from __future__ import annotations

import difflib
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, TypeVar

from ..errors import OptionError, OptmodelWarning

Parser = Callable[[Any], Any]


def option(default: Any, parse: Parser, doc: str) -> Any:
    """Declare an option. `parse` returns the value, or raises ValueError saying what it takes."""
    return field(default=default, metadata={"parse": parse, "doc": doc})


def _number(kind: str, valid: Callable[[float], bool]) -> Parser:
    def parse(given: Any) -> float:
        try:
            value = math.nan if isinstance(given, bool) else float(given)
        except (TypeError, ValueError):
            value = math.nan
        if not valid(value):
            raise ValueError(kind)
        return value

    return parse


positive = _number("a positive number", lambda value: 0 < value < math.inf)
not_negative = _number("a number, 0 or more", lambda value: 0 <= value < math.inf)
seconds = _number("a number of seconds, 0 or more", lambda value: value >= 0)
_whole = _number("a whole number, 0 or more", lambda value: value >= 0 and value.is_integer())


def count(given: Any) -> int:
    return int(_whole(given))


def flag(given: Any) -> bool:
    word = str(given).lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError("True or False")
    return word in ("true", "yes", "1")


def choice(*words: str) -> Parser:
    def parse(given: Any) -> str:
        if not isinstance(given, str) or given not in words:
            raise ValueError("one of " + ", ".join(map(repr, words)))
        return given

    return parse


def _function(given: Any) -> Any:
    if not callable(given):
        raise ValueError("a function")
    return given


@dataclass(frozen=True)
class Options:
    """The options of every solver. A solver adds its own in a subclass."""

    #: For each `preset`, the defaults that it changes. What the user gives overrides them.
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}

    tol: float = option(1e-8, positive, "The scaled KKT error at which the method stops.")
    feas_tol: float = option(1e-6, positive, "How far a row may be violated; never more than 1e-6.")
    max_iter: int = option(10_000, count, "The most iterations, over all attempts.")
    time_limit: float = option(
        math.inf, seconds, "The most seconds of wall time, reading included."
    )
    preset: str = option("default", choice("default"), "The variant of the method.")
    callback: Callable[[Any], Any] | None = option(
        None, _function, "Called with each `Step`; a true result stops the run."
    )
    history: bool = option(False, flag, "Keep each `Step` in `results.details.history`.")
    seed: int = option(0, count, "The seed of any random vector.")
    print_level: int = option(5, count, "0 silences the log, even with `tee`.")
    warm_start: bool = option(True, flag, "Use the multipliers in the model's export suffixes.")
    scaling: str = option(
        "auto",
        choice("auto", "gradient-based", "user-scaling", "none"),
        "Use the `scaling_factor` suffix, the gradients, both (`auto`) or neither.",
    )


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
IPOPT_ONLY = frozenset(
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
IPOPT_FAMILIES = (
    *("acceptable_", "adaptive_mu_", "derivative_test", "expect_infeasible_problem"),
    *("limited_memory_", "ma27_", "ma57_", "ma77_", "ma86_", "ma97_", "mumps_", "pardiso_"),
    *("pardisomkl_", "quality_function_", "resto_", "soft_resto_", "spral_", "watchdog_", "wsmp_"),
)

T = TypeVar("T", bound=Options)


def resolve(declared: type[T], solver: str, *layers: Mapping[str, Any]) -> T:
    """Check some layers of given options; a later layer overrides an earlier one."""
    parsers = {item.name: item.metadata["parse"] for item in fields(declared)}
    values: dict[str, Any] = {}
    ignored: dict[str, None] = {}
    for layer in layers:
        found: dict[str, Any] = {}
        for key, given in layer.items():
            spelt = str(key).removeprefix("OF_")  # Pyomo's prefix for Ipopt's option file
            name = spelt if spelt in parsers else ALIASES.get(spelt, spelt)
            if name not in parsers:
                if name not in IPOPT_ONLY and not name.startswith(IPOPT_FAMILIES):
                    near = difflib.get_close_matches(name.lower(), [*parsers, *ALIASES], 1, 0.0)[0]
                    raise OptionError(f"'{solver}' has no option '{key}'. The nearest is '{near}'.")
                ignored[name] = None
            elif given is not None:
                try:
                    value = parsers[name](given)
                except ValueError as wanted:
                    raise OptionError(
                        f"The option '{key}' of '{solver}' takes {wanted}, not {given!r}."
                    ) from None
                found[name] = min(value, found.get(name, value)) if name == "time_limit" else value
        values |= found
    if ignored:
        message = f"'{solver}' ignores these options of Ipopt: {', '.join(ignored)}."
        warnings.warn(message, OptmodelWarning, stacklevel=4)
    if "feas_tol" in values:
        values["feas_tol"] = min(values["feas_tol"], Options.feas_tol)
    return declared(**{**declared.presets.get(values.get("preset", "default"), {}), **values})
