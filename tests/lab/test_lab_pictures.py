"""What each picture draws, against closed forms and the solvers' own numbers."""

import math
import sys

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optmodel_solvers.ball import minimise_on_two_balls, two_ball_candidates
from PIL import Image

from optmodel import OptionError, OptmodelError, UnsupportedModelError, lab
from optmodel.lab.pictures.cuts import estimate, lattice, masters
from optmodel.lab.pictures.penalties import merit
from optmodel.lab.pictures.plane import Plane
from optmodel.lab.pictures.projection import on_cone
from optmodel.problems import ferreira, gomes, hsing, penachi

SQUARE = [(-4, 4), (-4, 4)]


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def drawn(axes, label):
    """The points of the lines whose labels begin so."""
    return np.vstack([ln.get_xydata() for ln in axes.lines if ln.get_label().startswith(label)])


def labels(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def arrows(axes):
    return [(*text.xyann, *text.xy) for text in axes.texts if getattr(text, "arrow_patch", None)]


def polygon(sense=1):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None), initialize=0), pyo.Var(bounds=(0, None), initialize=0)
    m.cost = pyo.Objective(expr=sense * ((m.y - 2) ** 2 + (m.x - 4) ** 2), sense=sense)
    m.roof = pyo.Constraint(expr=m.x + m.y <= 3)
    return m


def test_paths_of_a_solver_a_result_and_plain_points():
    m = penachi.example("zigzag")
    exact = pyo.SolverFactory("steepest").solve(m.clone(), line_search="exact", history=True)
    axes = lab.paths(m, {"newton": "newton:penachi", "exact": exact, "$a^$": [(1, 1), (2, 0)]})
    assert drawn(axes, "newton") == pytest.approx(np.array([(1, 1), (0, 0)]))
    assert drawn(axes, "exact")[1] == pytest.approx([23 / 74, -11 / 74])
    assert labels(axes)[1:] == ["exact\n11 steps, optimal", "\\$a^\\$\n1 step", "start"]
    assert [v.value for v in m.x.values()] == [1, 1]
    axes.figure.canvas.draw()  # as a formula, that label would raise


def test_the_shaded_set_is_the_feasible_one_and_the_axes_are_in_declared_order():
    axes = lab.paths(polygon(), window=SQUARE)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "y")
    (shade,) = next(found for found in axes.collections if found.filled).get_paths()
    points = [(1, 1), (2.8, 0.1), (2, 2), (-1, 1), (1, -1)]
    assert shade.contains_points(points).tolist() == [True, True, False, False, False]
    assert "roof" in [text.get_text() for text in axes.texts]


def test_a_larger_model_is_cut_through_the_end_of_the_run():
    m = penachi.example("min_norm")
    axes = lab.paths(m, "auglag", variables=(m.x[3], "x[1]"), window=SQUARE)
    assert drawn(axes, "auglag")[-1] == pytest.approx([-0.5, 0.5])
    curves = [found.get_paths()[0].vertices for found in axes.collections[1:]]
    assert curves[0].sum(axis=1) == pytest.approx(0, abs=1e-6)  # x1 + x3 = 1 - x2, and x2 = 1


def test_undefined_and_diverging_models_are_drawn():
    m = polygon()
    m.cost.expr = m.x - pyo.log(m.x + 1) - pyo.sqrt(m.y + 1)
    assert lab.paths(m, "auglag", window=SQUARE).collections
    assert max(lab.paths(penachi.example("curvature_down"), "auglag").get_xlim()) < 1e9


@pytest.mark.parametrize("suffix", [".gif", ".html"])
def test_an_animation_has_a_frame_for_each_iterate(tmp_path, suffix):
    file = tmp_path / f"path{suffix}"
    lab.animate(penachi.example("zigzag"), {"mine": [(1, 1), (0, 1), (0, 0)]}, file)
    assert list(tmp_path.iterdir()) == [file]
    if suffix == ".gif":
        with Image.open(file) as movie:
            assert movie.n_frames == 3
    else:
        assert file.read_text().count("data:image/png") == 3


def test_convergence_shows_the_closed_form_of_the_penalty_method():
    run = lab.trace(gomes.interval(), "penalty:penachi", penalty=1)
    error, violation, penalty = lab.convergence({"a": run}, optimum=0.5)
    rho = np.array([1, 10, 100])
    assert drawn(penalty, "a")[1:4, 1] == pytest.approx(rho)
    assert drawn(violation, "a")[1:4, 1] == pytest.approx(1 / (2 * rho))
    assert drawn(error, "a")[1:4, 1] == pytest.approx(1 / (4 * rho))
    assert len(lab.convergence(penachi.example("zigzag"), "newton")) == 1


@pytest.mark.parametrize("solver", ["penalty", "auglag:gomes", "auglag:algencan"])
@pytest.mark.parametrize("sense", [1, -1])
def test_the_function_that_is_drawn_is_the_one_that_was_minimised(solver, sense):
    m = penachi.example("toy")
    m.obj.expr, m.obj.sense = 30 * sense * m.obj.expr, sense
    m.c.add((0.7, 20 * m.x[1] - 14 * m.x[2], 5))
    plane, run = Plane(m), lab.trace(m, solver, scaling="none", max_iter=4)
    solved = [step for step in run.history if step.measures["event"] in ("solved", "unsolved")]
    assert solved
    for step in solved:
        values = plane.values(plane.track(run)[step.iteration])
        assert merit(plane.problem, step, values) == pytest.approx(step.measures["merit"])


def test_the_shifted_constraint():
    options = {"penalty": 1, "penalty_growth": 1}
    first, second = lab.penalties(gomes.interval(), options=options)
    assert drawn(first, "its minimiser")[0] == pytest.approx([0.5, 0.375])
    assert drawn(second, "shifted")[0, 0] == pytest.approx(1.5)
    (axes,) = lab.penalties(penachi.example("shift_a"), options=options, iterations=[2])
    line = axes.collections[-1].get_paths()[0].vertices
    assert line @ [3, 1] == pytest.approx(3 + 12 / 23)  # h = -12 / (19 rho + 4) at first


@pytest.mark.parametrize("name", penachi.KKT_POINTS)
def test_the_kkt_points_of_the_dissertation(name):
    found = lab.kkt_points(penachi.symmetric(name), [(-4, 4), (-4, 5)])
    published = sorted(penachi.KKT_POINTS[name].items())
    assert np.array(list(found)) == pytest.approx(np.array([point for point, _ in published]))
    assert [verdict.kind for verdict in found.values()] == [kind for _, kind in published]


def test_kkt_points_at_corners_on_sides_and_inside():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(-1, 2))
    m.f = pyo.Objective(expr=m.x[1] ** 2 - m.x[2] ** 2)
    assert {point: found.kind for point, found in lab.kkt_points(m, SQUARE).items()} == {
        (0, 0): "saddle",
        **dict.fromkeys([(0, -1), (0, 2)], "minimiser"),
        **dict.fromkeys([(-1, 0), (2, 0)], "maximiser"),
    }


def test_the_starts_on_the_mirror_end_at_the_maximiser():
    m = penachi.symmetric("parabola")
    axes = lab.basins(m, "auglag:a0", window=[(-3, 3), (-1, 5)], starts=3)
    assert "2: maximiser at (0, 0)\nf = 144, 3 starts" in labels(axes)
    mark = next(line for line in axes.lines if line.get_label().startswith("2:"))
    starts = next(line for line in axes.lines if line.get_color() == mark.get_color())
    assert starts.get_xydata().tolist() == [[0, -1], [0, 2], [0, 5]]
    assert [v.value for v in m.x.values()] == [0, 0]


@pytest.mark.parametrize("solver", ["outer_approx", "seq_linear", "poly_tr"])
@pytest.mark.parametrize("name", ["valley", "gupta", "problem_3", "no_lattice_point", "rows"])
def test_the_cuts_that_are_drawn_give_the_values_of_the_masters(solver, name):
    if name == "rows":
        m = hsing.many_rows(2, 0, rows=4, seed=3)
        m.cost.expr, m.cost.sense = -m.cost.expr, pyo.maximize
    else:
        m = getattr(hsing, name)()
    plane = Plane(m)
    points = lattice(plane, np.column_stack((plane.lower, plane.upper)))
    replayed = list(masters(plane, lab.trace(m, f"{solver}:hsing")))
    assert replayed
    for master in replayed:
        value = plane.problem.sense * master.step.measures.get(
            "master", plane.problem.sense * math.inf
        )
        assert estimate(plane, master, points).min() == pytest.approx(value, abs=1e-6)


def test_the_box_the_choice_and_the_bounds():
    (axes,) = lab.cuts(hsing.valley(), "seq_linear", iterations=[3])
    assert abs(drawn(axes, "box")).tolist() == [[1.25, 1.25]] * 5
    assert drawn(axes, "the master's choice").tolist() == [[1, 1]]
    assert drawn(axes, "still promising").tolist() == [[1, 0], [0, 1], [1, 1]]
    axes = lab.bounds(hsing.gupta(), {"a": "outer_approx:hsing"})
    assert drawn(axes, "a, bound")[1:, 1] == pytest.approx([14, 16])
    assert drawn(axes, "a, incumbent")[1:, 1] == pytest.approx([16, 16])


@pytest.mark.parametrize("sense", [1, -1])
def test_the_projection_slides_along_the_side_and_vanishes_at_the_optimum(sense):
    m = polygon(sense)
    m.x, m.y = 2, 1
    found = np.array(arrows(lab.projection(m, window=SQUARE)))
    on_side = found[abs(found[:, :2] - (2, 1)).max(axis=1) < 1e-6]
    kept, steepest = on_side[:, 2:] - (2, 1)
    assert steepest[0] == pytest.approx(2 * steepest[1]) and steepest[0] > 0
    assert kept == pytest.approx(steepest[1] * np.array([0.5, -0.5]))
    assert (abs(found[:, :2] - (2.5, 0.5)).max(axis=1) < 1e-6).sum() == 1


@settings(max_examples=50)
@given(st.lists(st.integers(0, 359), min_size=1, max_size=4))
def test_the_projection_on_a_cone_is_its_nearest_point(degrees):
    def units(angles):
        return np.column_stack((np.cos(np.radians(angles)), np.sin(np.radians(angles))))

    (direction, *normals), rays = units(degrees), units(np.arange(360))
    normals = np.reshape(normals, (-1, 2))
    longest = (rays[(rays @ normals.T <= 1e-9).all(axis=1)] @ direction).max(initial=0)
    kept = on_cone(direction, normals)
    assert (normals @ kept <= 1e-9).all()
    assert (kept @ direction, kept @ kept) == pytest.approx((longest**2,) * 2, abs=1e-9)


def test_the_arrow_between_two_balls_is_the_step():
    data = np.diag([-2.0, 3.0]), [-0.5, -1.5], [1.2, 0.0], 2, 1.6
    (arrow,) = arrows(lab.two_balls(*data, two_ball_candidates(*data)))
    assert arrow == pytest.approx((1.2, 0, *(data[2] + minimise_on_two_balls(*data).step)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: lab.paths(m, "no_such"), "'no_such' is not one of optmodel's"),
        (lambda m: lab.paths(m, "glpk"), "'glpk' is not one of optmodel's"),
        (lambda m: lab.paths(m, "auglag:no_such"), "no_such"),
        (lambda m: lab.paths(m, pyo.SolverFactory("auglag").solve(m)), "history=True"),
        (lambda m: lab.paths(m, lab.trace(gomes.hestenes())), "another model"),
        (lambda m: lab.paths(m, {"mine": [1, 2]}), "'mine' is not .* a list of points"),
        (lambda m: lab.paths(m, window=[(1, 0), (0, 1)]), "'window' takes"),
        (lambda m: lab.paths(m, variables=("x", "z")), "'z' is not a free variable"),
        (lambda m: lab.paths(ferreira.reservoir()), "24 free variables. Choose two"),
        (lambda m: lab.paths(gomes.interval()), "two free variables"),
        (lambda m: lab.animate(m, "auglag", "a.png"), "must end in"),
        (lambda m: lab.animate(m, "auglag", "no/such/a.gif"), "no folder"),
        (lambda m: lab.animate(m, "auglag", fps=0), "'fps'"),
        (lambda m: lab.convergence("auglag"), "give the model first"),
        (lambda m: lab.bounds(m, "auglag"), "no discrete variable"),
        (lambda m: lab.penalties(m, "auglag"), "penalises no constraint"),
        (lambda m: lab.penalties(m, options={"scaling": "auto"}), "scaling='none'"),
        (lambda m: lab.penalties(m, iterations=[99]), "'iterations' takes"),
        (lambda m: lab.basins(m, starts=1), "'starts'"),
        (lambda m: lab.basins(hsing.valley()), "discrete"),
        (lambda m: lab.cuts(m), "discrete variable"),
        (lambda m: lab.cuts(hsing.problem_1()), "this one has 6"),
        (lambda m: lab.projection(penachi.example("circle")), r"'c\[1\]' is not linear"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises((OptionError, UnsupportedModelError), match=words):
        call(polygon())


def test_without_matplotlib_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for picture in lab.paths, lab.convergence, lab.penalties, lab.basins, lab.cuts, lab.projection:
        with pytest.raises(OptmodelError, match="pip install matplotlib"):
            picture(polygon())


def test_each_parabola_is_least_at_the_next_iterate_of_penachis_figure():
    panels = lab.parabolas(penachi.example("cubic_1d"), options={"shift": [9, 6]}, window=(1, 6))
    for panel, printed in zip(panels, (3, 4.5, 4.821429), strict=True):
        x, y = panel.lines[-3].get_data()  # the shifted one, or Taylor's if there is no shift
        a, b, _ = np.polyfit(x, y, 2)
        assert (-b / (2 * a), *panel.lines[-1].get_xdata()) == pytest.approx((printed, printed))
