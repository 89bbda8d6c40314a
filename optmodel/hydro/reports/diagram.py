"""The diagram of a river: water flows from left to right, towards the sea."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape

from ..case.cascade import Cascade

# Lengths are in the picture's own units.
ROW_HEIGHT = 40
TOP_MARGIN = 12
SEA_WIDTH = 26
LETTER_WIDTH = 6.6
#: A name is cut at this many letters.
LONGEST_LABEL = 24


def rivers(cascade: Cascade) -> list[list[str]]:
    """The plants of each separate river, upstream first. The largest river comes first."""
    order = cascade.upstream_first()
    outlet: dict[str, str] = {}
    for name in reversed(order):
        outlet[name] = outlet.get(cascade[name].downstream or "", name)
    found: dict[str, list[str]] = {}
    for name in order:
        found.setdefault(outlet[name], []).append(name)
    return sorted(found.values(), key=lambda river: -sum(cascade[i].rating for i in river))


def _layout(cascade: Cascade, river: Sequence[str]) -> dict[str, tuple[int, int]]:
    """Each plant's column, counted from the sea, and its row. The longest branch stays straight."""
    length: dict[str, int] = {}
    for name in river:
        length[name] = 1 + max((length[i] for i in cascade.above(name)), default=0)
    places: dict[str, tuple[int, int]] = {}
    last_row: dict[int, int] = {}  # by column
    waiting = [(river[-1], 0, 0)]
    while waiting:
        name, column, row = waiting.pop()
        columns = range(column, column + length[name])
        row = max(row, 1 + max(last_row.get(c, -1) for c in columns))
        for column in columns:
            places[name], last_row[column] = (column, row), row
            above = sorted(cascade.above(name), key=length.__getitem__)
            waiting += [(branch, column + 1, row + 1) for branch in above[:-1]]
            name = above[-1] if above else name
    return places


def diagram(cascade: Cascade, river: Sequence[str], anchors: Mapping[str, str], unit: str) -> str:
    """A triangle is a reservoir and a circle a run-of-river plant. Each links to its charts."""
    places = _layout(cascade, river)
    labels = {i: i if len(i) <= LONGEST_LABEL else i[: LONGEST_LABEL - 1] + "…" for i in river}
    step = round(LETTER_WIDTH * max(8, *map(len, labels.values()))) + 14
    columns, rows = (1 + max(place[k] for place in places.values()) for k in (0, 1))
    width = columns * step + SEA_WIDTH
    height = rows * ROW_HEIGHT + TOP_MARGIN
    at = {
        i: ((columns - c - 0.5) * step, (r + 0.5) * ROW_HEIGHT + TOP_MARGIN)
        for i, (c, r) in places.items()
    }
    water, plants = [], []
    for name in river:
        plant, (x, y) = cascade[name], at[name]
        if plant.downstream is None:
            water.append(f"M{x} {y}H{width - 4}m-7 -5l7 5l-7 5")
        else:
            x_below, y_below = at[plant.downstream]
            water.append(f"M{x} {y}H{x + step / 2}V{y_below}H{x_below}")
        kind = "plant" if plant.turbine_max else "plant idle"
        shape = (
            f'<path class="{kind}" d="M{x} {y - 9}l9 15h-18z"/>'
            if plant.useful_storage
            else f'<circle class="{kind}" cx="{x}" cy="{y}" r="5"/>'
        )
        plants.append(
            f'<a href="#{anchors[name]}"><title>{escape(name)}: {plant.rating:.4g} {unit}</title>'
            f'{shape}<text x="{x}" y="{y - 12}">{escape(labels[name])}</text></a>'
        )
    return (
        f'<svg class="river" viewBox="0 0 {width} {height}" width="{width}" role="img" '
        f'aria-label="The river down to {escape(river[-1])}">'
        f'<path class="water" d="{"".join(water)}"/>{"".join(plants)}</svg>'
    )
