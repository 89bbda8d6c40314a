"""Where files come from: a folder, a zip or a workbook. Nothing is ever unpacked to the disk."""

from __future__ import annotations

import warnings
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from difflib import get_close_matches
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

from .names import CaseError, fold, warn
from .tables import Exact, Sheet, decode

# All is read in memory, so each size has a limit.
#: The bytes of one file.
MOST_BYTES = 50_000_000
#: The bytes that a zip or a workbook unpacks to.
MOST_UNPACKED = 200_000_000
#: The cells of one sheet.
MOST_CELLS = 5_000_000
#: A file with one of these endings may have been meant as a table.
TABLE_ENDINGS = ("csv", "tsv", "txt", "xls", "xlsx", "ods")
#: How like a table's name a near miss is, by `difflib`: 'plant' and 'plants' have 0.91.
LIKENESS = 0.75
#: The first bytes of each kind of file.
_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"

Readers = Mapping[str, Callable[[], Any]]


def folder_files(folder: Path) -> Readers:
    """By name, a function that gives each file's bytes."""
    return {path.name: partial(read_bytes, path) for path in folder.iterdir() if path.is_file()}


def read_bytes(path: Path) -> bytes:
    _check_size(path.name, path.stat().st_size, MOST_BYTES)
    return path.read_bytes()


def zip_files(path: Path) -> Readers:
    """As `folder_files`, by the path within the zip."""

    def read(entry: zipfile.ZipInfo) -> bytes:
        _check_size(entry.filename, entry.file_size, MOST_BYTES)
        try:
            with zipfile.ZipFile(path) as archive, archive.open(entry) as file:
                return file.read(entry.file_size + 1)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise CaseError(
                f"{path.name}: {entry.filename} cannot be unpacked ({error})."
            ) from None

    try:
        with zipfile.ZipFile(path) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    except zipfile.BadZipFile:
        raise CaseError(f"{path} is damaged or cut short: it cannot be unpacked.") from None
    _check_size(f"{path.name}, unpacked,", sum(e.file_size for e in entries), MOST_UNPACKED)
    return {entry.filename.replace("\\", "/"): partial(read, entry) for entry in entries}


def _check_size(name: str, size: int, most: int) -> None:
    if size > most:
        raise CaseError(f"{name} is larger than the limit of {most // 10**6} MB.")


def only_one(names: Collection[str], where: object) -> str | None:
    """The one name that was found, if any."""
    if len(names) > 1:
        first, second, *_ = sorted(names)
        raise CaseError(f"{where} has both {first} and {second}. Keep one.")
    return next(iter(names), None)


class Source:
    """The tables of a case, as the CSV files of a folder. `tables` are the names that it knows."""

    ending = ".csv"

    def __init__(self, path: Path, entries: Readers, tables: Collection[str]) -> None:
        self.path = path
        self.name = path.resolve().name
        self._entries = entries
        self._known = {table + self.ending for table in tables}

    def content(self, table: str, needed: bool) -> tuple[str, str | Sheet] | None:
        """The name by which to blame a table, and its text or its cells."""
        wanted = table + self.ending
        found = only_one([name for name in self._entries if fold(name) == wanted], self.path)
        if found is not None:
            return self._title(found), self._read(found)
        hints = [
            f"{self._title(name)} is not read. If it is the table '{table}', it must be "
            f"{self._title(wanted)}."
            for name in sorted(self._entries)
            if fold(name) not in self._known and self._resembled(name) == wanted
        ]
        if needed:
            lack = f"The case in {self.path} has no {self._title(wanted)}."
            raise CaseError(" ".join([lack, *hints]))
        for hint in hints:
            warn(hint)
        return None

    def _title(self, name: str) -> str:
        return name

    def _stem(self, name: str) -> str:
        stem, *endings = fold(name).split(".")
        return stem if not endings or endings[-1] in TABLE_ENDINGS else ""

    def _resembled(self, name: str) -> str | None:
        stem = self._stem(name)
        tables = sorted(known.removesuffix(self.ending) for known in self._known)
        close = get_close_matches(stem, tables, 1, LIKENESS)
        close = close or [t for t in tables if f"_{t}_" in f"_{stem}_"]  # 'thermal (1)'
        return close[0] + self.ending if close else None

    def _read(self, name: str) -> str | Sheet:
        return csv_content(name, self._entries[name]())


def csv_content(name: str, raw: bytes) -> str:
    if raw.startswith((_ZIP, _OLD_WORKBOOK)):
        raise CaseError(f"{name} is a workbook. Save it as CSV.")
    return decode(raw)


class _Workbook(Source):
    """The tables as the sheets of one workbook."""

    ending = ""

    def __init__(self, path: Path, tables: Collection[str]) -> None:
        zip_files(path)  # refuses one that unpacks to too much
        import openpyxl

        raw = BytesIO(read_bytes(path))
        with _workbook_errors(path):
            values, formulas = (
                openpyxl.load_workbook(raw, read_only=True, data_only=cached, keep_links=False)
                for cached in (True, False)
            )
        sheets = {
            sheet.title.removesuffix(".csv"): partial(self._cells, sheet, formulas[sheet.title])
            for sheet in values.worksheets
        }
        super().__init__(path, sheets, tables)
        self.name = path.stem

    def _title(self, name: str) -> str:
        return f"sheet '{name}'"

    def _stem(self, name: str) -> str:
        return fold(name)

    def _read(self, name: str) -> Sheet:
        with _workbook_errors(self.path):
            return self._entries[name]()

    def _cells(self, sheet: Any, formulas: Any) -> Sheet:
        for view in sheet, formulas:
            view.reset_dimensions()  # some programs state a wrong size
        rows: Sheet = []
        count = 0
        for cells, typed in zip(sheet.iter_rows(), formulas.values, strict=True):
            count += len(cells) + 1
            if count > MOST_CELLS:
                raise CaseError(f"{self._title(sheet.title)} has over {MOST_CELLS} cells.")
            for cell, formula in zip(cells, typed, strict=True):
                # A formula that gives an empty text has the type of a text.
                if cell.value is None and formula is not None and cell.data_type == "n":
                    raise CaseError(
                        f"{self._title(sheet.title)}, cell {cell.coordinate}: The formula has no "
                        "value. Open the workbook in a spreadsheet program, and save it."
                    )
            rows.append([_text(cell.value) for cell in cells])
        width = max((k + 1 for row in rows for k, cell in enumerate(row) if cell), default=0)
        if width * len(rows) > MOST_CELLS:
            raise CaseError(f"{self._title(sheet.title)} has over {MOST_CELLS} cells.")
        return [row[:width] + [""] * (width - len(row)) for row in rows]


@contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # styles that it does not know
            yield
    except CaseError:
        raise
    except Exception as error:  # openpyxl lets those of its XML and zip readers through
        raise CaseError(f"{path} cannot be read as an .xlsx workbook ({error!r}).") from error


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None else str(value)


def open_case(path: Path, tables: Collection[str]) -> Source:
    if path.is_dir():
        files = folder_files(path)
        books = [name for name in files if name.lower().endswith(".xlsx") and name[0] not in "~."]
        if len(books) == 1 and not any(fold(name) in ("case.csv", "plants.csv") for name in files):
            return _Workbook(path / books[0], tables)
        return Source(path, files, tables)
    if path.is_file():
        with path.open("rb") as file:
            mark = file.read(4)
        if mark == _ZIP:
            return _Workbook(path, tables)
        if mark == _OLD_WORKBOOK:
            raise CaseError(f"{path} is an old or a locked workbook. Save it as a plain .xlsx.")
    raise CaseError(f"{path} is not a folder or an .xlsx workbook.")
