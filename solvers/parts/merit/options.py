"""The options of every method that minimises a merit function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from optmodel import Options, option
from optmodel.plugin.parsers import choice, flag


@dataclass(frozen=True)
class DescentOptions(Options):
    published: ClassVar = {"stop": "published"}

    stop: str = option(
        "verified",
        choice("verified", "published"),
        "Go on until the verifier agrees, or end by the source's own rule.",
    )
    second_order: bool = option(True, flag, "Leave a saddle along negative curvature.")
