"""The file that lets a batch resume: finished results, each under a digest of what it came from."""

from __future__ import annotations

import hashlib
import os
import pickle
import sqlite3
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from ..errors import OptionError

#: SQLite's two header fields: "OPTM", and the version of the table below.
APPLICATION, FORMAT = 0x4F50544D, 1


class Journal:
    """An SQLite file. Each result is one transaction, so a crash leaves the others whole."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        try:
            self._file = file = sqlite3.connect(os.path.abspath(path), isolation_level=None)
        except sqlite3.Error as error:
            raise OptionError(f"Cannot open '{path}' to resume from: {error}.") from None
        try:
            file.execute("BEGIN IMMEDIATE")
            marks = [file.execute(f"PRAGMA {name}").fetchone()[0] for name in _MARKS]
            if marks == [0, 0] and not file.execute("SELECT 1 FROM sqlite_master").fetchone():
                marks = [APPLICATION, FORMAT]
                for name, mark in zip(_MARKS, marks, strict=True):
                    file.execute(f"PRAGMA {name} = {mark}")
                file.execute("CREATE TABLE results (key TEXT PRIMARY KEY, result BLOB)")
            file.execute("COMMIT")
            if marks[0] != APPLICATION:
                raise sqlite3.DatabaseError("no batch wrote it")
            if marks[1] != FORMAT:
                raise sqlite3.DatabaseError(f"its format is {marks[1]}, and ours is {FORMAT}")
        except sqlite3.Error as error:
            file.close()
            raise OptionError(f"Cannot resume from '{path}': {error}. Name a new file.") from None

    def get(self, key: str) -> bytes | None:
        row = self._file.execute("SELECT result FROM results WHERE key = ?", (key,)).fetchone()
        return None if row is None else row[0]

    def put(self, key: str, result: bytes) -> None:
        self._file.execute("INSERT OR REPLACE INTO results VALUES (?, ?)", (key, result))

    def close(self) -> None:
        self._file.close()


_MARKS = ("application_id", "user_version")


def fingerprint(thing: Any) -> str:
    """A digest of an object's contents that is the same in every run of a program."""
    digest = hashlib.sha256()
    _Canonical(SimpleNamespace(write=digest.update), 4).dump(thing)
    return digest.hexdigest()


class _Canonical(pickle._Pickler):
    """A pickle that is never loaded. It does not depend on the order of a set or on which equal
    strings are one object, and it holds a function's code rather than just its name."""

    dispatch_table = cloudpickle.Pickler.dispatch_table  # so it takes all that can be sent

    def memoize(self, thing: Any) -> None:
        if not isinstance(thing, str | bytes | tuple):
            super().memoize(thing)  # type: ignore[misc]

    def persistent_id(self, thing: Any) -> Any:
        if type(thing) in (set, frozenset):
            return sorted(map(fingerprint, thing))
        if isinstance(thing, ModuleType):
            return thing.__name__
        if isinstance(thing, type):  # one that is defined in a function has no importable name
            return f"{thing.__module__}.{thing.__qualname__}"
        if isinstance(thing, CodeType):
            return [thing.co_code, thing.co_consts, thing.co_names]
        return None

    def reducer_override(self, thing: Any) -> Any:
        if not isinstance(thing, FunctionType):
            return NotImplemented
        # As state, so that a function which holds itself is met again only once it is memoised.
        state = thing.__code__, thing.__defaults__, thing.__kwdefaults__, thing.__closure__
        return str, (thing.__qualname__,), state
