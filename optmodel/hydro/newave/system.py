"""The areas of a deck: their demand, other supply, deficit and links."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from ..case import months as calendar
from ..case.grid import Block, DeficitTier, Link
from ..case.monthly import Monthly
from ..case.names import CaseError
from .blocks import LOADS, SUPPLIES, Blocks
from .deck import Deck, block, month_of, rows
from .study import Calendar, General

#: `inewave` dates the rows of the years after the study in 9999, and those before it in year 1.
STUDY_YEARS = range(1900, 9999)


class Areas(dict[int, str]):
    """Their names, by code."""

    def name(self, code: int, file: str) -> str:
        if code not in self:
            raise CaseError(f"{file} names the unknown subsystem {code}.")
        return self[code]


def _dated(frame: Any) -> list[Any]:
    return [r for r in rows(frame) if r.data.year in STUDY_YEARS and not np.isnan(r.valor)]


class System:
    """sistema.dat, with what c_adic.dat, patamar.dat and loss.dat add to it."""

    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self._demand: dict[int, dict[int, float]] = defaultdict(dict)
        self._supply: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        self._limits: dict[tuple[int, ...], dict[int, float]] = defaultdict(dict)
        with deck.reading("sistema.dat") as file:
            self._tiers = rows(file.custo_deficit)
            self.areas = Areas({r.codigo_submercado: r.nome_submercado for r in self._tiers})
            for row in _dated(file.mercado_energia):
                self._demand[row.codigo_submercado][month_of(row.data)] = row.valor
            for row in _dated(file.geracao_usinas_nao_simuladas):
                kind = row.indice_bloco if row.indice_bloco == row.indice_bloco else None
                own = self._supply[row.codigo_submercado, int(kind or 1)]
                own[month_of(row.data)] = own.get(month_of(row.data), 0.0) + row.valor
            for row in _dated(file.limites_intercambio):
                ends = row.submercado_de, row.submercado_para
                if getattr(row, "flag", 0):
                    deck.skip("sistema.dat", "least interchange")
                else:
                    self._limits[ends[::-1] if row.sentido else ends][month_of(row.data)] = (
                        row.valor
                    )
            self._tier_count = int(file.numero_patamares_deficit or 1)
            months = [month for own in self._demand.values() for month in own]
            #: The months that have a demand.
            self.span = range(min(months), max(months) + 1)

    def loads(self, general: General, when: Calendar, blocks: Blocks) -> dict[str, Any]:
        """The fields `demand`, `other_supply` and `blocks` of the case."""
        added = self._added(general)
        demand, supply, parts = {}, {}, []
        for code, own in self._demand.items():
            area = self.areas.name(code, "sistema.dat")
            load = np.add(when.each(own, np.nan), when.each(added[code]))
            loads = load * blocks.factors(LOADS, code)
            supplies = np.zeros(blocks.shares.shape)
            for (where, kind), values in self._supply.items():
                if where == code:
                    supplies += when.each(values) * blocks.factors(SUPPLIES, code, kind)
            # NEWAVE works block by block, and the factors need not have a mean of 1.
            demand[area] = (blocks.shares * loads).sum(axis=0).round(6)
            supply[area] = (blocks.shares * supplies).sum(axis=0).round(6)
            for k, share in enumerate(blocks.shares if len(blocks.shares) > 1 else ()):
                factors = _ratio(loads[k], demand[area]), _ratio(supplies[k], supply[area])
                for values, *span in when.runs(np.round([share, *factors], 8).T.tolist()):
                    if values[0]:
                        parts.append(Block(f"block {k + 1}", area, *values, *span))
        first = calendar.label(when.horizon[0])
        others = {area: series for area, series in supply.items() if series.any()}
        try:
            return {
                "demand": Monthly(first, demand),
                "other_supply": Monthly(first, others) if others else None,
                "blocks": parts,
                "load_blocks": not parts,
            }
        except CaseError as error:
            raise CaseError(f"sistema.dat: {error}") from None

    def _added(self, general: General) -> dict[int, dict[int, float]]:
        added: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        code = None
        for line in block(self._deck.lines("c_adic.dat", 2, general.on("added_load"))):
            if line.text[0] == " ":
                code = line.whole(1, 3)
                if code not in self._demand:
                    raise line.error(f"Subsystem {code} has no demand in sistema.dat.")
            elif code is None:
                raise line.error("A year stands before any subsystem.")
            else:
                for month, value in line.year(line.field(0, 4), 6, 8).items():
                    added[code][month] += value
        return added

    def deficits(self) -> dict[str, Any]:
        """The fields `areas` and `deficit_tiers`. The last tier has no limit."""
        prices: dict[str, float | None] = dict.fromkeys(self.areas.values())
        tiers = []
        for code in self._demand:
            own = [
                row
                for row in self._tiers
                if row.codigo_submercado == code
                and row.patamar_deficit <= self._tier_count
                and (row.corte > 0 or row.patamar_deficit == 1)
            ]
            prices[self.areas[code]] = own[-1].custo
            tiers += [DeficitTier(self.areas[code], row.corte, row.custo) for row in own[:-1]]
        return {"areas": prices, "deficit_tiers": tiers}

    def links(self, general: General, when: Calendar, blocks: Blocks) -> list[Link]:
        losses = self._losses(general)
        links = []
        for ends, limits in self._limits.items():
            source, target = (self.areas.name(code, "sistema.dat") for code in ends)
            lost = blocks.mean({k: when.each(own) for k, own in losses[ends].items()}, 0.0)
            for (limit, loss), first, last in when.runs(
                [*zip(when.each(limits), lost, strict=True)]
            ):
                links.append(Link(source, target, limit, first, last, loss=loss))
        return links

    def _losses(self, general: General) -> dict[tuple[int, ...], dict[int, dict[int, float]]]:
        """By link, block and month. They are the fourth part of loss.dat."""
        losses: dict[tuple[int, ...], dict[int, dict[int, float]]]
        losses = defaultdict(lambda: defaultdict(dict))
        lines = self._deck.lines("loss.dat", on=general.on("losses"))
        earlier = [block(lines)[2:] for _ in range(3)]
        if any(earlier):
            self._deck.skip("loss.dat", "the losses of plants and of demands")
        ends: tuple[int, ...] = ()
        year = ""
        k = 0
        for line in block(lines)[2:]:
            if line.field(1, 4):
                ends = line.whole(1, 4), line.whole(6, 4)
            else:
                k = 0 if line.field(6, 4) else k + 1
                year = line.field(6, 4) or year
                losses[ends][k] |= line.year(year, 14, 6)
        return losses


def _ratio(part: Any, whole: Any) -> Any:
    return np.divide(part, whole, out=np.ones(len(part)), where=whole != 0)
