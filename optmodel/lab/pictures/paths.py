"""The paths of solvers over a model's contours, still or moving."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ... import OptionError, Result, UnsupportedModelError
from ...numerics.arrays import Floats
from ..style import BLACK, axes_or_new, line_style, matplotlib, plain
from .plane import Backdrop, Plane, Window, legend
from .runs import labelled

#: The writer of each kind of file. Pillow comes with matplotlib; ffmpeg does not.
WRITERS = {".gif": "pillow", ".html": "html", ".mp4": "ffmpeg"}
#: A longer run shows its first iterations one by one, and then skips ever more.
MOST_FRAMES = 60


def paths(
    model: Any,
    runs: Any = (),
    *,
    variables: Sequence[Any] | None = None,
    window: Window | None = None,
    axes: Any = None,
) -> Any:
    """Draw the contours, the feasible set and the path of each run. Returns the axes.

    A model of more than two variables is cut through the end of the first result.
    """
    return _draw(model, runs, variables, window, axes)[0]


def animate(
    model: Any,
    runs: Any,
    file: str | os.PathLike[str] | None = None,
    *,
    variables: Sequence[Any] | None = None,
    window: Window | None = None,
    fps: float = 2,
) -> Any:
    """`paths`, one iteration to a frame. Returns the animation, and saves it if given a file."""
    movies = matplotlib("animation")
    if not fps > 0:
        raise OptionError(f"'fps' takes a positive number, not {fps!r}.")
    writer = None if file is None else _writer(movies, Path(file), fps)
    axes, tracks = _draw(model, runs, variables, window, None)
    if not tracks:
        raise OptionError("There is no run to animate.")
    note = axes.get_title()

    def show(iteration: int) -> None:
        for line, head, points in tracks:
            line.set_data(*points[: iteration + 1].T)
            head.set_data(*points[: iteration + 1][-1:].T)
        axes.set_title(f"Iteration {iteration}\n{note}".strip())

    show(0)
    axes.figure.draw_without_rendering()
    axes.figure.set_layout_engine("none")  # or the axes would shift from frame to frame
    frames = _frames(max(len(points) for *_, points in tracks))
    movie = movies.FuncAnimation(axes.figure, show, frames, interval=1000 / fps)
    if writer is not None:
        movie.save(file, writer)
    return movie


def draw_track(axes: Any, points: Floats, label: str, index: int = 0) -> tuple[Any, Any]:
    """A path, with a large hollow mark at its end. Ends that coincide nest, so all are seen."""
    style = line_style(index)
    (line,) = axes.plot(*points.T, **style, markersize=4, linewidth=1.6, label=label, zorder=3)
    ring = {"markersize": 10 + 3 * (index % 4), "fillstyle": "none", "markeredgewidth": 1.4}
    (head,) = axes.plot(*points[-1], **style | ring, zorder=4)
    axes.plot(*points[0], "X", color=BLACK, markersize=9, label="start", zorder=5)
    return line, head


def _draw(
    model: Any, runs: Any, variables: Sequence[Any] | None, window: Window | None, axes: Any
) -> tuple[Any, list[tuple[Any, Any, Floats]]]:
    matplotlib()  # say that it is missing before the solves, not after
    plane = Plane(model, variables)
    if len(plane.names) != 2:
        raise UnsupportedModelError(
            f"Contours need two free variables, and the model has {len(plane.names)}. "
            "`parabolas` and `penalties` draw a model of one."
        )
    found = labelled(model, runs)
    tracks = {label: plane.track(run, label) for label, run in found.items()}
    first = next((label for label, run in found.items() if isinstance(run, Result)), None)
    if first is not None:
        last = found[first].history[-1].values
        plane.anchor = np.array([*map(last.get, plane.all_names, plane.anchor)])
    backdrop = Backdrop(plane, plane.window(window, *tracks.values()))
    axes = axes_or_new(axes, (8.0, 5.0))
    backdrop.draw(axes)
    if plane.problem.n > 2:
        place = "the start" if first is None else f"the end of {plain(first)}"
        axes.set_title(f"The other variables are held at {place}", fontsize=10)
    drawn = []
    for index, (label, points) in enumerate(tracks.items()):
        steps = f"{len(points) - 1} step{'s' * (len(points) != 2)}"
        status = f", {found[label].status}" if isinstance(found[label], Result) else ""
        text = f"{plain(label)}\n{steps}{status}"
        drawn.append((*draw_track(axes, points, text, index), points))
    legend(axes)
    return axes, drawn


def _frames(count: int) -> list[int]:
    if count <= MOST_FRAMES:
        return list(range(count))
    half = MOST_FRAMES // 2
    return sorted({*range(half), *np.geomspace(half, count - 1, half).round().astype(int).tolist()})


def _writer(movies: Any, file: Path, fps: float) -> Any:
    name = WRITERS.get(file.suffix.lower())
    if name is None:
        raise OptionError(f"'{file}' must end in one of {', '.join(WRITERS)}.")
    if not movies.writers.is_available(name):
        raise OptionError(f"Saving '{file}' needs the program {name}. A .gif needs nothing more.")
    if not file.parent.is_dir():
        raise OptionError(f"There is no folder '{file.parent}' to save '{file.name}' in.")
    return movies.writers[name](fps=fps, **{"embed_frames": True} if name == "html" else {})
