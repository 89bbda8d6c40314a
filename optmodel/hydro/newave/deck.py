"""The files of a deck: how they are found and read, and which of them went unused."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ..case.names import CaseError, listing
from ..case.sources import Readers, folder_files, only_one, zip_files
from ..case.tables import decode

#: The files whose names arquivos.dat gives, line by line.
LISTED = """dger sistema confhd modif conft term clast exph expt patamar cortes cortesh pmo parp
forward forwarh shist manutt newdesp vazpast itaipu bid c_adic loss gtminpat elnino ensoaux dsvagua
penalid curva agrint adterm ghmin sar cvar ree re""".split()
#: Why a file is not used, where that is known.
REASONS = {
    "postos.dat": "the names of the gauges",
    "shist.dat": "the windows of NEWAVE's own simulation",
    "selcor.dat": "NEWAVE's own selection of cuts",
    "volref_saz.dat": "reference volumes for NEWAVE's own production function",
    "gtminpat.dat": "least thermal output by load block",
}
#: More unused files than this, of one ending and for one reason, share a line.
FILES_LISTED = 8
#: A record of hidr.dat has one of these sizes.
RECORD_BYTES = (792, 832)
#: `inewave` reads only these numbers of records.
RECORD_COUNTS = (320, 600)


class Line(NamedTuple):
    """A line of a text file. Columns count from 0, as in `inewave`'s layouts."""

    file: str
    row: int
    text: str

    def error(self, message: str) -> CaseError:
        return CaseError(f"{self.file}, line {self.row}: {message}")

    def field(self, start: int, width: int) -> str:
        return self.text[start : start + width].strip()

    def parse(self, word: str) -> float:
        try:
            value = float(word.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"'{word}' is not a number." if word else "A number is missing.")
        return value

    def number(self, start: int, width: int, blank: float | None = None) -> float:
        word = self.field(start, width)
        return blank if not word and blank is not None else self.parse(word)

    def whole(self, start: int, width: int, blank: int | None = None) -> int:
        return int(self.number(start, width, blank))

    def month(self, month: str, year: str) -> int:
        if not 1 <= self.parse(month) <= 12:
            raise self.error(f"'{month}' is not a month.")
        return 12 * int(self.parse(year)) + int(self.parse(month)) - 1

    def date(self, start: int, blank: int | None = None) -> int:
        """'MM YYYY' or 'MM/YYYY'."""
        if blank is not None and not self.field(start, 7):
            return blank
        return self.month(self.field(start, 2), self.field(start + 3, 4))

    def year(self, year: str, start: int, width: int) -> dict[int, float]:
        """Twelve fields by month. The years before and after the study have none."""
        if year.upper() in ("PRE", "POS"):
            return {}
        first = self.month("1", year)
        return {first + k: self.number(start + width * k, width, 0.0) for k in range(12)}


def block(lines: Iterator[Line]) -> list[Line]:
    """The lines up to the next that ends a block, less any blank ones."""
    found = takewhile(lambda line: line.text.split()[:1] not in (["999"], ["9999"]), lines)
    return [line for line in found if line.text.strip()]


class Deck:
    """A folder or a zip. Files go by their usual names, whatever arquivos.dat calls them."""

    def __init__(self, path: Path) -> None:
        try:
            from inewave import newave
        except ImportError:
            raise CaseError(
                "Reading a NEWAVE deck needs the package inewave: install optmodel's extra "
                "'newave', or run 'pip install inewave'."
            ) from None
        self.path = path
        self._readers = newave
        self._files = _files(path)
        self._used: set[str] = set()
        self._reasons: dict[str, str] = dict(REASONS)
        self._records: list[str] = []
        self._names: dict[str, str] = {}
        for line in [*self.lines("caso.dat")][:1]:
            self._names["arquivos.dat"] = line.text.strip()
        for usual, line in zip(LISTED, self.lines("arquivos.dat"), strict=False):
            self._names[f"{usual}.dat"] = line.text.rpartition(":")[2].strip()
        for line in self.lines("indices.csv"):
            if line.text.strip().upper().startswith("HIDRELETRICA-CADASTRO-RESERVATORIO-CURVAJ"):
                self._names["polinjus.csv"] = line.text.split(";")[-1].strip()

    def _find(self, name: str) -> str | None:
        wanted = (self._names.get(name) or name).lower()
        return only_one([own for own in self._files if own.lower() == wanted], self.path)

    def use_usual_name(self, name: str) -> None:
        """From now on, pass over the name that arquivos.dat gives this file."""
        self._names.pop(name, None)

    def has(self, name: str) -> bool:
        return self._find(name) is not None

    def content(self, name: str) -> bytes:
        found = self._find(name)
        if found is None:
            zips = [own for own in self._files if own.lower().endswith(".zip")]
            hint = f" It holds {listing(zips)}: is that the deck?" if zips else ""
            raise CaseError(
                f"The deck in {self.path} has no {self._names.get(name) or name}.{hint}"
            )
        self._used.add(found)
        return self._files[found]()

    def lines(self, name: str, headers: int = 0, on: bool = True) -> Iterator[Line]:
        """The lines of a file that may be absent, or switched off in dger.dat."""
        found = self._find(name)
        if not on:
            self.switch_off(name)
        texts = decode(self.content(name)).splitlines() if found and on else []
        return iter([Line(str(found), k, text) for k, text in enumerate(texts, 1)][headers:])

    @contextmanager
    def reading(self, name: str) -> Iterator[Any]:
        """The file as `inewave` reads it. What then fails on its content is blamed on it."""
        raw = self.content(name)
        content: Any = "\n".join([*decode(raw).splitlines(), ""]) if name != "hidr.dat" else raw
        if name == "hidr.dat":
            content = _padded(raw)
        # `inewave` would wait for ever for the end of an open block.
        if name == "sistema.dat" and content.split()[-1:] != ["999"]:
            raise CaseError("sistema.dat is cut short: its last block does not end with 999.")
        try:
            yield getattr(self._readers, name.removesuffix(".dat").title()).read(content)
        except CaseError as error:
            named = any(ending in str(error).lower() for ending in (".dat", ".csv"))
            raise error if named else CaseError(f"{name}: {error}") from None
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise CaseError(f"{name} is not laid out as NEWAVE expects ({error!r}).") from error

    def switch_off(self, name: str) -> None:
        self._reasons[(self._find(name) or name).lower()] = "switched off in dger.dat"

    def skip(self, name: str, what: str) -> None:
        """Note a kind of record that is there and not used."""
        self._records.append(f"{self._find(name) or name}: {what}")

    def unused(self, otherwise: str = "") -> list[str]:
        """A line for each kind of record, and for each file. A run's many outputs share lines."""
        names = sorted(set(self._files) - self._used, key=str.lower)
        kinds: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name in names:
            reason = self._reasons.get(name.lower(), otherwise)
            kinds[reason, PurePosixPath(name).suffix.lower()].append(name)
        lines = []
        for (reason, _), own in kinds.items():
            shown = own if len(own) <= FILES_LISTED else [listing(own, FILES_LISTED)]
            lines += [f"{name}: {reason}" if reason else name for name in shown]
        return [*dict.fromkeys(self._records), *sorted(lines, key=str.lower)]


def _files(path: Path) -> Readers:
    if path.is_dir():
        return folder_files(path)
    if not path.is_file() or path.suffix.lower() != ".zip":
        raise CaseError(f"{path} is not a folder or a zip.")
    files = {PurePosixPath(name): read for name, read in zip_files(path).items()}
    homes = {str(name.parent) for name in files if name.name.lower() == "hidr.dat"}
    home = only_one(homes, f"{path} holds several decks: it") or "."
    return {name.name: read for name, read in files.items() if str(name.parent) == home}


def record_count(raw: bytes) -> tuple[int, int]:
    """The number of records in hidr.dat, and the size of each."""
    sizes = [size for size in RECORD_BYTES if raw and not len(raw) % size]
    if not sizes or len(raw) > sizes[-1] * RECORD_COUNTS[-1]:
        raise CaseError(f"hidr.dat has {len(raw)} bytes, which is no registry of plants.")
    size = next((size for size in sizes if len(raw) // size in RECORD_COUNTS), sizes[0])
    return len(raw) // size, size


def _padded(raw: bytes) -> bytes:
    count, size = record_count(raw)
    return raw + raw[-size:] * min((n - count for n in RECORD_COUNTS if n >= count), default=0)


def rows(frame: Any) -> list[Any]:
    """Those of one of `inewave`'s tables, which is None if it is empty."""
    return [] if frame is None else list(frame.itertuples())


def month_of(date: Any) -> int:
    return 12 * date.year + date.month - 1
