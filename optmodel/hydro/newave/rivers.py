"""The rivers of confhd.dat, and the natural flows on them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..case import months as calendar
from ..case.monthly import Monthly
from ..case.names import CaseError, fold, listing, nearest
from .deck import Deck
from .study import GAUGES, General

#: The values of dger.dat's switch for the past inflows.
BY_REGION = 1
BY_GAUGE = 2


def distinct(names: dict[int, str]) -> dict[int, str]:
    """Names are cut at 12 letters, so two may be the same: their codes then tell them apart."""
    uses = Counter(map(fold, names.values()))
    return {c: name if uses[fold(name)] == 1 else f"{name} ({c})" for c, name in names.items()}


def is_twin(entry: Any) -> bool:
    return entry.nome_usina.upper().startswith("FICT")


def rivers(entries: dict[int, Any], coming: Collection[int]) -> dict[int, int]:
    """For each real plant that is built or `coming`, the next such plant down the river, or 0.

    A fictitious plant is the powerless twin of the real one at its station. Where a river leaves
    its subsystem, only the twin shows how it goes on.
    """
    twins = {c: e for c, e in entries.items() if is_twin(e)}
    real = {
        c: e
        for c, e in entries.items()
        if c not in twins
        and e.usina_existente != "NC"
        and (e.usina_existente != "NE" or c in coming)
    }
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


def selection(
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


def record(deck: Deck, general: General, stations: Mapping[str, int], years: range) -> Monthly:
    """The natural flows of the declared years: the file may go on with forecasts and zeros.

    `inewave` gives the same table, but takes seconds.
    """
    raw = deck.content("vazoes.dat")
    first = general.value("record_year", years[0])
    widths = GAUGES if general.gauges is None else (general.gauges,)
    needed = 12 * (years.stop - first)
    fits = [n for n in widths if not len(raw) % (4 * n) and len(raw) >= 4 * n * needed]
    if not fits or first > years[0]:
        raise CaseError(
            f"vazoes.dat has {len(raw)} bytes, which is not whole months of "
            f"{' or '.join(map(str, widths))} gauges from {min(first, years[0])} to {years[-1]}."
        )
    # With no word from dger.dat: the width that gives whole years, and the fewest to spare.
    width = min(fits, key=lambda n: (len(raw) % (48 * n) > 0, -n))
    table = np.frombuffer(raw, "<i4").reshape(-1, width)[12 * (years[0] - first) : needed]
    for name, station in stations.items():
        if not 1 <= station <= width:
            raise CaseError(f"confhd.dat: plant '{name}' has the unknown station {station}.")
    return Monthly(f"{years[0]}-01", {name: table[:, int(k) - 1] for name, k in stations.items()})


def past_inflows(
    deck: Deck, general: General, stations: Mapping[str, int], start: int, record: Monthly
) -> Monthly | None:
    """The twelve months before the study. A gauge that the deck lacks gets its mean flows."""
    kind = general.value("past_inflows", BY_GAUGE)
    if kind == BY_REGION:
        deck.skip("dger.dat", "past inflows given as the energy of each region")
    lines = list(deck.lines("vazpast.dat", on=kind == BY_GAUGE))
    if lines and "SISTEMA" in lines[0].text.upper():  # one line of arquivos.dat names either kind
        deck.skip("vazpast.dat", "past inflows given as the energy of each region")
        deck.use_usual_name("vazpast.dat")
        lines = list(deck.lines("vazpast.dat"))
    months = [(start + k) % 12 for k in range(12)]
    flows = {
        line.whole(1, 4): [line.number(18 + 10 * month, 10) for month in months]
        for line in lines[3:]
        if line.field(1, 4)
    }
    lacking = [name for name, station in stations.items() if station not in flows]
    if len(lacking) == len(stations):
        return None
    if lacking:
        deck.skip("vazpast.dat", f"it lacks {listing(lacking)}, for which mean flows stand")
    past = {
        name: flows.get(station) or record[name].reshape(-1, 12).mean(axis=0)[months].round(2)
        for name, station in stations.items()
    }
    return Monthly(calendar.label(start - 12), past)
