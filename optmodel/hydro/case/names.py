"""The error of a bad case, and how names are compared."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

from ...errors import ModelError, OptmodelWarning


class CaseError(ModelError):
    """The data of a hydro case are malformed or contradict each other.

    Attributes:
        subject: The record, table or setting at fault, so that a reader can name its line.
    """

    def __init__(self, message: str, subject: object = None) -> None:
        super().__init__(message)
        self.subject = subject


def warn(message: str) -> None:
    """Tell of data that can be used, but are probably not what was meant."""
    warnings.warn(message, OptmodelWarning, stacklevel=3)


def listing(names: Iterable[str], most: int = 5) -> str:
    """'A, B and 3 more'."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """A name without its letter case, accents and spacing: 'São  Simão' is 'sao_simao'."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return re.sub(r"[\s_\u2010-\u2015-]+", "_", plain.strip()).replace("\u2019", "'")


def nearest(word: str, known: Iterable[str], question: str = "Did you mean") -> str:
    """A sentence that suggests the nearest known name, or nothing."""
    spelled = {fold(name): name for name in known}
    close = get_close_matches(fold(word), spelled, n=1)
    return f" {question} '{spelled[close[0]]}'?" if close else ""
