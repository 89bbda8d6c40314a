"""The error of a bad case, and how names are compared."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

from optmodel import ModelError


class CaseError(ModelError):
    """The data of a hydro case are malformed or contradict each other.

    Attributes:
        subject: The record, table or setting at fault, so that a reader can add its row.
    """

    def __init__(self, message: str, subject: object = None) -> None:
        super().__init__(message)
        self.subject = subject


def fold(text: str) -> str:
    """A name without its letter case, accents and spacing: 'São  Simão' is 'sao_simao'."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return re.sub(r"[\s_\u2010-\u2015-]+", "_", plain.strip()).replace("\u2019", "'")


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known name, or nothing."""
    spelled = {fold(name): name for name in known}
    close = get_close_matches(fold(word), spelled, n=1)
    return f" Did you mean '{spelled[close[0]]}'?" if close else ""
