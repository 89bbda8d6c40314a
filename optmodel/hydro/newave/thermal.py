"""The thermal plants of a deck: their limits and prices in each month."""

from __future__ import annotations

from collections import defaultdict
from datetime import date, timedelta
from typing import Any

import numpy as np

from ..case import months as calendar
from ..case.grid import Thermal
from ..case.names import CaseError
from .blocks import Blocks
from .deck import Deck, block, month_of, rows
from .rivers import distinct
from .study import Calendar, General
from .system import Areas

EXPANSION_KINDS = ("POTEF", "FCMAX", "TEIFT", "IPTER", "GTMIN")


def thermals(
    deck: Deck, general: General, when: Calendar, areas: Areas, blocks: Blocks
) -> list[Thermal]:
    changes = defaultdict(list)

    def note(code: int, kind: str, value: float, row: Any) -> None:
        open_ended = row.data_fim is None or row.data_fim != row.data_fim  # not a time
        last = np.inf if open_ended else month_of(row.data_fim)
        changes[code, kind].append((month_of(row.data_inicio), last, value))

    def current(code: int, kind: str, month: int, default: float) -> float:
        dated = (value for a, b, value in reversed(changes[code, kind]) if a <= month <= b)
        return next(dated, default)

    with deck.reading("expt.dat") as file:
        for row in rows(file.expansoes):
            note(row.codigo_usina, row.tipo, row.modificacao, row)
            if row.tipo not in EXPANSION_KINDS:
                deck.skip("expt.dat", f"the records {row.tipo}")
    with deck.reading("clast.dat") as file:
        prices = {(r.codigo_usina, r.indice_ano_estudo): r.valor for r in rows(file.usinas)}
        for row in rows(file.modificacoes):
            note(row.codigo_usina, "price", row.custo, row)
    with deck.reading("term.dat") as file:
        registry = {(row.codigo_usina, row.mes): row for row in rows(file.usinas)}
    scheduled_years = general.value("maintenance_years", int(deck.has("manutt.dat")))
    stopped = _maintenance(deck, scheduled_years > 0)
    committed = _commitments(deck, general, when, blocks)

    def state(unit: Any, month: int, case_month: int) -> tuple[float, float, float] | None:
        code = unit.codigo_usina
        year = month // 12 - when.study[0] // 12 + 1
        row = registry.get((code, 13 if year > 1 else month % 12 + 1))  # 13: the later years
        if row is None or (unit.classe, year) not in prices:
            lacking = "term.dat" if row is None else "clast.dat"
            raise CaseError(f"{lacking} lacks the thermal plant '{unit.nome_usina}'.")
        standing = unit.usina_existente == "EX"  # the others have only what expt.dat gives them
        high = current(code, "POTEF", month, row.potencia_instalada * standing)
        planned = row.indisponibilidade_programada
        if year <= scheduled_years:  # the schedule takes the place of the usual rate
            high = max(high - stopped[code, month], 0.0)
            planned = 0.0
        high *= current(code, "FCMAX", month, row.fator_capacidade_maximo) / 100
        high *= 1 - current(code, "TEIFT", month, row.teif) / 100
        high *= 1 - current(code, "IPTER", month, planned) / 100
        low = current(code, "GTMIN", month, row.geracao_minima * standing)
        low = max(low, committed.get((code, case_month), 0.0))
        price = current(unit.classe, "price", month, prices[unit.classe, year])
        return (round(high, 6), price, round(min(low, high), 6)) if high else None

    with deck.reading("conft.dat") as file:
        units = [unit for unit in rows(file.usinas) if unit.usina_existente != "NC"]
        names = distinct({unit.codigo_usina: unit.nome_usina for unit in units})
        months = list(zip(when.dates, when.horizon, strict=True))
        return [
            Thermal(names[unit.codigo_usina], areas.name(unit.submercado, "conft.dat"), *v, *span)
            for unit in units
            for v, *span in when.runs([state(unit, *pair) for pair in months])
            if v is not None
        ]


def _maintenance(deck: Deck, on: bool) -> dict[tuple[int, int], float]:
    """By plant and month, the mean power that is stopped."""
    stopped: dict[tuple[int, int], float] = defaultdict(float)
    for line in block(deck.lines("manutt.dat", 2, on)):
        try:
            first = date(line.whole(44, 4), line.whole(42, 2), line.whole(40, 2))
        except ValueError:
            raise line.error(f"'{line.field(40, 8)}' is not a date, as DDMMYYYY.") from None
        code = line.whole(17, 3)
        power = line.number(55, 7)
        for k in range(line.whole(49, 3)):
            month = month_of(first + timedelta(k))
            stopped[code, month] += power / calendar.days(month)
    return stopped


def _commitments(
    deck: Deck, general: General, when: Calendar, blocks: Blocks
) -> dict[tuple[int, int], float]:
    """By plant and month, the output for which gas has been ordered already."""
    committed = {}
    code = t = 0
    for line in block(deck.lines("adterm.dat", 2, general.on("committed_gas"))):
        if line.field(1, 4):
            code = line.whole(1, 4)
            t = 0
            deck.skip("adterm.dat", "the notice for more gas (what is ordered is a least output)")
        elif t < len(when.horizon):
            powers = [line.number(22 + 12 * k, 12, 0.0) for k in range(len(blocks.shares))]
            committed[code, when.horizon[t]] = float(blocks.shares[:, t] @ powers)
            t += 1
    return committed
