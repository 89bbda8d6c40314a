"""The hydro plants of a deck, and what changes at them from month to month."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..case import months as calendar
from ..case.cascade import Array, Plant, polynomial
from ..case.changes import Change
from .blocks import Blocks
from .deck import Deck, block
from .registry import MONTHS, Family, Record, curve, largest_spill, tailrace
from .study import Calendar, General

#: A tailrace curve must hold for the record flood, and for this many times the turbines' flow.
FLOOD_FACTOR = 1.5


@dataclass
class Expansion:
    """The months in which a new lake fills, and (month, MW, set) for each new machine."""

    filling: range = range(0)
    share_filled: float = 0.0
    machines: list[tuple[int, float, int]] = field(default_factory=list)


def expansions(deck: Deck) -> dict[int, Expansion]:
    found: dict[int, Expansion] = {}
    own = None
    for line in deck.lines("exph.dat", 3):
        if line.field(0, 4) == "9999" or not line.text.strip():
            continue
        if line.field(0, 4):
            own = found.setdefault(line.whole(0, 4), Expansion())
        if own is None:
            raise line.error("The code of the plant is missing.")
        if line.field(18, 7):
            own.filling = range(line.date(18), line.date(18) + line.whole(31, 2, 0))
            own.share_filled = line.number(35, 7, 0.0) / 100
        if line.field(44, 7):
            own.machines.append((line.date(44), line.number(52, 6), line.whole(63, 2, 1)))
    return found


def withdrawals(
    deck: Deck, general: General, heirs: Mapping[int, int]
) -> dict[int, dict[int, float]]:
    """By plant and month. `heirs` has the next plant below each one that is not in the study."""
    found: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for line in block(deck.lines("dsvagua.dat", 2, general.on("withdrawals"))):
        code = line.whole(6, 3)
        code = heirs.get(code, code) if line.whole(94, 4, 0) else code
        for month, added in line.year(line.field(0, 4), 9, 7).items():
            found[code][month] -= added
    return found


def least_powers(
    deck: Deck, general: General, when: Calendar, blocks: Blocks
) -> dict[int, list[float]]:
    found: dict[int, dict[int, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for line in block(deck.lines("ghmin.dat", 2, general.on("least_power"))):
        if line.field(8, 4).upper() not in ("PRE", "POS"):
            for k in blocks.meant(line.whole(14, 1, 0)):
                found[line.whole(0, 3)][k][line.date(5)] = line.number(17, 6)
    return {
        code: blocks.mean({k: when.onwards(values, 0.0) for k, values in own.items()}, 0.0)
        for code, own in found.items()
    }


@dataclass(frozen=True)
class Site:
    """All that the deck's files say of one plant."""

    entry: Any
    record: Record
    flows: Array
    families: list[Family]
    expansion: Expansion
    withdrawal: list[float]
    power_min: list[float]


def plant_at(
    site: Site, deck: Deck, general: General, when: Calendar, **identity: Any
) -> tuple[Plant, list[Change]]:
    fields = site.record.fields
    # Only monthly regulation carries water over; the others' "0 %" does not mean empty.
    stores = fields["tipo_regulacao"] == "M"
    low = fields["volume_minimo" if stores else "volume_referencia"]
    high = fields["volume_maximo" if stores else "volume_referencia"]
    fill = 0.0 if site.entry.usina_existente == "NE" else site.entry.volume_inicial_percentual / 100
    start = low + fill * (high - low)
    start = float(np.clip(round(start, 6), low, high)) if 0 <= fill <= 1 else start
    availability = round((1 - fields["teif"] / 100) * (1 - fields["ip"] / 100), 8)
    series = _series(site, deck, general, when, (low, high), availability)
    turbines = float(series["turbine_max"].max())
    capacity = float(series["power_max"].max())
    flood = max(float(site.flows.max()), FLOOD_FACTOR * turbines)
    spill_counts = bool(fields["influencia_vertimento_canal_fuga"] == 1)
    reach = flood + turbines if spill_counts else turbines
    levels = tailrace(fields, site.families, min(float(site.flows.mean()), reach), reach)
    # The limit keeps the outflow within the range of the curve.
    limited = spill_counts and any(levels[1:])
    in_percent = fields["tipo_perda"] == 1
    forebay = curve(fields, "volume_cota")
    own = {"storage_min": low, "storage_max": high, "turbine_max": turbines, "power_max": capacity}
    for name in "outflow_min", "turbine_min", "power_min", "withdrawal":
        own[name] = float(series[name][0]) * (not np.ptp(series[name]))
    plant = Plant(
        productivity=fields["produtibilidade_especifica"]
        * (1 - in_percent * fields["perdas"] / 100),
        forebay=forebay,
        storage_start=start,
        storage_end=start if high > low else None,
        spill_max=largest_spill(levels, flood, turbines) if limited else None,
        tailrace=levels,
        tailrace_mean=fields["canal_fuga_medio"],
        spill_raises_tailrace=spill_counts,
        loss=0.0 if in_percent else fields["perdas"],
        capacity=capacity,
        availability=availability,
        **_surfaces(forebay, curve(fields, "cota_area"), low, high),
        **own,
        **identity,
    )
    return plant, _changes(plant, site, series, when)


def _series(
    site: Site,
    deck: Deck,
    general: General,
    when: Calendar,
    storage: tuple[float, float],
    availability: float,
) -> dict[str, Array]:
    """The fields of `Change`, each over the months of the case."""
    fields, dated = site.record

    def onwards(kind: str, before: float, on: bool = True) -> Array:
        if dated[kind] and not on:
            deck.skip("modif.dat", f"the records {kind}, switched off in dger.dat")
        return np.array(when.onwards(dated[kind] if on else {}, before), float)

    low, high = storage
    if low == high and any(dated[kind] for kind in ("VMAXT", "VMINT", "VMINP")):
        deck.skip("modif.dat", "limits on the storage of run-of-river plants")
    if low < high and dated["CMONT"]:
        deck.skip("modif.dat", "the records CMONT of reservoirs")
    months = np.array(when.horizon)
    flow, power = _machines(site, months)
    filling = site.expansion.filling
    top = np.where(months < filling.stop, low, onwards("VMAXT", high).clip(low, high))
    least = np.maximum(onwards("VMINT", low), onwards("VMINP", low, general.on("reserves")))
    dead = low * (1 - site.expansion.share_filled) / max(len(filling), 1)
    seconds = 86400 * np.array([calendar.days(month) for month in when.horizon])
    outflows = not general.value("no_least_outflow", 0)
    limited = general.value("turbine_limits", 1)  # 1 both, 2 the upper, 3 the lower
    cap = onwards("TURBMAXT", np.inf, limited in (1, 2)) / (availability or 1.0)
    outflow_min = onwards("VAZMINT", fields["vazao_minima_historica"], outflows)
    series = {
        "storage_min": np.clip(least, low, top),
        "storage_max": top,
        "outflow_min": outflow_min * outflows * (months >= filling.start),
        "turbine_min": onwards("TURBMINT", 0.0, limited in (1, 3)),
        "turbine_max": np.minimum(flow, cap),
        "power_min": np.array(site.power_min),
        "power_max": power,
        "withdrawal": site.withdrawal + np.isin(months, filling) * dead * 1e6 / seconds,
        "forebay_level": onwards("CMONT", np.nan) if low == high else months * np.nan,
        "tailrace_level": onwards("CFUGA", np.nan),
    }
    series = {name: values.round(6) for name, values in series.items()}
    return series | {name: series[name].clip(low, high) for name in ("storage_min", "storage_max")}


def _machines(site: Site, months: Any) -> tuple[Array, Array]:
    """The flow and the power of the machines that stand in each month."""
    fields = site.record.fields
    flow, power = np.zeros((2, len(months)))
    sets = 0 if site.entry.usina_existente == "NE" else int(fields["numero_conjuntos_maquinas"])
    for k in range(1, sets + 1):
        flow += fields[f"maquinas_conjunto_{k}"] * fields[f"vazao_nominal_conjunto_{k}"]
        power += fields[f"maquinas_conjunto_{k}"] * fields[f"potencia_nominal_conjunto_{k}"]
    for month, megawatts, k in site.expansion.machines:
        flow += (months >= month) * fields[f"vazao_nominal_conjunto_{k}"]
        power += (months >= month) * megawatts
    return flow, power


def _surfaces(forebay: list[float], area: list[float], low: float, high: float) -> dict[str, Any]:
    """The ends of the straight line that fits the lake's surface best."""
    shares = np.linspace(0, 1, 21)
    surface = polynomial(area, polynomial(forebay, low + shares * (high - low)))
    least, most = np.polyval(np.polyfit(shares, surface, 1), [0, 1]).clip(0).round(4).tolist()
    return {"surface_min": least if low < high and most else None, "surface_max": most}


def _changes(plant: Plant, site: Site, series: Mapping[str, Array], when: Calendar) -> list[Change]:
    spans: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for name, values in series.items():
        own = getattr(plant, name, None)
        others = [None if value == own or value != value else value for value in values.tolist()]
        for value, first, last in when.runs(others):
            if value is not None:
                spans[first, last][name] = value
    filled = site.expansion.filling.stop
    since = calendar.label(filled) if filled > when.horizon[0] else None
    depths = [site.record.fields[f"evaporacao_{month}"] for month in MONTHS]
    return [
        *(
            Change(plant.name, since, every=k, evaporation=depth)
            for k, depth in enumerate(depths, 1)
            if depth and plant.surface_max
        ),
        *(Change(plant.name, *span, **values) for span, values in sorted(spans.items())),
    ]
