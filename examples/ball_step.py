"""One step of ball_tr, drawn: python examples/ball_step.py [PICTURE.png]

The step minimises a quadratic over the lens that the feasible ball shares with the trust region.
Algorithm III lists a few candidates, and takes the lowest one in the lens.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Circle
from optmodel_solvers.ball import minimise_on_two_balls, two_ball_candidates

BLUE, ORANGE = "#0072B2", "#D55E00"
X, RADIUS, TRUST_RADIUS = np.array([1.2, 0.0]), 2.0, 1.6
MODELS = {
    "On the rim": (np.diag([1.0, 2.0]), np.array([-1.0, -5.2])),
    "A local minimiser wins": (np.diag([-2.0, 3.0]), np.array([-0.5, -1.5])),
    "A hard case": (np.diag([-2.0, 2.0]), np.array([0.0, -3.0])),
}


def draw(axes, hessian, gradient):
    """In the coordinates of the problem, whose ball is centred at the origin."""
    grid = np.stack(np.meshgrid(np.linspace(-2.4, 3.3, 200), np.linspace(-2.3, 3, 200)), axis=-1)
    s = grid - X
    model = s @ gradient + ((s @ hessian) * s).sum(axis=-1) / 2
    axes.contour(
        *grid.transpose(2, 0, 1), model, 22, colors="0.82", linewidths=0.7, linestyles="-", zorder=0
    )
    ball = Circle((0, 0), RADIUS, fill=False, color=BLUE, label="feasible ball")
    axes.add_patch(ball)
    axes.add_patch(Circle(X, TRUST_RADIUS, fill=False, color=ORANGE, ls="--", label="trust region"))
    axes.add_patch(Circle(X, TRUST_RADIUS, color=BLUE, alpha=0.15, lw=0)).set_clip_path(ball)

    data = hessian, gradient, X, RADIUS, TRUST_RADIUS
    lines = []
    for number, found in enumerate(two_ball_candidates(*data), 1):
        point, verdict = X + found.step, "feasible" if found.feasible else "excluded"
        axes.plot(*point, "ko" if found.feasible else "kx", label=f"{verdict} candidate")
        axes.annotate(number, point, xytext=(4, 5), textcoords="offset points")
        lines.append(f"{number}  {found.case:13} {found.value:6.2f}  {verdict}")
    axes.set_xlabel("\n".join(lines), family="monospace")
    best = minimise_on_two_balls(*data)
    axes.annotate("", X + best.step, X, arrowprops={"arrowstyle": "-|>", "color": "k", "lw": 1.8})
    axes.plot(*X, "ks", label="x, and the step from it")
    axes.set(aspect="equal", xticks=[], yticks=[])
    return best


figure, panels = plt.subplots(1, 3, figsize=(12, 5.8), layout="constrained")
steps = []
for panel, (title, quadratic) in zip(panels, MODELS.items(), strict=True):
    steps.append(draw(panel, *quadratic))
    panel.set_title(title)
    print(f"{title}: {steps[-1].case}, value {steps[-1].value:.4f}")
handles, labels = panels[0].get_legend_handles_labels()
legend = dict(zip(labels, handles, strict=True))
figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=len(legend))
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=120)
else:
    plt.show()
