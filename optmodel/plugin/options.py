"""Options: declared as dataclass fields, checked, and open to the names that Ipopt uses."""

from __future__ import annotations

import difflib
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cache
from typing import Any, ClassVar, TypeVar

from ..errors import OptionError, OptmodelWarning
from . import ipopt
from .parsers import Parser, choice, count, flag, function, not_zero, positive, seconds

#: For each `preset`, the defaults that it changes. What the user gives overrides them.
Presets = Mapping[str, Mapping[str, Any]]
#: difflib's ratio, from which a name is suggested. One wrong letter of three gives 0.67, and of
#: four 0.75. Unrelated pairs, such as "tee" and "seed", give about 0.5.
LEAST_LIKENESS = 0.66
#: These are not options, but are easily taken for them.
_SOLVE_KEYWORDS = ("tee", "logfile", "load_solutions", "timelimit")


def option(default: Any, parse: Parser, doc: str) -> Any:
    """Declare an option. `parse` returns the value, or raises ValueError saying what it takes."""
    return field(default=default, metadata={"parse": parse, "doc": doc})


@dataclass(frozen=True)
class Options:
    """The options of every solver. A solver adds its own in a subclass."""

    presets: ClassVar[Presets] = {}
    #: What `as_published` changes beyond a preset. A value that the preset itself gives stays.
    published: ClassVar[Mapping[str, Any]] = {}

    tol: float = option(
        1e-8, positive, "The scaled error in the optimality conditions at which to stop."
    )
    feas_tol: float = option(
        1e-6, positive, "How far a constraint may be violated; never more than 1e-6."
    )
    max_iter: int = option(10_000, count, "The most iterations, over all attempts.")
    time_limit: float = option(
        math.inf, seconds, "The most seconds of wall time, reading included."
    )
    preset: str = option("default", str, "The variant of the method.")
    callback: Callable[[Any], Any] | None = option(
        None, function, "Called with each `Step`; a true result stops the run."
    )
    history: bool = option(False, flag, "Keep each `Step` in `results.details.history`.")
    seed: int = option(0, count, "The seed of any random vector.")
    print_level: int = option(5, count, "0 silences the log, even with `tee`.")
    warm_start: bool = option(True, flag, "Use the multipliers in the model's export suffixes.")
    scaling: str = option(
        "auto",
        choice("auto", "gradient-based", "user-scaling", "none"),
        "`auto` finds natural units, with the `scaling_factor` suffix as evidence. "
        "`gradient-based` ignores the suffix, and `user-scaling` takes its factors as they are. "
        "`none` iterates in your units.",
    )
    _: KW_ONLY
    as_published: bool = option(
        False, flag, "Undo the preset's repairs, and stop by the test of its source."
    )
    acceptable_tol: float = option(
        1e-8, positive, "If the method falls short of `tol`, a KKT residual that will do."
    )
    obj_scaling_factor: float = option(
        1.0, not_zero, "If negative, the objective's sense is reversed. Its size has no effect."
    )

    @property
    def modern(self) -> bool:
        """Whether the method may depart from its source: change units, and begin again."""
        return self.preset == "default" and not self.as_published

    @property
    def scales_by_gradients(self) -> bool:
        return self.scaling in ("auto", "gradient-based")

    def _require_preset(self, solver: str, names: Iterable[str]) -> None:
        """Refuse these options without a preset, where they would silently do nothing."""
        for name in names if self.preset == "default" else ():
            if getattr(self, name) != getattr(type(self), name):
                raise OptionError(
                    f"The option '{name}' of '{solver}' is for its classical forms. Give a "
                    f"'preset' as well: one of {', '.join(map(repr, self.presets))}."
                )


T = TypeVar("T", bound=Options)


@cache
def _parsers(declared: type[Options]) -> Mapping[str, Parser]:
    parsers = {item.name: item.metadata["parse"] for item in fields(declared)}
    parsers["preset"] = choice(*dict.fromkeys(("default", *declared.presets)))
    return parsers | dict.fromkeys(ipopt.PART_TOLERANCES, positive)


def checked_values(
    declared: type[Options], solver: str, layers: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """The options that some layers give, by our names. A later layer overrides an earlier one."""
    values: dict[str, Any] = {}
    ignored: list[str] = []
    for layer in filter(None, ipopt.with_option_file(layers)):
        found, unused = _parse_layer(layer, _parsers(declared), solver)  # type: ignore[arg-type]
        values |= found
        ignored += unused
    if ignored:
        message = f"'{solver}' ignores these options of Ipopt: {', '.join(dict.fromkeys(ignored))}."
        warnings.warn(message, OptmodelWarning, stacklevel=5)
    return values


def resolve(declared: type[T], solver: str, *layers: Mapping[str, Any]) -> T:
    """The declared options, with the values that the layers give."""
    values = checked_values(declared, solver, layers)
    if "feas_tol" in values:
        values["feas_tol"] = min(values["feas_tol"], Options.feas_tol)
    limits = [values.pop(name) for name in ipopt.PART_TOLERANCES if name in values]
    options = declared(**(_defaults(declared, solver, values) | values))
    return replace(options, tol=min(limits)) if limits and min(limits) < options.tol else options


def _parse_layer(
    layer: Mapping[str, Any], parsers: Mapping[str, Parser], solver: str
) -> tuple[dict[str, Any], list[str]]:
    """The values under our names, and the names of Ipopt's options that have no effect here."""
    found: dict[str, Any] = {}
    ignored = []
    for key, given in layer.items():
        spelt = str(key).removeprefix("OF_")  # Pyomo's prefix for Ipopt's option file
        name = spelt if spelt in parsers else ipopt.ALIASES.get(spelt, spelt)
        if name not in parsers:
            if not ipopt.is_ignored(name):
                advice = _advice(name, solver, [*parsers, *ipopt.ALIASES])
                raise OptionError(f"'{solver}' has no option '{key}'. {advice}")
            ignored.append(name)
        elif given is not None:
            if (spelt, str(given)) == ("nlp_scaling_method", "equilibration-based"):
                given = "gradient-based"
            value = _parse(parsers[name], given, f"'{key}' of '{solver}'")
            # Ipopt has several time limits, and the least of them holds.
            found[name] = min(value, found.get(name, value)) if name == "time_limit" else value
    return found, ignored


def _parse(parser: Parser, given: Any, title: str) -> Any:
    try:
        return parser(given)
    except (TypeError, ValueError) as error:
        # A type such as `float` says what went wrong, not what it takes.
        wanted = f"a value of type {parser.__name__}" if isinstance(parser, type) else error
        raise OptionError(f"The option {title} takes {wanted}, not {given!r}.") from None


def _advice(name: str, solver: str, known: list[str]) -> str:
    """What a user who typed this name may have meant. A name that is not near is no help."""
    name = name.lower()
    if name in _SOLVE_KEYWORDS:
        return f"Give '{name}' to `solve` itself, as in solve(model, {name}=...)."
    near = difflib.get_close_matches(name, known, 1, LEAST_LIKENESS)
    near = near or [word for word in known if name.startswith(word) or word.startswith(f"{name}_")]
    if near:
        return f"The nearest is '{near[0]}'."
    return "`optmodel solvers NAME` lists the options of a solver."


def _defaults(declared: type[Options], solver: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """What the preset and `as_published` change."""
    preset = values.get("preset", "default")
    changes = dict(declared.presets.get(preset, {}))
    if not values.get("as_published"):
        return changes
    if preset == "default":
        names = ", ".join(map(repr, declared.presets)) or "none"
        raise OptionError(
            f"'as_published' needs a 'preset' that names whose method '{solver}' is to run. "
            f"Its presets: {names}."
        )
    return dict(declared.published) | changes
