"""The parts of a report page. Each page is one file, with no script and nothing to fetch."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

from ...output.svg import COLOURS
from ..case.definition import Case

BLUE = COLOURS[0]
ORANGE = COLOURS[1]
GREEN = COLOURS[2]
SKY = COLOURS[4]
RED = COLOURS[5]
GREY = COLOURS[7]
GOALS = {"energy": "most energy", "thermal": "least thermal complement", "dispatch": "least cost"}
COSTS = {
    "fuel_cost": "Fuel",
    "interchange_cost": "Interchange",
    "deficit_cost": "Deficit",
    "penalty": "Penalties",
    "future_cost": "After the horizon",
}


def page(case: Case, subtitle: str, remarks: Iterable[str], body: Iterable[str]) -> str:
    style = files("optmodel.output").joinpath("page.css").read_text("utf-8")
    about = (
        f"{len(case.cascade)} plants, {case.labels[0]} to {case.labels[-1]}, "
        f"{GOALS[case.objective]}. {subtitle}"
    )
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(case.name)}</title><style>\n{style}</style></head><body>",
            f"<h1>{escape(case.name)}</h1>{note(about)}",
            *(f'<p class="remark">{escape(remark)}</p>' for remark in remarks),
            *body,
            "</body></html>\n",
        ]
    )


def note(text: str) -> str:
    return f'<p class="quiet">{escape(text)}</p>'


def group(kind: str, parts: Iterable[str]) -> str:
    return f'<div class="{kind}">{"".join(parts)}</div>'


def cards(figures: Mapping[str, str]) -> str:
    parts = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in figures.items())
    return f'<dl class="figures">{"".join(parts)}</dl>'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return group("scroll", ["<table>", *(f"<tr>{line}</tr>" for line in lines), "</table>"])


def amount(value: float) -> str:
    """Four digits or all the whole ones, with thousands apart by a space, as any locale reads."""
    return f"{value:,.0f}".replace(",", "\u00a0") if abs(value) >= 1000 else f"{value + 0.0:.4g}"
