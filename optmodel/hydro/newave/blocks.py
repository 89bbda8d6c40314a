"""The load blocks of patamar.dat."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..case.cascade import Array
from .deck import Deck
from .study import Calendar, General

#: By block, the value of each month.
ByBlock = dict[int, dict[int, float]]
#: The sections of the file, in their order.
SHARES = 0
LOADS = 1
LINKS = 2
SUPPLIES = 3


class Blocks:
    """`shares` is [block, month of the case]. A deck without the file has one block."""

    def __init__(self, deck: Deck, general: General, when: Calendar) -> None:
        self._when = when
        self._tables: dict[int, dict[tuple[int, ...], ByBlock]]
        self._tables = defaultdict(lambda: defaultdict(lambda: defaultdict(dict)))
        self.shares: Array = np.ones((1, len(when.horizon)))
        if not general.on("blocks_by_year"):
            deck.skip("dger.dat", "load blocks that are the same in every year")
            return
        self._read(deck)
        if self._tables[LINKS]:
            deck.skip("patamar.dat", "the factors of each block on the limits of links")
        if by_block := self._tables[SHARES][()]:
            shares = np.array([when.each(values, np.nan) for values in by_block.values()])
            if (shares.sum(axis=0) > 0).all():
                self.shares = shares / shares.sum(axis=0)
            else:
                deck.skip("patamar.dat", "all of it, since it does not cover the study")
                self._tables.clear()

    def _read(self, deck: Deck) -> None:
        """Titles part the sections. A line of codes opens a table, and a year its first block."""
        section = SHARES
        key: tuple[int, ...] = ()
        year = block = 0
        for line in deck.lines("patamar.dat", 3):
            words = line.text.split()
            if not words or not (words[0][0].isdigit() or words[0][0] == ".") or words == ["9999"]:
                section += bool(words and self._tables[section])
            elif len(words) < 6 and "." not in line.text[:14]:
                key = tuple(int(word) for word in words[:2] if word.isdigit())
            else:
                block += 1
                if words[0].isdigit():
                    year = int(words.pop(0))
                    block = 0
                for k, word in enumerate(words[:12], 12 - len(words[:12])):
                    self._tables[section][key][block][12 * year + k] = line.parse(word)

    def meant(self, number: int) -> Sequence[int]:
        """The blocks that a record means: they count from 1, and 0 is all of them."""
        return [number - 1] if number else range(len(self.shares))

    def mean(self, values: Mapping[int, Sequence[float]], otherwise: float) -> list[float]:
        """Series by block, weighted by the blocks' hours."""
        series = [values.get(k, [otherwise] * len(share)) for k, share in enumerate(self.shares)]
        return (self.shares * series).sum(axis=0).round(6).tolist()

    def factors(self, section: int, *key: int) -> Array:
        """[block, month] for the load of an area, or for one kind of its other supply."""
        table = self._tables[section].get(key, {})
        return np.array([self._when.each(table.get(k, {}), 1.0) for k in range(len(self.shares))])
