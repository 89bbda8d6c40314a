"""`optmodel hydro`. What its commands need is imported when they run."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ..ampl.executable import pairs
from ..errors import OptmodelError
from .common import (
    EXIT_CODES,
    ShowLog,
    SolverOptions,
    group,
    make_folder,
    plain_errors,
    register_all,
)

app = group("Schedule hydro plants on river cascades.")

CaseFolder = Annotated[Path, typer.Argument(metavar="CASE", help="The folder of CSV tables.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
SolverName = Annotated[str | None, typer.Option(help="The solver; by default, auglag.")]
TimeLimit = Annotated[float | None, typer.Option(min=0, help="Seconds for each solve.")]
Objective = Annotated[str | None, typer.Option(help="energy, thermal or dispatch.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="SETTING=VALUE", help="A setting of case.csv, such as inflow_year=1951."
    ),
]


@contextmanager
def _reporting() -> Iterator[None]:
    """A sound case that has no plan ends with the code of that status."""
    register_all()
    from ..hydro.conflict import InfeasibleCaseError

    with plain_errors():
        try:
            yield
        except OptmodelError as error:
            infeasible = isinstance(error, InfeasibleCaseError)
            if isinstance(error, ValueError) and not infeasible:
                raise
            typer.echo(f"error: {error}", err=True)
            raise typer.Exit(EXIT_CODES["infeasible" if infeasible else "unknown"]) from None


def _settings(objective: str | None, given: list[str] | None) -> dict[str, Any]:
    from ..hydro.names import CaseError
    from ..hydro.settings import OF_CASE, setting_name, setting_value

    def number(text: str) -> float:
        try:
            return float(text)
        except ValueError:
            raise CaseError(f"'{text}' is not a number, with a decimal point.") from None

    settings = {}
    for pair in [*(given or ()), *([f"objective={objective}"] if objective else ())]:
        name, equals, text = pair.partition("=")
        if not equals:
            raise CaseError(f"--set takes SETTING=VALUE, not '{pair}'.")
        name = setting_name(name, (*OF_CASE, "decimal", "head_degree"))
        settings[name] = setting_value(name, text.strip(), number)
    return settings


def _wrote(paths: list[Path]) -> None:
    typer.echo(f"Wrote {', '.join(path.name for path in paths)} in {paths[0].parent}.")


@app.command()
def solve(
    case: CaseFolder,
    out: Out,
    objective: Objective = None,
    settings: Settings = None,
    solver: SolverName = None,
    option: SolverOptions = None,
    time_limit: TimeLimit = None,
    log: ShowLog = False,
) -> None:
    """Solve a case, and write its schedule, a summary and a report page."""
    from ..hydro import schedule
    from ..hydro.reader import read_case

    with _reporting():
        study = read_case(case, **_settings(objective, settings))
        make_folder(out)
        given = {"timelimit": time_limit, "options": pairs(option or []) or None}
        keywords: dict[str, Any] = {key: v for key, v in given.items() if v is not None}
        plan = schedule.solve(study, solver, tee=log, **keywords)
        paths = plan.write(out)
    typer.echo(
        f"{plan.status.title()}: objective {plan.objective:.10g} {study.units['objective']}."
    )
    for remark in plan.remarks:
        typer.echo(remark)
    _wrote(paths)
    raise typer.Exit(EXIT_CODES[plan.status])


@app.command()
def simulate(
    case: CaseFolder,
    out: Out,
    synthetic: Annotated[
        int | None, typer.Option(min=1, help="Draw this many series, in place of the history.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the synthetic series.")] = 0,
    order: Annotated[int, typer.Option(min=1, help="The order of their model.")] = 2,
    years: Annotated[
        str | None, typer.Option(help="Only the windows that begin in these: 1949-1955,2012.")
    ] = None,
    rolling: Annotated[
        bool, typer.Option("--rolling", help="Also run the policy that does not know the future.")
    ] = False,
    objective: Objective = None,
    settings: Settings = None,
    solver: SolverName = None,
    option: SolverOptions = None,
    time_limit: TimeLimit = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes; by default, one for each core.")
    ] = None,
    resume: Annotated[
        Path | None, typer.Option(help="A file that keeps finished scenarios for a later run.")
    ] = None,
) -> None:
    """Operate a case through historical or synthetic inflows, and report the spread."""
    from ..hydro import inflows, simulation
    from ..hydro.reader import read_case
    from ..hydro.report import POLICIES, amount

    if synthetic and years:
        raise typer.BadParameter("--years chooses historical windows: leave out --synthetic.")
    with _reporting():
        study = read_case(case, **_settings(objective, settings))
        if synthetic:
            scenarios = inflows.synthetic_inflows(study, synthetic, seed, order)
        else:
            scenarios = _chosen(inflows.historical_windows(study), years)
        make_folder(out)
        options: dict[str, Any] = dict(pairs(option or []))
        if time_limit is not None:
            options["time_limit"] = time_limit
        done = simulation.simulate(
            study, scenarios, rolling, solver, options, workers=workers, resume=resume
        )
        paths = done.write(out)
    policies = done.summary()["policies"]
    for policy, figures in policies.items():
        line = f"{POLICIES[policy][0]}: {figures['scenarios']} of {len(scenarios)} scenarios solved"
        line += f", {figures['optimal']} proved optimal"
        if figures["scenarios"]:
            mean, low, high = (amount(figures["objective"][k]) for k in ("mean", "min", "max"))
            line += f"; objective {mean} {study.units['objective']}, from {low} to {high}"
        if figures.get("shortfall_risk"):
            line += f"; mean penalty for missed targets {amount(figures['penalty']['mean'])}"
        if "deficit_risk" in figures:
            line += f"; deficit risk {100 * figures['deficit_risk']:.1f} %"
        typer.echo(line.replace("\u00a0", " ") + ".")
        for name, message in list(figures["failures"].items())[:3]:
            typer.echo(f"Scenario {name} failed. {message}", err=True)
    _wrote(paths)
    if any(figures["failures"] for figures in policies.values()):
        raise typer.Exit(EXIT_CODES["unknown"])


def _chosen(windows: dict[str, Any], years: str | None) -> dict[str, Any]:
    if years is None:
        return windows
    chosen: dict[str, Any] = {}
    for part in years.split(","):
        first, _, last = (word.strip() for word in part.partition("-"))
        if first not in windows or (last or first) not in windows or first > (last or first):
            span = f"from {min(windows)} to {max(windows)}"
            raise typer.BadParameter(f"'{part}' is not a year or a range of years {span}.")
        chosen |= {
            year: flows for year, flows in windows.items() if first <= year <= (last or first)
        }
    return chosen


@app.command("import-newave")
def import_newave(
    deck: Annotated[Path, typer.Argument(metavar="DECK", help="The folder of the deck's files.")],
    case: Annotated[Path, typer.Argument(metavar="CASE", help="The folder for the new case.")],
    months: Annotated[int, typer.Option(min=1, help="The length of the horizon.")] = 60,
    outlet: Annotated[
        str | None, typer.Option(help="Keep only this plant and those above it.")
    ] = None,
    objective: Objective = None,
    settings: Settings = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a case that is in CASE.")
    ] = False,
) -> None:
    """Turn a NEWAVE deck into a case."""
    from ..hydro import newave
    from ..hydro.writer import write_case

    with _reporting():
        given: dict[str, Any] = {"months": months} | _settings(objective, settings)
        study = newave.import_newave(deck, outlet=outlet, **given)
        write_case(study, case, overwrite)
    reservoirs = sum(plant.useful_storage > 0 for plant in study.cascade.values())
    typer.echo(
        f"Wrote {case}: {len(study.cascade)} plants, {reservoirs} of them reservoirs, and "
        f"{len({unit.name for unit in study.thermals})} thermal plants, from {study.labels[0]} to "
        f"{study.labels[-1]}.\nThe objective is {study.objective} and inflow_year is "
        f"{study.inflow_year}; case.csv sets both.\nNot read: {newave.LEFT_OUT}."
    )
