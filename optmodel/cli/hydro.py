"""`optmodel hydro`. What its commands need is imported when they run."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ..ampl.executable import pairs
from ..errors import OptionError, OptmodelError
from .common import (
    EXIT_CODES,
    INTERRUPTED,
    ShowLog,
    SolverOptions,
    group,
    make_folder,
    plain_errors,
    register_all,
)

app = group("Schedule hydro plants on river cascades.")

CaseFolder = Annotated[
    Path, typer.Argument(metavar="CASE", help="A folder of CSV tables, or an .xlsx workbook.")
]
Out = Annotated[
    Path, typer.Option(metavar="DIR", help="The folder for the results, or an .xlsx file.")
]
SolverName = Annotated[str | None, typer.Option(help="The solver; by default, auglag.")]
TimeLimit = Annotated[float | None, typer.Option(min=0, help="Seconds for each solve.")]
Objective = Annotated[str | None, typer.Option(help="energy, thermal or dispatch.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes; by default, one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
]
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
    from ..hydro.planning.conflict import InfeasibleCaseError

    with plain_errors():
        try:
            yield
        except OptmodelError as error:
            infeasible = isinstance(error, InfeasibleCaseError)
            if isinstance(error, ValueError) and not infeasible:
                raise
            typer.echo(f"error: {error}", err=True)
            raise typer.Exit(EXIT_CODES["infeasible" if infeasible else "unknown"]) from None


def _case(path: Path, objective: str | None, settings: list[str] | None) -> Any:
    from ..hydro.case.reader import read_case

    return read_case(path, **_settings(objective, settings))


def _given(**values: Any) -> dict[str, Any]:
    """Those that the user gave. The others keep the defaults of the function that is called."""
    return {name: value for name, value in values.items() if value is not None}


def _settings(objective: str | None, given: list[str] | None) -> dict[str, Any]:
    from ..hydro.case.names import CaseError
    from ..hydro.case.settings import OVERRIDABLE, setting_name, setting_value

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
        name = setting_name(name, OVERRIDABLE)
        settings[name] = setting_value(name, text.strip(), number)
    return settings


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("--scheduler needs Dask: install optmodel's extra 'dask'.") from None
    with Client(scheduler) as client:
        yield client


def _prepare(case: Path, out: Path) -> None:
    from ..output.workbook import is_workbook

    if out.is_file() and out.samefile(case):
        raise OptionError(f"'{out}' is the case itself. Choose another name for the results.")
    make_folder(out.parent if is_workbook(out) else out)


def _policy(file: Path | None) -> Any:
    from ..hydro.uncertainty.policy import read_policy

    return None if file is None else read_policy(file)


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
    policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Value the final storage by this policy.")
    ] = None,
) -> None:
    """Solve a case, and write its schedule, a summary and a report page."""
    from ..hydro.planning import schedule
    from ..hydro.reports.text import costs_line, energy_lines
    from ..hydro.uncertainty.production import heads_vary

    with _reporting():
        study = _case(case, objective or ("dispatch" if policy else None), settings)
        _prepare(case, out)
        keywords = _given(timelimit=time_limit, options=pairs(option or []) or None)
        plan = schedule.solve(study, solver, policy=_policy(policy), tee=log, **keywords)
        paths = plan.write(out)
    typer.echo(
        f"{plan.status.title()}: objective {plan.objective:.10g} {study.units['objective']}."
    )
    if plan.status == "optimal" and heads_vary(study).any():
        typer.echo("The optimum is local: where heads vary, a better plan may exist.")
    if plan.costs:
        typer.echo(f"{costs_line(plan.costs | {'penalty': plan.penalty}).capitalize()}.")
    for line in energy_lines(plan.summary()):
        typer.echo(line)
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
    seed: Annotated[int, typer.Option(min=0, help="The seed of the series that are drawn.")] = 0,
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
    workers: Workers = None,
    resume: Annotated[
        Path | None, typer.Option(help="A file that keeps finished scenarios for a later run.")
    ] = None,
    policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also run this trained policy, as sddp.")
    ] = None,
    forecast: Annotated[
        str, typer.Option(help="The inflows that --rolling plans on: mean or conditional.")
    ] = "mean",
    scheduler: Scheduler = None,
    series: Annotated[
        int | None,
        typer.Option(
            min=1, help="Run --policy alone, on this many series of its own inflow model."
        ),
    ] = None,
    foresight: Annotated[
        bool | None,
        typer.Option(
            "--foresight/--no-foresight", help="Run perfect foresight; by default, unless --series."
        ),
    ] = None,
    quantities: Annotated[
        str | None,
        typer.Option(help="Keep only these in the table of --series: storage,marginal_cost."),
    ] = None,
) -> None:
    """Operate a case through historical or synthetic inflows, and report the spread."""
    from ..hydro.reports.series import QUANTITIES
    from ..hydro.uncertainty import many_series, simulation

    # There are two studies, and both may run: policies side by side, and a trained one alone.
    foresight = not series if foresight is None else foresight
    compared = foresight or rolling
    alone = bool(series) or not compared
    if sum(map(bool, (synthetic, years, series))) > 1:
        raise typer.BadParameter("--years, --synthetic and --series each choose the inflows.")
    if forecast != "mean" and not rolling:
        raise typer.BadParameter("--forecast is that of the rolling policy: add --rolling.")
    if alone and policy is None:
        raise typer.BadParameter("--series and --no-foresight run a trained policy: add --policy.")
    if quantities and not alone:
        raise typer.BadParameter("--quantities needs --series or --no-foresight.")
    with _reporting():
        study = _case(case, objective or ("dispatch" if policy else None), settings)
        trained = _policy(policy)
        if series:  # a policy that runs alone draws its series as it goes
            scenarios = trained.inflow_series(study, series, seed) if compared else {}
        else:
            scenarios = _scenarios(study, synthetic, seed, order, years)
        _prepare(case, out)
        options = pairs(option or []) | _given(time_limit=time_limit)
        with _executor(scheduler) as executor:
            batch: dict[str, Any] = {"executor": executor, "workers": workers}
            if alone:
                kept = quantities.replace(" ", "").split(",") if quantities else QUANTITIES
                summed_up = many_series.simulate_policy(
                    study, trained, out, series or scenarios, seed=seed, quantities=kept, **batch
                )
                _tell_series(summed_up)
            if compared:
                arguments = rolling, solver, options, trained, forecast, foresight
                done = simulation.simulate(study, scenarios, *arguments, resume=resume, **batch)
                _tell_scenarios(done, done.write(out))


def _tell_series(done: Any) -> None:
    from ..hydro.reports.text import series_lines

    for line in series_lines(done):
        typer.echo(line)
    _wrote(done.files)
    if done.interrupted:
        raise typer.Exit(INTERRUPTED)


def _tell_scenarios(done: Any, paths: list[Path]) -> None:
    from ..hydro.reports.simulation_page import FAILURES_SHOWN
    from ..hydro.reports.text import policy_lines

    policies = done.summary()["policies"]
    for kind, figures in policies.items():
        for line in policy_lines(kind, figures, done.case.units):
            typer.echo(line)
        for name, message in list(figures["failures"].items())[:FAILURES_SHOWN]:
            typer.echo(f"Scenario {name} failed. {message}", err=True)
    _wrote(paths)
    if any(figures["failures"] for figures in policies.values()):
        raise typer.Exit(EXIT_CODES["unknown"])


def _scenarios(
    study: Any, synthetic: int | None, seed: int, order: int, years: str | None
) -> dict[str, Any]:
    from ..hydro.uncertainty.inflows import historical_windows, synthetic_inflows

    if synthetic:
        return synthetic_inflows(study, synthetic, seed, order)
    windows = historical_windows(study)
    return windows if years is None else _chosen(windows, years)


def _chosen(windows: dict[str, Any], years: str) -> dict[str, Any]:
    chosen: dict[str, Any] = {}
    for part in years.split(","):
        first, _, last = (word.strip() for word in part.partition("-"))
        last = last or first
        if first not in windows or last not in windows or first > last:
            span = f"from {min(windows)} to {max(windows)}"
            raise typer.BadParameter(f"'{part}' is not a year or a range of years {span}.")
        chosen |= {year: flows for year, flows in windows.items() if first <= year <= last}
    return chosen


@app.command()
def train(
    case: CaseFolder,
    out: Annotated[Path, typer.Option(metavar="POLICY", help="The file for the policy.")],
    time_limit: Annotated[float | None, typer.Option(min=0, help="Seconds for it all.")] = None,
    iterations: Annotated[int | None, typer.Option(min=0, help="The most iterations.")] = None,
    tolerance: Annotated[
        float,
        typer.Option(min=0, help="Stop if ten iterations raise the bound by less, as a share."),
    ] = 1e-4,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed; by default, 0.")] = None,
    order: Annotated[
        int | None,
        typer.Option(min=0, help="The most months that an inflow depends on; by default, 1."),
    ] = None,
    openings: Annotated[
        str | None,
        typer.Option(
            help="The outcomes of a month: a number, by default 12, or a CSV file of them."
        ),
    ] = None,
    risk_weight: Annotated[
        float | None, typer.Option(min=0, max=1, help="The weight of CVaR; by default, 0.")
    ] = None,
    risk_tail: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="The dearest share in CVaR; by default, 0.25."),
    ] = None,
    extra_years: Annotated[
        int | None, typer.Option(min=0, help="Years past the horizon, in the place of end targets.")
    ] = None,
    keep_cuts: Annotated[
        bool, typer.Option("--keep-cuts", help="Keep every cut, and select none.")
    ] = False,
    series: Annotated[int, typer.Option(min=0, help="Series for the final mean cost.")] = 200,
    lanes: Annotated[
        int | None, typer.Option(min=1, help="The passes that can run at once; by default, 4.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the policy in --out.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that policy.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a page about the training.")
    ] = None,
    objective: Objective = None,
    settings: Settings = None,
) -> None:
    """Train a policy for inflows that are not known, by stochastic dual dynamic programming."""
    from ..hydro.reports.text import training_lines
    from ..hydro.uncertainty import training
    from ..hydro.uncertainty.openings import read_openings

    with _reporting():
        if out.is_file() and not (resume or overwrite):
            raise OptionError(f"'{out}' exists. Go on from it with --resume, or use --overwrite.")
        study = _case(case, objective or "dispatch", settings)
        method = _given(
            seed=seed,
            order=order,
            risk_weight=risk_weight,
            risk_tail=risk_tail,
            extra_years=extra_years,
            lanes=lanes,
            cut_selection=False if keep_cuts else None,
        )
        if openings is not None:
            method["openings"] = (
                int(openings) if openings.isdecimal() else read_openings(openings, study)
            )
        for path in filter(None, (out, report)):
            make_folder(path.parent)
        with _executor(scheduler) as executor:
            policy = training.train(
                study,
                out,
                resume=_policy(out if resume else None),
                time_limit=time_limit,
                iterations=iterations,
                tolerance=tolerance,
                series=series,
                executor=executor,
                workers=workers,
                progress=True,
                **method,
            )
        if report is not None:
            policy.write_report(study, report)
    for line in training_lines(policy._training(study), study.currency):
        typer.echo(line)
    typer.echo(f"Wrote {out}. With --resume, the training goes on from it.")
    raise typer.Exit(INTERRUPTED if policy.stop == "interrupted" else 0)


@app.command("import-newave")
def import_newave(
    deck: Annotated[Path, typer.Argument(metavar="DECK", help="The deck's folder, or its zip.")],
    case: Annotated[
        Path, typer.Argument(metavar="CASE", help="The folder for the new case, or an .xlsx file.")
    ],
    months: Annotated[int, typer.Option(min=1, help="The length of the horizon.")] = 60,
    outlet: Annotated[
        str | None, typer.Option(help="Keep only this plant and those above it.")
    ] = None,
    objective: Objective = None,
    settings: Settings = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a case that is in CASE.")
    ] = False,
    study_horizon: Annotated[
        bool, typer.Option("--study-horizon", help="End where the deck's study ends.")
    ] = False,
) -> None:
    """Turn a NEWAVE deck into a case."""
    from ..hydro.case.writer import write_case
    from ..hydro.newave.importer import read_newave

    with _reporting():
        given: dict[str, Any] = {"months": None if study_horizon else months}
        study, unused = read_newave(deck, outlet=outlet, **given | _settings(objective, settings))
        write_case(study, case, overwrite)
    reservoirs = sum(plant.useful_storage > 0 for plant in study.cascade.values())
    typer.echo(
        f"Wrote {case}: {len(study.cascade)} plants, {reservoirs} of them reservoirs, and "
        f"{len({unit.name for unit in study.thermals})} thermal plants, from {study.labels[0]} to "
        f"{study.labels[-1]}.\nThe objective is {study.objective} and inflow_year is "
        f"{study.inflow_year}; the table 'case' sets both."
    )
    typer.echo("\n  ".join(["In the deck, and not used:", *unused]) if unused else "All was used.")
