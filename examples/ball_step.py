"""One step of ball_tr, drawn: python examples/ball_step.py [PICTURE.png]

The step minimises a quadratic over the lens that the feasible ball shares with the trust region.
Algorithm III lists a few candidates, and takes the lowest one in the lens.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from optmodel_solvers.ball import minimise_on_two_balls, two_ball_candidates

from optmodel import lab

X, RADIUS, TRUST_RADIUS = np.array([1.2, 0.0]), 2.0, 1.6
MODELS = {
    "On the rim": (np.diag([1.0, 2.0]), np.array([-1.0, -5.2])),
    "A local minimiser wins": (np.diag([-2.0, 3.0]), np.array([-0.5, -1.5])),
    "A hard case": (np.diag([-2.0, 2.0]), np.array([0.0, -3.0])),
}

figure, panels = plt.subplots(1, 3, figsize=(13, 6.4), layout="compressed")
steps = []
for panel, (title, quadratic) in zip(panels, MODELS.items(), strict=True):
    data = *quadratic, X, RADIUS, TRUST_RADIUS
    lab.two_balls(*data, two_ball_candidates(*data), axes=panel).set_title(title)
    steps.append(minimise_on_two_balls(*data))
    print(f"{title}: {steps[-1].case}, value {steps[-1].value:.4f}")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=120)
else:
    plt.show()
