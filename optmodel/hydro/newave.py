"""Import a deck of NEWAVE, the model with which Brazil plans its hydrothermal operation.

The text files and the registry are read by `inewave`. docs/hydro-newave.md lists what is read, what
is left out, and the traps of the format.
"""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from . import months as calendar
from .cascade import Array, Cascade, Plant, polynomial
from .case import Case, Monthly
from .grid import Link, Thermal
from .names import CaseError, fold, nearest
from .settings import OF_CASE, setting_name
from .tables import decode, find_file

#: A least outflow is cut to this share of the least natural flow, which a drought can always give.
OUTFLOW_CUT = 0.9
#: The largest outflow is the record flood, or this many times the turbines' flow.
FLOOD_FACTOR = 1.5
#: A tailrace curve is trusted if, up to the largest outflow, it dips and rises less than this (m).
TAILRACE_DIP, TAILRACE_RISE = 0.5, 35.0
#: `inewave` dates the rows of the years after the study in 9999, and those before it in year 1.
STUDY_YEARS = range(1900, 9999)
REGISTRY_BYTES = {count * size for count in (320, 600) for size in (792, 832)}
LEFT_OUT = (
    "evaporation, withdrawals, hydro outages, maintenance, load blocks, least interchange, deficit "
    "tiers past the first, plants not yet built, and all of modif.dat but VAZMIN"
)
ABSENT = ("NE", "NC")  # not built; not considered


def import_newave(
    deck: str | os.PathLike[str],
    months: int = 60,
    outlet: str | None = None,
    only: Collection[str] | None = None,
    **settings: Any,
) -> Case:
    """The case of a deck's folder, in hm3, m3/s and MW, with the whole record of natural flows.

    `outlet` keeps a plant and those above it. `only` keeps the plants named, and the others pass
    their natural flow. Both take names or codes, and leave the electrical side out. `settings`
    are further fields of the `Case`.
    """
    for name in settings:
        setting_name(name, OF_CASE)
    files = _Deck(Path(deck))
    with files.reading("confhd.dat") as file:
        entries = {row.codigo_usina: row for row in _rows(file.usinas)}
        below = _rivers(entries)
        years = range(
            int(file.usinas.ano_inicio_historico.min()),
            int(file.usinas.ano_fim_historico.max()) + 1,
        )
    names = _distinct({code: entries[code].nome_usina for code in below})
    below = _selection(below, names, outlet, only)
    with files.reading("sistema.dat") as system:
        areas = {r.codigo_submercado: r.nome_submercado for r in _rows(system.custo_deficit)}
        demand = _by_area(system.mercado_energia, areas)
    with files.reading("modif.dat") as file:
        least = _least_outflows(file, entries, below)
    with files.reading("hidr.dat") as file:
        registry = file.cadastro
        flows = files.flows(len(registry), {names[c]: entries[c].posto for c in below}, years)
        plants = [
            _plant(
                registry.loc[code],
                entries[code].volume_inicial_percentual / 100,
                least.get(code),
                float(flows[names[code]].max()),
                name=names[code],
                downstream=names.get(down),
                area=areas.get(registry.loc[code].submercado),
            )
            for code, down in below.items()
        ]
    # The file may go on past the declared history, with forecasts and zeros.
    record = Monthly(f"{years[0]}-01", {i: q[: 12 * len(years)] for i, q in flows.items()})
    given: dict[str, Any] = {
        "name": f"NEWAVE deck of {demand.first}",
        "start": demand.first,
        "months": months,
        "inflow_year": "mean",
        "inflow_kind": "natural",
        "currency": "R$",
        "outflow_cut": OUTFLOW_CUT,
        "complement_of": "capacity",
    }
    case = Case(Cascade(plants), record, **given)
    if outlet is None and only is None:
        given |= _grid(files, system, areas, demand, case.horizon)
    return Case(case.cascade, record, **given | settings)


class _Deck:
    def __init__(self, folder: Path) -> None:
        try:
            from inewave import newave
        except ImportError:
            raise CaseError(
                "Reading a NEWAVE deck needs the package inewave: install optmodel's extra "
                "'newave', or run 'pip install inewave'."
            ) from None
        self.folder, self.readers = folder, newave

    def _content(self, name: str) -> bytes:
        path = find_file(self.folder, name)
        if path is None:
            raise CaseError(f"The deck in {self.folder} has no {name}.")
        return path.read_bytes()

    @contextmanager
    def reading(self, name: str) -> Iterator[Any]:
        """The file as `inewave` reads it. What then fails on its content is blamed on it."""
        raw = self._content(name)
        if name == "hidr.dat" and len(raw) not in REGISTRY_BYTES:
            raise CaseError(f"hidr.dat has {len(raw)} bytes, which is no registry of plants.")
        content = raw if name == "hidr.dat" else "\n".join([*decode(raw).splitlines(), ""])
        # `inewave` would wait for ever for the end of an open block.
        if name == "sistema.dat" and content.split()[-1:] != ["999"]:
            raise CaseError("sistema.dat is cut short: its last block does not end with 999.")
        try:
            yield getattr(self.readers, name.removesuffix(".dat").title()).read(content)
        except CaseError as error:
            raise error if ".dat" in str(error) else CaseError(f"{name}: {error}") from None
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise CaseError(f"{name} is not laid out as NEWAVE expects ({error!r}).") from error

    def flows(self, width: int, stations: dict[str, int], years: range) -> dict[str, Array]:
        """Natural flows by plant. `inewave` gives the same table, but takes seconds."""
        raw = self._content("vazoes.dat")
        if len(raw) % (4 * width) or len(raw) < 4 * width * 12 * len(years):
            raise CaseError(
                f"vazoes.dat has {len(raw)} bytes, which is not whole months of {width} stations "
                f"from {years[0]} to {years[-1]}."
            )
        table = np.frombuffer(raw, "<i4").reshape(-1, width)
        for name, station in stations.items():
            if not 1 <= station <= width:
                raise CaseError(f"confhd.dat: plant '{name}' has the unknown station {station}.")
        return {
            name: table[:, int(station) - 1].astype(float) for name, station in stations.items()
        }


def _rows(frame: Any) -> list[Any]:
    return [] if frame is None else list(frame.itertuples())


def _count(date: Any) -> int:
    return 12 * date.year + date.month - 1


def _distinct(names: dict[int, str]) -> dict[int, str]:
    """Names are cut at 12 letters, so two may be the same: their codes then tell them apart."""
    uses = Counter(map(fold, names.values()))
    return {c: name if uses[fold(name)] == 1 else f"{name} ({c})" for c, name in names.items()}


def _rivers(entries: dict[int, Any]) -> dict[int, int]:
    """For each real, built plant, the next such plant down the river, or 0.

    A fictitious plant is the powerless twin of the real one at its station. Where a river leaves
    its subsystem, only the twin shows how it goes on.
    """
    twins = {c: e for c, e in entries.items() if e.nome_usina.upper().startswith("FICT")}
    real = {c: e for c, e in entries.items() if c not in twins and e.usina_existente not in ABSENT}
    at_station = {entry.posto: code for code, entry in real.items()}
    twin_at = {entry.posto: entry for entry in twins.values() if entry.codigo_usina_jusante}

    def next_real(code: int) -> int:
        step = twin_at.get(real[code].posto, real[code])
        for _ in entries:
            down = step.codigo_usina_jusante
            if down == 0 or down in real:
                return down
            if down not in entries:
                raise CaseError(f"Plant '{step.nome_usina}' flows into the unknown code {down}.")
            step = entries[down]
            if down in twins and at_station.get(step.posto, code) != code:
                return at_station[step.posto]
        raise CaseError(f"The river below plant '{real[code].nome_usina}' is a cycle.")

    below = {code: next_real(code) for code in real}
    for code in below:
        if len(_course(below, code)) > len(below):
            raise CaseError(f"The river below plant '{real[code].nome_usina}' is a cycle.")
    return below


def _course(below: dict[int, int], code: int) -> list[int]:
    """A plant and those below it. On a cycle it stops one past the number of plants."""
    course = [code]
    while below[course[-1]] and len(course) <= len(below):
        course.append(below[course[-1]])
    return course


def _selection(
    below: dict[int, int], names: dict[int, str], outlet: str | None, only: Collection[str] | None
) -> dict[int, int]:
    """The rivers of the chosen plants, one after another and upstream first."""
    codes = {key: code for code, name in names.items() for key in (fold(name), str(code))}

    def find(name: str) -> int:
        if fold(str(name)) not in codes:
            raise CaseError(f"The deck has no plant '{name}'.{nearest(str(name), names.values())}")
        return codes[fold(str(name))]

    courses = {code: _course(below, code) for code in (below if only is None else map(find, only))}
    if outlet is not None:
        courses = {code: course for code, course in courses.items() if find(outlet) in course}
    order = sorted(courses, key=lambda code: (courses[code][-1], -len(courses[code]), code))
    return {code: next((c for c in courses[code][1:] if c in courses), 0) for code in order}


def _least_outflows(
    modif: Any, entries: dict[int, Any], codes: Collection[int]
) -> dict[int, float]:
    return {
        code: float(change.vazao)
        for code in codes
        if entries[code].usina_modificada
        for change in modif.modificacoes_usina(code) or ()
        if type(change).__name__ == "VAZMIN"
    }


def _single(value: float) -> float:
    """The number as it was typed: the shortest that gives the registry's four bytes."""
    return float(str(np.float32(value))) if float(np.float32(value)) == value else float(value)


def _plant(row: Any, fill: float, least: float | None, flood: float, **identity: Any) -> Plant:
    # Only monthly regulation carries water over; the others' "0 %" does not mean empty.
    monthly = row.tipo_regulacao == "M"
    low = _single(row.volume_minimo if monthly else row.volume_referencia)
    high = _single(row.volume_maximo if monthly else row.volume_referencia)
    start = low + fill * (high - low)
    start = float(np.clip(round(start, 6), low, high)) if 0 <= fill <= 1 else start
    sets = range(1, int(row.numero_conjuntos_maquinas) + 1)
    turbines, capacity = (
        sum(row[f"maquinas_conjunto_{k}"] * _single(row[f"{size}_conjunto_{k}"]) for k in sets)
        for size in ("vazao_nominal", "potencia_nominal")
    )
    flood = max(flood, FLOOD_FACTOR * turbines)
    spill_counts = bool(row.influencia_vertimento_canal_fuga == 1)
    tailrace = [_single(row[f"a{j}_jusante_1"]) for j in range(5)]
    if not any(tailrace) or not _is_tame(tailrace, flood if spill_counts else turbines):
        tailrace = [_single(row.canal_fuga_medio)]
    loss, in_percent = _single(row.perdas), row.tipo_perda == 1
    return Plant(
        turbine_max=turbines,
        productivity=_single(row.produtibilidade_especifica) * (1 - in_percent * loss / 100),
        forebay=[_single(row[f"a{j}_volume_cota"]) for j in range(5)],
        storage_min=low,
        storage_max=high,
        storage_start=start,
        storage_end=start if high > low else None,
        outflow_min=row.vazao_minima_historica if least is None else least,
        spill_max=flood - turbines,
        tailrace=tailrace,
        spill_raises_tailrace=spill_counts,
        loss=0.0 if in_percent else loss,
        capacity=round(capacity, 6),
        **identity,
    )


def _is_tame(curve: Sequence[float], reach: float) -> bool:
    """A quartic goes wild past its fitted range, and an optimiser would spill to gain head."""
    levels = polynomial(curve, np.linspace(0, reach, 101))
    dip = (np.maximum.accumulate(levels) - levels).max()
    return bool(dip < TAILRACE_DIP and levels[-1] - levels[0] < TAILRACE_RISE)


def _dated(frame: Any) -> list[Any]:
    return [r for r in _rows(frame) if r.data.year in STUDY_YEARS and not np.isnan(r.valor)]


def _by_area(frame: Any, areas: dict[int, str], span: range | None = None) -> Monthly:
    """A table's sums by area. With no `span`, it runs over the months that have a value."""
    sums: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for row in _dated(frame):
        sums[row.codigo_submercado][_count(row.data)] += row.valor
    lacking = 0.0 if span else np.nan
    span = span or range(min(map(min, sums.values())), max(map(max, sums.values())) + 1)
    series = {areas[a]: [values.get(m, lacking) for m in span] for a, values in sums.items()}
    return Monthly(calendar.label(span[0]), series)


def _grid(
    files: _Deck, system: Any, areas: dict[int, str], demand: Monthly, horizon: range
) -> dict[str, Any]:
    """The fields of the electrical side. Months past the study repeat its last year."""
    study = demand.span
    dates = [m if m in study else study[-1] - (study[-1] - m) % 12 for m in horizon]
    if min(dates) < study[0]:
        raise CaseError(f"sistema.dat has {len(study)} months of demand, too few to repeat a year.")
    prices: dict[str, float | None] = dict.fromkeys(areas.values())
    for row in _rows(system.custo_deficit):
        if row.patamar_deficit == 1 and row.nome_submercado in demand:
            prices[row.nome_submercado] = row.custo
    limits: dict[tuple[int, ...], dict[int, float]] = defaultdict(dict)
    for row in _dated(system.limites_intercambio):
        if not getattr(row, "flag", 0):  # a flag marks a least interchange, not a limit
            ends = row.submercado_de, row.submercado_para
            limits[ends[::-1] if row.sentido else ends][_count(row.data)] = row.valor
    links = [
        Link(_area(areas, a, "sistema.dat"), _area(areas, b, "sistema.dat"), limit, first, last)
        for (a, b), values in limits.items()
        for limit, first, last in _runs([values.get(date, 0.0) for date in dates], horizon)
    ]

    def repeated(table: Monthly) -> Monthly:
        return Monthly(table.first, {a: v[np.array(dates) - study[0]] for a, v in table.items()})

    small = system.geracao_usinas_nao_simuladas
    return {
        "demand": repeated(demand),
        "other_supply": repeated(_by_area(small, areas, study)) if _dated(small) else None,
        "areas": prices,
        "links": links,
        "thermals": _thermals(files, areas, dates, horizon),
    }


def _area(areas: dict[int, str], code: int, file: str) -> str:
    if code not in areas:
        raise CaseError(f"{file} names the unknown subsystem {code}.")
    return areas[code]


def _runs(values: Sequence[Any], horizon: range) -> Iterator[tuple[Any, str, str]]:
    """Each stretch of equal values, with its first and last month."""
    for value, run in groupby(zip(values, horizon, strict=True), key=lambda pair: pair[0]):
        span = [month for _, month in run]
        yield value, calendar.label(span[0]), calendar.label(span[-1])


def _thermals(
    files: _Deck, areas: dict[int, str], dates: Sequence[int], horizon: range
) -> list[Thermal]:
    changes = defaultdict(list)

    def note(code: int, kind: str, value: float, row: Any) -> None:
        open_ended = row.data_fim is None or row.data_fim != row.data_fim  # not a time
        last = np.inf if open_ended else _count(row.data_fim)
        changes[code, kind].append((_count(row.data_inicio), last, value))

    def current(code: int, kind: str, date: int, default: float) -> float:
        dated = (value for a, b, value in reversed(changes[code, kind]) if a <= date <= b)
        return next(dated, default)

    with files.reading("expt.dat") as file:
        for row in _rows(file.expansoes):
            note(row.codigo_usina, row.tipo, row.modificacao, row)
    with files.reading("clast.dat") as file:
        prices = {(r.codigo_usina, r.indice_ano_estudo): r.valor for r in _rows(file.usinas)}
        for row in _rows(file.modificacoes):
            note(row.codigo_usina, "price", row.custo, row)
    with files.reading("term.dat") as file:
        registry = {(row.codigo_usina, row.mes): row for row in _rows(file.usinas)}

    def state(unit: Any, date: int) -> tuple[float, float, float] | None:
        code, year = unit.codigo_usina, date // 12 - dates[0] // 12 + 1
        row = registry.get((code, 13 if year > 1 else date % 12 + 1))  # 13: the later years
        if row is None or (unit.classe, year) not in prices:
            lacking = "term.dat" if row is None else "clast.dat"
            raise CaseError(f"{lacking} lacks the thermal plant '{unit.nome_usina}'.")
        standing = unit.usina_existente == "EX"  # the others have only what expt.dat gives them
        high = current(code, "POTEF", date, row.potencia_instalada * standing)
        high *= current(code, "FCMAX", date, row.fator_capacidade_maximo) / 100
        high *= 1 - current(code, "TEIFT", date, row.teif) / 100
        high *= 1 - current(code, "IPTER", date, row.indisponibilidade_programada) / 100
        low = current(code, "GTMIN", date, row.geracao_minima * standing)
        price = current(unit.classe, "price", date, prices[unit.classe, year])
        return (round(high, 6), price, round(min(low, high), 6)) if high else None

    with files.reading("conft.dat") as file:
        units = [unit for unit in _rows(file.usinas) if unit.usina_existente != "NC"]
        names = _distinct({unit.codigo_usina: unit.nome_usina for unit in units})
        return [
            Thermal(names[unit.codigo_usina], _area(areas, unit.submercado, "conft.dat"), *v, *span)
            for unit in units
            for v, *span in _runs([state(unit, date) for date in dates], horizon)
            if v is not None
        ]
