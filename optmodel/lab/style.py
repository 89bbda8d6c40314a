"""The look that all of the lab's pictures share, and the one door to matplotlib."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from ..errors import OptmodelError

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
BLACK = "#000000"
GREY = "#808080"
#: Yellow is left out: a thin yellow line is lost on white.
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P")
NO_MATPLOTLIB = "Pictures need matplotlib. Install it with: pip install matplotlib"


def line_style(index: int) -> dict[str, Any]:
    """The keywords of `plot` for a series. Colour is never the only difference between two."""
    return {
        "color": PALETTE[index % len(PALETTE)],
        "linestyle": DASHES[index % len(DASHES)],
        "marker": MARKERS[index % len(MARKERS)],
    }


def matplotlib(part: str = "pyplot") -> Any:
    """A module of matplotlib, such as `pyplot` or `figure`."""
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise OptmodelError(NO_MATPLOTLIB) from error
    return import_module(f"matplotlib.{part}")


def axes_or_new(axes: Any = None, size: tuple[float, float] = (7.0, 5.0)) -> Any:
    """The axes that were given, or those of a new pyplot figure of this size in inches."""
    if axes is None:
        _, axes = matplotlib().subplots(figsize=size, layout="compressed")
    return axes


def plain(text: str) -> str:
    """A user's text, which matplotlib must not read as a formula."""
    return text.replace("$", r"\$")
