"""Import a deck of NEWAVE, the model with which Brazil plans its hydrothermal operation.

docs/reference/newave.md lists what is read, what is left out, and the traps of the format.
"""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from ..case import months as calendar
from ..case.cascade import Cascade
from ..case.definition import MOST_PLANT_MONTHS, Case
from ..case.names import CaseError, warn
from ..case.settings import OF_CASE, setting_name
from . import constraints
from .blocks import Blocks
from .deck import Deck, record_count, rows
from .plants import Expansion, Site, expansions, least_powers, plant_at, withdrawals
from .registry import Record, modifications, modified, tailrace_families
from .rivers import distinct, is_twin, past_inflows, record, rivers, selection
from .study import Calendar, General
from .system import System
from .thermal import thermals


class NewaveImport(NamedTuple):
    """A deck's case, and a line for each file and kind of record that is there and not used."""

    case: Case
    unused: list[str]


def import_newave(
    deck: str | os.PathLike[str],
    months: int | None = 60,
    outlet: str | None = None,
    only: Collection[str] | None = None,
    **settings: Any,
) -> Case:
    """The case of a deck's folder or zip, in hm3, m3/s and MW, with the whole record of flows.

    With `months=None`, the horizon is that of the deck's study. `outlet` keeps a plant and those
    above it. `only` keeps the plants named, and the others pass their natural flow. Both take
    names or codes, and leave the electrical side out. `settings` are further fields of the `Case`.
    """
    return read_newave(deck, months, outlet, only, **settings).case


def read_newave(
    deck: str | os.PathLike[str],
    months: int | None = 60,
    outlet: str | None = None,
    only: Collection[str] | None = None,
    **settings: Any,
) -> NewaveImport:
    """As `import_newave`, with what was not used."""
    for name in settings:
        setting_name(name, OF_CASE)
    if months is not None and not (isinstance(months, Integral) and int(months) > 0):
        raise CaseError(f"'months' must be a positive whole number, not {months!r}.")
    reader = _Reader(Deck(Path(deck)), months, outlet, only)
    fields = reader.hydro()
    whole = outlet is None and only is None
    if whole:
        fields |= reader.grid()
        if not fields["thermals"]:
            warn(
                "The deck gives no thermal plant, so a dispatch has only hydro and deficit. Plants "
                "of status EE or NE in conft.dat have no capacity until expt.dat gives it."
            )
    case = Case(**fields | settings)
    return NewaveImport(
        case, reader.deck.unused("" if whole else "not read for a part of the system")
    )


class _Reader:
    def __init__(
        self, deck: Deck, months: int | None, outlet: str | None, only: Collection[str] | None
    ) -> None:
        self.deck = deck
        self.general = General(deck)
        self.expansions = expansions(deck)
        with deck.reading("confhd.dat") as file:
            self.entries = {row.codigo_usina: row for row in rows(file.usinas)}
            below = rivers(self.entries, self.expansions)
            self.years = range(
                int(file.usinas.ano_inicio_historico.min()),
                int(file.usinas.ano_fim_historico.max()) + 1,
            )
            everywhere = rivers(self.entries, self.entries)
        names = distinct({code: self.entries[code].nome_usina for code in below})
        self.heirs = {code: _next_of(below, everywhere, code) for code in everywhere}
        self.below = selection(below, names, outlet, only)
        self.names = {code: names[code] for code in self.below}
        if len(self.names) * (months or 1) > MOST_PLANT_MONTHS:
            raise CaseError(f"{months} months pass the limit of {MOST_PLANT_MONTHS} plant-months.")
        self.system = System(deck)
        self.when = Calendar(self.general, self.system.span, months)
        self.blocks = Blocks(deck, self.general, self.when)
        self.regions = constraints.regions(deck)

    def hydro(self) -> dict[str, Any]:
        """The fields of the case but those of the electrical side."""
        deck, general, when = self.deck, self.general, self.when
        stations = {name: self.entries[code].posto for code, name in self.names.items()}
        inflows = record(deck, general, stations, self.years)
        taken = withdrawals(deck, general, self.heirs)
        least = least_powers(deck, general, when, self.blocks)
        families = tailrace_families(deck)
        records = self._records()
        if not general.on("storage_by_plant"):
            warn("dger.dat gives the first storage by region, but that of confhd.dat is used.")
        plants, changes = [], []
        for code, name in self.names.items():
            site = Site(
                self.entries[code],
                records[code],
                inflows[name],
                families.get(code, []),
                self.expansions.get(code, Expansion()),
                when.each(taken[code]),
                least.get(code, when.each({})),
            )
            try:
                plant, own = plant_at(site, deck, general, when, **self._identity(code, records))
            except (CaseError, KeyError) as error:
                raise CaseError(f"hidr.dat and its changes, plant {code}: {error}") from None
            plants.append(plant)
            changes += own
        start = calendar.label(when.horizon[0])
        return {
            "cascade": Cascade(plants),
            "inflows": inflows,
            "name": f"NEWAVE deck of {start}",
            "start": start,
            "months": len(when.horizon),
            "inflow_year": "mean",
            "inflow_kind": "natural",
            "currency": "R$",
            "complement_of": "capacity",
            "requirements": "soft",
            "power_limits": "by_flow",
            "discount_rate": general.discount_rate,
            "changes": changes,
            "past_inflows": past_inflows(deck, general, stations, when.horizon[0], inflows),
        }

    def _records(self) -> dict[int, Record]:
        """Those of the case's plants, and of the fictitious twins."""
        count, _ = record_count(self.deck.content("hidr.dat"))
        with self.deck.reading("hidr.dat") as file:
            registry = file.cadastro[:count].to_dict("index")
        changed = modifications(self.deck)
        records = {}
        for code, entry in self.entries.items():
            if code not in self.names and not is_twin(entry):
                continue
            if code not in registry:
                raise CaseError(f"hidr.dat has {count} plants, and confhd.dat names plant {code}.")
            if changed[code] and not entry.usina_modificada:
                self.deck.skip("modif.dat", "the records of plants that confhd.dat marks unchanged")
            elif changed[code] and is_twin(entry):
                self.deck.skip("modif.dat", "the records of fictitious plants, but VOLMAX")
            lines = changed[code] if entry.usina_modificada else []
            records[code] = modified(self.deck, registry[code], lines)
        return records

    def _identity(self, code: int, records: Mapping[int, Record]) -> dict[str, Any]:
        entry, fields = self.entries[code], records[code].fields
        region, area = self.regions.get(entry.ree, (None, fields["submercado"]))
        # A twin that is smaller than its plant limits what the next area counts on.
        useful = [
            records[c].fields["volume_maximo"] - records[c].fields["volume_minimo"]
            for c, twin in self.entries.items()
            if twin.posto == entry.posto and is_twin(twin)
        ]
        own = fields["volume_maximo"] - fields["volume_minimo"]
        return {
            "name": self.names[code],
            "downstream": self.names.get(self.below[code]),
            "area": self.system.areas.get(area),
            "region": region,
            "storage_shared": next((round(volume, 6) for volume in useful if volume < own), None),
        }

    def grid(self) -> dict[str, Any]:
        deck, general, when, blocks = self.deck, self.general, self.when, self.blocks
        areas = self.system.areas
        of_plants = constraints.plant_groups(deck, general, when, blocks, self.names)
        of_links = constraints.link_groups(deck, general, when, blocks, areas)
        present = {self.entries[code].ree for code in self.names}
        regions = {code: name for code, (name, _) in self.regions.items() if code in present}
        constraints.note_risk_aversion(deck, general)
        for name in "itaipu", "bid", "elnino", "sar":
            if not general.on(name):
                deck.switch_off(f"{name}.dat")
        return {
            **self.system.loads(general, when, blocks),
            **self.system.deficits(),
            "links": self.system.links(general, when, blocks),
            "thermals": thermals(deck, general, when, areas, blocks),
            "groups": of_plants[0] + of_links[0],
            "group_limits": of_plants[1] + of_links[1],
            "reserves": constraints.reserves(deck, general, when, regions or self._old_regions()),
            "shortfall_price": constraints.shortfall_price(deck),
        }

    def _old_regions(self) -> dict[int, str]:
        """A deck without ree.dat has one equivalent reservoir for each subsystem."""
        present = {self.entries[code].ree for code in self.names}
        return {code: name for code, name in self.system.areas.items() if code in present}


def _next_of(built: Collection[int], below: Mapping[int, int], code: int) -> int:
    """The plant itself if it is built, or else the next one that is."""
    while code and code not in built:
        code = below[code]
    return code
