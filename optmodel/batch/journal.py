"""The file that lets a batch resume: finished results, each under a digest of what it came from."""

from __future__ import annotations

import hashlib
import io
import os
import pickle
import sqlite3
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from ..errors import OptionError

#: SQLite's header field `application_id`, which marks the file as ours: "OPTM".
APPLICATION_ID = 0x4F50544D
#: Its header field `user_version`: the version of the table of results.
FORMAT = 1


class Journal:
    """An SQLite file. Each result is one transaction, so a crash leaves the others whole."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        try:
            self._file = sqlite3.connect(os.path.abspath(path), isolation_level=None)
        except sqlite3.Error as error:
            raise OptionError(f"Cannot open '{path}' to resume from: {error}.") from None
        try:
            fault = self._prepare()
        except sqlite3.Error as error:
            fault = str(error)
        if fault is not None:
            self.close()
            raise OptionError(f"Cannot resume from '{path}': {fault}. Name a new file.")

    def _prepare(self) -> str | None:
        """Make an empty file a journal. Returns why the file cannot serve as one, if it cannot."""
        execute = self._file.execute
        execute("BEGIN IMMEDIATE")
        (application,) = execute("PRAGMA application_id").fetchone()
        (version,) = execute("PRAGMA user_version").fetchone()
        empty = (
            application == version == 0 and not execute("SELECT 1 FROM sqlite_master").fetchone()
        )
        if empty:
            execute(f"PRAGMA application_id = {APPLICATION_ID}")
            execute(f"PRAGMA user_version = {FORMAT}")
            execute("CREATE TABLE results (key TEXT PRIMARY KEY, result BLOB)")
        execute("COMMIT")
        if empty:
            return None
        if application != APPLICATION_ID:
            return "no batch wrote it"
        return None if version == FORMAT else f"its format is {version}, and ours is {FORMAT}"

    def get(self, key: str) -> bytes | None:
        row = self._file.execute("SELECT result FROM results WHERE key = ?", (key,)).fetchone()
        return None if row is None else row[0]

    def put(self, key: str, result: bytes) -> None:
        self._file.execute("INSERT OR REPLACE INTO results VALUES (?, ?)", (key, result))

    def close(self) -> None:
        self._file.close()


def fingerprint(thing: Any) -> str:
    """A digest of an object's contents that is the same in every run of a program."""
    content = io.BytesIO()
    _Canonical(content, protocol=4).dump(thing)
    return hashlib.sha256(content.getbuffer()).hexdigest()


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
