# %% [markdown]
# # A box that shrinks too far
#
# **Source.** Hsing (1995), after Loh and Papalambros (1989).
#
# **Goal.** See why a trust region, which is safe for real variables, can fail on integers.
#
# **Theory.** Sequential linearisation keeps one tangent, at the best point, and minimises it over
# the integers in a box around that point. If the choice is no better, the box is halved. With real
# variables a short enough step always descends. With integers there is no step shorter than 1, so
# the method may stop short, even on a convex problem. The second picture shows that, and our cure:
# we end with masters that keep every tangent and have no box.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np

from optmodel import lab
from optmodel.problems import hsing

model = hsing.valley()  # 4 (2 y1 - y2)^2 + (y1 - 1)^2 + (y2 - 2)^2, on the integers 0 to 4
published = lab.trace(model, "seq_linear:hsing", as_published=True)

# %% Picture
lab.cuts(model, "seq_linear", {"as_published": True})
lab.bounds({"with our ending": lab.trace(model, "seq_linear:hsing"), "as published": published})
plt.show()

# %% [markdown]
# **Task.**
# Return the integer point, from 0 to 4 in each variable and within `radius` of `centre` in each,
# that minimises a tangent with this `gradient`. No entry of the gradient is 0. Then give the point
# that the method misses.


# %% Your answer
def choice(centre, gradient, radius):
    return ...


missed = ...

# %% Check
hint = "A linear function is least at a corner of the box."
for step in published.history[1:]:
    radius, right = step.measures["radius"], [step.values["y[1]"], step.values["y[2]"]]
    mistakes = {
        "The point must be whole: round towards the centre.": [radius] * 2,
        "That is outside the box: round towards the centre.": [np.ceil(radius)] * 2,
        "The variables' own bounds still hold.": [5, 5],
    }
    answer = choice(np.zeros(2), np.array([-2.0, -4.0]), radius)
    lab.expect(f"the choice within {radius}", answer, right, hint, mistakes)
centre, gradient = np.array([1, 2]), np.array([3, -1])
near = [point for point in np.ndindex(5, 5) if abs(point - centre).max() <= 1.5]
lab.expect("another tangent", choice(centre, gradient, 1.5), min(near, key=gradient.dot), hint)
best = lab.trace(model, "outer_approx").values
mistakes = {"That is where the method stops, with the value 5.": (0, 0)}
hint = "Where do all three squares vanish?"
lab.expect("the missed point", missed, (best["y[1]"], best["y[2]"]), hint, mistakes)
