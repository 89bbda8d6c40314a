"""A plant's record in hidr.dat, as modif.dat changes it, and its tailrace curve."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..case.cascade import polynomial
from .deck import Deck, Line

MONTHS = "JAN FEV MAR ABR MAI JUN JUL AGO SET OUT NOV DEZ".split()
#: The records of modif.dat that replace one field; one of a set of machines; five coefficients.
SINGLE = {
    "NUMCNJ": "numero_conjuntos_maquinas",
    "PRODESP": "produtibilidade_especifica",
    "TEIF": "teif",
    "IP": "ip",
    "PERDHIDR": "perdas",
    "VAZMIN": "vazao_minima_historica",
}
OF_SET = {"NUMMAQ": "maquinas", "POTEFE": "potencia_nominal", "POTEF": "potencia_nominal"}
CURVES = {"VOLCOTA": "volume_cota", "COTAREA": "cota_area"}
VOLUMES = {"VOLMIN": "volume_minimo", "VOLMAX": "volume_maximo"}
#: Those that hold from a month on.
DATED = "VMAXT VMINT VMINP VAZMINT TURBMAXT TURBMINT CFUGA CMONT".split()
#: A tailrace curve is trusted if, up to the largest outflow, it dips less than this (m),
TAILRACE_DIP = 0.5
#: and rises less than this. A quartic that does either has left the range in which it was fitted.
TAILRACE_RISE = 35.0
#: The multiples of the record flood that are tried as the largest spill. On the Brazilian system,
#: the floods of a policy's inflow model reach about three times the record.
FLOOD_MULTIPLES = (3.0, 2.0, 1.5, 1.25)


class Record(NamedTuple):
    """`fields` go by `inewave`'s names. `dated` has, by kind of record, the values by month."""

    fields: dict[str, Any]
    dated: dict[str, dict[int, float]]


def modifications(deck: Deck) -> dict[int, list[Line]]:
    """The lines of each plant. The format is free: a keyword, then values apart by blanks."""
    deck.content("modif.dat")  # it must be there
    found: dict[int, list[Line]] = defaultdict(list)
    code = None
    for line in deck.lines("modif.dat", 2):
        words = line.text.split()
        if not words or words[0][0] in "&*":
            continue
        if words[0].upper() == "USINA":
            code = int(line.parse("".join(words[1:2])))
        elif code is None:
            raise line.error("A change stands before any line USINA.")
        else:
            found[code].append(line)
    return found


def modified(deck: Deck, row: Any, lines: Sequence[Line]) -> Record:
    fields = {name: _single(v) if isinstance(v, float) else v for name, v in row.items()}
    dated: dict[str, dict[int, float]] = defaultdict(dict)
    # A share of the useful storage refers to the limits as they are finally set.
    for line in sorted(lines, key=lambda line: line.text.split()[0].upper() in DATED):
        kind, *words = line.text[:70].upper().replace("'", " ").split()
        words += [""] * 5
        if kind in SINGLE:
            fields[SINGLE[kind]] = line.parse(words[0])
        elif kind in OF_SET:
            fields[f"{OF_SET[kind]}_conjunto_{line.parse(words[1]):.0f}"] = line.parse(words[0])
        elif kind in CURVES:
            words = [*line.text.split()[1:], *words[-5:]]
            fields |= {f"a{j}_{CURVES[kind]}": line.parse(words[j]) for j in range(5)}
        elif kind == "COEFEVAP":
            fields[f"evaporacao_{MONTHS[line.month(words[1], '0')]}"] = line.parse(words[0])
        elif kind in VOLUMES:
            fields[VOLUMES[kind]] = _volume(line, fields, *words[:2])
        elif kind not in DATED:
            deck.skip("modif.dat", f"the records {kind}")
        elif words[1] in ("PRE", "POS"):
            deck.skip("modif.dat", "records for the years before and after the study")
        else:
            is_volume = kind.startswith("VM")
            value = _volume(line, fields, *words[2:4]) if is_volume else line.parse(words[2])
            dated[kind][line.month(*words[:2])] = value
    return Record(fields, dated)


def _volume(line: Line, fields: Mapping[str, Any], word: str, unit: str) -> float:
    if unit not in ("H", "%"):
        raise line.error("A volume needs its unit, 'H' for hm3 or '%' of the useful storage.")
    low = fields["volume_minimo"]
    share = line.parse(word) / 100
    return line.parse(word) if unit == "H" else low + share * (fields["volume_maximo"] - low)


def _single(value: float) -> float:
    """The number as it was typed: the shortest that gives the registry's four bytes."""
    return float(str(np.float32(value))) if float(np.float32(value)) == value else float(value)


def curve(fields: Mapping[str, Any], name: str) -> list[float]:
    return [fields[f"a{j}_{name}"] for j in range(5)]


class Family(NamedTuple):
    """A tailrace curve in pieces (least flow, coefficients), for one level of the lake below."""

    level_below: float
    pieces: list[tuple[float, list[float]]]


def tailrace_families(deck: Deck) -> dict[int, list[Family]]:
    """The curves of polinjus.csv, by plant."""
    families: dict[int, dict[float, Family]] = defaultdict(dict)
    for line in deck.lines("polinjus.csv"):
        kind, *words = (word.strip() for word in line.text.upper().split(";"))
        words += [""] * 10
        if kind == "HIDRELETRICA-CURVAJUSANTE":
            code, index, level = map(line.parse, words[:3])
            families[int(code)][index] = Family(level, [])
        elif kind.endswith("POLINOMIOPORPARTES-SEGMENTO"):
            code, index, _, least, _, *coefficients = map(line.parse, words[:10])
            if index not in families[int(code)]:
                raise line.error(f"Plant {code:.0f} has no curve {index:.0f}.")
            families[int(code)][index].pieces.append((least, coefficients))
    return {code: [f for f in own.values() if f.pieces] for code, own in families.items()}


def tailrace(
    fields: Mapping[str, Any], families: Sequence[Family], usual: float, reach: float
) -> list[float]:
    """A polynomial that is tame up to the outflow `reach`, or else the mean level.

    Of several curves, that is taken which gives the mean level at the `usual` outflow.
    """
    mean = fields["canal_fuga_medio"]
    candidates: list[Any] = [curve(fields, "jusante_1")]
    if families and reach:
        family = min(families, key=lambda f: abs(_levels(f, np.array([usual]))[0] - mean))
        flows = reach * np.linspace(0, 1, 41) ** 2  # most of them where the turbines work
        levels = np.maximum.accumulate(_levels(family, flows))
        fits = (Polynomial.fit(flows, levels, degree).convert() for degree in (4, 3, 2, 1))
        candidates = [fit.coef.tolist() for fit in fits] if np.ptp(levels) else [[levels[0]]]
    return next((c for c in candidates if any(c) and _is_tame(c, reach)), [mean])


def largest_spill(levels: Sequence[float], flood: float, turbines: float) -> float:
    """The spill up to which a curve is tame, if it is so for this flood and the turbines' flow."""
    spills = (multiple * flood for multiple in FLOOD_MULTIPLES)
    return next((spill for spill in spills if _is_tame(levels, spill + turbines)), flood)


def _levels(family: Family, flows: Any) -> Any:
    levels = np.zeros(len(flows))
    for k, (least, coefficients) in enumerate(sorted(family.pieces)):
        levels = np.where((flows >= least) | (k == 0), polynomial(coefficients, flows), levels)
    return levels


def _is_tame(curve: Sequence[float], reach: float) -> bool:
    """A quartic goes wild past its fitted range, and an optimiser would spill to gain head."""
    levels = polynomial(curve, np.linspace(0, reach, 101)) + np.zeros(101)
    dip = (np.maximum.accumulate(levels) - levels).max()
    return bool(dip < TAILRACE_DIP and levels[-1] - levels[0] < TAILRACE_RISE)
