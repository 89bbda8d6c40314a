"""What a deck asks of several plants or links together, and the price of missing it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..case.changes import Reserve
from ..case.grid import GroupLimit, Member
from .blocks import Blocks
from .deck import Deck, Line, block
from .study import Calendar, General
from .system import Areas

#: By group, block and month.
GroupLimits = dict[int, dict[int, dict[int, float]]]


def regions(deck: Deck) -> dict[int, tuple[str, int]]:
    """By code, the name and the subsystem of each equivalent reservoir."""
    lines = block(deck.lines("ree.dat", 3))
    if any(line.field(23, 7) for line in lines):
        deck.skip("ree.dat", "the month from which NEWAVE merges plants (here they stay apart)")
    return {line.whole(1, 3): (line.field(5, 10), line.whole(18, 3)) for line in lines}


def reserves(
    deck: Deck, general: General, when: Calendar, names: Mapping[int, str]
) -> list[Reserve]:
    """The curves of least stored energy, of the regions in `names`."""
    lines = deck.lines("curva.dat", on=general.on("reserves"))
    if block(lines):
        deck.skip("curva.dat", "its prices and its month of penalty")
    curves: dict[int, dict[int, float]] = defaultdict(dict)
    code = 0
    for line in block(lines)[3:]:
        if line.text[0] == " ":
            code = line.whole(1, 3)
        else:
            curves[code] |= line.year(line.field(0, 4), 5, 6)
    return [
        Reserve(names[code], round(percent / 100, 8), first, last)
        for code, own in curves.items()
        for percent, first, last in when.runs(when.each(own))
        if percent and code in names
    ]


def plant_groups(
    deck: Deck, general: General, when: Calendar, blocks: Blocks, names: Mapping[int, str]
) -> tuple[list[Member], list[GroupLimit]]:
    lines = deck.lines("re.dat", 2, general.on("plant_groups"))
    members = [
        Member(f"RE {line.whole(0, 3)}", names[code])
        for line in block(lines)
        for code in (line.whole(6 + 4 * k, 3, 0) for k in range(10))
        if code in names
    ]
    limits: GroupLimits = defaultdict(lambda: defaultdict(dict))
    for line in block(lines)[2:]:
        for k in blocks.meant(line.whole(20, 1, 0)):
            limits[line.whole(0, 3)][k] |= dict.fromkeys(_span(line, 4, when), line.number(22, 15))
    return members, _limits("RE", limits, members, when, blocks)


def link_groups(
    deck: Deck, general: General, when: Calendar, blocks: Blocks, areas: Areas
) -> tuple[list[Member], list[GroupLimit]]:
    lines = deck.lines("agrint.dat", 3, general.on("link_groups"))
    members = []
    for line in block(lines):
        source, target = (areas.name(line.whole(start, 3), line.file) for start in (5, 9))
        members.append(
            Member(f"AGRINT {line.whole(1, 3)}", None, source, target, line.number(13, 7))
        )
    limits: GroupLimits = defaultdict(lambda: defaultdict(dict))
    for line in block(lines)[3:]:
        for k in blocks.meant(0):
            if (limit := line.number(22 + 8 * k, 7, -1.0)) >= 0:  # -1 is no limit
                limits[line.whole(1, 3)][k] |= dict.fromkeys(_span(line, 6, when), limit)
    return members, _limits("AGRINT", limits, members, when, blocks)


def _span(line: Line, start: int, when: Calendar) -> range:
    return range(line.date(start, when.study[0]), line.date(start + 8, when.study[-1]) + 1)


def _limits(
    kind: str, limits: GroupLimits, members: Collection[Member], when: Calendar, blocks: Blocks
) -> list[GroupLimit]:
    """The mean over the blocks, in the months in which every block has a limit."""
    found = []
    for code, own in limits.items():
        means: Sequence[float] = blocks.mean(
            {k: when.each(v, np.nan) for k, v in own.items()}, np.nan
        )
        for limit, first, last in when.runs([None if np.isnan(mean) else mean for mean in means]):
            if limit is not None and any(member.group == f"{kind} {code}" for member in members):
                found.append(GroupLimit(f"{kind} {code}", limit, first, last))
    return found


def shortfall_price(deck: Deck) -> float | None:
    """The price of a missed least outflow, which then stands for that of every requirement."""
    prices = defaultdict(set)
    for line in block(deck.lines("penalid.dat", 2)):
        if price := line.number(14, 8, 0.0):
            prices[line.field(1, 6).upper()].add(price)
    chosen = max(prices["VAZMIN"], default=None)
    if others := [kind for kind, own in prices.items() if own - {chosen}]:
        deck.skip("penalid.dat", f"the prices of {', '.join(others)} that differ from VAZMIN's")
    return chosen


def note_risk_aversion(deck: Deck, general: General) -> None:
    for line in [*deck.lines("cvar.dat", 2, general.on("cvar"))][:1]:
        tail, weight = (line.number(start, 5, 0.0) / 100 for start in (7, 14))
        options = f"--risk-weight {weight:g} --risk-tail {tail:g}"
        deck.skip("cvar.dat", f"risk aversion, which train takes as {options}")
