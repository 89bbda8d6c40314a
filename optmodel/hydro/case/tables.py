"""Read a table as a spreadsheet or a person saved it."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

from ...output.files import NEEDS_GUARD
from . import months
from .names import CaseError, fold, nearest

#: The header is looked for in this many rows, below any titles and empty rows.
HEADER_ROWS = 50
#: Columns for people, which are not read.
REMARKS = "note notes comment comments remark remarks obs observacao observacoes".split()
#: What a row of units has for a column that has none, or as its own name. A dash folds to nothing.
NO_UNIT = ("", "unit", "units", "unidade", "unidades", "year", "month", "yyyy", "pu", "p.u.")
SYNONYMS = {"mes": "month", "date": "month", "data": "month", "ano": "year", "usina": "plant"} | {
    # The headings of the open data of Brazil's system operator, ONS.
    "din_instante": "month",
    "nom_reservatorio": "plant",
}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: A number with this decimal mark, whose thousands may be grouped by the other mark or by spaces.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_DATE = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-]\d{2,4}(?!\d)", re.ASCII)
#: A unit of volume, flow, length, surface, power, energy or price, or a per cent.
_UNIT = re.compile(r"(?:[khdcm]?m[23]?|l|[kmg]w(?:h|med)?|%)(?:/.+)?|[^/]{1,3}/(?:[kmg]wh|[kh]?m3)")
#: A byte that is not UTF-8, as the handler "surrogateescape" keeps it.
_STRAY = re.compile("[\udc80-\udcff]")
#: The decimal mark that usually goes with a separator of cells.
_USUAL_MARK = {",": ".", ";": ","}
#: Typographic signs and full-width characters, as their ASCII forms.
_PLAIN = {0x2212: ord("-"), 0x2019: ord("'")} | {c + 0xFEE0: c for c in range(0x21, 0x7F)}
_TRUTH = dict.fromkeys("yes y true 1 sim s verdadeiro".split(), True) | dict.fromkeys(
    "no n false 0 nao falso".split(), False
)


Sheet = list[list[str]]


class Exact(str):
    """A cell that a workbook holds as a number, so that its decimal mark is not in doubt."""


def decode(raw: bytes) -> str:
    """Follow a byte-order mark; else UTF-16 if there are zero bytes, UTF-8, or Windows-1252."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in (head := raw[:200]):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # A UTF-8 file that was edited with an old program has both kinds of accent.
        text = raw.decode("utf-8", errors="surrogateescape")
        stray = _STRAY.findall(text)
        if 2 * len(stray) <= sum(not letter.isascii() for letter in text):
            text = _STRAY.sub(lambda m: _windows(m[0].encode(errors="surrogateescape")), text)
        else:
            text = _windows(raw)
    return unicodedata.normalize("NFC", text).replace("\ufeff", "").rstrip("\x1a")


def _windows(raw: bytes) -> str:
    return raw.decode("cp1252", errors="replace")


def _clean(cell: str) -> str:
    if isinstance(cell, Exact):
        return cell
    cell = " ".join(cell.replace("\u200b", "").split())
    return cell[1:] if cell.startswith("'") and NEEDS_GUARD.fullmatch(cell) else cell


def _plain(number: str) -> str:
    return number.translate(_PLAIN)


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_plain(cell)) for pattern in _NUMBER.values())


def _unit(text: str) -> str:
    """'[m³/s]' is 'm3/s'."""
    return re.sub(r"[()\[\]^_]", "", fold(text))


def _key(heading: str) -> str:
    return SYNONYMS.get(fold(heading), fold(heading))


@dataclass(frozen=True)
class Row:
    """A row's cells by folded heading. `line` counts as a spreadsheet does, from 1."""

    line: int
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


class Table:
    """The rows of a CSV text or a sheet below the header: the first row with most of `required`.

    `decimal` is the decimal mark for numbers such as 1.234, if the table does not show it.
    """

    def __init__(
        self, name: str, text: str | Sheet, required: Sequence[str], decimal: str | None = None
    ) -> None:
        self.name = name
        self._stated = decimal
        self._separator, self.header_line, header = self._find_header(text, required)
        self.headings: dict[str, str] = {}
        for heading in filter(None, header):
            if _key(heading) in self.headings:
                raise self.error(f"The column '{heading}' is a duplicate.")
            self.headings[_key(heading)] = heading
        self.rows = self._body(text, header)
        for key in REMARKS:
            self.headings.pop(key, None)
        #: What `learn_numbers` has seen: a cell that shows each decimal mark, and grouped digits.
        self._marks: dict[str, tuple[Row, str]] = {}
        self._grouped = False

    def _body(self, text: str | Sheet, header: list[str]) -> list[Row]:
        """The rows below the header, without those that are empty or repeat it."""
        keys = [_key(heading) for heading in header]
        below = islice(self._records(text, self._separator), self.header_line, None)
        records = [(line, cells) for line, cells in below if any(cells) and cells != header]
        if records and records[-1][1] == ["```"]:  # pasted with its fence
            records.pop()
        rows = [Row(line, dict(zip(keys, cells, strict=False))) for line, cells in records]
        width = max(len(keys), min((len(cells) for _, cells in records), default=0))
        for row, (_, cells) in zip(rows, records, strict=True):
            if len(cells) > width or row[""] or any(cells[len(keys) :]):
                message = f"The row of '{cells[0]}' has a cell under no heading."
                if isinstance(text, str):
                    message += f" Is a '{self._separator}' within a number or a name not in quotes?"
                raise self.error(message, row)
        return rows

    def _records(self, text: str | Sheet, separator: str) -> Iterator[tuple[int, list[str]]]:
        if not isinstance(text, str):
            yield from enumerate(([_clean(cell) for cell in cells] for cells in text), 1)
            return
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True
        )
        try:
            for line, cells in enumerate(reader, 1):
                yield line, [_clean(cell) for cell in cells]
        except csv.Error as error:
            raise CaseError(f"{self.name}, line {reader.line_num}: Not CSV ({error}).") from None

    def _find_header(
        self, text: str | Sheet, required: Sequence[str]
    ) -> tuple[str, int, list[str]]:
        """The separator, line and cells of the best row. Ties go to one of several cells."""
        candidates = [
            (len(set(required) & set(map(_key, cells))), any(cells[1:]), -line, separator, cells)
            for separator in (",;\t|" if isinstance(text, str) else [""])
            for line, cells in islice(self._records(text, separator), HEADER_ROWS)
        ]
        if not any(matches for matches, *_ in candidates):
            raise CaseError(f"{self.name} has no header row with {', '.join(required)}.")
        _, _, minus_line, separator, cells = max(candidates)
        return separator, -minus_line, cells

    def skip_units(self, units: Collection[str]) -> None:
        """Drop a row of units below the header. Other `units` than these would be misread."""
        if len(self.rows) < 2 or any(map(_is_number, self.rows[0].cells.values())):
            return
        row, below = self.rows[:2]
        name = _unit(next(iter(row.cells.values())))
        given = {_unit(cell): cell for key, cell in row.cells.items() if _is_number(below[key])}
        if name not in NO_UNIT and not any(map(_UNIT.fullmatch, given)):
            return
        for key, cell in given.items():
            if key not in (*NO_UNIT, *map(_unit, units)):
                raise self.error(
                    f"This is a row of units, but no number of this case is in '{cell}'. Convert "
                    "them, or set volume_unit, flow_unit, power_unit or currency in case.csv.",
                    row,
                )
        del self.rows[0]

    def error(self, message: str, row: Row | None = None) -> CaseError:
        return CaseError(f"{self.name}, row {row.line if row else self.header_line}: {message}")

    @contextmanager
    def blaming(self, row: Row, who: str = "") -> Iterator[None]:
        """Add the file, the row and `who` to any error of a case."""
        try:
            yield
        except CaseError as error:
            named = not who or str(error).startswith(who.partition(", ")[0])
            raise self.error(str(error) if named else f"{who}: {error}", row) from None

    def require(self, columns: Iterable[str], fault: str = "The column '{}' is missing.") -> None:
        wanted = {fold(column): column for column in columns}
        for key, column in wanted.items():
            if key not in self.headings:
                spare = [heading for k, heading in self.headings.items() if k not in wanted]
                raise self.error(fault.format(column) + nearest(column, spare, "Is it"))

    def allow(self, columns: Collection[str]) -> None:
        """Refuse any other column: a misspelt one would silently take its default."""
        keys = set(map(fold, columns))
        for key, heading in self.headings.items():
            if key not in keys:
                hint = nearest(heading, columns) or " Remarks go in a column 'notes'."
                raise self.error(f"The column '{heading}' is unknown.{hint}")

    def learn_numbers(self, columns: Iterable[str], rows: Sequence[Row] | None = None) -> None:
        """Find the decimal mark from the numbers that can be read in only one way."""
        for column in columns:
            for row in self.rows if rows is None else rows:
                cell = _plain(row[column])
                if cell.isdigit() or isinstance(row[column], Exact):
                    continue
                fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
                if len(fits) == 1:
                    self._marks.setdefault(fits[0], (row, cell))
                    self._grouped |= ("," if fits[0] == "." else ".") in cell
        if len(self._marks) == 2:
            (one, first), (row, second) = sorted(self._marks.values(), key=lambda s: s[0].line)
            raise self.error(
                f"'{second}' and '{first}' in row {one.line} have different decimal marks. "
                "Use one mark in a file.",
                row,
            )

    def number(self, text: str) -> float:
        if isinstance(text, Exact) or (text.isascii() and text.isdigit() and len(text) < 20):
            return float(text)
        cell = _plain(text)
        values = {
            mark: float(re.sub(rf"[^\deE+{mark}-]", "", cell).replace(",", "."))
            for mark, pattern in _NUMBER.items()
            if pattern.fullmatch(cell)
        }
        if not values or not all(map(math.isfinite, values.values())):
            raise CaseError(f"'{text}' is not a number." if text else "A number is missing.")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        mark = next(iter(self._marks), self._stated or _USUAL_MARK.get(self._separator))
        # A lone mark is taken to group thousands only on evidence, or on the user's word.
        if mark is not None and (mark in cell or self._grouped or mark == self._stated):
            return values[mark]
        low, high = sorted(values.values(), key=abs)
        raise CaseError(
            f"'{text}' is ambiguous: it may be {low:g} or {high:g}. Write it with no thousands "
            "separator and the file's own decimal mark, or set 'decimal' in case.csv."
        )

    def months(self, texts: Sequence[tuple[Row, str]], near: int, series: bool) -> list[int]:
        """The months of some cells. Together they settle whether 01/02/2024 has its day first.

        Two-digit years are taken near the year `near`, or in a `series` near the row before.
        """
        found = []
        for row, text in texts:
            found.append(months.readings(text, near))
            if not found[-1]:
                with self.blaming(row):
                    months.parse(text)  # raises that it is no month
            near = found[-1][0] // 12 if series else near
        if all(len(both) == 1 for both in found):
            return [both[0] for both in found]
        # A day past the 12th shows its place. Else the day is the part that does not change.
        dates = [date for _, text in texts if (date := _DATE.match(text))]
        day_first, month_first = (any(int(date[k]) > 12 for date in dates) for k in (1, 2))
        if day_first == month_first:
            day_first, month_first = (
                len({both[k] % 12 for both in found if len(both) > 1}) > 1 for k in (0, 1)
            )
        if day_first == month_first:
            row, text = next(t for t, both in zip(texts, found, strict=True) if len(both) > 1)
            with self.blaming(row):
                months.parse(text, near)  # raises that it is ambiguous
        return [both[0] if day_first else both[-1] for both in found]


def truth(text: str) -> bool:
    if fold(text) not in _TRUTH:
        raise CaseError(f"'{text}' is neither yes nor no.")
    return _TRUTH[fold(text)]
